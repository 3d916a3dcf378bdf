"""A Tektronix MDO3024, or with the external trigger in use an MDO3022."""

from functools import partial
from typing import ClassVar

import numpy as np

from flawscout.algorithms.arrays import Floats
from flawscout.sim.bench import quantise
from flawscout.sim.emulators.digitizer import FrontEnd, Trigger
from flawscout.sim.emulators.scpi import ScopeEmulator, nearest_step, per_channel, source_of
from flawscout.sim.emulators.scpi_commands import Handler, ScpiError

_CHANNELS = "CH1|CH2|CH3|CH4"
_RECORD_LENGTHS = (1_000, 10_000, 100_000, 1_000_000)
_CODES_PER_DIVISION = 25
_LEVEL_DIVISIONS = 8
_ANSWERED_BY_NUMBER = [f"CH{n}:{node}?" for n in "1234" for node in ("TERmination", "BANdwidth")]
_NUMBERS = {"MEG": 1e6, "FIF": 50.0, "FUL": 200e6, "TWE": 20e6}
_FIELDS = ("BYT_Nr", "NR_Pt", "XINcr", "XZEro", "PT_Off", "YMUlt", "YOFf", "YZEro")


class MdoDpoEmulator(ScopeEmulator):
    """Guesses: the record lengths, a 1-2-4 time base, averages in powers of two, and the texts of
    events. Replies carry their header until ``HEADer 0``."""

    shot_s = 0.09
    bytes_per_s = 5_000_000
    defaults: ClassVar[dict[str, str | float]] = {
        **per_channel(
            {
                "SELect:CH#": "0|1",
                "CH#:SCAle": 0.1,
                "CH#:OFFSet": 0.0,
                "CH#:POSition": 0.0,
                "CH#:COUPling": "DC|AC",
                "CH#:PRObe:GAIN": 1.0,
                "CH#:TERmination": "MEG|FIFty",
                "CH#:INVert": "0|1",
                "CH#:BANdwidth": "FULl|TWEnty",
                "CH#:DESKew": 0.0,
                "TRIGger:A:LEVel:CH#": 0.0,
            }
        ),
        "HEADer": "1|0",
        "HORizontal:SCAle": 4e-6,
        "HORizontal:RECOrdlength": 10_000.0,
        "HORizontal:DELay:MODe": "0|1",
        "HORizontal:DELay:TIMe": 0.0,
        "TRIGger:A:MODe": "AUTO|NORMal",
        "TRIGger:A:TYPe": "EDGe|LOGIc|PULSe|VIDeo",
        "TRIGger:A:HOLDoff:TIMe": 2e-8,
        "TRIGger:A:LEVel:AUXin": 0.0,
        "TRIGger:EXTernal:PRObe": 1.0,
        "TRIGger:B:STATE": "0|1",
        "TRIGger:A:EDGE:COUPling": "DC|AC|HFRej|LFRej|NOISErej",
        "TRIGger:A:EDGE:SOUrce": f"{_CHANNELS}|AUX",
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
    leftovers: ClassVar[dict[str, tuple[float, ...]]] = {
        **per_channel(
            {
                "CH#:SCAle": (0.01, 0.1, 5),
                "CH#:OFFSet": (0, -3),
                "CH#:POSition": (0, -2.04),
                "CH#:PRObe:GAIN": (0.01, 0.1, 10),
                "CH#:DESKew": (0, 8e-8),
                "TRIGger:A:LEVel:CH#": (-1, 12),
            }
        ),
        "TRIGger:A:HOLDoff:TIMe": (2e-8, 1),
        "TRIGger:EXTernal:PRObe": (0.1, 10),
    }

    def model(self) -> str:
        model = "MDO3022" if self.settings.trigger_channel == "external" else "MDO3024"
        return f"TEKTRONIX,{model},EMULATED,CF:91.1CT FV:v1.30"

    def front_end(self, source: int | str) -> FrontEnd:
        if source == "external":
            return FrontEnd(self.numbers["TRIGger:EXTernal:PRObe"])
        channel = f"CH{source}"
        return FrontEnd(
            probe_factor=1 / self.numbers[f"{channel}:PRObe:GAIN"],
            terminated=self.words[f"{channel}:TERmination"] == "FIF",
            inverted=self.words[f"{channel}:INVert"] == "1",
            coupling=self.words[f"{channel}:COUPling"],
            limited=self.words[f"{channel}:BANdwidth"] != "FUL",
            skew_s=self.numbers[f"{channel}:DESKew"],
        )

    def trigger(self) -> Trigger:
        words = self.words
        source = words["TRIGger:A:EDGE:SOUrce"]
        plain = words["TRIGger:A:EDGE:COUPling"] != "HFR" and words["TRIGger:B:STATE"] == "0"
        return Trigger(
            source=source_of(source),
            level_v=self.numbers[f"TRIGger:A:LEVel:{source.replace('AUX', 'AUXin')}"],
            rising=words["TRIGger:A:EDGE:SLOpe"] == "RIS",
            plain_edge=words["TRIGger:A:TYPe"] == "EDG" and plain,
            holdoff_s=self.numbers["TRIGger:A:HOLDoff:TIMe"],
        )

    def commands(self) -> dict[str, Handler]:
        return {
            **{name: partial(self._as_number, name[:-1]) for name in _ANSWERED_BY_NUMBER},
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
        if name.startswith("TRIGger:A:LEVel:CH"):
            reach_v = _LEVEL_DIVISIONS * self.numbers[f"{name[-3:]}:SCAle"]
            centre_v = self.numbers[f"{name[-3:]}:OFFSet"]
            return float(np.clip(value, centre_v - reach_v, centre_v + reach_v))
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

    def _as_number(self, name: str, _: str) -> str:
        return f"{_NUMBERS[self.words[name]]:.4E}"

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
        codes = _CODES_PER_DIVISION * 256 ** (width - 1)
        values = (
            *(width, len(times[self._span()]), times[1] - times[0], times[0], 0),
            self.numbers[f"{channel}:SCAle"] / codes,
            self.numbers[f"{channel}:POSition"] * codes,
            self.numbers[f"{channel}:OFFSet"],
        )
        return dict(zip(_FIELDS, values, strict=True))

    def _field(self, field: str, _: str) -> str:
        self.finish_processing()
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
