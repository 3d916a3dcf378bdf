"""The gated values of one scan, without its traces."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from flawscout.algorithms.arrays import Floats, Ints
from flawscout.algorithms.geometry.grid import Grid

_MOST_BSCAN_COLUMNS = 400
_NO_NODES = np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class ScanReadings:
    """By `seq`. It never changes, so threads may share it."""

    grid: Grid
    nodes: Ints = field(default_factory=lambda: _NO_NODES)
    values: dict[str, Floats] = field(default_factory=dict)
    """By gate."""
    signal_unit: str = ""

    def __len__(self) -> int:
        return len(self.nodes)

    def of_gate(self, name: str) -> Floats:
        return self.values.get(name, np.full(len(self), np.nan))

    def extended(self, reply: dict[str, Any]) -> Self:
        """With a reply to the request ``readings``."""
        if len(reply["x_mm"]) == 0:
            return self
        nodes = self.grid.nearest(np.column_stack([reply["x_mm"], reply["y_mm"]]))
        return replace(
            self,
            nodes=np.concatenate([self.nodes, nodes]),
            values={
                name: np.concatenate([self.of_gate(name), values])
                for name, values in reply["values"].items()
            },
            signal_unit=reply["unit"] or self.signal_unit,
        )

    def nearest(self, place_mm: tuple[float, float]) -> int:
        """Of points at one node, the latest."""
        offsets_mm = self.grid.positions(self.nodes[::-1]) - place_mm
        return len(self) - 1 - int(np.hypot(*offsets_mm.T).argmin())

    def along_line(self, place_mm: tuple[float, float], axis: int) -> tuple[list[int], float]:
        """The points that lie nearest to a line along x (0) or y (1), in order along it, and how
        far from the line they may lie.

        Only measured traces are shown, so a sparse scan gives a band of about one spacing.
        """
        across = 1 - axis
        positions_mm = self.grid.positions(self.nodes)
        spacing_mm = self.grid.spacing_mm(min(len(self), self.grid.node_count))
        band_mm = max(spacing_mm, self.grid.pitch_mm[across]) / 2
        away_mm = np.abs(positions_mm[:, across] - place_mm[across])
        near = np.flatnonzero(away_mm <= band_mm)
        length_mm = self.grid.size_mm[axis]
        column_mm = max(length_mm / _MOST_BSCAN_COLUMNS, self.grid.pitch_mm[axis])
        # Columns are centred on the place, so that its own trace is among those shown.
        steps = (positions_mm[near, axis] - place_mm[axis]) / column_mm
        columns = np.rint(steps)
        best_first = np.lexsort((-near, np.abs(steps - columns), away_mm[near]))
        _, first = np.unique(columns[best_first], return_index=True)
        return near[best_first[first]].tolist(), band_mm
