"""The uncertainty of each indication's size, and the area of a wall by its loss."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from flawscout.algorithms.acceptance.clusters import Cluster, Clusters
from flawscout.algorithms.acceptance.extents import Extents, GateFlaws
from flawscout.algorithms.arrays import Bools, Floats, Ints
from flawscout.algorithms.flaws.detect import FlawMap
from flawscout.algorithms.flaws.sizing import believed_samples
from flawscout.algorithms.readings import Knowledge
from flawscout.analysis.survey import Survey

_LOSS_STEPS_PERCENT = (10, 20, 30, 40, 50, 60, 80)
# A map with no more levels is drawn or classified, and its equal readings mean nothing.
_FEWEST_NOISY_LEVELS = 20
_FEWEST_SATURATED = 5


@dataclass(frozen=True, eq=False)
class GateView:
    """What one gate shows by itself, before other gates or focusing add to it."""

    survey: Survey
    knowledge: Knowledge
    flaws: FlawMap
    mask: Bools
    value_map: Floats
    least_contrast: float | None

    @cached_property
    def samples(self) -> GateFlaws:
        model = self.flaws.model
        flawed = self.mask.ravel()[model.nodes]
        believed = believed_samples(self.flaws) | flawed
        return GateFlaws(model, self.survey.flaws.sizing, flawed, believed, self._gain_error())

    def is_saturated(self, nodes: Ints) -> bool:
        """Whether several of these nodes read exactly the scan's highest value, despite noise."""
        model = self.flaws.model
        at_top = (model.values == np.nanmax(model.values)) & np.isin(model.nodes, nodes)
        is_noisy = len(np.unique(model.values)) > _FEWEST_NOISY_LEVELS
        return bool(is_noisy and at_top.sum() >= _FEWEST_SATURATED)

    def _gain_error(self) -> float:
        calibration = self.survey.facts.get("calibration") or {}
        if self.survey.gate.measure == "thickness":
            passed = [check for check in calibration.get("checks", ()) if check["passed"]]
            errors = [abs(check["thickness_error_percent"] or 0) for check in passed]
            return float(max(errors, default=0) / 100)
        per_decade_db = {"peak": 20, "energy": 10, "band_energy": 10}.get(self.survey.gate.measure)
        error_db = calibration.get("uncertainty_db") or 0
        return float(10 ** (error_db / per_decade_db) - 1) if per_decade_db else 0.0


class Sizes:
    """The flaws of all gates together. `flaws` is their joint map."""

    def __init__(self, views: list[GateView], flaws: FlawMap) -> None:
        self._views = views
        self._flaws = flaws
        self._grid = flaws.model.coverage.grid
        self.extents = Extents.union(Extents.of(view.samples) for view in views).around(flaws.mask)

    def nodes_of(self, indications: list[dict[str, Any]]) -> list[Ints]:
        return [area.likely for area in self._areas_of(indications)]

    def with_ranges(self, indications: list[dict[str, Any]]) -> list[dict[str, Any]]:
        """One that no gate's map outlines, such as one that focusing found, gets none."""
        outlined = np.any([view.mask for view in self._views], axis=0)
        return [
            flaw
            if flaw["found_by"] == "focusing" or not outlined.flat[area.likely].any()
            else {
                **flaw,
                "area_range_mm2": list(area.area_mm2.holding(flaw["area_mm2"])),
                "length_range_mm": list(area.length_mm.holding(flaw["length_mm"])),
            }
            for flaw, area in zip(indications, self._areas_of(indications), strict=True)
        ]

    def _areas_of(self, indications: list[dict[str, Any]]) -> list[Cluster]:
        """An indication has its area's centroid and size, and so leads back to it."""
        if not indications:
            return []
        grid = self._grid
        marks = [
            (*grid.positions(area.likely).mean(axis=0), np.sqrt(len(area.likely)))
            for area in self._areas
        ]
        wanted = [
            (flaw["x_mm"], flaw["y_mm"], np.sqrt(flaw["area_mm2"] / grid.node_area_mm2))
            for flaw in indications
        ]
        return [self._areas[index] for index in cKDTree(marks).query(wanted)[1]]

    @cached_property
    def _areas(self) -> list[Cluster]:
        """Each connected flaw, and each that lies within another."""
        areas = list(Clusters(self._grid, self.extents).certain)
        for view in self._views:
            cores = view.flaws.cores
            if cores.any():
                in_core = cores.ravel()[view.flaws.model.nodes]
                extents = Extents.between_samples(view.flaws.model, in_core, in_core, in_core)
                areas += Clusters(self._grid, extents.around(cores)).certain
        return areas


def wall_loss(views: list[GateView]) -> dict[str, Any] | None:
    """From the first gate that reads a wall with a nominal thickness; None if there is none."""
    for view in views:
        if view.knowledge.nominal is None:
            continue
        grid = view.survey.grid
        loss_percent = 100 * (1 - view.value_map / view.knowledge.nominal)[grid.inside]
        return {
            "unread_mm2": float(np.isnan(loss_percent).sum() * grid.node_area_mm2),
            "region_mm2": grid.node_count * grid.node_area_mm2,
            "areas": [
                {
                    "over_percent": step,
                    "area_mm2": float((loss_percent > step).sum() * grid.node_area_mm2),
                }
                for step in _LOSS_STEPS_PERCENT
            ],
        }
    return None
