"""The maps and the summary of a survey."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from flawscout.algorithms.arrays import Bools, Ints
from flawscout.algorithms.flaws.detect import Detector, Evidence, Readings, map_flaws
from flawscout.algorithms.flaws.filling import fill_values
from flawscout.algorithms.flaws.sizing import Indication, Indications
from flawscout.algorithms.focusing.reflectors import Projections
from flawscout.algorithms.matern.posterior import Posterior
from flawscout.algorithms.readings import Allowed, Doubt
from flawscout.algorithms.sampling.steering import Criteria
from flawscout.algorithms.signals.gate_set import MAIN
from flawscout.analysis import outcome
from flawscout.analysis.acceptance.inspection import appraisal
from flawscout.analysis.indications import GateView
from flawscout.analysis.survey import POINTS, Survey, rounding_noise
from flawscout.storage.result import Variable

MAP = ("y_mm", "x_mm")
Progress = Callable[[str, float], None]
"""Told the name of a stage, and the share of it that is done."""


def no_progress(stage: str, share: float) -> None:
    """The `Progress` of a caller who is not watching."""


class Result:
    """A reconstruction may replace `value_map`, and add to `indications`, `doubts`, `notes` and
    `summary`."""

    def __init__(self, survey: Survey) -> None:
        self.survey = survey
        self.grid = survey.grid
        self.nodes = self.grid.nearest(survey.points_mm)
        self.readings = _readings(survey, self.nodes)
        settings = survey.flaws
        sizing, self.knowledge = _criteria(survey)
        self.flaws = map_flaws(self.readings, sizing, settings.min_flaw_mm, self.knowledge)
        self.value_map = fill_values(self.flaws)
        self.value_map.flat[np.setdiff1d(self.nodes, self.flaws.model.nodes)] = np.nan
        self.zone_map = self.flaws.model.zone_map()
        self.by_gate: dict[str, Result] = {}
        """With named gates: what each gate shows by itself, the main one included."""
        self.describing = Indications(self.flaws, self.knowledge.is_thickness)
        self.indications: list[Indication] = self.describing.worst_first()
        self.evidence = evidence = Evidence(self.flaws, self.grid, self.knowledge)
        self.summary = self._summarise(evidence)
        self.own_view = GateView(
            survey=survey,
            knowledge=self.knowledge,
            flaws=self.flaws,
            mask=self.flaws.mask,
            value_map=self.value_map,
            least_contrast=self.summary["least_contrast"],
        )
        self.notes = outcome.model_notes(self.flaws.model) + survey.notes
        self.doubts = survey.doubts + evidence.doubts(settings.min_flaw_mm)
        """All but that about gaps."""
        self.sections: Projections | None = None
        """After focusing."""
        self.posteriors: dict[str, Posterior] = {}
        """After a Matérn map: one for each prior, by a name to show."""

    def add_indication(self, nodes: Ints, amplitude: float, depth: dict[str, float]) -> None:
        """One that only focusing has brought out."""
        nodes = nodes[self.grid.inside.flat[nodes]]
        indication = self.describing.over(nodes, amplitude, Detector.FOCUSING)
        self.indications.append(replace(indication, echo=depth))
        self.flaws.probability.flat[nodes] = 1

    def shown_points(self) -> Bools:
        """Which of the survey's points are readings of material, and so belong in a map."""
        is_shown = np.isfinite(self.value_map).ravel()[self.nodes]
        return is_shown & np.isfinite(self.survey.values)

    def final_summary(self) -> dict[str, Any]:
        doubts = self._all_doubts()
        described = [outcome.described(each, self.grid) for each in doubts]
        sentences = list(map(outcome.sentence, described))
        job, views = self.survey.job, self._views()
        return {
            **self.summary,
            **appraisal(job, views, self.flaws, self.indications, self.summary, sentences),
            "outcome": outcome.outcome_of(self.indications, doubts),
            "doubts": described,
            "notes": sentences + outcome.counted_notes(self.summary) + self.notes,
        }

    def _all_doubts(self) -> list[Doubt]:
        tried = np.concatenate([self.readings.nodes, self.readings.failed_nodes])
        all_tried = self.grid.inside.flat[tried].sum() == self.grid.node_count
        return self.doubts + outcome.gap_doubts(self.summary, self.evidence, bool(all_tried))

    def _views(self) -> dict[str, GateView]:
        """Of the gates that raise indications."""
        indicating = [name for name, gate in self.survey.gates.items() if gate.indicates]
        return {name: self.by_gate[name].own_view for name in indicating} or {MAIN: self.own_view}

    def variables(self) -> dict[str, Variable]:
        survey = self.survey
        return {
            "x_mm": Variable(("x_mm",), self.grid.x_mm, "mm"),
            "y_mm": Variable(("y_mm",), self.grid.y_mm, "mm"),
            "value_map": Variable(MAP, self.value_map, survey.unit),
            "flaw_mask": Variable(MAP, self.flaws.mask),
            "flaw_probability": Variable(MAP, self.flaws.probability),
            "doubt_map": Variable(MAP, outcome.doubt_map(self._all_doubts(), self.grid)),
            "zone_map": Variable(MAP, self.zone_map),
            "region_mask": Variable(MAP, self.grid.inside),
            "measured_mask": Variable(MAP, self._measured_mask()),
            "point_x_mm": Variable(POINTS, survey.points_mm[:, 0], "mm"),
            "point_y_mm": Variable(POINTS, survey.points_mm[:, 1], "mm"),
            "point_value": Variable(POINTS, survey.values, survey.unit),
            **self._named_maps(),
            **survey.per_point,
        }

    def _named_maps(self) -> dict[str, Variable]:
        maps = {}
        for name, each in self.by_gate.items():
            if name != MAIN:
                maps[f"map_{name}"] = Variable(MAP, each.value_map, each.survey.unit)
            if self.survey.gates[name].indicates:
                maps[f"flaws_in_{name}"] = Variable(MAP, each.flaws.mask)
        return maps

    def _measured_mask(self) -> Bools:
        measured = np.zeros(self.grid.shape, dtype=bool)
        measured.flat[self.readings.nodes] = True
        return measured & self.grid.inside

    def _summarise(self, evidence: Evidence) -> dict[str, Any]:
        survey = self.survey
        min_flaw_mm = survey.flaws.min_flaw_mm
        gap_mm = evidence.largest_gap_mm
        all_reached = not survey.facts.get("unreachable_area_mm2")
        contrasts = evidence.least_contrasts
        return {
            **survey.facts,
            "part": survey.part.name,
            "points": len(self.nodes),
            "nodes": self.grid.node_count,
            "invalid_points": int(np.isnan(survey.values).sum()),
            "mis_triggers": len(self.flaws.model.mis_triggers),
            "largest_gap_mm": gap_mm,
            "min_flaw_mm": min_flaw_mm,
            "min_flaw_guaranteed": min_flaw_mm and gap_mm <= min_flaw_mm and all_reached,
            "unit": survey.unit,
            "least_contrast": max(contrasts.values(), default=None),
            "least_contrast_by_size": [
                {"size_mm": size_mm, "contrast": each} for size_mm, each in contrasts.items()
            ],
            "thinnest": outcome.thinnest(self.flaws, self.knowledge),
            "zones": outcome.zones(self.flaws.model),
            "no_data": sorted({*survey.flaws.no_data, *self.flaws.model.codes}),
            "unchecked_outliers_mm": self.grid.positions(self.flaws.unchecked_nodes).tolist(),
        }


def _criteria(survey: Survey) -> Criteria:
    job, gate = survey.job, survey.gate
    measure, allowed = gate.measure, Allowed()
    if job:
        job.require_units(survey.signal_unit)
        allowed = job.allowed(survey.grid, survey.gate_name)
        # The job cannot know that its values come from traces, whose peak is no thickness.
        if not survey.has_traces:
            measure = job.measure_of(gate)
        elif measure != "thickness":
            allowed = allowed._replace(lowest=None)
    sizing, knowledge = survey.flaws.criteria(survey.grid, survey.reference, gate, measure, allowed)
    least_noise = rounding_noise(survey.records, survey.values, gate) if survey.records else 0.0
    return Criteria(
        sizing, replace(knowledge, least_noise=least_noise, may_be_silent=survey.has_traces)
    )


def _readings(survey: Survey, nodes: Ints) -> Readings:
    """A raster's file leaves out the points that failed, and they are put back."""
    failed = (
        np.setdiff1d(np.flatnonzero(survey.grid.inside), nodes) if survey.is_raster else nodes[:0]
    )
    values = np.concatenate([survey.values, np.full(len(failed), np.nan)])
    return Readings(survey.grid, np.concatenate([nodes, failed]), values)
