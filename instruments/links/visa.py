"""Links through VISA: the installed VISA library, or else pyvisa-py."""

import logging
import re
import socket
from contextlib import suppress
from functools import cache
from typing import Any

import pyvisa
from pyvisa.constants import ResourceAttribute, StatusCode

from flawscout.instruments.links.link import Link

# One read must end within the time-out. This takes 0.2 s on the slowest scope reported.
_CHUNK_BYTES = 65_536
_ADVICE = {
    "TCPIP.*::HISLIP": "HiSLIP is TCPIP::<host>::hislip0::INSTR, on TCP port 4880; "
    "older instruments have only VXI-11 or a raw socket",
    "TCPIP": "VXI-11 is TCPIP::<host>::INSTR; enable LAN control on the instrument, and let TCP "
    "port 111 and the port that it names through any firewall",
    "USB": "USB is USB::<vendor id>::<product id>::<serial number>::INSTR; it needs libusb, "
    "`pip install 'flawscout[usb]'`, and on Linux the udev rule in systemd/99-flawscout.rules",
    "GPIB": "GPIB is GPIB::<address>::INSTR; it needs the adapter's VISA library, or linux-gpib",
}
# pyvisa-py logs a traceback for each failure to open or close, which the link reports in a line.
logging.getLogger("pyvisa").addFilter(
    lambda record: not str(record.msg).startswith(("Failed to open", "Error closing"))
)


@cache
def _manager() -> pyvisa.ResourceManager:
    """Each new one searches the disk for VISA libraries, which takes a fifth of a second."""
    return pyvisa.ResourceManager()


class VisaLink(Link):
    """A raw socket or a serial port: a stream of bytes."""

    # On a pyvisa-py socket a late reply survives clear(), and a closed peer looks like a time-out.
    reopen_after_error = True

    def _failures(self) -> tuple[type[Exception], ...]:
        # pyvisa-py also raises RuntimeError, its own RPC errors, and a bare Exception.
        return (Exception,)

    def _open(self) -> None:
        try:
            self._resource: Any = _manager().open_resource(
                self.address, open_timeout=int(self.timeout_s * 1000)
            )
        except pyvisa.VisaIOError as error:
            if error.error_code == StatusCode.error_resource_not_found:
                raise OSError("nothing listens there; check the cable and the address") from None
            raise
        try:
            self._prepare()
        except Exception:
            self._close()
            raise

    def _prepare(self) -> None:
        self._terminator: bytes | None = None
        if not self.address.upper().endswith("SOCKET"):
            return
        # A read that timed out would otherwise drop the bytes that it had got.
        self._resource.set_visa_attribute(ResourceAttribute.suppress_end_enabled, False)
        if sessions := getattr(self._resource.visalib, "sessions", None):
            # pyvisa-py leaves Nagle's algorithm on, which holds a second command back for 40 ms.
            connection = sessions[self._resource.session].interface
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _close(self) -> None:
        self._resource.close()

    def _send(self, data: bytes) -> None:
        self._resource.timeout = self.timeout_s * 1000
        self._resource.write_raw(data)

    def _receive(self, timeout_s: float, count: int, terminator: bytes) -> bytes:
        if terminator != self._terminator:
            self._terminator = terminator
            self._resource.read_termination = terminator[-1:].decode() or None
        return self._read(timeout_s, min(count, _CHUNK_BYTES))[0]

    def _read(self, timeout_s: float, count: int) -> tuple[bytes, StatusCode]:
        resource = self._resource
        resource.timeout = max(timeout_s * 1000, 1)
        try:
            with resource.ignore_warning(StatusCode.success_max_count_read):
                data, status = resource.visalib.read(resource.session, count)
        except pyvisa.VisaIOError as error:
            if error.error_code != StatusCode.error_timeout:
                raise
            return b"", StatusCode.error_timeout
        return bytes(data), status


class MessageLink(VisaLink):
    """HiSLIP, VXI-11, USB or GPIB, which mark the end of each message.

    It never reads past that mark. Such a read logs an error on VXI-11, and aborts a transfer on
    USB, which can leave a scope in need of a restart. A device clear discards stale replies.
    """

    # pyvisa-py waits this long for HiSLIP to open and for VXI-11 to close, whatever the time-out.
    overrun_s = 6.0

    def __init__(self, address: str, timeout_s: float) -> None:
        super().__init__(address, timeout_s)
        self._reply_due = False
        self.advice = next(
            (advice for kind, advice in _ADVICE.items() if re.match(kind, address.upper())), ""
        )

    def _prepare(self) -> None:
        self._reply_due = False
        self._resource.timeout = self.timeout_s * 1000
        # pyvisa-py has no device clear for USB. There, the next query discards an unread reply.
        with suppress(pyvisa.VisaIOError, NotImplementedError):
            self._resource.clear()

    def _send(self, data: bytes) -> None:
        super()._send(data)
        self._reply_due = True

    def _receive(self, timeout_s: float, count: int, terminator: bytes) -> bytes:
        if not self._reply_due:
            return b""
        data, status = self._read(timeout_s, _CHUNK_BYTES)
        self._reply_due = status == StatusCode.success_max_count_read
        return data

    def drain(self) -> bytes:
        return self._take(len(self._buffer))


def visa_link(address: str, timeout_s: float) -> VisaLink:
    is_stream = re.fullmatch("ASRL.*|.*::SOCKET", address.upper())
    return (VisaLink if is_stream else MessageLink)(address, timeout_s)
