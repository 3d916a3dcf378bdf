"""Which doubt to fly to next."""

from collections.abc import Iterator
from itertools import islice, takewhile

import numpy as np

from flawscout.algorithms.arrays import Floats, Ints
from flawscout.algorithms.geometry.coverage import Coverage
from flawscout.algorithms.sampling.flying.doubt import Doubt
from flawscout.algorithms.sampling.flying.sites import Tour
from flawscout.algorithms.sampling.flying.strokes import PathBuilder, Stroke
from flawscout.algorithms.sampling.flying.tracing import Trace, Tracer

# A chain may take as long as this many moves across the sweep's gap, which is about once round a
# small flaw, plus this many armings.
_CHAIN_MOVES, _CHAIN_ARMINGS = 4.5, 4
# In seconds: what it is taken to cost to end one chain and begin another.
_CHANGE_S = 0.3
# Chains are searched from this many places, at least one gap of the sweep apart.
_STARTS = 4
# Chains at a site are planned for this many seconds, or this many if it flies only lines.
_PLAN_S, _PLAN_S_FOR_LINES = 1.5, 6.0


class Pursuit:
    """Chooses chains of strokes, each the one that removes most doubt per second at its site."""

    def __init__(
        self, builder: PathBuilder, tracer: Tracer, claimed: Coverage, gap_mm: float
    ) -> None:
        self._builder = builder
        self._tracer = tracer
        self._claimed = claimed
        self._gap_mm = gap_mm
        self._chain_s = _CHAIN_MOVES * builder.travel.move_seconds((0, 0), (gap_mm, 0))
        self._chain_s += _CHAIN_ARMINGS * builder.flight.arm_s

    def strokes(self, doubt: Doubt, tour: Tour, least_s: float, most_s: float) -> list[Stroke]:
        """Claim strokes along a tour. Unless they must fill `least_s`, they keep to its first site,
        so that the probe leaves no site before its readings are known."""
        wanted_s = max(least_s, _PLAN_S if self._builder.flight.cornering else _PLAN_S_FOR_LINES)
        strokes: list[Stroke] = []
        seconds = 0.0
        here_mm = tour.start_mm
        for nodes in (site.nodes for site in tour.sites):
            while (worth_mm := doubt.worth_mm(nodes)).max() > tour.level_mm:
                starts = islice(self._starts(nodes, worth_mm, tour.level_mm, here_mm), _STARTS)
                traces = [self._best(node, doubt, here_mm, most_s - seconds) for node in starts]
                trace = max(traces, key=lambda each: each.rate)
                for stroke in trace.strokes:
                    self._claimed.add_new(stroke.nodes)
                strokes += trace.strokes
                seconds += trace.seconds - _CHANGE_S
                if seconds >= min(wanted_s, most_s):
                    return strokes
                here_mm = self._builder.grid.position(int(strokes[-1].nodes[-1]))
            if strokes and seconds >= least_s:
                break
        return strokes

    def _starts(
        self, nodes: Ints, worth_mm: Floats, least_mm: float, here_mm: tuple[float, float]
    ) -> Iterator[int]:
        """Nodes that are worth much, lie among others that are, and are near; the best first."""
        places_mm = self._builder.grid.positions(nodes)
        column, row = ((places_mm - places_mm.min(axis=0)) // self._gap_mm).astype(np.int64).T
        square = row * (column.max() + 1) + column
        around_mm = np.bincount(square, worth_mm)[square]
        travel_s = np.hypot(*(places_mm - here_mm).T) / self._builder.travel.speed_mm_s
        scores = np.sqrt(around_mm * worth_mm) / (travel_s + self._chain_s / 2)
        scores[worth_mm <= least_mm] = 0
        while scores.any():
            best = scores.argmax()
            yield int(nodes[best])
            scores[np.hypot(*(places_mm - places_mm[best]).T) < self._gap_mm] = 0

    def _best(self, node: int, doubt: Doubt, here_mm: tuple[float, float], most_s: float) -> Trace:
        """A chain that begins across a node, or else a stop there."""
        builder = self._builder
        squared_mm2 = self._claimed.squared_mm2
        move_s = builder.travel.move_seconds(here_mm, builder.grid.position(node))
        gain_mm2 = doubt.map.flat[node] * np.sqrt(squared_mm2.flat[node]) * self._tracer.step_mm
        stop = Trace(
            [builder.stop(node)], float(gain_mm2), move_s + _CHANGE_S + builder.travel.dwell_s
        )
        if most_s <= move_s:
            return stop
        before_s = move_s + _CHANGE_S + builder.flight.arm_s
        chain_s = min(self._chain_s, most_s - move_s)
        trace = self._tracer.through(node, doubt, squared_mm2, before_s, chain_s)
        strokes = list(takewhile(builder.can_fly, trace.strokes))
        return trace._replace(strokes=strokes) if strokes and trace.rate > stop.rate else stop
