"""A chain of Zaber stages that speak the ASCII protocol."""

import re
from dataclasses import dataclass

from flawscout.sim.emulators.bridge import SLIP_MM, BridgeEmulator
from flawscout.sim.stage import Axis

_COMMAND = re.compile(r"/\s*(\d+)?\s*(\d+)?\s*(\d+)?\s*(.*?)(:[0-9A-F]{2})?")
_SPEED_FACTOR = 1.6384


@dataclass
class _Drive:
    axis: Axis
    step_mm: float
    values: dict[str, int]
    flag: str
    homing: bool = False


class ZaberEmulator(BridgeEmulator):
    """Guess: homing clears every flag."""

    line_ends = b"\r\n"
    checksums = False
    alerts = False

    def power_up(self) -> None:
        super().power_up()
        settings = self.settings
        self._drives = {}
        for address, axis, step_mm in zip(
            settings.axes, self.axes, settings.microstep_mm, strict=True
        ):
            limits = {"limit.min": 0, "limit.max": round(self.stage.travel_mm / step_mm)}
            values = {
                **limits,
                "maxspeed": 153600,
                "accel": 205,
                "resolution": 64,
                "system.axiscount": 1,
            }
            self._drives[address] = _Drive(axis, step_mm, values, "WR" if settings.homing else "--")
        self._was_busy: set[tuple[int, int]] = set()

    def advance(self) -> None:
        super().advance()
        for address, drive in self._drives.items():
            if self._busy(drive):
                self._was_busy.add(address)
                continue
            if drive.homing:
                drive.homing, drive.flag, drive.axis.error_mm = False, "--", 0
            if address in self._was_busy and self.alerts:
                self._message(f"!{address[0]:02d} {address[1]} IDLE {drive.flag}")
            self._was_busy.discard(address)

    def hit_limit(self) -> None:
        self.axes[0].error_mm += SLIP_MM
        self._drives[self.settings.axes[0]].flag = "WL"

    def execute(self, line: str) -> None:
        if not (command := _COMMAND.fullmatch(line.strip())):
            return
        device, axis = int(command[1] or 0), int(command[2] or 0)
        echo = f" {int(command[3]):02d}" if command[3] else ""
        for each in sorted({d for d, _ in self._drives if device in (0, d)}):
            drives = [
                drive for (d, a), drive in self._drives.items() if d == each and axis in (0, a)
            ]
            results = [self._act(drive, command[4].split()) for drive in drives] or ["BADAXIS"]
            refusal = next((result for result in results if result.startswith("BAD")), None)
            state = "BUSY" if any(self._busy(drive) or drive.homing for drive in drives) else "IDLE"
            flag = max((drive.flag for drive in drives), default="--")
            verdict, data = ("RJ", refusal) if refusal else ("OK", " ".join(results))
            self._message(f"@{each:02d} {axis}{echo} {verdict} {state} {flag} {data}")

    def _act(self, drive: _Drive, words: list[str]) -> str:
        position = round(drive.axis.believed(self.now) / drive.step_mm)
        match words:
            case []:
                pass
            case ["get", "pos"]:
                return str(position)
            case ["get", name] if name in drive.values:
                return str(drive.values[name])
            case ["set", "maxspeed" | "accel" as name, value]:
                if not value.isdigit() or int(value) == 0:
                    return "BADDATA"
                drive.values[name] = int(value)
            case ["home"]:
                drive.homing = True
                self._go(drive, 0)
            case ["stop" | "estop" as how]:
                drive.homing = False
                (drive.axis.brake if how == "stop" else drive.axis.jam)(self.now)
            case ["move", "min" | "max" as end]:
                return self._move(drive, drive.values[f"limit.{end}"])
            case ["move", "abs" | "rel" as how, value] if re.fullmatch(r"-?\d+", value):
                return self._move(drive, int(value) + position * (how == "rel"))
            case _:
                return "BADCOMMAND"
        return "0"

    def _move(self, drive: _Drive, target: int) -> str:
        if drive.flag == "WR" or not 0 <= target <= drive.values["limit.max"]:
            return "BADDATA"
        self._go(drive, target * drive.step_mm - drive.axis.error_mm)
        self.move_began()
        return "0"

    def _go(self, drive: _Drive, target_mm: float) -> None:
        unit = drive.step_mm / _SPEED_FACTOR
        drive.axis.go(
            self.now, target_mm, drive.values["maxspeed"] * unit, drive.values["accel"] * 1e4 * unit
        )

    def _busy(self, drive: _Drive) -> bool:
        return self.now < drive.axis.rest_s

    def _message(self, line: str) -> None:
        checksum = f":{-sum(line[1:].encode()) % 256:02X}" if self.checksums else ""
        self.send(f"{line}{checksum}\r\n")
