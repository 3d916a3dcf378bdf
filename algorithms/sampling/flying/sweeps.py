"""Even sweeps of a region, and how to choose one for a flaw size or a budget."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from flawscout.algorithms.arrays import Bools, Ints
from flawscout.algorithms.flaws.model import CLOSE_SHOTS
from flawscout.algorithms.geometry.coverage import Coverage
from flawscout.algorithms.sampling.flying.strokes import PathBuilder, Stroke
from flawscout.algorithms.sampling.lattice import spread

# Closer shots are taken as long as they cost no more than this share of the time.
_WORTH_CLOSER_SHOTS = 0.03
# More shots than this per distance between lines tell nothing new.
_MOST_SHOTS_PER_INDEX = 16
# With a budget of points, lines are at least this many times as far apart as their shots.
_SHOTS_PER_INDEX = 2
# A turn within a path takes this share of the time of one with two stops.
_ROUNDED_TURN = 0.8
# A line through a gap goes on while it is this share of the gap's radius from other shots.
_GAP_RUN = 0.7


@dataclass(frozen=True)
class Sweep:
    axis: int
    """0 for lines along x, 1 for lines along y."""
    lines: int
    stride: int
    """Nodes from shot to shot."""


class Sweeper:
    """Plans sweeps of a builder's grid."""

    def __init__(self, builder: PathBuilder) -> None:
        self._builder = builder
        self._grid = builder.grid
        flight = builder.flight
        self.axes = [
            a for a, name in enumerate("xy") if flight.cornering or name in flight.line_axes
        ]
        """Those along which the bridge can fly."""

    def every_node(self) -> Sweep:
        sweeps = (Sweep(axis, self._grid.shape[axis], 1) for axis in self.axes)
        return min(sweeps, key=self.seconds)

    def finding(self, flaw_mm: float, most_points: float = math.inf) -> Sweep:
        """The quickest sweep that no disc of this diameter slips through.

        It has no more than `most_points`, if any such sweep has.
        """
        sweeps = [sweep for axis in self.axes for sweep in self._all_finding(axis, flaw_mm)]
        if not sweeps:
            return self.every_node()
        points = [self.points(sweep) for sweep in sweeps]
        most_points = max(most_points, min(points))
        sweeps = [each for each, count in zip(sweeps, points, strict=True) if count <= most_points]
        seconds = np.array([self.seconds(sweep) for sweep in sweeps])
        quick = np.flatnonzero(seconds <= (1 + _WORTH_CLOSER_SHOTS) * seconds.min())
        return min((sweeps[i] for i in quick), key=lambda s: (self.step_mm(s), self.seconds(s)))

    def within(self, seconds: float, points: float) -> Sweep:
        """The sweep with the smallest gaps that fits both budgets, or else the least of all."""

        def fits(sweep: Sweep) -> bool:
            return self.points(sweep) <= points and self.seconds(sweep) <= seconds

        if fits(self.every_node()):
            return self.every_node()
        sweeps = []
        for axis in self.axes:
            counts = range(2, self._grid.shape[axis] + 1)
            fitting = bisect_left(counts, True, key=lambda n: not fits(self._of(axis, n, points)))
            sweeps.append(self._of(axis, fitting + 1, points))
        return min(sweeps, key=lambda s: (not fits(s), self.gap_mm(s), self.seconds(s)))

    def index_mm(self, sweep: Sweep) -> float:
        """The mean distance between its lines."""
        return self._grid.shape[sweep.axis] * self._grid.pitch_mm[1 - sweep.axis] / sweep.lines

    def step_mm(self, sweep: Sweep) -> float:
        return sweep.stride * self._grid.pitch_mm[sweep.axis]

    def gap_mm(self, sweep: Sweep) -> float:
        return math.hypot(self.index_mm(sweep), self.step_mm(sweep))

    def points(self, sweep: Sweep) -> int:
        return int(self._shots(sweep).sum())

    def seconds(self, sweep: Sweep) -> float:
        """An estimate that needs no paths, and is within a few per cent of their time."""
        travel = self._builder.travel
        flight = self._builder.flight
        shots = self._shots(sweep)
        strokes = int((np.diff(shots.astype(int), axis=1, prepend=0) > 0).sum())
        count = int(shots.sum())
        step_mm = self.step_mm(sweep)
        speed = self._builder.speed_mm_s(step_mm)
        flying_s = count * step_mm / speed
        turn_s = travel.move_seconds((0, 0), (0, self.index_mm(sweep)))
        turn_s += speed / travel.acceleration_mm_s2
        paths = self._builder.path_count(strokes, count, flying_s)
        turns = paths + _ROUNDED_TURN * max(strokes - paths, 0)
        return flying_s + turns * turn_s + paths * flight.arm_s + count * flight.read_s

    def strokes(self, sweep: Sweep, wanted: Bools) -> list[Stroke]:
        """The sweep's lines, where they cross the `wanted` nodes."""
        return [
            stroke
            for line in spread(self._grid.shape[sweep.axis], sweep.lines)
            for stroke in self.line(sweep, int(line), wanted)
        ]

    def line(self, sweep: Sweep, number: int, wanted: Bools) -> Iterator[Stroke]:
        """One row or column, with the sweep's shots."""
        nodes = self.nodes_of(sweep.axis, number)
        is_shot = np.zeros(len(nodes), dtype=bool)
        is_shot[self._columns(sweep)] = True
        travel = self._builder.travel
        run_out_mm = min(self.index_mm(sweep), travel.speed_mm_s**2 / travel.acceleration_mm_s2) / 2
        for run in runs(self._grid.inside.flat[nodes] & (wanted[nodes] | ~is_shot)):
            yield from self._builder.strokes_through(nodes[run][is_shot[run]], run_out_mm)

    def spanning(self, nodes: Ints, axis: int, step_mm: float) -> Iterator[Stroke]:
        """Strokes along the row or column of most of these nodes, from the first to the last."""
        places = np.divmod(nodes, self._grid.shape[1])
        line = self.nodes_of(axis, int(np.bincount(places[axis]).argmax()))
        stride = max(int(step_mm / self._grid.pitch_mm[axis]), 1)
        line = line[places[1 - axis].min() : places[1 - axis].max() + stride]
        for run in runs(self._grid.inside.flat[line]):
            yield from self._builder.strokes_through(line[run[::stride]])

    def nodes_of(self, axis: int, number: int) -> Ints:
        """A whole row, for axis 0, or column."""
        rows, columns = self._grid.shape
        if axis == 0:
            return number * columns + np.arange(columns)
        return number + columns * np.arange(rows)

    def close_gaps(self, claimed: Coverage, radius_mm: float, step_mm: float) -> list[Stroke]:
        """Claim strokes until no node is as far as `radius_mm` from a claimed one.

        A sweep leaves such gaps along an outline that is no rectangle, and at the travel limits.
        """
        strokes = []
        while claimed.radius_mm >= radius_mm:
            node = claimed.farthest_node
            options = [self._through(node, a, claimed, radius_mm, step_mm) for a in self.axes]
            strokes.append(max(options, key=lambda stroke: len(stroke.nodes)))
            claimed.add(strokes[-1].nodes)
        return strokes

    def _through(
        self, node: int, axis: int, claimed: Coverage, radius_mm: float, step_mm: float
    ) -> Stroke:
        """The stroke along an axis that crosses the gap in which a node lies."""
        place = divmod(node, self._grid.shape[1])
        nodes = self.nodes_of(axis, place[axis])
        stride = max(int(step_mm / self._grid.pitch_mm[axis]), 1)
        own = place[1 - axis]
        far = runs(claimed.distance_mm(nodes) >= _GAP_RUN * radius_mm)
        run = next(each for each in far if each[0] <= own <= each[-1])
        strokes = self._builder.strokes_through(nodes[run[(run - own) % stride == 0]])
        return next((each for each in strokes if node in each.nodes), self._builder.stop(node))

    def _all_finding(self, axis: int, flaw_mm: float) -> Iterator[Sweep]:
        along_mm = self._grid.pitch_mm[axis]
        across_mm = self._grid.pitch_mm[1 - axis]
        for stride in self._strides(axis, flaw_mm):
            step_mm = stride * along_mm
            # A lone reading among close sound ones passes for a dropout, so a flaw must get two.
            chord_mm = 2 * step_mm if step_mm < CLOSE_SHOTS * flaw_mm else step_mm
            index = int(0.999 * math.sqrt(max(flaw_mm**2 - chord_mm**2, 0)) / across_mm)
            if index:
                yield Sweep(axis, math.ceil(self._grid.shape[axis] / index), stride)

    def _strides(self, axis: int, gap_mm: float) -> list[int]:
        """Those worth trying, from the least, for gaps of about this size."""
        nodes = gap_mm / self._grid.pitch_mm[axis]
        least = max(nodes / _MOST_SHOTS_PER_INDEX, 1)
        return sorted({int(each) for each in np.geomspace(least, max(nodes, least), 24)})

    def _of(self, axis: int, lines: int, points: float) -> Sweep:
        """A sweep of so many lines, with the shots that close gaps most quickly."""
        sweep = Sweep(axis, lines, 1)
        index_mm = self.index_mm(sweep)
        sweeps = [replace(sweep, stride=stride) for stride in self._strides(axis, index_mm)]
        costs = np.array([self.seconds(each) * self.gap_mm(each) for each in sweeps])
        sweeps = sweeps[int(np.argmax(costs <= (1 + _WORTH_CLOSER_SHOTS) * costs.min())) :]
        close = [s for s in sweeps if _SHOTS_PER_INDEX * self.step_mm(s) <= index_mm] or sweeps[:1]
        return next((each for each in close if self.points(each) <= points), close[-1])

    def _columns(self, sweep: Sweep) -> slice:
        count = self._grid.shape[1 - sweep.axis]
        return slice((count - 1) % sweep.stride // 2, None, sweep.stride)

    def _shots(self, sweep: Sweep) -> Bools:
        """For each line, which of its shots are in the region."""
        inside = self._grid.inside.T if sweep.axis else self._grid.inside
        return np.asarray(inside[spread(len(inside), sweep.lines), self._columns(sweep)])


def runs(flags: Bools) -> list[Ints]:
    """The indices of each unbroken run of true flags."""
    indices = np.flatnonzero(flags)
    return np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1) if len(indices) else []
