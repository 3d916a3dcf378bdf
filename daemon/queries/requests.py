"""The requests that only read a scan or a job. Slow ones are answered from other threads."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from flawscout.daemon.queries import exports, replies
from flawscout.daemon.queries.readings import points_reply, readings_reply
from flawscout.daemon.queries.replies import read_file
from flawscout.daemon.queue import Jobs, Worker
from flawscout.daemon.transport import Result
from flawscout.protocol import messages
from flawscout.protocol.messages import Request, RequestError, ScanStatus, State
from flawscout.scanning.rig import Rig
from flawscout.settings.job import JobSettings
from flawscout.settings.loading import validated
from flawscout.storage.folder import RECONSTRUCTION_FILES, RESULT_FILES

_SCANS_PER_REPLY = 1000
MOST_SLOW_REQUESTS = 32


class _Slow(NamedTuple):
    request: Request
    reply: Future[Result]


class Reader:
    """Used from the backlog's thread."""

    def __init__(
        self, rig: Rig, jobs: Jobs, data: Path, status_of: Callable[[str], ScanStatus]
    ) -> None:
        self.exports = exports.Exports(data / "exports")
        self._rig = rig
        self._jobs = jobs
        self._status_of = status_of
        # A map must not wait for a plan, nor a plan for an export.
        self._mapper = Worker("readings")
        self._planner = Worker("plans", keeps_process=True)
        self._slow: dict[str, _Slow] = {}

    def answer(self, request: Request, key: str) -> Result | Future[Result]:
        """A request that is sent again under the same `key` shares the work of the first."""
        self._slow = {known: each for known, each in self._slow.items() if not each.reply.done()}
        if key in self._slow and self._slow[key].request == request:
            return self._slow[key].reply
        reply = self._read(request)
        if isinstance(reply, Future):
            self._slow[key] = _Slow(request, reply)
        return reply

    def release(self, name: str) -> None:
        """The scan is about to lose its name. Raises RequestError while it is being exported."""
        for request, reply in self._slow.values():
            if isinstance(request, messages.Export) and request.scan == name and not reply.done():
                raise RequestError("busy", f"{name} is being exported")
        self.exports.forget(name)

    def close(self) -> None:
        for worker in (self._mapper, self._planner, self.exports.worker):
            worker.close()

    def _read(self, request: Request) -> Result | Future[Result]:
        folder = self._jobs.folder
        match request:
            case messages.Scans(start=start):
                page = self._jobs.all()[start : start + _SCANS_PER_REPLY]
                return {"scans": [asdict(self._status_of(each.name)) for each in page]}
            case messages.Settings(scan=name):
                return self._settings(name)
            case messages.Points(scan=name):
                return points_reply(folder(name), self._status_of(name), request)
            case messages.Readings(scan=name):
                work = partial(readings_reply, folder(name), self._status_of(name), request)
                return self._later(self._mapper, work)
            case messages.Fetch():
                return self._fetch(request)
            case messages.Plan():
                return self._plan(validated(JobSettings, request.job, "job"))
            case messages.Export():
                return self._export(request)
            case messages.RescanJob(scan=name):
                self._jobs.require_at_rest(name)
                args: Result = request.model_dump(exclude={"scan"})
                args["folder"] = folder(name)
                return self._later(self._planner, partial(self._planner.run, "rescan_job", **args))
        raise NotImplementedError(request.op)

    def _settings(self, name: str | None) -> Result:
        if name is None:
            return replies.rig_reply(self._rig)
        status = self._jobs.get(name)
        job = self._jobs.settings(name)
        reply = replies.settings_reply(self._jobs.folder(name), job, self._rig)
        return reply | {"job": job.model_dump(mode="json")} if status.evaluated_from else reply

    def _fetch(self, request: messages.Fetch) -> Result:
        status = self._jobs.get(request.scan)
        folder = self._jobs.folder(status.name)
        offered = (*RESULT_FILES, *RECONSTRUCTION_FILES, *exports.FILES.values())
        if request.file not in offered:
            raise RequestError("bad_request", f"file must be one of {', '.join(offered)}")
        if request.file in exports.FILES.values():
            folder = self.exports.folder_of(folder, status, request.file)
        return read_file(folder, request)

    def _export(self, request: messages.Export) -> Future[Result]:
        status = self._jobs.get(request.scan)
        if request.format != "journal":
            self._jobs.require_at_rest(status.name)
        elif status.state == State.QUEUED:
            raise RequestError("not_found", f"{status.name} has not begun")
        work = partial(self.exports.make, self._jobs.folder(status.name), status, request.format)
        return self._later(self.exports.worker, work)

    def _plan(self, job: JobSettings) -> Future[Result]:
        self._rig.check_job(job)
        args: Result = {
            "job": job.model_dump(mode="json"),
            "rig": self._rig.own_settings.with_acquisition(job.acquisition).model_dump(mode="json"),
            "start_mm": self._rig.instruments.bridge.position_mm,
        }

        def work() -> Result:
            reply = self._planner.run("plan", **args)
            return reply | {"path_mm": np.array(reply["path_mm"], dtype=float).reshape(-1, 2)}

        return self._later(self._planner, work)

    def _later(self, worker: Worker, work: Callable[[], Result]) -> Future[Result]:
        if len(self._slow) >= MOST_SLOW_REQUESTS:
            raise RequestError("busy", f"{MOST_SLOW_REQUESTS} slow requests are already waiting")
        return worker.submit(work)
