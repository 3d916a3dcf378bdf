"""Readings taken along lines. They lie close together, and so say less than as many points."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import cKDTree

from flawscout.algorithms.arrays import Bools, Floats, Ints
from flawscout.algorithms.flaws.model.neighbours import Neighbours, connected_groups
from flawscout.algorithms.geometry.coverage import Coverage
from flawscout.algorithms.readings import weighted_median

CLOSE_SHOTS = 0.15
"""A lone reading between sound ones that are nearer than this share of the smallest flaw is a
dropout. A sweep with such close shots must give every flaw two."""
# A sample on a line lies midway between two others, and is the nearest one to a strip that is this
# many times as long as wide. Such samples must have these shares of the region and of all samples.
_LEAST_ASPECT = 1.9
_AREA_SHARE, _COUNT_SHARE = 0.5, 0.15
# Points this share of the lines' distance apart leave gaps of the same size.
_LIKE_POINTS = 0.75
_MOST_TRIED = 2000
# With this many lone outliers, this quantile of the small groups is taken as a dropout's size.
_LEAST_DROPOUTS, _LONG_DROPOUT = 10, 0.8
# The noise's correlation is measured on at least this many pairs within this many sigmas. Above
# this correlation, it is more likely a misfit of the background.
_LEAST_PAIRS, _SOUND_SIGMAS, _MOST_CORRELATION = 50, 3.0, 0.97


@dataclass(frozen=True, eq=False)
class Lines:
    index_mm: float
    """From one line to the next."""
    step_mm: float
    """From one reading to the next."""
    pairs: Ints
    """(2, m) some of the nodes that follow each other on a line."""

    @classmethod
    def of(cls, coverage: Coverage, nodes: Ints) -> Self | None:
        """The lines that cover most of the region; None if points do."""
        grid = coverage.grid
        areas = coverage.cell_areas_mm2
        if len(nodes) < 3 or areas.max() < _LEAST_ASPECT * grid.node_area_mm2:
            return None
        tried = np.argsort(nodes)[:: len(nodes) // _MOST_TRIED + 1]
        points = grid.positions(nodes)
        tree = cKDTree(points, balanced_tree=False, compact_nodes=False)
        apart_mm, beside = tree.query(points[tried], [2, 3])
        nearest = apart_mm[:, 0]
        areas = areas[tried]
        is_midway = np.isclose(points[beside].mean(axis=1), points[tried], rtol=0).all(axis=1)
        on_line = is_midway & (areas >= _LEAST_ASPECT * nearest**2)
        if on_line.mean() < _COUNT_SHARE or areas[on_line].sum() < _AREA_SHARE * areas.sum():
            return None
        index_mm = weighted_median(areas[on_line] / nearest[on_line], areas[on_line])
        pairs = np.array([nodes[tried[on_line]], nodes[beside[on_line]].max(axis=1)])
        return cls(index_mm, weighted_median(nearest[on_line], areas[on_line]), pairs)

    @property
    def spacing_mm(self) -> float:
        """That of evenly spread points which inspect as well."""
        return _LIKE_POINTS * self.index_mm

    def readings_per_dropout(self, graph: Neighbours, raised: Bools, speck_radius_mm: float) -> int:
        """How many readings in a row one dropout may take. It is 1 where dropouts are rare."""
        sizes = np.bincount(connected_groups(graph.edges, raised)[raised])
        sizes = sizes[(sizes > 0) & (sizes * self.step_mm <= 4 * speck_radius_mm)]
        if (sizes == 1).sum() < _LEAST_DROPOUTS:
            return 1
        return int(np.quantile(sizes, _LONG_DROPOUT, method="lower"))

    def grain_mm2(self, contrast: Floats, nodes: Ints) -> float:
        """The area within which noise reads alike, from how it changes along the lines.

        `contrast` is in standard deviations of the noise, at each of `nodes`.
        """
        order = np.argsort(nodes)
        places = order[np.minimum(np.searchsorted(nodes, self.pairs, sorter=order), len(nodes) - 1)]
        is_sound = (nodes[places] == self.pairs) & (np.abs(contrast[places]) < _SOUND_SIGMAS)
        first, second = contrast[places[:, is_sound.all(axis=0)]]
        if len(first) < _LEAST_PAIRS or first @ second <= 0:
            return 0.0
        correlation = 2 * (first @ second) / (first @ first + second @ second)
        # The integral of a Gaussian correlation that has this value after one step.
        return float(np.pi * self.step_mm**2 / -np.log(min(correlation, _MOST_CORRELATION)))


def lone_on_a_line(
    points_mm: Floats, graph: Neighbours, raised: Bools, speck_radius_mm: float
) -> Bools:
    """Which raised samples have no raised neighbour, and two close ones that are sound."""
    # A speck's radius is a quarter of the smallest flaw.
    close_mm = CLOSE_SHOTS * 4 * speck_radius_mm
    first, second = graph.edges[:, raised[graph.edges[0]]]
    is_close = np.hypot(*(points_mm[first] - points_mm[second]).T) < close_mm
    close, joined = (np.bincount(first, each, len(raised)) for each in (is_close, raised[second]))
    return np.asarray((close >= 2) & (joined == 0))


def telling(points_mm: Floats, flawed: Bools, spacing_mm: float) -> Ints:
    """The samples that an outline needs: all beside it, and ever fewer farther from it.

    One stands for those in a square that is about as large as their distance from the other side.
    """
    across_mm = np.full(len(flawed), spacing_mm)
    for side in (flawed, ~flawed):
        if not side.all():
            tree = cKDTree(points_mm[~side])
            across_mm[side] = tree.query(points_mm[side], distance_upper_bound=spacing_mm)[0]
    across_mm = np.minimum(across_mm, spacing_mm)
    level = np.floor(np.log2(across_mm / spacing_mm) + 1e-6)
    squares = np.floor(
        (points_mm - points_mm.min(axis=0)) / (spacing_mm * 2**level)[:, None] + 1e-6
    )
    keys = np.column_stack([squares, level, flawed])
    order = np.lexsort((across_mm.round(6), *keys.T))
    return np.sort(order[np.append(True, np.diff(keys[order], axis=0).any(axis=1))])
