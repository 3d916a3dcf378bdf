"""AKM²D as published by Yan, Paynabar and Shi.

Lengths are in units of the side of a square of the region's area, which is the paper's unit square.
"""

from typing import cast

import numpy as np
from pydantic import Field
from scipy.special import erf, lambertw

from flawscout.algorithms.arrays import Floats, Ints, compiled
from flawscout.algorithms.flaws.model import BackgroundModel
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.sampling.base import Goal, SamplerOptions
from flawscout.algorithms.sampling.gaps import GapSampler

# ψ is rebuilt from all p_a when the samples have grown by this factor, and added to in between.
_REBUILD_GROWTH = 1.05
_RING_IN_SPACINGS = 1.5
# Section 3.3 asks for less than 1, or the method may never leave the first flaw that it finds.
_EXPLORATION_RADIUS = 0.5


def ring_radius(bandwidth: float, exponent: float, floor: float, p_a: float = 1.0) -> float:
    """Proposition 1: how far from a lone anomalous sample the criterion peaks; NaN if nowhere."""
    argument = -np.pi * bandwidth**2 * exponent * floor / p_a * np.exp(exponent / 2)
    if argument < -np.exp(-1):
        return np.nan
    return float(bandwidth * np.sqrt(exponent - 2 * lambertw(argument).real))


def exploration_radius(bandwidth: float, exponent: float, floor: float) -> float:
    """Proposition 2: that ring is sampled once no gap has a larger radius than this."""
    ring = ring_radius(bandwidth, exponent, floor)
    return float(ring * (ring**2 / (2 * (ring**2 - exponent * bandwidth**2))) ** (1 / exponent))


def tuned_floor(bandwidth: float, exponent: float, radius: float) -> float:
    """The u whose `exploration_radius` is `radius`, or as near as Proposition 1 allows."""
    largest = 0.99 / (np.pi * bandwidth**2 * exponent * np.exp(exponent / 2 + 1))
    floors = largest * np.logspace(0, -12, 241)
    radii = np.array([exploration_radius(bandwidth, exponent, floor) for floor in floors])
    return float(floors[np.abs(radii - radius).argmin()])


class Akm2dOptions(SamplerOptions):
    bandwidth_mm: float | None = Field(None, gt=0)
    """h. By default from the smallest flaw, or else from the budget."""
    exponent: float = Field(7.0, ge=1, le=30)
    """λ."""
    floor: float | None = Field(None, gt=0)
    """u. By default from Proposition 2."""
    initial_points: int = Field(30, ge=1)


class Akm2d(GapSampler):
    """Samples where (Σ p_a K_h + u) × distance^λ is largest, after a maximin start."""

    Options = Akm2dOptions

    def __init__(self, grid: Grid, goal: Goal, options: SamplerOptions | None = None) -> None:
        super().__init__(grid, goal, options)
        self._settings = cast(Akm2dOptions, self.options)
        self._side_mm = grid.spacing_mm(1)
        self.bandwidth_mm = self._settings.bandwidth_mm or self._tuned_bandwidth_mm()
        self.floor = self._settings.floor or tuned_floor(
            self.bandwidth_mm / self._side_mm, self._settings.exponent, _EXPLORATION_RADIUS
        )
        self._background = BackgroundModel(grid)
        self._density = np.zeros(grid.shape)
        self._in_density = 0
        self._rebuild_at = 0.0

    def plan(self) -> list[int]:
        self.catch_up()
        if not self.nodes:
            return [self.claim(self.random_node())]
        if self.covered():
            return []
        if self.measured.count < self._settings.initial_points:
            return [self.claim(self.claimed.farthest_node)]
        self._update_density()
        squared, exponent = self.claimed.squared_mm2, self._settings.exponent
        return [self.claim(_best(self._density, self.floor, squared, self._side_mm**-2, exponent))]

    def _tuned_bandwidth_mm(self) -> float:
        """By Proposition 1 samples are drawn h√λ from an anomaly: set that to the flaws' scale."""
        if self.goal.min_flaw_mm:
            ring_mm = self.goal.min_flaw_mm
        else:
            ring_mm = _RING_IN_SPACINGS * self.grid.spacing_mm(
                self.goal.affordable_points(self.grid) or 400
            )
        return float(ring_mm / np.sqrt(self._settings.exponent))

    def _update_density(self) -> None:
        nodes, values = self.readings()
        fit = self._background.fit(nodes, values, self.measured.cell_areas_mm2, "huber")
        p_a = anomaly_probability((values - fit.fitted) / fit.sigma)
        if len(nodes) >= self._rebuild_at:
            self._density[:] = 0
            self._in_density = 0
            self._rebuild_at = len(nodes) * _REBUILD_GROWTH
        self._add_kernels(nodes[self._in_density :], p_a[self._in_density :])
        self._in_density = len(nodes)

    def _add_kernels(self, nodes: Ints, weights: Floats) -> None:
        """The 2-D Gaussian is the product of two 1-D ones, with its normaliser applied once."""
        x, y = self.grid.positions(nodes).T
        along_x = np.exp(-0.5 * ((self.grid.x_mm - x[:, None]) / self.bandwidth_mm) ** 2)
        along_y = np.exp(-0.5 * ((self.grid.y_mm - y[:, None]) / self.bandwidth_mm) ** 2)
        # Denormal numbers would slow the product a hundredfold.
        along_x[along_x < 1e-100] = along_y[along_y < 1e-100] = 0
        normaliser = 2 * np.pi * (self.bandwidth_mm / self._side_mm) ** 2
        self._density += (along_y.T * (weights / normaliser)) @ along_x


@compiled
def _best(density: Floats, floor: float, squared: Floats, scale: float, exponent: float) -> int:
    """The node of the largest criterion."""
    ceiling = density.max() + floor
    best, highest, least_squared = -1, -1.0, 0.0
    for i in range(density.shape[0]):
        for j in range(density.shape[1]):
            if squared[i, j] <= least_squared:
                continue
            criterion = (density[i, j] + floor) * (squared[i, j] * scale) ** (exponent / 2)
            if criterion > highest:
                best, highest = i * density.shape[1] + j, criterion
                # Nearer nodes cannot win even at the highest density, which saves their pow().
                least_squared = (highest / ceiling) ** (2 / exponent) / scale
    return best


def anomaly_probability(residual_sigmas: Floats) -> Floats:
    """p_a = 2Φ(|e|/s) - 1. On sound material it is uniform on (0, 1), not near zero."""
    return np.asarray(erf(np.abs(residual_sigmas) / np.sqrt(2)))
