"""Where a scan goes next, if nobody forces a point. A stop at a point is the shortest path."""

from collections.abc import Mapping, Sequence

import numpy as np

from flawscout.algorithms.arrays import Floats
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.motion import Path
from flawscout.algorithms.sampling.base import Goal, Strategy, warm_up
from flawscout.algorithms.signals.gates import Gate
from flawscout.instruments.outline import XY
from flawscout.scanning.gating import values_in
from flawscout.settings import plugins
from flawscout.settings.job import StrategySettings
from flawscout.storage.journal import Point

_UPCOMING_SHOWN = 20


class Chooser:
    """A job's strategy, stepping or flying, which is asked for paths and told their points."""

    def __init__(
        self, strategy: StrategySettings, grid: Grid, goal: Goal, gates: Mapping[str, Gate]
    ) -> None:
        """`gates` are those that steer, in the order of the goal's criteria."""
        self._grid = grid
        self._gate_names = list(gates)
        self._gate = next(iter(gates.values()))
        kind = plugins.load("sampler", strategy.name)
        kind = kind.flying if strategy.fly else kind
        warm_up(kind, strategy.options())
        self._sampler: Strategy = kind(grid, goal, strategy.options())

    def ask(self) -> Path | str:
        """The next path, or the reason to stop."""
        return self._sampler.ask_path() or self._sampler.stop_reason

    def think_ahead(self) -> None:
        self._sampler.think_ahead()

    def tell(self, points: Sequence[Point]) -> None:
        sampler = self._sampler
        traces = [self._trace(point) if sampler.keeps_traces else None for point in points]
        nodes = np.array([point.node for point in points])
        values = values_in(self._gate_names, points)
        if len(values) > 1:
            sampler.other_gates.tell(nodes, values[1:])
        sampler.tell_burst(nodes, values[0], traces)

    @property
    def planned_ahead(self) -> int:
        return self._sampler.planned_ahead

    @property
    def upcoming_mm(self) -> list[XY]:
        return [self._grid.position(node) for node in self._sampler.upcoming(_UPCOMING_SHOWN)]

    def _trace(self, point: Point) -> Floats | None:
        if point.problem:
            return None
        if np.iscomplexobj(point.counts):
            return point.signal.view(float)
        if len(point.counts) == 1:
            return None
        return self._gate.excerpt(point.signal, point.t0_s, point.sample_rate_hz)


def stop_at(grid: Grid, node: int) -> Path:
    return Path.stop_at(node, grid.position(node))
