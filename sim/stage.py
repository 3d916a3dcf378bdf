"""The mechanics of a simulated bridge."""

import math
from typing import NamedTuple

from flawscout.instruments.bridges.bridge import XY, BridgeSettings

_RINGING_MM = 0.3
_RINGING_HZ = 40.0
_OVERTRAVEL_MM = 1.0


class _Phase(NamedTuple):
    start_s: float
    position: float
    velocity: float
    acceleration: float


class Axis:
    """Moves by trapezoidal speed profiles, in true machine millimetres."""

    def __init__(self, position: float) -> None:
        self._phases = [_Phase(-math.inf, position, 0, 0)]
        self._acceleration = 1.0
        self.error_mm = 0.0
        """What the controller believes, minus the truth."""

    @property
    def rest_s(self) -> float:
        """When the present move ends."""
        return self._phases[-1].start_s

    def position(self, at_s: float) -> float:
        return self._state(at_s)[0]

    def believed(self, at_s: float) -> float:
        return self.position(at_s) + self.error_mm

    def believe(self, at_s: float, position: float) -> None:
        self.error_mm = position - self.position(at_s)

    def go(self, at_s: float, target: float, speed: float, acceleration: float) -> None:
        start = self.position(at_s)
        distance = abs(target - start)
        sign = math.copysign(1, target - start)
        if distance < 1e-9:
            return
        speed = min(speed, math.sqrt(distance * acceleration))
        ramp_s = speed / acceleration
        ramp_mm = sign * speed**2 / (2 * acceleration)
        brake_s = at_s + distance / speed
        self._acceleration = acceleration
        self._phases = [
            _Phase(at_s, start, 0, sign * acceleration),
            _Phase(at_s + ramp_s, start + ramp_mm, sign * speed, 0),
            _Phase(brake_s, target - ramp_mm, sign * speed, -sign * acceleration),
            _Phase(brake_s + ramp_s, target, 0, 0),
        ]

    def brake(self, at_s: float) -> None:
        if at_s >= self.rest_s:
            return
        position, velocity = self._state(at_s)
        ramp_s = abs(velocity) / self._acceleration
        self._phases = [
            _Phase(at_s, position, velocity, -math.copysign(self._acceleration, velocity)),
            _Phase(at_s + ramp_s, position + velocity * ramp_s / 2, 0, 0),
        ]

    def jam(self, at_s: float) -> None:
        """Stop dead."""
        if at_s < self.rest_s:
            self._phases = [_Phase(at_s, self.position(at_s), 0, 0)]

    def _state(self, at_s: float) -> tuple[float, float]:
        if at_s >= self.rest_s:
            return self._phases[-1].position, 0.0
        begun = [phase for phase in self._phases if phase.start_s <= at_s]
        if not begun:
            return self._phases[0].position, 0.0
        start_s, position, velocity, acceleration = begun[-1]
        t = at_s - start_s
        return position + velocity * t + acceleration * t * t / 2, velocity + acceleration * t


class Stage:
    """Two axes, with the part placed where the rig's settings say that it is.

    The probe rings for `ringing_s` after each move, so a bridge that does not settle blurs.
    """

    def __init__(self, settings: BridgeSettings, ringing_s: float) -> None:
        self.settings = settings
        self._ringing_s = ringing_s
        corners = [
            settings.to_machine(c)
            for c in zip(settings.x_limits_mm, settings.y_limits_mm, strict=True)
        ]
        self.travel_mm = max(abs(value) for corner in corners for value in corner) + _OVERTRAVEL_MM
        self.axes = Axis(corners[0][0]), Axis(corners[0][1])

    @property
    def rest_s(self) -> float:
        return max(axis.rest_s for axis in self.axes)

    def believed(self, at_s: float) -> XY:
        return self.axes[0].believed(at_s), self.axes[1].believed(at_s)

    def go_straight(self, at_s: float, target: XY, speed: float, acceleration: float) -> None:
        """To a true position, both axes arriving together."""
        offsets = [goal - axis.position(at_s) for goal, axis in zip(target, self.axes, strict=True)]
        for axis, goal, offset in zip(self.axes, target, offsets, strict=True):
            share = abs(offset) / max(math.hypot(*offsets), 1e-12)
            axis.go(at_s, goal, speed * share, acceleration * share)

    def probe_mm(self, at_s: float) -> XY:
        """Where the probe truly is, in work coordinates."""
        x, y = (axis.position(at_s) for axis in self.axes)
        if 0 <= (since := at_s - self.rest_s) < self._ringing_s:
            x += (
                _RINGING_MM
                * (1 - since / self._ringing_s)
                * math.cos(math.tau * _RINGING_HZ * since)
            )
        return self.settings.to_work((x, y))
