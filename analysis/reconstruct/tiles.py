"""Cuts a grid into tiles that fit in memory."""

import math
from typing import NamedTuple

import numpy as np

from flawscout.settings.loading import SettingsError

Box = tuple[slice, slice]
"""Rows and columns."""

# In nodes. A smaller tile would be nearly all halo.
_LEAST_SIDE = 4


class Tile(NamedTuple):
    core: Box
    outer: Box
    """The core with its halo."""

    @property
    def core_in_outer(self) -> Box:
        rows, columns = (
            slice(core.start - outer.start, core.stop - outer.start)
            for core, outer in zip(self.core, self.outer, strict=True)
        )
        return rows, columns


def tiles(shape: tuple[int, int], most_nodes: float, halo: tuple[int, int] = (0, 0)) -> list[Tile]:
    """Tiles whose cores cover the grid once. Each has at most `most_nodes`, halo included."""
    nodes = np.array(shape)
    cuts = np.zeros(2, dtype=int)
    while True:
        sides = np.ceil(nodes / (cuts + 1)).astype(int)
        if math.prod(np.minimum(sides + np.minimum(cuts, 2) * halo, nodes)) <= most_nodes:
            break
        if sides.max() <= _LEAST_SIDE:
            raise SettingsError(
                "the memory limit is too small for this record and aperture; raise memory_mb"
            )
        cuts[sides.argmax()] += 1
    rows, columns = map(_spans, shape, sides.tolist(), halo)
    return [
        Tile((row, column), (outer_row, outer_column))
        for row, outer_row in rows
        for column, outer_column in columns
    ]


def _spans(count: int, side: int, halo: int) -> list[tuple[slice, slice]]:
    """The tiles' spans along one axis, each without and with its halo."""

    def clipped(start: int, stop: int) -> slice:
        return slice(max(start, 0), min(stop, count))

    return [
        (clipped(start, start + side), clipped(start - halo, start + side + halo))
        for start in range(0, count, side)
    ]
