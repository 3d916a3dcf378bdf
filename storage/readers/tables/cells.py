"""Numbers as people and spreadsheets write them in the cells of a text file."""

import re
from collections import Counter
from collections.abc import Callable
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flawscout.storage.scan_file import Hints

SPREADSHEET_ERRORS = ("#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!")
_CELLS_LOOKED_AT = 50
_MISSING = {
    *("", "?", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "<na>", "missing"),
    *("nd", "n/d", "n.d.", "nr", "n/r", "no data", "nodata", "no reading", "no echo", "los"),
    *("inf", "infinity", *SPREADSHEET_ERRORS),
}
_MARKS = re.compile(
    r"[-–—−_*]+([.,][-–—−_*]+)?|n\.[adm]\.?|k\.a\.|obs\.?|obst\w*\.?|blank|err(:\d+)?|"
    r"no[ _-]?(access|signal|read)|not[ _](measured|taken|accessible)|"
    r"-?1\.#(qnan|ind|inf)0*|-?nan\(ind\)",
    re.IGNORECASE,
)
_MINUS_INFINITY = re.compile(r"[-−](inf(inity)?|∞|1[.,]#inf0*)( ?db)?", re.IGNORECASE)
"""No signal, in decibels. It shapes a table as a missing reading does."""
_AMONG_READINGS = re.compile(r"x+|[./]|nm|nt|empty|error|invalid", re.IGNORECASE)
"""Marks of a missing reading that elsewhere may be a label or a unit."""
_COMPLEX = re.compile(
    r"\(?([-+]?[\d.]+(?:e[-+]?\d+)?) ?([-+]) ?([\d.]+(?:e[-+]?\d+)?)[ij]\)?", re.I
)
_NUMBER = re.compile(r"[-+−]?([\d][\d.,' \u202f]*|[.,]\d+)([eEdD][-+]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[-+−]?[1-9]\d{{0,2}}([{mark}' \u202f]\d{{3}})+([^\d{mark}]\d*)?")
    for mark in ".,"
}
_WITH_UNIT = re.compile(r"([-+−]?[\d.,][\d.,' \u202f]*?(?:[eE][-+]?\d+)?) ?([^\W\d_][\w/]*|%)")
_ACCOUNTING_NEGATIVE = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，－＋（）", "0123456789.,-+()")


class Row(NamedTuple):
    line: int
    cells: list[str]


def tidied(cell: str) -> str:
    """Without padding and quotes, in ASCII digits, and with its minus sign in front."""
    cell = cell.strip(" \t\"'\ufeff\u200b=")
    if not cell.isascii():
        cell = cell.translate(_FULL_WIDTH)
    if cell.endswith((")", "-")) and (negative := _ACCOUNTING_NEGATIVE.fullmatch(cell)):
        return f"-{negative[1] or negative[2]}"
    return cell


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _COMPLEX.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING or bool(
        _MARKS.fullmatch(cell) or _MINUS_INFINITY.fullmatch(cell)
    )


def is_word(cell: str) -> bool:
    return not (is_number(cell) or is_missing(cell))


def is_data(cells: list[str]) -> bool:
    """Whether most of what they hold is numbers, or marks of missing readings."""
    present = list(islice(filter(None, cells), _CELLS_LOOKED_AT))
    return 2 * sum(is_number(cell) or is_missing(cell) for cell in present) > len(present)


def counts_rows(rows: list[Row]) -> bool:
    """Whether the first column numbers the rows, from 0 or from 1."""
    start = int(rows[0].cells[0] != "0")
    return all(row.cells[0] == str(number) for number, row in enumerate(rows, start))


def is_quantity(cell: str) -> bool:
    """A number, with or without a unit."""
    return is_number(cell) or bool(_WITH_UNIT.fullmatch(cell))


def strip_unit(rows: list[Row], column: int) -> str | None:
    """If every number of a column is followed by the same unit, take it off and return it."""
    present = [row for row in rows if not is_missing(row.cells[column])]
    if not present or is_number(present[0].cells[column]):
        return None
    matches = [match for row in present if (match := _WITH_UNIT.fullmatch(row.cells[column]))]
    if len(matches) < len(present) or len({match[2] for match in matches}) > 1:
        return None
    for row, match in zip(present, matches, strict=True):
        row.cells[column] = match[1]
    return matches[0][2]


def without_common_unit(rows: list[Row]) -> tuple[list[Row], str | None]:
    """If most numbers of a grid are followed by one unit: the rows without it, and the unit.

    Raises ValueError for a row of readings in another unit.
    """
    worded = Counter(cell for row in rows for cell in row.cells if not cell[-1:].isdigit())
    matches = {cell: match for cell in worded if (match := _WITH_UNIT.fullmatch(cell))}
    units = Counter[str]()
    for cell, match in matches.items():
        units[match[2]] += worded[cell]
    unit = max(units, key=units.__getitem__, default=None)
    if not unit or units[unit] <= sum(len(row.cells) for row in rows) - worded.total():
        return rows, None
    bare = {cell: match[1] for cell, match in matches.items() if match[2] == unit}
    grid = [row.line for row in rows if sum(cell in bare for cell in row.cells) > 1]
    if len(grid) < 2:  # One such row is an axis.
        return rows, None
    for line, cells in rows:
        others = [cell for cell in cells if cell in matches and cell not in bare]
        # Only an axis may have another unit: it stands above the grid, with each position once.
        if len(others) > 2 and (line >= grid[0] or len(set(others)) < len(others)):
            raise ValueError(f"line {line}: {others[-1]!r} is not in {unit}, as most cells are")
    return [Row(line, [bare.get(cell, cell) for cell in cells]) for line, cells in rows], unit


def numbers(rows: list[Row], hints: Hints) -> NDArray[Any]:
    """Floats, or complex numbers if there are any. NaN where a reading is missing, and -inf
    where the cell says so.

    Raises ValueError, which names the line.
    """
    parse = _parser(rows, hints)
    parsed = []
    for row in rows:
        for cell in row.cells:
            try:
                parsed.append(parse(cell))
            except ValueError:
                if not _AMONG_READINGS.fullmatch(cell):
                    raise _not_a_number(row, cell) from None
                parsed.append(np.nan)
    table = np.array(parsed).reshape(len(rows), -1)
    return np.where(np.isfinite(table) | (table == -np.inf), table, np.nan)


def _not_a_number(row: Row, cell: str) -> ValueError:
    advice = "" if re.search(r"\d", cell) else "; if it marks a missing reading, write ND"
    return ValueError(f"line {row.line}: {cell[:40]!r} is not a number{advice}")


def _parser(rows: list[Row], hints: Hints) -> Callable[[str], complex]:
    decimal = {"point": ".", "comma": ","}.get(hints.decimal or "") or _decimal_mark(rows)
    grouping = "," if decimal == "." else "."
    plain = str.maketrans(
        {grouping: "", decimal: ".", "−": "-", "'": "", " ": "", "\u202f": "", "d": "e", "D": "e"}
    )

    def parse(cell: str) -> complex:
        if not cell[-1:].isdigit():
            if is_missing(cell):
                return -np.inf if _MINUS_INFINITY.fullmatch(cell) else np.nan
            if parts := _COMPLEX.fullmatch(cell):
                return complex(float(parts[1]), float(parts[2] + parts[3]))
        if "_" in cell or (
            (grouping in cell or " " in cell) and not _GROUPED[grouping].fullmatch(cell)
        ):
            raise ValueError(cell)
        return float(cell.translate(plain))

    return parse


def _decimal_mark(rows: list[Row]) -> str:
    with_comma = [
        (row.line, cell) for row in rows for cell in row.cells if "," in cell and is_number(cell)
    ]
    if any(not _GROUPED[","].fullmatch(cell) for _, cell in with_comma):
        return ","
    if with_comma and not any("." in cell for row in rows for cell in row.cells):
        line, cell = with_comma[0]
        raise ValueError(
            f"line {line}: the comma in {cell} may mark decimals or thousands; give --decimal "
            "comma or --decimal point"
        )
    return "."
