"""Stops a scan that hears nothing, but not one that has only begun over water."""

from collections.abc import Sequence

import numpy as np

from flawscout.algorithms.geometry.coverage import Coverage
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.signals.gates import Gate, envelope
from flawscout.instruments.errors import InstrumentError
from flawscout.instruments.record import Trace
from flawscout.settings.rig import RigSettings
from flawscout.settings.specimens import ReplaySettings
from flawscout.storage.journal import Point

# After this many points without a front wall, the widest gaps are tried in place of the
# strategy's choice, which may go row by row through water.
_SILENT_BEFORE_SEARCH = 16
_SILENT_BEFORE_PAUSE = 80
# A scan pauses only once no gap is wider than a square of this share of the region.
_WIDEST_GAP_SHARE = 0.06
# Noise cannot be measured in a shorter record.
_LEAST_SAMPLES = 32

_NO_FRONT_WALL = "no front wall above the noise"
_NO_READING = "no reading in the gate"
GATE_PROBLEMS = (_NO_FRONT_WALL, _NO_READING)
"""A point with one of these has a sound record, which another gate may read."""


class BlindError(InstrumentError):
    """No record of the scan so far holds an echo."""


def expects_echoes(rig: RigSettings) -> bool:
    """A vibrometer reports its own signal level, and a replay has no rig to correct."""
    return not (rig.vibrometer or isinstance(rig.specimen, ReplaySettings))


class EchoSearch:
    """Told every point in order, so a resumed scan searches as an unbroken one would.

    The first echo ends the search. So does the pause, and whoever resumes overrules it.
    """

    def __init__(self, grid: Grid, gate: Gate, *, listens: bool) -> None:
        self._gate = gate
        self._coverage = Coverage(grid) if listens else None
        self._least_silent = min(_SILENT_BEFORE_PAUSE, grid.node_count)
        self._widest_gap_mm = grid.spacing_mm(1 / _WIDEST_GAP_SHARE)
        self._advice = ""

    def tell(self, points: Sequence[Point]) -> None:
        """Those of one path."""
        self._advice = ""
        if self._coverage is None:
            return
        for point in points:
            is_trace = len(point.counts) >= _LEAST_SAMPLES
            timing = point.t0_s, point.sample_rate_hz
            if not is_trace or self._gate.hears_echo(point.signal, *timing):
                self._coverage = None
                return
            self._coverage.add_one(point.node)
        is_covered = 2 * self._coverage.radius_mm <= self._widest_gap_mm
        if is_covered and self._coverage.count >= self._least_silent:
            self._coverage = None
            self._advice = _advice(points[-1], self._gate)

    def next_node(self) -> int | None:
        """Where to listen next, or None if the strategy is to choose.

        Without a front-wall gate, silent records count as readings and the strategy always chooses.
        """
        coverage = self._coverage
        if coverage and self._gate.front_wall_us and coverage.count >= _SILENT_BEFORE_SEARCH:
            return coverage.farthest_node
        return None

    def require_not_blind(self) -> None:
        """Raise BlindError if the points that were told last have used up the search."""
        if self._advice:
            raise BlindError(self._advice)


def why_unread(gate: Gate, record: Trace) -> str:
    """The problem of a record from which the gate took no value."""
    timing = record.t0_s, record.sample_rate_hz
    is_deaf = gate.front_wall_us and not gate.hears_echo(record.signal, *timing)
    return _NO_FRONT_WALL if is_deaf else _NO_READING


def _advice(point: Point, gate: Gate) -> str:
    timing = point.t0_s, point.sample_rate_hz
    times_us = 1e6 * (point.t0_s + np.arange(len(point.counts)) / point.sample_rate_hz)
    if gate.front_wall_us and Gate().hears_echo(point.signal, *timing):
        start_us, end_us = gate.front_wall_us
        cause = (
            f"none between {start_us:g} and {end_us:g} µs, where gate.front_wall_us expects the "
            f"front wall, but one at {times_us[envelope(point.signal).argmax()]:.3g} µs. Correct "
            "that window or the water path"
        )
    else:
        cause = (
            f"only noise from {times_us[0]:.3g} to {times_us[-1]:.3g} µs. Check the water path "
            "against the digitizer's start_us and duration_us, then the coupling, the cables, the "
            "pulser and the gain"
        )
    return (
        f"no echo at {point.seq + 1} points all over the region: {cause}, and start a new scan. "
        "If the part is only too small to have been hit, or its walls lie outside the record, "
        "carry on"
    )
