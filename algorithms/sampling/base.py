"""What every sampling strategy has in common."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from pydantic import BaseModel, ConfigDict

from flawscout.algorithms.acceptance.rules import Rules
from flawscout.algorithms.arrays import Floats, Ints
from flawscout.algorithms.flaws.knowledge import Knowledge, is_among
from flawscout.algorithms.flaws.sizing import Sizing
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.geometry.travel import TravelModel
from flawscout.algorithms.motion import Flight
from flawscout.algorithms.sampling.steering import Criteria, OtherGates

if TYPE_CHECKING:
    from flawscout.algorithms.sampling.flying import PathSampler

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


class Sampler(ABC):
    """Chooses nodes of a grid. A strategy implements `plan`.

    The choices depend only on the grid, the goal and the sequence of `tell` calls: not on whether
    or how often `ask` and `think_ahead` were called. Telling a new sampler the points of a journal
    therefore resumes a scan exactly.
    """

    Options: ClassVar[type[SamplerOptions]] = SamplerOptions
    plans_ahead: ClassVar[bool] = False
    """Whether to plan the next batch without waiting for the last reading of this one."""
    keeps_traces: ClassVar[bool] = False
    flying: ClassVar["type[PathSampler] | None"] = None
    """The same strategy for a scan that measures while it moves, if there is one. It is built
    from the same grid, goal and options."""

    def __init__(self, grid: Grid, goal: Goal, options: SamplerOptions | None = None) -> None:
        self.grid = grid
        self.goal = goal
        self.options = options or self.Options()
        self.rng = np.random.default_rng(goal.seed)
        self.stop_reason = _EXHAUSTED
        """Why `ask` returns None; `plan` may set it."""
        self.nodes: list[int] = []
        self.values: list[float] = []
        self.other_gates = OtherGates(grid, goal.other_gates)
        self.traces: list[Floats] = []
        """With `keeps_traces`: the gated trace of each finite reading, where there is one."""
        self.open = grid.inside.ravel().copy()
        """Nodes of the region that have not been told."""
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

    def think_ahead(self) -> None:
        """Do now, while the bridge moves, the planning that `tell` would otherwise do."""
        self.ask()
        if self.plans_ahead and len(self._queue) == 1:
            self._extend()

    def tell(self, node: int, value: float, trace: Floats | None = None) -> None:
        """Record a reading, asked for or not. NaN means none was had. Repeats are ignored."""
        if not self.open[node]:
            return
        self.think_ahead()
        if (codes := self.goal.knowledge.no_data) and is_among(np.array(value), codes):
            value = np.nan
        self.open[node] = False
        self.nodes.append(node)
        self.values.append(value)
        if self.keeps_traces and trace is not None and np.isfinite(value):
            self.traces.append(trace.astype(np.float32))
        while self._queue and not self.open[self._queue[0]]:
            self._queue.popleft()

    @property
    def planned_ahead(self) -> int:
        """The length of the present plan."""
        return len(self._queue)

    def upcoming(self, count: int) -> list[int]:
        """The first nodes of the present plan."""
        return list(islice(self._queue, count))

    def readings(self) -> tuple[Ints, Floats]:
        """The nodes told so far that have a finite reading, and those readings."""
        values = np.array(self.values)
        finite = np.isfinite(values)
        return np.array(self.nodes, dtype=np.int64)[finite], values[finite]

    def routed(self, nodes: Iterable[int]) -> Ints:
        """`nodes` in an order that is quick to visit from where the present plan ends."""
        batch = np.fromiter(nodes, dtype=np.int64)
        last = self._queue[-1] if self._queue else self.nodes[-1] if self.nodes else 0
        return batch[self.goal.travel.route(self.grid.position(last), self.grid.positions(batch))]

    def points_left(self) -> int:
        """How many more nodes may be planned."""
        budget = min(self.goal.points or self.grid.node_count, self.grid.node_count)
        return budget - len(self.nodes) - len(self._queue)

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


def warm_up(strategy: type[Sampler], options: SamplerOptions | None = None) -> None:
    """Run a toy scan, so that compiled code is loaded before a rig waits for it."""
    axis = np.arange(24.0)
    grid = Grid.from_axes(axis, axis)
    # The options may not suit the toy. An error that matters comes again in the real scan.
    with suppress(Exception):
        sampler = strategy(grid, Goal(points=64), options)
        while len(sampler.nodes) < 64 and (node := sampler.ask()) is not None:
            x, y = grid.position(node)
            sampler.tell(node, float(np.hypot(x - 12, y - 12) < 6) + 0.01 * np.sin(node))
