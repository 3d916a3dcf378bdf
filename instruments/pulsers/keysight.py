"""Keysight 33500 and 33600 function generators, for bursts and steady tones."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from flawscout.instruments.errors import BadReplyError, RefusedError
from flawscout.instruments.instrument import InstrumentSettings, Mismatch
from flawscout.instruments.pulsers.pulser import Pulser
from flawscout.instruments.scpi import ScpiInstrument, Setting

_MOST_INTO_50_OHM_V = 10.0
# The generator needs a pause between two bursts.
_PAUSE_S = 1e-6
# How it writes infinity.
_INFINITY = (9e37, 1e38)


class Keysight33500Settings(InstrumentSettings):
    timeout_s: float = Field(5.0, gt=0, le=60)
    channel: Literal[1, 2] = 1
    frequency_mhz: float = Field(5.0, gt=0, le=120)
    amplitude_v: float = Field(1.0, ge=0.001, le=2 * _MOST_INTO_50_OHM_V)
    """Peak to peak, across `load`."""
    load: Literal["50-ohm", "high"] = "50-ohm"
    mode: Literal["burst", "tone"] = "burst"
    cycles: int | None = Field(5, ge=1, le=100_000_000)
    rate_hz: float | None = Field(500.0, ge=1 / 8000)
    most_duty: float = Field(0.01, gt=0, le=1)
    """The share of the time that bursts may fill. Set it by the amplifier and the transducer."""

    @property
    def most_rate_hz(self) -> float:
        """Of bursts; 0 for a tone."""
        if not self.cycles:
            return 0.0
        burst_s = self.cycles / (self.frequency_mhz * 1e6)
        return min(self.most_duty / burst_s, 1 / (burst_s + _PAUSE_S))

    @model_validator(mode="before")
    @classmethod
    def _a_tone_has_no_bursts(cls, table: Any) -> Any:
        if not (isinstance(table, dict) and table.get("mode") == "tone"):
            return table
        if table.get("cycles") or table.get("rate_hz"):
            raise ValueError('mode = "tone" has neither cycles nor rate_hz')
        return table | {"cycles": None, "rate_hz": None}

    @model_validator(mode="after")
    def _safe_to_fire(self) -> Self:
        if self.load == "50-ohm" and self.amplitude_v > _MOST_INTO_50_OHM_V:
            raise ValueError(f"amplitude_v is at most {_MOST_INTO_50_OHM_V:g} V across 50 Ω")
        if self.mode == "burst" and not 0 < (self.rate_hz or 0) <= self.most_rate_hz * (1 + 1e-9):
            raise ValueError(
                f"rate_hz must be at most {self.most_rate_hz:g} for such bursts; lower it or "
                "cycles, or raise most_duty"
            )
        return self


class Keysight33500(ScpiInstrument[Keysight33500Settings], Pulser[Keysight33500Settings]):
    """The sync output triggers the digitizer, whether or not the signal's output is on. So the two
    are switched together, and the signal's output is checked after every record."""

    Settings = Keysight33500Settings
    identity_pattern = "(Agilent|Keysight) Technologies,"
    model_pattern = r"33[56]\d(?:(?P<channels>[12])|[09])[AB]"
    models = "the 33500 and 33600 series"
    advice = 'check the cable and the address, such as "TCPIP::HOST::5025::SOCKET"'

    @property
    def _output(self) -> str:
        return f"OUTPut{self.settings.channel}"

    @property
    def _fitted(self) -> int:
        return 1 if self._model.startswith("33509") else min(self._channels, 2)

    def _review(self) -> list[Mismatch]:
        if self.settings.channel > self._fitted:
            return [Mismatch(f"channel is 2, and the {self._model} has one channel")]
        return []

    def _configure(self) -> None:
        for mismatch in self._review():
            raise RefusedError(mismatch.text)
        # Only a reset ends every modulation, sweep and coupling. It turns the sync output on.
        self._send("*RST", "*CLS")
        self._make_safe()
        self._apply(*self._carrier(), *self._bursts())
        if self._fitted > 1:
            self._apply(Setting("OUTPut:SYNC:SOURce", f"CH{self.settings.channel}"))

    def _carrier(self) -> list[Setting]:
        settings = self.settings
        source = f"SOURce{settings.channel}"
        # The load comes first: changing it scales the amplitude.
        load = ("INF", _INFINITY) if settings.load == "high" else (50, None)
        return [
            Setting(f"{self._output}:LOAD", *load),
            Setting(f"{source}:FUNCtion", "SIN"),
            Setting(f"{source}:FREQuency", settings.frequency_mhz * 1e6, key="frequency_mhz"),
            Setting(f"{source}:VOLTage:UNIT", "VPP"),
            Setting(f"{source}:VOLTage", settings.amplitude_v, key="amplitude_v"),
            Setting(f"{source}:VOLTage:OFFSet", 0),
        ]

    def _bursts(self) -> list[Setting]:
        settings = self.settings
        burst = f"SOURce{settings.channel}:BURSt"
        if not (settings.cycles and settings.rate_hz):
            return [Setting(f"{burst}:STATe", "OFF")]
        return [
            Setting(f"{burst}:MODE", "TRIG"),
            Setting(f"{burst}:INTernal:PERiod", 1 / settings.rate_hz, key="rate_hz"),
            Setting(f"{burst}:NCYCles", settings.cycles, key="cycles"),
            Setting(f"TRIGger{settings.channel}:SOURce", "IMM"),
            Setting(f"{burst}:STATe", "ON", key="frequency_mhz"),
        ]

    def _start(self) -> None:
        # After a restart it would send its default, a steady tone.
        self._require_settings()
        self._apply(Setting(self._output, "ON"), Setting("OUTPut:SYNC", "ON"))

    def _start_external(self) -> None:
        trigger = f"TRIGger{self.settings.channel}"
        self._apply(Setting(f"{trigger}:SOURce", "EXT"), Setting(f"{trigger}:SLOPe", "POS"))
        self._start()

    @classmethod
    def most_external_rate_hz(cls, settings: Keysight33500Settings) -> float:
        return settings.most_rate_hz

    def _send_off(self) -> None:
        self._send("OUTPut:SYNC OFF", f"{self._output} OFF")

    def _make_safe(self) -> None:
        self._send_off()
        if self.settings.channel <= self._fitted and self._number(f"{self._output}?"):
            raise BadReplyError("its output stays on")

    def _check(self) -> None:
        if self.firing:
            self._require_settings(Setting(self._output, "ON"))

    def _require_settings(self, *more: Setting) -> None:
        _, _, frequency, _, amplitude, _ = self._carrier()
        wanted = [frequency, amplitude, self._bursts()[-1], *more]
        replies = self._ask(";".join(f":{each.header}?" for each in wanted)).split(";")
        if len(replies) != len(wanted):
            raise BadReplyError(f"expected {len(wanted)} settings, got {len(replies)}")
        for setting, reply in zip(wanted, replies, strict=True):
            if not setting.agrees_with(reply):
                raise BadReplyError(
                    f"{setting.header} now reads {reply[:80]!r}: it has restarted, is overloaded, "
                    "or was changed at its panel"
                )
