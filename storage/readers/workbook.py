"""Excel workbooks. A sheet is read as the same table in a CSV file would be."""

import re
import warnings
import zipfile
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import openpyxl

from flawscout.storage.readers.cells import Row, is_number, numbers, tidied
from flawscout.storage.readers.table import read_rows
from flawscout.storage.scan_file import MOST_NODES, Hints, ScanFile

LARGEST_BYTES = 256 * 2**20
"""Unpacked. A cell takes about four times the room that it does in CSV."""
_ROWS_LOOKED_AT = 500
_LEAST_READINGS = 12
"""A sheet with fewer numbers is a cover or a list of settings."""
_UNCALCULATED = re.compile(rb'<c r="(\w+)"[^>]*(?<!t="str")><f[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def read_workbook(path: Path, hints: Hints) -> ScanFile:
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > LARGEST_BYTES:
            raise ValueError(f"unpacks to more than the limit of {LARGEST_BYTES // 2**20} MiB")
    notes: list[str] = []
    try:
        # openpyxl warns of styles and extensions that it drops, and wants a name with .xlsx.
        with (
            warnings.catch_warnings(action="ignore"),
            path.open("rb") as file,
            closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
        ):
            sheet = _chosen(book.worksheets, hints, notes)
            _require_calculated(sheet)
            rows = _rows(sheet, hints)
    except (KeyError, IndexError, TypeError, AttributeError, ParseError) as error:
        raise ValueError("is a damaged Excel workbook; save it again, or as CSV") from error
    variable = None if hints.variable == sheet.title else hints.variable
    hints = hints.model_copy(update={"decimal": "point", "variable": variable})
    return read_rows(rows, [], hints, notes)


def _chosen(sheets: list[Any], hints: Hints, notes: list[str]) -> Any:
    for sheet in sheets:
        sheet.reset_dimensions()  # Programs state them wrongly.
    titles = {sheet.title: sheet for sheet in sheets}
    wanted = hints.sheet or (hints.variable if hints.variable in titles else None)
    if wanted in titles:
        return titles[wanted]
    found = sheets if len(sheets) == 1 else list(filter(_has_readings, sheets))
    if wanted or len(found) != 1:
        raise ValueError(f"name the sheet of readings with --sheet; there are {', '.join(titles)}")
    if len(sheets) > 1:
        notes.append(f"The sheet {found[0].title} was read; --sheet chooses another.")
    return found[0]


def _has_readings(sheet: Any) -> bool:
    rows = islice(sheet.iter_rows(values_only=True), _ROWS_LOOKED_AT)
    counts = (sum(is_number(str(value)) for value in row if value is not None) for row in rows)
    return sum(count for count in counts if count > 1) >= _LEAST_READINGS


def _require_calculated(sheet: Any) -> None:
    """A formula that a program wrote has no value yet, and would pass for a missing reading."""
    with sheet._get_source() as source:
        formula = _UNCALCULATED.search(source.read())
    if formula:
        raise ValueError(
            f"the formula in cell {formula[1].decode()} has no value; open the workbook in a "
            "spreadsheet program and save it"
        )


def _rows(sheet: Any, hints: Hints) -> list[Row]:
    """Of one width, with a point in every number."""
    rows = []
    width = 1
    for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        cells = ["" if value is None else tidied(str(value)) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        width = max(width, len(cells))
        if number * width > MOST_NODES:
            raise ValueError(f"has more cells than the limit of {MOST_NODES:,}")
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
