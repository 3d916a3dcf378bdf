"""What a flown scan learnt of its rig. The journal stores it, and the result reports it."""

from dataclasses import asdict, dataclass
from typing import Any, Self

from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.sampling.base import Goal
from flawscout.algorithms.sampling.flying import stepping_advice
from flawscout.instruments.bridges.settings import BridgeSettings
from flawscout.scanning.flight.limits import MOST_ERROR_PITCHES
from flawscout.storage.journal import Journal

_HEADER_KEY = "flight"


@dataclass
class FlightRecord:
    speed_mm_s: float = 0.0
    """The bridge's top speed."""
    allowed_mm: float = 0.0
    """An error of position below this is left uncorrected."""
    delay_s: float | None = None
    """From a position pulse to its shot, as it was measured or set."""
    uncorrected_points: int = 0
    """How many points were stored before the delay was known."""
    advice: str | None = None
    """Says so if stepping would have been quicker."""

    @classmethod
    def of(cls, journal: Journal) -> Self | None:
        """None for a scan that stepped."""
        stored = journal.header().get(_HEADER_KEY)
        return None if stored is None else cls(**stored)

    @classmethod
    def begun(cls, journal: Journal, bridge: BridgeSettings, grid: Grid, goal: Goal) -> Self:
        """The stored record or a new one, brought up to date for a stretch that is about to fly."""
        record = cls.of(journal) or cls()
        record.speed_mm_s = bridge.speed_mm_s
        record.allowed_mm = MOST_ERROR_PITCHES * min(grid.pitch_mm)
        record.advice = stepping_advice(grid, goal)
        if bridge.pulse_delay_s is None:
            record._store(journal)
        else:
            record.keep_delay(journal, bridge.pulse_delay_s)
        return record

    def keep_delay(self, journal: Journal, delay_s: float) -> None:
        if self.delay_s is None:
            self.uncorrected_points = len(journal)
        self.delay_s = delay_s
        self._store(journal)

    def _store(self, journal: Journal) -> None:
        journal.amend_header(_HEADER_KEY, asdict(self))

    @property
    def offset_mm(self) -> float | None:
        """How far apart the two directions would put one feature, at the top speed."""
        return None if self.delay_s is None else 2 * self.speed_mm_s * self.delay_s

    @property
    def facts(self) -> dict[str, Any]:
        """For the summary."""
        return {"flown": True, "pulse_delay_s": self.delay_s, "direction_offset_mm": self.offset_mm}

    @property
    def notes(self) -> list[str]:
        notes = [self.advice] if self.advice else []
        if self.delay_s is None or self.offset_mm is None:
            return [
                *notes,
                "The offset between the two directions of flight was not measured, because no path "
                "crossed a steady edge. None was corrected.",
            ]
        if abs(self.offset_mm) / 2 > self.allowed_mm:
            notes.append(
                f"The two directions of flight were {abs(self.offset_mm):.2f} mm apart at full "
                f"speed, which was corrected (pulse_delay_s = {self.delay_s:.3g})."
            )
            if self.uncorrected_points:
                notes.append(
                    f"The first {self.uncorrected_points} points were taken before that was known, "
                    f"and lie up to {abs(self.offset_mm) / 2:.2f} mm from their places. Set "
                    "bridge.pulse_delay_s to correct every point."
                )
        return notes
