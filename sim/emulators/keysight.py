"""A Keysight InfiniiVision oscilloscope on its raw socket."""

from functools import partial
from typing import ClassVar

import numpy as np

from flawscout.algorithms.arrays import Floats
from flawscout.sim.bench import quantise
from flawscout.sim.emulators.scpi import CHANNELS, Handler, ScopeEmulator, parse_number, per_channel

_SCREEN_POINTS = 62_500
_MEMORY_POINTS = 1_000_000
_RUNNING, _ARMED = 8, 32


class InfiniiVisionEmulator(ScopeEmulator):
    """Guesses: it gives just the points that were set when the shot was taken, and an empty block
    before any shot. As on the real one, ``:DIGitize`` without a trigger blocks everything."""

    identity = "KEYSIGHT TECHNOLOGIES,DSO-X 2024A,EMULATED,02.65"
    defaults: ClassVar[dict[str, str | float]] = {
        **per_channel(
            {
                "CHANnel#:RANGe": 40.0,
                "CHANnel#:OFFSet": 0.0,
                "CHANnel#:PROBe": 10.0,
                "CHANnel#:COUPling": "DC|AC",
                "CHANnel#:DISPlay": "0|1",
                "CHANnel#:IMPedance": "ONEMeg|FIFTy",
            }
        ),
        "TIMebase:MODE": "MAIN|WINDow|XY|ROLL",
        "TIMebase:REFerence": "CENTer|LEFT|RIGHt",
        "TIMebase:RANGe": 1e-3,
        "TIMebase:POSition": 0.0,
        "TRIGger:MODE": "EDGE",
        "TRIGger:SWEep": "AUTO|NORMal",
        "TRIGger:EDGE:SOURce": CHANNELS,
        "TRIGger:EDGE:SLOPe": "POSitive|NEGative",
        "TRIGger:EDGE:LEVel": 0.0,
        "ACQuire:TYPE": "NORMal|AVERage|HRESolution|PEAK",
        "ACQuire:COUNt": 8.0,
        "WAVeform:SOURce": CHANNELS,
        "WAVeform:FORMat": "BYTE|WORD|ASCii",
        "WAVeform:BYTeorder": "MSBFirst|LSBFirst",
        "WAVeform:UNSigned": "1|0",
        "WAVeform:POINts:MODE": "NORMal|MAXimum|RAW",
        "WAVeform:POINts": 1000.0,
    }
    _arm_unread = False

    def commands(self) -> dict[str, Handler]:
        handlers: dict[str, Handler] = {
            "RUN": self.disarm,
            "STOP": self.disarm,
            "SINGle": self._single,
            "DIGitize": self._digitize,
            "AER?": self._arm_event,
            "OPERegister:CONDition?": lambda _: f"{(_RUNNING | _ARMED) * self.acquiring:+d}",
            "WAVeform:PREamble?": self._preamble,
            "WAVeform:DATA?": self._data,
        }
        for node, divisions in {"TIMebase": 10, **dict.fromkeys(CHANNELS.split("|"), 8)}.items():
            handlers[f"{node}:SCALe"] = partial(self._set_scale, node, divisions)
            handlers[f"{node}:SCALe?"] = partial(self._scale, node, divisions)
        return handlers

    def times_s(self) -> Floats:
        most = _SCREEN_POINTS if self.words["WAVeform:POINts:MODE"] == "NORM" else _MEMORY_POINTS
        count = int(min(max(self.numbers["WAVeform:POINts"], 100), most))
        span = self.numbers["TIMebase:RANGe"]
        return self.numbers["TIMebase:POSition"] + span * (np.arange(count) / count - 0.5)

    def triggers_itself(self) -> bool:
        return self.words["TRIGger:SWEep"] == "AUTO"

    def averages(self) -> int:
        """``:SINGle`` does not complete an average."""
        averaging = self.blocked and self.words["ACQuire:TYPE"] == "AVER"
        return max(int(self.numbers["ACQuire:COUNt"]), 1) if averaging else 1

    def _set_scale(self, node: str, divisions: int, argument: str) -> None:
        self.numbers[f"{node}:RANGe"] = self.rounded("RANGe", divisions * parse_number(argument))

    def _scale(self, node: str, divisions: int, _: str) -> str:
        return f"{self.numbers[f'{node}:RANGe'] / divisions:+.8E}"

    def _single(self, _: str) -> None:
        self.arm()
        self._arm_unread, self._arms_at_s = True, self.armed_at_s

    def _digitize(self, _: str) -> None:
        self.arm()
        self.blocked = True

    def _arm_event(self, _: str) -> str:
        armed = self._arm_unread and self.now >= self._arms_at_s
        self._arm_unread &= not armed
        return f"{armed:+d}"

    def _vertical(self) -> tuple[float, float]:
        channel = f"CHANnel{self.words['WAVeform:SOURce'][-1]}"
        return self.numbers[f"{channel}:RANGe"] / 256, self.numbers[f"{channel}:OFFSet"]

    def _preamble(self, _: str) -> str:
        form = {"BYTE": 0, "WORD": 1, "ASC": 4}[self.words["WAVeform:FORMat"]]
        times = self.shot_times_s if len(self.shot_times_s) else self.times_s()
        step, offset = self._vertical()
        per_code = 256 if form == 1 else 1
        middle = 128 * per_code * int(self.words["WAVeform:UNSigned"])
        return (
            f"{form:+d},+0,{len(times):+d},+1,{times[1] - times[0]:+.8E},{times[0]:+.8E},+0,"
            f"{step / per_code:+.8E},{offset:+.8E},{middle:+d}"
        )

    def _data(self, _: str) -> bytes:
        step, offset = self._vertical()
        codes = quantise(self.volts_on(self.words["WAVeform:SOURce"]) - offset, step, -127, 127)
        form = self.words["WAVeform:FORMat"]
        if form == "ASC":
            return self.block(
                ",".join(f"{volts: .5e}" for volts in codes * step + offset).encode(), 8
            )
        whole = codes.astype(np.int64) + 128 * int(self.words["WAVeform:UNSigned"])
        order = ">" if self.words["WAVeform:BYTeorder"] == "MSBF" else "<"
        data = (whole * 256).astype(f"{order}u2") if form == "WORD" else whole.astype("u1")
        return self.block(data.tobytes(), 8)
