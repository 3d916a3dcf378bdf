"""The ``[simulation]`` of an emulated rig: its clock, its faults and its drift."""

from collections.abc import Iterable
from enum import StrEnum
from typing import Literal

from pydantic import Field, PositiveFloat

from flawscout.instruments.table import Table

Role = Literal["bridge", "digitizer", "pulser", "vibrometer"]
DriftKind = Literal["gain", "coupling"]
VisaKind = Literal["socket", "hislip", "vxi11"]


class Fault(StrEnum):
    LATE_REPLY = "late-reply"
    """The next reply, and all behind it, is held back for `lasts_s` real seconds."""
    GARBLED = "garbled"
    UNPLUGGED = "unplugged"
    """The port is gone for `lasts_s` of rig time."""
    RESTART = "restart"
    """A bridge restarts half-way through its next move; anything else at once."""
    LIMIT = "limit"
    """A limit switch closes half-way through the next move."""
    FEED_HOLD = "feed-hold"
    """The feed-hold or stop button is pressed half-way through the next move."""
    DOOR = "door"
    """The safety door opens half-way through the next move, for `lasts_s` of rig time."""
    STALL = "stall"
    """A motor stalls half-way through the next move."""
    NO_TRIGGER = "no-trigger"
    """The trigger cable is off for `lasts_s` of rig time."""
    STALE_RECORD = "stale-record"
    SHORT_BLOCK = "short-block"
    EMPTY_BLOCK = "empty-block"
    UNTERMINATED_BLOCK = "unterminated-block"
    MISSED_PULSE = "missed-pulse"
    """One of the bridge's position pulses is lost. The bench shows this, with any instruments."""
    EXTRA_PULSE = "extra-pulse"
    """A stray pulse comes between two of the bridge's. The bench shows this too."""


class Drift(Table):
    kind: DriftKind = "gain"
    """The gain acts on echoes and noise alike, and the coupling on the echoes alone."""
    change_db: float = Field(ge=-120, le=40)
    at_s: float = Field(0.0, ge=0)
    over_s: float = Field(0.0, ge=0)
    """How long it takes to reach `change_db`, evenly in dB."""
    lasts_s: PositiveFloat | None = None
    """From `at_s` until it is gone again. By default it stays."""

    def db_at(self, time_s: float) -> float:
        since_s = time_s - self.at_s
        if since_s < 0 or (self.lasts_s and since_s >= self.lasts_s):
            return 0.0
        return self.change_db * (since_s / self.over_s if since_s < self.over_s else 1.0)


def drift_factor(drifts: Iterable[Drift], kind: DriftKind, time_s: float) -> float:
    """What all drifts of a kind together do to an amplitude."""
    return float(10 ** (sum(each.db_at(time_s) for each in drifts if each.kind == kind) / 20))


class PlannedFault(Table):
    instrument: Role
    kind: Fault
    at_s: float = Field(0.0, ge=0)
    lasts_s: float = Field(0.0, ge=0)


class SimulationSettings(Table):
    seed: int = Field(0, ge=0)
    speedup: PositiveFloat | None = None
    """Rig seconds to a real second. By default, as fast as possible."""
    ringing_s: float = Field(0.0, ge=0)
    trigger_delay_s: float = Field(0.0, ge=0, le=1)
    """From a bridge's position pulse to the shot that it fires."""
    visa: VisaKind = "socket"
    """How the emulated digitizer is reached."""
    faults: tuple[PlannedFault, ...] = ()
    drifts: tuple[Drift, ...] = Field((), max_length=100)
