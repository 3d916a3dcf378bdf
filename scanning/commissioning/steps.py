"""The order of the steps. A longer move is offered only once the shorter ones have passed."""

from functools import partial

from flawscout.instruments.errors import InstrumentError
from flawscout.scanning.commissioning import motion, records
from flawscout.scanning.commissioning.session import Session, StepError
from flawscout.scanning.rig import InstrumentSet


def run_steps(session: Session) -> None:
    """Every step gets a finding, whether it was run or not."""
    rig = session.rig
    found = {
        role: session.step(role, partial(_identify, session, role))
        for role in rig.settings.instruments
    }
    moves = _bridge_steps(session, found["bridge"])
    others = [is_found for role, is_found in found.items() if role != "bridge"]
    triggers = session.step("trigger", partial(records.trigger, session), others)
    session.step("fresh record", partial(records.fresh_record, session), [triggers])
    session.step("pulser off", partial(records.pulser_off, session), [triggers])
    flight = records.TrialFlight(session)
    needs = [] if flight.why_not else [moves, *others]
    counted = session.step("pulse count", flight.count, needs)
    session.step("pulse timing", flight.timing, [counted])


def _bridge_steps(session: Session, is_found: bool) -> bool:
    """Returns whether the bridge can be trusted with a longer move."""
    step = session.step
    placed = step("reference", partial(motion.reference, session), [is_found])
    axes = [motion.Axis(session, name) for name in "xy"]
    right = [step(f"direction of {axis.name}", axis.direction, [placed]) for axis in axes]
    if session.rig.settings.bridge.z_limits_mm:
        right.append(step("direction of z", partial(motion.z_direction, session), [placed]))
    to_scale = []
    for axis in axes:
        to_scale.append(step(f"measured move in {axis.name}", axis.measured_move, right))
        step(f"backlash in {axis.name}", axis.backlash, to_scale[-1:])
    step("stop in mid-move", partial(motion.stop, session), to_scale)
    step("homing", partial(motion.homing_again, session), to_scale)
    return all(to_scale)


def _identify(session: Session, role: str) -> str:
    def ask(instruments: InstrumentSet) -> str:
        instrument = getattr(instruments, role)
        try:
            identity = instrument.connect()
            mismatches = instrument.review()
        except InstrumentError as error:
            raise StepError(f"{error}. Try: {instrument.advice}") from error
        text = "; ".join([identity, *(each.text for each in mismatches)])
        if any(each.prevents_scans for each in mismatches):
            raise StepError(text)
        return text

    return session.look(ask)
