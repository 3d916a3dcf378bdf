"""The places where doubt is left, in the order to visit them, and what each would cost."""

from typing import NamedTuple

import numpy as np

from flawscout.algorithms.arrays import Ints
from flawscout.algorithms.geometry.parts import connected_parts
from flawscout.algorithms.sampling.flying.doubt import Doubt
from flawscout.algorithms.sampling.flying.strokes import PathBuilder

XY = tuple[float, float]

# A second of tracing settles an area of this share of the top speed × the level of doubt.
_SETTLING = 0.7
# Crossing a square of a site takes this share of a move of that length from rest to rest.
_CROSSING = 0.6
# In seconds: to brake for a site, and to speed up after it.
_TURNING_S = 0.3
# Levels of doubt are tried that are this factor apart.
_LEVEL_STEP = 1.15


class Site(NamedTuple):
    nodes: Ints
    """Those where doubt × gap is above the level."""
    tracing_s: float
    """An estimate, without the way there."""


class Tour(NamedTuple):
    start_mm: XY
    level_mm: float
    """The doubt × gap that is left alone."""
    sites: list[Site]
    seconds: float
    """An estimate, with the ways between the sites."""


class Tourer:
    """Doubts that are less than about `square_mm` apart belong to one site."""

    def __init__(self, builder: PathBuilder, square_mm: float, step_mm: float) -> None:
        self._builder = builder
        self._square_mm = square_mm
        self._square_s = _CROSSING * builder.travel.move_seconds((0, 0), (square_mm, 0))
        self._speed = builder.speed_mm_s(step_mm)

    def within(self, seconds: float, doubt: Doubt, least_mm: float, start_mm: XY) -> Tour | None:
        """The tour down to a doubt × gap of `least_mm`, or else to the lowest level that there is
        time for. None if nothing is above `least_mm`."""
        nodes = np.flatnonzero(doubt.map)
        worth_mm = doubt.worth_mm(nodes)
        level_mm = least_mm
        tour = None
        while (is_above := worth_mm > level_mm).any() and (not tour or tour.seconds > seconds):
            tour = self._tour(nodes[is_above], level_mm, start_mm)
            level_mm *= _LEVEL_STEP
        return tour

    def _tour(self, nodes: Ints, level_mm: float, start_mm: XY) -> Tour:
        builder = self._builder
        travel = builder.travel
        places_mm = builder.grid.positions(nodes)
        column, row = ((places_mm - places_mm.min(axis=0)) // self._square_mm).astype(np.int64).T
        squares = np.zeros((row.max() + 1, column.max() + 1), dtype=bool)
        squares[row, column] = True
        parts = connected_parts(squares)
        site = parts[row, column] - 1
        counts = np.bincount(site)
        middles_mm = np.column_stack([np.bincount(site, each) / counts for each in places_mm.T])
        order = travel.route(start_mm, middles_mm)
        width_mm = max(level_mm, min(builder.grid.pitch_mm))
        covering_s = counts * builder.grid.node_area_mm2 / (_SETTLING * width_mm * self._speed)
        crossing_s = self._square_s * np.bincount(parts[squares])[1:]
        tracing_s = np.maximum(covering_s, crossing_s) + builder.flight.arm_s + _TURNING_S
        members = np.split(nodes[np.argsort(site, kind="stable")], np.cumsum(counts)[:-1])
        ways_s = travel.path_seconds(np.vstack([start_mm, middles_mm[order]]))
        sites = [Site(members[each], float(tracing_s[each])) for each in order]
        return Tour(start_mm, level_mm, sites, float(tracing_s.sum() + ways_s.sum()))
