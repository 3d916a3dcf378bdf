"""Commands for setting a rig up."""

import logging
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flawscout.cli import options
from flawscout.cli.terminal import exit_status, start_logging
from flawscout.daemon.signals import wait_for_signal
from flawscout.storage.files import require_new

if TYPE_CHECKING:
    from flawscout.instruments.instrument import Instrument
    from flawscout.scanning.rig import Rig

# The exit status for bad settings.
_WRONG_SETTINGS = 2

app = typer.Typer()


@app.command()
def check(rig: options.RigFile, wire_log: options.WireLog = None) -> None:
    """Say what each instrument is, and whether the rig can scan and fly. Nothing moves or fires."""
    from flawscout.scanning.rig import HOMING_WARNING, Guard, Rig
    from flawscout.settings.rig import RigSettings

    start_logging(logging.WARNING, logging.Formatter(), wire_log)
    with Rig(RigSettings.load(rig)) as opened:
        status = max(map(_check_one, opened.instruments))
        if not status:
            print(_about_flying(opened))
    if Guard(opened.settings.bridge).hinders_homing:
        print(f"Note: {HOMING_WARNING}.")
    raise typer.Exit(status)


def _about_flying(rig: "Rig") -> str:
    from flawscout.instruments.errors import InstrumentError
    from flawscout.scanning.flight import ask_flight, in_words
    from flawscout.scanning.rig import Guard

    try:
        flight = ask_flight(rig.instruments, Guard(rig.settings.bridge))
    except InstrumentError as error:
        return f"It cannot fly (measure while moving): {error}."
    return f"It can fly (--fly), if it is wired for that: {in_words(flight)}."


def _check_one(instrument: "Instrument[Any]") -> int:
    """Print what was found, and return the exit status."""
    from flawscout.instruments.errors import InstrumentError, LinkDownError, WrongInstrumentError
    from flawscout.instruments.links import SerialLink

    try:
        identity = instrument.connect()
        mismatches = instrument.review()
    except InstrumentError as error:
        is_serial = isinstance(instrument.link, SerialLink)
        # On a serial port, a strange answer may also come of a wrong baud rate.
        link_works = isinstance(error, WrongInstrumentError) and not is_serial
        advice = "check the driver and the address" if link_works else instrument.advice
        print(f"FAILED  {error}\n        Try: {advice}.")
        if isinstance(error, LinkDownError) and is_serial:
            print(f"        Serial ports here: {_serial_ports()}")
        return exit_status(error) or 1
    unfit = any(each.prevents_scans for each in mismatches)
    print(f"{'FAILED' if unfit else 'ok':<8}{instrument.name}: {identity}")
    for each in mismatches:
        print(f"        {'Problem' if each.prevents_scans else 'Note'}: {each.text}.")
    return _WRONG_SETTINGS if unfit else 0


def _serial_ports() -> str:
    from serial.tools.list_ports import comports

    return ", ".join(f"{port.device} ({port.description})" for port in comports()) or "none"


@app.command()
def emulate(
    rig: options.RigFile,
    write_rig: Annotated[
        Path | None, typer.Option(help="Write a new rig.toml with the emulators' addresses.")
    ] = None,
) -> None:
    """Serve the emulators of an emulated rig to other programs, in real time, until Ctrl-C."""
    import tomlkit

    from flawscout.instruments.clock import WallClock
    from flawscout.instruments.instrument import BY_HAND
    from flawscout.scanning.rig import Simulation
    from flawscout.settings.loading import SettingsError
    from flawscout.settings.rig import RigSettings

    settings = RigSettings.load(rig)
    if not settings.emulated or any(
        each.driver in ("simulated", "python", "none") for each in settings.instruments.values()
    ):
        raise SettingsError(f'{rig}: emulate needs real drivers, each with address = "emulated"')
    if write_rig:
        require_new(write_rig)
    with closing(Simulation(settings, WallClock())) as simulation:
        assert simulation.rack
        tables: dict[str, object] = {}
        for role, table in settings.instruments.items():
            keys = table.model_dump(mode="json", exclude_none=True)
            if table.address != BY_HAND:
                keys["address"] = simulation.rack.address(role)
            tables[role] = keys
            print(f"{role:<11} {table.driver:<10} {keys['address']}")
        if write_rig:
            write_rig.write_text(tomlkit.dumps(tables))
        wait_for_signal("Serving; Ctrl-C stops.")
