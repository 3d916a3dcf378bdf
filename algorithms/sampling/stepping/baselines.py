"""Strategies to compare against."""

import numpy as np

from flawscout.algorithms.arrays import Ints
from flawscout.algorithms.flaws.model import BackgroundModel
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.sampling.base import Goal, SamplerOptions
from flawscout.algorithms.sampling.flying import FlyingRaster
from flawscout.algorithms.sampling.gaps import GapSampler
from flawscout.algorithms.sampling.lattice import spread, square_lattice


class Maximin(GapSampler):
    """Always the node farthest from all samples, from a random first one."""

    def plan(self) -> list[int]:
        self.catch_up()
        if self.covered():
            return []
        return [self.claim(self.claimed.farthest_node if self.nodes else self.random_node())]


class Random(GapSampler):
    """Uniformly at random, without replacement."""

    def __init__(self, grid: Grid, goal: Goal, options: SamplerOptions | None = None) -> None:
        super().__init__(grid, goal, options)
        self._shuffled = iter(self.rng.permutation(np.flatnonzero(self.open)))

    def plan(self) -> list[int]:
        if self.goal.min_flaw_mm:
            self.catch_up()
            if self.covered():
                return []
        return [next(node for node in self._shuffled if self.open[node])]


class Raster(GapSampler):
    """Back and forth over every node, or at the finest even pitch that the goal allows."""

    flying = FlyingRaster
    _budget_is_short = False
    """Whether the budget forced a coarser pitch than the smallest flaw needs."""

    def plan(self) -> Ints:
        if not self.nodes:
            return self._first_pass()
        if not self.goal.min_flaw_mm:
            return self._every_node()[::-1]
        self.catch_up()
        if self.covered():
            return np.array([], dtype=np.int64)
        if self._budget_is_short:
            by_points = self.goal.affordable_points(self.grid) == self.goal.points
            self.stop_reason = "points" if by_points else "rig_seconds"
            return np.array([], dtype=np.int64)
        # A lattice leaves gaps along an outline that is not a rectangle.
        return np.array([self.claimed.farthest_node])

    def _first_pass(self) -> Ints:
        grid = self.grid
        lattice = _lattice_within(grid, self.goal.affordable_points(grid) or grid.node_count)
        if self.goal.min_flaw_mm:
            finding = _lattice_finding(grid, self.goal.min_flaw_mm)
            self._budget_is_short = len(lattice) < len(finding)
            lattice = min(lattice, finding, key=len)
        return lattice if len(lattice) else self._every_node()

    def _every_node(self) -> Ints:
        return square_lattice(self.grid, *(np.arange(count) for count in self.grid.shape))


class Multigrid(GapSampler):
    """The paper's "Grid": 15 × 15 nodes, then five times finer round each anomalous one.

    What is left of the budget is spent as by `Maximin`.
    """

    _COARSE_POINTS = 225
    _REFINEMENT = 5

    def __init__(self, grid: Grid, goal: Goal, options: SamplerOptions | None = None) -> None:
        super().__init__(grid, goal, options)
        self._stages = [self._coarse, self._fine]

    def plan(self) -> Ints:
        self.catch_up()
        while self._stages:
            nodes = self._stages.pop(0)()
            if self.open[nodes].any():
                return nodes
        return np.array([] if self.covered() else [self.claimed.farthest_node], dtype=np.int64)

    def _coarse(self) -> Ints:
        budget = self.goal.affordable_points(self.grid) or self._COARSE_POINTS
        if self.goal.min_flaw_mm:
            finding = _lattice_finding(self.grid, self.goal.min_flaw_mm)
            if len(finding) <= (self.goal.points or len(finding)):
                return finding
        return _lattice_within(self.grid, min(budget, self._COARSE_POINTS))

    def _fine(self) -> Ints:
        nodes, values = self.readings()
        if len(nodes) == 0:
            return nodes
        fit = BackgroundModel(self.grid).fit(nodes, values, self.measured.cell_areas_mm2, "huber")
        contrast = np.round(np.abs(values - fit.fitted) / fit.sigma, 6)
        # The paper's p_a > 0.5 holds for half of all sound points; take the most anomalous first.
        anomalous = np.argsort(-contrast, kind="stable")[: int((contrast > 0.6745).sum())]
        steps = (np.arange(self._REFINEMENT) - self._REFINEMENT // 2) / self._REFINEMENT
        offsets = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
        offsets *= self.grid.spacing_mm(len(self.nodes))
        points = self.grid.positions(nodes[anomalous])[:, None] + offsets
        fine = self.grid.nearest(points.reshape(-1, 2))
        return fine[np.sort(np.unique(fine, return_index=True)[1])]


def _lattice_within(grid: Grid, count: int) -> Ints:
    """The finest square lattice of at most `count` nodes."""
    (ny, nx), (dx, dy) = grid.shape, grid.pitch_mm
    spacing = min(dx, dy) if count >= grid.node_count else 0.9 * grid.spacing_mm(count)
    while True:
        rows, columns = spread(ny, round(ny * dy / spacing)), spread(nx, round(nx * dx / spacing))
        lattice = square_lattice(grid, rows, columns)
        if len(lattice) <= count:
            return lattice
        spacing *= 1.005


def _lattice_finding(grid: Grid, min_flaw_mm: float) -> Ints:
    """The coarsest square lattice whose cells' diagonals are shorter than the flaw."""
    rows, columns = (
        spread(count, -(-count // max(int(0.999 * min_flaw_mm / np.sqrt(2) / pitch), 1)))
        for count, pitch in zip(grid.shape, grid.pitch_mm[::-1], strict=True)
    )
    return square_lattice(grid, rows, columns)
