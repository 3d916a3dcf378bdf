"""Grbl 1.1 stepper controllers."""

import re
import time
from contextlib import suppress

from pydantic import Field

from flawscout.instruments.bridges.bridge import XY, Bridge, BridgeSettings
from flawscout.instruments.errors import (
    BadReplyError,
    NoReplyError,
    PositionLostError,
    RefusedError,
)
from flawscout.instruments.instrument import POLL_S, Steps, number, text
from flawscout.instruments.links import SerialPort

_RESET = b"\x18"
# Grbl's documentation advises at most five status reports a second.
_REPORT_INTERVAL_S = 0.2
_BANNER = re.compile(r"Grbl(HAL)? \d\.\d")
_REPORT = re.compile(r"<([A-Za-z]+(?::\d)?)\|([ -~]*)>")
_HARMLESS = re.compile(r"|\[[ -~]*\]|>[ -~]*|\$\d+=[ -~]*")
_ALARMS = {
    "1": "a limit switch was hit",
    "2": "the target is beyond the soft limits; check origin_mm and direction",
    "3": "it was reset while moving",
    "8": "a home switch did not release",
    "9": "a home switch was not found",
}


class GrblSettings(BridgeSettings):
    boot_s: float = Field(3.0, ge=0, le=30)
    """How long the board may take to restart when the port is opened."""


class Grbl(Bridge[GrblSettings]):
    """Neither ``ok`` nor ``Idle`` proves an arrival: an aborted dwell is also answered ``ok``,
    and a move that has not begun reports ``Idle``. It takes both, no alarm, and the position."""

    Settings = GrblSettings
    port = SerialPort(115200)
    path_norm = 2
    advice = "check the USB cable and that the board runs Grbl 1.1 at 115200 baud"

    _state = ""
    _deaf = False
    """Homing, or after a limit alarm: it hears nothing but a reset."""
    _mm_per_unit = 1.0
    _offset = (0.0, 0.0)
    _machine = (0.0, 0.0)

    @property
    def patience_s(self) -> float:
        return super().patience_s + self.settings.boot_s

    def _identify(self) -> str:
        if not self._deaf:
            self._probe()
        if self._deaf or self._state not in ("Idle", "Alarm"):
            self._brake()
            self._run(self._come_to_rest(), 20, NoReplyError("it did not come to rest"))
        versions = [line for line in self._command("$I") if line.startswith("[VER:")]
        if not versions:
            raise self._stranger("no version in reply to $I")
        return f"Grbl {versions[0][5:].split(':')[0]}"

    def _probe(self) -> None:
        """Get a status report, from a board that may be rebooting because the port was opened."""
        self.link.write(b"?")
        deadline = time.monotonic() + self.link.timeout_s + self.settings.boot_s
        heard = ""
        try:
            while not (_REPORT.search(heard) or _BANNER.search(heard) or "ALARM" in heard):
                heard += text(self.link.read_until(b"\n", deadline - time.monotonic())) + "\n"
        except NoReplyError:
            if heard.strip() and not self.identity:
                raise self._stranger(heard.strip()) from None
            self._deaf = True
        for line in (heard + text(self.link.drain())).splitlines():
            with suppress(PositionLostError, BadReplyError):
                self._note(line)
        if not self._deaf:
            self._report()

    def _configure(self) -> None:
        dump = dict(line.split("=", 1) for line in self._command("$$") if "=" in line)
        if "$13" not in dump:
            raise BadReplyError("the settings dump lacks $13")
        self._mm_per_unit = 25.4 if dump["$13"] == "1" else 1.0
        if self.settings.homing and dump.get("$22") == "0":
            raise RefusedError("homing is off in the controller ($22=0); or set homing = false")

    def _home(self) -> Steps[None]:
        if not self.settings.homing:
            self._command("$X")
            return
        self.link.write(b"$H\n")
        self._deaf = True
        while not self._acknowledged("$H"):
            yield 5 * POLL_S
        self._deaf = False

    def _move(self, target_mm: XY) -> Steps[None]:
        feed = 60 * self.settings.speed_mm_s
        self._command(f"G21 G53 G1 X{target_mm[0]:.4f} Y{target_mm[1]:.4f} F{feed:.1f}")
        self.link.write(b"G4 P0\n")
        ask_at = self.clock.now() + _REPORT_INTERVAL_S
        idle_reports = 0
        while not self._acknowledged("G4 P0"):
            if self.clock.now() >= ask_at:
                ask_at = self.clock.now() + _REPORT_INTERVAL_S
                if "ok" in self._report():
                    break
                idle_reports += self._state == "Idle"
                if idle_reports > 2:
                    raise NoReplyError("the end of the move was not acknowledged")
            yield POLL_S

    def _position(self) -> XY:
        self._report()
        if self._state == "Alarm":
            raise self._lose("the controller is in alarm")
        if self._state != "Idle":
            raise BadReplyError(f"expected it to be Idle, not {self._state}")
        return self._machine[0] * self._mm_per_unit, self._machine[1] * self._mm_per_unit

    def _moving(self) -> bool:
        self._report()
        return self._state in ("Run", "Jog", "Hold:1", "Door:2", "Door:3")

    def _brake(self) -> None:
        self.link.write(_RESET if self._deaf else b"!")

    def _come_to_rest(self) -> Steps[None]:
        if self._deaf:
            self._lose("it had to be reset")
            yield from self._await_banner()
        else:
            yield from self._until_idle()
            if self._state not in ("Idle", "Alarm"):
                # A hold keeps the queue. A reset at rest empties it and keeps the position.
                self.link.write(_RESET)
                yield from self._await_banner()
        if self._moving() or self._state == "Alarm":
            self._lose(f"its state is {self._state}")

    def _await_banner(self) -> Steps[None]:
        # Grbl pauses for half a second after an alarm, and discards what it gets meanwhile.
        for attempt in range(2):
            if attempt:
                self.link.write(_RESET)
                self._lose("it did not answer a reset")
            give_up = self.clock.now() + 0.6 + self.link.timeout_s
            late = False
            while not late:
                late = self.clock.now() > give_up
                if any(_BANNER.search(text(line)) for line in self.link.waiting_lines(b"\n")):
                    self.link.drain()
                    self._deaf = False
                    return
                yield 2 * POLL_S
        self._deaf = False
        raise NoReplyError("no reply to a status request or to a reset")

    def _command(self, line: str) -> list[str]:
        """Send a line, and return what comes before its ``ok``."""
        self.link.write(f"{line}\n".encode("ascii"))
        deadline = time.monotonic() + self.link.timeout_s
        replies: list[str] = []
        while True:
            reply = text(self.link.read_until(b"\n", deadline - time.monotonic()))
            if self._is_ok(reply, line):
                return replies
            replies.append(reply)

    def _acknowledged(self, line: str) -> bool:
        return any(self._is_ok(text(reply), line) for reply in self.link.waiting_lines(b"\n"))

    def _is_ok(self, reply: str, line: str) -> bool:
        if reply.startswith("error:"):
            self._deaf = False
            if reply == "error:9":
                raise self._lose("the controller is locked by an alarm")
            raise RefusedError(f"{line!r} was refused with {reply}")
        self._note(reply)
        return reply == "ok"

    def _report(self) -> list[str]:
        """Fetch a fresh status report; return the lines that came before it."""
        self.link.write(b"?")
        deadline = time.monotonic() + self.link.timeout_s
        earlier: list[str] = []
        while True:
            line = text(self.link.read_until(b"\n", deadline - time.monotonic()))
            self._note(line)
            if _REPORT.fullmatch(line):
                return earlier
            earlier.append(line)

    def _note(self, line: str) -> None:
        """Take in a line that may come at any time."""
        if _BANNER.search(line):
            self._deaf = False
            raise self._lose("the controller restarted")
        if line.startswith("ALARM:"):
            self._deaf = True
            raise self._lose(f"{_ALARMS.get(line[6:], 'an alarm was raised')} ({line})")
        if report := _REPORT.fullmatch(line):
            self._read_report(report[1], report[2])
        elif line != "ok" and not _HARMLESS.fullmatch(line):
            raise BadReplyError(f"unexpected line {line[:80]!r}")

    def _read_report(self, state: str, fields: str) -> None:
        pairs = {
            name: (number(values[0]), number(values[1]))
            for name, *values in (re.split("[:,]", field) for field in fields.split("|"))
            if name in ("MPos", "WPos", "WCO") and len(values) >= 2
        }
        self._state = state
        self._offset = pairs.get("WCO", self._offset)
        if "MPos" in pairs:
            self._machine = pairs["MPos"]
        elif "WPos" in pairs:
            self._machine = pairs["WPos"][0] + self._offset[0], pairs["WPos"][1] + self._offset[1]
        else:
            raise BadReplyError(f"a status report lacks the position: {fields!r}")
