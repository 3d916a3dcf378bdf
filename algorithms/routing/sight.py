"""Which of very many straight lines keep a distance from the zones."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import shapely
from shapely import Geometry

from flawscout.algorithms.arrays import Bools, Floats, Ints, compiled

_XY = tuple[float, float]


class Outlines(NamedTuple):
    sides: Floats
    """The (s, 4) ends of the sides of all zones, zone after zone."""
    first_sides: Ints
    """Where each zone's sides begin, and where the last one's end."""
    circles: Floats
    """The (z, 3) centres and radii of circles round the zones."""

    @classmethod
    def of(cls, zones: Sequence[Geometry]) -> Self:
        sides = [_sides_of(zone) for zone in zones]
        low, high = np.hsplit(shapely.bounds(zones), 2)
        circles = np.column_stack([(low + high) / 2, np.hypot(*(high - low).T) / 2])
        return cls(np.vstack(sides), np.cumsum([0, *map(len, sides)]), circles)


def _sides_of(zone: Geometry) -> Floats:
    parts = shapely.get_parts(zone)
    lines = [*shapely.get_rings(parts), *parts[shapely.get_dimensions(parts) < 2]]
    corners = [shapely.get_coordinates(line) for line in lines]
    # The last corner is joined to itself, which also gives a side to a zone that is a point.
    return np.vstack([np.hstack([each, np.vstack([each[1:], each[-1:]])]) for each in corners])


@compiled
def keep_clear(starts: Floats, ends: Floats, outlines: Outlines, distance: float) -> Bools:
    """Whether each line is farther than `distance` from every outline."""
    sides, first_sides, circles = outlines
    clear = np.ones(len(starts), dtype=np.bool_)
    for line in range(len(starts)):
        a = starts[line, 0], starts[line, 1]
        b = ends[line, 0], ends[line, 1]
        for zone in range(len(circles)):
            centre = circles[zone, 0], circles[zone, 1]
            if _squared_distance(centre, a, b) > (circles[zone, 2] + distance) ** 2:
                continue
            for side in range(first_sides[zone], first_sides[zone + 1]):
                c = sides[side, 0], sides[side, 1]
                d = sides[side, 2], sides[side, 3]
                if _come_within(a, b, c, d, distance):
                    clear[line] = False
                    break
            if not clear[line]:
                break
    return clear


@compiled
def _come_within(a: _XY, b: _XY, c: _XY, d: _XY, distance: float) -> bool:
    if _turn(a, b, c) * _turn(a, b, d) < 0 and _turn(c, d, a) * _turn(c, d, b) < 0:
        return True
    to_line = min(_squared_distance(c, a, b), _squared_distance(d, a, b))
    return min(to_line, _squared_distance(a, c, d), _squared_distance(b, c, d)) <= distance**2


@compiled
def _turn(a: _XY, b: _XY, point: _XY) -> float:
    return (b[0] - a[0]) * (point[1] - a[1]) - (b[1] - a[1]) * (point[0] - a[0])


@compiled
def _squared_distance(point: _XY, a: _XY, b: _XY) -> float:
    """From a point to the line between a and b."""
    dx, dy = b[0] - a[0], b[1] - a[1]
    x, y = point[0] - a[0], point[1] - a[1]
    share = min(max((x * dx + y * dy) / max(dx * dx + dy * dy, 1e-300), 0.0), 1.0)
    return (x - share * dx) ** 2 + (y - share * dy) ** 2
