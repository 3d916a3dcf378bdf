"""Which samples lie on flaws, and which are outliers that still have to be checked."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import ndtri

from flawscout.algorithms.arrays import Bools, Floats, Ints
from flawscout.algorithms.flaws.detect.seams import Seams, judge_seams
from flawscout.algorithms.flaws.model import Neighbours, PartModel, connected_groups, lone_on_a_line
from flawscout.algorithms.flaws.sizing import within_drop
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.readings import Sizing

LEAST_SAMPLES = 12
"""Fewer samples cannot tell the background from the noise."""
# Above this share of dropouts, ragged fringes of a flaw are taken for dropouts too.
_DIRTY = 0.04
_LEAST_CORE_SAMPLES = 3
_DIRECTIONS = np.exp(2j * np.pi * np.arange(12) / 12).view(float).reshape(-1, 2)


@dataclass(frozen=True)
class Verdict:
    """The judgement on the samples near anything unusual; all other samples are sound.

    Every array but `samples` has one entry for each of `samples`.
    """

    samples: Ints
    points_mm: Floats
    graph: Neighbours
    contrast: Floats
    """Reading minus sound material, in standard deviations of the noise; 0 on a step."""
    group: Ints
    """Connected flawed samples share a number."""
    flawed: Bools
    """Borne out by the samples around it."""
    core: Bools
    """Flawed, and within a larger flaw from which it stands out."""
    suspect: Bools
    """Stands out, and has been neither confirmed nor refuted."""
    likely: Bools
    """Suspects on a part where nearly all others of their kind turned out to be flaws."""
    speck: Bools
    """Stands out, and has been refuted."""
    seams: Seams
    spacing_mm: float
    """Between samples, over most of the part."""
    on_lines: bool
    """Whether most of the part was measured along lines."""
    check_radius_mm: float
    """How far from a suspect to look; a flaw of a smaller radius may pass for a dropout."""


def least_peak(sample_count: int) -> float:
    """In sigmas. Gaussian noise passes it once in two scans."""
    return max(3.0, float(-ndtri(0.25 / max(sample_count, 1))))


def judge(model: PartModel, sizing: Sizing) -> Verdict | None:
    """None if nothing stands out."""
    count = int(np.isfinite(model.values).sum())
    if count < LEAST_SAMPLES and not sizing.absolute and not model.wall_lost.any():
        return None
    contrast = model.contrast
    least = np.maximum(least_peak(count), model.least_contrast / model.surfaces.sigma)
    unusual = sizing.passes(model.values) if sizing.absolute else np.abs(contrast) >= least
    if model.row_sigma is not None and not sizing.absolute:
        unusual &= np.abs(contrast) * model.surfaces.sigma >= least_peak(count) * model.row_sigma
    if not unusual.any():
        return None

    grid = model.coverage.grid
    samples, points, graph = _surroundings(model, unusual)
    contrast, least = contrast[samples], least[samples]
    cells = model.coverage.cell_areas_mm2[samples] / model.reading_area_mm2
    if sizing.absolute:
        seams = Seams.none(len(samples))
        raised, core, margin = unusual[samples], seams.ramp, None
    else:
        seams = judge_seams(model, samples, points, graph, unusual[samples])
        contrast = np.where(seams.ramp, 0, contrast)
        raised, core = within_drop(sizing, contrast, graph, least, cells)
        if model.row_sigma is not None:
            is_sure = unusual[samples] & (np.abs(contrast) >= 1.5 * least)
            raised &= (model.row_sigma[samples] == 0) | _joined_to(is_sure, raised, contrast, graph)
        raised |= seams.plateau
        margin = partial(_margin, np.abs(contrast), cells, least_peak(count))
    has_room = partial(_has_room, grid, points, model.speck_radius_mm)
    has_clearance = has_room(raised)
    clump = 1
    if model.lines:
        has_clearance &= ~lone_on_a_line(points, graph, raised, model.speck_radius_mm)
        clump = model.lines.readings_per_dropout(graph, raised, model.speck_radius_mm)
    group, flawed, suspect, likely = _weigh(graph, raised, has_clearance, margin, count, clump)
    if likely.any() and flawed.any() and not sizing.absolute:
        likely &= np.abs(contrast) >= sizing.ratio**2 * np.median(np.abs(contrast[flawed]))
    core, suspect_core = _weigh_cores(graph, core & flawed, has_room)
    return Verdict(
        samples=samples,
        points_mm=points,
        graph=graph,
        contrast=contrast,
        group=group,
        flawed=flawed,
        core=core,
        suspect=suspect | suspect_core,
        likely=likely,
        speck=raised & ~flawed & ~suspect,
        seams=seams,
        spacing_mm=model.spacing_mm,
        on_lines=model.lines is not None,
        check_radius_mm=model.speck_radius_mm,
    )


def _joined_to(seeds: Bools, raised: Bools, contrast: Floats, graph: Neighbours) -> Bools:
    """Which raised samples are joined to a seed by others of the same sign."""
    edges = graph.edges
    group = connected_groups(edges[:, contrast[edges[0]] * contrast[edges[1]] > 0], raised)
    return np.isin(group, group[seeds & raised])


def _surroundings(model: PartModel, unusual: Bools) -> tuple[Ints, Floats, Neighbours]:
    """The samples near the unusual ones, their positions and their graph."""
    grid = model.coverage.grid
    points = grid.positions(model.nodes)
    longest = 2 * (model.coverage.radius_mm + max(grid.pitch_mm))
    distance, _ = cKDTree(points[unusual]).query(points, distance_upper_bound=1.5 * longest)
    samples = np.flatnonzero(np.isfinite(distance))
    return samples, points[samples], Neighbours.of(points[samples], longest)


def _has_room(grid: Grid, points: Floats, radius_mm: float, raised: Bools) -> Bools:
    """Which raised samples lie in a disc of this radius that holds no sound sample."""
    has_room = raised.copy()
    if raised.all() or not raised.any():
        return has_room
    sound = cKDTree(points[~raised])
    cramped = np.flatnonzero(raised)
    cramped = cramped[sound.query(points[cramped])[0] < radius_mm]
    centres = np.clip(
        points[cramped, None] + radius_mm * _DIRECTIONS,
        (grid.x_mm[0], grid.y_mm[0]),
        (grid.x_mm[-1], grid.y_mm[-1]),
    )
    clearance, _ = sound.query(centres, distance_upper_bound=radius_mm)
    has_room[cramped] = np.isinf(clearance).any(axis=1)
    return has_room


def _weigh_cores(
    graph: Neighbours, core: Bools, has_room: Callable[[Bools], Bools]
) -> tuple[Bools, Bools]:
    """The samples of the cores that are believed, and of those that are still to be checked."""
    if not core.any():
        return core, core
    group = connected_groups(graph.edges, core)
    believed = np.bincount(group, has_room(core))[group] >= _LEAST_CORE_SAMPLES
    return core & believed, has_room(core) & ~believed


def _margin(
    height: Floats, cells: Floats, least_peak: float, group: Ints, members: Bools
) -> Floats:
    """For each group, by how many standard errors it stands higher than noise alone would.

    Grain noise is correlated, so checking one of its peaks finds it again. A group must therefore
    also stand out when it counts only as many readings as its area would have had unchecked;
    `cells` is each sample's share of such a reading.
    """
    size = np.maximum(np.bincount(group, members), 1)
    mean = np.bincount(group, height * members) / size
    unchecked = np.maximum(np.bincount(group, cells * members), 1)
    return np.asarray(
        np.minimum(mean * np.sqrt(size) - 2, mean * np.sqrt(unchecked) - 1) - least_peak
    )


def _weigh(
    graph: Neighbours,
    raised: Bools,
    has_room: Bools,
    margin_of: Callable[[Ints, Bools], Floats] | None,
    sample_count: int,
    clump: int,
) -> tuple[Ints, Bools, Bools, Bools]:
    """Believe the groups that are too large to be dropouts side by side by chance.

    Each `clump` of samples counts as one.
    """
    group = connected_groups(graph.edges, raised)
    size = np.ceil(np.bincount(group, raised) / clump)
    open_ = np.bincount(group, has_room) > 0
    refuted = int(size[~open_ & (size <= 3)].sum())
    lone = int((open_ & (size == 1)).sum())
    trust_lone = int((open_ & (size > 1)).sum()) > 3 * refuted + lone / 3
    dropouts = refuted if trust_lone else refuted + lone
    if refuted >= 3 and not trust_lone:  # Where dropouts are common, so are pairs and triples.
        dropouts = int(size[size <= 3].sum())

    rate = dropouts * clump / sample_count
    if rate > _DIRTY:
        raised = has_room
        group = connected_groups(graph.edges, raised)
        size = np.ceil(np.bincount(group, raised) / clump)
    # A dropout has about four new neighbours to grow into; allow one chance group in 50 scans.
    growth = np.clip(4 * rate, 1e-9, 0.7)
    least_size = max(2.0, 1 + np.log(0.02 / max(dropouts, 1)) / np.log(growth))
    margin = margin_of(group, raised) if margin_of else np.zeros(len(size))
    flawed = raised & ((size >= least_size) & (margin >= 0))[group]
    suspect = has_room & ~flawed
    # A lone reading has no second one to lift it over the margin.
    promising = margin >= np.where(size == 1, -1, 0)
    return group, flawed, suspect, suspect & trust_lone & promising[group]
