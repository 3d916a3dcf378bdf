"""What emulated SCPI oscilloscopes share: single shots and blocks."""

import math
import re
from abc import abstractmethod
from typing import TypeVar

import numpy as np

from flawscout.algorithms.arrays import Floats
from flawscout.sim.emulators.digitizer import DigitizerEmulator
from flawscout.sim.emulators.emulator import Fault
from flawscout.sim.emulators.scpi_commands import OUT_OF_RANGE, ScpiEmulator, ScpiError

_T = TypeVar("_T")
_AUTO_TRIGGER_S = 0.05


def per_channel(settings: dict[str, _T]) -> dict[str, _T]:
    """Repeat settings for channels 1 to 4; ``#`` stands for the number."""
    return {
        name.replace("#", str(n)): value for name, value in settings.items() for n in range(1, 5)
    }


def source_of(word: str) -> int | str:
    """The channel's number in a word such as ``CHAN2``, or else "external"."""
    return int(word[-1]) if word[-1].isdigit() else "external"


CHANNELS = "CHANnel1|CHANnel2|CHANnel3|CHANnel4"


class ScopeEmulator(ScpiEmulator, DigitizerEmulator):
    """Settings act as on the instrument: a wrong one spoils the reading or misses the trigger."""

    faults = DigitizerEmulator.faults | {
        Fault.SHORT_BLOCK,
        Fault.EMPTY_BLOCK,
        Fault.UNTERMINATED_BLOCK,
    }
    arming_s = 0.001
    shot_s = 0.0
    """How long the first query about a new record takes."""
    bytes_per_s = math.inf

    @abstractmethod
    def times_s(self) -> Floats:
        """Of the samples of a shot taken now."""

    @abstractmethod
    def triggers_itself(self) -> bool: ...

    def averages(self) -> int:
        return 1

    def power_up(self) -> None:
        DigitizerEmulator.power_up(self)
        ScpiEmulator.power_up(self)

    def reset(self) -> None:
        super().reset()
        self.disarm()
        self.capture = None
        self.owed_s = 0.0
        self.shots_s: list[float] = []
        self.shot_times_s: Floats = np.zeros(0)
        self.shot_volts: Floats = np.zeros(0)
        """One record, or after a burst one row per segment."""

    @property
    def reply_due(self) -> bool:
        return super().reply_due or self.blocked

    def device_clear(self) -> None:
        super().device_clear()
        self._lines.clear()
        self._replies.clear()
        if self.blocked:
            self.blocked = False
            self.disarm()

    def read_in_vain(self) -> None:
        self.errors.append('-420,"Query UNTERMINATED"')

    def arm(self, _: str = "") -> None:
        self.capture = None
        self.armed_at_s = self.now + self.arming_s
        self._listening_since_s = self.armed_at_s

    def disarm(self, _: str = "") -> None:
        self.armed_at_s = math.inf
        self.stop_listening()

    @property
    def acquiring(self) -> bool:
        return self.armed_at_s < math.inf

    def advance(self) -> None:
        super().advance()
        if self.acquiring and self.capture is None:
            self._await_trigger()
        elif self.acquiring and self.capture is not None and not self.capture.room:
            self._end_acquisition(self.capture.times_s)
        self.blocked &= self.acquiring
        self._work()

    def _await_trigger(self) -> None:
        if not self.bench.trigger_rate_hz:
            self._listening_since_s = max(self.now, self.armed_at_s)
        first_s = self.bench.next_trigger_s(max(self._listening_since_s, self.no_trigger_until_s))
        if not self.sees_sync():
            first_s = math.inf
        if self.triggers_itself():
            first_s = min(first_s, self.armed_at_s + _AUTO_TRIGGER_S)
        period_s = 1 / (self.bench.trigger_rate_hz or math.inf)
        shots_s = [first_s + shot * period_s for shot in range(self.averages())]
        if shots_s[-1] > self.now:
            return
        if self.strikes(Fault.STALE_RECORD) is None:
            self._end_acquisition(shots_s)
        else:
            self.disarm()

    def _end_acquisition(self, shots_s: list[float]) -> None:
        self.disarm()
        self.owed_s = self.shot_s
        self.shots_s = shots_s
        self.record_again()

    def record_again(self) -> None:
        """Sample the last shots as the time base is now set."""
        self.shot_times_s = self.times_s()
        front_end = self.front_end(self.settings.channel)
        times_s = self.shot_times_s + self.trigger().lag_s - front_end.skew_s
        if self.capture is None:
            volts = np.mean([self.bench.volts(at_s, times_s) for at_s in self.shots_s], axis=0)
        else:
            volts = self.bench.burst_volts(self.capture.positions_mm, times_s)
        self.shot_volts = front_end.read(volts, times_s[1] - times_s[0])

    def finish_processing(self) -> None:
        """Take the time that a scope needs before it answers about a new record."""
        self.spend(self.owed_s)
        self.owed_s = 0.0

    def volts_on(self, source: str) -> Floats:
        return np.asarray(self.shot_volts * (source_of(source) == self.settings.channel))

    def block(self, payload: bytes, digits: int | None = None) -> bytes:
        self.spend(len(payload) / self.bytes_per_s)
        if self.strikes(Fault.EMPTY_BLOCK) is not None:
            payload = b""
        count = str(len(payload)).zfill(digits or 0)
        if self.strikes(Fault.SHORT_BLOCK) is not None:
            payload = payload[: len(payload) // 2]
        if self.strikes(Fault.UNTERMINATED_BLOCK) is not None:
            self._terminator = b""
        return f"#{len(count)}{count}".encode() + payload

    def rounded(self, name: str, value: float) -> float:
        if value <= 0 and re.search("SCA[Ll]e|RANGe|POINts|length|MDEPth|GAIN|PROBe$", name):
            raise ScpiError(OUT_OF_RANGE)
        return value


def nearest_step(value: float, steps: tuple[float, ...]) -> float:
    """The nearest of a sequence such as 1, 2, 5, 10, 20…"""
    decade = 10.0 ** math.floor(math.log10(value))
    return min(
        (step * decade for step in (*steps, 10)), key=lambda each: abs(math.log(each / value))
    )
