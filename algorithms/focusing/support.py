"""Whether measured traces confirm a reflector that was found among interpolated ones."""

import numpy as np
from scipy import fft, ndimage

from flawscout.algorithms.arrays import Floats, Ints
from flawscout.algorithms.focusing.forward_model import trace_rays
from flawscout.algorithms.focusing.front_wall import levelled
from flawscout.algorithms.focusing.setup import Setup
from flawscout.algorithms.focusing.walls import Walls
from flawscout.algorithms.signals.gates import envelope
from flawscout.algorithms.signals.spectra import band_pass

_TABLE_STEPS = 64
# A trace hears a reflector if the beam's weight on it is at least this (-12 dB).
_LEAST_WEIGHT = 0.25
# Fewer traces cannot tell a focus from one stray reading.
_LEAST_TRACES = 3
# The nearest of this many lower the noise by 30 dB, which is enough.
_MOST_TRACES = 1000
# Noise passes this many medians of its envelope once in 5,000 samples.
_ECHO_OVER_MEDIAN = 3.5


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
        return bool(peaks.max(initial=0) > _ECHO_OVER_MEDIAN * np.median(amplitude))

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
