"""The time axis of traces: as the file states it, or else from the options."""

import math
from typing import NamedTuple

import numpy as np

from flawscout.storage.readers.arrays.names import SECONDS_PER_UNIT, plain_unit
from flawscout.storage.readers.arrays.positions import Floats, is_count
from flawscout.storage.scan_file import Hints

_SAME_RATE = 1e-3
"""Relative difference below which two sample rates agree."""
_EVEN = 0.6
"""How far a sample may be from its time, in steps. Oscilloscopes print few digits."""
LONGEST_STEP_S = 1e-4
"""Times with no unit and a finer step are in seconds: no digitizer samples at 10 GHz in µs."""


class Timing(NamedTuple):
    t0_s: float | None = None
    sample_rate_hz: float | None = None

    def or_else(self, other: "Timing") -> "Timing":
        return Timing(*(b if a is None else a for a, b in zip(self, other, strict=True)))


def timing_of(times: Floats, unit: str | None, hints: Hints, notes: list[str]) -> Timing:
    """Of the time of each sample. Sample numbers state nothing."""
    if not unit and is_count(times):
        return Timing()
    even, step = np.linspace(times[0], times[-1], len(times), retstep=True)
    if not np.abs(times - even).max() < _EVEN * step or np.diff(times).max() > 1.9 * step:
        raise ValueError("its times do not rise in even steps")
    unit = unit or _unit_of_step(float(step), hints, notes)
    if plain_unit(unit) not in SECONDS_PER_UNIT:
        raise ValueError(f"its times: the unit {unit!r} is none of s, ms, us, ns")
    seconds = SECONDS_PER_UNIT[plain_unit(unit)]
    return Timing(_tidy(times[0] * seconds), _tidy(1 / (step * seconds)))


def settled(stated: Timing, hints: Hints, notes: list[str]) -> tuple[float, float]:
    """The time of the first sample, and the sample rate. What the file states wins."""
    t0_s, rate_hz = stated
    if rate_hz is None and hints.sample_rate_mhz:
        rate_hz = hints.sample_rate_mhz * 1e6
    if t0_s is None and hints.t0_us is not None:
        t0_s = hints.t0_us * 1e-6
    if rate_hz is None or t0_s is None:
        keys = {"sample_rate_hz": "--sample-rate-mhz"} if rate_hz is None else {}
        keys |= {"t0_s": "--t0-us"} if t0_s is None else {}
        raise ValueError(
            f"lacks {' and '.join(keys)}; add {'them' if len(keys) > 1 else 'it'}, or give "
            f"{' and '.join(keys.values())}"
        )
    if rate_hz <= 0:
        raise ValueError("sample_rate_hz must be positive")
    if hints.sample_rate_mhz and not _is_rate(rate_hz, hints.sample_rate_mhz):
        notes.append(f"--sample-rate-mhz was not used: the file states {rate_hz / 1e6:g} MHz.")
    if hints.t0_us is not None and abs(hints.t0_us * 1e-6 - t0_s) > 0.5 / rate_hz:
        notes.append(f"--t0-us was not used: the file states {t0_s * 1e6:g} µs.")
    return t0_s, rate_hz


def _unit_of_step(step: float, hints: Hints, notes: list[str]) -> str:
    fitting = ["s"] if step < LONGEST_STEP_S else []
    if hints.sample_rate_mhz:
        fitting += [
            unit
            for unit in ("s", "ms", "us", "ns")
            if _is_rate(1 / (step * SECONDS_PER_UNIT[unit]), hints.sample_rate_mhz)
        ]
    if not fitting:
        raise ValueError(
            f"does not say what unit its times are in; give the --sample-rate-mhz that fits "
            f"their step of {step:g}"
        )
    notes.append(f"The times have no unit; they were read in {fitting[-1]}.")
    return fitting[-1]


def _is_rate(rate_hz: float, rate_mhz: float) -> bool:
    return math.isclose(rate_hz, rate_mhz * 1e6, rel_tol=_SAME_RATE)


def _tidy(value: float) -> float:
    """Without the last digits, which only arithmetic has put there."""
    return float(f"{value:.12g}")
