"""Gates turn an A-scan into the one number that is mapped."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import fft

from flawscout.algorithms.arrays import Floats

Measure = Literal["peak", "energy", "time_of_flight", "thickness"]


class GateError(ValueError):
    """The gate does not fit the record."""


def envelope(traces: Floats) -> Floats:
    """Magnitude of the analytic signal along the last axis, without the traces' offset."""
    count = traces.shape[-1]
    # Padding keeps a strong echo at one end from wrapping round to the other.
    padded = fft.next_fast_len(count + 32)
    spectrum = fft.rfft(traces - traces.mean(axis=-1, keepdims=True), padded)
    spectrum[..., 1 : (padded + 1) // 2] *= 2
    return np.asarray(np.abs(fft.ifft(spectrum, padded)[..., :count]))


@dataclass(frozen=True)
class Gate:
    """A time window and what to measure in it.

    Times count from the trigger, or with `front_wall_us` from the strongest echo within that
    window. Without `window_us` the gate is the whole record. `thickness` needs `velocity_m_s`.
    """

    measure: Measure = "peak"
    window_us: tuple[float, float] | None = None
    front_wall_us: tuple[float, float] | None = None
    velocity_m_s: float | None = None

    def unit(self, signal_unit: str) -> str:
        energy = f"({signal_unit})^2 us" if signal_unit else "us"
        units = {"peak": signal_unit, "energy": energy, "time_of_flight": "us", "thickness": "mm"}
        return units[self.measure]

    def check(self, t0_s: float, sample_rate_hz: float, count: int) -> None:
        """Raise GateError unless the gate holds samples and fits wherever the front wall lies."""
        first, step = t0_s * 1e6, 1e6 / sample_rate_hz
        last = first + (count - 1) * step
        earliest, latest = self.front_wall_us or (0.0, 0.0)
        spans = {"front-wall window": self.front_wall_us}
        if self.window_us:
            spans["gate"] = (earliest + self.window_us[0], latest + self.window_us[1])
        for name, span in spans.items():
            if span and (span[0] < first - step or span[1] > last + 1.5 * step):
                raise GateError(
                    f"the {name}, {span[0]:g} to {span[1]:g} µs, lies outside the record, "
                    f"{first:.6g} to {last:.6g} µs"
                )
        for span in (self.window_us, self.front_wall_us):
            if span and span[1] - span[0] < step:
                raise GateError(
                    f"the gate, {span[0]:g} to {span[1]:g} µs, is shorter than the "
                    f"{step:.6g} µs between samples"
                )

    def read(self, trace: Floats, t0_s: float, sample_rate_hz: float) -> float:
        """The gated value, or NaN if samples are missing. A one-sample record is its own value."""
        if not np.isfinite(trace).all():
            return np.nan
        if len(trace) == 1:
            return float(trace[0])
        step_us = 1e6 / sample_rate_hz
        times_us = t0_s * 1e6 + np.arange(len(trace)) * step_us
        amplitude = envelope(trace)
        if self.front_wall_us:
            wall = _within(times_us, self.front_wall_us)
            times_us = times_us - _arrival_us(times_us[wall], amplitude[wall])
        gated = _within(times_us, self.window_us)
        if gated.start >= gated.stop:
            return np.nan
        if self.measure == "peak":
            return float(amplitude[gated].max())
        if self.measure == "energy":
            return float(np.sum((trace[gated] - trace.mean()) ** 2) * step_us)
        flight_us = _arrival_us(times_us[gated], amplitude[gated])
        if self.measure == "time_of_flight":
            return flight_us
        return flight_us * (self.velocity_m_s or np.nan) / 2000


def _within(times_us: Floats, window_us: tuple[float, float] | None) -> slice:
    if window_us is None:
        return slice(0, len(times_us))
    return slice(*np.searchsorted(times_us, (window_us[0] - 1e-9, window_us[1] + 1e-9)))


def _arrival_us(times_us: Floats, amplitude: Floats) -> float:
    """Time of the highest envelope peak, refined by a parabola; NaN when there is no signal."""
    if not amplitude.any():
        return np.nan
    top = int(amplitude.argmax())
    if top in (0, len(amplitude) - 1):
        return float(times_us[top])
    before, peak, after = amplitude[top - 1 : top + 2]
    shift = (before - after) / (2 * (before - 2 * peak + after))
    return float(times_us[top] + shift * (times_us[1] - times_us[0]))
