"""What emulated digitizers share: their inputs, the trigger, and the time that they take."""

import math
import time
from abc import abstractmethod
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from flawscout.algorithms.arrays import Floats
from flawscout.instruments.links import Unit
from flawscout.sim.clock import SimulatedClock
from flawscout.sim.emulators.emulator import Emulator, Fault
from flawscout.sim.triggers import Capture

SYNC_V = 5.0
"""The height of the pulser's sync pulse. Like the signal, it comes from a 50 Ω source."""
_SYNC_WIDTH_S = 1e-6
_BANDWIDTH_LIMIT_HZ = 20e6


class FrontEnd(NamedTuple):
    """The settings of one input that change what it reads."""

    probe_factor: float = 1.0
    terminated: bool = False
    inverted: bool = False
    coupling: str = "DC"
    limited: bool = False
    skew_s: float = 0.0

    @property
    def gain(self) -> float:
        sign = -1 if self.inverted else 1
        return self.probe_factor * sign * (0.5 if self.terminated else 1) * (self.coupling != "GND")

    def read(self, volts: Floats, step_s: float) -> Floats:
        """What it makes of records, whose last axis is time."""
        if self.coupling == "AC" and volts.size:
            volts = volts - volts.mean(axis=-1, keepdims=True)
        if self.limited and volts.size:
            samples = volts.shape[-1]
            response = 1 / (1 + 1j * np.fft.rfftfreq(samples, step_s) / _BANDWIDTH_LIMIT_HZ)
            volts = np.fft.irfft(np.fft.rfft(volts) * response, samples)
        return self.gain * volts


class Trigger(NamedTuple):
    source: int | str
    """A channel's number, or "external"."""
    level_v: float
    rising: bool = True
    plain_edge: bool = True
    """False for another type of trigger, or a filter that the short sync pulse does not pass."""
    holdoff_s: float = 0.0

    @property
    def lag_s(self) -> float:
        """From the shot to the edge that triggers."""
        return 0.0 if self.rising else _SYNC_WIDTH_S


class DigitizerEmulator(Emulator):
    """The signal is on the rig's `channel`, and the pulser's sync on its `trigger_channel`."""

    faults = Emulator.faults | {Fault.NO_TRIGGER, Fault.STALE_RECORD}
    on_socket = True

    @abstractmethod
    def front_end(self, source: int | str) -> FrontEnd: ...

    @abstractmethod
    def trigger(self) -> Trigger: ...

    def power_up(self) -> None:
        self.capture: Capture | None = None
        self.no_trigger_until_s = -math.inf
        self._unsent = b""
        # In real time: when some of the output was last let out, and when all of it is due.
        self._paced_at = 0.0
        self._busy_until = 0.0

    @property
    def reply_due(self) -> bool:
        """Whether more of a reply is to come."""
        return bool(self._output or self._unsent)

    def device_clear(self) -> None:
        self._partial = b""
        self._output.clear()
        self._unsent = b""
        self._hold_until = 0.0

    def read_in_vain(self) -> None:
        """A host has asked for a reply that it has sent no query for."""

    def sees_sync(self) -> bool:
        trigger = self.trigger()
        if trigger.source != self.settings.trigger_channel or not trigger.plain_edge:
            return False
        return 0 <= trigger.level_v < SYNC_V * self.front_end(trigger.source).gain

    def advance(self) -> None:
        super().advance()
        if (lasts_s := self.strikes(Fault.NO_TRIGGER)) is not None:
            self.no_trigger_until_s = self.now + lasts_s
        if self.capture is not None:
            self.capture.deaf_until_s = max(self.capture.deaf_until_s, self.no_trigger_until_s)
            self.bench.run_free()

    def listen(self, records: int, interval_s: float, from_s: float) -> Capture:
        """Begin a burst."""
        interval_s = max(interval_s, self.trigger().holdoff_s)
        self.capture = Capture(records, interval_s, max(from_s, self.no_trigger_until_s))
        self.bench.listen(self.capture if self.sees_sync() else None)
        return self.capture

    def stop_listening(self) -> None:
        self.bench.listen(None)

    def spend(self, seconds: float) -> None:
        """Let the next reply take this much rig time."""
        clock = self.bench.clock
        real_s = clock.skip(seconds) if isinstance(clock, SimulatedClock) else seconds
        if not self._unsent:
            self._paced_at = time.monotonic()
        self._busy_until = max(self._busy_until, time.monotonic()) + real_s

    def take_output(self) -> bytes:
        """A slow reply comes out bit by bit, as it does from an instrument."""
        self._unsent += super().take_output()
        now = time.monotonic()
        count = len(self._unsent)
        if now < self._busy_until:
            count = int(count * (now - self._paced_at) / (self._busy_until - self._paced_at))
        if count:
            self._paced_at = now
        data = self._unsent[:count]
        self._unsent = self._unsent[count:]
        return data


class LibraryEmulator(DigitizerEmulator):
    """A stand-in for a maker's C library, served on a socket."""

    unit: Unit

    def execute(self, line: str) -> None:
        with suppress(ValueError, LookupError, TypeError, AttributeError):
            self.send(self.unit.answer(line.encode()))
