"""Output space filling: measure where a reading unlike all so far is expected."""

from itertools import islice

import numpy as np

from flawscout.algorithms.arrays import Ints
from flawscout.algorithms.interpolation.simple import thin_plate
from flawscout.algorithms.metamodel.filling import largest_holes
from flawscout.algorithms.sampling.gaps import GapSampler

# The first batch only fills space, because fewer points give no usable metamodel.
_INITIAL_POINTS = 24
# A batch is this share of the points so far. Larger ones route better, and adapt later.
_BATCH_GROWTH = 0.2
# In points. It bounds the pause while a batch is planned.
_LARGEST_BATCH = 1000
# Candidate nodes per sample, so that the cost follows the samples and not the grid.
_CANDIDATES_PER_POINT = 8
# So that the first batches can see small features too.
_LEAST_CANDIDATES = 1600
# Traces are reduced to this many principal components, which drops most of their noise.
_COMPONENTS = 8
# The components come from at most this many traces, which bounds the cost of the SVD.
_COMPONENT_TRACES = 500


class OutputSpaceFilling(GapSampler):
    """The output is the gated trace or complex reading if there is one, and else the value.

    A metamodel cannot expect a flaw that no sample has touched, so half of each batch fills space.
    """

    plans_ahead = True
    keeps_traces = True

    def plan(self) -> Ints:
        self.catch_up()
        if self.covered():
            return np.zeros(0, dtype=np.int64)
        count = min(
            max(int(_BATCH_GROWTH * len(self.nodes)), _INITIAL_POINTS),
            _LARGEST_BATCH,
            self.points_left(),
        )
        batch = [self.claim(node) for node in self._unlike(count // 2)]
        while len(batch) < count:
            batch.append(
                self.claim(self.claimed.farthest_node if self.claimed.count else self.random_node())
            )
        return self.routed(batch)

    def _unlike(self, count: int) -> list[int]:
        nodes, values = self.readings()
        if len(nodes) < _INITIAL_POINTS - 1 or np.ptp(values) == 0:
            return []
        outputs = (
            np.array(self.traces, dtype=float)
            if len(self.traces) == len(nodes)
            else values[:, None]
        )
        outputs = outputs - outputs.mean(axis=0)
        if outputs.shape[1] > _COMPONENTS:
            some = outputs[:: len(nodes) // _COMPONENT_TRACES + 1]
            components = np.linalg.svd(some, full_matrices=False)[2][:_COMPONENTS]
            outputs = outputs @ components.T
        wanted = max(_CANDIDATES_PER_POINT * len(nodes), _LEAST_CANDIDATES)
        candidates = np.unique(self.rng.integers(0, self.grid.inside.size, wanted))
        candidates = candidates[self.claimed.distance_mm(candidates) > 0]
        if len(candidates) == 0:
            return []
        predicted = thin_plate(self.grid.positions(nodes), outputs, self.grid.positions(candidates))
        return [
            int(candidates[index]) for index in islice(largest_holes(predicted, outputs), count)
        ]
