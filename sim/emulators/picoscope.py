"""A PicoScope 5444D: a stand-in for Pico's library, served on a socket."""

import ctypes
import math
import random
from collections.abc import Callable
from enum import IntEnum
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from flawscout.algorithms.arrays import Floats
from flawscout.instruments.links import TRIGGER_INFO, PicoUnit
from flawscout.sim.bench import quantise
from flawscout.sim.emulators.digitizer import FrontEnd, LibraryEmulator, Trigger
from flawscout.sim.emulators.emulator import Fault

_BITS = (8, 12, 14, 15, 16)
_RANGES_V = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20)
_MOST_CHANNELS = {15: 2, 16: 1}
_EXTERNAL = 4
_HANDLE = 16384
_MEMORY_SAMPLES = 2**27
_MOST_SEGMENTS = 125_000
_ARMING_S = 0.002
_REARM_S = 2e-6
_TRANSFER_S = 0.002
_BYTES_PER_S = 30e6
_COUNTER_WAS_RESET = 0x01000000
# It wraps soon after the first trigger.
_COUNTER_START = 2**48 - 1000


class Status(IntEnum):
    OK = 0
    INVALID_HANDLE = 0x0C
    INVALID_PARAMETER = 0x0D
    INVALID_TIMEBASE = 0x0E
    TOO_MANY_SAMPLES = 0x1D
    TOO_MANY_SEGMENTS = 0x1E
    DEVICE_SAMPLING = 0x24
    NO_SAMPLES_AVAILABLE = 0x25
    NOT_ENOUGH_SEGMENTS = 0x42
    BUFFERS_NOT_SET = 0x46
    POWER_SUPPLY_CONNECTED = 0x119
    POWER_SUPPLY_NOT_CONNECTED = 0x11A
    POWER_SUPPLY_UNDERVOLTAGE = 0x11C
    USB3_DEVICE_ON_USB2_PORT = 0x11E
    TOO_MANY_CHANNELS = 0x121


class _Channel(NamedTuple):
    on: bool = True
    coupling: str = "DC"
    range_v: float = 5.0
    offset_v: float = 0.0
    limited: bool = False


class PicoScopeEmulator(LibraryEmulator):
    """`library` takes the same ctypes arguments as Pico's, and the driver's own code calls it.

    Guesses: every time that it takes, the memory, the counter's width, the fastest time bases
    with several channels, the statuses of calls out of order, and that an MSO model opens with
    its digital ports on, each of which then counts as a channel.
    """

    series = "ps5000a"
    model = "5444D"
    power = Status.OK
    """The status that opening gives."""
    has_supply = True
    """False for a missing supply that `power` does not show."""
    weak_port = False
    """The USB port cannot power it."""
    _running: bool
    _live_s: float
    _volts: Floats
    _old_volts: Floats

    def power_up(self) -> None:
        super().power_up()
        self._is_open = False
        self._reset(8)
        calls = {name: partial(self._checked, call) for name, call in self._calls().items()}
        named = {
            self.series + name: call for name, call in {**calls, "OpenUnit": self._open}.items()
        }
        self.library = SimpleNamespace(**named)
        self.unit = PicoUnit(self.library, self.series)

    def _calls(self) -> dict[str, Callable[..., int | None]]:
        """Those that take a handle, without it."""
        return {
            "ChangePowerSource": self._acknowledge,
            "CurrentPowerSource": lambda: self._supply,
            "CloseUnit": self._close,
            "GetUnitInfo": self._information,
            "MaximumValue": lambda code: _put(code, self._full_scale),
            "SetChannel": self._set_channel,
            "SetDigitalPort": self._set_port,
            "SetBandwidthFilter": self._set_filter,
            "SetSimpleTrigger": self._set_trigger,
            "GetMaxSegments": lambda count: _put(count, _MOST_SEGMENTS),
            "MemorySegments": self._divide_memory,
            "SetNoOfCaptures": self._set_captures,
            "GetTimebase2": self._get_time_base,
            "RunBlock": self._run_block,
            "IsReady": lambda ready: _put(ready, not self._running and len(self._volts) > 0),
            "GetNoOfCaptures": lambda count: _put(count, len(self.capture or self._volts)),
            "Stop": self._stop,
            "SetDataBuffer": self._set_buffer,
            "GetValues": lambda _, count, ratio, mode, at, over: self._read(count, at, at, over),
            "GetValuesBulk": lambda count, a, b, ratio, mode, over: self._read(count, a, b, over),
            "GetTriggerInfoBulk": self._trigger_info,
        }

    def leave_untidy(self, rng: random.Random) -> None:
        """Opening resets all else."""
        choices = [Status.OK, Status.USB3_DEVICE_ON_USB2_PORT]
        if all(each.channel <= 2 for each in self.settings.inputs):
            choices.append(Status.POWER_SUPPLY_NOT_CONNECTED)
        self.power = rng.choice(choices)

    def change_power(self, power: Status) -> None:
        """Every call now fails until this is acknowledged."""
        self.power = power
        self._unacknowledged = power

    def front_end(self, source: int | str) -> FrontEnd:
        if isinstance(source, str):
            return FrontEnd()
        channel = self._channels[source - 1]
        return FrontEnd(coupling=channel.coupling if channel.on else "GND", limited=channel.limited)

    def trigger(self) -> Trigger:
        return self._trigger

    def advance(self) -> None:
        super().advance()
        if self._running and self.capture is None:
            self._await_trigger()
        elif self._running and self.capture is not None and not self.capture.room:
            self._stop()

    def _await_trigger(self) -> None:
        if not (self.bench.trigger_rate_hz and self.sees_sync()):
            self._live_s = max(self._live_s, self.now)
            return
        at_s = self.bench.next_trigger_s(max(self._live_s, self.no_trigger_until_s))
        if at_s <= self.now:
            self._running = False
            stale = self.strikes(Fault.STALE_RECORD) is not None
            self._volts = self._old_volts if stale else self.bench.volts(at_s, self._times_s)[None]

    def _reset(self, bits: int) -> None:
        self._bits = bits
        self._full_scale = 32512 if bits == 8 else 32767
        self._channels = [_Channel()] * 4
        self._ports_on = dict.fromkeys((0x80, 0x81) if "MSO" in self.model else (), True)
        self._trigger = Trigger("external", math.inf)
        self._delay = 0
        self._segments = 1
        self._captures = 1
        self._buffers: dict[tuple[int, int], int] = {}
        self._running = False
        self._volts = np.zeros((0, 0))
        self._unacknowledged = self.power
        self.capture = None
        self.stop_listening()

    def _checked(self, call: Callable[..., int | None], handle: int, *arguments: Any) -> int:
        if handle != _HANDLE or not self._is_open:
            return Status.INVALID_HANDLE
        if self._unacknowledged and call not in (self._acknowledge, self._close):
            return self._unacknowledged
        return call(*arguments) or Status.OK

    def _open(self, handle: Any, serial_number: bytes | None, resolution: int = 0) -> int:
        self._reset(_BITS[resolution])
        self._is_open = True
        handle[0] = _HANDLE
        return self.power

    def _close(self) -> None:
        self._is_open = False

    def _acknowledge(self, status: int) -> int:
        if self.weak_port:
            return Status.POWER_SUPPLY_UNDERVOLTAGE
        if status == self._unacknowledged:
            self._unacknowledged = Status.OK
        return Status.OK

    def _information(self, text: Any, size: int, needed: Any, item: int) -> None:
        text.value = {3: self.model, 4: "EMULATED"}.get(item, "").encode()

    @property
    def _supply(self) -> Status:
        if self.has_supply and self.power != Status.POWER_SUPPLY_NOT_CONNECTED:
            return Status.POWER_SUPPLY_CONNECTED
        return Status.POWER_SUPPLY_NOT_CONNECTED

    @property
    def _fitted(self) -> int:
        return 2 if self._supply == Status.POWER_SUPPLY_NOT_CONNECTED else int(self.model[1])

    @property
    def _channels_on(self) -> int:
        analogue = sum(channel.on for channel in self._channels[: self._fitted])
        return max(analogue + sum(self._ports_on.values()), 1)

    def _set_channel(self, index: int, on: int, dc: int, span: int, offset_v: float) -> int:
        if index >= self._fitted:
            return Status.INVALID_PARAMETER
        limited = self._channels[index].limited
        coupling = "DC" if dc else "AC"
        self._channels[index] = _Channel(bool(on), coupling, _RANGES_V[span], offset_v, limited)
        return Status.OK

    def _set_port(self, port: int, on: int, level: int) -> int:
        if port not in self._ports_on:
            return Status.INVALID_PARAMETER
        self._ports_on[port] = bool(on)
        return Status.OK

    def _set_filter(self, index: int, limited: int) -> None:
        self._channels[index] = self._channels[index]._replace(limited=bool(limited))

    def _set_trigger(
        self, on: int, source: int, code: int, direction: int, delay: int, auto_ms: int
    ) -> None:
        self._delay = delay
        if source == _EXTERNAL:
            self._trigger = Trigger("external", code * 5 / 32767, direction == 2, bool(on))
            return
        channel = self._channels[source]
        level_v = code * channel.range_v / self._full_scale - channel.offset_v
        self._trigger = Trigger(source + 1, level_v, direction == 2, bool(on))

    def _divide_memory(self, segments: int, samples: Any) -> int:
        if not 1 <= segments <= _MOST_SEGMENTS:
            return Status.TOO_MANY_SEGMENTS
        self._segments = segments
        samples[0] = _MEMORY_SAMPLES // segments
        return Status.OK

    def _set_captures(self, captures: int) -> None:
        self._captures = captures

    def _interval_ns(self, time_base: int) -> int:
        if self._bits in (12, 16):
            return int(2**time_base if time_base <= 3 else (time_base - 3) * 16)
        return int(2**time_base if time_base <= 2 else (time_base - 2) * 8)

    def _refusal(self, time_base: int, samples: int) -> int:
        if self._channels_on > _MOST_CHANNELS.get(self._bits, 4):
            return Status.TOO_MANY_CHANNELS
        sharing = math.ceil(math.log2(self._channels_on))
        if time_base < {8: sharing, 12: 1 + sharing, 16: 4}.get(self._bits, 3):
            return Status.INVALID_TIMEBASE
        if samples * self._channels_on * self._segments > _MEMORY_SAMPLES:
            return Status.TOO_MANY_SAMPLES
        return Status.OK

    def _get_time_base(
        self, time_base: int, samples: int, interval_ns: Any, most: Any, segment: int
    ) -> int:
        interval_ns[0] = self._interval_ns(time_base)
        most[0] = _MEMORY_SAMPLES // (self._segments * self._channels_on)
        return self._refusal(time_base, samples)

    def _run_block(self, before: int, after: int, time_base: int, *_: Any) -> int:
        if self._captures > self._segments:
            return Status.NOT_ENOUGH_SEGMENTS
        if refusal := self._refusal(time_base, before + after):
            return refusal
        self._interval_s = self._interval_ns(time_base) * 1e-9
        self._times_s: Floats = (np.arange(-before, after) + self._delay) * self._interval_s
        self._live_s = self.now + _ARMING_S + before * self._interval_s
        self._running = True
        self._old_volts = self._volts
        self._volts = np.zeros((0, 0))
        self.capture = None
        if self._captures > 1:
            busy_s = (before + after + self._delay) * self._interval_s
            self.listen(self._captures, busy_s + _REARM_S, self._live_s)
        return Status.OK

    def _stop(self) -> None:
        """The segments that were filled are kept."""
        if self._running and self.capture:
            self._volts = self.bench.burst_volts(self.capture.positions_mm, self._times_s)
        self._running = False
        self.stop_listening()

    def _set_buffer(self, channel: int, address: int, size: int, segment: int, mode: int) -> None:
        self._buffers[channel, segment] = address

    def _read(self, count: Any, first: int, last: int, overflow: Any) -> int:
        if self._running:
            return Status.DEVICE_SAMPLING
        if last >= len(self._volts):
            return Status.NO_SAMPLES_AVAILABLE
        index = self.settings.channel - 1
        if any((index, segment) not in self._buffers for segment in range(first, last + 1)):
            return Status.BUFFERS_NOT_SET
        volts = self.front_end(index + 1).read(self._volts[first : last + 1], self._interval_s)
        channel = self._channels[index]
        shares = (volts[:, : count[0]] + channel.offset_v) / channel.range_v
        grain = 2 ** (16 - self._bits)
        top = self._full_scale // grain
        codes = (grain * quantise(shares, grain / self._full_scale, -top, top)).astype(np.int16)
        for row, segment in enumerate(range(first, last + 1)):
            ctypes.memmove(self._buffers[index, segment], codes[row].ctypes.data, codes[row].nbytes)
            overflow[row] = int(np.abs(shares[row]).max() > 1) << index
        count[0] = codes.shape[1]
        self.spend(_TRANSFER_S + codes.nbytes / _BYTES_PER_S)
        return Status.OK

    def _trigger_info(self, address: int, first: int, last: int) -> int:
        if self.capture is None or last >= len(self.capture):
            return Status.NO_SAMPLES_AVAILABLE
        records = np.zeros(len(self.capture), TRIGGER_INFO)
        records["status"][0] = _COUNTER_WAS_RESET
        records["segment"] = np.arange(len(records))
        ticks = np.rint(self.capture.tags_s / self._interval_s).astype(np.int64)
        records["counter"] = (_COUNTER_START + ticks) % 2**48
        data = records[first : last + 1].tobytes()
        ctypes.memmove(address, data, len(data))
        return Status.OK


def _put(output: Any, value: int) -> None:
    output[0] = int(value)
