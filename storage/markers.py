"""Facts that must be stored even on a full disk."""

import logging
from collections.abc import Set
from contextlib import suppress
from pathlib import Path

from flawscout.storage.files import sync_folder

log = logging.getLogger(__name__)


class Markers:
    """A set of names, each an empty file: that can still be made when there is no room for data."""

    def __init__(self, folder: Path, pattern: str) -> None:
        """A `*` at the end of `pattern` stands for the name. Without one, the only name is ""."""
        self._folder = folder
        self._prefix = pattern.removesuffix("*")
        self._failing = False
        # What holds data is somebody else's, and must not be removed.
        found = [p for p in folder.glob(pattern) if p.is_file() and not p.stat().st_size]
        self.names = {path.name.removeprefix(self._prefix) for path in found}

    def record(self, names: Set[str]) -> None:
        """Never raises. After a failure, the next call tries again."""
        for name in names ^ self.names:
            path = self._folder / f"{self._prefix}{name}"
            try:
                if name in names:
                    path.touch()
                else:
                    path.unlink(missing_ok=True)
            except OSError as error:
                if not self._failing:
                    log.error("cannot update %s: %s", path, error.strerror)
                self._failing = True
                continue
            self._failing = False
            self.names ^= {name}
            with suppress(OSError):
                sync_folder(self._folder)
