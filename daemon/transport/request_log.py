"""Makes each request that acts do so once, however often it arrives."""

import hashlib
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import nullcontext, suppress

import msgpack

from flawscout.daemon.transport.server import Result
from flawscout.protocol.codec import decode, encode
from flawscout.protocol.messages import LONGEST_DEADLINE_S, Envelope, Request, RequestError
from flawscout.storage.errors import WriteError
from flawscout.storage.job_queue import JobQueue

_KEPT_IN_MEMORY = 1000
_LARGEST_STORED_BYTES = 4096


class RequestLog:
    """Remembers requests by id, on the disk. Used from the control thread only.

    A request is marked as begun before it acts, so after a crash it is never repeated: its sender
    hears that the outcome is unknown. A request that was refused outright is not remembered.
    """

    def __init__(self, store: JobQueue) -> None:
        self._store = store
        self._recent: dict[str, tuple[bytes, Future[Result]]] = {}

    def do(
        self,
        envelope: Envelope,
        client: str,
        act: Callable[[], Result | Future[Result]],
        request: Request,
    ) -> Future[Result]:
        """An urgent request waits for no disk. One that needs none goes on if the disk is full, and
        is then remembered only until the daemon ends."""
        key = f"{client}/{envelope.id}"
        digest = hashlib.sha256(msgpack.packb([envelope.op, envelope.args])).digest()
        if known := self._recent.get(key) or self._recall(key):
            if known[0] != digest:
                raise RequestError("bad_request", "this id was used for another request")
            return known[1]
        check_deadline(envelope.deadline)
        if not request.urgent:
            with nullcontext() if request.needs_disk else suppress(WriteError):
                self._store.remember(key, digest, None)
        try:
            outcome = act()
        except Exception:
            with suppress(WriteError):
                self._store.forget(key)
            raise
        future = outcome if isinstance(outcome, Future) else _done(outcome)
        self._recent[key] = digest, future
        if len(self._recent) > _KEPT_IN_MEMORY:
            del self._recent[next(iter(self._recent))]
        future.add_done_callback(lambda done: self._record(key, digest, done))
        return future

    def _record(self, key: str, digest: bytes, done: Future[Result]) -> None:
        if done.exception() is None:
            reply = msgpack.packb(encode(done.result()))
            if len(reply) <= _LARGEST_STORED_BYTES:
                with suppress(WriteError):
                    self._store.remember(key, digest, reply)

    def _recall(self, key: str) -> tuple[bytes, Future[Result]] | None:
        if (stored := self._store.recall(key)) is None:
            return None
        if stored[1] is None:
            raise RequestError(
                "interrupted", "this request has begun before, and its outcome is not known"
            )
        return stored[0], _done(decode(msgpack.unpackb(stored[1])))


def _done(result: Result) -> Future[Result]:
    future: Future[Result] = Future()
    future.set_result(result)
    return future


def check_deadline(deadline: float) -> None:
    left_s = deadline - time.time()
    if left_s < 0:
        raise RequestError("expired", f"the deadline passed {-left_s:.3g} s ago")
    if left_s > LONGEST_DEADLINE_S:
        raise RequestError(
            "bad_request", f"the deadline is more than {LONGEST_DEADLINE_S:g} s away"
        )
