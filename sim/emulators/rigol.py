"""A Rigol DS1054Z, or with the external trigger in use a DS1202Z-E."""

import re
from typing import ClassVar

import numpy as np

from flawscout.algorithms.arrays import Floats
from flawscout.sim.bench import quantise
from flawscout.sim.emulators.digitizer import FrontEnd, Trigger
from flawscout.sim.emulators.scpi import (
    CHANNELS,
    ScopeEmulator,
    nearest_step,
    per_channel,
    source_of,
)
from flawscout.sim.emulators.scpi_commands import OUT_OF_RANGE, Handler, ScpiError

_DIVISIONS = 12
_SCREEN_POINTS = 1200
_LONGEST_READ = 250_000
_CODES_PER_DIVISION = 25
_LEVEL_DIVISIONS = 5
_MIDDLE = 127


class Ds1000zEmulator(ScopeEmulator):
    """For `arming_s` after ``:SINGle`` it still says ``STOP`` and serves the old record.

    Guesses: an oversized read gives an empty block, and the sample rate is not capped.
    """

    arming_s = 0.02
    shot_s = 0.27
    bytes_per_s = 1_700_000
    defaults: ClassVar[dict[str, str | float]] = {
        **per_channel(
            {
                "CHANnel#:DISPlay": "0|1",
                "CHANnel#:SCALe": 1.0,
                "CHANnel#:OFFSet": 0.0,
                "CHANnel#:PROBe": 10.0,
                "CHANnel#:COUPling": "DC|AC|GND",
                "CHANnel#:INVert": "0|1",
                "CHANnel#:BWLimit": "OFF|20M",
                "CHANnel#:VERNier": "0|1",
                "CHANnel#:TCAL": 0.0,
            }
        ),
        "TIMebase:SCALe": 1e-6,
        "TIMebase:OFFSet": 0.0,
        "TIMebase:MODE": "MAIN|XY|ROLL",
        "TIMebase:DELay:ENABle": "0|1",
        "TRIGger:MODE": "EDGE|PULSe|SLOPe|VIDeo",
        "TRIGger:COUPling": "DC|AC|LFReject|HFReject",
        "TRIGger:NREJect": "0|1",
        "TRIGger:HOLDoff": 1.6e-8,
        "TRIGger:SWEep": "AUTO|NORMal|SINGle",
        "TRIGger:EDGe:SOURce": f"{CHANNELS}|EXT",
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
    leftovers: ClassVar[dict[str, tuple[float, ...]]] = {
        **per_channel(
            {
                "CHANnel#:SCALe": (0.01, 0.1, 5),
                "CHANnel#:OFFSet": (0, 3),
                "CHANnel#:PROBe": (0.1, 10, 100),
                "CHANnel#:TCAL": (0, 8e-8),
            }
        ),
        "TRIGger:HOLDoff": (1.6e-8, 1),
        "TRIGger:EDGe:LEVel": (-1, 12),
    }

    def model(self) -> str:
        model = "DS1202Z-E" if self.settings.trigger_channel == "external" else "DS1054Z"
        return f"RIGOL TECHNOLOGIES,{model},EMULATED,00.04.03.SP1"

    def has_header(self, header: str) -> bool:
        return not ("Z-E" in self.identity and re.match("CHAN[A-Z]*[34]", header.upper()))

    def front_end(self, source: int | str) -> FrontEnd:
        if source == "external":
            return FrontEnd()
        channel = f"CHANnel{source}"
        return FrontEnd(
            probe_factor=self.numbers[f"{channel}:PROBe"],
            inverted=self.words[f"{channel}:INVert"] == "1",
            coupling=self.words[f"{channel}:COUPling"],
            limited=self.words[f"{channel}:BWLimit"] != "OFF",
            skew_s=self.numbers[f"{channel}:TCAL"],
        )

    def trigger(self) -> Trigger:
        words = self.words
        return Trigger(
            source=source_of(words["TRIGger:EDGe:SOURce"]),
            level_v=self.numbers["TRIGger:EDGe:LEVel"],
            rising=words["TRIGger:EDGe:SLOPe"] == "POS",
            plain_edge=words["TRIGger:MODE"] == "EDGE" and words["TRIGger:COUPling"] != "HFR",
            holdoff_s=self.numbers["TRIGger:HOLDoff"],
        )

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
            fitted = filter(self.has_header, CHANNELS.split("|"))
            shown = sum(self.words[f"{channel}:DISPlay"] == "1" for channel in fitted)
            if value * (shown if shown in (1, 2) else 4) not in 12_000 * 10 ** np.arange(4):
                raise ScpiError(OUT_OF_RANGE)
        if name == "TRIGger:EDGe:LEVel":
            channel = f"CHANnel{self.trigger().source}"
            reach_v = _LEVEL_DIVISIONS * self.numbers.get(f"{channel}:SCALe", 1)
            centre_v = -self.numbers.get(f"{channel}:OFFSet", 0)
            return float(np.clip(value, centre_v - reach_v, centre_v + reach_v))
        if name.endswith("SCALe") and self.words.get(name.replace("SCALe", "VERNier")) != "1":
            return nearest_step(value, (1, 2, 5))
        return value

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
        step = self.numbers[f"{channel}:SCALe"] / _CODES_PER_DIVISION
        return step, round(self.numbers[f"{channel}:OFFSet"] / step)

    def _preamble(self, _: str) -> str:
        self.finish_processing()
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
