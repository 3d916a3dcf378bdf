"""A maker's C library, behind a link.

Like any other instrument it is then logged, reopened after an error, and emulated on a socket.
A request is one line of JSON: a call's name without its prefix, and its inputs without the
handle. The reply is a line with the status, the size of a payload and the outputs. The payload
follows it.
"""

import json
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

from flawscout.instruments.errors import BadReplyError, WrongInstrumentError
from flawscout.instruments.instrument import Instrument, SettingsT
from flawscout.instruments.links.link import Link


class Reply(NamedTuple):
    status: int
    outputs: tuple[Any, ...] = ()
    payload: bytes = b""


class Unit(ABC):
    """Makes the calls for one instrument."""

    @abstractmethod
    def call(self, name: str, *inputs: Any) -> Reply: ...

    @abstractmethod
    def close(self) -> None: ...

    def answer(self, request: bytes) -> bytes:
        reply = self.call(*json.loads(request))
        line = json.dumps([reply.status, len(reply.payload), *reply.outputs])
        return f"{line}\n".encode() + reply.payload


class LibraryLink(Link):
    """``SCHEME://`` is the first instrument found, and ``SCHEME://SERIAL`` a certain one."""

    reopen_after_error = True
    # Opening loads the instrument's firmware. How long that takes is not known.
    overrun_s = 20.0

    @abstractmethod
    def _load(self, serial_number: str) -> Unit:
        """Raises OSError, which says what to install."""

    def _open(self) -> None:
        self._unit = self._load(self.address.partition("://")[2])
        self._reply = b""

    def _close(self) -> None:
        self._unit.close()

    def _send(self, data: bytes) -> None:
        self._reply = self._unit.answer(data)

    def _receive(self, timeout_s: float, count: int, terminator: bytes) -> bytes:
        reply = self._reply
        self._reply = b""
        return reply


class LibraryInstrument(Instrument[SettingsT]):
    """The driver's end of such a link."""

    scheme: ClassVar[str]
    """How its addresses begin."""

    @abstractmethod
    def _raise_for(self, name: str, status: int) -> None:
        """Raise the error that this status of a call means, if any."""

    def _output(self, name: str, *inputs: float) -> Any:
        """The first output of a call."""
        outputs = self._call(name, *inputs).outputs
        if not outputs:
            raise BadReplyError(f"{name} returned nothing")
        return outputs[0]

    def _call(self, name: str, *inputs: float) -> Reply:
        reply = self._exchange(name, *inputs)
        self._raise_for(name, reply.status)
        return reply

    def _exchange(self, name: str, *inputs: float) -> Reply:
        if isinstance(self.link, LibraryLink) and self.link.address.split(":")[0] != self.scheme:
            raise WrongInstrumentError(f'the address for this driver is "{self.scheme}://"')
        self.link.write(f"{json.dumps([name, *inputs])}\n".encode())
        line = self.link.read_until(b"\n")
        try:
            status, size, *outputs = json.loads(line)
            return Reply(int(status), tuple(outputs), self.link.read_exactly(int(size)))
        except (ValueError, TypeError):
            raise self._stranger(line) from None
