"""Finding reflectors in a focused volume, row by row, and confirming them by measured traces."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, ndimage

from flawscout.algorithms.arrays import Bools, Floats, Ints
from flawscout.algorithms.focusing.forward_model import trace_rays
from flawscout.algorithms.focusing.front_wall import levelled
from flawscout.algorithms.focusing.setup import Setup
from flawscout.algorithms.focusing.walls import Walls
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.signals.gates import envelope
from flawscout.algorithms.signals.spectra import band_pass

_REFLECTOR_OVER_MEDIAN = 2.5
_RANGE = 10 ** (-20 / 20)
_MOST_REFLECTORS = 100
# A peak with more of its surroundings at the edge of a wall is a ripple on that wall.
_MOST_AT_EDGE = 0.5
# The peak of a profile of noise is about 3 times its median.
_ECHO_OVER_MEDIAN = 8
# An echo 40 dB below the brightest of its profile is too faint to hide a flaw.
_FAINTEST_WALL = 0.01
# A wall is about as bright everywhere (12 dB), unlike the side lobes and multiples of flaws.
_WALL_RANGE = 0.25
_TABLE_STEPS = 64
# A trace hears a reflector if the beam's weight on it is at least this (-12 dB).
_LEAST_WEIGHT = 0.25
# Fewer traces cannot tell a focus from one stray reading.
_LEAST_TRACES = 3
# The nearest of this many lower the noise by 30 dB, which is enough.
_MOST_TRACES = 1000
# Noise passes this many medians of its envelope once in 5,000 samples.
_CONFIRMING_OVER_MEDIAN = 3.5


class Projections:
    """Maxima of a (ny, nx, nz) volume along each of its axes.

    `looked_at` gives, for n nodes, the (n, nz) voxels that count. A line of sight with none is NaN
    in `from_side` and `from_end`.
    """

    def __init__(
        self, volume: Any, grid: Grid, setup: Setup, looked_at: Callable[[Ints], Bools]
    ) -> None:
        ny, nx, nz = volume.shape
        self.grid = grid
        self.z_mm = setup.z_mm
        self.is_levelled = setup.tilt_sine > 0
        self.from_side = np.full((nx, nz), np.nan)
        self.from_end = np.full((ny, nz), np.nan)
        self.from_top = np.zeros((len(setup.velocity_m_s), ny, nx))
        """Layer by layer; `plane` says at which depth."""
        self.plane = np.zeros(self.from_top.shape, dtype=np.int64)
        self.at_edge = np.zeros(self.from_top.shape, dtype=bool)
        """Where that maximum is only the flank of something that was not looked at."""
        layers = setup.layer_of(setup.z_mm)
        for row in range(ny):
            counted = looked_at(row * nx + np.arange(nx))
            self._add_row(row, np.asarray(volume[row]), counted, layers)

    def _add_row(self, row: int, section: Floats, counted: Bools, layers: Ints) -> None:
        shown = np.where(counted, section, np.nan)
        self.from_side = np.fmax(self.from_side, shown)
        self.from_end[row] = np.fmax.reduce(shown, axis=0)
        edges = ~ndimage.minimum_filter1d(counted, 3, axis=1, mode="nearest")
        for layer in np.unique(layers):
            own = section * (counted & (layers == layer))
            planes = own.argmax(axis=1)
            self.plane[layer, row] = planes
            self.from_top[layer, row] = own[np.arange(len(own)), planes]
            self.at_edge[layer, row] = edges[np.arange(len(own)), planes]


def shows_a_wall(profiles: Floats, looked_at: Bools, setup: Setup) -> bool:
    """Whether most of the (n, nz) profiles hold an echo in the voxels `looked_at`.

    Such an echo is a wall that was not recognised, and flaws cannot be told from it.
    """
    inner = ndimage.minimum_filter1d(looked_at, 3, axis=1, mode="nearest")
    width = 2 * round(setup.wavelengths_mm.max() / setup.z_step_mm) + 1
    peaks = inner & (profiles == ndimage.maximum_filter1d(profiles, width, axis=1))
    layers = setup.layer_of(setup.z_mm)
    has_echo = np.zeros(len(profiles), dtype=bool)
    for layer in np.unique(layers):
        own = layers == layer
        echoes = (profiles * peaks)[:, own].max(axis=1)
        has_echo |= (
            (echoes > _ECHO_OVER_MEDIAN * np.median(profiles[:, own], axis=1))
            & (echoes > _FAINTEST_WALL * profiles.max(axis=1))
            & (echoes > _WALL_RANGE * echoes.max())
        )
    return bool(has_echo.mean() > 0.5)


class Reflector(NamedTuple):
    node: int
    plane: int
    """The index of its depth."""
    amplitude: float
    extent: Ints
    """The nodes round it that lie within 6 dB of it."""


def find_reflectors(projections: Projections, setup: Setup) -> list[Reflector]:
    """In each layer, the peaks that stand clear of its median, within 20 dB of its highest and
    40 dB of the highest of all. Peaks that no 6 dB dip divides are one reflector."""
    grid = projections.grid
    found = []
    for layer, amplitude in enumerate(projections.from_top):
        planes = projections.plane[layer]
        at_edge = projections.at_edge[layer]
        two_wavelengths_mm = 4 * setup.half_speeds[layer] * setup.period_s
        apart_mm = max(setup.probe_diameter_mm or 0, two_wavelengths_mm)
        size = [2 * round(apart_mm / pitch) + 1 for pitch in grid.pitch_mm[::-1]]
        least = max(
            _RANGE * amplitude.max(),
            _RANGE**2 * projections.from_top.max(),
            _REFLECTOR_OVER_MEDIAN * np.median(amplitude),
        )
        is_peak = (amplitude == ndimage.maximum_filter(amplitude, size)) & (amplitude > least)
        peaks = np.flatnonzero(is_peak & grid.inside & ~at_edge)
        for node in peaks[np.argsort(-amplitude.flat[peaks])[:_MOST_REFLECTORS]].tolist():
            height = float(amplitude.flat[node])
            plateaus, _ = ndimage.label(amplitude >= height / 2)
            extent = np.flatnonzero(plateaus == plateaus.flat[node])
            is_ripple = at_edge.flat[extent].mean() > _MOST_AT_EDGE
            if amplitude.flat[extent].max() <= height and not is_ripple:
                found.append(Reflector(node, int(planes.flat[node]), height, extent))
    return sorted(found, key=lambda each: -each.amplitude)[:_MOST_REFLECTORS]


class Support:
    """`traces` were measured at `points_mm`, and are level once moved earlier by `delays_s`."""

    def __init__(
        self, points_mm: Floats, traces: Floats, delays_s: Floats, setup: Setup, walls: Walls
    ) -> None:
        self._points_mm = points_mm
        self._traces = traces
        self._delays_s = delays_s
        self._setup = setup
        self._walls = walls
        self._offsets_mm = np.linspace(0, setup.aperture_mm + 1e-9, _TABLE_STEPS)
        self._round_trip_s, self._weight = trace_rays(setup, self._offsets_mm)

    def confirms(self, position_mm: tuple[float, float], plane: int) -> bool:
        """Whether the traces round it, summed along its echo, peak above their own noise."""
        setup = self._setup
        near, weights, arrivals_s = self._hearing(position_mm, plane)
        if len(near) < _LEAST_TRACES:
            return False
        echo_s = self._round_trip_s[0, plane]
        aligned = levelled(self._traces[near], self._delays_s[near] + arrivals_s - echo_s, setup)
        amplitude = envelope(self._in_band(weights @ aligned))
        times_s = setup.t0_s + np.arange(setup.samples) / setup.sample_rate_hz
        is_peak = amplitude == ndimage.maximum_filter1d(amplitude, 3)
        peaks = amplitude[is_peak & (np.abs(times_s - echo_s) <= setup.period_s)]
        return bool(peaks.max(initial=0) > _CONFIRMING_OVER_MEDIAN * np.median(amplitude))

    def _hearing(self, position_mm: tuple[float, float], plane: int) -> tuple[Ints, Floats, Floats]:
        """The traces that would hear the reflector, the beam's weights, and the times of arrival.

        A trace in which it would arrive with a wall's echo proves nothing: the end of a sloping
        wall focuses to an arc.
        """
        offsets_mm = np.hypot(*(self._points_mm - position_mm).T)
        near = np.argsort(offsets_mm, kind="stable")[:_MOST_TRACES]
        weights = np.interp(offsets_mm[near], self._offsets_mm, self._weight[:, plane], right=0)
        arrivals_s = np.interp(offsets_mm[near], self._offsets_mm, self._round_trip_s[:, plane])
        planes = np.searchsorted(self._round_trip_s[0, :-1], arrivals_s)
        is_clear = self._walls.clear_below(self._points_mm[near])[np.arange(len(near)), planes]
        heard = is_clear & (weights >= _LEAST_WEIGHT)
        return near[heard], weights[heard], arrivals_s[heard]

    def _in_band(self, trace: Floats) -> Floats:
        frequency_hz = fft.rfftfreq(len(trace), 1 / self._setup.sample_rate_hz)
        spectrum = fft.rfft(trace) * band_pass(frequency_hz, *self._setup.band_hz)
        return np.asarray(fft.irfft(spectrum, len(trace)))
