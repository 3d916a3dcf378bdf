"""3D printers that run Marlin. Only x and y are driven."""

import math
import re
import time
from collections.abc import Iterator
from contextlib import suppress

from pydantic import Field, PositiveFloat

from flawscout.algorithms.motion import move_seconds
from flawscout.instruments.bridges import marlin_replies as replies
from flawscout.instruments.bridges.bridge import XY, Bridge, BridgeSettings
from flawscout.instruments.errors import (
    BadReplyError,
    NoReplyError,
    PositionLostError,
    RefusedError,
)
from flawscout.instruments.instrument import POLL_S, Mismatch, Steps, text
from flawscout.instruments.links import SerialPort

# Marlin skips a move of fewer than 6 steps. One more allows for rounding.
_FEWEST_STEPS = 7
_DETOUR_MM = 0.25
# M503 gives two decimals.
_LISTED_TO = 0.01
# A move is sent in pieces that each take this long at full speed.
_PIECE_S = 0.1
# Marlin plans 16 moves ahead, so braking must not take more than about half as many pieces.
_MOST_PIECES_TO_BRAKE = 8
# Motion that lasts this much longer than what we sent is somebody else's.
_GRACE_S = 0.5
# M410 acts twice, and holds the board for a second each time.
_QUICK_STOP_S = 3.0
# Far from 0, where a board that has restarted begins.
_FIRST_LINE = 1000


class MarlinSettings(BridgeSettings):
    adjustable = BridgeSettings.adjustable | {"boot_s"}

    steps_per_mm: tuple[PositiveFloat, PositiveFloat] | None = None
    """Needed only for a build that does not answer ``M503``."""
    boot_s: float = Field(5.0, ge=0, le=60)
    """The longest that the board takes to restart when its port is opened."""

    @property
    def stray_mm(self) -> float:
        return _DETOUR_MM


class Marlin(Bridge[MarlinSettings]):
    """Marlin's only stop, ``M410``, has no ramp and may lose steps. So a move is sent in pieces,
    little ahead of the probe, and is stopped by sending no more: the board then brakes by itself.

    Lines are numbered, so a board that has restarted refuses the next move. One line is sent at a
    time, because a full queue would hold up ``M410``.
    """

    Settings = MarlinSettings
    port = SerialPort(115200)
    path_norm = 2
    longest_wait_s = _PIECE_S / 2
    advice = "check the USB cable, the printer's own power, and baud: 115200 or 250000"

    _line = _FIRST_LINE
    _unanswered = False
    _homing = False
    _rest_by_s = -math.inf
    """When all the motion that was sent will be over."""
    _steps_per_mm: XY | None = None

    @property
    def patience_s(self) -> float:
        return super().patience_s + self.settings.boot_s + _QUICK_STOP_S

    def _identify(self) -> str:
        if self._homing:
            self._quick_stop()
        # A pending M400 holds back every answer.
        self.clock.sleep(self._rest_by_s - self.clock.now())
        identity = self._firmware()
        self._unanswered = False
        if self.referenced and self._takes_line_one():
            self._lose("the controller restarted")
        self._line = _FIRST_LINE - 1
        self._command(f"M110 N{_FIRST_LINE}")
        return identity

    def _firmware(self) -> str:
        """Ask until it answers: what a board is sent while it boots is lost."""
        give_up = time.monotonic() + 1.5 * self.link.timeout_s + self.settings.boot_s
        heard = ""
        was_stopped = False
        while time.monotonic() < give_up:
            self.link.write(b"M115\n")
            for line in self._lines_within(self.link.timeout_s):
                if name := replies.firmware(line):
                    self.link.drain()
                    return name
                heard = line or heard
                if "Printer halted" in line:
                    self._note(line)
                if "busy:" in line and not was_stopped:
                    self._quick_stop()
                    was_stopped = True
                    give_up += _QUICK_STOP_S
        if heard:
            raise self._stranger(heard)
        raise NoReplyError("no reply to M115; a board that has halted needs a reset")

    def _lines_within(self, timeout_s: float) -> Iterator[str]:
        deadline = time.monotonic() + timeout_s
        with suppress(NoReplyError):
            while True:
                yield text(self.link.read_until(b"\n", deadline - time.monotonic()))

    def _takes_line_one(self) -> bool:
        self.link.write(replies.numbered(1, "M114"))
        answer = b""
        while not (line := self.link.read_until(b"\n")).startswith(b"ok"):
            answer += line
        return b"Resend" not in answer

    def _review(self) -> list[Mismatch]:
        settings = self.settings
        dump = self._command("M503")
        try:
            steps_per_mm = self._resolution(dump)
            position = replies.position(self._command("M114"))
        except RefusedError as error:
            return [Mismatch(error.args[0])]
        found = [
            Mismatch(f"{key} is {wanted:g}, but the printer allows {min(most):g} ({code})")
            for key, wanted, code in (
                ("speed_mm_s", settings.speed_mm_s, "M203"),
                ("acceleration_mm_s2", settings.acceleration_mm_s2, "M201"),
            )
            if (most := replies.setting(dump, code)) and wanted > min(most)
        ]
        if settings.homing and (corners := replies.soft_limits(self._command("M211"))):
            for index, axis in enumerate("xy"):
                offset_mm = position.shown_mm[index] - position.steps[index] / steps_per_mm[index]
                # Rounded, because a move that was skipped is in the offset too.
                least_mm, most_mm = (round(2 * (c[index] - offset_mm)) / 2 for c in corners)
                found += settings.beyond_travel(axis, least_mm, most_mm)
        return found

    def _resolution(self, dump: list[str]) -> XY:
        stated = self.settings.steps_per_mm
        steps_per_mm = replies.setting(dump, "M92") or stated
        if not steps_per_mm:
            raise RefusedError("it does not list its settings (M503); give steps_per_mm")
        if stated and math.dist(stated, steps_per_mm) > _LISTED_TO:
            raise RefusedError(f"steps_per_mm is {stated}, but it has {steps_per_mm} (M92)")
        if min(steps_per_mm) * _DETOUR_MM < _FEWEST_STEPS:
            raise RefusedError(f"{min(steps_per_mm):g} steps to the millimetre (M92) are too few")
        return stated or steps_per_mm

    def _configure(self) -> None:
        self._steps_per_mm = self._resolution(self._command("M503"))
        # Motors that never time out, millimetres, absolute targets, the full feed rate, and no bed
        # levelling, which would move z. A build that lacks one of these ignores it.
        for command in ("M84 S0", "G21", "G90", "M220 S100", "M420 S0"):
            self._command(command)
        self._command(f"M204 T{self.settings.acceleration_mm_s2:.1f}")

    def _step_mm(self, index: int) -> float:
        return 1 / self._steps_per_mm[index] if self._steps_per_mm else 0.0

    def _home(self) -> Steps[None]:
        self._configure()
        if self.settings.homing:
            self._homing = True
            # A bare G28 would drive z into the part, and without R0 it would be left higher.
            self._send("G28 R0 X Y")
            yield from self._until_answered(self.clock.now() + self.settings.homing_timeout_s)
            self._homing = False
        else:
            # At rest, this only makes the board forget a move that it has skipped.
            self._send("M410")
            yield from self._until_answered(self.clock.now() + _QUICK_STOP_S)
        x, y = self._position()
        self._command(f"G92 X{x:.4f} Y{y:.4f}")

    def _move(self, target_mm: XY) -> Steps[None]:
        here_mm = self._position()
        for stop_mm in self._stops(here_mm, target_mm):
            yield from self._feed(here_mm, stop_mm)
            self._send("M400")
            yield from self._until_answered(self._rest_by_s + self.link.timeout_s)
            self._rest_by_s = -math.inf
            here_mm = stop_mm

    def _stops(self, start_mm: XY, target_mm: XY) -> list[XY]:
        """A move that is too short to be made goes by a point a little to one side."""
        steps = max(abs(round((target_mm[i] - start_mm[i]) / self._step_mm(i))) for i in (0, 1))
        if steps == 0 or steps >= _FEWEST_STEPS:
            return [target_mm] if steps else []
        step_mm = self._step_mm(0)
        low, high = sorted(self.reckoning.to_count((x, 0))[0] for x in self.settings.x_limits_mm)
        left, right = sorted(round(x / step_mm) for x, _ in (start_mm, target_mm))
        for x in ((right + _FEWEST_STEPS) * step_mm, (left - _FEWEST_STEPS) * step_mm):
            if low <= x <= high:
                return [(x, target_mm[1]), target_mm]
        raise RefusedError("a move this short needs a detour, and x_limits_mm leave no room")

    def _feed(self, start_mm: XY, end_mm: XY) -> Steps[None]:
        """Keep the board supplied with enough of a line that it need not brake."""
        speed, acceleration = self.settings.speed_mm_s, self.settings.acceleration_mm_s2
        length_mm = math.dist(start_mm, end_mm)
        braking_mm = speed**2 / (2 * acceleration)
        piece_mm = max(speed * _PIECE_S, braking_mm / _MOST_PIECES_TO_BRAKE, 2 * _DETOUR_MM)
        pieces = max(int(length_mm / piece_mm), 1)
        moving_s = 0.0
        for index, (x, y) in enumerate(_divided(start_mm, end_mm, pieces)):
            sent_mm = length_mm * index / pieces
            # The piece that is under way cannot be planned again, so it does not count.
            while sent_mm > self._reach_mm(moving_s + self.longest_wait_s) + piece_mm:
                before_s = self.clock.now()
                yield self.longest_wait_s
                # When we are late the board waits for us, so that time has moved nothing.
                moving_s += min(self.clock.now() - before_s, _PIECE_S)
            whole_s = move_seconds(sent_mm + length_mm / pieces, 0, speed, acceleration, 2)
            self._rest_by_s = self.clock.now() + whole_s - moving_s
            self._command(f"G1 X{x:.4f} Y{y:.4f} F{60 * speed:.1f}")

    def _reach_mm(self, moving_s: float) -> float:
        """Where a move would end that began to brake after this time."""
        speed = min(self.settings.acceleration_mm_s2 * moving_s, self.settings.speed_mm_s)
        return speed * moving_s

    def _position(self) -> XY:
        """Only at rest: ``M114`` gives the target of a move."""
        if not self._steps_per_mm:
            self._steps_per_mm = self._resolution(self._command("M503"))
        x, y = replies.position(self._command("M114")).steps
        return x * self._step_mm(0), y * self._step_mm(1)

    def _moving(self) -> bool:
        """Whether the line that waits for the end of all motion is still unanswered."""
        for line in self.link.waiting_lines(b"\n"):
            self._note(text(line))
        return self._unanswered

    def _until_answered(self, due_s: float, then_s: float | None = None) -> Steps[None]:
        """Poll until rig time `due_s`, then wait as for any reply, or for `then_s`."""
        yield POLL_S
        while self._moving() and self.clock.now() < due_s:
            yield POLL_S
        self._await_ok(then_s)

    def _brake(self) -> None:
        if self._homing:
            self.link.write(b"M410\n")

    def _come_to_rest(self) -> Steps[None]:
        if not self._homing:
            if not self._unanswered:
                self._send("M400")
            with suppress(NoReplyError):
                due_s = max(self._rest_by_s, self.clock.now()) + _GRACE_S
                yield from self._until_answered(due_s, _GRACE_S)
                self._rest_by_s = -math.inf
                return
        self._quick_stop()
        self._identify()
        self._command("M400")

    def _quick_stop(self) -> None:
        self.link.write(b"M410\n")
        self._homing = False
        self._rest_by_s = -math.inf
        self._lose("it had to be stopped without a ramp")
        self._distrust("it had to be stopped without a ramp")
        self.clock.sleep(_QUICK_STOP_S)

    def _command(self, command: str) -> list[str]:
        """Send a line, and return what comes before its ``ok``."""
        self._send(command)
        return self._await_ok()

    def _send(self, command: str) -> None:
        self._line += 1
        self._unanswered = True
        self.link.write(replies.numbered(self._line, command))

    def _await_ok(self, timeout_s: float | None = None) -> list[str]:
        deadline = time.monotonic() + (timeout_s or self.link.timeout_s)
        lines = []
        while self._unanswered:
            lines.append(text(self.link.read_until(b"\n", deadline - time.monotonic())))
            self._note(lines[-1])
        return lines

    def _note(self, line: str) -> None:
        """Take in a line. Builds differ in what else they say, so all else is passed over."""
        if re.match(r"ok\b", line):
            self._unanswered = False
        elif re.search(r"^\W*start$|Last Line: 0$", line):
            raise self._stopped("the controller restarted")
        elif "Printer halted" in line:
            cause = "homing failed" if self._homing else "an emergency stop or a fault"
            raise self._stopped(f"the printer has halted after {cause}; reset it")
        elif "endstops hit" in line and not self._homing:
            raise self._lose("a limit switch was hit")
        elif line.startswith(("Error:", "Resend")) or not (line.isascii() or "echo:" in line):
            raise BadReplyError(f"unexpected line {line[:80]!r}")

    def _stopped(self, reason: str) -> PositionLostError:
        self._homing = False
        self._rest_by_s = -math.inf
        return self._lose(reason)


def _divided(start_mm: XY, end_mm: XY, pieces: int) -> Iterator[XY]:
    """The end of each of some equal pieces of a line."""
    (x, y), (dx, dy) = end_mm, (end_mm[0] - start_mm[0], end_mm[1] - start_mm[1])
    for left in reversed(range(pieces)):
        yield x - dx * left / pieces, y - dy * left / pieces
