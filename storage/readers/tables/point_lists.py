"""Lists of points that could pass for something else: bare columns, and a gauge's cell names."""

import re
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flawscout.storage.readers.arrays import COUNT, axes_among, meaning
from flawscout.storage.readers.tables.cells import Row, is_data
from flawscout.storage.readers.tables.edges import place_of_letters

FEW_COLUMNS = 4
NARROW = 12
"""A list of points seldom has more columns."""
_UNLIKE = 5
"""From row to row, positions change at least this many times as much as readings."""
_FULL_RASTER = 1.5
"""Nodes per point, below which two columns count as running through a grid."""
_CELL_NAME = re.compile(r"([A-Z]{1,2})[ _-]?(\d{1,4})")


def which_columns(held: str) -> ValueError:
    return ValueError(
        f"has {held}: if they are points, say which is which, such as --axes x,y,value or "
        "--axes=-,x,y,-,value; give --axes yx only if it is a matrix of readings"
    )


def looks_like_points(table: NDArray[Any], has_index: bool = False) -> bool:
    """Whether its first columns behave like positions. `has_index` if the first is in order."""
    rows, width = table.shape
    leading = [each for each in table.T[:FEW_COLUMNS] if np.isfinite(each).all()]
    if any(_is_raster(a, b) for a, b in combinations(leading, 2)):
        return True
    if width > NARROW or rows < 2 * width or len(leading) < 2:
        return False
    columns = [each[np.isfinite(each)] for each in table.T[has_index:]]
    spreads = [np.median(np.abs(np.diff(each))) for each in columns if len(each) > 1]
    return len(spreads) > 2 and bool(min(spreads[:2]) > _UNLIKE * np.median(spreads[2:]))


def _is_raster(a: NDArray[Any], b: NDArray[Any]) -> bool:
    """Whether two columns run through a grid, one of them slowly."""
    fewer, more = sorted(len(np.unique(each)) for each in (a, b))
    is_slow = any((np.diff(each) >= 0).all() or (np.diff(each) <= 0).all() for each in (a, b))
    fills_grid = fewer > 1 and more > 2 and fewer * more < _FULL_RASTER * len(a)
    return bool(is_slow and fills_grid and len(np.unique(a + 1j * b)) == len(a))


def with_lists_as_columns(rows: list[Row]) -> list[Row]:
    """A few long rows that begin with their names, among them x and y, become columns. Any other
    table is returned as it is."""
    lists = [row for row in rows[: 2 * NARROW] if len(row.cells) == len(rows[-1].cells)]
    names = [row.cells[0] for row in lists]
    is_lettered = sum(len(name) == 1 for name in names) > FEW_COLUMNS
    if len(rows) > 2 * NARROW or len(lists) < 3 or is_lettered or "x" not in axes_among(names):
        return rows
    if len(lists[0].cells) <= len(lists) or not is_data(lists[0].cells[1:]):
        return rows
    columns = zip(*(row.cells for row in lists), strict=True)
    above = [row for row in rows if row.line < lists[0].line]
    return above + [Row(lists[0].line, list(cells)) for cells in columns]


def with_cell_numbers(rows: list[Row], notes: list[str]) -> list[Row]:
    """A gauge lists each reading after the name of its cell, such as C12. Those names become a
    column and a row. Any other table is returned as it is."""
    named = {row.line: match for row in rows if (match := _CELL_NAME.fullmatch(row.cells[0]))}
    first = next((index for index, row in enumerate(rows) if row.line in named), 0)
    letters, digits = (len({match[part] for match in named.values()}) for part in (1, 2))
    is_grid = min(letters, digits) > 1 and letters * digits < _FULL_RASTER * len(named)
    if not is_grid or len(rows[first].cells) > NARROW:
        return rows
    notes.append("In a cell's name, the letter was read as x and the number as y.")
    width = len(rows[first].cells)
    has_header = first and len(rows[first - 1].cells) == width
    names = rows[first - 1].cells[1:] if has_header else [f"{i}" for i in range(2, width + 1)]
    body = [
        Row(row.line, [str(place_of_letters(name[1])), name[2], *row.cells[1:]])
        for row in rows
        if (name := named.get(row.line))
    ]
    return [*rows[: first - bool(has_header)], Row(0, ["column", "row", *names]), *body]


def number_letters(rows: list[Row], names: list[str], columns: list[int]) -> None:
    """Where a column gives rows or columns as letters, A becomes 1."""
    for column in columns:
        is_lettered = all(re.fullmatch("[A-Z]{1,2}", row.cells[column]) for row in rows)
        if meaning(names[column])[1] == COUNT and is_lettered:
            for row in rows:
                row.cells[column] = str(place_of_letters(row.cells[column]))
