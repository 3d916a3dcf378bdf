"""Keeps a log that cannot be written from holding up whoever logs, such as a driver's stop."""

import logging
import queue
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

_MOST_WAITING = 100_000
# Real seconds that the last records may take to be written.
_LAST_WRITE_S = 5.0


class _Relay(logging.Handler):
    """Passes records to other handlers, on a thread of its own."""

    def __init__(self, handlers: list[logging.Handler]) -> None:
        super().__init__()
        self._handlers = handlers
        self._records: queue.SimpleQueue[logging.LogRecord | None] = queue.SimpleQueue()
        self._dropped = 0
        self._thread = threading.Thread(target=self._write, name="log", daemon=True)
        self._thread.start()

    def emit(self, record: logging.LogRecord) -> None:
        if self._records.qsize() >= _MOST_WAITING:
            self._dropped += 1
            return
        if self._dropped:
            notice = {"msg": f"{self._dropped} lines were dropped here", "levelno": logging.WARNING}
            self._records.put(logging.makeLogRecord(notice))
            self._dropped = 0
        self._records.put(record)

    def finish(self) -> None:
        self._records.put(None)
        self._thread.join(_LAST_WRITE_S)

    def _write(self) -> None:
        while record := self._records.get():
            for handler in self._handlers:
                if record.levelno >= handler.level:
                    with suppress(OSError):  # There is nowhere left to say so.
                        handler.handle(record)


@contextmanager
def logging_in_background() -> Iterator[None]:
    """For the handlers that flawscout's log and its wire log have now."""
    with ExitStack() as stack:
        for logger in map(logging.getLogger, ("flawscout", "flawscout.wire")):
            if logger.handlers:
                relay = _Relay(logger.handlers)
                stack.callback(relay.finish)
                stack.callback(setattr, logger, "handlers", logger.handlers)
                logger.handlers = [relay]
        yield
