"""Turns a request to work the rig by hand into work that is ready to start."""

import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial

from flawscout.daemon.manual.jogging import Guards, home, jog
from flawscout.daemon.manual.live_ascan import single_trace
from flawscout.daemon.queue import Jobs
from flawscout.daemon.transport import Result
from flawscout.instruments.errors import HaltedError, InstrumentError
from flawscout.protocol import messages
from flawscout.protocol.messages import RequestError, State
from flawscout.scanning.calibration import ReferenceBlock
from flawscout.scanning.rig import Guard, InstrumentSet, Rig
from flawscout.settings.acquisition import Acquisition
from flawscout.settings.job import JobSettings
from flawscout.settings.loading import validated
from flawscout.settings.region import KeepOut

JOGGING = "jogging"
LIVE = "live"


class Lease:
    """Permission for manual work that ends unless its client keeps asking."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self.renew()

    def renew(self) -> None:
        self._ends = time.monotonic() + self._seconds

    @property
    def expired(self) -> bool:
        return time.monotonic() > self._ends


@dataclass
class ManualWork:
    activity: str
    run: Callable[[InstrumentSet], Result]
    acquisition: Acquisition | None = None
    lease: Lease | None = None
    reply: Future[Result] = field(default_factory=Future)

    def refusal(self, error: Exception) -> Exception:
        """What its client is told of an error that ended it."""
        if isinstance(error, HaltedError):
            why = ", as its lease was not renewed" if self.lease and self.lease.expired else ""
            return RequestError("interrupted", f"{self.activity} was stopped{why}")
        if isinstance(error, InstrumentError):
            return RequestError("instrument", str(error))
        return error


def work_for(request: messages.Request, rig: Rig, jobs: Jobs) -> ManualWork:
    """Whatever can be refused without the instruments is refused here, and holds no queue."""
    guards = partial(_guards, rig, jobs)
    match request:
        case messages.Home():
            run = partial(home, request, guards())
            return ManualWork("homing", run, lease=_lease(request.lease_s))
        case messages.Jog():
            drafted = {"keep_out": request.keep_out, "clearance_mm": request.clearance_mm}
            run = partial(jog, request, guards(validated(KeepOut, drafted, "jog")))
            return ManualWork(JOGGING, run, lease=_lease(request.lease_s))
        case messages.TakeTrace():
            return ManualWork("tracing", partial(single_trace, rig), allowed(request, rig))
        case messages.CalibrateProbe():
            job = validated(JobSettings, request.job, "job").uncalibrated()
            block = rig.reference_block(job, guards(job.region).binding)
            run = partial(_calibrate_probe, block)
            return ManualWork("calibrating", run, job.acquisition, _lease(request.lease_s))
    raise NotImplementedError(request.op)


def allowed(request: messages.TakeTrace | messages.Live, rig: Rig) -> Acquisition:
    """The request's acquisition. Raises SettingsError if the rig may not use it."""
    acquisition = validated(Acquisition, request.acquisition, "acquisition")
    rig.own_settings.with_acquisition(acquisition)
    return acquisition


def _calibrate_probe(block: ReferenceBlock, instruments: InstrumentSet) -> Result:
    return {"measured": block.calibrate_alone(instruments).model_dump(mode="json")}


def _lease(seconds: float | None) -> Lease | None:
    return None if seconds is None else Lease(seconds)


def _guards(rig: Rig, jobs: Jobs, *more: KeepOut) -> Guards:
    waiting = jobs.waiting()
    current = waiting[:1] + [each for each in waiting[1:] if each.state != State.QUEUED]
    ended = [each for each in jobs.scanned() if each.final and each.points][-1:]
    regions = [jobs.settings(each.name).region for each in current + ended]
    bridge = rig.settings.bridge
    binding = Guard(bridge, *more, *regions[: len(current)])
    return Guards(binding, Guard(bridge, *more, *regions))
