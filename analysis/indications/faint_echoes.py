"""Indications of a peak gate that its map does not show apart, found by their echoes' times."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from flawscout.algorithms.arrays import Floats, Ints
from flawscout.algorithms.flaws.detect import Detector, EchoGroup, GatedEchoes
from flawscout.algorithms.flaws.sizing import Indication
from flawscout.algorithms.geometry.parts import connected_parts
from flawscout.algorithms.signals.gates import Block
from flawscout.analysis.result import Result

# An echo that is heard over this share of a zone is that zone's wall.
_WALL_SHARE = 0.75


class FaintEcho(NamedTuple):
    indication: Indication
    points: Ints
    """All of the survey's that hear it, the strongest first."""


def faint_echoes(result: Result, times_us: Floats) -> list[FaintEcho]:
    """`times_us` holds the time of each point's peak, from where the gate counts.

    None is sought beside a reference, which may excuse an echo.
    """
    survey = result.survey
    gate = survey.gate
    records = survey.records
    is_plain = gate.times_echoes and survey.reference is None
    if not (is_plain and records and gate.window_us and len(result.readings.nodes)):
        return []
    point_at = np.zeros(result.grid.inside.size, dtype=np.int64)
    valid = np.flatnonzero(np.isfinite(survey.values))
    point_at[result.nodes[valid]] = valid
    points = point_at[result.readings.nodes]

    def envelopes(samples: Ints) -> Floats:
        traces = records.load(points[samples])
        return Block(traces, records.t0_s, records.sample_rate_hz).envelopes_in(gate)

    # An echo under the gate's threshold has no time, and is none.
    amplitudes = np.where(np.isnan(times_us[points]), 0, survey.values[points])
    if not amplitudes.any():
        return []
    steps = np.nan_to_num(times_us[points] - gate.window_us[0]) * 1e-6 * records.sample_rate_hz
    echoes = GatedEchoes(
        result.readings.coverage, result.readings.nodes, amplitudes, steps, envelopes
    )
    groups = [group for group in echoes.groups() if _counts(group, echoes, result)]
    return [_described(group, echoes, result, points) for group in groups]


def _counts(group: EchoGroup, echoes: GatedEchoes, result: Result) -> bool:
    """Whether the user's limits make it a flaw, and it is not the wall of one zone."""
    flaws = result.survey.flaws
    peak = float(echoes.amplitudes[group.samples[0]])
    if result.flaws.followed.sizing.absolute:
        return flaws.above is not None and peak > flaws.above
    return peak - group.noise >= (flaws.least_contrast or 0) and not _is_wall(group, echoes, result)


def _is_wall(group: EchoGroup, echoes: GatedEchoes, result: Result) -> bool:
    """Whether it fills a declared zone, or one that runs to the region's end as a step does."""
    zone = result.zone_map == result.zone_map.flat[echoes.nodes[group.samples[0]]]
    rim = result.grid.inside & ~ndimage.binary_erosion(result.grid.inside)
    is_step = bool(result.survey.flaws.zones) or bool((zone & rim).any())
    return is_step and bool(
        np.isin(echoes.coverage.owner[zone], group.samples).mean() > _WALL_SHARE
    )


def _described(group: EchoGroup, echoes: GatedEchoes, result: Result, points: Ints) -> FaintEcho:
    flaws = result.survey.flaws
    heights = echoes.amplitudes[group.samples]
    peak = float(heights[0])
    dropped = group.noise + result.flaws.followed.sizing.edge(peak - group.noise, np.inf)
    edge = dropped if flaws.above is None else flaws.above
    within = (
        np.isin(echoes.coverage.owner, group.samples[heights >= edge])
        & result.flaws.followed.grid.inside
    )
    parts = connected_parts(within).ravel()
    nodes = np.flatnonzero(parts == parts[echoes.nodes[group.samples[0]]])
    typical = float(np.median(echoes.amplitudes[echoes.coverage.owner.flat[nodes]]))
    indication = result.describing.over(nodes, peak, Detector.ECHO)
    indication = replace(indication, typical_value=typical, contrast=typical - group.noise)
    return FaintEcho(indication, points[group.samples])
