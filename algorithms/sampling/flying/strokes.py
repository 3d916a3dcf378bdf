"""Strokes, the straight pieces of a plan, and how they are joined into paths."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from flawscout.algorithms.arrays import Complexes, Floats, Ints
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.geometry.travel import TravelModel
from flawscout.algorithms.motion import NO_NODE, Flight, Path
from flawscout.algorithms.motion.path import SAME_PLACE_MM, distances_along

# No stroke is added to a path that takes this many seconds. A path is stored only when it is
# complete, so this is about what a pause or a crash costs.
_LONGEST_PATH_S = 12.0
# Paths are longer where arming would otherwise take more than this share of the time.
_ARMING_SHARE = 0.05
# A turn on a smaller radius, in millimetres, is no quicker than a sharp corner.
_LEAST_RADIUS_MM = 0.05


class Stroke(NamedTuple):
    """Evenly spaced nodes on the straight line between two corners of a plan.

    A stroke whose corners are one place is a stop.
    """

    nodes: Ints
    start_mm: Floats
    end_mm: Floats

    @property
    def length_mm(self) -> float:
        return math.dist(self.start_mm, self.end_mm)

    def backwards(self) -> Self:
        return type(self)(self.nodes[::-1], self.end_mm, self.start_mm)


class PathBuilder:
    """Turns strokes into paths that one rig can fly."""

    def __init__(self, grid: Grid, travel: TravelModel, flight: Flight) -> None:
        self.grid = grid
        self.travel = travel
        self.flight = flight
        self._longest_s = max(_LONGEST_PATH_S, flight.arm_s / _ARMING_SHARE)

    def stop(self, node: int) -> Stroke:
        place_mm = np.array(self.grid.position(node))
        return Stroke(np.array([node]), place_mm, place_mm)

    def can_fly(self, stroke: Stroke) -> bool:
        return not self.flight.objection(np.array([stroke.start_mm, stroke.end_mm]))

    def strokes_through(self, nodes: Ints, run_out_mm: float = 0.0) -> Iterator[Stroke]:
        """Cover evenly spaced nodes in a line, but for those that have no room for a run-out.

        The bridge may use `run_out_mm` beyond the ends to turn. A lone node becomes a stop.
        """
        if min(len(nodes), self.flight.most_records) == 1:
            yield from map(self.stop, nodes.tolist())
            return
        while len(nodes) > 1:
            count = self._flyable_count(nodes[: self.flight.most_records])
            if count > 1:
                yield self._stroke(nodes[:count], run_out_mm)
            nodes = nodes[max(count, 1) :]

    def routed(self, strokes: list[Stroke], start_mm: tuple[float, float]) -> list[Stroke]:
        """In an order, and each in a direction, that is quick to fly."""
        ends = self.grid.positions(np.array([each.nodes[[0, -1]] for each in strokes], int).ravel())
        order, backwards = self.travel.route_lines(start_mm, ends)
        return [
            strokes[index].backwards() if turned else strokes[index]
            for index, turned in zip(order, backwards, strict=True)
        ]

    def paths(self, strokes: Iterable[Stroke]) -> Iterator[Path]:
        """Join the strokes in this order, wherever the bridge can turn from one into the next."""
        chain: list[Stroke] = []
        links: list[Floats] = []
        for stroke in strokes:
            link = self._link(chain[-1], stroke) if self._has_room(chain, stroke) else None
            if link is not None:
                links.append(link)
            elif chain:
                yield from self._checked(chain, links)
                chain = []
                links = []
            chain.append(stroke)
        if chain:
            yield from self._checked(chain, links)

    def led_in(self, path: Path, from_mm: tuple[float, float]) -> Path:
        """The path and the move to its start with no stop between them, if that is allowed."""
        if path.is_stop or not self.flight.cornering or math.dist(from_mm, path.start_mm) < 1:
            return path
        first_shot_mm = path.shots_mm[:1]
        corners_mm = np.vstack([from_mm, path.points_mm[0], path.positions(first_shot_mm)])
        way_mm = rounded(corners_mm, self.flight.cornering.junction_deviation_mm)
        points_mm = np.vstack(
            [way_mm, path.points_mm[path.along_mm > first_shot_mm + SAME_PLACE_MM]]
        )
        if self.flight.objection(points_mm):
            return path
        shots_mm = path.shots_mm - first_shot_mm + distances_along(way_mm)[-1]
        return Path(points_mm, shots_mm, path.nodes, path.speed_mm_s)

    def speed_mm_s(self, spacing_mm: float) -> float:
        """What the bridge reaches on a long line of shots this far apart."""
        speed = min(self.travel.speed_mm_s, self.flight.top_speed(spacing_mm))
        if cornering := self.flight.cornering:
            # Each shot takes two moves.
            held_mm = (cornering.look_ahead_moves - 1) * spacing_mm / 2
            braking = math.sqrt(2 * self.travel.acceleration_mm_s2 * held_mm)
            speed = min(speed, braking, cornering.most_moves_per_s * spacing_mm / 2)
        return speed

    def path_count(self, strokes: int, shots: int, seconds: float) -> float:
        """About how many paths strokes of one size make, which take so long to fly."""
        if not shots:
            return 0
        per_path = self.flight.most_records * strokes / shots
        if per_path < 1:
            return strokes * math.ceil(1 / per_path)
        if not self.flight.cornering:
            return strokes
        return math.ceil(
            strokes / min(int(per_path), math.ceil(self._longest_s * strokes / seconds))
        )

    def _stroke(self, nodes: Ints, run_out_mm: float = 0.0) -> Stroke:
        first, second, last = self.grid.positions(nodes[[0, 1, -1]])
        beyond = (second - first) * max(run_out_mm / math.dist(first, second), 0.5)
        return Stroke(nodes, first - beyond, last + beyond)

    def _flyable_count(self, nodes: Ints) -> int:
        """How many of the first nodes make a stroke that stays where the probe may go."""

        def is_refused(count: int) -> bool:
            return not self.can_fly(self._stroke(nodes[:count]))

        if not is_refused(len(nodes)):
            return len(nodes)
        return 1 + bisect_left(range(2, len(nodes)), True, key=is_refused)

    def _has_room(self, chain: list[Stroke], stroke: Stroke) -> bool:
        if not (chain and self.flight.cornering and chain[-1].length_mm and stroke.length_mm):
            return False
        shots = sum(len(each.nodes) for each in [*chain, stroke])
        seconds = sum(each.length_mm for each in chain) / self._top_speed(chain)
        return shots <= self.flight.most_records and seconds < self._longest_s

    def _link(self, first: Stroke, second: Stroke) -> Floats | None:
        """The way from the last shot of one stroke to the first of the next, if it pays."""
        assert self.flight.cornering
        last_mm, next_mm = self.grid.positions(np.array([first.nodes[-1], second.nodes[0]]))
        travel = self.travel
        apart_mm = math.dist(last_mm, next_mm)
        flying_s = apart_mm / self._top_speed([first, second])
        stopping_s = apart_mm / travel.speed_mm_s + travel.speed_mm_s / travel.acceleration_mm_s2
        if flying_s > stopping_s + self.flight.arm_s:
            return None
        for before, after in ((first, second), (self._shortest(first), self._shortest(second))):
            corners = _without_repeats(np.array([last_mm, before.end_mm, after.start_mm, next_mm]))
            link = rounded(corners, self.flight.cornering.junction_deviation_mm)
            if not self.flight.objection(link):
                return link
        return None

    def _shortest(self, stroke: Stroke) -> Stroke:
        """With the least run-outs."""
        if len(stroke.nodes) > 1:
            return self._stroke(stroke.nodes)
        place_mm = self.grid.positions(stroke.nodes)[0]
        return Stroke(
            stroke.nodes, (place_mm + stroke.start_mm) / 2, (place_mm + stroke.end_mm) / 2
        )

    def _top_speed(self, chain: list[Stroke]) -> float:
        """One feed serves a whole path, so its closest shots set it."""
        spacing_mm = min(self._shortest(each).length_mm / len(each.nodes) for each in chain)
        return min(self.travel.speed_mm_s, self.flight.top_speed(spacing_mm))

    def _checked(self, chain: list[Stroke], links: list[Floats]) -> Iterator[Path]:
        """The path of a chain; or, if the probe must not follow it, what can be flown of it."""
        first = chain[0]
        if not first.length_mm or (len(chain) == 1 and len(first.nodes) == 1):
            yield Path.stop_at(int(first.nodes[0]), self.grid.position(int(first.nodes[0])))
            return
        path = self._joined(chain, links)
        if not self.flight.objection(path.points_mm):
            yield path
            return
        for stroke in chain:
            for piece in self.strokes_through(stroke.nodes):
                yield from self._checked([piece], [])

    def _joined(self, chain: list[Stroke], links: list[Floats]) -> Path:
        start_mm = self._shortest(chain[0]).start_mm
        pieces = [start_mm[None], *links, self._shortest(chain[-1]).end_mm[None]]
        points_mm = np.vstack(pieces)
        # Each stroke lies on the line from the end of one piece to the beginning of the next.
        ends = np.cumsum([len(piece) for piece in pieces[:-1]]) - 1
        along_mm = distances_along(points_mm)
        shots_mm = np.concatenate(
            [
                along_mm[end] + np.hypot(*(self.grid.positions(stroke.nodes) - points_mm[end]).T)
                for stroke, end in zip(chain, ends, strict=True)
            ]
        )
        closest_mm = np.diff(shots_mm).min(initial=math.inf)
        speed_mm_s = min(self.travel.speed_mm_s, self.flight.top_speed(closest_mm))
        nodes = np.concatenate([stroke.nodes for stroke in chain])
        is_first = np.isin(np.arange(len(nodes)), np.unique(nodes, return_index=True)[1])
        nodes = np.where(is_first, nodes, NO_NODE)
        return Path(_without_repeats(points_mm), shots_mm, nodes, speed_mm_s)


def rounded(corners_mm: Floats, junction_deviation_mm: float) -> Floats:
    """The line through (n, 2) corners, with each inner one cut by the widest arc that fits."""
    room_mm = np.hypot(*np.diff(corners_mm, axis=0).T)
    room_mm[1:-1] /= 2
    corners = corners_mm @ np.array([1, 1j])
    pieces = [corners[:1]]
    for index, cut_mm in enumerate(map(min, pairwise(room_mm))):
        before, corner, after = corners[index : index + 3]
        pieces.append(_arc(before, corner, after, cut_mm, junction_deviation_mm))
    line = np.concatenate([*pieces, corners[-1:]])
    return _without_repeats(np.column_stack([line.real, line.imag]))


def _arc(
    before: complex, corner: complex, after: complex, cut_mm: float, deviation_mm: float
) -> Complexes:
    """Chords that the controller takes as fast as the acceleration allows on the arc itself.

    Finer ones would let it corner harder than the axes can.
    """
    heading = (corner - before) / abs(corner - before)
    turn = float(np.angle((after - corner) / heading))
    if abs(turn) < 1e-6 or (radius := cut_mm / math.tan(abs(turn) / 2)) < _LEAST_RADIUS_MM:
        return np.array([corner])
    chords = max(round(abs(turn) / math.sqrt(8 * deviation_mm / radius)), 1) if deviation_mm else 1
    inwards = heading * math.copysign(radius, turn) * 1j
    centre = corner - cut_mm * heading + inwards
    return np.asarray(centre - inwards * np.exp(1j * np.linspace(0, turn, chords + 1)))


def _without_repeats(points_mm: Floats) -> Floats:
    return points_mm[np.diff(distances_along(points_mm), prepend=-1) > SAME_PLACE_MM]
