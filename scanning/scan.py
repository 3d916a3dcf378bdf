"""The scan loop. Hardware, emulators and replay differ only in the rig handed to it, and stepping
and flying only in the length of their paths."""

import logging
import math
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from flawscout.algorithms import motion
from flawscout.algorithms.arrays import Floats
from flawscout.algorithms.geometry.grid import Grid
from flawscout.instruments.bridges.bridge import XY
from flawscout.instruments.errors import (
    HaltedError,
    InstrumentError,
    PositionLostError,
    RefusedError,
)
from flawscout.protocol.messages import ScanStatus, State
from flawscout.scanning import continuity
from flawscout.scanning.blindness import EchoSearch, expects_echoes
from flawscout.scanning.calibration import ReferenceChecks, Rework, standing
from flawscout.scanning.choosing import Chooser, stop_at
from flawscout.scanning.flight import FlightRecord, ask_flight, cannot_fly
from flawscout.scanning.gating import with_gates
from flawscout.scanning.measuring import Measurer
from flawscout.scanning.operation import Operation
from flawscout.scanning.reach import record_reach
from flawscout.scanning.reference_part import reference_for_scan, reference_header
from flawscout.scanning.requests import ScanRequests
from flawscout.scanning.rig import HOMING_WARNING, Guard, InstrumentSet, Rig, travel_model
from flawscout.settings.job import EXTERNAL, ExternalOptions, JobSettings
from flawscout.settings.loading import SettingsError
from flawscout.storage.database import InMemory, Location
from flawscout.storage.errors import BadFileError
from flawscout.storage.folder import JOURNAL
from flawscout.storage.journal import Journal, Point

log = logging.getLogger(__name__)


class Scan:
    """One stretch of measuring: from the start, or from wherever the folder's journal ends.

    Pausing ends the stretch. Continuing after a pause, a fault or a crash is a new Scan on the
    same folder. The caller holds the folder's lock. With no folder, the journal is in memory.
    """

    def __init__(
        self,
        folder: Path | None,
        job: JobSettings,
        rig: Rig,
        on_point: Callable[[Point], object] = lambda point: None,
        *,
        rig_file: Path | None = None,
        reference: Floats | None = None,
        pauses_when_blind: bool = True,
        trust_position: bool = False,
        probe_at_mm: tuple[float, ...] | None = None,
    ) -> None:
        self.folder = folder
        self.job = job
        self.journal_path: Location = folder / JOURNAL if folder else InMemory()
        name = folder.name if folder else "scan"
        self.status = ScanStatus(name, State.RUNNING, planned_points=job.stop.points)
        self.error: BaseException | None = None
        """What ended the stretch, if anything went wrong."""
        self.operation = Operation(rig, self._work, job.acquisition)
        self.requests = ScanRequests(name, self.operation.beat, self._note_fault)
        self.upcoming_mm: list[XY] = []
        self.planned_ahead = 0
        """How many points the strategy has chosen that are still to be measured."""
        self.rig = rig
        self._guard = Guard(rig.settings.bridge, job.region)
        self._on_point = on_point
        self._rig_file = rig_file
        self._good_part = reference
        self._listens = pauses_when_blind and expects_echoes(rig.settings)
        self._trust_position = trust_position
        self._probe_at_mm = probe_at_mm
        self._journal: Journal | None = None
        self._storing = threading.Lock()
        """A stop leaves behind work that waits for the disk. The stretch ends only after that."""
        self._stop = State.INTERRUPTED, ""
        self._checks: ReferenceChecks | None = None
        self._rework = Rework()

    def stop(self, state: State, reason: str) -> None:
        """Stop at once, wherever the bridge is. From any thread or a signal handler."""
        self._stop = state, reason
        self.operation.stop()

    def run(self) -> ScanStatus:
        """Measure until done or stopped. Whatever happens, the rig is left safe."""
        try:
            # The matrices are small, and one thread gives the same sums on every machine.
            with threadpool_limits(1):
                state = State.COMPLETED
                reason = self.operation.run()
        except HaltedError:
            state, reason = self._stop
        except KeyboardInterrupt as interrupt:
            self.error = interrupt
            state, reason = State.INTERRUPTED, "SIGINT"
        except Exception as error:
            self.error = error
            state, reason = self._after_fault(error)
        state, reason = self._close_journal(state, reason)
        self.status = replace(
            self.status, state=state, reason=reason, unconfirmed=self.operation.unconfirmed
        )
        return self.status

    def _after_fault(self, error: Exception) -> tuple[State, str]:
        reason = cause_of(error)
        if isinstance(error, PositionLostError) and self._guard.hinders_homing:
            reason += f". Before you continue: {HOMING_WARNING}"
        if isinstance(error, SettingsError | BadFileError):
            with suppress(OSError):
                if not self.journal_path.exists():
                    return State.FAILED, reason
        return State.PAUSED, reason

    def _close_journal(self, state: State, reason: str) -> tuple[State, str]:
        """Returns how the stretch has ended: a scan is complete only once its journal says so."""
        with self._storing:
            try:
                if self._journal is not None:
                    with self._journal as journal:
                        self.status = replace(self.status, withdrawn=journal.withdrawn().bounds)
                        journal.note(state, reason)
            except (OSError, BadFileError) as error:
                if state == State.COMPLETED:
                    self.error = error
                    return State.PAUSED, cause_of(error)
        return state, reason

    def _work(self, instruments: InstrumentSet) -> str:
        journal = self._prepare(instruments)
        chooser = self._chooser
        while isinstance(target := self._next_checked_target(instruments), tuple):
            path, forced = target
            think = chooser.think_ahead if chooser and not forced else lambda: None
            points = self._measurer.measure(path, forced, think)
            if points and not self.status.points:
                self.job.require_units(points[0].unit)
            with self._storing:
                journal.extend(points)
                with self._measurer.deciding():
                    points = with_gates(self._gates, points)
                self._count(points)
            for point in points:
                self._on_point(point)
            with self._measurer.deciding():
                self._tell(points)
            self._search.require_not_blind()
        return target

    def _prepare(self, instruments: InstrumentSet) -> Journal:
        """Bring the journal, the rig and the strategy to where the scan goes on."""
        self.rig.check_job(self.job)
        self._gates = self.job.gate_set()
        region = self.job.region.grid()
        if self._good_part is None:
            self._good_part = reference_for_scan(self.job, self.journal_path)
        self._plan(replace(region, inside=region.inside & self._guard.clear_nodes(region)), None)
        self._measurer = Measurer(instruments, self._guard, self.job, self._note_fault)
        if self.journal_path.exists():
            self._catch_up(instruments)
        journal, flight = self._check_in(instruments)
        if self._measurer.last:
            instruments.bridge.note_earlier_use()
        entry_mm = instruments.retrying(lambda: self._reference(instruments), self._note_fault)
        record_reach(journal, self.rig.settings.bridge, self._guard, entry_mm)
        reachable = self._guard.reachable(region, entry_mm)
        if self.job.calibration:
            self._calibrate(instruments, journal)
        if flight or self._checks or reachable.node_count < self._grid.node_count:
            self._plan(reachable, flight)
        if flight:
            self._allow_flight(journal, flight)
        for points in filter(None, map(standing, journal.pages())):
            self._tell(with_gates(self._gates, points))
            self.operation.beat()
        self._get_ready(instruments)
        return journal

    def _get_ready(self, instruments: InstrumentSet) -> None:
        last = self._measurer.last
        start_mm = (last.x_mm, last.y_mm) if last and self._grid.inside.flat[last.node] else None
        instruments.retrying(lambda: self._measurer.get_ready(start_mm), self._note_fault)

    def _plan(self, grid: Grid, flight: motion.Flight | None) -> None:
        """Set the nodes that the scan may visit, and start the strategy afresh on them."""
        if not grid.node_count:
            raise SettingsError("region: keep-out zones leave the probe no way to any of its nodes")
        job = self.job
        gates = job.indicating_gates()
        travel = self._guard.with_detours(travel_model(self.rig.settings))
        self._grid = grid
        self._goal = replace(job.goal(grid, travel, self._good_part), flight=flight)
        is_external = job.strategy.name == EXTERNAL
        self._chooser = None if is_external else Chooser(job.strategy, grid, self._goal, gates)
        first_gate = next(iter(gates.values()))
        self._search = EchoSearch(grid, first_gate, listens=self._listens and not is_external)
        is_raster = job.strategy.name == "raster" and not self._goal.min_flaw_mm
        planned = self._goal.points or (grid.node_count if is_raster else None)
        self.status = replace(self.status, planned_points=planned and planned + self._rework.points)

    def _catch_up(self, instruments: InstrumentSet) -> None:
        """Count all that the journal holds."""
        with self._storing:
            instruments.require_not_halted()
            self._journal = Journal(self.journal_path, writable=True)
        self._rework = Rework.of(self._journal)
        self.status = replace(self.status, withdrawn=self._journal.withdrawn().bounds)
        for points in self._journal.pages():
            self._count(points)
        continuity.require_same_rig(self._journal, self.rig.settings)

    def _check_in(self, instruments: InstrumentSet) -> tuple[Journal, motion.Flight | None]:
        """Connect and configure; then start the journal, or check that it has these instruments."""
        if self._journal is None:
            identities = instruments.connect()
        else:
            identities = instruments.retrying(instruments.connect, self._note_fault)
            continuity.require_same_instruments(self._journal, identities)
        instruments.retrying(instruments.configure, self._note_fault)
        flight = instruments.retrying(lambda: self._ask_flight(instruments), self._note_fault)
        with self._storing:
            instruments.require_not_halted()
            if self._journal is None:
                settings = self.rig.settings
                header = continuity.new_header(self.job, settings, self._rig_file, identities)
                header |= reference_header(self._good_part)
                self._journal = Journal.create(self.journal_path, header, in_bursts=bool(flight))
            self._journal.note(State.RUNNING)
        return self._journal, flight

    def _calibrate(self, instruments: InstrumentSet, journal: Journal) -> None:
        block = self.rig.reference_block(self.job, self._guard)
        self._checks = ReferenceChecks(block, instruments, journal, self._note_fault)
        self.job = self._checks.begin(self.job)
        self._gates = self.job.gate_set()
        self._measurer.use_gate(self._gates.main)

    def _ask_flight(self, instruments: InstrumentSet) -> motion.Flight | None:
        if not self.job.strategy.fly:
            return None
        try:
            return ask_flight(instruments, self._guard, self._grid.pitch_mm)
        except RefusedError as error:
            raise cannot_fly(str(error)) from error

    def _allow_flight(self, journal: Journal, flight: motion.Flight) -> None:
        record = FlightRecord.begun(journal, self.rig.settings.bridge, self._grid, self._goal)
        if record.advice:
            log.warning("%s: %s", self.status.name, record.advice)
        keep = partial(record.keep_delay, journal)
        self._measurer.allow_flight(flight, record.delay_s, keep)

    def _next_checked_target(self, instruments: InstrumentSet) -> tuple[motion.Path, bool] | str:
        """As `_next_target`, after any check of the reference that is due. A forced point that was
        accepted is measured even if the scan would have ended."""
        target = self._next_target(instruments)
        if isinstance(target, str):
            if self._checks and self.requests.look(self._grid)[0] is None:
                self.requests.end_rest(instruments)
                self._checks.conclude()
            if (forced := self.requests.close(self._grid)) is None:
                return target
            self.requests.end_rest(instruments)
            target = stop_at(self._grid, forced), True
        if self._checks and self._checks.check_if_due():
            self._get_ready(instruments)
        return target

    def _next_target(self, instruments: InstrumentSet) -> tuple[motion.Path, bool] | str:
        """A path and whether it was forced, or the reason to stop."""
        points = self.status.points - self._rework.points
        if spent := self._goal.spent(points, self.status.rig_seconds - self._rework.rig_seconds):
            return spent
        while True:
            forced, finish = self.requests.look(self._grid)
            if forced is not None:
                return stop_at(self._grid, forced), True
            if finish:
                return "request"
            if (gap := self._search.next_node()) is not None:
                return stop_at(self._grid, gap), False
            if self._chooser:
                with self._measurer.deciding():
                    path = self._chooser.ask()
                self.planned_ahead = self._chooser.planned_ahead
                self.upcoming_mm = self._chooser.upcoming_mm
                if not isinstance(path, str):
                    return _within(path, (self._goal.points or math.inf) - points), False
                node = None if self._goal.flight else self._rework.next_node(self._grid)
                return path if node is None else (stop_at(self._grid, node), False)
            options = ExternalOptions.model_validate(self.job.strategy.model_extra)
            self.requests.wait(instruments, self._grid, options.idle_timeout_s)

    def _reference(self, instruments: InstrumentSet) -> XY:
        """Find out where the probe is; return where its routes begin."""
        bridge = instruments.bridge
        if self._probe_at_mm:
            bridge.set_position(self._probe_at_mm)
            self._probe_at_mm = None
        if self._guard.hinders_homing and not bridge.referenced:
            log.warning("%s: %s", self.status.name, HOMING_WARNING)
        instruments.reference(self._trust_position)
        return self._guard.entry(bridge)

    def _tell(self, points: list[Point]) -> None:
        if self._chooser:
            self._chooser.tell(points)
        self._search.tell(points)
        self._rework.tell(points)

    def _count(self, points: list[Point]) -> None:
        self._measurer.note_stored(points)
        self.requests.tell(standing(points))
        last = points[-1]
        self.status = replace(self.status, points=last.seq + 1, rig_seconds=last.rig_seconds)
        self.operation.beat()

    def _note_fault(self, error: InstrumentError) -> None:
        log.warning("%s: %s; trying again", self.status.name, error)
        if self._journal is not None:
            self._journal.note("fault", str(error))


def cause_of(error: Exception) -> str:
    """Why a scan has paused, in words. A bug is logged with its traceback."""
    if isinstance(error, InstrumentError | OSError | SettingsError | BadFileError):
        return str(error)
    log.error("internal error", exc_info=error)
    return f"internal error: {error!r}"


def _within(path: motion.Path, points: float) -> motion.Path:
    """Forced points may have used up some of the budget that the path was planned for."""
    if len(path.nodes) <= points:
        return path
    is_affordable = np.cumsum(path.nodes != motion.NO_NODE) <= points
    return replace(path, nodes=np.where(is_affordable, path.nodes, motion.NO_NODE))
