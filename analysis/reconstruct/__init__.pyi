from .interpolators import INTERPOLATORS, PRIOR_OPTIONS
from .reconstruction import Reconstruction, analyse, judge

__all__ = ["INTERPOLATORS", "PRIOR_OPTIONS", "Reconstruction", "analyse", "judge"]
