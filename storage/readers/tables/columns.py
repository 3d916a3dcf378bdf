"""A table with one point in each row: its x, its y, and a value or a trace."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flawscout.storage.readers.arrays import (
    COUNT,
    CUT_SHORT,
    Stored,
    assemble_one,
    axes_among,
    complex_pairs,
    meaning,
    split_unit,
)
from flawscout.storage.readers.tables.cells import (
    Row,
    counts_rows,
    is_missing,
    is_number,
    is_quantity,
    numbers,
    strip_unit,
)
from flawscout.storage.readers.tables.edges import positions_in
from flawscout.storage.readers.tables.point_lists import number_letters
from flawscout.storage.readers.tables.preamble import Preamble
from flawscout.storage.scan_file import Hints, ScanFile

_BOOKKEEPING = re.compile(r"|#|no|nr|id|point(no|id|number)?|row|column|unnamed:\d+|date|timestamp")
_PERHAPS_COUNTING = ("t", "n", "i", "idx", "index", "number")
_LEAST_SAMPLES = 8
"""Fewer rows at each position are repeated readings, and not a trace."""


def read_columns(
    names: list[str], rows: list[Row], preamble: Preamble, hints: Hints, notes: list[str]
) -> ScanFile:
    axes = axes_among(names)
    if "x" not in axes:
        raise ValueError("--axes must name the columns, such as x,y,value or x,y,-,-,value")
    if rows and len(rows[-1].cells) == len(names) + 1 == len(rows[0].cells) and rows[-1].cells[-1]:
        # R and pandas write the number of each row, and no name above it.
        names = ["", *names] if counts_rows(rows) else names
    places = [names.index(axes[letter].name) for letter in "xy"]
    rows, units = _points(names, rows, places)
    hints = hints.model_copy(update={"axes": None if hints.axes != "nt" else "nt"})
    times = _column_of_times(names, rows, places)
    chosen = _chosen(names, rows, places + times, hints, notes)
    table, units = _numbers(rows, places + times + chosen, units, hints)
    if len(lost := np.flatnonzero(~np.isfinite(table[:, :2]).all(axis=1))):
        raise ValueError(f"line {rows[lost[0]].line} lacks a position")
    _check_count(preamble, len(table), notes)
    readings = table[:, 2 + len(times) :]
    arrays = {} if times else _heights(names, rows, places + chosen, hints)
    if times:
        table, readings, time_axis = _as_traces(table.real, readings)
        arrays["t"] = Stored.of(time_axis, units[2], ("t",))
    elif hints.axes and (heads := positions_in([names[index] for index in chosen], hints)):
        arrays["t"] = Stored.of(heads.values, heads.unit, ("t",))
        units[-1] = None
    elif len(chosen) == 2 and not hints.axes:
        readings = preamble.without_codes(readings, notes) @ np.array([[1], [1j]])
    for index, letter in enumerate("xy"):
        arrays[letter] = Stored.of(table[:, index].real, units[index], ("n",))
    arrays["readings"] = Stored.of(readings, units[-1], ("n", "t"))
    return assemble_one("readings", arrays, hints, notes, preamble)


def _heights(
    names: list[str], rows: list[Row], taken: list[int], hints: Hints
) -> dict[str, Stored]:
    """The column z, where it is neither a coordinate yet nor the readings."""
    for index, name in enumerate(names):
        word, unit = meaning(name)
        if word == "z" and index not in taken and all(is_number(row.cells[index]) for row in rows):
            heights = numbers([Row(row.line, [row.cells[index]]) for row in rows], hints)
            return {"z": Stored.of(heights[:, 0], unit, ("n",))}
    return {}


def _points(
    names: list[str], rows: list[Row], places: list[int]
) -> tuple[list[Row], list[str | None]]:
    """The rows of points, padded to one length, and each column's unit. Left out are a row of
    units, a footer, empty rows, and the header again, as files that were joined have it."""
    padding = [""] * len(names)
    for row in rows:
        if any(row.cells[len(names) :]) and is_number(row.cells[places[0]]):
            raise ValueError(f"line {row.line} has more cells than the header")
    kept = [
        row if len(row.cells) == len(names) else Row(row.line, (row.cells + padding)[: len(names)])
        for row in rows
        if not all(map(is_missing, row.cells)) and row.cells != names
    ]
    number_letters(kept, names, places)
    while kept and not _is_point([kept[-1].cells[index] for index in places]):
        kept.pop()
    if not kept:
        raise ValueError("holds no rows of numbers")
    units = [meaning(name)[1] for name in names]
    if len(kept) > 1 and not any(is_quantity(kept[0].cells[index]) for index in places):
        below = [cell.strip("()[]") or None for cell in kept.pop(0).cells]
        if any(map(is_number, filter(None, below))):
            raise ValueError(f"line {kept[0].line - 1} lacks a position")
        units = [above or own for above, own in zip(units, below, strict=True)]
    return kept, units


def _is_point(position: list[str]) -> bool:
    """A row with half a position is a point too, and is refused later."""
    return all(map(is_quantity, position)) or (
        any(map(is_number, position)) and any(map(is_missing, position))
    )


def _column_of_times(names: list[str], rows: list[Row], places: list[int]) -> list[int]:
    """Its index, if the table has a row for each sample of each trace."""
    axes = axes_among(names)
    if "t" not in axes or len(names) < 4:
        return []
    column = names.index(axes["t"].name)
    positions = len({(row.cells[places[0]], row.cells[places[1]]) for row in rows})
    times = len({row.cells[column] for row in rows})
    is_long = len(rows) >= _LEAST_SAMPLES * positions and 2 * len(rows) > positions * times
    return [column] if is_long else []


def _as_traces(table: NDArray[Any], readings: NDArray[Any]) -> tuple[NDArray[Any], ...]:
    positions, point = np.unique(table[:, :2], axis=0, return_inverse=True)
    times, sample = np.unique(table[:, 2], return_inverse=True)
    if len(table) != len(positions) * len(times):
        raise ValueError(f"{CUT_SHORT}, or its traces do not share one time axis")
    traces = np.full((len(positions), len(times)), np.nan, readings.dtype)
    traces[point.ravel(), sample] = readings[:, 0]
    return positions, traces, times


def _chosen(
    names: list[str], rows: list[Row], taken: list[int], hints: Hints, notes: list[str]
) -> list[int]:
    """The column of values; those of their real and imaginary parts; or those of a trace."""
    others = {name: index for index, name in enumerate(names) if name and index not in taken}
    readings = [name for name, index in others.items() if _may_be_readings(name, rows, index)]
    if hints.axes == "nt":
        return [others[name] for name in readings]
    options = {name: [others[name]] for name in others}
    pairs = complex_pairs(readings)
    options |= {whole: [others[name] for name in pair] for whole, pair in pairs.items()}
    if hints.variable:
        wanted = hints.variable.lower()
        found = [name for name in options if name == hints.variable] or [
            name for name in options if wanted in (name.lower(), split_unit(name)[0].lower())
        ]
    else:
        parts = {name for pair in pairs.values() for name in pair}
        found = [name for name in readings if re.match(r"values?\b", name.lower())]
        found = found or [*pairs, *(name for name in readings if name not in parts)]
    if len(found) != 1 or names.count(found[0]) > 1:
        listed = ", ".join(list(options)[:20]) or "none"
        as_traces = "; or give --axes nt if each row is a trace" * (len(readings) >= _LEAST_SAMPLES)
        raise ValueError(
            f"name the column of values with --variable; there are {listed}{as_traces}"
        )
    if len(others) > 1 and not hints.variable:
        notes.append(f"The values are those of {found[0]}; --variable chooses another column.")
    return options[found[0]]


def _may_be_readings(name: str, rows: list[Row], column: int) -> bool:
    word = meaning(name)[0]
    cells = [row.cells[column] for row in rows[:200] if not is_missing(row.cells[column])]
    if _BOOKKEEPING.fullmatch(word) or (cells and not any(map(is_quantity, cells))):
        return False
    if word not in _PERHAPS_COUNTING or not all(map(is_number, cells)):
        return True
    # A clock or a counter only goes forward, and a time of flight does not.
    times = numbers([Row(0, cells)], Hints(decimal="comma" if "," in "".join(cells) else "point"))
    return len(cells) < 4 or not ((np.diff(times) >= 0).all() and np.ptp(times))


def _numbers(
    rows: list[Row], columns: list[int], stated: list[str | None], hints: Hints
) -> tuple[NDArray[Any], list[str | None]]:
    """Of these columns, with their units. A unit may also follow the number in every cell."""
    rows = [Row(row.line, [row.cells[index] for index in columns]) for row in rows]
    units = [stated[index] for index in columns]
    for column, unit in enumerate(units):
        if in_cells := strip_unit(rows, column):
            if unit and unit != COUNT and unit.lower() != in_cells.lower():
                raise ValueError(f"a column is headed {unit!r}, and its cells say {in_cells!r}")
            units[column] = in_cells
    return numbers(rows, hints), units


def _check_count(preamble: Preamble, count: int, notes: list[str]) -> None:
    declared = preamble.number("n?points|readings")
    declared = declared or (preamble.count("x") or 0) * (preamble.count("y") or 0)
    if count < declared:
        notes.append(f"The file may be cut short: it declares {declared:.0f} points, not {count}.")
