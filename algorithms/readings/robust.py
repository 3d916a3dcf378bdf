"""Statistics that a flaw or a wild reading does not disturb."""

import numpy as np

from flawscout.algorithms.arrays import Floats, compiled

MAD_TO_SIGMA = 1 / 0.6745
# In standard deviations of the noise: where each loss begins to distrust, or ignores, a reading.
_HUBER_CUT = 1.96
BISQUARE_CUT = 4.0
_ROUNDS = 40
# The noise estimate falls no faster than this per round, so that the fit can follow a steep trend
# out to the corners before they are taken for flaws.
_ANNEALING = 0.6
RIDGE = 0.05
# As a share of the reading: a gauge that shows tenths, on a wall of 3 mm.
_COARSEST_STEP = 0.035


def resolution(values: Floats) -> float:
    """The step between readings that are rounded; next to 0 if they are not."""
    levels = np.unique(values)
    if len(levels) == 1:
        return 0.0
    median = np.median(values)
    steps = np.diff(levels)
    reach = np.abs(levels - median).max()
    # A rounded conversion makes the steps uneven, and those beside the usual level count.
    usual = int(np.abs(levels - median).argmin())
    step = min(steps[max(usual - 1, 0) : usual + 1].min(), 2 * steps.min())
    # With only a few levels the smallest step may be a flaw, unless it is small beside them.
    is_rounding = step < max(reach / 3.5, _COARSEST_STEP * abs(median))
    is_rounding |= levels[0] < median < levels[-1] and (
        len(levels) > 3 or np.ptp(steps) < step / 100
    )
    return float(max(step * is_rounding, 2e-7 * reach))


def robust_sigma(deviations: Floats) -> float:
    """The standard deviation of values that scatter about 0; 0 if there are none."""
    return float(np.median(np.abs(deviations))) * MAD_TO_SIGMA if deviations.size else 0.0


@compiled
def weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    half, total = weights.sum() / 2, 0.0
    for rank in range(len(order) - 1):
        total += weights[order[rank]]
        # An exact tie is split, so that the median of -x is minus the median of x.
        if abs(total - half) < 1e-9 * half:
            return float(values[order[rank]] + values[order[rank + 1]]) / 2
        if total > half:
            return float(values[order[rank]])
    return float(values[order[-1]])


@compiled
def reweighted_fit(
    features: Floats, values: Floats, weights: Floats, least: float, huber: bool
) -> tuple[Floats, float]:
    """The coefficients of (n, k) features, and the standard deviation about them, which is at
    least `least`. The values are centred."""
    count, terms = features.shape
    fitted = np.zeros(count)
    weighted = np.empty((count, terms))
    sigma = max(weighted_median(np.abs(values), weights) * MAD_TO_SIGMA, least)
    variation = sigma
    for _ in range(_ROUNDS):
        for i in range(count):
            z = abs(values[i] - fitted[i]) / sigma
            if huber:
                trust = _HUBER_CUT / max(z, _HUBER_CUT)
            else:
                trust = max(1 - (z / BISQUARE_CUT) ** 2, 0.0) ** 2
            for k in range(terms):
                weighted[i, k] = features[i, k] * weights[i] * trust
        normal = weighted.T @ features
        # As in a Gaussian process, the less noise there is, the closer the fit may follow.
        ridge = RIDGE * min(max((sigma / variation) ** 2, 1e-4), 1.0)
        for k in range(terms):
            normal[k, k] += ridge
        previous = fitted
        coefficients = np.linalg.solve(normal, weighted.T @ values)
        fitted = features @ coefficients
        spread = weighted_median(np.abs(values - fitted), weights) * MAD_TO_SIGMA
        # On a clean part the residual is the model's own error, which must not look like flaws.
        wanted = max(spread, least, 0.01 * (fitted.max() - fitted.min()))
        sigma = max(wanted, _ANNEALING * sigma)
        if sigma == wanted and np.abs(fitted - previous).max() < 0.1 * sigma:
            break
    return coefficients, sigma
