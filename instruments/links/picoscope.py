"""Pico's C libraries, behind a link. A call's name begins with its series, as ``ps5000a``."""

import importlib
from collections.abc import Callable
from ctypes import c_float, c_int16, c_int32, c_uint32, create_string_buffer
from typing import Any

import numpy as np

from flawscout.instruments.links.library import LibraryLink, Reply, Unit

TRIGGER_INFO = np.dtype(
    [
        ("status", "<u4"),
        ("segment", "<u4"),
        ("trigger_index", "<u4"),
        ("trigger_time", "<i8"),
        ("time_unit", "<i2"),
        ("reserved", "<i2"),
        ("counter", "<u8"),
    ]
)
"""Packed, in 32 bytes."""
_INPUT = object()
# The arguments after the handle: an input, a constant, a null pointer, or the type of an output.
_ARGUMENTS: dict[str, tuple[Any, ...]] = {
    "ChangePowerSource": (_INPUT,),
    "CurrentPowerSource": (),
    "MaximumValue": (c_int16,),
    "SetChannel": (_INPUT,) * 5,
    "SetDigitalPort": (_INPUT,) * 3,
    "SetBandwidthFilter": (_INPUT,) * 2,
    "SetSimpleTrigger": (_INPUT,) * 6,
    "GetMaxSegments": (c_uint32,),
    "MemorySegments": (_INPUT, c_int32),
    "SetNoOfCaptures": (_INPUT,),
    "GetTimebase2": (_INPUT, _INPUT, c_float, c_int32, _INPUT),
    "RunBlock": (_INPUT, _INPUT, _INPUT, None, _INPUT, None, None),
    "IsReady": (c_int16,),
    "GetNoOfCaptures": (c_uint32,),
    "Stop": (),
}
_OVERSAMPLE = 0
_OF_PS2000A: dict[str, tuple[Any, ...]] = {
    "GetAnalogueOffset": (_INPUT, _INPUT, c_float, c_float),
    "GetTimebase2": (_INPUT, _INPUT, c_float, _OVERSAMPLE, c_int32, _INPUT),
    "RunBlock": (_INPUT, _INPUT, _INPUT, _OVERSAMPLE, None, _INPUT, None, None),
}
_TEXT_BYTES = 64
# Send every sample: a ratio of 1, in the mode "none".
_RATIO = 1
_RATIO_MODE = 0


class PicoUnit(Unit):
    """`library` has the C functions as attributes."""

    def __init__(self, library: Any, series: str, serial_number: str = "") -> None:
        self._series = series
        self._arguments = _ARGUMENTS | (_OF_PS2000A if series == "ps2000a" else {})
        self._library = library
        self._serial_number = serial_number.encode() or None
        self._handle = 0

    def call(self, name: str, *inputs: Any) -> Reply:
        with_buffers: dict[str, Callable[..., Reply]] = {
            "OpenUnit": self._open,
            "GetUnitInfo": self._information,
            "GetValues": self._values,
            "GetTriggerInfoBulk": self._trigger_info,
        }
        return with_buffers[name](*inputs) if name in with_buffers else self._plain(name, [*inputs])

    def close(self) -> None:
        if self._handle > 0:
            self._call("CloseUnit")
        self._handle = 0

    def _call(self, name: str, *arguments: Any) -> int:
        return int(getattr(self._library, self._series + name)(self._handle, *arguments))

    def _plain(self, name: str, inputs: list[Any]) -> Reply:
        arguments = []
        outputs = []
        for kind in self._arguments[name]:
            if isinstance(kind, type):
                outputs.append((kind * 1)())  # type: ignore[operator]
                arguments.append(outputs[-1])
            else:
                arguments.append(inputs.pop(0) if kind is _INPUT else kind)
        status = self._call(name, *arguments)
        return Reply(status, tuple(output[0] for output in outputs))

    def _open(self, *resolution: int) -> Reply:
        """Only the 5000 series takes a resolution."""
        self.close()
        handle = (c_int16 * 1)()
        status = getattr(self._library, f"{self._series}OpenUnit")(
            handle, self._serial_number, *resolution
        )
        self._handle = handle[0]
        return Reply(int(status))

    def _information(self, item: int) -> Reply:
        text = create_string_buffer(_TEXT_BYTES)
        status = self._call("GetUnitInfo", text, _TEXT_BYTES, (c_int16 * 1)(), item)
        return Reply(status, (text.value.decode("latin-1"),))

    def _values(self, channel: int, segments: int, samples: int, bulk: bool) -> Reply:
        """The output is the samples per segment. The payload has each segment's overflow word,
        then all codes."""
        # The library keeps these addresses, so the array has to outlive the call.
        self._codes = np.zeros((segments, samples), np.int16)
        for segment, row in enumerate(self._codes):
            address = row.ctypes.data
            status = self._call("SetDataBuffer", channel, address, samples, segment, _RATIO_MODE)
            if status:
                return Reply(status)
        count = (c_uint32 * 1)(samples)
        overflow = (c_int16 * segments)()
        if bulk:
            last = segments - 1
            status = self._call("GetValuesBulk", count, 0, last, _RATIO, _RATIO_MODE, overflow)
        else:
            status = self._call("GetValues", 0, count, _RATIO, _RATIO_MODE, 0, overflow)
        if status:
            return Reply(status)
        return Reply(status, (count[0],), bytes(overflow) + self._codes.tobytes())

    def _trigger_info(self, segments: int) -> Reply:
        records = np.zeros(segments, TRIGGER_INFO)
        status = self._call("GetTriggerInfoBulk", records.ctypes.data, 0, segments - 1)
        return Reply(status, (), records.tobytes())


class PicoLink(LibraryLink):
    def _load(self, serial_number: str) -> Unit:
        series = "ps2000a" if self.address.startswith("picoscope2000a:") else "ps5000a"
        try:
            library = getattr(importlib.import_module(f"picosdk.{series}"), series)
        except ImportError as error:
            raise OSError(f"{error}; run `pip install 'flawscout[picoscope]'`") from None
        except Exception as error:  # Without Pico's library, the import itself fails.
            raise OSError(f"{error}; install lib{series} from Pico Technology") from None
        return PicoUnit(library, series, serial_number)
