"""Whether a rig can measure while it moves, and within which limits."""

import math

from flawscout.algorithms.motion import Flight
from flawscout.instruments.bridges.pulsing import Pulsing
from flawscout.instruments.errors import RefusedError
from flawscout.instruments.outline import XY
from flawscout.scanning.flight.pulse_check import spare_records
from flawscout.scanning.rig import Guard, InstrumentSet
from flawscout.settings.loading import SettingsError

MOST_ERROR_PITCHES = 0.1
"""How far from its node a shot may be known to fall, as a share of the grid's pitch."""
# Lines shorter than this many shots are hardly quicker than stepping.
_LEAST_SHOTS_PER_LINE = 20
# Shots are planned this much further apart than they have to be, for a bridge that runs fast.
_INTERVAL_MARGIN = 1.05


def why_cannot_fly(instruments: InstrumentSet) -> str | None:
    """Why these drivers and settings rule out flying, if they do. No instrument is asked."""
    bridge = instruments.bridge
    digitizer = instruments.digitizer
    pulser = instruments.pulser
    reasons = []
    if not bridge.pulses_by_position:
        reasons.append(f"the bridge ({bridge.settings.driver}) sends no pulses by position")
    if digitizer.settings.averages > 1:
        reasons.append("a moving probe fires once per point, so digitizer.averages must be 1")
    elif not digitizer.timing(digitizer.settings).most_records:
        reasons.append(f"the digitizer ({digitizer.settings.driver}) takes no bursts of records")
    if pulser and not pulser.most_external_rate_hz(pulser.settings):
        reasons.append(f"the pulser ({pulser.settings.driver}) has no external trigger")
    if instruments.vibrometer:
        reasons.append("a vibrometer's signal level must be checked at each point")
    return "; ".join(reasons) or None


def cannot_fly(reason: str) -> SettingsError:
    return SettingsError(
        f"this rig cannot measure while it moves: {reason}. To stop at each point instead, leave "
        "out --fly and strategy.fly"
    )


def ask_flight(instruments: InstrumentSet, guard: Guard, pitch_mm: XY | None = None) -> Flight:
    """Ask the instruments what they can do on a grid of this pitch. Nothing is changed.

    Raises RefusedError if they cannot fly.
    """
    if reason := why_cannot_fly(instruments):
        raise RefusedError(reason)
    pulsing = instruments.bridge.pulsing()
    digitizer = instruments.digitizer
    timing = digitizer.timing(digitizer.settings)
    most_records = digitizer.most_records()
    most_records -= spare_records(most_records)
    if pitch_mm:
        most_records = int(min(most_records, _longest_even_line(pulsing, pitch_mm)))
    interval_s = timing.interval_s
    if pulser := instruments.pulser:
        interval_s = max(interval_s, 1 / pulser.most_external_rate_hz(pulser.settings))
    interval_s *= _INTERVAL_MARGIN
    if cornering := pulsing.cornering:
        # A shot takes two moves. At a higher feed than the moves can be sent at, the bridge would
        # lurch ahead before each long move, and its time tags could not be checked.
        interval_s = max(interval_s, 2 / cornering.most_moves_per_s)
    return Flight(
        cornering=pulsing.cornering,
        line_axes=pulsing.line_axes,
        most_records=most_records,
        interval_s=interval_s,
        arm_s=timing.arm_s + pulsing.setup_s,
        read_s=timing.read_s,
        objection=guard.objection,
    )


def in_words(flight: Flight) -> str:
    shape = "curves" if flight.cornering else f"lines along {' or '.join(flight.line_axes)}"
    rate = f", at up to {1 / flight.interval_s:.0f} per second" if flight.interval_s else ""
    return f"{shape}, with up to {flight.most_records} shots per path{rate}"


def _longest_even_line(pulsing: Pulsing, pitch_mm: XY) -> float:
    """After how many shots a spacing that is rounded to whole steps has drifted too far."""
    most = math.inf
    for axis, pitch, step in zip("xy", pitch_mm, pulsing.spacing_step_mm, strict=True):
        if axis not in pulsing.line_axes or not step:
            continue
        steps = max(round(pitch / step), 1)
        if math.isclose(steps * step, pitch, rel_tol=1e-7):
            continue
        most = min(most, MOST_ERROR_PITCHES * pitch / (step / 2))
        if most < _LEAST_SHOTS_PER_LINE:
            raise RefusedError(
                f"the bridge spaces its pulses along {axis} by whole steps of {step:g} mm, which "
                f"region.pitch_mm = {pitch:g} is not; {steps * step:.8g} would do"
            )
    return most
