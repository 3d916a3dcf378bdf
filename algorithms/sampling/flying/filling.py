"""Where flaws lie so close together that a fine raster is quicker than going round each."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flawscout.algorithms.arrays import Bools, Floats
from flawscout.algorithms.geometry.coverage import Coverage
from flawscout.algorithms.sampling.flying.sites import Tour
from flawscout.algorithms.sampling.flying.strokes import PathBuilder, Stroke
from flawscout.algorithms.sampling.flying.sweeps import runs

# The choice is made for squares that take as long to cross as this many stops and starts.
_SQUARE_STOPS = 4
# New readings bring up new doubts. Going to a site and coming back to it cost this many stops.
_SITE_STOPS = 10
# A line counts as flown when it has this share of its shots.
_FLOWN = 0.9


class Filler:
    """Lays lines along an axis that leave no node farther than `gap_mm` from one. Their shots are
    about `step_mm` apart."""

    def __init__(self, builder: PathBuilder, axis: int, gap_mm: float, step_mm: float) -> None:
        self._builder = builder
        self._axis = axis
        self._along_mm, self._across_mm = (builder.grid.pitch_mm[a] for a in (axis, 1 - axis))
        self._stride = max(round(step_mm / self._along_mm), 1)
        self._index = max(int(2 * gap_mm / self._across_mm), 1)
        self._speed = builder.speed_mm_s(self._stride * self._along_mm)
        self._turn_s = self._speed / builder.travel.acceleration_mm_s2
        self._turn_s += 0 if builder.flight.cornering else builder.flight.arm_s

    def instead_of(self, tour: Tour, claimed: Coverage) -> list[Stroke]:
        """The lines of those squares of the region in which the tour would take longer."""
        grid = self._builder.grid
        tracing_s = np.zeros(grid.shape, dtype=np.float32)
        for nodes, seconds in tour.sites:
            tracing_s.flat[nodes] = (seconds + _SITE_STOPS * self._turn_s) / len(nodes)
        wanted = self._wanted(self._turned(tracing_s), self._turned(claimed.squared_mm2))
        nodes = self._turned(np.arange(grid.inside.size).reshape(grid.shape))
        run_out_mm = self._index * self._across_mm / 2
        return [
            stroke
            for line in np.flatnonzero(wanted.any(axis=1))
            for run in runs(wanted[line])
            for stroke in self._builder.strokes_through(
                nodes[line, run[:: self._stride]], run_out_mm
            )
            if claimed.distance_mm(stroke.nodes).any()
        ]

    def _turned(self, values: NDArray[Any]) -> NDArray[Any]:
        """A map, with a row for each line."""
        return values.T if self._axis else values

    def _wanted(self, tracing_s: Floats, squared_mm2: Floats) -> Bools:
        square_mm = _SQUARE_STOPS * self._speed * self._turn_s
        wanted = np.zeros(tracing_s.shape, dtype=bool)
        for strip in _slices(wanted.shape[1], square_mm / self._along_mm):
            is_new = _lines_to_add(squared_mm2[:, strip], self._stride, self._index)
            length = strip.stop - strip.start
            line_s = length * self._along_mm / self._speed + self._turn_s
            line_s += length / self._stride * self._builder.flight.read_s
            for band in _slices(len(wanted), square_mm / self._across_mm):
                if tracing_s[band, strip].sum() > is_new[band].sum() * line_s:
                    wanted[band, strip] = is_new[band, None]
        return wanted & (squared_mm2 >= 0)


def _slices(count: int, size: float) -> Iterator[slice]:
    """Of equal length, which is about `size`."""
    ends = np.linspace(0, count, max(round(count / size), 1) + 1).round().astype(int)
    return (slice(first, end) for first, end in pairwise(ends.tolist()))


def _lines_to_add(squared_mm2: Floats, stride: int, index: int) -> Bools:
    """Which rows of a strip to fly, so that no two flown ones are more than `index` apart."""
    inside = (squared_mm2 >= 0).sum(axis=1)
    is_flown = (squared_mm2 == 0).sum(axis=1) >= _FLOWN * (inside // stride)
    is_new = np.zeros(len(is_flown), dtype=bool)
    for before, after in pairwise([-1, *np.flatnonzero(is_flown).tolist(), len(is_flown)]):
        lines = np.linspace(before, after, math.ceil((after - before) / index) + 1)
        is_new[lines[1:-1].round().astype(int)] = True
    return is_new
