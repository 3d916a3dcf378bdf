"""A summary's outcome in words. Summaries from before there was an outcome are read too."""

import math
from collections.abc import Mapping
from typing import Any

_NOT_JUDGED = (
    "An older flawscout wrote this summary, and did not check that flaws could have been seen. "
    "`flawscout reconstruct` judges the scan again."
)


def outcome_of(summary: Mapping[str, Any]) -> str:
    """``clear``, ``indications`` or ``inconclusive``. Without evidence it is never ``clear``."""
    return str(summary.get("outcome", "indications" if summary["indications"] else "inconclusive"))


def headline(summary: Mapping[str, Any]) -> str:
    count = len(summary["indications"])
    match outcome_of(summary):
        case "clear":
            return "Clear: no indications"
        case "indications":
            return f"Indications: {count:,} found"
    return "Inconclusive: the part is not shown to be free of flaws"


def proposal_of(summary: Mapping[str, Any]) -> str | None:
    """``accept``, ``reject`` or ``undecided``; None without acceptance rules."""
    acceptance = summary.get("acceptance")
    return str(acceptance["proposal"]) if acceptance else None


def proposal_line(summary: Mapping[str, Any]) -> str:
    """Empty without acceptance rules."""
    proposal = proposal_of(summary)
    return f"Proposal: {proposal}" if proposal else ""


def reasons_of(summary: Mapping[str, Any]) -> list[str]:
    return list(summary["acceptance"]["reasons"]) if summary.get("acceptance") else []


def notes_of(summary: Mapping[str, Any]) -> list[str]:
    """Those that are not among the reasons for the proposal."""
    is_unjudged = "outcome" not in summary and not summary["indications"]
    reasons = reasons_of(summary)
    return [_NOT_JUDGED] * is_unjudged + [note for note in summary["notes"] if note not in reasons]


def describe_thinnest(summary: Mapping[str, Any]) -> str:
    """Empty unless the readings are wall thickness."""
    thinnest = summary.get("thinnest")
    if not thinnest:
        return ""
    text = f"{thinnest['value']:.2f} mm at ({thinnest['x_mm']:.1f}, {thinnest['y_mm']:.1f}) mm"
    loss = thinnest.get("loss_percent")
    text = text if loss is None else f"{text}, a loss of {max(loss, 0):.0f} %"
    if count := thinnest.get("left_out"):
        text += (
            f"; {count:,} lower readings, down to {thinnest['least_left_out']:.2f} mm, were left "
            "out as false or off the part"
        )
    return text


def what_could_be_missed(summary: Mapping[str, Any]) -> str:
    gap_mm = math.ceil(10 * summary["largest_gap_mm"]) / 10
    contrasts = _least_contrasts(summary)
    small = f"a flaw narrower than {gap_mm:g} mm" if gap_mm else "a flaw under the pitch"
    faint = (
        "one that reads like sound material"
        if not contrasts
        else f"one that differs from sound material by less than {contrasts}"
    )
    crack = "; a long crack that is narrower than the gaps, and lies between rows" if gap_mm else ""
    return f"{small}; {faint}{crack}"


def _least_contrasts(summary: Mapping[str, Any]) -> str:
    if "gates" not in summary:
        contrast = summary.get("least_contrast")
        return "" if contrast is None else with_unit(contrast, summary) + _for_the_largest(summary)
    return ", ".join(
        f"{with_unit(gate['least_contrast'], gate)} in {name}"
        for name, gate in summary["gates"].items()
        if gate["least_contrast"] is not None
    )


def _for_the_largest(summary: Mapping[str, Any]) -> str:
    """Many readings bring out a fainter flaw."""
    largest = (summary.get("least_contrast_by_size") or [None])[-1]
    if not largest or largest["contrast"] > 0.8 * summary["least_contrast"]:
        return ""
    return (
        f" ({with_unit(largest['contrast'], summary)} if it is {largest['size_mm']:.0f} mm across)"
    )


def describe_readings(flaw: Mapping[str, Any], summary: Mapping[str, Any]) -> str:
    """What an indication reads, in each gate that saw it."""
    if "gates" not in summary:
        return _reading(flaw, summary, bool(summary.get("thinnest")))
    gates = summary["gates"]
    return " and ".join(
        f"{_reading(seen, gates[name], gates[name].get('measure') == 'thickness')} in {name}"
        for name, seen in flaw["gates"].items()
    )


def _reading(flaw: Mapping[str, Any], gate: Mapping[str, Any], is_wall: bool) -> str:
    """Of a pit it is the least wall that matters, and of all else the typical reading."""
    if is_wall and (flaw.get("contrast") or 0) < 0:
        return f"down to {with_unit(flaw['peak_value'], gate)}"
    return with_unit(flaw["typical_value"], gate)


def with_unit(value: float, summary: Mapping[str, Any]) -> str:
    number = f"{value:.3g}" if abs(value) < 999 else f"{value:.0f}"
    return f"{number} {summary['unit']}".rstrip()
