"""A sensitivity that changes in rig time."""

from collections.abc import Iterable
from typing import Literal

from pydantic import Field, PositiveFloat

from flawscout.instruments.table import Table

DriftKind = Literal["gain", "coupling"]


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
