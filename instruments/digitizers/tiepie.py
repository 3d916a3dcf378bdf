"""TiePie Handyscopes, in block mode."""

import math
from typing import Literal

import numpy as np

from flawscout.instruments.digitizers.burst import Timing
from flawscout.instruments.digitizers.digitizer import Digitizer, HighImpedanceSettings, Input
from flawscout.instruments.errors import BadReplyError, LinkDownError, RefusedError
from flawscout.instruments.instrument import Steps
from flawscout.instruments.links import LibraryInstrument
from flawscout.instruments.record import Record

_POLL_S = 0.001
_BLOCK_MODE = 2
_DC_VOLTS = 1
_RISING_EDGE = 1
_ABSOLUTE_LEVEL = 2
_FIXED_RESOLUTION = 1
_WAIT_FOR_EVER = -1
_HYSTERESIS = 0.05
_EXT_1 = 0x300100
_NOT_SUPPORTED = -2
_BAD_VALUE = -4
_NOT_FOUND = "no scope was found; check the cable and the serial number"
_GONE = {
    -3: "the scope was disconnected",
    -11: "the scope was disconnected",
    -8: _NOT_FOUND,
    -10: _NOT_FOUND,
}
_FULL_SCALE = 32767
# A setter takes the nearest value that it has, which may be lower. These are tried in turn.
_RAISES = (1, 1.3, 1.7, 2.2, 3)
_ROUNDING = 1 - 1e-6
# For planning. No measured rate is known, so these are cautious: USB 2's.
_SHOT_S = 0.005
_BYTES_PER_S = 30e6


class TiePieSettings(HighImpedanceSettings):
    adjustable = HighImpedanceSettings.adjustable | {"resolution_bits"}

    resolution_bits: Literal[8, 12, 14, 16] = 12


class Handyscope(LibraryInstrument[TiePieSettings], Digitizer[TiePieSettings]):
    """A setter changes a value that it cannot take, and reports no error. So what each returns is
    checked. Opening resets the scope, so after any error the settings are applied again."""

    Settings = TiePieSettings
    scheme = "tiepie"
    advice = (
        'the address is "tiepie://", or "tiepie://SERIAL"; it needs TiePie\'s libtiepie-hw and '
        "`pip install 'flawscout[tiepie]'`"
    )

    _model = ""
    _channels = 0
    _set_up = False

    @classmethod
    def _timing(cls, settings: TiePieSettings) -> Timing:
        return Timing(_SHOT_S + 2 * settings.samples / _BYTES_PER_S)

    def _identify(self) -> str:
        self._set_up = False
        self._call("open")
        self._model = self._output("device_get_name_short")
        if not isinstance(self._model, str):
            raise BadReplyError(f"expected a model's name, got {self._model!r}")
        self._channels = self._output("oscilloscope_get_channel_count")
        return f"TiePie {self._model}, {self._output('device_get_serial_number')}"

    def _trigger_inputs(self) -> list[int]:
        count = self._output("device_trigger_get_input_count")
        return [self._output("device_trigger_input_get_id", index) for index in range(count)]

    def _missing_input(self) -> str | None:
        has_external = _EXT_1 in self._trigger_inputs()
        return self.settings.missing_input(self._model, self._channels, has_external)

    def _configure(self) -> None:
        self._set_up = False
        self._make_safe()
        self._set("set_measure_mode", _BLOCK_MODE)
        inputs = self.settings.inputs
        # The channels that are on, and the resolution, limit the rate and the record's length.
        for channel in range(self._channels):
            self._set("channel_set_enabled", channel, channel + 1 in [i.channel for i in inputs])
        for each in inputs:
            self._set_input(each)
        self._if_supported("set_auto_resolution_mode", _FIXED_RESOLUTION)
        self._set("set_resolution", self.settings.resolution_bits, key="resolution_bits")
        self._set_window()
        self._set_trigger()
        channel = self.settings.channel - 1
        self._span_v = [
            self._output(f"oscilloscope_channel_get_data_value_{end}", channel)
            for end in ("min", "max")
        ]
        if not self._span_v[0] < 0 < self._span_v[1]:
            raise BadReplyError(f"its input's span reads {self._span_v}")
        self._set_up = True

    def _set_input(self, wanted: Input) -> None:
        """It has no offset, so the range has to hold that too."""
        channel = wanted.channel - 1
        self._set("channel_set_coupling", channel, _DC_VOLTS)
        self._set("channel_set_auto_ranging", channel, False)
        peak_v = abs(wanted.offset_v) + wanted.range_v / 2
        self._set_at_least("channel_set_range", channel, peak_v, key=wanted.range_key)

    def _set_window(self) -> None:
        """Not every model can delay a record. It begins at the trigger, and a part is read."""
        settings = self.settings
        wanted_hz = settings.sample_rate_mhz * 1e6
        self._rate_hz = self._set_at_least("set_sample_rate", wanted_hz, key="sample_rate_mhz")
        self._first = math.floor(settings.start_us * 1e-6 * self._rate_hz + 1e-3)
        self._samples = math.ceil(settings.duration_us * 1e-6 * self._rate_hz - 1e-3)
        before = max(-self._first, 0)
        needed = before + max(self._first + self._samples, 1)
        length = self._set_at_least("set_record_length", needed, key="sample_rate_mhz")
        ratio = self._output("oscilloscope_set_pre_sample_ratio", before / length)
        self._start = round(ratio * length) + self._first
        if not 0 <= self._start <= length - self._samples:
            raise RefusedError("it cannot record so long before the trigger; change start_us")

    def _set_trigger(self) -> None:
        source = self.settings.trigger_channel
        # By default it triggers itself after a while, which would hide a dead pulser.
        self._set("trigger_set_timeout", _WAIT_FOR_EVER)
        self._if_supported("trigger_set_delay", 0)
        for index, each in enumerate(self._trigger_inputs()):
            used = source == "external" and each == _EXT_1
            self._call("device_trigger_input_set_enabled", index, used)
            if used:
                self._call("device_trigger_input_set_kind", index, _RISING_EDGE)
        for channel in range(self._channels):
            self._set("channel_trigger_set_enabled", channel, channel + 1 == source)
        if source != "external":
            self._set("channel_trigger_set_kind", source - 1, _RISING_EDGE)
            self._set("channel_trigger_set_level_mode", source - 1, _ABSOLUTE_LEVEL)
            level = source - 1, 0, self.settings.trigger_level_v
            step_v = 0.02 * self.settings.trigger_range_v
            self._set("channel_trigger_set_level", *level, key="trigger_level_v", within=step_v)
            self._call("oscilloscope_channel_trigger_set_hysteresis", source - 1, 0, _HYSTERESIS)

    def _capture(self) -> Steps[bool]:
        if not self._set_up:
            self._configure()
        while True:
            self._make_safe()
            self._call("oscilloscope_start")
            while not self._output("oscilloscope_is_data_ready"):
                yield _POLL_S
            # A trigger that comes soon after the start finds the samples before it missing.
            if self._output("oscilloscope_get_valid_pre_sample_count") >= -self._first:
                return True
            yield _POLL_S

    def _fetch(self) -> Record:
        channel = self.settings.channel - 1
        reply = self._call("oscilloscope_get_data", channel, self._start, self._samples)
        if reply.outputs != (self._samples,) or len(reply.payload) != 4 * self._samples:
            raise BadReplyError(f"expected {self._samples} samples, got {reply.outputs}")
        volts = np.frombuffer(reply.payload, np.float32)
        if not np.isfinite(volts).all():
            raise BadReplyError("a record holds samples that are not numbers")
        low_v, high_v = self._span_v
        step_v = max(-low_v, high_v) / _FULL_SCALE
        counts = np.clip(np.rint(volts / step_v), -_FULL_SCALE, _FULL_SCALE).astype(np.int16)
        grain_v = (high_v - low_v) / 2**self.settings.resolution_bits
        clipped = volts.min() < low_v + 1.5 * grain_v or volts.max() > high_v - 1.5 * grain_v
        t0_s = self._first / self._rate_hz
        return Record(counts, step_v, 0.0, t0_s, self._rate_hz, clipped=bool(clipped))

    def _make_safe(self) -> None:
        if self._output("oscilloscope_is_running"):
            # This fails if the record has ended meanwhile.
            self._exchange("oscilloscope_stop")

    def _set(self, name: str, *inputs: float, key: str = "", within: float = 0.0) -> None:
        """The last input is the value."""
        actual = self._output(f"oscilloscope_{name}", *inputs)
        if abs(actual - inputs[-1]) > within:
            advice = f"; change {key}" if key else ""
            raise RefusedError(f"{name} gave {actual:g}, not {inputs[-1]:g}{advice}")

    def _set_at_least(self, name: str, *inputs: float, key: str) -> float:
        *where, least = inputs
        for factor in _RAISES:
            wanted = type(least)(least * factor)
            actual: float = self._output(f"oscilloscope_{name}", *where, wanted)
            if actual >= least * _ROUNDING:
                return actual
        raise RefusedError(f"{name} gives at most {actual:g}, not {least:g}; lower {key}")

    def _if_supported(self, name: str, value: float) -> None:
        status = self._exchange(f"oscilloscope_{name}", value).status
        if status != _NOT_SUPPORTED:
            self._raise_for(name, status)

    def _raise_for(self, name: str, status: int) -> None:
        if status in _GONE:
            raise LinkDownError(_GONE[status])
        if status < 0 and name == "open":
            raise LinkDownError("the scope cannot be opened; close any program that uses it")
        if status == _BAD_VALUE and name.endswith("set_resolution"):
            raise RefusedError("it has no such resolution; change resolution_bits")
        if status < 0:
            raise BadReplyError(f"{name} failed with status {status}")
