"""What SCPI oscilloscopes share: inputs, levels, windows and blocks."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flawscout.instruments.digitizers.digitizer import Digitizer, DigitizerSettingsT
from flawscout.instruments.errors import (
    BadReplyError,
    HaltedError,
    RefusedError,
)
from flawscout.instruments.instrument import number, text
from flawscout.instruments.record import Record
from flawscout.instruments.scpi import ScpiInstrument, Setting

_LARGEST_BLOCK_BYTES = 50_000_000
# A long block is read in pieces, so that a halt need not wait for its end.
_PIECE_BYTES = 65_536
# Replies have few digits, so a value may read this much below what was set.
ROUNDING = 0.999
# Offsets and trigger levels are set by coarse converters: to this share of the input's range.
_LEVEL_STEP = 0.02
# Every supported model has this hold-off, which is shorter than any record.
SHORT_HOLDOFF_S = 1e-7


def off(header: str, value: str | float = "OFF") -> Setting:
    """Turn off a feature that not every model has."""
    return Setting(header, value, optional=True)


def short_holdoff(header: str) -> Setting:
    return Setting(header, SHORT_HOLDOFF_S, (0, 10 * SHORT_HOLDOFF_S), optional=True)


def voltage(header: str, volts: float, range_v: float, key: str = "") -> Setting:
    """An offset or a level on an input that spans `range_v`."""
    step_v = _LEVEL_STEP * range_v
    return Setting(header, volts, (volts - step_v, volts + step_v), key)


class ScpiDigitizer(ScpiInstrument[DigitizerSettingsT], Digitizer[DigitizerSettingsT]):
    def _missing_input(self) -> str | None:
        return self.settings.missing_input(
            self._model, self._channels, self._has_external_trigger()
        )

    def _has_external_trigger(self) -> bool:
        return True

    def _set_at_least(self, header: str, least: float, key: str = "") -> float:
        """Raise a setting that the instrument rounds until it is no less than wanted."""
        for factor in (1, 1.02, 1.5, 2.25):
            self._send(f"{header} {least * factor:.9g}")
            actual = self._number(f"{header}?")
            if actual >= least * ROUNDING:
                self._raise_errors()
                return actual
        advice = f"; change {key}" if key else ""
        raise RefusedError(f"{header} does not go up to {least:g}{advice}")

    def _block(self, query: str, dtype: str, samples: int) -> NDArray[Any]:
        """A block of exactly `samples` values."""
        size = samples * np.dtype(dtype).itemsize
        if not 0 < size <= _LARGEST_BLOCK_BYTES:
            raise BadReplyError(f"it announces a record of {samples} samples")
        announced = self._block_size(query)
        if announced != size:
            raise BadReplyError(f"expected a block of {size} bytes, not {announced}")
        return np.frombuffer(self._payload(size), dtype).astype(np.dtype(dtype).newbyteorder("="))

    def _block_size(self, query: str) -> int:
        self._send(query)
        head = self.link.read_exactly(2)
        if head[:1] != b"#" or head[1:] not in b"123456789":
            raise BadReplyError(f"expected a block, got {head!r}")
        size = number(text(self.link.read_exactly(int(head[1:]))))
        if not 0 <= size <= _LARGEST_BLOCK_BYTES:
            raise BadReplyError(f"it announces a block of {size:g} bytes")
        return int(size)

    def _payload(self, size: int) -> bytearray:
        """It is read by count, because any byte may be in it."""
        payload = bytearray()
        while len(payload) <= size:
            if payload and self._halted:
                self._in_step = False
                raise HaltedError("halted")
            payload += self.link.read_exactly(min(size + 1 - len(payload), _PIECE_BYTES))
        if payload.pop() != ord("\n"):
            raise BadReplyError("a block does not end where its header says")
        return payload

    def _in_window(self, record: Record, clipped: NDArray[np.bool_]) -> Record:
        """The part of a record that was asked for, flagged if any of that part is `clipped`."""
        kept = self._window(record.t0_s, record.sample_rate_hz, len(record.counts))
        return replace(
            record,
            counts=record.counts[kept],
            scale=voltage_step(record.scale),
            t0_s=record.t0_s + kept.start / record.sample_rate_hz,
            clipped=bool(clipped[kept].any()),
        )

    def _window(self, t0_s: float, rate_hz: float, samples: int) -> slice:
        """The samples that were asked for. Raises if the record falls short in span or rate."""
        settings = self.settings
        first = math.floor((settings.start_us * 1e-6 - t0_s) * rate_hz + 1e-3)
        end = first + math.ceil(settings.duration_us * 1e-6 * rate_hz - 1e-3)
        if first < -1 or end > samples + 1:
            last_us = (t0_s + samples / rate_hz) * 1e6
            raise BadReplyError(
                f"its record, {t0_s * 1e6:g} to {last_us:g} µs, does not span the window "
                "that was set"
            )
        if not self._fast_enough(rate_hz):
            raise RefusedError(self._too_slow(rate_hz))
        return slice(max(first, 0), end)

    def _fast_enough(self, rate_hz: float) -> bool:
        return rate_hz >= ROUNDING * self.settings.sample_rate_mhz * 1e6

    def _too_slow(self, rate_hz: float) -> str:
        return f"it gives only {rate_hz / 1e6:g} MHz over this window; lower sample_rate_mhz"

    @property
    def _centre_s(self) -> float:
        return (self.settings.start_us + self.settings.duration_us / 2) * 1e-6


def sample_rate(increment_s: float) -> float:
    if increment_s <= 0:
        raise BadReplyError(f"the time between samples reads {increment_s:g}")
    return 1 / increment_s


def voltage_step(step_v: float) -> float:
    """A step of zero would turn every echo into a flat line."""
    if step_v <= 0:
        raise BadReplyError(f"the voltage step reads {step_v:g}")
    return step_v
