from .gate_results import judge_gates
from .sizes import GateView, Sizes, wall_loss

__all__ = ["GateView", "Sizes", "judge_gates", "wall_loss"]
