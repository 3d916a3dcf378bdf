"""The limits by which a part is accepted. They are the user's data."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Literal, NamedTuple

import numpy as np

from flawscout.algorithms.arrays import Bools
from flawscout.algorithms.readings import Allowed

Quantity = Literal["amplitude", "thickness", "back_wall"]
"""What a gate's readings mean to the rules."""


class Proposal(IntEnum):
    """The proposal for a whole is the highest among its parts."""

    ACCEPT = 0
    UNDECIDED = 1
    REJECT = 2

    def __str__(self) -> str:
        return self.name.lower()


class Interval(NamedTuple):
    """Where a true value lies."""

    low: float
    high: float

    def at_most(self, limit: float) -> Proposal:
        if self.low > limit:
            return Proposal.REJECT
        return Proposal.ACCEPT if self.high <= limit else Proposal.UNDECIDED

    def holding(self, value: float) -> "Interval":
        return Interval(min(self.low, value), max(self.high, value))


@dataclass(frozen=True)
class Limits:
    """The keys of a job's ``[acceptance]``. None is no limit."""

    max_area_mm2: float | None = None
    max_length_mm: float | None = None
    max_amplitude: float | None = None
    least_thickness_mm: float | None = None
    max_back_wall_loss_db: float | None = None
    merge_within_mm: float = 0.0
    max_count: int | None = None
    count_window_mm: tuple[float, float] | None = None
    count_from_area_mm2: float = 0.0
    count_from_length_mm: float = 0.0


@dataclass(frozen=True, eq=False)
class RuleZone:
    name: str
    """Empty for all that lies in no declared zone."""
    covers: Bools
    """(ny, nx)."""
    limits: Limits


@dataclass(frozen=True)
class Rules:
    zones: tuple[RuleZone, ...]
    """They do not overlap. A flaw must meet the limits of each one that it reaches."""
    quantities: tuple[Quantity | None, ...]
    """One for each gate that raises indications."""

    def allowed(self, gate: int) -> Allowed:
        """What that gate may read."""
        quantity = self.quantities[gate]
        if quantity is None:
            return Allowed()
        limits = np.full(self.zones[0].covers.shape, np.nan)
        for zone in self.zones:
            limits[zone.covers] = getattr(zone.limits, READING_RULES[quantity]) or np.nan
        if np.isnan(limits).all():
            return Allowed()
        if quantity == "back_wall":
            return Allowed(least_share=10 ** (-limits / 20))
        return Allowed(highest=limits) if quantity == "amplitude" else Allowed(lowest=limits)


READING_RULES: dict[Quantity, str] = {
    "amplitude": "max_amplitude",
    "thickness": "least_thickness_mm",
    "back_wall": "max_back_wall_loss_db",
}
"""The key of `Limits` that applies to each."""
