"""The daemon: one rig, a queue of jobs, and the requests that steer them."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path

from flawscout.daemon import backlog
from flawscout.daemon.control import Control
from flawscout.daemon.manual import work_for
from flawscout.daemon.queries import Reader, replies
from flawscout.daemon.queue import Editor, Jobs
from flawscout.daemon.rig_file import RigFile
from flawscout.daemon.rules import Event, Hold, Mode, Phase
from flawscout.daemon.scan_runner import ScanRunner
from flawscout.daemon.transport import Reply, RequestLog, Result, Server, check_deadline
from flawscout.protocol import messages
from flawscout.protocol.messages import Envelope, Request, RequestError, ScanStatus, State
from flawscout.scanning.rig import Rig
from flawscout.settings.job import JobSettings
from flawscout.settings.loading import validated
from flawscout.storage.job_queue import JobQueue
from flawscout.storage.markers import Markers

log = logging.getLogger(__name__)

MOST_REQUESTS_WAITING = 1000
# Real seconds between looks at the files that others may change, and tries at failed writes.
_CHORES_INTERVAL_S = 0.5


class Service:
    """Routes each request by whether it may wait.

    `handle` and `poll` run on the control thread, which touches no disk. It serves stops, leases
    and the status from memory, through `Control`. All else takes its turn in the `Backlog`.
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
        self._backlog = backlog.Backlog()
        self._jobs = Jobs(data, store, server.publish_status)
        self._requests = RequestLog(store)
        self._pause_marker = Markers(data, "paused")
        self._rig_file = RigFile(rig_file, rig.own_settings)
        self._reader = Reader(rig, self._jobs, data, self._as_found)
        self._editor = Editor(self._jobs, self._reader)
        waiting = self._jobs.waiting()
        paused = self._pause_marker.names or any(each.state == State.PAUSED for each in waiting)
        mode = Mode.after_restart(bool(paused), len(waiting))
        self._control = Control(rig, self._jobs, mode, problem, self._ask_for_chores)
        self._scans = ScanRunner(rig, self._control, self._jobs, store, self._backlog, server)
        self._chores_asked = False
        self._chores_due = 0.0

    def serve(self, keep_going: Callable[[], bool]) -> None:
        """Answer requests while `keep_going`."""

        def between_requests() -> bool:
            self.poll()
            return keep_going()

        self.server.serve(self.handle, between_requests)

    def poll(self) -> None:
        self._control.poll()
        self._backlog.poll()
        if time.monotonic() >= self._chores_due:
            self._ask_for_chores()

    def close(self, reason: str) -> None:
        """Stop the rig, and leave the scan resumable."""
        self._control.close(reason)
        self._backlog.submit_chore(self._follow_up)
        self._backlog.close()
        self._reader.close()
        self._jobs.close()
        self._editor.close()

    def stalled(self, longer_than_s: float) -> bool:
        """Whether the rig's thread or the backlog has been stuck for this long."""
        return self._control.stalled(longer_than_s) or self._backlog.busy_s > longer_than_s

    def handle(self, request: Request, envelope: Envelope, client: str) -> Reply:
        if self.server.access.allows(client, request):
            if request.urgent:
                return self._stop(request, envelope, client)
            if isinstance(request, messages.Status):
                return self._status_soon(request, client)
            if isinstance(request, messages.LiveTrace | messages.Renew):
                return self._answer(request, envelope, client, self._control.mode)
        if len(self._backlog) >= MOST_REQUESTS_WAITING:
            raise RequestError("busy", f"{MOST_REQUESTS_WAITING} requests are waiting for the disk")
        work = partial(self._in_turn, request, envelope, client, self._control.mode)
        return self._backlog.submit(work)

    def _stop(self, request: Request, envelope: Envelope, client: str) -> Future[Result]:
        """It is carried out at once. Only its reply waits, a moment, until it has been stored."""
        stop = partial(self._control.stop, request)
        result, remember = self._requests.do_urgent(envelope, client, stop)

        def record() -> None:
            self._follow_up()
            remember()
            self._control.safety.wait(backlog.PATIENCE_S)

        return self._backlog.answer_after(record, lambda: result)

    def _status_soon(self, request: messages.Status, client: str) -> Reply:
        """Clients ask for the status before they stop the rig. So the files are looked at first
        only while there is nothing to stop."""
        answer = partial(self._status, request.scan)
        if self._control.mode.phase != Phase.IDLE or self._control.is_starting or self._backlog:
            return answer()

        def look() -> None:
            self.server.access.require(client, request)
            self._rig_file.poll()
            with suppress(OSError):
                for name in self._shown(request.scan):
                    self._jobs.as_found(name)

        return self._backlog.answer_after(look, answer)

    def _in_turn(self, request: Request, envelope: Envelope, client: str, arrival: Mode) -> Reply:
        self.server.access.require(client, request)
        if request.urgent:  # Its key is a new one.
            return self._stop(request, envelope, client)
        return self._answer(request, envelope, client, arrival)

    def _answer(self, request: Request, envelope: Envelope, client: str, arrival: Mode) -> Reply:
        match request:
            case messages.Status(scan=name):
                return self._status(name)
            case messages.LiveTrace():
                return self._control.hand.live_trace()
            case messages.Renew():  # A repeat does no harm, so no disk is asked about it.
                check_deadline(envelope.deadline)
                return {"renewed": self._control.hand.renew()}
        if not request.acts:
            return self._reader.answer(request, f"{client}/{envelope.id}")
        act = partial(self._act, request, arrival)
        return self._requests.do(envelope, client, act, request.needs_disk)

    def _act(self, request: Request, arrival: Mode) -> Reply:
        """`arrival` is the mode in which the request came."""
        match request:
            case messages.Submit():
                return self._submit(request, arrival)
            case messages.Force():
                return self._scans.force(request)
            case messages.Finish(scan=name):
                self._scans.finish(name)
                return {}
            case messages.Edit():
                reply = self._editor.edit(request)
                self._queue_changed(Event.EDIT_QUEUE, arrival)
                return reply
        reply_later = self._set_going(request, arrival)
        self._follow_up()
        return reply_later

    def _set_going(self, request: Request, arrival: Mode) -> Reply:
        """A `continue`, or work by hand. Neither may undo a stop that was sent after it."""
        control = self._control
        is_work = not isinstance(request, messages.Continue | messages.Live)
        work = work_for(request, self.rig, self._jobs) if is_work else None
        with control.lock:
            if control.mode.stopped_since(arrival):
                # As a future it is remembered, so that a repeat of the request is refused too.
                refusal: Future[Result] = Future()
                why = f"the rig was stopped while {request.op!r} waited for its turn"
                refusal.set_exception(RequestError("interrupted", why))
                return refusal
            if work:
                return control.hand.begin(work)
            if isinstance(request, messages.Live):
                control.hand.go_live(request)
            else:
                control.report(Event.CONTINUE)
        return {}

    def _submit(self, request: messages.Submit, arrival: Mode) -> Result:
        job = validated(JobSettings, request.job, "job")
        self.rig.check_job(job)
        status = self._jobs.add(job, request.name)
        self._reader.exports.forget(status.name)
        self._rig_file.poll()
        self._queue_changed(Event.SUBMIT, arrival)
        return {"scan": status.name, "held": bool(self._control.mode.hold)}

    def _queue_changed(self, event: Event, arrival: Mode) -> None:
        with self._control.lock:
            is_overtaken = self._control.mode.stopped_since(arrival)
            self._control.report(Event.OVERTAKEN if is_overtaken else event)
        self._follow_up()

    def _as_found(self, name: str) -> ScanStatus:
        self._jobs.as_found(name)
        return self._control.status_of(name)

    def _shown(self, name: str | None) -> list[str]:
        """The scan that a status is about, if there is one."""
        scan = self._control.scan
        if name := name or (scan.status.name if scan else None):
            return [name]
        return [each.name for each in self._jobs.waiting()[:1] or self._jobs.scanned()[-1:]]

    def _status(self, name: str | None) -> Result:
        control = self._control
        with control.lock, self._jobs.lock:
            rig = replies.rig_status(self.rig, control.scan, control.problem)
            return {
                "activity": control.activity,
                "held": bool(control.mode.hold),
                "live": control.hand.is_live,
                "abort_target": control.abort_target,
                "scan": next((asdict(control.status_of(n)) for n in self._shown(name)), None),
                "queue": [each.name for each in self._jobs.waiting() if each.state == State.QUEUED],
                "rig": rig | {"at_rest": control.at_rest},
                "rig_file_changed": self._rig_file.changed,
            }

    def _ask_for_chores(self) -> None:
        """From any thread. Once the daemon is closing, `close` sees to them."""
        with self._control.lock:
            if not (self._chores_asked or self._control.mode.closing):
                self._chores_asked = True
                self._backlog.submit_chore(self._do_chores)

    def _do_chores(self) -> None:
        self._chores_asked = False
        is_due = time.monotonic() >= self._chores_due
        if is_due:
            self._chores_due = time.monotonic() + _CHORES_INTERVAL_S
        try:
            self._follow_up()
            if is_due:
                self.server.access.refresh()
                self._rig_file.poll()
                self._reader.exports.poll()
        except Exception:
            log.exception("internal error")

    def _follow_up(self) -> None:
        """Bring the disk and the rig into line with the mode."""
        self._record_pause()
        if not self.rig.instruments.unconfirmed:
            self._jobs.note_confirmed_safe()
        self._jobs.catch_up()
        self._scans.start_next()
        self._record_pause()

    def _record_pause(self) -> None:
        self._pause_marker.record({""} if self._control.mode.hold == Hold.PAUSE else set())
