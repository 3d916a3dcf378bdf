"""One list of indications from what each gate saw."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array, lil_array
from scipy.sparse.csgraph import connected_components

from flawscout.algorithms.flaws.sizing import Indication
from flawscout.algorithms.signals.gates import OF_STRENGTH, OF_TIME
from flawscout.analysis.indications.depths import describe_echo
from flawscout.analysis.indications.faint_echoes import faint_echoes
from flawscout.analysis.result import Result
from flawscout.analysis.survey import time_variable

_OWN_TO_A_GATE = ("peak_value", "typical_value", "contrast", "area_mm2")
_OF_THE_OUTLINE = (
    "nodes",
    "x_mm",
    "y_mm",
    "area_mm2",
    "width_mm",
    "height_mm",
    "length_mm",
    "points",
)
# A reading of 0 has lost infinitely much, which JSON cannot hold.
_MOST_LOSS_DB = 120.0
# Two echoes at different times are an echo and its repeat if the later has this share of its area
# within the earlier. Otherwise they are neighbours that the beam has widened.
_SAME_PLACE_SHARE = 0.5
# Two echoes that overlap are one if their times differ by less than this share of the gate.
_SAME_TIME_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class _Sighting:
    """An indication of one gate."""

    result: Result
    flaw: Indication

    @property
    def severity(self) -> tuple[float, float]:
        """Lost wall first, as within one gate. Contrasts compare as multiples of the least."""
        flaw = self.flaw
        contrast = flaw.contrast or 0.0
        least = self.result.summary["least_contrast"] or abs(contrast) or 1.0
        loss = 0.0
        if self.result.knowledge.is_thickness and contrast < 0:
            loss = 1 - flaw.peak_value / (flaw.typical_value - contrast or 1.0)
        return loss, abs(contrast) / least * math.sqrt(flaw.area_mm2)

    def has_time_of(self, echo: Mapping[str, float]) -> bool:
        if not (self.flaw.echo and echo):
            return False
        return abs(self.flaw.echo["time_us"] - echo["time_us"]) <= _SAME_TIME_SHARE * self._gate_us

    @property
    def _gate_us(self) -> float:
        start_us, end_us = self.result.survey.gate.window_us or (0, 0)
        return end_us - start_us

    def facts(self) -> dict[str, Any]:
        own = {key: getattr(self.flaw, key) for key in _OWN_TO_A_GATE}
        return own | {"loss_db": self._loss_db()} | dict(self.flaw.echo)

    def _loss_db(self) -> float | None:
        survey = self.result.survey
        contrast = self.flaw.contrast or 0.0
        sound = self.flaw.typical_value - contrast
        if (
            not survey.has_traces
            or survey.gate.measure not in OF_STRENGTH
            or not contrast < 0 < sound
        ):
            return None
        share = self.flaw.peak_value / sound
        per_decade_db = 20 if survey.gate.measure == "peak" else 10
        return (
            min(-per_decade_db * math.log10(share), _MOST_LOSS_DB) if share > 0 else _MOST_LOSS_DB
        )


def merged_indications(results: Mapping[str, Result]) -> list[Indication]:
    """Worst first, from the results of the gates that indicate. Their flaw maps gain the echoes
    that only their times have brought out."""
    sightings = []
    for name, result in results.items():
        mapped = _mapped(name, result)
        sightings += mapped + _timed(name, result, mapped)
    first = next(iter(results.values()))
    if not (first.survey.gates and sightings):
        return [_described([each]) for each in sightings]
    ranked = sorted(_grouped(sightings), key=lambda group: max(each.severity for each in group))
    return [_described(group) for group in ranked[::-1]]


def _grouped(sightings: list[_Sighting]) -> list[list[_Sighting]]:
    """Each with those of other gates that show the same flaw."""
    pairs = [
        (one, other, shared)
        for one, other, shared in _overlaps(sightings)
        if sightings[one].flaw.gate != sightings[other].flaw.gate
        and not (sightings[one].flaw.is_core or sightings[other].flaw.is_core)
    ]
    most_shared = np.zeros(len(sightings))
    for one, _, shared in pairs:
        most_shared[one] = max(most_shared[one], shared)
    links = lil_array((len(sightings), len(sightings)), dtype=bool)
    for one, other, shared in pairs:
        if _belongs_to(sightings[one], sightings[other], shared, shared == most_shared[one]):
            links[one, other] = True
    groups: dict[int, list[_Sighting]] = {}
    for label, each in zip(connected_components(links, directed=False)[1], sightings, strict=True):
        groups.setdefault(label, []).append(each)
    return list(groups.values())


def _belongs_to(own: _Sighting, other: _Sighting, shared: int, is_nearest: bool) -> bool:
    """Whether it is the same echo, a repeat of it, or the shadow of what the other shows."""
    is_mostly_within = shared >= _SAME_PLACE_SHARE * len(own.flaw.nodes)
    if not own.flaw.echo:
        return is_nearest or is_mostly_within
    if not other.flaw.echo:
        return is_mostly_within
    is_later = own.flaw.echo["time_us"] > other.flaw.echo["time_us"]
    return own.has_time_of(other.flaw.echo) or (is_later and is_mostly_within)


def _overlaps(sightings: list[_Sighting]) -> list[tuple[int, int, int]]:
    """Each pair that shares nodes, both ways round, and how many."""
    nodes = np.concatenate([each.flaw.nodes for each in sightings])
    starts = np.cumsum([0, *(len(each.flaw.nodes) for each in sightings)])
    areas = csr_array((np.ones(len(nodes), dtype=np.int64), nodes, starts))
    shared = (areas @ areas.T).tocoo()
    return list(zip(shared.row.tolist(), shared.col.tolist(), shared.data.tolist(), strict=True))


def _described(group: list[_Sighting]) -> Indication:
    """Describe the flaw by its earliest echo, since the later ones may be repeats."""
    strongest: dict[str, _Sighting] = {}
    for each in sorted(group, key=lambda each: each.severity, reverse=True):
        strongest.setdefault(str(each.flaw.gate), each)
    leading = min(strongest.values(), key=lambda each: each.flaw.echo.get("time_us", math.inf))
    flaw = replace(leading.flaw, gates={name: each.facts() for name, each in strongest.items()})
    if len(group) == 1:
        return flaw
    nodes = np.unique(np.concatenate([each.flaw.nodes for each in group]))
    whole = leading.result.describing.over(nodes, 0, flaw.detector)
    outline = {key: getattr(whole, key) for key in _OF_THE_OUTLINE}
    return replace(flaw, **outline, touches_edge=any(each.flaw.touches_edge for each in group))


def _timed(gate: str, result: Result, mapped: list[_Sighting]) -> list[_Sighting]:
    """The echoes that are none of those which the gate's map shows."""
    times = result.survey.per_point.get(time_variable(gate))
    sightings = []
    for flaw, points in faint_echoes(result, times.data) if times else []:
        new = _sighting(gate, result, flaw, int(points[0]))
        hosts = [each for each in mapped if result.nodes[points[0]] in each.flaw.nodes]
        is_mapped = any(each.flaw.echo and each.flaw.peak_point in points for each in mapped)
        if not (is_mapped or any(host.has_time_of(new.flaw.echo) for host in hosts)):
            sightings.append(new)
            result.flaws.probability.flat[flaw.nodes] = 1
    return sightings


def _mapped(gate: str, result: Result) -> list[_Sighting]:
    values = result.survey.values
    read = np.flatnonzero(np.isfinite(values))
    point_at = np.full(result.grid.inside.size, -1)
    point_at[result.nodes[read]] = read
    sightings = []
    for flaw in result.indications:
        points = point_at[flaw.nodes]
        points = points[points >= 0]
        peak_point = int(points[np.abs(values[points] - flaw.peak_value).argmin()])
        sightings.append(_sighting(gate, result, flaw, peak_point))
    return sightings


def _sighting(gate: str, result: Result, flaw: Indication, peak_point: int) -> _Sighting:
    echo = _echo_at(peak_point, result, flaw)
    return _Sighting(result, replace(flaw, gate=gate, peak_point=peak_point, echo=echo))


def _echo_at(point: int, result: Result, flaw: Indication) -> dict[str, float]:
    """A wall that has faded tells nothing of the depth of what shadows it."""
    survey = result.survey
    gate = survey.gate
    above = survey.flaws.above
    has_risen = (flaw.contrast or 0) > 0 or (above is not None and flaw.peak_value > above)
    is_echo = gate.measure in OF_TIME or (gate.measure in OF_STRENGTH and has_risen)
    if survey.records is None or gate.window_us is None or not is_echo:
        return {}
    [trace] = survey.records.load(np.array([point]))
    timing = survey.records.t0_s, survey.records.sample_rate_hz
    return describe_echo(gate, survey.part, trace, *timing)
