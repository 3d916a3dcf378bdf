"""A scan's points for a client: whole, or as arrays of readings without the traces."""

from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from flawscout.algorithms.arrays import Floats
from flawscout.algorithms.signals.gate_set import MAIN, GateSet
from flawscout.daemon.queries.replies import within
from flawscout.daemon.transport import Result, point_message
from flawscout.protocol.messages import Points, Readings, RequestError, ScanStatus
from flawscout.scanning.gating import read_points, with_gates
from flawscout.settings.job import JobSettings
from flawscout.settings.loading import validated
from flawscout.storage.folder import JOURNAL
from flawscout.storage.journal import Journal, Point

# One reply gates at most this many pages of a few megabytes, so that a map fills in steadily.
_MOST_PAGES = 16
# Gating these takes about 10 ms, for which other requests wait.
_MOST_GATED_POINTS = 200
_POINTS_BYTES = 4 * 2**20
_COLUMNS = "SELECT x_mm, y_mm, value FROM points WHERE seq >= ? AND seq < ? ORDER BY seq"


def readings_reply(folder: Path, status: ScanStatus, request: Readings) -> Result:
    """`status` must be older than this call, so that a final one comes with all its points."""
    seqs = range(request.start, min(request.start + request.count, status.points))
    reply = {"scan": asdict(status), "unit": "", "x_mm": np.zeros(0), "y_mm": np.zeros(0)}
    if not seqs:
        return reply | {"values": {}}
    with Journal(within(folder, JOURNAL), with_withdrawn=True) as journal:
        gates, is_regated = _gates(journal)
        is_stored = not (gates.named or is_regated)
        values = {} if is_stored else _gated(journal, gates, seqs)
        end = seqs.stop if is_stored else seqs.start + len(values[MAIN])
        rows = np.array(journal.read(_COLUMNS, (seqs.start, end)), dtype=float).reshape(-1, 3)
        values = values or {MAIN: rows[:, 2]}
        is_void = ~journal.withdrawn().standing(seqs.start + len(rows))[seqs.start :]
        unit = "".join(first.unit for first in journal.page(0, 1))
    values = {name: np.where(is_void, np.nan, each) for name, each in values.items()}
    return reply | {"unit": unit, "x_mm": rows[:, 0], "y_mm": rows[:, 1], "values": values}


def points_reply(folder: Path, status: ScanStatus, request: Points) -> Result:
    """`status` must be older than this call, as for `readings_reply`."""
    points = []
    if request.seqs or (request.seqs is None and request.start < status.points):
        with Journal(within(folder, JOURNAL), with_withdrawn=True) as journal:
            points = _page(journal, request)
            gates, is_regated = _gates(journal)
        if gates.named or is_regated:
            points = with_gates(gates, points[:_MOST_GATED_POINTS])
        if is_regated:
            values = (value for run in read_points(gates, points) for value in run.values.tolist())
            points = [replace(each, value=v) for each, v in zip(points, values, strict=True)]
    return {"scan": asdict(status), "points": [point_message(status.name, each) for each in points]}


def _page(journal: Journal, request: Points) -> list[Point]:
    if request.seqs is None:
        return journal.page(request.start, request.count)
    points: list[Point] = []
    for seq in request.seqs:
        if not (found := journal.page(seq, 1)):
            raise RequestError("not_found", f"{request.scan} has no point {seq}")
        points += found
        if len(points) * found[0].counts.nbytes > _POINTS_BYTES:
            break
    return points


def _gates(journal: Journal) -> tuple[GateSet, bool]:
    """Those that judge a journal, and whether an evaluation has changed the main one."""
    header = journal.header()
    own = validated(JobSettings, header["job"], journal.path, stored=True).gate_set()
    if "evaluation" not in header:
        return own, False
    tables = header["job"] | header["evaluation"]["job"]
    gates = validated(JobSettings, tables, journal.path, stored=True).gate_set()
    return gates, gates.main != own.main


def _gated(journal: Journal, gates: GateSet, seqs: range) -> dict[str, Floats]:
    """Each gate's values at the first of `seqs`, or at all of them."""
    parts: dict[str, list[Floats]] = {name: [np.zeros(0)] for name in gates.gates}
    start = seqs.start
    for _ in range(_MOST_PAGES):
        page = journal.page(start, seqs.stop - start)
        start += len(page)
        for run in read_points(gates, page):
            for name, reading in run.by_gate.items():
                parts[name].append(reading.value)
    return {name: np.concatenate(each) for name, each in parts.items()}
