"""A digitizer made of `read`."""

import math
from contextlib import suppress
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PositiveFloat, model_validator

from flawscout.instruments.digitizers.digitizer import Digitizer, DigitizerSettings
from flawscout.instruments.functions.calls import Function
from flawscout.instruments.functions.driver import FunctionDriver, FunctionSettings
from flawscout.instruments.record import Record


class InputlessSettings(DigitizerSettings):
    """Without the keys of an oscilloscope, so that no report states a range in volts."""

    start_us: float | None = None  # type: ignore[assignment]
    duration_us: PositiveFloat | None = None  # type: ignore[assignment]
    sample_rate_mhz: PositiveFloat | None = None  # type: ignore[assignment]
    range_v: None = None  # type: ignore[assignment]
    offset_v: None = None  # type: ignore[assignment]
    channel: None = None  # type: ignore[assignment]
    input_ohm: None = None  # type: ignore[assignment]
    trigger_channel: None = None  # type: ignore[assignment]
    trigger_ohm: None = None  # type: ignore[assignment]
    trigger_level_v: None = None  # type: ignore[assignment]
    trigger_timeout_s: None = None  # type: ignore[assignment]

    @property
    def time_axis(self) -> tuple[float, float, int]:
        if not self.sample_rate_mhz:
            return 0.0, 1.0, 1
        return (self.start_us or 0) * 1e-6, self.sample_rate_mhz * 1e6, self.samples

    @model_validator(mode="after")
    def _traces_have_their_times(self) -> Self:
        timing = self.start_us, self.duration_us, self.sample_rate_mhz
        if timing != (None, None, None) and None in timing[1:]:
            raise ValueError("for traces, give both sample_rate_mhz and duration_us")
        return self


class FunctionDigitizerSettings(FunctionSettings, InputlessSettings):
    read: Function
    unit: str = Field("", max_length=40, pattern=r"^[^\x00-\x1f]*$")


class FunctionDigitizer(
    FunctionDriver[FunctionDigitizerSettings], Digitizer[FunctionDigitizerSettings]
):
    """Every call of `read` is taken to measure afresh, so equal readings are believed."""

    Settings = FunctionDigitizerSettings

    @property
    def time_axis(self) -> tuple[float, float, int]:
        return self.settings.time_axis

    def prime(self) -> Record:
        """`read` is not called: it may ask a person, or use something up."""
        return self._record(self._samples(None))

    def acquire(self) -> Record:
        with self._session():
            shots = [self._samples(self._call("read")) for _ in range(self.settings.averages)]
        return self._record(shots[0] if len(shots) == 1 else np.mean(shots, axis=0))

    def make_safe(self) -> None:
        """A reading that is under way is left to end, and is thrown away."""

    def _record(self, samples: NDArray[Any]) -> Record:
        t0_s, rate_hz, _ = self.time_axis
        return Record(samples, 1.0, 0.0, t0_s, rate_hz, self.settings.unit)

    def _samples(self, reply: Any) -> NDArray[Any]:
        """A copy, since a library may fill the same array again."""
        count = self.time_axis[2]
        if reply is None:
            return np.full(count, math.nan)
        samples = np.ma.array([""])
        with suppress(TypeError, ValueError):
            samples = np.ma.atleast_1d(np.ma.asarray(reply).squeeze())
        if remedy := self._objection(samples, count):
            raise self._nonsense("read", reply, remedy)
        kind = complex if np.iscomplexobj(samples) else float
        return np.array(np.ma.filled(samples.astype(kind), math.nan))

    def _objection(self, samples: NDArray[Any], count: int) -> str | None:
        if samples.dtype.kind not in "iufc" or samples.ndim > 1 or not samples.size:
            return "it must return a number, a complex number, None, or one trace"
        if np.isinf(samples).any():
            return "a reading must be finite; return None where there is none"
        if count > 1 and np.iscomplexobj(samples):
            return "a trace must be real"
        if samples.size == count:
            return None
        if count == 1:
            return f"for traces of {samples.size} samples, give sample_rate_mhz and duration_us"
        return f"duration_us × sample_rate_mhz is {count} samples, and this has {samples.size}"

    # The role's steps are those of an instrument that is armed. The methods above replace them.
    def _unused(self) -> Any:
        raise NotImplementedError

    _capture = _fetch = _make_safe = _unused
