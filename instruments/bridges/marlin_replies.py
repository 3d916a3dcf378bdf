"""The lines that go to a Marlin board, and what its answers mean."""

import re
from functools import reduce
from operator import xor
from typing import NamedTuple

from flawscout.instruments.errors import BadReplyError, RefusedError
from flawscout.instruments.outline import XY

_NUMBER = r"(-?\d+(?:\.\d+)?)"
_POSITION = re.compile(rf"X:{_NUMBER} Y:{_NUMBER} .*Count (.*)")
_COUNT = re.compile(r"(?:X: ?(-?\d+) Y|(A): ?(-?\d+) B): ?(-?\d+) Z:")
_SOFT_LIMITS = re.compile(
    rf"Min: +X:?{_NUMBER} Y:?{_NUMBER} .*Max: +X:?{_NUMBER} Y:?{_NUMBER}", re.IGNORECASE
)


class Position(NamedTuple):
    """The answer to ``M114``. During a move, both parts give its target."""

    shown_mm: XY
    """What the next ``G1`` is counted from. It includes offsets, and moves that were skipped."""
    steps: XY
    """What the motors were sent."""


def numbered(number: int, command: str) -> bytes:
    """A line that the board runs only if it is whole, and follows the last one."""
    line = f"N{number} {command}".encode("ascii")
    return b"%b*%d\n" % (line, reduce(xor, line))


def firmware(line: str) -> str | None:
    """The name and version, if this is Marlin's answer to ``M115``."""
    found = re.search(r"FIRMWARE_NAME:(.*?Marlin.*?)(?: \(| [A-Z_]+:|$)", line)
    return found[1] if found else None


def position(lines: list[str]) -> Position:
    report = next(filter(None, map(_POSITION.match, reversed(lines))), None)
    if not report:
        raise BadReplyError(f"expected a position, got {' '.join(lines)[:80]!r}")
    count = _COUNT.match(report[3])
    if not count:
        raise RefusedError(
            f"it counts its steps as {report[3][:60]!r}; this driver is for Cartesian and CoreXY "
            "machines that count in whole steps"
        )
    shown_mm = float(report[1]), float(report[2])
    if count[2]:  # CoreXY: each motor moves both axes.
        a, b = int(count[3]), int(count[4])
        return Position(shown_mm, ((a + b) / 2, (a - b) / 2))
    return Position(shown_mm, (int(count[1]), int(count[4])))


def setting(lines: list[str], code: str) -> XY | None:
    """The values for x and y of a line of ``M503``, such as ``M92``."""
    found = re.search(rf"\b{code} X{_NUMBER} Y{_NUMBER}", "\n".join(lines))
    return (float(found[1]), float(found[2])) if found else None


def soft_limits(lines: list[str]) -> tuple[XY, XY] | None:
    """The lowest and the highest corner in the answer to ``M211``, if the limits are on."""
    answer = " ".join(lines)
    found = _SOFT_LIMITS.search(answer)
    if not found or re.search(r"\boff\b", answer, re.IGNORECASE):
        return None
    return (float(found[1]), float(found[2])), (float(found[3]), float(found[4]))
