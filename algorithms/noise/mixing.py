"""Gives each trace of a raster the wanted correlations with its two earlier neighbours."""

import numpy as np

from flawscout.algorithms.arrays import Floats, compiled

_MOST_SHARED = 0.999


@compiled
def correlate(traces: Floats, with_left: Floats, with_above: Floats) -> None:
    """Make each zero-mean trace a unit mix of its two earlier neighbours and itself that has the
    wanted correlations. This solves in one step what the paper iterates."""
    for i in range(traces.shape[0]):
        for j in range(traces.shape[1]):
            own, left, above = traces[i, j], traces[i, max(j - 1, 0)], traces[max(i - 1, 0), j]
            # A neighbour that is not there counts as uncorrelated with everything.
            between = min(max(_dot(left, above), -0.9999), 0.9999) if i and j else 0.0
            to_left, has_left = (with_left[i, j], _dot(own, left)) if j else (0.0, 0.0)
            to_above, has_above = (with_above[i, j], _dot(own, above)) if i else (0.0, 0.0)

            a, b = _coefficients(has_left, has_above, between)
            for t in range(len(own)):
                own[t] -= a * left[t] + b * above[t]

            a, b = _coefficients(to_left, to_above, between)
            shared = a * to_left + b * to_above
            # Two correlations that cannot both hold are lowered just far enough to be possible.
            excess = max(np.sqrt(shared / _MOST_SHARED), 1.0)
            a, b = a / excess, b / excess
            gain = np.sqrt((1 - shared / excess**2) / _dot(own, own))
            for t in range(len(own)):
                own[t] = gain * own[t] + a * left[t] + b * above[t]


@compiled
def _coefficients(with_first: float, with_second: float, between: float) -> tuple[float, float]:
    """Of the mix of two unit vectors that has these inner products with them."""
    spread = 1 - between**2
    return (with_first - between * with_second) / spread, (
        with_second - between * with_first
    ) / spread


@compiled
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for t in range(len(a)):
        total += a[t] * b[t]
    return total
