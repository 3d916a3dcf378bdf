"""The indications of a flaw map, and the least wall."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from flawscout.algorithms.arrays import Bools, Ints
from flawscout.algorithms.flaws.detect import FlawMap
from flawscout.algorithms.flaws.model import PartModel
from flawscout.algorithms.geometry.parts import connected_parts, row_ends, widths_mm
from flawscout.algorithms.readings import weighted_median

# So many refuted outliers are a fault of the measurement, and none of them is believed.
_COMMON_SPECKS = 5


@dataclass(frozen=True)
class Indication:
    """One connected flaw: its centroid, area and bounding size."""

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


class Indications:
    """Describes the areas of one flaw map."""

    def __init__(self, flaws: FlawMap, is_thickness: bool = False) -> None:
        self._flaws = flaws
        self._model = flaws.model
        self._is_thickness = is_thickness
        self._zone_map = flaws.model.zone_map()
        self._on_rim = _rim(self._zone_map > 0, flaws.mask)
        self._clipped = _clipped(flaws.model, is_thickness)

    def worst_first(self) -> list[Indication]:
        """A wall is ranked by how much of it is lost, and all else by contrast × size."""
        found = []
        for mask in (self._flaws.mask, self._flaws.cores):
            labels = connected_parts(mask).ravel()
            read = np.isfinite(self._model.compared)
            samples = ndimage.value_indices(labels[self._model.nodes] * read, ignore_value=0)
            nodes = ndimage.value_indices(labels, ignore_value=0)
            for label, (own,) in samples.items():
                # A saturated middle is no flaw of its own.
                if mask is not self._flaws.cores or self._clipped[own].mean() < 0.5:
                    found.append(self._of_samples(nodes[label][0], own))
        return [
            indication for _, indication in sorted(found, key=lambda each: each[0], reverse=True)
        ]

    def over(self, nodes: Ints, value: float) -> Indication:
        """One that was found by other means, with this value."""
        points = int(np.isin(self._model.nodes, nodes).sum())
        return self._described(nodes, value, value, None, points)

    def _of_samples(self, nodes: Ints, samples: Ints) -> tuple[tuple[float, ...], Indication]:
        """With its severity."""
        model = self._model
        count = len(samples)
        if not self._clipped[samples].all():
            samples = samples[~self._clipped[samples]]
        values = model.values[samples]
        differences = model.compared[samples] - model.surfaces.sound[samples]
        # Samples crowd along the outline, and their cells there are small.
        areas = np.maximum(model.coverage.cell_areas_mm2[samples], 1e-9)
        typical = weighted_median(values, areas)
        contrast = weighted_median(differences, areas)
        is_loss = self._is_thickness and contrast < 0
        peak = values.argmin() if is_loss else np.abs(differences).argmax()
        indication = self._described(nodes, float(values[peak]), typical, contrast, count)
        loss = -differences[peak] / max(values[peak] - differences[peak], 1e-9) if is_loss else 0
        return (loss, abs(contrast) * indication.area_mm2**0.5, indication.area_mm2), indication

    def _described(
        self, nodes: Ints, peak: float, typical: float, contrast: float | None, points: int
    ) -> Indication:
        grid = self._model.coverage.grid
        positions_mm = grid.positions(nodes)
        x_mm, y_mm = positions_mm.mean(axis=0).tolist()
        width_mm, height_mm = (np.ptp(positions_mm, axis=0) + grid.pitch_mm).tolist()
        length_mm = float(widths_mm(row_ends(positions_mm)).max()) + min(grid.pitch_mm)
        return Indication(
            x_mm=x_mm,
            y_mm=y_mm,
            area_mm2=len(nodes) * grid.node_area_mm2,
            width_mm=width_mm,
            height_mm=height_mm,
            length_mm=max(length_mm, width_mm, height_mm),
            peak_value=peak,
            typical_value=typical,
            contrast=contrast,
            points=points,
            zone=int(np.bincount(self._zone_map.flat[nodes]).argmax()),
            touches_edge=bool(self._on_rim.flat[nodes].any()),
        )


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
    believed = believed_samples(flaws) & (values > 0)
    return int(np.where(believed, values, np.inf).argmin()) if believed.any() else None
