"""One scan as the pages see it. All pages that show it share the work."""

import asyncio
import itertools
import logging
import time
from typing import Any, Literal, NamedTuple

import numpy as np

from flawscout.algorithms.geometry.grid import Grid
from flawscout.protocol.client import Client
from flawscout.protocol.messages import Point, RequestError, ScanStatus, State
from flawscout.settings.job import JobSettings
from flawscout.views.console import ascans, maps
from flawscout.views.console.daemon_link import DaemonLink
from flawscout.views.console.findings import Findings, final_findings, findings_so_far
from flawscout.views.console.job_files import job_of, without_blanks
from flawscout.views.console.readings import ScanReadings
from flawscout.views.console.wire import Message

log = logging.getLogger(__name__)

_READINGS_PER_REQUEST = 100_000
_READING_TIMEOUT_S = 60.0
_MOST_DOTS = 2000
_MOST_SCANS_KEPT = 4
# Judging may share a computer with the scan, so it rests this many times as long as it worked.
_JUDGING_REST = 4
_LEAST_JUDGING_REST_S = 0.5
# Beyond this many points, the console leaves the processor to the daemon while that judges.
_MOST_JUDGED_TWICE = 50_000
_identities = itertools.count(1)


class Drawing(NamedTuple):
    picture: maps.Picture
    message: Message


class ScanView:
    def __init__(self, link: DaemonLink, status: ScanStatus, job: JobSettings, grid: Grid) -> None:
        self.status = status
        self.job = job
        self.gates = job.gate_set()
        self.readings = ScanReadings(grid)
        self.findings: Findings | None = None
        self.problem = ""
        """Why there are no findings, or only old ones."""
        self.drawings: dict[str, Drawing] = {}
        """By gate."""
        self._link = link
        self._identity = next(_identities)
        self._lock = asyncio.Lock()
        self._drawn: dict[str, tuple[ScanReadings, Findings | None]] = {}
        self._judging: asyncio.Task[None] | None = None
        self._judging_took_s = 0.0

    def description(self) -> Message:
        job = self.job.model_dump(mode="json", exclude_defaults=True)
        gates = list(self.gates.gates)
        return {"job": without_blanks(job), "gates": gates, "identity": self._identity}

    def units(self) -> dict[str, str]:
        """By gate."""
        signal_unit = self.readings.signal_unit
        return {name: gate.unit(signal_unit) for name, gate in self.gates.gates.items()}

    def is_of(self, status: ScanStatus) -> bool:
        """False if the name now belongs to another scan, or readings have been withdrawn."""
        before = self.status
        return (
            status.points >= before.points
            and status.withdrawn == before.withdrawn
            and before.started in (None, status.started)
        )

    async def refresh(self, status: ScanStatus, gate: str) -> Drawing:
        """Take in more readings. Findings follow by themselves."""
        async with self._lock:
            self.status = status
            if len(self.readings) < status.points:
                await self._read_more()
            if self._judging is None or self._judging.done():
                self._judging = asyncio.create_task(self._judge())
            readings, findings = self._drawn.get(gate, (None, None))
            if readings is not self.readings or findings is not self.findings:
                sources = self.readings, self.findings
                self.drawings[gate] = await asyncio.to_thread(self._draw, gate, *sources)
                self._drawn[gate] = sources
            return self.drawings[gate]

    def ascan(
        self, client: Client, near_mm: tuple[float, float] | None, seq: int | None
    ) -> Message:
        """Of a point as the results number it; or the nearest to a place; or else the latest."""
        readings = self._some_readings()
        if seq is None:
            seq = len(readings) - 1 if near_mm is None else readings.nearest(near_mm)
        else:
            for first, end in sorted(self.status.withdrawn):  # The results leave these out.
                seq += end - first if seq >= first else 0
        return ascans.ascan(self._points(client, [seq])[0], self.gates)

    def bscan(
        self, client: Client, through_mm: tuple[float, float], axis: Literal["x", "y"]
    ) -> Message:
        seqs, band_mm = self._some_readings().along_line(through_mm, "xy".index(axis))
        return ascans.bscan(self._points(client, seqs), axis) | {"axis": axis, "band_mm": band_mm}

    def _some_readings(self) -> ScanReadings:
        if not self.readings:
            raise RequestError("not_found", f"{self.status.name} has no points yet")
        return self.readings

    def _points(self, client: Client, seqs: list[int]) -> list[Point]:
        points: list[Point] = []
        while rest := seqs[len(points) :]:
            reply = client.request("points", _READING_TIMEOUT_S, scan=self.status.name, seqs=rest)
            if not reply["points"]:
                raise RequestError("not_found", f"{self.status.name} has no point {rest[0]}")
            points += map(Point.from_wire, reply["points"])
        return points

    async def _read_more(self) -> None:
        readings = self.readings
        args: dict[str, Any] = {"start": len(readings), "count": _READINGS_PER_REQUEST}
        reply = await self._link.ask("readings", _READING_TIMEOUT_S, scan=self.status.name, **args)
        self.readings = await asyncio.to_thread(readings.extended, reply)

    async def _judge(self) -> None:
        began = time.monotonic()
        try:
            self.findings = await self._newest_findings()
            self.problem = ""
        except (RequestError, OSError) as error:
            self.problem = str(error)
        except Exception as error:
            log.exception("could not judge %s", self.status.name)
            self.problem = f"the readings could not be judged: {error}"
        took_s = time.monotonic() - began
        # One slow turn may have been spent compiling, and is no reason to rest.
        await self._rest(_JUDGING_REST * min(took_s, self._judging_took_s))
        self._judging_took_s = took_s

    async def _rest(self, seconds: float) -> None:
        """For the least time only, unless the scan is running."""
        until = time.monotonic() + seconds
        await asyncio.sleep(_LEAST_JUDGING_REST_S)
        while time.monotonic() < until and self.status.state == State.RUNNING:
            await asyncio.sleep(_LEAST_JUDGING_REST_S)

    async def _newest_findings(self) -> Findings | None:
        findings = self.findings
        readings = self.readings
        if self.status.final and self.status.results == "written":
            if findings and findings.pictures:
                return findings
            name = self.status.name
            return await self._link.run(
                lambda client: final_findings(client, name, self.job, readings.grid)
            )
        if len(readings) == (findings.points if findings else 0):
            return findings
        if self.status.results == "pending" and len(readings) > _MOST_JUDGED_TWICE:
            return findings
        return await asyncio.to_thread(findings_so_far, self.job, readings)

    def _draw(self, gate: str, readings: ScanReadings, findings: Findings | None) -> Drawing:
        grid = readings.grid
        picture = findings.pictures.get(gate) if findings else None
        if picture is None:
            values = readings.of_gate(gate).copy()
            if findings and gate in findings.not_material:
                values[findings.not_material[gate]] = np.nan
            picture = maps.filling_in(grid, readings.nodes, values, self.job.flaws.min_flaw_mm)
        message = picture.described() | {
            "gate": gate,
            "points": len(readings),
            "units": self.units(),
            "dots_mm": np.round(grid.positions(readings.nodes[-_MOST_DOTS:]), 3),
        }
        return Drawing(picture, message)


class ScanViews:
    """The few scans that were looked at last."""

    def __init__(self, link: DaemonLink) -> None:
        self._link = link
        self._views: dict[str, ScanView] = {}
        self._lock = asyncio.Lock()

    def known(self, name: str) -> ScanView:
        if name not in self._views:
            raise RequestError("not_found", f"{name} is not being shown")
        return self._views[name]

    async def current(self, name: str) -> tuple[ScanView, ScanStatus]:
        async with self._lock:
            try:
                status = await self._link.run(lambda client: client.scan_status(name))
            except RequestError as error:
                if error.code == "not_found":
                    self._views.pop(name, None)
                raise
            view = self._views.get(name)
            if view is None or not view.is_of(status):
                job = job_of((await self._link.ask("settings", scan=name))["job"], name)
                view = ScanView(self._link, status, job, await asyncio.to_thread(job.region.grid))
            self._views.pop(name, None)
            self._views[name] = view
            if len(self._views) > _MOST_SCANS_KEPT:
                del self._views[next(iter(self._views))]
            return view, status
