"""One scan in the foreground, which others can watch."""

import logging
import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path

from flawscout.daemon.queries import (
    points_reply,
    readings_reply,
    rig_reply,
    rig_status,
    settings_reply,
)
from flawscout.daemon.queue import Progress, ended
from flawscout.daemon.transport import Result, Server
from flawscout.protocol import messages
from flawscout.protocol.messages import DEFAULT_ADDRESS, RequestError, ScanStatus, State
from flawscout.scanning.scan import Scan
from flawscout.settings.loading import SettingsError
from flawscout.storage.journal import Point

log = logging.getLogger(__name__)

# The sockets stay open while a watcher is still catching up, but not for long.
_WATCHER_GONE_S = 0.4
_LONGEST_LINGER_S = 10.0


class Broadcast:
    """Publishes a scan, and answers the read-only requests that a stream needs."""

    def __init__(self, address: str | None) -> None:
        """Without an address: the default one, or a free one if that is taken."""
        try:
            self.server = Server(address or DEFAULT_ADDRESS)
        except SettingsError:
            if address:
                raise
            self.server = Server("tcp://127.0.0.1:0")
        self._name = ""

    def publish(self, point: Point) -> None:
        self._progress.note_point()
        self.server.publish_point(self._name, point)

    @contextmanager
    def showing(self, scan: Scan, folder: Path) -> Iterator[None]:
        self._scan = scan
        self._folder = folder.resolve()
        self._name = re.sub(r"[^A-Za-z0-9._-]", "_", self._folder.name).lstrip("._-")[:64] or "scan"
        begun = ScanStatus(self._name, part=scan.job.part.name or "", started=time.time())
        self._progress = Progress(scan, begun)
        closing = threading.Event()
        thread = threading.Thread(
            target=self.server.serve, args=(self._answer, lambda: not closing.is_set()), daemon=True
        )
        thread.start()
        try:
            yield
            self.server.publish_status(self._status())
            give_up = time.monotonic() + _LONGEST_LINGER_S
            while time.monotonic() < min(self.server.last_request + _WATCHER_GONE_S, give_up):
                time.sleep(0.05)
        finally:
            closing.set()
            thread.join()
            self.server.close()

    def _status(self) -> ScanStatus:
        status = self._progress.status()
        status = replace(status, name=self._name)
        return status if status.state == State.RUNNING else ended(status)

    def _answer(
        self, request: messages.Request, envelope: messages.Envelope, client: str
    ) -> Result:
        status = self._status()
        if getattr(request, "scan", None) not in (None, status.name):
            raise RequestError("not_found", f"the only scan here is {status.name}")
        match request:
            case messages.Status():
                return {
                    "activity": "scanning",
                    "held": False,
                    "scan": asdict(status),
                    "queue": [],
                    "rig": rig_status(self._scan.rig, self._scan, ""),
                }
            case messages.Settings(scan=None):
                return rig_reply(self._scan.rig)
            case messages.Readings():
                return readings_reply(self._folder, status, request)
            case messages.LiveTrace():
                return {"seq": None}
            case messages.Settings():
                return settings_reply(self._folder, self._scan.job, self._scan.rig)
            case messages.Points():
                return points_reply(self._folder, status, request)
        raise RequestError(
            "forbidden", "a scan in the foreground can only be watched; Ctrl-C stops it"
        )
