"""What the rest of a part reads: a bowed plane, and the noise about it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import cKDTree

from flawscout.algorithms.arrays import Bools, Floats, Ints
from flawscout.algorithms.crosscheck.windows import Windows
from flawscout.algorithms.readings import BISQUARE_CUT, reweighted_fit, robust_sigma

LEAST_READINGS = 12
"""Fewer say nothing of their own spread."""
_MOST_FITTED = 2000
_MISFIT = 0.005
# Above this, a correlation says too little of how far it reaches.
_MOST_CORRELATION = 0.95


@dataclass(frozen=True)
class Background:
    """The arrays have one entry for each reading."""

    fitted: Floats
    bow: Floats
    """The part of `fitted` that is no plane."""
    scatter: float
    """The standard deviation about `fitted`."""
    noise: float
    """The same between readings that are one smallest flaw apart."""
    grain_mm2: float
    """The area within which the noise reads alike."""
    wild: Bools
    leverage: Floats
    """The variance of `fitted`, as a share of that of one of the `fitted_count` readings."""
    fitted_count: int

    @classmethod
    def of(
        cls, windows: Windows, points_mm: Floats, values: Floats, rest: Bools, least: float
    ) -> Self:
        """From the `rest`, which have finite values. The noise is at least `least`."""
        even = windows.one_in_each(rest, 1 + (rest.sum() > _MOST_FITTED))
        even = even[:: len(even) // _MOST_FITTED + 1]
        fitted, bow, leverage, scatter = _trend(points_mm, values, even, least)
        residuals = values - fitted
        # Many wild readings widen even a robust measure of the scatter.
        for _ in range(2):
            tame = even[np.abs(residuals[even]) <= BISQUARE_CUT * scatter]
            scatter = max(robust_sigma(residuals[tame]), least)
        # Few readings may be alike by chance.
        scatter *= 1 + 1 / np.sqrt(len(tame))
        wild = np.abs(residuals) > BISQUARE_CUT * scatter
        count, tame = len(tame), rest & ~wild
        by_cell = windows.one_in_each(tame)
        far = _pairs_apart(points_mm, by_cell, 3 * np.sqrt(windows.cell_mm2))
        near, nearest = (nearest_pairs(points_mm, each) for each in (by_cell, tame.nonzero()[0]))
        noise = _spread(residuals, far) if far.shape[1] >= LEAST_READINGS else scatter
        # No fit follows a steep trend more closely.
        least = max(least, _MISFIT * float(np.ptp(fitted[even])))
        scatter = max(scatter, least)
        noise = max(min(noise * (1 + 1 / np.sqrt(count)), scatter), least)
        grains = []
        for pairs, apart_mm in (near, nearest):
            is_near = apart_mm**2 <= 4 * windows.cell_mm2
            if is_near.sum() >= LEAST_READINGS:
                alike = 1 - (max(_spread(residuals, pairs[:, is_near]), least) / noise) ** 2
                # Less than this could be chance.
                alike *= alike > 2 / np.sqrt(min(is_near.sum(), count))
                grains.append(area_alike_mm2(alike, float(np.median(apart_mm[is_near]))))
        return cls(
            fitted,
            bow,
            scatter,
            noise,
            max(grains, default=windows.cell_mm2),
            wild,
            leverage,
            len(even),
        )

    def unevenness(self, among: Bools) -> float:
        """By how much sound material departs from a plane. Swells span about four of their
        standard deviations."""
        chance = 1 + 4 / np.sqrt(self.fitted_count)
        swells = 4 * np.sqrt(max(self.scatter**2 - self.noise**2 * chance, 0))
        return float(np.hypot(swells, np.ptp(self.bow[among])))


def nearest_pairs(points_mm: Floats, among: Ints, some: Ints | None = None) -> tuple[Ints, Floats]:
    """(2, m) `some` readings, or any, with the nearest other `among` these; and how far apart."""
    if len(among) < 2:
        return np.zeros((2, 0), dtype=np.int64), np.zeros(0)
    some = among if some is None else some
    some = some[:: len(some) // _MOST_FITTED + 1]
    tree = cKDTree(points_mm[among], balanced_tree=False, compact_nodes=False)
    apart_mm, nearest = tree.query(points_mm[some], [2])
    return np.array([some, among[nearest[:, 0]]]), apart_mm[:, 0]


def _pairs_apart(points_mm: Floats, among: Ints, apart_mm: float) -> Ints:
    """(2, m) readings that are about this far apart, along one axis or the other."""
    if len(among) < 2:
        return np.zeros((2, 0), dtype=np.int64)
    some = np.tile(among[:: len(among) // _MOST_FITTED + 1], 2)
    steps_mm = apart_mm * np.eye(2).repeat(len(some) // 2, axis=0)
    others = among[cKDTree(points_mm[among]).query(points_mm[some] + steps_mm)[1]]
    is_apart = np.hypot(*(points_mm[some] - points_mm[others]).T) > apart_mm / 2
    return np.array([some, others])[:, is_apart]


def area_alike_mm2(correlation: float, apart_mm: float) -> float:
    """The integral of a Gaussian correlation that has this value at this distance."""
    if correlation <= 0:
        return 0.0
    return float(np.pi * apart_mm**2 / -np.log(min(correlation, _MOST_CORRELATION)))


def _spread(residuals: Floats, pairs: Ints) -> float:
    differences = residuals[pairs[0]] - residuals[pairs[1]]
    # The mean square of all but the outliers is twice as precise as their median.
    tame = np.abs(differences) <= BISQUARE_CUT * robust_sigma(differences)
    return float(np.sqrt(np.mean(differences[tame] ** 2) / 2))


def _trend(
    points_mm: Floats, values: Floats, chosen: Ints, least: float
) -> tuple[Floats, Floats, Floats, float]:
    low, high = points_mm.min(axis=0), points_mm.max(axis=0)
    x, y = ((2 * points_mm - low - high) / np.maximum(high - low, 1e-9)).T
    terms = np.column_stack([np.ones(len(x)), x, y, x * x, x * y, y * y])
    terms = terms[:, : 6 if len(chosen) >= 3 * LEAST_READINGS else 3]
    own = np.ascontiguousarray(terms[chosen])
    level = np.median(values[chosen])
    weights, scatter = reweighted_fit(own, values[chosen] - level, np.ones(len(own)), least, False)
    leverage = ((terms @ np.linalg.pinv(own.T @ own, hermitian=True)) * terms).sum(axis=1)
    return level + terms @ weights, terms[:, 3:] @ weights[3:], leverage, scatter
