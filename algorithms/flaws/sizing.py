"""The rule that says where a flaw with soft edges ends."""

from dataclasses import dataclass

import numpy as np

from flawscout.algorithms.arrays import Bools, Floats, Ints, compiled
from flawscout.algorithms.flaws.neighbours import Neighbours

# Below this many standard deviations of the noise, a reading is never part of a flaw.
NOISE_FLOOR = 2.5


@dataclass(frozen=True)
class Sizing:
    """A flaw ends where its contrast has dropped `drop_db` below its own peak.

    With `above` or `below`, in the unit of the readings, it is instead whatever passes them.
    """

    drop_db: float = 6.0
    above: float | None = None
    below: float | None = None

    @property
    def absolute(self) -> bool:
        return self.above is not None or self.below is not None

    def passes(self, values: Floats) -> Bools:
        above = np.inf if self.above is None else self.above
        below = -np.inf if self.below is None else self.below
        return (values > above) | (values < below)

    def within_drop(self, contrast: Floats, graph: Neighbours, least_peak: float) -> Bools:
        """Which samples lie within the drop of a peak; contrasts are signed, in sigmas."""
        ratio = 10 ** (-self.drop_db / 20)
        flawed = np.zeros(len(contrast), dtype=bool)
        for height in (contrast, -contrast):
            if height.max() >= least_peak:
                peak = _own_peak(height, graph.starts, graph.others, graph.direct, ratio)
                flawed |= (peak >= least_peak) & (height >= np.maximum(ratio * peak, NOISE_FLOOR))
        return flawed


@compiled
def _root(parent: Ints, sample: int) -> int:
    while parent[sample] != sample:
        parent[sample] = parent[parent[sample]]
        sample = parent[sample]
    return sample


@compiled
def _own_peak(height: Floats, starts: Ints, others: Ints, direct: Bools, ratio: float) -> Floats:
    """The height of the peak that each sample belongs to, or 0.

    The graph is flooded from the top. A lesser peak joins a greater one when the saddle between
    them lies within its own drop, so neighbouring flaws whose skirts touch stay apart.
    """
    parent = np.full(len(height), -1, np.int64)
    raised = np.argsort(-height)[: (height >= NOISE_FLOOR).sum()]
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

    # Gather each basin's heights side by side, highest first.
    ends = np.zeros(len(height), np.int64)
    for sample in raised:
        ends[_root(parent, sample)] += 1
    begins = np.cumsum(ends) - ends
    ends = begins.copy()
    gathered = np.empty(len(raised))
    for sample in raised:
        top = _root(parent, sample)
        gathered[ends[top]] = height[sample]
        ends[top] += 1
    peak = np.zeros(len(height))
    for top in raised:
        if parent[top] == top:
            peak[top] = _peak_of(gathered[begins[top] : ends[top]])
    for sample in raised:
        peak[sample] = peak[_root(parent, sample)]
    return peak


@compiled
def _peak_of(descending: Floats) -> float:
    """A few wild readings that tower over a plateau are not its peak. Nor is the highest of many
    noisy readings of a flat top, so those within the noise of it are averaged."""
    first = 0
    for rank in range(1, min(max(3, len(descending) // 8), len(descending) - 3) + 1):
        plateau = descending[rank + 2] >= max(0.7 * descending[rank], NOISE_FLOOR + 1.5)
        if plateau and descending[rank - 1] > 1.5 * descending[rank]:
            first = rank
    least = max(descending[first] - 4, 0.6 * descending[first])
    last = first
    while last < len(descending) and descending[last] >= least:
        last += 1
    return float(descending[first:last].mean())
