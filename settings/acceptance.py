"""A job's ``[acceptance]``, and its ``[report]``."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from flawscout.algorithms.acceptance.rules import READING_RULES, Limits, Quantity, Rules, RuleZone
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.signals.gate_set import MAIN
from flawscout.algorithms.signals.gates import Gate
from flawscout.instruments.table import Table, nearest
from flawscout.settings.limits import PositiveLimit
from flawscout.settings.region import Shape

Text = Annotated[str, Field(max_length=200)]
_RULES = ("max_area_mm2", "max_length_mm", "max_count", *READING_RULES.values())
_FOR_COUNTING = ("count_window_mm", "count_from_area_mm2", "count_from_length_mm")


class LimitSettings(Table):
    max_area_mm2: PositiveFloat | None = None
    max_length_mm: PositiveFloat | None = None
    max_amplitude: PositiveLimit | None = None
    """In the gate's unit, which after a calibration is % of screen height."""
    least_thickness_mm: PositiveFloat | None = None
    max_back_wall_loss_db: float | None = Field(None, gt=0, le=40)
    merge_within_mm: NonNegativeFloat | None = None
    max_count: int | None = Field(None, ge=0, le=10**6)
    count_window_mm: tuple[PositiveFloat, PositiveFloat] | None = None
    count_from_area_mm2: NonNegativeFloat | None = None
    count_from_length_mm: NonNegativeFloat | None = None

    @property
    def stated(self) -> dict[str, Any]:
        return self.model_dump(include=set(LimitSettings.model_fields), exclude_none=True)


class RuleZoneSettings(LimitSettings, Shape):
    """Keys that it leaves out are those of ``[acceptance]``."""

    name: Text = ""


class AcceptanceSettings(LimitSettings):
    name: Text = ""
    """Of the specification that the rules come from."""
    back_wall_gate: str | None = Field(None, max_length=32)
    whole_part: bool = False
    """Whether the region is all of the part, so that no flaw can go on beyond it."""
    zones: tuple[RuleZoneSettings, ...] = Field((), max_length=100)

    @model_validator(mode="after")
    def _has_rules(self) -> Self:
        if not self.in_use:
            raise ValueError(f"needs at least one of {', '.join(_RULES)}")
        for key in _FOR_COUNTING:
            if "max_count" not in self.in_use and any(key in each for each in self._tables):
                raise ValueError(f"{key} has no effect without max_count")
        return self

    @property
    def _tables(self) -> list[dict[str, Any]]:
        """The limits outside all zones, and then those in each."""
        return [self.stated, *(self.stated | zone.stated for zone in self.zones)]

    @property
    def in_use(self) -> set[str]:
        """The rules that hold anywhere."""
        return {rule for table in self._tables for rule in _RULES if rule in table}

    def rules(self, grid: Grid, gates: Mapping[str, Gate]) -> Rules:
        """`gates` are those that raise indications. Of zones that overlap, the later one counts."""
        numbers = np.zeros(grid.shape, dtype=np.int8)
        for number, zone in enumerate(self.zones, start=1):
            numbers[zone.covers(grid.x_mm, grid.y_mm)] = number
        names = ["", *(zone.name or str(n) for n, zone in enumerate(self.zones, start=1))]
        zones = tuple(
            RuleZone(name, grid.inside & (numbers == number), Limits(**table))
            for number, (name, table) in enumerate(zip(names, self._tables, strict=True))
        )
        return Rules(zones, tuple(self.quantities(gates).values()))

    def quantities(self, gates: Mapping[str, Gate]) -> dict[str, Quantity | None]:
        """What the readings of each gate mean to the rules."""
        meanings: dict[str, Quantity | None] = {}
        for name, gate in gates.items():
            is_only = len(gates) == 1 and gate.measure == "peak"
            # A file of plain values has no gate that could say what they are.
            is_plain = is_only and name == MAIN and not gate.window_us
            is_plain_wall = is_plain and "least_thickness_mm" in self.in_use
            is_back_wall = is_only and "max_back_wall_loss_db" in self.in_use
            if gate.measure == "thickness" or is_plain_wall:
                meanings[name] = "thickness"
            elif name == self.back_wall_gate or is_back_wall:
                meanings[name] = "back_wall"
            else:
                meanings[name] = "amplitude" if gate.measure == "peak" else None
        return meanings

    def require_gates(self, gates: Mapping[str, Gate]) -> None:
        """Raise ValueError unless one of these gates reads what each rule is about."""
        name = self.back_wall_gate
        if name is not None and name not in gates:
            raise ValueError(
                f"acceptance.back_wall_gate: no gate {name!r} raises indications; "
                f"the nearest that does is {nearest(name, gates)!r}"
            )
        if name is not None and gates[name].measure != "peak":
            raise ValueError(f"acceptance.back_wall_gate: {name!r} must have the measure 'peak'")
        needs: dict[Quantity, str] = {
            "amplitude": "a gate with the measure 'peak', other than the back wall's",
            "thickness": "a gate with the measure 'thickness'",
            "back_wall": "back_wall_gate, the name of a gate with the measure 'peak'",
        }
        for quantity, rule in READING_RULES.items():
            if rule in self.in_use and quantity not in self.quantities(gates).values():
                raise ValueError(f"acceptance.{rule} needs {needs[quantity]}")


class ReportSettings(Table):
    """What the report says of the inspection, and no instrument can know."""

    customer: Text = ""
    order: Text = ""
    procedure: Text = ""
    inspector: Text = ""
    qualification: Text = ""
    datum: Text = ""
    """The feature of the part from which x and y count."""
    surface: Text = ""
    probe: Text = ""
    couplant: Text = ""
    remarks: str = Field("", max_length=2000)
