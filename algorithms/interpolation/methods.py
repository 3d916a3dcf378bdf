"""The interpolators by name. Each fills a block of a grid from traces, or one-sample values."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from flawscout.algorithms.arrays import Floats
from flawscout.algorithms.focusing.forward_model import (
    ForwardModel,
    estimate_pulse,
    sparse_reflectivity,
)
from flawscout.algorithms.focusing.setup import Setup
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.interpolation.simple import (
    idw_weights,
    linear_weights,
    merge_near_twins,
    thin_plate,
)
from flawscout.algorithms.interpolation.space_frequency import SpaceFrequencyKriging
from flawscout.algorithms.interpolation.walls import krige_along_walls

Method = Literal["kriging", "kriging-fvnet", "sparse", "idw", "rbf", "linear", "matern", "none"]
# A point this close to a node counts as a measurement of that node.
_ON_NODE_MM = 1e-4
# One trace in this many is held out to test the sparse model. The rest still fit it well.
_HELD_OUT_EVERY = 10


class Block(NamedTuple):
    traces: Floats
    """(ny, nx, nt); measured traces are as measured."""
    variance: Floats
    """(ny, nx): the expected mean square difference from a measurement. NaN if not known."""
    reflectivity: Floats | None = None
    """(ny, nx, nz), from ``sparse`` where its model held."""


@dataclass(frozen=True)
class Interpolator:
    method: Method
    variogram: str = "gaussian"
    network: Mapping[str, Floats] | None = None
    setup: Setup | None = None

    def fill(self, points_mm: Floats, traces: Floats, grid: Grid) -> Block:
        nodes_mm = grid.positions(np.arange(grid.inside.size))
        distance, nearest = cKDTree(points_mm).query(nodes_mm)
        filled = traces[nearest].astype(np.float32)
        variance = np.zeros(len(nodes_mm))
        reflectivity = None
        missing = distance > _ON_NODE_MM
        if self.method == "sparse":
            modelled, traces, reflectivity = self._by_reflectors(points_mm, traces, nodes_mm)
        if missing.any():
            filled[missing], variance[missing] = self._between(points_mm, traces, nodes_mm[missing])
        if reflectivity is not None:
            filled[missing] += modelled[missing]
            reflectivity = reflectivity.reshape(*grid.shape, -1)
        return Block(filled.reshape(*grid.shape, -1), variance.reshape(grid.shape), reflectivity)

    def _between(
        self, points_mm: Floats, traces: Floats, targets_mm: Floats
    ) -> tuple[Floats | float, Floats | float]:
        match self.method:
            case "none":
                return 0.0, np.nan
            case "idw":
                return idw_weights(points_mm, targets_mm).astype(np.float32) @ traces, np.nan
            case "linear":
                return linear_weights(points_mm, targets_mm).astype(np.float32) @ traces, np.nan
            case "rbf":
                return thin_plate(*merge_near_twins(points_mm, traces), targets_mm), np.nan
        kriging = SpaceFrequencyKriging(self.variogram, self.network)
        estimate = krige_along_walls(kriging, points_mm, traces, targets_mm)
        return estimate.traces, estimate.variance + estimate.noise

    def _by_reflectors(
        self, points_mm: Floats, traces: Floats, nodes_mm: Floats
    ) -> tuple[Floats, Floats, Floats | None]:
        """The reflectors' echoes at the nodes, what they leave of the traces, and their strengths.

        Real parts break the model, so it must first beat plain kriging on traces that it
        has not seen.
        """
        assert self.setup
        echoes = traces - np.median(traces, axis=0)
        pulse = estimate_pulse(echoes, self.setup)
        held = (
            np.random.default_rng(0).permutation(len(traces)) < len(traces) // _HELD_OUT_EVERY + 1
        )
        model = ForwardModel(points_mm[~held], nodes_mm, self.setup, pulse)
        reflectivity = sparse_reflectivity(model, echoes[~held])
        left = traces - ForwardModel(points_mm, nodes_mm, self.setup, pulse).forward(reflectivity)
        with_model, without = (
            np.linalg.norm(
                self._between(points_mm[~held], each[~held], points_mm[held])[0] - each[held]
            )
            for each in (left, traces)
        )
        if with_model >= without:
            return np.zeros(0), traces, None
        at_nodes = ForwardModel(nodes_mm, nodes_mm, self.setup, pulse).forward(reflectivity)
        return at_nodes, left, np.abs(reflectivity).astype(np.float32)
