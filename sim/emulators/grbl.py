"""Grbl 1.1h, on a board that does not restart when its port is opened."""

import math
import re
from collections import deque

from flawscout.sim.emulators.bridge import SLIP_MM, BridgeEmulator

_BANNER = "\r\nGrbl 1.1h ['$' for help]\r\n"
_ALARM_PAUSE_S = 0.5
_PULL_OFF_MM = 1.0
_STEPS_PER_MM = 250
_RECEIVE_BUFFER = 128
_PLANNER_SIZE = 15
_LONGEST_LINE = 79
_KNOWN_G = {0, 1, 4, 17, 20, 21, 53, 54, 90, 91, 94}


class GrblError(Exception):
    """Carries the number that is sent as ``error:N``."""


class GrblEmulator(BridgeEmulator):
    """Not emulated: Z, arcs, jogging, overrides, work offsets, and blending of queued moves."""

    def power_up(self) -> None:
        super().power_up()
        settings, travel = self.settings, self.stage.travel_mm
        homing = int(settings.homing)
        self.eeprom: dict[int, float] = {
            **{0: 10, 1: 25, 2: 0, 3: 0, 4: 0, 5: 0, 6: 0, 10: 1, 11: 0.01, 12: 0.002, 13: 0},
            **{20: homing, 21: homing, 22: homing, 23: 0, 24: 25.0, 25: 500.0, 26: 250},
            **{27: _PULL_OFF_MM, 30: 1000, 31: 0, 32: 0},
            **dict.fromkeys((100, 101, 102), float(_STEPS_PER_MM)),
            **dict.fromkeys((110, 111, 112), 60.0 * settings.speed_mm_s),
            **dict.fromkeys((120, 121, 122), float(settings.acceleration_mm_s2)),
            **dict.fromkeys((130, 131, 132), travel),
            **getattr(self, "eeprom", {}),
        }
        self._locked = bool(self.eeprom[22])
        self._boot()

    def _boot(self) -> None:
        self._input = b""
        self._queue: deque[tuple[float, float, float]] = deque()
        self._active: tuple[float, float, float] | None = None
        self._owes_ok = self._holding = self._homing = self._critical = False
        self._reboot_at = math.inf
        self._relative, self._inches, self._rapid, self._feed = False, False, True, 0.0
        self._reports = 0
        self.send(_BANNER + ("[MSG:'$H'|'$X' to unlock]\r\n" if self._locked else ""))

    def receive(self, data: bytes) -> None:
        for byte in data:
            if self._reboot_at < math.inf:
                return
            if byte == 0x18:
                self._reset()
            elif byte == ord("?"):
                self._report()
            elif byte == ord("!"):
                self._hold()
            elif byte == ord("~"):
                self._resume()
            elif byte < 0x80 and len(self._input) < _RECEIVE_BUFFER:
                self._input += bytes([byte])
                self._read_lines()

    def advance(self) -> None:
        super().advance()
        if self._reboot_at <= self.now:
            self._acknowledge()
            self._boot()
        if self.moving or self._holding or self._critical or self._reboot_at < math.inf:
            return
        self._active = None
        if self._homing:
            self._homing = self._locked = False
            for axis in self.axes:
                axis.error_mm = 0
        if self._queue:
            self._start(self._queue.popleft())
        else:
            self._acknowledge()
        self._read_lines()

    def hit_limit(self) -> None:
        self.axes[0].error_mm += SLIP_MM
        self._critical_alarm(1)

    def execute(self, line: str) -> None:
        line = re.sub(r"\(.*?\)|;.*|\s", "", line).upper()
        try:
            if len(line) > _LONGEST_LINE:
                raise GrblError(11)
            if line.startswith("$"):
                self._system(line[1:])
            elif line:
                self._gcode(line)
        except GrblError as error:
            self.send(f"error:{error}\r\n")
        else:
            if not self._owes_ok:
                self.send("ok\r\n")

    def _read_lines(self) -> None:
        while not (self._owes_ok or self._holding or self._critical):
            parts = re.split(b"[\r\n]", self._input, maxsplit=1)
            if len(parts) == 1 or len(self._queue) >= _PLANNER_SIZE:
                return
            self._input = parts[1]
            self.execute(parts[0].decode())

    def _acknowledge(self) -> None:
        if self._owes_ok:
            self._owes_ok = False
            self.send("ok\r\n")

    def _system(self, command: str) -> None:
        if command == "G":
            modes = f"G{int(not self._rapid)} G54 G17 G{21 - self._inches} G{90 + self._relative}"
            self.send(f"[GC:{modes} G94 M5 M9 T0 F{self._feed:.0f} S0]\r\n")
        elif self._queue or self.moving:
            raise GrblError(8)
        elif command == "I":
            self.send("[VER:1.1h.20190830:]\r\n[OPT:V,15,128]\r\n")
        elif command == "$":
            for key, value in sorted(self.eeprom.items()):
                self.send(
                    f"${key}={value:.3f}\r\n" if isinstance(value, float) else f"${key}={value}\r\n"
                )
        elif command == "X":
            if self._locked:
                self.send("[MSG:Caution: Unlocked]\r\n")
            self._locked = False
        elif command == "H":
            self._home()
        elif (setting := re.fullmatch(r"(\d+)=(\d+\.?\d*)", command)) and int(
            setting[1]
        ) in self.eeprom:
            self.eeprom[int(setting[1])] = type(self.eeprom[int(setting[1])])(float(setting[2]))
        else:
            raise GrblError(3)

    def _home(self) -> None:
        if not self.eeprom[22]:
            raise GrblError(5)
        self._homing = self._owes_ok = True
        for axis in self.axes:
            axis.go(self.now, -_PULL_OFF_MM, self.eeprom[110] / 60, self.eeprom[120])

    def _gcode(self, line: str) -> None:
        if self._locked:
            raise GrblError(9)
        codes, words = _parse(line)
        relative = 91 in codes or (self._relative and 90 not in codes)
        inches = 20 in codes or (self._inches and 21 not in codes)
        rapid = 0 in codes or (self._rapid and 1 not in codes)
        unit = 25.4 if inches else 1.0
        feed = words["F"] * unit if "F" in words else self._feed
        moves = "X" in words or "Y" in words
        if moves and not rapid and not feed:
            raise GrblError(22)
        if 4 in codes and "P" not in words:
            raise GrblError(28)
        self._relative, self._inches, self._rapid, self._feed = relative, inches, rapid, feed
        self._owes_ok = 4 in codes and bool(self._queue or self.moving)
        if moves:
            start = (
                self._queue[-1] if self._queue else self._active or self.stage.believed(self.now)
            )
            x, y = (
                words[name] * unit + at * (relative and 53 not in codes) if name in words else at
                for name, at in zip("XY", start, strict=False)
            )
            self._plan(x, y, math.inf if rapid else feed)

    def _plan(self, x: float, y: float, feed: float) -> None:
        if self.eeprom[20] and not -self.eeprom[130] <= min(x, y) <= max(x, y) <= 0:
            self._hold()
            self._owes_ok = True
            self._critical_alarm(2)
            return
        # The move starts at the next advance, so a report right behind this line says Idle.
        x, y = (round(value * _STEPS_PER_MM) / _STEPS_PER_MM for value in (x, y))
        self._queue.append((x, y, min(feed, self.eeprom[110]) / 60))

    def _start(self, move: tuple[float, float, float]) -> None:
        self._active = move
        target = move[0] - self.axes[0].error_mm, move[1] - self.axes[1].error_mm
        self.stage.go_straight(self.now, target, move[2], self.eeprom[120])
        self.move_began()

    def _hold(self) -> None:
        if not (self._locked or self._homing):
            self._holding = True
            for axis in self.axes:
                axis.brake(self.now)

    def _resume(self) -> None:
        if self._holding and not self.moving:
            self._holding = False
            if self._active:
                self._queue.appendleft(self._active)

    def _critical_alarm(self, code: int) -> None:
        self._locked = self._critical = True
        self.send(f"ALARM:{code}\r\n[MSG:Reset to continue]\r\n")

    def _reset(self) -> None:
        if self._critical or not (self.moving or self._homing):
            self._acknowledge()
            self._boot()
            return
        for axis in self.axes:
            axis.jam(self.now)
        self.axes[0].error_mm += SLIP_MM
        self._locked = True
        self._reboot_at = self.now + _ALARM_PAUSE_S
        self.send(f"ALARM:{6 if self._homing else 3}\r\n")

    def _report(self) -> None:
        if self._homing or self._critical:
            return
        state = "Run" if self.moving else "Idle"
        state = "Alarm" if self._locked else f"Hold:{int(self.moving)}" if self._holding else state
        unit, digits = (25.4, 4) if self.eeprom[13] else (1.0, 3)
        position = ",".join(
            f"{value / unit:.{digits}f}" for value in (*self.stage.believed(self.now), 0)
        )
        kind = "MPos" if int(self.eeprom[10]) & 1 else "WPos"
        extra = {0: "|WCO:0.000,0.000,0.000", 1: "|Ov:100,100,100"}.get(self._reports % 10, "")
        self._reports += 1
        feed = 60 * self._active[2] if self._active and self.moving else 0
        self.send(f"<{state}|{kind}:{position}|FS:{feed:.0f},0{extra}>\r\n")


def _parse(line: str) -> tuple[set[float], dict[str, float]]:
    """The G codes of a line, and its other words."""
    codes: set[float] = set()
    words: dict[str, float] = {}
    while line:
        if not line[0].isalpha():
            raise GrblError(1)
        if not (word := re.match(r"([A-Z])([-+]?(?:\d+\.?\d*|\.\d+))", line)):
            raise GrblError(2)
        letter = word[1]
        value = float(word[2])
        line = line[word.end() :]
        if letter == "G" and value in _KNOWN_G:
            codes.add(value)
        elif letter not in "XYZFP":
            raise GrblError(20)
        elif letter in words:
            raise GrblError(25)
        else:
            words[letter] = value
    return codes, words
