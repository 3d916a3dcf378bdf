"""TiePie's library ``libtiepie-hw``, behind a link. Its calls begin with ``tiepie_hw_``."""

from ctypes import c_void_p, create_string_buffer
from typing import Any

import numpy as np

from flawscout.instruments.links.library import LibraryLink, Reply, Unit

_TEXT_BYTES = 64


class TiePieUnit(Unit):
    """`library` has the C functions as attributes. A call's result is its one output."""

    def __init__(self, library: Any, serial_number: int = 0) -> None:
        self._library = library
        self._serial_number = serial_number
        self._handle = 0

    def call(self, name: str, *inputs: Any) -> Reply:
        match name:
            case "open":
                return self._open()
            case "device_get_name_short":
                text = create_string_buffer(_TEXT_BYTES)
                status = self._plain(name, self._handle, text, _TEXT_BYTES - 1).status
                return Reply(status, (text.value.decode("latin-1"),))
            case "oscilloscope_get_data":
                return self._data(*inputs)
        return self._plain(name, self._handle, *inputs)

    def close(self) -> None:
        if self._handle:
            self._plain("object_close", self._handle)
        self._handle = 0

    def _plain(self, name: str, *arguments: Any) -> Reply:
        result = getattr(self._library, f"tiepie_hw_{name}")(*arguments)
        return Reply(self._library.tiepie_hw_get_last_status(), (result,))

    def _open(self) -> Reply:
        self.close()
        self._plain("devicelist_update")
        key = "serial_number" if self._serial_number else "index"
        found = self._plain(f"devicelist_get_item_by_{key}", self._serial_number)
        if found.status < 0:
            return found
        opened = self._plain("devicelistitem_open_oscilloscope", *found.outputs)
        self._plain("object_close", *found.outputs)
        self._handle = opened.outputs[0]
        return opened

    def _data(self, channel: int, start: int, count: int) -> Reply:
        """The payload is the volts of one channel, as 32-bit floats."""
        volts = np.zeros(count, np.float32)
        buffers = (c_void_p * (channel + 1))(*[None] * channel, volts.ctypes.data)
        arguments = self._handle, buffers, channel + 1, start, count
        return self._plain("oscilloscope_get_data", *arguments)._replace(payload=volts.tobytes())


class TiePieLink(LibraryLink):
    def _load(self, serial_number: str) -> Unit:
        if not (serial_number or "0").isdecimal():
            raise OSError(f"a TiePie's serial number has only digits, not {serial_number!r:.40}")
        try:
            from libtiepie.api import api
        except ImportError as error:
            raise OSError(f"{error}; run `pip install 'flawscout[tiepie]'`") from None
        except (OSError, AttributeError) as error:  # The import itself loads TiePie's library.
            raise OSError(f"{error}; install the latest libtiepie-hw from TiePie") from None
        return TiePieUnit(api, int(serial_number or 0))
