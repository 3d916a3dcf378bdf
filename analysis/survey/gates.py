"""The named gates of a survey."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from flawscout.algorithms.signals.gate_set import GateSet
from flawscout.algorithms.signals.gates import Gate, Reading
from flawscout.scanning.gating import read_points
from flawscout.settings.gates import GateSettings, check_gates
from flawscout.settings.job import FlawSettings, Procedure
from flawscout.storage.journal import Journal
from flawscout.storage.result import Variable

_POINTS = ("point",)


class SurveyGate(NamedTuple):
    settings: GateSettings
    gate: Gate
    unit: str
    flaws: FlawSettings
    indicates: bool


def survey_gates(job: Procedure, signal_unit: str) -> dict[str, SurveyGate]:
    """Empty unless the job has named gates."""
    if not job.gates:
        return {}
    indicating = job.indicating_gates()
    tables = job.gate_tables
    return {
        name: SurveyGate(
            tables[name], gate, gate.unit(signal_unit), job.flaws_in(name), name in indicating
        )
        for name, gate in job.gate_set().gates.items()
    }


def value_variable(gate: str) -> str:
    """The name of a named gate's values in result.h5."""
    return f"point_gate_{gate}"


def time_variable(gate: str) -> str:
    """The name of a gate's times of flight in result.h5."""
    return f"point_time_{gate}"


def point_variables(
    gates: GateSet, readings: Mapping[str, Reading], signal_unit: str
) -> dict[str, Variable]:
    """The values of the named gates, and the times of the echoes in all."""
    variables = {}
    for name, gate in gates.named.items():
        unit = gate.unit(signal_unit)
        variables[value_variable(name)] = Variable(_POINTS, readings[name].value, unit)
    for name in gates.gates if gates.named or gates.main.times_echoes else ():
        variables[time_variable(name)] = Variable(_POINTS, readings[name].flight_us, "us")
    return variables


def read_journal(journal: Journal, gates: GateSet, count: int) -> dict[str, Reading]:
    """Each gate's readings at the first `count` points. A running scan may have more by now."""
    for first in journal.page(0, 1):
        check_gates(gates, first.t0_s, first.sample_rate_hz, len(first.counts))
    parts = {name: [np.empty((len(Reading._fields), 0))] for name in gates.gates}
    for page in journal.pages():
        for readings in read_points(gates, page):
            for name, reading in readings.by_gate.items():
                parts[name].append(np.array(reading))
    return {name: Reading(*np.hstack(own)[:, :count]) for name, own in parts.items()}
