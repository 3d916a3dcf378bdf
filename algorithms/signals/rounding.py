"""The step between a digitizer's levels, as its records show it."""

import numpy as np

from flawscout.algorithms.arrays import Floats

# With fewer levels, the smallest difference may be one of the signal's own.
_LEAST_LEVELS = 8


def level_step(signal: Floats) -> float:
    """Next to 0 for a record that was averaged, filtered or never rounded."""
    levels = np.unique(signal)
    return float(np.diff(levels).min()) if len(levels) >= _LEAST_LEVELS else 0.0
