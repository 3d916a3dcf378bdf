"""A 3D printer with Marlin 2.1."""

import math
import random
import re
from collections import deque
from functools import reduce
from operator import xor

from flawscout.algorithms.motion import Phase, phases
from flawscout.sim.emulators.bridge import SLIP_MM, BridgeEmulator

_STEPS_PER_MM = (80, 80, 400)
_FEWEST_STEPS = 6
_QUEUED_LINES = 4
_MOTOR_TIMEOUT_S = 120.0
_BUSY_INTERVAL_S = 2.0
_HOMING_MM_S = (50, 50, 4)
_HOMING_RAISE_MM = 5.0
_BED_MM = 200.0
# Moves whose directions differ by less than this, in radians, run into each other at full speed.
_STRAIGHT_ON = 0.1
_HALTED = "Error:Printer halted. kill() called!\n"
_SETTINGS = (
    "echo:  M92 X80.00 Y80.00 Z400.00 E500.00\n"
    "echo:  M203 X300.00 Y300.00 Z5.00 E25.00\n"
    "echo:  M201 X3000.00 Y3000.00 Z100.00 E10000.00\n"
)
_Words = dict[str, float]


class MarlinEmulator(BridgeEmulator):
    """The stock build, but with its limit switches always on.

    Guesses: a move that goes straight on joins the one under way at once, and any other waits for
    it to end; released motors and ``M410`` in mid-move cost `SLIP_MM`; ``M410`` fails a homing.
    """

    line_ends = b"\r\n"
    core_xy = False
    lists_settings = True

    def power_up(self) -> None:
        super().power_up()
        self.halted = self._homed = self._homing = self._relative = self._powered = False
        self.offsets_mm = [0.0, 0.0, 0.0]
        """Those of ``G92``."""
        self._wanted_mm = [0.0, 0.0, 0.0]
        self._planned_mm = [0.0, 0.0, 0.0]
        """Where all moves end. It differs from what is wanted by a move that was skipped."""
        self._moves: deque[tuple[list[float], float]] = deque()
        self._lines: deque[str] = deque()
        self._last_line = 0
        self._feed_mm_s, self._feed_share, self._acceleration = 25.0, 1.0, 3000.0
        self._timeout_s = _MOTOR_TIMEOUT_S
        self._waiting_until_s: float | None = None
        """While a line waits for the end of all motion: the earliest time of its ``ok``."""
        self._busy_at_s = self._seen_stop_s = 0.0
        self.send("start\necho:Marlin 2.1.2.1\n")

    def leave_untidy(self, rng: random.Random) -> None:
        self._relative = rng.random() < 0.5
        self._feed_share = rng.choice((0.3, 1, 2))
        self._acceleration = rng.choice((20, 3000))
        self._last_line = rng.randrange(5000)
        self.offsets_mm = [rng.uniform(-50, 50) for _ in range(3)]
        self._wanted_mm[0] += rng.choice((0, 0.05))

    def set_origin_by_hand(self) -> None:
        super().set_origin_by_hand()
        self._stand_still()

    def hit_limit(self) -> None:
        self._stand_still()
        self.axes[0].error_mm += SLIP_MM
        self.send(f"echo:endstops hit:  X:{self._planned_mm[0]:.2f}\n")

    def execute(self, line: str) -> None:
        line = line.partition(";")[0].strip()
        if self.halted or not line:
            return
        if len(self._lines) < _QUEUED_LINES - 1 and line.startswith(("M410", "M112")):
            self._stop_dead(halt=line.startswith("M112"))
            self._seen_stop_s = self.now
        if command := self._checked(line) if line.startswith("N") else line:
            self._lines.append(command)
        self._work()

    def _checked(self, line: str) -> str:
        """The command of a numbered line, if it is to be run."""
        body, star, checksum = line.partition("*")
        number, _, command = body[1:].partition(" ")
        step = int(number) - self._last_line if number.isdecimal() else 2
        if step != 1 and not command.startswith("M110"):
            if step in (0, -1):
                return ""
            problem = "Line Number is not Last Line Number+1"
        elif not star:
            problem = "No Checksum with line number"
        elif checksum != str(reduce(xor, body.encode("latin-1"))):
            problem = "checksum mismatch"
        else:
            self._last_line += step
            return command
        last = self._last_line
        self.send(f"Error:{problem}, Last Line: {last}\nResend: {last + 1}\nok\n")
        return ""

    def advance(self) -> None:
        super().advance()
        while self._moves and not self.moving:
            self._begin(self.stage.rest_s, *self._moves.popleft())
        if self._powered and 0 < self._timeout_s < self.now - self.stage.rest_s:
            self._release()
        for _ in range(_QUEUED_LINES):
            if self._waiting_until_s is not None:
                self._wait(self._waiting_until_s)
            self._work()

    def _wait(self, until_s: float) -> None:
        if not (self.moving or self._moves or self.now < until_s):
            self._waiting_until_s = None
            self.send((self._report() if self._homing else "") + "ok\n")
            self._homing = False
        elif self.now >= self._busy_at_s:
            self._busy_at_s = self.now + _BUSY_INTERVAL_S
            self.send("echo:busy: processing\n")

    def _work(self) -> None:
        while self._lines and self._waiting_until_s is None and not self.halted:
            line = self._lines.popleft()
            code, _, rest = line.partition(" ")
            found = re.findall(r"([A-Z])(-?[\d.]*)", rest)
            words = {k: float(v) if re.fullmatch(r"-?\d+\.?\d*", v) else 0.0 for k, v in found}
            answer = self._run(code, words)
            if self._waiting_until_s is None:
                known = answer is not None
                self.send(f"{answer}ok\n" if known else f'echo:Unknown command: "{line}"\nok\n')

    def _run(self, code: str, words: _Words) -> str | None:
        """What comes before the ``ok``; None for an unknown command."""
        match code:
            case "G0" | "G1":
                self._move(words)
            case "G28":
                self._home(words)
            case "G90" | "G91":
                self._relative = code == "G91"
            case "G92":
                for index, value in _by_axis(words):
                    self.offsets_mm[index] = value - self._wanted_mm[index]
            case "M84" if "S" in words:
                self._timeout_s = words["S"]
            case "M84":
                self._release()
            case "M204":
                self._acceleration = words.get("T") or self._acceleration
            case "M220":
                self._feed_share = words.get("S", 0) / 100 or self._feed_share
            case "M400":
                self._answer_at_rest()
            case "M410":
                self._stop_dead(halt=False)
                self._answer_at_rest(self._seen_stop_s + 2 - self.now)
            case _:
                return self._answer(code)
        return ""

    def _answer(self, code: str) -> str | None:
        low, high = (
            " ".join(f"{a}{end + o:.2f}" for a, o in zip("XYZ", self.offsets_mm, strict=True))
            for end in (0, self._bed_mm)
        )
        return {
            "G21": "",
            "M110": "",
            "M114": self._report(),
            "M115": "FIRMWARE_NAME:Marlin 2.1.2.1 (emulated) EXTRUDER_COUNT:1\n"
            "Cap:EMERGENCY_PARSER:0\n",
            "M211": f"  M211 S1 ; ON\n  Min:  {low}   Max:  {high}\n",
            "M503": _SETTINGS if self.lists_settings else None,
        }.get(code)

    @property
    def _bed_mm(self) -> float:
        return max(_BED_MM, math.ceil(self.stage.travel_mm))

    def _report(self) -> str:
        x, y, z = (a + b for a, b in zip(self._wanted_mm, self.offsets_mm, strict=True))
        i, j, k = (round(a * b) for a, b in zip(self._planned_mm, _STEPS_PER_MM, strict=True))
        count = f"A:{i + j} B:{i - j}" if self.core_xy else f"X:{i} Y:{j}"
        return f"X:{x:.2f} Y:{y:.2f} Z:{z:.2f} E:0.00 Count {count} Z:{k}\n"

    def _answer_at_rest(self, after_s: float = 0.0) -> None:
        self._waiting_until_s = self.now + after_s
        self._busy_at_s = self.now + _BUSY_INTERVAL_S

    def _move(self, words: _Words) -> None:
        self._feed_mm_s = words.get("F", 0) / 60 or self._feed_mm_s
        for index, value in _by_axis(words):
            wanted = value + (self._wanted_mm[index] if self._relative else -self.offsets_mm[index])
            self._wanted_mm[index] = min(max(wanted, 0), self._bed_mm) if self._homed else wanted
        per_axis = list(zip(self._wanted_mm, self._planned_mm, _STEPS_PER_MM, strict=True))
        if max(abs(round(to * n) - round(at * n)) for to, at, n in per_axis) < _FEWEST_STEPS:
            return
        start_mm, self._planned_mm = self._planned_mm, [round(to * n) / n for to, _, n in per_axis]
        speed = min(self._feed_mm_s * self._feed_share, 300)
        if not self._moves and (not self.moving or self._goes_straight_on(start_mm)):
            self._begin(self.now, self._planned_mm, speed)
        else:
            self._moves.append((self._planned_mm, speed))

    def _goes_straight_on(self, corner_mm: list[float]) -> bool:
        turn = math.dist(_heading(corner_mm, self._planned_mm), self._heading)
        return turn < _STRAIGHT_ON

    def _begin(self, now: float, target_mm: list[float], speed: float) -> None:
        """From the present place and speed: the end of a move that began at rest further back."""
        axes = self.stage.all_axes
        here_mm = [axis.believed(now) for axis in axes]
        rate = math.dist(here_mm, [axis.believed(now + 1e-6) for axis in axes]) / 1e-6
        ramp_s = min(rate, speed) / self._acceleration
        self._heading = _heading(here_mm, target_mm)
        for axis, goal_mm, share in zip(axes, target_mm, self._heading, strict=True):
            if abs(share) > 1e-9:
                back_mm = axis.position(now) - share * self._acceleration * ramp_s**2 / 2
                pace = abs(share) * speed, abs(share) * self._acceleration
                axis.follow(
                    *_from(now, phases(now - ramp_s, back_mm, goal_mm - axis.error_mm, *pace))
                )
        self._powered = True
        self.move_began()

    def _home(self, words: _Words) -> None:
        """The z axis homes downwards, to the bed."""
        axes = self.stage.all_axes
        named = [index for index, _ in _by_axis(words)] or [0, 1, 2]
        if 2 not in named:
            top_mm = axes[2].position(self.now) + words.get("R", _HOMING_RAISE_MM)
            axes[2].go(self.now, top_mm, _HOMING_MM_S[2], 100)
        for index in named:
            switch_mm = -_BED_MM / 10 if index == 2 else 0.0
            axes[index].go(max(self.stage.rest_s, self.now), switch_mm, _HOMING_MM_S[index], 3000)
            axes[index].error_mm = -switch_mm
            self.offsets_mm[index] = 0.0
        self._planned_mm = [axis.believed(math.inf) for axis in axes]
        self._wanted_mm = list(self._planned_mm)
        self._homed = self._homing = self._powered = True
        self._answer_at_rest()

    def _stop_dead(self, halt: bool) -> None:
        was_moving = self.moving
        for axis in self.stage.all_axes:
            axis.jam(self.now)
        self._stand_still()
        self.axes[0].error_mm += SLIP_MM * was_moving
        if halt or self._homing:
            self.halted, self._waiting_until_s = True, None
            self.send(f"echo:{'M112 Shutdown' if halt else 'Homing Failed'}\n{_HALTED}")

    def _stand_still(self) -> None:
        """Drop all moves, and take the position from the step count."""
        self._moves.clear()
        for axis, steps in zip(self.stage.all_axes, _STEPS_PER_MM, strict=True):
            axis.believe(self.now, round(axis.believed(self.now) * steps) / steps)
        self._planned_mm = [axis.believed(self.now) for axis in self.stage.all_axes]
        self._wanted_mm = list(self._planned_mm)

    def _release(self) -> None:
        if self._powered:
            self.axes[0].place(self.now, self.axes[0].position(self.now) + SLIP_MM)
        self._powered = False


def _by_axis(words: _Words) -> list[tuple[int, float]]:
    return [(index, words[axis]) for index, axis in enumerate("XYZ") if axis in words]


def _heading(start_mm: list[float], end_mm: list[float]) -> list[float]:
    length_mm = math.dist(start_mm, end_mm) or 1.0
    return [(end - start) / length_mm for start, end in zip(start_mm, end_mm, strict=True)]


def _from(at_s: float, motion: list[Phase]) -> list[Phase]:
    """The part of a motion from this time on."""
    present = [phase for phase in motion if phase.start_s <= at_s][-1]
    later = [phase for phase in motion if phase.start_s > at_s]
    return [Phase(at_s, *present.state(at_s), present.acceleration), *later]
