"""The uncertainty of each indication's size, and the area of a wall by its loss."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from flawscout.algorithms.acceptance.clusters import Cluster, Clusters
from flawscout.algorithms.acceptance.extents import Extents, GateFlaws
from flawscout.algorithms.arrays import Bools, Floats, Ints
from flawscout.algorithms.flaws.detect import Detector, FlawMap
from flawscout.algorithms.flaws.sizing import Indication, believed_samples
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
        sizing = self.flaws.followed.sizing
        return GateFlaws(model, sizing, flawed, believed, self._gain_error(), self.flaws.areas)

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
        self._grid = views[0].survey.grid
        self.extents = Extents.union(Extents.of(view.samples) for view in views).around(flaws.mask)

    def ranges(self, flaw: Indication) -> dict[str, list[float]]:
        """Its keys in the summary. One that no gate's map outlines gets none."""
        if flaw.detector == Detector.FOCUSING or not self._outlined.flat[flaw.nodes].any():
            return {}
        clusters, numbers = self._of_cores if flaw.is_core else self._of_flaws
        own = [clusters[number] for number in np.unique(numbers[flaw.nodes]) if number >= 0]
        surely, possibly = (
            np.sort(np.concatenate([flaw.nodes[:0], *(getattr(each, extent) for each in own)]))
            for extent in ("surely", "possibly")
        )
        whole = Cluster(
            self._grid,
            np.intersect1d(surely, flaw.nodes),
            flaw.nodes,
            np.union1d(possibly, flaw.nodes),
        )
        return {
            "area_range_mm2": list(whole.area_mm2.holding(flaw.area_mm2)),
            "length_range_mm": list(whole.length_mm.holding(flaw.length_mm)),
        }

    @cached_property
    def _outlined(self) -> Bools:
        return np.asarray(np.any([view.mask for view in self._views], axis=0))

    @cached_property
    def _of_flaws(self) -> tuple[list[Cluster], Ints]:
        return self._numbered(self.extents)

    @cached_property
    def _of_cores(self) -> tuple[list[Cluster], Ints]:
        extents = []
        for view in self._views:
            cores = view.flaws.cores
            in_core = cores.ravel()[view.flaws.model.nodes]
            own = Extents.between_samples(view.flaws.model, in_core, in_core, in_core)
            extents.append(own.around(cores))
        return self._numbered(Extents.union(extents))

    def _numbered(self, extents: Extents) -> tuple[list[Cluster], Ints]:
        """Each connected flaw, and for each node the number of its flaw or -1."""
        clusters = Clusters(self._grid, extents).certain
        numbers = np.full(self._grid.inside.size, -1)
        for number, cluster in enumerate(clusters):
            numbers[cluster.likely] = number
        return clusters, numbers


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
