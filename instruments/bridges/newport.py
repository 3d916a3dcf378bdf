"""Newport ESP301 and ESP300 motion controllers."""

import re
from typing import Annotated

from pydantic import Field

from flawscout.instruments.bridges.bridge import XY, Bridge, BridgeSettings
from flawscout.instruments.errors import BadReplyError, RefusedError
from flawscout.instruments.instrument import Steps, number, text
from flawscout.instruments.links import SerialPort

_MM_PER_UNIT = {2: 1.0, 3: 1e-3, 4: 25.4, 5: 25.4e-3, 6: 25.4e-6}
_AXIS_FAULTS = {
    2: "an amplifier fault",
    3: "a following error",
    4: "the positive limit switch was hit",
    5: "the negative limit switch was hit",
    9: "a feedback fault",
    13: "the motor is off",
}
_GENERAL_FAULTS = {4: "an emergency stop", 8: "the cable interlock is open"}
_MOST_ERRORS = 32

_Axis = Annotated[int, Field(ge=1, le=3)]


class Esp301Settings(BridgeSettings):
    axes: tuple[_Axis, _Axis] = (1, 2)
    speed_mm_s: float = Field(20.0, gt=0)


class Esp301(Bridge[Esp301Settings]):
    """A refused command gets no reply, so the error queue is read after each one."""

    Settings = Esp301Settings
    port = SerialPort(19200, rtscts=True)
    advice = "RS-232 needs RTS/CTS wired, at 19200 baud; over USB set baud = 921600"

    _mm_per_unit = (1.0, 1.0)

    def _identify(self) -> str:
        self._send("VE?")
        version = self._await_identity(r"ESP30[01] [ -~]*$", b"\n")
        for code in self._errors():
            if fault := _fault(code):
                self._lose(fault)
        return " / ".join([version, *(self._ask(f"{axis}ID?") for axis in self.settings.axes)])

    def _configure(self) -> None:
        x_unit, y_unit = (self._unit_mm(axis) for axis in self.settings.axes)
        self._mm_per_unit = x_unit, y_unit
        for axis, unit in zip(self.settings.axes, self._mm_per_unit, strict=True):
            self._command(f"{axis}VA{self.settings.speed_mm_s / unit:.6f}")
            self._command(f"{axis}AC{self.settings.acceleration_mm_s2 / unit:.6f}")
            self._command(f"{axis}AG{self.settings.acceleration_mm_s2 / unit:.6f}")

    def _unit_mm(self, axis: int) -> float:
        code = int(number(self._ask(f"{axis}SN?")))
        if code not in _MM_PER_UNIT:
            raise RefusedError(f"axis {axis} is set to unit {code}, which is not a length")
        return _MM_PER_UNIT[code]

    def _home(self) -> Steps[None]:
        # Motors are switched on here alone, so that finding one off later shows a restart.
        for axis in self.settings.axes:
            self._command(f"{axis}MO")
            if self.settings.homing:
                self._command(f"{axis}OR")
                yield from self._finish(f"{axis}OR")

    def _move(self, target_mm: XY) -> Steps[None]:
        for axis, position, unit in zip(
            self.settings.axes, target_mm, self._mm_per_unit, strict=True
        ):
            self._command(f"{axis}PA{position / unit:.6f}")
        yield from self._finish("the move")

    def _finish(self, what: str) -> Steps[None]:
        yield from self._until_idle()
        self._raise_errors(what)

    def _position(self) -> XY:
        if not self._motors_on():
            raise self._lose("a motor is off; the controller may have restarted")
        x, y = (number(self._ask(f"{axis}TP")) for axis in self.settings.axes)
        return x * self._mm_per_unit[0], y * self._mm_per_unit[1]

    def _moving(self) -> bool:
        return not all(self._flag(f"{axis}MD?") for axis in self.settings.axes)

    def _motors_on(self) -> bool:
        return all(self._flag(f"{axis}MO?") for axis in self.settings.axes)

    def _brake(self) -> None:
        self.link.write("".join(f"{axis}ST\r" for axis in self.settings.axes).encode())

    def _come_to_rest(self) -> Steps[None]:
        yield from self._until_idle()
        for fault in filter(None, map(_fault, self._errors())):
            self._lose(fault)
        if not self._motors_on():
            self._lose("a motor is off; the controller may have restarted")

    def _command(self, command: str) -> None:
        self._send(command)
        self._raise_errors(command)

    def _raise_errors(self, what: str) -> None:
        codes = self._errors()
        for fault in filter(None, map(_fault, codes)):
            raise self._lose(fault)
        if codes:
            raise RefusedError(f"{what} failed with error {codes[0]}")

    def _errors(self) -> list[int]:
        codes: list[int] = []
        while len(codes) < _MOST_ERRORS and (code := int(number(self._ask("TE?")))):
            codes.append(code)
        return codes

    def _flag(self, query: str) -> bool:
        reply = self._ask(query)
        if reply not in ("0", "1"):
            raise BadReplyError(f"expected 0 or 1 for {query}, got {reply[:80]!r}")
        return reply == "1"

    def _ask(self, query: str) -> str:
        self._send(query)
        reply = text(self.link.read_until(b"\n"))
        if re.fullmatch(r"E(3[5-9]|4[0-2])", reply):  # The ESP300 sends these unasked.
            reply = text(self.link.read_until(b"\n"))
        if not reply.isascii():
            raise BadReplyError(f"garbled reply to {query}: {reply[:80]!r}")
        return reply

    def _send(self, command: str) -> None:
        self.link.write(f"{command}\r".encode())


def _fault(code: int) -> str | None:
    """What an error means, if it puts the position in doubt."""
    axis, reason = divmod(code, 100)
    cause = (_AXIS_FAULTS if axis else _GENERAL_FAULTS).get(reason)
    return cause and f"{cause} (error {code})"
