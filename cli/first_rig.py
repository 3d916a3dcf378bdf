"""The files of ``flawscout init``: a template, with the instruments that were chosen."""

import sys
import tomllib
from pathlib import Path
from typing import Any

import tomlkit
import typer

from flawscout.instruments.digitizers.digitizer import DigitizerSettings
from flawscout.instruments.functions import PYTHON
from flawscout.settings import plugins
from flawscout.settings.loading import SettingsError, validated
from flawscout.settings.rig import IDEAL, RigSettings

_DRIVERS = Path(__file__).with_name("templates") / "drivers.toml"
_OWN_FUNCTIONS = _DRIVERS.with_name(PYTHON)
# A template's keys that belong to the job, not to the instrument. They stay with any driver.
_KEPT = {
    "bridge": {"x_limits_mm", "y_limits_mm", "settle_s"},
    "digitizer": DigitizerSettings.model_fields.keys() - {"driver", "address", "averaging"},
    "pulser": {"frequency_mhz", "cycles", "rate_hz"},
}


def first_files(template: Path, chosen: dict[str, str | None]) -> dict[str, str]:
    """The text of each file, by its name. `template` is a folder, and `chosen` has a driver or None
    by role. If none is chosen, a terminal is asked for each.

    Raises SettingsError.
    """
    if sys.stdin.isatty() and sys.stdout.isatty() and not any(chosen.values()):
        chosen = _asked(tomllib.loads((template / "rig.toml").read_text("utf-8")))
    if chosen["digitizer"] == PYTHON:
        template = _OWN_FUNCTIONS
    rig = tomlkit.parse((template / "rig.toml").read_text("utf-8"))
    for role, name in chosen.items():
        if name not in (None, rig.get(role, {}).get("driver")):
            rig[role] = _table(role, str(name), rig.get(role, {}))
    files = {"rig.toml": tomlkit.dumps(rig), "job.toml": (template / "job.toml").read_text("utf-8")}
    if validated(RigSettings, tomllib.loads(files["rig.toml"]), "the chosen rig").has_functions:
        files["mine.py"] = (_OWN_FUNCTIONS / "mine.py").read_text("utf-8")
    return files


def _asked(usual: dict[str, Any]) -> dict[str, str | None]:
    """Whoever reads with a function of their own is not asked for a pulser."""
    chosen: dict[str, str | None] = dict.fromkeys(_KEPT)
    for role in chosen:
        if usual[role]["driver"] in _offered(role) and chosen["digitizer"] != PYTHON:
            chosen[role] = _ask(role, usual[role]["driver"])
    return chosen


def _offered(role: str) -> list[str]:
    """Those that run with no hardware. Mirrors come with a template of their own."""
    emulated = {*plugins.names("emulator"), IDEAL, PYTHON} - {"t7"}
    return [name for name in plugins.names(role) if name in emulated]


def _ask(role: str, usual: str) -> str:
    print(f"Which {role}? {', '.join(_offered(role))}")
    while (name := typer.prompt(role, default=usual).strip().lower()) not in _offered(role):
        print(f"{name!r:.40} is none of those")
    return str(name)


def _table(role: str, name: str, usual: Any) -> tomlkit.items.Table:
    if name not in _offered(role):
        raise SettingsError(
            f"--{role}: {name!r:.40} is none of {', '.join(_offered(role))}. Mirrors are "
            "`--rig mirrors`; for any other instrument, see docs/how-to/extending.md"
        )
    table = tomlkit.table().add("driver", name)
    own = tomlkit.parse(_DRIVERS.read_text("utf-8")).get(
        f"{name}-{role}" if name == PYTHON else name
    )
    for key, value in own.value.body if own else ():
        if not isinstance(value, tomlkit.items.Whitespace):
            table.append(key, value)
    known = plugins.load(role, name).Settings.model_fields
    # The settings of a pulser with knobs go into the report, so none is made up.
    kept = set() if name == "manual" else _KEPT[role] & known.keys()
    for key, value in usual.items():
        if key in kept and key not in table:
            table.add(key, value)
    return table.add(tomlkit.nl())
