"""Where flaws are so many that fine rasters are quicker than going round each."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import ndimage

from flawscout.algorithms.arrays import Bools, Floats, Ints
from flawscout.algorithms.geometry.coverage import Coverage
from flawscout.algorithms.sampling.flying.sites import Site, Tour
from flawscout.algorithms.sampling.flying.strokes import PathBuilder, Stroke
from flawscout.algorithms.sampling.flying.sweeps import runs

# The choice is made for squares that take as long to cross as this many stops and starts.
_SQUARE_STOPS = 4
# Tracing without fresh readings costs a stop more for each node in doubt, up to so many per site.
_SITE_STOPS = 25
# The way to a site costs this many.
_WAY_STOPS = 2
# Lines over a square leave nothing to come back for, so their time counts as this share.
_SURER = 0.7
# A line counts as flown when it has this share of its shots.
_FLOWN = 0.9


class Filler:
    """Lays lines along an axis that leave no node farther than `gap_mm` from one. Their shots are
    about `step_mm` apart."""

    def __init__(
        self, builder: PathBuilder, claimed: Coverage, axis: int, gap_mm: float, step_mm: float
    ) -> None:
        self._builder = builder
        self._claimed = claimed
        nodes = np.arange(builder.grid.inside.size).reshape(builder.grid.shape)
        # All maps here have a row for each line.
        self._nodes = nodes.T if axis else nodes
        self._squared_mm2 = claimed.squared_mm2.T if axis else claimed.squared_mm2
        self._axis = axis
        self._along_mm, self._across_mm = (builder.grid.pitch_mm[a] for a in (axis, 1 - axis))
        self._stride = max(round(step_mm / self._along_mm), 1)
        self._index = max(int(2 * gap_mm / self._across_mm), 1)
        self._speed = builder.speed_mm_s(self._stride * self._along_mm)
        self._turn_s = self._speed / builder.travel.acceleration_mm_s2
        self._turn_s += 0 if builder.flight.cornering else builder.flight.arm_s
        self._index_s = builder.travel.move_seconds((0, 0), (0, self._index * self._across_mm))

    def instead_of(self, tour: Tour, most_s: float) -> tuple[list[Stroke], float]:
        """Claim the lines that are quicker than tracing, and tell about how long they take. There
        are none if that is more than `most_s`."""
        wanted = np.zeros(self._nodes.shape, dtype=bool)
        cost_s = np.zeros(wanted.shape, dtype=np.float32)
        for site in tour.sites:
            self._choose_for_site(site, wanted, cost_s)
        square_mm = _SQUARE_STOPS * self._speed * self._turn_s
        strips = list(_slices(len(wanted.T), square_mm / self._along_mm))
        for band in _slices(len(wanted), square_mm / self._across_mm):
            self._choose_for_band(band, strips, wanted, cost_s)
        seconds = float(cost_s[ndimage.maximum_filter(wanted, 2 * self._index + 1)].sum())
        if seconds > most_s:
            return [], 0.0
        wanted &= self._squared_mm2 >= 0
        strokes = [
            stroke
            for line in np.flatnonzero(wanted.any(axis=1))
            for run in runs(wanted[line])
            for stroke in self._builder.strokes_through(self._nodes[line, run[:: self._stride]])
            if self._claimed.distance_mm(stroke.nodes).any()
        ]
        for stroke in strokes:
            self._claimed.add_new(stroke.nodes)
        return strokes, seconds

    def _choose_for_site(self, site: Site, wanted: Bools, cost_s: Floats) -> None:
        """Tracing, or lines over the box round it."""
        place = np.divmod(site.nodes, self._builder.grid.shape[1])
        lines, shots = place[::-1] if self._axis else place
        box = _around(lines, self._index), _around(shots, self._stride)
        is_new, box_s = self._lines_over(box)
        tracing_s = site.tracing_s + min(len(site.nodes), _SITE_STOPS) * self._turn_s
        if 0 < box_s < tracing_s:
            wanted[box] |= is_new
        cost_s[lines, shots] = (
            min(tracing_s, box_s or math.inf) + _WAY_STOPS * self._turn_s
        ) / len(lines)

    def _choose_for_band(
        self, band: slice, strips: list[slice], wanted: Bools, cost_s: Floats
    ) -> None:
        """Lines over each square, and then over all squares with sites, where that saves time."""
        busy = [strip for strip in strips if cost_s[band, strip].any()]
        for strip in [*busy, slice(busy[0].start, busy[-1].stop)] if busy else []:
            is_new, lines_s = self._lines_over((band, strip))
            if 0 < _SURER * lines_s < cost_s[band, strip].sum():
                wanted[band, strip] |= is_new
                cost_s[band, strip] = lines_s / cost_s[band, strip].size

    def _lines_over(self, box: tuple[slice, slice]) -> tuple[Bools, float]:
        """Which lines a box still lacks, as a column, and the seconds that they take."""
        squared_mm2 = self._squared_mm2[box]
        is_new = _lines_to_add(squared_mm2, self._stride, self._index)
        length = squared_mm2.shape[1]
        line_s = length * (
            self._along_mm / self._speed + self._builder.flight.read_s / self._stride
        )
        return is_new[:, None], float(is_new.sum() * (line_s + self._turn_s + self._index_s))


def _around(indices: Ints, margin: int) -> slice:
    return slice(max(indices.min() - margin, 0), indices.max() + margin + 1)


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
