"""The live A-scan: traces one after another, also while the operator jogs."""

import math
import queue
import time
from collections.abc import Callable, Iterator
from contextlib import suppress

from flawscout.daemon.transport import Result
from flawscout.scanning.rig import InstrumentSet, Rig
from flawscout.settings.acquisition import Acquisition

# Real seconds from one trace to the next, if the digitizer is that quick.
_INTERVAL_S = 1 / 40
# Rig seconds that are not worth a sleep, and could be lost in rounding.
_NO_TIME_S = 1e-6


class LiveScan:
    """`run` is the work of an operation, and ends only when that is stopped or fails."""

    def __init__(self, rig: Rig, acquisition: Acquisition, numbers: Iterator[int]) -> None:
        self.acquisition = acquisition
        """May be replaced from any thread."""
        self.latest: Result | None = None
        """The last trace, with its `seq` from `numbers`."""
        self._rig = rig
        self._numbers = numbers
        self._moves: queue.SimpleQueue[Callable[[InstrumentSet], None]] = queue.SimpleQueue()
        self._due = -math.inf

    def move(self, work: Callable[[InstrumentSet], None]) -> None:
        """From any thread: have this done after the present trace."""
        self._moves.put(work)

    def run(self, instruments: InstrumentSet) -> Result:
        in_force = None
        while True:
            instruments.require_not_halted()
            if (wanted := self.acquisition) != in_force:
                self._rig.adopt(wanted)
                instruments.configure()
                in_force = wanted
            self._take_trace(instruments)
            if work := self._next_move():
                with instruments.bridge.waiting_by(lambda s: self._watch_move(instruments, s)):
                    work(instruments)

    def _take_trace(self, instruments: InstrumentSet) -> None:
        self._due = time.monotonic() + _INTERVAL_S
        self.latest = _read_trace(self._rig, instruments) | {"seq": next(self._numbers)}

    def _next_move(self) -> Callable[[InstrumentSet], None] | None:
        """Waits for one until the next trace is due."""
        with suppress(queue.Empty):
            return self._moves.get(timeout=max(self._due - time.monotonic(), 0))
        return None

    def _watch_move(self, instruments: InstrumentSet, seconds: float) -> None:
        clock = instruments.bridge.clock
        end_s = clock.now() + seconds
        while (left_s := end_s - clock.now()) > _NO_TIME_S:
            clock.sleep(min(left_s, max(self._due - time.monotonic(), _INTERVAL_S / 4)))
            if time.monotonic() >= self._due:
                self._take_trace(instruments)


def single_trace(rig: Rig, instruments: InstrumentSet) -> Result:
    instruments.configure()
    return _read_trace(rig, instruments)


def _read_trace(rig: Rig, instruments: InstrumentSet) -> Result:
    record, signal_level, problem = instruments.read()
    # A vibrometer's record is no longer in volts.
    range_v = None if instruments.vibrometer else instruments.digitizer.settings.range_v
    return {
        **vars(record),
        "signal_level": signal_level,
        "problem": problem,
        "full_scale": range_v and range_v / 2,
        "acquisition": rig.settings.acquisition,
    }
