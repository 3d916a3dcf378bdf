"""Which rig carries a stored scan on. A journal may be a stranger's, so it never leads to code."""

import hashlib
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from flawscout.instruments.bridges.memory import state_folder
from flawscout.instruments.functions import PYTHON
from flawscout.settings.loading import SettingsError, read_toml


def remember_rig_file(path: Path) -> None:
    """The user has named this file for a scan, so a journal may name it too."""
    with suppress(OSError):  # They will then have to name it again.
        _marker(path).parent.mkdir(parents=True, exist_ok=True)
        _marker(path).touch()


def rig_of_scan(header: Mapping[str, Any], folder: Path) -> Path | dict[str, Any]:
    """The scan's rig file, so that an edit such as narrower limits counts; or else the journal's
    copy. Raises SettingsError if that would run code which this user has not named."""
    file = header["rig_file"] and Path(header["rig_file"])
    if file and file.exists():
        if _marker(file).exists() or not names_code(read_toml(file)):
            return Path(file)
    elif not names_code(header["rig"]):
        return dict(header["rig"])
    raise SettingsError(
        f"{folder}: its rig is made of Python functions, and a stored scan cannot name code to "
        "run. Give the rig again: --rig RIG, or rig= in Python"
    )


def names_code(rig: Mapping[str, Any]) -> bool:
    return any(isinstance(each, Mapping) and each.get("driver") == PYTHON for each in rig.values())


def _marker(path: Path) -> Path:
    return state_folder() / f"rig-{hashlib.sha256(os.fsencode(path.resolve())).hexdigest()[:32]}"
