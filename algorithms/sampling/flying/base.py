"""What every strategy that chooses paths has in common."""

from abc import abstractmethod
from bisect import bisect_left
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from flawscout.algorithms.arrays import Floats, Ints
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.motion import NO_NODE, Flight, Path
from flawscout.algorithms.sampling.base import Goal, SamplerOptions, Strategy

_MOST_TRACES = 4000


class PathSampler(Strategy):
    """Chooses paths over a grid. A strategy implements `plan`."""

    def __init__(self, grid: Grid, goal: Goal, options: SamplerOptions | None = None) -> None:
        super().__init__(grid, goal, options)
        self.flight = goal.flight or Flight()
        self.unplanned = self.open.copy()
        """Open nodes that are on no path yet."""
        self.planned_s = 0.0
        """The rig seconds of all paths so far, and of the moves between them."""
        self.end_mm = grid.position(0)
        """Where the last path that was planned ends."""
        self.traces: dict[int, Floats] = {}
        """With `keeps_traces`: gated traces by node, thinned evenly to a few thousand."""
        self._trace_stride = 1
        self._is_spent = False
        self._unplanned_count = grid.node_count
        self._queue: deque[Path] = deque()
        self._may_plan = True

    @abstractmethod
    def plan(self) -> Iterable[Path]:
        """The next paths in the order to fly them; none when there is nothing to add.

        It is called as the last path of the plan begins, and so without that path's readings. If
        it then gives none, it is called again with them. `end_mm`, `unplanned` and the budgets
        follow each path as it is yielded. The path that would pass a budget is cut short, and ends
        the scan.
        """

    def ask_path(self) -> Path | None:
        if not self._queue:
            self._extend()
        if not self._queue:
            return None
        path = self._queue[0]
        return replace(path, nodes=np.where(self.open[path.nodes], path.nodes, NO_NODE))

    def think_ahead(self) -> None:
        if not self._queue:
            self._extend()
        if len(self._queue) == 1:
            self._extend()

    def tell_burst(
        self, nodes: Ints, values: Floats, traces: Sequence[Floats | None] | None = None
    ) -> None:
        nodes = np.asarray(nodes, dtype=np.int64)
        first = np.sort(np.unique(nodes, return_index=True)[1])
        new = first[(nodes[first] != NO_NODE) & self.open[nodes[first]]]
        values = np.asarray(values, dtype=float)
        while len(new):
            self.think_ahead()
            now, new = np.split(new, [self._until_path_ends(nodes[new])])
            self._record(nodes[now], values[now])
            if self.keeps_traces and traces is not None:
                self._keep_traces([traces[index] for index in now])

    @property
    def planned_ahead(self) -> int:
        return self.grid.node_count - self.told - self._unplanned_count

    @property
    def planned_paths(self) -> list[Path]:
        """Those of the present plan that are still to be flown."""
        return list(self._queue)

    @property
    def in_flight(self) -> bool:
        """Whether `plan` is being called before the last path's readings have come."""
        return bool(self._queue)

    def upcoming(self, count: int) -> list[int]:
        """The first nodes of the next path."""
        nodes = self._queue[0].measured_nodes if self._queue else self._nodes[:0]
        return [int(node) for node in nodes[self.open[nodes]][:count]]

    def seconds_left(self) -> float:
        """How many more rig seconds may be planned."""
        return (self.goal.rig_seconds or np.inf) - self.planned_s

    def seconds(self, path: Path, from_mm: tuple[float, float]) -> float:
        """The rig seconds to go to a path and measure it."""
        travel = self.goal.travel
        moving_s = travel.move_seconds(from_mm, path.start_mm)
        if path.is_stop:
            return moving_s + travel.dwell_s
        return moving_s + self.flight.seconds(path, travel.acceleration_mm_s2)

    def _extend(self) -> None:
        if not self._may_plan or self._is_spent or not self._unplanned_count:
            return
        self._may_plan = False
        for path in self.plan():
            nodes = np.where(self.unplanned[path.nodes], path.nodes, NO_NODE)
            self._enqueue(replace(path, nodes=nodes))
            if self._is_spent:
                break

    def _enqueue(self, path: Path) -> None:
        """Add as much of a path as the budgets allow."""
        count = self._affordable_shots(path)
        if count == 0 or len(path.first(count).measured_nodes) == 0:
            return
        path = path.first(count)
        self.unplanned[path.measured_nodes] = False
        self._unplanned_count -= len(path.measured_nodes)
        self.planned_s += self.seconds(path, self.end_mm)
        self.end_mm = path.end_mm
        self._queue.append(path)

    def _affordable_shots(self, path: Path) -> int:
        def is_too_long(count: int) -> bool:
            return self.seconds(path.first(count), self.end_mm) > self.seconds_left()

        measured = np.cumsum(path.nodes != NO_NODE)
        count = int(np.searchsorted(measured, self.points_left(), side="right"))
        if count < len(path.nodes):
            self.stop_reason = "points"
        if count and self.goal.rig_seconds and is_too_long(count):
            self.stop_reason = "rig_seconds"
            # However short the time, a scan has one point.
            count = max(bisect_left(range(1, count), True, key=is_too_long), not self.planned_s)
        self._is_spent = count < len(path.nodes)
        return count

    def _until_path_ends(self, nodes: Ints) -> int:
        """How many of these open nodes can be recorded before the plan may change."""
        if not self._queue:
            return 1
        awaited = self._queue[0].measured_nodes
        awaited = awaited[self.open[awaited]]
        if np.array_equal(nodes[: len(awaited)], awaited):
            return len(awaited)
        found = np.flatnonzero(np.isin(nodes, awaited))
        return int(found[-1]) + 1 if len(found) == len(awaited) else len(nodes)

    def _record(self, nodes: Ints, values: Floats) -> None:
        super()._record(nodes, values)
        self._unplanned_count -= int(self.unplanned[nodes].sum())
        self.unplanned[nodes] = False
        self._may_plan |= not self._queue
        while self._queue and not self.open[self._queue[0].measured_nodes].any():
            self._queue.popleft()
            self._may_plan = True

    def _keep_traces(self, traces: list[Floats | None]) -> None:
        """Of the readings that were recorded last."""
        for index, trace in enumerate(traces, self.told - len(traces)):
            is_kept = index % self._trace_stride == 0 and np.isfinite(self._values[index])
            if is_kept and trace is not None:
                self.traces[int(self._nodes[index])] = trace.astype(np.float32)
            if len(self.traces) > _MOST_TRACES:
                self.traces = dict(list(self.traces.items())[::2])
                self._trace_stride *= 2
