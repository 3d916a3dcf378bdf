"""Requests to the daemon from an event loop."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Any, TypeVar

from flawscout.protocol.client import Client

_TIMEOUT_S = 3.0
_Result = TypeVar("_Result")


class DaemonLink:
    """Each request has a thread and a connection to itself, so a stop waits for no other."""

    def __init__(self, address: str, key: Path | None) -> None:
        self.address = address
        self._key = key
        self._idle: list[Client] = []
        self._lock = threading.Lock()
        self._is_closed = False

    async def ask(self, op: str, timeout_s: float | None = None, /, **args: Any) -> dict[str, Any]:
        """As `Client.request`."""
        return await self.run(lambda client: client.request(op, timeout_s, **args))

    async def run(self, work: Callable[[Client], _Result]) -> _Result:
        future: Future[_Result] = Future()
        # A pool would wait at exit for a long request to a daemon that has gone.
        threading.Thread(target=self._work, args=(work, future), daemon=True).start()
        return await asyncio.wrap_future(future)

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            while self._idle:
                self._idle.pop().close()

    def _work(self, work: Callable[[Client], _Result], future: Future[_Result]) -> None:
        if not future.set_running_or_notify_cancel():
            return
        client = None
        try:
            client = self._borrow()
            future.set_result(work(client))
        except Exception as error:
            future.set_exception(error)
        finally:
            if client:
                self._give_back(client)

    def _borrow(self) -> Client:
        with self._lock:
            return self._idle.pop() if self._idle else Client(self.address, self._key, _TIMEOUT_S)

    def _give_back(self, client: Client) -> None:
        with self._lock:
            if self._is_closed:
                client.close()
            else:
                self._idle.append(client)
