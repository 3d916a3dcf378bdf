"""Output space filling: measure where a reading unlike all so far is expected."""

from itertools import islice

import numpy as np

from flawscout.algorithms.arrays import Ints
from flawscout.algorithms.interpolation.simple import thin_plate
from flawscout.algorithms.metamodel.filling import largest_holes
from flawscout.algorithms.sampling.gaps import GapSampler

_INITIAL_POINTS = 24
_BATCH_GROWTH = 0.2
_LARGEST_BATCH = 1000
_CANDIDATES_A_POINT = 8
_COMPONENTS = 8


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
            outputs = (
                outputs
                @ np.linalg.svd(outputs[:: len(nodes) // 500 + 1], full_matrices=False)[2][
                    :_COMPONENTS
                ].T
            )
        candidates = np.unique(
            self.rng.integers(0, self.grid.inside.size, _CANDIDATES_A_POINT * max(len(nodes), 200))
        )
        candidates = candidates[self.claimed.distance_mm(candidates) > 0]
        if len(candidates) == 0:
            return []
        predicted = thin_plate(self.grid.positions(nodes), outputs, self.grid.positions(candidates))
        return [
            int(candidates[index]) for index in islice(largest_holes(predicted, outputs), count)
        ]
