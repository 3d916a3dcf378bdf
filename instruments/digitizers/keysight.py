"""Keysight and Agilent InfiniiVision oscilloscopes."""

import math
import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from flawscout.instruments.digitizers.burst import Burst, Timing
from flawscout.instruments.digitizers.digitizer import SPARE_RECORDS, DigitizerSettings, Input
from flawscout.instruments.digitizers.scpi import (
    ScpiDigitizer,
    off,
    sample_rate,
    short_holdoff,
    voltage,
    voltage_step,
)
from flawscout.instruments.errors import BadReplyError, RefusedError
from flawscout.instruments.instrument import Steps, number
from flawscout.instruments.record import Record
from flawscout.instruments.scpi import Setting

_RUNNING_BIT = 1 << 3
_OVERLOAD_BIT = 1 << 11
_POLL_S = 0.002
_UNDEFINED_HEADER = "-113"
_BYTE = 0
_WORD = 1
_FEWEST_POINTS = 100
# It sends fewer points than are asked for, as few as half. Asking for this many times more
# brings the next count that it has.
_POINTS_FACTORS = (1, 1.5, 2.25, 3.4, 5)
_MOST_SEGMENTS = 1000
_TRIES_PER_FORCED_SEGMENT = 20
# For planning, from users' reports on an MSO6034A and a DSOX3034T, and the DSOX1204's guide.
_SHOT_S = 0.03
_BYTES_PER_S = 300_000
_REARM_S = 19e-6
# A DSO-X 2012A sends this many points times a power of two.
_POINTS_STEP = 60


class InfiniiVisionSettings(DigitizerSettings):
    adjustable = DigitizerSettings.adjustable | {"burst_samples"}

    burst_samples: int = Field(2_500_000, ge=1000, le=40_000_000)
    """What the segmented memory holds. A 3034T held the default."""


class _Preamble(NamedTuple):
    points: int
    rate_hz: float
    t0_s: float
    scale: float
    offset: float


class _Segments(NamedTuple):
    counts: NDArray[Any]
    t0_s: NDArray[np.float64]
    tags_s: NDArray[np.float64]


class InfiniiVision(ScpiDigitizer[InfiniiVisionSettings]):
    """Polls a single shot. ``:DIGitize``, which on-board averaging needs, blocks for good without
    a trigger, and a raw socket cannot send the device clear that frees it."""

    Settings = InfiniiVisionSettings
    identity_pattern = "(KEYSIGHT|AGILENT) TECHNOLOGIES,"
    model_pattern = r"((DSO|MSO|EDU)-?X ?[1-46]|[DM]SO[5-7])\d\d(?P<channels>[24])[A-Z]"
    models = "InfiniiVision oscilloscopes: 1000 X to 6000 X, and 5000 to 7000"
    advice = "the raw socket is TCPIP::<host>::5025::SOCKET; port 5024 corrupts binary data"

    _points = _FEWEST_POINTS
    """The least count to ask for at the present time base."""
    _segmented = False
    _segments = 0
    _reads_at_once: bool | None = None
    """Whether one block truly holds every segment; None until that has been tested."""

    @classmethod
    def _timing(cls, settings: InfiniiVisionSettings) -> Timing:
        doublings = math.ceil(math.log2(max(settings.samples / _POINTS_STEP, 1)))
        read_s = _POINTS_STEP * 2**doublings / _BYTES_PER_S
        # Up to twice the samples are stored, to reach the rate.
        segments = min(_MOST_SEGMENTS, settings.burst_samples // (2 * settings.samples))
        return Timing(
            shot_s=_SHOT_S + 2 * read_s,
            most_records=max(segments - SPARE_RECORDS, 0),
            arm_s=_SHOT_S + SPARE_RECORDS * read_s,
            interval_s=settings.busy_s + _REARM_S,
            read_s=read_s,
        )

    def _missing_input(self) -> str | None:
        key = next((each.ohm_key for each in self.settings.inputs if each.ohm == 50), None)
        if key and re.search(r"X ?[12]\d{3}", self._model):
            return f"the {self._model} has no 50 Ω input; fit a terminator, and leave {key} out"
        return super()._missing_input()

    def _configure(self) -> None:
        settings = self.settings
        self._send("*CLS", ":STOP")
        self._take_single_shots()
        self._apply(Setting(":ACQuire:TYPE", "NORMal"), Setting(":TIMebase:MODE", "MAIN"))
        for each in settings.inputs:
            self._set_input(each)
        self._set_trigger()
        self._apply(Setting(":TIMebase:REFerence", "CENTer"))
        span_s = self._set_at_least(":TIMebase:RANGe", settings.duration_us * 1e-6)
        self._points = max(round(span_s * settings.sample_rate_mhz * 1e6), _FEWEST_POINTS)
        self._apply(
            Setting(":WAVeform:SOURce", f"CHANnel{settings.channel}"),
            Setting(":WAVeform:BYTeorder", "MSBFirst"),
            Setting(":WAVeform:UNSigned", 1),
            Setting(":WAVeform:POINts:MODE", "RAW"),
        )
        # Each record's preamble shows what became of these two.
        self._send(f":TIMebase:POSition {self._centre_s:.9g}", f":WAVeform:POINts {self._points}")
        self._raise_errors()

    def _set_input(self, wanted: Input) -> None:
        channel = f":CHANnel{wanted.channel}"
        # The probe factor rescales the range, the offset and the level, so it comes first.
        self._apply(
            Setting(f"{channel}:DISPlay", 1),
            Setting(f"{channel}:PROBe", 1),
            Setting(f"{channel}:COUPling", "DC"),
            Setting(f"{channel}:IMPedance", "FIFTy", key=wanted.ohm_key)
            if wanted.ohm == 50
            else off(f"{channel}:IMPedance", "ONEMeg"),
            off(f"{channel}:INVert", 0),
            off(f"{channel}:BWLimit", 0),
            off(f"{channel}:PROBe:SKEW", 0),
        )
        range_v = self._set_at_least(f"{channel}:RANGe", wanted.range_v, wanted.range_key)
        self._apply(voltage(f"{channel}:OFFSet", wanted.offset_v, range_v, wanted.offset_key))

    def _set_trigger(self) -> None:
        settings = self.settings
        source = f"CHANnel{settings.trigger_channel}"
        if settings.trigger_channel == "external":
            source = "EXTernal"
            self._apply(off(":EXTernal:PROBe", 1))
        level_v = settings.trigger_level_v
        self._apply(
            Setting(":TRIGger:MODE", "EDGE"),
            Setting(":TRIGger:EDGE:SOURce", source, key="trigger_channel"),
            Setting(":TRIGger:EDGE:SLOPe", "POSitive"),
            off(":TRIGger:EDGE:COUPling", "DC"),
            off(":TRIGger:EDGE:REJect"),
            off(":TRIGger:HFReject", 0),
            off(":TRIGger:NREJect", 0),
            short_holdoff(":TRIGger:HOLDoff"),
            voltage(":TRIGger:EDGE:LEVel", level_v, settings.trigger_range_v, "trigger_level_v"),
            # In AUTO it would acquire without a trigger, and hide a dead pulser.
            Setting(":TRIGger:SWEep", "NORMal"),
        )

    def _take_single_shots(self) -> None:
        self._apply(
            off(":WAVeform:SEGMented:ALL"),
            Setting(":ACQuire:MODE", "RTIMe"),
            Setting(":WAVeform:FORMat", "WORD"),
        )
        self._segmented = False

    def _capture(self) -> Steps[bool]:
        if self._segmented:
            self._make_safe()
            self._take_single_shots()
        yield from self._start()
        while self._running():
            yield _POLL_S
        return True

    def _start(self) -> Steps[None]:
        # Reading the arm register clears what an abandoned shot may have left in it.
        self._numbers(":STOP;*OPC?;:AER?", 2, ";")
        self._send(":SINGle")
        while not self._number(":AER?"):
            yield _POLL_S

    def _running(self) -> bool:
        condition = int(self._number(":OPERegister:CONDition?"))
        if condition & _OVERLOAD_BIT:
            raise RefusedError("a 50 Ω input is overloaded; fit an attenuator")
        return bool(condition & _RUNNING_BIT)

    def _fetch(self) -> Record:
        preamble = self._preamble_at_full_rate(_WORD)
        counts = self._data(">u2", preamble.points)
        record = Record(counts, preamble.scale, preamble.offset, preamble.t0_s, preamble.rate_hz)
        return self._in_window(record, (counts <= 0x0100) | (counts >= 0xFF00))

    def _preamble(self, form: int) -> _Preamble:
        fields = self._numbers(":WAVeform:PREamble?", 10)
        actual_form, _, points, _, x_step, x_origin, x_zero, y_step, y_origin, y_zero = fields
        if actual_form != form:
            raise BadReplyError("it has lost its settings")
        return _Preamble(
            points=int(points),
            rate_hz=sample_rate(x_step),
            t0_s=x_origin - x_zero * x_step,
            scale=voltage_step(y_step),
            offset=y_origin - y_zero * y_step,
        )

    def _preamble_at_full_rate(self, form: int) -> _Preamble:
        """A record is thinned as it is sent, so more points can be asked for after the shot."""
        preamble = self._preamble(form)
        for factor in _POINTS_FACTORS:
            if self._fast_enough(preamble.rate_hz):
                break
            self._send(f":WAVeform:POINts {math.ceil(factor * self._points)}")
            preamble = self._preamble(form)
        return preamble

    def _data(self, dtype: str, samples: int) -> NDArray[Any]:
        counts = self._block(":WAVeform:DATA?", dtype, samples)
        if not counts.all():
            raise BadReplyError("the record has holes")
        return counts

    def _make_safe(self) -> None:
        self._number(":STOP;*OPC?")

    def _too_slow(self, rate_hz: float) -> str:
        advice = ", or burst_samples, since the segments share its memory" * self._segmented
        return super()._too_slow(rate_hz) + advice

    def _burst_capacity(self) -> int:
        """The limit depends on the model, so the highest count is set and read back."""
        self._send("*CLS", ":STOP", ":ACQuire:MODE SEGMented")
        self._segmented = True
        if errors := self._errors():
            raise RefusedError(f"it has no segmented memory, which is the option SGM: {errors}")
        # Only the X-Series is known to have it. A stopped scope may object in other ways.
        self._send(":TRIGger:FORCe")
        if _UNDEFINED_HEADER in self._errors():
            raise RefusedError(f"the {self._model} cannot force a trigger, which ends a burst")
        self._send(f":ACQuire:SEGMented:COUNt {_MOST_SEGMENTS}")
        segments = int(self._number(":ACQuire:SEGMented:COUNt?"))
        self._send("*CLS", ":ACQuire:MODE RTIMe")
        return segments

    def _arm(self, records: int) -> Steps[None]:
        self._make_safe()
        self._segmented = True
        self._segments = records
        self._apply(
            Setting(":ACQuire:MODE", "SEGMented"),
            Setting(":ACQuire:SEGMented:COUNt", records, (records, records)),
            # The converter has 8 bits, so a second byte would only double the read-out.
            Setting(":WAVeform:FORMat", "BYTE"),
        )
        yield from self._start()

    def _collect(self) -> Steps[Burst]:
        if not self._ask(":ACQuire:MODE?").upper().startswith("SEGM"):
            raise BadReplyError("it has lost its settings")
        came = int(self._number(":WAVeform:SEGMented:COUNt?"))
        if came <= 0:
            self._make_safe()
            return Burst.empty()
        yield from self._fill_the_rest(came)
        preamble = self._preamble_at_full_rate(_BYTE)
        kept = self._window(preamble.t0_s, preamble.rate_hz, preamble.points)
        segments = self._read_at_once(preamble.points)
        if segments is None:
            segments = yield from self._read_by_index(came)
        counts = np.ascontiguousarray(segments.counts[:came, kept])
        return Burst(
            counts,
            preamble.scale,
            preamble.offset,
            segments.t0_s[:came] + kept.start / preamble.rate_hz,
            preamble.rate_hz,
            clipped=((counts == 0x01) | (counts == 0xFF)).any(axis=1),
            tags_s=segments.tags_s[:came],
        )

    def _fill_the_rest(self, came: int) -> Steps[None]:
        """End the burst by forced triggers: a stop is not known to keep the filled segments."""
        for _ in range(_TRIES_PER_FORCED_SEGMENT * (self._segments - came + 1)):
            if not self._running():
                break
            self._send(":TRIGger:FORCe")
            yield self.settings.busy_s + _REARM_S
        if self._running() or self._number(":WAVeform:SEGMented:COUNt?") != self._segments:
            raise BadReplyError("its burst did not run to the end")

    def _read_at_once(self, points: int) -> _Segments | None:
        """All segments in one block, or None if this firmware cannot send that."""
        if self._reads_at_once is False:
            return None
        self._send(":WAVeform:SEGMented:ALL ON")
        if self._errors():
            self._reads_at_once = False
            return None
        counts = self._data("u1", self._segments * points).reshape(-1, points)
        segments = _Segments(counts, self._list("RELXorigin"), self._list("TTAG"))
        self._send(":WAVeform:SEGMented:ALL OFF")
        # Some firmware repeats one segment throughout the block.
        if self._reads_at_once is None or np.array_equal(counts[0], counts[-1]):
            ends = [self._segment(index).counts for index in (0, self._segments - 1)]
            self._reads_at_once = np.array_equal(ends, counts[[0, -1]])
        return segments if self._reads_at_once else None

    def _list(self, name: str) -> NDArray[np.float64]:
        size = self._block_size(f":WAVeform:SEGMented:XLISt? {name}")
        values = [number(each) for each in self._payload(size).decode("latin-1").split(",")]
        if len(values) != self._segments:
            raise BadReplyError(f"it lists {len(values)} times for {self._segments} segments")
        return np.array(values)

    def _read_by_index(self, count: int) -> Steps[_Segments]:
        segments = []
        for index in range(count):
            segments.append(self._segment(index))
            yield 0
        return _Segments(*map(np.array, zip(*segments, strict=True)))

    def _segment(self, index: int) -> _Segments:
        self._send(f":ACQuire:SEGMented:INDex {index + 1}")
        preamble = self._preamble(_BYTE)
        counts = self._data("u1", preamble.points)
        tag_s = self._number(":WAVeform:SEGMented:TTAG?")
        return _Segments(counts, np.array(preamble.t0_s), np.array(tag_s))
