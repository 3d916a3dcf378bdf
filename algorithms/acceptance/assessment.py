"""Each rule, held against each flaw. The scan and its result use the same assessment."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from flawscout.algorithms.acceptance.clusters import Cluster, Clusters
from flawscout.algorithms.acceptance.counting import in_fullest_window
from flawscout.algorithms.acceptance.extents import Extents, GateFlaws
from flawscout.algorithms.acceptance.extremes import Extremes
from flawscout.algorithms.acceptance.rules import (
    READING_RULES,
    Interval,
    Limits,
    Proposal,
    Rules,
    RuleZone,
)
from flawscout.algorithms.arrays import Ints

_SIZE_RULES = {"max_area_mm2": "area_mm2", "max_length_mm": "length_mm"}
_NO_NODES = np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Finding:
    """A rule that is broken, or may be."""

    rule: str
    """A key of `Limits`."""
    zone: RuleZone
    proposal: Proposal
    measured: Interval
    """In the rule's unit."""
    flawed_nodes: Ints
    """Of the flaws that it concerns; none if it is about readings outside them."""
    deciding_nodes: Ints
    """Where more readings would narrow `measured`. Some may have been measured."""
    gate: int | None = None
    worst_node: int | None = None
    """For a rule on readings: which gate read the worst, and where."""


class Assessment:
    def __init__(self, rules: Rules, gates: Sequence[GateFlaws], extents: Extents) -> None:
        self.rules = rules
        self.extremes = {
            number: Extremes(gate, quantity)
            for number, (gate, quantity) in enumerate(zip(gates, rules.quantities, strict=True))
            if quantity
        }
        """By the number of their gate."""
        self._grid = gates[0].model.coverage.grid
        self._extents = extents
        self._clusters: dict[float, Clusters] = {}

    def clusters(self, within_mm: float) -> Clusters:
        if within_mm not in self._clusters:
            self._clusters[within_mm] = Clusters(self._grid, self._extents, within_mm)
        return self._clusters[within_mm]

    @cached_property
    def findings(self) -> list[Finding]:
        return [
            finding
            for zone in self.rules.zones
            for apply in (self._on_sizes, self._on_readings, self._on_count)
            for finding in apply(zone)
        ]

    def _on_sizes(self, zone: RuleZone) -> Iterator[Finding]:
        clusters = self.clusters(zone.limits.merge_within_mm)
        for rule, size in _SIZE_RULES.items():
            limit = getattr(zone.limits, rule)
            if limit is None:
                continue
            rejected = np.zeros(self._grid.inside.size, dtype=bool)
            for each in clusters.certain:
                if getattr(each, size).low > limit and zone.covers.flat[each.surely].any():
                    rejected[each.likely] = True
                    measured = getattr(each, size)
                    yield Finding(rule, zone, Proposal.REJECT, measured, each.likely, _NO_NODES)
            for each in _reaching(clusters.largest, zone):
                nodes = each.likely[~rejected[each.likely]]
                if getattr(each, size).high > limit and len(nodes):
                    lows = [getattr(part, size).low for part in _within(clusters.certain, each)]
                    measured = Interval(max(lows, default=0.0), getattr(each, size).high)
                    yield Finding(rule, zone, Proposal.UNDECIDED, measured, nodes, _fringe(each))

    def _on_readings(self, zone: RuleZone) -> Iterator[Finding]:
        for number, extremes in self.extremes.items():
            rule = READING_RULES[extremes.quantity]
            limit = getattr(zone.limits, rule)
            if limit is None:
                continue
            found = list(self._beyond(rule, zone, number, extremes.height_of(limit)))
            in_flaws = [each for each in found if len(each.flawed_nodes)]
            # The skirt of a flaw that is far over the limit is over it too, and says nothing new.
            is_rejected = any(each.proposal == Proposal.REJECT for each in in_flaws)
            yield from in_flaws if is_rejected else found

    def _beyond(self, rule: str, zone: RuleZone, gate: int, height: float) -> Iterator[Finding]:
        extremes = self.extremes[gate]
        nodes = extremes.gate.model.nodes
        beyond = extremes.counted & zone.covers.flat[nodes] & (extremes.ceilings > height)
        for flawed_nodes, samples in self._by_flaw(nodes, np.flatnonzero(beyond)):
            heights = extremes.highest(samples)
            # A reading that no other confirms may be false.
            is_alone = len(samples) == 1 and len(flawed_nodes) == 0
            proposal = Proposal.UNDECIDED if is_alone else heights.at_most(height)
            worst = int(nodes[samples[extremes.heights[samples].argmax()]])
            deciding = extremes.nodes_round_tops(np.isin(np.arange(len(nodes)), samples))
            measured = extremes.in_unit(heights)
            yield Finding(rule, zone, proposal, measured, flawed_nodes, deciding, gate, worst)

    def _by_flaw(self, nodes: Ints, samples: Ints) -> Iterator[tuple[Ints, Ints]]:
        """Each flaw's nodes with those of the samples that lie in it, and then the rest."""
        flaws = self.clusters(0.0).certain
        flaw_at = np.full(self._grid.inside.size, len(flaws))
        for number, flaw in enumerate(flaws):
            flaw_at[flaw.possibly] = number
        flaw_of = flaw_at[nodes[samples]]
        for number in np.unique(flaw_of):
            flawed_nodes = flaws[number].likely if number < len(flaws) else _NO_NODES
            yield flawed_nodes, samples[flaw_of == number]

    def _on_count(self, zone: RuleZone) -> Iterator[Finding]:
        limits = zone.limits
        if limits.max_count is None:
            return
        clusters = self.clusters(limits.merge_within_mm)
        # Flaws that may be one count once at the least, and each by itself at the most.
        fewest = []
        most = []
        for group in _reaching(clusters.largest, zone):
            parts = _within(clusters.certain, group)
            sure = [p for p in parts if _counts(p, limits, 0) and zone.covers.flat[p.surely].any()]
            fewest += sure[:1]
            possible = [part for part in parts if _counts(part, limits, 1)]
            most += possible or [group] * _counts(group, limits, 1)
        fewest = self._fullest(fewest, limits, -1)
        most = self._fullest(most, limits, 1)
        measured = Interval(len(fewest), max(len(most), len(fewest)))
        if proposal := measured.at_most(limits.max_count):
            counted = fewest if proposal == Proposal.REJECT else most
            nodes = np.concatenate([each.likely for each in counted])
            deciding = np.concatenate([_fringe(each) for each in counted])
            yield Finding("max_count", zone, proposal, measured, nodes, deciding)

    def _fullest(self, flaws: list[Cluster], limits: Limits, side: int) -> list[Cluster]:
        """Those in the fullest window, if each reaches as far as it may (1) or must (-1)."""
        bounds_mm = np.zeros((len(flaws), 2, 2))
        for bounds, each in zip(bounds_mm, flaws, strict=True):
            positions_mm = self._grid.positions(each.possibly if side > 0 else each.surely)
            margin_mm = np.array(self._grid.pitch_mm) * (side > 0)
            bounds[:] = positions_mm.min(axis=0) - margin_mm, positions_mm.max(axis=0) + margin_mm
        return list(compress(flaws, in_fullest_window(bounds_mm, limits.count_window_mm)))


def _reaching(clusters: list[Cluster], zone: RuleZone) -> list[Cluster]:
    return [each for each in clusters if zone.covers.flat[each.possibly].any()]


def _within(parts: list[Cluster], whole: Cluster) -> list[Cluster]:
    firsts = np.array([part.likely[0] for part in parts])
    return list(compress(parts, np.isin(firsts, whole.likely)))


def _fringe(cluster: Cluster) -> Ints:
    return np.setdiff1d(cluster.possibly, cluster.surely, assume_unique=True)


def _counts(flaw: Cluster, limits: Limits, end: int) -> bool:
    """Whether a flaw is large enough to count, by the low (0) or the high (1) end of its size."""
    return (
        flaw.area_mm2[end] >= limits.count_from_area_mm2
        and flaw.length_mm[end] >= limits.count_from_length_mm
    )
