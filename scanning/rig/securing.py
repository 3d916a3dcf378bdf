"""Stops a rig with no daemon, from whatever can be read of its file.

A mistake in one table must not leave another instrument running, so each table is read alone.
Nothing here imports the simulator or the compiled code.
"""

import re
import tomllib
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from flawscout.instruments.clock import WallClock
from flawscout.instruments.errors import InstrumentError
from flawscout.instruments.instrument import Instrument, InstrumentSettings
from flawscout.instruments.vibrometers.vibrometer import Vibrometer
from flawscout.scanning.rig.claims import claimed
from flawscout.scanning.rig.drivers import new_driver
from flawscout.scanning.rig.instrument_set import stop_side_by_side
from flawscout.settings import plugins
from flawscout.settings.loading import SettingsError, describe, read_toml
from flawscout.storage.files import read_text

# A digitizer neither moves nor emits.
_ROLES = ("bridge", "pulser", "vibrometer")
_EMULATED = InstrumentSettings.model_fields["address"].default
_LARGEST_BYTES = 256 * 2**10
_TABLE_HEADER = re.compile(r"\s*\[+\s*([^\]\s]+)")


@dataclass
class Outcome:
    confirmed: list[str] = field(default_factory=list)
    """A line for each instrument that is known to have stopped."""
    unconfirmed: list[str] = field(default_factory=list)
    """Why any other may still be moving or emitting."""
    mistakes: list[str] = field(default_factory=list)
    """What is wrong in the file, but did not hinder the stop."""


def secure_from_file(path: Path) -> Outcome:
    """Stop the bridge, and turn the pulser and the laser off."""
    outcome = Outcome()
    everything = _read(path, outcome)
    tables = _by_role(everything, outcome)
    by_hand = tables.pop("pulser") if tables.get("pulser", {}).get("driver") == "manual" else None
    addresses = {str(table.get("address", _EMULATED)) for table in tables.values()}
    if addresses == {_EMULATED} and "specimen" in everything:
        outcome.confirmed += [f"{role}: emulated, so it ended with its process" for role in tables]
        return outcome
    if by_hand:
        outcome.unconfirmed.append("pulser: it is set by hand; turn it off at its panel")
    with ExitStack() as stack:
        instruments: list[Instrument[Any]] = []
        for role, table in tables.items():
            try:
                settings = _settings(role, table, outcome)
                if settings.address not in {each.settings.address for each in instruments}:
                    stack.enter_context(claimed(settings.address))
                instruments.append(new_driver(role, settings, WallClock()))
                stack.callback(_close, instruments[-1])
            except Exception as error:  # Even a broken plug-in must not spare the others.
                outcome.unconfirmed.append(f"{role}: {error}")
        problems = stop_side_by_side(instruments, stop=_stop)
        outcome.unconfirmed += problems.values()
        outcome.confirmed += [_describe(each) for each in instruments if each.role not in problems]
    return outcome


def _read(path: Path, outcome: Outcome) -> dict[str, Any]:
    try:
        return read_toml(path)
    except SettingsError as error:
        outcome.unconfirmed.append(f"{error}; an instrument may have been missed")
        return _readable_lines(path)


def _by_role(tables: dict[str, Any], outcome: Outcome) -> dict[str, dict[str, Any]]:
    found = {}
    for name, table in tables.items():
        if isinstance(table, dict) and (role := _role_of(name, table)):
            if role in found:
                outcome.unconfirmed.append(f"[{name}]: there is more than one {role}")
            found[role] = table
        elif isinstance(table, dict) and "driver" in table and name != "digitizer":
            outcome.unconfirmed.append(f"[{name}]: not a known instrument")
    if "bridge" not in found:
        outcome.unconfirmed.append("the file has no [bridge]; is it a rig file?")
    return found


def _role_of(name: str, table: dict[str, Any]) -> str | None:
    """A table with a misspelt name is known by its driver."""
    if name in (*_ROLES, "digitizer"):
        return name if name in _ROLES else None
    return next((role for role in _ROLES if table.get("driver") in plugins.names(role)), None)


def _readable_lines(path: Path) -> dict[str, Any]:
    """The tables of a file that is not valid TOML, without the lines that cannot be read."""
    tables: dict[str, Any] = {}
    table: dict[str, Any] = {}
    for line in read_text(path, _LARGEST_BYTES).splitlines():
        if header := _TABLE_HEADER.match(line):
            table = tables.setdefault(header[1], {})
            continue
        with suppress(ValueError, RecursionError):
            table |= tomllib.loads(line)
    return tables


def _settings(role: str, table: dict[str, Any], outcome: Outcome) -> InstrumentSettings:
    if table.get("address", _EMULATED) == _EMULATED:
        raise SettingsError("it has no address")
    model: type[InstrumentSettings] = plugins.load(role, table.get("driver")).Settings
    try:
        return model.model_validate(table)
    except ValidationError as error:
        # The keys of a bridge say which axes to stop. The others need only their link.
        doubts = outcome.unconfirmed if role == "bridge" else outcome.mistakes
        doubts.append(f"{role}: {describe(error)}")
        return _best_guess(model, table)


def _best_guess(model: type[InstrumentSettings], table: dict[str, Any]) -> InstrumentSettings:
    """The settings without their unknown keys, or else those of the link alone."""
    with suppress(ValidationError):
        return model.model_validate({key: table[key] for key in table if key in model.model_fields})
    link = {key: table[key] for key in table if key in InstrumentSettings.model_fields}
    with suppress(ValidationError):
        return model.model_construct(**dict(InstrumentSettings.model_validate(link)))
    return model.model_construct(driver=table["driver"], address=str(table["address"]))


def _stop(instrument: Instrument[Any]) -> None:
    instrument.make_safe()
    if isinstance(instrument, Vibrometer):
        instrument.beam_off()


def _describe(instrument: Instrument[Any]) -> str:
    state = "at rest" if instrument.role == "bridge" else "off"
    if not getattr(instrument.settings, "switch_laser", True):
        state += "; scans do not switch it, so turn it on at the panel before the next"
    return f"{instrument.name}: {state}"


def _close(instrument: Instrument[Any]) -> None:
    if not instrument.hung:
        with suppress(InstrumentError):
            instrument.close()
