"""What all instruments share: one caller at a time, deadlines, halting, and link recovery."""

import math
import re
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from typing import ClassVar, Generic, Literal, NamedTuple, TypeVar

from pydantic import Field

from flawscout.instruments.clock import Clock
from flawscout.instruments.errors import (
    BadReplyError,
    HaltedError,
    InstrumentError,
    NoReplyError,
    WrongInstrumentError,
)
from flawscout.instruments.links import Link, SerialPort
from flawscout.instruments.table import Table

_T = TypeVar("_T")
Steps = Generator[float, None, _T]
"""A long operation. It yields the seconds to wait whenever it would block, so that another thread
can stop the instrument in between."""

POLL_S = 0.01
BY_HAND = "by hand"
"""The address of an instrument that flawscout can neither set nor switch, nor ask."""
NO_ADDRESS = "none"
"""That of the user's own functions, and of the missing digitizer of a dry run."""
NO_WIRE = (BY_HAND, NO_ADDRESS)


class InstrumentSettings(Table):
    adjustable: ClassVar[frozenset[str]] = frozenset({"address", "baud", "dtr", "timeout_s"})
    """The keys that may change before a scan is resumed, because its readings and their positions
    stay comparable. An error that advises changing any other key must ask for a new scan."""

    driver: str
    address: str = "emulated"
    baud: int | None = Field(None, gt=0)
    dtr: bool | Literal["keep"] = True
    timeout_s: float = Field(2.0, gt=0, le=60)


class Mismatch(NamedTuple):
    """A difference between an instrument's own settings and the rig's, with its remedy."""

    text: str
    prevents_scans: bool = True


SettingsT = TypeVar("SettingsT", bound=InstrumentSettings)


class Instrument(ABC, Generic[SettingsT]):
    """A driver. Public methods are safe to call from any thread and raise InstrumentError.

    After any error the next call first identifies the instrument again, which discards whatever
    was still on its way: a late reply is never taken for the next one.
    """

    role: ClassVar[str]
    Settings: ClassVar[type[InstrumentSettings]]
    port: ClassVar[SerialPort] = SerialPort()
    advice: str = "check the cable, the power and the address"
    """What to try when it does not answer."""

    def __init__(self, link: Link, settings: SettingsT, clock: Clock) -> None:
        self.link = link
        self.settings = settings
        self.clock = clock
        if link.advice:
            self.advice = link.advice
        self.identity = ""
        self._lock = threading.RLock()
        self._halted = False
        self._in_step = False
        self._depth = 0

    @abstractmethod
    def _identify(self) -> str:
        """Say what is connected, and leave nothing unread, whatever was pending before."""

    @abstractmethod
    def _configure(self) -> None:
        """Apply all settings. Nothing may move or fire."""

    @abstractmethod
    def _make_safe(self) -> None:
        """Stop moving or emitting, and confirm it."""

    def _check(self) -> None:
        """Raise if the instrument has restarted or reported a fault since it was configured."""

    def _review(self) -> list[Mismatch]:
        """Compare the instrument's own settings with the rig's. Change nothing."""
        return []

    def _take_leave(self) -> None:
        """Hand the instrument back to its front panel."""

    @property
    def name(self) -> str:
        return f"{self.role} ({self.settings.driver} at {self.settings.address})"

    @property
    def patience_s(self) -> float:
        """The longest that a call may go without touching the link."""
        return 2 * self.link.timeout_s + 2 + self.link.overrun_s

    @property
    def hung(self) -> bool:
        """Whether a call has ignored its deadline, as a system call on a dead device can."""
        return self._depth > 0 and time.monotonic() - self.link.last_activity > self.patience_s

    def connect(self) -> str:
        """Open the link and return the instrument's identity. Starts nothing."""
        with self._session():
            return self.identity

    def adopt(self, settings: SettingsT) -> None:
        """Take other settings of the same instrument. The next `configure` applies them."""
        self.settings = settings

    def configure(self) -> None:
        with self._session():
            self._configure()

    def review(self) -> list[Mismatch]:
        with self._session():
            return self._review()

    def check(self) -> None:
        with self._session():
            self._check()

    def halt(self) -> None:
        """Make all calls but `make_safe` raise HaltedError until `release`. Never blocks."""
        self._halted = True

    def release(self) -> None:
        self._halted = False

    def make_safe(self) -> None:
        with self._session(despite_halt=True):
            self._make_safe()

    def close(self) -> None:
        """Close the link, even under a call that hangs."""
        if self._in_step and self._lock.acquire(timeout=0.1):
            try:
                with suppress(InstrumentError):
                    self._take_leave()
            finally:
                self._lock.release()
        self._in_step = False
        self.link.close()

    @contextmanager
    def _session(self, despite_halt: bool = False) -> Iterator[None]:
        """Hold the link for a few exchanges. Sessions may nest."""
        with self._lock:
            self.link.last_activity = time.monotonic()
            self._depth += 1
            try:
                if self._depth == 1:
                    if self._halted and not despite_halt:
                        raise HaltedError("halted")
                    if not self._in_step:
                        self._get_in_step()
                yield
            except InstrumentError as error:
                error.instrument = self.name
                if not isinstance(error, HaltedError):
                    self._in_step = False
                raise
            finally:
                self._depth -= 1

    def _get_in_step(self) -> None:
        if self.link.reopen_after_error or not self.link.is_open:
            self.link.open()
        identity = self._identify()
        if self.identity not in ("", identity):
            raise WrongInstrumentError(f"was {self.identity!r}, and is now {identity!r}")
        self.identity, self._in_step = identity, True

    def _run(
        self,
        steps: Steps[_T],
        timeout_s: float,
        overdue: InstrumentError,
        wait: Callable[[float], None] | None = None,
    ) -> _T:
        """Carry out `steps`, each in a session, or raise `overdue` after `timeout_s` rig time."""
        deadline = self.clock.now() + timeout_s
        while True:
            late = self.clock.now() > deadline
            with self._session():
                try:
                    wait_s = next(steps)
                except StopIteration as end:
                    result: _T = end.value
                    return result
                if late:
                    raise overdue
            (wait or self.clock.sleep)(wait_s)

    def _await_identity(self, pattern: str, terminator: bytes) -> str:
        """Read past stale lines to the one that matches, then past any repeat of it."""
        deadline = time.monotonic() + self.link.timeout_s
        heard = ""
        try:
            while True:
                line = text(self.link.read_until(terminator, deadline - time.monotonic()))
                if found := re.search(pattern, line, re.IGNORECASE):
                    self.link.drain()
                    return line[found.start() :]
                heard = line or heard
        except NoReplyError:
            heard = heard or text(self.link.drain())
            if not heard:
                raise
        raise self._stranger(heard)

    def _stranger(self, heard: str | bytes) -> InstrumentError:
        """The error for a wrong answer to an identity query."""
        if self.identity:
            return BadReplyError(f"unexpected reply {heard[:80]!r}")
        return WrongInstrumentError(f"something else answered: {heard[:80]!r}")


def text(data: bytes) -> str:
    return data.decode("latin-1").strip(" \r\n")


def number(reply: str) -> float:
    try:
        value = float(reply)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise BadReplyError(f"expected a number, got {reply[:80]!r}")
    return value
