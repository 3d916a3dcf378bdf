"""CSV and other text, split into rows of cells."""

import csv
import re
from functools import lru_cache
from pathlib import Path

from flawscout.storage.files import read_text
from flawscout.storage.readers.arrays import axes_among, check_nodes
from flawscout.storage.readers.tables import SPREADSHEET_ERRORS, Row, read_rows, tidied
from flawscout.storage.scan_file import Hints, ScanFile

LARGEST_BYTES = 64 * 2**20
_LINES_SAMPLED = 20
_CELLS_REMEMBERED = 4096
_WIDEST_LIST = 100
"""A table of more columns has a point in each cell, unless it holds traces."""
_COMMENT = re.compile(r"\s*(#(?!([,;\t][^,;\t]+){3})|%|//)\s*[^\d\s]")
"""A # in a cell of its own heads the numbers of the rows."""
_MARKUP = re.compile(r"\s*<(\?xml|!doctype|html|head|meta|table)\b", re.IGNORECASE)
_LEADING_MARK = re.compile(r"^\s*[#%]\s*")
_DECIMALS = re.compile(r"[-+]?\d*(?:[.,](\d*))?([eE][-+]?\d*)?")


def read_text_table(path: Path, hints: Hints) -> ScanFile:
    text = read_text(path, LARGEST_BYTES)
    lines = text_lines(text)
    comments = [line for line in lines if _is_comment(line)]
    delimiter = delimiter_of(lines)
    width = len(_split(lines[len(lines) // 2], delimiter))
    if width > _WIDEST_LIST and "t" not in (hints.axes or ""):
        check_nodes("its matrix", (width, len(lines) - text.endswith("\n")))
    rows = split_rows(lines, delimiter)
    notes = [] if text.endswith("\n") else _notes_on_the_end(rows)
    return read_rows(rows, comments, hints, notes)


def text_lines(text: str) -> list[str]:
    if "\0" in text:
        raise ValueError(
            "is not text, nor NumPy, MATLAB, HDF5, netCDF, .nde, UFF or Excel, which can be read"
        )
    if _MARKUP.match(text):
        raise ValueError(
            "is HTML or XML; if a spreadsheet program opens it, save it there as .xlsx or CSV"
        )
    return text.split("\n")


def split_rows(lines: list[str], delimiter: str | None) -> list[Row]:
    """Without comments and empty lines. A line of delimiters alone is a row of empty cells."""
    tidy = lru_cache(_CELLS_REMEMBERED)(tidied)  # Positions and readings recur, and are shared.
    return [
        Row(number, list(map(tidy, _split(line, delimiter))))
        for number, line in enumerate(lines, start=1)
        if (line.strip() or (delimiter and delimiter in line)) and not _is_comment(line)
    ]


def delimiter_of(lines: list[str]) -> str | None:
    """None stands for white space."""
    filled = [line for line in lines if line.strip() and not _is_comment(line)]
    sample = filled[len(filled) // 2 :][:_LINES_SAMPLED]
    for mark in "\t;|,":
        if 2 * sum(mark in line for line in sample) > len(sample):
            decimal_commas = any(re.search(r"\d,\d+\s+[-+]?\d+,\d", line) for line in sample)
            return None if mark == "," and decimal_commas else mark
    return None


def _begins_with_error(line: str) -> bool:
    return line[:40].lower().lstrip().startswith(SPREADSHEET_ERRORS)


def _is_comment(line: str) -> bool:
    """A header behind a comment mark, as NumPy writes it, is none."""
    if not _COMMENT.match(line) or _begins_with_error(line):
        return False
    names = re.split(r"[,;\t]|\s+(?![(\[])", line.strip("#% "))[:100]
    axes = axes_among(names)
    is_header = "x" in axes and axes["x"].name.lower().startswith(("x", "pos"))
    is_header |= "x" in axes and bool(axes["x"].unit) and not re.search("[=:]", line)
    return not is_header


def _split(line: str, delimiter: str | None) -> list[str]:
    if not _begins_with_error(line):
        line = _LEADING_MARK.sub("", line)
    if delimiter is None:
        # A unit in brackets belongs to the name before it.
        return re.split(r"\s+(?![(\[][^\d+-])", line.strip())
    if '"' in line:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return line.split(delimiter)


def _notes_on_the_end(rows: list[Row]) -> list[str]:
    """Of a file whose last line has no line end, which many programs leave out."""
    if len(rows) < 3:
        return []
    *above, last = rows[-_LINES_SAMPLED:]
    forms = {_decimals(row.cells[-1]) for row in above} - {None}
    is_narrower = len(last.cells) < min(len(row.cells) for row in above)
    is_shorter = len(forms) == 1 and _decimals(last.cells[-1]) not in forms
    if (is_narrower or is_shorter) and _decimals(last.cells[0]):
        return [f"The file may be cut short: line {last.line} is incomplete, and has no end."]
    return []


def _decimals(cell: str) -> tuple[int, int] | None:
    """How many decimals a number has, and how long its exponent is."""
    match = _DECIMALS.fullmatch(cell)
    return (len(match[1] or ""), len(match[2] or "")) if match else None
