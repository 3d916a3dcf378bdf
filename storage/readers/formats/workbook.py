"""The sheets of a workbook, in any format. One is read as the same table in a CSV file would be."""

from collections.abc import Callable, Iterable, Sequence
from itertools import islice

from flawscout.storage.readers.tables import Row, is_number, numbers, read_rows, tidied
from flawscout.storage.scan_file import MOST_NODES, Hints, ScanFile

Cells = Iterable[Sequence[object]]
"""Row by row, with None in an empty cell."""

LARGEST_BYTES = 256 * 2**20
"""Unpacked. A cell takes about four times the room that it does in CSV."""
DAMAGED = "is a damaged Excel workbook; save it again, or as CSV"
_ROWS_LOOKED_AT = 500
_LEAST_READINGS = 12
"""A sheet with fewer numbers is a cover or a list of settings."""


def chosen_title(
    titles: list[str], cells_of: Callable[[str], Cells], hints: Hints, notes: list[str]
) -> str:
    """Of the sheet that the user names, or else of the only one with readings."""
    wanted = hints.sheet or (hints.variable if hints.variable in titles else None)
    if wanted in titles:
        return wanted
    found = [title for title in titles if len(titles) == 1 or _has_readings(cells_of(title))]
    if wanted or len(found) != 1:
        raise ValueError(f"name the sheet of readings with --sheet; there are {', '.join(titles)}")
    if len(titles) > 1:
        notes.append(f"The sheet {found[0]} was read; --sheet chooses another.")
    return found[0]


def _has_readings(cells: Cells) -> bool:
    rows = islice(cells, _ROWS_LOOKED_AT)
    counts = (sum(is_number(str(value)) for value in row if value is not None) for row in rows)
    return sum(count for count in counts if count > 1) >= _LEAST_READINGS


def read_sheet(title: str, rows: list[Row], hints: Hints, notes: list[str]) -> ScanFile:
    variable = None if hints.variable == title else hints.variable
    hints = hints.model_copy(update={"decimal": "point", "variable": variable})
    return read_rows(rows, [], hints, notes)


def rows_of(sheet: Cells, hints: Hints) -> list[Row]:
    """Of one width, with a point in every number."""
    rows: list[Row] = []
    width = 1
    for number, values in enumerate(sheet, start=1):
        # Empty rows count only above a filled one: a format in the last row makes a million.
        if not values or all(value is None or value == "" for value in values):
            continue
        cells = ["" if value is None else tidied(str(value)) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        width = max(width, len(cells))
        if number * width > MOST_NODES:
            raise ValueError(f"has more cells than the limit of {MOST_NODES:,}")
        rows += [Row(empty, []) for empty in range(len(rows) + 1, number)]
        rows.append(Row(number, cells))
    _mend_commas(rows, hints)
    return [Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in rows]


def _mend_commas(rows: list[Row], hints: Hints) -> None:
    """Numbers that were typed as text may have a decimal comma, and the others never do."""
    typed = [
        (row, column)
        for row in rows
        for column, cell in enumerate(row.cells)
        if "," in cell and is_number(cell)
    ]
    if typed:
        values = numbers([Row(row.line, [row.cells[column]]) for row, column in typed], hints)
        for (row, column), value in zip(typed, values[:, 0], strict=True):
            row.cells[column] = str(value)
