"""Whether the first row and column of a matrix are axes, and what their labels say."""

import re
from string import ascii_uppercase
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flawscout.storage.readers.arrays import (
    COUNT,
    MM_PER_UNIT,
    SECONDS_PER_UNIT,
    Floats,
    is_count,
    is_monotonic,
    plain_unit,
)
from flawscout.storage.readers.tables.cells import Row, numbers
from flawscout.storage.scan_file import Hints

_POSITION = re.compile(
    r"(?:([xy])\s*[=:_]\s*)?([-+]?[\d.,]+(?:e[-+]?\d+)?)\s*([^\W\d]*)", re.IGNORECASE
)
_NUMBERED = re.compile(r"([^\W\d][^\d]*)(\d{1,6})")
_FULL_ENOUGH = 2 / 3
"""The share of the numbers in their range that labels must hold to be node numbers."""
_SHORTEST_EDGE = 3
_SHORTEST_COUNT = 4
_SHORTEST_AXIS = 6
"""A shorter run of readings may be even by chance."""
_ROWS_COMPARED = 4
_EVEN = 0.05
"""How far a node of an axis may be from its place, in steps."""
_WHOLE_ENOUGH = 0.8
"""The share of its cells that an axis must have."""
_ALIKE = 0.25
"""Steps that differ by less than this share are the same slope."""


class Edge(NamedTuple):
    values: Floats
    unit: str | None = None
    letter: str | None = None
    """x or y, if its labels say which it is."""


def positions_in(labels: list[str], hints: Hints) -> Edge | None:
    """Of labels such as ``12 mm`` or ``x=12``. Others, such as ``A`` or ``Row 3``, give none."""
    matches = [match for label in labels if (match := _POSITION.fullmatch(label))]
    units = {match[3] for match in matches}
    if len(matches) < len(labels) or len(units) != 1:
        return None
    unit = units.pop()
    if unit and plain_unit(unit) not in (*MM_PER_UNIT, *SECONDS_PER_UNIT):
        return None
    values = numbers([Row(1, [match[2] for match in matches])], hints)[0]
    letter = (matches[0][1] or "").lower() or None
    return Edge(values, unit or (COUNT if "_" in labels[0] and is_count(values) else None), letter)


def edge_of(labels: list[str], hints: Hints) -> Edge | None:
    """Their positions; or the node numbers of labels such as ``Row 3`` or ``C``, where those run
    backwards, are shuffled or leave a gap."""
    if positions := positions_in(labels, hints):
        return positions
    places = _places(labels)
    if len(set(places)) < max(len(labels), _SHORTEST_EDGE):
        return None
    nodes = np.subtract(places, min(places))
    nodes //= np.gcd.reduce(nodes)
    share = len(nodes) / (nodes.max() + 1)
    is_sure = share == 1 or (share >= _FULL_ENOUGH and is_monotonic(nodes.astype(float)))
    is_plain = np.array_equal(nodes, np.arange(len(nodes)))
    return Edge(nodes.astype(float), COUNT) if is_sure and not is_plain else None


def _places(labels: list[str]) -> list[int]:
    matches = [match for label in labels if (match := _NUMBERED.fullmatch(label))]
    if len({match[1] for match in matches}) == 1:
        return [int(match[2]) for match in matches]
    labels = [label.upper() for label in labels]
    if not all(re.fullmatch("[A-Z]", label) for label in labels):
        return []
    # Grids leave out the letters that look like digits.
    alphabet = [each for each in ascii_uppercase if each not in "IOQ" or each in labels]
    return [alphabet.index(label) for label in labels]


def place_of_letters(letters: str) -> int:
    """As a spreadsheet counts its columns: A is 1, and AA is 27."""
    return sum((ord(each) - ord("A") + 1) * 26**i for i, each in enumerate(letters.upper()[::-1]))


def numeric_edges(
    table: NDArray[Any], has_open_corner: bool, hints: Hints
) -> tuple[Edge | None, Edge | None]:
    """The top and the left edge of a table of numbers, where they are not readings."""
    if min(table.shape) < 2:
        return None, None
    table = table.real.copy()
    table[0, 1:] = without_gaps(table[0, 1:])
    table[1:, 0] = without_gaps(table[1:, 0])
    top, left = table[0, 1:], table[1:, 0]
    if is_monotonic(top) and is_monotonic(left) and (has_open_corner or _is_frame(table)):
        return Edge(top), Edge(left)
    order = (hints.axes or "").lower().replace(",", "")
    if order[:1] == "t" and is_time(table[:, 0]):
        return None, Edge(table[:, 0])
    if order[1:] == "t" and is_time(table[0]):
        return Edge(table[0]), None
    lone = _lone_axis(table)
    return (lone, None) if lone else (None, _lone_axis(table.T))


def framing_axes(table: NDArray[Any]) -> tuple[Floats, ...]:
    """The first column and the first row, if they are axes that meet in 0 or NaN."""
    if min(table.shape) < 2 or not (table[0, 0] == 0 or np.isnan(table[0, 0])):
        return ()
    top, left = table[0, 1:].real.astype(float), table[1:, 0].real.astype(float)
    if is_monotonic(top) and is_monotonic(left) and _is_frame(table.real.astype(float)):
        return left, top
    return ()


def _is_frame(table: Floats) -> bool:
    """Whether edges that only rise or fall are axes, though the corner holds a number."""
    top, left = table[0, 1:], table[1:, 0]
    shorter, longer = sorted((len(top), len(left)))
    are_even = _is_even(top, _SHORTEST_EDGE) and _is_even(left, _SHORTEST_EDGE)
    if shorter < _SHORTEST_EDGE or longer < (_SHORTEST_COUNT if are_even else _SHORTEST_AXIS):
        return False
    if are_even and not any(_is_even(line, _SHORTEST_EDGE) for line in (table[0], table[:, 0])):
        return True
    return not (_is_slope(table[:, 1:]) or _is_slope(table[1:].T))


def _lone_axis(table: Floats) -> Edge | None:
    """The first row, if it is one."""
    if np.isnan(table[0, 0]) and is_axis(table[:, 1:]):
        if not np.isnan(table[1:, 0]).all():
            raise ValueError(
                "has an axis along one edge and an empty corner, but the numbers along the other "
                "edge are not in order; mend them, or complete the axis if they are readings"
            )
        return Edge(np.append(2 * table[0, 1] - table[0, 2], table[0, 1:]))
    return Edge(table[0]) if is_axis(table) else None


def without_gaps(values: Floats) -> Floats:
    """An even axis of which a few cells are empty, made whole. Others are returned as they are."""
    known = np.flatnonzero(~np.isnan(values))
    if not max(_SHORTEST_AXIS, _WHOLE_ENOUGH * len(values)) <= len(known) < len(values):
        return values
    step = (values[known[-1]] - values[known[0]]) / (known[-1] - known[0])
    even = values[known[0]] + step * (np.arange(len(values)) - known[0])
    return even if np.abs(even - values)[known].max() < _EVEN * abs(step) else values


def is_axis(table: Floats) -> bool:
    """Whether the first row is one."""
    row = table[0]
    shortest = _SHORTEST_COUNT if is_count(row) else _SHORTEST_AXIS
    return len(table) > 2 and _is_even(row, shortest) and not _is_slope(table)


def _is_slope(table: Floats) -> bool:
    """Whether the rows below rise with the first, as the readings of a wedge do."""
    steps = np.diff(table[:_ROWS_COMPARED], axis=1)
    alike = np.abs(steps[1:] - steps[0]) <= _ALIKE * np.abs(steps[0])
    known = ~np.isnan(steps[1:])
    return bool(2 * alike.sum() > known.sum() or alike.all(axis=1).any())


def is_time(values: Floats) -> bool:
    """No trace only rises."""
    return len(values) >= _SHORTEST_AXIS and bool((np.diff(values) > 0).all())


def _is_even(values: Floats, shortest: int) -> bool:
    if len(values) < shortest or not is_monotonic(values):
        return False
    even, step = np.linspace(values[0], values[-1], len(values), retstep=True)
    return bool(np.abs(values - even).max() < _EVEN * abs(step))
