"""How far the flaws surely reach, and how far they may.

An outline lies somewhere between a flawed sample and a sound one, and a sample that reads within
the noise of the sizing level could be either. Nothing is assumed of a flaw's shape.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from flawscout.algorithms.arrays import Bools, Floats, Ints
from flawscout.algorithms.flaws.detect import Area, Detector, least_peak
from flawscout.algorithms.flaws.model import PartModel
from flawscout.algorithms.flaws.sizing import NOISE_FLOOR, peak_of
from flawscout.algorithms.geometry.parts import connected_parts
from flawscout.algorithms.interpolation.simple import linear_weights
from flawscout.algorithms.readings import Sizing, weighted_median

# An outline may lie this close to a sound sample, as a share of the way from a flawed one. It may
# touch the flawed one, since strategies aim at outlines.
_NEAREST_SHARE = 0.2
_ALL = 0.999
# The sizing level is known to this many sigmas of the noise. Single readings err by more, but
# their errors cancel along an outline.
_LEVEL_SIGMAS = 0.75
_LEAST_SIGMAS = NOISE_FLOOR - _LEVEL_SIGMAS
# The third highest reading of a top lies about one sigma above the truth.
_TOP_SAMPLES = 3
_TOP_SIGMAS = 1.0
# A bell-shaped flaw's level is its median height × √ratio. This factor leaves room for others.
_PEAK_OVER_TYPICAL = 1.15


class GateFlaws(NamedTuple):
    """What one gate shows."""

    model: PartModel
    sizing: Sizing
    flawed: Bools
    """One for each sample of the model, as is `believed`."""
    believed: Bools
    """Whether the reading is one of material, and no dropout."""
    gain_error: float = 0.0
    """The share by which all readings may be wrong, from the checks of a calibration."""
    areas: Sequence[Area] = ()
    """The flaws that were outlined from the mean of many readings."""


@dataclass(frozen=True)
class Extents:
    """(ny, nx) masks, each within the next."""

    surely: Bools
    likely: Bools
    possibly: Bools

    @classmethod
    def of(cls, gate: GateFlaws) -> Self:
        masks = np.zeros((3, gate.model.coverage.grid.inside.size), dtype=bool)
        for area in (each for each in gate.areas if each.detector != Detector.CLUSTER):
            for mask, nodes in zip(masks, (area.surely, area.nodes, area.possibly), strict=True):
                mask[nodes] = True
        gate = gate._replace(flawed=gate.flawed & ~masks[1, gate.model.nodes])
        sure, possible = _sure_and_possible(gate)
        read = cls.between_samples(gate.model, sure, gate.flawed, possible)
        return cls.union([read, cls(*masks.reshape(3, *read.likely.shape))])

    @classmethod
    def between_samples(cls, model: PartModel, sure: Bools, flawed: Bools, possible: Bools) -> Self:
        shares = _shares(model, possible)
        likely = shares.spread(flawed) > 0.5
        surely = likely & (shares.spread(sure) >= _ALL)
        possibly = likely | (shares.spread(possible) > _NEAREST_SHARE)
        return cls(surely, likely, _touching(possibly, likely))

    @classmethod
    def union(cls, several: Iterable[Self]) -> Self:
        masks = [(each.surely, each.likely, each.possibly) for each in several]
        return cls(*np.logical_or.reduce(masks))

    def around(self, mask: Bools) -> "Extents":
        """With a flaw map as the likely extent."""
        return Extents(self.surely & mask, mask, _touching(self.possibly | mask, mask))


class _Shares(NamedTuple):
    """Linear interpolation from the samples to the nodes near some of them."""

    model: PartModel
    samples: Ints
    nodes: Ints
    weights: Floats

    def spread(self, labels: Bools) -> Floats:
        """(ny, nx): 1 among labelled samples, and 0 among the others."""
        shares = np.zeros(self.model.coverage.grid.shape, dtype=np.float32)
        shares.flat[self.model.nodes] = labels
        shares.flat[self.nodes] = self.weights @ labels[self.samples].astype(float)
        return shares


def _shares(model: PartModel, labelled: Bools) -> _Shares:
    coverage = model.coverage
    grid = coverage.grid
    samples = np.flatnonzero(samples_near(model, labelled))
    is_near = np.zeros(coverage.count + 1, dtype=bool)
    is_near[samples] = True
    nodes = np.flatnonzero(is_near[coverage.owner] & (coverage.squared_mm2 > 0))
    if len(nodes) == 0:
        return _Shares(model, samples[:0], nodes, np.zeros((0, 0)))
    weights = linear_weights(grid.positions(model.nodes[samples]), grid.positions(nodes))
    return _Shares(model, samples, nodes, weights)


def reach_mm(model: PartModel) -> float:
    """No two neighbouring samples are farther apart."""
    return 2 * (model.coverage.radius_mm + max(model.coverage.grid.pitch_mm))


def samples_near(model: PartModel, chosen: Bools) -> Bools:
    """The chosen samples and all their neighbours, with some more."""
    if not chosen.any():
        return chosen
    points_mm = model.coverage.grid.positions(model.nodes)
    tree = cKDTree(points_mm[chosen])
    distances_mm, _ = tree.query(points_mm, distance_upper_bound=reach_mm(model))
    return np.asarray(np.isfinite(distances_mm))


def _touching(mask: Bools, seeds: Bools) -> Bools:
    """The connected parts of a mask that hold a seed."""
    parts = connected_parts(mask)
    return np.isin(parts, parts[seeds & mask])


def _sure_and_possible(gate: GateFlaws) -> tuple[Bools, Bools]:
    """The samples that are flawed even if the sizing level is a little off, and that may be."""
    model = gate.model
    if not gate.flawed.any():
        return gate.flawed, gate.flawed
    beyond = _beyond_threshold(gate) if gate.sizing.absolute else _beyond_drop(gate)
    is_near = samples_near(model, gate.flawed) & (model.zone_numbers > 0)
    # Comparisons with NaN are false, so a sample without a reading keeps its label.
    return gate.flawed & ~(beyond < 1), gate.flawed | (is_near & (beyond > -1))


def _beyond_threshold(gate: GateFlaws) -> Floats:
    """By how much each reading passes the threshold, in units of that threshold's uncertainty."""
    values = gate.model.values
    above = np.inf if gate.sizing.above is None else gate.sizing.above
    below = -np.inf if gate.sizing.below is None else gate.sizing.below
    doubt = np.hypot(_LEVEL_SIGMAS * gate.model.noise, gate.gain_error * values)
    return np.asarray(np.maximum(values - above, below - values) / np.maximum(doubt, 1e-300))


def _beyond_drop(gate: GateFlaws) -> Floats:
    """The same for the drop from the peak of the nearest flaw."""
    model = gate.model
    contrast = model.contrast
    parts = connected_parts(np.append(gate.flawed, False)[model.coverage.owner])
    part_of = parts.ravel()[model.nodes] * (gate.flawed & np.isfinite(contrast))
    levels = np.zeros(len(contrast))
    for (own,) in ndimage.value_indices(part_of, ignore_value=0).values():
        level = _level(np.abs(contrast[own]), model.coverage.cell_areas_mm2[own], gate)
        levels[own] = np.copysign(level, np.median(contrast[own]))
    if not part_of.any():
        return np.full(len(contrast), np.nan)
    points_mm = model.coverage.grid.positions(model.nodes)
    sized = np.flatnonzero(part_of)
    level = levels[sized[cKDTree(points_mm[sized]).query(points_mm)[1]]]
    height = np.where(gate.flawed, np.abs(contrast), np.sign(level) * contrast)
    beyond = (height - np.abs(level)) / _LEVEL_SIGMAS
    return np.where(height < _LEAST_SIGMAS, -np.inf, beyond)


def _level(heights: Floats, areas: Floats, gate: GateFlaws) -> float:
    """In sigmas. A flaw that holds a stronger one is sized from its own, typical height."""
    descending = np.sort(heights)[::-1]
    # `peak_of` averages over the top, and so falls short of a round one.
    peak = max(peak_of(descending), descending[:_TOP_SAMPLES][-1] - _TOP_SIGMAS)
    typical = weighted_median(heights, areas + 1e-9)
    peak = min(peak, _PEAK_OVER_TYPICAL * typical / np.sqrt(gate.sizing.ratio))
    return float(gate.sizing.edge(peak, least_peak(len(gate.model.nodes))))
