"""A rig made of the caller's own functions."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from flawscout.api.options import Tables, require_known
from flawscout.instruments.functions import (
    PYTHON,
    FunctionBridgeSettings,
    FunctionDigitizerSettings,
    FunctionPulserSettings,
    with_code,
)
from flawscout.settings.loading import SettingsError, given, validated
from flawscout.settings.rig import RigSettings

_ROLES = {
    "bridge": ("move", FunctionBridgeSettings.model_fields),
    "digitizer": ("read", FunctionDigitizerSettings.model_fields),
    "pulser": ("on", FunctionPulserSettings.model_fields),
}


class Rig(Mapping[str, Any]):
    """The tables of a rig, for any `rig=`. Making one checks it, and calls nothing.

    Args:
        move: ``move(x_mm, y_mm)`` returns on arrival.
        read: Returns a real or complex number, None for no reading, or a trace.
        stop: Ends a move. It is called from another thread.
        position: Returns (x_mm, y_mm).
        home: Returns when the axes are referenced.
        on: Turns the excitation on.
        off: Turns it off. It is called from another thread.
        **settings: The other keys of ``driver = "python"``, such as `unit` and `x_limits_mm`; and
            whole tables of a rig file, such as `digitizer` in place of `read`.
    """

    def __init__(
        self,
        move: Callable[[float, float], object] | None = None,
        read: Callable[[], Any] | None = None,
        *,
        stop: Callable[[], object] | None = None,
        position: Callable[[], Any] | None = None,
        home: Callable[[], object] | None = None,
        on: Callable[[], object] | None = None,
        off: Callable[[], object] | None = None,
        **settings: Any,
    ) -> None:
        motion = {"move": move, "stop": stop, "position": position, "home": home}
        keys = given(motion | {"read": read, "on": on, "off": off} | settings)
        self._tables = with_code(_as_tables(keys), Path())
        validated(RigSettings, {"digitizer": {"driver": "none"}} | self._tables, "Rig")

    def __getitem__(self, name: str) -> Any:
        return self._tables[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._tables)

    def __len__(self) -> int:
        return len(self._tables)

    def __repr__(self) -> str:
        return f"Rig({self._tables})"


def _as_tables(keys: Tables) -> dict[str, Any]:
    """A key goes to each role that has it, so `timeout_s` holds for all functions."""
    known = {key for _, fields in _ROLES.values() for key in fields} - {"driver"}
    require_known(keys, known | RigSettings.model_fields.keys(), "Rig")
    tables = {name: keys[name] for name in RigSettings.model_fields if name in keys}
    left = keys.keys() - tables.keys()
    for role, (function, fields) in _ROLES.items():
        if function in keys and role in tables:
            raise SettingsError(f"Rig: give {function} or {role}, not both")
        if function in keys:
            tables[role] = {"driver": PYTHON} | {key: keys[key] for key in keys if key in fields}
            left -= fields.keys()
    for key in sorted(left):
        role, function = next((r, f) for r, (f, fields) in _ROLES.items() if key in fields)
        raise SettingsError(f"Rig: {key} needs {function}; or put it in the table {role}")
    return tables
