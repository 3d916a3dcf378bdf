"""Parts the readings of a matrix from the labels and axes around them."""

import re
from itertools import takewhile
from string import ascii_uppercase
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flawscout.storage.readers.arrays import CUT_SHORT, is_count, is_monotonic, letter_of, meaning
from flawscout.storage.readers.tables.cells import Row, counts_rows, is_missing, is_number, numbers
from flawscout.storage.readers.tables.edges import (
    Edge,
    edge_of,
    framing_axes,
    is_axis,
    numeric_edges,
    place_of_letters,
    without_gaps,
)
from flawscout.storage.scan_file import Hints

_LONGEST_SKIP = 2
"""From one letter of a grid to the next, in usual steps."""
_SHORT_CORNERS = ("X", "Y", "ID", "NR")


class Block(NamedTuple):
    header: Row | None
    """A row of words above the body."""
    body: list[Row]


class Framed(NamedTuple):
    readings: NDArray[Any]
    top: Edge | None
    left: Edge | None
    corner: str
    """The word above the left edge, if any."""


def framed_by_axes(block: Block, hints: Hints, notes: list[str]) -> Framed:
    header, body = _with_row_numbers_first(_rectangular(block))
    first, labels = _label_columns(header, body)
    rows = [Row(row.line, row.cells[first:]) for row in body]
    if labels and header and _heads_row_numbers(header.cells[first:]):
        framed = _under_words(header.cells[first:], rows, hints)
    elif labels:
        corner = (header or body[0]).cells[first - 1]
        top = header and edge_of(header.cells[first:], hints)
        framed = _beside_words(rows, labels, header is not None, hints)._replace(corner=corner)
        framed = framed._replace(top=top or framed.top)
    elif header:
        framed = _under_words(header.cells[first:], rows, hints)
    else:
        framed = _among_numbers(rows, hints, notes)
    return _without_far_edges(framed, notes)


def _heads_row_numbers(names: list[str]) -> bool:
    return len(names) > 2 and _is_corner(names) and letter_of(names[0]) is not None


def label_form(label: str) -> str:
    """``Row 7`` and ``Row 12`` have one form, and so have ``A`` and ``AB``."""
    return re.sub(r"[-+]?\d+([.,]\d+)?", "0", re.sub(r"\b[A-Z]{1,3}\b|^[a-z]{1,2}$", "A", label))


def _rectangular(block: Block) -> Block:
    """With rows of one length. Empty cells at the ends of all rows are dropped."""
    header, body = block
    lengths = {len(row.cells) for row in body[1:] if any(row.cells)}
    if not header and len(body) > 2 and lengths == {len(body[0].cells) + 1} and body[-1].cells[-1]:
        body = [Row(body[0].line, ["", *body[0].cells]), *body[1:]]  # No cell in the corner.
    width = max(_filled_width(row) for row in body)
    if header and len(header.cells) == width - 1:
        header = Row(header.line, ["", *header.cells])
    for row in body:
        if len(row.cells) < width and any(row.cells):
            problem = f"line {row.line} has {len(row.cells)} cells, and others have {width}"
            raise ValueError(f"{CUT_SHORT}: {problem}" if row is body[-1] else problem)
    padding = [""] * width
    return Block(
        header and Row(header.line, (header.cells + padding)[:width]),
        [Row(row.line, (row.cells + padding)[:width]) for row in body],
    )


def _with_row_numbers_first(block: Block) -> Block:
    """A grid that reads from right to left has them in its last column."""
    header, body = block
    if not (header and header.cells[0] and len(body) > 2):
        return block
    if header.cells[-1] and meaning(header.cells[-1])[0] != "row":
        return block
    if not counts_rows([Row(row.line, row.cells[-1:]) for row in body]):
        return block
    header, *body = (Row(row.line, [row.cells[-1], *row.cells[:-1]]) for row in (header, *body))
    return Block(header, body)


def _filled_width(row: Row) -> int:
    return next((i + 1 for i in reversed(range(len(row.cells))) if row.cells[i]), 0)


def _label_columns(header: Row | None, body: list[Row]) -> tuple[int, list[str]]:
    """Where the numbers begin, and the words before them. An empty margin keeps its place,
    unless a header or an axis shows that the table begins further right."""
    first = 0
    labels: list[str] = []
    for column in range(len(body[0].cells) - 1):
        cells = [row.cells[column] for row in body]
        if any(map(is_number, cells)):
            break
        words = [cell for cell in cells if not is_missing(cell)]
        if 2 * len(words) > len(cells) or (words and labels):
            first = column + 1
            labels = cells
        elif not any(cells) and header and not any(header.cells[: column + 1]):
            first = column + 1
    if not (header or labels):
        margin = min(next(i for i, cell in enumerate([*row.cells, "end"]) if cell) for row in body)
        if margin and _has_corner_at(body, margin):
            first = margin
    return first, labels


def _has_corner_at(body: list[Row], column: int) -> bool:
    corner, *top = body[0].cells[column : max(_filled_width(body[0]), column + 1)]
    left = [row.cells[column] for row in body[1:]]
    if is_number(corner) or len(top) < 3 or not all(map(is_number, top + left)):
        return False
    return len(set(top)) == len(top) and len(set(left)) == len(left)


def _beside_words(rows: list[Row], labels: list[str], has_header: bool, hints: Hints) -> Framed:
    """Each row has a label in words. A row with neither label nor readings only parts two bands."""
    kept = [index for index, row in enumerate(rows) if labels[index] or any(row.cells)]
    table = numbers([rows[index] for index in kept], hints)
    labels = [labels[index] for index in kept]
    top = without_gaps(table[0].real)
    is_ordered = len(top) < 2 or is_monotonic(top)
    if not has_header and len(table) > 2 and is_ordered and _is_corner(labels):
        return Framed(table[1:], Edge(top), edge_of(labels[1:], hints), "")
    return Framed(table, None, edge_of(labels, hints), "")


def _under_words(names: list[str], rows: list[Row], hints: Hints) -> Framed:
    """The first column is an axis if its name is unlike the others, and its numbers suit."""
    table = numbers(rows, hints)
    filled = table[~np.isnan(table).all(axis=1)]
    left = without_gaps(filled[:, 0].real)
    is_named = not names[0] or meaning(names[0])[0] in ("t", "row")
    is_ordered = len(left) > 1 and is_monotonic(left)
    is_numbering = is_ordered and is_count(left) and is_axis(filled.T.real)
    if len(names) < 2 or not (is_numbering or (_is_corner(names) and (is_named or is_ordered))):
        return Framed(table, edge_of(names, hints), None, "")
    if not is_ordered and len(left) > 1 and not (is_count(left) and np.ptp(left) == len(left) - 1):
        raise ValueError(
            f"its first column, {names[0] or 'without a name'}, should label the rows, but its "
            "numbers are not in order; mend them, or head it like the other columns of readings"
        )
    return Framed(filled[:, 1:], edge_of(names[1:], hints), Edge(left), names[0])


def _among_numbers(rows: list[Row], hints: Hints, notes: list[str]) -> Framed:
    if _ends_in_an_axis(rows, hints):
        rows = [rows[-1], *rows[:-1]]
    corner = rows[0].cells[0]
    word = "" if is_number(corner) or is_missing(corner) else corner
    is_open = len(rows) > 2 and bool(word or not corner)
    if is_open:
        rows[0].cells[0] = ""
    table = numbers(rows, hints)
    filled = table[~np.isnan(table).all(axis=1)]
    top, left = numeric_edges(filled, is_open, hints)
    if left:
        table = filled
    elif len(filled) < len(table):
        top, left = numeric_edges(table, is_open, hints)
    if word and not (top and left):
        raise ValueError(f"line {rows[0].line}: {word[:40]!r} is not a number")
    if not (is_open and top and left):
        notes += [_note_on(f"first {name}", e) for name, e in (("row", top), ("column", left)) if e]
    return Framed(table[bool(top) :, bool(left) :], top, left, word)


def _ends_in_an_axis(rows: list[Row], hints: Hints) -> bool:
    """Whether the axes are laid out as on a chart, with their corner at the bottom."""
    corner, *bottom = rows[-1].cells
    if is_number(corner) or len(rows) < 4 or not all(map(is_number, bottom)):
        return False
    if not all(is_number(row.cells[0]) for row in rows[:-1]):
        return False
    turned = [Row(rows[-1].line, ["", *bottom]), *reversed(rows[:-1])]
    return bool(framing_axes(numbers(turned, hints)))


def _without_far_edges(framed: Framed, notes: list[str]) -> Framed:
    """Wide grids often have their labels on the right and at the bottom too."""

    def repeats(lines: NDArray[Any], edge: Edge | None) -> bool:
        last = lines[-1].real
        is_label = np.array_equal(last, edge.values) if edge else is_count(last)
        return bool(is_label and is_axis(lines[::-1].real))

    readings, top, left, corner = framed
    if repeats(readings.T, left):
        left = left or Edge(readings[:, -1].real)
        notes.append(_note_on("last column", left))
        readings = readings[:, :-1]
        top = top and top._replace(values=top.values[:-1])
    if repeats(readings, top):
        top = top or Edge(readings[-1].real)
        notes.append(_note_on("last row", top))
        readings = readings[:-1]
        left = left and left._replace(values=left.values[:-1])
    return Framed(readings, top, left, corner)


def _is_corner(labels: list[str]) -> bool:
    """Whether the first is unlike the others, as ``Row`` is before ``A``, ``B`` and ``C``."""
    forms = [label_form(label) for label in labels]
    if forms[:2] == ["A", "A"]:
        return _breaks_the_lettering(labels)
    return not labels[0] or forms[0] not in forms[1:]


def _breaks_the_lettering(labels: list[str]) -> bool:
    """ROW, ID and X have the form of a column's letters, but do not keep their order.

    Where the letters show no order, a corner is known by its name or its length.
    """
    lettered = list(takewhile(lambda label: label_form(label) == "A", labels[:4]))
    first, *others = np.diff([place_of_letters(label) for label in lettered])
    if others and others[0] * others[-1] > 0 and abs(others[0]) < len(ascii_uppercase):
        return not 0 < first / others[0] <= _LONGEST_SKIP
    if labels[0].upper() in _SHORT_CORNERS:
        return bool(abs(first) > _LONGEST_SKIP)
    return bool(others) and len(labels[0]) > max(map(len, labels[1:]))


def _note_on(line: str, edge: Edge) -> str:
    return (
        f"The {line} runs evenly from {edge.values[0]:g} to {edge.values[-1]:g}, so it was read "
        "as an axis and not as readings."
    )
