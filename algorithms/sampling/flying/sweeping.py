"""Strategies that begin with a sweep."""

import math

import numpy as np

from flawscout.algorithms.geometry.coverage import Coverage
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.motion import Path
from flawscout.algorithms.sampling.base import Goal, SamplerOptions
from flawscout.algorithms.sampling.flying.base import PathSampler
from flawscout.algorithms.sampling.flying.strokes import PathBuilder, Stroke
from flawscout.algorithms.sampling.flying.sweeps import Sweep, Sweeper

# With no goal at all, a square region gets about this many lines.
_USUAL_LINES = 24
# As a share of the readings told.
_MOST_UNTOLD = 0.5
# The widest gaps are those above this share of the very widest.
_WIDEST = 0.7


class SweepingSampler(PathSampler):
    """`claimed` counts every node that was told or planned, once `catch_up` has run."""

    def __init__(self, grid: Grid, goal: Goal, options: SamplerOptions | None = None) -> None:
        super().__init__(grid, goal, options)
        self.builder = PathBuilder(grid, goal.travel, self.flight)
        self.sweeper = Sweeper(self.builder)
        self.claimed = Coverage(grid)
        self._seen = 0

    @property
    def has_budget(self) -> bool:
        return bool(self.goal.points or self.goal.rig_seconds)

    @property
    def flaw_to_find_mm(self) -> float | None:
        """The smallest flaw; or, where nothing else would end the scan, a usual size."""
        if self.goal.min_flaw_mm or self.has_budget:
            return self.goal.min_flaw_mm
        return self.grid.spacing_mm(_USUAL_LINES**2)

    @property
    def awaits_readings(self) -> bool:
        """Whether too much is still to be told for a plan to be worth making."""
        return self.planned_ahead > _MOST_UNTOLD * self.told

    def catch_up(self) -> None:
        self.claimed.add_new(self.told_so_far()[0][self._seen :])
        self._seen = self.told

    def between_lines(self, sweep: Sweep) -> list[Stroke]:
        """Claim strokes through the widest gaps."""
        radius_mm = max(_WIDEST * self.claimed.radius_mm, min(self.grid.pitch_mm) / 2)
        return self.sweeper.close_gaps(self.claimed, radius_mm, self.sweeper.step_mm(sweep))

    def swept(self, sweep: Sweep, gap_mm: float = math.inf) -> list[Path]:
        """The paths of a sweep, and of what it takes beyond it to leave no gap of `gap_mm`."""
        strokes = self.sweeper.strokes(sweep, self.unplanned)
        if gap_mm < math.inf or not strokes:
            # Not `claimed`, since the sweep may only be on trial.
            taken = np.flatnonzero(self.grid.inside.ravel() & ~self.unplanned)
            coverage = Coverage.of(self.grid, np.concatenate([taken, *(s.nodes for s in strokes)]))
            radius_mm = min(gap_mm / 2, self.sweeper.gap_mm(sweep))
            strokes += self.sweeper.close_gaps(coverage, radius_mm, self.sweeper.step_mm(sweep))
        return list(self.builder.paths(self.builder.routed(strokes, self.end_mm)))

    def fits(self, paths: list[Path], share: float) -> bool:
        """Whether paths take no more than this share of what is left of each budget."""
        return max(self.shares(paths).values()) <= share

    def shares(self, paths: list[Path]) -> dict[str, float]:
        """What paths take of what is left of each budget, by its name."""
        shares = {"rig_seconds": 0.0, "points": 0.0}
        if self.goal.points:
            shares["points"] = sum(len(path.nodes) for path in paths) / max(self.points_left(), 1)
        if self.goal.rig_seconds:
            starts_mm = [self.end_mm, *(path.end_mm for path in paths)]
            seconds = sum(map(self.seconds, paths, starts_mm))
            shares["rig_seconds"] = seconds / max(self.seconds_left(), 1e-9)
        return shares

    def finding(self, flaw_mm: float, share: float) -> tuple[Sweep, list[Path]] | None:
        """The sweep that finds flaws of this size, if this share of the budgets allows it."""
        sweep = self.sweeper.finding(flaw_mm, share * (self.goal.points or math.inf))
        paths = self.swept(sweep, flaw_mm)
        return (sweep, paths) if self.fits(paths, share) else None

    def affordable(self, share: float) -> tuple[Sweep, list[Path]]:
        """The finest sweep that this share of the budgets allows."""
        points = share * (self.points_left() if self.goal.points else math.inf)
        sweep = self.sweeper.within(share * self.seconds_left(), points)
        # The choice rests on an estimate of the time.
        while not self.fits(paths := self.swept(sweep), share) and sweep.lines > 1:
            sweep = Sweep(sweep.axis, min(sweep.lines - 1, int(0.99 * sweep.lines)), sweep.stride)
        return sweep, paths

    def claiming(self, paths: list[Path]) -> list[Path]:
        """The same paths, once their nodes are claimed."""
        if paths:
            self.claimed.add_new(np.concatenate([path.measured_nodes for path in paths]))
        return paths
