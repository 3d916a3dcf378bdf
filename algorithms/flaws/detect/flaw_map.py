"""The flaw map of a scan, whichever strategy took it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from flawscout.algorithms.arrays import Bools, Floats, Ints
from flawscout.algorithms.flaws.detect.outline import Outline
from flawscout.algorithms.flaws.detect.verdict import Verdict, judge
from flawscout.algorithms.flaws.model import Modeller, PartModel
from flawscout.algorithms.geometry.coverage import Coverage
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.geometry.parts import connected_parts
from flawscout.algorithms.readings import Knowledge, Sizing

__all__ = ["FlawMap", "Readings", "connected_parts", "map_flaws"]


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
    model = Modeller(grid, min_flaw_mm, knowledge or Knowledge()).fit(nodes, values, coverage)
    verdict = judge(model, sizing or Sizing())
    if verdict is None:
        nothing = np.zeros(grid.shape, dtype=np.float32)
        return FlawMap(model, nothing, nothing > 0, nodes[:0], nodes[:0], nodes[:0])
    flawed = verdict.flawed | verdict.likely
    probability = _probability(model, verdict, flawed)
    _settle_unread(probability, model, failed)
    unchecked = verdict.suspect & ~flawed
    unchecked[verdict.seams.open] = True
    return FlawMap(
        model=model,
        probability=probability,
        cores=(_probability(model, verdict, verdict.core) > 0.5) & (probability > 0.5),
        unchecked=verdict.samples[unchecked],
        specks=verdict.samples[verdict.speck],
        ramps=verdict.samples[verdict.seams.ramp],
    )


def _probability(model: PartModel, verdict: Verdict, flawed: Bools) -> Floats:
    if not flawed.any():
        return np.zeros(model.coverage.grid.shape, dtype=np.float32)
    probability = Outline(verdict, flawed, model.coverage).probability()
    # Between two flaws the classifier can raise an island that no sample supports.
    islands = connected_parts(probability > 0.5)
    supported = islands.ravel()[model.nodes[verdict.samples[flawed]]]
    if verdict.on_lines:
        supported = _without_fragments(supported, verdict.group[flawed], islands, model)
    probability[(islands > 0) & ~np.isin(islands, supported)] = 0.5
    return probability


def _without_fragments(supported: Ints, group: Ints, islands: Ints, model: PartModel) -> Ints:
    """A line along a rough outline cuts off bits of the flaw. They are no flaws of their own."""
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
