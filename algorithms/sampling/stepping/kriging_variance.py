"""Sample where the kriging variance is highest."""

from collections.abc import Iterator

import numpy as np

from flawscout.algorithms.arrays import Ints
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.geostatistics.variance_field import VarianceField
from flawscout.algorithms.geostatistics.variogram import Variogram
from flawscout.algorithms.sampling.base import Goal, SamplerOptions
from flawscout.algorithms.sampling.flying import FlyingKrigingVariance
from flawscout.algorithms.sampling.gaps import GapSampler
from flawscout.algorithms.sampling.variogram_choice import steering_variogram
from flawscout.algorithms.sampling.waveform import most_informative

# The first batch only fills space, because fewer points give no usable variogram.
_INITIAL_POINTS = 24
# Random nodes that are tried to find a wide gap, while there is no variance yet.
_TRIALS = 64
# A batch is this share of the points so far. Larger ones route better, and adapt later.
_BATCH_GROWTH = 0.4
# In points. It bounds the pause while a batch is planned.
_LARGEST_BATCH = 2000
# The variogram is fitted anew, and the field rebuilt, when the samples have grown by this factor.
_REFIT_GROWTH = 1.9
# Candidate nodes per sample, so that the cost follows the samples and not the grid. Traces get
# fewer, because their variance costs far more.
_CANDIDATES_PER_POINT = 60
_CANDIDATES_PER_TRACE = 12
# A sample lowers the variance within this many radii of the widest gap. Beyond that, other samples
# screen it.
_REACH_IN_GAPS = 1.6


class KrigingVariance(GapSampler):
    """The variance does not depend on the readings, so a whole batch is chosen and then routed.

    Told traces, it follows their local space-frequency variance instead, which is high at flaws.
    """

    plans_ahead = True
    keeps_traces = True
    flying = FlyingKrigingVariance

    def __init__(self, grid: Grid, goal: Goal, options: SamplerOptions | None = None) -> None:
        super().__init__(grid, goal, options)
        self.variogram: Variogram | None = None
        self._field: VarianceField | None = None
        self._in_field: set[int] = set()
        self._refit_at = 0.0

    def plan(self) -> Ints:
        self.catch_up()
        count = max(int(_BATCH_GROWTH * len(self.nodes)), _INITIAL_POINTS)
        count = min(count, _LARGEST_BATCH, self.points_left())
        field = self._current_field()
        batch: list[int] = []
        by_waveform = self._by_waveform()
        while len(batch) < count and not self.covered():
            if field is not None and 0 <= field.highest <= (self.goal.relative_variance or -1):
                self.stop_reason = "variance"
                break
            node = next(by_waveform, None)
            batch.append(self.claim(self._next_node(field) if node is None else node))
            if field is not None:
                self._add(field, batch[-1:])
        return self.routed(batch)

    def _by_waveform(self) -> Iterator[int]:
        nodes = self.readings()[0]
        if len(self.traces) < _INITIAL_POINTS - 1 or len(self.traces) != len(nodes):
            return
        # At random, because samples on a coarse lattice would alias the echoes' flanks.
        size = self.grid.inside.size
        wanted = _CANDIDATES_PER_TRACE * len(nodes)
        count = min(wanted * size // self.grid.node_count, size)
        candidates = self.rng.choice(size, count, replace=False)
        candidates = candidates[self.claimed.squared_mm2.flat[candidates] > 0]
        order = most_informative(
            self.grid.positions(nodes),
            np.array(self.traces),
            self.grid.positions(candidates),
            self.claimed.distance_mm(candidates),
        )
        yield from (int(candidates[index]) for index in order)

    def _stride(self) -> int:
        stride = np.sqrt(self.grid.node_count / (_CANDIDATES_PER_POINT * len(self.nodes)))
        return max(min(int(stride), min(self.grid.shape) // 4), 1)

    def _next_node(self, field: VarianceField | None) -> int:
        if field is not None and field.highest >= 0:
            return field.most_uncertain_node
        # Any wide gap will do. The widest are on the rim, where a sample tells least.
        trials = self.rng.integers(self.grid.inside.size, size=_TRIALS)
        wide = trials[self.claimed.distance_mm(trials) > self.claimed.radius_mm / 2]
        return int(wide[0]) if len(wide) else self.claimed.farthest_node

    def _current_field(self) -> VarianceField | None:
        if self.measured.count < _INITIAL_POINTS - 1:
            return None
        if self._field is None or len(self.nodes) >= self._refit_at:
            self._refit_at = _REFIT_GROWTH * len(self.nodes)
            self.variogram = steering_variogram(self.grid, *self.readings(), self.goal)
            stride = self._stride()
            reach_mm = _REACH_IN_GAPS * max(self.claimed.radius_mm, *self.grid.pitch_mm)
            self._field = VarianceField(self.grid, self.variogram, stride, reach_mm)
            self._in_field.clear()
        # A failed reading counts as a sample, or the strategy would keep sampling beside it.
        self._add(self._field, self.nodes + self.upcoming(1))
        return self._field

    def _add(self, field: VarianceField, nodes: list[int]) -> None:
        new = [node for node in nodes if node not in self._in_field]
        self._in_field.update(new)
        field.add(np.array(new, dtype=np.int64))
