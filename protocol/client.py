"""The Python client."""

import io
import logging
import math
import threading
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, Self

import zmq

from flawscout.protocol.codec import decode, encode
from flawscout.protocol.keys import KeyPair
from flawscout.protocol.messages import (
    DEFAULT_ADDRESS,
    LONGEST_DEADLINE_S,
    REQUESTS,
    VERSION,
    ExportFormat,
    JobPlan,
    ManualTrace,
    Point,
    RequestError,
    ScanReadings,
    ScanStatus,
    State,
    data_address,
)

_RESEND_S = 1.0
_POLL_S = 0.05
_KEEPALIVE_S = 10
_POINTS_PER_REQUEST = 1000
# A stream that hears nothing for this long asks whether it has missed something.
_QUIET_MS = 250
_MANUAL_ACTIVITIES = ("homing", "jogging", "tracing", "calibrating", "live")


class Client:
    """Talks to one daemon. Methods raise RequestError; its code is ``timeout`` if nobody answers.

    A request is sent again under the same id until it is answered, which is safe across a restart
    of the daemon. Threads may share a client, but their requests take turns. Only `pause`,
    `abort` and `stop` never wait for another thread.
    """

    def __init__(
        self, address: str = DEFAULT_ADDRESS, key: Path | str | None = None, timeout_s: float = 5.0
    ) -> None:
        self.address = address
        self.timeout_s = timeout_s
        self._data_address = data_address(address)
        self._key = key
        self._keys = KeyPair.load(Path(key)) if key else None
        self._lock = threading.RLock()
        self._requests = self._connect(zmq.DEALER, address)
        self._clock_offset_s: float | None = None

    def status(self) -> dict[str, Any]:
        """The daemon, its rig, the present scan and the queue."""
        return self.request("status")

    def scan_status(self, scan: str) -> ScanStatus:
        return ScanStatus.from_wire(self.request("status", scan=scan)["scan"])

    def scans(self) -> list[ScanStatus]:
        found: list[ScanStatus] = []
        while page := self.request("scans", start=len(found))["scans"]:
            found += map(ScanStatus.from_wire, page)
        return found

    def settings(self, scan: str | None = None) -> dict[str, Any]:
        """The tables of the `rig`, and of a scan's `job`."""
        return self.request("settings", **_given(scan=scan))

    def plan(self, job: dict[str, Any], timeout_s: float = 300) -> JobPlan:
        """Check a job as `submit` would, and work out its sweep and its time. Nothing moves."""
        return JobPlan.from_wire(self.request("plan", timeout_s, job=job))

    def submit(self, job: dict[str, Any], name: str | None = None) -> str:
        """Queue a job, given as the tables of a job.toml. Returns the scan's name."""
        return str(self.request("submit", job=job, name=name)["scan"])

    def remove(self, scan: str) -> None:
        """Take a job off the queue and the list. One that has data is refused."""
        self.request("remove", scan=scan)

    def reorder(self, scan: str, position: int) -> list[str]:
        """Move a queued job; position 0 runs next. Returns the queue."""
        return list(self.request("reorder", scan=scan, position=position)["queue"])

    def rename(self, scan: str, name: str) -> None:
        """Rename a scan that is not running, and its folder."""
        self.request("rename", scan=scan, name=name)

    def delete(self, scan: str, *, confirm: str) -> None:
        """Destroy a scan's folder for good. `confirm` must repeat its name."""
        self.request("delete", scan=scan, confirm=confirm)

    def evaluate(self, scan: str, job: dict[str, Any], name: str | None = None) -> str:
        """Judge a scan's traces by these tables. Returns the name of the new scan; see `wait`."""
        return str(self.request("evaluate", scan=scan, job=job, name=name)["scan"])

    def rescan_job(
        self,
        scan: str,
        indication: int,
        pitch_mm: float | None = None,
        margin_mm: float | None = None,
        timeout_s: float = 300,
    ) -> dict[str, Any]:
        """The job that rasters round an indication, counted from 1. It is not submitted."""
        args = _given(scan=scan, indication=indication, pitch_mm=pitch_mm, margin_mm=margin_mm)
        return dict(self.request("rescan_job", timeout_s, **args)["job"])

    def pause(self) -> None:
        self.request("pause")

    def continue_(self) -> None:
        self.request("continue")

    def abort(self, scan: str | None = None) -> None:
        """End a scan for good. Without a name: the present scan, or else a manual move."""
        if scan is None:
            status = self._at_once("status")
            if status["activity"] in _MANUAL_ACTIVITIES:
                self.stop()
                return
            scan = status.get("abort_target")
        self.request("abort", scan=scan)

    def stop(self) -> bool:
        """Stop manual work or the live A-scan, never a scan. Returns whether any was under way."""
        try:
            return bool(self.request("stop")["stopped"])
        except RequestError as error:
            if not str(error).startswith("unknown op"):
                raise
        # An older daemon stops a manual move on an abort without a name.
        moving = self.status()["activity"] in _MANUAL_ACTIVITIES
        if moving:
            self.request("abort", scan=None)
        return moving

    def force(self, x_mm: float, y_mm: float, scan: str | None = None) -> None:
        """Have the nearest node measured next, before the strategy's own choices."""
        self.request("force", x_mm=float(x_mm), y_mm=float(y_mm), scan=scan)

    def finish(self, scan: str | None = None) -> None:
        """Complete a scan once its forced points are measured."""
        self.request("finish", scan=scan)

    def home(
        self,
        timeout_s: float = 600,
        *,
        probe_at_mm: Sequence[float] | None = None,
        lease_s: float | None = None,
    ) -> tuple[float, float]:
        """For a bridge that cannot home, `probe_at_mm` says where the probe is: x, y (and z)."""
        said = {} if probe_at_mm is None else {"probe_at_mm": list(map(float, probe_at_mm))}
        reply = self._by_hand("home", timeout_s, **said, **_given(lease_s=lease_s))
        if "warning" in reply:
            logging.getLogger(__name__).warning("%s", reply["warning"])
        return reply["x_mm"], reply["y_mm"]

    def jog(
        self,
        x_mm: float | None = None,
        y_mm: float | None = None,
        relative: bool = False,
        timeout_s: float = 120,
        *,
        z_mm: float | None = None,
        lease_s: float | None = None,
        keep_out: list[dict[str, Any]] | None = None,
        clearance_mm: float | None = None,
    ) -> tuple[float, float]:
        """Give x and y, or z, or all three. The height reached is in `status`.

        With `lease_s`, the move stops unless another client calls `renew` that often. `keep_out`
        and `clearance_mm`, as in a job's region, are obeyed beside the rig's and the queue's.
        """
        target = {"x_mm": x_mm, "y_mm": y_mm, "z_mm": z_mm}
        given = {name: float(value) for name, value in target.items() if value is not None}
        given |= _given(lease_s=lease_s, keep_out=keep_out, clearance_mm=clearance_mm)
        reply = self._by_hand("jog", timeout_s, **given, relative=relative)
        return reply["x_mm"], reply["y_mm"]

    def trace(self, timeout_s: float = 60, **acquisition: float) -> ManualTrace:
        """Fire once where the probe stands. Keys of a job's ``[acquisition]``, such as `gain_db`,
        hold for this trace alone."""
        given = {"acquisition": acquisition} if acquisition else {}
        return ManualTrace.from_wire(self._by_hand("trace", timeout_s, **given))

    def calibrate_probe(
        self, job: dict[str, Any], timeout_s: float = 1200, *, lease_s: float | None = None
    ) -> dict[str, Any]:
        """Measure a job's reference block. The result can be a job's ``calibration.measured``."""
        args = _given(job=job, lease_s=lease_s)
        return dict(self._by_hand("calibrate_probe", timeout_s, **args)["measured"])

    def live(self, lease_s: float = 2.0, **acquisition: float) -> None:
        """Begin the live A-scan, or change its acquisition. It ends unless it is renewed."""
        self.request("live", acquisition=acquisition, lease_s=lease_s)

    def live_trace(self) -> ManualTrace | None:
        """The newest trace of the live A-scan; None if there is none, or it has ended."""
        reply = self.request("live_trace")
        return None if reply["seq"] is None else ManualTrace.from_wire(reply)

    def renew(self) -> bool:
        """Extend the leases of the work under way. Returns whether there was any."""
        return bool(self.request("renew")["renewed"])

    def export(
        self, scan: str, format: ExportFormat, timeout_s: float = 3000
    ) -> tuple[str, list[str]]:
        """Have a file made. Returns its name for `fetch`, and notes on what it cannot hold."""
        reply = self.request("export", timeout_s, scan=scan, format=format)
        return reply["file"], reply["notes"]

    def fetch(self, scan: str, file: str) -> bytes:
        """The contents of ``result.h5``, ``summary.json``, a picture, or a file from `export`."""
        contents = io.BytesIO()
        self.fetch_to(scan, file, contents)
        return contents.getvalue()

    def fetch_to(self, scan: str, file: str, target: BinaryIO) -> None:
        """As `fetch`, into an empty open file, for what may not fit in memory."""
        revision = None
        while True:
            reply = self.request("fetch", scan=scan, file=file, offset=target.tell())
            if target.tell() and reply["revision"] != revision:
                target.seek(0)  # It was written anew meanwhile.
                target.truncate()
                continue
            target.write(reply["data"])
            revision = reply["revision"]
            if target.tell() >= reply["size"]:
                return

    def wait(self, scan: str, timeout_s: float = math.inf) -> ScanStatus:
        """Until a scan has paused, or has ended and its results are written."""
        deadline = time.monotonic() + timeout_s
        while time.monotonic() < deadline:
            status = self.scan_status(scan)
            if State(status.state).resumable or (status.final and status.results != "pending"):
                return status
            time.sleep(_POLL_S)
        raise RequestError("timeout", f"{scan} has not ended within {timeout_s:g} s")

    def points(self, scan: str, start: int = 0, patience_s: float = math.inf) -> Iterator[Point]:
        """Every point of a scan from `start` on, once each and in order, until the scan is over.

        Whatever the live stream drops is fetched from the journal. A daemon that is away is
        waited for up to `patience_s`.
        """
        return (item for item in self.follow(scan, start, patience_s) if isinstance(item, Point))

    def points_at(self, scan: str, seqs: Sequence[int]) -> list[Point]:
        """The points with these numbers, as for a B-scan."""
        found: list[Point] = []
        while wanted := [int(seq) for seq in seqs[len(found) : len(found) + _POINTS_PER_REQUEST]]:
            found += map(Point.from_wire, self.request("points", scan=scan, seqs=wanted)["points"])
        return found

    def readings(self, scan: str, start: int = 0, timeout_s: float = 60) -> ScanReadings:
        """Positions and gate values from `start` on: as many as one reply holds, without traces."""
        reply = self.request("readings", timeout_s, scan=scan, start=start)
        return ScanReadings.from_wire(reply | {"scan": ScanStatus.from_wire(reply["scan"])})

    def follow(
        self, scan: str, start: int = 0, patience_s: float = math.inf
    ) -> Iterator[Point | ScanStatus]:
        """As `points`, with the scan's status whenever the stream has caught up with it."""
        with self._connect(zmq.SUB, self._data_address) as stream:
            stream.subscribe(f"{scan}/")
            while True:
                reply = self._patiently(patience_s, "points", scan=scan, start=start)
                yield from map(Point.from_wire, reply["points"])
                start += len(reply["points"])
                status = ScanStatus.from_wire(reply["scan"])
                if reply["points"] and start < status.points:
                    continue
                yield status
                if status.final:
                    return
                while stream.poll(_QUIET_MS):
                    topic, *frames = stream.recv_multipart()
                    message = decode(frames)
                    if not topic.endswith(b"/point") or message["seq"] > start:
                        break
                    if message["seq"] == start:
                        start += 1
                        yield Point.from_wire(message)

    def request(self, op: str, timeout_s: float | None = None, /, **args: Any) -> dict[str, Any]:
        """Any operation of the protocol; returns its result."""
        if op in REQUESTS and REQUESTS[op].urgent:
            return self._at_once(op, timeout_s, **args)
        with self._lock:
            return self._ask(op, timeout_s or self.timeout_s, args)

    def _at_once(self, op: str, timeout_s: float | None = None, /, **args: Any) -> dict[str, Any]:
        """As `request`. While another thread waits for a reply, a second connection is used."""
        if not self._lock.acquire(blocking=False):
            with Client(self.address, self._key, self.timeout_s) as second:
                return second.request(op, timeout_s, **args)
        try:
            return self._ask(op, timeout_s or self.timeout_s, args)
        finally:
            self._lock.release()

    def _ask(self, op: str, timeout_s: float, args: dict[str, Any]) -> dict[str, Any]:
        if self._clock_offset_s is None and op != "status":
            # Deadlines are on the daemon's clock.
            self._ask("status", min(timeout_s, self.timeout_s), {})
        reply = self._exchange(op, args, timeout_s)
        if not reply["ok"]:
            raise RequestError(reply["error"]["code"], reply["error"]["message"])
        return dict(reply["result"])

    def _by_hand(self, op: str, timeout_s: float, **args: Any) -> dict[str, Any]:
        """Work the rig, and stop it if the caller is interrupted while it waits."""
        try:
            return self.request(op, timeout_s, **args)
        except (KeyboardInterrupt, SystemExit) as interruption:
            try:
                self.stop()
            except RequestError as error:
                interruption.add_note(f"The rig may still be moving: {error}")
            raise

    def _exchange(self, op: str, args: dict[str, Any], timeout_s: float) -> dict[str, Any]:
        # However long the work may take, it must begin while the caller still expects it to.
        begin_within_s = min(timeout_s, self.timeout_s, LONGEST_DEADLINE_S / 2)
        deadline = time.time() + (self._clock_offset_s or 0) + begin_within_s
        request_id = uuid.uuid4().hex
        frames = encode(
            {"v": VERSION, "id": request_id, "op": op, "deadline": deadline, "args": args}
        )
        give_up = time.monotonic() + timeout_s
        while (now := time.monotonic()) < give_up:
            # A connection that the daemon refuses can go at any moment, and a send would block.
            with suppress(zmq.Again):
                self._requests.send_multipart(frames, zmq.NOBLOCK)
            if reply := self._reply_to(request_id, min(now + _RESEND_S, give_up)):
                self._clock_offset_s = reply["time"] - time.time()
                return reply
        # A new socket drops what is still queued on the old one.
        self._requests.close()
        self._requests = self._connect(zmq.DEALER, self.address)
        raise RequestError(
            "timeout",
            f"no answer from {self.address} within {timeout_s:g} s; is the daemon running there, "
            "and does it know this client's key if it needs one?",
        )

    def _reply_to(self, request_id: str, until: float) -> dict[str, Any] | None:
        while (left_s := until - time.monotonic()) > 0:
            if self._requests.poll(math.ceil(1000 * left_s)):
                with suppress(zmq.Again):
                    reply = decode(self._requests.recv_multipart(zmq.NOBLOCK))
                    if reply["id"] in (request_id, None):
                        return reply
        return None

    def _patiently(self, patience_s: float, op: str, **args: Any) -> dict[str, Any]:
        give_up = time.monotonic() + patience_s
        while True:
            try:
                return self.request(op, **args)
            except RequestError as error:
                if error.code != "timeout" or time.monotonic() > give_up:
                    raise

    def _connect(self, kind: int, address: str) -> zmq.Socket[bytes]:
        socket: zmq.Socket[bytes] = zmq.Context.instance().socket(kind)
        socket.linger = 0
        socket.ipv6 = "[" in address
        # Without keep-alives, a subscriber would never notice that the daemon's machine rebooted.
        socket.tcp_keepalive = 1
        socket.tcp_keepalive_idle = _KEEPALIVE_S
        if self._keys:
            socket.curve_publickey = self._keys.public.encode()
            socket.curve_secretkey = self._keys.secret.encode()
            socket.curve_serverkey = self._keys.server.encode()
        try:
            socket.connect(address)
        except zmq.ZMQError as error:
            socket.close()
            raise RequestError("bad_request", f"address {address!r}: {error}") from error
        return socket

    def close(self) -> None:
        self._requests.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _given(**args: Any) -> dict[str, Any]:
    """An older daemon refuses arguments that it does not know, so unused ones are not sent."""
    return {name: value for name, value in args.items() if value is not None}
