"""The rule that says where a flaw with soft edges ends."""

from typing import Any

import numpy as np

from flawscout.algorithms.arrays import Bools, Floats, Ints, compiled
from flawscout.algorithms.flaws.model import Neighbours
from flawscout.algorithms.readings import Sizing

# Below this many standard deviations of the noise, a reading is never part of a flaw.
NOISE_FLOOR = 2.5
# A flaw is flat when this share of its area, with this many samples, reads the same: within this
# many sigmas or this share of its contrast.
_FLAT_SHARE, _FLAT_SAMPLES = 0.6, 8
_FLAT_SIGMAS, _FLAT_CONTRAST = 1.5, 0.1
# A fainter flat, in sigmas, may be the foot of a soft flaw.
_LEAST_FLAT = 5.0
# A flaw within a flat one stands out from it by this many sigmas, and this share of its contrast.
_CORE_SIGMAS, _CORE_CONTRAST = 6.0, 0.25
# Taken for the peak, a reading this many times a plateau would put the plateau outside the flaw.
_HIDING_RATIO = 2.2


def within_drop(
    sizing: Sizing, contrast: Floats, graph: Neighbours, least_peak: Floats, areas: Floats
) -> tuple[Bools, Bools]:
    """Which samples lie within the drop of a peak, and which of those in a core: a flaw within
    a larger one. Contrasts are signed, in sigmas."""
    ratio = sizing.ratio
    links = graph.starts, graph.others, graph.direct
    flawed, core = np.zeros((2, len(contrast)), dtype=bool)
    for height in (contrast, -contrast):
        if not (height >= least_peak).any():
            continue
        peak, is_flat = _own_peak(height, areas, *links, ratio)
        outer = (peak >= least_peak) & (
            height >= np.maximum(sizing.edge(peak, least_peak), NOISE_FLOOR)
        )
        flawed |= outer
        if is_flat.any():
            above = np.where(is_flat, height - peak, 0)
            top, _ = _own_peak(above, areas, *links, ratio)
            inner = (top >= _least_core(peak)) & (above >= sizing.edge(top, np.inf))
            inner &= np.where(outer, top, peak + top) >= least_peak
            flawed |= inner
            core |= inner & outer
    return flawed, core


@compiled
def _least_core(flat: Any) -> Any:
    return np.maximum(_CORE_CONTRAST * flat, _CORE_SIGMAS)


@compiled
def _root(parent: Ints, sample: int) -> int:
    while parent[sample] != sample:
        parent[sample] = parent[parent[sample]]
        sample = parent[sample]
    return sample


@compiled
def _own_peak(
    height: Floats, areas: Floats, starts: Ints, others: Ints, direct: Bools, ratio: float
) -> tuple[Floats, Bools]:
    """The height of the peak that each sample belongs to, or 0; and whether that is a flat from
    which something higher rises."""
    raised = np.argsort(-height)[: (height >= NOISE_FLOOR).sum()]
    basin = _basins(height, raised, starts, others, direct, ratio)
    # Each basin's samples side by side, highest first.
    raised = raised[np.argsort(basin[raised], kind="mergesort")]
    peak = np.zeros(len(height))
    is_flat = np.zeros(len(height), np.bool_)
    begin = 0
    for end in range(1, len(raised) + 1):
        if end == len(raised) or basin[raised[end]] != basin[raised[begin]]:
            samples = raised[begin:end]
            level = _flat_of(height[samples], areas[samples]) or peak_of(height[samples])
            peak[samples] = level
            is_flat[samples] = height[samples[0]] >= level + _least_core(level)
            begin = end
    return peak, is_flat


@compiled
def _basins(
    height: Floats, raised: Ints, starts: Ints, others: Ints, direct: Bools, ratio: float
) -> Ints:
    """The top of each of `raised`, which are in descending order.

    The graph is flooded from the top. A lesser peak joins a greater one when the saddle between
    them lies within its own drop, so neighbouring flaws whose skirts touch stay apart.
    """
    parent = np.full(len(height), -1, np.int64)
    for sample in raised:
        parent[sample] = sample
        for edge in range(starts[sample], starts[sample + 1]):
            if not direct[edge] or parent[others[edge]] < 0:
                continue
            lesser = _root(parent, sample)
            greater = _root(parent, others[edge])
            if height[lesser] > height[greater]:
                lesser, greater = greater, lesser
            if height[sample] >= ratio * height[lesser]:
                parent[lesser] = greater
    for sample in raised:
        parent[sample] = _root(parent, sample)
    return parent


@compiled
def _flat_of(descending: Floats, areas: Floats) -> float:
    """The height of most of a basin's area, if it is flat and has a core; otherwise 0."""
    middle = float(descending[np.searchsorted(np.cumsum(areas), areas.sum() / 2)])
    flat = np.abs(descending - middle) <= max(_FLAT_SIGMAS, _FLAT_CONTRAST * middle)
    is_flat = flat.sum() >= _FLAT_SAMPLES and areas[flat].sum() >= _FLAT_SHARE * areas.sum()
    has_core = descending[0] >= middle + _least_core(middle)
    return middle if is_flat and has_core and middle >= _LEAST_FLAT else 0.0


@compiled
def peak_of(descending: Floats) -> float:
    """A few wild readings that tower over a plateau are not its peak. Nor is the highest of many
    noisy readings of a flat top, so those within the noise of it are averaged."""
    first = 0
    for rank in range(1, min(max(3, len(descending) // 8), len(descending) - 3) + 1):
        plateau = descending[rank + 2] >= max(0.7 * descending[rank], NOISE_FLOOR + 1.5)
        jumps = descending[rank - 1] > 1.5 * descending[rank]
        hides = first == 0 and descending[0] > _HIDING_RATIO * descending[rank]
        if plateau and (jumps or hides):
            first = rank
    least = max(descending[first] - 4, 0.6 * descending[first])
    last = first
    while last < len(descending) and descending[last] >= least:
        last += 1
    return float(descending[first:last].mean())
