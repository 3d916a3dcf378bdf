"""Flaws that no single reading shows, or that the model has explained away.

The cross-check proposes them. One that enough readings confirm is outlined from their mean.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np
from scipy import ndimage

from flawscout.algorithms.arrays import Bools, Ints
from flawscout.algorithms.crosscheck import Anomaly, CrossCheck, edge_strip
from flawscout.algorithms.geometry.parts import connected_parts
from flawscout.algorithms.readings import BISQUARE_CUT, DoubtKind, are_dead

CONFIRMED = 1.2
"""The `Anomaly.strength` from which a place is a flaw, and no longer a doubt."""
_LEAST_READINGS = 6
# Of an area that is larger than this share of its zone, nothing says which side is sound.
_MOST_SHARE = 0.4
# The standard errors by which an outline may be off.
_OUTLINE_ERRORS = 1.5
_MOST_ROUNDS = 3
_KNOWN_SHARE = 0.75


class Detector(StrEnum):
    READINGS = "readings"
    """Each stands out by itself."""
    LEVEL = "level"
    SCATTER = "scatter"
    CLUSTER = "cluster"
    """Many small places that break a limit."""
    LOST_ECHO = "lost_echo"
    """A flaw with an area beside it that gave no reading."""
    ECHO = "echo"
    FOCUSING = "focusing"


@dataclass(frozen=True, eq=False)
class Area:
    """Its nodes need not be joined."""

    detector: Detector
    nodes: Ints
    surely: Ints
    possibly: Ints
    contrast: float | None = None
    """From sound material, where the model's is not to be trusted."""


def find_areas(check: CrossCheck) -> tuple[list[Area], CrossCheck]:
    """With the check that is left when they are indicated too."""
    areas: list[Area] = []
    for _ in range(_MOST_ROUNDS):
        indicated = check.indicated.copy()
        for anomaly in sorted(check.anomalies(), key=_clusters_then_surest):
            area = _confirmed(anomaly, check)
            # One that is mostly known is the same flaw again, or the skirt of another.
            taken = (indicated & ~check.indicated).ravel()
            if (
                area
                and len(area.nodes)
                and indicated.flat[area.nodes].mean() < _KNOWN_SHARE
                and taken[area.nodes].mean() < 0.25
            ):
                areas.append(area)
                indicated.flat[area.nodes] = True
        if np.array_equal(indicated, check.indicated):
            break
        check = replace(check, indicated=indicated)
    return areas, check


def small_flaws(check: CrossCheck) -> Iterator[Area]:
    """Adjacent readings that all break a limit, and are too many for chance. However small, such a
    place is no false reading."""
    if not check.real_breaks.any():
        return
    breaking = np.zeros(check.grid.shape, dtype=bool)
    breaking.flat[check.nodes[check.real_breaks]] = True
    parts = connected_parts(breaking)
    sizes = np.bincount(parts.ravel())[1:]
    lone = max(int((sizes == 1).sum()), 1)
    # A false reading has about four new neighbours to grow into; allow one such run in 50 scans.
    growth = min(4 * max(lone, (sizes <= 2).sum()) / max(len(check.nodes), 1), 0.7)
    least = max(3, 1 + np.log(0.02 / lone) / np.log(growth))
    for (nodes,) in ndimage.value_indices(parts.ravel(), ignore_value=0).values():
        if len(nodes) >= least and not check.indicated.flat[nodes].any():
            yield Area(Detector.READINGS, nodes, nodes, nodes)


def _clusters_then_surest(anomaly: Anomaly) -> tuple[bool, float]:
    return anomaly.kind != DoubtKind.LIMIT, -anomaly.strength


def _confirmed(anomaly: Anomaly, check: CrossCheck) -> Area | None:
    if anomaly.kind == DoubtKind.LOST:
        return _lost_round_a_flaw(anomaly, check)
    nodes = anomaly.nodes
    within = np.isin(check.nodes, nodes)
    is_sure = anomaly.strength >= CONFIRMED and within.sum() >= _LEAST_READINGS
    if not is_sure or len(nodes) > _MOST_SHARE * anomaly.zone_nodes:
        return None
    if anomaly.kind == DoubtKind.LIMIT:
        return _cluster(anomaly, check)
    # It may be one more swell of an uneven part or, at the rim, the end of a slope.
    is_inside = ndimage.binary_erosion(~edge_strip(check.grid.inside, check.grid, check.flaw_mm))
    around = (
        anomaly.unevenness if is_inside.flat[nodes].all() else anomaly.slope + anomaly.unevenness
    )
    if anomaly.amplitude < 0.6 * around:
        return None
    if not anomaly.adds_to(check.indicated) or _is_poor_coupling(anomaly, check, within):
        return None
    if anomaly.kind == DoubtKind.LEVEL:
        edge = float(check.sizing.edge(anomaly.peak, BISQUARE_CUT * anomaly.noise))
        scores = anomaly.scores[np.isin(anomaly.sample_nodes, anomaly.above(edge))]
        return _outlined(Detector.LEVEL, anomaly, edge, float(np.nanmedian(scores)))
    is_scatter = anomaly.kind in (DoubtKind.SPREAD, DoubtKind.WILD) and anomaly.mean > 0
    return _outlined(Detector.SCATTER, anomaly, anomaly.peak / 2) if is_scatter else None


def _is_poor_coupling(anomaly: Anomaly, check: CrossCheck, within: Bools) -> bool:
    """Whether what stands out there is false triggers, among readings of sound material."""
    values, sound = check.raw[within], check.sound[within]
    odd = values[np.abs(values - sound) > anomaly.amplitude / 2]
    is_dead = len(odd) > 0 and are_dead(odd, float(np.nanmedian(sound))).mean() > 0.5
    return bool(is_dead and len(odd) < 0.9 * len(values))


def _outlined(detector: Detector, anomaly: Anomaly, edge: float, contrast: float = 0.0) -> Area:
    error = _OUTLINE_ERRORS * anomaly.error
    # A sharp edge lies anywhere between two readings, which the mean shows as a ramp.
    error = max(error, edge / 8)
    heights = edge, edge + error, max(edge - error, edge / 2)
    nodes, surely, possibly = (_filled(anomaly.above(each), anomaly) for each in heights)
    return Area(detector, nodes, surely, possibly, contrast)


def _filled(nodes: Ints, anomaly: Anomaly) -> Ints:
    """Noise leaves small holes."""
    mask = np.zeros(anomaly.grid.shape, dtype=bool)
    mask.flat[nodes] = True
    own = mask[anomaly.around]
    holes = connected_parts(ndimage.binary_fill_holes(own) & ~own)
    own |= (holes > 0) & (np.bincount(holes.ravel())[holes] < len(nodes) / 10)
    return np.flatnonzero(mask & anomaly.grid.inside)


def _cluster(anomaly: Anomaly, check: CrossCheck) -> Area | None:
    breaking = check.nodes[check.breaks]
    nodes = np.intersect1d(anomaly.above(anomaly.peak / 4), breaking)
    is_real = np.isin(nodes, check.nodes[check.real_breaks])
    if len(nodes) < _LEAST_READINGS or is_real.mean() < 0.5:
        return None
    return Area(Detector.CLUSTER, nodes, nodes[:0], nodes)


def _lost_round_a_flaw(anomaly: Anomaly, check: CrossCheck) -> Area | None:
    """A steep flank gives no echo, so a ring without readings belongs to the pit within it."""
    lost = np.zeros(check.grid.shape, dtype=bool)
    lost.flat[anomaly.nodes] = True
    whole = ndimage.binary_fill_holes(lost | check.indicated)
    parts = connected_parts(whole)
    whole = np.isin(parts, parts[lost])
    is_enclosed = not (whole & ~ndimage.binary_erosion(check.grid.inside)).any()
    if not (is_enclosed and (whole & check.indicated).any()):
        return None
    nodes = np.flatnonzero(whole)
    return Area(Detector.LOST_ECHO, nodes, nodes[check.indicated.flat[nodes]], nodes)
