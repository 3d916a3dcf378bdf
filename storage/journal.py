"""The journal: all that was measured in one scan. docs/reference/files.md gives the format."""

import json
import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field, fields, replace
from itertools import chain
from operator import attrgetter
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from flawscout.instruments.record import Trace
from flawscout.storage.checks import WITHDRAWN, Check, Withdrawn
from flawscout.storage.database import DEFAULT_PAGE_BYTES, Database, Location
from flawscout.storage.errors import BadFileError

_PAGE_BYTES = 4 * 2**20
# SQLite pages of this size halve the cost of storing bursts, but would slow single points down.
_BURST_PAGE_BYTES = 32_768
CHECK = "check"


@dataclass(frozen=True, eq=False, kw_only=True)
class Point(Trace):
    """A trace, where it was taken, and what its gate read. A field is a column of the journal."""

    seq: int
    """0 for the first point of a scan, and without gaps."""
    node: int
    x_mm: float
    y_mm: float
    reported_x_mm: float
    reported_y_mm: float
    time: float
    """Unix seconds."""
    rig_seconds: float
    """Since the scan began, without pauses and homing."""
    decision_s: float
    value: float
    """NaN if the point is invalid."""
    problem: str | None
    """Why it is invalid."""
    forced: bool
    """Requested from outside, not chosen by the strategy."""
    signal_level: int | None
    gates: dict[str, dict[str, float | None]] = field(default_factory=dict)
    """The named gates' readings. They are not stored, since they follow from the trace."""


class Event(NamedTuple):
    time: float
    points: int
    """How many had been stored by then."""
    kind: str
    """A state that the scan entered, or ``fault``."""
    detail: str


_SCALARS = [each.name for each in fields(Point) if each.name not in ("counts", "gates")]
_scalars_of = attrgetter(*_SCALARS)
_COLUMNS = (*_SCALARS, "dtype", "counts")
_QUOTED = ", ".join(f'"{name}"' for name in _COLUMNS)
_INSERT = f"INSERT INTO points ({_QUOTED}) VALUES ({', '.join('?' * len(_COLUMNS))})"
_SELECT = f"SELECT {_QUOTED} FROM points WHERE seq >= ? ORDER BY seq LIMIT ?"


class Journal(Database):
    """Points are only ever added, but a failed check of the reference withdraws some.

    A reader sees only the points that stand, numbered without gaps, so that no result can rest on
    a withdrawn one. A writer sees all, and the withdrawn ones as invalid.
    """

    kind = "scan journal"
    if_damaged = "; `flawscout rescue` copies what is readable into a new folder"
    application_id = 0x464C534A
    format_version = 1
    schema = """
        CREATE TABLE header (key TEXT PRIMARY KEY, json TEXT NOT NULL);
        CREATE TABLE events (time REAL, points INTEGER, kind TEXT, detail TEXT);
        CREATE TABLE points (
            seq INTEGER PRIMARY KEY, node INTEGER, x_mm REAL, y_mm REAL,
            reported_x_mm REAL, reported_y_mm REAL, time REAL, rig_seconds REAL, decision_s REAL,
            value REAL, problem TEXT, forced INTEGER, clipped INTEGER, signal_level INTEGER,
            scale REAL, "offset" REAL, unit TEXT, t0_s REAL, sample_rate_hz REAL,
            dtype TEXT, counts BLOB
        );
    """

    def __init__(
        self, path: Location, writable: bool = False, *, with_withdrawn: bool = False
    ) -> None:
        """A reader `with_withdrawn` sees the points as a writer does."""
        super().__init__(path, writable)
        self._hidden = Withdrawn() if writable or with_withdrawn else self.withdrawn()

    @classmethod
    def create(cls, path: Location, header: dict[str, Any], in_bursts: bool = False) -> Self:
        rows = [(key, json.dumps(value)) for key, value in header.items()]
        statements = [("INSERT INTO header (key, json) VALUES (?, ?)", row) for row in rows]
        cls.create_file(path, statements, _BURST_PAGE_BYTES if in_bursts else DEFAULT_PAGE_BYTES)
        return cls(path, writable=True)

    def header(self) -> dict[str, Any]:
        return {key: json.loads(text) for key, text in self.read("SELECT key, json FROM header")}

    def amend_header(self, key: str, value: Any) -> None:
        """For what is learnt only once the scan has begun."""
        self.write("REPLACE INTO header (key, json) VALUES (?, ?)", (key, json.dumps(value)))

    def __len__(self) -> int:
        [(stored,)] = self.read("SELECT coalesce(max(seq) + 1, 0) FROM points")
        return int(stored) - self._hidden.count

    def append(self, point: Point) -> None:
        self.extend([point])

    def extend(self, points: Iterable[Point]) -> None:
        """When this returns, the points are on the disk. A crash leaves all of them or none."""
        self.write_many(_INSERT, map(_row, points))

    def page(self, start: int, count: int) -> list[Point]:
        """Up to `count` points from `start` on; fewer if they would exceed a few megabytes."""
        seq = self._hidden.seq_of(start)
        sizes = self.read("SELECT length(counts) FROM points WHERE seq = ?", (seq,))
        count = min(count, _PAGE_BYTES // (sizes[0][0] + 1) + 1) if sizes else 0
        rows = self.read(_SELECT, (seq, self._hidden.standing_from(seq, count)))
        points = [_point(row) for row in rows]
        if seq != start:
            return [replace(point, seq=point.seq - seq + start) for point in points]
        withdrawn = self.withdrawn()
        return [_void(point) if point.seq in withdrawn else point for point in points]

    def pages(self) -> Iterator[list[Point]]:
        """All points, a few megabytes at a time."""
        start = 0
        while page := self.page(start, 1000):
            yield page
            start += len(page)

    def points(self) -> Iterator[Point]:
        return chain.from_iterable(self.pages())

    def columns(self, *names: str) -> list[NDArray[np.float64]]:
        """Numeric fields of all points, without reading their samples. NULL becomes NaN."""
        rows = self.read(f"SELECT {', '.join(names)} FROM points ORDER BY seq")
        table = np.array(rows, dtype=np.float64).reshape(-1, len(names))
        return list(table[self._hidden.standing(len(table))].T)

    def invalid_points(self) -> list[tuple[int, float, float, str]]:
        """The number, position and problem of each."""
        rows = self.read("SELECT seq, x_mm, y_mm, problem FROM points WHERE problem IS NOT NULL")
        return [row for row in rows if row[0] not in self._hidden]

    def note(self, kind: str, detail: str = "") -> None:
        self.write(
            "INSERT INTO events (time, points, kind, detail) VALUES (?, ?, ?, ?)",
            Event(time.time(), len(self), kind, detail),
        )

    def events(self) -> list[Event]:
        rows = self.read("SELECT time, points, kind, detail FROM events ORDER BY rowid")
        return [Event(*row) for row in rows if row[2] != CHECK]

    def add_check(self, check: Check) -> None:
        """One row, so a crash cannot part a failure from the withdrawal of its points."""
        self.note(CHECK, json.dumps(asdict(replace(check, time=time.time()))))

    def checks(self) -> list[Check]:
        rows = self.read("SELECT detail FROM events WHERE kind = ? ORDER BY rowid", (CHECK,))
        try:
            return [Check(**json.loads(detail)) for (detail,) in rows]
        except (ValueError, TypeError) as error:
            raise BadFileError(f"{self.path}: a check of the reference is damaged") from error

    def withdrawn(self) -> Withdrawn:
        return Withdrawn.by(self.checks())

    def state(self) -> tuple[str, str]:
        """The last state noted, and the reason for it."""
        states = [(event.kind, event.detail) for event in self.events() if event.kind != "fault"]
        return states[-1] if states else ("running", "")


def _void(point: Point) -> Point:
    return replace(point, value=math.nan, problem=WITHDRAWN)


def _row(point: Point) -> tuple[Any, ...]:
    return *_scalars_of(point), point.counts.dtype.str, point.counts.tobytes()


def _point(row: tuple[Any, ...]) -> Point:
    values = dict(zip(_COLUMNS, row, strict=True))
    values["counts"] = np.frombuffer(values["counts"], values.pop("dtype"))
    # SQLite stores NaN as NULL, and has no booleans.
    if values["value"] is None:
        values["value"] = math.nan
    for name in ("forced", "clipped"):
        values[name] = bool(values[name])
    return Point(**values)
