"""The daemon's status, asked for once on behalf of all pages."""

import asyncio
import time
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from flawscout.protocol.messages import RequestError
from flawscout.views.console.daemon_link import DaemonLink
from flawscout.views.console.wire import Message

STATUS_INTERVAL_S = 0.15
# A status older than this says nothing about a rig that can move.
_STALE_S = 2.0
_LISTING_INTERVAL_S = 2.0


class RigWatch:
    def __init__(self, link: DaemonLink) -> None:
        self.scans: list[Message] = []
        self.rig: Message | None = None
        """The rig's settings."""
        self._link = link
        self._status: Message | None = None
        self._status_at = 0.0
        self._problem = ""
        self._changed = asyncio.Event()

    @property
    def status(self) -> Message | None:
        """None while it is not known."""
        return self._status if time.monotonic() - self._status_at < _STALE_S else None

    @property
    def problem(self) -> str:
        """Why it is not known."""
        return self._problem or f"no answer from the daemon at {self._link.address}"

    def list_again(self) -> None:
        self._changed.set()

    async def follow_status(self) -> None:
        while True:
            try:
                status = await self._link.ask("status")
            except RequestError as error:
                self._status = None
                self._problem = str(error)
            else:
                if _outline_of(status) != _outline_of(self._status):
                    self.list_again()
                self._status = status
                self._status_at = time.monotonic()
                self._problem = ""
            await asyncio.sleep(STATUS_INTERVAL_S)

    async def follow_listing(self) -> None:
        while True:
            self._changed.clear()
            with suppress(RequestError):  # A scan in the foreground has no list of scans.
                self.rig = (await self._link.ask("settings"))["rig"]
                self.scans = await self._link.run(lambda client: list(map(asdict, client.scans())))
            with suppress(TimeoutError):
                await asyncio.wait_for(self._changed.wait(), _LISTING_INTERVAL_S)


def _outline_of(status: Message | None) -> Any:
    """What changes when the list of scans does."""
    if status is None:
        return None
    scan = status["scan"] or {}
    return status["queue"], [scan.get(key) for key in ("name", "state", "results")]
