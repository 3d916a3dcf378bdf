"""Windows of several sizes and shapes, laid at every place on a part."""

import numpy as np
from scipy import ndimage
from scipy.special import ndtri

from flawscout.algorithms.arrays import Bools, Floats, Ints, compiled
from flawscout.algorithms.geometry.grid import Grid

FALSE_ALARMS = 0.01
"""The share of sound parts on which chance alone is meant to raise a doubt."""
# Level, contrast with the surroundings, spread, and the shares, each in two directions.
_QUESTIONS = 8
# Windows that overlap by half are as good as independent, so so many cover each place.
_OVERLAP = 4
_CELLS_ACROSS_A_FLAW = 3
_MOST_CELLS = 100_000


class Windows:
    """The readings are summed in cells, and each window is a box of cells about one of them.

    Arrays over windows are (shapes, rows, columns). The squares come first, smallest first; the
    strips after them catch a groove or an edge.
    """

    def __init__(self, grid: Grid, nodes: Ints, flaw_mm: float) -> None:
        self.grid = grid
        self.flaw_mm = flaw_mm
        places = np.array(np.divmod(nodes, grid.shape[1]))
        self._corner = places.min(axis=1, keepdims=True)
        pitch_mm = np.array(grid.pitch_mm[::-1])
        extent_mm = (np.ptp(places, axis=1) + 1) * pitch_mm
        cell_mm = max(flaw_mm / _CELLS_ACROSS_A_FLAW, np.sqrt(extent_mm.prod() / _MOST_CELLS))
        self.cell_nodes = np.maximum(np.rint(cell_mm / pitch_mm), 1).astype(np.int64)
        self.cell_mm2 = float((self.cell_nodes * pitch_mm).prod())
        cells = (places - self._corner) // self.cell_nodes[:, None]
        self.shape = tuple((cells.max(axis=1) + 1).tolist())
        self.cell_of = cells[0] * self.shape[1] + cells[1]
        """For each reading."""
        widths = [_CELLS_ACROSS_A_FLAW]
        while (wider := int(1.8 * widths[-1]) | 1) <= max(self.shape) / 3 * 1.2:
            widths.append(wider)
        self.squares = len(widths)
        tall, long = (
            np.maximum([count // 3, count], _CELLS_ACROSS_A_FLAW) | 1 for count in self.shape
        )
        strips = [*((1, each) for each in long), *((each, 1) for each in tall)]
        self.boxes = np.array([*((each, each) for each in widths), *strips])
        self.areas_mm2 = self.sums(np.ones(self.shape)) * self.cell_mm2

    def per_cell(self, values: Floats | Bools) -> Floats:
        """The sum of one value for each reading."""
        return np.bincount(self.cell_of, values, np.prod(self.shape)).reshape(self.shape)

    def sums(self, cells: Floats, scale: int = 1) -> Floats:
        """Over each window, or one that is `scale` times as large about the same centre."""
        return box_sums(np.asarray(cells, dtype=float), self.boxes * scale | 1)

    def least_z(self, false_alarms: float = FALSE_ALARMS) -> Floats:
        """(shapes, 1, 1): in standard errors, what chance passes somewhere in so many scans."""
        count = _OVERLAP * np.maximum(np.prod(self.shape) / self.boxes.prod(axis=1), 1)
        chance = false_alarms / (_QUESTIONS * len(self.boxes) * count)
        return np.asarray(-ndtri(chance))[:, None, None]

    def covered(self, chosen: Bools) -> Bools:
        """The cells of these windows."""
        cells = np.zeros(self.shape, dtype=bool)
        for centres, box in zip(chosen, self.boxes, strict=True):
            if centres.any():
                cells |= ndimage.maximum_filter(centres, tuple(box))
        return cells

    def nodes_of(self, cells: Bools) -> Bools:
        """(ny, nx): the nodes of the region in these cells."""
        fine = cells.repeat(self.cell_nodes[0], axis=0).repeat(self.cell_nodes[1], axis=1)
        nodes = np.zeros(self.grid.shape, dtype=bool)
        target = nodes[self._corner[0, 0] :, self._corner[1, 0] :][: len(fine), : fine.shape[1]]
        target[:] = fine[: len(target), : target.shape[1]]
        return nodes & self.grid.inside

    def one_in_each(self, among: Bools, width: int = 1) -> Ints:
        """One of these readings from each square of so many cells across."""
        chosen = np.flatnonzero(among)
        rows, columns = np.divmod(self.cell_of[chosen], self.shape[1])
        first = np.full(np.prod(self.shape), -1)
        first[(rows // width * self.shape[1] + columns // width)[::-1]] = chosen[::-1]
        return first[first >= 0]


@compiled
def box_sums(cells: Floats, boxes: Ints) -> Floats:
    """For each (height, width), both odd, the sum about every cell. Beyond the border is 0."""
    rows, columns = cells.shape
    below = np.zeros((rows + 1, columns + 1))
    for i in range(rows):
        for j in range(columns):
            below[i + 1, j + 1] = cells[i, j] + below[i, j + 1] + below[i + 1, j] - below[i, j]
    sums = np.empty((len(boxes), rows, columns))
    for k in range(len(boxes)):
        for i in range(rows):
            top, end = max(i - boxes[k, 0] // 2, 0), min(i + boxes[k, 0] // 2 + 1, rows)
            for j in range(columns):
                left, right = max(j - boxes[k, 1] // 2, 0), min(j + boxes[k, 1] // 2 + 1, columns)
                sums[k, i, j] = (
                    below[end, right] - below[top, right] - below[end, left] + below[top, left]
                )
    return sums
