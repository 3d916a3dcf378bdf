"""The RITEC RPR-4000 tone-burst pulser/receiver."""

import re
from typing import Literal, Self

from pydantic import Field, model_validator

from flawscout.instruments.errors import BadReplyError, NoReplyError, RefusedError
from flawscout.instruments.instrument import InstrumentSettings, text
from flawscout.instruments.links import SerialPort
from flawscout.instruments.pulsers.pulser import Pulser

RATES_HZ = (
    *(10000, 8000, 5000, 4000, 2500, 2000, 1600, 1200, 1000, 800, 500, 400, 250, 200, 160, 125),
    *(100, 80, 50, 40, 25, 20, 16, 12, 10, 8, 5, 4, 2.5, 2, 1.6, 1.25, 1, 0.8, 0.5, 0.4),
    *(0.25, 0.2, 0.16, 0.125, 0.1),
)
# The rated limit is not known; this is the one that a published lab driver keeps.
_MOST_DUTY = 0.001
# It takes at most 20 commands per second.
_COMMAND_INTERVAL_S = 0.06
_OFF = (("TK", "Y"), ("CO", "000"), ("CY", "0000"))
# The trigger may be echoed by its three-letter name.
_SHORT_ECHOES = {"TG:INT": "TG:I", "TG:EXT": "TG:E"}


class Rpr4000Settings(InstrumentSettings):
    frequency_mhz: float = Field(5.0, ge=0.03, le=21.999999)
    cycles: int = Field(2, ge=1, le=4444)
    rate_hz: float = 500.0
    level: int = Field(20, ge=1, le=100)
    gain_db: float = Field(40.0, ge=20, le=99.9)
    input: Literal[1, 2] = 1
    high_pass: int | None = Field(None, ge=1, le=4)
    low_pass: int | None = Field(None, ge=1, le=4)

    @model_validator(mode="after")
    def _safe_to_fire(self) -> Self:
        if self.rate_hz not in RATES_HZ:
            nearest = min(RATES_HZ, key=lambda rate: abs(rate - self.rate_hz))
            raise ValueError(f"rate_hz comes from a fixed list; the nearest is {nearest}")
        duty = self.cycles * self.rate_hz / (self.frequency_mhz * 1e6)
        if duty > _MOST_DUTY * (1 + 1e-9):
            raise ValueError(
                f"the duty cycle, cycles × rate_hz ÷ frequency, is {duty:.2%}; "
                f"keep it within {_MOST_DUTY:.1%}"
            )
        return self


class Rpr4000(Pulser[Rpr4000Settings]):
    """It has no output switch: off is level 0 and no cycles."""

    Settings = Rpr4000Settings
    port = SerialPort(57600, rtscts=True)
    advice = "it needs a five-wire cable with RTS/CTS, at 57600 baud"

    _ready_at = float("-inf")

    def _identify(self) -> str:
        # It has no identity query; the form of this reply is the only evidence.
        self._send("FR:?")
        self._await_identity(r"FR:\d\d\.\d{6}$", b"\r")
        return "RITEC RPR-4000"

    def _configure(self) -> None:
        settings = self.settings
        frequency = f"{settings.frequency_mhz:09.6f}"
        try:
            self._set("FR", frequency)
        except (BadReplyError, NoReplyError):
            # The first frequency command after connecting may be ignored.
            self._identify()
            self._set("FR", frequency)
        self._set("RR", f"{settings.rate_hz:09.3f}")
        self._set("TG", "I")
        self._set("IN", str(settings.input))
        self._set("GA", f"{settings.gain_db:04.1f}")
        for code, index in (("HF", settings.high_pass), ("LF", settings.low_pass)):
            if index:
                self._set(code, str(index))

    def _start(self) -> None:
        self._set("CY", f"{self.settings.cycles:04d}")
        self._set("CO", f"{self.settings.level:03d}")

    def _start_external(self) -> None:
        self._set("TG", "E")
        self._start()

    @classmethod
    def most_external_rate_hz(cls, settings: Rpr4000Settings) -> float:
        return min(max(RATES_HZ), _MOST_DUTY * settings.frequency_mhz * 1e6 / settings.cycles)

    def _make_safe(self) -> None:
        for code, value in _OFF:
            self._set(code, value)

    def _send_off(self) -> None:
        for code, value in _OFF:
            self._send(f"{code}:{value}")

    def _check(self) -> None:
        for line in self.link.waiting_lines(b"\r"):
            raise _unasked(text(line))

    def _take_leave(self) -> None:
        self._send("KU:")

    def _set(self, code: str, value: str) -> None:
        self._send(f"{code}:{value}")
        echo = text(self.link.read_until(b"\r"))
        if _SHORT_ECHOES.get(echo, echo) != f"{code}:{value}":
            if echo.startswith(f"{code}:"):
                raise BadReplyError(f"sent {code}:{value}, and it echoed {echo[:80]!r}")
            raise _unasked(echo)

    def _send(self, command: str) -> None:
        self.clock.sleep(self._ready_at - self.clock.now())
        self.link.write(f"{command}\r".encode())
        self._ready_at = self.clock.now() + _COMMAND_INTERVAL_S


def _unasked(line: str) -> BadReplyError | RefusedError:
    if "RESET CONT" in line:
        return RefusedError(
            "its over-voltage protection tripped; check the transducer and its cable, and carry "
            "on. A weaker burst would weaken every echo, so it needs a new scan"
        )
    if re.match("READY|[A-Z]{2}:", line):
        return BadReplyError(f"it sent {line[:80]!r} unasked, as it does after a restart")
    return BadReplyError(f"unexpected line {line[:80]!r}")
