"""A thin plate that carries a flexural (A0) wave, as a vibrometer sees it."""

import math

import numpy as np
from numpy.typing import NDArray

from flawscout.algorithms.arrays import Floats
from flawscout.settings.specimens import (
    Delamination,
    PlateSettings,
)
from flawscout.sim.specimens.specimen import Specimen, rng_at

# The wave is a sum over frequencies that repeats after this time. By then it has left the plate.
_LONGEST_S = 1.5e-3
# In m/s: 40 dB above the default noise.
_AMPLITUDE_AT_100_MM = 0.02
# Echoes between a delamination's edges, and the share of its amplitude that each keeps.
_REVERBERATIONS = 4
_ECHO_KEPT = 0.7
# Over a delamination the amplitude grows as the share of the thickness to minus this power.
_THINNING_EXPONENT = 0.75
# The light from a dark spot, where 1 is typical: too little to measure with.
_DARK_LIGHT = 0.02


def flexural_wavenumber(
    settings: PlateSettings, frequency_hz: Floats, thickness_mm: float
) -> Floats:
    """The wavenumber in radians per mm, by Mindlin's plate theory."""
    omega2 = (math.tau * frequency_hz) ** 2
    plate2 = settings.plate_velocity_m_s**2
    shear2 = math.pi**2 / 12 * settings.shear_velocity_m_s**2
    bending = 12 * omega2 / (plate2 * (thickness_mm * 1e-3) ** 2)
    mean = omega2 * (1 / plate2 + 1 / shear2) / 2
    half_gap = omega2 * (1 / shear2 - 1 / plate2) / 2
    return np.asarray(1e-3 * np.sqrt(mean + np.sqrt(half_gap**2 + bending)))


class Plate(Specimen):
    """Rays from a point source. Over a delamination the wave is shorter and stronger, and it
    echoes between the edges."""

    description = "a simulated plate"

    def __init__(self, settings: PlateSettings, seed: int) -> None:
        self.settings = settings
        self._seed = seed
        centre_hz = settings.frequency_khz * 1e3
        burst_s = settings.cycles / settings.frequency_khz / 1e3
        self._frequencies = np.arange(
            max(centre_hz - 2 / burst_s, 1e3), centre_hz + 2 / burst_s, 1 / _LONGEST_S
        )
        detuning = (self._frequencies - centre_hz) * burst_s
        hann = np.sinc(detuning) + (np.sinc(detuning - 1) + np.sinc(detuning + 1)) / 2
        self._burst = hann / hann.sum() * np.exp(-1j * math.pi * self._frequencies * burst_s)
        self._wavenumber = flexural_wavenumber(settings, self._frequencies, settings.thickness_mm)
        self._thinned = [
            flexural_wavenumber(settings, self._frequencies, settings.thickness_mm * flaw.share)
            for flaw in settings.delaminations
        ]
        self._times: Floats = np.zeros(0)
        self._oscillations = np.zeros((0, 0), dtype=complex)

    def signal(self, x_mm: float, y_mm: float, times_s: Floats, rng: np.random.Generator) -> Floats:
        if not np.array_equal(times_s, self._times):
            self._times = times_s
            self._oscillations = np.exp(1j * math.tau * np.outer(times_s, self._frequencies))
            # The sum over frequencies repeats; outside its first period the plate is at rest.
            self._oscillations[(times_s < 0) | (times_s >= _LONGEST_S)] = 0
        velocity = (self._oscillations @ self._spectrum(x_mm, y_mm)).real
        return np.asarray(velocity + rng.normal(0, self.settings.noise_m_s, len(times_s)))

    def returned_light(self, x_mm: float, y_mm: float, refocusings: int) -> float:
        """Speckle: Rayleigh-distributed, and new at each focus, except on dark spots."""
        draws = rng_at(self._seed, x_mm, y_mm, 2**31).random(refocusings + 2)
        dark = draws[0] < self.settings.dark_share
        return _DARK_LIGHT if dark else math.sqrt(-math.log1p(-draws[-1]))

    def _spectrum(self, x_mm: float, y_mm: float) -> NDArray[np.complex128]:
        source = np.array(self.settings.source_mm)
        distance = max(math.dist(source, (x_mm, y_mm)), 1.0)
        heading = (np.array([x_mm, y_mm]) - source) / distance
        wave = _AMPLITUDE_AT_100_MM * math.sqrt(100 / distance) * self._burst
        wave = wave * np.exp(-1j * self._wavenumber * distance)
        for flaw, thinned in zip(self.settings.delaminations, self._thinned, strict=True):
            enters, leaves = _chord(flaw, source, heading)
            within = max(min(leaves, distance) - max(enters, 0), 0)
            wave = wave * np.exp(-1j * (thinned - self._wavenumber) * within)
            if enters < distance < leaves:
                # A tangent ray would otherwise echo on the spot.
                across = max(leaves - enters, min(flaw.size_mm))
                back = 2 * (across - within)
                paths = [(n // 2) * 2 * across + n % 2 * back for n in range(_REVERBERATIONS + 1)]
                echoes = sum(
                    _ECHO_KEPT**n * np.exp(-1j * thinned * path) for n, path in enumerate(paths)
                )
                wave = wave * echoes / flaw.share**_THINNING_EXPONENT
        return np.asarray(wave)


def _chord(flaw: Delamination, start: Floats, heading: Floats) -> tuple[float, float]:
    """How far along a ray it enters and leaves the ellipse; (0, 0) if it misses."""
    radii = np.array(flaw.size_mm) / 2
    origin = (start - (flaw.x_mm, flaw.y_mm)) / radii
    step = heading / radii
    a = step @ step
    b = origin @ step
    c = origin @ origin - 1
    if b * b <= a * c:
        return 0.0, 0.0
    root = math.sqrt(b * b - a * c)
    return float((-b - root) / a), float((-b + root) / a)
