"""Samplers that keep track of the gaps between their points."""

import numpy as np

from flawscout.algorithms.geometry.coverage import Coverage
from flawscout.algorithms.geometry.gaps import widest_gap_mm
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.sampling.base import Goal, Sampler, SamplerOptions


class GapSampler(Sampler):
    """A sampler with two coverages, which `catch_up` brings up to date.

    `claimed` counts every node that was told or planned. `measured` counts those with a reading,
    in the order of `readings`.
    """

    def __init__(self, grid: Grid, goal: Goal, options: SamplerOptions | None = None) -> None:
        super().__init__(grid, goal, options)
        self.claimed = Coverage(grid)
        self.measured = Coverage(grid)
        self._seen = 0

    def catch_up(self) -> None:
        nodes = np.array(self.nodes[self._seen :], dtype=np.int64)
        self.measured.add(nodes[np.isfinite(self.values[self._seen :])])
        self.claimed.add(nodes[self.claimed.distance_mm(nodes) > 0])
        self._seen = len(self.nodes)

    def claim(self, node: int) -> int:
        self.claimed.add_one(node)
        return node

    def random_node(self) -> int:
        return int(self.rng.choice(np.flatnonzero(self.open)))

    def covered(self) -> bool:
        """Whether the goal names a smallest flaw, and no disc of that size is left untried."""
        min_flaw_mm = self.goal.min_flaw_mm
        if min_flaw_mm is None or 2 * self.claimed.radius_mm >= min_flaw_mm:
            return False
        if widest_gap_mm(self.claimed) > min_flaw_mm:
            return False
        self.stop_reason = "covered"
        return True
