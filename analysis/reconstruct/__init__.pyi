from .reconstruction import Reconstruction, analyse, judge

__all__ = ["Reconstruction", "analyse", "judge"]
