"""The steps that test a bridge. Only the operator can see where the probe really goes."""

import math
from dataclasses import dataclass
from typing import Any

from flawscout.algorithms.motion import move_seconds
from flawscout.instruments.bridges.bridge import XY, Bridge
from flawscout.instruments.bridges.reckoning import in_mm
from flawscout.instruments.errors import PositionLostError
from flawscout.scanning.commissioning.session import Session, StepError, Verdict
from flawscout.scanning.rig import HOMING_WARNING, InstrumentSet

_SMALL_MM = 2.0
_MEASURED_MM = 10.0
_STOPPED_MM = 40.0
# What can be told with calipers.
_MOST_SCALE_ERROR = 0.02
_MOST_PLAY_MM = 0.1
# The stop is sent after this share of a move's time, and a quicker move is over too soon for that.
_STOP_AFTER = 0.25
_SHORTEST_STOPPED_S = 0.1


def _bridge(session: Session) -> Bridge[Any]:
    return session.rig.instruments.bridge


def standing_mm(session: Session) -> XY:
    """Where the probe is. If that has been lost, the operator is asked to home or to say."""
    if _bridge(session).position_mm is None:
        reference(session)
    position_mm = _bridge(session).position_mm
    assert position_mm
    return position_mm


def free_target(session: Session, axis: int, length_mm: float) -> XY:
    """This far along an axis, towards the middle if that way is clear, and else away from it."""
    x, y = start_mm = standing_mm(session)
    limits_mm = list(session.rig.settings.bridge.limits_mm.values())[axis]
    inwards_mm = math.copysign(length_mm, sum(limits_mm) / 2 - start_mm[axis])
    for way_mm in (inwards_mm, -inwards_mm):
        target_mm = (x, y + way_mm) if axis else (x + way_mm, y)
        if not (objection := session.guard.objection([start_mm, target_mm])):
            return target_mm
    raise StepError(f"there is no room for {length_mm:g} mm: {objection}", Verdict.NOT_TESTED)


def room_mm(session: Session, axis: int, wanted_mm: float) -> float:
    """A length that fits, wherever between its limits the axis stands."""
    low, high = list(session.rig.settings.bridge.limits_mm.values())[axis]
    return min(wanted_mm, (high - low) / 2)


def _move(session: Session, target_mm: XY, preface: str = "") -> None:
    start_mm = standing_mm(session)
    way = f"{math.dist(start_mm, target_mm):.3g} mm, from {in_mm(start_mm)} to {in_mm(target_mm)}"
    session.do(f"{preface}Move {way}?", lambda each: session.guard.move_to(each.bridge, target_mm))


def reference(session: Session) -> str:
    """No driver moves before it knows where it is, so homing has to come first."""
    settings = session.rig.settings.bridge
    session.look(lambda each: each.bridge.configure())
    if settings.homing:
        _home(session)
    else:
        try:
            session.look(lambda each: each.reference(trust_position=False))
        except PositionLostError as error:
            session.say(str(error))
    known_mm = _bridge(session).position_mm
    if not known_mm or not (settings.homing or session.confirms(f"Is it at {in_mm(known_mm)}?")):
        said_mm = session.place_mm("".join(settings.limits_mm))
        known_mm = session.look(lambda each: each.bridge.set_position(said_mm))
    return f"the probe is at {in_mm(known_mm)}"


def _home(session: Session, preface: str = "") -> None:
    warning = f" Note: {HOMING_WARNING}." if session.guard.hinders_homing else ""
    proposal = f"{preface}Homing may cross the whole travel, so clear the way.{warning} Home?"
    session.do(proposal, lambda each: each.bridge.home())
    if not session.confirms("Did every axis go to its switch, and stop there?"):
        raise StepError(
            "an axis did not home. Correct the controller's homing direction and its switches; "
            "for a bridge with no switches, set homing = false"
        )


@dataclass
class Axis:
    """The steps of x or y, in the order in which they are to be taken."""

    session: Session
    name: str
    _sign: float = 1.0
    """Of the measured move."""

    @property
    def _index(self) -> int:
        return "xy".index(self.name)

    def direction(self) -> str:
        session, index = self.session, self._index
        target_mm = free_target(session, index, room_mm(session, index, _SMALL_MM))
        meant = "-+"[target_mm[index] > standing_mm(session)[index]] + self.name
        _move(session, target_mm, "Watch the probe. ")
        question = "Which way did it go, in the x and y that your jobs are to use?"
        seen = session.choice(question, ("+x", "-x", "+y", "-y", "none"))
        if seen == meant:
            return f"it went along {seen}"
        raise StepError(f"it was sent along {meant}, and went {self._wrong_way(seen)}")

    def _wrong_way(self, seen: str) -> str:
        settings = self.session.rig.settings.bridge
        if seen == "none":
            return "nowhere. Check the motor's power and cable"
        if seen[1] != self.name:
            remedy = "axes" if hasattr(settings, "axes") else "the motors' cables"
            return f"along {seen}. Exchange x and y in {remedy}"
        direction: list[int] = list(settings.direction)
        origin_mm = list(settings.origin_mm)
        span_mm = sum(settings.limits_mm[self.name])
        origin_mm[self._index] += direction[self._index] * span_mm
        direction[self._index] *= -1
        return (
            f"along {seen}. Set direction = {direction}, and to keep the same travel, "
            f"origin_mm = [{origin_mm[0]:g}, {origin_mm[1]:g}]"
        )

    def measured_move(self) -> str:
        session, index = self.session, self._index
        length_mm = room_mm(session, index, _SMALL_MM + _MEASURED_MM)
        start_mm = standing_mm(session)
        target_mm = free_target(session, index, length_mm)
        self._sign = math.copysign(1, target_mm[index] - start_mm[index])
        slack_mm = length_mm * _SMALL_MM / (_SMALL_MM + _MEASURED_MM)
        _move(session, self._along(slack_mm), "This takes up any slack. ")
        sent_mm = length_mm - slack_mm
        seen_mm = self._measured(target_mm)
        text = f"it was sent {sent_mm:.4g} mm, and went {seen_mm:g} mm"
        if abs(seen_mm / sent_mm - 1) > _MOST_SCALE_ERROR:
            raise StepError(f"{text}. {self._scale_remedy(seen_mm / sent_mm)}")
        return text

    def _scale_remedy(self, ratio: float) -> str:
        settings = self.session.rig.settings.bridge
        if not ratio:
            return "Check the motor's power and coupling"
        for key in ("step_mm", "microstep_mm"):
            if steps_mm := list(getattr(settings, key, ())):
                steps_mm[self._index] *= ratio
                return f"Set {key} = [{steps_mm[0]:.6g}, {steps_mm[1]:.6g}]"
        where = {
            "grbl": f"${100 + self._index} of the controller",
            "marlin": f"M92 {self.name.upper()} of the printer",
            "python": f"{self.name}_mm, in your move function,",
        }.get(settings.driver, "the controller's steps per mm")
        if hasattr(settings, "marks"):
            return "Calibrate the mirrors again"
        return f"Multiply {where} by {1 / ratio:.4g}"

    def backlash(self) -> str:
        sent_mm = room_mm(self.session, self._index, _SMALL_MM)
        play_mm = sent_mm - self._measured(self._along(-sent_mm))
        text = f"{play_mm:.2g} mm is lost when it turns back"
        if abs(play_mm) > _MOST_PLAY_MM:
            raise StepError(
                f"{text}. Tighten the belt or nut, or set the controller's compensation. Until "
                f"then, keep pitch_mm above {2 * abs(play_mm):.2g}, and add it to clearance_mm"
            )
        return text

    def _along(self, length_mm: float) -> XY:
        x, y = standing_mm(self.session)
        way_mm = self._sign * length_mm
        return (x, y + way_mm) if self._index else (x + way_mm, y)

    def _measured(self, target_mm: XY) -> float:
        _move(self.session, target_mm, "Mark where the probe is, or zero a gauge on it. ")
        return self.session.length_mm("How far did it go?")


def z_direction(session: Session) -> str:
    standing_mm(session)
    bridge = _bridge(session)
    assert bridge.z_mm is not None
    low_mm, high_mm = bridge.settings.z_limits_mm
    length_mm = min(_SMALL_MM, (high_mm - low_mm) / 2)
    meant = "away" if bridge.z_mm + length_mm <= high_mm else "towards"
    z_mm = bridge.z_mm + (length_mm if meant == "away" else -length_mm)
    proposal = f"The probe needs room above and below. Move z by {length_mm:g} mm?"
    session.do(proposal, lambda each: each.bridge.move_z(z_mm))
    seen = session.choice("Did it go away from the part, or towards?", ("away", "towards", "none"))
    if seen == "none":
        raise StepError("z did not move. Check the motor's power and cable")
    if seen != meant:
        remedy = f"Set z_direction = {-bridge.settings.z_direction}, and correct z_origin_mm"
        raise StepError(f"z went the wrong way. {remedy}")
    return "z points away from the part"


class _TimeToStopError(Exception):
    pass


def stop(session: Session) -> str:
    """The move is ended as a fault ends a scan's."""
    if reason := _bridge(session).cannot_stop:
        raise StepError(f"{reason}. Add `stop` to the rig")
    settings = session.rig.settings.bridge
    length_mm = room_mm(session, 0, _STOPPED_MM)
    seconds = move_seconds(length_mm, 0, settings.speed_mm_s, settings.acceleration_mm_s2, 2)
    if hasattr(settings, "marks") or seconds < _SHORTEST_STOPPED_S:
        raise StepError("its moves end before a stop could be sent", Verdict.NOT_NEEDED)
    target_mm = free_target(session, 0, length_mm)
    start_mm = standing_mm(session)
    try:
        session.do(
            f"Set out on {length_mm:g} mm, to {in_mm(target_mm)}, and stop on the way?",
            lambda each: _move_for(session, each, target_mm, _STOP_AFTER * seconds),
        )
    except _TimeToStopError:
        return _judge_stop(session, start_mm, length_mm)
    raise StepError("the move ended before the stop was sent. Set speed_mm_s to its true speed")


def _move_for(session: Session, instruments: InstrumentSet, target_mm: XY, seconds: float) -> None:
    bridge = instruments.bridge
    session.guard.start_move(bridge, target_mm)
    end_s = bridge.clock.now() + seconds

    def wait(wait_s: float) -> None:
        left_s = end_s - bridge.clock.now()
        bridge.clock.sleep(min(wait_s, left_s))
        if left_s <= wait_s:
            raise _TimeToStopError

    with bridge.waiting_by(wait):
        bridge.await_arrival()


def _judge_stop(session: Session, start_mm: XY, length_mm: float) -> str:
    bridge = _bridge(session)
    gone_mm = bridge.position_mm and math.dist(bridge.position_mm, start_mm)
    went_on = gone_mm is not None and gone_mm > length_mm - _MOST_PLAY_MM
    if went_on or not session.confirms("Did it stop before the end, and stay there?"):
        raise StepError(
            "it went on after the stop. Check the stop function or the controller's firmware, and "
            "that acceleration_mm_s2 is its own. Until then, rely on the emergency stop alone"
        )
    if gone_mm is None:
        return "it stopped, and no longer knows its position"
    return f"it stopped after {gone_mm:.3g} of {length_mm:g} mm"


def homing_again(session: Session) -> str:
    """A resumed scan relies on homing to find the same place."""
    if not session.rig.settings.bridge.homing:
        raise StepError("homing = false", Verdict.NOT_NEEDED)
    place_mm = standing_mm(session)
    _home(session, "Mark where the probe is, or zero a gauge on it. ")
    if _bridge(session).position_mm is None:
        said_mm = session.place_mm("xy")
        session.look(lambda each: each.bridge.set_position(said_mm))
    _move(session, place_mm)
    error_mm = session.length_mm("How far is it from the mark, in x and y?")
    if error_mm > 2 * _MOST_PLAY_MM:
        raise StepError(
            f"it came back {error_mm:g} mm off. Check the switches and lower the controller's "
            "homing speed; if it has lost steps, lower speed_mm_s and acceleration_mm_s2"
        )
    return f"it came back within {error_mm:g} mm"
