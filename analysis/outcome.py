"""The outcome of a scan, and what its summary says of the part."""

from typing import Any, Literal

import numpy as np

from flawscout.algorithms.flaws.detect import FlawMap
from flawscout.algorithms.flaws.model import PartModel
from flawscout.algorithms.flaws.sizing import thinnest_sample
from flawscout.algorithms.readings import Knowledge
from flawscout.protocol.messages import State

# A wall that is too thin over this share of the part has wasted, and is not merely pitted.
_GENERAL_LOSS_SHARE = 0.25


def outcome_of(
    indications: list[Any], doubts: list[str]
) -> Literal["clear", "indications", "inconclusive"]:
    if indications:
        return "indications"
    return "inconclusive" if doubts else "clear"


def thinnest(flaws: FlawMap, knowledge: Knowledge) -> dict[str, float | None] | None:
    """None unless the readings are wall thickness."""
    sample = thinnest_sample(flaws) if knowledge.is_thickness else None
    if sample is None:
        return None
    model = flaws.model
    node = int(model.nodes[sample])
    x_mm, y_mm = model.coverage.grid.position(node)
    value = float(model.values[sample])
    nominal = np.nan if knowledge.nominal is None else float(knowledge.nominal.flat[node])
    loss_percent = None if np.isnan(nominal) else 100 * (1 - value / nominal)
    return {"value": value, "x_mm": x_mm, "y_mm": y_mm, "loss_percent": loss_percent}


def zones(model: PartModel) -> list[dict[str, float]]:
    described = []
    for number, zone in enumerate(model.zones, start=1):
        own = model.zone_numbers == number
        if own.any():
            described.append(
                {
                    "zone": number,
                    "area_mm2": float(model.coverage.cell_areas_mm2[own].sum()),
                    "typical_value": model.typical_value(own),
                    "noise": zone.sigma,
                }
            )
    return described


def gap_doubts(summary: dict[str, Any], all_tried: bool) -> list[str]:
    """Whether a flaw could lie between the points."""
    min_flaw_mm = summary["min_flaw_mm"]
    gap_mm = summary["largest_gap_mm"]
    if not min_flaw_mm:
        if all_tried:
            return []
        return [
            f"No smallest flaw was given, and one of up to {gap_mm:.1f} mm could lie between the "
            "points. Give --min-flaw-mm."
        ]
    if gap_mm <= min_flaw_mm:
        return []
    return [
        f"{_cause_of_gaps(summary)} to guarantee finding flaws of {min_flaw_mm:g} mm: "
        f"one of up to {gap_mm:.1f} mm could have been missed."
    ]


def _cause_of_gaps(summary: dict[str, Any]) -> str:
    if summary.get("stop_reason") in ("points", "rig_seconds"):
        return "The budget was too small"
    if summary.get("state") != State.COMPLETED:
        return "The scan ended too early"
    if summary["invalid_points"] or summary["no_data"] or summary["mis_triggers"]:
        return "Too many readings failed"
    return "The readings are too far apart"


def counted_notes(summary: dict[str, Any]) -> list[str]:
    notes = []
    if count := len(summary["unchecked_outliers_mm"]):
        notes.append(
            f"Outlying readings neither confirmed nor ruled out, and not in the map: {count}."
        )
    for key, what in (
        ("invalid_points", "without a valid reading"),
        ("clipped_points", "with a clipped record"),
    ):
        if summary.get(key):
            notes.append(f"Points {what}: {summary[key]}.")
    return notes


def model_notes(model: PartModel) -> list[str]:
    """What was set aside, and what holds for the part as a whole."""
    notes = []
    if model.codes:
        listed = " and ".join(f"{code:.10g}" for code in model.codes)
        notes.append(f"Readings of {listed} were taken as a code for no reading.")
    if len(model.mis_triggers):
        notes.append(
            f"{len(model.mis_triggers)} scattered readings of about "
            f"{np.median(model.mis_triggers):.3g} were taken as mis-triggers, and left out."
        )
    areas = model.coverage.cell_areas_mm2
    material = model.zone_numbers > 0
    if (
        model.wall_lost.any()
        and areas[model.wall_lost].sum() >= _GENERAL_LOSS_SHARE * areas[material].sum()
    ):
        share = areas[model.wall_lost].sum() / areas[material].sum()
        notes.append(
            f"The wall is under its tolerance over {100 * share:.0f} % of the part, and typically "
            f"reads {model.typical_value(model.wall_lost):.3g} there. "
            "Only the deeper losses are outlined."
        )
    return notes
