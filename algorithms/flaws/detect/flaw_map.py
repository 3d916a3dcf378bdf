"""The flaw map of a scan, whichever strategy took it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from flawscout.algorithms.arrays import Bools, Floats, Ints
from flawscout.algorithms.crosscheck import CrossCheck, edge_strip
from flawscout.algorithms.flaws.detect.areas import Area, find_areas, small_flaws
from flawscout.algorithms.flaws.detect.outline import Outline
from flawscout.algorithms.flaws.detect.verdict import Verdict, judge, least_peak
from flawscout.algorithms.flaws.model import Modeller, PartModel
from flawscout.algorithms.geometry.coverage import Coverage
from flawscout.algorithms.geometry.gaps import measured_part
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.geometry.parts import connected_parts
from flawscout.algorithms.readings import Knowledge, Sizing

__all__ = ["FlawMap", "Readings", "connected_parts", "map_flaws", "outlined"]

_IN_STRIP = 0.8


class Readings:
    """The readings of a scan: the last finite one at each node, in order of the nodes."""

    def __init__(self, grid: Grid, nodes: Ints, values: Floats) -> None:
        finite = np.isfinite(values)
        self.grid = grid
        self.nodes, last = np.unique(nodes[finite][::-1], return_index=True)
        self.values = values[finite][::-1][last]
        self.failed_nodes = np.setdiff1d(nodes[~finite], self.nodes)
        """Tried, and without a reading."""

    @cached_property
    def coverage(self) -> Coverage:
        return Coverage.of(self.grid, self.nodes)


@dataclass(frozen=True)
class FlawMap:
    model: PartModel
    probability: Floats
    """(ny, nx) probability that a node belongs to one of the flaws found."""
    cores: Bools
    """(ny, nx) the flaws that lie within larger ones."""
    unchecked: Ints
    """The model's samples that stand out, and that the others neither confirm nor refute. They
    are not in the map."""
    specks: Ints
    """Those that the others refute."""
    ramps: Ints
    """Those that straddle a step or an edge."""
    areas: list[Area]
    """The flaws of the map that were not found reading by reading."""
    along_edge: Bools
    """(ny, nx) what stands out only where the beam may hang over an edge. It is not in the map."""
    followed: CrossCheck
    """Of the material outside the flaws, zone by zone as the model sees it."""

    @property
    def mask(self) -> Bools:
        return self.probability > 0.5

    @property
    def unchecked_nodes(self) -> Ints:
        return self.model.nodes[self.unchecked]


def map_flaws(
    readings: Readings,
    sizing: Sizing | None = None,
    min_flaw_mm: float | None = None,
    knowledge: Knowledge | None = None,
) -> FlawMap:
    grid, failed = readings.grid, readings.failed_nodes
    nodes = np.concatenate([readings.nodes, failed])
    values = np.concatenate([readings.values, np.full(len(failed), np.nan)])
    coverage = Coverage.of(grid, nodes) if len(failed) else readings.coverage
    measured = measured_part(coverage, (min_flaw_mm or 0) / 2 + max(grid.pitch_mm))
    if measured.sum() < grid.node_count:
        grid = replace(grid, inside=measured)
        coverage = Coverage.of(grid, nodes)
    sizing, knowledge = sizing or Sizing(), knowledge or Knowledge()
    model = Modeller(grid, min_flaw_mm, knowledge).fit(nodes, values, coverage)
    return outlined(model, judge(model, sizing), nodes, values, sizing, knowledge)


def outlined(
    model: PartModel,
    verdict: Verdict | None,
    nodes: Ints,
    values: Floats,
    sizing: Sizing,
    knowledge: Knowledge,
) -> FlawMap:
    """`nodes` and `values` are all that were tried, also those that the model has set aside."""
    grid = model.coverage.grid
    probability = np.zeros(grid.shape, dtype=np.float32)
    cores = np.zeros(grid.shape, dtype=bool)
    unchecked = specks = ramps = nodes[:0]
    if verdict:
        flawed = verdict.flawed | verdict.likely
        probability = _probability(model, verdict, flawed)
        _settle_unread(probability, model, nodes[np.isnan(values)])
        cores = _probability(model, verdict, verdict.core) > 0.5
        is_unchecked = verdict.suspect & ~flawed
        is_unchecked[verdict.seams.open] = True
        unchecked, specks, ramps = (
            verdict.samples[each] for each in (is_unchecked, verdict.speck, verdict.seams.ramp)
        )
    zone_map = model.zone_map()
    flaw_mm = 4 * model.speck_radius_mm
    strip = edge_strip(grid.inside, grid, flaw_mm)
    along_edge = _along_edge(probability > 0.5, model, strip) & (not sizing.absolute)
    probability[along_edge] = 0
    trivial = knowledge.least_contrast
    if len(model.zones) > 1 and knowledge.nominal is None:
        trivial = float(model.least_contrast[model.zone_numbers > 0].max(initial=0)) or None
    check = CrossCheck(
        grid=grid,
        nodes=nodes,
        values=values,
        indicated=probability > 0.5,
        flaw_mm=flaw_mm,
        sizing=sizing,
        knowledge=replace(knowledge, zones=_nearest_zones(zone_map), least_contrast=trivial),
        ignored=strip | _not_material(model),
    )
    areas = list(small_flaws(check))
    if areas:
        indicated = check.indicated.copy()
        indicated.flat[np.concatenate([each.nodes for each in areas])] = True
        check = replace(check, indicated=indicated)
    broad, check = find_areas(check)
    cores |= _flaws_of_their_own(probability > 0.5, broad, model)
    probability[check.indicated & (probability <= 0.5)] = 1
    is_open = ~(check.indicated | along_edge).ravel()[model.nodes]
    return FlawMap(
        model=model,
        probability=probability,
        cores=cores & check.indicated,
        unchecked=unchecked[is_open[unchecked]],
        specks=specks[is_open[specks]],
        ramps=ramps[is_open[ramps]],
        areas=areas + broad,
        along_edge=along_edge,
        followed=check,
    )


def _along_edge(mask: Bools, model: PartModel, strip: Bools) -> Bools:
    """The connected parts of a mask that lie in the strip but for a fringe, or are faint and reach
    no deeper than the smallest flaw."""
    if not (mask & strip).any():
        return mask & strip
    parts = connected_parts(mask).ravel()
    sizes = np.maximum(np.bincount(parts), 1)
    wide = edge_strip(model.coverage.grid.inside, model.coverage.grid, 12 * model.speck_radius_mm)
    in_strip, in_wide = (np.bincount(parts, each.ravel()) / sizes for each in (strip, wide))
    is_strong = np.abs(model.contrast) > 2 * least_peak(len(model.nodes))
    strong = np.bincount(parts[model.nodes], is_strong - 0.5, len(sizes)) >= 0
    is_edge = (in_strip > _IN_STRIP) | ((in_strip > 0) & (in_wide > _IN_STRIP) & ~strong)
    return np.asarray(mask & is_edge[parts].reshape(mask.shape))


def _flaws_of_their_own(mask: Bools, areas: list[Area], model: PartModel) -> Bools:
    """The connected parts of a mask that lie in a broad flaw, and are far stronger than it."""
    level = np.zeros(mask.size)
    for area in areas:
        level[area.nodes] = area.contrast or 0
    level = level[model.nodes]
    if not level.any():
        return np.zeros_like(mask)
    ratios = (model.compared - model.surfaces.sound) / np.where(level, level, np.inf)
    parts = connected_parts(mask)
    votes = np.bincount(parts.flat[model.nodes], (np.abs(ratios) > 2) - 0.5, parts.max() + 1)
    return np.asarray(mask & (votes[parts] > 0))


def _nearest_zones(zone_map: Ints) -> Ints | None:
    """None if there is only one."""
    if len(np.unique(zone_map[zone_map > 0])) < 2:
        return None
    nearest = ndimage.distance_transform_edt(
        zone_map == 0, return_distances=False, return_indices=True
    )
    return np.asarray(zone_map[tuple(nearest)])


def _not_material(model: PartModel) -> Bools:
    """(ny, nx) water, and what a beam reads that straddles a step or an edge. What gave no reading
    may lie on the part."""
    is_read = np.isfinite(model.values)
    samples = is_read & ((model.zone_numbers == 0) | ~np.isnan(model.surfaces.borders.lowest))
    return np.asarray(np.append(samples, False)[model.coverage.owner])


def _probability(model: PartModel, verdict: Verdict, flawed: Bools) -> Floats:
    if not flawed.any():
        return np.zeros(model.coverage.grid.shape, dtype=np.float32)
    probability = Outline(verdict, flawed, model.coverage).probability()
    # Between two flaws the classifier can raise an island that no sample supports.
    islands = connected_parts(probability > 0.5)
    supported = islands.ravel()[model.nodes[verdict.samples[flawed]]]
    supported = _without_fragments(supported, verdict.group[flawed], islands, model)
    probability[(islands > 0) & ~np.isin(islands, supported)] = 0.5
    return probability


def _without_fragments(supported: Ints, group: Ints, islands: Ints, model: PartModel) -> Ints:
    """Samples along a rough outline cut off bits of the flaw. They are no flaws of their own."""
    areas_mm2 = np.bincount(islands.ravel())[supported] * model.coverage.grid.node_area_mm2
    largest_mm2 = np.zeros(group.max() + 1)
    np.maximum.at(largest_mm2, group, areas_mm2)
    return supported[areas_mm2 >= np.minimum(largest_mm2[group], model.speck_radius_mm**2)]


def _settle_unread(probability: Floats, model: PartModel, failed_nodes: Ints) -> None:
    """What has no reading is flawed if a flaw surrounds it, having taken the echo away, and
    otherwise not."""
    unread = np.isnan(model.values)
    if len(failed_nodes) == 0 and not unread.any():
        return
    probability.flat[failed_nodes] = 0
    mask = probability > 0.5
    holes, _ = ndimage.label(ndimage.binary_fill_holes(mask) & ~mask)
    with_readings = holes.ravel()[model.nodes[~unread]]
    probability[~np.isin(holes, [0, *with_readings]) & model.coverage.grid.inside] = 1
