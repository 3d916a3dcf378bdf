"""What people put on a sheet beside a grid of readings: titles, remarks, statistics, more grids."""

import re
from itertools import islice, pairwise

from flawscout.storage.readers.arrays import letter_of, meaning
from flawscout.storage.readers.tables.cells import (
    Row,
    counts_rows,
    is_data,
    is_number,
    is_word,
    numbers,
)
from flawscout.storage.readers.tables.edges import is_time
from flawscout.storage.readers.tables.frame import Block
from flawscout.storage.scan_file import Hints

_STATISTIC = re.compile(
    r"((row|col|column) )?(min|minimum|max|maximum|mean|average|avg|median|std|stdev|sum|total|"
    r"count)\b.{0,12}",
    re.IGNORECASE,
)
_REMARK = re.compile(r"(comment|remark|note|observation|inspector|operator|date|time|status)s?")
_LEAST_WIDTH = 3
_WIDEST_REMARKS = 4
_LONGEST_PREAMBLE = 200


def chosen_table(rows: list[Row], variable: str | None, notes: list[str]) -> list[Row]:
    """Of several grids below each other, each under a title, the one that `variable` names."""
    grid = [index for index, row in enumerate(rows) if _is_of_grid(row)]
    titles = [
        _title(rows, above + 1, below) for above, below in pairwise(grid[1:]) if below > above + 1
    ]
    if not (later := [index for index in titles if index is not None]):
        return rows
    first = _title(rows, 0, grid[0])
    names = ["first" if first is None else _filled(rows[first])[0]]
    names += [_filled(rows[index])[0] for index in later]
    if names.count(variable or "") != 1:
        listed = ", ".join(map(repr, names[:20]))
        raise ValueError(f"holds more than one table; choose one of {listed} with --variable")
    number = names.index(variable or "")
    notes.append(f"Of {len(names)} tables, {variable} was read.")
    bounds = [first or 0, *later, len(rows)]
    return rows[: bounds[0]] + rows[bounds[number] : bounds[number + 1]]


def _is_of_grid(row: Row) -> bool:
    return len(list(islice(filter(is_number, row.cells), _LEAST_WIDTH))) == _LEAST_WIDTH


def _title(rows: list[Row], start: int, end: int) -> int | None:
    """The index of the last row among these that holds one word, which is no row's label."""
    has_labels = is_word(rows[end].cells[0]) and is_word(rows[start - 1].cells[0])
    for index in reversed(range(start, end)):
        cells = _filled(rows[index])
        if len(cells) == 1 and is_word(cells[0]) and not _is_axis_title(cells[0]):
            is_label = has_labels and start and len(rows[index].cells) == len(rows[end].cells)
            return None if is_label and not re.search("[a-z]{4}$", cells[0]) else index
    return None


def _filled(row: Row) -> list[str]:
    return list(filter(None, row.cells))


def _is_axis_title(cell: str) -> bool:
    return letter_of(cell) is not None or meaning(cell)[0] == "t"


def with_titles_in_corner(rows: list[Row]) -> list[Row]:
    """A title above the top axis, or beside or above the left one, goes to the corner where the
    two axes meet, as in ``y (mm)\\x (mm)``."""
    head = rows[:_LONGEST_PREAMBLE]
    at = next((i for i, row in enumerate(head) if _is_of_grid(row) and is_data(row.cells)), None)
    if at is None or at + 2 >= len(rows):
        return rows
    axis, body = rows[at], rows[at + 1 :]
    column = next(i for i, cell in enumerate(axis.cells) if is_number(cell)) - 1
    positions = _filled(axis)[1:]
    if column < 0 or len(set(positions)) < len(positions):
        return rows
    above = _filled(rows[at - 1]) if at else []
    top = left = ""
    if len(above) == 1 and _is_axis_title(above[0]) and rows[at - 1].cells.index(above[0]) > column:
        top, left = above[0], axis.cells[column]
    beside = [cell for row in body for cell in row.cells[:column] if cell]
    if len(beside) == 1 and _is_axis_title(beside[0]):
        left = beside[0]
    elif len(below := _filled(body[0])) == 1 and _is_axis_title(below[0]):  # As pandas has it.
        top, left, body = axis.cells[column], below[0], body[1:]
    elif beside or not top:
        return rows
    corner = Row(axis.line, [f"{left or ' '}\\{top or ' '}", *axis.cells[column + 1 :]])
    # pandas repeats the name of the readings above each column.
    is_taken = above == [top] or (len(above) > 1 and len(set(above)) == 1)
    preamble = rows[: at - is_taken]
    return [*preamble, corner, *(Row(row.line, row.cells[column:]) for row in body)]


def without_remarks(rows: list[Row], notes: list[str]) -> list[Row]:
    """Of columns on the right: those headed as remarks, and a few labelled cells beyond a gap."""
    body = [row for row in rows if len(row.cells) > _LEAST_WIDTH and is_data(row.cells)]
    width = max((len(row.cells) for row in body), default=0)
    wide = [row for row in rows[:_LONGEST_PREAMBLE] if len(_filled(row)) > _LEAST_WIDTH]
    for column in range(max(width - _WIDEST_REMARKS, _LEAST_WIDTH), width):
        beyond = [cell for row in body for cell in row.cells[column:] if cell]
        words = [cell for cell in beyond if is_word(cell)]
        heads = (row.cells[column] for row in wide if len(row.cells) > column)
        head = next(filter(None, heads), "")
        is_headed = _REMARK.fullmatch(head.lower()) and len(words) == len(beyond)
        is_apart = not any(any(row.cells[column - 1 : column]) for row in (*body, *wide))
        if is_headed or (words and is_apart and len(beyond) < len(body)):
            notes.append(
                f"What stands beside the grid was left out, such as {[*words, head][0]!r}."
            )
            return [Row(row.line, row.cells[:column]) for row in rows]
    return rows


def without_repeated_header(block: Block) -> Block:
    """A grid that was printed on pages has its header on each."""
    header, body = block
    return Block(header, [row for row in body if not header or row.cells != header.cells])


def with_times_first(block: Block, hints: Hints) -> Block:
    """A column of times becomes the left edge, in the place of any column that counts the rows."""
    header, body = block
    names = header.cells if header else []
    # A bare T is a column's letter.
    found = [i for i, name in enumerate(names) if meaning(name)[0] == "t" and name != "T"]
    is_whole = all(len(row.cells) >= len(names) for row in body)
    if not header or len(found) != 1 or not found[0] or not is_whole:
        return block
    times = [Row(row.line, [row.cells[found[0]]]) for row in body]
    if not all(is_number(row.cells[0]) for row in times) or not is_time(
        numbers(times, hints)[:, 0]
    ):
        return block
    has_counter = counts_rows(body)
    others = [index for index in range(has_counter, len(names)) if index != found[0]]
    header, *body = (
        Row(row.line, [row.cells[index] for index in found + others]) for row in (header, *body)
    )
    return Block(header, body)


def without_statistics(block: Block, notes: list[str]) -> Block:
    """Spreadsheets often end in a row or column of minima or means."""
    header, body = block
    labels = []
    while len(body) > 1 and (
        not any(body[-1].cells) or _STATISTIC.fullmatch(next(filter(None, body[-1].cells)))
    ):
        labels += list(filter(None, body[-1].cells))[:1]
        body = body[:-1]
    names = header.cells if header else body[0].cells
    found = [i for i, name in enumerate(names) if i > 2 and _STATISTIC.fullmatch(name)]
    if found and all(not name or _STATISTIC.fullmatch(name) for name in names[found[0] :]):
        labels += [names[index] for index in found]
        body = [Row(row.line, row.cells[: found[0]]) for row in body]
        header = header and Row(header.line, header.cells[: found[0]])
    if labels:
        notes.append(f"These are not readings, and were left out: {', '.join(labels[:10])}.")
    return Block(header, body)
