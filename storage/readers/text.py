"""CSV and other text: a matrix of values, or columns of x, y and a value."""

import csv
import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flawscout.storage.files import UNREADABLE, read_text
from flawscout.storage.readers.arrays import assemble
from flawscout.storage.scan_file import Hints, ScanFile

LARGEST_BYTES = 64 * 2**20
_SPREADSHEET_ERRORS = ("#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!")
_MISSING = {"", "-", "--", "–", "—", "?", "na", "n/a", "nan", "null", "none", *_SPREADSHEET_ERRORS}
_NUMBER = re.compile(r"[-+−]?([\d][\d.,' \u202f]*|[.,]\d+)([eEdD][-+]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[-+−]?[1-9]\d{{0,2}}([{mark}' \u202f]\d{{3}})+([^\d{mark}]\d*)?")
    for mark in ".,"
}
_COORDINATE = re.compile(
    r"(?:pos(?:ition)?[ _]?)?([xy])(?:[ _-]?(?:pos(?:ition)?|coord\w*))?"
    r"(?:[ _/]*[(\[]?(?:in )?([^\W\d_]+)[)\]]?)?"
)


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_table(path: Path, hints: Hints) -> ScanFile:
    rows = _rows(read_text(path, LARGEST_BYTES))
    numeric = [index for index, row in enumerate(rows) if _is_data(row)]
    header = next(
        (index for index, row in enumerate(rows[:200]) if _coordinate_columns(row.cells)), None
    )
    if not numeric or (header is not None and numeric[-1] <= header):
        raise ValueError("holds no rows of numbers")
    if header is not None:
        names, body = rows[header].cells, rows[header + 1 : numeric[-1] + 1]
        # Files that were joined repeat their header.
        return _columns(
            names, [row for row in body if any(row.cells) and row.cells != names], hints
        )
    width = Counter(len(rows[index].cells) for index in numeric).most_common(1)[0][0]
    first = next(index for index in numeric if len(rows[index].cells) > width / 2)
    body = [
        row
        for row in rows[first : numeric[-1] + 1]
        if not row.cells[0].startswith(("#", "%")) or _is_data(row)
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


def _rows(text: str) -> list[Row]:
    if "\0" in text:
        raise ValueError("is not text, nor any other kind of file that can be read")
    lines = [
        (number, line) for number, line in enumerate(text.split("\n"), start=1) if line.strip()
    ]
    lines = [
        (n, line)
        for n, line in lines
        if not re.match(r"\s*(#|%|//)\s*[^\d\s]", line)
        or _coordinate_columns(re.split(r"[,;\t]|\s+(?![(\[])", line.strip("#% ")))
        or line.lower().lstrip().startswith(_SPREADSHEET_ERRORS)
    ]
    sample = [line for _, line in lines[len(lines) // 2 :][:20]]
    delimiter = next(
        (mark for mark in "\t;|," if 2 * sum(mark in line for line in sample) > len(sample)), None
    )
    if delimiter == "," and any(re.search(r"\d,\d+\s+[-+]?\d+,\d", line) for line in sample):
        delimiter = None  # Decimal commas between spaces.

    def split(line: str) -> list[str]:
        if not line.lower().lstrip().startswith(_SPREADSHEET_ERRORS):
            line = re.sub(r"^\s*[#%]\s*", "", line)
        if delimiter is None:
            return re.split(r"\s+(?![(\[])", line.strip())
        return (
            next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            if '"' in line
            else line.split(delimiter)
        )

    return [
        Row(number, [cell.strip(" \t\"'\ufeff\u200b=") for cell in split(line)])
        for number, line in lines
    ]


def _is_data(row: Row) -> bool:
    present = [cell for cell in row.cells[:50] if cell.lower() not in _MISSING] or [
        cell for cell in row.cells if cell.lower() not in _MISSING
    ]
    return 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in present) > len(present) or (
        not present and any(row.cells)
    )


def _coordinate_columns(names: list[str]) -> dict[str, tuple[int, str | None]]:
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
    others = {
        name: index
        for index, name in enumerate(names)
        if name and index not in [i for i, _ in coordinates.values()]
    }
    named = [
        name
        for name in others
        if name == hints.variable or (not hints.variable and re.match(r"values?\b", name.lower()))
    ]
    if len(chosen := named or ([] if hints.variable else list(others))) != 1:
        raise ValueError(
            f"name the column of values with --variable; there are {', '.join(others) or 'none'}"
        )
    if not _is_data(rows[0]):  # A row of units.
        units = [cell.strip("()[]") or None for cell in rows.pop(0).cells] + [None] * len(names)
        coordinates = {
            axis: (index, unit or units[index]) for axis, (index, unit) in coordinates.items()
        }
    for row in rows:
        if any(row.cells[len(names) :]):
            raise ValueError(f"line {row.line} has more cells than the header")
    wanted = [coordinates["x"][0], coordinates["y"][0], others[chosen[0]]]
    table = _numbers(
        [Row(row.line, [(row.cells + [""] * len(names))[i] for i in wanted]) for row in rows], hints
    )
    if len(lost := np.flatnonzero(np.isnan(table[:, :2]).any(axis=1))):
        raise ValueError(f"line {rows[lost[0]].line} lacks a position")
    arrays = {
        f"{axis}_mm": table[:, i] * hints.mm_per(coordinates[axis][1], "x and y")
        for i, axis in enumerate("xy")
    }
    unit = re.search(r"[(\[](.+)[)\]]$", chosen[0])
    return assemble({**arrays, "values": table[:, 2]}, Hints(), unit=unit[1] if unit else "")


def _matrix(rows: list[Row], hints: Hints, unit: str) -> ScanFile:
    width = max(max((i + 1 for i, cell in enumerate(row.cells) if cell), default=0) for row in rows)
    for row in rows:
        if len(row.cells) < width:
            raise ValueError(f"line {row.line} has {len(row.cells)} cells, and others have {width}")
    first = 0
    while first < width - 1 and not any(
        _NUMBER.fullmatch(row.cells[first]) or row.cells[first].lower() == "nan" for row in rows
    ):
        first += 1  # Labels of the rows, or a margin.
    corner = rows[0].cells[first]
    framed = (
        not _NUMBER.fullmatch(corner) and corner.lower() not in _MISSING - {""} and len(rows) > 2
    )
    if framed:
        rows[0].cells[first] = ""
    table = _numbers([Row(row.line, row.cells[first:width]) for row in rows], hints)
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


def _numbers(rows: list[Row], hints: Hints) -> NDArray[np.float64]:
    parse = _parser(rows, hints)
    table = np.empty((len(rows), len(rows[0].cells)))
    for index, row in enumerate(rows):
        for column, cell in enumerate(row.cells):
            try:
                table[index, column] = parse(cell)
            except ValueError:
                raise ValueError(f"line {row.line}: {cell[:40]!r} is not a number") from None
    return table


def _parser(rows: list[Row], hints: Hints) -> Callable[[str], float]:
    decimal = {"point": ".", "comma": ","}.get(hints.decimal or "") or _decimal_mark(rows)
    grouping = "," if decimal == "." else "."
    plain = str.maketrans(
        {grouping: "", decimal: ".", "−": "-", "'": "", " ": "", "\u202f": "", "d": "e", "D": "e"}
    )

    def parse(cell: str) -> float:
        if cell.lower() in _MISSING:
            return np.nan
        if "_" in cell or (
            (grouping in cell or " " in cell) and not _GROUPED[grouping].fullmatch(cell)
        ):
            raise ValueError(cell)
        return float(cell.translate(plain))

    return parse


def _decimal_mark(rows: list[Row]) -> str:
    with_comma = [(row.line, cell) for row in rows for cell in row.cells if "," in cell]
    if any(not _GROUPED[","].fullmatch(cell) for _, cell in with_comma):
        return ","
    if with_comma and not any("." in cell for row in rows for cell in row.cells):
        line, cell = with_comma[0]
        raise ValueError(
            f"line {line}: the comma in {cell} may mark decimals or thousands; give --decimal "
            "comma or --decimal point"
        )
    return "."
