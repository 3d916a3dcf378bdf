"""CSV and other text: a matrix of values, or columns of x, y and a value."""

import csv
import re
from collections import Counter
from pathlib import Path

import numpy as np

from flawscout.storage.files import UNREADABLE, read_text
from flawscout.storage.readers.arrays import assemble
from flawscout.storage.readers.cells import (
    SPREADSHEET_ERRORS,
    Row,
    is_data,
    is_missing,
    is_number,
    numbers,
    strip_unit,
    tidied,
)
from flawscout.storage.scan_file import Hints, ScanFile

LARGEST_BYTES = 64 * 2**20
_Column = tuple[int, str | None]
"""Its index, and the unit in its name."""
_COORDINATE = re.compile(
    r"(?:pos(?:ition)?[ _]?)?([xy])(?:[ _-]?(?:pos(?:ition)?|coord\w*))?"
    r"(?:[ _/]*[(\[]?(?:in )?([^\W\d_]+)[)\]]?)?"
)


def read_table(path: Path, hints: Hints) -> ScanFile:
    rows = _rows(read_text(path, LARGEST_BYTES))
    for index, header in enumerate(rows[:200]):
        if _coordinate_columns(header.cells):
            return _columns(header.cells, _under_header(header, rows[index + 1 :]), hints)
    if not (numeric := [index for index, row in enumerate(rows) if is_data(row)]):
        raise ValueError("holds no rows of numbers")
    width = Counter(len(rows[index].cells) for index in numeric).most_common(1)[0][0]
    first = next(index for index in numeric if len(rows[index].cells) > width / 2)
    body = [
        row
        for row in rows[first : numeric[-1] + 1]
        if not row.cells[0].startswith(("#", "%")) or is_data(row)
    ]
    if hints.axes and "value" in hints.axes:
        return _columns(
            hints.axes.split(","),
            [row for row in body if any(row.cells)],
            hints.model_copy(update={"axes": None}),
        )
    stated = re.search(
        r"units?\s*[=:]\s*(\S+)",
        " ".join(" ".join(row.cells) for row in rows[:first]),
        re.IGNORECASE,
    )
    return _matrix(body, hints, stated[1] if stated else "")


def _under_header(header: Row, rows: list[Row]) -> list[Row]:
    """Without a footer, empty rows, and the header again, as files that were joined have it."""
    positions = [index for index, _ in _coordinate_columns(header.cells).values()]

    def is_point(row: Row) -> bool:
        placed = len(row.cells) > max(positions) and all(row.cells[i] for i in positions)
        return is_data(row, with_units=placed)

    while rows and not is_point(rows[-1]):
        rows.pop()
    if not rows:
        raise ValueError("holds no rows of numbers")
    return [row for row in rows if any(row.cells) and row.cells != header.cells]


def _rows(text: str) -> list[Row]:
    if "\0" in text:
        raise ValueError("is not text, nor any other kind of file that can be read")
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), start=1)
        if line.strip() and not _is_comment(line)
    ]
    delimiter = _delimiter([line for _, line in lines[len(lines) // 2 :][:20]])
    return [Row(number, list(map(tidied, _split(line, delimiter)))) for number, line in lines]


def _begins_with_error(line: str) -> bool:
    return line[:40].lower().lstrip().startswith(SPREADSHEET_ERRORS)


def _is_comment(line: str) -> bool:
    """A header behind a comment mark, as NumPy writes it, is none."""
    if not re.match(r"\s*(#|%|//)\s*[^\d\s]", line) or _begins_with_error(line):
        return False
    return not _coordinate_columns(re.split(r"[,;\t]|\s+(?![(\[])", line.strip("#% ")))


def _delimiter(sample: list[str]) -> str | None:
    """None stands for white space."""
    for mark in "\t;|,":
        if 2 * sum(mark in line for line in sample) > len(sample):
            decimal_commas = any(re.search(r"\d,\d+\s+[-+]?\d+,\d", line) for line in sample)
            return None if mark == "," and decimal_commas else mark
    return None


def _split(line: str, delimiter: str | None) -> list[str]:
    if not _begins_with_error(line):
        line = re.sub(r"^\s*[#%]\s*", "", line)
    if delimiter is None:
        # A unit in brackets belongs to the name before it.
        return re.split(r"\s+(?![(\[]\D)", line.strip())
    if '"' in line:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return line.split(delimiter)


def _coordinate_columns(names: list[str]) -> dict[str, _Column]:
    """The index and unit of x and of y, if both are among the names."""
    found = {}
    for index, name in enumerate(names[:100]):
        if match := _COORDINATE.fullmatch(name.lower().replace(UNREADABLE, "µ").replace("μ", "µ")):
            found[match[1]] = index, match[2]
    return found if len(found) == 2 else {}


def _columns(names: list[str], rows: list[Row], hints: Hints) -> ScanFile:
    coordinates = _coordinate_columns(names)
    if not coordinates:
        raise ValueError("--axes must name the columns, such as x,y,value")
    for row in rows:
        if any(row.cells[len(names) :]):
            raise ValueError(f"line {row.line} has more cells than the header")
    columns = [coordinates["x"], coordinates["y"], _value_column(names, coordinates, hints)]
    padding = [""] * len(names)
    rows = [Row(row.line, [(row.cells + padding)[i] for i, _ in columns]) for row in rows]
    x_unit, y_unit, value_unit = _take_units(rows, [unit for _, unit in columns])
    x, y, values = numbers(rows, hints).T
    if len(lost := np.flatnonzero(np.isnan(x + y))):
        raise ValueError(f"line {rows[lost[0]].line} lacks a position")
    arrays = {
        "x_mm": x * hints.mm_per(x_unit, "x and y"),
        "y_mm": y * hints.mm_per(y_unit, "x and y"),
        "values": values,
    }
    return assemble(arrays, Hints(), unit=value_unit or "")


def _value_column(names: list[str], coordinates: dict[str, _Column], hints: Hints) -> _Column:
    taken = {index for index, _ in coordinates.values()}
    others = {name: index for index, name in enumerate(names) if name and index not in taken}
    if hints.variable:
        chosen = [name for name in others if name == hints.variable]
    else:
        chosen = [name for name in others if re.match(r"values?\b", name.lower())] or list(others)
    if len(chosen) != 1:
        raise ValueError(
            f"name the column of values with --variable; there are {', '.join(others) or 'none'}"
        )
    unit = re.search(r"[(\[](.+)[)\]]$", chosen[0])
    return others[chosen[0]], unit[1] if unit else None


def _take_units(rows: list[Row], in_header: list[str | None]) -> list[str | None]:
    """Each column's unit: from the header, a row of units, or its cells. The rows lose theirs."""
    units = list(in_header)
    if len(rows) > 1 and not is_data(rows[0], with_units=True):
        below = [cell.strip("()[]") or None for cell in rows.pop(0).cells]
        units = [above or own for above, own in zip(units, below, strict=True)]
    for column, stated in enumerate(units):
        if in_cells := strip_unit(rows, column):
            if stated and stated.lower() != in_cells.lower():
                raise ValueError(f"a column is headed {stated!r}, and its cells say {in_cells!r}")
            units[column] = in_cells
    return units


def _matrix(rows: list[Row], hints: Hints, unit: str) -> ScanFile:
    width = max(max((i + 1 for i, cell in enumerate(row.cells) if cell), default=0) for row in rows)
    for row in rows:
        if len(row.cells) < width:
            raise ValueError(f"line {row.line} has {len(row.cells)} cells, and others have {width}")
    first = 0
    while first < width - 1 and not any(
        is_number(row.cells[first]) or row.cells[first].lower() == "nan" for row in rows
    ):
        first += 1  # Labels of the rows, or a margin.
    corner = rows[0].cells[first]
    framed = not is_number(corner) and not (corner and is_missing(corner)) and len(rows) > 2
    if framed:
        rows[0].cells[first] = ""
    table = numbers([Row(row.line, row.cells[first:width]) for row in rows], hints)
    if framed and all(
        abs(np.sign(np.diff(edge)).sum()) == len(edge) - 1 for edge in (table[0, 1:], table[1:, 0])
    ):
        frame = {"x": table[0, 1:], "y": table[1:, 0]}
        return assemble(
            {"matrix": table[1:, 1:], **frame},
            hints.model_copy(update={"variable": "matrix"}),
            unit=unit,
        )
    if framed and corner:
        raise ValueError(f"line {rows[0].line}: {corner[:40]!r} is not a number")
    if table.shape[1] <= 4 and hints.axes is None:
        raise ValueError(
            "has a few columns without names: give --axes x,y,value if they are points, or "
            "--axes yx if it is a matrix"
        )
    return assemble({"matrix": table}, hints.model_copy(update={"variable": "matrix"}), unit=unit)
