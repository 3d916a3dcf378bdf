"""A Keysight InfiniiVision oscilloscope with segmented memory."""

import math
from functools import partial
from typing import ClassVar

import numpy as np

from flawscout.algorithms.arrays import Floats
from flawscout.sim.bench import quantise
from flawscout.sim.emulators.digitizer import FrontEnd, Trigger
from flawscout.sim.emulators.scpi import CHANNELS, ScopeEmulator, per_channel, source_of
from flawscout.sim.emulators.scpi_commands import OUT_OF_RANGE, Handler, ScpiError, parse_number

_SCREEN_POINTS = 62_500
_MEMORY_POINTS = 2_500_000
# A DSO-X 2012A sent 1,920, 3,840 or 7,680 points: this number times a power of two.
_FEWEST_POINTS = 60
_RUNNING_BIT = 1 << 3
_ARMED_BIT = 1 << 5
_REARM_S = 19e-6
_SELECT_SEGMENT_S = 0.1
_LEVEL_PER_RANGE = 0.75
_MOST_RANGE_V = 40.0
_EXTERNAL_RANGE_V = 8.0
_SEGMENTS = "ACQuire:SEGMented:COUNt"
_INDEX = "ACQuire:SEGMented:INDex"
_ALL = "WAVeform:SEGMented:ALL"


class InfiniiVisionEmulator(ScopeEmulator):
    """As on the real one, ``:DIGitize`` without a trigger blocks everything, and it sends fewer
    points than are asked for. A rig that uses a 50 Ω input gets a model that has one.

    Guesses: an empty block before any shot; a stop in mid-burst loses the segments; a forced
    trigger fills one.
    """

    defaults: ClassVar[dict[str, str | float]] = {
        **per_channel(
            {
                "CHANnel#:RANGe": 40.0,
                "CHANnel#:OFFSet": 0.0,
                "CHANnel#:PROBe": 1.0,
                "CHANnel#:PROBe:SKEW": 0.0,
                "CHANnel#:COUPling": "DC|AC",
                "CHANnel#:DISPlay": "0|1",
                "CHANnel#:IMPedance": "ONEMeg|FIFTy",
                "CHANnel#:INVert": "0|1",
                "CHANnel#:BWLimit": "0|1",
            }
        ),
        "EXTernal:PROBe": 1.0,
        "TIMebase:MODE": "MAIN|WINDow|XY|ROLL",
        "TIMebase:REFerence": "CENTer|LEFT|RIGHt",
        "TIMebase:RANGe": 1e-3,
        "TIMebase:POSition": 0.0,
        "TRIGger:MODE": "EDGE|GLITch|PATTern|TV",
        "TRIGger:SWEep": "AUTO|NORMal",
        "TRIGger:HOLDoff": 4e-8,
        "TRIGger:HFReject": "0|1",
        "TRIGger:NREJect": "0|1",
        "TRIGger:EDGE:SOURce": f"{CHANNELS}|EXTernal",
        "TRIGger:EDGE:SLOPe": "POSitive|NEGative",
        "TRIGger:EDGE:COUPling": "DC|AC|LFReject",
        "TRIGger:EDGE:REJect": "OFF|LFReject|HFReject",
        "TRIGger:EDGE:LEVel": 0.0,
        "ACQuire:TYPE": "NORMal|AVERage|HRESolution|PEAK",
        "ACQuire:COUNt": 8.0,
        "ACQuire:MODE": "RTIMe|SEGMented",
        _SEGMENTS: 2.0,
        _INDEX: 1.0,
        _ALL: "0|1",
        "WAVeform:SOURce": CHANNELS,
        "WAVeform:FORMat": "BYTE|WORD|ASCii",
        "WAVeform:BYTeorder": "MSBFirst|LSBFirst",
        "WAVeform:UNSigned": "1|0",
        "WAVeform:POINts:MODE": "NORMal|MAXimum|RAW",
        "WAVeform:POINts": 1000.0,
    }
    leftovers: ClassVar[dict[str, tuple[float, ...]]] = {
        **per_channel(
            {
                "CHANnel#:RANGe": (0.08, 0.8, 40),
                "CHANnel#:OFFSet": (0, -3),
                "CHANnel#:PROBe": (0.1, 10, 100),
                "CHANnel#:PROBe:SKEW": (0, 8e-8),
            }
        ),
        "EXTernal:PROBe": (0.1, 10),
        "TRIGger:HOLDoff": (4e-8, 1),
        "TRIGger:EDGE:LEVel": (-1, 12),
    }
    shot_s = 0.03
    bytes_per_s = 300_000

    most_segments = 1000
    """0 for a scope without the option."""
    repeats_a_segment = False
    """The silent fault of some firmware: a block of all segments holds only the selected one."""
    _arm_unread = False

    def model(self) -> str:
        terminated = 50 in (self.settings.input_ohm, self.settings.trigger_ohm)
        model = "DSO-X 3034T" if terminated else "DSO-X 2024A"
        return f"KEYSIGHT TECHNOLOGIES,{model},EMULATED,02.65"

    def commands(self) -> dict[str, Handler]:
        handlers: dict[str, Handler] = {
            "RUN": self._stop,
            "STOP": self._stop,
            "SINGle": self._single,
            "DIGitize": self._digitize,
            "TRIGger:FORCe": self._force,
            "AER?": self._arm_event,
            "OPERegister:CONDition?": lambda _: (
                f"{(_RUNNING_BIT | _ARMED_BIT) * self.acquiring:+d}"
            ),
            "WAVeform:PREamble?": self._preamble,
            "WAVeform:DATA?": self._data,
            "WAVeform:SEGMented:COUNt?": lambda _: f"{len(self.capture or ()):+d}",
            "WAVeform:SEGMented:TTAG?": lambda _: f"{self._tags_s()[self._selected()][0]:+.11E}",
            "WAVeform:SEGMented:XLISt?": self._list,
        }
        for node, divisions in {"TIMebase": 10, **dict.fromkeys(CHANNELS.split("|"), 8)}.items():
            handlers[f"{node}:SCALe"] = partial(self._set_scale, node, divisions)
            handlers[f"{node}:SCALe?"] = partial(self._scale, node, divisions)
        return handlers

    def front_end(self, source: int | str) -> FrontEnd:
        if source == "external":
            return FrontEnd(self.numbers["EXTernal:PROBe"])
        channel = f"CHANnel{source}"
        return FrontEnd(
            probe_factor=self.numbers[f"{channel}:PROBe"],
            terminated=self.words[f"{channel}:IMPedance"] == "FIFT",
            inverted=self.words[f"{channel}:INVert"] == "1",
            coupling=self.words[f"{channel}:COUPling"],
            limited=self.words[f"{channel}:BWLimit"] == "1",
            skew_s=self.numbers[f"{channel}:PROBe:SKEW"],
        )

    def trigger(self) -> Trigger:
        words = self.words
        filtered = words["TRIGger:HFReject"] == "1" or words["TRIGger:EDGE:REJect"] == "HFR"
        return Trigger(
            source=source_of(words["TRIGger:EDGE:SOURce"]),
            level_v=self.numbers["TRIGger:EDGE:LEVel"],
            rising=words["TRIGger:EDGE:SLOPe"] == "POS",
            plain_edge=words["TRIGger:MODE"] == "EDGE" and not filtered,
            holdoff_s=self.numbers["TRIGger:HOLDoff"],
        )

    def rounded(self, name: str, value: float) -> float:
        value = super().rounded(name, value)
        if name == _SEGMENTS:
            return float(np.clip(round(value), 2, self.most_segments))
        if name == "TRIGger:EDGE:LEVel":
            channel = f"CHANnel{self.trigger().source}"
            reach_v = _LEVEL_PER_RANGE * self.numbers.get(f"{channel}:RANGe", _EXTERNAL_RANGE_V)
            centre_v = self.numbers.get(f"{channel}:OFFSet", 0)
            return float(np.clip(value, centre_v - reach_v, centre_v + reach_v))
        if name.startswith("CHANnel") and name.endswith("RANGe"):
            return min(value, _MOST_RANGE_V * self.numbers[name.replace("RANGe", "PROBe")])
        return value

    def changed(self, name: str) -> None:
        if name == "ACQuire:MODE" and self._segmented and not self.most_segments:
            self.words[name] = "RTIM"
            raise ScpiError('-241,"Hardware missing"')
        if name == _INDEX:
            self.owed_s += _SELECT_SEGMENT_S
        # The record is thinned as it is sent.
        if name == "WAVeform:POINts" and len(self.shot_times_s):
            self.record_again()

    def times_s(self) -> Floats:
        most = _MEMORY_POINTS / (self.numbers[_SEGMENTS] if self._segmented else 1)
        if self.words["WAVeform:POINts:MODE"] == "NORM":
            most = min(most, _SCREEN_POINTS)
        allowed = max(min(self.numbers["WAVeform:POINts"], most), _FEWEST_POINTS)
        count = _FEWEST_POINTS * 2 ** int(math.log2(allowed / _FEWEST_POINTS))
        span = self.numbers["TIMebase:RANGe"]
        before = {"LEFT": 0.1, "CENT": 0.5, "RIGH": 0.9}[self.words["TIMebase:REFerence"]]
        from_reference_s: Floats = span * (np.arange(count) / count - before)
        return self.numbers["TIMebase:POSition"] + from_reference_s

    def triggers_itself(self) -> bool:
        return self.words["TRIGger:SWEep"] == "AUTO"

    def averages(self) -> int:
        """``:SINGle`` does not complete an average."""
        averaging = self.blocked and self.words["ACQuire:TYPE"] == "AVER"
        return max(int(self.numbers["ACQuire:COUNt"]), 1) if averaging else 1

    @property
    def _segmented(self) -> bool:
        return self.words["ACQuire:MODE"] == "SEGM"

    def _set_scale(self, node: str, divisions: int, argument: str) -> None:
        name = f"{node}:RANGe"
        self.numbers[name] = self.rounded(name, divisions * parse_number(argument))

    def _scale(self, node: str, divisions: int, _: str) -> str:
        return f"{self.numbers[f'{node}:RANGe'] / divisions:+.8E}"

    def _single(self, _: str) -> None:
        self.arm()
        self._arm_unread = True
        self._arms_at_s = self.armed_at_s
        if self._segmented:
            times_s = self.times_s()
            interval_s = times_s[-1] - min(times_s[0], 0) + _REARM_S
            self.listen(int(self.numbers[_SEGMENTS]), interval_s, self.armed_at_s)

    def _digitize(self, _: str) -> None:
        self._single("")
        self.blocked = True

    def _stop(self, _: str) -> None:
        if self.acquiring and self.capture is not None:
            self.capture = None
            self.shots_s = []
            self.shot_times_s = self.shot_volts = np.zeros(0)
        self.disarm()

    def _force(self, _: str) -> None:
        if self.acquiring and self.capture is not None:
            self.capture.trigger(np.array([self.now]), self.bench.probe_track)

    def _arm_event(self, _: str) -> str:
        armed = self._arm_unread and self.now >= self._arms_at_s
        self._arm_unread &= not armed
        return f"{armed:+d}"

    def _vertical(self) -> tuple[float, float]:
        channel = f"CHANnel{self.words['WAVeform:SOURce'][-1]}"
        return self.numbers[f"{channel}:RANGe"] / 256, self.numbers[f"{channel}:OFFSet"]

    def _preamble(self, _: str) -> str:
        self.finish_processing()
        form = {"BYTE": 0, "WORD": 1, "ASC": 4}[self.words["WAVeform:FORMat"]]
        times = self.shot_times_s if len(self.shot_times_s) else self.times_s()
        step, offset = self._vertical()
        per_code = 256 if form == 1 else 1
        middle = 128 * per_code * int(self.words["WAVeform:UNSigned"])
        return (
            f"{form:+d},+0,{len(times):+d},+1,{times[1] - times[0]:+.8E},{times[0]:+.8E},+0,"
            f"{step / per_code:+.8E},{offset:+.8E},{middle:+d}"
        )

    def _tags_s(self) -> Floats:
        if not self.capture or self.acquiring:
            raise ScpiError('-221,"Settings conflict"')
        return self.capture.tags_s

    def _selected(self) -> list[int]:
        if not 1 <= self.numbers[_INDEX] <= len(self._tags_s()):
            raise ScpiError(OUT_OF_RANGE)
        return [int(self.numbers[_INDEX]) - 1]

    def _list(self, kind: str) -> bytes:
        tags_s = self._tags_s()
        origins_s = np.full(len(tags_s), self.shot_times_s[0])
        lists = {"TTAG": tags_s, "RELX": origins_s, "ABSX": tags_s + origins_s}
        if kind[:4].upper() not in lists:
            raise ScpiError('-224,"Illegal parameter value"')
        return self.block(",".join(f"{s:+.11E}" for s in lists[kind[:4].upper()]).encode(), 8)

    def _volts(self) -> Floats:
        volts = self.volts_on(self.words["WAVeform:SOURce"])
        if volts.ndim == 1:
            return volts
        if self.words[_ALL] == "0":
            return volts[self._selected()].ravel()
        return (volts[self._selected() * len(volts)] if self.repeats_a_segment else volts).ravel()

    def _data(self, _: str) -> bytes:
        step, offset = self._vertical()
        codes = quantise(self._volts() - offset, step, -127, 127)
        form = self.words["WAVeform:FORMat"]
        if form == "ASC":
            return self.block(
                ",".join(f"{volts: .5e}" for volts in codes * step + offset).encode(), 8
            )
        whole = codes.astype(np.int64) + 128 * int(self.words["WAVeform:UNSigned"])
        order = ">" if self.words["WAVeform:BYTeorder"] == "MSBF" else "<"
        data = (whole * 256).astype(f"{order}u2") if form == "WORD" else whole.astype("u1")
        return self.block(data.tobytes(), 8)
