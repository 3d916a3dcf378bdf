"""Where a reading would settle a doubt, for strategies that step and those that fly."""

import numpy as np

from flawscout.algorithms.arrays import Floats, Ints
from flawscout.algorithms.flaws.detect import Verdict
from flawscout.algorithms.flaws.model import PartModel
from flawscout.algorithms.geometry.coverage import Coverage
from flawscout.algorithms.geometry.grid import Grid

POINTS_FOR_ZONES = 500
"""With fewer points over the region, narrow steps run together."""
_MOST_GAP_NODES = 5000
# A flaw's peak is sure when its third highest sample reaches this share of it, less these sigmas.
_PEAK_SHARE, _PEAK_SIGMAS = 0.9, 3.0
# A flaw with this many samples is soft when their mean is under this share of its peak.
_TRACED_SAMPLES, _SOFT_SHARE = 12, 0.8
# A traced flaw is a crack when it is this many times as long as it is wide.
_CRACK_RATIO = 5.0
# How far beyond its tips to look, in radii of a check.
_TIP_STEPS = np.array([1.0, 2.0, 3.0])
_TRIANGLE = np.exp(2j * np.pi * np.arange(3) / 3)


def is_plain(model: PartModel) -> bool:
    """Whether the part is one smooth surface."""
    return len(model.zones) <= 1 and not any(zone.fits_poorly() for zone in model.zones)


def in_unread_gaps(model: PartModel, claimed: Coverage, radius_mm: float) -> tuple[Ints, float]:
    """Nodes to try where failed readings have left a gap of this radius, and how far each must be
    from other samples to be worth it."""
    gaps = np.flatnonzero(model.coverage.squared_mm2 >= radius_mm**2)
    gaps = gaps[np.argsort(-claimed.distance_mm(gaps), kind="stable")]
    gaps = gaps[:: len(gaps) // _MOST_GAP_NODES + 1]
    # When a gap's middle has been tried, the tries round it show whether all of it fails.
    ring = radius_mm / 2 * np.concatenate([_TRIANGLE, -_TRIANGLE]).view(float).reshape(-1, 2)
    grid = claimed.grid
    around = grid.nearest((grid.positions(gaps)[:, None] + ring).reshape(-1, 2))
    return np.concatenate([gaps, around]), radius_mm / 3


def round_suspects(grid: Grid, verdict: Verdict, rng: np.random.Generator) -> tuple[Ints, float]:
    """A triangle of nodes round each suspect, and round each flaw's peak until it is found; and
    how far each must be from other samples to be worth it.

    Any disc that holds the triangle's centre and is wider than it also holds a corner.
    A reading that a step may explain is checked at one node, where a flaw would have to be.
    """
    suspects = np.flatnonzero(verdict.suspect)
    peaks = _unsure_peaks(verdict)
    centres = np.concatenate([suspects, peaks])
    radius = 0.85 * verdict.check_radius_mm
    # A peak's triangle never turns, so it is measured once. A suspect's turns each time.
    angles = np.concatenate([rng.random(len(suspects)), np.zeros(len(peaks))])
    turns = np.exp(2j * np.pi * angles[:, None])
    corners = (radius * turns * _TRIANGLE).view(float).reshape(-1, 3, 2)
    nodes = grid.nearest((verdict.points_mm[centres, None] + corners).reshape(-1, 2))
    leads = grid.nearest(
        np.concatenate([verdict.seams.leads_mm, _soft_middles(verdict), _beyond_tips(verdict)])
    )
    return np.concatenate([nodes, leads]), 0.55 * radius


def _unsure_peaks(verdict: Verdict) -> Ints:
    """The highest sample of each flaw whose other samples fall well short of it."""
    flawed = np.flatnonzero(verdict.flawed)
    height: Floats = np.abs(verdict.contrast[flawed])
    order = np.lexsort((-height, verdict.group[flawed]))
    group, height = verdict.group[flawed][order], height[order]
    tops = np.flatnonzero(np.diff(group, prepend=-1))
    third = np.minimum(tops + 2, len(group) - 1)
    third -= group[third] != group[tops]
    return flawed[order][tops[height[third] < _PEAK_SHARE * height[tops] - _PEAK_SIGMAS]]


def _soft_middles(verdict: Verdict) -> Floats:
    """The middle of each traced flaw with soft edges. Its peak, which sets its size, is likely to
    be there, and a few samples round the peak read alike without having found it."""
    flawed = np.flatnonzero(verdict.flawed)
    group = verdict.group[flawed]
    height = np.abs(verdict.contrast[flawed])
    size = np.bincount(group)
    top = np.zeros(len(size))
    np.maximum.at(top, group, height)
    is_soft = np.bincount(group, height) < size * (_SOFT_SHARE * top - _PEAK_SIGMAS)
    chosen = is_soft & (size >= _TRACED_SAMPLES)
    sums = [np.bincount(group, along)[chosen] for along in verdict.points_mm[flawed].T]
    return np.column_stack(sums) / size[chosen, None]


def _beyond_tips(verdict: Verdict) -> Floats:
    """Places in line with each crack. Sound samples on both its sides can close its outline
    although it goes on between them."""
    places = [np.zeros((0, 2))]
    sizes = np.bincount(verdict.group[verdict.flawed])
    for group in np.flatnonzero(sizes >= _TRACED_SAMPLES):
        points = verdict.points_mm[verdict.flawed & (verdict.group == group)]
        middle = points.mean(axis=0)
        variances, axes = np.linalg.eigh(np.cov(points.T))
        if variances[1] > _CRACK_RATIO**2 * variances[0]:
            along = (points - middle) @ axes[:, 1]
            steps = verdict.check_radius_mm * _TIP_STEPS
            beyond = np.concatenate([along.min() - steps, along.max() + steps])
            places.append(middle + beyond[:, None] * axes[:, 1])
    return np.concatenate(places)
