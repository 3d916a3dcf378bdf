"""A Handyscope HS5: a stand-in for TiePie's library, served on a socket."""

import ctypes
import math
import random
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from flawscout.algorithms.arrays import Floats
from flawscout.instruments.links import TiePieUnit
from flawscout.sim.bench import quantise
from flawscout.sim.emulators.digitizer import FrontEnd, LibraryEmulator, Trigger
from flawscout.sim.emulators.emulator import Fault

_ITEM = 5
_HANDLE = 6
_SERIAL_NUMBER = 29619
_RANGES_V = (0.2, 0.4, 0.8, 2, 4, 8, 20, 40, 80)
_CLOCKS_HZ = {8: 200e6, 12: 200e6, 14: 100e6, 16: 6.25e6}
_MEMORY_SAMPLES = 2**25
_TRIGGER_INPUTS = (0x300100, 0x300200, 0x200000)
_ARMING_S = 0.002
_TRANSFER_S = 0.002
_BYTES_PER_S = 30e6
_CLIPPED, _MODIFIED = 1, 2
_FAILED, _BAD_HANDLE, _BAD_VALUE, _NO_TRIGGER, _RUNNING = -1, -3, -4, -26, -31
# Each setter, with what it holds after opening.
_DEFAULTS: dict[str, float] = {
    "oscilloscope_set_measure_mode": 1,
    "oscilloscope_set_auto_resolution_mode": 2,
    "oscilloscope_set_resolution": 14,
    "oscilloscope_set_sample_rate": 1e6,
    "oscilloscope_set_record_length": 5000,
    "oscilloscope_set_pre_sample_ratio": 0.5,
    "oscilloscope_trigger_set_timeout": 0.1,
    "oscilloscope_trigger_set_delay": 0,
    "oscilloscope_channel_set_enabled": 1,
    "oscilloscope_channel_set_coupling": 2,
    "oscilloscope_channel_set_auto_ranging": 1,
    "oscilloscope_channel_set_range": 80,
    "oscilloscope_channel_trigger_set_enabled": 1,
    "oscilloscope_channel_trigger_set_kind": 2,
    "oscilloscope_channel_trigger_set_level_mode": 1,
    "oscilloscope_channel_trigger_set_level": 0.5,
    "oscilloscope_channel_trigger_set_hysteresis": 0.05,
    "device_trigger_input_set_enabled": 0,
    "device_trigger_input_set_kind": 2,
}


class HandyscopeEmulator(LibraryEmulator):
    """`library` takes the same arguments as TiePie's, and the driver's own code calls it.

    Guesses: every time that it takes, the rates, the memory, the settings after opening (here the
    least helpful ones), and that a setter takes the nearest value, even a lower one.
    """

    def power_up(self) -> None:
        super().power_up()
        self._is_open = False
        self._status = 0
        self._reset()
        calls: dict[str, Callable[..., Any]] = {
            **{name: partial(self._set, name) for name in _DEFAULTS},
            "device_get_name_short": lambda text, size: setattr(text, "value", b"HS5-530"),
            "device_get_serial_number": lambda: _SERIAL_NUMBER,
            "device_trigger_get_input_count": lambda: len(_TRIGGER_INPUTS),
            "device_trigger_input_get_id": _TRIGGER_INPUTS.__getitem__,
            "oscilloscope_get_channel_count": lambda: 2,
            "oscilloscope_channel_get_data_value_min": lambda index: -self._range_v(index),
            "oscilloscope_channel_get_data_value_max": self._range_v,
            "oscilloscope_start": self._start,
            "oscilloscope_stop": self._stop,
            "oscilloscope_is_running": lambda: self._running,
            "oscilloscope_is_data_ready": lambda: not self._running and len(self._volts) > 0,
            "oscilloscope_get_valid_pre_sample_count": lambda: self._valid_before,
            "oscilloscope_get_data": self._read,
        }
        self.library = SimpleNamespace(
            tiepie_hw_get_last_status=lambda: self._status,
            tiepie_hw_devicelist_update=lambda: None,
            tiepie_hw_devicelist_get_item_by_index=self._find,
            tiepie_hw_devicelistitem_open_oscilloscope=self._open,
            tiepie_hw_object_close=self._close,
            **{f"tiepie_hw_{name}": partial(self._checked, call) for name, call in calls.items()},
        )
        self.unit = TiePieUnit(self.library)

    def leave_untidy(self, rng: random.Random) -> None:
        """Opening resets all."""

    def _reset(self) -> None:
        self._values: dict[tuple[Any, ...], float] = {}
        self._running = False
        self._volts: Floats = np.zeros(0)
        self._valid_before = 0

    def _find(self, index: int) -> int:
        self._status = 0
        return _ITEM

    def _open(self, item: int) -> int:
        self._reset()
        self._is_open = True
        return _HANDLE

    def _close(self, handle: int) -> None:
        self._is_open &= handle != _HANDLE

    def _checked(self, call: Callable[..., Any], handle: int, *arguments: Any) -> Any:
        self._status = 0 if handle == _HANDLE and self._is_open else _BAD_HANDLE
        return 0 if self._status else call(*arguments)

    def _get(self, name: str, *where: int) -> float:
        name = name if name.startswith("device") else f"oscilloscope_{name}"
        return self._values.get((name, *where), _DEFAULTS[name])

    def _set(self, name: str, *arguments: Any) -> float:
        *where, wanted = arguments
        if self._running or (name.endswith("set_resolution") and wanted not in _CLOCKS_HZ):
            self._status = _RUNNING if self._running else _BAD_VALUE
            return 0
        value = self._values[name, *where] = self._nearest(name, where, wanted)
        self._status = 0 if value == wanted else _MODIFIED if value > wanted else _CLIPPED
        return value

    def _nearest(self, name: str, where: list[int], wanted: float) -> float:
        if name.endswith("sample_rate"):
            clock_hz = _CLOCKS_HZ[int(self._get("set_resolution"))]
            return clock_hz / max(round(clock_hz / wanted), 1)
        if name.endswith("set_range"):
            return min(_RANGES_V, key=lambda each: abs(each - wanted))
        if name.endswith("set_level"):
            is_absolute = self._get("channel_trigger_set_level_mode", where[0]) == 2
            most = self._range_v(where[0]) if is_absolute else 1
            return min(max(wanted, -most * is_absolute), most)
        return min(wanted, _MEMORY_SAMPLES) if name.endswith("record_length") else wanted

    def _range_v(self, index: int) -> float:
        return self._get("channel_set_range", index)

    def front_end(self, source: int | str) -> FrontEnd:
        if isinstance(source, str):
            return FrontEnd()
        coupling = "DC" if self._get("channel_set_coupling", source - 1) == 1 else "AC"
        return FrontEnd(
            coupling=coupling if self._get("channel_set_enabled", source - 1) else "GND"
        )

    def trigger(self) -> Trigger:
        """The first that is enabled."""
        for index in (0, 1):
            if self._get("channel_trigger_set_enabled", index):
                level_v = self._get("channel_trigger_set_level", index, 0)
                if self._get("channel_trigger_set_level_mode", index) == 1:
                    level_v = (2 * level_v - 1) * self._range_v(index)
                return Trigger(
                    index + 1, level_v, self._get("channel_trigger_set_kind", index) == 1
                )
        level_v = 1.4 if self._get("device_trigger_input_set_enabled", 0) else math.inf
        return Trigger("external", level_v, self._get("device_trigger_input_set_kind", 0) == 1)

    def _start(self) -> bool:
        if self._running or math.isinf(self.trigger().level_v):
            self._status = _RUNNING if self._running else _NO_TRIGGER
            return False
        self._running = True
        self._began_s = self._live_s = self.now + _ARMING_S
        self._old_volts, self._volts = self._volts, np.zeros(0)
        return True

    def _stop(self) -> bool:
        self._status = 0 if self._running else _FAILED
        self._running = False
        return not self._status

    def advance(self) -> None:
        super().advance()
        if not self._running:
            return
        if self.bench.trigger_rate_hz and self.sees_sync():
            at_s = self.bench.next_trigger_s(max(self._live_s, self.no_trigger_until_s))
        else:
            at_s, self._live_s = math.inf, max(self._live_s, self.now)
        if (timeout_s := self._get("trigger_set_timeout")) >= 0:
            at_s = min(at_s, self._began_s + timeout_s)
        if at_s <= self.now:
            self._record(at_s)

    def _record(self, at_s: float) -> None:
        self._running = False
        rate_hz, length = self._get("set_sample_rate"), int(self._get("set_record_length"))
        before = round(self._get("set_pre_sample_ratio") * length)
        self._valid_before = min(before, int((at_s - self._began_s) * rate_hz))
        times_s = (np.arange(length) - before) / rate_hz + self._get("trigger_set_delay")
        volts = self.bench.volts(at_s, times_s + self.trigger().lag_s)
        volts = self.front_end(self.settings.channel).read(volts, 1 / rate_hz)
        volts[: before - self._valid_before] = 0
        stale = self.strikes(Fault.STALE_RECORD) is not None
        self._volts = self._old_volts if stale else volts

    def _read(self, buffers: Any, channels: int, start: int, count: int) -> int:
        index = self.settings.channel - 1
        if self._running or channels <= index or not buffers[index]:
            self._status = _FAILED
            return 0
        top = 2 ** (int(self._get("set_resolution")) - 1)
        step_v = self._range_v(index) / top
        codes = quantise(self._volts[start : start + count], step_v, -top, top - 1)
        volts = (codes * step_v).astype(np.float32)
        ctypes.memmove(buffers[index], volts.ctypes.data, volts.nbytes)
        self.spend(_TRANSFER_S + 2 * len(volts) / _BYTES_PER_S)
        return len(volts)
