"""Excel workbooks since 2007."""

import re
import warnings
import zipfile
from contextlib import closing
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import openpyxl

from flawscout.storage.readers.formats import workbook
from flawscout.storage.readers.formats.workbook import LARGEST_BYTES
from flawscout.storage.scan_file import Hints, ScanFile

_UNCALCULATED = re.compile(rb'<c r="(\w+)"[^>]*(?<!t="str")><f[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def read_xlsx(path: Path, hints: Hints) -> ScanFile:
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
            titles = [sheet.title for sheet in book.worksheets]
            title = workbook.chosen_title(titles, lambda each: _cells(book[each]), hints, notes)
            _require_calculated(book[title])
            rows = workbook.rows_of(_cells(book[title]), hints)
    except (KeyError, IndexError, TypeError, AttributeError, ParseError) as error:
        raise ValueError(workbook.DAMAGED) from error
    return workbook.read_sheet(title, rows, hints, notes)


def _cells(sheet: Any) -> workbook.Cells:
    sheet.reset_dimensions()  # Programs state them wrongly.
    yield from sheet.iter_rows(values_only=True)


def _require_calculated(sheet: Any) -> None:
    """A formula that a program wrote has no value yet, and would pass for a missing reading."""
    with sheet._get_source() as source:
        formula = _UNCALCULATED.search(source.read())
    if formula:
        raise ValueError(
            f"the formula in cell {formula[1].decode()} has no value; open the workbook in a "
            "spreadsheet program and save it"
        )
