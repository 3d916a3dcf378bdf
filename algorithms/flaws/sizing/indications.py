"""The indications of a flaw map, and the least wall."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from flawscout.algorithms.arrays import Bools, Ints
from flawscout.algorithms.flaws.detect import Area, Detector, FlawMap
from flawscout.algorithms.flaws.model import PartModel
from flawscout.algorithms.geometry.parts import connected_parts, row_ends, widths_mm
from flawscout.algorithms.readings import weighted_median

# So many refuted outliers are a fault of the measurement, and none of them is believed.
_COMMON_SPECKS = 5


@dataclass(frozen=True, eq=False)
class Indication:
    """One flaw: its nodes, their centroid, area and bounding size, and what it reads."""

    nodes: Ints
    """In ascending order. Those of a cluster, or of a flaw with fragments, are not all joined."""
    detector: Detector
    x_mm: float
    y_mm: float
    area_mm2: float
    width_mm: float
    height_mm: float
    length_mm: float
    """Its longest extent, in any direction."""
    peak_value: float
    """Its reading farthest from sound material."""
    typical_value: float
    """The median reading over its area."""
    contrast: float | None
    """The median difference from sound material."""
    points: int
    """How many samples lie in it. One alone is unconfirmed."""
    zone: int
    touches_edge: bool
    """It reaches the end of the region or of the part, and so may go on beyond it."""
    is_core: bool = False
    """It lies within another of the same gate."""
    gate: str | None = None
    """Whose readings those are; None if focusing found it."""
    peak_point: int | None = None
    echo: Mapping[str, float] = field(default_factory=dict)
    """Its time, amplitude and depth, as far as they are known."""
    gates: Mapping[str, Mapping[str, Any]] | None = None
    """What each gate that saw it reads."""

    def in_summary(self) -> dict[str, Any]:
        keys = {each.name: getattr(self, each.name) for each in fields(self)}
        for name in ("nodes", "is_core", "echo"):
            del keys[name]
        if self.gate is None:
            del keys["gate"], keys["peak_point"], keys["gates"]
        found_by = "focusing" if self.detector == Detector.FOCUSING else "gate"
        return {**keys, **self.echo, "detector": self.detector.value, "found_by": found_by}


class Indications:
    """Describes the areas of one flaw map."""

    def __init__(self, flaws: FlawMap, is_thickness: bool = False) -> None:
        self._flaws = flaws
        self._model = flaws.model
        self._is_thickness = is_thickness
        self._zone_map = flaws.model.zone_map()
        self._on_rim = _rim(self._zone_map > 0, flaws.mask)
        self._clipped = _clipped(flaws.model, is_thickness)
        self._sample_at = np.full(flaws.mask.size, -1)
        self._sample_at[flaws.model.nodes] = np.arange(len(flaws.model.nodes))

    def worst_first(self) -> list[Indication]:
        """A wall is ranked by how much of it is lost, and all else by contrast × size."""
        read = np.isfinite(self._model.compared)
        found = []
        for area, is_core in self._areas():
            own = self._sample_at[area.nodes]
            own = own[own >= 0]
            own = own[read[own]]
            # A saturated middle is no flaw of its own.
            if len(own) and not (is_core and self._clipped[own].mean() >= 0.5):
                found.append(self._of_samples(area, own, is_core))
            elif not is_core and area.detector in (Detector.LEVEL, Detector.SCATTER):
                found.append(((0, 0, 0), self._of_set_aside(area)))
        return [each for _, each in sorted(found, key=lambda each: each[0], reverse=True)]

    def over(self, nodes: Ints, value: float, detector: Detector) -> Indication:
        """One that was found by other means, with this value."""
        nodes = np.sort(nodes)
        grid = self._model.coverage.grid
        positions_mm = grid.positions(nodes)
        x_mm, y_mm = positions_mm.mean(axis=0).tolist()
        width_mm, height_mm = (np.ptp(positions_mm, axis=0) + grid.pitch_mm).tolist()
        length_mm = float(widths_mm(row_ends(positions_mm)).max()) + min(grid.pitch_mm)
        return Indication(
            nodes=nodes,
            detector=detector,
            x_mm=x_mm,
            y_mm=y_mm,
            area_mm2=len(nodes) * grid.node_area_mm2,
            width_mm=width_mm,
            height_mm=height_mm,
            length_mm=max(length_mm, width_mm, height_mm),
            peak_value=value,
            typical_value=value,
            contrast=None,
            points=int((self._sample_at[nodes] >= 0).sum()),
            zone=int(np.bincount(self._zone_map.flat[nodes]).argmax()),
            touches_edge=bool(self._on_rim.flat[nodes].any()),
        )

    def _areas(self) -> Iterator[tuple[Area, bool]]:
        """Each flaw once, and whether it is a core."""
        flaws = self._flaws
        labels = _with_fragments(flaws).ravel()
        own: dict[int, Area] = {}
        for area in sorted(flaws.areas, key=lambda each: len(each.nodes)):
            joined = np.unique(labels[area.nodes])
            labels[np.isin(labels, joined[1:])] = joined[0]
            own[joined[0]] = area
        for mask_labels, is_core in ((labels, False), (connected_parts(flaws.cores).ravel(), True)):
            for label, (nodes,) in ndimage.value_indices(mask_labels, ignore_value=0).items():
                area = Area(Detector.READINGS, nodes, nodes, nodes)
                yield area if is_core else replace(own.get(label, area), nodes=nodes), is_core

    def _of_set_aside(self, area: Area) -> Indication:
        check = self._flaws.followed
        value = float(np.nanmedian(check.raw[np.isin(check.nodes, area.nodes)]))
        return replace(self.over(area.nodes, value, area.detector), contrast=area.contrast)

    def _of_samples(
        self, area: Area, samples: Ints, is_core: bool
    ) -> tuple[tuple[float, ...], Indication]:
        """With its severity."""
        model = self._model
        count = len(samples)
        if not self._clipped[samples].all():
            samples = samples[~self._clipped[samples]]
        values = model.values[samples]
        differences = model.compared[samples] - model.surfaces.sound[samples]
        # Samples crowd along the outline, and their cells there are small.
        areas = np.maximum(model.coverage.cell_areas_mm2[samples], 1e-9)
        contrast = weighted_median(differences, areas)
        if area.contrast:
            differences, contrast = differences + area.contrast - contrast, area.contrast
        is_loss = self._is_thickness and contrast <= 0
        peak = values.argmin() if is_loss else np.abs(differences).argmax()
        indication = replace(
            self.over(area.nodes, float(values[peak]), area.detector),
            typical_value=weighted_median(values, areas),
            contrast=contrast,
            points=count,
            is_core=is_core,
        )
        loss = -differences[peak] / max(values[peak] - differences[peak], 1e-9) if is_loss else 0
        return (loss, abs(contrast) * indication.area_mm2**0.5, indication.area_mm2), indication


def _with_fragments(flaws: FlawMap) -> Ints:
    """(ny, nx) a number for each connected flaw. A speck beside a larger flaw has its number."""
    grid = flaws.model.coverage.grid
    radius_mm = flaws.model.speck_radius_mm
    labels = connected_parts(flaws.mask)
    is_speck = np.bincount(labels.ravel()) * grid.node_area_mm2 < np.pi * radius_mm**2
    is_speck[0] = False
    large = flaws.mask & ~is_speck[labels]
    if not (large.any() and is_speck.any()):
        return labels
    specks = np.flatnonzero(is_speck[labels])
    rim = np.flatnonzero(large & ~ndimage.binary_erosion(large))
    apart_mm, nearest = cKDTree(grid.positions(rim)).query(grid.positions(specks))
    near = np.argsort(-apart_mm)[(apart_mm > 2 * radius_mm).sum() :]
    host = np.arange(len(is_speck))
    host[labels.flat[specks[near]]] = labels.flat[rim[nearest[near]]]
    return np.asarray(host[labels])


def _rim(on_part: Bools, flawed: Bools) -> Bools:
    """The nodes beside the end of the region or the part. A line has no sides."""
    is_wide = np.array(on_part.shape) > 1
    beside = np.ones(1 + 2 * is_wide, dtype=bool)
    return np.asarray(~ndimage.binary_erosion(on_part | flawed, beside))


def _clipped(model: PartModel, is_thickness: bool) -> Bools:
    """The samples at a limit of the range, where sound material's readings scatter. The thinnest
    wall is never set aside as such."""
    read = np.isfinite(model.values)
    clipped = np.zeros(len(read), dtype=bool)
    # Where rounding hides the noise, every flat flaw piles up at one value.
    if any(zone.sigma > zone.resolution for zone in model.zones):
        values = model.values[read]
        levels = np.unique(values)
        for limit, following in (levels[:2], levels[:-3:-1]) if len(levels) > 2 else ():
            at_it = model.values == limit
            is_pile = at_it.sum() >= 3 * (values == following).sum()
            clipped |= at_it & is_pile & (not is_thickness or limit > following)
    return clipped


def believed_samples(flaws: FlawMap) -> Bools:
    """The model's samples that are readings of material.

    A lone outlier counts, since a pit may be that small, unless such outliers are common.
    """
    believed = flaws.model.zone_numbers > 0
    believed[flaws.ramps] = False
    if len(flaws.specks) >= _COMMON_SPECKS:
        believed[flaws.specks] = False
    return believed


def thinnest_sample(flaws: FlawMap) -> int | None:
    """The model's sample with the least reading of material."""
    values = flaws.model.values
    # A wall of 0 is a hole, if its neighbours agree.
    in_flaw = flaws.mask.flat[flaws.model.nodes]
    believed = believed_samples(flaws) & ((values > 0) | ((values == 0) & in_flaw))
    return int(np.where(believed, values, np.inf).argmin()) if believed.any() else None
