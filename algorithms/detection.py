"""Probability of detection from hits and misses: logistic in the logarithm of the size."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit

from flawscout.algorithms.arrays import Bools, Floats

# Half of χ² with one degree of freedom at 90 %, which bounds one side at 95 %.
_LIKELIHOOD_DROP = 2.706 / 2
_LOGIT_90 = np.log(9)
# a90 is searched this many times beyond the sizes tried, in this many steps, so that a fit outside
# them is seen to be outside.
_SIZE_MARGIN = 4
_SIZE_STEPS = 600
# The slopes tried, in logits per natural logarithm of size: from nearly flat to nearly a step.
_SLOPES = np.geomspace(0.3, 60, 80)


@dataclass(frozen=True)
class Detection:
    """Sizes are never reported outside those tried: None is beyond the largest."""

    a90: float | None
    a90_95: float | None
    """The upper 95 % confidence bound of a90, by profile likelihood."""
    centre: float
    slope: float

    def probability(self, size: Floats) -> Floats:
        return np.asarray(expit(_LOGIT_90 + self.slope * np.log(size / self.centre)))


def fit_detection(sizes: Floats, hits: Bools) -> Detection:
    """Search a grid of a90 and slope. This works even if hits and misses separate perfectly."""
    trial = np.geomspace(sizes.min() / _SIZE_MARGIN, sizes.max() * _SIZE_MARGIN, _SIZE_STEPS)
    signs = np.where(hits, 1, -1)
    offsets = np.log(sizes / trial[:, None])
    likelihood = np.array(
        [log_expit(signs * (_LOGIT_90 + slope * offsets)).sum(axis=1) for slope in _SLOPES]
    )
    slope, best = np.unravel_index(likelihood.argmax(), likelihood.shape)
    bound = trial[likelihood.max(axis=0) >= likelihood.max() - _LIKELIHOOD_DROP].max()
    a90, a90_95 = (
        float(max(each, sizes.min())) if each <= sizes.max() else None
        for each in (trial[best], bound)
    )
    return Detection(a90, a90_95, float(trial[best]), float(_SLOPES[slope]))
