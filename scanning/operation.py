"""Work on a rig that can always be stopped, and that always leaves the rig safe."""

import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, TypeVar

from flawscout.instruments.errors import HaltedError, InstrumentError
from flawscout.scanning.rig import HANG_CHECK_S, InstrumentSet, Rig
from flawscout.settings.acquisition import Acquisition

_T = TypeVar("_T")
# How long work that is computing, not waiting for an instrument, gets to notice a stop.
_GRACE_S = 3.0


class Operation(Generic[_T]):
    """`work` runs in a thread of its own while the caller of `run` watches over it.

    The watcher, not the worker, stops the instruments, so a call that hangs delays nothing.
    """

    def __init__(
        self, rig: Rig, work: Callable[[InstrumentSet], _T], acquisition: Acquisition | None = None
    ) -> None:
        """Without an `acquisition` the rig's own settings hold, whatever the last work used."""
        self.unconfirmed = ""
        """After `run`: which instruments did not confirm that they stopped, and why."""
        self.ended = False
        """It has let go of the rig."""
        self._rig = rig
        self._work = work
        self._acquisition = acquisition or Acquisition()
        # SimpleQueue.put may be called from a signal handler.
        self._wake_ups: queue.SimpleQueue[None] = queue.SimpleQueue()
        self._result: list[_T] = []
        self._error: Exception | None = None
        self._last_alive = time.monotonic()

    def stop(self) -> None:
        """From any thread or a signal handler. Never blocks."""
        self._wake_ups.put(None)

    def beat(self) -> None:
        """Work that goes long without using an instrument calls this to show that it lives."""
        self._last_alive = time.monotonic()

    @property
    def quiet_s(self) -> float:
        """Real seconds since the work last showed life."""
        return min(time.monotonic() - self._last_alive, self._rig.instruments.quiet_s)

    def run(self) -> _T:
        """The work's result or error; HaltedError if it was stopped first."""
        try:
            with self._rig.in_use:
                self._rig.adopt(self._acquisition)
                return self._run()
        finally:
            self.ended = True

    def _run(self) -> _T:
        instruments = self._rig.instruments
        instruments.set_halted(not self._wake_ups.empty())
        worker = threading.Thread(
            target=self._attempt, args=(instruments,), name="rig", daemon=True
        )
        worker.start()
        try:
            hung = self._watch(instruments)
        finally:
            instruments.set_halted(True)
            self._secure(instruments, worker)
        if self._result:
            return self._result[0]
        raise hung or self._error or HaltedError("halted")

    def _attempt(self, instruments: InstrumentSet) -> None:
        try:
            self._result.append(self._work(instruments))
        except Exception as error:
            if not instruments.halted:
                self._error = error
        finally:
            self._wake_ups.put(None)

    def _watch(self, instruments: InstrumentSet) -> InstrumentError | None:
        while True:
            with suppress(queue.Empty):
                return self._wake_ups.get(timeout=HANG_CHECK_S)
            for instrument in instruments:
                if instrument.hung:
                    return InstrumentError(f"{instrument.name}: a call to it hangs")

    def _secure(self, instruments: InstrumentSet, worker: threading.Thread) -> None:
        # One that never identified itself was never started by this process.
        known = {each.role for each in instruments if each.identity}
        instruments.make_safe(known)
        hung = {each.role for each in instruments if each.hung}
        worker.join(0 if hung else _GRACE_S)
        if hung or worker.is_alive():
            self._rig.renew_instruments()
            # A new driver does not know that the pulser is off.
            self._rig.secure(hung | (known & {"pulser"}))
        self.unconfirmed = self._rig.instruments.why_unconfirmed
