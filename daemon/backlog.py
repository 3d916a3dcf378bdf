"""The one thread on which the daemon may wait for its disk."""

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

_T = TypeVar("_T")
# Real seconds that a stop or a status waits for the disk before it is answered without.
PATIENCE_S = 0.25


class Backlog:
    """Does its work in the order submitted. No method but `close` waits for that work."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "backlog")
        self._waiting: set[Future[Any]] = set()
        self._impatient: deque[tuple[float, Callable[[], None]]] = deque()
        self._began: float | None = None

    def __len__(self) -> int:
        """The work from `submit` that is not done yet."""
        return len(self._waiting)

    @property
    def busy_s(self) -> float:
        """Real seconds that the present work has taken."""
        began = self._began
        return 0.0 if began is None else time.monotonic() - began

    def submit(self, work: Callable[[], _T]) -> Future[_T]:
        future = self.submit_chore(work)
        self._waiting.add(future)
        future.add_done_callback(self._waiting.discard)
        return future

    def submit_chore(self, work: Callable[[], _T]) -> Future[_T]:
        """As `submit`, for work that no client waits for."""
        return self._thread.submit(self._timed, work)

    def answer_after(self, work: Callable[[], object], answer: Callable[[], _T]) -> Future[_T]:
        """`answer` is given once `work` is done, or after `PATIENCE_S` if that comes first."""
        reply: Future[_T] = Future()
        done = self.submit(work)

        def settle(*_: object) -> None:
            if reply.done():
                return
            with suppress(InvalidStateError):  # Both threads came at once.
                try:
                    if done.done():
                        done.result()
                    reply.set_result(answer())
                except Exception as error:
                    reply.set_exception(error)

        done.add_done_callback(settle)
        self._impatient.append((time.monotonic() + PATIENCE_S, settle))
        return reply

    def poll(self) -> None:
        """Give the answers that have waited long enough."""
        while self._impatient and self._impatient[0][0] <= time.monotonic():
            self._impatient.popleft()[1]()

    def close(self) -> None:
        self._thread.shutdown()

    def _timed(self, work: Callable[[], _T]) -> _T:
        self._began = time.monotonic()
        try:
            return work()
        finally:
            self._began = None
