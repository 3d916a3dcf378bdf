"""Robust kernel regression of the sound material's reading."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from flawscout.algorithms.arrays import Floats, Ints
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.readings import BISQUARE_CUT, resolution, reweighted_fit, weighted_median

# The kernels' bandwidths, as shares of the grid's extent.
STIFF = 0.7
_SHORT_BANDWIDTH = 0.3
# The short one is tried with this many samples, on a trend of this many sigmas, and is taken if it
# leaves less than this share of the misfit.
_SHORT_SAMPLES, _SHORT_TREND, _SHORT_MISFIT = 100, 12, 0.6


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
        least = max(least, resolution(values) / 2) or 1.0

        def fit_with(basis: KernelBasis) -> Background:
            features = basis.features(nodes)
            coefficients, sigma = reweighted_fit(features, centred, weights, least, loss == "huber")
            return Background(basis, level, coefficients, level + features @ coefficients, sigma)

        stiff = fit_with(self._stiff)
        is_curved = np.ptp(stiff.fitted) > _SHORT_TREND * stiff.sigma
        if loss == "huber" or len(nodes) < _SHORT_SAMPLES or not is_curved:
            return stiff
        short = fit_with(self._short)
        misfits = [
            weights @ np.minimum(((values - each.fitted) / short.sigma) ** 2, BISQUARE_CUT**2)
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
