"""What a client asks of a running scan: points of its own choice, and the end."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from flawscout.algorithms.geometry.grid import Grid
from flawscout.instruments.bridges.bridge import XY
from flawscout.instruments.errors import InstrumentError
from flawscout.scanning.rig import InstrumentSet
from flawscout.storage.journal import Point

log = logging.getLogger(__name__)

# Real seconds between looks at whether a scan that waits for its client has been stopped.
_STOP_CHECK_S = 0.1


class ScanRequests:
    """`force` and `finish` may be called from any thread, and all else only from the loop's."""

    def __init__(
        self, name: str, beat: Callable[[], None], on_fault: Callable[[InstrumentError], None]
    ) -> None:
        self.forced: list[XY] = []
        """All positions ever forced into this scan, in order."""
        self._name = name
        self._beat = beat
        self._on_fault = on_fault
        self._done = 0
        self._finish = False
        self._resting = False
        self._wake = threading.Event()
        self._closing = threading.Lock()
        self._closed = False

    def force(self, position_mm: XY) -> bool:
        """Measure at this node of the region before the strategy's next choice. False if it is
        too late for that."""
        with self._closing:
            if self._closed:
                return False
            self.forced.append(position_mm)
        self._wake.set()
        return True

    def finish(self) -> None:
        """Complete the scan once no forced point is waiting."""
        self._finish = True
        self._wake.set()

    @property
    def waiting(self) -> int:
        """How many forced points are not measured yet."""
        return len(self.forced) - self._done

    def close(self, grid: Grid) -> int | None:
        """Take no more points. Returns the next of those that were accepted before."""
        with self._closing:
            self._closed = True
        return self._next_node(grid)

    def look(self, grid: Grid) -> tuple[int | None, bool]:
        """The next forced node, and whether the scan is to end after the last of them."""
        self._wake.clear()
        # Read first, so that a point that was forced just before `finish` is not lost.
        finish = self._finish
        return self._next_node(grid), finish

    def tell(self, points: list[Point]) -> None:
        for point in points:
            if point.forced:
                # Those before it that are not in the journal were unreachable.
                with suppress(ValueError):
                    self._done = self.forced.index((point.x_mm, point.y_mm), self._done)
                self._done += 1

    def wait(self, instruments: InstrumentSet, grid: Grid, idle_timeout_s: float) -> None:
        """For `force` or `finish`. A client may never send either, so firing is stopped."""
        idle_at = time.monotonic() + idle_timeout_s
        while not self._wake.wait(_STOP_CHECK_S):
            self._beat()
            instruments.require_not_halted()
            if not self._resting and time.monotonic() > idle_at:
                log.info("%s: no point was asked for; firing stops until one is", self._name)
                instruments.retrying(instruments.stop_emitting, self._on_fault)
                self._resting = True
        if self._next_node(grid) is not None:
            self.end_rest(instruments)

    def end_rest(self, instruments: InstrumentSet) -> None:
        if self._resting:
            instruments.retrying(instruments.configure, self._on_fault)
            self._resting = False

    def _next_node(self, grid: Grid) -> int | None:
        """One that was accepted before the probe's reach was known may have to be passed over."""
        while self._done < len(self.forced):
            position_mm = self.forced[self._done]
            node = int(grid.nearest(np.array([position_mm]))[0])
            if grid.inside.flat[node]:
                return node
            log.warning("%s: the forced point %s is unreachable", self._name, position_mm)
            self._done += 1
        return None
