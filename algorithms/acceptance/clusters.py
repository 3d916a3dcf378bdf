"""Flaws that count as one, and their sizes with the uncertainty of each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from flawscout.algorithms.acceptance.extents import Extents
from flawscout.algorithms.acceptance.rules import Interval
from flawscout.algorithms.arrays import Bools, Floats, Ints
from flawscout.algorithms.flaws.model import Neighbours
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.geometry.parts import (
    along_longest_mm,
    connected_parts,
    row_ends,
    widths_mm,
)

# An interval spans this many standard deviations of the rounding of an outline to nodes.
_ROUNDING_SIGMAS = 2.5
_ROUNDING_MM = 1e-9
# The sharpness of an end is judged over this many pitches. A tip with the area of this many nodes
# holds no sample once in 20 times, since only about every other node near a tip is measured.
_TIP_PITCHES = 4
_UNSEEN_NODES = 6.0


@dataclass(frozen=True, eq=False)
class Cluster:
    """One flaw or several. Its area is the sum of theirs, and its length spans them all."""

    grid: Grid
    surely: Ints
    """Nodes, in ascending order, as are `likely` and `possibly`."""
    likely: Ints
    possibly: Ints

    @cached_property
    def area_mm2(self) -> Interval:
        low, high = (len(nodes) * self.grid.node_area_mm2 for nodes in (self.surely, self.possibly))
        return _widened(low, high, _ROUNDING_SIGMAS * self._rounding_mm2())

    @cached_property
    def length_mm(self) -> Interval:
        """A blunt end lies up to one pitch beyond its last node, and a sharp one farther. Noise
        may add a node to either."""
        pitch_mm = max(self.grid.pitch_mm)
        low, high = (self._span_mm(nodes) for nodes in (self.surely, self.possibly))
        high = _widened(low, high, pitch_mm).high + pitch_mm + self._tips_mm()
        return Interval(max(low - pitch_mm, 0.0), high)

    def _tips_mm(self) -> float:
        """By how much more than a pitch the two ends may run on unseen, as wedges between nodes."""
        pitch_mm = max(self.grid.pitch_mm)
        depth_mm = _TIP_PITCHES * pitch_mm
        along_mm = along_longest_mm(self.grid.positions(self.likely))
        ends_mm = np.array([along_mm - along_mm.min(), along_mm.max() - along_mm])
        unseen_mm = depth_mm * np.sqrt(_UNSEEN_NODES / (ends_mm < depth_mm).sum(axis=1))
        return float(np.maximum(unseen_mm - pitch_mm, 0).sum())

    def _span_mm(self, nodes: Ints) -> float:
        return float(widths_mm(row_ends(self.grid.positions(nodes))).max()) if len(nodes) else 0.0

    def _rounding_mm2(self) -> float:
        """The standard deviation of the area, if all nodes were known. Each straight run of the
        outline may lie anywhere within one pitch."""
        rows, columns = np.divmod(self.likely, self.grid.shape[1])
        mask = np.zeros((np.ptp(rows) + 3, np.ptp(columns) + 3), dtype=np.int8)
        mask[rows - rows.min() + 1, columns - columns.min() + 1] = 1
        squares = 0.0
        for turned in (mask, mask.T):
            sides = np.diff(turned, axis=0).ravel()
            starts = np.flatnonzero(np.diff(sides, prepend=0))
            squares += float((np.diff(starts)[sides[starts[:-1]] != 0] ** 2).sum())
        return float(np.sqrt(squares / 12) * self.grid.node_area_mm2)


def _widened(low: float, high: float, by: float) -> Interval:
    """By an error that is independent of the one that the interval shows."""
    half = float(np.hypot((high - low) / 2, by))
    return Interval(max((low + high) / 2 - half, 0.0), (low + high) / 2 + half)


class Clusters:
    """Two groupings of the flaws, between which the true one lies."""

    def __init__(self, grid: Grid, extents: Extents, within_mm: float = 0.0) -> None:
        self._grid = grid
        self._extents = extents
        self._within_mm = within_mm
        self._parts = connected_parts(extents.likely)

    @cached_property
    def certain(self) -> list[Cluster]:
        """Flaws are joined only if they surely lie within the distance of each other."""
        extents = self._extents
        group = _joined(self._grid, self._parts, extents.surely, self._within_mm)
        nearest = self._nearest_parts(extents.possibly)
        return self._clusters(np.where(extents.possibly, group[nearest], 0))

    @cached_property
    def largest(self) -> list[Cluster]:
        """Flaws are joined if they may lie within the distance, or may be one."""
        possibly = self._extents.possibly
        parts = connected_parts(possibly)
        # Either edge may lie a pitch beyond its last node.
        within_mm = self._within_mm and self._within_mm + 2 * max(self._grid.pitch_mm)
        return self._clusters(_joined(self._grid, parts, possibly, within_mm)[parts])

    def _nearest_parts(self, mask: Bools) -> Ints:
        """The parts, grown to fill the mask."""
        parts = self._parts.copy()
        new = np.flatnonzero(mask & (parts == 0))
        if len(new):
            rim = _rim_nodes(parts > 0)
            _, nearest = cKDTree(self._grid.positions(rim)).query(self._grid.positions(new))
            parts.flat[new] = parts.flat[rim[nearest]]
        return parts

    def _clusters(self, labels: Ints) -> list[Cluster]:
        surely = self._extents.surely.ravel()
        likely = self._extents.likely.ravel()
        return [
            Cluster(self._grid, nodes[surely[nodes]], nodes[likely[nodes]], nodes)
            for (nodes,) in ndimage.value_indices(labels.ravel(), ignore_value=0).values()
        ]


def _rim_nodes(mask: Bools) -> Ints:
    return np.flatnonzero(mask & ~ndimage.binary_erosion(mask))


def _joined(grid: Grid, parts: Ints, mask: Bools, within_mm: float) -> Ints:
    """For each number in `parts`, that of its group. Parts whose nodes in `mask` lie this near to
    each other are of one group, and 0 stays 0."""
    count = int(parts.max()) + 1
    rim = _rim_nodes(mask)
    if not within_mm or len(rim) == 0:
        return np.arange(count)
    first, second = _near_pairs(grid.positions(rim), parts.flat[rim], within_mm + _ROUNDING_MM)
    links = coo_array((np.ones(len(first), dtype=bool), (first, second)), shape=(count, count))
    return np.asarray(connected_components(links, directed=False)[1])


def _near_pairs(points_mm: Floats, labels: Ints, within_mm: float) -> Ints:
    """(2, n) labels of points that near, and enough to connect all such. Those are edges of the
    shortest tree through the points, and so of their triangulation."""
    graph = Neighbours.of(points_mm, within_mm)
    return np.asarray(labels[[graph.sources, graph.others]])
