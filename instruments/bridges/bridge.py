"""The bridge role: the axes that carry the probe."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import ClassVar, TypeVar

import numpy as np

from flawscout.algorithms.motion import Path, move_seconds
from flawscout.instruments.bridges.memory import Axes
from flawscout.instruments.bridges.pulsing import Pulsing
from flawscout.instruments.bridges.reckoning import Reckoning, in_mm
from flawscout.instruments.bridges.settings import BridgeSettings
from flawscout.instruments.clock import Clock
from flawscout.instruments.errors import (
    HaltedError,
    InstrumentError,
    NoReplyError,
    PositionLostError,
    RefusedError,
)
from flawscout.instruments.instrument import POLL_S, Instrument, InstrumentSettings, Steps
from flawscout.instruments.links import Link
from flawscout.instruments.outline import XY, Span

__all__ = ["XY", "Bridge", "BridgeSettings", "Span"]

# How long a stop waits for an exchange in progress before it writes across it.
_COURTESY_S = 0.05
# Added to a move's duration, so that rounding never makes us ask just before it ends.
_JUST_AFTER_S = 1e-4


BridgeSettingsT = TypeVar("BridgeSettingsT", bound=BridgeSettings)


class Bridge(Instrument[BridgeSettingsT]):
    """Checks every target against the limits, and every arrival against the target.

    Drivers work in millimetres as their controller counts them. That is the machine position,
    unless the user had to say where the probe is.
    """

    role = "bridge"
    Settings: ClassVar[type[InstrumentSettings]] = BridgeSettings
    path_norm: ClassVar[float] = math.inf
    """2 if it moves and brakes in straight lines, inf if each axis on its own, 1 if one axis at a
    time. Unless it is 2, a move is taken to cover the whole rectangle between its ends."""
    drives_z: ClassVar[bool] = False
    """Whether the driver can work a z axis."""
    pulses_by_position: ClassVar[bool] = False
    """Whether the driver fills in `_pulsing` and `_fly`."""
    longest_wait_s: ClassVar[float] = 0.25
    """During a long move the driver is resumed this often, to ask whether all is well."""

    def __init__(self, link: Link, settings: BridgeSettingsT, clock: Clock) -> None:
        super().__init__(link, settings, clock)
        self.referenced = False
        self.lost_because = ""
        self.position_mm: XY | None = None
        """Where it last stood still."""
        self.z_mm: float | None = None
        """The height at which it last stood still, if it has a z axis."""
        self.reckoning = Reckoning(settings)
        self._wait: Callable[[float], None] | None = None
        self._target_mm: Axes = ()
        self._path_box_mm: list[Axes] = []
        """Two corners of the rectangle round a path that is being flown."""

    @abstractmethod
    def _home(self) -> Steps[None]:
        """Find the reference; with ``homing = false``, only get ready to move.

        A z axis is homed first, and is raised before x and y move.
        """

    @abstractmethod
    def _move(self, target_mm: XY) -> Steps[None]:
        """Return once the motion has ended. Raise PositionLostError on a restart or a limit."""

    @abstractmethod
    def _position(self) -> XY: ...

    @abstractmethod
    def _brake(self) -> None:
        """Write the stop command, and read nothing: another thread may be reading."""

    @abstractmethod
    def _come_to_rest(self) -> Steps[None]:
        """After `_brake`, wait for standstill and discard queued motion.

        Call `_lose` if the position can no longer be trusted.
        """

    def _move_z(self, target_mm: float) -> Steps[None]:
        """As `_move`, for a driver that `drives_z`."""
        raise NotImplementedError

    def _z_position(self) -> float:
        """For a driver that `drives_z`. It is asked right after `_position`."""
        raise NotImplementedError

    def _step_mm(self, index: int) -> float:
        """The step of axis 0, 1 or 2, to which the controller rounds a target."""
        return 0.0

    def _report_error_mm(self) -> float:
        """How far a reported position may be off for lack of digits."""
        return 0.0

    def _clear_faults(self) -> None:
        """Acknowledge alarms. Called only before homing, or on the user's word."""

    def _set_count(self, machine_mm: Axes) -> None:
        """Make the controller report this position where it stands, if it can."""

    def _pulsing(self) -> Pulsing:
        """Ask what the controller can do, and change nothing. RefusedError says what it lacks."""
        raise RefusedError("it sends no pulses by position")

    def _fly(self, path: Path) -> Steps[None]:
        """As `_move`, along a path, with a rising edge on the output at each of its shots.

        No other motion may send pulses, so `_come_to_rest` turns them off too. The waits that this
        yields are kept to, for a controller that has to be fed.
        """
        raise NotImplementedError

    @property
    def rounding_mm(self) -> float:
        """How far whole steps may put the probe from a target, once the bridge is configured."""
        return math.hypot(self._step_mm(0), self._step_mm(1)) / 2

    @property
    def cannot_stop(self) -> str:
        """Why a move cannot be stopped, if that is so."""
        return ""

    @property
    def under_way(self) -> bool:
        """Whether it may have left `position_mm`, on a move whose end was not seen."""
        return self.referenced and (self._target_mm != self._resting_mm or bool(self._path_box_mm))

    def home(self) -> XY:
        """Reference the axes. With ``homing = false``, take the user's word that the controller's
        position is right, unless it is known to have been lost."""
        if not self.settings.homing:
            return self._accept_count(vouched=True)
        self._forget()
        with self._session():
            self._clear_faults()
        self._get_ready()
        with self._session():
            return self._reference_at(self._count())

    def recall_position(self) -> XY:
        """With ``homing = false``: accept the controller's position at the first use of the
        bridge, or if it is the one at which the bridge was left. Clears no alarm."""
        return self._accept_count(vouched=False)

    def set_position(self, work_mm: Axes) -> XY:
        """With ``homing = false``: take the user's word on where the probe is. Nothing moves."""
        with self._session():
            if reason := self.settings.not_a_probe_position(work_mm):
                raise RefusedError(reason)
            self._forget()
            self._distrust("its position was being set")
            self._clear_faults()
        self._get_ready()
        with self._session():
            self._set_count(self.settings.axes_to_machine(work_mm))
            count_mm = self._count()
            self.reckoning.equate(count_mm, work_mm)
            return self._reference_at(count_mm)

    def note_earlier_use(self) -> None:
        """The bridge is known to have moved before, so a missing record is no first use."""
        memory = self.reckoning.memory
        if not (self.settings.homing or self.referenced or memory.recall()):
            self.lost_because = "there is no record of where it was left"
            if memory.lasting:
                self.reckoning.note_moving()

    def move_to(self, target_mm: XY) -> XY:
        self.start_move(target_mm)
        return self.finish_move()

    def move_z(self, z_mm: float) -> float:
        """Go straight up or down to this height; return the one that the bridge reports."""
        with self._session():
            x, y, *_ = self._departure(self.settings.z_beyond_limits(z_mm))
            assert self.z_mm is not None
            z_mm = self._within_reach((x, y, z_mm))[2]
            if self._is_at((x, y, self.z_mm), (x, y, z_mm)):
                return self.z_mm
            settings = self.settings
            pace = settings.z_speed_mm_s, settings.acceleration_mm_s2
            seconds = move_seconds(z_mm - self.z_mm, 0, *pace, 2)
            steps = self._move_z(self.reckoning.to_count((x, y, z_mm))[2])
            self._set_out((x, y, z_mm), steps, seconds)
        self.finish_move()
        return self.z_mm

    def rise_to(self, z_mm: float) -> None:
        """Raise the probe if it is lower than this. It rises before it travels, and sinks after."""
        if self.z_mm is None or self.z_mm < z_mm:
            self.move_z(z_mm)

    def start_move(self, target_mm: XY) -> None:
        with self._session():
            x, y, *z = self._departure(self.settings.beyond_limits(target_mm))
            inner_mm = self._within_reach((*target_mm, *z))
            target_mm = inner_mm[0], inner_mm[1]
            count_mm = self.reckoning.to_count((*target_mm, *z))
            steps = self._move((count_mm[0], count_mm[1]))
            self._set_out((*target_mm, *z), steps, self._move_seconds((x, y), target_mm))

    def finish_move(self) -> XY:
        """Wait until the bridge has arrived and settled; return the position that it reports."""
        position = self.await_arrival()
        self.clock.sleep(self.settings.settle_s)
        return position

    def await_arrival(self) -> XY:
        """As `finish_move`, without the time to settle."""
        overdue = NoReplyError("the move did not end in time")
        return self._run(self._journey, 10 * self._expected_s + 10, overdue, self._wait)

    @contextmanager
    def waiting_by(self, wait: Callable[[float], None]) -> Iterator[None]:
        """During moves in this block, `wait` passes the seconds between looks at the bridge."""
        self._wait = wait
        try:
            yield
        finally:
            self._wait = None

    def pulsing(self) -> Pulsing:
        """How it can pulse by position. If it cannot, RefusedError says why."""
        with self._session():
            return self._pulsing()

    def start_path(self, path: Path, seconds: float) -> None:
        """Begin to fly a path, in about `seconds`, from its start, where the bridge must stand.

        Call `await_arrival` at once: it feeds the controller.
        """
        with self._session():
            low, high = (tuple(end(path.points_mm, axis=0).tolist()) for end in (np.min, np.max))
            beyond_limits = self.settings.beyond_limits
            x, y, *z = self._departure(beyond_limits(low) or beyond_limits(high))
            low, high = (self._within_reach((*corner, *z))[:2] for corner in (low, high))
            path = replace(path, points_mm=np.clip(path.points_mm, low, high))
            if not self._is_at((x, y), path.start_mm):
                raise RefusedError(f"it is at {in_mm((x, y))}, not at the start of the path")
            origin_mm = self.reckoning.to_count((0, 0, *z))[:2]
            counted = replace(path, points_mm=path.points_mm * self.settings.direction + origin_mm)
            self._path_box_mm = [(*low, *z), (*high, *z)]
            self._set_out((*path.end_mm, *z), self._fly(counted), seconds)

    def make_safe(self) -> None:
        """Stop where it is. The stop command goes out even while another call hangs."""
        polite = self._lock.acquire(timeout=_COURTESY_S)
        try:
            with suppress(InstrumentError):
                self._brake()
            undisturbed = polite and self._in_step
        finally:
            if polite:
                self._lock.release()
        with self._session(despite_halt=True):
            if not undisturbed:
                self._brake()
            self._make_safe()

    def _make_safe(self) -> None:
        self._run(self._come_to_rest(), 20, NoReplyError("it did not come to rest"))
        if not self.referenced:
            return
        count_mm = self._count()
        here = self.reckoning.to_work(count_mm)
        ways = zip(here, self._resting_mm, self._target_mm, *self._path_box_mm, strict=True)
        nearest = tuple(min(max(value, min(ends)), max(ends)) for value, *ends in ways)
        if self._is_at(here, nearest):
            self._rest_at(count_mm)
        else:
            self._lose(f"it reports {in_mm(here)}, which is not on its way")

    def _get_ready(self) -> None:
        overdue = PositionLostError("homing did not end within homing_timeout_s")
        self._run(self._home(), self.settings.homing_timeout_s, overdue)

    def _raise_for_homing(self) -> Steps[None]:
        """For `_home`, once z is homed: make sure that the probe is at its top, or above."""
        settings = self.settings
        assert settings.z_limits_mm
        top_mm = settings.z_limits_mm[1]
        if settings.z_to_work(self._z_position()) < top_mm:
            yield from self._move_z(settings.z_to_machine(top_mm))
            reached_mm = settings.z_to_work(self._z_position())
            if not self._is_at((0, 0, reached_mm), (0, 0, top_mm)):
                raise self._lose(f"z stopped at {reached_mm:.3f} mm on its way up")

    def _accept_count(self, vouched: bool) -> XY:
        if self.referenced:
            self.make_safe()
        self._forget()
        with self._session():
            self.reckoning.require_not_lost()
            if vouched:
                self._clear_faults()
        self._get_ready()
        with self._session():
            try:
                count_mm = self._count()
            except PositionLostError as error:
                raise self.reckoning.question(error.args[0]) from error
            self.reckoning.accept(count_mm, vouched, self.lost_because)
            return self._reference_at(count_mm)

    def _reference_at(self, count_mm: Axes) -> XY:
        self._rest_at(count_mm)
        self.referenced = True
        self.lost_because = ""
        assert self.position_mm
        return self.position_mm

    def _rest_at(self, count_mm: Axes) -> None:
        self._stand_at(self.reckoning.to_work(count_mm))
        self.reckoning.note_resting(count_mm)

    def _stand_at(self, work_mm: Axes) -> None:
        x, y, *z = self._target_mm = work_mm
        self._path_box_mm = []
        self.position_mm = x, y
        self.z_mm = z[0] if z else None

    @property
    def _resting_mm(self) -> Axes:
        assert self.position_mm
        return self.position_mm if self.z_mm is None else (*self.position_mm, self.z_mm)

    def _count(self) -> Axes:
        position = self._position()
        return (*position, self._z_position()) if self.settings.z_limits_mm else position

    def _is_at(self, position_mm: Axes, target_mm: Axes) -> bool:
        """A controller rounds a target to whole steps, so half a step is no error."""
        errors_mm = (
            max(abs(value - goal) - self._step_mm(index) / 2 - self._report_error_mm(), 0)
            for index, (value, goal) in enumerate(zip(position_mm, target_mm, strict=True))
        )
        return math.hypot(*errors_mm) <= self.settings.tolerance_mm

    def _within_reach(self, target_mm: Axes) -> Axes:
        """The nearest position that rounding to whole steps cannot take past a limit."""
        steps_mm = tuple(map(self._step_mm, range(len(target_mm))))
        if not any(steps_mm):
            return target_mm
        spans = zip(target_mm, self.reckoning.reach_mm(steps_mm), strict=True)
        return tuple(min(max(value, low), high) for value, (low, high) in spans)

    def _departure(self, refusal: str | None) -> Axes:
        """Where a move starts from, if it may be made."""
        if refusal:
            raise RefusedError(refusal)
        if not self.referenced or self.position_mm is None:
            raise PositionLostError(self.lost_because or "it has not been homed")
        return self._resting_mm

    def _set_out(self, target_mm: Axes, steps: Steps[None], seconds: float) -> None:
        self.reckoning.note_moving()
        if self._halted:  # A stop came while the disk was written.
            raise HaltedError("halted")
        self._target_mm = target_mm
        self._expected_s = seconds
        self._journey = self._travel(target_mm, steps)
        next(self._journey)

    def _travel(self, target_mm: Axes, steps: Steps[None]) -> Steps[XY]:
        due = self.clock.now() + (0 if self._path_box_mm else self._expected_s)
        wait_s = next(steps, None)
        yield 0
        while wait_s is not None:
            yield min(max(due - self.clock.now(), wait_s), self.longest_wait_s)
            wait_s = next(steps, None)
        here = self.reckoning.to_work(self._count())
        if not self._is_at(here, target_mm):
            raise self._lose(f"it stopped at {in_mm(here)}, not at {in_mm(target_mm)}")
        self._stand_at(here)
        return here[0], here[1]

    def _move_seconds(self, start_mm: XY, target_mm: XY) -> float:
        """The least that a move can take; there is no use in asking often before then."""
        dx = target_mm[0] - start_mm[0]
        dy = target_mm[1] - start_mm[1]
        # A controller that moves one axis at a time is asked at the end of the first leg too.
        norm = 2 if self.path_norm == 2 else math.inf
        settings = self.settings
        seconds = move_seconds(dx, dy, settings.speed_mm_s, settings.acceleration_mm_s2, norm)
        return seconds + _JUST_AFTER_S if seconds else 0.0

    def _lose(self, reason: str, count_kept: bool = False) -> PositionLostError:
        """Note that the position is unknown, and return the error that says so.

        With `count_kept`, the controller may still be right, and the user can vouch for it.
        """
        if self.referenced:
            self._distrust(reason, count_kept)
        self._forget()
        return PositionLostError(f"position lost: {reason}")

    def _distrust(self, reason: str, count_kept: bool = False) -> None:
        self.lost_because = f"position lost: {reason}"
        if not count_kept:
            self.reckoning.note_lost(reason)

    def _forget(self) -> None:
        self.referenced = False
        self.position_mm = None
        self.z_mm = None

    def _until_idle(self) -> Steps[None]:
        while self._moving():
            yield POLL_S

    @abstractmethod
    def _moving(self) -> bool: ...
