"""Remembers a pause across restarts."""

import logging
from contextlib import suppress
from pathlib import Path

from flawscout.storage.files import sync_folder

log = logging.getLogger(__name__)


class PauseMarker:
    """An empty file, because that can still be made on a disk with no room for data."""

    def __init__(self, data: Path) -> None:
        self._path = data / "paused"
        self._failing = False
        self.paused = self._path.exists()

    def record(self, paused: bool) -> None:
        """Never raises. After a failure, the next call tries again."""
        if paused == self.paused:
            return
        try:
            if paused:
                self._path.touch()
            else:
                self._path.unlink(missing_ok=True)
        except OSError as error:
            if not self._failing:
                log.error("cannot update %s: %s", self._path, error.strerror)
            self._failing = True
            return
        self._failing = False
        self.paused = paused
        with suppress(OSError):
            sync_folder(self._path.parent)
