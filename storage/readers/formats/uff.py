"""Universal files: time records or spectra (dataset 58) at nodes (2411 or 15), in units (164)."""

import json
import re
from collections import Counter, defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyuff

from flawscout.storage.files import UNREADABLE
from flawscout.storage.readers.arrays import (
    CUT_SHORT,
    HZ_PER_UNIT,
    SECONDS_PER_UNIT,
    SIX_DIGITS,
    Floats,
    Stored,
    assemble_one,
    in_plane,
    mm_per,
    nearest_line,
    plain_unit,
)
from flawscout.storage.scan_file import Hints, ScanFile

TIME_RESPONSE = 1
TIME = 17
EXACT_TIMES = "t0_s, sample_rate_hz: "
EXACT_UNIT = "unit: "
"""Our exports begin two lines of free text so, because the format keeps six digits and ASCII."""

_RECORD, _UNITS, _NODES = 58, 164, (15, 2411)
_FUNCTIONS = {2: "auto", 3: "cross", 4: "frf", 6: "coherence", 9: "psd", 12: "spectrum"}
Record = dict[str, Any]


def read_uff(path: Path, hints: Hints) -> ScanFile:
    sets = _read_sets(path)
    records = _chosen([_whole(each) for each in sets if each["type"] == _RECORD], hints)
    notes: list[str] = []
    x_mm, y_mm = _positions(sets, records, hints, notes).T
    first = records[0]
    if any(not _same_abscissa(each, first) for each in records):
        raise ValueError("its records do not share one axis of time or frequency")
    if len(units := {_unit(each) for each in records}) > 1:
        raise ValueError(f"its records do not share one unit: {', '.join(sorted(units)[:5])}")
    arrays: dict[str, Any] = {"x_mm": x_mm, "y_mm": y_mm}
    if _is_time(first):
        name = "traces"
        readings = np.array([each["data"] for each in records])
        arrays |= _time_axis(first)
    else:
        name = "values"
        line = nearest_line(first["x"], hints.frequency_hz, notes)
        readings = np.array([each["data"][line] for each in records])
    arrays[name] = Stored.of(readings, _unit(first))
    return assemble_one(name, arrays, hints.model_copy(update={"axes": None}), notes)


def _read_sets(path: Path) -> list[Record]:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 1000, 0))
        ending = file.read().rstrip(b" \r\n\x1a\0")
    # pyuff passes over a last dataset that is not closed.
    if not ending.endswith(b"    -1") or re.search(rb"    -1\s*[\r\n]    -1$", ending):
        raise ValueError(f"{CUT_SHORT}: its last dataset does not end")
    try:
        file = pyuff.UFF(str(path))
        types = file.get_set_types()
        wanted = np.flatnonzero(np.isin(types, (_RECORD, _UNITS, *_NODES)))
        sets = [file.read_sets(int(index)) for index in wanted]
    except Exception as error:  # pyuff raises nothing more specific.
        raise ValueError(f"not a readable universal file: {error}") from error
    if _RECORD not in types:
        held = ", ".join(map(str, np.unique(types))) or "none"
        raise ValueError(f"holds the datasets {held}; export time records or spectra as dataset 58")
    return sets


def _whole(record: Record) -> Record:
    """In seconds or hertz, with as many samples as it declares. Writers pad the last line."""
    count = record["num_pts"]
    if len(record["data"]) < count or not count:
        raise ValueError(
            f"{CUT_SHORT}: the record of node {record['rsp_node']} has {len(record['data'])} of "
            f"its {count} samples"
        )
    label = plain_unit(record.get("abscissa_axis_units_lab", ""))
    factor = (SECONDS_PER_UNIT if _is_time(record) else HZ_PER_UNIT).get(label, 1.0)
    abscissa = {key: record[key] * factor for key in ("abscissa_min", "abscissa_inc")}
    return record | abscissa | {"data": record["data"][:count], "x": record["x"][:count] * factor}


def _is_time(record: Record) -> bool:
    function = record["func_type"]
    return bool(
        function == TIME_RESPONSE or (not function and record["abscissa_spec_data_type"] == TIME)
    )


def _by_kind(records: list[Record]) -> dict[str, list[Record]]:
    """TYPE:DIRECTION for time records, and FUNCTION:TYPE:DIRECTION for spectra. A node's second
    spectrum of a kind, such as H2 after H1, is a kind of its own."""
    kinds = defaultdict(list)
    seen: Counter[tuple[str, int]] = Counter()
    for record in records:
        name = f"{record['ordinate_spec_data_type']}:{record['rsp_dir']}"
        if not _is_time(record):
            name = f"{_FUNCTIONS.get(record['func_type'], record['func_type'])}:{name}"
            seen[name, record["rsp_node"]] += 1
            repeat = seen[name, record["rsp_node"]]
            name += f":{repeat}" if repeat > 1 else ""
        kinds[name].append(record)
    return kinds


def _chosen(records: list[Record], hints: Hints) -> list[Record]:
    kinds = _by_kind(records)
    if hints.variable in kinds:
        return kinds[hints.variable]
    wants_time = hints.frequency_hz is None
    suited = [each for each in kinds.values() if _is_time(each[0]) == wants_time]
    suited = suited or list(kinds.values())
    if len(suited) == 1 and (len(kinds) == 1 or not hints.variable):
        return suited[0]
    listed = "; ".join(f"{name} ({_summary(each)})" for name, each in list(kinds.items())[:20])
    and_frequency = "" if all(map(_is_time, records)) else " (for spectra, also --frequency-hz)"
    raise ValueError(f"choose its records with --variable{and_frequency}; there are {listed}")


def _summary(records: list[Record]) -> str:
    first = records[0]
    span = "time records" if _is_time(first) else f"{first['x'][0]:g} to {first['x'][-1]:g} Hz"
    words = (first["id1"].replace("NONE", ""), _unit(first), span, f"{len(records)} nodes")
    return ", ".join(filter(None, words))


def _same_abscissa(record: Record, other: Record) -> bool:
    return np.array_equal(record["x"], other["x"])


def _time_axis(record: Record) -> dict[str, Any]:
    if not (record["abscissa_spacing"] and record["abscissa_inc"]):
        return {"t_s": record["x"]}
    timing = [record["abscissa_min"], 1 / record["abscissa_inc"]]
    with suppress(ValueError, TypeError):
        exact = _our_line(record["id4"], EXACT_TIMES)
        timing = exact if np.allclose(exact, timing, rtol=SIX_DIGITS, atol=0) else timing
    return {"t0_s": timing[0], "sample_rate_hz": timing[1]}


def _unit(record: Record) -> str:
    with suppress(ValueError):
        return str(_our_line(record["id5"], EXACT_UNIT))
    unit, per = (
        # pyuff takes the labels for UTF-8, and Windows programs write µ and ² in Latin-1.
        re.sub(f"(?<=[a-z]){UNREADABLE}", "²", label).replace(UNREADABLE, "µ").replace("NONE", "")
        for label in (record.get(f"{key}_axis_units_lab", "") for key in ("ordinate", "orddenom"))
    )
    return f"({unit})/{per}" if unit and per and not _is_time(record) else unit


def _our_line(line: str, start: str) -> Any:
    if not line.startswith(start):
        raise ValueError(line)
    return json.loads(line.removeprefix(start))


def _positions(sets: list[Record], records: list[Record], hints: Hints, notes: list[str]) -> Floats:
    places = {
        int(node): place
        for each in sets
        if each["type"] in _NODES
        for node, *place in zip(each["node_nums"], each["x"], each["y"], each["z"], strict=True)
    }
    nodes = [each["rsp_node"] for each in records]
    if unplaced := [node for node in nodes if node not in places]:
        raise ValueError(f"does not say where node {unplaced[0]} is (dataset 2411 or 15)")
    if silent := len(places) - len(set(nodes)):
        notes.append(f"{silent} of its {len(places)} nodes have no record; it may be cut short.")
    per_metre = next((each["length"] for each in sets if each["type"] == _UNITS), None)
    factor = 1000 / per_metre if per_metre else mm_per(None, hints, notes)
    return in_plane(np.array([places[node] for node in nodes]) * factor, notes)
