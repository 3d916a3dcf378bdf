"""One trace as an oscilloscope saves it in a CSV file.

Known layouts: a column of times beside the channels, below any settings (Keysight, LeCroy, Pico,
Siglent, newer Tektronix); settings to the left of those columns (Tektronix TDS and DPO); sample
numbers, with a start and an increment in the header (Rigol); and samples alone.
"""

import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from flawscout.storage.files import read_text
from flawscout.storage.readers.arrays import (
    CUT_SHORT,
    SECONDS_PER_UNIT,
    Floats,
    Timing,
    is_count,
    meaning,
    plain_unit,
    seconds_unit,
    split_unit,
    timing_of,
)
from flawscout.storage.readers.formats import LARGEST_BYTES, delimiter_of, split_rows, text_lines
from flawscout.storage.readers.tables import Preamble, Row, is_missing, is_number, numbers
from flawscout.storage.scan_file import Hints

_LONGEST_HEADER = 60
_LINES_SAMPLED = 200
_MOST_CHANNELS = 16
"""One or two longer rows hold the times and the samples."""
_OFF_SCALE = "99e36"
"""SCPI's number for a sample beyond the screen. Pico writes infinity."""
_UNITS = {"volt": "V", "volts": "V", "v": "V", "mv": "mV", "ampere": "A"}
_INTERVAL = "sampleinterval|samplingperiod|xincrement|dt|deltat"


class Trace(NamedTuple):
    samples: Floats
    timing: Timing
    unit: str
    is_clipped: bool


def read_trace(path: Path, hints: Hints, notes: list[str]) -> Trace:
    text = read_text(path, LARGEST_BYTES).rstrip()
    lines = text_lines(text.replace("∞", _OFF_SCALE).replace("Infinity", _OFF_SCALE))
    delimiter = _delimiter(lines[:_LINES_SAMPLED], hints)
    if delimiter and len(lines) <= 2 and lines[0].count(delimiter) > _MOST_CHANNELS:
        lists = [line.rstrip(delimiter).split(delimiter) for line in lines]
        lines = [delimiter.join(cells) for cells in zip(*lists, strict=False)]
    head = split_rows(lines[: _LONGEST_HEADER + 2], delimiter)
    start, columns = _layout(head)
    header = head[:start]
    table = _table(lines, head[start].line, delimiter, columns, hints)
    settings = (
        [row.cells[: columns[0]] for row in head] if columns[0] else [r.cells for r in header]
    )
    declarations = [" ".join(cells).replace("Analog:", "") for cells in settings]
    above = lines[: head[start].line - 1]
    preamble = Preamble(declarations + [line.replace(",", " ", 1) for line in above])
    declared = preamble.number("recordlength|segmentsize|points")
    if declared and len(table) < declared:
        raise ValueError(f"{CUT_SHORT}: it declares {declared:.0f} samples, and holds {len(table)}")
    labels = [_labels(header, column) for column in columns]
    if len(columns) == 2 and _time_unit(labels[1]) and not _time_unit(labels[0]):
        table, labels = table[:, ::-1], labels[::-1]
    axes = _count_axes(table)
    if axes == len(columns):
        raise ValueError("holds times, and no samples")
    channel = axes + _channel(labels[axes:], hints)
    timing = _declared_timing(header, preamble)
    if axes and not (is_count(table[:, axes - 1]) and timing.sample_rate_hz):
        timing = timing_of(table[:, axes - 1], _time_unit(labels[axes - 1]), hints, notes)
    samples = table[:, channel]
    is_clipped = np.abs(samples) >= float(_OFF_SCALE)
    if is_clipped.any():
        highest = np.nanmax(np.abs(samples[~is_clipped]), initial=0)
        samples = np.clip(samples, -highest, highest)
    return Trace(samples, timing, _unit(labels[channel], settings), bool(is_clipped.any()))


def _delimiter(lines: list[str], hints: Hints) -> str | None:
    delimiter = delimiter_of(lines)
    return None if delimiter == "," and hints.decimal == "comma" else delimiter


def _layout(head: list[Row]) -> tuple[int, list[int]]:
    """The index of the first row of samples, and the columns that hold numbers."""
    last = head[-2 if len(head) > 1 else -1].cells if head else []
    filled = [index for index, cell in enumerate(last) if cell]
    columns = [index for index in filled if is_number(last[index]) or is_missing(last[index])]
    if len(last) > 4 and columns[-2:] == [3, 4] and 0 not in columns:
        columns = [3, 4]  # Settings stand to the left of them.
    if not columns:
        raise ValueError("holds no rows of numbers")

    def has_samples(row: Row) -> bool:
        return len(row.cells) > columns[-1] and is_number(row.cells[columns[0]])

    start = max(len(head) - 2, 0)
    while start and has_samples(head[start - 1]):
        start -= 1
    return start, columns


def _table(
    lines: list[str], first_line: int, delimiter: str | None, columns: list[int], hints: Hints
) -> Floats:
    body = lines[first_line - 1 :]
    if hints.decimal != "comma":
        with suppress(ValueError):  # NumPy is quick, and takes only tidy numbers.
            return np.loadtxt(body, delimiter=delimiter, usecols=columns, ndmin=2, quotechar='"')
    rows = [row for row in split_rows(lines, delimiter) if row.line >= first_line]
    for row in rows:
        if len(row.cells) <= columns[-1]:
            raise ValueError(f"{CUT_SHORT} at line {row.line}")
    table = numbers([Row(row.line, [row.cells[i] for i in columns]) for row in rows], hints)
    # Keysight leaves the first and last samples empty.
    filled = np.flatnonzero(~np.isnan(table[:, -1]))
    return table[filled[0] : filled[-1] + 1] if len(filled) else table


def _labels(header: list[Row], column: int) -> list[str]:
    """The words above a column: its name, and perhaps its unit in a row of its own."""
    rows = [row for row in header if any(row.cells)][-2:]
    if len(rows) == 2 and not any(map(_is_unit, rows[1].cells[:2])):
        rows = rows[1:]
    return [row.cells[column] for row in rows if len(row.cells) > column]


def _is_unit(cell: str) -> bool:
    return plain_unit(cell.strip("()[]")) in (*SECONDS_PER_UNIT, "sequence")


def _count_axes(table: Floats) -> int:
    """How many of the first columns are sample numbers or times. No trace only rises."""
    count = 0
    while count < min(table.shape[1], 2) and len(table) > 1:
        column = table[:, count]
        if not ((np.diff(column) >= 0).all() and 2 * len(np.unique(column)) > len(column)):
            break
        count += 1
    return count


def _channel(labels: list[list[str]], hints: Hints) -> int:
    names = [each[0] if each else str(index) for index, each in enumerate(labels, start=1)]
    if len(names) == 1:
        return 0
    wanted = (hints.variable or "").lower()
    for index, name in enumerate(names):
        if wanted in (name.lower(), split_unit(name)[0].lower()):
            return index
    raise ValueError(f"name the channel with --variable; there are {', '.join(names[:20])}")


def _declared_timing(header: list[Row], preamble: Preamble) -> Timing:
    if len(header) > 1 and {"Start", "Increment"} <= set(header[-2].cells):
        stated = dict(zip(header[-2].cells, header[-1].cells, strict=False))
        step_s = float(stated.get("Increment", 0))
        return Timing(float(stated.get("Start", 0)), 1 / step_s if step_s else None)
    step_s = preamble.seconds(_INTERVAL) or 0
    t0_s = preamble.seconds("t0|xorigin|xzero|starttime")
    return Timing(t0_s, 1 / step_s if step_s else None).or_else(preamble.timing())


def _time_unit(labels: list[str]) -> str | None:
    units = [meaning(label)[1] or label.strip("()[]") for label in labels]
    return next((unit for unit in units if plain_unit(unit) in SECONDS_PER_UNIT), None)


def _unit(labels: list[str], settings: list[list[str]]) -> str:
    stated = [cells[1] for cells in settings if len(cells) > 1 and cells[0] == "Vertical Units"]
    words = [split_unit(label)[1] or label.strip("()[]") for label in labels] + stated
    known = [_UNITS[word.lower()] for word in words if word.lower() in _UNITS]
    in_brackets = [match[1] for label in labels if (match := re.search(r"[(\[](.+)[)\]]", label))]
    return next((unit for unit in known + in_brackets + stated if not seconds_unit(unit)), "")
