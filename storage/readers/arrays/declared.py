"""The settings that a file holds beside its readings: spacing, units, codes, scale and timing."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flawscout.storage.readers.arrays.names import (
    HZ_PER_UNIT,
    MM_PER_UNIT,
    SECONDS_PER_UNIT,
    plain_unit,
    split_unit,
)
from flawscout.storage.readers.arrays.stored import Stored, as_text
from flawscout.storage.readers.arrays.timing import LONGEST_STEP_S, Timing

AXIS_WORDS = {"x": "(?:scan|x)", "y": "(?:index|y)"}
_STEP = "(?:resol|resolution|step|stepsize|pitch|increment|spacing)"
_STEP_OF_BOTH = "(?:grid)?(?:pitch|spacing)|gridstep|stepsize|pixelsize"
_LENGTH_UNIT = "(?:length|position|pos|coordinate|coord|spatial|distance|axis|xy)units?"
_CODE = "nodata(?:value|code)?|(?:fill|missing|invalid)value"
_RATE = "fs|(?:sample|sampling)(?:rate|freq|frequency)"
_INTERVAL = "dt|deltat|(?:sample|sampling)(?:interval|period)"
_SPEED = "(?:sound|material|longitudinal|wave)?velocity|(?:sound|wave)speed|speedofsound|c|c0|cl"
_M_S_PER_UNIT = {"m/s": 1.0, "mm/us": 1e3, "mm/µs": 1e3, "km/s": 1e3, "in/us": 25400.0}
_SOUND_M_S = (1000, 13_000)
"""From water to beryllium. Another velocity is that of something else, such as the bridge."""
_LATEST_START_S = 0.01
"""A later start with no unit is not in seconds."""


class Entry(NamedTuple):
    name: str
    value: float
    unit: str | None


class Declared:
    """Keys are patterns in lower case, without spaces, underscores or units."""

    def __init__(self, settings: Mapping[str, Stored]) -> None:
        """Only single numbers and texts count. Of two with one key, the first does."""
        self._settings: dict[str, tuple[str, Stored, str | None]] = {}
        for name, setting in settings.items():
            if setting.size == 1:
                stem, unit = split_unit(re.sub("_m_s$", " (m/s)", name))
                key = re.sub(r"numberof|[^a-z0]", "", stem.lower().replace(" ", ""))
                self._settings.setdefault(key, (name, setting, setting.unit or unit))

    def entry(self, keys: str) -> Entry | None:
        for key, (name, setting, unit) in self._settings.items():
            if re.fullmatch(keys, key) and setting.dtype.kind in "iuf":
                value = float(np.ravel(setting.read())[0])
                return Entry(name, value, unit) if np.isfinite(value) else None
        return None

    def number(self, keys: str) -> float | None:
        entry = self.entry(keys)
        return entry.value if entry else None

    def seconds(self, keys: str) -> float | None:
        entry = self.entry(keys)
        return entry and entry.value * SECONDS_PER_UNIT.get(plain_unit(entry.unit or "s"), 1.0)

    def text(self, keys: str) -> str | None:
        for key, (_, setting, _) in self._settings.items():
            if re.fullmatch(keys, key) and setting.dtype.kind in "US":
                return as_text(setting.read())
        return None

    def step(self, letter: str) -> Entry | None:
        """Between the nodes along x or y."""
        own = self.entry(rf"{AXIS_WORDS[letter]}{_STEP}|(?:d|delta|{_STEP}){letter}")
        step = own or self.entry(_STEP_OF_BOTH)
        if not step or not step.value or plain_unit(step.unit or "mm") not in MM_PER_UNIT:
            return None
        return step._replace(unit=step.unit or self.text(_LENGTH_UNIT))

    def axis(self, letter: str, count: int) -> Stored | None:
        """From a step, and any start."""
        if not (step := self.step(letter)):
            return None
        start, unit = self._start(letter)[1:]
        if unit and step.unit:
            start *= MM_PER_UNIT.get(plain_unit(unit), 1) / MM_PER_UNIT.get(
                plain_unit(step.unit), 1
            )
        return Stored.of(start + step.value * np.arange(count), step.unit or unit)

    def axis_unit(self, letter: str) -> str | None:
        step = self.step(letter)
        return self.text(_LENGTH_UNIT) or self._start(letter).unit or (step.unit if step else None)

    def _start(self, letter: str) -> Entry:
        keys = rf"{AXIS_WORDS[letter]}(?:start|origin|0)|(?:start|origin){letter}"
        return self.entry(keys) or Entry("", 0.0, None)

    def timing(self) -> Timing:
        """A number with no unit counts only where no unit but the second makes sense."""
        rate_hz = None
        if rate := self.entry(_RATE):
            is_in_hz = rate.value > 1 / LONGEST_STEP_S
            factor = HZ_PER_UNIT.get(plain_unit(rate.unit or "hz" * is_in_hz))
            rate_hz = factor and rate.value * factor
        if not rate_hz and (step_s := self._in_seconds(_INTERVAL, LONGEST_STEP_S)):
            rate_hz = 1 / step_s
        t0_s = self._in_seconds("t0|tstart|tdelay|triggerdelay", _LATEST_START_S)
        return Timing(t0_s, rate_hz or None)

    def _in_seconds(self, keys: str, longest_s: float) -> float | None:
        if not (entry := self.entry(keys)):
            return None
        factor = SECONDS_PER_UNIT.get(
            plain_unit(entry.unit or "s" * (abs(entry.value) < longest_s))
        )
        return factor and entry.value * factor

    def sound_speed_m_s(self) -> float | None:
        entry = self.entry(_SPEED)
        speed = entry.value * _M_S_PER_UNIT.get(plain_unit(entry.unit or "m/s"), 0) if entry else 0
        return speed if _SOUND_M_S[0] <= speed <= _SOUND_M_S[1] else None

    def codes(self) -> list[float]:
        """Those that mean no reading."""
        code = self.number(_CODE)
        return [] if code is None else [code]

    def without_codes(self, readings: NDArray[Any], notes: list[str]) -> NDArray[Any]:
        for code in self.codes():
            if (is_code := readings == code).any():
                readings = np.where(is_code, np.nan, readings)
                notes.append(f"The file declares that {code:.12g} means no reading.")
        return readings

    def scaled(self, readings: NDArray[Any], notes: list[str]) -> NDArray[Any]:
        """Only whole numbers are counts. Others may have been scaled before they were saved, and
        a scale with a unit may be the size of a pixel."""
        scale = self.entry("scale(?:factor)?")
        offset = self.number("(?:add)?offset") or 0.0
        if not scale or not scale.value or (scale.value, offset) == (1, 0):
            return readings
        if scale.unit or not np.array_equal(readings, np.rint(readings), equal_nan=True):
            notes.append(f"The file's {scale.name} of {scale.value:g} was not applied.")
            return readings
        notes.append(
            f"The readings were scaled as the file states: × {scale.value:g} + {offset:g}."
        )
        return np.asarray(readings * scale.value + offset)
