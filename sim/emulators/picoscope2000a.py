"""A PicoScope 2208B: a stand-in for Pico's library ``ps2000a``."""

import random
from collections.abc import Callable
from typing import Any

from flawscout.sim.emulators.picoscope import PicoScopeEmulator

_ONLY_IN_PS5000A = (
    "ChangePowerSource",
    "CurrentPowerSource",
    "SetBandwidthFilter",
    "GetTriggerInfoBulk",
)
_INVALID_VOLTAGE_RANGE = 0x0F


class PicoScope2000aEmulator(PicoScopeEmulator):
    """Guesses: those of the 5444D, and the limits of the offset."""

    series = "ps2000a"
    model = "2208B"

    def _calls(self) -> dict[str, Callable[..., int | None]]:
        calls = {
            name: call for name, call in super()._calls().items() if name not in _ONLY_IN_PS5000A
        }
        return calls | {
            "GetAnalogueOffset": self._offset_limits,
            "GetTimebase2": lambda n, samples, ns, oversample, most, segment: self._get_time_base(
                n, samples, ns, most, segment
            ),
        }

    def leave_untidy(self, rng: random.Random) -> None:
        """Opening resets all, and it has no power supply."""

    def _offset_limits(self, span: int, coupling: int, most_v: Any, least_v: Any) -> None:
        most_v[0] = 0.25 if span <= 4 else 2.5 if span <= 7 else 20
        least_v[0] = -most_v[0]

    def _set_channel(self, index: int, on: int, dc: int, span: int, offset_v: float) -> int:
        """The range of ±10 mV is declared, and no model has it."""
        if span < (1 if "B" in self.model or self.model in ("2405A", "2205AMSO") else 2):
            return _INVALID_VOLTAGE_RANGE
        return super()._set_channel(index, on, dc, span, offset_v)

    def _interval_ns(self, time_base: int) -> int:
        if self.model == "2205MSO":
            return 10 * time_base or 5
        is_slow = self.model in ("2206", "2206A", "2206B", "2205AMSO", "2405A")
        return (1 + is_slow) * super()._interval_ns(time_base)
