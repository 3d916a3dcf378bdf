"""A bridge made of `move`, and perhaps `stop`, `position` and `home`."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Literal

from pydantic import Field, model_validator

from flawscout.algorithms.motion import move_seconds
from flawscout.instruments.bridges.bridge import XY, Bridge, BridgeSettings
from flawscout.instruments.bridges.memory import Axes
from flawscout.instruments.bridges.reckoning import in_mm
from flawscout.instruments.clock import Clock
from flawscout.instruments.errors import InstrumentError, PositionLostError, RefusedError
from flawscout.instruments.functions.calls import Call, Function
from flawscout.instruments.functions.driver import FunctionDriver, FunctionSettings
from flawscout.instruments.instrument import POLL_S, Mismatch
from flawscout.instruments.links import Link

# How long each try to stop waits for the move to return.
_RETURN_S = 0.5
_UNKNOWN = (
    "the probe's position is not known. Give the rig a `position` function, or say it with "
    "`--probe-at X,Y` of `flawscout home`, `scan` or `resume`"
)


class FunctionBridgeSettings(FunctionSettings, BridgeSettings):
    adjustable = FunctionSettings.adjustable | BridgeSettings.adjustable | {"path", "homing"}

    move: Function
    stop: Function | None = None
    position: Function | None = None
    home: Function | None = None
    path: Literal["any", "straight"] = "any"
    settle_s: float = Field(0.0, ge=0, le=10)

    @property
    def stated_path_norm(self) -> float:
        return 2 if self.path == "straight" else math.inf

    def not_a_probe_position(self, work_mm: tuple[float, ...]) -> str | None:
        return BridgeSettings.not_a_probe_position(
            self.model_copy(update={"homing": False}), work_mm
        )

    @model_validator(mode="before")
    @classmethod
    def _homes_if_it_can(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        if table.get("homing") and not table.get("home"):
            raise ValueError("homing needs a `home` function")
        return {"homing": bool(table.get("home"))} | table


class FunctionBridge(FunctionDriver[FunctionBridgeSettings], Bridge[FunctionBridgeSettings]):
    """`move` takes a position from wherever the probe is, so there is no count to lose.

    Without `position`, the probe is where the last move that returned has put it. Before that, and
    after a move that was stopped or has failed, `position_mm` is None.
    """

    Settings = FunctionBridgeSettings

    def __init__(self, link: Link, settings: FunctionBridgeSettings, clock: Clock) -> None:
        super().__init__(link, settings, clock)
        self.path_norm = settings.stated_path_norm  # type: ignore[misc]
        self.referenced = not settings.homing
        self.lost_because = _UNKNOWN if self.referenced else ""
        self.on_arrival: Callable[[XY], None] = lambda position_mm: None
        """Told each place that it reaches, for a simulated digitizer."""

    @property
    def cannot_stop(self) -> str:
        return "" if self.settings.stop else "a move cannot be stopped: there is no `stop` function"

    @property
    def under_way(self) -> bool:
        return self.referenced and self.position_mm is None

    def home(self) -> XY | None:  # type: ignore[override]
        self.make_safe()
        with self._session():
            if self.settings.homing:
                self._forget()
                call = self._start_call("home", (), self.settings.homing_timeout_s)
                self._check_success("home", self._await(call))
                self.referenced, self.lost_because = True, _UNKNOWN
            return self._look()

    def set_position(self, work_mm: Axes) -> XY:
        self.make_safe()
        with self._session():
            if reason := self.settings.not_a_probe_position(work_mm):
                raise RefusedError(reason)
            if self.settings.position and not self._is_at(here := self._work_position(), work_mm):
                raise RefusedError(f"its `position` function has the probe at {in_mm(here)}")
            self._stand_at(work_mm)
            self.referenced, self.lost_because = True, _UNKNOWN
            return work_mm[0], work_mm[1]

    def start_move(self, target_mm: XY) -> None:
        settings = self.settings
        with self._session():
            if reason := settings.beyond_limits(target_mm):
                raise RefusedError(reason)
            if not self.referenced:
                raise PositionLostError("it has not been homed")
            if self._motion and self._motion.is_overdue:
                self._make_safe()
            timeout_s = settings.timeout_s + 2 * self._seconds_to(target_mm)
            x_mm, y_mm = map(float, settings.to_machine(target_mm))
            self.position_mm, self._target_mm = None, target_mm
            self._moving_call = self._start_call("move", (x_mm, y_mm), timeout_s)

    def await_arrival(self) -> XY:
        call = self._moving_call
        while not (call.is_done or call.is_overdue):
            (self._wait or call.ended.wait)(POLL_S)
            self._go_on(despite_halt=False)
        with self._session():
            self._check_success("move", call.result())
            target_mm = self._target_mm[0], self._target_mm[1]
            here = self._work_position() if self.settings.position else target_mm
            if not self._is_at(here, target_mm):
                raise PositionLostError(
                    f"{call.whereabouts()} returned, but `position` has the probe at "
                    f"{in_mm(here)}, not at {in_mm(target_mm)}. It must return on arrival, "
                    "within tolerance_mm"
                )
            self._stand_at(here)
            return here

    def _check_success(self, key: str, reply: object) -> None:
        """Many libraries report a failure so, and raise nothing."""
        if reply is False:
            raise self._nonsense(key, reply, "that is taken as a failure. Return None on arrival")

    def make_safe(self) -> None:
        """`stop` is called even while another function hangs, and only once."""
        if not self.identity:
            with self._session(despite_halt=True):
                pass
        with self._naming():
            self._make_safe()
        # A stop must not wait for a reading. The next piece of work will ask again.
        if self.referenced and not self._halted:
            with self._session():
                self._look()
        elif self.referenced and self.settings.position:
            self._look_if_free()

    def _make_safe(self) -> None:
        """Rest is claimed only once the move has returned. One that hangs for good never does, so
        then `stop` is believed."""
        motion = self._motion
        if self.settings.stop:
            self._call_at_once("stop")
        if motion is None or motion.ended.wait(_RETURN_S):
            return
        if not (self.settings.stop and motion.is_overdue):
            cause = self.cannot_stop or "`stop` was called"
            raise InstrumentError(f"{cause}, and {motion.whereabouts()} has not returned yet")

    @property
    def _motion(self) -> Call | None:
        """The call of `move` or `home` that has not returned, if any."""
        with self.settings.move.runner().lock:
            calls = [each.last_call for each in (self.settings.move, self.settings.home) if each]
        return next((call for call in calls if call and not call.is_done), None)

    def _review(self) -> list[Mismatch]:
        return [Mismatch(self.cannot_stop, prevents_scans=False)] if self.cannot_stop else []

    def _look(self) -> XY | None:
        if self.settings.position:
            self.position_mm = None
            self._stand_at(self._work_position())
        return self.position_mm

    def _look_if_free(self) -> None:
        if self.position_mm is None and not self.settings.move.runner().is_busy:
            with suppress(InstrumentError):
                call = self._start_call("position", (), self.settings.timeout_s, despite_halt=True)
                if call.ended.wait(_RETURN_S):
                    self._stand_at(self._as_work(call.result()))

    def _stand_at(self, work_mm: Axes) -> None:
        super()._stand_at(work_mm)
        self.on_arrival((work_mm[0], work_mm[1]))

    def _work_position(self) -> XY:
        return self._as_work(self._call("position"))

    def _as_work(self, reply: Any) -> XY:
        with suppress(TypeError, ValueError, OverflowError):
            x_mm, y_mm = reply
            if math.isfinite(x_mm) and math.isfinite(y_mm):
                return self.settings.to_work((float(x_mm), float(y_mm)))
        raise self._nonsense("position", reply, "it must return two numbers, x and y in mm")

    def _seconds_to(self, target_mm: XY) -> float:
        """At the stated speed, one axis after the other; from afar if the start is not known."""
        settings = self.settings
        spans_mm = [high - low for low, high in settings.limits_mm.values()]
        start_mm = self.position_mm
        dx, dy = (target_mm[0] - start_mm[0], target_mm[1] - start_mm[1]) if start_mm else spans_mm
        return move_seconds(dx, dy, settings.speed_mm_s, settings.acceleration_mm_s2, 1)

    # The role's steps are those of a controller that is polled. The methods above replace them.
    def _unused(self, *_: Any, **__: Any) -> Any:
        raise NotImplementedError

    _home = _move = _position = _brake = _come_to_rest = _moving = _unused
