"""Stops a rig with no daemon, from whatever can be read of its file.

A mistake in one table must not leave another instrument running, so each table is read alone.
Nothing here imports the simulator or the compiled code.
"""

import re
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from flawscout.instruments.bridges.bridge import Bridge
from flawscout.instruments.clock import WallClock
from flawscout.instruments.errors import InstrumentError
from flawscout.instruments.functions import PYTHON, with_code
from flawscout.instruments.instrument import Instrument, InstrumentSettings
from flawscout.instruments.vibrometers.vibrometer import Vibrometer
from flawscout.scanning.rig.claims import claimed, claims_of
from flawscout.scanning.rig.drivers import new_driver
from flawscout.scanning.rig.instrument_set import stop_side_by_side
from flawscout.settings import plugins
from flawscout.settings.loading import SettingsError, describe, parse_toml, read_toml
from flawscout.settings.stored_rig import names_code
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
    everything = with_code(_read(path, outcome), path.parent)
    tables = _by_role(everything, outcome)
    by_hand = tables.pop("pulser") if tables.get("pulser", {}).get("driver") == "manual" else None
    if emulated := _emulated(tables, everything):
        outcome.confirmed += [
            f"{role}: emulated, so it ended with its process" for role in emulated
        ]
        tables = {role: table for role, table in tables.items() if role not in emulated}
        by_hand = by_hand if names_code(everything) else None
    if by_hand:
        outcome.unconfirmed.append("pulser: it is set by hand; turn it off at its panel")
    with ExitStack() as stack:
        instruments: list[Instrument[Any]] = []
        held: set[str] = set()
        for role, table in tables.items():
            try:
                settings = _settings(role, table, outcome)
                for address in claims_of(settings) - held:
                    stack.enter_context(claimed(address))
                    held.add(address)
                instruments.append(new_driver(role, settings, WallClock()))
                stack.callback(_close, instruments[-1])
            except Exception as error:  # Even a broken plug-in must not spare the others.
                outcome.unconfirmed.append(f"{role}: {error}")
        problems = stop_side_by_side(instruments, stop=_stop)
        outcome.unconfirmed += problems.values()
        outcome.confirmed += [_describe(each) for each in instruments if each.role not in problems]
    return outcome


def _emulated(tables: dict[str, dict[str, Any]], everything: dict[str, Any]) -> list[str]:
    """The roles that are. A real rig whose addresses were forgotten must not pass for one."""
    wired = {role: table for role, table in tables.items() if table.get("driver") != PYTHON}
    is_meant = "specimen" in everything or all(
        "address" in table or table.get("driver") == "simulated" for table in wired.values()
    )
    addresses = {str(table.get("address", _EMULATED)) for table in wired.values()}
    is_possible = "specimen" in everything or names_code(everything)
    return list(wired) if addresses == {_EMULATED} and is_meant and is_possible else []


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
    if table.get("driver") == PYTHON:
        return "bridge" if "move" in table else "pulser" if "off" in table else None
    return next((role for role in _ROLES if table.get("driver") in plugins.names(role)), None)


def _readable_lines(path: Path) -> dict[str, Any]:
    """The tables of a file that is not valid TOML, without the lines that cannot be read."""
    tables: dict[str, Any] = {}
    table: dict[str, Any] = {}
    for line in read_text(path, _LARGEST_BYTES).splitlines():
        if header := _TABLE_HEADER.match(line):
            table = tables.setdefault(header[1], {})
            continue
        with suppress(SettingsError):
            table |= parse_toml(line, path)
    return tables


def _settings(role: str, table: dict[str, Any], outcome: Outcome) -> InstrumentSettings:
    if table.get("address", _EMULATED) == _EMULATED and table.get("driver") != PYTHON:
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
    instrument.halt()  # Nothing but the stop is wanted, not even the position.
    instrument.make_safe()
    instrument.release()
    if isinstance(instrument, Bridge) and instrument.cannot_stop:
        raise InstrumentError(f"{instrument.name}: {instrument.cannot_stop}")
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
