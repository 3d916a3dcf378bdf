"""A-scans and B-scans, reduced to what a screen can show."""

import math
from collections.abc import Sequence

import numpy as np

from flawscout.algorithms.arrays import Floats
from flawscout.algorithms.signals.envelopes import envelope
from flawscout.algorithms.signals.gate_set import GateSet
from flawscout.algorithms.signals.gates import GateError
from flawscout.algorithms.signals.proposal import propose
from flawscout.protocol.messages import ManualTrace, Point, Trace
from flawscout.views.console.wire import Message

_MOST_SAMPLES = 3000
_MOST_BSCAN_ROWS = 400
_SHOWN_DIGITS = 4
_PASSED_ON = ("seq", "x_mm", "y_mm", "unit", "clipped", "problem", "full_scale", "acquisition")


def ascan(trace: Trace, gates: GateSet | None) -> Message:
    """`signal` spreads evenly over `span_us`."""
    signal = trace.signal
    message = {key: getattr(trace, key) for key in _PASSED_ON if hasattr(trace, key)}
    message |= {"signal": _rounded(_extremes(signal.real)), "span_us": _span_us(trace), "gates": {}}
    if gates:
        try:
            message["gates"] = _gate_readings(trace, gates)
        except GateError as error:
            message["gate_problem"] = str(error)
    return message


def proposal(trace: ManualTrace) -> Message:
    signal = trace.signal.real
    found = propose(signal, trace.t0_s, trace.sample_rate_hz, trace.clipped, trace.full_scale)
    return {
        "tables": found.tables,
        "gain_change_db": found.gain_change_db,
        "notes": found.notes,
        "acquisition": trace.acquisition,
        "echoes_us": {role: echo.time_us for role, echo in found.roles.items()},
    }


def bscan(points: Sequence[Point], axis: str) -> Message:
    """For each point its envelope, from 0 to 255 at `highest`."""
    points = [point for point in points if len(point.counts) > 1]
    if not points:
        return {"columns": []}
    envelopes = [_highest(envelope(np.nan_to_num(point.signal.real))) for point in points]
    highest = max(float(each.max()) for each in envelopes) or 1.0
    return {
        "along_mm": [getattr(point, f"{axis}_mm") for point in points],
        "columns": [np.rint(255 * each / highest).astype(np.uint8) for each in envelopes],
        "span_us": _span_us(points[0]),
        "highest": highest,
        "unit": points[0].unit,
    }


def _gate_readings(trace: Trace, gates: GateSet) -> Message:
    signal = trace.signal
    if len(signal) > 1:
        for gate in gates.gates.values():
            gate.check(trace.t0_s, trace.sample_rate_hz, len(signal))
    readings = gates.read(signal[None], trace.t0_s, trace.sample_rate_hz).by_gate
    return {
        name: {
            "value": readings[name].value[0],
            "unit": gate.unit(trace.unit),
            "origin_us": readings[name].origin_us[0],
        }
        for name, gate in gates.gates.items()
    }


def _span_us(trace: Trace) -> tuple[float, float]:
    start_us = 1e6 * trace.t0_s
    return start_us, start_us + 1e6 * (len(trace.counts) - 1) / trace.sample_rate_hz


def _stretches(signal: Floats, most: int) -> Floats:
    step = math.ceil(len(signal) / most)
    return np.pad(signal, (0, -len(signal) % step), mode="edge").reshape(-1, step)


def _extremes(signal: Floats) -> Floats:
    """The lowest and the highest sample of each stretch, so that thinning hides no echo."""
    if len(signal) <= _MOST_SAMPLES:
        return signal
    stretches = _stretches(signal, _MOST_SAMPLES // 2)
    return np.column_stack([stretches.min(axis=1), stretches.max(axis=1)]).ravel()


def _highest(amplitudes: Floats) -> Floats:
    return np.asarray(_stretches(amplitudes, _MOST_BSCAN_ROWS).max(axis=1))


def _rounded(signal: Floats) -> Floats:
    """Fewer digits make the message a third as long."""
    largest = np.abs(signal[np.isfinite(signal)]).max(initial=0) or 1.0
    return np.round(signal, _SHOWN_DIGITS - math.floor(math.log10(largest)))
