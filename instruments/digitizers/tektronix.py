"""Tektronix MDO3000, MDO4000, MSO4000 and DPO4000 oscilloscopes."""

import math
from typing import Literal

from flawscout.instruments.digitizers.burst import Timing
from flawscout.instruments.digitizers.digitizer import DigitizerSettings, Input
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
_DIVISIONS = 10
# The full bandwidth reads back as a frequency, which on every model is above this.
_LEAST_FULL_BANDWIDTH_HZ = 70e6
# For planning, from a user's report on an MSO64.
_SHOT_S = 0.09
_BYTES_PER_S = 5_000_000
_ERROR_BITS = 4 | 8 | 16 | 32
# The combined WFMOutpre? differs between models, so its fields are asked for by name.
_FIELDS = ("BYT_Nr", "NR_Pt", "XINcr", "XZEro", "PT_Off", "YMUlt", "YOFf", "YZEro")
_PREAMBLE = ";".join(f":WFMOutpre:{field}?" for field in _FIELDS)


class MdoDpoSettings(DigitizerSettings):
    adjustable = DigitizerSettings.adjustable | {"averaging"}

    averaging: Literal["host", "board"] = "host"  # type: ignore[assignment]


class MdoDpo(ScpiDigitizer[MdoDpoSettings]):
    Settings = MdoDpoSettings
    identity_pattern = "TEKTRONIX,"
    model_pattern = r"(MDO3|(MDO|MSO|DPO)4)\d\d(?P<channels>[24])[BC]?(-\w+)?"
    models = "the MDO3000, MDO4000, MSO4000 and DPO4000"
    advice = "the raw socket is TCPIP::<host>::4000::SOCKET, once the socket server is enabled"

    @classmethod
    def _timing(cls, settings: MdoDpoSettings) -> Timing:
        length = 10 ** math.ceil(math.log10(settings.samples))
        return Timing(_SHOT_S + 2 * length / _BYTES_PER_S)

    def _has_external_trigger(self) -> bool:
        return not (self._model.startswith("MDO3") and self._channels == 4)

    def _errors(self) -> str:
        return self._ask("ALLEv?") if int(self._number("*ESR?")) & _ERROR_BITS else ""

    def _configure(self) -> None:
        settings = self.settings
        self._send("HEADer 0", "*CLS", "ACQuire:STATE 0")
        self._apply(Setting("ACQuire:STOPAfter", "SEQuence"), off("ACQuire:FASTAcq:STATE"))
        for each in settings.inputs:
            self._set_input(each)
        self._set_trigger()
        scale_s = self._set_at_least("HORizontal:SCAle", settings.duration_us * 1e-6 / _DIVISIONS)
        length = self._set_length(_DIVISIONS * scale_s * settings.sample_rate_mhz * 1e6)
        self._send(f"HORizontal:DELay:TIMe {self._centre_s:.9g}")
        self._apply(
            Setting("HORizontal:DELay:MODe", "ON"),
            Setting("DATa:SOUrce", f"CH{settings.channel}"),
            Setting("DATa:ENCdg", "RIBinary"),
            Setting("DATa:WIDth", 2),
            Setting("DATa:STARt", 1),
            # It does not follow the record length by itself.
            Setting("DATa:STOP", length),
        )
        self._set_averaging()

    def _set_input(self, wanted: Input) -> None:
        channel = f"CH{wanted.channel}"
        termination = "FIFty" if wanted.ohm == 50 else "MEG"
        ohms = (0.9 * wanted.ohm, 1.1 * wanted.ohm)
        full_hz = (_LEAST_FULL_BANDWIDTH_HZ, math.inf)
        # The probe's gain rescales the scale, the offset and the level, so it comes first.
        self._apply(
            Setting(f"SELect:{channel}", "ON"),
            off(f"{channel}:AMPSVIAVOLTs:ENAble"),
            Setting(f"{channel}:PRObe:GAIN", 1),
            Setting(f"{channel}:COUPling", "DC"),
            Setting(f"{channel}:TERmination", termination, ohms, wanted.ohm_key, wanted.ohm != 50),
            off(f"{channel}:INVert"),
            Setting(f"{channel}:BANdwidth", "FULl", full_hz, optional=True),
            off(f"{channel}:DESKew", 0),
            Setting(f"{channel}:POSition", 0),
        )
        least_v = wanted.range_v / _DIVISIONS
        range_v = _DIVISIONS * self._set_at_least(f"{channel}:SCAle", least_v, wanted.range_key)
        self._apply(voltage(f"{channel}:OFFSet", wanted.offset_v, range_v, wanted.offset_key))

    def _set_trigger(self) -> None:
        settings = self.settings
        source = f"CH{settings.trigger_channel}"
        level = f"TRIGger:A:LEVel:{source}"
        if settings.trigger_channel == "external":
            source = "AUX"
            level = "TRIGger:A:LEVel:AUXin"
            self._apply(off("TRIGger:EXTernal:PRObe", 1))
        self._apply(
            Setting("TRIGger:A:TYPe", "EDGe"),
            Setting("TRIGger:A:MODe", "NORMal"),
            Setting("TRIGger:A:EDGE:SOUrce", source, key="trigger_channel"),
            Setting("TRIGger:A:EDGE:SLOpe", "RISe"),
            off("TRIGger:A:EDGE:COUPling", "DC"),
            off("TRIGger:B:STATE"),
            short_holdoff("TRIGger:A:HOLDoff:TIMe"),
            voltage(level, settings.trigger_level_v, settings.trigger_range_v, "trigger_level_v"),
        )

    def _set_length(self, least: float) -> int:
        """The allowed lengths depend on the model, so powers of ten are tried and read back."""
        for power in range(3, 8):
            if 10**power >= ROUNDING * least:
                self._send(f"HORizontal:RECOrdlength {10**power}")
                if (length := self._number("HORizontal:RECOrdlength?")) >= ROUNDING * least:
                    return int(length)
        raise RefusedError(f"it has no record of {least:.0f} samples; lower sample_rate_mhz")

    def _set_averaging(self) -> None:
        averages = self.settings.averages
        if self.settings.averaging == "host" or averages == 1:
            self._apply(Setting("ACQuire:MODe", "SAMple"))
            return
        self._apply(Setting("ACQuire:MODe", "AVErage"))
        self._send(f"ACQuire:NUMAVg {averages}")
        if (actual := self._number("ACQuire:NUMAVg?")) != averages:
            raise RefusedError(f"it cannot average {averages} shots on board; it offers {actual:g}")

    def _capture(self) -> Steps[bool]:
        armed = running = bool(self._number("ACQuire:STATE 1;STATE?"))
        while running:
            yield _POLL_S
            running = bool(self._number("ACQuire:STATE?"))
        return armed

    def _fetch(self) -> Record:
        preamble = self._numbers(_PREAMBLE, len(_FIELDS), ";")
        width, points, x_step, x_origin, x_zero, y_step, y_zero, y_origin = preamble
        if width != 2:
            raise BadReplyError("it has lost its settings")
        counts = self._block("CURVe?", ">i2", int(points))
        t0_s = x_origin - x_zero * x_step
        record = Record(counts, y_step, y_origin - y_zero * y_step, t0_s, sample_rate(x_step))
        return self._in_window(record, (counts <= -127 * 256) | (counts >= 127 * 256))

    def _make_safe(self) -> None:
        self._ask("ACQuire:STATE 0;STATE?")
