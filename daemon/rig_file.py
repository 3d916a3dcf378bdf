"""Notices that the rig's file no longer says what the daemon runs with."""

import logging
from pathlib import Path

from flawscout.settings.loading import SettingsError
from flawscout.settings.rig import RigSettings
from flawscout.storage.errors import BadFileError

log = logging.getLogger(__name__)


class RigFile:
    """New settings are never taken over: a scan must not change its rig half way."""

    def __init__(self, path: Path | None, in_force: RigSettings) -> None:
        self.changed = False
        """Whether a setting differs, or the file cannot be read. Comments do not count."""
        self._path = path
        self._in_force = in_force.model_dump()
        self._stamp: tuple[int, int] | None = (0, 0)

    def poll(self) -> None:
        if self._path is None:
            return
        stamp = _stamp(self._path)
        if stamp == self._stamp:
            return
        self._stamp = stamp
        try:
            self.changed = RigSettings.load(self._path).model_dump() != self._in_force
        except (SettingsError, BadFileError, OSError):
            self.changed = True
        if self.changed:
            log.warning("%s has changed; the old settings hold until a restart", self._path)


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        facts = path.stat()
    except OSError:
        return None
    return facts.st_mtime_ns, facts.st_size
