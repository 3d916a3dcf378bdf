"""kriging-variance in flight: a coarse sweep, then the lines that lower the variance most."""

import heapq
import math
from collections.abc import Iterable, Iterator

import numpy as np
from scipy.spatial import cKDTree

from flawscout.algorithms.arrays import Floats, Ints
from flawscout.algorithms.flaws.model import spread_evenly
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.geostatistics.variance_field import VarianceField
from flawscout.algorithms.motion import Path
from flawscout.algorithms.sampling.base import Goal, SamplerOptions
from flawscout.algorithms.sampling.flying.strokes import Stroke
from flawscout.algorithms.sampling.flying.sweeping import SweepingSampler
from flawscout.algorithms.sampling.flying.sweeps import Sweep
from flawscout.algorithms.sampling.lattice import spread
from flawscout.algorithms.sampling.variogram_choice import steering_variogram
from flawscout.algorithms.sampling.waveform import variance_rates

# The sweep takes this share of a budget, so that the rest can halve every gap.
_SWEEP_SHARE = 0.5
# With a target for the variance, the sweep leaves the gaps of this many points.
_FIRST_POINTS = 40
# A batch adds this share of the rig time so far.
_BATCH_GROWTH = 0.5
# Kriging is given this many samples per gap along a line. More would crowd out the next line's.
_SAMPLES_PER_GAP = 3
_LEAST_SAMPLES = 24
# Lines are compared at this many places along them, and traces kriged at this many in all.
_PLACES_PER_LINE = 64
_KRIGED_PLACES = 1500
# A sample lowers the variance within this many of the widest gaps.
_REACH_IN_GAPS = 0.8
# The variance is worked out at about this many nodes across the widest gap.
_NODES_PER_GAP = 8


class FlyingKrigingVariance(SweepingSampler):
    """Told traces, it lays its lines closer together where they differ, which is at flaws."""

    keeps_traces = True

    def __init__(self, grid: Grid, goal: Goal, options: SamplerOptions | None = None) -> None:
        super().__init__(grid, goal, options)
        self._sweep: Sweep | None = None
        self._is_done = False

    def plan(self) -> Iterable[Path]:
        self.catch_up()
        if self._sweep is None:
            return self.claiming(self._first_sweep())
        if self._is_done or self.awaits_readings:
            return []
        strokes = self._batch(self._sweep) or self.between_lines(self._sweep)
        return self.builder.paths(self.builder.routed(strokes, self.end_mm))

    def _first_sweep(self) -> list[Path]:
        goal = self.goal
        flaw_mm = self.flaw_to_find_mm
        if goal.relative_variance and not goal.min_flaw_mm:
            found = self.finding(self.grid.spacing_mm(_FIRST_POINTS), _SWEEP_SHARE)
        elif found := (self.finding(flaw_mm, 1.0) if flaw_mm else None):
            self._is_done = True
            self.stop_reason = "covered"
        self._sweep, paths = found or self.affordable(_SWEEP_SHARE)
        return paths

    def _batch(self, sweep: Sweep) -> list[Stroke]:
        field = self._variance_field()
        lines = self._best_lines(sweep)
        strokes: list[Stroke] = []
        line_s = self.sweeper.seconds(sweep) / sweep.lines
        seconds = min(_BATCH_GROWTH * self.planned_s, self.seconds_left())
        for _ in range(max(int(seconds / line_s), 1)):
            if field and field.highest <= (self.goal.relative_variance or 0):
                self._is_done = True
                self.stop_reason = "variance"
                break
            number = self._line_of(field.most_uncertain_node, sweep) if field else next(lines, None)
            if number is None:
                break
            for stroke in self.sweeper.line(sweep, number, self.claimed.squared_mm2.ravel() > 0):
                strokes.append(stroke)
                self.claimed.add_new(stroke.nodes)
                if field:
                    field.add(stroke.nodes[self._thinned(stroke.nodes)])
        return strokes

    def between_lines(self, sweep: Sweep) -> list[Stroke]:
        return [] if self._is_done else super().between_lines(sweep)

    def _line_of(self, node: int, sweep: Sweep) -> int:
        return divmod(node, self.grid.shape[1])[sweep.axis]

    def _thinned(self, nodes: Ints) -> Ints:
        """The indices of the nodes that kriging is given."""
        spacing_mm = max(2 * self.claimed.radius_mm / _SAMPLES_PER_GAP, min(self.grid.pitch_mm))
        return spread_evenly(self.grid.positions(nodes), spacing_mm, np.zeros_like(nodes))

    def _variance_field(self) -> VarianceField | None:
        """Only a target needs it. Leaving samples out makes it an upper bound."""
        nodes, values = self.readings()
        if not self.goal.relative_variance or len(nodes) < _LEAST_SAMPLES:
            return None
        kept = self._thinned(nodes)
        kept = kept if len(kept) >= _LEAST_SAMPLES else np.arange(len(nodes))
        variogram = steering_variogram(self.grid, nodes[kept], values[kept], self.goal)
        gap_mm = 2 * max(self.claimed.radius_mm, *self.grid.pitch_mm)
        stride = max(int(gap_mm / max(self.grid.pitch_mm) / _NODES_PER_GAP), 1)
        field = VarianceField(self.grid, variogram, stride, _REACH_IN_GAPS * gap_mm)
        claimed = np.flatnonzero(self.claimed.squared_mm2 == 0)
        field.add(claimed[self._thinned(claimed)])
        return field

    def _best_lines(self, sweep: Sweep) -> Iterator[int]:
        """The numbers of rows or columns, best first."""
        nodes = np.arange(self.open.size).reshape(self.grid.shape)
        nodes = nodes.T if sweep.axis else nodes
        nodes = nodes[:, spread(nodes.shape[1], _PLACES_PER_LINE)]
        squared_mm2 = self.claimed.distance_mm(nodes) ** 2
        rates = np.ones(nodes.shape)
        rates[squared_mm2 > 0] = self._rates(nodes[squared_mm2 > 0])
        yield from _greatest_reductions(squared_mm2, rates, self.grid.pitch_mm[1 - sweep.axis])

    def _rates(self, nodes: Ints) -> Floats:
        """How fast the variance grows with the squared gap at these nodes."""
        if len(self.traces) < _LEAST_SAMPLES or len(nodes) == 0:
            return np.ones(len(nodes))
        sampled = np.array(list(self.traces))
        sampled = sampled[self._thinned(sampled)]
        points_mm = self.grid.positions(sampled)
        rng = np.random.default_rng([self.goal.seed, self.told])
        places_mm = self.grid.positions(rng.permutation(nodes)[:_KRIGED_PLACES])
        traces = np.array([self.traces[node] for node in sampled])
        gaps_mm = cKDTree(points_mm).query(places_mm)[0]
        rates = variance_rates(points_mm, traces, places_mm, gaps_mm)
        return np.asarray(rates[cKDTree(places_mm).query(self.grid.positions(nodes))[1]])


def _greatest_reductions(squared_mm2: Floats, rates: Floats, pitch_mm: float) -> Iterator[int]:
    """Yield rows, each the one that most lowers Σ rate × squared gap."""
    reach = math.ceil(math.sqrt(squared_mm2.max()) / pitch_mm)

    def lowered(row: int) -> tuple[slice, Floats]:
        near = slice(max(row - reach, 0), min(row + reach + 1, len(rates)))
        apart_mm = (np.arange(near.start, near.stop) - row) * pitch_mm
        return near, np.minimum(squared_mm2[near], apart_mm[:, None] ** 2)

    def entry(row: int) -> tuple[float, int]:
        near, after = lowered(row)
        return float((rates[near] * (after - squared_mm2[near])).sum()), row

    heap = sorted(entry(row) for row in range(len(rates)) if squared_mm2[row].any())
    while heap:
        best = entry(heapq.heappop(heap)[1])
        # Reductions only shrink, so one that still leads when brought up to date is the greatest.
        if heap and best > heap[0]:
            heapq.heappush(heap, best)
            continue
        yield best[1]
        near, after = lowered(best[1])
        squared_mm2[near] = after
