"""Rigol DS1000Z and MSO1000Z oscilloscopes."""

import numpy as np

from flawscout.instruments.digitizers.burst import Timing
from flawscout.instruments.digitizers.digitizer import HighImpedanceSettings, Input
from flawscout.instruments.digitizers.scpi import (
    ROUNDING,
    ScpiDigitizer,
    off,
    sample_rate,
    short_holdoff,
    voltage,
)
from flawscout.instruments.errors import BadReplyError, RefusedError
from flawscout.instruments.instrument import Steps
from flawscout.instruments.record import Record
from flawscout.instruments.scpi import Setting

_POLL_S = 0.002
_ARMING_S = 0.3
_DIVISIONS = 12
_VERTICAL_DIVISIONS = 8
_CHUNK = 250_000
_ONE_CHANNEL_DEPTHS = (12_000, 120_000, 1_200_000, 12_000_000)
# For planning, from users' reports on other Rigol families.
_SHOT_S = 0.3
_BYTES_PER_S = 1_700_000


class Ds1000z(ScpiDigitizer[HighImpedanceSettings]):
    """A finished shot and one not yet armed both read ``STOP``. Where the states between were
    missed, the record counts only if it differs from the one before."""

    Settings = HighImpedanceSettings
    identity_pattern = "RIGOL TECHNOLOGIES,"
    model_pattern = r"(DS|MSO)1\d\d(?P<channels>[24])Z.*"
    models = "the DS1000Z, DS1000Z-E and MSO1000Z"
    advice = "the raw socket is TCPIP::<host>::5555::SOCKET; prefer it to USB"

    @classmethod
    def _timing(cls, settings: HighImpedanceSettings) -> Timing:
        return Timing(_SHOT_S + max(settings.samples, _ONE_CHANNEL_DEPTHS[0]) / _BYTES_PER_S)

    def _has_external_trigger(self) -> bool:
        return self._channels == 2

    def _configure(self) -> None:
        settings = self.settings
        self._send("*CLS")
        self._apply(Setting(":TRIGger:SWEep", "NORMal"))
        # Whether the memory depth can be set while stopped is not known.
        self._send(":RUN")
        for each in settings.inputs:
            self._set_input(each)
        unused = set(range(1, self._channels + 1)) - {each.channel for each in settings.inputs}
        self._apply(*(Setting(f":CHANnel{number}:DISPlay", "OFF") for number in sorted(unused)))
        self._set_trigger()
        self._set_time_base()
        self._send(":STOP")
        self._apply(
            Setting(":WAVeform:SOURce", f"CHANnel{settings.channel}"),
            Setting(":WAVeform:MODE", "RAW"),
            Setting(":WAVeform:FORMat", "BYTE"),
        )

    def _set_input(self, wanted: Input) -> None:
        channel = f":CHANnel{wanted.channel}"
        self._apply(
            Setting(f"{channel}:DISPlay", "ON"),
            Setting(f"{channel}:PROBe", 1),
            Setting(f"{channel}:COUPling", "DC"),
            off(f"{channel}:INVert"),
            off(f"{channel}:BWLimit"),
            off(f"{channel}:TCAL", 0),
            # Without it, the scale takes only 1-2-5 steps.
            Setting(f"{channel}:VERNier", "ON", optional=True),
        )
        least_v = wanted.range_v / _VERTICAL_DIVISIONS
        scale_v = self._set_at_least(f"{channel}:SCALe", least_v, wanted.range_key)
        range_v = scale_v * _VERTICAL_DIVISIONS
        self._apply(voltage(f"{channel}:OFFSet", -wanted.offset_v, range_v, wanted.offset_key))

    def _set_trigger(self) -> None:
        settings = self.settings
        external = settings.trigger_channel == "external"
        source = "EXT" if external else f"CHANnel{settings.trigger_channel}"
        level_v = settings.trigger_level_v
        self._apply(
            Setting(":TRIGger:MODE", "EDGE"),
            Setting(":TRIGger:EDGe:SOURce", source, key="trigger_channel"),
            Setting(":TRIGger:EDGe:SLOPe", "POSitive"),
            off(":TRIGger:COUPling", "DC"),
            off(":TRIGger:NREJect"),
            short_holdoff(":TRIGger:HOLDoff"),
            voltage(":TRIGger:EDGe:LEVel", level_v, settings.trigger_range_v, "trigger_level_v"),
        )

    def _set_time_base(self) -> None:
        settings = self.settings
        self._apply(
            Setting(":ACQuire:TYPE", "NORMal"),
            off(":TIMebase:MODE", "MAIN"),
            off(":TIMebase:DELay:ENABle"),
        )
        scale_s = self._set_at_least(":TIMebase:SCALe", settings.duration_us * 1e-6 / _DIVISIONS)
        needed = ROUNDING * scale_s * _DIVISIONS * settings.sample_rate_mhz * 1e6
        depths = [depth // len(settings.inputs) for depth in _ONE_CHANNEL_DEPTHS]
        depth = next((depth for depth in depths if depth >= needed), None)
        if depth is None:
            raise RefusedError(f"it has no record of {needed:.0f} samples; lower sample_rate_mhz")
        self._send(f":TIMebase:OFFSet {self._centre_s:.9g}")
        self._apply(Setting(":ACQuire:MDEPth", depth))

    def _capture(self) -> Steps[bool]:
        self._send(":SINGle")
        give_up = self.clock.now() + _ARMING_S
        while self._stopped():
            if self.clock.now() > give_up:
                return False
            yield _POLL_S
        while not self._stopped():
            yield _POLL_S
        return True

    def _stopped(self) -> bool:
        status = self._ask(":TRIGger:STATus?")
        if status not in ("TD", "WAIT", "RUN", "AUTO", "STOP"):
            raise BadReplyError(f"expected a trigger status, got {status[:80]!r}")
        return status == "STOP"

    def _fetch(self) -> Record:
        preamble = self._numbers(":WAVeform:PREamble?", 10)
        _, mode, points, _, x_step, x_origin, _, y_step, y_origin, y_zero = preamble
        if mode != 2 or not 0 < points <= _ONE_CHANNEL_DEPTHS[-1]:
            raise BadReplyError("it has lost its settings, or holds no record")
        chunks = []
        for first in range(0, int(points), _CHUNK):
            end = min(first + _CHUNK, int(points))
            self._send(f":WAVeform:STARt {first + 1}", f":WAVeform:STOP {end}")
            chunks.append(self._block(":WAVeform:DATA?", "u1", end - first))
        counts = np.concatenate(chunks)
        # Unlike Keysight's, this origin is in codes.
        record = Record(
            counts, y_step, -(y_origin + y_zero) * y_step, x_origin, sample_rate(x_step)
        )
        return self._in_window(record, (counts == 0) | (counts == 255))

    def _make_safe(self) -> None:
        self._send(":STOP")
        self._stopped()
