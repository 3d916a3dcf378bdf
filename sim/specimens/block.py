"""A solid block in pulse-echo, under water or in contact."""

import math
from collections.abc import Sequence

import numpy as np

from flawscout.algorithms.arrays import Floats
from flawscout.settings.specimens import (
    BlockSettings,
    Flaw,
)
from flawscout.sim.specimens.specimen import Specimen, noise_at

WATER_M_S = 1480.0
# The walls' echoes at 40 dB of gain. The back wall reflects with the opposite sign.
_FRONT_WALL_V = 0.8
_BACK_WALL_V = -0.5
# For a circular probe, the sine of the -6 dB half angle is this times wavelength over diameter.
_SPREAD_FACTOR = 0.51
# That formula fails for a very small probe, so the half angle is held to about 45°.
_MOST_SPREAD_SINE = 0.7
# The -6 dB radius of a Gaussian beam, in standard deviations.
_RADIUS_IN_SIGMAS = 1.18
# Weaker echoes are left out, and each is cut off at this many of its widths, to save time.
_LEAST_ECHO_V = 1e-6
_ECHO_WIDTHS = 6
# The rays' angles in the faster medium, nearly up to grazing. Arrivals between are interpolated.
_RAY_ANGLES_RAD = np.linspace(0, 1.5, 2000)


class Block(Specimen):
    """Gabor echoes of the walls and flaws, seen through a Gaussian beam that spreads with depth."""

    description = "a simulated block"

    def __init__(self, settings: BlockSettings) -> None:
        self.settings = settings
        self.noise_v = settings.noise_v
        wavelength_mm = settings.velocity_m_s / settings.probe_frequency_mhz / 1000
        sine = _SPREAD_FACTOR * wavelength_mm / settings.probe_diameter_mm
        self._spread = math.tan(math.asin(min(sine, _MOST_SPREAD_SINE)))
        self._rays = {flaw.depth_mm: self._trace_rays(flaw.depth_mm) for flaw in settings.flaws}
        self._flaws = [
            (
                flaw,
                flaw.echo_v * self._attenuation(flaw.depth_mm),
                self._beam_mm(flaw.depth_mm),
                self._round_trip_s(flaw.depth_mm),
            )
            for flaw in sorted(settings.flaws, key=lambda flaw: flaw.depth_mm)
        ]
        self._back_wall_v = _BACK_WALL_V * self._attenuation(settings.thickness_mm)
        self._frequency_hz = settings.probe_frequency_mhz * 1e6
        band_hz = settings.bandwidth * self._frequency_hz
        self._width_s = math.sqrt(2 * math.log(2)) / (math.pi * band_hz)

    def signal(self, x_mm: float, y_mm: float, times_s: Floats, rng: np.random.Generator) -> Floats:
        trace = rng.normal(0, self.settings.noise_v, len(times_s))
        reach_s = _ECHO_WIDTHS * self._width_s
        for arrival_s, amplitude in self._echoes(x_mm, y_mm):
            if abs(amplitude) > _LEAST_ECHO_V:
                near = slice(*np.searchsorted(times_s, (arrival_s - reach_s, arrival_s + reach_s)))
                trace[near] += self._wavelet(amplitude, times_s[near] - arrival_s)
        return trace

    def signals(self, positions_mm: Floats, times_s: Floats, seed: int) -> Floats:
        traces = noise_at(seed, positions_mm, len(times_s))
        traces *= self.settings.noise_v
        echoes = np.array([self._echoes(x_mm, y_mm) for x_mm, y_mm in positions_mm.tolist()])
        reach_s = _ECHO_WIDTHS * self._width_s
        for arrivals_s, amplitudes in echoes.transpose(1, 2, 0):
            rows = np.flatnonzero(np.abs(amplitudes) > _LEAST_ECHO_V)
            if not len(rows):
                continue
            # Only a point flaw's echo moves, so most often one wavelet serves all rows.
            distinct_s, which = np.unique(arrivals_s[rows], return_inverse=True)
            span_s = (distinct_s[0] - reach_s, distinct_s[-1] + reach_s)
            near = slice(*np.searchsorted(times_s, span_s))
            wavelets = self._wavelet(1.0, times_s[near] - distinct_s[:, None])
            traces[rows, near] += amplitudes[rows, None] * wavelets[which]
        return traces

    def _wavelet(self, amplitude: float, times_s: Floats) -> Floats:
        envelope = amplitude * np.exp(-0.5 * (times_s / self._width_s) ** 2)
        return np.asarray(envelope * np.cos(math.tau * self._frequency_hz * times_s))

    def _echoes(self, x_mm: float, y_mm: float) -> list[tuple[float, float]]:
        """The arrival (s) and amplitude (V) from the front wall, each flaw and the back wall."""
        settings = self.settings
        echoes = [(self._round_trip_s(0), _FRONT_WALL_V)]
        passing = 1.0
        for flaw, echo_v, beam, round_trip_s in self._flaws:
            dx = x_mm - flaw.x_mm
            dy = y_mm - flaw.y_mm
            if flaw.diameter_mm or flaw.size_mm:
                covered = _covered_share(flaw, dx, dy, beam)
                echoes.append((round_trip_s, echo_v * covered * passing))
                passing *= 1 - covered
            else:
                offset = math.hypot(dx, dy)
                arrival_s = float(np.interp(offset, *self._rays[flaw.depth_mm]))
                echoes.append((arrival_s, echo_v * passing * math.exp(-0.5 * (offset / beam) ** 2)))
        echoes.append((self._round_trip_s(settings.thickness_mm), self._back_wall_v * passing))
        return echoes

    def _attenuation(self, depth_mm: float) -> float:
        """The share of an amplitude that is left after the way to this depth and back."""
        return float(10 ** (-2 * depth_mm * self.settings.attenuation_db_mm / 20))

    def _round_trip_s(self, depth_mm: float) -> float:
        return 2e-3 * (
            self.settings.water_path_mm / WATER_M_S + depth_mm / self.settings.velocity_m_s
        )

    def _beam_mm(self, depth_mm: float) -> float:
        """The beam's standard deviation at this depth."""
        in_solid_mm = (
            depth_mm + self.settings.water_path_mm * WATER_M_S / self.settings.velocity_m_s
        )
        radius_mm = math.hypot(self.settings.probe_diameter_mm / 4, in_solid_mm * self._spread)
        return radius_mm / _RADIUS_IN_SIGMAS

    def _trace_rays(self, depth_mm: float) -> tuple[Floats, Floats]:
        """Sideways offsets, and the round trips of the refracted rays that reach them."""
        speeds = np.array([WATER_M_S, self.settings.velocity_m_s])
        paths_mm = np.array([self.settings.water_path_mm, depth_mm])
        angles = np.arcsin(np.sin(_RAY_ANGLES_RAD)[:, None] * speeds / speeds.max())
        return np.tan(angles) @ paths_mm, 2e-3 / np.cos(angles) @ (paths_mm / speeds)


def _covered_share(flaw: Flaw, dx: float, dy: float, beam_mm: float) -> float:
    """How much of the beam a flat flaw intercepts."""

    def strip(offset: float, width: float) -> float:
        scale = beam_mm * math.sqrt(2)
        return (math.erf((offset + width / 2) / scale) - math.erf((offset - width / 2) / scale)) / 2

    if flaw.size_mm:
        return strip(dx, flaw.size_mm[0]) * strip(dy, flaw.size_mm[1])
    diameter = flaw.diameter_mm or 0.0
    return strip(math.hypot(dx, dy), diameter) * strip(0, diameter)


class Tank(Specimen):
    """Over a reference block the probe hears that block, and anywhere else the part.

    The blocks are of the part's material, without its texture and grain.
    """

    def __init__(self, part: Specimen, settings: BlockSettings) -> None:
        self.description = part.description
        self.noise_v = part.noise_v
        self._places = settings.reference_blocks
        blocks = [Block(settings.as_reference(place)) for place in self._places]
        self._specimens: Sequence[Specimen] = [*blocks, part]

    def signal(self, x_mm: float, y_mm: float, times_s: Floats, rng: np.random.Generator) -> Floats:
        return self._specimens[self._under(x_mm, y_mm)].signal(x_mm, y_mm, times_s, rng)

    def signals(self, positions_mm: Floats, times_s: Floats, seed: int) -> Floats:
        under = np.array([self._under(x_mm, y_mm) for x_mm, y_mm in positions_mm.tolist()])
        traces = np.empty((len(positions_mm), len(times_s)), np.float32)
        for index in np.unique(under):
            rows = under == index
            traces[rows] = self._specimens[index].signals(positions_mm[rows], times_s, seed)
        return traces

    def _under(self, x_mm: float, y_mm: float) -> int:
        found = (index for index, each in enumerate(self._places) if each.covers(x_mm, y_mm))
        return next(found, len(self._places))
