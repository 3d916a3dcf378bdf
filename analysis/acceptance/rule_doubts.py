"""Why a part cannot be accepted, although nothing that was measured breaks a rule."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from flawscout.algorithms.acceptance.assessment import Assessment
from flawscout.algorithms.acceptance.extremes import Extremes
from flawscout.algorithms.acceptance.rules import READING_RULES, RuleZone
from flawscout.algorithms.arrays import Ints
from flawscout.analysis.indications import GateView
from flawscout.protocol.messages import State
from flawscout.settings.acceptance import AcceptanceSettings

_SIZE_RULES = ("max_area_mm2", "max_length_mm")
# An echo has clipped if it reaches this share of the largest swing in a clipped record.
_CLIPPED_SHARE = 0.95


def name_of(rule: str, zone: RuleZone) -> str:
    """As the job states it."""
    stated = f"{rule} = {getattr(zone.limits, rule):g}"
    if rule == "max_count" and zone.limits.count_window_mm:
        stated += " per {:g} × {:g} mm".format(*zone.limits.count_window_mm)
    return f"{stated} in zone {zone.name}" if zone.name else stated


class RuleDoubts:
    def __init__(
        self,
        settings: AcceptanceSettings,
        assessment: Assessment,
        views: Mapping[str, GateView],
        summary: Mapping[str, Any],
    ) -> None:
        self._settings = settings
        self._assessment = assessment
        self._views = list(views.values())
        self._summary = summary
        self._zones = [zone for zone in assessment.rules.zones if zone.covers.any()]

    def about_the_scan(self, doubts: Sequence[str]) -> Iterator[str]:
        """`doubts` hold for a scan with indications too, since there may be more of them."""
        yield from doubts
        if self._summary["state"] != State.COMPLETED:
            yield f"The scan is {self._summary['state']}, and not complete."
        if not self._summary.get("calibration", {"verified": True})["verified"]:
            yield "The calibration was not verified after the last point."
        for zone in self._assessment.rules.zones:
            if zone.name and not zone.covers.any():
                yield f"Zone {zone.name} lies outside the region, so its rules were not applied."
        for quantity, rule in READING_RULES.items():
            if rule in self._settings.in_use and quantity not in self._assessment.rules.quantities:
                yield f"No gate reads what {rule} is about, so it was not applied."
        yield from self._about_the_smallest_flaw()
        for number, extremes in self._assessment.extremes.items():
            yield from self._about_faint_flaws(self._views[number], extremes)

    def about(self, flaw: Mapping[str, Any], nodes: Ints) -> Iterator[tuple[str, str]]:
        """Each rule that cannot be applied to an indication, with the reason."""
        reached = [zone.limits for zone in self._zones if zone.covers.flat[nodes].any()]
        rules = [
            rule
            for rule in (*_SIZE_RULES, *READING_RULES.values(), "max_count")
            if any(getattr(limits, rule) is not None for limits in reached)
        ]
        for rule in rules:
            if "area_range_mm2" not in flaw:
                yield rule, "no gate's map outlines it. Set a gate at its depth, and scan again."
            elif rule in _SIZE_RULES and flaw["touches_edge"] and not self._settings.whole_part:
                yield (
                    rule,
                    "at the edge of the region, and may go on beyond it. Scan farther, or state "
                    "whole_part = true.",
                )
        for number, extremes in self._assessment.extremes.items():
            rule = READING_RULES[extremes.quantity]
            view = self._views[number]
            if rule in rules and np.isnan(view.value_map.flat[nodes]).any():
                yield rule, "partly without a reading, so its worst place is not known."
            if rule in rules and rule == "max_amplitude" and _has_clipped(view, nodes):
                yield rule, "the echo is clipped, and so higher than it reads. Lower the gain."

    def _about_the_smallest_flaw(self) -> Iterator[str]:
        """A round flaw that just breaks a rule, or just counts, must be sure to be found."""
        found_mm = self._summary["min_flaw_mm"] or self._summary["largest_gap_mm"]
        pitch_mm = math.hypot(*self._views[0].survey.grid.pitch_mm)
        for zone in self._zones:
            limits = zone.limits
            diameters_mm = {
                "max_area_mm2": _diameter_mm(limits.max_area_mm2),
                "max_length_mm": limits.max_length_mm,
            }
            if limits.max_count is not None:
                least_mm = _diameter_mm(limits.count_from_area_mm2) or 0
                diameters_mm["max_count"] = max(least_mm, limits.count_from_length_mm)
            for rule, diameter_mm in diameters_mm.items():
                if diameter_mm and diameter_mm < max(found_mm, pitch_mm):
                    what = "min_flaw_mm" if found_mm > pitch_mm else "The pitch"
                    yield (
                        f"{what} is too coarse for {name_of(rule, zone)}: flaws of "
                        f"{math.floor(10 * diameter_mm) / 10:g} mm matter, and only those of "
                        f"{max(found_mm, pitch_mm):.3g} mm are sure to be found."
                    )

    def _about_faint_flaws(self, view: GateView, extremes: Extremes) -> Iterator[str]:
        rule = READING_RULES[extremes.quantity]
        gate = extremes.gate
        faintest = extremes.faintest_found(
            np.inf if view.least_contrast is None else view.least_contrast
        )
        if view.knowledge.nominal is not None and extremes.quantity == "thickness":
            # Any wall under its tolerance is found, however slowly it gets there.
            nominal = view.knowledge.nominal.flat[gate.model.nodes]
            allowed = np.fmax(view.knowledge.wall_tolerance(nominal), 5 * gate.model.noise)
            faintest = np.fmin(faintest, allowed - nominal)
        for zone in self._zones:
            limit = getattr(zone.limits, rule)
            sound = extremes.counted & ~gate.flawed & zone.covers.flat[gate.model.nodes]
            if limit is not None and (faintest[sound] > extremes.height_of(limit)).any():
                yield (
                    f"A flaw could break {name_of(rule, zone)}, and yet be too faint to raise an "
                    "indication. Lower the noise, or the threshold or least_contrast of its gate."
                )


def _diameter_mm(area_mm2: float | None) -> float | None:
    return area_mm2 and 2 * math.sqrt(area_mm2 / math.pi)


def _has_clipped(view: GateView, nodes: Ints) -> bool:
    """Whether the highest echo among these nodes did. A wall's echo often clips, and may."""
    survey = view.survey
    if survey.records is None or "point_clipped" not in survey.per_point:
        return view.is_saturated(nodes)
    inside = np.isin(survey.grid.nearest(survey.points_mm), nodes) & np.isfinite(survey.values)
    point = int(np.where(inside, survey.values, -np.inf).argmax())
    if not (inside[point] and survey.per_point["point_clipped"].data[point]):
        return False
    [trace] = survey.records.load(np.array([point]))
    echo = survey.gate.excerpt(trace, survey.records.t0_s, survey.records.sample_rate_hz)
    return bool(np.abs(echo).max() >= _CLIPPED_SHARE * np.abs(trace).max())
