"""Curved wavefronts that cross a window, as a drift for kriging.

On the flank of an echo's hyperbola the phase turns faster than sparse samples can follow, and an
isotropic variogram sees only noise. A wavefront has few parameters, so irregular samples pin it
down well beyond their mean spacing.
"""

import numpy as np

from flawscout.algorithms.arrays import Complexes, Floats, Ints

_MOST_FRONTS = 5
# Phases at one window radius from its centre, in radians: by tilt, and by curvature.
_TILTS = np.arange(-24, 24.1, 1.5)
_BENDS = np.array([0, -1.5, -3, -4.5, -6, 2, 4])
_STEEPNESS = np.hypot(_TILTS[:, None], _TILTS)
_MAIN_LOBE = 6
# Of a window's energy. A frame with less left in it is not searched further.
_NEGLIGIBLE_SHARE = 0.01
# About what the best trial takes of pure noise, times n. The kriging's likelihood has the last
# word.
_LEAST_SHARE_TIMES_SAMPLES = 7


def subtract_wavefronts(
    points_mm: Floats, fields: Complexes, frames: Ints, bins: Ints, targets_mm: Floats
) -> tuple[Complexes, Complexes, Floats]:
    """Take the fronts that stand out from (n, cells) fields, whose frames and bins are given.

    Returns what is left, the fronts at the targets, and how many parameters each cell used.
    """
    centre = points_mm.mean(axis=0)
    radius = np.sqrt(3 * points_mm.var(axis=0).max())
    here, there = _terms((points_mm - centre) / radius), _terms((targets_mm - centre) / radius)
    # The amplitude may vary as the same terms do, but is not extrapolated far.
    to_amplitude = np.linalg.pinv(here, 1e-4)
    spread = np.clip(there, here.min(axis=0), here.max(axis=0))
    along_x, along_y = (_phasors(np.outer(-_TILTS, here[:, axis])) for axis in (1, 2))
    unbend = _phasors(np.outer(-_BENDS, here[:, 3]))
    by_bend_and_x = (unbend[:, None] * along_x).reshape(-1, len(here))
    # Regular samples cannot tell a tilt from its aliases, so they get only the gentler one.
    aliases = _STEEPNESS[
        (np.abs(along_x @ along_y.T) > 0.7 * len(here)) & (_STEEPNESS > _MAIN_LOBE)
    ]
    allowed = aliases.min(initial=np.inf) / 2 >= _STEEPNESS

    negligible = _NEGLIGIBLE_SHARE * np.vdot(fields, fields).real
    left, used = fields.copy(), np.zeros(len(bins))
    drift = np.zeros((len(targets_mm), len(bins)), np.complex64)
    for frame in np.unique(frames):
        cells = slice(*np.searchsorted(frames, (frame, frame + 1)))
        for _ in range(_MOST_FRONTS):
            power = (np.abs(left[:, cells]) ** 2).sum(axis=0)
            if power.sum() < negligible:
                break
            loudest = cells.start + int(power.argmax())
            trials = by_bend_and_x @ (along_y * left[:, loudest]).T
            coherent = (np.abs(trials) ** 2).reshape(len(_BENDS), *allowed.shape) * allowed
            bend, tilt_x, tilt_y = best = np.unravel_index(coherent.argmax(), coherent.shape)
            if bins[loudest] == 0 or coherent[best] <= _LEAST_SHARE_TIMES_SAMPLES * power.max():
                break
            # A front is a delay, so its phase grows with frequency.
            shape = np.outer(
                [0, _TILTS[tilt_x], _TILTS[tilt_y], _BENDS[bend]], bins[cells] / bins[loudest]
            ).astype(np.float32)
            front = _phasors(here @ shape)
            amplitude = to_amplitude @ (front.conj() * left[:, cells])
            taken = (np.abs(here @ amplitude) ** 2).sum(axis=0) + 1e-30
            by_chance = (power - taken) * here.shape[1] / (len(here) - here.shape[1])
            trust = np.minimum(np.maximum(1 - 1.5 * by_chance / taken, 0), 1)
            amplitude *= trust.astype(np.float32)
            left[:, cells] -= front * (here @ amplitude)
            drift[:, cells] += _phasors(there @ shape) * (spread @ amplitude)
            used[cells] += here.shape[1] * trust
    return left, drift, used


def _terms(points: Floats) -> Floats:
    return np.column_stack([np.ones(len(points)), points, (points**2).sum(axis=1)]).astype(
        np.float32
    )


def _phasors(phase: Floats) -> Complexes:
    """Single-precision sine and cosine are vectorised; the complex exponential is not."""
    phase = phase.astype(np.float32, copy=False)
    phasors = np.empty(phase.shape, np.complex64)
    phasors.real, phasors.imag = np.cos(phase), np.sin(phase)
    return phasors
