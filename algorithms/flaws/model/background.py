"""Robust kernel regression of the sound material's reading."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from flawscout.algorithms.arrays import Floats, Ints, compiled
from flawscout.algorithms.geometry.grid import Grid

MAD_TO_SIGMA = 1 / 0.6745
# In standard deviations of the noise: where each loss begins to distrust, or ignores, a reading.
_HUBER_CUT = 1.96
_BISQUARE_CUT = 4.0
_ROUNDS = 40
# The noise estimate falls no faster than this per round, so that the fit can follow a steep trend
# out to the corners before they are taken for flaws.
_ANNEALING = 0.6
# The kernels' bandwidths, as shares of the grid's extent.
STIFF = 0.7
_SHORT_BANDWIDTH = 0.3
# The short one is tried with this many samples, on a trend of this many sigmas, and is taken if it
# leaves less than this share of the misfit.
_SHORT_SAMPLES, _SHORT_TREND, _SHORT_MISFIT = 100, 12, 0.6
RIDGE = 0.05


class KernelBasis:
    """A Gaussian kernel over a grid, by its leading eigenfunctions.

    The kernel is smooth and separable, so a few functions an axis carry it, and a fit costs
    O(n) instead of O(n³). `bandwidth` is a share of the grid's extent along each axis.
    """

    def __init__(self, grid: Grid, bandwidth: float) -> None:
        self._nx = grid.shape[1]
        self._along_y, power_y = _eigenfunctions(grid.shape[0], bandwidth)
        self._along_x, power_x = _eigenfunctions(grid.shape[1], bandwidth)
        self._terms = np.nonzero(np.outer(power_y, power_x) > 2e-5)

    def features(self, nodes: Ints) -> Floats:
        """Rows whose inner products are the kernel between the nodes."""
        rows, columns = np.divmod(nodes, self._nx)
        features = (
            self._along_y[rows][:, self._terms[0]] * self._along_x[columns][:, self._terms[1]]
        )
        return np.ascontiguousarray(features)


@dataclass(frozen=True)
class Background:
    """A smooth surface, and the noise's standard deviation about it."""

    basis: KernelBasis
    level: float
    coefficients: Floats
    fitted: Floats
    """At each sample."""
    sigma: float

    def at(self, nodes: Ints) -> Floats:
        return self.level + self.basis.features(nodes) @ self.coefficients


class BackgroundModel:
    """Kernel ridge regression: stiff, unless a shorter kernel explains the part far better."""

    def __init__(self, grid: Grid) -> None:
        self._stiff = KernelBasis(grid, STIFF)
        self._short = KernelBasis(grid, _SHORT_BANDWIDTH)

    def fit(
        self,
        nodes: Ints,
        values: Floats,
        areas: Floats,
        loss: Literal["huber", "bisquare"] = "bisquare",
        least: float = 0.0,
    ) -> Background:
        """Fit finite `values`, each weighted by the area that it stands for. The noise is taken to
        be at least `least`.

        Without the weights, samples that crowd onto flaws would pull the fit. Huber's loss is
        the paper's; the bisquare gives flaws no pull at all, however strong they are.
        """
        weights = areas / areas.mean()
        level = weighted_median(values, weights)
        centred = values - level
        least = max(least, least_sigma(centred)) or 1.0

        def fit_with(basis: KernelBasis) -> Background:
            features = basis.features(nodes)
            coefficients, sigma = _reweighted_fit(
                features, centred, weights, least, loss == "huber"
            )
            return Background(basis, level, coefficients, level + features @ coefficients, sigma)

        stiff = fit_with(self._stiff)
        is_curved = np.ptp(stiff.fitted) > _SHORT_TREND * stiff.sigma
        if loss == "huber" or len(nodes) < _SHORT_SAMPLES or not is_curved:
            return stiff
        short = fit_with(self._short)
        misfits = [
            weights @ np.minimum(((values - each.fitted) / short.sigma) ** 2, _BISQUARE_CUT**2)
            for each in (stiff, short)
        ]
        return short if misfits[1] < _SHORT_MISFIT * misfits[0] else stiff


def _eigenfunctions(count: int, bandwidth: float) -> tuple[Floats, Floats]:
    """Nyström features of the kernel along one axis, and the share of it that each carries."""

    def kernel(a: Floats, b: Floats) -> Floats:
        return np.asarray(np.exp(-0.5 * ((a[:, None] - b) / bandwidth) ** 2))

    anchors = np.linspace(0, 1, min(count, 12))
    values, vectors = np.linalg.eigh(kernel(anchors, anchors))
    kept = values > 1e-7
    features = kernel(np.linspace(0, 1, count), anchors) @ vectors[:, kept] / np.sqrt(values[kept])
    return features, values[kept] / len(anchors)


def least_sigma(centred: Floats) -> float:
    """A floor for the noise, for readings that are clean, quantised or saturated; 0 if they are
    all the same."""
    levels = np.unique(centred)
    if len(levels) == 1:
        return 0.0
    steps = np.diff(levels)
    reach = np.abs(levels).max()
    # A rounded conversion makes the steps uneven, and those beside the usual level count.
    usual = int(np.abs(levels).argmin())
    step = min(steps[max(usual - 1, 0) : usual + 1].min(), 2 * steps.min())
    # With only a few levels the smallest step may be the flaw itself, not the resolution.
    quantised = step < reach / 3.5 or (levels[0] < 0 < levels[-1] and len(levels) > 3)
    return float(max(step / 2 if quantised else 0, 1e-7 * reach))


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
def _reweighted_fit(
    features: Floats, values: Floats, weights: Floats, least: float, huber: bool
) -> tuple[Floats, float]:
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
                trust = max(1 - (z / _BISQUARE_CUT) ** 2, 0.0) ** 2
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
