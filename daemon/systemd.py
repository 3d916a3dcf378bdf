"""The service manager's notification protocol, and logs as journald likes them."""

import logging
import os
import socket
import time
from contextlib import suppress

_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4, logging.ERROR: 3}


def notify(message: str) -> None:
    """Does nothing unless a service manager is listening."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(message.encode(), "\0" + address[1:] if address[0] == "@" else address)


class Watchdog:
    def __init__(self) -> None:
        ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self.period_s = int(os.environ.get("WATCHDOG_USEC", 0)) / 1e6 * ours
        self._due = 0.0

    def feed(self) -> None:
        """Cheap enough to call on every turn of a loop."""
        if self.period_s and time.monotonic() >= self._due:
            self._due = time.monotonic() + self.period_s / 4
            notify("WATCHDOG=1")


class _JournalFormatter(logging.Formatter):
    """journald adds the time, and reads the priority from the start of each line."""

    def format(self, record: logging.LogRecord) -> str:
        priority = _PRIORITIES.get(record.levelno, 2)
        return "\n".join(f"<{priority}>{line}" for line in super().format(record).splitlines())


def log_formatter() -> logging.Formatter:
    if "JOURNAL_STREAM" in os.environ:
        return _JournalFormatter()
    return logging.Formatter("%(asctime)s %(levelname)s %(message)s")
