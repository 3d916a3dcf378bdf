"""What Grbl says, and what it means."""

import re
from typing import NamedTuple

from flawscout.instruments.errors import BadReplyError
from flawscout.instruments.instrument import number

BANNER = re.compile(r"Grbl(HAL)? \d\.\d")
REPORT = re.compile(r"<([A-Za-z]+)(:\d+)?\|([ -~]*)>")
HARMLESS = re.compile(r"|ok|\[[ -~]*\]|>[ -~]*|\$\d+=[ -~]*")
SOFT_LIMIT = "ALARM:2"
ALARMS_THAT_KEEP_THE_COUNT = (SOFT_LIMIT, "ALARM:4", "ALARM:5")

_MEANINGS = {
    "ALARM:1": "a limit switch was hit",
    SOFT_LIMIT: "the target is beyond the soft limits; check origin_mm and direction",
    "ALARM:3": "it was reset while moving",
    "ALARM:4": "probing failed",
    "ALARM:5": "probing failed",
    "ALARM:6": "it was reset while homing",
    "ALARM:7": "the safety door was opened while homing",
    "ALARM:8": "a home switch did not release",
    "ALARM:9": "a home switch was not found; stock Grbl needs one on Z too",
    "error:5": "homing is off in the controller",
    "error:7": "its EEPROM cannot be read",
    "error:8": "it is not idle",
    "error:9": "the controller is locked by an alarm",
    "error:13": "the safety door is open",
    "error:20": "it does not know the command",
}


class Report(NamedTuple):
    """Positions are in the controller's unit, and None where the report lacks them."""

    state: str
    """With its number only for ``Hold`` and ``Door``, where that tells whether it moves."""
    machine: tuple[float, ...] | None
    work: tuple[float, ...] | None
    offset: tuple[float, ...] | None
    spindle_on: bool


def parse_report(line: str) -> Report | None:
    """None if the line is no status report."""
    report = REPORT.fullmatch(line)
    if not report:
        return None
    name, substate, fields = report.groups("")
    positions = {
        key: tuple(map(number, values))
        for key, *values in (re.split("[:,]", field) for field in fields.split("|"))
        if key in ("MPos", "WPos", "WCO") and len(values) >= 3
    }
    if not positions.keys() & {"MPos", "WPos"}:
        raise BadReplyError(f"a status report lacks the position: {fields[:80]!r}")
    state = name + substate if name in ("Hold", "Door") else name
    spindle = re.search(r"\|FS:[^,|]*,([\d.]+)", line)
    spindle_on = bool(spindle and number(spindle[1]))
    machine, work, offset = map(positions.get, ("MPos", "WPos", "WCO"))
    return Report(state, machine, work, offset, spindle_on)


def in_words(line: str) -> str:
    """For a line such as ``ALARM:1`` or ``error:8``."""
    unknown = "an alarm was raised" if line.startswith("ALARM") else "an error"
    return f"{_MEANINGS.get(line, unknown)} ({line[:20]})"


def parse_settings(lines: list[str]) -> dict[int, float]:
    """The numbers in the answer to ``$$``. Successors of Grbl add settings that are text."""
    found = (re.match(r"\$(\d+)=(-?\d+\.?\d*)(?:$| )", line) for line in lines)
    return {int(each[1]): float(each[2]) for each in found if each}
