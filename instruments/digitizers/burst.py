"""Bursts of records, and what a digitizer's work costs in time."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from flawscout.instruments.record import Record


@dataclass(frozen=True, eq=False)
class Burst:
    """One record per trigger, in order: signal = counts × scale + offset, in `unit`."""

    counts: NDArray[Any] = field(repr=False)
    """(records, samples)."""
    scale: float
    offset: float
    t0_s: NDArray[np.floating[Any]] = field(repr=False)
    """The time of each record's first sample, from its own trigger."""
    sample_rate_hz: float
    clipped: NDArray[np.bool_] = field(repr=False)
    tags_s: NDArray[np.floating[Any]] | None = field(repr=False)
    """The time of each trigger, from the first. None if the instrument does not say."""
    unit: str = "V"

    @classmethod
    def empty(cls) -> Self:
        none = np.zeros(0)
        return cls(np.zeros((0, 0), np.int16), 1.0, 0.0, none, 1.0, np.zeros(0, bool), none)

    @classmethod
    def like(cls, record: Record, counts: NDArray[Any]) -> Self:
        """Rows of `counts` with the scale and the time axis of `record`, and no time tags."""
        t0_s = np.full(len(counts), record.t0_s)
        clipped = np.zeros(len(counts), bool)
        rate_hz = record.sample_rate_hz
        return cls(counts, record.scale, record.offset, t0_s, rate_hz, clipped, None, record.unit)

    def __len__(self) -> int:
        return len(self.counts)

    def only(self, records: NDArray[np.intp]) -> Self:
        """Those with these numbers. The time tags keep their origin."""
        return replace(
            self,
            counts=self.counts[records],
            t0_s=self.t0_s[records],
            clipped=self.clipped[records],
            tags_s=None if self.tags_s is None else self.tags_s[records],
        )

    def signals(self, records: slice) -> NDArray[Any]:
        """Some records in `unit`, as rows, with the very numbers of `Record.signal`."""
        signals = np.asarray(self.counts[records] * np.float64(self.scale))
        signals += self.offset
        return signals

    def __getitem__(self, index: int) -> Record:
        return Record(
            self.counts[index],
            self.scale,
            self.offset,
            float(self.t0_s[index]),
            self.sample_rate_hz,
            self.unit,
            bool(self.clipped[index]),
        )


@dataclass(frozen=True)
class Timing:
    """An estimate, in rig seconds, for one digitizer with its settings."""

    shot_s: float
    """To arm for one record and read it out, averages included. The wait for triggers is not."""
    most_records: int = 0
    """The most that a burst may be armed for; 0 if it takes no bursts."""
    arm_s: float = 0.0
    """The fixed cost of a burst."""
    interval_s: float = 0.0
    """A trigger that follows the last one sooner than this is missed."""
    read_s: float = 0.0
    """To read out one record of a burst."""

    def burst_s(self, records: int) -> float:
        """What a burst costs beyond the time in which its triggers come."""
        return self.arm_s + records * self.read_s
