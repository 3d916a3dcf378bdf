"""Files that are made for a client to fetch. They are kept only for a while."""

import shutil
import time
from contextlib import suppress
from pathlib import Path

from flawscout.daemon.queries.replies import within
from flawscout.daemon.queue import Worker
from flawscout.daemon.transport import Result
from flawscout.protocol.messages import RequestError, ScanStatus
from flawscout.storage.folder import JOURNAL, REPORT
from flawscout.storage.journal import Journal

FILES = {"report": REPORT, "journal": JOURNAL} | {
    ending: f"export.{ending}" for ending in ("nde", "uff", "csv", "npz")
}
# Real seconds that a file is kept after it was made or last read.
_KEPT_S = 600.0
# Free space must be this many times the journal's size, so that a running scan keeps some.
_ROOM_PER_JOURNAL = 2


class Exports:
    def __init__(self, folder: Path) -> None:
        self.worker = Worker("exports")
        self._folder = folder
        self._used: dict[Path, float] = {}
        shutil.rmtree(folder, ignore_errors=True)

    def make(self, scan: Path, status: ScanStatus, kind: str) -> Result:
        """As work of the `worker`."""
        journal = within(scan, JOURNAL)
        path = self._folder / status.name / FILES[kind]
        reply: Result = {"file": path.name, "notes": []}
        self._used.pop(path, None)
        path.unlink(missing_ok=True)
        if kind == "journal" and status.final and _is_one_file(journal):
            return reply
        if kind != "report":
            _require_room(journal)
        if kind == "journal":
            with Journal(journal) as source:
                source.copy_to(path)
        else:
            reply |= self.worker.run("export", folder=scan, out=path)
        self._used[path] = time.monotonic()
        return reply

    def folder_of(self, scan: Path, status: ScanStatus, file: str) -> Path:
        """Where to fetch one of `FILES` from. A journal that has ended needs no copy."""
        path = self._folder / status.name / file
        if path in self._used:
            self._used[path] = time.monotonic()
            return path.parent
        if file == JOURNAL and status.final and not _has_log(within(scan, JOURNAL)):
            return scan
        raise RequestError("not_found", f"{status.name} has no {file} yet; ask for `export` first")

    def forget(self, name: str) -> None:
        """The name now means another scan, or none."""
        self._drop([path for path in list(self._used) if path.parent.name == name])

    def poll(self) -> None:
        long_ago = time.monotonic() - _KEPT_S
        self._drop([path for path, used in list(self._used.items()) if used < long_ago])

    def _drop(self, paths: list[Path]) -> None:
        for path in paths:
            self._used.pop(path, None)
            with suppress(OSError):
                path.unlink()


def _is_one_file(journal: Path) -> bool:
    """After a crash, the last points are in the write-ahead log until it is next opened."""
    Journal(journal).close()
    return not _has_log(journal)


def _has_log(journal: Path) -> bool:
    with suppress(FileNotFoundError):
        return Path(f"{journal}-wal").stat().st_size > 0
    return False


def _require_room(journal: Path) -> None:
    needed = _ROOM_PER_JOURNAL * journal.stat().st_size
    if shutil.disk_usage(journal).free < needed:
        raise RequestError(
            "storage", f"the daemon's disk needs {needed / 2**20:.0f} MiB free for this export"
        )
