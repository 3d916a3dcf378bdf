"""The daemon's jobs: their order, their status, and the writing of their results."""

import logging
import threading
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import asdict, replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from flawscout.daemon.queue.progress import ended, share_of_budget
from flawscout.daemon.queue.worker import Worker
from flawscout.protocol.messages import RequestError, ScanStatus, State
from flawscout.settings.job import JobSettings
from flawscout.settings.loading import validated
from flawscout.storage.errors import BadFileError, WriteError
from flawscout.storage.folder import JOURNAL
from flawscout.storage.job_queue import JobQueue
from flawscout.storage.journal import Journal

log = logging.getLogger(__name__)

MOST_WAITING = 1000
GONE = "gone: its folder was removed, and its name is free"
_NO_JOURNAL = "failed: its journal is gone"
_ENDED = (State.COMPLETED, State.ABORTED, State.FAILED)


class Jobs:
    """Memory is the authority while the daemon runs, so a full disk stops no change of state.

    After a restart, each scan's state is read from its journal. A scan that was running becomes
    interrupted.
    """

    def __init__(
        self, data: Path, store: JobQueue, on_change: Callable[[ScanStatus], None]
    ) -> None:
        self._scans = data / "scans"
        self._store = store
        self._on_change = on_change
        self._lock = threading.RLock()
        self._finisher = Worker("results")
        self._statuses = {each["name"]: ScanStatus.from_wire(each) for each in store.statuses()}
        self._unconfirmed = {each.name for each in self.all() if each.unconfirmed}
        for status in self.all():
            if not status.final:
                self._recover(status)
            elif status.evaluated_from and not self.folder(status.name).exists():
                if status.results == "pending":
                    self._change(status.name, progress="", results="failed: the daemon stopped")
            elif status.results not in ("none", "written"):
                self.set(status)

    def folder(self, name: str) -> Path:
        return self._scans / name

    def all(self) -> list[ScanStatus]:
        with self._lock:
            return list(self._statuses.values())

    def scanned(self) -> list[ScanStatus]:
        """All but the evaluations."""
        return [status for status in self.all() if not status.evaluated_from]

    def waiting(self) -> list[ScanStatus]:
        """Those that have not ended, in the order in which they run."""
        return [status for status in self.all() if not status.final]

    def get(self, name: str) -> ScanStatus:
        if name not in self._statuses:
            raise RequestError("not_found", f"there is no scan named {name}")
        return self._statuses[name]

    def as_found(self, name: str) -> ScanStatus:
        """As `get`, with a look at the disk. A folder that is put back counts again."""
        status = self.get(name)
        was_written = status.results in ("written", _NO_JOURNAL)
        if was_written and not _exists(self.folder(name)):
            return replace(status, results=GONE)
        return status

    def require_at_rest(self, name: str) -> None:
        """Raise while the scan's folder is being written."""
        status = self.get(name)
        if status.state == State.RUNNING:
            raise RequestError("busy", f"{name} is running")
        if status.results == "pending":
            raise RequestError("busy", f"the results of {name} are still being written")

    def settings(self, name: str) -> JobSettings:
        """For reading only: they need no plug-in."""
        return validated(JobSettings, self._store.settings(name), name, stored=True)

    def runnable_settings(self, name: str) -> JobSettings:
        """Raises SettingsError if its plug-in is missing, and BadFileError if its journal is."""
        journal = self.folder(name) / JOURNAL
        if self.get(name).points and not journal.exists():
            raise BadFileError(
                f"its journal is gone, with the points measured so far. Put {journal} back and "
                "continue, or abort the scan and submit it again"
            )
        return validated(JobSettings, self._store.settings(name), name)

    def note_first_point(self, name: str) -> None:
        """Record that the scan has points, so that their loss is noticed even after a crash."""
        with self._lock:
            status = self._statuses[name] = replace(self.get(name), points=1)
        self._save(status)

    def note_confirmed_safe(self) -> None:
        """The instruments that had not confirmed their stop have done so now."""
        while self._unconfirmed:
            if (name := self._unconfirmed.pop()) in self._statuses:
                self._change(name, unconfirmed="")

    def add(self, job: JobSettings, name: str | None) -> ScanStatus:
        if len(self.waiting()) >= MOST_WAITING:
            raise RequestError("busy", f"the queue already holds {MOST_WAITING} jobs")
        name = name or self.free_name("scan-{:04d}".format, len(self._statuses) + 1)
        status = ScanStatus(name, planned_points=job.stop.points, part=job.part.name or "")
        self.enter(status, job)
        return status

    def free_name(self, pattern: Callable[[int], str], first: int = 1) -> str:
        names = map(pattern, count(first))
        return next(n for n in names if n not in self._statuses and not _exists(self.folder(n)))

    def enter(self, status: ScanStatus, job: JobSettings) -> None:
        """Add a scan to the end of the list. Raises RequestError if its name is taken."""
        self._require_free(status.name)
        with self._store.transaction():
            self._store.remove(status.name)
            self._store.add(status.name, job.model_dump(mode="json"), asdict(status))
        with self._lock:
            self._statuses.pop(status.name, None)
        self._update(status)

    def amend_settings(self, name: str, tables: dict[str, Any]) -> None:
        self._store.amend(name, self._store.settings(name) | tables)

    def reorder(self, name: str, position: int) -> list[str]:
        """Returns the new queue. Scans that have begun stay ahead of it."""
        queue = [each.name for each in self.waiting() if each.state == State.QUEUED]
        if name not in queue:
            raise RequestError("bad_request", f"{name} is {self.get(name).state}, not queued")
        queue.remove(name)
        queue.insert(position, name)
        self._store.move_to_end(queue)
        with self._lock:
            for each in queue:
                self._statuses[each] = self._statuses.pop(each)
        return queue

    def rename(self, name: str, new_name: str) -> None:
        self._require_free(new_name)
        status = replace(self.get(name), name=new_name)
        old = self.folder(name)
        new = self.folder(new_name)
        try:
            with self._store.transaction():
                self._store.remove(new_name)
                self._store.rename(name, asdict(status))
                if _exists(old):
                    old.rename(new)
        except OSError as error:
            if _exists(new):
                new.rename(old)
            raise WriteError(f"cannot rename {name}: {error}") from error
        with self._lock:
            kept = (each for each in self.all() if each.name != new_name)
            statuses = (status if each.name == name else each for each in kept)
            self._statuses = {each.name: each for each in statuses}
        self._update(status)

    def forget(self, name: str) -> None:
        """On a full disk, a scan that has ended comes back after a restart, as one that is gone."""
        is_final = self.get(name).final
        with suppress(WriteError) if is_final else nullcontext(), self._store.transaction():
            self._store.remove(name)
        with self._lock:
            del self._statuses[name]

    def set(self, status: ScanStatus) -> None:
        """Take a change of state. A scan that has ended gets its results."""
        final = status.final or status.state in _ENDED
        measured = (self.folder(status.name) / JOURNAL).exists()
        results = "none"
        if final and measured:
            results = "pending"
        elif final and status.points:
            results = _NO_JOURNAL
        self._update(replace(ended(status) if final else status, results=results))
        level = (
            logging.ERROR if status.unconfirmed or status.state == State.FAILED else logging.INFO
        )
        log.log(
            level,
            "%s: %s",
            status.name,
            ": ".join(filter(None, (status.state, status.reason, status.unconfirmed))),
        )
        if final and measured:
            folder = self.folder(status.name)
            self.compute(status.name, partial(self.run_task, "results", status.name, folder=folder))

    def compute(self, name: str, work: Callable[[], dict[str, Any]]) -> None:
        """Have `work` write a scan's results in the background. It returns their `outcome`."""
        if not self._finisher.closed:
            self._finisher.submit(partial(self._write_results, name, work))

    def run_task(self, task: str, name: str, **args: Any) -> dict[str, Any]:
        """For the work of `compute`. The scan's status shows how far it has come."""
        return self._finisher.run(task, lambda text: self._change(name, progress=text), **args)

    def end_early(self, name: str, state: State, reason: str) -> None:
        """End a scan that is not running."""
        with (
            suppress(BadFileError, WriteError),
            Journal(self.folder(name) / JOURNAL, writable=True) as journal,
        ):
            journal.note(state, reason)
        self.set(replace(self.get(name), state=state, reason=reason))

    def close(self) -> None:
        """Results that are not yet written stay pending, and are written after the next start."""
        self._finisher.close()

    def _require_free(self, name: str) -> None:
        is_listed = name in self._statuses and self.as_found(name).results != GONE
        if is_listed or _exists(self.folder(name)):
            raise RequestError("bad_request", f"there is already a scan named {name}")

    def _update(self, status: ScanStatus) -> None:
        with self._lock:
            self._statuses[status.name] = status
            if status.unconfirmed:
                self._unconfirmed.add(status.name)
        self._save(status)
        self._on_change(status)

    def _change(self, name: str, **fields: Any) -> None:
        with self._lock:  # Not held during the write: a stop would wait for the disk.
            status = self._statuses[name] = replace(self.get(name), **fields)
        self._save(status)
        self._on_change(status)

    def _save(self, status: ScanStatus) -> None:
        with suppress(WriteError):
            self._store.update(status.name, asdict(status))

    def _recover(self, status: ScanStatus) -> None:
        state = status.state
        reason = status.reason
        with (
            suppress(BadFileError, WriteError),
            Journal(self.folder(status.name) / JOURNAL, with_withdrawn=True) as journal,
        ):
            state, reason = journal.state()
            status = replace(status, withdrawn=journal.withdrawn().bounds)
            for last in journal.page(max(len(journal) - 1, 0), 1):
                status = replace(status, points=last.seq + 1, rig_seconds=last.rig_seconds)
        if status.state == State.RUNNING:  # Its stored progress is that of its start.
            status = replace(status, share_done=share_of_budget(status), seconds_left=None)
        if state == State.RUNNING:
            state = State.INTERRUPTED
            reason = "the daemon died"
        self.set(replace(status, state=state, reason=reason))

    def _write_results(self, name: str, work: Callable[[], dict[str, Any]]) -> None:
        try:
            fields = {"outcome": work()["outcome"], "results": "written"}
        except (RequestError, OSError) as error:
            if self._finisher.closed:
                return
            log.error("%s: no results: %s", name, error)
            fields = {"results": f"failed: {error}"}
        self._change(name, progress="", **fields)


def _exists(path: Path) -> bool:
    return path.exists() or path.is_symlink()
