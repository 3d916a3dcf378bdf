"""The readings of further gates, by which a strategy may steer as it does by the first."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flawscout.algorithms.arrays import Floats, Ints
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.readings import Knowledge, Sizing


class Criteria(NamedTuple):
    """What counts as a flaw in the readings of one gate."""

    sizing: Sizing
    knowledge: Knowledge


class OtherGates:
    """Told each node before the sampler is. A strategy reads only the nodes that it was told."""

    def __init__(self, grid: Grid, criteria: Sequence[Criteria]) -> None:
        self._values = np.full((len(criteria), grid.inside.size), np.nan)
        self._is_told = np.zeros(grid.inside.size if criteria else 0, dtype=bool)

    def tell(self, nodes: Ints, values: Floats) -> None:
        """`values` is (gates, n), in the order of `Goal.other_gates`. Repeats are ignored."""
        if len(self._values):
            first = np.unique(nodes, return_index=True)[1]
            new = first[(nodes[first] >= 0) & ~self._is_told[nodes[first]]]
            self._values[:, nodes[new]] = values[:, new]
            self._is_told[nodes[new]] = True

    def at(self, nodes: Ints) -> Floats:
        """(gates, n), NaN where there is no reading."""
        return self._values[:, nodes]
