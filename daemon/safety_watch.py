"""Keeps trying to stop the instruments that have not confirmed that they stopped."""

import logging
import threading
import time

from flawscout.scanning.rig import Rig

log = logging.getLogger(__name__)

# Real seconds between rounds. Work that has been asked for gets the rig in this gap.
RETRY_INTERVAL_S = 0.5
# A vibrometer turns its beam on by itself when it is powered up.
_EMITTERS = {"pulser", "vibrometer"}


class SafetyWatch:
    """Only `wait` and `finish` block."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._lock = threading.Lock()
        self._thread: threading.Thread | None = None
        self._due = 0.0
        self._checks_asked = 0
        self._checks_done = 0

    @property
    def checking(self) -> bool:
        """Whether `check_emitters` has yet to be carried out."""
        return self._checks_done < self._checks_asked

    def check_emitters(self) -> None:
        """Turn the pulser and the laser off again, although they had confirmed that they were."""
        if any(instrument.role in _EMITTERS for instrument in self._rig.instruments):
            self._checks_asked += 1
            self.poll()

    def poll(self) -> None:
        """Begin a round in the background if one is due."""
        with self._lock:
            retry = self._rig.instruments.unconfirmed and time.monotonic() >= self._due
            if (retry or self.checking) and not (self._thread and self._thread.is_alive()):
                thread = threading.Thread(target=self._try_again, name="securing", daemon=True)
                thread.start()
                self._thread = thread

    def wait(self, timeout_s: float | None = None) -> None:
        """For the round in progress."""
        if self._thread:
            self._thread.join(timeout_s)

    def finish(self) -> None:
        """Make a last round."""
        self.wait()
        self._try_again()

    def _try_again(self) -> None:
        asked = self._checks_asked
        # Work that holds the rig secures it when it ends.
        if self._rig.in_use.acquire(blocking=False):
            try:
                self._secure(_EMITTERS if asked > self._checks_done else set())
            finally:
                self._due = time.monotonic() + RETRY_INTERVAL_S
                self._rig.in_use.release()
        self._checks_done = asked

    def _secure(self, also: set[str]) -> None:
        roles = set(self._rig.instruments.unconfirmed)
        if roles | also:
            for role in sorted(roles - set(self._rig.secure(roles | also))):
                log.info("the %s has now confirmed that it stopped", role)
