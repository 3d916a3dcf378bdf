"""One open page: what is pushed to it. Each feed sends only its newest news, and queues none."""

import asyncio
import logging
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any

from aiohttp import web

from flawscout.algorithms.signals.gate_set import MAIN, GateSet
from flawscout.protocol.messages import ManualTrace, RequestError
from flawscout.settings.loading import SettingsError
from flawscout.views.console import ascans, job_files
from flawscout.views.console.daemon_link import DaemonLink
from flawscout.views.console.rig_watch import STATUS_INTERVAL_S, RigWatch
from flawscout.views.console.scan_view import ScanViews
from flawscout.views.console.wire import Message, to_json

log = logging.getLogger(__name__)

_LIVE_INTERVAL_S = 1 / 50
_MAP_INTERVAL_S = 0.25
# Drawing may share a computer with the scan, so it rests this many times as long as it worked.
_DRAWING_REST = 2
_LONGEST_DRAWING_REST_S = 2.0


class Feeds:
    def __init__(
        self, socket: web.WebSocketResponse, link: DaemonLink, rig: RigWatch, scans: ScanViews
    ) -> None:
        self.link = link
        self.rig = rig
        self.scans = scans
        self.trace: ManualTrace | None = None
        """The last one that was shown."""
        self._socket = socket
        self._gates: GateSet | None = None
        self._gate_problem = ""
        self._tasks: dict[str, asyncio.Task[None]] = {}

    async def send(self, message: Message) -> None:
        with suppress(ConnectionError):  # The page was closed or reloaded.
            await self._socket.send_str(to_json(message))

    def start(self, rights: Callable[[], Message]) -> None:
        self._run("status", self._push_status(rights))

    def show(self, scan: str | None, gate: str, live: bool) -> None:
        self._run("scan", self._push_scan(scan, gate) if scan else None)
        self._run("live", self._push_live() if live else None)

    def close(self) -> None:
        for name in list(self._tasks):
            self._run(name, None)

    async def set_gates(self, job: dict[str, Any]) -> None:
        try:
            self._gates = job_files.gates_of(job)
            self._gate_problem = ""
        except SettingsError as error:
            self._gates = None
            self._gate_problem = str(error)
        if self.trace and not self._is_live():
            await self.show_trace(self.trace)

    async def show_trace(self, trace: ManualTrace) -> None:
        self.trace = trace
        message = await asyncio.to_thread(ascans.ascan, trace, self._gates)
        if self._gate_problem:
            message["gate_problem"] = self._gate_problem
        await self.send({"type": "trace", **message})

    def _run(self, name: str, feed: Coroutine[None, None, None] | None) -> None:
        if name in self._tasks:
            self._tasks.pop(name).cancel()
        if feed:
            self._tasks[name] = asyncio.create_task(feed)

    def _is_live(self) -> bool:
        status = self.rig.status
        return bool(status and status.get("live"))

    async def _push_status(self, rights: Callable[[], Message]) -> None:
        """It is also the sign of life without which the page shows the rig as unknown."""
        sent: Message = {}
        while True:
            status = self.rig.status
            problem = "" if status else self.rig.problem
            news = {"status": status, "problem": problem, "tick": time.monotonic(), **rights()}
            await self.send({"type": "status", **news})
            for kind, value in (("rig", self.rig.rig), ("scans", self.rig.scans)):
                if value is not sent.get(kind) and value != sent.get(kind):
                    await self.send({"type": kind, kind: value})
                sent[kind] = value
            await asyncio.sleep(STATUS_INTERVAL_S)

    async def _push_live(self) -> None:
        seq = None
        while True:
            began = time.monotonic()
            with suppress(RequestError):
                reply = await self.link.ask("live_trace") if self._is_live() else {"seq": None}
                if reply["seq"] not in (None, seq):
                    seq = reply["seq"]
                    await self.show_trace(ManualTrace.from_wire(reply))
            await asyncio.sleep(max(began + _LIVE_INTERVAL_S - time.monotonic(), 0))

    async def _push_scan(self, name: str, gate: str) -> None:
        sent: dict[str, object] = {}
        while True:
            began = time.monotonic()
            try:
                problem = await self._push_scan_once(name, gate, sent)
            except (RequestError, SettingsError) as error:
                problem = str(error)
            except Exception as error:
                log.exception("could not map %s", name)
                problem = f"the map could not be drawn: {error}"
            if problem != sent.get("problem", ""):
                sent["problem"] = problem
                await self.send({"type": "scan_problem", "scan": name, "problem": problem})
            rest_s = min(_DRAWING_REST * (time.monotonic() - began), _LONGEST_DRAWING_REST_S)
            await asyncio.sleep(max(rest_s, _MAP_INTERVAL_S))

    async def _push_scan_once(self, name: str, gate: str, sent: dict[str, object]) -> str:
        """Returns what is wrong with the findings, if anything."""

        async def push(kind: str, source: object, message: Callable[[], Message]) -> None:
            if source is not sent.get(kind):
                sent[kind] = source
                await self.send({"type": kind, "scan": name, **message()})

        view, status = await self.scans.current(name)
        await push("scan", view, view.description)
        if gate not in view.gates.gates:
            gate = next(iter(view.job.indicating_gates()), MAIN)
        drawing = await view.refresh(status, gate)
        await push("map", drawing, lambda: drawing.message)
        if findings := view.findings:
            basis = {"points": findings.points, "units": view.units()}
            await push("findings", findings, lambda: basis | findings.message)
        return view.problem
