"""The requests that reorder, rename, delete or evaluate scans. None of them moves the rig."""

import shutil
import uuid
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

from flawscout.daemon.queries import Reader, within
from flawscout.daemon.queue.jobs import Jobs
from flawscout.daemon.queue.worker import Worker
from flawscout.daemon.transport import Result
from flawscout.protocol import messages
from flawscout.protocol.messages import LONGEST_NAME, RequestError, State
from flawscout.storage.errors import WriteError
from flawscout.storage.folder import JOURNAL, locked
from flawscout.storage.journal import Journal

# Begins the names of folders that are being written or deleted. No scan's name can begin so.
_HIDDEN = ".unfinished-"
# Characters that an evaluation's name needs after that of its scan.
_SUFFIX_LENGTH = 16


class Editor:
    """Used from the backlog's thread, while no scan can start or end."""

    def __init__(self, jobs: Jobs, reader: Reader) -> None:
        self._jobs = jobs
        self._reader = reader
        self._cleaner = Worker("deleting")
        for leftover in jobs.folder("").glob(f"{_HIDDEN}*"):
            self._discard(leftover)

    def edit(self, request: messages.Edit) -> Result:
        name = self._jobs.get(request.scan).name
        match request:
            case messages.Remove():
                self._remove(name)
            case messages.Reorder(position=position):
                return {"queue": self._jobs.reorder(name, position)}
            case messages.Rename(name=new_name):
                self._release(name)
                self._jobs.rename(name, new_name)
                return {"scan": new_name}
            case messages.Delete():
                self._delete(name, request.confirm)
            case messages.Evaluate():
                return {"scan": self._evaluate(request)}
        return {"scan": name}

    def close(self) -> None:
        self._cleaner.close()

    def _release(self, name: str) -> None:
        self._jobs.require_at_rest(name)
        if any(
            each.evaluated_from == name and each.results == "pending" for each in self._jobs.all()
        ):
            raise RequestError("busy", f"{name} is being evaluated")
        self._reader.release(name)

    def _remove(self, name: str) -> None:
        """Never loses a point."""
        self._release(name)
        folder = self._jobs.folder(name)
        if folder.is_dir() and any(path.name != ".lock" for path in folder.iterdir()):
            raise RequestError(
                "bad_request",
                f"{name} has data. `abort` ends a scan and keeps its data; `delete` destroys them",
            )
        if self._jobs.get(name).points and not self._jobs.get(name).final:
            raise RequestError("bad_request", f"{name} has begun; abort it first")
        self._drop(name)

    def _delete(self, name: str, confirm: str) -> None:
        if confirm != name:
            raise RequestError("bad_request", f"to delete {name}, confirm must repeat its name")
        self._release(name)
        status = self._jobs.get(name)
        if State(status.state).resumable and not status.final:
            raise RequestError("busy", f"{name} can still be continued; abort it first")
        self._drop(name)

    def _drop(self, name: str) -> None:
        """The folder vanishes at once, and its files are deleted in the background."""
        folder = self._jobs.folder(name)
        hidden = self._hidden_folder()
        try:
            if folder.is_symlink():
                folder.unlink()
            elif folder.exists():
                with locked(folder):  # Another flawscout may be working in it.
                    pass
                folder.rename(hidden)
        except OSError as error:
            raise WriteError(f"cannot delete {folder}: {error.strerror}") from error
        self._discard(hidden)
        self._jobs.forget(name)

    def _evaluate(self, request: messages.Evaluate) -> str:
        self._jobs.require_at_rest(request.scan)
        path = within(self._jobs.folder(request.scan), JOURNAL)
        source = self._jobs.get(request.scan)
        stem = f"{source.name[: LONGEST_NAME - _SUFFIX_LENGTH]}-evaluated-"
        name = request.name or self._jobs.free_name(f"{stem}{{}}".format)
        self._reader.exports.forget(name)
        status = replace(source, name=name, final=True, evaluated_from=source.name)
        status = replace(status, results="pending", outcome="", unconfirmed="", seconds_left=None)
        with ExitStack() as stack:
            so_far = None
            if not source.final:  # It may be continued before its evaluation has begun.
                so_far = stack.enter_context(Journal(path))
                so_far.freeze()
                reason = f"the first {source.points} points of a scan that had not ended"
                status = replace(status, state=State.COMPLETED, reason=reason)
            self._jobs.enter(status, self._jobs.settings(source.name))
            stack.pop_all()
        work = partial(self._write_evaluation, source.name, name, request.job, so_far)
        self._jobs.compute(name, work)
        return name

    def _write_evaluation(
        self, source: str, name: str, job: Result, so_far: Journal | None
    ) -> Result:
        """The new folder appears whole or not at all."""
        scratch = self._hidden_folder()
        draft = scratch / name
        folders = {"folder": self._jobs.folder(source), "out": draft}
        try:
            if so_far is not None:
                with so_far:
                    so_far.copy_to(scratch / JOURNAL)
                folders["copy"] = scratch
            reply = self._jobs.run_task("evaluation", name, job=job, **folders)
            self._jobs.amend_settings(name, reply["job"])
            draft.rename(self._jobs.folder(name))
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
        return reply

    def _hidden_folder(self) -> Path:
        return self._jobs.folder(f"{_HIDDEN}{uuid.uuid4().hex}")

    def _discard(self, folder: Path) -> None:
        self._cleaner.submit(partial(shutil.rmtree, folder, ignore_errors=True))
