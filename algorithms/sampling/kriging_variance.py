"""Sample where the kriging variance is highest."""

from dataclasses import replace

import numpy as np

from flawscout.algorithms.arrays import Ints
from flawscout.algorithms.geostatistics.variance_field import VarianceField
from flawscout.algorithms.geostatistics.variogram import (
    Variogram,
    empirical_variogram,
    fit_variogram,
)
from flawscout.algorithms.grid import Grid
from flawscout.algorithms.sampling.base import Goal, SamplerOptions
from flawscout.algorithms.sampling.gaps import GapSampler

_INITIAL_POINTS = 24
_BATCH_GROWTH = 0.4
_LARGEST_BATCH = 2000
# The variogram is fitted anew, and the field rebuilt, when the samples have grown by this factor.
_REFIT_GROWTH = 1.9
_CANDIDATES_A_POINT = 60
_REACH_IN_GAPS = 1.6


class KrigingVariance(GapSampler):
    """The variance does not depend on the readings, so a whole batch is chosen and then routed."""

    plans_ahead = True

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
        while len(batch) < count and not self.covered():
            if field is not None and 0 <= field.highest <= (self.goal.relative_variance or -1):
                self.stop_reason = "variance"
                break
            batch.append(self.claim(self._next_node(field)))
            if field is not None:
                self._add(field, batch[-1:])
        return self.routed(batch)

    def _next_node(self, field: VarianceField | None) -> int:
        if field is not None and field.highest >= 0:
            return field.most_uncertain_node
        return self.claimed.farthest_node if self.claimed.count else self.random_node()

    def _current_field(self) -> VarianceField | None:
        if self.measured.count < _INITIAL_POINTS - 1:
            return None
        if self._field is None or len(self.nodes) >= self._refit_at:
            self._refit_at = _REFIT_GROWTH * len(self.nodes)
            self.variogram = self._fit()
            stride = np.sqrt(self.grid.node_count / (_CANDIDATES_A_POINT * len(self.nodes)))
            stride = max(min(int(stride), min(self.grid.shape) // 4), 1)
            reach_mm = _REACH_IN_GAPS * max(self.claimed.radius_mm, *self.grid.pitch_mm)
            self._field = VarianceField(self.grid, self.variogram, stride, reach_mm)
            self._in_field.clear()
        # A failed reading counts as a sample, or the strategy would crowd round it.
        self._add(self._field, self.nodes + self.upcoming(1))
        return self._field

    def _add(self, field: VarianceField, nodes: list[int]) -> None:
        new = [node for node in nodes if node not in self._in_field]
        self._in_field.update(new)
        field.add(np.array(new, dtype=np.int64))

    def _fit(self) -> Variogram:
        nodes, values = self.readings()
        spacing_mm = self.grid.spacing_mm(len(nodes))
        fitted = fit_variogram(
            empirical_variogram(self.grid.positions(nodes), values), ("exponential", "matern")
        )
        # Without resolved structure every node is equally uncertain; filling space finds it.
        if fitted.sill <= 0.1 * fitted.nugget:
            return Variogram("exponential", spacing_mm, 1.0, 0.0)
        return replace(fitted, range_mm=max(fitted.range_mm, spacing_mm))
