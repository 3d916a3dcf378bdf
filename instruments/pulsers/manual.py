"""A pulser with knobs. Its settings are the operator's word, kept for the record."""

from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from flawscout.instruments.clock import Clock
from flawscout.instruments.errors import RefusedError
from flawscout.instruments.instrument import BY_HAND, InstrumentSettings
from flawscout.instruments.links import Link, NoLink
from flawscout.instruments.pulsers.pulser import Pulser

_Text = Annotated[str, Field(max_length=200)]


class ManualSettings(InstrumentSettings):
    address: str = BY_HAND
    model: _Text = ""
    gain_db: float | None = None
    rate_hz: PositiveFloat | None = None
    """With the external trigger: the highest rate at which it may be fired."""
    trigger: Literal["internal", "external"] = "internal"
    knobs: dict[_Text, bool | int | float | _Text] = Field({}, max_length=50)
    """Any others, under the names on its panel."""

    @field_validator("address")
    @classmethod
    def _has_no_wire(cls, address: str) -> str:
        if address not in (BY_HAND, "emulated"):
            raise ValueError("a pulser that is set by hand has none; leave it out")
        return BY_HAND

    @model_validator(mode="after")
    def _states_its_limit(self) -> Self:
        if self.trigger == "external" and not self.rate_hz:
            raise ValueError("with the external trigger, rate_hz must give its highest rate")
        return self


class ManualPulser(Pulser[ManualSettings]):
    """It cannot be switched, so it is never known to be off."""

    Settings = ManualSettings

    def __init__(self, link: Link, settings: ManualSettings, clock: Clock) -> None:
        super().__init__(NoLink(BY_HAND, settings.timeout_s), settings, clock)

    @property
    def name(self) -> str:
        return f"{self.role} ({self.settings.driver})"

    def _identify(self) -> str:
        return f"{self.settings.model or 'A pulser'}, set by hand; its settings are as stated"

    def _configure(self) -> None:
        pass

    def _make_safe(self) -> None:
        pass

    def _start(self) -> None:
        if self.settings.trigger == "internal":
            return
        raise RefusedError(
            'with trigger = "external", nothing fires it while the probe stands; scan with --fly, '
            "or switch it to its own trigger"
        )

    def _start_external(self) -> None:
        pass

    @classmethod
    def most_external_rate_hz(cls, settings: ManualSettings) -> float:
        return (settings.rate_hz or 0.0) if settings.trigger == "external" else 0.0
