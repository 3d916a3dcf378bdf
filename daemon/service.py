"""The daemon: one rig, a queue of jobs, and the requests that steer them."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import asdict, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from flawscout.daemon.manual import HandControl, work_for
from flawscout.daemon.pause_marker import PauseMarker
from flawscout.daemon.queries import Reader, replies
from flawscout.daemon.queue import Editor, Jobs, Progress
from flawscout.daemon.rig_file import RigFile
from flawscout.daemon.rules import Event, Hold, Mode, Phase
from flawscout.daemon.safety_watch import SafetyWatch
from flawscout.daemon.transport import RequestLog, Result, Server, check_deadline
from flawscout.instruments.errors import RefusedError
from flawscout.instruments.outline import XY
from flawscout.protocol import messages
from flawscout.protocol.messages import Envelope, Request, RequestError, ScanStatus, State
from flawscout.scanning.operation import Operation
from flawscout.scanning.rig import Guard, Rig
from flawscout.scanning.scan import Scan
from flawscout.settings.job import JobSettings
from flawscout.settings.loading import SettingsError, validated
from flawscout.settings.region import Region
from flawscout.storage.errors import BadFileError
from flawscout.storage.folder import locked
from flawscout.storage.job_queue import JobQueue
from flawscout.storage.journal import Point

log = logging.getLogger(__name__)

MOST_FORCED_WAITING = 10_000


class Service:
    """Turns requests and the ends of work into events of the `rules`, and does what those say.

    `handle` and `poll` run on the control thread and never wait for the rig, which has its own.
    """

    def __init__(
        self,
        rig: Rig,
        server: Server,
        data: Path,
        store: JobQueue,
        problem: str = "",
        rig_file: Path | None = None,
    ) -> None:
        """The rig must have been secured; `problem` is what went wrong in that."""
        self.rig = rig
        self.server = server
        self._store = store
        self._jobs = Jobs(data, store, server.publish_status)
        self._requests = RequestLog(store)
        self._safety = SafetyWatch(rig)
        self._marker = PauseMarker(data)
        self._rig_file = RigFile(rig_file, rig.own_settings)
        self._reader = Reader(rig, self._jobs, data, self._present)
        self._editor = Editor(self._jobs, self._reader)
        # Forced points come by the thousand, and intricate zones take a while to prepare.
        self._guard = lru_cache(1)(partial(Guard, rig.settings.bridge))
        self._lock = threading.RLock()
        self._hand = HandControl(rig, self._lock, lambda: self._mode, self._start, self._report)
        waiting = self._jobs.waiting()
        paused = self._marker.paused or any(each.state == State.PAUSED for each in waiting)
        self._mode = Mode.after_restart(paused, len(waiting))
        self._problem = problem
        self._operation: Operation[Any] | None = None
        self._thread: threading.Thread | None = None
        self._scan: Scan | None = None
        self._progress: Progress | None = None
        self._just_stopped = False
        """An abort or a stop has hit its target, and no scan has been asked for since."""

    def serve(self, keep_going: Callable[[], bool]) -> None:
        """Answer requests while `keep_going`."""

        def between_requests() -> bool:
            self.poll()
            return keep_going()

        self.server.serve(self.handle, between_requests)

    def poll(self) -> None:
        """End what has not been renewed, and try again what must not be given up."""
        self._hand.expire()
        self._safety.poll()
        self._rig_file.poll()
        self._reader.exports.poll()
        with self._lock:
            self._marker.record(self._mode.hold == Hold.PAUSE)
            if not self.rig.instruments.unconfirmed:
                self._jobs.note_confirmed_safe()

    def close(self, reason: str) -> None:
        """Stop the rig, and leave the scan resumable."""
        with self._lock:
            self._apply(Event.SHUT_DOWN, (State.INTERRUPTED, reason))
            thread = self._thread
        if thread:
            thread.join()
        self._safety.finish()
        self._reader.close()
        self._jobs.close()
        self._editor.close()

    def stalled(self, longer_than_s: float) -> bool:
        """Whether the rig's thread has shown no life for this long beyond any instrument's wait."""
        operation = self._operation
        patience_s = max(instrument.patience_s for instrument in self.rig.instruments)
        return operation is not None and operation.quiet_s > patience_s + longer_than_s

    def handle(self, request: Request, envelope: Envelope, client: str) -> Result | Future[Result]:
        match request:
            case messages.Status(scan=name):
                with self._lock:
                    return self._status(name)
            case messages.LiveTrace():
                return self._hand.live_trace()
            case messages.Renew():  # A repeat does no harm, so no disk is asked about it.
                check_deadline(envelope.deadline)
                return {"renewed": self._hand.renew()}
        if not request.acts:
            return self._reader.answer(request, f"{client}/{envelope.id}")
        return self._requests.do(envelope, client, partial(self._act, request), request)

    def _act(self, request: Request) -> Result | Future[Result]:
        with self._lock:
            match request:
                case messages.Submit():
                    return self._submit(request)
                case messages.Pause():
                    self._apply(Event.PAUSE, (State.PAUSED, "request"))
                case messages.Continue():
                    self._just_stopped = False
                    self._apply(Event.CONTINUE)
                case messages.Abort(scan=name):
                    return self._abort(name)
                case messages.Stop():
                    return self._stop_manual()
                case messages.Force():
                    return self._force(request)
                case messages.Finish(scan=name):
                    self._finish(self._unfinished(name).name)
                case messages.Edit():
                    reply = self._editor.edit(request)
                    self._apply(Event.EDIT_QUEUE)
                    return reply
                case messages.Live():
                    self._hand.go_live(request)
                case _:
                    return self._hand.begin(work_for(request, self.rig, self._jobs))
        return {}

    def _present(self, name: str) -> ScanStatus:
        status = self._jobs.as_found(name)
        progress = self._progress
        if progress and status.state == State.RUNNING and (now := progress.status()).name == name:
            return replace(now, state=State.RUNNING, reason="")
        return status

    def _status(self, name: str | None) -> Result:
        waiting = self._jobs.waiting()
        name = name or next((each.name for each in waiting or self._jobs.scanned()[-1:]), None)
        activity = "scanning" if self._scan else self._hand.activity
        self._rig_file.poll(at_once=True)
        return {
            "activity": "stopping" if self._mode.phase.stopping else activity,
            "held": bool(self._mode.hold),
            "live": self._hand.is_live,
            "abort_target": self._abort_target(),
            "scan": asdict(self._present(name)) if name else None,
            "queue": [each.name for each in waiting if each.state == State.QUEUED],
            "rig": replies.rig_status(self.rig, self._scan, self._problem),
            "rig_file_changed": self._rig_file.changed,
        }

    def _submit(self, request: messages.Submit) -> Result:
        job = validated(JobSettings, request.job, "job")
        self.rig.check_job(job)
        status = self._jobs.add(job, request.name)
        self._reader.exports.forget(status.name)
        self._just_stopped = False
        self._start_next_scan()
        return {"scan": status.name, "held": bool(self._mode.hold)}

    def _unfinished(self, name: str | None) -> ScanStatus:
        """The named scan, or the first in line."""
        statuses = [self._jobs.get(name)] if name else self._jobs.waiting()
        if not statuses or statuses[0].final:
            raise RequestError(
                "not_found", f"{name} has ended" if name else "no scan is running or waiting"
            )
        return statuses[0]

    def _running(self, name: str) -> Scan | None:
        return self._scan if self._scan and self._scan.status.name == name else None

    def _abort_target(self) -> str | None:
        """The scan that an abort without a name means. A repeated one must not hit the next."""
        if self._scan:
            return self._scan.status.name
        if self._operation or self._just_stopped:
            return None
        return next((each.name for each in self._jobs.waiting()), None)

    def _abort(self, name: str | None) -> Result:
        name = name or self._abort_target()
        if name is None and self._operation:
            return self._stop_manual()  # For clients older than `stop`.
        status = self._unfinished(name)
        if name is None:
            raise RequestError(
                "not_found", f"nothing is running; to abort {status.name} as well, name it"
            )
        self._just_stopped |= name == self._unfinished(None).name
        if self._running(name):
            self._apply(Event.ABORT_RUNNING, (State.ABORTED, "request"))
        else:
            self._jobs.end_early(name, State.ABORTED, "request")
            self._apply(Event.ABORT_WAITING)
        return {"scan": name}

    def _stop_manual(self) -> Result:
        if not self._mode.phase.is_manual:
            return {"stopped": False}
        self._just_stopped = True
        self._apply(Event.STOP_MANUAL)
        return {"stopped": True}

    def _finish(self, name: str) -> None:
        if scan := self._running(name):
            scan.requests.finish()
        else:
            raise RequestError("busy", f"{name} is not running; continue it first, or abort it")

    def _force(self, request: messages.Force) -> Result:
        name = self._unfinished(request.scan).name
        scan = self._running(name)
        region = (scan.job if scan else self._jobs.settings(name)).region
        forced = len(scan.requests.forced if scan else self._store.forced(name))
        position = self._reachable_node(request, name, region)
        if forced - self._present(name).points >= MOST_FORCED_WAITING:
            raise RequestError("busy", f"{MOST_FORCED_WAITING} forced points are already waiting")
        self._store.force(name, position)
        if scan:
            scan.requests.force(position)
        return {"scan": name, "x_mm": position[0], "y_mm": position[1]}

    def _reachable_node(self, request: messages.Force, name: str, region: Region) -> XY:
        """The way to it is judged from where the probe last stood, if that is known."""
        position_mm = region.snapped((request.x_mm, request.y_mm))
        if position_mm is None:
            raise RequestError(
                "bad_request",
                f"({request.x_mm:g}, {request.y_mm:g}) mm is outside the region of {name}",
            )
        bridge = self.rig.instruments.bridge
        start_mm = bridge.position_mm or position_mm
        try:
            self._guard(region).require_way(start_mm, position_mm, bridge.path_norm)
        except RefusedError as error:
            raise RequestError("bad_request", str(error)) from error
        return position_mm

    def _apply(self, event: Event, scan_ends_as: tuple[State, str] | None = None) -> None:
        """The only place where the mode changes. The lock must be held."""
        before = self._mode
        self._mode = before.after(event, len(self._jobs.waiting()))
        if self._mode.phase.stopping and self._mode.phase != before.phase:
            if self._scan and scan_ends_as:
                self._scan.stop(*scan_ends_as)
            elif self._operation:
                self._operation.stop()
        if self._mode.phase == Phase.IDLE:
            self._operation = None
            self._scan = None
            self._progress = None
        self._marker.record(self._mode.hold == Hold.PAUSE)
        self._start_next_scan()

    def _start_next_scan(self) -> None:
        waiting = self._jobs.waiting()
        if waiting and self._mode.live_gives_way:
            self._apply(Event.MAKE_WAY)
        if not (waiting and self._mode.may_start_scan):
            return
        status = waiting[0]
        try:
            scan = self._new_scan(status.name)
        except (SettingsError, BadFileError) as error:
            self._jobs.set(replace(status, state=State.PAUSED, reason=str(error)))
            self._report(Event.NEEDS_OPERATOR, str(error))
            return
        status = replace(status, started=status.started or time.time())
        self._scan = scan
        self._progress = progress = Progress(scan, status)
        self._jobs.set(replace(status, state=State.RUNNING, reason="", unconfirmed=""))
        self._start(Event.START_SCAN, scan.operation, partial(self._run_scan, scan, progress))

    def _new_scan(self, name: str) -> Scan:
        def on_point(point: Point) -> None:
            if progress := self._progress:
                progress.note_point()
            if point.seq == 0:
                self._jobs.note_first_point(name)
            self.server.publish_point(name, point)

        scan = Scan(self._jobs.folder(name), self._jobs.runnable_settings(name), self.rig, on_point)
        scan.requests.forced += self._store.forced(name)
        return scan

    def _run_scan(self, scan: Scan, progress: Progress) -> None:
        try:
            with locked(scan.folder):
                scan.run()
        except BadFileError as error:
            scan.error = error
            scan.status = replace(scan.status, state=State.PAUSED, reason=str(error))
        status = progress.status()
        with self._lock:
            self._jobs.set(status)
            if self._mode.phase == Phase.ABORTING and State(status.state).resumable:
                self._jobs.end_early(status.name, State.ABORTED, "request")
            paused_by_fault = scan.error and status.state == State.PAUSED
            needs_operator = paused_by_fault or status.unconfirmed
            event = Event.NEEDS_OPERATOR if needs_operator else Event.WORK_ENDED
            self._report(event, str(scan.error or ""))

    def _report(self, event: Event, problem: str | None = None) -> None:
        """An event of the work on the rig. A `problem` replaces the last. The lock must be held."""
        if problem is not None:
            self._problem = problem
        self._apply(event)

    def _start(self, event: Event, operation: Operation[Any], run: Callable[[], None]) -> None:
        self._operation = operation
        self._apply(event)
        self._thread = threading.Thread(target=run, name="operation", daemon=True)
        self._thread.start()
