"""The proposal for a part under the job's rules, with its reasons in words."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from flawscout.algorithms.acceptance.assessment import Assessment, Finding
from flawscout.algorithms.acceptance.rules import Interval, Proposal, Rules
from flawscout.algorithms.arrays import Ints
from flawscout.algorithms.flaws.detect import Detector
from flawscout.algorithms.flaws.sizing import Indication
from flawscout.analysis.acceptance.rule_doubts import RuleDoubts, name_of
from flawscout.analysis.indications import GateView, Sizes
from flawscout.settings.acceptance import AcceptanceSettings

_MOST_NAMED = 12
_MOST_FINDINGS = 100
_SUBJECTS = {
    "max_area_mm2": ("area", "mm²"),
    "max_length_mm": ("length", "mm"),
    "max_amplitude": ("amplitude", None),
    "least_thickness_mm": ("least wall", "mm"),
    "max_back_wall_loss_db": ("loss of back wall", "dB"),
    "max_count": ("count", ""),
}


class Acceptance:
    """`summary` is that of the scan, and `doubts` say why its part could not be called clear."""

    def __init__(
        self,
        settings: AcceptanceSettings,
        views: Mapping[str, GateView],
        sizes: Sizes,
        found: Sequence[Indication],
        summary: Mapping[str, Any],
        doubts: Sequence[str],
    ) -> None:
        self._settings = settings
        self._views = list(views.values())
        self._summary = summary
        self._grid = self._views[0].survey.grid
        rules = settings.rules(self._grid, {name: each.survey.gate for name, each in views.items()})
        if any(view.survey.has_traces for view in self._views):
            rules = _without_plain_walls(rules, self._views)
        self._assessment = Assessment(rules, [view.samples for view in self._views], sizes.extents)
        self._nodes = [flaw.nodes for flaw in found]
        # A core lies within another indication, so each has a layer of its own.
        self._number_at = np.zeros((2, self._grid.inside.size), dtype=np.int32)
        for number, flaw in enumerate(found, start=1):
            self._number_at[int(flaw.is_core or flaw.detector == Detector.ECHO), flaw.nodes] = (
                number
            )
        limits = RuleDoubts(settings, self._assessment, views, summary)
        self._doubts = [*limits.about_the_scan(doubts)]
        self._own_doubts = [
            list(limits.about(flaw, nodes))
            for flaw, nodes in zip(summary["indications"], self._nodes, strict=True)
        ]

    def described(self) -> dict[str, Any]:
        """The summary's ``acceptance``."""
        findings = sorted(self._assessment.findings, key=self._rank)
        reasons = [self._sentence(each) for each in findings[:_MOST_FINDINGS]]
        if len(findings) > _MOST_FINDINGS:
            reasons.append(f"And {len(findings) - _MOST_FINDINGS} more; see each indication.")
        reasons += [*self._about_indications(), *self._doubts]
        least = Proposal.UNDECIDED if reasons else Proposal.ACCEPT
        return {
            "proposal": str(max([least, *(each.proposal for each in findings)])),
            "reasons": reasons or list(self._why_accepted()),
            "rules": self._settings.model_dump(mode="json", exclude_defaults=True),
            "clusters": list(self._clusters()),
        }

    def for_each_indication(self) -> list[dict[str, Any]]:
        """Its own `proposal`, and the `rules` behind it."""
        findings: list[list[Finding]] = [[] for _ in self._nodes]
        for finding in self._assessment.findings:
            for number in self._numbers_in(finding.flawed_nodes):
                findings[number - 1].append(finding)
        described = []
        for own, doubts in zip(findings, self._own_doubts, strict=True):
            verdicts = [(each.proposal, each.rule) for each in own]
            verdicts += [(Proposal.UNDECIDED, rule) for rule, _ in doubts]
            worst = max((proposal for proposal, _ in verdicts), default=Proposal.ACCEPT)
            rules = dict.fromkeys(rule for proposal, rule in verdicts if proposal == worst)
            described.append({"proposal": str(worst), "rules": list(rules)})
        return described

    def _rank(self, finding: Finding) -> tuple[int, list[int]]:
        return -finding.proposal, self._numbers_in(finding.flawed_nodes)

    def _numbers_in(self, nodes: Ints) -> list[int]:
        return [int(number) for number in np.unique(self._number_at[:, nodes]) if number]

    def _sentence(self, finding: Finding) -> str:
        subject, unit = _SUBJECTS[finding.rule]
        if unit is None and finding.gate is not None:
            unit = self._views[finding.gate].survey.unit
        measured = f"{describe_range(finding.measured)} {unit}".rstrip()
        if finding.worst_node is not None:
            measured += " at ({:g}, {:g}) mm".format(*self._grid.position(finding.worst_node))
        numbers = self._numbers_in(finding.flawed_nodes)
        who = _indications(numbers) if numbers else "Outside the indications"
        if len(numbers) > 1 and finding.worst_node is None and finding.rule != "max_count":
            who += ", taken as one"
        verb = "breaks" if finding.proposal == Proposal.REJECT else "may break"
        return f"{who}: {subject} {measured}, which {verb} {name_of(finding.rule, finding.zone)}."

    def _about_indications(self) -> Iterator[str]:
        numbers: dict[str, dict[int, None]] = {}
        for number, doubts in enumerate(self._own_doubts, start=1):
            for _, sentence in doubts:
                numbers.setdefault(sentence, {})[number] = None
        for sentence, own in numbers.items():
            yield f"{_indications(list(own))}: {sentence}"

    def _why_accepted(self) -> Iterator[str]:
        rules = [
            name_of(rule, zone)
            for zone in self._assessment.rules.zones
            for rule in _SUBJECTS
            if getattr(zone.limits, rule) is not None and zone.covers.any()
        ]
        found = (
            "Even at the far end of its uncertainty, no indication" if self._nodes else "Nothing"
        )
        yield f"{found} breaks {', '.join(rules)}."
        has_reference = any(view.knowledge.reference is not None for view in self._views)
        if "max_back_wall_loss_db" in self._settings.in_use and not has_reference:
            yield (
                "With no reference part, the back wall was compared with the rest of this part. A "
                "loss all over it cannot be seen."
            )
        gap_mm = self._summary["largest_gap_mm"]
        if gap_mm > 1.001 * math.hypot(*self._grid.pitch_mm):
            yield (
                f"Not every node was read. A flaw narrower than {math.ceil(10 * gap_mm) / 10:g} mm "
                "may have been missed, however long, and no class that requires full coverage is "
                "certified."
            )

    def _clusters(self) -> Iterator[dict[str, Any]]:
        """The indications that count as one, in the zones that they reach."""
        listed = set()
        for zone in self._assessment.rules.zones:
            within_mm = zone.limits.merge_within_mm
            for each in self._assessment.clusters(within_mm).certain if within_mm else ():
                numbers = tuple(self._numbers_in(each.likely))
                is_new = len(numbers) > 1 and numbers not in listed
                if is_new and zone.covers.flat[each.likely].any():
                    listed.add(numbers)
                    yield {
                        "indications": list(numbers),
                        "area_range_mm2": list(each.area_mm2),
                        "length_range_mm": list(each.length_mm),
                    }


def _without_plain_walls(rules: Rules, views: Sequence[GateView]) -> Rules:
    """The job cannot know that its values come from traces, whose peak is no thickness."""
    quantities = tuple(
        None if quantity == "thickness" and view.survey.gate.measure != quantity else quantity
        for quantity, view in zip(rules.quantities, views, strict=True)
    )
    return replace(rules, quantities=quantities)


def _indications(numbers: Sequence[int]) -> str:
    if len(numbers) == 1:
        return f"Indication {numbers[0]}"
    named = [str(number) for number in numbers[:_MOST_NAMED]]
    last = f"{len(numbers) - _MOST_NAMED} more" if len(numbers) > _MOST_NAMED else named.pop()
    return f"Indications {', '.join(named)} and {last}"


def describe_range(interval: Interval) -> str:
    """Rounded outwards to three figures, so that it never looks surer than it is."""
    largest = max(abs(interval.low), abs(interval.high))
    decimals = max(2 - math.floor(math.log10(largest)), 0) if largest else 0
    low = math.floor(round(interval.low * 10**decimals, 6)) / 10**decimals
    high = math.ceil(round(interval.high * 10**decimals, 6)) / 10**decimals
    return f"{low:.10g}" if low == high else f"{low:.10g} to {high:.10g}"
