"""A table with one cell for each node or sample, and perhaps labels or axes along its edges."""

import re

import numpy as np

from flawscout.storage.readers.arrays import (
    COUNT,
    MM_PER_UNIT,
    Floats,
    Stored,
    assemble_one,
    axes_among,
    is_count,
    letter_of,
    meaning,
    plain_unit,
    seconds_unit,
    unit_that_fits,
)
from flawscout.storage.readers.tables.edges import Edge
from flawscout.storage.readers.tables.frame import Block, Framed, framed_by_axes, label_form
from flawscout.storage.readers.tables.point_lists import (
    FEW_COLUMNS,
    looks_like_points,
    which_columns,
)
from flawscout.storage.readers.tables.preamble import Preamble
from flawscout.storage.scan_file import Hints, ScanFile

_HALVES = re.compile(r"(.+)\\(.+)|(.+)↓(.+)→(.*)")
"""A corner that names the left edge and then the top."""


def read_matrix(
    block: Block, unit: str | None, preamble: Preamble, hints: Hints, notes: list[str]
) -> ScanFile:
    """`unit` is that of the readings, if their cells gave it."""
    framed = framed_by_axes(block, hints, notes)
    stated = _stated_order(framed, hints)
    order = _order(stated, hints, notes)
    if not hints.axes and "t" not in order and not _has_axes(framed):
        _require_matrix(block, framed, hints)
    arrays = {}
    edges = (framed.left, framed.top)
    for side, (letter, count) in enumerate(zip(order, framed.readings.shape, strict=False)):
        if letter in "xy":
            preamble.check_count(letter, count, notes)
        if (edge := edges[side]) and letter in "xyt":
            title = _halves(framed.corner)[side]
            arrays[letter] = _axis(letter, edge, title, framed, preamble, hints)
    arrays["matrix"] = Stored.of(framed.readings, unit)
    if not (hints.axes or stated):
        notes.append("Rows were read as y and columns as x; --axes xy says otherwise.")
    if not framed.left:
        notes += _notes_on_empty_lines(block)
    return assemble_one("matrix", arrays, hints.model_copy(update={"axes": order}), notes, preamble)


def _has_axes(framed: Framed) -> bool:
    return all(edge and edge.unit != COUNT for edge in (framed.left, framed.top))


def _halves(corner: str) -> tuple[str, str]:
    """The titles of the left edge and of the top. One title or unit stands for both."""
    if not (match := _HALVES.fullmatch(corner)):
        return corner, corner
    left, top = (match[1] or match[3]).strip(), (match[2] or match[4] + match[5]).strip()
    unit = meaning(left)[1] or meaning(top)[1]
    left, top = (
        half if meaning(half)[1] or not unit else f"{half} ({unit})" for half in (left, top)
    )
    return left, top


def _stated_order(framed: Framed, hints: Hints) -> str | None:
    asked = (hints.axes or "").lower().replace(",", "")
    left, top = _halves(framed.corner)
    # Between two axes, a corner such as "ToF (us)" names the readings.
    edges = [edge for edge in (framed.left, framed.top) if edge and not is_count(edge.values)]
    is_time = meaning(left)[0] == "t" or bool(
        seconds_unit(left) and len(edges) == 1 and not _has_axes(framed)
    )
    if is_time and framed.top and not framed.left:
        return "xt"
    if is_time and framed.left:
        if asked == "xt" and framed.top and left == top:
            return asked  # The word in the corner may name either edge.
        return asked if asked in ("tx", "ty") else "tx"
    named = {each.name: letter for letter, each in axes_among([left, top], lone=True).items()}
    if left != top and "t" not in asked:
        letters = named.get(left) or letter_of(left), named.get(top) or letter_of(top)
    else:
        letters = framed.left and framed.left.letter, framed.top and framed.top.letter
    if letters == ("x", "t"):
        return "xt"
    if "t" not in asked and letters in (("x", "y"), ("x", None), (None, "y")):
        return "xy"
    if "t" not in asked and letters in (("y", "x"), ("y", None), (None, "x")):
        return "yx"
    if meaning(left)[0] == "x" and framed.left and not asked:
        raise ValueError(
            f"{framed.corner!r} in its corner may name either edge; give --axes xy if x runs down "
            "the rows, or --axes yx if it runs along them"
        )
    return None


def _order(stated: str | None, hints: Hints, notes: list[str]) -> str:
    asked = (hints.axes or "").lower().replace(",", "")
    if stated and asked and asked != stated:
        notes.append(f"--axes {hints.axes} was not used: the file states its own axes.")
    if not (stated or asked) and hints.sample_rate_mhz:
        raise ValueError("does not say which way its traces run; give --axes tx or --axes xt")
    return stated or asked or "yx"


def _axis(
    letter: str, edge: Edge, title: str, framed: Framed, preamble: Preamble, hints: Hints
) -> Stored:
    word, stated = meaning(title)
    if letter == "t":
        return Stored.of(edge.values, edge.unit or seconds_unit(title))
    if plain_unit(title) in MM_PER_UNIT:
        stated = title
    if word.startswith("t") and plain_unit(stated or "") not in MM_PER_UNIT:
        stated = None
    # Beside labels, whole numbers in steps of one are labels too, wherever they begin.
    is_alone = not _has_axes(framed)
    is_numbered = is_count(edge.values) or (is_alone and _counts_in_ones(edge.values, hints))
    if edge.unit == COUNT or (is_numbered and not edge.unit and stated in (None, COUNT)):
        nodes = (edge.values - edge.values.min()).astype(int)
        declared = preamble.axis(letter, nodes.max() + 1)
        if declared and declared.unit and not np.allclose(edge.values, declared.read()[nodes]):
            return Stored.of(declared.read()[nodes], declared.unit)
        if not declared and (is_alone or stated):
            return Stored.of(edge.values, COUNT)
    return Stored.of(edge.values, edge.unit or (None if stated == COUNT else stated))


def _counts_in_ones(values: Floats, hints: Hints) -> bool:
    """Unless the options show that they are lengths."""
    if hints.length_unit or not hints.pitch_mm or unit_that_fits([1], hints.pitch_mm):
        return False
    is_whole = (values == np.rint(values)).all() and values.min() >= 0
    return bool(is_whole and 1 in np.diff(np.unique(values)))


def _notes_on_empty_lines(block: Block) -> list[str]:
    """Where every line is followed by an empty one, they are mere spacing."""
    steps = np.diff([row.line for row in block.body])
    if not len(steps) or steps.min() == steps.max():
        return []
    line = block.body[int(steps.argmax())].line + 1
    return [
        f"The table is broken at line {line}, and was read as one without a gap. A row without "
        "readings needs its delimiters, and a second table a file of its own."
    ]


def _require_matrix(block: Block, framed: Framed, hints: Hints) -> None:
    """Raise ValueError if the table could as well be a list of points."""
    table = framed.readings.real
    cells = block.header.cells[-table.shape[1] - 1 :] if block.header else []
    names = [name for name in cells if name]
    forms = {label_form(name) for name in names[1:] if name != framed.corner}
    has_labels = len(forms) == 1
    has_quantities = len({meaning(name)[1] for name in names[1:]}) > 1 or bool(hints.variable)
    is_narrow = table.shape[1] <= FEW_COLUMNS and not (has_labels and framed.left)
    if framed.left and framed.left.unit != COUNT:
        table = np.column_stack([framed.left.values, table])
    is_alike = looks_like_points(table, has_index=framed.left is not None)
    if len(table) <= FEW_COLUMNS and looks_like_points(table.T):
        raise ValueError(
            f"has {len(table)} long rows: if they list points, begin them with their names, such "
            "as x_mm, y_mm and value; give --axes yx only if it is a matrix of readings"
        )
    if is_narrow or is_alike or (names and not has_labels and has_quantities):
        raise which_columns(f"the columns {', '.join(names[:20])}" if names else "unnamed columns")
