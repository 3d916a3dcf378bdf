"""Fully sampled volumes, and how well a subsample of one is reconstructed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flawscout.algorithms.focusing.setup import Setup
from flawscout.algorithms.focusing.stolt import focus_grid
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.sampling.base import Goal
from flawscout.algorithms.sampling.stepping.kriging_variance import KrigingVariance
from flawscout.analysis.reconstruct.interpolators import interpolator_for
from flawscout.settings.job import ReconstructSettings

from support.measures import gcnr, normalised_error
from support.scatterers import PITCH_MM, scatterer_volume

# (x, y, z) in mm, from the notes that come with the scans.
HOLES = [(x, 12, 63 + d) for x, d in ((18, 25.5), (38, 20), (59, 14), (79, 8.25))]
HOLES += [(x, 23, 94 + d) for x, d in ((27, 40.5), (48, 31.5), (69, 21.5), (89, 11.5))]
LINE = [(30, 0, 50.8), (49, 0, 55.4), (69, 0, 60.4), (89, 0, 65.7)]
LINE += [(x, 0, 73.3 + d) for x, d in ((19, 6.4), (40, 12.4), (60, 18.3), (80, 24.1))]
LINE += [(x, 0, 104.3 + d) for x, d in ((29, 10.6), (50, 20.4), (71, 30), (90, 39.4))]


def worst_miss_mm(summary, expected):
    found = np.array(
        [
            [each[key] for key in ("x_mm", "y_mm", "z_mm")]
            for each in summary["indications"]
            if "z_mm" in each
        ]
    )
    return float(np.linalg.norm(found - np.array(expected)[:, None], axis=2).min(axis=1).max())


@dataclass
class FullScan:
    traces: np.ndarray
    setup: Setup | None
    pitch_mm: float = PITCH_MM

    @classmethod
    def simulated(cls, seed, shape=(50, 50)):
        return cls(*scatterer_volume(seed, shape))

    @cached_property
    def grid(self):
        return Grid.from_axes(*(np.arange(n) * self.pitch_mm for n in self.traces.shape[1::-1]))

    @cached_property
    def image(self):
        return focus_grid(self.traces, self.grid.pitch_mm, self.setup)

    def at(self, nodes):
        return self.traces.reshape(self.grid.node_count, -1)[nodes]

    def random(self, coverage, seed=0):
        count = self.grid.node_count
        return np.random.default_rng(seed).choice(count, round(coverage * count), replace=False)

    def variance_led(self, coverage, seed=0):
        sampler = KrigingVariance(
            self.grid, Goal(round(coverage * self.grid.node_count), seed=seed)
        )
        while len(sampler.nodes) < sampler.goal.points:
            node = sampler.ask()
            sampler.tell(node, float(np.abs(self.at(node)).max()), self.at(node))
        return np.array(sampler.nodes)

    def filled(self, method, nodes, variogram="gaussian"):
        interpolator = interpolator_for(
            method, ReconstructSettings(variogram=variogram), self.setup, len(nodes)
        )
        return interpolator.fill(self.grid.positions(nodes), self.at(nodes), self.grid)

    def scores(self, block):
        """SE of the focused volume, and gCNR of its C-scan."""
        image = focus_grid(block.traces, self.grid.pitch_mm, self.setup)
        return normalised_error(image, self.image), gcnr(image.max(axis=2), self.image.max(axis=2))

    def covered(self, block):
        """The share of unmeasured samples that lie within their 90 % interval."""
        within = np.abs(block.traces - self.traces) <= 1.645 * np.sqrt(block.variance)[..., None]
        return float(within[block.variance > 0].mean())
