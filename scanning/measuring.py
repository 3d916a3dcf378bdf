"""From a path to its points: the motion, the records, and what the gate reads in them."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from flawscout.algorithms.arrays import Floats
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.motion import Flight, Path
from flawscout.algorithms.signals.gates import Gate
from flawscout.instruments.digitizers.burst import Burst
from flawscout.instruments.errors import InstrumentError
from flawscout.instruments.outline import XY
from flawscout.instruments.record import Record, Trace
from flawscout.scanning.blindness import why_unread
from flawscout.scanning.flight import MOST_ERROR_PITCHES, Flown, Flyer, PathRefusedError
from flawscout.scanning.rig import Guard, InstrumentSet, Reading
from flawscout.settings.job import JobSettings
from flawscout.storage.journal import Point

log = logging.getLogger(__name__)

# Records are scaled and gated in blocks of this many samples, which fit the processor's cache.
_BLOCK_SAMPLES = 2**17
# Preambles have few digits, so one rate may read differently by this share.
_SAME_RATE = 1e-6


class Measurer:
    """Makes the points of one stretch of a scan. It is told each point once that is stored."""

    def __init__(
        self,
        instruments: InstrumentSet,
        guard: Guard,
        job: JobSettings,
        on_fault: Callable[[InstrumentError], None],
    ) -> None:
        self.last: Point | None = None
        self._instruments = instruments
        self._guard = guard
        self._gate = job.gate_set().main
        self._grid: Grid = job.region.grid()
        self._z_mm = job.region.z_mm
        self._on_fault = on_fault
        self._first: Point | None = None
        self._flyer: Flyer | None = None
        self._to_step: set[int] = set()
        self._decision_s = 0.0

    def allow_flight(
        self, flight: Flight, delay_s: float | None, on_delay: Callable[[float], None]
    ) -> None:
        """Without a `delay_s` from pulse to shot, it is measured, and given to `on_delay`."""
        self._flyer = Flyer(
            self._instruments,
            self._guard,
            flight,
            MOST_ERROR_PITCHES * min(self._grid.pitch_mm),
            delay_s,
            self._read_burst,
            self._lower_probe,
            on_delay,
        )

    def use_gate(self, gate: Gate) -> None:
        """In place of the job's, once a calibration has corrected that."""
        self._gate = gate

    def note_stored(self, points: list[Point]) -> None:
        if self._first is None:
            # A record is a view of its whole burst, which must not be kept alive.
            self._first = replace(points[0], counts=points[0].counts.copy())
        self.last = points[-1]

    def get_ready(self, start_mm: XY | None) -> None:
        """Starting where the last stretch ended makes the rig time that of an unbroken run."""
        instruments = self._instruments
        if not self._flyer:
            instruments.fire()
        if self._z_mm is not None:
            instruments.bridge.rise_to(self._z_mm)
        if start_mm:
            self._guard.move_to(instruments.bridge, start_mm)
            self._lower_probe()
        if not self._flyer:
            instruments.digitizer.prime()

    def measure(self, path: Path, forced: bool, meanwhile: Callable[[], None]) -> list[Point]:
        """Faults that may pass are retried. `meanwhile` is called while the bridge moves.

        Of a path that is refused, only the first nodes are measured, if need be one at a stop. So
        asking again always leads on.
        """

        def think() -> None:
            with self.deciding():
                meanwhile()

        node = int(path.measured_nodes[0])
        if not (path.is_stop or node in self._to_step):
            assert self._flyer
            part = self._flyer.allowed_part(path)
            try:
                return self._fly(self._flyer, part, think)
            except PathRefusedError as error:
                log.warning("a path was not flown, so the probe stops at its points: %s", error)
                # The guard may allow the next piece. The bridge would refuse it again.
                if not self._guard.objection(part.points_mm):
                    self._to_step = set(part.measured_nodes.tolist())
        return [self._stop(node, forced, think)]

    @contextmanager
    def deciding(self) -> Iterator[None]:
        """Count the block towards the decision time of the next point to be stored."""
        began = time.perf_counter()
        yield
        self._decision_s += time.perf_counter() - began

    def _stop(self, node: int, forced: bool, meanwhile: Callable[[], None]) -> Point:
        instruments = self._instruments
        target_mm = self._grid.position(node)
        seq, zero_s = self._next_seq_and_zero_s()

        def visit() -> tuple[XY, Reading]:
            self._guard.start_move(instruments.bridge, target_mm)
            meanwhile()
            reported_mm = instruments.bridge.finish_move()
            self._lower_probe()
            return reported_mm, instruments.read()

        reported_mm, (record, signal_level, problem) = instruments.retrying(visit, self._on_fault)
        record = self._on_one_axis(record)
        value = math.nan
        if not problem:
            with self.deciding():
                value = self._gate.read(record.signal, record.t0_s, record.sample_rate_hz)
        return Point(
            seq=seq,
            node=node,
            x_mm=target_mm[0],
            y_mm=target_mm[1],
            reported_x_mm=reported_mm[0],
            reported_y_mm=reported_mm[1],
            time=time.time(),
            rig_seconds=instruments.bridge.clock.now() - zero_s,
            decision_s=self._take_decision_s(),
            value=value,
            problem=problem or self._problem(value, record),
            forced=forced,
            signal_level=signal_level,
            **vars(record),
        )

    def _fly(self, flyer: Flyer, path: Path, meanwhile: Callable[[], None]) -> list[Point]:
        instruments = self._instruments
        first_seq, zero_s = self._next_seq_and_zero_s()
        flown = instruments.retrying(lambda: flyer.fly(path, meanwhile), self._on_fault)
        return list(self._points_of(flown, first_seq, zero_s))

    def _points_of(self, flown: Flown, first_seq: int, zero_s: float) -> Iterator[Point]:
        kept = flown.kept
        nodes = flown.path.nodes[kept]
        now_s = self._instruments.bridge.clock.now()
        # The last point carries the time of the run-out and the read-out too.
        rig_s = np.append(np.minimum(flown.times_s[kept[:-1]], now_s), now_s) - zero_s
        decision_s = self._take_decision_s() / len(kept)
        stored_at = time.time()
        places = (*self._grid.positions(nodes).T, *flown.places_mm[kept].T)
        columns = (kept, nodes, rig_s, flown.values[kept], *places)
        rows = zip(*(column.tolist() for column in columns), strict=True)
        for seq, (index, node, at_s, value, x, y, true_x, true_y) in enumerate(rows, first_seq):
            record = self._on_one_axis(flown.burst[index])
            yield Point(
                seq=seq,
                node=node,
                x_mm=x,
                y_mm=y,
                reported_x_mm=true_x,
                reported_y_mm=true_y,
                time=stored_at,
                rig_seconds=at_s,
                decision_s=decision_s,
                value=value,
                problem=self._problem(value, record),
                forced=False,
                signal_level=None,
                **vars(record),
            )

    def _read_burst(self, burst: Burst) -> Floats:
        with self.deciding():
            rows = max(_BLOCK_SAMPLES // burst.counts.shape[1], 1)
            blocks = (slice(first, first + rows) for first in range(0, len(burst), rows))
            rate_hz = burst.sample_rate_hz
            read = self._gate.read_burst
            return np.concatenate([read(burst.signals(b), burst.t0_s[b], rate_hz) for b in blocks])

    def _next_seq_and_zero_s(self) -> tuple[int, float]:
        """The next point's number, and the time on the rig's clock at which the scan would have
        begun without pauses."""
        now_s = self._instruments.bridge.clock.now()
        return (self.last.seq + 1, now_s - self.last.rig_seconds) if self.last else (0, now_s)

    def _on_one_axis(self, record: Record) -> Record:
        return on_axis_of(self._first, record) if self._first else record

    def _problem(self, value: float, record: Record) -> str | None:
        return why_unread(self._gate, record) if math.isnan(value) else None

    def _take_decision_s(self) -> float:
        decision_s = self._decision_s
        self._decision_s = 0.0
        return decision_s

    def _lower_probe(self) -> None:
        """Only once it is over a point: on the way there it stays as high as homing left it."""
        if self._z_mm is not None:
            self._instruments.bridge.move_z(self._z_mm)


def on_axis_of(first: Trace, record: Record) -> Record:
    """The record, interpolated to the times of the scan's `first` if its rate or length differs."""
    same_rate = abs(record.sample_rate_hz / first.sample_rate_hz - 1) < _SAME_RATE
    if len(record.counts) == 1 or (same_rate and len(record.counts) == len(first.counts)):
        return record
    from scipy.interpolate import make_interp_spline

    times_s = first.t0_s + np.arange(len(first.counts)) / first.sample_rate_hz
    last = len(record.counts) - 1
    places = np.clip((times_s - record.t0_s) * record.sample_rate_hz, 0, last)
    spline = make_interp_spline(np.arange(last + 1), record.counts, k=min(5, last))
    counts = spline(places).astype(np.float32)
    return replace(record, counts=counts, t0_s=first.t0_s, sample_rate_hz=first.sample_rate_hz)
