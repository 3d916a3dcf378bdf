"""Grbl 1.1 stepper controllers."""

import logging
import re
import time
from contextlib import suppress

from flawscout.algorithms.motion import Path
from flawscout.instruments.bridges import grbl_replies as replies
from flawscout.instruments.bridges.bridge import XY, Bridge
from flawscout.instruments.bridges.grbl_paths import Stream, path_lines, refill_s
from flawscout.instruments.bridges.grbl_settings import Board, GrblSettings
from flawscout.instruments.bridges.pulsing import Pulsing
from flawscout.instruments.errors import (
    BadReplyError,
    HeldError,
    NoReplyError,
    PositionLostError,
    RefusedError,
)
from flawscout.instruments.instrument import POLL_S, Mismatch, Steps, text
from flawscout.instruments.links import SerialPort

log = logging.getLogger(__name__)

_RESET = b"\x18"
_FULL_FEED = b"\x90"
# Below 100 %, the spindle override makes a train of each pulse.
_FULL_SPINDLE = b"\x99"
# Grbl's documentation advises at most five status reports a second.
_REPORT_INTERVAL_S = 0.2
# The work offset is in every 10th report of an idle controller, and every 30th of a busy one.
_REPORTS_PER_OFFSET = 31
# Grbl pauses for half a second after an alarm, and discards what it gets meanwhile.
_ALARM_PAUSE_S = 0.6
# A move that is over, and still not acknowledged after this many reports, never will be.
_MOST_IDLE_REPORTS = 2
# The commands round a path, its leading dwell, and the wait until its end is seen.
_PATH_SETUP_S = 0.07
_AT_REST = ("Idle", "Alarm")
_IN_MOTION = ("Run", "Jog", "Hold:1", "Door:2", "Door:3")


class Grbl(Bridge[GrblSettings]):
    """Neither ``ok`` nor ``Idle`` proves an arrival: an aborted dwell is also answered ``ok``,
    and a move that has not begun reports ``Idle``. It takes both, no alarm, and the position.

    Only a reset empties the queue of a held controller, and it also turns the coolant off. So an
    idle controller is neither held nor reset, and after a reset the coolant is turned on again.
    """

    Settings = GrblSettings
    port = SerialPort(115200)
    path_norm = 2
    drives_z = True
    pulses_by_position = True
    advice = "check the USB cable and that the board runs Grbl 1.1 at 115200 baud"

    _board = Board({})
    _options = ""
    _state = ""
    _machine: tuple[float, ...] | None = None
    """In the unit of the reports. None while they give work positions and no offset has come."""
    _offset: tuple[float, ...] | None = None
    _deaf = False
    """Homing, or after a limit alarm: it hears nothing but a reset."""
    _may_move = False
    _output_enabled = False
    _spindle_on = False
    _braking = False
    """A feed hold in force is our own."""
    _untold_hold = ""
    """A hold that was seen, and for which no HeldError has been raised yet."""
    _hold_was_told = False
    _coolant: str | None = None
    """The codes that were on, such as ``M8``. None until they have been read."""
    _coolant_owed = False

    @property
    def patience_s(self) -> float:
        return super().patience_s + self.settings.boot_s

    def _identify(self) -> str:
        self._offset = None
        if not self._deaf:
            self._probe()
        if self._deaf:
            self.link.write(_RESET)
        elif self._state == "Idle" and self._output_enabled:
            # A path that waits in its leading dwell reports Idle too.
            self._feed_hold()
        elif self._state in _AT_REST:
            self._may_move = self._braking = False
        if self._deaf or self._braking or self._state not in _AT_REST:
            self._run(self._come_to_rest(), 20, NoReplyError("it did not come to rest"))
        # With its door open it answers no line, but it can still be stopped.
        return self.identity if self.identity and self._hold else self._version()

    def _probe(self) -> None:
        """Get a status report, from a board that may be rebooting because the port was opened."""
        heard = ""
        # The first request is lost in a reboot, and opening the port may have discarded the banner.
        for wait_s in (self.link.timeout_s + self.settings.boot_s, self.link.timeout_s):
            self.link.write(b"?")
            deadline = time.monotonic() + wait_s
            with suppress(NoReplyError):
                while not _is_grbl(heard):
                    heard += text(self.link.read_until(b"\n", deadline - time.monotonic())) + "\n"
                break
        else:
            if heard.strip() and not self.identity:
                raise self._stranger(heard.strip())
            self._deaf = True
        for line in (heard + text(self.link.drain())).splitlines():
            with suppress(PositionLostError, BadReplyError):
                self._note(line)
        if not self._deaf:
            self._report()

    def _version(self) -> str:
        try:
            lines = self._command("$I")
        except (RefusedError, PositionLostError):
            # It ended half a line that was left in the buffer. A bare newline would have run that.
            lines = self._command("$I")
        fields = dict(re.findall(r"\[(VER|OPT):([^:,\]]*)", "".join(lines)))
        if "VER" not in fields:
            raise self._stranger("no version in reply to $I")
        self._options = fields.get("OPT", "")
        return f"Grbl {fields['VER']}"

    def _read_board(self) -> Board:
        values = replies.parse_settings(self._command("$$"))
        if 13 not in values:
            raise BadReplyError("the settings dump lacks $13")
        return Board(values, self._options)

    def _review(self) -> list[Mismatch]:
        return list(self._read_board().mismatches(self.settings))

    def _configure(self) -> None:
        self._board = self._read_board()
        if reason := self._board.cannot_home(self.settings):
            raise RefusedError(reason)
        if not self._coolant_owed:
            self._coolant = " ".join(re.findall(r"\bM[78]\b", " ".join(self._command("$G"))))
        self.link.write(_FULL_FEED)

    def _step_mm(self, index: int) -> float:
        return self._board.step_mm(index)

    def _report_error_mm(self) -> float:
        return 0.001 if self._board.unit_mm == 1 else 0.0001 * self._board.unit_mm

    def _clear_faults(self) -> None:
        self._report()
        if self._state == "Alarm" and not self.settings.homing:
            self._command("$X")

    def _home(self) -> Steps[None]:
        if not self.settings.homing:
            return
        self._require_no_hold()
        self._deaf = True
        self.link.write(b"$H\n")
        while not self._acknowledged("$H"):
            yield 5 * POLL_S
        self._deaf = False

    def _move(self, target_mm: XY) -> Steps[None]:
        return self._go(f"X{target_mm[0]:.4f} Y{target_mm[1]:.4f}", self.settings.speed_mm_s)

    def _move_z(self, target_mm: float) -> Steps[None]:
        return self._go(f"Z{target_mm:.4f}", self.settings.z_speed_mm_s)

    def _go(self, words: str, speed_mm_s: float) -> Steps[None]:
        self._get_ready_to_go()
        self._command(f"G21 G94 G53 G1 {words} F{60 * speed_mm_s:.1f}")
        yield from self._stream([], POLL_S)

    def _pulsing(self) -> Pulsing:
        board = self._read_board()
        if reason := board.cannot_pulse():
            raise RefusedError(reason)
        return Pulsing(board.cornering, setup_s=_PATH_SETUP_S)

    def _fly(self, path: Path) -> Steps[None]:
        lines = path_lines(path, self._board)
        self._get_ready_to_go()
        self.link.write(_FULL_SPINDLE)
        self._output_enabled = True
        self._command(f"G21 G94 G1 F{60 * path.speed_mm_s:.1f} M3 S0")
        yield from self._stream(lines, refill_s(path))
        self._output_enabled = False

    def _get_ready_to_go(self) -> None:
        self._require_no_hold()
        self._restore_coolant()
        self._may_move = True

    def _stream(self, lines: list[str], wait_s: float) -> Steps[None]:
        """Send lines as fast as the buffer takes them, and wait for the end of all motion."""
        stream = Stream([*lines, "G4 P0"])
        ask_at = self.clock.now() + _REPORT_INTERVAL_S
        idle_reports = 0
        while True:
            if data := stream.next_bytes():
                self.link.write(data)
                idle_reports = 0
            yield wait_s
            for reply in self.link.waiting_lines(b"\n"):
                stream.acknowledge(self._is_ok(text(reply), stream.oldest))
            if not stream.ended and self.clock.now() >= ask_at:
                ask_at = self.clock.now() + _REPORT_INTERVAL_S
                stream.acknowledge(self._report().count("ok"))
                idle_reports += self._state == "Idle"
            if stream.ended:
                break
            if idle_reports > _MOST_IDLE_REPORTS:
                raise NoReplyError("the end of the move was not acknowledged")
            # Braking for a soft limit looks like a feed hold, until its alarm comes.
            if self._state != "Hold:1":
                self._require_no_hold()
        self._may_move = False

    def _position(self) -> XY:
        for _ in range(_REPORTS_PER_OFFSET):
            self._report()
            if self._state == "Alarm":
                raise self._lose("the controller is in alarm", count_kept=True)
            if self._state != "Idle" and (self._state in _IN_MOTION or not self._hold):
                raise BadReplyError(f"expected it to be Idle, not {self._state}")
            if self._machine:
                unit_mm = self._board.unit_mm
                return self._machine[0] * unit_mm, self._machine[1] * unit_mm
        raise BadReplyError("it reports work positions, but never their offset; set $10=1")

    def _z_position(self) -> float:
        assert self._machine
        return self._machine[2] * self._board.unit_mm

    def _moving(self) -> bool:
        self._report()
        return self._state in _IN_MOTION

    @property
    def _hold(self) -> str:
        """The hold in force, unless it is our own."""
        if self._state.startswith("Door"):
            return "the safety door was opened"
        if self._state.startswith("Hold") and not self._braking:
            return "the feed hold was pressed"
        return ""

    def _require_no_hold(self) -> None:
        """Every hold stops one motion, even if it has been lifted since."""
        if self._untold_hold or self._hold:
            raise self._held()
        self._hold_was_told = False

    def _held(self) -> HeldError:
        reason = self._untold_hold or self._hold
        self._untold_hold = ""
        self._hold_was_told = True
        return HeldError(f"{reason} at the machine")

    def _brake(self) -> None:
        if self._deaf:
            self.link.write(_RESET)
        # When a fault is retried, `_identify` looks first: our hold would hide an operator's.
        elif self._may_move and (self._in_step or self._halted):
            self._feed_hold()

    def _feed_hold(self) -> None:
        self._braking = True
        self.link.write(b"!")

    def _come_to_rest(self) -> Steps[None]:
        if self._deaf:
            yield from self._await_banner(after_alarm=True)
        else:
            yield from self._stand_still()
            if self._state not in _AT_REST:
                # A hold keeps the queue. A reset at rest empties it and keeps the position.
                self.link.write(_RESET)
                yield from self._await_banner(after_alarm=False)
        self._may_move = self._braking = False
        if self._moving() or self._state == "Alarm":
            self._lose(f"its state is {self._state}", count_kept=self._state == "Alarm")
        elif self._state == "Idle":
            self._turn_output_off()
            self._restore_coolant()

    def _turn_output_off(self) -> None:
        """A killed scan may have left it on. Outside laser mode it may be running a pump."""
        if self._output_enabled or (self._spindle_on and not self._read_board().cannot_pulse()):
            self._command("M5")
            self._output_enabled = False

    def _stand_still(self) -> Steps[None]:
        # Grbl answers ? before it acts on a ! that came with it, so Idle is asked again.
        while self._moving() or (self._braking and self._state == "Idle" and self._moving()):
            if self._state in ("Run", "Jog") and not self._braking:
                self._feed_hold()
            yield POLL_S

    def _await_banner(self, after_alarm: bool) -> Steps[None]:
        """After a reset. `after_alarm`: it was deaf, so it may have been stopped dead."""
        if after_alarm:
            self._lose("it had to be reset")
        found = yield from self._banner()
        if not found:
            self.link.write(_RESET)
            self._lose("it did not answer a reset")
            found = yield from self._banner()
        self._deaf = False
        if not found:
            raise NoReplyError("no reply to a status request or to a reset")
        if after_alarm and not self.lost_because:
            self._distrust("it had to be reset")
        self._offset = None
        self._coolant_owed = bool(self._coolant)
        if self._coolant is None:
            log.warning("%s had to be reset, which turns off a pump on its outputs", self.name)

    def _banner(self) -> Steps[bool]:
        give_up = self.clock.now() + _ALARM_PAUSE_S + self.link.timeout_s
        late = False
        while not late:
            late = self.clock.now() > give_up
            if any(replies.BANNER.search(text(line)) for line in self.link.waiting_lines(b"\n")):
                self.link.drain()
                return True
            yield 2 * POLL_S
        return False

    def _restore_coolant(self) -> None:
        if self._coolant_owed and self._coolant:
            for code in self._coolant.split():
                self._command(code)
        self._coolant_owed = False

    def _command(self, line: str) -> list[str]:
        """Send a line, and return what comes before its ``ok``."""
        if self._hold:
            raise self._held()
        self.link.write(f"{line}\n".encode("ascii"))
        deadline = time.monotonic() + self.link.timeout_s
        earlier: list[str] = []
        while not self._is_ok(reply := self._answer(deadline), line):
            if self._hold:
                raise self._held()
            earlier.append(reply)
        return earlier

    def _answer(self, deadline: float) -> str:
        """The next line. A held controller answers only ``?``, so silence is met with that."""
        if deadline - time.monotonic() > _REPORT_INTERVAL_S:
            with suppress(NoReplyError):
                return text(self.link.read_until(b"\n", _REPORT_INTERVAL_S))
            self.link.write(b"?")
        return text(self.link.read_until(b"\n", deadline - time.monotonic()))

    def _acknowledged(self, line: str) -> bool:
        return any(self._is_ok(text(reply), line) for reply in self.link.waiting_lines(b"\n"))

    def _is_ok(self, reply: str, line: str) -> bool:
        if reply.startswith("error:"):
            self._deaf = self._may_move = False
            if reply == "error:9":
                raise self._lose(replies.in_words(reply), count_kept=True)
            raise RefusedError(f"{line!r} was refused: {replies.in_words(reply)}")
        self._note(reply)
        return reply == "ok"

    def _report(self) -> list[str]:
        """Fetch a fresh status report; return all lines that were read for it."""
        # Reports that came unasked are old, and must not pass for the answer.
        lines = [self._note(text(line)) for line in self.link.waiting_lines(b"\n")]
        self.link.write(b"?")
        deadline = time.monotonic() + self.link.timeout_s
        while True:
            lines.append(self._note(text(self.link.read_until(b"\n", deadline - time.monotonic()))))
            if replies.REPORT.fullmatch(lines[-1]):
                return lines

    def _note(self, line: str) -> str:
        """Take in a line that may come at any time, and return it."""
        if replies.BANNER.search(line):
            self._deaf = self._may_move = self._braking = False
            self._offset = None
            raise self._lose("the controller restarted")
        if line.startswith("ALARM:"):
            self._deaf = True
            self._state = "Alarm"
            if line == replies.SOFT_LIMIT:
                self._untold_hold = ""
            count_kept = line in replies.ALARMS_THAT_KEEP_THE_COUNT
            raise self._lose(replies.in_words(line), count_kept)
        if report := replies.parse_report(line):
            self._take_report(report)
        elif not replies.HARMLESS.fullmatch(line):
            raise BadReplyError(f"unexpected line {line[:80]!r}")
        return line

    def _take_report(self, report: replies.Report) -> None:
        self._state = report.state
        self._spindle_on = report.spindle_on
        self._offset = report.offset or self._offset
        self._machine = report.machine
        if report.work and self._offset:
            self._machine = tuple(a + b for a, b in zip(report.work, self._offset, strict=False))
        if self._hold and not self._hold_was_told:
            self._untold_hold = self._hold


def _is_grbl(heard: str) -> bool:
    return bool(replies.REPORT.search(heard) or replies.BANNER.search(heard) or "ALARM" in heard)
