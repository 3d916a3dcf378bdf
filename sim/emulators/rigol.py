"""A Rigol DS1054Z on its raw socket."""

from typing import ClassVar

import numpy as np

from flawscout.algorithms.arrays import Floats
from flawscout.sim.bench import quantise
from flawscout.sim.emulators.scpi import (
    CHANNELS,
    Handler,
    ScopeEmulator,
    ScpiError,
    nearest_step,
    per_channel,
)

_DIVISIONS = 12
_SCREEN_POINTS = 1200
_LONGEST_READ = 250_000
_CODES_A_DIVISION = 25
_MIDDLE = 127


class Ds1000zEmulator(ScopeEmulator):
    """For `arming_s` after ``:SINGle`` it still says ``STOP`` and serves the old record.

    Guesses: an oversized read gives an empty block, and the sample rate is not capped.
    """

    identity = "RIGOL TECHNOLOGIES,DS1054Z,EMULATED,00.04.03.SP1"
    arming_s = 0.02
    defaults: ClassVar[dict[str, str | float]] = {
        **per_channel(
            {
                "CHANnel#:DISPlay": "0|1",
                "CHANnel#:SCALe": 1.0,
                "CHANnel#:OFFSet": 0.0,
                "CHANnel#:PROBe": 10.0,
                "CHANnel#:COUPling": "DC|AC|GND",
            }
        ),
        "TIMebase:SCALe": 1e-6,
        "TIMebase:OFFSet": 0.0,
        "TRIGger:MODE": "EDGE",
        "TRIGger:SWEep": "AUTO|NORMal|SINGle",
        "TRIGger:EDGe:SOURce": CHANNELS,
        "TRIGger:EDGe:SLOPe": "POSitive|NEGative",
        "TRIGger:EDGe:LEVel": 0.0,
        "ACQuire:TYPE": "NORMal|AVERages|PEAK|HRESolution",
        "ACQuire:MDEPth": 12_000.0,
        "WAVeform:SOURce": CHANNELS,
        "WAVeform:MODE": "NORMal|MAXimum|RAW",
        "WAVeform:FORMat": "BYTE",
        "WAVeform:STARt": 1.0,
        "WAVeform:STOP": 1200.0,
    }

    def commands(self) -> dict[str, Handler]:
        return {
            "RUN": self.disarm,
            "STOP": self.disarm,
            "SINGle": self.arm,
            "TRIGger:STATus?": lambda _: "WAIT" if self.now >= self.armed_at_s else "STOP",
            "ACQuire:SRATe?": lambda _: f"{1 / np.diff(self.times_s()[:2])[0]:e}",
            "WAVeform:PREamble?": self._preamble,
            "WAVeform:DATA?": self._data,
        }

    def rounded(self, name: str, value: float) -> float:
        value = super().rounded(name, value)
        if name == "ACQuire:MDEPth":
            shown = sum(self.words[f"{channel}:DISPlay"] == "1" for channel in CHANNELS.split("|"))
            if value * (shown if shown in (1, 2) else 4) not in 12_000 * 10 ** np.arange(4):
                raise ScpiError('-222,"Data out of range"')
        return nearest_step(value, (1, 2, 5)) if name == "TIMebase:SCALe" else value

    def times_s(self) -> Floats:
        count = int(self.numbers["ACQuire:MDEPth"])
        span = _DIVISIONS * self.numbers["TIMebase:SCALe"]
        return self.numbers["TIMebase:OFFSet"] + span * (np.arange(count) / count - 0.5)

    def triggers_itself(self) -> bool:
        return False

    def _thinning(self) -> int:
        raw = self.words["WAVeform:MODE"] != "NORM"
        return 1 if raw else max(len(self.shot_times_s) // _SCREEN_POINTS, 1)

    def _vertical(self) -> tuple[float, int]:
        channel = f"CHANnel{self.words['WAVeform:SOURce'][-1]}"
        step = self.numbers[f"{channel}:SCALe"] / _CODES_A_DIVISION
        return step, round(self.numbers[f"{channel}:OFFSet"] / step)

    def _preamble(self, _: str) -> str:
        mode = ("NORM", "MAX", "RAW").index(self.words["WAVeform:MODE"])
        times = (self.shot_times_s if len(self.shot_times_s) else self.times_s())[
            :: self._thinning()
        ]
        step, origin = self._vertical()
        horizontal = f"{times[1] - times[0]:e},{times[0]:e},0"
        return f"0,{mode},{len(times)},1,{horizontal},{step:e},{origin},{_MIDDLE}"

    def _data(self, _: str) -> bytes:
        step, origin = self._vertical()
        first = int(self.numbers["WAVeform:STARt"]) - 1
        last = int(self.numbers["WAVeform:STOP"])
        volts = self.volts_on(self.words["WAVeform:SOURce"])[:: self._thinning()][first:last]
        codes = quantise(volts + (origin + _MIDDLE) * step, step, 0, 255).astype("u1")
        return self.block(codes.tobytes() if len(codes) <= _LONGEST_READ else b"", 9)
