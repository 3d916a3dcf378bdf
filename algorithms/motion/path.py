"""A path that a bridge follows without a pause, and the places on it where records are taken."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

# As in algorithms.arrays, which loads numba.
Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.signedinteger[Any]]

NO_NODE = -1
"""Marks a shot that only keeps the spacing even. Its record is dropped."""
# Places on a path that are closer than this are one place: less than a step of any bridge.
SAME_PLACE_MM = 1e-4


@dataclass(frozen=True, eq=False)
class Path:
    """Straight moves through (n, 2) `points_mm`, from rest to rest.

    Every shot lies exactly on its node, and never at an end of the path. Shots may fall where the
    bridge speeds up or brakes. A path of one point is a stop, measured as in stepping.
    """

    points_mm: Floats
    shots_mm: Floats
    """The distance of each shot from the start, along the path; rising."""
    nodes: Ints
    """The node of each shot, or `NO_NODE`. No node comes twice."""
    speed_mm_s: float
    """The top speed, at which the shots still come no faster than the rig can take them."""

    @classmethod
    def stop_at(cls, node: int, position_mm: tuple[float, float]) -> Self:
        return cls(np.array([position_mm], dtype=float), np.zeros(1), np.array([node]), 0.0)

    @property
    def is_stop(self) -> bool:
        return len(self.points_mm) == 1

    @property
    def start_mm(self) -> tuple[float, float]:
        return float(self.points_mm[0, 0]), float(self.points_mm[0, 1])

    @property
    def end_mm(self) -> tuple[float, float]:
        return float(self.points_mm[-1, 0]), float(self.points_mm[-1, 1])

    @property
    def measured_nodes(self) -> Ints:
        return np.compress(self.nodes != NO_NODE, self.nodes)

    @cached_property
    def along_mm(self) -> Floats:
        """The distance of each of `points_mm` from the start."""
        return distances_along(self.points_mm)

    def positions(self, along_mm: Floats) -> Floats:
        """The (n, 2) places at these distances from the start."""
        return np.column_stack([np.interp(along_mm, self.along_mm, a) for a in self.points_mm.T])

    def first(self, count: int) -> Self:
        return self if count >= len(self.nodes) else self.piece(0, count)

    def piece(self, first: int, end: int) -> Self:
        """The part with the shots of this range. It is cut half way to the shots beyond."""
        shots_mm = self.shots_mm
        bounds_mm = np.concatenate([[0], (shots_mm[:-1] + shots_mm[1:]) / 2, self.along_mm[-1:]])
        from_mm, to_mm = bounds_mm[[first, end]]
        along_mm = self.along_mm
        inner = (along_mm > from_mm + SAME_PLACE_MM) & (along_mm < to_mm - SAME_PLACE_MM)
        points_mm = self.positions(np.concatenate([[from_mm], along_mm[inner], [to_mm]]))
        shots = slice(first, end)
        return type(self)(points_mm, shots_mm[shots] - from_mm, self.nodes[shots], self.speed_mm_s)

    def backwards(self) -> Self:
        shots_mm = self.along_mm[-1] - self.shots_mm[::-1]
        return type(self)(self.points_mm[::-1], shots_mm, self.nodes[::-1], self.speed_mm_s)

    def pulse_moves(self) -> tuple[Floats, NDArray[np.bool_]]:
        """The path for a controller that switches its output only where a move begins.

        Returns (m + 1, 2) points, and for each of the m moves whether the output is on. It goes on
        at each shot, and off at the next corner or else half way to the next shot.
        """
        shots = self.shots_mm
        following = np.append(shots[1:], self.along_mm[-1])
        corners = self.along_mm[_gaps_mm(self.along_mm, shots) > SAME_PLACE_MM]
        next_corner = np.append(corners, np.inf)[np.searchsorted(corners, shots)]
        halves = ((shots + following) / 2)[next_corner >= following]
        ends = np.concatenate([shots, halves, corners])
        order = np.argsort(ends, kind="stable")
        return self.positions(ends[order]), order[:-1] < len(shots)


def distances_along(points_mm: Floats) -> Floats:
    return np.concatenate([[0.0], np.cumsum(np.hypot(*np.diff(points_mm, axis=0).T))])


def _gaps_mm(places: Floats, others: Floats) -> Floats:
    """The distance from each place to the nearest of `others`, which rise."""
    bounded = np.concatenate([[-np.inf], others, [np.inf]])
    after = np.searchsorted(bounded, places)
    return np.asarray(np.minimum(bounded[after] - places, places - bounded[after - 1]))
