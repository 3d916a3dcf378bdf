"""Which samples are next to each other."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay

from flawscout.algorithms.arrays import Bools, Floats, Ints, compiled


@dataclass(frozen=True)
class Neighbours:
    """The Delaunay graph: sample i has the neighbours ``others[starts[i]:starts[i + 1]]``.

    `direct` marks the edges that pass no third sample on their way.
    """

    starts: Ints
    others: Ints
    direct: Bools

    @classmethod
    def of(cls, points_mm: Floats, longest_mm: float) -> Self:
        # Four far corners make any set triangulable, even one point or a line of them.
        reach = 4 * (np.ptp(points_mm, axis=0).max() + 1)
        corners = reach * np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])
        points = np.vstack([points_mm - points_mm.mean(axis=0), corners])
        starts, others = Delaunay(points).vertex_neighbor_vertices
        return cls(*_prune(points, starts, others, longest_mm))

    @cached_property
    def sources(self) -> Ints:
        """The sample at which each edge of `others` begins."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    @cached_property
    def edges(self) -> Ints:
        """(2, m) the direct edges, each both ways round."""
        return np.array([self.sources, self.others])[:, self.direct]


def connected_groups(edges: Ints, members: Bools) -> Ints:
    """Number the connected sets of members; other samples each stand alone. The (2, m) `edges`
    are in order of their first ends."""
    first, second = edges[:, members[edges[0]] & members[edges[1]]]
    starts = np.searchsorted(first, np.arange(len(members) + 1))
    links = csr_array((np.ones(len(first)), second.copy(), starts), shape=(len(members),) * 2)
    return np.asarray(connected_components(links, connection="strong")[1])


@compiled
def _prune(points: Floats, starts: Ints, others: Ints, longest: float) -> tuple[Ints, Ints, Bools]:
    count = len(points) - 4
    new_starts = np.zeros(count + 1, np.int64)
    kept = np.empty(len(others), np.int64)
    direct = np.empty(len(others), np.bool_)
    edges = 0
    for a in range(count):
        for b in others[starts[a] : starts[a + 1]]:
            length2 = (points[a, 0] - points[b, 0]) ** 2 + (points[a, 1] - points[b, 1]) ** 2
            if b >= count or length2 > longest**2:
                continue
            kept[edges], direct[edges] = b, True
            for c in others[starts[a] : starts[a + 1]]:
                # Gabriel's test: c lies in the circle that has the edge as its diameter.
                towards = (points[a, 0] - points[c, 0]) * (points[b, 0] - points[c, 0])
                towards += (points[a, 1] - points[c, 1]) * (points[b, 1] - points[c, 1])
                if towards < -0.05 * length2:
                    direct[edges] = False
            edges += 1
        new_starts[a + 1] = edges
    return new_starts, kept[:edges], direct[:edges]
