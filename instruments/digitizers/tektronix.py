"""Tektronix MDO3000, MDO4000, MSO4000 and DPO4000 oscilloscopes."""

from typing import Literal

from flawscout.instruments.digitizers.digitizer import DigitizerSettings
from flawscout.instruments.digitizers.scpi import ScpiDigitizer, sample_rate
from flawscout.instruments.errors import BadReplyError, RefusedError
from flawscout.instruments.instrument import Steps
from flawscout.instruments.record import Record

_POLL_S = 0.002
_ERROR_BITS = 4 | 8 | 16 | 32
# The combined WFMOutpre? differs between models, so its fields are asked for by name.
_FIELDS = ("BYT_Nr", "NR_Pt", "XINcr", "XZEro", "PT_Off", "YMUlt", "YOFf", "YZEro")
_PREAMBLE = ";".join(f":WFMOutpre:{field}?" for field in _FIELDS)


class MdoDpoSettings(DigitizerSettings):
    averaging: Literal["host", "board"] = "host"  # type: ignore[assignment]


class MdoDpo(ScpiDigitizer[MdoDpoSettings]):
    Settings = MdoDpoSettings
    identity_pattern = "TEKTRONIX,"
    advice = "the raw socket is TCPIP::<host>::4000::SOCKET, once the socket server is enabled"

    def _configure(self) -> None:
        settings = self.settings
        channel, trigger = f"CH{settings.channel}", f"CH{settings.trigger_channel}"
        self._send(
            "HEADer 0",
            "*CLS",
            "ACQuire:STATE 0",
            "ACQuire:STOPAfter SEQuence",
            f"SELect:{channel} ON",
            f"{channel}:COUPling DC",
            f"{channel}:POSition 0",
            f"{channel}:SCAle {settings.range_v / 10:.9g}",
            f"{channel}:OFFSet {settings.offset_v:.9g}",
            "TRIGger:A:MODe NORMal",
            f"TRIGger:A:EDGE:SOUrce {trigger}",
            "TRIGger:A:EDGE:SLOpe RISe",
            f"TRIGger:A:LEVel:{trigger} {settings.trigger_level_v:.9g}",
        )
        span_s = 10 * self._set_at_least("HORizontal:SCAle", settings.duration_us * 1e-7)
        length = self._set_length(span_s * settings.sample_rate_mhz * 1e6)
        self._send(
            "HORizontal:DELay:MODe ON",
            f"HORizontal:DELay:TIMe {self._centre_s:.9g}",
            f"DATa:SOUrce {channel}",
            "DATa:ENCdg RIBinary",
            "DATa:WIDth 2",
            "DATa:STARt 1",
            # It does not follow the record length by itself.
            f"DATa:STOP {length}",
        )
        self._set_averaging()
        if int(self._number("*ESR?")) & _ERROR_BITS:
            raise RefusedError(f"it refused a setting: {self._ask('ALLEv?')}")

    def _set_length(self, least: float) -> int:
        """The allowed lengths depend on the model, so powers of ten are tried and read back."""
        for power in range(3, 8):
            if 10**power >= 0.999 * least:
                self._send(f"HORizontal:RECOrdlength {10**power}")
                if (length := self._number("HORizontal:RECOrdlength?")) >= 0.999 * least:
                    return int(length)
        raise RefusedError(f"it has no record of {least:.0f} samples")

    def _set_averaging(self) -> None:
        averages = self.settings.averages
        if self.settings.averaging == "host" or averages == 1:
            self._send("ACQuire:MODe SAMple")
            return
        self._send("ACQuire:MODe AVErage", f"ACQuire:NUMAVg {averages}")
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
