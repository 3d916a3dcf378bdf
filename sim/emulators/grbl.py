"""Grbl 1.1h, on a board that restarts when its port is opened."""

import math
import random
import re
import time
from typing import Any

from flawscout.sim.bench import Bench
from flawscout.sim.emulators.bridge import SLIP_MM, BridgeEmulator
from flawscout.sim.emulators.emulator import Fault
from flawscout.sim.emulators.gcode import MM_PER_INCH, GrblError, Modes, parse
from flawscout.sim.emulators.grbl_planner import SIZE, Move, Planner
from flawscout.sim.emulators.pulse_output import PwmOutput

_BANNER = "\r\nGrbl 1.1h ['$' for help]\r\n"
# Real seconds, because a driver waits for the banner while rig time stands still.
_BOOTLOADER_S = 0.02
_ALARM_PAUSE_S = 0.5
_DWELL_STEP_S = 0.05
_PULL_OFF_MM = 1.0
_RECEIVE_BUFFER = 128
_LONGEST_LINE = 79
_REPORTS_PER_OFFSET = 10
# The numbers of the settings for x. Those for y and z follow them.
_STEPS, _RATE, _ACCELERATION, _TRAVEL = range(100, 140, 10)


class GrblEmulator(BridgeEmulator):
    """Not emulated: arcs, jogging, setting work offsets, and spindle speeds between off and on."""

    faults = BridgeEmulator.faults | {Fault.FEED_HOLD, Fault.DOOR}
    output_kind = PwmOutput
    pulse_output: PwmOutput
    restarts_on_open = True
    """False for a board without auto-reset."""
    reports_unasked_s = math.inf
    """The time between reports that nobody asked for, as grblHAL can send."""
    numbers_alarms = False
    """Report ``Alarm:11`` for a lock, as grblHAL can."""

    def __init__(self, bench: Bench, settings: Any) -> None:
        self.eeprom = _fitting_settings(bench, settings)
        self.work_offset_mm = (0.0, 0.0, 0.0)
        self._door_closes_s = -math.inf
        self._bootloader_ends: float | None = None
        self._reported_s = 0.0
        super().__init__(bench, settings)

    def set_origin_by_hand(self) -> None:
        # Every restart makes the present place zero, so the probe is parked there.
        for axis in self.axes:
            axis.place(self.now, 0)

    def leave_untidy(self, rng: random.Random) -> None:
        self.eeprom[10] = rng.randrange(4)
        self.eeprom[13] = rng.randrange(2)
        x, y, z = (round(rng.uniform(-50, 0), 3) for _ in range(3))
        self.work_offset_mm = x, y, z
        self.modes = Modes(*(rng.random() < 0.5 for _ in range(4)))
        self.feed_override = rng.choice((0.5, 1.0, 1.5))
        self.pulse_output.full_duty = rng.random() < 0.5
        self._reports = rng.randrange(_REPORTS_PER_OFFSET)
        self._input = rng.choice((b"", b"G0 X-5"))

    def port_opened(self) -> None:
        if self.restarts_on_open:
            self.power_up()
            self._output.clear()
            self._bootloader_ends = time.monotonic() + _BOOTLOADER_S

    def power_up(self) -> None:
        super().power_up()
        self._locked = bool(self.eeprom[22])
        self._boot()

    def _boot(self) -> None:
        self.modes = Modes()
        self.feed_override = 1.0
        self._input = b""
        self._planner = Planner(self.stage, self.pulse_output, self._read_lines)
        self.pulse_output.set(False, self.now)
        self.pulse_output.full_duty = True
        self._owes_ok = self._homing = self._critical = self._past_soft_limit = False
        self._dwell_s = 0.0
        self._dwell_ends_s = -math.inf
        self._planner.holding = self._at_door = self._door_open and not self._locked
        self._reboot_at = math.inf
        self._reports = 0
        self.send(_BANNER + ("[MSG:'$H'|'$X' to unlock]\r\n" if self._locked else ""))

    def receive(self, data: bytes) -> None:
        at_once = {0x18: self._reset, 0x3F: self._report, 0x21: self.hold, 0x7E: self.resume}
        for byte in data:
            if self._reboot_at < math.inf or self._bootloader_ends:
                return
            if byte in at_once:
                at_once[byte]()
            elif byte == 0x90:
                self.feed_override = 1.0
            elif byte in (0x99, 0x9B, 0x9D):
                self.pulse_output.full_duty = byte == 0x99
            elif byte < 0x80 and len(self._input) < _RECEIVE_BUFFER:
                self._input += bytes([byte])
                if byte in b"\r\n":
                    self._read_lines()
        if self._planner.moves and not self.holding:
            self._planner.replan(self.now)

    def advance(self) -> None:
        super().advance()
        if self._bootloader_ends:
            if time.monotonic() < self._bootloader_ends:
                return
            self._bootloader_ends = None
            self._boot()
        if self._reboot_at <= self.now:
            self._acknowledge()
            self._boot()
        if self.now >= self._reported_s + self.reports_unasked_s:
            self._reported_s = self.now
            self._report()
        if -math.inf < self._dwell_ends_s <= self.now and not self.holding:
            self._end_dwell()
        if self._planner.advance(self.now):
            self.move_began()
        if self._past_soft_limit and not (self.moving or self._critical):
            self._critical_alarm(2)
        if not (self.moving or self.holding or self._critical or self._reboot_at < math.inf):
            self._go_on()
        self.pulse_output.deliver(self.now)

    def _end_dwell(self) -> None:
        ended_s = self._dwell_ends_s
        self._dwell_ends_s = -math.inf
        self._acknowledge()
        self._read_lines()
        if self._planner.advance(ended_s):
            self.move_began()

    def _go_on(self) -> None:
        if self._homing:
            self._homing = self._locked = False
            for axis in self.stage.all_axes:
                axis.error_mm = 0
        if not self._planner.moves:
            self.pulse_output.set(self.pulse_output.is_high and self.modes.output_on, self.now)
            self._begin_dwell()
            if self._dwell_ends_s == -math.inf:
                self._acknowledge()
        self._read_lines()

    def _begin_dwell(self) -> None:
        if self._dwell_s:
            self._dwell_ends_s = self.now + _DWELL_STEP_S * math.ceil(self._dwell_s / _DWELL_STEP_S)
            self._dwell_s = 0.0

    def suffer(self, fault: Fault, at_s: float, lasts_s: float) -> None:
        if fault == Fault.FEED_HOLD:
            self.hold(at_s)
        elif fault == Fault.DOOR:
            self.open_door(lasts_s, at_s)
        else:
            super().suffer(fault, at_s, lasts_s)

    def hit_limit(self) -> None:
        self._planner.drop_all()
        self.axes[0].error_mm += SLIP_MM
        self._critical_alarm(1)

    def hold(self, at_s: float | None = None) -> None:
        """The feed-hold button, or ``!``."""
        if not (self._locked or self._homing):
            self._planner.hold(self.now if at_s is None else at_s)

    def resume(self) -> None:
        """The cycle-start button, or ``~``."""
        if self.holding and not (self.moving or self._door_open):
            self._at_door = False
            if self._dwell_ends_s > -math.inf:
                self._dwell_ends_s = max(self._dwell_ends_s, self.now)
            self._planner.resume(self.now)

    def open_door(self, lasts_s: float, at_s: float | None = None) -> None:
        self._door_closes_s = self.now + lasts_s
        self.hold(at_s)
        self._at_door = self.holding

    @property
    def holding(self) -> bool:
        return self._planner.holding

    @property
    def _door_open(self) -> bool:
        return self.now < self._door_closes_s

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
        while not (self._owes_ok or self.holding or self._critical):
            parts = re.split(b"[\r\n]", self._input, maxsplit=1)
            if len(parts) == 1 or len(self._planner.moves) >= SIZE:
                return
            self._input = parts[1]
            self.execute(parts[0].decode())

    def _acknowledge(self) -> None:
        if self._owes_ok:
            self._owes_ok = False
            self.send("ok\r\n")

    def _system(self, command: str) -> None:
        setting = re.fullmatch(r"(\d+)=(\d+\.?\d*)", command)
        if command == "G":
            self.send(f"[GC:{self.modes}]\r\n")
        elif self._planner.moves or self.moving:
            raise GrblError(8)
        elif command == "I":
            self.send("[VER:1.1h.20190830:]\r\n[OPT:V,15,128]\r\n")
        elif command == "$":
            for key, value in sorted(self.eeprom.items()):
                self.send(f"${key}={value:.{3 if isinstance(value, float) else 0}f}\r\n")
        elif command == "X":
            if self._locked:
                self.send("[MSG:Caution: Unlocked]\r\n")
            self._locked = False
        elif command == "H":
            self._home()
        elif setting and int(setting[1]) in self.eeprom:
            self.eeprom[int(setting[1])] = type(self.eeprom[int(setting[1])])(float(setting[2]))
        else:
            raise GrblError(3)

    def _home(self) -> None:
        """Z first, then X and Y together. Z stays at its switch."""
        if not self.eeprom[22]:
            raise GrblError(5)
        self._homing = self._owes_ok = True
        speed = self.eeprom[25] / 60
        z_axis = self.stage.z_axis
        z_axis.go(self.now, -_PULL_OFF_MM, speed, self.eeprom[_ACCELERATION + 2])
        for axis in self.stage.axes:
            axis.go(max(self.now, z_axis.rest_s), -_PULL_OFF_MM, speed, self.eeprom[_ACCELERATION])

    def _gcode(self, line: str) -> None:
        if self._locked:
            raise GrblError(9)
        codes, words = parse(line)
        modes = self.modes.after(codes, words)
        moves = bool(words.keys() & set("XYZ"))
        if moves and not modes.rapid and not modes.feed:
            raise GrblError(22)
        if "G4" in codes and "P" not in words:
            raise GrblError(28)
        waits = "G4" in codes or modes.spindle != self.modes.spindle
        self.modes = modes
        self._dwell_s = words["P"] if "G4" in codes else 0.0
        is_busy = bool(self._planner.moves or self.moving)
        self._owes_ok = (waits and is_busy) or self._dwell_s > 0
        if not is_busy:
            self.pulse_output.set(self.pulse_output.is_high and modes.output_on, self.now)
            self._begin_dwell()
        if moves:
            self._plan(words, in_machine_space="G53" in codes)

    def _plan(self, words: dict[str, float], in_machine_space: bool) -> None:
        moves = self._planner.moves
        start = moves[-1].target if moves else self._believed_mm
        target = list(start)
        for index, name in enumerate("XYZ"):
            if name in words:
                base = start[index] if self.modes.relative else self.work_offset_mm[index]
                value = words[name] * self.modes.unit_mm + (0 if in_machine_space else base)
                if self.eeprom[20] and not -self.eeprom[_TRAVEL + index] <= value <= 0:
                    self.hold()
                    self._owes_ok = self._past_soft_limit = True
                    if not moves:
                        self._critical_alarm(2)
                    return
                steps_per_mm = self.eeprom[_STEPS + index]
                target[index] = round(value * steps_per_mm) / steps_per_mm
        self._queue_move(start, tuple(target))

    def _queue_move(self, start: tuple[float, ...], target: tuple[float, ...]) -> None:
        """It starts at the next advance, so a report right behind its line says Idle."""
        used = [i for i, (a, b) in enumerate(zip(start, target, strict=True)) if abs(a - b) > 1e-9]
        if not used:
            return
        modes = self.modes
        feed = modes.feed * (math.dist(start, target) if modes.inverse_time else 1)
        rate = min(self.eeprom[_RATE + index] for index in used)
        speed = (rate if modes.rapid else min(feed * self.feed_override, rate)) / 60
        acceleration = min(self.eeprom[_ACCELERATION + index] for index in used)
        is_laser = self.eeprom[32]
        output_on = modes.output_on and not (is_laser and modes.rapid)
        move = Move(start, target, speed, acceleration, output_on)
        moves = self._planner.moves
        # It sets off as soon as its receive buffer is empty.
        move.alone = not (moves or self.moving or self._input)
        # Unless it is in laser mode, it stops wherever the output changes.
        if moves and (is_laser or moves[-1].output_on == output_on):
            move.join_to(moves[-1], self.eeprom[11])
        moves.append(move)

    @property
    def _believed_mm(self) -> tuple[float, ...]:
        return tuple(axis.believed(self.now) for axis in self.stage.all_axes)

    def _critical_alarm(self, code: int) -> None:
        self._locked = self._critical = True
        self.send(f"ALARM:{code}\r\n[MSG:Reset to continue]\r\n")

    def _reset(self) -> None:
        if self._critical or not (self.moving or self._homing):
            self._acknowledge()
            self._boot()
            return
        for axis in self.stage.all_axes:
            axis.jam(self.now)
        self._planner.drop_all()
        self.axes[0].error_mm += SLIP_MM
        self._locked = True
        self._reboot_at = self.now + _ALARM_PAUSE_S
        self.send(f"ALARM:{6 if self._homing else 3}\r\n")

    @property
    def _state(self) -> str:
        if self._locked:
            return "Alarm:11" if self.numbers_alarms else "Alarm"
        if self._at_door:
            return f"Door:{2 if self.moving else int(self._door_open)}"
        if self.holding:
            return f"Hold:{int(self.moving)}"
        return "Run" if self.moving else "Idle"

    def _report(self) -> None:
        if self._homing or self._critical:
            return
        fields = [self._state, f"MPos:{self._printed(self._believed_mm)}"]
        if not int(self.eeprom[10]) & 1:
            work_mm = (a - b for a, b in zip(self._believed_mm, self.work_offset_mm, strict=True))
            fields[1] = f"WPos:{self._printed(tuple(work_mm))}"
        if int(self.eeprom[10]) & 2:
            free_bytes = _RECEIVE_BUFFER - len(self._input)
            fields.append(f"Bf:{SIZE - len(self._planner.moves)},{free_bytes}")
        moves = self._planner.moves
        feed = 60 * moves[0].speed if moves and self.moving else 0
        fields.append(f"FS:{feed:.0f},{self.eeprom[30] * self.pulse_output.is_high:.0f}")
        if self._reports % _REPORTS_PER_OFFSET == 0:
            fields.append(f"WCO:{self._printed(self.work_offset_mm)}")
        elif self._reports % _REPORTS_PER_OFFSET == 1:
            spindle = 100 if self.pulse_output.full_duty else 90
            fields.append(f"Ov:{100 * self.feed_override:.0f},100,{spindle}")
        self._reports += 1
        self.send(f"<{'|'.join(fields)}>\r\n")

    def _printed(self, position_mm: tuple[float, ...]) -> str:
        unit, digits = (MM_PER_INCH, 4) if self.eeprom[13] else (1.0, 3)
        return ",".join(f"{value / unit:.{digits}f}" for value in position_mm)


def _fitting_settings(bench: Bench, settings: Any) -> dict[int, float]:
    """The EEPROM of a board that was set up for this rig."""
    homing = int(settings.homing)
    rate = 60.0 * settings.speed_mm_s
    stage = bench.stage
    per_axis = {
        _STEPS: [250.0] * 3,
        _RATE: [rate, rate, 60.0 * settings.z_speed_mm_s],
        _ACCELERATION: [float(settings.acceleration_mm_s2)] * 3,
        _TRAVEL: [stage.travel_mm, stage.travel_mm, stage.z_travel_mm],
    }
    return {
        **{0: 10, 1: 25, 2: 0, 3: 0, 4: 0, 5: 0, 6: 0, 10: 1, 11: 0.01, 12: 0.002, 13: 0},
        **{20: homing, 21: homing, 22: homing, 23: 0, 24: 25.0, 25: rate, 26: 250},
        **{27: _PULL_OFF_MM, 30: 1000, 31: 0, 32: 1},
        **{key + i: value for key, values in per_axis.items() for i, value in enumerate(values)},
    }
