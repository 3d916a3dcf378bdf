"""The highest echo, the least wall or the deepest loss of back wall, and how sure that is."""

from functools import cached_property

import numpy as np

from flawscout.algorithms.acceptance.extents import GateFlaws, reach_mm, samples_near
from flawscout.algorithms.acceptance.rules import Interval, Quantity
from flawscout.algorithms.arrays import Bools, Floats, Ints
from flawscout.algorithms.flaws.detect import least_peak
from flawscout.algorithms.flaws.model import Neighbours

# A reading is within this many sigmas of the truth.
_READING_SIGMAS = 2.0
# Between samples, a peak may rise by this share of the largest fall to a neighbour. Half is the
# most that a cone can, once its tip is among the samples; from farther away it may be a flank.
_RISE_CLOSE, _RISE_FAR = 0.5, 1.0
# In pitches. Neighbours within this distance are close.
_CLOSE_PITCHES = 2.5
# A top with fewer flawed neighbours is judged by the sound ones too.
_LEAST_INNER_NEIGHBOURS = 3
# A shoulder lies within this many neighbours of the flat part of its top.
_SHOULDER_STEPS = 3
# A back wall that has fallen below this share, 60 dB, is lost.
_LOST = 1e-3


class Extremes:
    """One gate's readings as heights, which are larger where the part is worse."""

    def __init__(self, gate: GateFlaws, quantity: Quantity) -> None:
        model = gate.model
        self.gate = gate
        self.quantity = quantity
        self._sound = model.surfaces.sound + model.values - model.compared
        self._scale = np.full(len(model.nodes), 1.0 if quantity == "amplitude" else -1.0)
        if quantity == "back_wall":
            self._scale = -1 / np.where(self._sound > 0, self._sound, np.nan)
        self.heights = model.values * self._scale
        self.counted = gate.believed & np.isfinite(self.heights)
        self._noise = np.nan_to_num(model.noise * np.abs(self._scale))

    def height_of(self, limit: float) -> float:
        """Of a limit in the rule's unit."""
        if self.quantity == "back_wall":
            return float(-(10 ** (-limit / 20)))
        return limit if self.quantity == "amplitude" else -limit

    def in_unit(self, heights: Interval) -> Interval:
        if self.quantity == "back_wall":
            return Interval(*(float(-20 * np.log10(max(-each, _LOST))) for each in heights))
        return heights if self.quantity == "amplitude" else Interval(-heights.high, -heights.low)

    def highest(self, samples: Ints) -> Interval:
        """The true greatest height over the area of these samples."""
        heights = self.heights[samples]
        noise = self._noise[samples]
        # The highest of many noisy readings is too high.
        rivals = int((heights + 2 * _READING_SIGMAS * noise >= heights.max()).sum())
        low = float((heights - least_peak(rivals) * noise).max())
        high = float(self.ceilings[samples].max())
        return Interval(low - abs(low) * self.gate.gain_error, high)

    @cached_property
    def ceilings(self) -> Floats:
        """What the true height may reach at each sample, and round those that are tops."""
        # Of the many readings of sound material some are high by noise, so none is added.
        noise = _READING_SIGMAS * self._noise * self.gate.flawed
        ceilings = self.heights + np.hypot(noise, self._rises)
        return np.asarray(ceilings + np.abs(ceilings) * self.gate.gain_error)

    def faintest_found(self, least_contrast: float) -> Floats:
        """At each sample, the height from which a flaw would surely have been found."""
        sizing = self.gate.sizing
        if not sizing.absolute:
            return np.asarray(self._sound * self._scale + least_contrast * np.abs(self._scale))
        threshold = sizing.above if self.quantity == "amplitude" else sizing.below
        return np.full(len(self._scale), np.inf) if threshold is None else threshold * self._scale

    def nodes_round_tops(self, tops: Bools) -> Ints:
        """The nodes halfway from these samples to their neighbours."""
        grid = self.gate.model.coverage.grid
        first, second = self._edges[:, tops[self._edges[0]]]
        nodes = self.gate.model.nodes
        return grid.nearest((grid.positions(nodes[first]) + grid.positions(nodes[second])) / 2)

    @cached_property
    def _edges(self) -> Ints:
        """(2, m) from each flawed sample to its neighbours."""
        model = self.gate.model
        samples = np.flatnonzero(samples_near(model, self.gate.flawed) & self.counted)
        if len(samples) == 0:
            return np.zeros((2, 0), dtype=np.int64)
        graph = Neighbours.of(model.coverage.grid.positions(model.nodes[samples]), reach_mm(model))
        edges = samples[[graph.sources, graph.others]]
        return np.asarray(edges[:, self.gate.flawed[edges[0]]])

    @cached_property
    def _rises(self) -> Floats:
        """By how much the truth may lie above each sample that no neighbour clearly tops."""
        model = self.gate.model
        grid = model.coverage.grid
        count = len(self.heights)
        first, second = self._edges
        falls = self.heights[first] - self.heights[second]
        noise = _READING_SIGMAS * self._noise[first]
        is_top = np.bincount(first, falls < -noise, count) == 0
        # The fall over a flaw's sharp edge says nothing of the shape of its top.
        is_inner = self.gate.flawed[second]
        is_used = is_inner | (np.bincount(first, is_inner, count) < _LEAST_INNER_NEIGHBOURS)[first]
        steps_mm = grid.positions(model.nodes[first]) - grid.positions(model.nodes[second])
        is_close = np.hypot(*steps_mm.T) <= _CLOSE_PITCHES * max(grid.pitch_mm)
        shares = np.where(is_close, _RISE_CLOSE, _RISE_FAR)
        rises = np.zeros(count)
        np.maximum.at(rises, first, shares * (falls - noise) * is_used)
        # The shoulder of a flat top falls away too, but is level with samples that do not.
        level = self._edges[:, is_inner & (np.abs(falls) <= 2 * noise)]
        for _ in range(_SHOULDER_STEPS):
            np.minimum.at(rises, level[0], rises[level[1]])
        return np.asarray(rises * is_top)
