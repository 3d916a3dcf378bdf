"""What a scan has to make up for, after failed checks of the reference have withdrawn points."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from flawscout.algorithms.geometry.grid import Grid
from flawscout.storage.checks import WITHDRAWN
from flawscout.storage.journal import Journal, Point


@dataclass
class Rework:
    """The strategy is never told a withdrawn point, so it goes on as if that had not been measured.

    It need not return to them all. But a client that drew them has to see each one replaced.
    """

    points: int = 0
    rig_seconds: float = 0.0
    """These two were spent on withdrawn points, and count against no budget."""
    nodes: dict[int, None] = field(default_factory=dict)
    """Those with no standing point, in the order in which they were first measured."""

    @classmethod
    def of(cls, journal: Journal) -> Self:
        """`journal` is open for writing. Its standing points must then be told."""
        withdrawn = journal.withdrawn()
        if not withdrawn.count:
            return cls()
        nodes, elapsed_s = journal.columns("node", "rig_seconds")
        is_void = ~withdrawn.standing(len(nodes))
        spent_s = float(np.diff(elapsed_s, prepend=0)[is_void].sum())
        return cls(withdrawn.count, spent_s, dict.fromkeys(nodes[is_void].astype(int).tolist()))

    def tell(self, points: list[Point]) -> None:
        for point in points if self.nodes else ():
            self.nodes.pop(point.node, None)

    def next_node(self, grid: Grid) -> int | None:
        return next((node for node in self.nodes if grid.inside.flat[node]), None)


def standing(points: list[Point]) -> list[Point]:
    return [point for point in points if point.problem != WITHDRAWN]
