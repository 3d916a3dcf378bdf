"""A dry run: a job's motion on the rig's bridge, with nothing fired and nothing measured."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from flawscout.instruments.digitizers.burst import Burst, Timing
from flawscout.instruments.digitizers.digitizer import Digitizer
from flawscout.instruments.functions.digitizer import InputlessSettings
from flawscout.instruments.instrument import NO_ADDRESS
from flawscout.instruments.record import Record
from flawscout.scanning.flight.pulse_check import spare_records

_MOST_RECORDS = 1000


def dry_job(job: Mapping[str, Any]) -> dict[str, Any]:
    """A job's tables, without those that need an instrument or a reading."""
    left_out = ("acquisition", "calibration", "gate", "gates", "acceptance", "reconstruct")
    tables = {name: table for name, table in job.items() if name not in left_out}
    if isinstance(tables.get("flaws"), Mapping):
        tables["flaws"] = {**tables["flaws"], "reference": None}
    return tables


class NoDigitizerSettings(InputlessSettings):
    address: str = NO_ADDRESS


class NoDigitizer(Digitizer[NoDigitizerSettings]):
    """Every reading is missing, so no result, export or reference can hold a made-up one."""

    Settings = NoDigitizerSettings

    @classmethod
    def timing(cls, settings: NoDigitizerSettings) -> Timing:
        return Timing(0.0, _MOST_RECORDS)

    @property
    def time_axis(self) -> tuple[float, float, int]:
        return 0.0, 1.0, 1

    def prime(self) -> Record:
        return self.acquire()

    def acquire(self) -> Record:
        return Record(np.full(1, math.nan), 1.0, 0.0, 0.0, 1.0, unit="")

    def most_records(self) -> int:
        return _MOST_RECORDS

    def arm(self, expected: int) -> None:
        self._pulses = next(n for n in range(expected, 0, -1) if n + spare_records(n) <= expected)

    def collect(self) -> Burst:
        return Burst.like(self.acquire(), np.full((self._pulses, 1), math.nan))

    def _identify(self) -> str:
        return "none: this is a dry run"

    def _nothing(self) -> Any:
        pass

    _configure = _make_safe = _capture = _fetch = _nothing
