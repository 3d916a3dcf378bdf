"""The daemon's jobs: their order, their status, and the writing of their results."""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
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
from flawscout.storage.markers import Markers

log = logging.getLogger(__name__)

MOST_WAITING = 1000
GONE = "gone: its folder was removed, and its name is free"
_NO_JOURNAL = "failed: its journal is gone"
_WRITTEN = ("written", _NO_JOURNAL)
_ENDED = (State.COMPLETED, State.ABORTED, State.FAILED)


class Jobs:
    """Memory is the authority while the daemon runs, so a full disk stops no change of state.

    What could not be stored is tried again by `catch_up`. After a restart, each scan's state is
    read from its journal, and one that was running becomes interrupted. The methods that say
    "from memory" touch no disk, nor does anyone who holds `lock`.
    """

    def __init__(
        self, data: Path, store: JobQueue, on_change: Callable[[ScanStatus], None]
    ) -> None:
        self._scans = data / "scans"
        self._store = store
        self._on_change = on_change
        self.lock = threading.RLock()
        self._saving = threading.Lock()
        self._unsaved: set[str] = set()
        self._gone: set[str] = set()
        self._abort_markers = Markers(data, "aborted-*")
        self._aborted = set(self._abort_markers.names)
        """Those whose abort is not yet in both the queue and the journal."""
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
        self.catch_up()

    def folder(self, name: str) -> Path:
        return self._scans / name

    def all(self) -> list[ScanStatus]:
        with self.lock:
            return list(self._statuses.values())

    def scanned(self) -> list[ScanStatus]:
        """All but the evaluations."""
        return [status for status in self.all() if not status.evaluated_from]

    def waiting(self) -> list[ScanStatus]:
        """From memory: those that may still get points, in the order in which they run."""
        with self.lock:
            return [each for each in self.all() if not (each.final or each.name in self._aborted)]

    def unfinished(self, name: str | None) -> ScanStatus:
        """From memory: the named scan, or the first in line."""
        if name and (self.get(name).final or name in self._aborted):
            raise RequestError("not_found", f"{name} has ended")
        if not (statuses := [self.get(name)] if name else self.waiting()):
            raise RequestError("not_found", "no scan is running or waiting")
        return statuses[0]

    def abort(self, name: str) -> None:
        """From memory: the scan never starts again. `catch_up` ends it, and stores that."""
        with self.lock:
            self._aborted.add(name)

    def note_start(self, status: ScanStatus) -> None:
        """From memory. `catch_up` stores it."""
        status = replace(status, state=State.RUNNING, reason="", unconfirmed="")
        with self.lock:
            self._statuses[status.name] = status
            self._unsaved.add(status.name)
        self._on_change(status)

    def catch_up(self) -> None:
        """Store what is only in memory so far. What the disk refuses is left for the next call."""
        self._mark_aborts()
        for name in list(self._unsaved):
            self._save(name)
        for name in list(self._aborted):
            self._store_abort(name)
        self._mark_aborts()

    def get(self, name: str) -> ScanStatus:
        """From memory."""
        with self.lock:
            if name not in self._statuses:
                raise RequestError("not_found", f"there is no scan named {name}")
            return self._statuses[name]

    def as_found(self, name: str) -> ScanStatus:
        """As `get`, with a look at the disk. A folder that is put back counts again."""
        if self.get(name).results in _WRITTEN:
            (self._gone.discard if _exists(self.folder(name)) else self._gone.add)(name)
        return self.as_last_found(name)

    def as_last_found(self, name: str) -> ScanStatus:
        """From memory."""
        status = self.get(name)
        is_gone = status.results in _WRITTEN and name in self._gone
        return replace(status, results=GONE) if is_gone else status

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
        with self.lock:
            status = self.get(name)
            self._statuses[name] = replace(status, points=max(status.points, 1))
        self._save(name)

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
        with self.lock:
            self._statuses.pop(status.name, None)
            self._aborted.discard(status.name)
        self._mark_aborts()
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
        with self.lock:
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
        with self.lock:
            kept = (each for each in self.all() if each.name != new_name)
            statuses = (status if each.name == name else each for each in kept)
            self._statuses = {each.name: each for each in statuses}
            self._aborted = {new_name if n == name else n for n in self._aborted - {new_name}}
        self._mark_aborts()
        self._update(status)

    def forget(self, name: str) -> None:
        """A scan that has ended is forgotten even on a full disk. If the daemon ends before there
        is room, it comes back as one that is gone."""
        if not self.get(name).final:
            with self._store.transaction():
                self._store.remove(name)
        with self.lock:
            del self._statuses[name]
        self._save(name)

    def set(self, status: ScanStatus) -> None:
        """Take a change of state. A scan that has ended gets its results."""
        if status.name in self._aborted and status.state not in _ENDED:
            status = replace(status, state=State.ABORTED, reason="request")
            self._note_abort(status.name)
        final = status.final or status.state in _ENDED
        measured = final and self._may_have_journal(status.name)
        results = "none"
        if measured:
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
        if measured:
            folder = self.folder(status.name)
            self.compute(status.name, partial(self.run_task, "results", status.name, folder=folder))

    def compute(self, name: str, work: Callable[[], dict[str, Any]]) -> None:
        """Have `work` write a scan's results in the background. It returns their `outcome`."""
        if not self._finisher.closed:
            self._finisher.submit(partial(self._write_results, name, work))

    def run_task(self, task: str, name: str, **args: Any) -> dict[str, Any]:
        """For the work of `compute`. The scan's status shows how far it has come."""
        return self._finisher.run(task, lambda text: self._change(name, progress=text), **args)

    def close(self) -> None:
        """Results that are not yet written stay pending, and are written after the next start."""
        self._finisher.close()

    def _require_free(self, name: str) -> None:
        is_listed = name in self._statuses and self.as_found(name).results != GONE
        if is_listed or _exists(self.folder(name)):
            raise RequestError("bad_request", f"there is already a scan named {name}")

    def _update(self, status: ScanStatus) -> None:
        with self.lock:
            self._statuses[status.name] = status
            self._gone.discard(status.name)
            if status.unconfirmed:
                self._unconfirmed.add(status.name)
        self._save(status.name)
        self._on_change(status)

    def _change(self, name: str, **fields: Any) -> None:
        with self.lock:
            status = self._statuses[name] = replace(self.get(name), **fields)
        self._save(name)
        self._on_change(status)

    def _save(self, name: str) -> None:
        """Whichever thread writes last, the newest status is stored."""
        with self._saving, suppress(WriteError):
            self._unsaved.add(name)
            if status := self._statuses.get(name):
                self._store.update(name, asdict(status))
            else:
                with self._store.transaction():
                    self._store.remove(name)
            self._unsaved.discard(name)

    def _mark_aborts(self) -> None:
        self._abort_markers.record(self._aborted.copy())

    def _store_abort(self, name: str) -> None:
        status = self._statuses.get(name)
        if status and status.state == State.RUNNING:
            return
        if status and not status.final:
            self.set(status)
        # One that completed just as it was aborted stays so.
        is_aborted = status and self.get(name).state == State.ABORTED
        if (not is_aborted or self._note_abort(name)) and name not in self._unsaved:
            with self.lock:
                self._aborted.discard(name)

    def _note_abort(self, name: str) -> bool:
        """In the journal, so that it cannot be resumed. False if the disk refuses."""
        try:
            with Journal(self.folder(name) / JOURNAL, writable=True) as journal:
                if journal.state()[0] != State.ABORTED:
                    journal.note(State.ABORTED, "request")
        except BadFileError:  # It has none, or none that could be resumed.
            pass
        except OSError:
            return False
        return True

    def _may_have_journal(self, name: str) -> bool:
        try:
            return (self.folder(name) / JOURNAL).exists()
        except OSError:
            return True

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
        except (RequestError, OSError, BadFileError) as error:
            if self._finisher.closed:
                return
            log.error("%s: no results: %s", name, error)
            fields = {"results": f"failed: {error}"}
        self._change(name, progress="", **fields)


def _exists(path: Path) -> bool:
    return path.exists() or path.is_symlink()
