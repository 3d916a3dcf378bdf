"""Time is injected, so that a simulated hour takes a moment."""

import time
from typing import Protocol


class Clock(Protocol):
    def now(self) -> float:
        """Seconds from any fixed instant."""

    def sleep(self, seconds: float) -> None: ...


class WallClock:
    def now(self) -> float:
        return time.monotonic()

    def sleep(self, seconds: float) -> None:
        time.sleep(max(seconds, 0))
