"""A controller's output that is wired to the pulser's trigger input."""

import bisect
import math
from collections.abc import Iterator

from flawscout.sim.bench import Bench
from flawscout.sim.stage import Axis

# Halving a second this many times finds a time to a nanosecond.
_HALVINGS = 30
# The timer behind Grbl's spindle pin counts to 256 in this time.
_PWM_PERIOD_S = 1.024e-3
_PWM_COUNTS = 256


class PulseOutput:
    """Holds each rising edge back until the stage knows where the probe was at its shot."""

    def __init__(self, bench: Bench) -> None:
        self.is_high = False
        self.edges = 0
        """How many times it has risen."""
        self._bench = bench
        self._rose_s: list[float] = []

    def set(self, is_high: bool, at_s: float) -> None:
        if is_high and not self.is_high:
            self._rise(at_s)
        self.is_high = is_high

    def _rise(self, at_s: float) -> None:
        self._rose_s.append(at_s)
        self.edges += 1

    def deliver(self, now_s: float) -> None:
        due = bisect.bisect_right(self._rose_s, now_s)
        if now_s < self._bench.stage.rest_s:
            due = bisect.bisect_right(self._rose_s, now_s - self._bench.trigger_delay_s)
        if due:
            self._bench.pulse(self._rose_s[:due])
            del self._rose_s[:due]


class PwmOutput(PulseOutput):
    """An ATmega328P's timer pin, which is steadily on only at full duty."""

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self.full_duty = True
        self.doubles_edges = True
        """Switched on in the timer's count 0, it falls and rises again with the next period.
        False stands for a plain pin."""
        self._period = 0
        """The first of the timer's periods whose edge is still to come."""

    def set(self, is_high: bool, at_s: float) -> None:
        self._chop(at_s)
        rises = is_high and not self.is_high
        super().set(is_high, at_s)
        if rises and self.doubles_edges and 0 < at_s / _PWM_PERIOD_S % 1 < 1 / _PWM_COUNTS:
            self._rise(self._period * _PWM_PERIOD_S)
            self._period += 1

    def deliver(self, now_s: float) -> None:
        self._chop(now_s)
        super().deliver(now_s)

    def _chop(self, until_s: float) -> None:
        following = max(math.floor(until_s / _PWM_PERIOD_S) + 1, self._period)
        if self.is_high and not self.full_duty:
            for period in range(self._period, following):
                self._rise(period * _PWM_PERIOD_S)
        self._period = following


class Odometer:
    """Fires after `first_mm` of an axis's travel in either direction, and then `every_mm`."""

    def __init__(self, axis: Axis, from_s: float, first_mm: float, every_mm: float) -> None:
        self._axis = axis
        self._read_s = from_s
        self._to_go_mm = first_mm
        self._every_mm = every_mm

    def firings(self, now_s: float) -> Iterator[float]:
        """Their times since the last call. The axis must not have turned round meanwhile."""
        from_s = self._read_s
        self._read_s = now_s
        start = self._axis.position(from_s)
        travelled_mm = abs(self._axis.position(now_s) - start)
        while self._to_go_mm <= travelled_mm:
            early_s = from_s
            late_s = now_s
            for _ in range(_HALVINGS):
                middle_s = (early_s + late_s) / 2
                if abs(self._axis.position(middle_s) - start) < self._to_go_mm:
                    early_s = middle_s
                else:
                    late_s = middle_s
            yield late_s
            self._to_go_mm += self._every_mm
        self._to_go_mm -= travelled_mm
