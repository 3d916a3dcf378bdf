"""Where the space-frequency kriging of the traces so far is least sure."""

from collections.abc import Iterator

import numpy as np

from flawscout.algorithms.arrays import Floats
from flawscout.algorithms.interpolation.space_frequency import LEAST_SAMPLES, SpaceFrequencyKriging

# This multiple of the mean variance is added everywhere: a quiet area may hold an unseen flaw,
# and the estimated variance is itself noisy.
_EXPLORATION = 2.0


def most_uncertain(
    points_mm: Floats, traces: Floats, candidates_mm: Floats, gaps_mm: Floats
) -> Iterator[int]:
    """Indices of the candidates, best first; `gaps_mm` is each one's distance to a sample.

    Each choice lowers the variance around it with the square of the gap, as in a smooth field.
    """
    if len(candidates_mm) == 0:
        return
    variance: Floats = np.zeros(len(gaps_mm))
    if len(points_mm) >= LEAST_SAMPLES:
        variance = SpaceFrequencyKriging()(points_mm, traces, candidates_mm).variance
    squared = gaps_mm**2
    rate = variance / np.maximum(squared, 1e-12) + (_EXPLORATION * variance.mean() or 1) / max(
        squared.mean(), 1e-12
    )
    x, y = np.ascontiguousarray(candidates_mm.T)
    while (score := rate * squared).max() > 0:
        best = int(score.argmax())
        yield best
        squared = np.minimum(squared, (x - x[best]) ** 2 + (y - y[best]) ** 2)
