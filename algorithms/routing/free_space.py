"""Where a probe may be: within the travel limits, and clear of every keep-out zone."""

import math
from collections.abc import Sequence

import numpy as np
import shapely
from shapely import Geometry

from flawscout.algorithms.arrays import Bools, Floats
from flawscout.algorithms.geometry.pairs import XY
from flawscout.algorithms.routing.sight import Outlines, keep_clear

# A disc is replaced by a polygon around it, whose corners stand out by at most this.
_DISC_EXCESS_MM = 0.05
_MOST_DISC_SIDES = 64
# Sides per quarter circle where the clearance rounds a corner. Shapely cuts inside the arc, by a
# chord of up to 1.5 such sides, and may simplify by 1 %. The radius is enlarged to make up for it.
_QUARTER_SIDES = 4
_ENLARGEMENT = 1.01 / math.cos(1.5 * math.pi / (4 * _QUARTER_SIDES))
# Gives an area to limits without width, and absorbs rounding.
ROUNDING_MM = 1e-7
# A way out of a clearance is sought in this many directions, which include the axes'.
_EXIT_DIRECTIONS = 32


def disc(centre_mm: XY, diameter_mm: float) -> Geometry:
    radius = diameter_mm / 2
    sides = math.pi / math.acos(radius / (radius + _DISC_EXCESS_MM * min(radius, 1)))
    sides = 4 * math.ceil(min(sides, _MOST_DISC_SIDES) / 4)
    angles = (np.arange(sides) + 0.5) * math.tau / sides
    corners = np.column_stack([np.cos(angles), np.sin(angles)]) * radius / math.cos(math.pi / sides)
    return shapely.Polygon(corners + centre_mm)


def polygon(corners_mm: Sequence[XY]) -> Geometry:
    """The outline and all that it encloses, even where it crosses itself or has no width."""
    outline = shapely.make_valid(shapely.LineString([*corners_mm, corners_mm[0]]))
    faces = shapely.polygonize(shapely.get_parts(shapely.union_all(outline)))
    area = shapely.union_all(shapely.get_parts(faces))
    return shapely.union_all([area, outline])


def swept(start: XY, end: XY, straight: bool) -> Geometry:
    """All that one move may touch. Axes that are not coordinated may be anywhere in the rectangle
    between its ends, whichever starts or is stopped first."""
    if start == end:
        return shapely.Point(start)
    if straight or start[0] == end[0] or start[1] == end[1]:
        return shapely.LineString([start, end])
    return shapely.box(*start, *end)


class FreeSpace:
    """Three distances from the zones are kept, each `tolerance_mm` more than the last.

    A commanded path keeps `path_mm`, so that the true one keeps the clearance. The lines that
    routes follow keep `line_mm`, which leaves room to follow them in steps along the axes. Targets
    and the corners of routes keep more still, and so can always be joined by such lines.
    """

    def __init__(
        self,
        limits_mm: tuple[XY, XY],
        zones: Sequence[Geometry],
        clearance_mm: float,
        tolerance_mm: float,
    ) -> None:
        self.zones = np.array(zones, dtype=object)
        self.clearance_mm = clearance_mm
        self.path_mm = clearance_mm + tolerance_mm
        self.line_mm = self.path_mm + tolerance_mm
        self._low, self._high = np.array(limits_mm, dtype=float).T
        self._index = shapely.STRtree(self.zones)
        self._outlines = Outlines.of(zones)
        blocked = self._widened((self.line_mm + tolerance_mm) * _ENLARGEMENT, _QUARTER_SIDES)
        travel = shapely.box(*(self._low - ROUNDING_MM), *(self._high + ROUNDING_MM))
        rooms = shapely.get_parts(shapely.orient_polygons(travel.difference(blocked)))
        self.rooms = rooms[~shapely.is_empty(rooms)]
        """The connected areas in which targets may lie, with their inside to the left of each
        outline. No route leads from one to another."""
        shapely.prepare(self.rooms)
        shapely.prepare(self.zones)

    def zones_at(self, point: XY) -> list[int]:
        return sorted(self._index.query(shapely.Point(point), "intersects"))

    def nearest_zone(self, point: XY) -> int:
        return int(self._index.nearest(shapely.Point(point)))

    def zones_near_path(self, points: Floats) -> list[int]:
        """The zones that the straight lines through (n, 2) points do not keep clear of."""
        moves = np.ptp(points, axis=0).any()
        path = shapely.LineString(points) if moves else shapely.Point(points[0])
        return sorted(self._index.query(path, "dwithin", self.path_mm))

    def allows(self, start: XY, end: XY, straight: bool) -> bool:
        """Whether one move keeps clear of the zones."""
        return not len(self._index.query(swept(start, end, straight), "dwithin", self.path_mm))

    def in_sight(self, starts: Floats, ends: Floats) -> Bools:
        """Which of the lines from (n, 2) starts, all outside the zones, a route may follow."""
        starts, ends = (
            np.array(each, float, order="C") for each in np.broadcast_arrays(starts, ends)
        )
        return keep_clear(starts, ends, self._outlines, self.line_mm)

    def room_of(self, point: XY) -> int | None:
        near = shapely.dwithin(self.rooms, shapely.Point(point), ROUNDING_MM)
        return int(near.argmax()) if near.any() else None

    def nodes_in(self, rooms: Sequence[int], x_mm: Floats, y_mm: Floats) -> Bools:
        """The (ny, nx) mask of the nodes in any of these rooms."""
        inside = np.zeros((len(y_mm), len(x_mm)), dtype=bool)
        for room in rooms:
            inside |= shapely.intersects_xy(self.rooms[room], x_mm, y_mm[:, None])
        return inside

    def within_limits(self, point: Floats) -> XY:
        """The nearest position that is."""
        x, y = np.clip(point, self._low, self._high)
        return float(x), float(y)

    def exits(self, start: XY) -> list[XY]:
        """Places where a probe that is in no room can enter one, the nearest first."""
        here = shapely.Point(start)
        reach_mm = np.hypot(*(np.abs(self._low - start) + np.abs(self._high - start)))
        angles = np.arange(_EXIT_DIRECTIONS) * math.tau / _EXIT_DIRECTIONS
        directions = np.column_stack([np.cos(angles), np.sin(angles)]).round(12)
        rays = shapely.linestrings([[start, end] for end in start + reach_mm * directions])
        everywhere = shapely.MultiPolygon(list(self.rooms))
        goals = np.append(shapely.intersection(rays, everywhere), self.rooms)
        ends = shapely.get_coordinates(shapely.shortest_line(here, goals))[1::2]
        return sorted(map(self.within_limits, ends), key=lambda end: math.dist(start, end))

    def leads_away(self, start: XY, end: XY, straight: bool) -> bool:
        """Whether a move keeps clear of the zones, or at least comes no closer to those that it
        starts too close to. A zone that it starts in does not count."""
        least_mm = np.minimum(shapely.distance(self.zones, shapely.Point(start)), self.path_mm)
        distances_mm = shapely.distance(self.zones, swept(start, end, straight))
        touches_another = (distances_mm == 0) & (least_mm > 0)
        return bool(np.all(distances_mm >= least_mm - ROUNDING_MM) and not touches_another.any())

    def rough_walls(self) -> Floats:
        """The (n, 4) ends of a few lines that enclose the zones and touch no room."""
        rings = shapely.get_rings(shapely.get_parts(self._widened(self.path_mm, 1)))
        corners = [shapely.get_coordinates(ring) for ring in rings]
        return np.vstack([np.hstack([ring[:-1], ring[1:]]) for ring in corners])

    def _widened(self, by_mm: float, quarter_sides: int) -> Geometry:
        return shapely.union_all(shapely.buffer(self.zones, by_mm, quad_segs=quarter_sides))
