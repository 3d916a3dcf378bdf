"""The JSR Ultrasonics DPR500 pulser/receiver."""

import time
from typing import Literal, Self

from pydantic import Field, model_validator

from flawscout.instruments.errors import BadReplyError, NoReplyError
from flawscout.instruments.instrument import InstrumentSettings
from flawscout.instruments.links import SerialPort
from flawscout.instruments.pulsers.pulser import Pulser

_TIMER_HZ = 12_000_000
# It needs this long after each reply, and this long between two requests for its address.
_PAUSE_S = 0.05
_ENTER_AGAIN_S = 1.0
# The power lamp's blink rates, which serve as markers.
_BLINK_RATES = range(50, 201)

# Command codes.
_PULSER = 0x6F
_GAIN = 0x67
_HIGH_PASS = 0x68
_LOW_PASS = 0x6C
_DAMPING = 0x66
_TRIGGER = 0x74
_SLAVE = 0x6D
_RATE = 0x70
_VOLTAGE = 0x76
_BLINK = 0x62
_PULSER_SERIAL_NUMBER = 0xE9
_ENTER = 0x44
_INFORMATION = 0x49
_LEAVE = 0x45


class Dpr500Settings(InstrumentSettings):
    """Receivers and remote pulsers are modules, so their ranges are settings. The defaults are
    those of the 50 MHz receiver and the RP-L2."""

    adjustable = InstrumentSettings.adjustable | {"voltage_range_v", "max_rate_hz"}

    channel: Literal["A", "B"] = "A"
    gain_db: int = 40
    voltage_v: int = 300
    rate_hz: float = Field(1000.0, ge=183.2)
    damping: int = Field(0, ge=0, le=3)
    energy: Literal["low", "high"] = "low"
    mode: Literal["pulse-echo", "through"] = "pulse-echo"
    high_pass: int = Field(0, ge=0, le=15)
    low_pass: int = Field(0, ge=0, le=15)
    gain_range_db: tuple[int, int] = (-13, 66)
    voltage_range_v: tuple[int, int] = (275, 500)
    max_rate_hz: float = Field(5000.0, le=20_000)

    @model_validator(mode="after")
    def _within_the_modules_ranges(self) -> Self:
        lowest_gain = self.gain_range_db[0]
        if not lowest_gain <= self.gain_db <= min(self.gain_range_db[1], lowest_gain + 255):
            raise ValueError(f"gain_db is outside gain_range_db, {list(self.gain_range_db)}")
        if (
            not max(self.voltage_range_v[0], 0)
            <= self.voltage_v
            <= min(self.voltage_range_v[1], 0xFFFF)
        ):
            raise ValueError(f"voltage_v is outside voltage_range_v, {list(self.voltage_range_v)}")
        if self.rate_hz > self.max_rate_hz:
            raise ValueError(f"rate_hz is above max_rate_hz, {self.max_rate_hz:g}")
        return self


class Dpr500(Pulser[Dpr500Settings]):
    """Of a reply, only the length and the value at offset 3 are known, so only they are read."""

    Settings = Dpr500Settings
    port = SerialPort(4800)
    advice = "check for 4800 baud, and that it is a DPR500: the DPR300 speaks another protocol"

    _address: int | None = None
    _last_address = 0
    """The one at which it last answered."""
    _blink = _BLINK_RATES[0]

    def _identify(self) -> str:
        self.link.drain()
        # If the known address fails, the unit may have restarted: the next try asks anew.
        address = self._address
        self._address = None
        if address is None:
            address = self._find_address()
        self._skip_to_blink(address)
        self._address = self._last_address = address
        self._send(address, _PULSER_SERIAL_NUMBER, bytes([1, ord(self.settings.channel), 0x50]))
        serial_number = self.link.read_exactly(9)[3:]
        if not serial_number.isascii():
            raise self._stranger(serial_number)
        return f"JSR DPR500 with pulser {serial_number.decode()}"

    def _find_address(self) -> int:
        for tries_left in (2, 1, 0):
            # It does not always enter address assignment at the first request.
            self._send(0, _ENTER, b"\0")
            self.clock.sleep(_ENTER_AGAIN_S)
            self._send(0, _ENTER, b"\0")
            self._send(0, _INFORMATION, b"\2")
            try:
                reply = self.link.read_exactly(6) + self.link.drain()
                break
            except NoReplyError:
                if not tries_left:
                    raise
        if len(reply) != 6:
            raise self._stranger(reply)
        self._send(0, _LEAVE, reply[:1])
        return reply[0]

    def _skip_to_blink(self, address: int) -> None:
        """Replies do not say what they answer, so a new blink rate serves as a marker."""
        self._blink = self._blink + 1 if self._blink + 1 in _BLINK_RATES else _BLINK_RATES[0]
        self._send(address, _BLINK, bytes([self._blink]))
        deadline = time.monotonic() + self.link.timeout_s
        heard = b""
        while heard[-1:] != bytes([self._blink]):
            if time.monotonic() > deadline:
                raise self._stranger(heard)
            heard += self.link.read_exactly(1) + self.link.drain()

    def _configure(self) -> None:
        settings = self.settings
        through = settings.mode == "through"
        high = settings.energy == "high"
        self._set(_GAIN, settings.gain_db - settings.gain_range_db[0])
        self._set(_HIGH_PASS, settings.high_pass)
        self._set(_LOW_PASS, settings.low_pass)
        self._set(_DAMPING, settings.damping << 4 | through << 6 | high << 7)
        self._set(_TRIGGER, 0)
        self._set(_SLAVE, 0)
        self._set(_RATE, round(_TIMER_HZ / settings.rate_hz), size=2)
        self._set(_VOLTAGE, settings.voltage_v, size=2)

    def _start(self) -> None:
        self._set(_PULSER, 1)

    def _start_external(self) -> None:
        self._set(_TRIGGER, 1)
        self._start()

    @classmethod
    def most_external_rate_hz(cls, settings: Dpr500Settings) -> float:
        return settings.max_rate_hz

    def _make_safe(self) -> None:
        for channel in sorted("AB", key=lambda name: name != self.settings.channel):
            self._set(_PULSER, 0, channel=channel)

    def _send_off(self) -> None:
        self._send(self._last_address, _PULSER, b"\0" + self.settings.channel.encode())

    def _check(self) -> None:
        # It announces nothing, but looking shows a port that has gone.
        for line in self.link.waiting_lines(b"\0"):
            raise BadReplyError(f"it sent {line!r} unasked")

    def _set(self, command: int, value: int, size: int = 1, channel: str | None = None) -> None:
        data = value.to_bytes(size, "big")
        self._send(self._address or 0, command, data + (channel or self.settings.channel).encode())
        confirmed = self.link.read_exactly(4 + size)[3 : 3 + size]
        if confirmed != data:
            raise BadReplyError(
                f"command {command:#x} set {data.hex()}, and it confirmed {confirmed.hex()}"
            )
        self.clock.sleep(_PAUSE_S)

    def _send(self, address: int, command: int, data: bytes) -> None:
        self.link.write(bytes([address, len(data) - 1, command]) + data + b"\0")
