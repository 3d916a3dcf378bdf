"""Rigol DS1000Z and MSO1000Z oscilloscopes."""

import numpy as np

from flawscout.instruments.digitizers.digitizer import DigitizerSettings
from flawscout.instruments.digitizers.scpi import ScpiDigitizer, sample_rate
from flawscout.instruments.errors import BadReplyError, RefusedError
from flawscout.instruments.instrument import Steps
from flawscout.instruments.record import Record

_POLL_S = 0.002
_ARMING_S = 0.3
_DIVISIONS = 12
_CHUNK = 250_000
_ONE_CHANNEL_DEPTHS = (12_000, 120_000, 1_200_000, 12_000_000)


class Ds1000z(ScpiDigitizer[DigitizerSettings]):
    """A finished shot and one not yet armed both read ``STOP``. Where the states between were
    missed, the record counts only if it differs from the one before."""

    identity_pattern = "RIGOL TECHNOLOGIES,(DS|MSO)1"
    advice = "the raw socket is TCPIP::<host>::5555::SOCKET; prefer it to USB"

    def _configure(self) -> None:
        settings = self.settings
        channel = f"CHANnel{settings.channel}"
        used = {settings.channel, settings.trigger_channel}
        self._send(
            "*CLS",
            # Whether the memory depth can be set while stopped is not known.
            ":TRIGger:SWEep NORMal",
            ":RUN",
            *(f":CHANnel{number}:DISPlay ON" for number in sorted(used)),
            *(f":CHANnel{number}:DISPlay OFF" for number in range(1, 5) if number not in used),
            f":{channel}:PROBe 1",
            f":{channel}:COUPling DC",
            f":{channel}:SCALe {settings.range_v / 8:.9g}",
            f":{channel}:OFFSet {-settings.offset_v + 0.0:.9g}",
            ":TRIGger:MODE EDGE",
            f":TRIGger:EDGe:SOURce CHANnel{settings.trigger_channel}",
            ":TRIGger:EDGe:SLOPe POSitive",
            f":TRIGger:EDGe:LEVel {settings.trigger_level_v:.9g}",
            ":ACQuire:TYPE NORMal",
        )
        scale_s = self._set_at_least(":TIMebase:SCALe", settings.duration_us * 1e-6 / _DIVISIONS)
        needed = 0.999 * scale_s * _DIVISIONS * settings.sample_rate_mhz * 1e6
        depths = [
            depth // len(used) for depth in _ONE_CHANNEL_DEPTHS if depth >= needed * len(used)
        ]
        if not depths:
            raise RefusedError(f"it has no record of {needed:.0f} samples")
        self._send(
            f":TIMebase:OFFSet {self._centre_s:.9g}",
            f":ACQuire:MDEPth {depths[0]}",
            ":STOP",
            f":WAVeform:SOURce {channel}",
            ":WAVeform:MODE RAW",
            ":WAVeform:FORMat BYTE",
        )
        self._raise_errors()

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
