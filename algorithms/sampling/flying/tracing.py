"""The chain of strokes that removes the most doubt per second, found by a beam search.

A shot is worth the doubt at its node, times the node's distance from other shots, times the length
of line that it stands for. Crossing an outline is worth more, since that fixes its place.
Strokes keep to directions in which they pass exactly over nodes.
"""

import math
from typing import NamedTuple

import numpy as np

from flawscout.algorithms.arrays import Floats, Ints, compiled
from flawscout.algorithms.sampling.flying.doubt import Doubt
from flawscout.algorithms.sampling.flying.strokes import PathBuilder, Stroke

# The search keeps this many of the best chains for each of these slices of its time.
_BEAM = 10
_SLICES = 32
# Crossing an outline is worth this × the square of the distance from other shots.
_CROSSING = 1.5
# Of one stroke.
_MOST_SHOTS = 47
# The first stroke begins this many steps before the node that it must cross.
_LEAD_INS = (1, 3, 7)
# A quarter of the directions, in steps along x and y.
_DIRECTIONS = ((1, 0), (2, 1), (1, 1), (1, 2))

# The columns of a chain, which is its last stroke and a link to the chain before.
_ROW, _COLUMN, _DIRECTION, _STEPS, _PARENT, _GAIN, _SECONDS = range(7)


class Trace(NamedTuple):
    strokes: list[Stroke]
    gain_mm2: float
    seconds: float
    """With the move to its start."""

    @property
    def rate(self) -> float:
        return self.gain_mm2 / self.seconds


class _Maps(NamedTuple):
    doubt: Floats
    height: Floats
    squared_mm2: Floats


class _Rules(NamedTuple):
    steps: Ints
    """(d, 2) rows and columns from shot to shot, for each direction."""
    steps_mm: Floats
    corner_speeds: Floats
    """(d, d) in mm/s from one direction into another; negative where that turn is not made."""
    most_shots: int
    turn_s: float
    """What a turn costs beyond braking and speeding up."""
    read_s: float
    speed: float
    acceleration: float
    pitch_mm: tuple[float, float]


class Tracer:
    """Searches with shots about `step_mm` apart, in the directions that the builder can fly."""

    def __init__(self, builder: PathBuilder, axes: list[int], step_mm: float) -> None:
        self._builder = builder
        grid = builder.grid
        flight = builder.flight
        steps = _lattice_steps(grid.pitch_mm, step_mm)
        if not flight.cornering:
            steps = steps[np.any([steps[:, axis] == 0 for axis in axes], axis=0)]
        vectors = steps[:, 1] * grid.pitch_mm[0] + 1j * steps[:, 0] * grid.pitch_mm[1]
        steps_mm = np.abs(vectors)
        acceleration = float(builder.travel.acceleration_mm_s2)
        turns = np.abs(np.angle(vectors[:, None] / vectors))
        is_turn = (turns > 1e-6) & (turns < np.pi - 1e-6)
        radii_mm = np.minimum.outer(steps_mm, steps_mm) / np.tan(np.where(is_turn, turns, 1) / 2)
        speed = float(builder.speed_mm_s(steps_mm.min()))
        corner_speeds = np.minimum(np.sqrt(acceleration * radii_mm), speed) * bool(flight.cornering)
        hop_s = builder.travel.move_seconds((0, 0), (steps_mm.min(), 0))
        self._rules = _Rules(
            steps=steps,
            steps_mm=steps_mm,
            corner_speeds=np.where(is_turn, corner_speeds, -1.0),
            most_shots=min(_MOST_SHOTS, flight.most_records),
            turn_s=0.0 if flight.cornering else flight.arm_s + hop_s,
            read_s=float(flight.read_s),
            speed=speed,
            acceleration=acceleration,
            pitch_mm=grid.pitch_mm,
        )

    @property
    def step_mm(self) -> float:
        return float(self._rules.steps_mm.min())

    def through(
        self, node: int, doubt: Doubt, squared_mm2: Floats, before_s: float, most_s: float
    ) -> Trace:
        """The best chain that begins across a node, and takes about `most_s` or less.

        `squared_mm2` is the (ny, nx) squared distance from a shot. `before_s` is the time that it
        takes to come and begin.
        """
        row, column = divmod(node, squared_mm2.shape[1])
        maps = _Maps(doubt.map, doubt.height, squared_mm2)
        chains = _search(row, column, maps, self._rules, most_s)
        best = int(np.argmax(chains[:, _GAIN] / (chains[:, _SECONDS] + before_s + 1e-9)))
        gain_mm2, seconds = chains[best, [_GAIN, _SECONDS]]
        strokes = []
        while gain_mm2 > 0 and best >= 0:
            stroke = self._stroke(*chains[best, :_PARENT].astype(int))
            # A bridge that stops between strokes can go straight to the next that has a use.
            is_useful = (doubt.map.flat[stroke.nodes] * squared_mm2.flat[stroke.nodes]).any()
            if is_useful or self._builder.flight.cornering:
                strokes.append(stroke)
            best = int(chains[best, _PARENT])
        return Trace(strokes[::-1], float(gain_mm2), float(seconds + before_s))

    def _stroke(self, row: int, column: int, direction: int, steps: int) -> Stroke:
        grid = self._builder.grid
        places = (row, column) - np.arange(steps, -1, -1)[:, None] * self._rules.steps[direction]
        start_mm, end_mm = places[[0, -1], ::-1] * grid.pitch_mm + grid.position(0)
        return Stroke(places[1:-1] @ (grid.shape[1], 1), start_mm, end_mm)


def _lattice_steps(pitch_mm: tuple[float, float], step_mm: float) -> Ints:
    across, up = (max(round(step_mm / pitch), 1) for pitch in pitch_mm)
    quarter = [*_DIRECTIONS, *((-y, x) for x, y in _DIRECTIONS)]
    steps = np.array([(y * up, x * across) for x, y in quarter])
    is_long = (np.abs(quarter).max(axis=1) == 2) & (steps % 2 == 0).all(axis=1)
    steps[is_long] //= 2
    return np.vstack([steps, -steps])


@compiled
def _search(row: int, column: int, maps: _Maps, rules: _Rules, most_s: float) -> Floats:
    """All chains that were kept, one per row. Each is extended once all quicker ones have been."""
    chains = np.zeros((_SLICES * _BEAM, 7))
    for direction in range(len(rules.steps)):
        for lead_in in _LEAD_INS:
            i = row - lead_in * rules.steps[direction, 0]
            j = column - lead_in * rules.steps[direction, 1]
            _extend(chains, -1, i, j, direction, lead_in, maps, rules, most_s)
    for parent in range(len(chains) - _BEAM):
        if chains[parent, _GAIN] > 0:
            i = int(chains[parent, _ROW])
            j = int(chains[parent, _COLUMN])
            for direction in range(len(rules.steps)):
                if rules.corner_speeds[int(chains[parent, _DIRECTION]), direction] >= 0:
                    _extend(chains, parent, i, j, direction, 1, maps, rules, most_s)
    return chains


@compiled
def _extend(
    chains: Floats,
    parent: int,
    row: int,
    column: int,
    direction: int,
    least_shots: int,
    maps: _Maps,
    rules: _Rules,
    most_s: float,
) -> None:
    """Offer a stroke of every length from a corner. Its shots lie between its two corners."""
    doubt, height, squared = maps
    down, right = rules.steps[direction]
    step_mm = rules.steps_mm[direction]
    gain = 0.0
    seconds = 0.0
    speed = 0.0
    if parent >= 0:
        gain = chains[parent, _GAIN]
        before = int(chains[parent, _DIRECTION])
        speed = rules.corner_speeds[before, direction]
        # The stroke before need not end at rest after all.
        half_mm = chains[parent, _STEPS] * rules.steps_mm[before] / 2
        saved_s = _run_up_s(half_mm, 0.0, rules) - _run_up_s(half_mm, speed, rules)
        seconds = chains[parent, _SECONDS] - saved_s + rules.turn_s
    for shots in range(1, rules.most_shots + 1):
        i = row + shots * down
        j = column + shots * right
        if not (0 <= i < doubt.shape[0] and 0 <= j < doubt.shape[1]) or squared[i, j] < 0:
            return
        if doubt[i, j] > 0:
            gap_mm = math.sqrt(_squared_gap(chains, parent, i, j, squared[i, j], rules))
            gain += doubt[i, j] * gap_mm * step_mm
            if shots > 1:
                gain += _CROSSING * abs(height[i, j] - height[i - down, j - right]) * gap_mm**2
        half_mm = (shots + 1) * step_mm / 2
        total_s = seconds + _run_up_s(half_mm, speed, rules) + _run_up_s(half_mm, 0.0, rules)
        total_s += shots * rules.read_s
        if total_s > most_s and (parent >= 0 or shots > least_shots):
            return
        if shots >= least_shots:
            chain = i + down, j + right, direction, shots + 1, parent, gain, total_s
            _offer(chains, chain, most_s)


@compiled
def _run_up_s(distance_mm: float, speed: float, rules: _Rules) -> float:
    """The time for a distance that is begun at this speed."""
    reached = min(math.sqrt(speed**2 + 2 * rules.acceleration * distance_mm), rules.speed)
    cruise_mm = distance_mm - (reached**2 - speed**2) / (2 * rules.acceleration)
    return (reached - speed) / rules.acceleration + cruise_mm / rules.speed


@compiled
def _squared_gap(
    chains: Floats, chain: int, row: int, column: int, squared: float, rules: _Rules
) -> float:
    """Lower a node's squared distance from a shot to that from the strokes of a chain."""
    dx, dy = rules.pitch_mm
    while chain >= 0:
        direction = int(chains[chain, _DIRECTION])
        along_x = rules.steps[direction, 1] * dx
        along_y = rules.steps[direction, 0] * dy
        x = (chains[chain, _COLUMN] - column) * dx
        y = (chains[chain, _ROW] - row) * dy
        back = (x * along_x + y * along_y) / rules.steps_mm[direction] ** 2
        back = min(max(back, 1.0), chains[chain, _STEPS] - 1)
        squared = min(squared, (x - back * along_x) ** 2 + (y - back * along_y) ** 2)
        chain = int(chains[chain, _PARENT])
    return squared


@compiled
def _offer(
    chains: Floats, chain: tuple[int, int, int, int, int, float, float], most_s: float
) -> None:
    """Keep a chain if it is among the best of its slice of time. Of two that end in one place,
    only the better stays."""
    row, column, _, _, parent, gain, seconds = chain
    first = max(min(int(seconds / most_s * _SLICES), _SLICES - 1), parent // _BEAM + 1) * _BEAM
    rival = first
    for other in range(first, first + _BEAM):
        if chains[other, _ROW] == row and chains[other, _COLUMN] == column:
            rival = other
            break
        if chains[other, _GAIN] < chains[rival, _GAIN]:
            rival = other
    if gain > chains[rival, _GAIN]:
        chains[rival, _ROW] = row
        chains[rival, _COLUMN] = column
        chains[rival, _DIRECTION] = chain[2]
        chains[rival, _STEPS] = chain[3]
        chains[rival, _PARENT] = parent
        chains[rival, _GAIN] = gain
        chains[rival, _SECONDS] = seconds
