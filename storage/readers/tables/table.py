"""Rows of cells, from text or a workbook: either columns of points, or a matrix."""

import re
from collections import Counter
from string import ascii_uppercase

from flawscout.storage.readers.arrays import MM_PER_UNIT, SECONDS_PER_UNIT, axes_among, plain_unit
from flawscout.storage.readers.tables import sheet
from flawscout.storage.readers.tables.cells import (
    Row,
    is_data,
    is_missing,
    is_number,
    without_common_unit,
)
from flawscout.storage.readers.tables.columns import read_columns
from flawscout.storage.readers.tables.frame import Block, label_form
from flawscout.storage.readers.tables.matrix import read_matrix
from flawscout.storage.readers.tables.point_lists import with_cell_numbers, with_lists_as_columns
from flawscout.storage.readers.tables.preamble import Preamble
from flawscout.storage.scan_file import Hints, ScanFile

_LONGEST_PREAMBLE = 200
_WIDEST_HEADER = 100


def read_rows(rows: list[Row], comments: list[str], hints: Hints, notes: list[str]) -> ScanFile:
    if _header_index(rows) is None and not hints.axes:
        rows = with_cell_numbers(with_lists_as_columns(rows), notes)
    index = _header_index(rows)
    if index is not None:
        if hints.axes and hints.axes != "nt":
            notes.append(f"--axes {hints.axes} was not used: the file names its columns.")
        preamble = _preamble(rows[:index], comments)
        return read_columns(rows[index].cells, rows[index + 1 :], preamble, hints, notes)
    bare, unit = without_common_unit(rows)
    if hints.axes and "value" in hints.axes:
        block, above = _block(bare, notes)
        names = _with_units(hints.axes.split(","), block.header)
        preamble = _preamble(_as_written(above, rows), comments)
        return read_columns(names, _as_written(block.body, rows), preamble, hints, notes)
    table = sheet.chosen_table(bare, hints.variable, notes)
    if table is not bare:
        hints = hints.model_copy(update={"variable": None})
    block, above = _block(sheet.with_titles_in_corner(sheet.without_remarks(table, notes)), notes)
    block = sheet.without_statistics(sheet.without_repeated_header(block), notes)
    preamble = _preamble(_as_written(above, rows) if unit else above, comments)
    return read_matrix(sheet.with_times_first(block, hints), unit, preamble, hints, notes)


def _as_written(some: list[Row], rows: list[Row]) -> list[Row]:
    """With the units in their cells, which settings and columns read for themselves."""
    lines = {row.line for row in some}
    return [row for row in rows if row.line in lines]


def _header_index(rows: list[Row]) -> int | None:
    """Of the row that names x and y, if there is one."""
    candidates = range(min(len(rows), _LONGEST_PREAMBLE))
    return next((i for i in candidates if _names_positions(rows[i], rows[i + 1 : i + 4])), None)


def _preamble(rows: list[Row], comments: list[str]) -> Preamble:
    return Preamble([*(" ".join(filter(None, row.cells)) for row in rows), *comments])


def _names_positions(row: Row, below: list[Row]) -> bool:
    """The letters A to Z over a gauge's grid include X and Y, and are no such header."""
    names = row.cells[:_WIDEST_HEADER]
    if "x" not in axes_among(names) or _spells_the_alphabet(names):
        return False
    # Nor is a line such as "x, 100, y, 50" above a wider table.
    is_setting = any(map(is_number, names[:4])) and not all(map(is_number, names[2:]))
    is_setting |= "=" in names or ":" in "".join(names[:2])
    # Nor a title such as "Scan, Index", which is narrower than the table.
    is_title = any(sum(map(is_number, each.cells)) > len(row.cells) + 1 for each in below)
    return bool(below) and not is_setting and not (is_title and sum(map(bool, names)) == 2)


def _spells_the_alphabet(names: list[str]) -> bool:
    letters = "".join(name if len(name) == 1 else " " for name in names).upper()
    return any(ascii_uppercase[start : start + 5] in letters for start in range(22))


def _with_units(names: list[str], header: Row | None) -> list[str]:
    """The user's names for the columns, with the units in the file's own names."""
    units = [re.search(r"[(\[].+[)\]]$", cell) for cell in (header.cells if header else [])]
    units += [None] * len(names)
    return [f"{name} {unit[0]}" if unit else name for name, unit in zip(names, units, strict=False)]


def _block(rows: list[Row], notes: list[str]) -> tuple[Block, list[Row]]:
    """The rows from the first reading to the last, with their header; and all above them."""
    first, last = _extent(rows)
    body = rows[first : last + 1]
    top = first
    while top and not any(rows[top - 1].cells):
        top -= 1
    header = rows[top - 1] if top and _is_header(rows[top - 1], body) else None
    # A spreadsheet pads its title with empty cells, and its empty rows may be mere spacing.
    if header or not top or len(rows[top - 1].cells) < len(rows[first].cells) - 1:
        first = top
    elif top < first:
        notes.append(f"Empty rows below the title were not counted: {first - top}.")
    if header and top > 1 and _is_header(rows[top - 2], body):
        header = _joined(rows[top - 2], header)
    return Block(header, rows[first : last + 1]), rows[:first]


def _extent(rows: list[Row]) -> tuple[int, int]:
    """The indices of the first and the last row of readings."""
    numeric = [index for index, row in enumerate(rows) if is_data(row.cells)]
    counted = [index for index in numeric if any(map(is_number, rows[index].cells))]
    if not counted:
        start = ", ".join(rows[0].cells)[:60] if rows else ""
        raise ValueError(
            f"holds no rows of numbers, nor columns named x and y; it begins {start!r}"
        )
    width = Counter(len(rows[index].cells) for index in counted).most_common(1)[0][0]
    first = next(index for index in numeric if len(rows[index].cells) > width / 2)
    last = next(i for i in reversed(numeric) if i == counted[-1] or len(rows[i].cells) > 1)
    labels = {_form_of_label(rows[index]) for index in counted} - {None}
    while first and _belongs(rows[first - 1], width, labels):
        first -= 1
    below = range(last + 1, len(rows))
    return first, max((i for i in below if _belongs(rows[i], width, labels)), default=last)


def _joined(names: Row, units: Row) -> Row:
    """Of a header whose second row may give the units."""
    plain = [cell.strip("()[]") for cell in units.cells]
    if not any(plain_unit(unit) in (*SECONDS_PER_UNIT, *MM_PER_UNIT) for unit in plain[:2]):
        return units
    pairs = zip(names.cells, plain, strict=False)
    return Row(
        names.line, [name if is_missing(unit) else f"{name} ({unit})" for name, unit in pairs]
    )


def _form_of_label(row: Row) -> str | None:
    label = next(filter(None, row.cells), "")
    if is_number(label) or is_missing(label):
        return None
    return label_form(label)


def _belongs(row: Row, width: int, labels: set[str | None]) -> bool:
    """Whether a row of few numbers is still one of the table: it has a label like the others, or
    one word in place of several readings."""
    present = [cell for cell in row.cells if cell]
    if _form_of_label(row) in labels and all(is_number(c) or is_missing(c) for c in present[1:]):
        return len(row.cells) == width
    words = [cell for cell in present[bool(labels) :] if not is_number(cell)]
    has_readings = len(words) < len(present) - bool(labels)
    return len(row.cells) == width and has_readings and len(words) > 1 and len(set(words)) == 1


def _is_header(row: Row, body: list[Row]) -> bool:
    filled = max(sum(map(bool, each.cells)) for each in body)
    widest = max(len(each.cells) for each in body)
    return max(filled - 1, 2) <= sum(map(bool, row.cells)) <= widest
