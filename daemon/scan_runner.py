"""Takes the queue's scans from the disk to the rig, and steers them while they run."""

import time
from dataclasses import replace
from functools import lru_cache, partial

from flawscout.daemon.backlog import Backlog
from flawscout.daemon.control import Control
from flawscout.daemon.queue import Jobs, Progress
from flawscout.daemon.rules import Event
from flawscout.daemon.transport import Result, Server
from flawscout.instruments.errors import RefusedError
from flawscout.instruments.outline import XY
from flawscout.protocol import messages
from flawscout.protocol.messages import RequestError, ScanStatus, State
from flawscout.scanning.rig import Guard, Rig
from flawscout.scanning.scan import Scan, cause_of
from flawscout.settings.job import JobSettings
from flawscout.settings.region import Region
from flawscout.storage.folder import locked
from flawscout.storage.job_queue import JobQueue
from flawscout.storage.journal import Point

MOST_FORCED_WAITING = 10_000


class ScanRunner:
    """Used from the backlog's thread."""

    def __init__(
        self,
        rig: Rig,
        control: Control,
        jobs: Jobs,
        store: JobQueue,
        backlog: Backlog,
        server: Server,
    ) -> None:
        self._rig = rig
        self._control = control
        self._jobs = jobs
        self._store = store
        self._backlog = backlog
        self._server = server
        # Forced points come by the thousand, and intricate zones take a while to prepare.
        self._guard = lru_cache(1)(partial(Guard, rig.settings.bridge))

    def start_next(self) -> None:
        """If a job waits, and the rules let it."""
        control = self._control
        with control.lock:
            waiting = self._jobs.waiting()
            if waiting and control.mode.live_gives_way:
                control.report(Event.MAKE_WAY)
            if not (waiting and control.mode.may_start_scan):
                return
        status = waiting[0]
        try:
            self._start(status)
        except Exception as error:
            self._jobs.set(replace(status, state=State.PAUSED, reason=cause_of(error)))
            control.report(Event.NEEDS_OPERATOR, cause_of(error))

    def finish(self, name: str | None) -> None:
        name = self._jobs.unfinished(name).name
        if scan := self._control.running(name):
            scan.requests.finish()
        else:
            raise RequestError("busy", f"{name} is not running; continue it first, or abort it")

    def force(self, request: messages.Force) -> Result:
        """A point that is accepted will be measured, unless the scan is aborted."""
        name = self._jobs.unfinished(request.scan).name
        scan = self._control.running(name)
        job = scan.job if scan else self._jobs.settings(name)
        position_mm = self._reachable_node(request, name, job.region)
        status = self._control.status_of(name)
        if scan and scan.requests.forced and status.points == scan.status.points:
            waiting = scan.requests.waiting
        else:  # Only the journal knows which of them are measured.
            waiting = max(len(self._store.forced(name)) - status.points, 0)
        _require_room(status, job, waiting)
        self._store.force(name, position_mm)
        if scan and not scan.requests.force(position_mm):
            self._store.withdraw_forced(name)
            raise RequestError("busy", f"{name} is ending, and takes no more points")
        return {"scan": name, "x_mm": position_mm[0], "y_mm": position_mm[1]}

    def _reachable_node(self, request: messages.Force, name: str, region: Region) -> XY:
        """The way to it is judged from where the probe last stood, if that is known."""
        position_mm = region.snapped((request.x_mm, request.y_mm))
        if position_mm is None:
            raise RequestError(
                "bad_request",
                f"({request.x_mm:g}, {request.y_mm:g}) mm is outside the region of {name}",
            )
        bridge = self._rig.instruments.bridge
        start_mm = bridge.position_mm or position_mm
        try:
            self._guard(region).require_way(start_mm, position_mm, bridge.path_norm)
        except RefusedError as error:
            raise RequestError("bad_request", str(error)) from error
        return position_mm

    def _start(self, status: ScanStatus) -> None:
        name = status.name

        def on_point(point: Point) -> None:
            progress.note_point()
            if point.seq == 0:
                self._jobs.note_first_point(name)
            self._server.publish_point(name, point)

        job = self._jobs.runnable_settings(name)
        scan = Scan(self._jobs.folder(name), job, self._rig, on_point)
        scan.requests.forced += self._store.forced(name)
        started = replace(status, started=status.started or time.time())
        progress = Progress(scan, started)
        with self._control.lock:
            if not self._control.may_start(name):  # A stop has come meanwhile.
                return
            self._jobs.note_start(started)
            self._control.start_scan(scan, progress, partial(self._run, scan, progress))
        self._jobs.catch_up()

    def _run(self, scan: Scan, progress: Progress) -> None:
        """On the scan's own thread. Whatever fails, the daemon hears that the scan has ended."""
        try:
            with locked(scan.folder):
                scan.run()
        except Exception as error:
            scan.error = error
            scan.status = replace(scan.status, state=State.PAUSED, reason=cause_of(error))
        self._backlog.submit_chore(partial(self._conclude, scan, progress.status()))

    def _conclude(self, scan: Scan, status: ScanStatus) -> None:
        try:
            self._jobs.set(status)
        finally:
            paused_by_fault = scan.error and self._jobs.get(status.name).state == State.PAUSED
            needs_operator = paused_by_fault or status.unconfirmed
            event = Event.NEEDS_OPERATOR if needs_operator else Event.WORK_ENDED
            self._control.report(event, str(scan.error or ""))


def _require_room(status: ScanStatus, job: JobSettings, waiting: int) -> None:
    if waiting >= MOST_FORCED_WAITING:
        raise RequestError("busy", f"{MOST_FORCED_WAITING} forced points are already waiting")
    if job.stop.points and status.points + waiting >= (status.planned_points or job.stop.points):
        raise RequestError(
            "busy", f"{status.name} has no points left in its budget of {job.stop.points}"
        )
