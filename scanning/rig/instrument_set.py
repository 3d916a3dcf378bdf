"""The drivers of one rig, worked together."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from flawscout.instruments.bridges.bridge import Bridge
from flawscout.instruments.digitizers.digitizer import Digitizer
from flawscout.instruments.errors import HaltedError, InstrumentError
from flawscout.instruments.instrument import Instrument
from flawscout.instruments.pulsers.pulser import Pulser
from flawscout.instruments.record import Record
from flawscout.instruments.vibrometers.vibrometer import Vibrometer

_T = TypeVar("_T")
# Rig seconds before each retry: together, long enough for a USB adapter to come back.
RETRY_WAITS_S = (0.1, 1.0, 4.0)
# Rig seconds before each try to stop an instrument. The daemon goes on trying after these.
STOP_WAITS_S = (0.0, 0.1, 1.0)
# Real seconds between looks at whether a call to an instrument hangs.
HANG_CHECK_S = 0.05
# Real seconds that closing a link may take. Closing a dead device can hang too.
_CLOSE_S = 2.0


class Reading(NamedTuple):
    record: Record
    signal_level: int | None
    problem: str | None


@dataclass
class InstrumentSet:
    bridge: Bridge[Any]
    digitizer: Digitizer[Any]
    pulser: Pulser[Any] | None = None
    vibrometer: Vibrometer[Any] | None = None
    halted: bool = False
    unconfirmed: dict[str, str] = field(default_factory=dict)
    """By role, why an instrument may still be moving or emitting. Replaced, never changed."""
    pulser_known: bool = False
    """Whether the pulser confirmed the last command to stop. If not, it may be firing."""

    def __iter__(self) -> Iterator[Instrument[Any]]:
        return filter(None, (self.bridge, self.digitizer, self.pulser, self.vibrometer))

    def connect(self) -> dict[str, str]:
        """The identity of each, by role."""
        return {instrument.role: instrument.connect() for instrument in self}

    def configure(self) -> None:
        """Bring the bridge to rest and apply all settings. The pulser is left off."""
        self.bridge.make_safe()
        for instrument in self:
            instrument.configure()
        self.unconfirmed = {}
        self.pulser_known = True

    def reference(self, trust_position: bool) -> None:
        """Home the bridge if it needs that. One that cannot home must be where it was left, or
        be vouched for."""
        if self.bridge.referenced:
            return
        if self.bridge.settings.homing or trust_position:
            self.bridge.home()
        else:
            self.bridge.recall_position()

    def fire(self) -> None:
        if self.pulser and (self.pulser.externally_triggered or not self.pulser.firing):
            self.pulser.start()

    def follow_pulses(self, highest_rate_hz: float) -> None:
        """Let the pulser fire at the bridge's pulses. Raises RefusedError beyond its duty limit."""
        pulser = self.pulser
        if pulser is None:
            return
        is_following = pulser.firing and pulser.externally_triggered
        if not is_following or highest_rate_hz > pulser.most_external_rate_hz(pulser.settings):
            pulser.start_external(highest_rate_hz)

    def check(self) -> None:
        """A restart before a shot would have changed a gain or a range, or moved mirrors."""
        for instrument in (self.pulser, self.vibrometer, self.bridge):
            if instrument:
                instrument.check()

    def stop_emitting(self) -> None:
        """Turn the pulser and a switched laser off. `configure` makes them ready again."""
        for instrument in (self.pulser, self.vibrometer):
            if instrument:
                instrument.make_safe()

    def read(self) -> Reading:
        """Measure where the probe stands, refocusing a vibrometer whose light is too weak."""
        self.fire()
        vibrometer = self.vibrometer
        level = None
        problem = None
        if vibrometer is None:
            record = self.digitizer.acquire()
        else:
            least = vibrometer.settings.min_signal_level
            for _ in range(vibrometer.settings.refocus_tries):
                if vibrometer.signal_level() >= least:
                    break
                vibrometer.focus()
            record = vibrometer.to_velocity(self.digitizer.acquire())
            if (level := vibrometer.signal_level()) < least:
                problem = f"weak optical signal: level {level}, below {least}"
        self.check()
        return Reading(record, level, problem)

    def retrying(self, action: Callable[[], _T], on_fault: Callable[[InstrumentError], None]) -> _T:
        """Do `action`; after a fault that may pass, restore all settings and do it again."""
        for attempt, wait_s in enumerate((*RETRY_WAITS_S, None)):
            try:
                if attempt:
                    self.configure()
                return action()
            except InstrumentError as error:
                self.require_not_halted()
                if not error.recoverable or wait_s is None:
                    raise
                on_fault(error)
                self.bridge.clock.sleep(wait_s)
        raise AssertionError("unreachable")

    def require_not_halted(self) -> None:
        if self.halted:
            raise HaltedError("halted")

    def set_halted(self, halted: bool) -> None:
        self.halted = halted
        for instrument in self:
            (instrument.halt if halted else instrument.release)()

    def make_safe(
        self, only: set[str] | None = None, waits_s: Sequence[float] = STOP_WAITS_S
    ) -> dict[str, str]:
        """Stop the instruments with these roles. Returns, by role, why any did not confirm."""
        chosen = [each for each in self if only is None or each.role in only]
        problems = stop_side_by_side(chosen, waits_s)
        stopped = {each.role for each in chosen} - set(problems)
        if self.pulser in chosen:
            self.pulser_known = "pulser" in stopped
        # A digitizer that cannot be stopped endangers nobody.
        self.unconfirmed = {
            role: why
            for role, why in (self.unconfirmed | problems).items()
            if role not in stopped and role != "digitizer"
        }
        return problems

    @property
    def why_unconfirmed(self) -> str:
        """`unconfirmed` as one line; empty if all have confirmed."""
        return "; ".join(self.unconfirmed.values())

    @property
    def quiet_s(self) -> float:
        """Real seconds since any link was last used."""
        return time.monotonic() - max(instrument.link.last_activity for instrument in self)

    def close(self) -> None:
        def close(instrument: Instrument[Any]) -> None:
            with suppress(InstrumentError):
                instrument.close()

        for thread in [_started(close, instrument) for instrument in self]:
            thread.join(_CLOSE_S)


def stop_side_by_side(
    instruments: Sequence[Instrument[Any]],
    waits_s: Sequence[float] = STOP_WAITS_S,
    stop: Callable[[Instrument[Any]], None] = lambda instrument: instrument.make_safe(),
) -> dict[str, str]:
    """Stop each in its own thread, so that one that hangs holds up no other.

    Returns, by role, why any did not confirm.
    """
    problems = {each.role: f"{each.name}: a call to it hangs" for each in instruments}

    def keep_trying(instrument: Instrument[Any]) -> None:
        for wait_s in waits_s:
            instrument.clock.sleep(wait_s)
            try:
                # One that has not identified itself may be another device.
                if not instrument.identity:
                    instrument.connect()
                stop(instrument)
            except InstrumentError as error:
                problems[instrument.role] = str(error)
            except Exception as error:  # A bug in a driver must not read as a hang.
                problems[instrument.role] = f"{instrument.name}: {error!r}"
            else:
                del problems[instrument.role]
                return

    threads = [_started(keep_trying, instrument) for instrument in instruments]
    for thread, instrument in zip(threads, instruments, strict=True):
        while thread.is_alive() and not instrument.hung:
            thread.join(HANG_CHECK_S)
    return dict(problems)


def _started(
    work: Callable[[Instrument[Any]], None], instrument: Instrument[Any]
) -> threading.Thread:
    thread = threading.Thread(target=work, args=(instrument,), name=instrument.role, daemon=True)
    thread.start()
    return thread
