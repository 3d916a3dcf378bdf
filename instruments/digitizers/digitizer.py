"""The digitizer role."""

from abc import abstractmethod
from dataclasses import replace
from typing import ClassVar, Literal, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from flawscout.instruments.errors import BadReplyError, NoTriggerError
from flawscout.instruments.instrument import Instrument, InstrumentSettings, Steps
from flawscout.instruments.record import Record

MOST_SAMPLES = 500_000
_TRIES_FOR_A_NEW_RECORD = 4


class DigitizerSettings(InstrumentSettings):
    start_us: float = 0.0
    duration_us: float = Field(40.0, gt=0)
    sample_rate_mhz: float = Field(50.0, gt=0)
    """The least rate wanted. The instrument decides, and each record says what it was."""
    range_v: float = Field(2.0, gt=0)
    """Peak to peak."""
    offset_v: float = 0.0
    channel: int = Field(1, ge=1, le=4)
    trigger_channel: int = Field(2, ge=1, le=4)
    trigger_level_v: float = 1.0
    trigger_timeout_s: float = Field(2.0, gt=0)
    averages: int = Field(1, ge=1, le=4096)
    averaging: Literal["host"] = "host"

    @property
    def samples(self) -> int:
        return round(self.duration_us * self.sample_rate_mhz)

    @model_validator(mode="after")
    def _record_fits(self) -> Self:
        if not 2 <= self.duration_us * self.sample_rate_mhz <= MOST_SAMPLES:
            raise ValueError(f"duration_us × sample_rate_mhz must be 2 to {MOST_SAMPLES} samples")
        return self


DigitizerSettingsT = TypeVar("DigitizerSettingsT", bound=DigitizerSettings)


class Digitizer(Instrument[DigitizerSettingsT]):
    """Returns only records that were triggered after `acquire` was called."""

    role = "digitizer"
    Settings: ClassVar[type[InstrumentSettings]] = DigitizerSettings

    _previous: Record | None = None
    """What the instrument's memory holds, when that is known."""

    @abstractmethod
    def _capture(self) -> Steps[bool]:
        """Take one shot. Return whether the instrument was seen to arm for it."""

    @abstractmethod
    def _fetch(self) -> Record: ...

    @property
    def time_axis(self) -> tuple[float, float, int]:
        """The start (s), rate (Hz) and length that records will have at least."""
        return (
            self.settings.start_us * 1e-6,
            self.settings.sample_rate_mhz * 1e6,
            self.settings.samples,
        )

    def prime(self) -> Record:
        """Learn what the instrument holds, which `acquire` would otherwise spend a shot on."""
        self._previous = None
        self._triggered()
        with self._session():
            self._previous = self._fetch()
            return self._previous

    def acquire(self) -> Record:
        """One record, averaged as the settings say."""
        first = self._fresh_shot()
        if self.settings.averaging != "host" or self.settings.averages == 1:
            return first
        total = first.counts.astype(np.int32)
        clipped = first.clipped
        for _ in range(self.settings.averages - 1):
            shot = self._fresh_shot()
            if (shot.scale, shot.offset, len(shot.counts)) != (
                first.scale,
                first.offset,
                len(total),
            ):
                with self._session():
                    raise BadReplyError("its settings changed during an average")
            total += shot.counts
            clipped |= shot.clipped
        return replace(
            first, counts=total, scale=first.scale / self.settings.averages, clipped=clipped
        )

    def _fresh_shot(self) -> Record:
        """Noise never repeats, so a shot is fresh if it differs from what the instrument held.

        A dead channel or a noiseless simulation does repeat, and is believed if the instrument
        was seen to arm every time.
        """
        always_armed = True
        for _ in range(_TRIES_FOR_A_NEW_RECORD):
            previous, self._previous = self._previous, None
            always_armed &= self._triggered()
            with self._session():
                record = self._previous = self._fetch()
            if previous is not None and not np.array_equal(previous.counts, record.counts):
                return record
        with self._session():
            if not always_armed:
                raise BadReplyError(
                    "it keeps returning the previous record; is a signal connected?"
                )
        return record

    def _triggered(self) -> bool:
        settings = self.settings
        timeout_s = settings.trigger_timeout_s * (
            1 if settings.averaging == "host" else settings.averages
        )
        overdue = NoTriggerError(
            f"it answers, but nothing triggered it within {timeout_s:g} s; check the pulser, "
            f"the cable to channel {settings.trigger_channel} and trigger_level_v"
        )
        return self._run(_backing_off(self._capture()), timeout_s, overdue)


def _backing_off(steps: Steps[bool]) -> Steps[bool]:
    """Poll less and less often, so that a slow average or a missing trigger floods no link."""
    waited_s = 0.0
    while True:
        try:
            wait_s = max(next(steps), min(waited_s / 8, 0.1))
        except StopIteration as end:
            return bool(end.value)
        waited_s += wait_s
        yield wait_s
