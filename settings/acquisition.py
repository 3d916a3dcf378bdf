"""A job's ``[acquisition]``, and the ``[limits]`` that a rig sets on it."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field, PositiveFloat, ValidationError

from flawscout.instruments.instrument import BY_HAND, NO_ADDRESS, InstrumentSettings
from flawscout.instruments.outline import Span
from flawscout.instruments.table import Table
from flawscout.settings.loading import SettingsError, describe

# For each key: the instrument that it belongs to, and its name in that instrument's table.
_OWNERS = {
    "gain_db": ("pulser", "gain_db"),
    "pulse_rate_hz": ("pulser", "rate_hz"),
    "start_us": ("digitizer", "start_us"),
    "duration_us": ("digitizer", "duration_us"),
    "sample_rate_mhz": ("digitizer", "sample_rate_mhz"),
    "range_v": ("digitizer", "range_v"),
    "offset_v": ("digitizer", "offset_v"),
    "averages": ("digitizer", "averages"),
}


class Acquisition(Table):
    """How records are taken. A key that is left out has the value that rig.toml gives."""

    gain_db: float | None = None
    pulse_rate_hz: PositiveFloat | None = None
    start_us: float | None = None
    duration_us: PositiveFloat | None = None
    sample_rate_mhz: PositiveFloat | None = None
    range_v: PositiveFloat | None = None
    offset_v: float | None = None
    averages: int | None = Field(None, ge=1)

    @property
    def stated(self) -> dict[str, float]:
        return self.model_dump(exclude_none=True)


class Limits(Table):
    """The least and the most that may be asked for. Each driver's own limits hold as well."""

    gain_db: Span | None = None
    pulse_rate_hz: Span | None = None
    start_us: Span | None = None
    duration_us: Span | None = None
    sample_rate_mhz: Span | None = None
    range_v: Span | None = None
    offset_v: Span | None = None
    averages: Span | None = None

    def objection(self, values: Mapping[str, Any]) -> str | None:
        """Says which of these values is outside its limits, if any is."""
        for key, value in values.items():
            span = getattr(self, key)
            if span and value is not None and not span[0] <= value <= span[1]:
                return (
                    f"{key} is {value:g}, and the rig's [limits] allow {span[0]:g} to {span[1]:g}"
                )
        return None


def acquisition_of(instruments: Mapping[Any, InstrumentSettings]) -> dict[str, Any]:
    """The value of every key of `Acquisition` in these tables; None where they have no such key."""
    return {
        key: getattr(instruments.get(role), name, None) for key, (role, name) in _OWNERS.items()
    }


def changed_tables(
    instruments: Mapping[Any, InstrumentSettings], limits: Limits, acquisition: Acquisition
) -> dict[str, InstrumentSettings]:
    """By role, the tables that `acquisition` changes. Raises SettingsError if it may not."""
    if objection := limits.objection(acquisition.stated):
        raise SettingsError(f"acquisition: {objection}")
    changes: dict[str, dict[str, float]] = {}
    for key, value in acquisition.stated.items():
        role, name = _OWNERS[key]
        if not hasattr(instruments.get(role), name):
            raise SettingsError(
                f"acquisition.{key}: this rig has no {role} whose {name} can be set"
            )
        if instruments[role].address == BY_HAND and value != getattr(instruments[role], name):
            raise SettingsError(
                f"acquisition.{key}: the {role} is set by hand; turn its knob, and state the new "
                f"{name} in the rig file"
            )
        is_stated = instruments[role].address == NO_ADDRESS and key != "averages"
        if is_stated and value != getattr(instruments[role], name):
            raise SettingsError(f"acquisition.{key}: the {role} of this rig cannot be set")
        changes.setdefault(role, {})[name] = value
    return {role: _changed(role, instruments[role], keys) for role, keys in changes.items()}


def _changed(role: str, table: InstrumentSettings, keys: dict[str, float]) -> InstrumentSettings:
    try:
        return table.model_validate(table.model_dump(by_alias=True) | keys)
    except ValidationError as error:
        raise SettingsError(
            f"acquisition: the {role} {table.driver!r} cannot do this: {describe(error)}"
        ) from None
