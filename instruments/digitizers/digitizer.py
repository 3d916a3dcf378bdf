"""The digitizer role."""

import math
from abc import abstractmethod
from contextlib import suppress
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self, TypeVar

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from flawscout.instruments.digitizers.burst import Burst, Timing
from flawscout.instruments.errors import (
    BadReplyError,
    InstrumentError,
    NoReplyError,
    NoTriggerError,
    RefusedError,
)
from flawscout.instruments.instrument import Instrument, InstrumentSettings, Mismatch, Steps
from flawscout.instruments.record import Record

_T = TypeVar("_T")
MOST_SAMPLES = 500_000
SPARE_RECORDS = 2
"""A burst has room for this many more than are expected, so that an extra trigger shows."""
_TRIES_FOR_A_NEW_RECORD = 4
# The trigger's channel spans this many times the level, which scopes limit to their screen.
_TRIGGER_RANGE_PER_LEVEL = 4
_LEAST_TRIGGER_RANGE_V = 0.8
# What one shot costs on most bench oscilloscopes.
_TYPICAL_SHOT_S = 0.1
_RECORD_KEYS = ("start_us", "duration_us", "sample_rate_mhz", "range_v", "offset_v", "averages")


def _as_number(value: Any) -> Any:
    """Read 1e6 and "2" as the whole numbers that they are."""
    is_whole = (isinstance(value, float) and value.is_integer()) or str(value).isdecimal()
    return int(value) if is_whole else value


_Ohm = Annotated[Literal[50, 1_000_000], BeforeValidator(_as_number)]


class Input(NamedTuple):
    """A channel to set up, and the keys of rig.toml that its values come from."""

    channel: int
    range_v: float
    offset_v: float
    ohm: int
    range_key: str = "range_v"
    offset_key: str = "offset_v"
    ohm_key: str = "input_ohm"


class DigitizerSettings(InstrumentSettings):
    # Each record carries its own scale and rate, so the vertical and the rate may change too.
    adjustable = InstrumentSettings.adjustable | {
        *("range_v", "offset_v", "sample_rate_mhz"),
        *("trigger_channel", "trigger_level_v", "trigger_ohm", "trigger_timeout_s"),
    }

    start_us: float = 0.0
    duration_us: float = Field(40.0, gt=0)
    sample_rate_mhz: float = Field(50.0, gt=0)
    """The least rate wanted. The instrument decides, and each record says what it was."""
    range_v: float = Field(2.0, gt=0)
    """Peak to peak."""
    offset_v: float = 0.0
    channel: int = Field(1, ge=1, le=4)
    input_ohm: _Ohm = 1_000_000
    trigger_channel: Annotated[Literal[1, 2, 3, 4, "external"], BeforeValidator(_as_number)] = 2
    trigger_ohm: _Ohm = 1_000_000
    trigger_level_v: float = 1.0
    trigger_timeout_s: float = Field(2.0, gt=0)
    averages: int = Field(1, ge=1, le=4096)
    averaging: Literal["host"] = "host"

    @property
    def samples(self) -> int:
        return round(self.duration_us * self.sample_rate_mhz)

    @property
    def busy_s(self) -> float:
        """How long one trigger occupies the digitizer: the record, and any delay before it."""
        return (max(self.start_us, 0) + self.duration_us) * 1e-6

    @property
    def inputs(self) -> list[Input]:
        """The signal's channel, then the trigger's if that is another one."""
        signal = Input(self.channel, self.range_v, self.offset_v, self.input_ohm)
        if self.trigger_channel == "external" or self.trigger_channel == self.channel:
            return [signal]
        keys = ("trigger_level_v", "", "trigger_ohm")
        return [
            signal,
            Input(self.trigger_channel, self.trigger_range_v, 0.0, self.trigger_ohm, *keys),
        ]

    @property
    def trigger_range_v(self) -> float:
        if self.trigger_channel == self.channel:
            return self.range_v
        return max(_TRIGGER_RANGE_PER_LEVEL * abs(self.trigger_level_v), _LEAST_TRIGGER_RANGE_V)

    def missing_input(self, model: str, channels: int, has_external: bool) -> str | None:
        """Says which of the inputs in use a model lacks, if any."""
        if self.channel > channels:
            return f"channel is {self.channel}, and the {model} has {channels} channels"
        if self.trigger_channel == "external":
            lack = None if has_external else "no external trigger input"
        else:
            lack = f"{channels} channels" if self.trigger_channel > channels else None
        return lack and f"the {model} has {lack}; change trigger_channel"

    @model_validator(mode="after")
    def _trigger_has_its_own_channel(self) -> Self:
        if self.trigger_ohm == 50 and len(self.inputs) == 1:
            raise ValueError("trigger_ohm applies only to a trigger on a channel of its own")
        return self

    @model_validator(mode="after")
    def _record_fits(self) -> Self:
        is_timed = self.duration_us and self.sample_rate_mhz
        if is_timed and not 2 <= self.duration_us * self.sample_rate_mhz <= MOST_SAMPLES:
            raise ValueError(f"duration_us × sample_rate_mhz must be 2 to {MOST_SAMPLES} samples")
        return self


class HighImpedanceSettings(DigitizerSettings):
    """For an instrument whose inputs are 1 MΩ only."""

    @model_validator(mode="after")
    def _no_termination(self) -> Self:
        for each in self.inputs:
            if each.ohm == 50:
                raise ValueError(
                    f"it has no 50 Ω input; fit a terminator, and leave {each.ohm_key} out"
                )
        return self


DigitizerSettingsT = TypeVar("DigitizerSettingsT", bound=DigitizerSettings)


class Digitizer(Instrument[DigitizerSettingsT]):
    """Returns only records that were triggered after `acquire` or `arm` was called.

    Bursts are optional. A driver that takes them fills in `_timing`, `_burst_capacity`, `_arm`
    and `_collect`, and its `_make_safe` ends a burst.
    """

    role = "digitizer"
    Settings: ClassVar[type[InstrumentSettings]] = DigitizerSettings

    _previous: Record | None = None
    """What the instrument's memory holds, when that is known."""
    _burst_armed = False
    _burst_limit: int | None = None

    @abstractmethod
    def _capture(self) -> Steps[bool]:
        """Take one shot. Return whether the instrument was seen to arm for it."""

    @abstractmethod
    def _fetch(self) -> Record: ...

    def _missing_input(self) -> str | None:
        """Says which input the settings use and the connected model lacks, if any."""
        return None

    def _review(self) -> list[Mismatch]:
        problem = self._missing_input()
        return [Mismatch(problem)] if problem else []

    @classmethod
    def _timing(cls, settings: DigitizerSettingsT) -> Timing:
        """The costs without averaging."""
        return Timing(_TYPICAL_SHOT_S)

    def _burst_capacity(self) -> int:
        """The most records that the connected instrument can hold, spare ones included."""
        raise NotImplementedError

    def _arm(self, records: int) -> Steps[None]:
        """Make room for `records`, and end only once the next trigger would be taken."""
        raise NotImplementedError

    def _collect(self) -> Steps[Burst]:
        """End the burst, and read the records that were triggered."""
        raise NotImplementedError

    @classmethod
    def timing(cls, settings: DigitizerSettingsT) -> Timing:
        """What records cost with these settings. No instrument is asked."""
        timing = cls._timing(settings)
        if settings.averages == 1:
            return timing
        shots = settings.averages if settings.averaging == "host" else 1
        return Timing(shots * timing.shot_s)

    @property
    def time_axis(self) -> tuple[float, float, int]:
        """The start (s), rate (Hz) and length that records will have at least."""
        return (
            self.settings.start_us * 1e-6,
            self.settings.sample_rate_mhz * 1e6,
            self.settings.samples,
        )

    def adopt(self, settings: DigitizerSettingsT) -> None:
        super().adopt(settings)
        # Read with other settings, an old record would pass for a new one.
        self._previous = None

    def configure(self) -> None:
        with self._session():
            self._burst_armed = False
            self._burst_limit = None
            if problem := self._missing_input():
                raise RefusedError(problem)
            self._configure()

    def reconfigure(self, **changes: Any) -> None:
        """Change the record's window, rate, range, offset or averages, and apply all settings.

        Raises ValueError for any other key or a bad value. If the instrument refuses, the old
        settings stay in force.
        """
        if others := sorted(changes.keys() - set(_RECORD_KEYS)):
            raise ValueError(f"only {', '.join(_RECORD_KEYS)} can change, not {others[0]}")
        with self._lock:
            old = self.settings
            self.adopt(old.model_validate(old.model_dump() | changes))
            try:
                self.configure()
            except InstrumentError:
                self.adopt(old)
                with suppress(InstrumentError):
                    self.configure()
                raise

    def make_safe(self) -> None:
        self._burst_armed = False
        super().make_safe()

    def most_records(self) -> int:
        """The most that `arm` accepts. If it takes no bursts, RefusedError says why."""
        with self._session():
            if self.settings.averages > 1:
                raise RefusedError(
                    "a burst has one shot per record; to take bursts, start a new scan with "
                    "averages = 1"
                )
            planned = self.timing(self.settings).most_records
            if planned and self._burst_limit is None:
                self._burst_limit = self._burst_capacity()
            most = min(planned, (self._burst_limit or 0) - SPARE_RECORDS)
            if most < 1:
                raise RefusedError("it takes no bursts of such records")
            return most

    def arm(self, expected: int) -> None:
        """Take a record at each trigger from now until `collect`. Returns once it is armed."""
        with self._session():
            most = self.most_records()
            if not 1 <= expected <= most:
                raise RefusedError(f"a burst has 1 to {most} records, not {expected}")
            self._burst_armed = False
            self._previous = None
        timeout_s = self.settings.trigger_timeout_s
        overdue = NoReplyError(f"it did not arm within {timeout_s:g} s, the trigger_timeout_s")
        self._run(_backing_off(self._arm(expected + SPARE_RECORDS)), timeout_s, overdue)
        self._burst_armed = True

    def collect(self) -> Burst:
        """End the burst and return what came, which may be more or fewer than were expected.

        Call it after the last trigger. It holds at most `SPARE_RECORDS` more than expected.
        """
        with self._session():
            if not self._burst_armed:
                raise BadReplyError("no burst is armed; it was stopped or set up again")
            self._burst_armed = False
        # Each read has a deadline, and a driver's steps are bounded by the burst's size.
        return self._run(self._collect(), math.inf, NoReplyError("the read-out did not end"))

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
            previous = self._previous
            self._previous = None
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
        self._burst_armed = False
        source = settings.trigger_channel
        socket = "the external trigger input" if source == "external" else f"channel {source}"
        timeout_s = settings.trigger_timeout_s * (
            1 if settings.averaging == "host" else settings.averages
        )
        overdue = NoTriggerError(
            f"it answers, but nothing triggered it within {timeout_s:g} s; check the pulser, "
            f"the cable to {socket}, trigger_level_v and trigger_timeout_s"
        )
        return self._run(_backing_off(self._capture()), timeout_s, overdue)


def _backing_off(steps: Steps[_T]) -> Steps[_T]:
    """Poll less and less often, so that a slow average or a missing trigger floods no link."""
    waited_s = 0.0
    while True:
        try:
            wait_s = max(next(steps), min(waited_s / 8, 0.1))
        except StopIteration as end:
            result: _T = end.value
            return result
        waited_s += wait_s
        yield wait_s
