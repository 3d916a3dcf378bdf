"""What all emulators share: lines in, bytes out, and faults on request."""

import random
import re
import time
from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass
from typing import Any, ClassVar

from flawscout.settings.simulation import Fault as Fault
from flawscout.settings.simulation import VisaKind as VisaKind
from flawscout.sim.bench import Bench


@dataclass(frozen=True)
class _Planned:
    fault: Fault
    at_s: float
    lasts_s: float


class Emulator(ABC):
    """One instrument. A `Rack` feeds it bytes and time, always from one thread at a time."""

    faults: ClassVar[frozenset[Fault]] = frozenset(
        {Fault.LATE_REPLY, Fault.GARBLED, Fault.UNPLUGGED, Fault.RESTART}
    )
    """Those that it can show."""
    on_socket: ClassVar[bool] = False
    line_ends: ClassVar[bytes] = b"\n"

    def __init__(self, bench: Bench, settings: Any) -> None:
        """`settings` are the driver's: they say how the emulated instrument is fitted."""
        self.bench = bench
        self.settings = settings
        self.unplugged_until_s = float("-inf")
        self.heard: deque[bytes] = deque(maxlen=1000)
        """The last chunks received."""
        self._planned: list[_Planned] = []
        self._partial = b""
        self._output = bytearray()
        self._hold_until = 0.0
        self.power_up()

    @abstractmethod
    def power_up(self) -> None:
        """Take the state that follows switching on."""

    @abstractmethod
    def execute(self, line: str) -> None: ...

    def leave_untidy(self, rng: random.Random) -> None:  # noqa: B027
        """Take a state that a stranger may have left: other units, modes, old errors.

        Called once, after the first `power_up`. Nothing may be left moving or firing.
        """

    def port_opened(self) -> None:  # noqa: B027
        """A program has opened the serial port, which raised its DTR line."""

    @property
    def now(self) -> float:
        return self.bench.clock.now()

    @property
    def pending_faults(self) -> int:
        return len(self._planned)

    def inject(self, fault: Fault, lasts_s: float = 0.0, at_s: float | None = None) -> None:
        """Misbehave once, at the first chance from rig time `at_s` on."""
        if fault not in self.faults:
            raise ValueError(f"{type(self).__name__} cannot show the fault {fault}")
        self._planned.append(_Planned(fault, self.now if at_s is None else at_s, lasts_s))

    def strikes(self, fault: Fault) -> float | None:
        """If this fault is due, use it up and return how long it lasts."""
        for planned in self._planned:
            if planned.fault == fault and planned.at_s <= self.now:
                self._planned.remove(planned)
                return planned.lasts_s
        return None

    def advance(self) -> None:
        """Catch up with the clock."""
        if self.strikes(Fault.RESTART) is not None:
            self.power_up()

    def receive(self, data: bytes) -> None:
        *lines, self._partial = re.split(b"[" + self.line_ends + b"]", self._partial + data)
        self._partial = self._partial[-10_000:]
        for line in lines:
            self.execute(line.decode("latin-1"))

    def send(self, reply: str | bytes) -> None:
        data = reply.encode("latin-1") if isinstance(reply, str) else reply
        if (delay_s := self.strikes(Fault.LATE_REPLY)) is not None:
            self._hold_until = time.monotonic() + delay_s
        if self.strikes(Fault.GARBLED) is not None:
            data = bytes(byte if byte in b"\r\n" else byte | 0xC0 for byte in data[:5]) + data[5:]
        self._output += data

    def take_output(self) -> bytes:
        if not self._output or time.monotonic() < self._hold_until:
            return b""
        data = bytes(self._output)
        self._output = bytearray()
        return data
