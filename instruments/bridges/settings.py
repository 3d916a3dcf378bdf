"""The settings that all bridges share."""

import math
from typing import Literal, Self

from pydantic import Field, model_validator

from flawscout.instruments.instrument import InstrumentSettings, Mismatch
from flawscout.instruments.outline import XY, Outlines, Span

# A position this far beyond a limit is only rounding.
_ROUNDING_MM = 1e-9


class BridgeSettings(InstrumentSettings):
    """Positions are in work coordinates: machine = origin + direction × work.

    Work z points away from the part.
    """

    # The origin, the directions and homing are left out: they place the points already taken.
    adjustable = InstrumentSettings.adjustable | {
        *("x_limits_mm", "y_limits_mm", "z_limits_mm", "keep_out", "clearance_mm"),
        *("speed_mm_s", "z_speed_mm_s", "acceleration_mm_s2", "tolerance_mm", "homing_timeout_s"),
        "pulse_delay_s",
    }

    x_limits_mm: Span
    y_limits_mm: Span
    origin_mm: XY = (0.0, 0.0)
    direction: tuple[Literal[1, -1], Literal[1, -1]] = (1, 1)
    speed_mm_s: float = Field(50.0, gt=0)
    acceleration_mm_s2: float = Field(200.0, gt=0)
    settle_s: float = Field(0.05, ge=0, le=10)
    tolerance_mm: float = Field(0.02, gt=0)
    homing: bool = True
    homing_timeout_s: float = Field(300.0, gt=0)
    keep_out: Outlines = ()
    """Never entered, by any move but homing. The guard of `scanning` sees to that."""
    clearance_mm: float = Field(1.0, ge=0, le=1000)
    z_limits_mm: Span | None = None
    """None if the rig has no z axis."""
    z_origin_mm: float = 0.0
    z_direction: Literal[1, -1] = 1
    z_speed_mm_s: float = Field(10.0, gt=0)
    pulse_delay_s: float | None = Field(None, ge=-1, le=1)
    """From a position pulse to its shot. If it is None, a scan that flies measures it."""

    @property
    def limits_mm(self) -> dict[str, XY]:
        """The limits of each axis that is fitted, by its letter."""
        limits = {"x": self.x_limits_mm, "y": self.y_limits_mm}
        return limits | {"z": self.z_limits_mm} if self.z_limits_mm else limits

    @property
    def machine_limits_mm(self) -> dict[str, XY]:
        """`limits_mm` in machine coordinates, each in ascending order."""
        corners = zip(*self.limits_mm.values(), strict=True)
        ends = zip(*map(self.axes_to_machine, corners), strict=True)
        return {axis: (min(e), max(e)) for axis, e in zip(self.limits_mm, ends, strict=True)}

    @property
    def speeds_mm_s(self) -> dict[str, float]:
        return {a: self.z_speed_mm_s if a == "z" else self.speed_mm_s for a in self.limits_mm}

    @property
    def stray_mm(self) -> float:
        """How far the probe may leave the path that the driver's `path_norm` implies."""
        return 0.0

    @property
    def stated_path_norm(self) -> float | None:
        """In place of the driver's `path_norm`, where only the user can know it."""
        return None

    def to_machine(self, work_mm: XY) -> XY:
        (x0, y0), (dx, dy) = self.origin_mm, self.direction
        return x0 + dx * work_mm[0], y0 + dy * work_mm[1]

    def to_work(self, machine_mm: XY) -> XY:
        (x0, y0), (dx, dy) = self.origin_mm, self.direction
        return dx * (machine_mm[0] - x0) + 0.0, dy * (machine_mm[1] - y0) + 0.0

    def z_to_machine(self, work_mm: float) -> float:
        return self.z_origin_mm + self.z_direction * work_mm

    def z_to_work(self, machine_mm: float) -> float:
        return self.z_direction * (machine_mm - self.z_origin_mm) + 0.0

    def axes_to_machine(self, work_mm: tuple[float, ...]) -> tuple[float, ...]:
        """For x and y, and z if it is given."""
        x, y, *z = work_mm
        return *self.to_machine((x, y)), *map(self.z_to_machine, z)

    def axes_to_work(self, machine_mm: tuple[float, ...]) -> tuple[float, ...]:
        x, y, *z = machine_mm
        return *self.to_work((x, y)), *map(self.z_to_work, z)

    def beyond_limits(self, work_mm: XY) -> str | None:
        """Why a position is out of reach, if it is."""
        x, y = work_mm
        return _beyond("x", x, self.x_limits_mm) or _beyond("y", y, self.y_limits_mm)

    def z_beyond_limits(self, work_mm: float) -> str | None:
        if self.z_limits_mm is None:
            return "the bridge has no z axis: rig.toml gives no z_limits_mm"
        return _beyond("z", work_mm, self.z_limits_mm)

    def beyond_travel(self, axis: str, least_mm: float, most_mm: float) -> list[Mismatch]:
        """Compare the limits of an axis with the machine positions that its controller allows."""
        low, high = self.machine_limits_mm[axis]
        if least_mm - self.tolerance_mm <= low and high <= most_mm + self.tolerance_mm:
            return []
        where = "z_origin_mm and z_direction" if axis == "z" else "origin_mm and direction"
        text = (
            f"{axis}_limits_mm is {low:g} to {high:g} mm in machine coordinates, but the "
            f"controller allows {least_mm:g} to {most_mm:g} mm; check the limits, {where}"
        )
        return [Mismatch(text)]

    def not_a_probe_position(self, work_mm: tuple[float, ...]) -> str | None:
        """Why the user cannot give this as the place where the probe is, if so."""
        if self.homing:
            return "the position can be given only with homing = false; home the bridge instead"
        if len(work_mm) != len(self.limits_mm) or not all(map(math.isfinite, work_mm)):
            return f"give the probe's position as the numbers {','.join(self.limits_mm).upper()}"
        return None

    def homing_lowers_probe(self, home_machine_mm: float = 0.0) -> bool:
        """Whether a z axis that homes to this machine position ends at or below its lower limit."""
        if not (self.homing and self.z_limits_mm):
            return False
        return self.z_to_work(home_machine_mm) <= self.z_limits_mm[0]

    @model_validator(mode="after")
    def _z_homes_away_from_the_part(self) -> Self:
        if self.homing_lowers_probe():
            raise ValueError(
                f"homing would lower the probe to z = {self.z_to_work(0):g} mm, which is not above "
                "the lower end of z_limits_mm. Work z must point away from the part: check "
                "z_direction and z_origin_mm"
            )
        return self


def _beyond(axis: str, value_mm: float, limits_mm: XY) -> str | None:
    low, high = limits_mm
    if low - _ROUNDING_MM <= value_mm <= high + _ROUNDING_MM:
        return None
    return (
        f"{axis} = {value_mm:g} mm is outside the travel limits, "
        f"{axis}_limits_mm = [{low:g}, {high:g}]"
    )
