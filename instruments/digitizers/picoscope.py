"""PicoScope 5000D oscilloscopes."""

import re
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from flawscout.instruments.digitizers.digitizer import HighImpedanceSettings, Input
from flawscout.instruments.digitizers.pico import (
    MODEL_ITEM,
    RANGES_V,
    SERIAL_NUMBER_ITEM,
    PicoScope,
)
from flawscout.instruments.errors import BadReplyError, RefusedError, WrongInstrumentError
from flawscout.instruments.links import TRIGGER_INFO

_RESOLUTIONS_BITS = (8, 12, 14, 15, 16)
# By the highest range that each applies to.
_MOST_OFFSETS_V = {0.2: 0.25, 2: 2.5, 20: 20}
_FULL_BANDWIDTH = 0
# The counter's width is not known. Differences modulo this are right for any width from 48 bits.
_COUNTER_MODULUS = 2**48
_COUNTER_WAS_RESET = 0x01000000
_NO_POWER_SUPPLY = 0x11A
_POWER_CHANGES = (0x119, _NO_POWER_SUPPLY, 0x11E)
_REFUSALS = {
    0x0E: "it cannot sample so fast with these channels; lower sample_rate_mhz or resolution_bits",
    0x121: "it has too few channels at this resolution; lower resolution_bits, or set "
    'trigger_channel = "external"',
}


class PicoScopeSettings(HighImpedanceSettings):
    adjustable = HighImpedanceSettings.adjustable | {"resolution_bits"}

    resolution_bits: Literal[8, 12, 14, 15, 16] = 12


class PicoScope5000(PicoScope[PicoScopeSettings]):
    Settings = PicoScopeSettings
    scheme = "picoscope"
    advice = (
        'the address is "picoscope://", or "picoscope://SERIAL"; it needs Pico\'s libps5000a and '
        "`pip install 'flawscout[picoscope]'`"
    )

    @classmethod
    def _intervals_ns(cls, settings: PicoScopeSettings, model: str) -> tuple[int, int]:
        return 1, 16 if settings.resolution_bits in (12, 16) else 8

    def _identify(self) -> str:
        self._set_up = False
        resolution = _RESOLUTIONS_BITS.index(self.settings.resolution_bits)
        status = self._exchange("OpenUnit", resolution).status
        # With these the handle is valid, and the scope works once they are acknowledged.
        if status in _POWER_CHANGES:
            self._call("ChangePowerSource", status)
        else:
            self._raise_for("OpenUnit", status)
        self._model = self._output("GetUnitInfo", MODEL_ITEM)
        found = re.fullmatch(r"5([24])\d\d[ABD] ?(MSO)?", self._model)
        if not found:
            raise WrongInstrumentError(
                f"the model {self._model!r:.60} is not supported; this driver is for the 5000D"
            )
        # Opening gives one status only, so that of a slow port can hide the missing supply.
        power = self._exchange("CurrentPowerSource").status
        if power not in _POWER_CHANGES:
            self._raise_for("CurrentPowerSource", power)
        self._channels = 2 if power == _NO_POWER_SUPPLY else int(found[1])
        return f"PicoScope {self._model}, {self._output('GetUnitInfo', SERIAL_NUMBER_ITEM)}"

    def _missing_input(self) -> str | None:
        unpowered = self._channels < int(self._model[1])
        model = self._model + " without its power supply" * unpowered
        return self.settings.missing_input(model, self._channels, "MSO" not in self._model)

    def _set_input(self, wanted: Input) -> float:
        range_v = super()._set_input(wanted)
        self._call("SetBandwidthFilter", wanted.channel - 1, _FULL_BANDWIDTH)
        return range_v

    def _most_offset_v(self, range_index: int) -> float:
        return next(most for top, most in _MOST_OFFSETS_V.items() if RANGES_V[range_index] <= top)

    def _tags_s(self, records: int) -> NDArray[np.float64] | None:
        payload = self._call("GetTriggerInfoBulk", records).payload
        if len(payload) != records * TRIGGER_INFO.itemsize:
            raise BadReplyError(f"expected the trigger times of {records} records")
        info = np.frombuffer(payload, TRIGGER_INFO)
        # A reset is expected at the first segment only. After one, the counts mean nothing.
        if (info["status"][1:] & _COUNTER_WAS_RESET).any():
            return None
        ticks = (info["counter"] - info["counter"][0]) % _COUNTER_MODULUS
        return np.asarray(ticks * self._window.interval_s)

    def _raise_for(self, name: str, status: int) -> None:
        if status in _POWER_CHANGES:
            raise BadReplyError("its power supply was connected or removed")
        if status in _REFUSALS:
            raise RefusedError(_REFUSALS[status])
        super()._raise_for(name, status)
