"""What PicoScope oscilloscopes share, in block and rapid block mode."""

import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flawscout.instruments.digitizers.burst import Burst, Timing
from flawscout.instruments.digitizers.digitizer import Digitizer, DigitizerSettingsT, Input
from flawscout.instruments.errors import (
    BadReplyError,
    LinkDownError,
    RefusedError,
)
from flawscout.instruments.instrument import Steps
from flawscout.instruments.links import LibraryInstrument
from flawscout.instruments.record import Record

_POLL_S = 0.001
# When the trigger becomes live after RunBlock is not known. A missed shot shows in the count.
_GOING_LIVE_S = 0.01
# Each is ±, in the order of the library's enumeration.
RANGES_V = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20)
_EXTERNAL = 4
_EXTERNAL_RANGE_V = 5.0
_EXTERNAL_FULL_SCALE = 32767
_DIGITAL_PORTS = (0x80, 0x81)
DC = 1
_RISING = 2
_WAIT_FOR_EVER = 0
MODEL_ITEM = 3
SERIAL_NUMBER_ITEM = 4
_GONE = {
    0x03: "no scope was found; check the cable, and close any program that uses it",
    0x07: "the scope does not respond",
    0x0C: "the scope was disconnected",
    0x11C: "the USB port gives too little power; connect the power supply",
}
_REFUSALS = {
    0x0E: "it cannot sample so fast with these channels; lower sample_rate_mhz",
    0x1D: "the record does not fit its memory; lower sample_rate_mhz",
    0x1E: "the burst does not fit its memory",
}
# These bound a burst's memory on the host.
_MOST_RECORDS = 10_000
_MOST_BURST_SAMPLES = 16_000_000
# For planning. No rate measured on this series is known, so these are cautious: USB 2's.
_SHOT_S = 0.005
_BYTES_PER_S = 30e6
_REARM_S = 10e-6


class _Window(NamedTuple):
    """The record's place in time, counted in samples from the trigger."""

    time_base: int
    interval_s: float
    first: int
    samples: int

    @property
    def before(self) -> int:
        return max(-self.first, 0)

    @property
    def after(self) -> int:
        return max(self.samples - self.before, 0)


class PicoScope(LibraryInstrument[DigitizerSettingsT], Digitizer[DigitizerSettingsT]):
    """Opening resets the scope, so after any error the settings are applied again."""

    _model = ""
    _channels = 0
    _set_up = False
    _segments = 0
    _least_range_v = RANGES_V[0]

    @classmethod
    @abstractmethod
    def _intervals_ns(cls, settings: DigitizerSettingsT, model: str) -> tuple[int, int]:
        """That of time base 0, and a step. The intervals double up to it, and then grow by it.

        For planning, the model is not known, and is empty.
        """

    @abstractmethod
    def _most_offset_v(self, range_index: int) -> float: ...

    @abstractmethod
    def _tags_s(self, records: int) -> NDArray[np.float64] | None: ...

    @classmethod
    def _time_base(cls, settings: DigitizerSettingsT, model: str = "") -> tuple[int, float]:
        """The slowest time base that reaches the rate, and its interval in nanoseconds."""
        first_ns, step_ns = cls._intervals_ns(settings, model)
        longest_ns = max(1000 / settings.sample_rate_mhz * (1 + 1e-9), first_ns)
        if longest_ns < step_ns:
            power = int(math.log2(longest_ns / first_ns))
            return power, first_ns * 2**power
        steps = int(longest_ns / step_ns)
        return int(math.log2(step_ns / first_ns)) - 1 + steps, steps * step_ns

    @classmethod
    def _timing(cls, settings: DigitizerSettingsT) -> Timing:
        interval_ns = cls._time_base(settings)[1]
        samples = math.ceil(settings.duration_us * 1000 / interval_ns)
        read_s = 2 * samples / _BYTES_PER_S
        return Timing(
            shot_s=_SHOT_S + read_s,
            most_records=min(_MOST_RECORDS, _MOST_BURST_SAMPLES // samples),
            arm_s=_SHOT_S + _GOING_LIVE_S,
            interval_s=settings.busy_s + _REARM_S,
            read_s=read_s,
        )

    def _configure(self) -> None:
        self._set_up = False
        self._call("Stop")
        self._full_scale: int = self._output("MaximumValue")
        if self._full_scale <= 0:
            raise BadReplyError(f"its full scale reads {self._full_scale}")
        inputs = self.settings.inputs
        # All are on after opening, which bars the fastest rates and the finest resolutions.
        for channel in sorted(set(range(self._channels)) - {each.channel - 1 for each in inputs}):
            self._call("SetChannel", channel, 0, DC, len(RANGES_V) - 1, 0.0)
        for port in _DIGITAL_PORTS if "MSO" in self._model else ():
            self._call("SetDigitalPort", port, 0, 0)
        ranges_v = [self._set_input(each) for each in inputs]
        self._step_v = ranges_v[0] / self._full_scale
        self._segments = 0
        self._divide_memory(1)
        self._window = self._find_window()
        self._set_trigger(ranges_v[-1], inputs[-1].offset_v)
        self._set_up = True

    def _set_input(self, wanted: Input) -> float:
        """Returns the ± range that it got."""
        least_v = max(wanted.range_v / 2, self._least_range_v)
        index = next((i for i, v in enumerate(RANGES_V) if v >= least_v), None)
        if index is None:
            raise RefusedError(f"it has no range of {wanted.range_v:g} V; lower {wanted.range_key}")
        range_v = RANGES_V[index]
        most_offset_v = self._most_offset_v(index)
        if abs(wanted.offset_v) > most_offset_v:
            raise RefusedError(f"on this range, offset_v must be within ±{most_offset_v:g}")
        # The offset is added ahead of the converter.
        self._call("SetChannel", wanted.channel - 1, 1, DC, index, -wanted.offset_v)
        return range_v

    def _find_window(self) -> _Window:
        settings = self.settings
        time_base = self._time_base(settings, self._model)[0]
        interval_ns = self._output("GetTimebase2", time_base, settings.samples, 0)
        if interval_ns <= 0:
            raise BadReplyError(f"the time between samples reads {interval_ns:g}")
        if interval_ns * settings.sample_rate_mhz > 1000 * (1 + 1e-6):
            raise RefusedError(f"it gives only {1000 / interval_ns:g} MHz; lower sample_rate_mhz")
        first = math.floor(settings.start_us * 1000 / interval_ns + 1e-3)
        samples = math.ceil(settings.duration_us * 1000 / interval_ns - 1e-3)
        return _Window(time_base, interval_ns * 1e-9, first, samples)

    def _set_trigger(self, range_v: float, offset_v: float) -> None:
        channel = self.settings.trigger_channel
        level_v = self.settings.trigger_level_v
        if channel == "external":
            source = _EXTERNAL
            share = level_v / _EXTERNAL_RANGE_V
        else:
            source = channel - 1
            share = (level_v - offset_v) / range_v
        if abs(share) >= 1:
            raise RefusedError("trigger_level_v is beyond the range of the trigger's input")
        code = round(share * (_EXTERNAL_FULL_SCALE if source == _EXTERNAL else self._full_scale))
        delay = max(self._window.first, 0)
        self._call("SetSimpleTrigger", 1, source, code, _RISING, delay, _WAIT_FOR_EVER)

    def _divide_memory(self, segments: int) -> None:
        if segments != self._segments:
            self._call("MemorySegments", segments)
            self._call("SetNoOfCaptures", segments)
            self._segments = segments

    def _stop_and_set_up(self) -> None:
        if self._set_up:
            self._call("Stop")
        else:
            self._configure()

    def _run_block(self, segments: int) -> None:
        self._stop_and_set_up()
        self._divide_memory(segments)
        window = self._window
        self._call("RunBlock", window.before, window.after, window.time_base, 0)

    def _capture(self) -> Steps[bool]:
        self._run_block(1)
        while not self._output("IsReady"):
            yield _POLL_S
        return True

    def _fetch(self) -> Record:
        return self._read(1, bulk=False)[0]

    def _make_safe(self) -> None:
        self._call("Stop")

    def _burst_capacity(self) -> int:
        self._stop_and_set_up()
        self._segments = 0
        memory = self._output("MemorySegments", 1)
        per_record = len(self.settings.inputs) * (self._window.before + self._window.after)
        # Each segment has an overhead of its own, of unknown size.
        return int(min(self._output("GetMaxSegments"), memory // (2 * per_record)))

    def _arm(self, records: int) -> Steps[None]:
        self._run_block(records)
        yield _GOING_LIVE_S + self._window.before * self._window.interval_s

    def _collect(self) -> Steps[Burst]:
        if not self._set_up:
            raise BadReplyError("it was opened again, and has lost the burst")
        self._call("Stop")
        came = self._output("GetNoOfCaptures")
        if not 0 <= came <= self._segments:
            raise BadReplyError(f"it has made {came} captures of {self._segments}")
        yield 0
        return self._read(came, bulk=True) if came else Burst.empty()

    def _read(self, records: int, bulk: bool) -> Burst:
        window = self._window
        channel = self.settings.channel - 1
        stored = window.before + window.after
        reply = self._call("GetValues", channel, records, stored, bulk)
        if reply.outputs != (stored,) or len(reply.payload) != 2 * records * (stored + 1):
            raise BadReplyError(f"expected {stored} samples per record, got {reply.outputs}")
        words = np.frombuffer(reply.payload, np.int16)
        counts = words[records:].reshape(records, stored)[:, : window.samples].copy()
        overflowed = (words[:records] >> channel & 1).astype(bool)
        extreme = np.abs(counts, dtype=np.int32).max(axis=1) >= self._full_scale
        return Burst(
            counts,
            self._step_v,
            self.settings.offset_v,
            np.full(records, window.first * window.interval_s),
            1 / window.interval_s,
            clipped=overflowed | extreme,
            tags_s=self._tags_s(records) if bulk else None,
        )

    def _raise_for(self, name: str, status: int) -> None:
        if status in _GONE:
            raise LinkDownError(_GONE[status])
        if status in _REFUSALS:
            raise RefusedError(_REFUSALS[status])
        if status:
            raise BadReplyError(f"{name} failed with status {status:#x}")
