"""Gates turn an A-scan into the numbers that are mapped."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, Protocol

import numpy as np

from flawscout.algorithms.arrays import Bools, Floats, Ints, compiled
from flawscout.algorithms.geometry.pairs import Span
from flawscout.algorithms.signals.bands import band_energy, peak_frequency
from flawscout.algorithms.signals.envelopes import envelope as envelope
from flawscout.algorithms.signals.envelopes import envelope_of_padded, normalise, padded_length
from flawscout.algorithms.signals.noise_floor import are_echoes
from flawscout.algorithms.signals.timing import Timing, echo_index

Measure = Literal[
    "peak",
    "energy",
    "time_of_flight",
    "thickness",
    "peak_frequency",
    "band_energy",
    "phase",
    "component",
]
FOR_ONE_READING = ("peak", "phase", "component")
OF_STRENGTH = ("peak", "energy", "band_energy")
"""The measures that rise with an echo's height."""
OF_TIME = ("time_of_flight", "thickness")

# A sample this close to the end of a window counts as inside, whatever the rounding.
_ROUNDING_US = 1e-9
# Records are read in blocks of about this many samples, which stay in the processor's cache.
_BLOCK_SAMPLES = 2**17


class GateError(ValueError):
    """The gate does not fit the record."""


class Correction(Protocol):
    """A gain that is applied to a trace before a gate reads it. It must be hashable."""

    @property
    def unit(self) -> str:
        """Of the corrected signal."""

    def gain(self, after_wall_us: Floats) -> Floats:
        """The factor at these times after the front wall, or after the trigger if the gate
        follows none."""


class Reading(NamedTuple):
    """What one gate read in each of n records. NaN is no reading."""

    value: Floats
    """The gate's measure."""
    amplitude: Floats
    """The highest envelope in the gate."""
    time_us: Floats
    """Of its echo, from the trigger."""
    origin_us: Floats
    """From where the gate counts: the echo that it follows, or 0."""
    wall_us: Floats
    """The front wall's echo, or 0 if the gate follows none."""

    @property
    def flight_us(self) -> Floats:
        """The time of its echo, from where the gate counts."""
        return self.time_us - self.origin_us


@dataclass(frozen=True)
class Gate:
    """A time window and what to measure in it.

    Times count from the trigger; or from the echo in the gate that it `follows`; or else, with
    `front_wall_us`, from the strongest echo within that span. Without `window_us` the gate is the
    whole record. `thickness` needs `velocity_m_s`.

    Of one complex reading, `peak` is the magnitude, and `component` the part along `phase_deg`.
    """

    measure: Measure = "peak"
    window_us: Span | None = None
    front_wall_us: Span | None = None
    """With `follows`, the span of the first gate in the chain."""
    velocity_m_s: float | None = None
    phase_deg: float = 0.0
    follows: "Gate | None" = None
    timing: Timing = "peak"
    threshold: float | None = None
    """A lower echo has no time."""
    band_hz: Span | None = None
    correction: Correction | None = None
    zero_us: float = 0.0
    """The time of flight that means a thickness of 0."""

    @property
    def leader(self) -> "Gate | None":
        """The gate from whose echo this one counts."""
        if self.follows or not self.front_wall_us:
            return self.follows
        return Gate(window_us=self.front_wall_us)

    def amplitude_unit(self, signal_unit: str) -> str:
        return self.correction.unit if self.correction else signal_unit

    def unit(self, signal_unit: str) -> str:
        amplitude = self.amplitude_unit(signal_unit)
        if self.measure in ("energy", "band_energy"):
            return f"({amplitude})^2 us" if amplitude else "us"
        units = {"time_of_flight": "us", "thickness": "mm", "peak_frequency": "Hz", "phase": "deg"}
        return units.get(self.measure, amplitude)

    @property
    def times_echoes(self) -> bool:
        """Whether it reads the height of the one strongest echo in a window, which has a time."""
        return self.measure == "peak" and self.timing == "peak" and self.window_us is not None

    def path_mm(self, flight_us: Floats) -> Floats:
        """How deep an echo with this time of flight lies; NaN without `velocity_m_s`."""
        return (flight_us - self.zero_us) * (self.velocity_m_s or np.nan) / 2000

    def reach_us(self) -> Span | None:
        """From the earliest to the latest that the gate can lie, counted from the trigger."""
        leaders = self.leader.reach_us() if self.leader else (0.0, 0.0)
        if self.window_us is None or leaders is None:
            return None
        return leaders[0] + self.window_us[0], leaders[1] + self.window_us[1]

    def check(self, t0_s: float, sample_rate_hz: float, count: int) -> None:
        """Raise GateError unless the gate holds samples, and fits wherever its leader's echo is."""
        first = t0_s * 1e6
        step = 1e6 / sample_rate_hz
        last = first + (count - 1) * step
        for name, span in (("front-wall window", self.front_wall_us), ("gate", self.reach_us())):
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
        start, end = self.window_us or (first, last)
        self._check_band(1e6 / (end - start or step), sample_rate_hz / 2)

    def read(self, trace: Floats, t0_s: float, sample_rate_hz: float) -> float:
        """The gated value; NaN if samples are missing, or the echo that it follows is.

        A one-sample record is its own value.
        """
        return float(self.read_burst(trace[None], t0_s, sample_rate_hz)[0])

    def read_burst(self, traces: Floats, t0_s: float | Floats, sample_rate_hz: float) -> Floats:
        """As `read`, for (n, nt) traces that begin at one time or each at its own."""
        if traces.shape[1] == 1:
            return self._of_readings(traces[:, 0])
        parts = blocks(traces, t0_s, sample_rate_hz)
        return np.concatenate([block.read(self).value for block in parts])

    def hears_echo(self, trace: Floats, t0_s: float, sample_rate_hz: float) -> bool:
        """Whether an echo stands above the noise: in the front-wall window, or else anywhere."""
        return bool(Block(trace[None], t0_s, sample_rate_hz).hears(self.front_wall_us)[0])

    def excerpt(self, trace: Floats, t0_s: float, sample_rate_hz: float) -> Floats:
        """The samples in the gate; always as many, wherever the front wall lies."""
        if self.window_us is None:
            return trace
        times_us = t0_s * 1e6 + np.arange(len(trace)) * 1e6 / sample_rate_hz
        first = samples_within(times_us, self.span_us(trace, t0_s, sample_rate_hz)).start
        count = max(round((self.window_us[1] - self.window_us[0]) * 1e-6 * sample_rate_hz), 1)
        return np.pad(trace[first : first + count], (0, max(first + count - len(trace), 0)))

    def span_us(self, trace: Floats, t0_s: float, sample_rate_hz: float) -> Span | None:
        """Where the gate lies in this trace, counted from the trigger. If the echo that it follows
        is lost in the noise, it counts from the highest noise."""
        if self.window_us is None:
            return None
        origin_us = 0.0
        if self.leader:
            leaders_span = self.leader.span_us(trace, t0_s, sample_rate_hz)
            block = Block(trace[None], t0_s, sample_rate_hz)
            origin_us = float(block.read(self).origin_us[0])
            if np.isnan(origin_us):
                origin_us = float(block.read(Gate(window_us=leaders_span)).time_us[0])
        return self.window_us[0] + origin_us, self.window_us[1] + origin_us

    def _check_band(self, resolution_hz: float, highest_hz: float) -> None:
        if self.band_hz is None:
            return
        low, high = self.band_hz
        if low >= highest_hz:
            raise GateError(
                f"the band begins at {low:g} Hz, and the record holds only up to {highest_hz:g} Hz"
            )
        if min(high, highest_hz) - low < resolution_hz:
            raise GateError(
                f"the band, {low:g} to {high:g} Hz, is narrower than the {resolution_hz:.3g} Hz "
                "that a gate of this length resolves"
            )

    def _of_readings(self, readings: Floats) -> Floats:
        readings = np.where(np.isfinite(readings), readings, np.nan)
        turned = readings * np.exp(-1j * np.radians(self.phase_deg))
        if self.measure == "phase":
            return np.asarray(np.degrees(np.angle(turned)))
        if self.measure == "component":
            return np.asarray(turned.real)
        return (np.abs(readings) if np.iscomplexobj(readings) else readings).astype(float)


class _Window(NamedTuple):
    """Which samples of n records a gate holds."""

    first: Ints
    counts: Ints
    width: int
    """No count is larger."""
    gain: Floats
    start_us: Floats
    """The time of each first sample."""

    def of(self, rows: Floats) -> Floats:
        """(n, width), padded with zeros."""
        return np.asarray(_excerpts(rows, self.first, self.counts, self.width) * self.gain)


class Block:
    """Records of equal length. Their envelope and noise are worked out once for all gates.

    A record's readings do not depend on which others are in its block.
    """

    def __init__(self, traces: Floats, t0_s: float | Floats, sample_rate_hz: float) -> None:
        self._traces = np.require(traces, float, ["C", "W"])
        # Single precision makes the transforms four times as fast, and is finer than any digitizer.
        self._signal = np.zeros((len(traces), padded_length(traces.shape[1])), dtype=np.float32)
        self._scale = normalise(self._traces, self._signal)
        self._t0_us = np.broadcast_to(1e6 * np.asarray(t0_s), len(traces))
        self._step_us = 1e6 / sample_rate_hz
        self._readings: dict[Gate, Reading] = {}
        self._echoes: dict[Gate, Bools] = {}

    def read(self, gate: Gate) -> Reading:
        if gate not in self._readings:
            self._readings[gate] = self._read(gate)
        return self._readings[gate]

    def envelopes_in(self, gate: Gate) -> Floats:
        """(n, width), each from where the gate opens in its record."""
        return self._window(gate, *self._origin_and_wall(gate)).of(self._envelope)

    def hears(self, span_us: Span | None) -> Bools:
        """Which records hold an echo above their noise within this span."""
        return self._is_echo(Gate(window_us=span_us))

    @cached_property
    def _envelope(self) -> Floats:
        return envelope_of_padded(self._signal)

    def _is_echo(self, gate: Gate) -> Bools:
        """The noise is that of the record as it was taken."""
        if gate.correction:
            gate = replace(gate, measure="peak", correction=None)
        if gate not in self._echoes:
            amplitudes = self._envelope[:, : self._traces.shape[1]]
            heights = self.read(gate).amplitude
            self._echoes[gate] = are_echoes(heights, self._traces, amplitudes, self._scale)
        return self._echoes[gate]

    def _read(self, gate: Gate) -> Reading:
        origin_us, wall_us = self._origin_and_wall(gate)
        window = self._window(gate, origin_us, wall_us)
        heights = window.of(self._envelope)
        index = echo_index(heights, window.counts, gate.timing, gate.threshold)
        time_us = window.start_us + index * self._step_us
        amplitude = heights.max(axis=1)
        value = self._measured(gate, window, amplitude, time_us - origin_us)
        value, amplitude = np.where(window.counts > 0, [value, amplitude], np.nan)
        return Reading(value, amplitude, time_us, origin_us, wall_us)

    def _origin_and_wall(self, gate: Gate) -> tuple[Floats, Floats]:
        """Noise is never followed."""
        leader = gate.leader
        if leader is None:
            return np.zeros(len(self._t0_us)), np.zeros(len(self._t0_us))
        echo = self.read(leader)
        origin_us = np.where(self._is_echo(leader), echo.time_us, np.nan)
        return origin_us, echo.wall_us if leader.leader else origin_us

    def _window(self, gate: Gate, origin_us: Floats, wall_us: Floats) -> _Window:
        length = self._traces.shape[1]
        is_placed = np.isfinite(self._scale + origin_us)
        first = np.zeros(len(origin_us), dtype=int)
        last = first + length - 1
        width = length
        if gate.window_us:
            start_us, end_us = gate.window_us
            shift_us = np.where(is_placed, origin_us - self._t0_us, 0)
            first = np.ceil((start_us + shift_us - _ROUNDING_US) / self._step_us)
            first = first.clip(0, length).astype(int)
            last = np.minimum(np.floor((end_us + shift_us + _ROUNDING_US) / self._step_us), last)
            width = min(int((end_us - start_us) / self._step_us) + 2, length)
        counts = np.where(is_placed, last + 1 - first, 0).clip(0, width).astype(int)
        start_us = self._t0_us + first * self._step_us
        gain = np.where(is_placed, self._scale, 0)[:, None]
        if gate.correction:
            after_wall_us = start_us - np.where(is_placed, wall_us, 0)
            times_us = after_wall_us[:, None] + np.arange(width) * self._step_us
            gain = gain * gate.correction.gain(times_us)
        return _Window(first, counts, width, gain, start_us)

    def _measured(self, gate: Gate, window: _Window, peak: Floats, flight_us: Floats) -> Floats:
        match gate.measure:
            case "energy":
                return np.asarray(np.square(window.of(self._signal)).sum(axis=1) * self._step_us)
            case "time_of_flight":
                return flight_us
            case "thickness":
                return gate.path_mm(flight_us)
            case "peak_frequency":
                return peak_frequency(window.of(self._signal), 1e6 / self._step_us, gate.band_hz)
            case "band_energy":
                return band_energy(window.of(self._signal), 1e6 / self._step_us, gate.band_hz)
            case _:
                return peak


def blocks(traces: Floats, t0_s: float | Floats, sample_rate_hz: float) -> Iterator[Block]:
    """(n, nt) traces, a few at a time and in order. Even no traces give one block."""
    starts_s = np.broadcast_to(t0_s, len(traces))
    rows = max(_BLOCK_SAMPLES // traces.shape[1], 1)
    for first in range(0, max(len(traces), 1), rows):
        yield Block(traces[first : first + rows], starts_s[first : first + rows], sample_rate_hz)


@compiled
def _excerpts(rows: Floats, first: Ints, counts: Ints, width: int) -> Floats:
    excerpts = np.zeros((len(rows), width))
    for row in range(len(rows)):
        for index in range(counts[row]):
            excerpts[row, index] = rows[row, first[row] + index]
    return excerpts


def samples_within(times_us: Floats, window_us: Span | None) -> slice:
    """Both ends of the window count, whatever the rounding. Without a window, every sample."""
    if window_us is None:
        return slice(0, len(times_us))
    ends_us = window_us[0] - _ROUNDING_US, window_us[1] + _ROUNDING_US
    return slice(*np.searchsorted(times_us, ends_us))


def arrival_us(times_us: Floats, amplitude: Floats) -> float:
    """Time of the highest envelope peak, refined by a parabola; NaN when there is no signal."""
    if not amplitude.any():
        return np.nan
    [index] = echo_index(amplitude[None], np.array([len(amplitude)]), "peak", None)
    return float(np.interp(index, np.arange(len(times_us)), times_us))
