"""From zones on evenly spread samples to a zone for every sample."""

from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from flawscout.algorithms.arrays import Bools, Floats, Ints
from flawscout.algorithms.flaws.model.background import Background
from flawscout.algorithms.flaws.model.patches import LEAST_SAMPLES
from flawscout.algorithms.flaws.model.zones import Kind
from flawscout.algorithms.geometry.coverage import Coverage
from flawscout.algorithms.geometry.parts import connected_parts, in_hull

# In spacings of the evenly spread samples: how far beyond them a zone may reach, and its blur.
_REACH, _BLUR_REACH = 1.8, 2.8
# This near to the part, a reading among wild ones may still be that of a flaw.
_SHORE = 1.2
# A bulge into a zone is at least this deep, and at most this long.
_BULGE_DEPTH, _BULGE_LENGTH = 0.15, 6.0
# A reading this many sigmas beyond both sides of a step is not the step's.
_OVERSHOOT = 3.5
# An edge is blurred when the last readings stand out along this share of it.
_BLURRED_SHARE = 0.2


class Seed(NamedTuple):
    """A zone, as far as the evenly spread samples show it."""

    kind: Kind
    declared: bool
    samples: Ints
    noise: float


class Borders(NamedTuple):
    """The arrays have one entry for each sample."""

    lowest: Floats
    highest: Floats
    """Beside a step or an edge, what a beam that straddles it may read; elsewhere NaN."""
    stray: Bools
    """Given to the part, but nearer to wild readings."""


def assign(
    seeds: list[Seed],
    fits: list[Background],
    nodes: Ints,
    values: Floats,
    coverage: Coverage,
    spacing_mm: float,
) -> tuple[Ints, Borders]:
    """Each sample's index into `seeds`, or -1 without a reading. No seeds mean one zone."""
    points = coverage.grid.positions(nodes) / spacing_mm
    unread = np.isnan(values)
    zone = np.where(unread, -1, 0)
    nowhere = np.full(len(nodes), np.nan)
    borders = Borders(nowhere, nowhere.copy(), np.zeros(len(nodes), dtype=bool))
    if seeds:
        distance = np.array([cKDTree(points[seed.samples]).query(points)[0] for seed in seeds])
        expected = np.array([fit.at(nodes) for fit in fits])
        zone[~unread] = _likest(seeds, distance, np.abs(values - expected))[~unread]
        borders = _borders(seeds, fits, distance, expected, zone)
        _return_islands(zone, seeds, nodes, distance, coverage)
        _return_bulges(zone, seeds, nodes, distance, coverage, spacing_mm)
    return zone, borders


def open_blurred_edges(
    borders: Borders, points: Floats, unread: Bools, raised: Bools, areas: Floats
) -> None:
    """If readings fall away before they fail, all along the part's edge, any reading there may be
    the edge's. `points` are in spacings of the evenly spread samples."""
    if unread.all() or not unread.any():
        return
    distance, _ = cKDTree(points[unread]).query(points, distance_upper_bound=_REACH)
    near = np.isfinite(distance) & ~unread
    if not near.any():
        return
    _, facing = cKDTree(points[near]).query(points[unread], distance_upper_bound=_REACH)
    last = np.flatnonzero(near)[np.unique(facing[facing < near.sum()])]
    if np.average(raised[last], weights=np.sqrt(areas[last]) + 1e-9) >= _BLURRED_SHARE:
        borders.lowest[near] = -np.inf
        borders.highest[near] = np.inf


def _within(reach: float, distance: Floats) -> Bools:
    """(zones, samples). The nearest zone is always within reach."""
    nearest = distance.min(axis=0)
    return np.asarray(distance <= np.maximum(nearest, reach + np.minimum(nearest, 0.5)))


def _likest(seeds: list[Seed], distance: Floats, misfit: Floats) -> Ints:
    """The zone within reach that each sample reads most like."""
    is_wild = np.array([seed.kind == Kind.WILD for seed in seeds])
    misfit = np.where(_within(_REACH, distance), np.nan_to_num(misfit), np.inf)
    # Any reading will do among wild ones, so there only the place counts.
    offshore = is_wild[distance.argmin(axis=0)] & (distance[~is_wild].min(axis=0) > _SHORE)
    misfit[is_wild] = np.where(offshore, -1, np.inf)
    return np.asarray(misfit.argmin(axis=0))


def _borders(
    seeds: list[Seed], fits: list[Background], distance: Floats, expected: Floats, zone: Ints
) -> Borders:
    is_wild = np.array([seed.kind == Kind.WILD for seed in seeds])
    blurred = _within(_BLUR_REACH, distance)
    slack = np.where(is_wild, np.inf, _OVERSHOOT * min(fit.sigma for fit in fits[:2]))[:, None]
    lowest = np.where(blurred, expected - slack, np.inf).min(axis=0)
    highest = np.where(blurred, expected + slack, -np.inf).max(axis=0)
    alone = blurred.sum(axis=0) == 1
    lowest[alone] = highest[alone] = np.nan
    return Borders(lowest, highest, is_wild[distance.argmin(axis=0)] & ~is_wild[zone])


def _return_islands(
    zone: Ints, seeds: list[Seed], nodes: Ints, distance: Floats, coverage: Coverage
) -> None:
    """A flaw may read like the next zone. If it does not touch it, it lies in the one around."""
    zone_map = np.append(zone, -1)[coverage.owner]
    # At the rim of the scan or of the readings, a zone may come and go.
    on_rim = ~ndimage.binary_erosion(zone_map >= 0)
    for number, seed in enumerate(seeds):
        pieces = connected_parts(zone_map == number)
        piece = pieces.ravel()[nodes]
        anchors = np.bincount(piece[seed.samples], minlength=pieces.max() + 1)
        is_island = anchors < min(LEAST_SAMPLES, anchors[1:].max(initial=0))
        is_island[0] = is_island[pieces[on_rim]] = False
        others = np.delete(np.arange(len(seeds)), number)
        lost = is_island[piece]
        zone[lost] = others[distance[others][:, lost].argmin(axis=0)]


def _return_bulges(
    zone: Ints,
    seeds: list[Seed],
    nodes: Ints,
    distance: Floats,
    coverage: Coverage,
    spacing_mm: float,
) -> None:
    """If it does touch it, it is a short bulge of that zone into the outline of its own."""
    grid = coverage.grid
    points = grid.positions(nodes) / spacing_mm
    inside = np.zeros(distance.shape, dtype=bool)
    for number, seed in enumerate(seeds):
        near = (distance[number] < _BULGE_LENGTH) & (zone != number) & (zone >= 0)
        inside[number, near] = in_hull(points[near], points[seed.samples], _BULGE_DEPTH)
    areas = coverage.cell_areas_mm2
    before = zone.copy()
    for host, guest in permutations(range(len(seeds)), 2):
        bulging = inside[host] & (before == guest)
        if seeds[host].kind != Kind.MATERIAL or seeds[guest].kind == Kind.WILD or not bulging.any():
            continue
        # A bulge also draws its zone's outline out over the other zone, and by more.
        drawn_out = areas[inside[guest] & (before == host)].sum()
        if seeds[guest].kind == Kind.MATERIAL and areas[bulging].sum() > drawn_out:
            continue
        pieces = connected_parts(np.append(bulging, False)[coverage.owner])
        for label, (rows, columns) in enumerate(ndimage.find_objects(pieces), start=1):
            length_mm = max(np.ptp(grid.y_mm[rows]), np.ptp(grid.x_mm[columns]))
            if length_mm <= _BULGE_LENGTH * spacing_mm:
                zone[pieces.ravel()[nodes] == label] = host
