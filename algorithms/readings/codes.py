"""Values that stand for no reading."""

import numpy as np

from flawscout.algorithms.arrays import Bools, Floats

# What gauges write when they have no reading. Full scale of 8, 12 or 15 bits is not here,
# because a strong flaw echo reads that too.
_USUAL_CODES = (65534, 65535, -32768, 2**31 - 1, -(2**31), 2**32 - 1)
_NINES = (999, 999.9, 999.99, 999.999, 9999, 9999.9, 99999, 999999)
_FILL_VALUE = 1e30
# A code is at least this many times as large as any reading, unless it is a reading itself.
_CODE_RATIO = 3
_DEAD_SHARE = 0.25


def is_among(values: Floats, codes: tuple[float, ...]) -> Bools:
    """Which values are codes: to single precision, in which many files hold them."""
    with np.errstate(over="ignore"):
        return np.isin(values.astype(np.float32), np.array(codes, dtype=np.float32))


def find_codes(values: Floats, declared: tuple[float, ...]) -> Bools:
    """Which readings are declared codes, or usual ones that lie far beyond all others."""
    is_code = is_among(values, declared)
    size = np.abs(values)
    usual = is_among(values, _USUAL_CODES) | is_among(size, _NINES) | (size >= _FILL_VALUE)
    others = size[~usual & ~is_code & np.isfinite(values)]
    return np.asarray(is_code | (usual & (size > _CODE_RATIO * others.max(initial=0))))


def are_dead(values: Floats, level: float) -> Bools:
    """Which readings say nothing of the material, if they turn up here and there.

    A gate that triggers on the surface, or loses its echo, reads next to nothing beside the
    `level` of sound material. One that times out reads exactly the same each time.
    """
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    is_stuck = counts[which] > max(len(values) / 2, 2)
    return np.asarray(is_stuck | (np.abs(values) < _DEAD_SHARE * abs(level)))
