"""A folder whose disk can be full, can fail or can hang, for every thread of this process."""

import errno
import os
import sqlite3
import threading
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from unittest.mock import patch

FULL = "full"
FAILING = "failing"
_ERRNOS = {FULL: errno.ENOSPC, FAILING: errno.EIO}
_SQLITE_ERRORS = {
    FULL: ("SQLITE_FULL", "database or disk is full"),
    FAILING: ("SQLITE_IOERR", "disk I/O error"),
}
# Only writing data needs room. Empty files can be made, and all else can be read or removed.
_WRITING = ("INSERT", "UPDATE", "DELETE")
_PATH_METHODS = ("stat", "open", "touch", "unlink", "mkdir", "rename", "replace", "iterdir")


class Disk:
    def __init__(self, folder):
        self.folder = str(folder)
        self.fault = None
        self.on_access = lambda: None
        """Called before each access. To hang the disk, wait in it."""
        self._sound_accesses = 0

    def spoil(self, fault, after=0):
        """From the access that follows the next `after` on."""
        self._sound_accesses = after
        self.fault = fault

    def mend(self):
        self.fault = None

    @contextmanager
    def hanging(self):
        released = threading.Event()
        self.on_access = released.wait
        try:
            yield
        finally:
            released.set()

    def strikes(self, where, needs_room):
        """The fault that this access meets, if any."""
        if self.folder not in str(where):
            return None
        self.on_access()
        self._sound_accesses -= 1
        is_hit = self._sound_accesses < 0 and (needs_room or self.fault != FULL)
        return self.fault if is_hit else None


@contextmanager
def in_place(disk):
    """`disk` gives the present `Disk`. Only databases that are opened meanwhile are on it."""

    class Connection(sqlite3.Connection):
        def __init__(self, where, **options):
            self._where = where
            super().__init__(where, **options)

        def execute(self, statement, *values):
            self._access(statement.startswith(_WRITING))
            return super().execute(statement, *values)

        def executemany(self, *arguments):
            self._access(True)
            return super().executemany(*arguments)

        def executescript(self, script):
            self._access(True)
            return super().executescript(script)

        def _access(self, needs_room):
            if fault := disk().strikes(self._where, needs_room):
                name, text = _SQLITE_ERRORS[fault]
                error = sqlite3.OperationalError(text)
                error.sqlite_errorname = name
                raise error

    def on_disk(method):
        def access(path, *arguments, **options):
            # The record of a bridge's position is emptied when its draft finds no room.
            needs_room = method.__name__ == "open" and path.suffix == ".new"
            if fault := disk().strikes(path, needs_room):
                raise OSError(_ERRNOS[fault], os.strerror(_ERRNOS[fault]), str(path))
            return method(path, *arguments, **options)

        return access

    with ExitStack() as stack:
        stack.enter_context(patch("sqlite3.connect", partial(sqlite3.connect, factory=Connection)))
        for name in _PATH_METHODS:
            stack.enter_context(patch.object(Path, name, on_disk(getattr(Path, name))))
        yield
