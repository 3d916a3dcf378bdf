"""Excel workbooks of 97 to 2003, which the software of many gauges still writes."""

import io
import struct
from pathlib import Path
from typing import Any

import xlrd

from flawscout.storage.files import check_size
from flawscout.storage.readers.arrays import CUT_SHORT
from flawscout.storage.readers.formats import workbook
from flawscout.storage.scan_file import Hints, ScanFile

_SMALLEST_SECTOR = 512


def read_xls(path: Path, hints: Hints) -> ScanFile:
    check_size(path, workbook.LARGEST_BYTES)
    contents = path.read_bytes()
    log = io.StringIO()
    try:
        book = xlrd.open_workbook(file_contents=contents, logfile=log, ragged_rows=True)
    except (
        *(xlrd.XLRDError, xlrd.compdoc.CompDocError, xlrd.formula.FormulaError, struct.error),
        *(AssertionError, LookupError, TypeError, AttributeError, ValueError, OverflowError),
    ) as error:
        raise ValueError(_problem(error, contents, log.getvalue())) from error
    notes: list[str] = []
    title = workbook.chosen_title(book.sheet_names(), lambda each: _cells(book[each]), hints, notes)
    return workbook.read_sheet(title, workbook.rows_of(_cells(book[title]), hints), hints, notes)


def _problem(error: Exception, contents: bytes, log: str) -> str:
    if "encrypted" in str(error) or "EncryptedPackage".encode("utf-16-le") in contents:
        return "is a workbook with a password; save it without one"
    if "Can't find workbook" in str(error):
        return "is an Office document, but no workbook; export the readings as CSV"
    if len(contents) % _SMALLEST_SECTOR or "truncated" in log:
        return CUT_SHORT
    return workbook.DAMAGED


def _cells(sheet: Any) -> workbook.Cells:
    return ([_value(cell) for cell in row] for row in sheet.get_rows())


def _value(cell: Any) -> object:
    """Dates, truth values and errors are stored as numbers, and must not pass for readings."""
    if cell.ctype == xlrd.XL_CELL_NUMBER:
        return int(cell.value) if cell.value.is_integer() else cell.value
    if cell.ctype == xlrd.XL_CELL_DATE:
        return f"day {cell.value:g}"
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return bool(cell.value)
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code.get(cell.value, "#N/A")
    return cell.value
