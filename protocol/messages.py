"""The vocabulary of the protocol. docs/reference/protocol.md is its reference."""

from dataclasses import MISSING, dataclass, field, fields
from enum import StrEnum
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, model_validator

from flawscout.instruments import record

VERSION = 1
DEFAULT_ADDRESS = "tcp://127.0.0.1:5870"
LARGEST_REQUEST_BYTES = 256 * 2**10
LONGEST_DEADLINE_S = 3600.0
LONGEST_NAME = 64
NAME_PATTERN = rf"^[A-Za-z0-9][A-Za-z0-9._-]{{0,{LONGEST_NAME - 1}}}$"

Name = Annotated[str, Field(pattern=NAME_PATTERN)]
Seq = Annotated[int, Field(ge=0, lt=2**62)]
LeaseSeconds = Annotated[float, Field(ge=0.1, le=60)]
"""The work is stopped when this many real seconds pass without a `renew`."""
ExportFormat = Literal["report", "journal", "nde", "uff", "csv", "npz"]


def data_address(address: str) -> str:
    """Where the daemon whose requests go to `address` publishes."""
    if address.startswith("ipc://"):
        return f"{address}-data"
    host, _, port = address.rpartition(":")
    if not (host.startswith("tcp://") and port.isdecimal() and int(port) < 65535):
        raise RequestError(
            "bad_request", f"address {address!r} is neither tcp://HOST:PORT nor ipc://PATH"
        )
    return f"{host}:{int(port) + 1}"


class RequestError(Exception):
    """A request was refused or failed; `code` says how."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


class State(StrEnum):
    QUEUED = "queued"
    RUNNING = "running"
    PAUSED = "paused"
    INTERRUPTED = "interrupted"
    COMPLETED = "completed"
    ABORTED = "aborted"
    FAILED = "failed"

    @property
    def resumable(self) -> bool:
        return self in (State.PAUSED, State.INTERRUPTED)


class _Received:
    """Fields that a newer daemon adds are ignored. Those that an older one lacks get their
    default, so every field added after version 1 must have one."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    @classmethod
    def from_wire(cls, message: dict[str, Any]) -> Self:
        values = {}
        for each in fields(cls):
            if each.name in message:
                values[each.name] = message[each.name]
            elif each.default is MISSING and each.default_factory is MISSING:
                raise RequestError(
                    "version", f"the daemon sent a {cls.__name__} without {each.name!r}"
                )
        return cls(**values)


@dataclass(frozen=True)
class ScanStatus(_Received):
    name: str
    state: str = State.QUEUED
    reason: str = ""
    """Why it stopped or paused."""
    final: bool = False
    """No more points will come."""
    points: int = 0
    planned_points: int | None = None
    rig_seconds: float = 0.0
    results: str = "none"
    """``none``, ``pending``, ``written``, or why they could not be written."""
    progress: str = ""
    """While results are pending: the stage, and how far it has come."""
    unconfirmed: str = ""
    """Instruments that did not confirm that they stopped."""
    outcome: str = ""
    """Once results are written: ``clear``, ``indications`` or ``inconclusive``."""
    withdrawn: list[list[int]] = field(default_factory=list, hash=False)
    """Each [first, end) of `seq` that a failed check of the reference has made void."""
    share_done: float | None = None
    """From 0 to 1, which only a completed scan reaches; None if there is nothing to go by."""
    seconds_left: float | None = None
    """Real seconds of measuring, at the pace so far."""
    at_least: bool = False
    """Whether the readings can still add to `seconds_left`."""
    part: str = ""
    started: float | None = None
    """Unix seconds."""
    evaluated_from: str = ""
    """The scan whose traces this one judges again, under the name that it had then."""


class Trace(record.Trace, _Received):
    """A trace as a client receives it."""


@dataclass(frozen=True, eq=False)
class ManualTrace(Trace):
    """The reply to `trace`."""

    signal_level: int | None = None
    problem: str | None = None
    full_scale: float | None = None
    """The largest amplitude that the digitizer records, in `unit`."""
    acquisition: dict[str, float | None] = field(default_factory=dict)
    """What it was taken with, under the keys of a job's ``[acquisition]``."""
    seq: int | None = None
    """Of a live trace: it rises with each new one."""


@dataclass(frozen=True, eq=False)
class ScanReadings(_Received):
    """The reply to `readings`: some points of a scan, without their traces."""

    scan: ScanStatus
    unit: str
    """Of the signal."""
    x_mm: NDArray[np.float64]
    y_mm: NDArray[np.float64]
    values: dict[str, NDArray[np.float64]]
    """By gate, with ``gate`` for the main one. NaN is no reading. Empty without points."""


@dataclass(frozen=True, eq=False)
class JobPlan(_Received):
    """The reply to `plan`."""

    path_mm: NDArray[np.float64]
    """(n, 2) corners of the part of the path that is known before the start."""
    points: int
    rig_seconds: float
    at_least: bool
    """Whether the readings can make the scan longer."""
    notes: list[str]


@dataclass(frozen=True, eq=False)
class Point(Trace):
    scan: str
    seq: int
    x_mm: float
    y_mm: float
    reported_x_mm: float
    reported_y_mm: float
    time: float
    rig_seconds: float
    value: float
    problem: str | None = None
    forced: bool = False
    signal_level: int | None = None
    gates: dict[str, dict[str, float | None]] = field(default_factory=dict)
    """For each named gate: its `value`, and the `amplitude` and `time_us` of its echo."""


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


class Envelope(_Strict):
    v: int
    id: str = Field(min_length=1, max_length=64)
    op: str
    deadline: float
    """Unix seconds on the daemon's clock, after which the request must not begin."""
    args: dict[str, Any] = Field(default_factory=dict)


class Request(_Strict):
    """The `args` of one operation."""

    op: ClassVar[str]
    acts: ClassVar[bool] = True
    """It needs the right to control, and is carried out once for each id."""
    urgent: ClassVar[bool] = False
    """It stops something, so it must not wait for the disk, nor need one."""
    needs_disk: ClassVar[bool] = True
    """It is refused if its id cannot be recorded."""


class Query(Request):
    acts = False


class Status(Query):
    op = "status"
    scan: Name | None = None


class Scans(Query):
    op = "scans"
    start: int = Field(0, ge=0)


class Settings(Query):
    op = "settings"
    scan: Name | None = None


class Points(Query):
    op = "points"
    scan: Name
    start: Seq = 0
    count: int = Field(1000, ge=1, le=1000)
    seqs: list[Seq] | None = Field(None, max_length=1000)
    """In place of `start` and `count`."""


class Readings(Query):
    op = "readings"
    scan: Name
    start: Seq = 0
    count: int = Field(100_000, ge=1, le=100_000)


class Plan(Query):
    op = "plan"
    job: dict[str, Any]


class Export(Query):
    op = "export"
    scan: Name
    format: ExportFormat


class RescanJob(Query):
    op = "rescan_job"
    scan: Name
    indication: int = Field(ge=1)
    pitch_mm: float | None = Field(None, gt=0)
    margin_mm: float | None = Field(None, ge=0)


class LiveTrace(Query):
    op = "live_trace"


class Fetch(Query):
    op = "fetch"
    scan: Name
    file: Name
    offset: int = Field(0, ge=0, lt=2**40)


class Submit(Request):
    op = "submit"
    job: dict[str, Any]
    name: Name | None = None


class Pause(Request):
    op = "pause"
    urgent = True


class Continue(Request):
    op = "continue"


class Abort(Request):
    op = "abort"
    urgent = True
    scan: Name | None = None


class Stop(Request):
    op = "stop"
    urgent = True


class Force(Request):
    op = "force"
    x_mm: float
    y_mm: float
    scan: Name | None = None


class Finish(Request):
    op = "finish"
    scan: Name | None = None


class Home(Request):
    op = "home"
    needs_disk = False
    lease_s: LeaseSeconds | None = None
    probe_at_mm: list[float] | None = Field(None, min_length=2, max_length=3)


class Jog(Request):
    op = "jog"
    needs_disk = False
    x_mm: float | None = None
    y_mm: float | None = None
    z_mm: float | None = None
    relative: bool = False
    lease_s: LeaseSeconds | None = None
    keep_out: list[dict[str, Any]] = Field(default_factory=list)
    """With `clearance_mm`, those of a job that has not been submitted yet."""
    clearance_mm: float = 0.0

    @model_validator(mode="after")
    def _has_a_target(self) -> Self:
        if (self.x_mm is None) != (self.y_mm is None) or (self.x_mm, self.z_mm) == (None, None):
            raise ValueError("give x_mm and y_mm, or z_mm, or all three")
        return self


class TakeTrace(Request):
    op = "trace"
    needs_disk = False
    acquisition: dict[str, Any] = Field(default_factory=dict)


class CalibrateProbe(Request):
    op = "calibrate_probe"
    job: dict[str, Any]
    lease_s: LeaseSeconds | None = None


class Live(Request):
    op = "live"
    needs_disk = False
    acquisition: dict[str, Any] = Field(default_factory=dict)
    lease_s: LeaseSeconds = 2.0


class Renew(Request):
    op = "renew"


class Edit(Request):
    """Changes the list of scans."""

    scan: Name


class Remove(Edit):
    op = "remove"


class Reorder(Edit):
    op = "reorder"
    position: int = Field(ge=0, lt=2**31)


class Rename(Edit):
    op = "rename"
    name: Name


class Delete(Edit):
    op = "delete"
    needs_disk = False
    confirm: str


class Evaluate(Edit):
    op = "evaluate"
    job: dict[str, Any]
    name: Name | None = None


REQUESTS: dict[str, type[Request]] = {
    request.op: request
    for base in (Query, Request, Edit)
    for request in base.__subclasses__()
    if request not in (Query, Edit)
}
