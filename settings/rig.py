"""rig.toml: the instruments, and for an emulated rig the part under them."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, Self

from pydantic import (
    ConfigDict,
    SerializeAsAny,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from flawscout.instruments.bridges.bridge import BridgeSettings
from flawscout.instruments.digitizers.digitizer import DigitizerSettings
from flawscout.instruments.functions import PYTHON, with_code
from flawscout.instruments.instrument import NO_WIRE, InstrumentSettings
from flawscout.instruments.table import Table
from flawscout.instruments.vibrometers.vibrometer import VibrometerSettings
from flawscout.settings import plugins
from flawscout.settings.acquisition import Acquisition, Limits, acquisition_of, changed_tables
from flawscout.settings.loading import is_stored, read_toml, validated
from flawscout.settings.simulation import Role, SimulationSettings
from flawscout.settings.specimens import (
    SPECIMENS,
    EddyCurrentSettings,
    SpecimenSettings,
)

ROLES: tuple[Role, ...] = ("bridge", "digitizer", "pulser", "vibrometer")
_ROLE_SETTINGS: dict[str, type[InstrumentSettings]] = {
    "bridge": BridgeSettings,
    "digitizer": DigitizerSettings,
    "vibrometer": VibrometerSettings,
}
EMULATED = "emulated"
IDEAL = "simulated"
NO_DIGITIZER = "none"
# Beside each instrument's adjustable keys, these may change before a scan is resumed.
_INCIDENTAL = {
    *("simulation.speedup", "simulation.faults", "simulation.drifts", "simulation.visa"),
    "specimen.file",
    *(f"limits.{key}" for key in Limits.model_fields),
}


class RigSettings(Table):
    bridge: SerializeAsAny[BridgeSettings]
    digitizer: SerializeAsAny[DigitizerSettings]
    pulser: SerializeAsAny[InstrumentSettings] | None = None
    vibrometer: SerializeAsAny[VibrometerSettings] | None = None
    limits: Limits = Limits()
    specimen: SpecimenSettings | None = None
    simulation: SimulationSettings = SimulationSettings()

    @classmethod
    def load(cls, path: Path, dry_run: bool = False) -> Self:
        """Functions that the file names can be called, but none is loaded yet."""
        tables = with_code(read_toml(path), path.parent)
        specimen = tables.get("specimen")
        if isinstance(specimen, dict):
            for table, key in (
                (specimen, "file"),
                (specimen, "metamodel"),
                (specimen.get("grain"), "file"),
            ):
                if isinstance(table, dict) and isinstance(table.get(key), str):
                    table[key] = (path.parent / table[key]).resolve()
        return validated(cls, bridge_alone(tables) if dry_run else tables, path)

    @property
    def instruments(self) -> dict[Role, InstrumentSettings]:
        return {role: settings for role in ROLES if (settings := getattr(self, role))}

    @property
    def emulated(self) -> bool:
        """Whether any instrument is. The user's functions may work beside such ones."""
        return any(each.address == EMULATED for each in self.instruments.values())

    @property
    def has_functions(self) -> bool:
        return any(each.driver == PYTHON for each in self.instruments.values())

    @property
    def is_dry_run(self) -> bool:
        return self.digitizer.driver == NO_DIGITIZER

    @property
    def acquisition(self) -> dict[str, Any]:
        """The values that a job's ``[acquisition]`` may replace."""
        return acquisition_of(self.instruments)

    def with_acquisition(self, acquisition: Acquisition) -> Self:
        """The rig as a job uses it. Raises SettingsError for what it cannot or may not do."""
        return self.model_copy(update=changed_tables(self.instruments, self.limits, acquisition))

    def differences(self, other: "RigSettings") -> list[str]:
        """The settings that would make `other` measure something else than this stored rig.

        A key that was not stored is newer than the scan, and may have any value.
        """
        ours, theirs = (_flattened(each.model_dump(mode="json")) for each in (self, other))
        stored = _flattened(self.model_dump(mode="json", exclude_unset=True))
        compared = stored.keys() | {f"{role}.driver" for role in ROLES}
        adjustable = _INCIDENTAL | {
            f"{role}.{key}" for role, table in other.instruments.items() for key in table.adjustable
        }
        return [
            f"{key} was {ours.get(key)}, and is now {theirs.get(key)}"
            for key in sorted(compared - adjustable)
            if ours.get(key) != theirs.get(key)
        ]

    @field_validator(*ROLES, mode="before")
    @classmethod
    def _as_its_driver_wants(cls, table: Any, info: ValidationInfo) -> Any:
        if not isinstance(table, dict):
            return table
        role = str(info.field_name)
        if is_stored(info):
            return _stored_instrument(role, table)
        if "driver" not in table:
            raise ValueError(
                f"the key 'driver' is missing; choose from {', '.join(plugins.names(role))}"
            )
        driver = plugins.load(role, table["driver"])
        if role == "bridge" and table.get("z_limits_mm") and not driver.drives_z:
            raise ValueError(f"z_limits_mm: the driver {table['driver']!r} has no z axis")
        return driver.Settings.model_validate(table)

    @field_validator("specimen", mode="before")
    @classmethod
    def _by_kind(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        if str(table.get("kind")) not in SPECIMENS:
            raise ValueError(f"kind must be one of {', '.join(SPECIMENS)}")
        return SPECIMENS[table["kind"]].model_validate(table)

    @model_validator(mode="after")
    def _within_its_own_limits(self) -> Self:
        if objection := self.limits.objection(self.acquisition):
            raise ValueError(objection)
        return self

    @model_validator(mode="after")
    def _all_real_or_all_emulated(self) -> Self:
        wired = [each for each in self.instruments.items() if each[1].address not in NO_WIRE]
        for role, settings in wired:
            first_role, first = wired[0]
            if (settings.address == EMULATED) != (first.address == EMULATED):
                raise ValueError(
                    f"{role}.address is {settings.address!r} but {first_role}.address is "
                    f"{first.address!r}: either all instruments are emulated or none"
                )
            if settings.driver == IDEAL and settings.address != EMULATED:
                raise ValueError(f"{role}: the driver {IDEAL!r} takes no address")
            is_chosen = settings.driver == IDEAL or "address" in settings.model_fields_set
            if self.has_functions and not is_chosen:
                raise ValueError(f"{role}.address is missing; to try the rig, write {EMULATED!r}")
        if self.digitizer.address == EMULATED and self.specimen is None:
            raise ValueError("an emulated rig needs a [specimen]; a real one needs addresses")
        if (
            self.digitizer.address == EMULATED
            and isinstance(self.specimen, EddyCurrentSettings)
            and self.digitizer.driver != IDEAL
        ):
            raise ValueError(f"an eddy-current specimen needs the digitizer {IDEAL!r}")
        return self


def bridge_alone(rig: Mapping[str, Any]) -> dict[str, Any]:
    """A rig's tables for a dry run. No other instrument is opened, or need be there."""
    tables = {name: rig[name] for name in rig if name not in (*ROLES[1:], "limits", "specimen")}
    return tables | {"digitizer": {"driver": NO_DIGITIZER}}


def _stored_instrument(role: str, table: dict[str, Any]) -> InstrumentSettings:
    """A driver may allow more values for a key than its role does. Those are kept as they are."""
    model = _with_any_driver(role)
    try:
        return model.model_validate(table)
    except ValidationError as error:
        refused = {problem["loc"][0] for problem in error.errors() if problem["loc"]}
    plain = {key: value for key, value in table.items() if key not in refused}
    return model.model_validate(plain).model_copy(
        update={key: table[key] for key in table.keys() & refused}
    )


@cache
def _with_any_driver(role: str) -> type[InstrumentSettings]:
    """The role's own keys are checked, and the driver's are kept as they are."""
    base = _ROLE_SETTINGS.get(role, InstrumentSettings)
    return type(base.__name__, (base,), {"model_config": ConfigDict(extra="allow")})


def _flattened(tables: dict[str, Any]) -> dict[str, Any]:
    return {
        f"{name}.{key}": value
        for name, table in tables.items()
        for key, value in (table or {}).items()
    }
