"""The rows of the report's tables, from a summary of any age."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from flawscout.algorithms.acceptance.rules import Interval
from flawscout.algorithms.signals.gate_set import MAIN
from flawscout.analysis.acceptance import describe_range
from flawscout.views import outcome

Summary = Mapping[str, Any]
Row = list[Any]

NOTHING = "–"
_ALWAYS_ASKED = ("serial_number", "procedure", "inspector", "datum", "probe", "couplant")
_RECORDED = (
    "serial_number",
    "material",
    "customer",
    "order",
    "procedure",
    "inspector",
    "qualification",
    "datum",
    "surface",
    "probe",
    "couplant",
)
_RULE_TITLES = {
    "max_area_mm2": "Largest area (mm²)",
    "max_length_mm": "Largest length (mm)",
    "max_amplitude": "Largest amplitude",
    "least_thickness_mm": "Least wall (mm)",
    "max_back_wall_loss_db": "Largest loss of back wall (dB)",
    "merge_within_mm": "Neighbours are one within (mm)",
    "max_count": "Most flaws in a window",
    "count_window_mm": "That window (mm)",
    "count_from_area_mm2": "Counted from an area of (mm²)",
    "count_from_length_mm": "Counted from a length of (mm)",
}
_FLAW_LIMITS = ("above", "below", "drop_db", "least_contrast", "nominal_thickness_mm")


def traceability(summary: Summary) -> list[tuple[str, str]]:
    """Titles and texts. What every report needs is listed even when the job does not state it."""
    stated = summary.get("traceability", {})
    return [("Part", summary["part"])] + [
        (key.replace("_", " ").capitalize(), stated.get(key, ""))
        for key in _RECORDED
        if key in stated or key in _ALWAYS_ASKED
    ]


def rules_table(rules: Mapping[str, Any]) -> tuple[list[str], list[Row]]:
    """The header, and a row for each limit with a column for each zone."""
    zones = rules.get("zones", [])
    tables = [rules, *({**rules, **zone} for zone in zones)]
    names = [f"Zone {zone.get('name', number)}" for number, zone in enumerate(zones, start=1)]
    rows = [
        [title, key, *(_limit(table.get(key)) for table in tables)]
        for key, title in _RULE_TITLES.items()
        if any(key in table for table in tables)
    ]
    if zones:
        rows.append(["Where (mm)", "", "the rest", *map(_shape, zones)])
    return ["Rule", "Key", "Elsewhere" if zones else "Limit", *names], rows


def _limit(value: Any) -> str:
    if isinstance(value, list):
        return " × ".join(map(_limit, value))
    return NOTHING if value is None else f"{value:.10g}"


def _shape(zone: Mapping[str, Any]) -> str:
    if "x_mm" in zone:
        return "x {:g} to {:g}, y {:g} to {:g}".format(*zone["x_mm"], *zone["y_mm"])
    if "centre_mm" in zone:
        return "a disc of {:g} round ({:g}, {:g})".format(zone["diameter_mm"], *zone["centre_mm"])
    return f"a polygon of {len(zone['polygon_mm'])} corners"


def gate_rows(summary: Summary) -> Iterator[Row]:
    """None for readings that were never traces."""
    tables = summary.get("judged_with", {})
    for name, gate in {MAIN: tables.get("gate", {}), **tables.get("gates", {})}.items():
        if not gate:
            continue
        limits = tables.get("flaws", {}) | gate if name == MAIN else gate
        stated = [f"{key} = {limits[key]:g}" for key in _FLAW_LIMITS if key in limits]
        indicates = summary.get("gates", {}).get(name, {}).get("indicates", True)
        span = f"{gate['start_us']:g} to {gate['end_us']:g}" if "start_us" in gate else "all"
        origin = gate.get("follows", "front wall" if "front_wall_us" in gate else "trigger")
        finds = ", ".join(["yes", *stated]) if indicates else "no"
        yield [name, gate.get("measure", "peak").replace("_", " "), span, origin, finds]


def indication_row(number: int, flaw: Mapping[str, Any], summary: Summary) -> dict[str, Any]:
    """The texts that the table and the close-up's caption share."""
    gate = summary.get("gates", {}).get(flaw.get("gate"), summary)
    is_gated = flaw["found_by"] != "focusing"
    return {
        "number": number,
        "place": f"{flaw['x_mm']:.1f}, {flaw['y_mm']:.1f}",
        "box": f"{flaw['width_mm']:.4g} × {flaw['height_mm']:.4g}",
        "length": _size(flaw, "length_mm", "length_range_mm"),
        "area": _size(flaw, "area_mm2", "area_range_mm2"),
        "depth": _depth(flaw),
        "peak": outcome.with_unit(flaw["peak_value"], gate) if is_gated else NOTHING,
        "typical": _typical(flaw, gate) if is_gated else "",
        "decibels": list(_decibels(flaw, summary)) if is_gated else [],
        "points": flaw["points"],
        "touches_edge": flaw.get("touches_edge", False),
        "found_by": ", ".join(flaw.get("gates", ())) or flaw["found_by"],
        "proposal": flaw.get("proposal", ""),
        "rules": flaw.get("rules", []),
    }


def _typical(flaw: Mapping[str, Any], gate: Mapping[str, Any]) -> str:
    return outcome.with_unit(flaw["typical_value"], gate) if "typical_value" in flaw else ""


def _size(flaw: Mapping[str, Any], key: str, range_key: str) -> tuple[str, str]:
    """The value and its range."""
    value = describe_number(flaw[key]) if key in flaw else NOTHING
    return value, describe_range(Interval(*flaw[range_key])) if range_key in flaw else ""


def describe_number(value: float) -> str:
    return f"{value:.3g}" if abs(value) < 999 else f"{value:.0f}"


def _depth(flaw: Mapping[str, Any]) -> str:
    return f"{flaw['depth_mm']:.3g} in layer {flaw['layer']}" if "depth_mm" in flaw else NOTHING


def _decibels(flaw: Mapping[str, Any], summary: Summary) -> Iterator[tuple[str, str]]:
    """Each a level, and what it is measured against."""
    reference = summary.get("calibration", {}).get("reference_percent")
    for name, seen in flaw.get("gates", {}).items():
        where = f" in {name}" if "gates" in summary else ""
        sound = seen["typical_value"] - (seen["contrast"] or 0)
        if seen["loss_db"] is not None:
            yield f"{-seen['loss_db']:+.1f}".replace("-", "−"), f"sound material{where}"
        elif reference and seen.get("amplitude"):
            yield _level(seen["amplitude"] / reference), f"the reference{where}"
        elif seen.get("amplitude") and _measure(name, summary) == "peak" and sound > 0:
            yield _level(seen["peak_value"] / sound), f"sound material{where}"


def _measure(gate: str, summary: Summary) -> str:
    tables = summary.get("judged_with", {})
    table = tables.get("gate", {}) if gate == MAIN else tables.get("gates", {}).get(gate, {})
    return str(table.get("measure", "peak"))


def _level(ratio: float) -> str:
    return f"{20 * math.log10(ratio):+.1f}".replace("-", "−")


def cluster_rows(acceptance: Mapping[str, Any]) -> list[Row]:
    return [
        [
            ", ".join(map(str, each["indications"])),
            describe_range(Interval(*each["length_range_mm"])),
            describe_range(Interval(*each["area_range_mm2"])),
        ]
        for each in acceptance["clusters"]
    ]


def wall_loss_rows(loss: Mapping[str, Any]) -> list[Row]:
    """Down to the first loss that is nowhere reached."""
    rows = [(f"over {each['over_percent']} %", each["area_mm2"]) for each in loss["areas"]]
    rows = [*rows[: sum(area > 0 for _, area in rows) + 1], ("no reading", loss["unread_mm2"])]
    return [
        [title, describe_number(area), describe_number(100 * area / loss["region_mm2"])]
        for title, area in rows
    ]


def check_rows(calibration: Mapping[str, Any]) -> list[Row]:
    return [
        [
            in_minutes(check["date"]),
            check["when"],
            check["points"],
            _signed(check["drift_db"]),
            _signed(check["thickness_error_percent"]),
            "passed" if check["passed"] else f"FAILED: {check.get('problem', '')}",
        ]
        for check in calibration["checks"]
    ]


def in_minutes(iso_date: str) -> str:
    return iso_date[:16].replace("T", " ")


def _signed(value: float | None) -> str:
    return NOTHING if value is None else f"{value:+.2f}"


def columns(records: list[Mapping[str, Any]], *keys: str) -> list[Row]:
    return [[record[key] for key in keys] for record in records]
