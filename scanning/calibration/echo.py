"""The height and time of one reference echo, from several records of it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flawscout.algorithms.arrays import Floats
from flawscout.algorithms.signals.calibration import decibels
from flawscout.algorithms.signals.gates import Block, Gate, samples_within
from flawscout.instruments.errors import InstrumentError
from flawscout.instruments.outline import XY, Span
from flawscout.scanning.rig import Reading
from flawscout.settings.calibration import Echo

# A highest point within this many samples of its window's end is the flank of an echo outside.
_EDGE_SAMPLES = 1.5


class EchoError(InstrumentError):
    """A reference echo is missing, clipped or not where it should be."""


class Records:
    """Records that were taken at one place. Windows count from the front wall, if there is one."""

    def __init__(self, readings: Sequence[Reading], at_mm: XY, wall_us: Span | None) -> None:
        self._records = [reading.record for reading in readings]
        self._problem = next((each.problem for each in readings if each.problem), None)
        self._at_mm = at_mm
        self._wall_us = wall_us
        first = self._records[0]
        self.unit = first.unit
        self._step_us = 1e6 / first.sample_rate_hz
        self._times_us = 1e6 * first.t0_s + self._step_us * np.arange(len(first.counts))
        signals = np.array([record.signal for record in self._records])
        starts_s = np.array([record.t0_s for record in self._records])
        self._block = Block(signals, starts_s, first.sample_rate_hz)

    @property
    def wall_time_us(self) -> float | None:
        if self._wall_us is None:
            return None
        return float(self._block.read(Gate(front_wall_us=self._wall_us)).wall_us.mean())

    def height(self, window_us: Span) -> float:
        """The highest envelope in the window, echo or not; 0 without a front wall."""
        return float(np.nan_to_num(self._block.read(self._gate(window_us)).amplitude.mean()))

    def echo(self, window_us: Span, depth_mm: float, timer: Gate | None = None) -> Echo:
        """The echo in the window. Its `gated_us` is timed as by `timer`, or else at its peak."""
        reading = self._block.read(self._gate(window_us))
        origin_us = float(reading.origin_us.mean())
        self._require_sound_echo((origin_us + window_us[0], origin_us + window_us[1]))
        time_us = float(reading.value.mean())
        if min(time_us - window_us[0], window_us[1] - time_us) < _EDGE_SAMPLES * self._step_us:
            raise EchoError(
                f"the highest signal {self._where(window_us)} is at the window's end; check "
                "velocity_m_s and depth_mm, or give window_us"
            )
        gated_us = float(self._block.read(self._gate(window_us, timer)).value.mean())
        if np.isnan(gated_us):
            raise EchoError("its echo does not reach the threshold of the thickness gate")
        return Echo(
            x_mm=self._at_mm[0],
            y_mm=self._at_mm[1],
            depth_mm=depth_mm,
            time_us=time_us,
            gated_us=gated_us,
            amplitude=float(reading.amplitude.mean()),
            error_db=_standard_error_db(reading.amplitude),
        )

    def _gate(self, window_us: Span, like: Gate | None = None) -> Gate:
        return replace(
            like or Gate(),
            measure="time_of_flight",
            window_us=window_us,
            front_wall_us=self._wall_us,
        )

    def _require_sound_echo(self, span_us: Span) -> None:
        """`span_us` counts from the trigger, and is NaN if the front wall was lost."""
        if self._problem:
            raise EchoError(self._problem)
        if self._wall_us and np.isnan(span_us[0]):
            raise EchoError(
                f"no front wall above the noise from {self._wall_us[0]:g} to {self._wall_us[1]:g} "
                "µs; check the block's place, the water path and the coupling"
            )
        if not self._block.hears(span_us).all():
            raise EchoError(
                f"no echo above the noise from {span_us[0]:.3g} to {span_us[1]:.3g} µs; check the "
                "block's place and depths, the coupling and the gain"
            )
        if self._is_clipped(span_us):
            raise EchoError("its echo is clipped; lower gain_db, or raise range_v")

    def _is_clipped(self, span_us: Span) -> bool:
        """A front wall often clips, and that does no harm to a later echo."""
        inside = samples_within(self._times_us, span_us)
        return any(
            np.abs(record.counts[inside] * 1.0).max() >= _rail(record.counts)
            for record in self._records
            if record.clipped
        )

    def _where(self, window_us: Span) -> str:
        origin = "front wall" if self._wall_us else "trigger"
        return f"from {window_us[0]:.3g} to {window_us[1]:.3g} µs after the {origin}"


def _rail(counts: Floats) -> float:
    """Just below where a clipped record was cut off. Averaging blurs that by a little."""
    return 0.98 * float(np.abs(counts * 1.0).max())


def _standard_error_db(amplitudes: Floats) -> float:
    error = amplitudes.std(ddof=1) / np.sqrt(len(amplitudes))
    return decibels(1 + error / amplitudes.mean())
