"""Pico's C library for the 5000 series, behind a link.

Like any other instrument it is then logged, reopened after an error, and emulated on a socket.
A request is one line of JSON: a call's name without ``ps5000a``, and its inputs without the
handle. The reply is a line with the status, the size of a payload and the outputs. The payload
follows it.
"""

import json
from collections.abc import Callable
from ctypes import c_float, c_int16, c_int32, c_uint32, create_string_buffer
from typing import Any, NamedTuple

import numpy as np

from flawscout.instruments.links.link import Link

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
# The arguments after the handle: an input, a null pointer, or the type of an output.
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
_TEXT_BYTES = 64
# Send every sample: a ratio of 1, in the mode "none".
_RATIO = 1
_RATIO_MODE = 0


class Reply(NamedTuple):
    status: int
    outputs: tuple[Any, ...] = ()
    payload: bytes = b""


class Unit:
    """Makes the calls for one scope. `library` has the C functions as attributes."""

    def __init__(self, library: Any, serial_number: str = "") -> None:
        self._library = library
        self._serial_number = serial_number.encode() or None
        self._handle = 0

    def answer(self, request: bytes) -> bytes:
        name, *inputs = json.loads(request)
        with_buffers: dict[str, Callable[..., Reply]] = {
            "OpenUnit": self._open,
            "GetUnitInfo": self._information,
            "GetValues": self._values,
            "GetTriggerInfoBulk": self._trigger_info,
        }
        reply = with_buffers[name](*inputs) if name in with_buffers else self._plain(name, inputs)
        line = json.dumps([reply.status, len(reply.payload), *reply.outputs])
        return f"{line}\n".encode() + reply.payload

    def close(self) -> None:
        if self._handle > 0:
            self._call("CloseUnit")
        self._handle = 0

    def _call(self, name: str, *arguments: Any) -> int:
        return int(getattr(self._library, f"ps5000a{name}")(self._handle, *arguments))

    def _plain(self, name: str, inputs: list[Any]) -> Reply:
        arguments = []
        outputs = []
        for kind in _ARGUMENTS[name]:
            if isinstance(kind, type):
                outputs.append((kind * 1)())  # type: ignore[operator]
                arguments.append(outputs[-1])
            else:
                arguments.append(kind and inputs.pop(0))
        status = self._call(name, *arguments)
        return Reply(status, tuple(output[0] for output in outputs))

    def _open(self, resolution: int) -> Reply:
        self.close()
        handle = (c_int16 * 1)()
        status = self._library.ps5000aOpenUnit(handle, self._serial_number, resolution)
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


class LibraryLink(Link):
    """``picoscope://`` is the first scope found, and ``picoscope://SERIAL`` a certain one."""

    reopen_after_error = True
    # Opening loads the scope's firmware. How long that takes is not known.
    overrun_s = 20.0

    def _open(self) -> None:
        try:
            from picosdk.ps5000a import ps5000a
        except ImportError as error:
            raise OSError(f"{error}; run `pip install 'flawscout[picoscope]'`") from None
        except Exception as error:  # Without Pico's library, the import itself fails.
            raise OSError(f"{error}; install libps5000a from Pico Technology") from None
        self._unit = Unit(ps5000a, self.address.partition("://")[2])
        self._reply = b""

    def _close(self) -> None:
        self._unit.close()

    def _send(self, data: bytes) -> None:
        self._reply = self._unit.answer(data)

    def _receive(self, timeout_s: float, count: int, terminator: bytes) -> bytes:
        reply = self._reply
        self._reply = b""
        return reply
