"""Slow work in another process, so that it holds neither the daemon's GIL nor its memory.

The process reads one task per line, and answers with lines that begin with `PROGRESS`, and last
with `RESULT` or `REFUSED`. It ends when its input closes, so it does not outlive the daemon for
longer than one task.
"""

import json
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

from flawscout.protocol.messages import RequestError

PROGRESS = "progress: "
RESULT = "result: "
REFUSED = "refused: "
_MODULE = "flawscout.api.daemon_tasks"
_T = TypeVar("_T")


class Worker:
    """Does its work in the order submitted, in one thread."""

    def __init__(self, name: str, keeps_process: bool = False) -> None:
        """Keeping the process saves seconds of imports per task, and keeps its memory too."""
        self.closed = False
        self._keeps_process = keeps_process
        self._thread = ThreadPoolExecutor(1, name)
        self._lock = threading.Lock()
        self._process: subprocess.Popen[str] | None = None

    def submit(self, work: Callable[[], _T]) -> Future[_T]:
        return self._thread.submit(work)

    def run(
        self, task: str, on_progress: Callable[[str], None] = lambda text: None, **args: Any
    ) -> dict[str, Any]:
        """From submitted work: a task of `api/daemon_tasks.py`. Raises RequestError."""
        try:
            return self._exchange(self._started(), {"task": task, "args": args}, on_progress)
        except OSError as error:
            self._end_process()
            raise RequestError("internal", f"the worker process failed: {error}") from error
        finally:
            if not self._keeps_process:
                self._end_process()

    def close(self) -> None:
        """Abandon the present task and those that wait."""
        with self._lock:
            self.closed = True
            if self._process:
                self._process.kill()
        self._thread.shutdown(cancel_futures=True)
        self._end_process()

    def _started(self) -> subprocess.Popen[str]:
        if self._process and self._process.poll() is not None:
            self._end_process()
        with self._lock:
            if self.closed:
                raise RequestError("interrupted", "the daemon was stopped")
            self._process = self._process or subprocess.Popen(
                [sys.executable, "-P", "-m", _MODULE],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
            )
            return self._process

    def _exchange(
        self,
        process: subprocess.Popen[str],
        message: dict[str, Any],
        on_progress: Callable[[str], None],
    ) -> dict[str, Any]:
        assert process.stdin
        assert process.stdout
        print(json.dumps(message, default=str), file=process.stdin, flush=True)
        complaint = ""
        for line in process.stdout:
            if line.startswith(PROGRESS):
                on_progress(line.removeprefix(PROGRESS).strip())
            elif line.startswith(RESULT):
                return dict(json.loads(line.removeprefix(RESULT)))
            elif line.startswith(REFUSED):
                raise RequestError(*json.loads(line.removeprefix(REFUSED)))
            else:
                complaint = line.strip()
        raise RequestError("internal", complaint or f"exit status {process.wait()}")

    def _end_process(self) -> None:
        with self._lock:
            process = self._process
            self._process = None
        if process:
            with suppress(OSError):
                process.communicate()
