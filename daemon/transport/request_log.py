"""Makes each request that acts do so once, however often it arrives."""

import hashlib
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import nullcontext, suppress
from functools import partial

import msgpack

from flawscout.daemon.transport.server import Reply, Result
from flawscout.protocol.codec import decode, encode
from flawscout.protocol.messages import LONGEST_DEADLINE_S, Envelope, RequestError
from flawscout.storage.errors import WriteError
from flawscout.storage.job_queue import JobQueue

_KEPT_IN_MEMORY = 1000
_LARGEST_STORED_BYTES = 4096
# Marks the stored ids of stops, which are read back at the start. No key holds a space.
_STOP_PREFIX = "stop "

_Answered = dict[str, tuple[bytes, Future[Result]]]


class RequestLog:
    """Remembers requests by id, on the disk.

    A request is marked as begun before it acts, so after a crash it is never repeated: its sender
    hears that the outcome is unknown. A request that was refused outright is not remembered.
    """

    def __init__(self, store: JobQueue) -> None:
        self._store = store
        self._recent: _Answered = {}
        self._stops: _Answered = {
            key: (digest, _replied(reply))
            for key, digest, reply in store.latest_replies(_STOP_PREFIX, _KEPT_IN_MEMORY)
        }

    def do(
        self, envelope: Envelope, client: str, act: Callable[[], Reply], needs_disk: bool
    ) -> Future[Result]:
        """One that needs no disk goes on if that is full, and is then remembered only until the
        daemon ends."""
        key = f"{client}/{envelope.id}"
        digest = _digest(envelope)
        if known := self._recent.get(key) or self._recall(key):
            return _repeated(digest, *known)
        check_deadline(envelope.deadline)
        with nullcontext() if needs_disk else suppress(WriteError):
            self._store.remember(key, digest, None)
        try:
            check_deadline(envelope.deadline)  # The disk may have taken long.
            outcome = act()
        except Exception:
            with suppress(WriteError):
                self._store.forget(key)
            raise
        future = outcome if isinstance(outcome, Future) else _done(outcome)
        _keep(self._recent, key, digest, future)
        future.add_done_callback(partial(self._record, key, digest))
        return future

    def do_urgent(
        self, envelope: Envelope, client: str, act: Callable[[], Result]
    ) -> tuple[Result, Callable[[], None]]:
        """From memory alone. Returns the result, and the work that stores it."""
        key = f"{_STOP_PREFIX}{client}/{envelope.id}"
        digest = _digest(envelope)
        if known := self._stops.get(key):
            return _repeated(digest, *known).result(), lambda: None
        check_deadline(envelope.deadline)
        done = _done(act())
        _keep(self._stops, key, digest, done)
        return done.result(), partial(self._record, key, digest, done)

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
        return stored[0], _replied(stored[1])


def _digest(envelope: Envelope) -> bytes:
    return hashlib.sha256(msgpack.packb([envelope.op, envelope.args])).digest()


def _keep(answered: _Answered, key: str, digest: bytes, reply: Future[Result]) -> None:
    answered[key] = digest, reply
    if len(answered) > _KEPT_IN_MEMORY:
        del answered[next(iter(answered))]


def _repeated(digest: bytes, known_digest: bytes, reply: Future[Result]) -> Future[Result]:
    if digest != known_digest:
        raise RequestError("bad_request", "this id was used for another request")
    return reply


def _replied(stored: bytes) -> Future[Result]:
    return _done(decode(msgpack.unpackb(stored)))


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
