"""Variograms: measured from samples, and as models fitted to those measurements."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from flawscout.algorithms.arrays import Floats, Ints

# Each rises from 0 at lag 0 towards 1; its argument is the lag divided by the range.
SHAPES: dict[str, Callable[[Floats], Floats]] = {
    "exponential": lambda h: -np.expm1(-h),
    "spherical": lambda h: 1.5 * np.minimum(h, 1) - 0.5 * np.minimum(h, 1) ** 3,
    "gaussian": lambda h: -np.expm1(-(h**2)),
    "matern": lambda h: 1 - (1 + np.sqrt(3) * h) * np.exp(-np.sqrt(3) * h),
}


@dataclass(frozen=True)
class Variogram:
    """γ(h) = nugget + sill × shape(h / range) for h > 0, in the square of the readings' unit."""

    shape: str
    range_mm: float
    sill: float
    nugget: float

    def correlation(self, lag_mm: Floats) -> Floats:
        """Of the field without its noise."""
        return 1 - SHAPES[self.shape](lag_mm / self.range_mm)


@dataclass(frozen=True)
class EmpiricalVariogram:
    lag_mm: Floats
    semivariance: Floats
    pairs: Ints


def empirical_variogram(points_mm: Floats, values: Floats, bins: int = 12) -> EmpiricalVariogram:
    """Half the mean squared difference by lag, over each sample's nearest neighbours.

    Short lags are what kriging depends on, and they keep the cost linear in the samples.
    """
    anchors = np.arange(0, len(values), len(values) // 500 + 1)
    neighbours = min(len(values), 48)
    lag, other = cKDTree(points_mm).query(points_mm[anchors], k=np.arange(2, neighbours + 1))
    halved = 0.5 * (values[anchors, None] - values[other]) ** 2
    which = np.minimum((lag / lag.max() * bins).astype(int), bins - 1).ravel()
    pairs = np.bincount(which)
    kept = pairs > 0
    return EmpiricalVariogram(
        np.bincount(which, lag.ravel())[kept] / pairs[kept],
        np.bincount(which, halved.ravel())[kept] / pairs[kept],
        pairs[kept],
    )


def fit_variogram(measured: EmpiricalVariogram, shapes: Sequence[str] = tuple(SHAPES)) -> Variogram:
    """The best of the shapes by least squares, weighted by pairs / lag².

    For each range on a fine ladder, sill and nugget follow in closed form.
    """
    lag, gamma = measured.lag_mm, measured.semivariance
    weights = measured.pairs / lag**2
    weights /= weights.sum()
    ranges = np.geomspace(lag[0] / 2, 4 * lag[-1], 48)
    rise = np.concatenate([SHAPES[shape](lag / ranges[:, None]) for shape in shapes])
    centred = rise - (rise @ weights)[:, None]
    sill = np.maximum(centred @ (weights * gamma) / np.maximum(centred**2 @ weights, 1e-12), 0)
    nugget = gamma @ weights - sill * (rise @ weights)
    through_zero = rise @ (weights * gamma) / (rise**2 @ weights)
    sill, nugget = np.where(nugget < 0, through_zero, sill), np.maximum(nugget, 0)
    error = (nugget[:, None] + sill[:, None] * rise - gamma) ** 2 @ weights
    # Rounded, so that a tie falls the same way in every unit.
    best = int(np.round(error / max(gamma @ gamma, 1e-300), 12).argmin())
    shape, step = divmod(best, len(ranges))
    return Variogram(shapes[shape], float(ranges[step]), float(sill[best]), float(nugget[best]))
