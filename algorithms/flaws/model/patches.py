"""Patches: connected areas within which the readings change without a jump.

They are found on an evenly spread choice of the samples. At that spacing a step that the beam has
blurred is still a jump, and it does not matter how densely, or in what pattern, a scan was taken.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import cKDTree

from flawscout.algorithms.arrays import Bools, Floats, Ints, compiled
from flawscout.algorithms.flaws.model.failures import at_limit
from flawscout.algorithms.flaws.model.neighbours import Neighbours, connected_groups
from flawscout.algorithms.geometry.parts import in_hull
from flawscout.algorithms.readings import resolution, robust_sigma

LEAST_SAMPLES, LEAST_SHARE = 6, 0.02
"""An area of a kind of its own has this many of the evenly spread samples, and this share."""
# A time of flight without an echo scatters this many times as much as one with it, and by this
# share of the part's reading.
_WILD_RATIO, _WILD_SHARE = 10, 0.08
# Neighbours agree within this many times the roughness of the smoothest samples.
_AGREEMENT = 7.0
_SMOOTHEST = 0.1
# Patches join unless they differ along their border by more than this, in standard deviations
# of the noise.
_JUMP = 3.5
# One edge counts for no more than this, so that a few wild readings cannot hold a border.
_LARGEST_JUMP = 10.0
# The noise at a sample is read from this many around it: from the smoothest third of them, since
# the rest may lie on a step.
_NOISE_SAMPLES = 24
# That third's roughness, in standard deviations of Gaussian noise.
_SMOOTHEST_THIRD = 0.76
_LONGEST_EDGE_IN_SPACINGS = 3.0
# A difference is trivial below this share of the part's range of levels, up to this many sigmas.
_TRIVIAL_SHARE, _TRIVIAL_SIGMAS = 0.03, 8.0


def trivial_contrast(span: float, sigma: Floats, step: Floats | float = 0) -> Floats:
    """What does not matter on a part whose sound material spans this range of readings."""
    return np.asarray(np.minimum(_TRIVIAL_SHARE * span, _TRIVIAL_SIGMAS * sigma + step))


def spread_evenly(points_mm: Floats, spacing_mm: float, kinds: Ints) -> Ints:
    """Of each kind of point, the one nearest to the centre of each square of this size."""
    scaled = (points_mm - points_mm.min(axis=0)) / spacing_mm + 0.5 - 1e-6
    column, row = scaled.astype(np.int64).T
    square = (row * (column.max() + 1) + column) * (kinds.max() + 1) + kinds
    order = np.lexsort((((scaled % 1 - 0.5) ** 2).sum(axis=1), square))
    return np.asarray(order[np.diff(square[order], prepend=-1) > 0])


@dataclass(frozen=True)
class Patches:
    """Evenly spread samples, and the patch of each."""

    points_mm: Floats
    values: Floats
    label: Ints
    clipped: Bools
    wild: Bools
    """Beside the part, and read at random. Each is a patch to itself."""
    edges: Ints
    """(2, m) pairs of neighbours, each pair both ways round."""
    spacing_mm: float
    least_sigma: float

    @classmethod
    def of(
        cls,
        points_mm: Floats,
        values: Floats,
        spacing_mm: float,
        least_contrast: float,
        least_noise: float = 0.0,
    ) -> Self:
        graph = Neighbours.of(points_mm, _LONGEST_EDGE_IN_SPACINGS * spacing_mm)
        clipped = at_limit(values)
        floor = max(resolution(values) / 2, least_noise) or 1.0
        roughness = _roughness(values, clipped, graph.starts, graph.others)
        wild = _wild(points_mm, values, roughness, floor, graph.edges)
        if wild.any():
            roughness = _roughness(values, clipped | wild, graph.starts, graph.others)
        noise = np.maximum(_local_noise(points_mm, roughness), floor)
        span = float(np.ptp(np.quantile(values[~wild], (0.05, 0.95))))
        noise = np.maximum(noise, (least_contrast or trivial_contrast(span, noise)) / _JUMP)
        edges = graph.edges
        first, second = edges[:, (edges[0] < edges[1]) & ~wild[edges].any(axis=0)]
        jumps = np.abs(values[first] - values[second]) / np.minimum(noise[first], noise[second])
        # Rounded, so that the unit of the readings cannot decide a tie.
        label = _merge(len(values), first, second, np.minimum(jumps, _LARGEST_JUMP).round(4))
        return cls(points_mm, values, label, clipped, wild, edges, spacing_mm, floor)

    def noise(self, members: Bools) -> float:
        """The standard deviation of these samples' noise, from the differences of neighbours."""
        first, second = self.edges[:, members[self.edges].all(axis=0)]
        return float(robust_sigma(self.values[first] - self.values[second]) / 2**0.5)

    def level(self, members: Bools) -> float:
        return float(np.median(self.values[members]))

    def step(self, members: Bools, others: Bools) -> float | None:
        """How much higher the others read across the common border; None without one."""
        first, second = self.edges[:, members[self.edges[0]] & others[self.edges[1]]]
        return float(np.median(self.values[second] - self.values[first])) if len(first) else None


def _wild(points_mm: Floats, values: Floats, roughness: Floats, floor: float, edges: Ints) -> Bools:
    nothing = np.zeros(len(values), dtype=bool)
    least = max(LEAST_SAMPLES, LEAST_SHARE * len(values))
    known = np.isfinite(roughness)
    if known.sum() < 2 * least:
        return nothing
    smoothest = max(float(np.quantile(roughness[known], _SMOOTHEST)), floor)
    if (roughness[known] > _WILD_RATIO * smoothest).sum() < least:
        return nothing
    agree = np.abs(values[edges[0]] - values[edges[1]]) <= _AGREEMENT * smoothest
    group = connected_groups(edges[:, agree], ~nothing)
    coherent = np.bincount(group)[group] >= least
    if not coherent.any():
        return nothing
    wild = ~coherent & ~in_hull(points_mm, points_mm[coherent])
    deep = ~coherent & (np.bincount(edges[0], coherent[edges[1]], len(values)) == 0)
    first, second = edges[:, wild[edges].all(axis=0)]
    # Dropouts along the scan's border lie outside the hull too, but they fill no area.
    if wild.sum() < least or (wild & deep).sum() < least / 2 or len(first) == 0:
        return nothing
    scatter = np.median(np.abs(values[first] - values[second]))
    level = abs(np.median(values[coherent]))
    # Where it is the quiet area that reads next to nothing, that is the water.
    if not max(_WILD_RATIO * smoothest, _WILD_SHARE * level) < scatter < 2 * level:
        return nothing
    # Water also fills the bays of a part's outline.
    deep &= roughness > scatter / 3
    group = connected_groups(edges, deep | wild)
    bays = deep & ~wild & np.isin(group, group[wild])
    wild[edges[1, bays[edges[0]]]] = True
    return np.asarray(wild | bays)


def _local_noise(points_mm: Floats, roughness: Floats) -> Floats:
    known = np.isfinite(roughness)
    count = min(_NOISE_SAMPLES, int(known.sum()))
    if count < 3:
        return np.zeros(len(roughness))
    _, nearest = cKDTree(points_mm[known]).query(points_mm, count)
    return np.asarray(np.sort(roughness[known][nearest], axis=1)[:, count // 3] / _SMOOTHEST_THIRD)


@compiled
def _roughness(values: Floats, clipped: Bools, starts: Ints, others: Ints) -> Floats:
    """Each sample's median difference from its neighbours. Clipped readings show no noise."""
    roughness = np.full(len(values), np.inf)
    for sample in range(len(values)):
        around = others[starts[sample] : starts[sample + 1]]
        around = around[~clipped[around]]
        if len(around) and not clipped[sample]:
            roughness[sample] = np.median(np.abs(values[around] - values[sample]))
    return roughness


@compiled
def _merge(count: int, first: Ints, second: Ints, jumps: Floats) -> Ints:
    """Let each patch join the larger neighbour that it differs least from, until none will.

    A border counts by its mean jump, so a few readings between two levels do not bridge a step.
    """
    label = np.arange(count)
    size = np.ones(count, np.int64)
    while True:
        target = _likest_neighbours(label[first], label[second], jumps, size)
        joined = np.arange(count)
        has_grown = np.zeros(count, np.bool_)
        for patch in range(count):
            other = target[patch]
            if other >= 0 and not has_grown[patch] and joined[other] == other:
                joined[patch] = other
                size[other] += size[patch]
                has_grown[other] = True
        if not has_grown.any():
            return label
        label = joined[label]
        between = label[first] != label[second]
        first, second, jumps = first[between], second[between], jumps[between]


@compiled
def _likest_neighbours(first: Ints, second: Ints, jumps: Floats, size: Ints) -> Ints:
    """For each patch the one to join, or -1. `first` and `second` are each edge's patches."""
    count = len(size)
    borders = np.minimum(first, second) * count + np.maximum(first, second)
    order = np.argsort(borders)
    target = np.full(count, -1)
    least = np.full(count, _JUMP)
    begin = 0
    total = 0.0
    for end in range(1, len(order) + 1):
        total += jumps[order[end - 1]]
        if end == len(order) or borders[order[end]] != borders[order[begin]]:
            a, b = divmod(borders[order[begin]], count)
            smaller, larger = (a, b) if size[a] < size[b] else (b, a)
            if total / (end - begin) < least[smaller] - 1e-9:
                least[smaller] = total / (end - begin)
                target[smaller] = larger
            begin = end
            total = 0.0
    return target
