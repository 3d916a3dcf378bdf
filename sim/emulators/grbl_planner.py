"""Grbl's queue of moves, which it joins without stopping as far as it can see ahead."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from flawscout.algorithms.motion import Phase, phases
from flawscout.sim.emulators.pulse_output import PulseOutput
from flawscout.sim.stage import Stage

SIZE = 15
# Measured on the firmware, with moves so short that nothing else limits them.
_MOST_MOVES_PER_S = 420.0
# It fixes its steps this far ahead of the motors.
_FIXED_AHEAD_S = 0.0505
# An axis with less than this share of a move has only a rounding error to make up.
_NO_SHARE = 1e-9


@dataclass
class Move:
    """In millimetres as the controller counts them, for x, y and z."""

    start: tuple[float, ...]
    target: tuple[float, ...]
    speed: float
    acceleration: float
    output_on: bool
    entry_speed: float = 0.0
    """The most that the corner before it allows."""
    alone: bool = False
    """It began before the next move was known, so its first steps were fixed for a stop."""

    @cached_property
    def length(self) -> float:
        return math.dist(self.start, self.target)

    @cached_property
    def direction(self) -> list[float]:
        return [(b - a) / self.length for a, b in zip(self.start, self.target, strict=True)]

    def join_to(self, last: "Move", deviation_mm: float) -> None:
        cosine = sum(a * b for a, b in zip(last.direction, self.direction, strict=True))
        half = math.sqrt(min(max((1 + cosine) / 2, 0), 1 - 1e-12))
        at_corner = math.sqrt(self.acceleration * deviation_mm * half / (1 - half))
        self.entry_speed = min(at_corner, self.speed, last.speed)
        if last.alone:
            self.entry_speed = min(self.entry_speed, last._exit_when_alone())

    def _exit_when_alone(self) -> float:
        planned = phases(0, 0, self.length, self.speed, self.acceleration)
        phase = next(each for each in reversed(planned) if each.start_s <= _FIXED_AHEAD_S)
        along_mm, speed = phase.state(_FIXED_AHEAD_S)
        return math.sqrt(speed**2 + 2 * self.acceleration * max(self.length - along_mm, 0))


class Planner:
    """Drives the stage and the spindle output. `refill` is called whenever a place comes free."""

    def __init__(self, stage: Stage, output: PulseOutput, refill: Callable[[], None]) -> None:
        self.moves: deque[Move] = deque()
        """The first one is under way, once it has been started."""
        self.holding = False
        self._stage = stage
        self._output = output
        self._refill = refill
        self._phases: list[Phase] = []
        """Along the first move, from its start. The last one is its end. Empty until it starts."""

    def advance(self, now_s: float) -> bool:
        """Catch up with the clock. Returns whether a move has begun."""
        began = False
        if self.moves and not (self._phases or self.holding):
            self._begin(now_s, 0.0)
            began = True
        while self._phases and self._phases[-1].start_s <= now_s:
            end_s, along_mm, speed, _ = self._phases[-1]
            if along_mm < self.moves[0].length:
                break
            self.moves.popleft()
            self._phases = []
            self._refill()
            if self.moves and (speed or not self.holding):
                self._begin(end_s, speed)
                began = True
        return began

    def replan(self, at_s: float) -> None:
        """After more moves have come, or a hold has begun or ended."""
        if self._phases:
            at_s = max(at_s, self._phases[0].start_s)
            if self._phases[-1].velocity:
                at_s = min(at_s, self._phases[-1].start_s)
            phase = next(each for each in reversed(self._phases) if each.start_s <= at_s)
            self._run(at_s, *phase.state(at_s))

    def hold(self, at_s: float) -> None:
        self.holding = True
        self._output.set(False, at_s)
        self.replan(at_s)

    def resume(self, at_s: float) -> None:
        self.holding = False
        if self._phases:
            self._output.set(self.moves[0].output_on, at_s)
        self.replan(at_s)

    def drop_all(self) -> None:
        self.moves.clear()
        self._phases = []

    def _begin(self, at_s: float, speed: float) -> None:
        self._output.set(self.moves[0].output_on and not self.holding, at_s)
        self._run(at_s, 0.0, speed)

    def _run(self, at_s: float, along_mm: float, speed: float) -> None:
        move = self.moves[0]
        left_mm = max(move.length - along_mm, 0)
        gain = 2 * move.acceleration
        least_exit = math.sqrt(max(speed**2 - gain * left_mm, 0))
        if self.holding:
            top = speed
            exit_speed = least_exit
            end_mm = min(along_mm + speed**2 / gain, move.length)
        else:
            exit_speed = min(self._exit_limit(), math.sqrt(speed**2 + gain * left_mm))
            exit_speed = max(exit_speed, least_exit)
            peak = math.sqrt((speed**2 + exit_speed**2 + gain * left_mm) / 2)
            top = max(min(peak, self._top_speed()), speed, exit_speed)
            end_mm = move.length
        self._phases = _trapezoid(at_s, (along_mm, end_mm), (speed, top, exit_speed), gain / 2)
        *moving, end = self._phases
        for axis, start, share in zip(
            self._stage.all_axes, move.start, move.direction, strict=True
        ):
            if abs(share) > _NO_SHARE:
                origin = start - axis.error_mm
                axis.follow(
                    *(Phase(t, origin + share * s, share * v, share * a) for t, s, v, a in moving),
                    Phase(end.start_s, origin + share * end.position, 0, 0),
                )

    def _top_speed(self) -> float:
        if len(self.moves) < SIZE:
            return self.moves[0].speed
        mean_mm = sum(move.length for move in self.moves) / SIZE
        return min(self.moves[0].speed, mean_mm * _MOST_MOVES_PER_S)

    def _exit_limit(self) -> float:
        """It must be able to stop at the end of the last move that it holds."""
        speed = 0.0
        for move in list(self.moves)[:0:-1]:
            speed = min(move.entry_speed, math.sqrt(speed**2 + 2 * move.acceleration * move.length))
        return min(speed, self._top_speed())


def _trapezoid(
    at_s: float, span_mm: tuple[float, float], speeds: tuple[float, ...], acceleration: float
) -> list[Phase]:
    """From the first of three speeds up to the second, and down to the third."""
    entry, top, leaving = speeds
    cruise_from = span_mm[0] + (top**2 - entry**2) / (2 * acceleration)
    cruise_to = span_mm[1] - (top**2 - leaving**2) / (2 * acceleration)
    cruise_s = at_s + (top - entry) / acceleration
    brake_s = cruise_s + (max(cruise_to - cruise_from, 0) / top if top else 0)
    return [
        Phase(at_s, span_mm[0], entry, acceleration),
        Phase(cruise_s, cruise_from, top, 0),
        Phase(brake_s, cruise_to, top, -acceleration),
        Phase(brake_s + (top - leaving) / acceleration, span_mm[1], leaving, 0),
    ]
