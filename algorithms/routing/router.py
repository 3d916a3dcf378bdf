"""The shortest way round the zones, as a few moves that a controller cannot get wrong."""

import itertools
import math
from functools import cached_property

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse import csgraph

from flawscout.algorithms.arrays import Bools, Floats
from flawscout.algorithms.geometry.detours import Obstacles
from flawscout.algorithms.geometry.pairs import XY
from flawscout.algorithms.motion import move_seconds
from flawscout.algorithms.routing.free_space import ROUNDING_MM, FreeSpace

# With more corners than this, ordering points by their detours costs more time than it saves.
_MOST_CORNERS_FOR_ORDERING = 600


class Router:
    """A shortest path is straight but for where it touches a corner of a zone's clearance, so it
    is sought among the lines that join such corners.

    The bridge stops at each corner, so corners are then merged wherever that saves time.
    """

    def __init__(self, space: FreeSpace, speed_mm_s: float, acceleration_mm_s2: float) -> None:
        self._space = space
        self._profile = speed_mm_s, acceleration_mm_s2

    def route(self, start: XY, target: XY, straight: bool) -> list[XY]:
        """The ends of the moves between two places in one room.

        `straight` says whether the controller moves in straight lines.
        """
        if moves := self._direct(start, target, straight):
            return moves
        line = self._with_fewer_corners(self._shortest_line(start, target))
        stops = [start]
        for leg in itertools.pairwise(line):
            stops += self._along(*leg, straight)
        return self._with_short_cuts(stops, straight)

    def obstacles(self) -> Obstacles | None:
        """What a sampler needs to order its points; None if the zones are too intricate."""
        if not 0 < len(self._corners[0]) <= _MOST_CORNERS_FOR_ORDERING:
            return None
        corners, lines = self._graph
        between_mm = csgraph.shortest_path(lines, directed=False)
        return Obstacles(self._space.rough_walls(), corners, between_mm)

    def _direct(self, start: XY, end: XY, straight: bool) -> list[XY]:
        """One move, or else one along each axis; none if a zone is in their way."""
        allows = self._space.allows
        if allows(start, end, straight):
            return [end]
        for bend in () if straight else ((end[0], start[1]), (start[0], end[1])):
            if allows(start, bend, straight) and allows(bend, end, straight):
                return [bend, end]
        return []

    def _along(self, start: XY, end: XY, straight: bool) -> list[XY]:
        """Follow a clear line, if need be as a staircase."""
        if moves := self._direct(start, end, straight):
            return moves
        middle = (start[0] + end[0]) / 2, (start[1] + end[1]) / 2
        return self._along(start, middle, straight) + self._along(middle, end, straight)

    def _with_short_cuts(self, stops: list[XY], straight: bool) -> list[XY]:
        route: list[XY] = []
        here = 0
        while here < len(stops) - 1:
            moves = [stops[here + 1]]
            reached = here + 1
            for ahead in range(here + 2, len(stops)):
                if short_cut := self._direct(stops[here], stops[ahead], straight):
                    moves = short_cut
                    reached = ahead
            route += moves
            here = reached
        return route

    def _with_fewer_corners(self, line: list[XY]) -> list[XY]:
        """Replace two corners by the one where the lines to and from them meet, while that pays."""
        merged = True
        while merged:
            merged = False
            for first in range(len(line) - 4, -1, -2):
                old = line[first : first + 4]
                corner = _meeting_point(*old)
                if corner is None:
                    continue
                new = [old[0], self._space.within_limits(corner), old[3]]
                ends = np.array(new)
                quicker = self._seconds(new) < self._seconds(old)
                if quicker and self._space.in_sight(ends[:-1], ends[1:]).all():
                    line[first : first + 4] = new
                    merged = True
        return line

    def _seconds(self, line: list[XY]) -> float:
        return sum(
            move_seconds(math.dist(*leg), 0, *self._profile, 2) for leg in itertools.pairwise(line)
        )

    def _shortest_line(self, start: XY, target: XY) -> list[XY]:
        if self._space.in_sight(np.array([start]), np.array([target]))[0]:
            return [start, target]
        corners, lines = self._graph
        first_mm, last_mm = (self._sighted_mm(np.array(end), corners) for end in (start, target))
        # The start joins the graph as its last node.
        source = len(corners)
        seen = np.flatnonzero(np.isfinite(first_mm))
        rows = np.append(lines.row, np.full(len(seen), source))
        columns = np.append(lines.col, seen)
        lengths_mm = np.append(lines.data, first_mm[seen])
        graph = sparse.csr_array((lengths_mm, (rows, columns)), shape=(source + 1, source + 1))
        far_mm, previous = csgraph.dijkstra(graph, False, source, return_predecessors=True)
        total_mm = far_mm[:source] + last_mm
        if not np.isfinite(total_mm).any():
            raise ValueError(f"no route from {start} to {target}")
        backwards = [target]
        corner = total_mm.argmin()
        while corner != source:
            backwards.append(self._space.within_limits(corners[corner]))
            corner = previous[corner]
        return [start, *reversed(backwards)]

    def _sighted_mm(self, starts: Floats, ends: Floats) -> Floats:
        """The length of each line, never zero, and infinite if a zone is in its way."""
        lengths_mm = np.hypot(*(ends - starts).T) + ROUNDING_MM
        return np.where(self._space.in_sight(starts, ends), lengths_mm, np.inf)

    @cached_property
    def _corners(self) -> tuple[Floats, Floats, Floats]:
        """The (n, 2) corners that jut into a room, and the sides before and after each."""
        rings = [shapely.get_coordinates(r)[:-1] for r in shapely.get_rings(self._space.rooms)]
        corners = np.vstack(rings)
        before = np.vstack([np.roll(ring, 1, axis=0) for ring in rings]) - corners
        after = np.vstack([np.roll(ring, -1, axis=0) for ring in rings]) - corners
        juts = _cross(before, after) > 0
        return corners[juts], before[juts], after[juts]

    @cached_property
    def _graph(self) -> tuple[Floats, sparse.coo_array]:
        """Those corners, and the lengths of the lines between them."""
        corners, before, after = self._corners
        pairs = [np.empty((0, 2), dtype=int)]
        for one in range(len(corners)):
            lines = corners[:one] - corners[one]
            grazing = _grazes(lines, before[one], after[one])
            grazing &= _grazes(lines, before[:one], after[:one])
            others = np.flatnonzero(grazing)
            pairs.append(np.column_stack([np.full(len(others), one), others]))
        rows, columns = np.vstack(pairs).T
        lengths_mm = self._sighted_mm(corners[rows], corners[columns])
        clear = np.isfinite(lengths_mm)
        entries = lengths_mm[clear], (rows[clear], columns[clear])
        return corners, sparse.coo_array(entries, shape=(len(corners), len(corners)))


def _cross(a: Floats, b: Floats) -> Floats:
    return np.asarray(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0])


def _grazes(lines: Floats, before: Floats, after: Floats) -> Bools:
    """Whether each line leaves both sides of a corner on one hand, as a shortest path must."""
    return _cross(lines, before) * _cross(lines, after) >= -ROUNDING_MM


def _meeting_point(a: XY, b: XY, c: XY, d: XY) -> Floats | None:
    """Where the line from a through b meets that from d through c, if that is beyond b."""
    ab = np.subtract(b, a)
    dc = np.subtract(c, d)
    turn = _cross(ab, dc)
    if abs(turn) < ROUNDING_MM:
        return None
    share = _cross(np.subtract(d, a), dc) / turn
    return np.asarray(a + share * ab) if share >= 1 else None
