"""What SCPI oscilloscopes share: queries, the error queue and definite-length blocks."""

import math
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from flawscout.instruments.digitizers.digitizer import Digitizer, DigitizerSettingsT
from flawscout.instruments.errors import BadReplyError, RefusedError
from flawscout.instruments.instrument import number, text
from flawscout.instruments.record import Record

_LARGEST_BLOCK = 50_000_000
_MOST_ERRORS = 32


class ScpiDigitizer(Digitizer[DigitizerSettingsT]):
    identity_pattern: ClassVar[str]

    def _identify(self) -> str:
        self._send("*IDN?")
        return self._await_identity(self.identity_pattern + "[ -~]*$", b"\n")

    def _send(self, *commands: str) -> None:
        for command in commands:
            self.link.write(f"{command}\n".encode("ascii"))

    def _ask(self, query: str) -> str:
        self._send(query)
        return text(self.link.read_until(b"\n"))

    def _number(self, query: str) -> float:
        return number(self._ask(query))

    def _numbers(self, query: str, count: int, separator: str = ",") -> list[float]:
        fields = self._ask(query).split(separator)
        if len(fields) != count:
            raise BadReplyError(f"expected {count} numbers for {query}, got {len(fields)}")
        return [number(field) for field in fields]

    def _set_at_least(self, header: str, least: float) -> float:
        """Raise a setting that the instrument rounds until it is no less than wanted."""
        for factor in (1, 1.5, 2.25):
            self._send(f"{header} {least * factor:.9g}")
            if (actual := self._number(f"{header}?")) >= least * 0.999:
                return actual
        raise RefusedError(f"{header} does not go up to {least:g}")

    def _raise_errors(self) -> None:
        errors: list[str] = []
        while len(errors) < _MOST_ERRORS:
            reply = self._ask(":SYSTem:ERRor?")
            if number(reply.split(",")[0]) == 0:
                break
            errors.append(reply)
        if errors:
            raise RefusedError(f"it refused a setting: {'; '.join(errors)}")

    def _block(self, query: str, dtype: str, samples: int) -> NDArray[Any]:
        """A block of exactly `samples` values. It is read by count: any byte may be in it."""
        size = samples * np.dtype(dtype).itemsize
        if not 0 < size <= _LARGEST_BLOCK:
            raise BadReplyError(f"it announces a record of {samples} samples")
        self._send(query)
        head = self.link.read_exactly(2)
        if head[:1] != b"#" or head[1:] not in b"123456789":
            raise BadReplyError(f"expected a block, got {head!r}")
        announced = number(text(self.link.read_exactly(int(head[1:]))))
        if announced != size:
            raise BadReplyError(f"expected a block of {size} bytes, not {announced:g}")
        payload = self.link.read_exactly(size + 1)
        if payload[-1:] != b"\n":
            raise BadReplyError("a block does not end where its header says")
        return np.frombuffer(payload[:-1], dtype).astype(np.dtype(dtype).newbyteorder("="))

    def _in_window(self, record: Record, clipped: NDArray[np.bool_]) -> Record:
        """The part of a record that was asked for, flagged if any of that part is `clipped`."""
        settings, rate = self.settings, record.sample_rate_hz
        first = math.floor((settings.start_us * 1e-6 - record.t0_s) * rate + 1e-3)
        end = first + math.ceil(settings.duration_us * 1e-6 * rate - 1e-3)
        if first < -1 or end > len(record.counts) + 1:
            last_us = (record.t0_s + len(record.counts) / rate) * 1e6
            raise BadReplyError(
                f"its record, {record.t0_s * 1e6:g} to {last_us:g} µs, does not span the window "
                "that was set"
            )
        kept = slice(max(first, 0), end)
        return replace(
            record,
            counts=record.counts[kept],
            t0_s=record.t0_s + kept.start / rate,
            clipped=bool(clipped[kept].any()),
        )

    @property
    def _centre_s(self) -> float:
        return (self.settings.start_us + self.settings.duration_us / 2) * 1e-6


def sample_rate(increment_s: float) -> float:
    if increment_s <= 0:
        raise BadReplyError(f"the time between samples reads {increment_s:g}")
    return 1 / increment_s
