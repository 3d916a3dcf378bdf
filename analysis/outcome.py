"""The outcome of a scan, and what its summary says of the part."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from flawscout.algorithms.arrays import Ints
from flawscout.algorithms.flaws.detect import Evidence, FlawMap
from flawscout.algorithms.flaws.model import PartModel
from flawscout.algorithms.flaws.sizing import thinnest_sample
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.readings import Doubt, DoubtKind, Knowledge
from flawscout.algorithms.signals.gate_set import MAIN
from flawscout.protocol.messages import State

# A wall that is too thin over this share of the part has wasted, and is not merely pitted.
_GENERAL_LOSS_SHARE = 0.25


def outcome_of(
    indications: Sequence[object], doubts: Sequence[Doubt]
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
    wall = {"value": value, "x_mm": x_mm, "y_mm": y_mm, "loss_percent": loss_percent}
    raw = flaws.followed.raw
    is_lower = (raw < value) & (raw >= 0)
    if is_lower.any():
        wall |= {"left_out": int(is_lower.sum()), "least_left_out": float(raw[is_lower].min())}
    return wall


def zones(model: PartModel) -> list[dict[str, float]]:
    listed = []
    for number, zone in enumerate(model.zones, start=1):
        own = model.zone_numbers == number
        if own.any():
            listed.append(
                {
                    "zone": number,
                    "area_mm2": float(model.coverage.cell_areas_mm2[own].sum()),
                    "typical_value": model.typical_value(own),
                    "noise": zone.sigma,
                }
            )
    return listed


def gap_doubts(summary: dict[str, Any], evidence: Evidence, all_tried: bool) -> list[Doubt]:
    """Whether a flaw could lie between the points."""
    min_flaw_mm = summary["min_flaw_mm"]
    gap_mm = summary["largest_gap_mm"]
    if not min_flaw_mm:
        text = (
            f"No smallest flaw was given, and one of up to {gap_mm:.1f} mm could lie between the "
            "points."
        )
        return [] if all_tried else [Doubt(DoubtKind.GAP, text, "Give --min-flaw-mm.")]
    if gap_mm <= min_flaw_mm:
        return []
    text = (
        f"{_cause_of_gaps(summary)} to guarantee finding flaws of {min_flaw_mm:g} mm: "
        f"one of up to {gap_mm:.1f} mm could have been missed."
    )
    return [Doubt(DoubtKind.GAP, text, nodes=evidence.in_gaps(min_flaw_mm))]


def described(doubt: Doubt, grid: Grid) -> dict[str, Any]:
    """For the summary. One that is about the whole scan lies in all of the region."""
    nodes = doubt.nodes if len(doubt.nodes) else np.flatnonzero(grid.inside)
    places_mm = grid.positions(nodes)
    x_mm, y_mm = places_mm[np.linalg.norm(places_mm - places_mm.mean(axis=0), axis=1).argmin()]
    x_range_mm, y_range_mm = np.array([places_mm.min(axis=0), places_mm.max(axis=0)]).T.tolist()
    return {
        "kind": doubt.kind.value,
        "text": doubt.text,
        "advice": doubt.advice,
        "gates": list(doubt.gates),
        "whole_scan": len(doubt.nodes) == 0,
        "x_mm": float(x_mm),
        "y_mm": float(y_mm),
        "x_range_mm": x_range_mm,
        "y_range_mm": y_range_mm,
        "area_mm2": len(nodes) * grid.node_area_mm2,
    }


def sentence(doubt: dict[str, Any]) -> str:
    """Of a doubt as `described`: the gates that it holds for, what it is, where, and what to do."""
    tables = ", ".join("[gate]" if name == MAIN else f"[gates.{name}]" for name in doubt["gates"])
    (left, right), (bottom, top) = doubt["x_range_mm"], doubt["y_range_mm"]
    place = f"See x {left:g} to {right:g} and y {bottom:g} to {top:g} mm."
    if (left, bottom) == (right, top):
        place = f"See ({left:g}, {bottom:g}) mm."
    if doubt["whole_scan"] or doubt["kind"] in (DoubtKind.GAP, DoubtKind.UNREACHABLE):
        place = ""
    return " ".join(filter(None, (tables and f"{tables}:", doubt["text"], place, doubt["advice"])))


def doubt_map(doubts: Sequence[Doubt], grid: Grid) -> Ints:
    """(ny, nx) each doubt's number, from 1; where they overlap, that of the smallest."""
    numbers = np.zeros(grid.shape, dtype=np.int32)
    for number, doubt in sorted(enumerate(doubts, start=1), key=lambda each: -len(each[1].nodes)):
        numbers.flat[doubt.nodes] = number
    return numbers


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
            f"reads {model.typical_value(model.wall_lost):.3g} there."
        )
    return notes
