"""Links move bytes. Every read has a deadline, in real seconds."""

import errno
import logging
import socket
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, ClassVar

import serial

from flawscout.instruments.errors import BadReplyError, LinkDownError, NoReplyError

WIRE_LOG = logging.getLogger("flawscout.wire")
_LONGEST_LINE = 4_000_000
_LOGGED_BYTES = 200
# Several characters at 4800 baud, and a USB adapter's 16 ms latency timer.
_QUIET_S = 0.03


@dataclass(frozen=True)
class SerialPort:
    """Every supported instrument uses 8N1."""

    baud: int = 9600
    rtscts: bool = False


class Link(ABC):
    reopen_after_error: ClassVar[bool] = False

    def __init__(self, address: str, timeout_s: float) -> None:
        self.address = address
        self.timeout_s = timeout_s
        self.is_open = False
        self.last_activity = time.monotonic()
        self._buffer = bytearray()

    @abstractmethod
    def _open(self) -> None: ...

    @abstractmethod
    def _close(self) -> None: ...

    @abstractmethod
    def _send(self, data: bytes) -> None: ...

    @abstractmethod
    def _receive(self, timeout_s: float, count: int, terminator: bytes) -> bytes:
        """Some bytes, or none in time. The caller is after `count` more, or the terminator."""

    def _failures(self) -> tuple[type[Exception], ...]:
        """The exceptions that mean that the port is gone."""
        return (OSError,)

    def open(self) -> None:
        self.close()
        with self._guard("cannot open the port"):
            self._open()
        self.is_open = True

    def close(self) -> None:
        self._buffer.clear()
        if self.is_open:
            self.is_open = False
            with suppress(*self._failures()):
                self._close()

    def write(self, data: bytes) -> None:
        if not self.is_open:
            raise LinkDownError("the port is closed")
        with self._guard("the link is down"):
            self._send(data)
        self._log(">", data)

    def read_until(self, terminator: bytes, timeout_s: float | None = None) -> bytes:
        """The bytes before the next terminator, which is consumed."""
        deadline = time.monotonic() + (self.timeout_s if timeout_s is None else timeout_s)
        while (end := self._buffer.find(terminator)) < 0:
            if len(self._buffer) > _LONGEST_LINE:
                raise BadReplyError(f"a reply is longer than {_LONGEST_LINE} bytes")
            self._fill_by(deadline, _LONGEST_LINE, terminator)
        return self._take(end + len(terminator))[:end]

    def read_exactly(self, count: int) -> bytes:
        deadline = time.monotonic() + self.timeout_s
        while len(self._buffer) < count:
            self._fill_by(deadline, count - len(self._buffer), b"")
        return self._take(count)

    def waiting_lines(self, terminator: bytes) -> Iterator[bytes]:
        """The whole lines that have arrived unasked."""
        self._fill(0, 1, b"")
        while terminator in self._buffer:
            yield self.read_until(terminator)

    def drain(self) -> bytes:
        """Everything that arrives until the line falls quiet."""
        deadline = time.monotonic() + self.timeout_s
        while self._fill(_QUIET_S, 1, b""):
            if time.monotonic() > deadline:
                raise BadReplyError(f"it does not stop sending: {self._take(40)!r}")
        return self._take(len(self._buffer))

    def _take(self, count: int) -> bytes:
        data = bytes(self._buffer[:count])
        del self._buffer[:count]
        return data

    def _fill_by(self, deadline: float, count: int, terminator: bytes) -> None:
        left = deadline - time.monotonic()
        if left <= 0 or not self._fill(left, count, terminator):
            partial = f", only {bytes(self._buffer[:40])!r}" if self._buffer else ""
            raise NoReplyError(f"no reply within {self.timeout_s:g} s{partial}")

    def _fill(self, timeout_s: float, count: int, terminator: bytes) -> bool:
        if not self.is_open:
            raise LinkDownError("the port is closed")
        with self._guard("the link is down"):
            data = self._receive(timeout_s, count, terminator)
        self._log("<", data)
        self._buffer += data
        return bool(data)

    def _log(self, direction: str, data: bytes) -> None:
        if data and WIRE_LOG.isEnabledFor(logging.DEBUG):
            rest = f" … {len(data)} bytes" if len(data) > _LOGGED_BYTES else ""
            WIRE_LOG.debug("%s %s %r%s", self.address, direction, data[:_LOGGED_BYTES], rest)

    @contextmanager
    def _guard(self, problem: str) -> Iterator[None]:
        try:
            yield
        except self._failures() as error:
            self.close()
            raise LinkDownError(f"{problem}: {_explain(error)}") from error
        finally:
            self.last_activity = time.monotonic()


def _explain(error: Exception) -> str:
    in_use = "another program is using it; close that program"
    causes = {
        errno.ENOENT: "it does not exist; check the cable and the address",
        errno.EACCES: "permission denied; on Linux, join the group that owns the port (dialout)",
        errno.EBUSY: in_use,
        errno.EAGAIN: in_use,
        errno.ECONNREFUSED: "nothing listens there; check the host and the port number",
    }
    return causes.get(getattr(error, "errno", 0), str(error))


class SerialLink(Link):
    """A serial port, or any URL that pyserial knows, such as ``socket://host:port``."""

    def __init__(self, address: str, timeout_s: float, port: SerialPort) -> None:
        super().__init__(address, timeout_s)
        self._port = port

    def _failures(self) -> tuple[type[Exception], ...]:
        # Closing a port under a reader makes pyserial trip over its own None.
        failures: tuple[type[Exception], ...] = (OSError, ValueError, TypeError)
        if sys.platform != "win32":
            import termios

            failures += (termios.error,)
        return failures

    def _open(self) -> None:
        self._serial = serial.serial_for_url(
            self.address,
            baudrate=self._port.baud,
            rtscts=self._port.rtscts,
            exclusive=True,
            # Changing the time-out reconfigures the port, so it stays short and reads are repeated.
            timeout=_QUIET_S,
            write_timeout=self.timeout_s,
        )

    def _close(self) -> None:
        self._serial.close()

    def _send(self, data: bytes) -> None:
        self._serial.write(data)

    def _receive(self, timeout_s: float, count: int, terminator: bytes) -> bytes:
        deadline = time.monotonic() + timeout_s
        data = b""
        while not data and time.monotonic() < deadline:
            data = self._serial.read(1)
        return data + self._serial.read(self._serial.in_waiting)


class VisaLink(Link):
    """A VISA resource, through the installed VISA library or else pyvisa-py."""

    # On a pyvisa-py socket a late reply survives clear(), and a closed peer looks like a time-out.
    reopen_after_error = True

    def _failures(self) -> tuple[type[Exception], ...]:
        import pyvisa

        return (OSError, ValueError, pyvisa.Error)

    def _open(self) -> None:
        import pyvisa

        try:
            self._resource: Any = pyvisa.ResourceManager().open_resource(
                self.address, open_timeout=int(self.timeout_s * 1000)
            )
        except self._failures():
            raise
        except Exception as error:  # pyvisa-py reports a failed connection as a bare Exception.
            raise OSError(str(error)) from error
        self._terminator: bytes | None = None
        if not self.address.upper().endswith("SOCKET"):
            with suppress(pyvisa.Error, NotImplementedError):
                self._resource.clear()
        elif sessions := getattr(self._resource.visalib, "sessions", None):
            # pyvisa-py leaves Nagle's algorithm on, which holds a second command back for 40 ms.
            connection = sessions[self._resource.session].interface
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _close(self) -> None:
        self._resource.close()

    def _send(self, data: bytes) -> None:
        self._resource.timeout = self.timeout_s * 1000
        self._resource.write_raw(data)

    def _receive(self, timeout_s: float, count: int, terminator: bytes) -> bytes:
        import pyvisa

        if terminator != self._terminator:
            self._terminator = terminator
            self._resource.read_termination = terminator[-1:].decode() or None
        self._resource.timeout = max(timeout_s * 1000, 1)
        try:
            return bytes(self._resource.read_bytes(count, break_on_termchar=bool(terminator)))
        except pyvisa.VisaIOError as error:
            if error.error_code == pyvisa.constants.StatusCode.error_timeout:
                return b""
            raise


def link_to(address: str, timeout_s: float, port: SerialPort) -> Link:
    """An unopened link: VISA for a resource name such as ``TCPIP::…``, else serial."""
    if "::" in address and "://" not in address:
        return VisaLink(address, timeout_s)
    return SerialLink(address, timeout_s, port)
