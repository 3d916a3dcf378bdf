"""From the windows that differ to the area that does, and from an indication to its skirt."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from flawscout.algorithms.arrays import Bools, Floats, Ints
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.geometry.parts import connected_parts
from flawscout.algorithms.readings import DoubtKind

# Readings are averaged until their mean stands so many standard errors high, to outline it.
_OUTLINE_Z = 5.0
# In sigmas: the outline of a fainter flaw lies within the noise.
_FAINT = 5.0
# The rings of a skirt end at so many times the indication's own radius from it.
_RINGS = np.array([0.25, 0.5, 0.75, 1, 1.5, 2])


@dataclass(frozen=True, eq=False)
class Anomaly:
    """A place whose readings differ from the rest."""

    kind: DoubtKind
    grid: Grid
    seed: Bools
    """(ny, nx) the window that differs most."""
    around: tuple[slice, ...]
    """The rows and columns within which the place lies."""
    window: Ints
    """The height and width in nodes of that window."""
    z: float
    """Its difference in standard errors."""
    strength: float
    """The same as a multiple of what chance reaches in one scan of `1 / FALSE_ALARMS`."""
    mean: float
    """Its difference: of the reading, of the share, or of the variance as a multiple."""
    noise: float
    """Of one score."""
    amplitude: float
    """How far its readings lie from the rest."""
    unevenness: float
    slope: float
    """By how much the rest departs from a plane, and changes in all."""
    zone_nodes: int
    """How many nodes its zone has."""
    sample_nodes: Ints
    scores: Floats
    """What each of `sample_nodes` adds to such a difference; NaN if nothing."""

    @cached_property
    def nodes(self) -> Ints:
        """Where it has at least half its height."""
        nodes = self.above(self.peak / 2)
        return nodes if len(nodes) else np.flatnonzero(self.seed)

    @cached_property
    def peak(self) -> float:
        """The height of its top. Noise lifts the highest place, so those near it are averaged."""
        heights = self._heights[self._joined(min(self._seed_top / 2, self._seed_top))]
        return float(heights[heights >= heights.max() - 3 * self.error].mean())

    @cached_property
    def error(self) -> float:
        """The standard error of the height at a node."""
        return float(self.noise / np.sqrt(max(self._density * self._box.prod(), 1)))

    def above(self, height: float) -> Ints:
        """The nodes that are at least this high, and joined to its top."""
        nodes = np.zeros(self.grid.shape, dtype=bool)
        nodes[self.around] = self._joined(height)
        return np.flatnonzero(nodes & self.grid.inside)

    def adds_to(self, indicated: Bools) -> bool:
        """Whether its readings outside these nodes differ too, and not only its blurred outline."""
        if self.kind != DoubtKind.LEVEL or not indicated.flat[self.nodes].any():
            return True
        scores = self.scores[np.isin(self.sample_nodes, self.nodes[~indicated.flat[self.nodes]])]
        scores = scores[np.isfinite(scores)] * np.sign(self.mean)
        return len(scores) > 0 and bool(np.median(scores) > self.peak / 3)

    def _joined(self, height: float) -> Bools:
        parts = connected_parts(self._heights >= min(height, self._heights.max()))
        is_top = self.seed[self.around] & (self._heights >= min(height, self._seed_top))
        # The window may lie on the flank, below this height.
        hill = connected_parts(self._heights >= min(height, self._seed_top))
        return np.asarray((parts > 0) & np.isin(hill, hill[is_top]))

    @cached_property
    def _seed_top(self) -> float:
        return float(self._heights[self.seed[self.around]].max())

    @cached_property
    def _density(self) -> float:
        """Readings for each node."""
        return float(max(self.seed.flat[self.sample_nodes].sum(), 1) / self.seed.sum())

    @cached_property
    def _box(self) -> Ints:
        readings = (_OUTLINE_Z * self.noise / self.mean) ** 2
        # Where neighbours are alike, more of them are needed than their number says.
        share = max(readings / self._density / self.window.prod(), (_OUTLINE_Z / self.z) ** 2 / 4)
        box = self.window * min(np.sqrt(share), 1)
        return np.asarray(np.rint(np.minimum(box, 3 * self.window.min())).astype(np.int64) | 1)

    @cached_property
    def _heights(self) -> Floats:
        """Each node takes the nearest score, so that crowded readings weigh no more than others."""
        scores = np.full(self.grid.shape, np.nan)
        scores.flat[self.sample_nodes] = self.scores * np.sign(self.mean)
        scores = scores[self.around]
        nearest = ndimage.distance_transform_edt(
            np.isnan(scores), self.grid.pitch_mm[::-1], return_distances=False, return_indices=True
        )
        heights = np.nan_to_num(scores[tuple(nearest)])
        if self.kind == DoubtKind.LEVEL:
            heights = ndimage.median_filter(heights, 3).clip(-3 * self.noise)
        for _ in range(2):
            heights = ndimage.uniform_filter(heights, tuple(self._box))
        return np.asarray(heights)


class Skirts:
    """A flaw with soft edges goes on beyond its outline, ever weaker. That is no new finding."""

    def __init__(self, grid: Grid, indicated: Bools, nodes: Ints) -> None:
        pitch_mm = grid.pitch_mm[::-1]
        parts = connected_parts(indicated)
        beyond_mm, nearest = ndimage.distance_transform_edt(
            ~indicated, pitch_mm, return_indices=True
        )
        radii_mm = np.zeros(parts.max() + 1)
        within_mm = ndimage.distance_transform_edt(indicated, pitch_mm)
        np.maximum.at(radii_mm, parts[indicated], within_mm[indicated])
        self._part = parts[tuple(nearest)].ravel()[nodes]
        beyond_mm = beyond_mm.ravel()[nodes]
        self._inside = beyond_mm == 0
        # An outline is drawn between the readings, and may miss the next node.
        self.rim = beyond_mm <= np.hypot(*pitch_mm)
        self._ring = np.searchsorted(_RINGS, beyond_mm / radii_mm[self._part])
        self.near = self._ring < len(_RINGS) / 2
        self._count = len(radii_mm)

    def readings(self, residuals: Floats, noise: float, edge_share: float) -> tuple[Bools, Bools]:
        """Which are settled: within an indication, or in the rings round it that differ as it does.

        An indication is outlined at `edge_share` of its peak. If the first ring is higher than
        that, the outline is wrong, and there is no skirt to excuse it. If its readings are faint or
        of both signs, it may be any piece of a larger area, and not even they are settled.
        The faint ones are given apart, since only their level is in question.
        """
        known = np.isfinite(residuals)
        inside = self._inside & known
        own, tame = (
            self._part[inside],
            residuals[inside].clip(-2 * _FAINT * noise, 2 * _FAINT * noise),
        )
        counts, sums_within, sizes = (
            np.bincount(own, each, self._count) for each in (None, tame, abs(tame))
        )
        typical = sums_within / np.maximum(counts, 1)
        heights = residuals * np.sign(typical)[self._part]
        peaks = np.zeros(self._count)
        np.maximum.at(peaks, self._part[inside], heights[inside])
        outside = known & ~self.rim
        shape = self._count, len(_RINGS) + 1
        place = np.ravel_multi_index((self._part[outside], self._ring[outside]), shape)
        counts, sums = (
            np.bincount(place, each, np.prod(shape)).reshape(shape)[:, :-1]
            for each in (None, np.minimum(heights, peaks[self._part])[outside])
        )
        means = np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)
        reach = np.cumprod(~(means < noise / 2), axis=1).sum(axis=1)
        reach[means[:, 0] > edge_share * peaks] = 0
        is_mixed = np.abs(sums_within) < sizes / 2
        is_faint = (np.abs(typical) < _FAINT * noise)[self._part] & known
        is_mixed = is_mixed[self._part] & known
        is_opposite = (heights < -_FAINT * noise) & ~self._inside
        is_near = (self.rim | (self._ring < reach[self._part])) & ~is_opposite & ~is_mixed
        return is_near & ~is_faint, self.rim & is_faint & ~is_mixed
