"""Zaber stages, by the ASCII protocol."""

import re
import time
from typing import Annotated, NamedTuple

from pydantic import Field, PositiveFloat

from flawscout.instruments.bridges.bridge import XY, Bridge, BridgeSettings
from flawscout.instruments.errors import BadReplyError, RefusedError
from flawscout.instruments.instrument import Steps, number, text
from flawscout.instruments.links import SerialPort

_SPEED_FACTOR = 1.6384
_REPLY = re.compile(r"@(\d\d) (\d) (?:(\d\d) )?(OK|RJ) (IDLE|BUSY) ([A-Z]{2}|--) ([ -~]+)")
_DOUBTS = {
    "WR": "it has no reference position; it may have restarted",
    "WH": "it is not homed",
    "WL": "a limit switch was hit",
    "WM": "it was displaced while at rest",
    "FS": "it stalled",
    "FE": "a limit error",
}

_Address = tuple[Annotated[int, Field(ge=1, le=99)], Annotated[int, Field(ge=1, le=9)]]


class ZaberSettings(BridgeSettings):
    microstep_mm: tuple[PositiveFloat, PositiveFloat]
    axes: tuple[_Address, _Address] = ((1, 1), (2, 1))
    """Device and axis number of x, and of y."""


class _Reply(NamedTuple):
    accepted: bool
    busy: bool
    flag: str
    data: str


class Zaber(Bridge[ZaberSettings]):
    """Each command carries an id, by which its reply is told from late ones."""

    Settings = ZaberSettings
    port = SerialPort(115200)
    advice = "check that the devices use the ASCII protocol, their baud rate, and `axes`"

    _last_id = 0

    def _identify(self) -> str:
        self.link.drain()
        travels = [self._ask(axis, "get limit.max").data for axis in self.settings.axes]
        return f"Zaber stages of {travels[0]} and {travels[1]} microsteps"

    def _configure(self) -> None:
        settings = self.settings
        for axis, step_mm in zip(settings.axes, settings.microstep_mm, strict=True):
            speed = settings.speed_mm_s / step_mm * _SPEED_FACTOR
            acceleration = settings.acceleration_mm_s2 / step_mm * _SPEED_FACTOR / 10_000
            self._command(axis, f"set maxspeed {max(round(speed), 1)}")
            self._command(axis, f"set accel {max(round(acceleration), 1)}")

    def _home(self) -> Steps[None]:
        if self.settings.homing:
            for axis in self.settings.axes:
                self._command(axis, "home")
            yield from self._until_idle()

    def _move(self, target_mm: XY) -> Steps[None]:
        settings = self.settings
        for axis, position, step_mm in zip(
            settings.axes, target_mm, settings.microstep_mm, strict=True
        ):
            self._command(axis, f"move abs {round(position / step_mm)}")
        yield from self._until_idle()

    def _position(self) -> XY:
        replies = [self._command(axis, "get pos") for axis in self.settings.axes]
        for doubt in filter(None, map(_doubt, replies)):
            raise self._lose(doubt)
        x_step, y_step = self.settings.microstep_mm
        return number(replies[0].data) * x_step, number(replies[1].data) * y_step

    def _moving(self) -> bool:
        return any(self._ask(axis, "").busy for axis in self.settings.axes)

    def _brake(self) -> None:
        # Only our own axes: a broadcast would stop everything else on the chain too.
        self.link.write("".join(f"/{d} {a} stop\n" for d, a in self.settings.axes).encode())

    def _come_to_rest(self) -> Steps[None]:
        yield from self._until_idle()
        for doubt in filter(None, (_doubt(self._ask(axis, "")) for axis in self.settings.axes)):
            self._lose(doubt)

    def _command(self, axis: tuple[int, int], words: str) -> _Reply:
        reply = self._ask(axis, words)
        if reply.accepted:
            return reply
        if self.referenced and (doubt := _doubt(reply)):
            raise self._lose(doubt)
        raise RefusedError(f"device {axis[0]} refused {words!r}: {reply.data}")

    def _ask(self, axis: tuple[int, int], words: str) -> _Reply:
        self._last_id = (self._last_id + 1) % 100
        command = f"/{axis[0]} {axis[1]} {self._last_id:02d} {words}".rstrip()
        self.link.write(f"{command}\n".encode())
        deadline = time.monotonic() + self.link.timeout_s
        while True:
            line = _verified(text(self.link.read_until(b"\n", deadline - time.monotonic())))
            if line.startswith(("#", "!")):
                continue
            if not (reply := _REPLY.fullmatch(line)):
                raise self._stranger(line)
            if (int(reply[1]), int(reply[2]), int(reply[3] or -1)) == (*axis, self._last_id):
                return _Reply(reply[4] == "OK", reply[5] == "BUSY", reply[6], reply[7])


def _verified(line: str) -> str:
    """The line without its checksum, if it has one."""
    if not re.search(":[0-9A-F]{2}$", line):
        return line
    if (sum(line[1:-3].encode("latin-1")) + int(line[-2:], 16)) % 256:
        raise BadReplyError(f"wrong checksum in {line[:80]!r}")
    return line[:-3]


def _doubt(reply: _Reply) -> str | None:
    if reply.flag in _DOUBTS or reply.flag.startswith("F"):
        return f"{_DOUBTS.get(reply.flag, 'a fault')} (flag {reply.flag})"
    return None
