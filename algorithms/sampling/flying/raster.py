"""A raster that measures while it moves."""

from flawscout.algorithms.motion import Path
from flawscout.algorithms.sampling.flying.sweeping import SweepingSampler


class FlyingRaster(SweepingSampler):
    """Over every node, or at the widest index that finds the smallest flaw, or else at the finest
    that the budgets allow."""

    def plan(self) -> list[Path]:
        if self.planned_s:
            return []
        min_flaw_mm = self.goal.min_flaw_mm
        if min_flaw_mm and (found := self.finding(min_flaw_mm, 1.0)):
            self.stop_reason = "covered"
            return found[1]
        sweep = self.sweeper.every_node()
        if self.sweeper.seconds(sweep) <= self.seconds_left():
            paths = self.swept(sweep, min(self.grid.pitch_mm))
            if self.fits(paths, 1.0):
                return paths
        paths = self.affordable(1.0)[1]
        shares = self.shares(paths)
        self.stop_reason = max(shares, key=shares.__getitem__)
        return paths
