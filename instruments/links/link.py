"""What all links have in common. Every read has a deadline, in real seconds."""

import errno
import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import ClassVar, Literal

from flawscout.instruments.errors import BadReplyError, LinkDownError, NoReplyError

WIRE_LOG = logging.getLogger("flawscout.wire")
_LONGEST_LINE = 4_000_000
_LOGGED_BYTES = 200
# Several characters at 4800 baud, and a USB adapter's 16 ms latency timer.
QUIET_S = 0.03
# A sixth of the slowest read-out that users report of a scope.
_SLOWEST_BYTES_PER_S = 50_000


@dataclass(frozen=True)
class SerialPort:
    """Every supported instrument uses 8N1."""

    baud: int = 9600
    rtscts: bool = False
    dtr: bool | Literal["keep"] = True
    """The DTR line while the port is open. With "keep" it stays on after closing too."""


class Link(ABC):
    reopen_after_error: ClassVar[bool] = False
    overrun_s: ClassVar[float] = 0.0
    """How far beyond its time-out a sound call may run."""
    advice = ""
    """What to try with this kind of address, in place of the driver's advice."""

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
        """A long reply may take longer than the time-out, as long as it never pauses for that."""
        deadline = time.monotonic() + self.timeout_s + count / _SLOWEST_BYTES_PER_S
        while len(self._buffer) < count:
            next_bytes_by = min(deadline, time.monotonic() + self.timeout_s)
            self._fill_by(next_bytes_by, count - len(self._buffer), b"")
        return self._take(count)

    def waiting_lines(self, terminator: bytes) -> Iterator[bytes]:
        """The whole lines that have arrived unasked."""
        self._fill(0, 1, b"")
        while terminator in self._buffer:
            yield self.read_until(terminator)

    def drain(self) -> bytes:
        """Everything that arrives until the line falls quiet."""
        deadline = time.monotonic() + self.timeout_s
        while self._fill(QUIET_S, 1, b""):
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


class NoLink(Link):
    """For a driver that has no wire of its own."""

    def _open(self) -> None:
        pass

    def _close(self) -> None:
        pass

    def _send(self, data: bytes) -> None:
        pass

    def _receive(self, timeout_s: float, count: int, terminator: bytes) -> bytes:
        return b""


def _explain(error: Exception) -> str:
    in_use = "another program is using it; close that program"
    causes = {
        errno.ENOENT: "it does not exist; check the cable and the address",
        errno.EACCES: "permission denied; on Linux, join the group that owns the port (dialout)",
        errno.EBUSY: in_use,
        errno.EAGAIN: in_use,
        errno.ECONNREFUSED: "nothing listens there; check the host and the port number",
    }
    return causes.get(getattr(error, "errno", 0), " ".join(str(error).split()) or repr(error))
