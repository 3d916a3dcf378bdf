"""akm2d-edge: sweep the part once, check what stands out, then trace the outlines."""

import heapq

import numpy as np

from flawscout.algorithms.arrays import Ints
from flawscout.algorithms.flaws.model import PartModel
from flawscout.algorithms.geometry.coverage import Coverage
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.sampling import checks
from flawscout.algorithms.sampling.base import Goal, SamplerOptions
from flawscout.algorithms.sampling.flying import FlyingEdge
from flawscout.algorithms.sampling.gaps import GapSampler
from flawscout.algorithms.sampling.lattice import hexagonal_lattice, hexagonal_radius
from flawscout.algorithms.sampling.questions import (
    GUARANTEE_SHARE,
    SWEEP_SHARE,
    Questioner,
    Questions,
)

# A gap in sound material counts this much against a gap of the same width on an outline.
_EXPLORATION = 0.15
# An outline has settled when no node on it is farther from a sample than this × the smallest flaw.
_SETTLED = 0.04
# Stop filling a batch when a gap is below this share of the widest one. Narrower gaps will shift
# once the batch is measured.
_BATCH_DEPTH = 0.6
_LARGEST_BATCH = 2000
_SEARCHED_NODES_PER_POINT = 30
# More points for the zones are taken if the budget has this many times as many left.
_SPARE_BUDGET = 4


class Akm2dEdge(GapSampler):
    """The default strategy; docs/explanation/methods.md gives its reasons."""

    plans_ahead = True
    flying = FlyingEdge

    def __init__(self, grid: Grid, goal: Goal, options: SamplerOptions | None = None) -> None:
        super().__init__(grid, goal, options)
        self._questioner = Questioner(grid, goal)
        self._has_resolved_zones = False
        # Finite when the budget allows the smallest flaw to be found.
        self._sweep_radius_mm = np.inf

    def plan(self) -> Ints:
        self.catch_up()
        if self.claimed.count == 0:
            return self._sweep()
        left = min(self.points_left(), _LARGEST_BATCH)
        questions = self._questioner.ask(*self.told_by_gate())
        batch = self._close_gaps(questions.model, left)
        batch += self._resolve_zones(questions.model, left - len(batch))
        for nodes, clearance_mm in questions.checks(self.rng):
            batch += self._claim_clear(nodes, clearance_mm, left - len(batch))
        # Half of what is left waits for these readings.
        batch += self._refine(questions, min(left, max(left // 2, 8)) - len(batch))
        if not batch and np.isfinite(self._sweep_radius_mm):
            for nodes, clearance_mm in questions.last_checks():
                batch += self._claim_clear(nodes, clearance_mm, left - len(batch))
        if not batch and left > 0 and self.goal.min_flaw_mm:
            self.stop_reason = "settled"
        return self.routed(batch)

    def _refine(self, questions: Questions, count: int) -> list[int]:
        """Up to `count` nodes. A budget goes first to those that decide a rule."""
        outline = self._outline(questions)
        # A part with gaps cannot be accepted, and is best searched for a flaw that rejects it.
        if self.goal.rules is None or np.isinf(self._sweep_radius_mm):
            return self._widest_gaps(outline, questions.model, count)
        # Without a budget all is measured in the end, and tracing takes less thought per point.
        has_budget = self.goal.points or self.goal.rig_seconds
        if not has_budget and (batch := self._widest_gaps(outline, questions.model, count)):
            return batch
        deciding, loose = questions.of_the_rules(self.claimed)
        return (
            self._widest_of(deciding, count)
            or self._widest_of(loose, count)
            or self._widest_gaps(outline, questions.model, count)
        )

    def _widest_of(self, nodes: Ints, count: int) -> list[int]:
        widest_mm = self.claimed.distance_mm(nodes).max(initial=0)
        return self._claim_clear(nodes, _BATCH_DEPTH * widest_mm, count)

    def _outline(self, questions: Questions) -> Ints:
        searched = _SEARCHED_NODES_PER_POINT * len(self.nodes)
        stride = max(round(np.sqrt(self.grid.inside.size / searched)), 1)
        nodes = [outline.nodes(stride) for outline in questions.outlines()]
        return np.concatenate([np.zeros(0, dtype=np.int64), *nodes])

    def _sweep(self) -> Ints:
        grid, min_flaw_mm = self.grid, self.goal.min_flaw_mm
        budget = self.goal.affordable_points(grid)
        if min_flaw_mm:
            # Leave room for the rounding of the lattice to nodes.
            radius = max(0.495 * min_flaw_mm - 0.5 * max(grid.pitch_mm), 0.4 * min_flaw_mm)
            lattice = hexagonal_lattice(grid, max(radius, min(grid.pitch_mm) / 2))
            if len(lattice) <= GUARANTEE_SHARE * (budget or np.inf):
                self._sweep_radius_mm = min_flaw_mm / 2
        if np.isinf(self._sweep_radius_mm):
            count = SWEEP_SHARE * min(budget or grid.node_count / 20, grid.node_count)
            lattice = hexagonal_lattice(grid, hexagonal_radius(grid, max(int(count), 1)))
        if len(lattice) == 0:
            lattice = np.array([self.random_node()])
        self.claimed.add(lattice)
        return lattice

    def _close_gaps(self, model: PartModel, count: int) -> list[int]:
        """Nodes in gaps that the sweep was meant to close: at the region's outline, or where a
        reading failed. An area of failed readings, such as water, leaves no gap in the model."""
        radius = self._sweep_radius_mm
        batch: list[int] = []
        while len(batch) < count and self.claimed.radius_mm >= radius:
            batch.append(self.claim(self.claimed.farthest_node))
        coverage = model.coverage
        if coverage.count == len(self.nodes) or coverage.radius_mm < radius:
            return batch
        tries = checks.in_unread_gaps(model, self.claimed, radius)
        return batch + self._claim_clear(*tries, count - len(batch), apart_mm=radius)

    def _resolve_zones(self, model: PartModel, count: int) -> list[int]:
        """After a sweep of few points, more of them, if the part is not one plain surface."""
        if checks.is_plain(model) or np.isinf(self._sweep_radius_mm) or self._has_resolved_zones:
            return []
        self._has_resolved_zones = True
        wanted = min(checks.POINTS_FOR_ZONES, self.grid.node_count) - self.claimed.count
        # A tight budget is better spent on checks and outlines.
        if self.points_left() < _SPARE_BUDGET * wanted:
            return []
        return [self.claim(self.claimed.farthest_node) for _ in range(min(wanted, count))]

    def _claim_clear(
        self, nodes: Ints, clearance_mm: float, count: int, apart_mm: float = 0
    ) -> list[int]:
        """Claim up to `count` of `nodes`, in order, that stand clear of all other samples."""
        batch: list[int] = []
        squared, owner = self.claimed.squared_mm2.ravel(), self.claimed.owner.ravel()
        first = self.claimed.count
        for node in nodes.tolist():
            needed = max(clearance_mm, apart_mm) if owner[node] >= first else clearance_mm
            if len(batch) < count and squared[node] > needed**2:
                batch.append(self.claim(node))
        return batch

    def _widest_gaps(self, outline: Ints, model: PartModel, count: int) -> list[int]:
        """Up to `count` nodes with the largest distance to a sample × closeness to an outline."""
        min_flaw_mm = self.goal.min_flaw_mm
        guaranteed = np.isfinite(self._sweep_radius_mm)
        exploration = 0.0 if guaranteed else _EXPLORATION
        part = self.claimed if guaranteed else self._coverage_of_part(model)
        gaps = self.claimed.distance_mm(outline)
        widest = max(gaps.max(initial=0), exploration * part.radius_mm)
        least = max(
            _BATCH_DEPTH * widest, _SETTLED * min_flaw_mm if min_flaw_mm and guaranteed else 0
        )
        heap = list(
            zip((-gaps[gaps > least]).tolist(), outline[gaps > least].tolist(), strict=True)
        )
        heapq.heapify(heap)
        squared = self.claimed.squared_mm2.ravel()
        batch: list[int] = []
        while len(batch) < count:
            elsewhere = exploration * part.radius_mm
            # Gaps only shrink, so an entry that is still as wide as recorded is the widest.
            while heap and (gap := float(squared[heap[0][1]]) ** 0.5) < -0.999 * heap[0][0]:
                if gap > least:
                    heapq.heapreplace(heap, (-gap, heap[0][1]))
                else:
                    heapq.heappop(heap)
            if heap and -heap[0][0] >= elsewhere:
                batch.append(self.claim(heapq.heappop(heap)[1]))
            elif elsewhere > least:
                batch.append(self.claim(part.farthest_node))
            else:
                break
            if part is not self.claimed:
                part.add_one(batch[-1])
        return batch

    def _coverage_of_part(self, model: PartModel) -> Coverage:
        """Like `claimed`, but without what lies off the part, for as long as the part has gaps."""
        if model.zone_numbers.all():
            return self.claimed
        on_part = model.zone_map() > 0
        if not (self.claimed.squared_mm2[on_part] > 0).any():
            return self.claimed
        taken = np.flatnonzero(on_part & (self.claimed.squared_mm2 == 0))
        return Coverage.of(Grid(self.grid.x_mm, self.grid.y_mm, on_part), taken)
