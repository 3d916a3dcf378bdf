"""Gates and gain for a pulse-echo job, proposed from one A-scan of sound material."""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from flawscout.algorithms.arrays import Bools, Floats
from flawscout.algorithms.geometry.pairs import Span
from flawscout.algorithms.signals.envelopes import envelope
from flawscout.algorithms.signals.noise_floor import echo_threshold, level_step
from flawscout.algorithms.signals.timing import peak_offset

# The share of the screen's height at which inspectors set the strongest echo.
_SCREEN_SHARE = 0.8
# How far a clipped echo overshoots is not known, so the gain goes down by one such step at a time.
_CLIPPED_STEP_DB = -6.0
# The front wall is the first echo with this share of the strongest one's height.
_WALL_SHARE = 0.2
# An echo within this share of twice another's time is its repeat.
_REPEAT_SHARE = 0.02
# The gates allow for a wall that is thicker or thinner by this share.
_THICKNESS_SHARE = 0.03
# The front wall's window allows for a water path that changes by this share.
_WATER_PATH_SHARE = 0.1
# The pulser's own pulse is heard within this time of the trigger.
_INITIAL_PULSE_US = 0.5
_LEAST_SAMPLES = 32
# A strong echo's height flickers between the digitizer's levels, which is no loss of back wall.
_FLICKER_STEPS = 3
# Levels that are finer than this share of the echo do not show.
_FINEST_STEP_SHARE = 1e-3
# Two peaks are two echoes if the envelope between them falls to this share of the lower one.
_DIP_SHARE = 0.5
# An echo lasts for as long as its envelope is above this share of its peak, or above the noise.
_EDGE_SHARE = 0.02
# Noise reaches about this share of the height at which an echo is believed.
_NOISE_SHARE = 0.5
# In a record with no noise, the envelope's own ripple stays below this share of the strongest echo.
_RIPPLE_SHARE = 0.003
_MOST_ECHOES = 50


@dataclass(frozen=True)
class Echo:
    """Times count from the trigger."""

    time_us: float
    amplitude: float
    start_us: float
    end_us: float


@dataclass
class Proposal:
    echoes: list[Echo]
    roles: dict[str, Echo] = field(default_factory=dict)
    """Those that were taken for the ``initial pulse``, ``front wall`` and ``back wall``."""
    tables: dict[str, Any] = field(default_factory=dict)
    """``gate`` and ``gates``, as in a job. Empty if none can be proposed."""
    spans_us: dict[str, Span] = field(default_factory=dict)
    """Where those gates lie in this trace, from the trigger, by a name to show."""
    gain_change_db: float | None = None
    """To add to the present gain."""
    notes: list[str] = field(default_factory=list)

    def role_of(self, echo: Echo) -> str:
        return next((role for role, each in self.roles.items() if each == echo), "")


def propose(
    signal: Floats,
    t0_s: float,
    sample_rate_hz: float,
    clipped: bool = False,
    full_scale: float | None = None,
) -> Proposal:
    """Find the echoes, and propose a gate between the walls, one on the back wall, and the gain.

    `full_scale` is the largest amplitude that the digitizer records, in the unit of `signal`.
    Without it, a gain is proposed only for a record that clipped.
    """
    if len(signal) < _LEAST_SAMPLES:
        return Proposal([], notes=["This record is too short to hold echoes."])
    proposal = Proposal(find_echoes(signal, t0_s, sample_rate_hz))
    times_us = 1e6 * (t0_s + np.arange(len(signal)) / sample_rate_hz)
    proposal.roles = _roles(proposal.echoes)
    pulse = proposal.roles.get("initial pulse")
    is_after_pulse = times_us > (pulse.end_us if pulse else -np.inf)
    _propose_gain(proposal, signal, is_after_pulse, clipped, full_scale)
    _propose_gates(proposal, (float(times_us[0]), float(times_us[-1])), 1e6 / sample_rate_hz)
    _allow_for_flicker(proposal, signal)
    return proposal


def _allow_for_flicker(proposal: Proposal, signal: Floats) -> None:
    """The contrast is tied to the digitizer's step, so it holds at any gain."""
    if table := proposal.tables.get("gates", {}).get("back_wall"):
        step = level_step(signal)
        height = proposal.roles["back wall"].amplitude
        if _FINEST_STEP_SHARE * height < step < height / (2 * _FLICKER_STEPS):
            table["least_contrast"] = float(f"{_FLICKER_STEPS * step:.2g}")


def _roles(echoes: list[Echo]) -> dict[str, Echo]:
    roles = {}
    if echoes and echoes[0].start_us <= _INITIAL_PULSE_US:
        roles["initial pulse"], *echoes = echoes
    if not echoes:
        return roles
    strongest = max(echo.amplitude for echo in echoes)
    first = next(echo for echo in echoes if echo.amplitude >= _WALL_SHARE * strongest)
    later = [echo for echo in echoes if echo.time_us > first.time_us]
    repeat_us = 2 * first.time_us
    slack_us = _REPEAT_SHARE * repeat_us + first.time_us - first.start_us
    between = [echo for echo in later if echo.time_us < repeat_us - slack_us]
    repeats = [echo for echo in later if abs(echo.time_us - repeat_us) <= slack_us]
    if between:
        back = max(between, key=lambda echo: echo.amplitude)
        return roles | {"front wall": first, "back wall": back}
    # A probe in contact hears no front wall, but its own pulse, and the back wall over and over.
    return roles | {"back wall" if repeats or roles else "front wall": first}


def _propose_gain(
    proposal: Proposal, signal: Floats, is_echo: Bools, clipped: bool, full_scale: float | None
) -> None:
    """`is_echo` marks the samples after the initial pulse, which clips at any useful gain."""
    centred = signal - np.median(signal)
    highest = float(np.abs(centred[is_echo]).max(initial=0))
    at_limit = np.isin(signal[is_echo], [signal.min(), signal.max()])
    if (
        clipped
        and (at_limit & (np.abs(centred[is_echo]) >= _SCREEN_SHARE * np.abs(centred).max())).any()
    ):
        proposal.gain_change_db = _CLIPPED_STEP_DB
        proposal.notes.append(
            "The record clipped, so its strongest echoes read too low and their times are unsure. "
            "Lower the gain or widen the range, and take the trace again."
        )
        return
    if clipped:
        proposal.notes.append("The record clipped, but only in the initial pulse.")
    if full_scale and highest and proposal.roles.keys() - {"initial pulse"}:
        proposal.gain_change_db = round(20 * math.log10(_SCREEN_SHARE * full_scale / highest), 1)


def _propose_gates(proposal: Proposal, record_us: Span, step_us: float) -> None:
    pulse, front, back = map(proposal.roles.get, ("initial pulse", "front wall", "back wall"))
    if back is None:
        proposal.notes.append(
            "There is one wall's echo and no back wall's. Lengthen the record, raise the gain, or "
            "move the probe to sound material."
            if front
            else "No echo stands above the noise. Check the record's start and length against "
            "the water path, then the coupling, the cables and the gain."
        )
        return
    entry = front or pulse
    origin_us = front.time_us if front else 0.0
    margin_us = _THICKNESS_SHARE * (back.time_us - origin_us)
    # A gate that opened on the tail of the entry echo would map that tail.
    clear_us = 1.5 * entry.end_us - 0.5 * entry.time_us if entry else record_us[0]
    spans_us = {
        "gate": (clear_us, back.start_us - margin_us),
        "back_wall": (back.start_us - margin_us, min(back.end_us + margin_us, record_us[1])),
    }
    if spans_us["gate"][1] - clear_us < 2 * step_us:
        del spans_us["gate"]
        proposal.notes.append("The walls' echoes leave no room for a gate between them.")
    follows: dict[str, Any] = {}
    if front:
        earliest_us = pulse.end_us if pulse else record_us[0]
        room_us = earliest_us, record_us[1] - (spans_us["back_wall"][1] - origin_us)
        follows["front_wall_us"] = _rounded(_front_window(front, back, room_us), step_us)
        proposal.spans_us["front wall"] = tuple(follows["front_wall_us"])
    else:
        proposal.notes.append("The probe seems to touch the part, so the gates are fixed.")
    proposal.spans_us |= spans_us
    proposal.tables = _tables(spans_us, origin_us, follows, step_us)
    proposal.notes += _about_echoes_in(spans_us.get("gate"), proposal.echoes)


def _front_window(front: Echo, back: Echo, room_us: Span) -> Span:
    """As wide as the record allows, but a back wall that is about as strong must stay out."""
    reach_us = max(_WATER_PATH_SHARE * front.time_us, front.end_us - front.start_us)
    if back.amplitude > front.amplitude / 2:
        reach_us = min(reach_us, (back.start_us - front.time_us) / 2)
    return max(front.time_us - reach_us, room_us[0]), min(front.time_us + reach_us, room_us[1])


def _tables(
    spans_us: dict[str, Span], origin_us: float, follows: dict[str, Any], step_us: float
) -> dict[str, Any]:
    gates = {}
    for name, (start_us, end_us) in spans_us.items():
        start_us, end_us = _rounded((start_us - origin_us, end_us - origin_us), step_us)
        gates[name] = {**follows, "start_us": start_us, "end_us": end_us}
    if "gate" not in gates:
        return {"gate": gates["back_wall"]}
    return {"gate": gates.pop("gate"), "gates": gates}


def _rounded(span_us: Span, step_us: float) -> list[float]:
    """To the decimals that tell one sample from the next."""
    decimals = max(-math.floor(math.log10(step_us)), 0)
    return [round(end_us, decimals) for end_us in span_us]


def _about_echoes_in(span_us: Span | None, echoes: list[Echo]) -> list[str]:
    inside = [echo for echo in echoes if span_us and span_us[0] <= echo.time_us <= span_us[1]]
    if not inside:
        return []
    strongest = max(inside, key=lambda echo: echo.amplitude)
    return [
        f"The gate holds an echo at {strongest.time_us:.4g} µs. If that is a flaw's, take the "
        "trace again on sound material. If it is a layer's, give each layer a gate."
    ]


def find_echoes(trace: Floats, t0_s: float, sample_rate_hz: float) -> list[Echo]:
    """The strongest echoes that stand above the noise, in order of time."""
    from scipy.signal import find_peaks

    if not np.isfinite(trace).all():
        return []
    amplitude = envelope(trace)
    least = max(echo_threshold(trace, amplitude), _RIPPLE_SHARE * amplitude.max())
    # The zeros let an echo that an end of the record cuts off count as a peak.
    tops, found = find_peaks(np.pad(amplitude, 1), height=least, prominence=0)
    tops = tops[found["prominences"] >= _DIP_SHARE * found["peak_heights"]] - 1
    tops = np.sort(tops[np.argsort(-amplitude[tops])[:_MOST_ECHOES]])
    dips = [a + int(amplitude[a:b].argmin()) for a, b in pairwise(tops)]
    bounds = [0, *dips, len(trace) - 1]
    echoes = []
    for top, first, last in zip(tops, bounds, bounds[1:], strict=False):
        edge = max(_EDGE_SHARE * amplitude[top], _NOISE_SHARE * least)
        quiet = first + np.flatnonzero(amplitude[first : last + 1] < edge)
        start = quiet[quiet < top].max(initial=first)
        end = quiet[quiet > top].min(initial=last)
        peak = top + (peak_offset(*amplitude[top - 1 : top + 2]) if first < top < last else 0)
        peak_us, start_us, end_us = 1e6 * (t0_s + np.array([peak, start, end]) / sample_rate_hz)
        echoes.append(Echo(float(peak_us), float(amplitude[top]), float(start_us), float(end_us)))
    return echoes
