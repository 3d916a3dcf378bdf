"""A model of the part: zones of like sound material, each smooth and with a noise of its own.

`Modeller.fit` depends only on the samples that it is given, whatever their order or pattern.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from flawscout.algorithms.arrays import Bools, Floats, Ints
from flawscout.algorithms.flaws.model.failures import failed_areas, find_mis_triggers
from flawscout.algorithms.flaws.model.lines import Lines
from flawscout.algorithms.flaws.model.patches import trivial_contrast
from flawscout.algorithms.flaws.model.surfaces import Surfaces, Zone, ZoneFitter
from flawscout.algorithms.flaws.model.zones import Kind
from flawscout.algorithms.geometry.coverage import Coverage
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.readings import (
    Knowledge,
    Reference,
    find_codes,
    row_offsets,
    weighted_median,
)

# A loss is certain when it is this many sigmas of the noise.
_CERTAIN = 5.0


@dataclass(frozen=True)
class PartModel:
    """The arrays have one entry for each sample of `coverage`.

    Readings that failed here and there are left out. Where they failed over an area, they stay as
    samples with a value of NaN.
    """

    coverage: Coverage
    nodes: Ints
    values: Floats
    compared: Floats
    """The values, less those of the reference part and the offsets of rows, if there are any."""
    unread_in_reference: Bools
    row_sigma: Floats | None
    """If rows have offsets: how uncertain that of each sample's row is."""
    surfaces: Surfaces
    """What sound material reads, in terms of `compared`."""
    least_contrast: Floats
    """A flaw whose peak differs by less from sound material is none."""
    wall_lost: Bools
    """Thinner than the nominal thickness allows."""
    codes: tuple[float, ...]
    """The no-data codes that were met."""
    mis_triggers: Floats
    """The readings that were left out as such."""
    spacing_mm: float
    """Between samples, over most of the part; for lines, between points that are as good."""
    lines: Lines | None
    speck_radius_mm: float
    """A flaw of a smaller radius may pass for a dropout."""

    @property
    def zones(self) -> tuple[Zone, ...]:
        return self.surfaces.zones

    @cached_property
    def contrast(self) -> Floats:
        """Reading minus sound material, in standard deviations of the noise; 0 without one."""
        surfaces = self.surfaces
        is_wild = np.array([*(zone.kind == Kind.WILD for zone in self.zones), True])[surfaces.zone]
        return np.where(is_wild, 0, (self.compared - surfaces.sound) / surfaces.sigma)

    @cached_property
    def zone_numbers(self) -> Ints:
        """From 1 for zones of material, which come first; 0 for all other samples."""
        count = sum(zone.kind == Kind.MATERIAL for zone in self.zones)
        return np.where(self.surfaces.zone < count, self.surfaces.zone + 1, 0)

    @cached_property
    def noise(self) -> Floats:
        """Each sample's `Zone.noise`."""
        return np.asarray(
            np.array([*(zone.noise for zone in self.zones), np.nan])[self.surfaces.zone]
        )

    def typical_value(self, samples: Bools) -> float:
        """Their median reading, by the area that each stands for."""
        return weighted_median(self.values[samples], self.coverage.cell_areas_mm2[samples] + 1e-9)

    @property
    def reading_area_mm2(self) -> float:
        """The area that counts as one independent reading."""
        alike_mm2 = self.lines.grain_mm2(self.contrast, self.nodes) if self.lines else 0
        return max(self.spacing_mm**2, alike_mm2)

    def zone_map(self) -> Ints:
        """(ny, nx): each node has the number of its nearest sample."""
        return np.asarray(np.append(self.zone_numbers, 0).astype(np.int32)[self.coverage.owner])


class Modeller:
    """Fits models to the samples of one grid."""

    def __init__(self, grid: Grid, min_flaw_mm: float | None, knowledge: Knowledge) -> None:
        self._grid = grid
        self._min_flaw_mm = min_flaw_mm
        self._knowledge = knowledge
        self._fitter = ZoneFitter(grid, min_flaw_mm, knowledge)
        self._reference = None
        if knowledge.reference is not None:
            self._reference = Reference(
                knowledge.reference, knowledge.no_data, not knowledge.is_thickness
            )

    def fit(
        self, nodes: Ints, values: Floats, coverage: Coverage, only: Zone | None = None
    ) -> PartModel:
        """`nodes` are those of `coverage`, in its order. A value of NaN is a failed reading.

        Given the `only` zone of a plain part, from an earlier fit, it saves seeking others.
        """
        is_code = find_codes(values, self._knowledge.no_data)
        codes = tuple(np.unique(values[is_code]).tolist())
        values = np.where(is_code | ~np.isfinite(values), np.nan, values)
        lines = Lines.of(coverage, nodes)
        spacing_mm = lines.spacing_mm if lines else self._spacing_mm(coverage)
        radius_mm = self._min_flaw_mm / 4 if self._min_flaw_mm else spacing_mm / 3
        radius_mm = max(radius_mm, 1.2 * max(self._grid.pitch_mm))

        kept = self._worth_keeping(nodes, values, coverage, radius_mm)
        mis_triggers = values[~kept & np.isfinite(values)]
        if not kept.all():
            nodes, values = nodes[kept], values[kept]
            coverage = Coverage.of(self._grid, nodes)
            spacing_mm = lines.spacing_mm if lines else self._spacing_mm(coverage)
        compared = values
        unread = np.zeros(len(nodes), dtype=bool)
        if self._reference:
            compared = self._reference.differences(nodes, values, coverage.cell_areas_mm2)
            unread = self._reference.missing.ravel()[nodes]
        rows = row_offsets(self._grid, nodes, compared)
        if rows:
            compared = compared - np.nan_to_num(rows.offsets)
        surfaces = self._fitter.fit(nodes, compared, coverage, spacing_mm, only)
        model = PartModel(
            coverage=coverage,
            nodes=nodes,
            values=values,
            compared=compared,
            unread_in_reference=unread,
            row_sigma=rows.sigma * np.isnan(rows.offsets) if rows else None,
            surfaces=surfaces,
            least_contrast=self._least_contrast(surfaces),
            wall_lost=np.zeros(len(nodes), dtype=bool),
            codes=codes,
            mis_triggers=mis_triggers,
            spacing_mm=spacing_mm,
            lines=lines,
            speck_radius_mm=radius_mm,
        )
        nominal = self._knowledge.nominal
        return model if nominal is None else self._with_losses(model, nominal.ravel()[nodes])

    def _spacing_mm(self, coverage: Coverage) -> float:
        areas = coverage.cell_areas_mm2
        return self._grid.spacing_mm(areas.sum() ** 2 / (areas**2).sum() if areas.any() else 1)

    def _worth_keeping(
        self, nodes: Ints, values: Floats, coverage: Coverage, radius_mm: float
    ) -> Bools:
        failed = np.isnan(values)
        if not failed.all():
            failed |= find_mis_triggers(values, coverage, radius_mm)
        if not failed.any():
            return ~failed
        return ~failed | failed_areas(self._grid.positions(nodes), failed, coverage, radius_mm)

    def _least_contrast(self, surfaces: Surfaces) -> Floats:
        if self._knowledge.least_contrast:
            return np.full(len(surfaces.zone), self._knowledge.least_contrast)
        levels = [zone.level for zone in surfaces.zones if zone.kind == Kind.MATERIAL]
        steps = np.ptp(levels) if levels else 0
        resolution = np.array([*(zone.resolution for zone in surfaces.zones), 0])[surfaces.zone]
        return trivial_contrast(float(steps), surfaces.sigma, resolution)

    def _with_losses(self, model: PartModel, nominal: Floats) -> PartModel:
        """Where the wall is too thin, sound material is a new wall and not what lies around."""
        surfaces = model.surfaces
        allowed = self._knowledge.wall_tolerance(nominal)
        loss = nominal - model.values
        lost = (model.zone_numbers > 0) & (loss > allowed)
        # In noise that reaches past the tolerance, the readings around must confirm the loss.
        around = nominal - (model.values - model.compared + surfaces.sound)
        lost &= (loss > _CERTAIN * model.noise) | (around > allowed)
        surfaces = replace(
            surfaces,
            sound=np.where(lost, model.compared + loss, surfaces.sound),
            sigma=np.where(lost, np.minimum(surfaces.sigma, allowed / _CERTAIN), surfaces.sigma),
        )
        return replace(model, surfaces=surfaces, wall_lost=lost)
