"""Runs manual work and the live A-scan, and tells the service what becomes of them."""

import itertools
import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any

from flawscout.daemon.manual.live_ascan import LiveScan
from flawscout.daemon.manual.work import JOGGING, LIVE, Lease, ManualWork, allowed
from flawscout.daemon.rules import Event, Mode, Phase
from flawscout.daemon.transport import Result
from flawscout.instruments.errors import HaltedError, HeldError, PositionLostError, RefusedError
from flawscout.protocol import messages
from flawscout.protocol.messages import RequestError
from flawscout.scanning.operation import Operation
from flawscout.scanning.rig import InstrumentSet, Rig

log = logging.getLogger(__name__)


class HandControl:
    """It changes no mode itself. `begin` and `go_live` are called with the control's lock held."""

    def __init__(
        self,
        rig: Rig,
        lock: threading.RLock,
        mode: Callable[[], Mode],
        start: Callable[[Event, Operation[Any], Callable[[], None]], None],
        report: Callable[[Event, str | None], None],
    ) -> None:
        """`start` runs an operation in the rig's thread. `report` takes an event and a problem."""
        self._rig = rig
        self._lock = lock
        self._mode = mode
        self._start = start
        self._report = report
        self._work: ManualWork | None = None
        self._live: LiveScan | None = None
        self._pending_work: ManualWork | None = None
        """Asked for during the live A-scan: a jog within it, or the work that it makes way for."""
        self._trace_numbers = itertools.count()

    @property
    def activity(self) -> str:
        work = self._pending_work or self._work
        return work.activity if work else "idle"

    @property
    def is_live(self) -> bool:
        return self._live is not None and not self._mode().phase.stopping

    def live_trace(self) -> Result:
        with self._lock:
            return (self.is_live and self._live and self._live.latest) or {"seq": None}

    def begin(self, work: ManualWork) -> Future[Result]:
        if self._live is None or self._mode().phase != Phase.LIVE:
            self._require_idle()
            self._launch(Event.START_MANUAL, work)
            return work.reply
        self._pending_work = work
        if work.activity == JOGGING:
            self._report(Event.START_MANUAL, None)
            self._live.move(partial(self._jog_while_live, work))
        else:
            self._report(Event.MAKE_WAY, None)
        return work.reply

    def go_live(self, request: messages.Live) -> None:
        """Begin the live A-scan, or give it another acquisition and lease."""
        acquisition = allowed(request, self._rig)
        self.expire()
        if self._live and self._work and self.is_live:
            self._live.acquisition = acquisition
            self._work.lease = Lease(request.lease_s)
            return
        self._require_idle()
        self._live = LiveScan(self._rig, acquisition, self._trace_numbers)
        work = ManualWork(LIVE, self._live.run, acquisition, Lease(request.lease_s))
        self._launch(Event.START_LIVE, work)

    def renew(self) -> bool:
        """A lease that has run out stays so, even if that had not been noticed yet."""
        with self._lock:
            self.expire()
            leases = self._leases()
            for lease in leases:
                lease.renew()
            return bool(leases)

    def expire(self) -> None:
        with self._lock:
            if any(lease.expired for lease in self._leases()):
                self._report(Event.LEASE_EXPIRED, None)

    def _leases(self) -> list[Lease]:
        """Those of the work that is still meant to go on."""
        phase = self._mode().phase
        if phase == Phase.STOPPING_MANUAL:
            return []
        works = (
            [self._pending_work] if phase == Phase.MAKING_WAY else [self._pending_work, self._work]
        )
        return [work.lease for work in works if work and work.lease]

    def _require_idle(self) -> None:
        mode = self._mode()
        if mode.phase.stopping or mode.closing:
            raise RequestError("busy", "the rig is still stopping")
        if not mode.may_start_manual:
            activity = self.activity if self._work else "scanning"
            raise RequestError("busy", f"the rig is {activity}; pause it first")

    def _launch(self, event: Event, work: ManualWork) -> None:
        self._work = work
        operation = Operation(self._rig, work.run, work.acquisition)
        self._start(event, operation, partial(self._run, work, operation))

    def _run(self, work: ManualWork, operation: Operation[Result]) -> None:
        try:
            result = operation.run()
        except Exception as error:
            with self._lock:
                stranded = self._end(operation, work, error)
            for each in (work, stranded):
                if each:
                    each.reply.set_exception(each.refusal(error))
        else:
            with self._lock:
                self._end(operation, work, None)
            work.reply.set_result(result)

    def _end(
        self, operation: Operation[Result], work: ManualWork, error: Exception | None
    ) -> ManualWork | None:
        """Returns the pending work, if it can no longer be served."""
        pending = self._pending_work
        self._pending_work = None
        self._work = None
        self._live = None
        event = _event_after(error, operation.unconfirmed)
        if pending and event == Event.WORK_ENDED and self._mode().phase == Phase.MAKING_WAY:
            self._launch(Event.START_MANUAL, pending)
            return None
        failed = pending or work
        is_no_fault = error is None or (isinstance(error, HaltedError) and failed.activity == LIVE)
        if error and not isinstance(error, HaltedError):
            log.error("%s: %s", failed.activity, error)
        self._report(event, "" if is_no_fault or not error else str(failed.refusal(error)))
        return pending

    def _jog_while_live(self, work: ManualWork, instruments: InstrumentSet) -> None:
        """In the live A-scan's thread. Any fault but a refusal ends that too."""
        bridge = instruments.bridge
        was_homed = bridge.referenced
        try:
            result = work.run(instruments)
        except (RefusedError, PositionLostError) as error:
            if bridge.under_way or was_homed != bridge.referenced:
                raise
            if self._release_pending(work, Event.LIVE_JOG_REFUSED, str(error)):
                work.reply.set_exception(work.refusal(error))
        else:
            if self._release_pending(work, Event.LIVE_JOG_ENDED, ""):
                work.reply.set_result(result)

    def _release_pending(self, work: ManualWork, event: Event, problem: str) -> bool:
        """False if the live A-scan has ended meanwhile, and has answered for it."""
        with self._lock:
            if self._pending_work is not work:
                return False
            self._pending_work = None
            self._report(event, problem)
            return True


def _event_after(error: Exception | None, unconfirmed: str) -> Event:
    if isinstance(error, HeldError):
        return Event.NEEDS_OPERATOR
    if unconfirmed or (error and not isinstance(error, HaltedError)):
        return Event.MANUAL_FAILED
    return Event.WORK_ENDED
