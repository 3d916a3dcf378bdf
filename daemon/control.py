"""Starts and stops the work on the rig, as the rules say.

Nothing here touches a disk or waits for other work, and nor may anyone who holds `Control.lock`.
That is why a stop is never late.
"""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from flawscout.daemon.manual import HandControl
from flawscout.daemon.queue import Jobs, Progress
from flawscout.daemon.rules import Event, Mode, Phase
from flawscout.daemon.safety_watch import SafetyWatch
from flawscout.daemon.transport import Result
from flawscout.protocol import messages
from flawscout.protocol.messages import RequestError, ScanStatus, State
from flawscout.scanning.operation import Operation
from flawscout.scanning.rig import Rig
from flawscout.scanning.scan import Scan


class Control:
    """Safe to use from any thread."""

    def __init__(
        self, rig: Rig, jobs: Jobs, mode: Mode, problem: str, on_change: Callable[[], None]
    ) -> None:
        """`on_change` is called after each event, and must return at once."""
        self.lock = threading.RLock()
        self.mode = mode
        self.problem = problem
        self.scan: Scan | None = None
        self.hand = HandControl(rig, self.lock, lambda: self.mode, self._start, self.report)
        self.safety = SafetyWatch(rig)
        self._rig = rig
        self._jobs = jobs
        self._on_change = on_change
        self._operation: Operation[Any] | None = None
        self._progress: Progress | None = None
        self._thread: threading.Thread | None = None

    @property
    def activity(self) -> str:
        if self.mode.phase.stopping or (self.mode.phase == Phase.IDLE and self.safety.checking):
            return "stopping"
        return "scanning" if self.scan or self.is_starting else self.hand.activity

    @property
    def is_starting(self) -> bool:
        """Whether a scan is being made ready. Clients see no gap between two scans."""
        return self.mode.may_start_scan and bool(self._jobs.waiting())

    @property
    def at_rest(self) -> bool:
        """Whether all instruments have confirmed their stop. The disk may still be behind."""
        return not (self._working or self.safety.checking or self._rig.instruments.unconfirmed)

    @property
    def abort_target(self) -> str | None:
        """The scan that an abort without a name means."""
        if self.scan:
            return self.scan.status.name
        waiting = self._jobs.waiting() if self.mode.abort_means_next_job else []
        return waiting[0].name if waiting else None

    def running(self, name: str) -> Scan | None:
        scan = self.scan
        return scan if scan and scan.status.name == name else None

    def status_of(self, name: str) -> ScanStatus:
        """A scan shows as running until it lets go of the rig, and from when it is continued."""
        with self.lock:
            if self._progress and self.running(name):
                return replace(self._progress.status(), state=State.RUNNING, reason="")
            status = self._jobs.as_last_found(name)
            is_continued = State(status.state).resumable and self.may_start(name)
            return replace(status, state=State.RUNNING, reason="") if is_continued else status

    def stalled(self, longer_than_s: float) -> bool:
        """Whether the rig's thread has shown no life for this long beyond any instrument's wait."""
        operation = self._operation
        patience_s = max(instrument.patience_s for instrument in self._rig.instruments)
        return operation is not None and operation.quiet_s > patience_s + longer_than_s

    def poll(self) -> None:
        """End what has not been renewed, and try again what must not be given up."""
        self.hand.expire()
        self.safety.poll()

    def stop(self, request: messages.Request) -> Result:
        """Carry out a `pause`, an `abort` or a `stop`."""
        with self.lock:
            if not self._working:
                self.safety.check_emitters()
            self._apply(Event.STOP_ASKED)
            match request:
                case messages.Pause():
                    self._apply(Event.PAUSE, (State.PAUSED, "request"))
                    return {}
                case messages.Abort(scan=name):
                    return self._abort(name)
            return self._stop_manual()

    def may_start(self, name: str) -> bool:
        return self.mode.may_start_scan and self._is_next(name)

    def start_scan(self, scan: Scan, progress: Progress, run: Callable[[], None]) -> None:
        """The lock must have been held since `may_start`."""
        self.scan = scan
        self._progress = progress
        self._start(Event.START_SCAN, scan.operation, run)

    def report(self, event: Event, problem: str | None = None) -> None:
        """Any event but a stop. A `problem` replaces the last."""
        with self.lock:
            if problem is not None:
                self.problem = problem
            self._apply(event)

    def close(self, reason: str) -> None:
        """Stop the rig, leave the scan resumable, and wait for both."""
        with self.lock:
            self._apply(Event.SHUT_DOWN, (State.INTERRUPTED, reason))
            thread = self._thread
        if thread:
            thread.join()
        self.safety.finish()

    @property
    def _working(self) -> bool:
        operation = self._operation
        return operation is not None and not operation.ended

    def _is_next(self, name: str) -> bool:
        return any(each.name == name for each in self._jobs.waiting()[:1])

    def _abort(self, name: str | None) -> Result:
        name = name or self.abort_target
        if name is None and self._operation:
            return self._stop_manual()  # For clients older than `stop`.
        if name is None:
            first = self._jobs.unfinished(None).name
            raise RequestError(
                "not_found", f"nothing is running; to abort {first} as well, name it"
            )
        is_next = self._is_next(name)
        if not self.running(name):
            self._jobs.unfinished(name)
        self._jobs.abort(name)
        if self.running(name):
            self._apply(Event.ABORT_RUNNING, (State.ABORTED, "request"))
        else:
            self._apply(Event.ABORT_NEXT if is_next else Event.ABORT_WAITING)
        return {"scan": name}

    def _stop_manual(self) -> Result:
        if not self.mode.phase.is_manual:
            return {"stopped": False}
        self._apply(Event.STOP_MANUAL)
        return {"stopped": True}

    def _apply(self, event: Event, scan_ends_as: tuple[State, str] | None = None) -> None:
        """The only place where the mode changes. The lock must be held."""
        before = self.mode
        self.mode = before.after(event, len(self._jobs.waiting()))
        if self.mode.phase.stopping and self.mode.phase != before.phase:
            if self.scan and scan_ends_as:
                self.scan.stop(*scan_ends_as)
            elif self._operation:
                self._operation.stop()
        if self.mode.phase == Phase.IDLE:
            self._operation = None
            self.scan = None
            self._progress = None
        self._on_change()

    def _start(self, event: Event, operation: Operation[Any], run: Callable[[], None]) -> None:
        self._operation = operation
        self._apply(event)
        self._thread = threading.Thread(target=run, name="operation", daemon=True)
        self._thread.start()
