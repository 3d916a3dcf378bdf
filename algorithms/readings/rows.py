"""Offsets of whole rows or columns, as when coupling or gain changes from one line to the next."""

from typing import NamedTuple

import numpy as np

from flawscout.algorithms.arrays import Floats, Ints
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.readings.robust import (
    BISQUARE_CUT,
    resolution,
    reweighted_fit,
    robust_sigma,
)

_LEAST_ROWS = 7
# A row is cut into so many stretches, and each third of it must have readings in two. So one
# that only follows the outline of a flaw does not count.
_STRETCHES = 18
# Offsets jump from row to row by this share of their spread, and of the slow change.
_LEAST_WHITE, _LEAST_SHARE = 0.4, 0.05


class RowOffsets(NamedTuple):
    offsets: Floats
    """For each reading; NaN in rows with too few to tell."""
    sigma: float


def row_offsets(grid: Grid, nodes: Ints, values: Floats) -> RowOffsets | None:
    """None if neighbouring rows differ by no more than their readings do. A row that is far out
    keeps its readings: it may be a groove."""
    read = np.flatnonzero(np.isfinite(values))
    places = np.divmod(nodes, grid.shape[1])
    for axis in (0, 1) if len(read) >= _LEAST_ROWS**2 else ():
        row, along = places[axis], places[1 - axis]
        stretch = (along - along.min()) * _STRETCHES // (np.ptp(along) + 1)
        # One reading stands for each stretch, so that a place that was checked has no more say.
        table = np.full((row.max() + 1, _STRETCHES), np.nan)
        table[row[read], stretch[read]] = values[read]
        known = (np.isfinite(table).reshape(len(table), 3, -1).sum(axis=2) >= 2).all(axis=1)
        if known.sum() < _LEAST_ROWS:
            continue
        table = table[known]
        table = table[:, np.isfinite(table).any(axis=0)]
        # One round of median polish takes out what changes along the rows.
        table -= _medians((table - _medians(table)[:, None]).T)
        medians = _medians(table)
        within = table - medians[:, None]
        steps = np.diff(table, axis=1)
        noise = max(robust_sigma(steps[np.isfinite(steps)]) / 2**0.5, resolution(medians) / 2)
        # The median of a row that crosses a step is that of neither side.
        fits = 5 * (np.abs(within) > BISQUARE_CUT * noise).sum(axis=1) <= np.isfinite(table).sum(
            axis=1
        )
        if fits.sum() < max(_LEAST_ROWS, len(fits) / 2):
            continue
        known[known], table, medians = fits, table[fits], medians[fits]
        # What changes slowly from row to row is the part's.
        place = np.flatnonzero(known) / len(known)
        terms = np.column_stack([np.ones(len(place)), place - 0.5, (place - 0.5) ** 2])
        medians = medians - np.median(medians)
        trend, spread = reweighted_fit(
            terms, medians, np.ones(len(place)), noise / 10 or 1.0, False
        )
        # A slope would pass for jumps before the trend is taken off, and a step after it.
        sigma = min(robust_sigma(np.diff(each, 2)) for each in (medians, medians - terms @ trend))
        sigma /= 6**0.5
        medians -= terms @ trend
        by_chance = 3 * noise / np.isfinite(table).sum(axis=1).mean() ** 0.5
        if sigma > max(by_chance, _LEAST_WHITE * spread, _LEAST_SHARE * np.ptp(terms @ trend)):
            # A few rows may happen to be alike.
            sigma = max(sigma, spread) * (1 + 2 / len(medians) ** 0.5)
            offsets = np.full(len(known), np.nan)
            offsets[known] = np.where(np.abs(medians) < BISQUARE_CUT * sigma, medians, 0)
            return RowOffsets(offsets[row], sigma)
    return None


def _medians(table: Floats) -> Floats:
    """Of each row's finite entries. NumPy's own takes ten times as long."""
    ordered = np.sort(table, axis=1)
    counts, rows = np.isfinite(table).sum(axis=1), np.arange(len(table))
    return np.asarray((ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2]) / 2)
