"""Each sample's zone, and what sound material reads there."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from flawscout.algorithms.arrays import Bools, Floats, Ints
from flawscout.algorithms.flaws.model.assignment import Borders, Seed, assign, open_blurred_edges
from flawscout.algorithms.flaws.model.background import Background, BackgroundModel
from flawscout.algorithms.flaws.model.patches import LEAST_SAMPLES, Patches, spread_evenly
from flawscout.algorithms.flaws.model.zones import Kind, find_zones
from flawscout.algorithms.geometry.coverage import Coverage
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.geometry.parts import connected_parts
from flawscout.algorithms.readings import Knowledge, resolution

# Zones are found on between this many and that many evenly spread samples, if the scan has them.
_FEWEST_SPREAD, _MOST_SPREAD = 400, 4000
_USUAL_SPREAD = 1500
# Their spacing, as a share of the smallest flaw and of the spacing of all samples.
_SPREAD_SHARE = 0.75
# A zone's surface is fitted to at most this many samples.
_MOST_FITTED = 20_000
# With fewer samples a fit follows the noise, and its residuals say too little about it.
_FEW_SAMPLES = 40
# On a plain part, less than this share of the area stands out by this many sigmas.
_PLAIN_SHARE, _STANDS_OUT = 0.15, 3.0
# A surface fits poorly when the readings scatter about it this many times as much as the noise,
_POOR_FIT = 1.7
# and by more than this share of its range, which is as near as it follows readings without noise.
_MODEL_ERROR = 0.02


@dataclass(frozen=True)
class Zone:
    kind: Kind
    declared: bool
    level: float
    """Its typical reading."""
    variation: float
    """The range of its smooth surface."""
    sigma: float
    """The standard deviation of the readings about that surface."""
    noise: float
    """The same from one place to the next; less than `sigma` if the surface fits poorly."""
    resolution: float
    """The step between rounded readings; next to 0 if they are not rounded."""

    def fits_poorly(self) -> bool:
        return self.sigma > max(_POOR_FIT * self.noise, _MODEL_ERROR * self.variation)


@dataclass(frozen=True)
class Surfaces:
    """The arrays have one entry for each sample."""

    zones: tuple[Zone, ...]
    """Those of material come first."""
    zone: Ints
    """An index into `zones`; -1 without a reading."""
    sound: Floats
    sigma: Floats
    borders: Borders
    seam_mm: float
    """The size of a flaw that can be told from a step or an edge."""
    is_plain: bool
    """One smooth zone explains nearly all readings."""


class ZoneFitter:
    def __init__(self, grid: Grid, min_flaw_mm: float | None, knowledge: Knowledge) -> None:
        self._grid = grid
        self._min_flaw_mm = min_flaw_mm
        self._knowledge = knowledge
        self._background = BackgroundModel(grid)

    def fit(
        self, nodes: Ints, values: Floats, coverage: Coverage, spacing_mm: float, only: Zone | None
    ) -> Surfaces:
        """`nodes` are those of `coverage`. A value of NaN lies in an area without readings.

        If the part is known to have `only` one zone, no others are sought.
        """
        spread_mm = self._spread_mm(spacing_mm)
        points = self._grid.positions(nodes)
        read = np.isfinite(values)
        seeds: list[Seed] = []
        usable = read
        if read.any() and only:
            seeds = [Seed(only.kind, only.declared, np.flatnonzero(read), only.noise)]
        elif read.any():
            seeds, usable = self._seeds(nodes, points, values, spread_mm)
        # One zone has no rival to be compared with.
        rivals = seeds if len(seeds) > 1 else []
        fits = [self._fit(seed, nodes, values, seed.samples, None) for seed in rivals]
        zone, borders = assign(rivals, fits, nodes, values, coverage, spread_mm)
        usable = usable & ~borders.stray
        sound = np.full(len(nodes), np.nan)
        sigma = np.ones(len(nodes))
        zones: list[Zone] = []
        for number, seed in enumerate(seeds):
            own = zone == number
            samples = np.flatnonzero(own & usable) if (own & usable).any() else seed.samples
            fit = self._fit(seed, nodes, values, samples, coverage.cell_areas_mm2)
            zones.append(_described(seed, fit, values[samples], zones))
            sound[own] = fit.at(nodes[own])
            sigma[own] = zones[-1].sigma
        raised = np.abs(values - sound) >= _STANDS_OUT * sigma
        beyond = _joined_to_the_rim(~read, nodes, coverage)
        open_blurred_edges(borders, points / spread_mm, beyond, raised, coverage.cell_areas_mm2)
        seam_mm = self._min_flaw_mm or 1.5 * spread_mm
        areas = coverage.cell_areas_mm2
        is_plain = len(zones) == 1 and not zones[0].fits_poorly() and usable.all()
        is_plain &= areas[raised].sum() < _PLAIN_SHARE * areas.sum()
        return Surfaces(tuple(zones), zone, sound, sigma, borders, seam_mm, bool(is_plain))

    def _spread_mm(self, spacing_mm: float) -> float:
        finest, usual, coarsest = map(
            self._grid.spacing_mm, (_MOST_SPREAD, _USUAL_SPREAD, _FEWEST_SPREAD)
        )
        wanted = _SPREAD_SHARE * self._min_flaw_mm if self._min_flaw_mm else usual
        return max(min(max(wanted, finest), coarsest), spacing_mm)

    def _seeds(
        self, nodes: Ints, points: Floats, values: Floats, spread_mm: float
    ) -> tuple[list[Seed], Bools]:
        """The zones, and which samples lie in no large patch that was left as a flaw."""
        read = np.flatnonzero(np.isfinite(values))
        zones = self._knowledge.zones
        declared = np.zeros_like(nodes) if zones is None else zones.ravel()[nodes]
        chosen = read[spread_evenly(points[read], 0.9 * spread_mm, declared[read])]
        least_contrast = self._knowledge.least_contrast or 0
        least_noise = self._knowledge.least_noise
        patches = Patches.of(points[chosen], values[chosen], spread_mm, least_contrast, least_noise)
        declared = declared[chosen]
        found = [
            (Kind.MATERIAL, declared == number) for number in np.unique(declared[declared > 0])
        ]
        declared_count = len(found)
        if (declared == 0).sum() >= (LEAST_SAMPLES if found else 1):
            found += find_zones(patches, declared == 0, least_contrast, self._knowledge.is_on_part)
        seeds = [
            Seed(kind, number < declared_count, chosen[members], patches.noise(members))
            for number, (kind, members) in enumerate(found)
        ]
        in_flaw = ~np.any([members for _, members in found], axis=0)
        in_flaw &= np.bincount(patches.label)[patches.label] >= max(LEAST_SAMPLES, len(chosen) / 20)
        usable = np.isfinite(values)
        if in_flaw.any():
            usable &= ~in_flaw[cKDTree(patches.points_mm).query(points)[1]]
        return seeds, usable

    def _fit(
        self, seed: Seed, nodes: Ints, values: Floats, samples: Ints, areas: Floats | None
    ) -> Background:
        samples = samples[:: len(samples) // _MOST_FITTED + 1]
        weights = np.ones(len(samples)) if areas is None else np.maximum(areas[samples], 1e-9)
        least = max(self._knowledge.least_noise, seed.noise * (len(samples) < _FEW_SAMPLES))
        return self._background.fit(nodes[samples], values[samples], weights, least=least)


def _joined_to_the_rim(unread: Bools, nodes: Ints, coverage: Coverage) -> Bools:
    """Which unread samples may be off the part. The others lie within it, as a pit's flanks do."""
    if not unread.any():
        return unread
    parts = connected_parts(np.append(unread, False)[coverage.owner])
    at_rim = parts[~ndimage.binary_erosion(coverage.grid.inside)]
    return unread & np.isin(parts.flat[nodes], at_rim)


def _described(seed: Seed, fit: Background, values: Floats, earlier: list[Zone]) -> Zone:
    sigma = fit.sigma
    rounding = resolution(values) / 2
    # Noise that is clipped away, or is less off the part, must not make trifles stand out.
    if earlier and rounding == 0:
        sigma = earlier[0].sigma
    elif earlier and seed.kind != Kind.MATERIAL:
        sigma = max(sigma, earlier[0].sigma)
    low, level, high = np.quantile(fit.fitted, (0.01, 0.5, 0.99)).tolist()
    noise = min(max(seed.noise, rounding), sigma)
    return Zone(seed.kind, seed.declared, level, high - low, sigma, noise, 2 * rounding)
