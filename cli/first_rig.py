"""The rig file of ``flawscout init``: a template, with the instruments that were chosen."""

import sys
import tomllib
from pathlib import Path
from typing import Any

import tomlkit
import typer

from flawscout.instruments.digitizers.digitizer import DigitizerSettings
from flawscout.settings import plugins
from flawscout.settings.loading import SettingsError, validated
from flawscout.settings.rig import IDEAL, RigSettings

_DRIVERS = Path(__file__).with_name("templates") / "drivers.toml"
# A template's keys that belong to the job, not to the instrument. They stay with any driver.
_KEPT = {
    "bridge": {"x_limits_mm", "y_limits_mm", "settle_s"},
    "digitizer": DigitizerSettings.model_fields.keys() - {"driver", "address", "averaging"},
    "pulser": {"frequency_mhz", "cycles", "rate_hz"},
}


def rig_text(template: Path, chosen: dict[str, str | None]) -> str:
    """`chosen` has a driver or None by role. If none is chosen, a terminal is asked for each.

    Raises SettingsError.
    """
    rig = tomlkit.parse(template.read_text("utf-8"))
    is_asked = sys.stdin.isatty() and sys.stdout.isatty() and not any(chosen.values())
    for role, name in chosen.items():
        usual = rig.unwrap()[role]["driver"]
        if name is None and is_asked and usual in _offered(role):
            name = _ask(role, usual)
        if name not in (None, usual):
            rig[role] = _table(role, str(name), rig[role])
    text = tomlkit.dumps(rig)
    validated(RigSettings, tomllib.loads(text), "the chosen rig")
    return text


def _offered(role: str) -> list[str]:
    """Those that run emulated. Mirrors come with a template of their own."""
    emulated = {*plugins.names("emulator"), IDEAL} - {"t7"}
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
    for key, value in tomlkit.parse(_DRIVERS.read_text("utf-8")).get(name, {}).items():
        table.add(key, value)
    known = plugins.load(role, name).Settings.model_fields
    # The settings of a pulser with knobs go into the report, so none is made up.
    kept = set() if name == "manual" else _KEPT[role] & known.keys()
    for key, value in usual.items():
        if key in kept and key not in table:
            table.add(key, value)
    return table.add(tomlkit.nl())
