"""The steps that test the pulser and the digitizer."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from flawscout.algorithms.arrays import Floats
from flawscout.algorithms.motion import Flight, Path
from flawscout.instruments.bridges.reckoning import in_mm
from flawscout.instruments.digitizers.burst import Burst
from flawscout.instruments.errors import NoTriggerError, RefusedError
from flawscout.instruments.functions import PYTHON
from flawscout.instruments.instrument import BY_HAND
from flawscout.instruments.record import Record
from flawscout.scanning.commissioning.motion import free_target, room_mm, standing_mm
from flawscout.scanning.commissioning.session import Session, StepError, Verdict
from flawscout.scanning.flight import ask_flight, require_matching, why_cannot_fly
from flawscout.scanning.rig import InstrumentSet

_T = TypeVar("_T")
_SHOTS = 20
_LINE_MM = 20.0
_MOST_TIMING_ERROR = 0.1
# Grbl's pin may rise twice for one pulse, this close together. Scans drop the second record.
_SECOND_EDGE_S = 1.1e-3


def _firing(session: Session, proposal: str, work: Callable[[InstrumentSet], _T]) -> _T:
    settings = session.rig.settings
    if settings.is_dry_run:
        raise StepError("the rig has no digitizer", Verdict.NOT_NEEDED)
    if getattr(settings.pulser, "trigger", "") == "external":
        raise StepError("only the bridge's pulses fire this pulser", Verdict.NOT_NEEDED)
    is_switched = settings.pulser and settings.pulser.address != BY_HAND
    preface = "This fires the pulser. " if is_switched else "Turn any excitation on yourself. "
    preface += "The laser may come on. " if settings.vibrometer else ""

    def fired(instruments: InstrumentSet) -> _T:
        _configure(instruments)
        instruments.fire()
        return work(instruments)

    return session.do(preface + proposal, fired)


def _configure(instruments: InstrumentSet) -> None:
    """These steps do without the bridge."""
    for instrument in instruments:
        if instrument is not instruments.bridge:
            instrument.configure()


def trigger(session: Session) -> str:
    is_function = session.rig.settings.digitizer.driver == PYTHON
    record = _firing(
        session,
        "Take a record?",
        lambda each: each.digitizer.acquire() if is_function else each.digitizer.prime(),
    )
    if record.clipped:
        raise StepError("it triggers, but the record is clipped. Lower gain_db, or raise range_v")
    if len(record.counts) == 1:
        return f"it read {record.signal[0]:.4g} {record.unit}".rstrip()
    return f"{len(record.counts)} samples, up to {np.abs(record.signal).max():.3g} {record.unit}"


def fresh_record(session: Session) -> str:
    """Noise never repeats. A function's readings may, so they must follow a change."""

    def two(instruments: InstrumentSet) -> list[Record]:
        return [instruments.digitizer.acquire() for _ in range(2)]

    first, second = _firing(session, "Take two more?", two)
    if _differ(first, second):
        return "each record is a new one"
    if session.rig.settings.digitizer.driver != PYTHON:
        raise StepError(
            "the record never changes, not even by noise. Check channel and its cable, and lower "
            "range_v; if it stays so, the driver fetches old records: report that"
        )
    proposal = "They were the same. Change the signal, such as by lifting the probe. Read again?"
    if _differ(first, _firing(session, proposal, lambda each: each.digitizer.acquire())):
        return "the record follows the signal"
    raise StepError("the reading never changes. `read` must measure, and not fetch the last value")


def _differ(first: Record, second: Record) -> bool:
    return not np.array_equal(first.counts, second.counts, equal_nan=True)


def pulser_off(session: Session) -> str:
    """The pulser's own word is not taken: once it is off, nothing may trigger the digitizer."""
    settings = session.rig.settings
    if settings.is_dry_run or not settings.pulser:
        raise StepError("the rig switches no pulser", Verdict.NOT_NEEDED)
    is_by_hand = settings.pulser.address == BY_HAND
    if is_by_hand and not session.confirms("Turn the pulser off at its panel. Is it off?"):
        raise StepError("it is still on", Verdict.NOT_TESTED)
    if settings.digitizer.driver == PYTHON:
        if not session.confirms("The excitation has been told to stop. Is it off?"):
            raise StepError("it stays on. Check the pulser's driver, or your off function")
        return "you saw it go off"
    session.look(lambda each: each.digitizer.configure())
    try:
        session.look(lambda each: each.digitizer.prime())
    except NoTriggerError:
        return "nothing triggers the digitizer while it is off"
    raise StepError(
        "the digitizer still triggers. TURN THE PULSER OFF AT ITS PANEL. If it is off, raise "
        "trigger_level_v above the noise, and check trigger_channel"
    )


class TrialFlight:
    """One line, flown as a scan flies it. `count` flies it, and `timing` looks at it again."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self.why_not = why_cannot_fly(session.rig.instruments)
        if session.rig.settings.is_dry_run:
            self.why_not = "the rig has no digitizer"
        self._burst = Burst.empty()
        self._due_s: Floats = np.zeros(0)

    def count(self) -> str:
        session = self._session
        self._require_able()
        try:
            flight = session.look(self._ask)
        except RefusedError as error:
            self.why_not = str(error)
            self._require_able()
        path = self._line(flight)
        profile = flight.profile(path, session.rig.settings.bridge.acceleration_mm_s2)
        self._due_s = profile.times_at(path.shots_mm)
        self._burst = burst = session.do(
            f"Only if it is wired to measure while moving: fly {path.along_mm[-1]:.3g} mm, to "
            f"{in_mm(path.end_mm)}, and fire {len(path.nodes)} times?",
            lambda each: _fly(each, path, profile.seconds),
        )
        if len(burst) != len(path.nodes):
            require_matching(burst, self._due_s)
            assert burst.tags_s is not None
            if len(burst) - (np.diff(burst.tags_s) < _SECOND_EDGE_S).sum() > len(path.nodes):
                raise StepError("a stray pulse came. Shield the trigger cable")
        return f"{len(path.nodes)} pulses gave their records"

    def timing(self) -> str:
        self._require_able()
        tags_s = require_matching(self._burst, self._due_s).tags_s
        if tags_s is None:
            raise StepError("this digitizer gives no time tags", Verdict.NOT_NEEDED)
        took_s, due_s = np.ptp(tags_s), np.ptp(self._due_s)
        text = f"the pulses took {took_s:.3g} s, and {due_s:.3g} s were planned"
        if abs(took_s / due_s - 1) > _MOST_TIMING_ERROR:
            raise StepError(
                f"{text}. Set speed_mm_s and acceleration_mm_s2 to what the controller really does"
            )
        return text

    def _require_able(self) -> None:
        if self.why_not:
            raise StepError(f"it cannot fly: {self.why_not}", Verdict.NOT_NEEDED)

    def _ask(self, instruments: InstrumentSet) -> Flight:
        instruments.digitizer.configure()
        return ask_flight(instruments, self._session.guard)

    def _line(self, flight: Flight) -> Path:
        session = self._session
        axis = "xy".index(flight.line_axes[0])
        shots = min(_SHOTS, flight.most_records)
        spacing_mm = room_mm(session, axis, _LINE_MM) / shots
        if step_mm := session.look(lambda each: each.bridge.pulsing()).spacing_step_mm[axis]:
            spacing_mm = max(math.floor(spacing_mm / step_mm), 1) * step_mm
        ends_mm = [standing_mm(session), free_target(session, axis, shots * spacing_mm)]
        fastest = spacing_mm / flight.interval_s if flight.interval_s else math.inf
        speed = min(session.rig.settings.bridge.speed_mm_s, fastest)
        numbers = np.arange(shots)
        return Path(np.array(ends_mm), (numbers + 0.5) * spacing_mm, numbers, speed)


def _fly(instruments: InstrumentSet, path: Path, seconds: float) -> Burst:
    _configure(instruments)
    instruments.follow_pulses(path.speed_mm_s / (2 * float(path.shots_mm[0])))
    instruments.digitizer.arm(len(path.nodes))
    instruments.bridge.start_path(path, seconds)
    instruments.bridge.await_arrival()
    return instruments.digitizer.collect()
