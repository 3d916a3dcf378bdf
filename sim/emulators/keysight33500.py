"""A Keysight 33522B function generator."""

import math
import random
import re

from flawscout.sim.bench import REFERENCE_GAIN_DB
from flawscout.sim.emulators.scpi_commands import (
    OUT_OF_RANGE,
    Handler,
    ScpiEmulator,
    parse_number,
)

_SOURCE_OHM = 50.0
_INFINITY = 9.9e37
_MOST_HZ = 30e6
_PAUSE_S = 1e-6
_SILENT_DB = -200.0
_EACH_CHANNEL: dict[str, str | float] = {
    "OUTPut#": "0|1",
    "OUTPut#:POLarity": "NORMal|INVerted",
    "SOURce#:FUNCtion": "SINusoid|SQUare|TRIangle|RAMP|PULSe|PRBS|NOISe|ARB|DC",
    "SOURce#:FREQuency": 1000.0,
    "SOURce#:FREQuency:MODE": "CW|LIST|SWEep|FIXed",
    "SOURce#:VOLTage": 0.1,
    "SOURce#:VOLTage:UNIT": "VPP|VRMS|DBM",
    "SOURce#:VOLTage:OFFSet": 0.0,
    "SOURce#:BURSt:STATe": "0|1",
    "SOURce#:BURSt:MODE": "TRIGgered|GATed",
    "SOURce#:BURSt:NCYCles": 1.0,
    "SOURce#:BURSt:PHASe": 0.0,
    "SOURce#:BURSt:INTernal:PERiod": 0.01,
    "TRIGger#:SOURce": "IMMediate|EXTernal|TIMer|BUS",
    "TRIGger#:SLOPe": "POSitive|NEGative",
}
_DEFAULTS: dict[str, str | float] = {
    "OUTPut:SYNC": "0|1",
    "OUTPut:SYNC:SOURce": "CH1|CH2",
    **{name.replace("#", n): value for name, value in _EACH_CHANNEL.items() for n in "12"},
}


class Keysight33500Emulator(ScpiEmulator):
    """The transducer is on the rig's `channel`. Echoes are as a specimen gives them at 1 V across
    50 Ω, and in proportion; the frequency does not change them.

    A value beyond its range is clipped, with an error. A burst period that is too short is
    lengthened, with an error. Guess: the sync output runs while the signal's output is off.
    """

    defaults = _DEFAULTS

    def model(self) -> str:
        return "Agilent Technologies,33522B,EMULATED,4.00-1.19-2.00-58-00"

    def commands(self) -> dict[str, Handler]:
        return {"*WAI": lambda _: None, **self._load_commands(1), **self._load_commands(2)}

    def _load_commands(self, channel: int) -> dict[str, Handler]:
        def set_load(argument: str) -> None:
            ohm = _INFINITY if argument.upper().startswith("INF") else parse_number(argument)
            # What it sends stays the same, and what it shows follows.
            shown = _share(ohm) / _share(self._loads_ohm[channel])
            self.numbers[f"SOURce{channel}:VOLTage"] *= shown
            self._loads_ohm[channel] = ohm

        return {
            f"OUTPut{channel}:LOAD": set_load,
            f"OUTPut{channel}:LOAD?": lambda _: f"{self._loads_ohm[channel]:+.8E}",
        }

    def reset(self) -> None:
        super().reset()
        self.words["OUTPut:SYNC"] = "1"
        self._loads_ohm = {1: _SOURCE_OHM, 2: _SOURCE_OHM}
        self._drive_bench()

    def leave_untidy(self, rng: random.Random) -> None:
        super().leave_untidy(rng)
        self.words |= dict.fromkeys(("OUTPut1", "OUTPut2", "OUTPut:SYNC"), "0")
        self._loads_ohm = {channel: rng.choice((_SOURCE_OHM, _INFINITY)) for channel in (1, 2)}
        self._drive_bench()

    def overload(self) -> None:
        """It protects itself by turning its output off."""
        self.words[f"OUTPut{self.settings.channel}"] = "0"
        self._drive_bench()

    def _find(self, header: str) -> Handler:
        """``SOURce`` and the number of channel 1 may be left out."""
        if re.match("FUNC|FREQ|VOLT|BURS", header, re.IGNORECASE):
            header = f"SOURce:{header}"
        first = r"(?i)^(SOUR|OUTP|TRIG)[a-z]*+(?!\d|:SYNC)"
        return super()._find(re.sub(first, r"\g<0>1", header))

    def rounded(self, name: str, value: float) -> float:
        share = _share(self._loads_ohm[int(name[len("SOURce")])])
        limits = {"FREQuency": (1e-6, _MOST_HZ), "VOLTage": (0.002 * share, 20 * share)}
        limits |= {"NCYCles": (1, 1e8), "PERiod": (1e-6, 8000)}
        low, high = limits.get(name.rpartition(":")[2], (-360, 360))
        if not low <= value <= high:
            self.errors.append(OUT_OF_RANGE)
        return min(max(value, low), high)

    def changed(self, name: str) -> None:
        for source in ("SOURce1", "SOURce2"):
            period = f"{source}:BURSt:INTernal:PERiod"
            burst_s = self.numbers[f"{source}:BURSt:NCYCles"] / self.numbers[f"{source}:FREQuency"]
            if self.words[f"{source}:BURSt:STATe"] == "1" and self.numbers[period] < burst_s:
                self.numbers[period] = burst_s + _PAUSE_S
                self.errors.append('-221,"Settings conflict"')
        self._drive_bench()

    def _drive_bench(self) -> None:
        channel = self.settings.channel
        source = f"SOURce{channel}"
        words, numbers, bench = self.words, self.numbers, self.bench
        synced = words["OUTPut:SYNC"] == "1" and words["OUTPut:SYNC:SOURce"] == f"CH{channel}"
        rate_hz, trigger = numbers[f"{source}:FREQuency"], "IMM"
        if words[f"{source}:BURSt:STATe"] == "1":
            bench.most_pulse_rate_hz = rate_hz / numbers[f"{source}:BURSt:NCYCles"]
            rate_hz = 1 / numbers[f"{source}:BURSt:INTernal:PERiod"]
            gated = words[f"{source}:BURSt:MODE"] == "GAT"
            trigger = "" if gated else words[f"TRIGger{channel}:SOURce"]
        bench.trigger_rate_hz = rate_hz * (synced and trigger == "IMM")
        bench.follows_pulses = synced and trigger == "EXT"
        volts = numbers[f"{source}:VOLTage"] / _share(self._loads_ohm[channel])
        volts *= 1 if self.settings.load == "high" else _share(_SOURCE_OHM)
        volts *= math.sqrt(8) if words[f"{source}:VOLTage:UNIT"] == "VRMS" else 1
        on = words[f"OUTPut{channel}"] == "1" and words[f"{source}:FUNCtion"] != "DC"
        bench.gain_db = REFERENCE_GAIN_DB + 20 * math.log10(volts) if on else _SILENT_DB


def _share(load_ohm: float) -> float:
    """Of the open-circuit voltage, that falls across a load."""
    return max(load_ohm, 1) / (max(load_ohm, 1) + _SOURCE_OHM)
