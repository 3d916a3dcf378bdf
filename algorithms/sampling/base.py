"""What every sampling strategy has in common."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import ClassVar

import numpy as np
from pydantic import BaseModel, ConfigDict

from flawscout.algorithms.acceptance.rules import Rules
from flawscout.algorithms.arrays import Floats, Ints
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.geometry.travel import TravelModel
from flawscout.algorithms.motion import NO_NODE, Cornering, Flight, Path
from flawscout.algorithms.readings import Knowledge, Sizing, is_among
from flawscout.algorithms.sampling.steering import Criteria, OtherGates

_EXHAUSTED = "exhausted"
_NO_PLAN = "strategy"
_STALLED = "stalled"
# A strategy that draws at random may offer a measured node by chance, so it is asked again.
_MOST_USELESS_PLANS = 100


@dataclass(frozen=True)
class Goal:
    """What a scan is to achieve and may spend. The caller enforces the budgets; samplers plan by
    them."""

    points: int | None = None
    rig_seconds: float | None = None
    min_flaw_mm: float | None = None
    relative_variance: float | None = None
    seed: int = 0
    sizing: Sizing = field(default_factory=Sizing)
    travel: TravelModel = field(default_factory=TravelModel)
    knowledge: Knowledge = field(default_factory=Knowledge)
    flight: Flight | None = None
    """What the rig can do while it moves; None in a scan that stops at every point."""
    other_gates: tuple[Criteria, ...] = ()
    """For each further gate that steers. `sizing` and `knowledge` are those of the first."""
    rules: Rules | None = None
    """By which the part will be accepted or rejected."""

    @property
    def criteria(self) -> tuple[Criteria, ...]:
        """For every gate that steers."""
        return Criteria(self.sizing, self.knowledge), *self.other_gates

    def spent(self, points: int, rig_seconds: float) -> str | None:
        """The name of the budget that this much has used up, if any."""
        if self.points and points >= self.points:
            return "points"
        return "rig_seconds" if self.rig_seconds and rig_seconds >= self.rig_seconds else None

    def affordable_points(self, grid: Grid) -> int | None:
        """How many evenly spread points fit both budgets; None without a budget."""
        if self.rig_seconds is None:
            return self.points
        count = float(grid.node_count)
        for _ in range(12):
            step = self.travel.step_seconds(grid.spacing_mm(count))
            count = min(max(self.rig_seconds / step, 1), grid.node_count)
        return min(int(count), self.points or grid.node_count)


class SamplerOptions(BaseModel):
    """A strategy's own keys in the job's ``[strategy]`` table."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Strategy(ABC):
    """Chooses where to measure: a `Sampler` by nodes, and a `PathSampler` by paths.

    The choices depend only on the grid, the goal and the sequence of readings: not on how they
    were grouped, nor on whether or how often it was asked. Telling a new strategy the points of a
    journal therefore resumes a scan exactly.
    """

    Options: ClassVar[type[SamplerOptions]] = SamplerOptions
    keeps_traces: ClassVar[bool] = False

    def __init__(self, grid: Grid, goal: Goal, options: SamplerOptions | None = None) -> None:
        self.grid = grid
        self.goal = goal
        self.options = options or self.Options()
        self.rng = np.random.default_rng(goal.seed)
        self.stop_reason = _EXHAUSTED
        """Why it offers nothing more; `plan` may set it."""
        self.other_gates = OtherGates(grid, goal.other_gates)
        self.open = grid.inside.ravel().copy()
        """Nodes of the region that have not been told."""
        self.told = 0
        self._nodes = np.empty(grid.node_count, dtype=np.int64)
        self._values = np.empty(grid.node_count)

    @abstractmethod
    def ask_path(self) -> Path | None:
        """The path to measure next, the same until it is told; None when the scan is done."""

    @abstractmethod
    def think_ahead(self) -> None:
        """Do now, while the bridge moves, the planning that telling would otherwise do."""

    @abstractmethod
    def tell_burst(
        self, nodes: Ints, values: Floats, traces: Sequence[Floats | None] | None = None
    ) -> None:
        """Record readings, asked for or not. NaN means none was had. Repeats are ignored."""

    @property
    @abstractmethod
    def planned_ahead(self) -> int:
        """How many nodes are planned and not yet told."""

    @abstractmethod
    def upcoming(self, count: int) -> list[int]:
        """The first nodes of the present plan."""

    def told_so_far(self) -> tuple[Ints, Floats]:
        """All nodes told so far, and their readings."""
        return self._nodes[: self.told], self._values[: self.told]

    def readings(self) -> tuple[Ints, Floats]:
        """The nodes told so far that have a finite reading, and those readings."""
        nodes, values = self.told_so_far()
        return nodes[np.isfinite(values)], values[np.isfinite(values)]

    def told_by_gate(self) -> tuple[Ints, list[Floats]]:
        """All nodes told so far, and their readings in each gate that steers."""
        nodes, values = self.told_so_far()
        return nodes, [values, *self.other_gates.at(nodes)]

    def points_left(self) -> int:
        """How many more nodes may be planned."""
        budget = min(self.goal.points or self.grid.node_count, self.grid.node_count)
        return budget - self.told - self.planned_ahead

    def _record(self, nodes: Ints, values: Floats) -> None:
        """Of open nodes. A code for no reading becomes NaN."""
        if codes := self.goal.knowledge.no_data:
            values = np.where(is_among(values, codes), np.nan, values)
        self._nodes[self.told : self.told + len(nodes)] = nodes
        self._values[self.told : self.told + len(nodes)] = values
        self.told += len(nodes)
        self.open[nodes] = False


class Sampler(Strategy):
    """Chooses nodes of a grid. A strategy implements `plan`."""

    plans_ahead: ClassVar[bool] = False
    """Whether to plan the next batch without waiting for the last reading of this one."""
    flying: ClassVar[type[Strategy] | None] = None
    """The same strategy as a `PathSampler`, if there is one. It is built from the same grid, goal
    and options."""

    def __init__(self, grid: Grid, goal: Goal, options: SamplerOptions | None = None) -> None:
        super().__init__(grid, goal, options)
        self.nodes: list[int] = []
        self.values: list[float] = []
        self.traces: list[Floats] = []
        """With `keeps_traces`: the gated trace of each finite reading, where there is one."""
        self._queue: deque[int] = deque()
        self._planned_at = -1
        self._offered = False

    @abstractmethod
    def plan(self) -> Iterable[int]:
        """The next nodes in the order to visit them; none when the goal is met.

        Nodes that are not `open` are skipped. If that leaves none, it is called again.
        """

    def ask(self) -> int | None:
        """The node to measure next, the same until it is told; None when the scan is done."""
        if not self._queue:
            self._extend()
        return self._queue[0] if self._queue else None

    def ask_path(self) -> Path | None:
        node = self.ask()
        return None if node is None else Path.stop_at(node, self.grid.position(node))

    def think_ahead(self) -> None:
        self.ask()
        if self.plans_ahead and len(self._queue) == 1:
            self._extend()

    def tell(self, node: int, value: float, trace: Floats | None = None) -> None:
        """Record a reading, asked for or not. NaN means none was had. Repeats are ignored."""
        if not self.open[node]:
            return
        self.think_ahead()
        self._record(np.array([node]), np.array([value], dtype=float))
        value = float(self._values[self.told - 1])
        self.nodes.append(node)
        self.values.append(value)
        if self.keeps_traces and trace is not None and np.isfinite(value):
            self.traces.append(trace.astype(np.float32))
        while self._queue and not self.open[self._queue[0]]:
            self._queue.popleft()

    def tell_burst(
        self, nodes: Ints, values: Floats, traces: Sequence[Floats | None] | None = None
    ) -> None:
        for index in np.flatnonzero(nodes != NO_NODE).tolist():
            self.tell(int(nodes[index]), float(values[index]), traces[index] if traces else None)

    @property
    def planned_ahead(self) -> int:
        return len(self._queue)

    def upcoming(self, count: int) -> list[int]:
        return list(islice(self._queue, count))

    def routed(self, nodes: Iterable[int]) -> Ints:
        """`nodes` in an order that is quick to visit from where the present plan ends."""
        batch = np.fromiter(nodes, dtype=np.int64)
        last = self._queue[-1] if self._queue else self.nodes[-1] if self.nodes else 0
        return batch[self.goal.travel.route(self.grid.position(last), self.grid.positions(batch))]

    def _extend(self) -> None:
        if self.stop_reason in (_STALLED, _NO_PLAN):
            self.stop_reason = _EXHAUSTED
        if len(self.nodes) == self.grid.node_count:
            return
        if self._planned_at != len(self.nodes):
            self._planned_at = len(self.nodes)
            self._offered = self._plan_open_nodes()
        if not self._queue and self.stop_reason == _EXHAUSTED:
            self.stop_reason = _STALLED if self._offered else _NO_PLAN

    def _plan_open_nodes(self) -> bool:
        """Add a plan to the queue. Returns whether it had any node, open or not."""
        for _ in range(_MOST_USELESS_PLANS):
            planned = [int(node) for node in self.plan()]
            self._queue.extend([node for node in planned if self.open[node]])
            if self._queue or not planned:
                break
        return bool(planned)


def warm_up(strategy: type[Strategy], options: SamplerOptions | None = None) -> None:
    """Run a toy scan, so that compiled code is loaded before a rig waits for it."""
    axis = np.arange(24.0)
    grid = Grid.from_axes(axis, axis)
    steps = issubclass(strategy, Sampler)
    goal = Goal(points=64) if steps else Goal(rig_seconds=6, flight=Flight(Cornering()))
    # The options may not suit the toy. An error that matters comes again in the real scan.
    with suppress(Exception):
        sampler = strategy(grid, goal, options)
        while not goal.spent(sampler.told, 0) and (path := sampler.ask_path()):
            nodes = path.measured_nodes
            is_flawed = np.hypot(*(grid.positions(nodes) - 12).T) < 6
            sampler.tell_burst(nodes, is_flawed + 0.01 * np.sin(nodes))
