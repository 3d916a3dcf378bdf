"""Keysight and Agilent InfiniiVision oscilloscopes."""

from flawscout.instruments.digitizers.digitizer import DigitizerSettings
from flawscout.instruments.digitizers.scpi import ScpiDigitizer, sample_rate
from flawscout.instruments.errors import BadReplyError
from flawscout.instruments.instrument import Steps
from flawscout.instruments.record import Record

_RUNNING = 8
_POLL_S = 0.002


class InfiniiVision(ScpiDigitizer[DigitizerSettings]):
    """Polls a single shot. ``:DIGitize``, which on-board averaging needs, blocks for good without
    a trigger, and a raw socket cannot send the device clear that frees it."""

    identity_pattern = "(KEYSIGHT|AGILENT) TECHNOLOGIES,"
    advice = "the raw socket is TCPIP::<host>::5025::SOCKET; port 5024 corrupts binary data"

    def _configure(self) -> None:
        settings = self.settings
        channel = f"CHANnel{settings.channel}"
        self._send(
            "*CLS",
            ":STOP",
            f":{channel}:DISPlay 1",
            f":{channel}:PROBe 1",
            f":{channel}:COUPling DC",
            f":{channel}:RANGe {settings.range_v:.9g}",
            f":{channel}:OFFSet {settings.offset_v:.9g}",
            ":TIMebase:MODE MAIN",
            ":TIMebase:REFerence CENTer",
        )
        self._set_at_least(":TIMebase:RANGe", settings.duration_us * 1e-6)
        self._send(
            f":TIMebase:POSition {self._centre_s:.9g}",
            ":TRIGger:MODE EDGE",
            f":TRIGger:EDGE:SOURce CHANnel{settings.trigger_channel}",
            ":TRIGger:EDGE:SLOPe POSitive",
            f":TRIGger:EDGE:LEVel {settings.trigger_level_v:.9g}",
            # In AUTO it would acquire without a trigger, and hide a dead pulser.
            ":TRIGger:SWEep NORMal",
            ":ACQuire:TYPE NORMal",
            f":WAVeform:SOURce {channel}",
            ":WAVeform:FORMat WORD",
            ":WAVeform:BYTeorder MSBFirst",
            ":WAVeform:UNSigned 1",
            ":WAVeform:POINts:MODE RAW",
            f":WAVeform:POINts {max(settings.samples, 100)}",
        )
        self._raise_errors()

    def _capture(self) -> Steps[bool]:
        # Reading the arm register clears what an abandoned shot may have left in it.
        self._numbers(":STOP;*OPC?;:AER?", 2, ";")
        self._send(":SINGle")
        while not self._number(":AER?"):
            yield _POLL_S
        while int(self._number(":OPERegister:CONDition?")) & _RUNNING:
            yield _POLL_S
        return True

    def _fetch(self) -> Record:
        preamble = self._numbers(":WAVeform:PREamble?", 10)
        word, _, points, _, x_step, x_origin, x_zero, y_step, y_origin, y_zero = preamble
        if word != 1:
            raise BadReplyError("it has lost its settings")
        counts = self._block(":WAVeform:DATA?", ">u2", int(points))
        if not counts.all():
            raise BadReplyError("the record has holes")
        t0_s = x_origin - x_zero * x_step
        record = Record(counts, y_step, y_origin - y_zero * y_step, t0_s, sample_rate(x_step))
        return self._in_window(record, (counts <= 0x0100) | (counts >= 0xFF00))

    def _make_safe(self) -> None:
        self._number(":STOP;*OPC?")
