"""Readings that say nothing of the material: no-echo codes and mis-triggers."""

import numpy as np
from scipy.spatial import cKDTree

from flawscout.algorithms.arrays import Bools, Floats, Ints
from flawscout.algorithms.geometry.coverage import Coverage
from flawscout.algorithms.geometry.parts import connected_parts
from flawscout.algorithms.readings import are_dead

# Mis-triggers stand apart from all other readings by this share of the whole range,
_GAP_SHARE = 0.1
# and by this many times their own spread and the readings' resolution.
_GAP_RATIO = 3.5
# They are believed with this many specks or, before any has been checked, this many pieces.
_FEW_SPECKS, _COMMON_PIECES = 5, 12

# Failures fill an area by chance in this share of scans.
_CHANCE = 0.02
_MOST_TRIES = 40
# An area has at least this many times the radius of a speck.
_AREA_IN_RADII = 1.4


def at_limit(values: Floats) -> Bools:
    """Which readings share the highest or the lowest value with two others, as clipped ones do."""
    limits = [each for each in (values.min(), values.max()) if (values == each).sum() >= 3]
    return np.isin(values, limits)


def find_mis_triggers(values: Floats, coverage: Coverage, speck_radius_mm: float) -> Bools:
    """Which samples of `coverage` read one dead value that turns up in specks all over.

    A gate that triggers on the surface echo does that. So may a flaw just under the surface, which
    `failed_areas` tells from the specks.
    """
    found = np.zeros(len(values), dtype=bool)
    most = 0.0
    for sign in (1, -1):
        members = _lowest_cluster(sign * values)
        others = np.isfinite(values) & ~members
        if (
            not members.any()
            or not are_dead(values[members], float(np.median(values[others]))).mean() > 0.5
        ):
            continue
        if count := _count_specks(members, values, coverage, speck_radius_mm):
            found = members if count > most else found
            most = max(count, most)
    return found


def _lowest_cluster(values: Floats) -> Bools:
    levels = np.unique(values[np.isfinite(values)])
    gaps = np.diff(levels)
    if len(levels) >= 4:
        spread = np.maximum(levels[:-1] - levels[0], gaps.min())
        apart = (gaps > _GAP_SHARE * np.ptp(levels)) & (gaps > _GAP_RATIO * spread)
        if apart.any():
            return np.asarray(values <= levels[apart.argmax()])
    return np.zeros(len(values), dtype=bool)


def _count_specks(members: Bools, values: Floats, coverage: Coverage, radius_mm: float) -> float:
    """The evidence that the members are specks; 0 if it is too little."""
    areas = coverage.cell_areas_mm2
    share = areas[members].sum() / areas.sum()
    is_constant = np.ptp(values[members]) == 0
    if members.sum() < _FEW_SPECKS or (share > 0.5 and not is_constant):
        return 0
    piece = _pieces(members, coverage)[members]
    sizes = np.bincount(piece)
    specks = sizes[(sizes > 0) & (np.bincount(piece, areas[members]) < np.pi * radius_mm**2)]
    pieces = np.count_nonzero(sizes)
    if share > 0.5:
        pieces += _pieces(~members, coverage).max()
    unchecked = np.median(sizes[sizes > 0]) <= 3
    believed = len(specks) >= _FEW_SPECKS or (unchecked and pieces >= _COMMON_PIECES)
    # No material reads exactly the same all over, so of two candidates that one is the fault.
    return (np.inf if is_constant else float(pieces)) if believed else 0.0


def _pieces(members: Bools, coverage: Coverage) -> Ints:
    """For each sample, a number that it shares with the members whose cells join its own."""
    labels = connected_parts(np.append(members, False)[coverage.owner])
    piece = np.zeros(len(members) + 1, dtype=np.int64)
    piece[coverage.owner] = labels
    return piece[:-1]


def failed_areas(
    points_mm: Floats, failed: Bools, coverage: Coverage, speck_radius_mm: float
) -> Bools:
    """Which failed samples lie where too many failed side by side for chance."""
    if failed.all() or not failed.any():
        return failed
    points = points_mm[failed]
    clearance, _ = cKDTree(points_mm[~failed]).query(points)
    piece = _pieces(failed, coverage)[failed]
    sizes = np.bincount(piece)
    speck = 1.0
    solid = np.zeros(len(points), dtype=bool)
    # The first round finds the large areas, without which the second knows the rate of chance.
    for _ in range(2):
        loose = (~solid).sum()
        rate = np.clip(loose / (loose + (~failed).sum()), 0.01, 0.7)
        tries = np.log(_CHANCE / len(failed)) / np.log(rate)
        count = int(min(np.ceil(tries * speck), _MOST_TRIES))
        solid = _in_clear_discs(points, clearance, count, _AREA_IN_RADII * speck_radius_mm)
        specks = np.setdiff1d(piece, piece[solid])
        speck = float(np.median(sizes[specks])) if len(specks) >= _FEW_SPECKS else 1.0
    in_area = failed.copy()
    in_area[failed] = solid
    return in_area


def _in_clear_discs(points: Floats, clearance: Floats, count: int, least_mm: float) -> Bools:
    """Which points lie in a disc round one of them that holds `count`, and no good sample."""
    centres = np.flatnonzero(clearance >= least_mm)
    farthest, _ = cKDTree(points).query(points[centres], [count])
    centres = centres[farthest[:, 0] < clearance[centres]]
    if len(centres) == 0:
        return np.zeros(len(points), dtype=bool)
    distance, nearest = cKDTree(points[centres]).query(points)
    return np.asarray(distance < clearance[centres[nearest]])
