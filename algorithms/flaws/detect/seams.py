"""Flaws beside a step or an edge.

A beam that straddles a step reads something between its two sides, and so may a flaw there. But
the step's readings form a ramp, and the flaw's a plateau: a disc within which all read alike.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.spatial import cKDTree

from flawscout.algorithms.arrays import Bools, Floats, Ints, compiled
from flawscout.algorithms.flaws.model import Neighbours, PartModel, connected_groups
from flawscout.algorithms.flaws.sizing import NOISE_FLOOR

# The disc's radius, as a share of the smallest flaw.
_RADIUS = 0.35
# Readings are alike within this share of their contrast, as they are within a flaw's 6 dB outline.
_ALIKE = 0.5
# In sigmas: two readings of the same material differ by no more.
_SAME = 5.0
# A plateau needs this many samples, whose spread across its narrowest direction is this share of
# the disc's radius.
_LEAST_SAMPLES = 4
_LEAST_SPREAD = 0.22
# The discs that are tried round a sample, as offsets of their centres in radii.
_OFFSETS = (
    np.concatenate(
        [
            radius * np.exp(2j * np.pi * np.arange(count) / count)
            for radius, count in ((0, 1), (0.5, 8), (0.95, 16))
        ]
    )
    .view(float)
    .reshape(-1, 2)
)
_CHUNK = 2000


class Seams(NamedTuple):
    ramp: Bools
    """The samples whose readings a step or an edge explains."""
    plateau: Bools
    """Those beside one that lie on a flaw."""
    open: Ints
    """The samples of `ramp` round which there is still room for a plateau."""
    leads_mm: Floats
    """For each of those, the place where a reading would tell most."""

    @classmethod
    def none(cls, count: int) -> Self:
        nothing = np.zeros(count, dtype=bool)
        return cls(nothing, nothing, np.zeros(0, dtype=np.int64), np.zeros((0, 2)))


def judge_seams(
    model: PartModel, samples: Ints, points_mm: Floats, graph: Neighbours, unusual: Bools
) -> Seams:
    """All arrays, and the result, are about `samples` of the model."""
    surfaces = model.surfaces
    lowest = surfaces.borders.lowest[samples]
    highest = surfaces.borders.highest[samples]
    stray = surfaces.borders.stray[samples]
    if np.isnan(lowest).all():
        return Seams.none(len(samples))
    height = np.abs(model.contrast[samples])
    raised = height >= NOISE_FLOOR
    beside = ~np.isnan(lowest) & _reaches_a_border(graph, raised, surfaces.zone[samples], stray)
    values = model.compared[samples]
    tolerance = np.maximum(_ALIKE * height, NOISE_FLOOR)
    # Among wild readings, so wide a tolerance would let plateaus arise by chance.
    tolerance = np.where(stray, np.minimum(tolerance, _SAME), tolerance) * surfaces.sigma[samples]
    plateau, leads = _find_plateaus(
        points_mm,
        np.where(raised, values, np.nan),
        np.flatnonzero(beside & unusual),
        tolerance,
        _RADIUS * surfaces.seam_mm,
    )
    # No disc reaches into a flaw's corners.
    first, second = graph.edges[:, plateau[graph.edges[0]]]
    plateau[
        second[raised[second] & (np.abs(values[second] - values[first]) <= tolerance[first])]
    ] = True
    ramp = beside & ~plateau & (lowest < values) & (values < highest)
    still_open = np.flatnonzero(ramp & np.isfinite(leads[:, 0]))
    return Seams(ramp, plateau & beside, still_open, leads[still_open])


def _reaches_a_border(graph: Neighbours, raised: Bools, zone: Ints, stray: Bools) -> Bools:
    """Which raised samples are joined, by others, to a place where their zone ends."""
    group = connected_groups(graph.edges, raised)
    at_border = graph.sources[zone[graph.sources] != zone[graph.others]]
    return raised & np.isin(group, np.concatenate([group[at_border], group[stray]]))


def _find_plateaus(
    points_mm: Floats, values: Floats, candidates: Ints, tolerance: Floats, radius_mm: float
) -> tuple[Bools, Floats]:
    """Look round each candidate for a disc whose readings are all within its `tolerance` of its
    own. Returns which samples lie in one, and the centres of those that hold too few to tell."""
    found = np.zeros(len(values), dtype=bool)
    leads = np.full((len(values), 2), np.nan)
    tree = cKDTree(points_mm)
    for begin in range(0, len(candidates), _CHUNK):
        chunk = candidates[begin : begin + _CHUNK]
        around = tree.query_ball_point(points_mm[chunk], 2 * radius_mm)
        starts = np.cumsum([0, *map(len, around)])
        others = np.concatenate(list(around)).astype(np.int64)
        _try_discs(points_mm / radius_mm, values, tolerance, chunk, starts, others, found, leads)
    return found, leads * radius_mm


@compiled
def _try_discs(
    points: Floats,
    values: Floats,
    tolerance: Floats,
    candidates: Ints,
    starts: Ints,
    others: Ints,
    found: Bools,
    leads: Floats,
) -> None:
    """Fill in `found` and `leads`. Lengths are in radii."""
    for rank, sample in enumerate(candidates):
        if found[sample]:
            continue
        around = others[starts[rank] : starts[rank + 1]]
        alike = np.abs(values[around] - values[sample]) <= tolerance[sample]
        x, y = points[around, 0], points[around, 1]
        emptiest = -1.0
        for offset in _OFFSETS:
            centre = points[sample] + offset
            squared = (x - centre[0]) ** 2 + (y - centre[1]) ** 2
            inside = squared <= 1
            if (inside & ~alike).any():
                continue
            if inside.sum() >= _LEAST_SAMPLES and _spread(x[inside], y[inside]) >= _LEAST_SPREAD:
                found[around[inside]] = True
                break
            if squared.min() > emptiest:
                emptiest = squared.min()
                leads[sample] = centre


@compiled
def _spread(x: Floats, y: Floats) -> float:
    """The standard deviation of points across their narrowest direction."""
    xx, yy = x.var(), y.var()
    xy = ((x - x.mean()) * (y - y.mean())).mean()
    return float(np.sqrt(max((xx + yy) / 2 - np.hypot((xx - yy) / 2, xy), 0.0)))
