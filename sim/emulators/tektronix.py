"""A Tektronix MDO3000 on its raw socket."""

from functools import partial
from typing import ClassVar

import numpy as np

from flawscout.algorithms.arrays import Floats
from flawscout.sim.bench import quantise
from flawscout.sim.emulators.scpi import (
    Handler,
    ScopeEmulator,
    ScpiError,
    nearest_step,
    per_channel,
)

_CHANNELS = "CH1|CH2|CH3|CH4"
_RECORD_LENGTHS = (1_000, 10_000, 100_000, 1_000_000)
_CODES_A_DIVISION = 25
_FIELDS = ("BYT_Nr", "NR_Pt", "XINcr", "XZEro", "PT_Off", "YMUlt", "YOFf", "YZEro")


class MdoDpoEmulator(ScopeEmulator):
    """Guesses: the record lengths, a 1-2-4 time base, averages in powers of two, and the texts of
    events. Replies carry their header until ``HEADer 0``."""

    identity = "TEKTRONIX,MDO3024,EMULATED,CF:91.1CT FV:v1.30"
    defaults: ClassVar[dict[str, str | float]] = {
        **per_channel(
            {
                "SELect:CH#": "0|1",
                "CH#:SCAle": 0.1,
                "CH#:OFFSet": 0.0,
                "CH#:POSition": 0.0,
                "CH#:COUPling": "DC|AC",
                "TRIGger:A:LEVel:CH#": 0.0,
            }
        ),
        "HEADer": "1|0",
        "HORizontal:SCAle": 4e-6,
        "HORizontal:RECOrdlength": 10_000.0,
        "HORizontal:DELay:MODe": "ON|OFF",
        "HORizontal:DELay:TIMe": 0.0,
        "TRIGger:A:MODe": "AUTO|NORMal",
        "TRIGger:A:EDGE:SOUrce": _CHANNELS,
        "TRIGger:A:EDGE:SLOpe": "RISe|FALL",
        "ACQuire:MODe": "SAMple|AVErage",
        "ACQuire:NUMAVg": 16.0,
        "ACQuire:STOPAfter": "RUNSTop|SEQuence",
        "DATa:SOUrce": _CHANNELS,
        "DATa:ENCdg": "RIBinary|SRIbinary",
        "DATa:WIDth": "1|2",
        "DATa:STARt": 1.0,
        "DATa:STOP": 10_000.0,
    }

    def commands(self) -> dict[str, Handler]:
        return {
            "ACQuire:STATE": lambda state: (
                self.arm() if state.upper() in ("1", "ON", "RUN") else self.disarm()
            ),
            "ACQuire:STATE?": lambda _: str(int(self.acquiring)),
            "*OPC?": self._operation_complete,
            "ALLEv?": self._events,
            "CURVe?": self._curve,
            **{f"WFMOutpre:{field}?": partial(self._field, field) for field in _FIELDS},
        }

    def labelled(self, header: str, reply: bytes) -> bytes:
        if self.words["HEADer"] == "0" or header.startswith("*"):
            return reply
        return f":{header.upper().rstrip('?')} ".encode() + reply

    def rounded(self, name: str, value: float) -> float:
        value = super().rounded(name, value)
        if name == "HORizontal:SCAle":
            return nearest_step(value, (1, 2, 4))
        if name == "HORizontal:RECOrdlength":
            return min(_RECORD_LENGTHS, key=lambda length: abs(length - value))
        if name == "ACQuire:NUMAVg":
            return float(2 ** round(np.log2(np.clip(value, 2, 512))))
        return value

    def times_s(self) -> Floats:
        count = int(self.numbers["HORizontal:RECOrdlength"])
        span = 10 * self.numbers["HORizontal:SCAle"]
        return self.numbers["HORizontal:DELay:TIMe"] + span * (np.arange(count) / count - 0.5)

    def triggers_itself(self) -> bool:
        return self.words["TRIGger:A:MODe"] == "AUTO"

    def averages(self) -> int:
        return int(self.numbers["ACQuire:NUMAVg"]) if self.words["ACQuire:MODe"] == "AVE" else 1

    def _operation_complete(self, _: str) -> str:
        self.blocked = self.acquiring
        return "1"

    def _events(self, _: str) -> str:
        events = ",".join(error.lstrip("-") for error in self.errors)
        self.errors.clear()
        return events or '0,"No events to report"'

    def _span(self) -> slice:
        return slice(max(int(self.numbers["DATa:STARt"]) - 1, 0), int(self.numbers["DATa:STOP"]))

    def _preamble(self) -> dict[str, float]:
        channel = self.words["DATa:SOUrce"]
        width = int(self.words["DATa:WIDth"])
        times = self.shot_times_s if len(self.shot_times_s) else self.times_s()
        codes = _CODES_A_DIVISION * 256 ** (width - 1)
        values = (
            *(width, len(times[self._span()]), times[1] - times[0], times[0], 0),
            self.numbers[f"{channel}:SCAle"] / codes,
            self.numbers[f"{channel}:POSition"] * codes,
            self.numbers[f"{channel}:OFFSet"],
        )
        return dict(zip(_FIELDS, values, strict=True))

    def _field(self, field: str, _: str) -> str:
        value = self._preamble()[field]
        return str(value) if isinstance(value, int) else f"{value:.6E}"

    def _curve(self, _: str) -> bytes:
        source = self.words["DATa:SOUrce"]
        preamble = self._preamble()
        if self.words[f"SELect:{source}"] == "0":
            raise ScpiError('2244,"Source waveform is not active"')
        step = preamble["YMUlt"]
        width = int(preamble["BYT_Nr"])
        volts = self.volts_on(source)[self._span()] - preamble["YZEro"] + preamble["YOFf"] * step
        # The converter has 8 bits; only an average fills the lower byte.
        fine = 256 ** (width - 1)
        grain = 1 if self.averages() > 1 else fine
        codes = grain * quantise(volts, step * grain, -127 * fine // grain, 127 * fine // grain)
        order = ">" if self.words["DATa:ENCdg"] == "RIB" else "<"
        return self.block(codes.astype(f"{order}i{width}").tobytes())
