"""job.toml: where to scan, what to map, how to choose points, and when to stop."""

from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import ConfigDict, Field, PositiveFloat, ValidationInfo, model_validator

from flawscout.algorithms.arrays import Floats
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.geometry.travel import TravelModel
from flawscout.algorithms.interpolation.methods import Method
from flawscout.algorithms.readings import Allowed, Knowledge, Sizing
from flawscout.algorithms.sampling.base import Goal, Sampler, SamplerOptions
from flawscout.algorithms.sampling.steering import Criteria
from flawscout.algorithms.signals.gate_set import MAIN, GateSet
from flawscout.algorithms.signals.gates import OF_TIME, Gate, Measure
from flawscout.instruments.bridges.bridge import Span
from flawscout.instruments.table import Table, reject_unknown_keys
from flawscout.settings import plugins
from flawscout.settings.acceptance import AcceptanceSettings, ReportSettings
from flawscout.settings.acquisition import Acquisition
from flawscout.settings.calibration import CalibrationSettings
from flawscout.settings.gates import (
    MOST_GATES,
    GateSettings,
    NamedGateSettings,
    build_gates,
    indicating,
    require_usable_names,
)
from flawscout.settings.limits import Limit, PositiveLimit, require_millimetres, require_unit
from flawscout.settings.loading import is_stored, read_job, validated
from flawscout.settings.region import Region, Shape
from flawscout.storage.scan_file import MEDIUM_KEYS

EXTERNAL = "external"
"""The strategy of a scan whose points all come from another program."""
_IN_THE_GATES_UNIT = {"above": None, "below": None, "least_contrast": None, "no_data": ()}


class ExternalOptions(SamplerOptions):
    idle_timeout_s: float = Field(30.0, gt=0, le=3600)
    """Real seconds without a forced point, after which pulser and laser are turned off."""


class StrategySettings(Table):
    """Further keys are the strategy's own options."""

    model_config = ConfigDict(extra="allow")

    name: str = "akm2d-edge"
    seed: int = Field(0, ge=0)
    fly: bool = False
    """Measure while the bridge moves."""

    @model_validator(mode="before")
    @classmethod
    def _options_suit_the_strategy(cls, table: Any, info: ValidationInfo) -> Any:
        if isinstance(table, dict) and not is_stored(info):
            options = _options_of(table.get("name", cls.model_fields["name"].default))
            reject_unknown_keys(table, cls.model_fields | options.model_fields)
            options.model_validate(
                {key: table[key] for key in table if key not in cls.model_fields}
            )
        return table

    @model_validator(mode="after")
    def _can_fly(self, info: ValidationInfo) -> Self:
        if self.fly and not is_stored(info) and not _flies(self.name):
            able = ", ".join(filter(_flies, plugins.names("sampler")))
            raise ValueError(f"{self.name!r} cannot measure while moving; these can: {able}")
        return self

    def build(self, grid: Grid, goal: Goal) -> Sampler:
        sampler: Sampler = plugins.load("sampler", self.name)(grid, goal, self.options())
        return sampler

    def options(self) -> SamplerOptions:
        return _options_of(self.name).model_validate(self.model_extra)


def _flies(strategy: str) -> bool:
    try:
        return strategy != EXTERNAL and plugins.load("sampler", strategy).flying is not None
    except ValueError:  # Another strategy's plug-in is broken.
        return False


def _options_of(strategy: object) -> type[SamplerOptions]:
    return ExternalOptions if strategy == EXTERNAL else plugins.load("sampler", strategy).Options


class ZoneSettings(Shape):
    """An area of like sound material, such as one step of a wedge."""

    nominal_thickness_mm: PositiveFloat | None = None


class FlawSettings(Table):
    min_flaw_mm: PositiveFloat | None = None
    drop_db: float = Field(Sizing.drop_db, gt=0, le=40)
    above: Limit | None = None
    below: Limit | None = None
    no_data: tuple[float, ...] = Field((), max_length=20)
    least_contrast: PositiveLimit | None = None
    nominal_thickness_mm: PositiveFloat | None = None
    reference: str | None = Field(None, min_length=1, max_length=4096)
    """The path of a good part's file or scan folder."""
    zones: tuple[ZoneSettings, ...] = Field((), max_length=100)

    def without_thickness(self) -> Self:
        """For readings that are no wall thickness."""
        unknown = {"nominal_thickness_mm": None}
        zones = tuple(zone.model_copy(update=unknown) for zone in self.zones)
        return self.model_copy(update={**unknown, "zones": zones})

    def criteria(
        self, grid: Grid, reference: Floats | None, gate: Gate, measure: Measure, allowed: Allowed
    ) -> Criteria:
        """`reference` holds the good part's (ny, nx) readings. Of zones that overlap, the later
        one counts."""
        zones = np.zeros(grid.shape, dtype=np.int32)
        for number, zone in enumerate(self.zones, start=1):
            zones[zone.covers(grid.x_mm, grid.y_mm)] = number
        own = [None, *(zone.nominal_thickness_mm for zone in self.zones)]
        nominal = np.array([each or self.nominal_thickness_mm or np.nan for each in own])
        knowledge = Knowledge(
            no_data=self.no_data,
            least_contrast=self.least_contrast,
            nominal=nominal[zones] if np.isfinite(nominal).any() else None,
            is_thickness=measure == "thickness" or bool(np.isfinite(nominal).any()),
            is_on_part=bool(gate.leader) or reference is not None,
            # A zone with a level of its own could differ from the reference unseen.
            zones=zones if self.zones and reference is None else None,
            reference=reference,
            allowed=allowed,
        )
        # A user who asks for another drop gets it, whatever is read.
        to_sound = (knowledge.is_thickness or measure in OF_TIME) and self.drop_db == Sizing.drop_db
        return Criteria(Sizing(self.drop_db, self.above, self.below, to_sound), knowledge)


class StopSettings(Table):
    points: int | None = Field(None, ge=1, le=10**9)
    rig_seconds: PositiveFloat | None = None
    relative_variance: float | None = Field(None, gt=0, le=1)


class PartSettings(Table):
    """What is known of the part and the probe. Layers count from the probe's face down."""

    name: str = Field("", max_length=200)
    serial_number: str = Field("", max_length=200)
    material: str = Field("", max_length=200)
    layer_velocity_m_s: tuple[PositiveFloat, ...] = Field((), max_length=20)
    layer_thickness_mm: tuple[PositiveFloat, ...] = Field((), max_length=20)
    probe_frequency_hz: PositiveFloat | None = None
    probe_diameter_mm: PositiveFloat | None = None

    @property
    def medium(self) -> dict[str, Any]:
        """What is known, under the names that files use."""
        return {key: value for key in MEDIUM_KEYS if (value := getattr(self, key))}

    @model_validator(mode="after")
    def _layers_fit(self) -> Self:
        if len(self.layer_thickness_mm) < len(self.layer_velocity_m_s) - 1:
            raise ValueError("layer_thickness_mm needs an entry for each layer but the last")
        return self


class ReconstructSettings(Table):
    interpolate: Method | None = None
    """By default ``kriging`` for traces, and ``matern`` for values."""
    gate_us: Span | None = None
    """The part of the record to focus."""
    variogram: Literal["gaussian", "exponential", "spherical", "matern", "power", "empirical"] = (
        "gaussian"
    )
    band_mhz: Span | None = None
    beam_deg: float | None = Field(None, gt=0, le=45)
    memory_mb: int = Field(1024, ge=16)
    footprint_mm: float = Field(0.0, ge=0)
    """The -6 dB diameter of the probe's Gaussian footprint, to be deblurred."""
    regions: tuple[Shape, ...] = Field((), max_length=20)
    draws: int = Field(0, ge=0, le=100_000)

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if 0 < self.draws < 20:
            raise ValueError("draws must be 0, or at least 20")
        for name in ("gate_us", "band_mhz"):
            if (span := getattr(self, name)) and span[0] == span[1]:
                raise ValueError(f"{name} has no width")
        return self


class Procedure(Table):
    """A job without its region, which is all that readings need to be gated and judged."""

    gate: GateSettings = GateSettings()
    gates: dict[str, NamedGateSettings] = Field(default_factory=dict, max_length=MOST_GATES)
    strategy: StrategySettings = Field(default_factory=StrategySettings)
    flaws: FlawSettings = FlawSettings()
    stop: StopSettings = StopSettings()
    part: PartSettings = PartSettings()
    acquisition: Acquisition = Acquisition()
    calibration: CalibrationSettings | None = None
    acceptance: AcceptanceSettings | None = None
    report: ReportSettings = ReportSettings()
    reconstruct: ReconstructSettings | None = None

    @model_validator(mode="after")
    def _variance_target_needs_a_variance(self) -> Self:
        if self.stop.relative_variance and self.strategy.name != "kriging-variance":
            raise ValueError("stop.relative_variance needs the strategy 'kriging-variance'")
        return self

    @model_validator(mode="after")
    def _gates_fit_together(self) -> Self:
        require_usable_names(self.gates)
        build_gates(self.gate_tables)
        if not indicating(self.gate_tables):
            raise ValueError("every gate has indicates = false, so no flaw could be found")
        if self.acceptance:
            self.acceptance.require_gates(self.indicating_gates())
        return self

    def measure_of(self, gate: Gate) -> Measure:
        """A rule on the least thickness says that plain values are wall thickness."""
        gates = self.indicating_gates()
        meanings = self.acceptance.quantities(gates) if self.acceptance else {}
        is_wall = meanings.get(MAIN) == "thickness" and gate == gates[MAIN]
        return "thickness" if is_wall else gate.measure

    @property
    def gate_tables(self) -> dict[str, GateSettings]:
        """``[gate]`` under the name `MAIN`, and then the named ones."""
        return {MAIN: self.gate, **self.gates}

    def gate_set(self) -> GateSet:
        """The gates, as the job's calibration corrects them once that has been measured."""
        gates = build_gates(self.gate_tables)
        calibration = self.calibration.for_gates() if self.calibration else None
        if calibration is None:
            return gates
        return GateSet({name: calibration.applied_to(gate) for name, gate in gates.gates.items()})

    def uncalibrated(self) -> Self:
        """The job as it is before its reference block has been measured."""
        if self.calibration is None:
            return self
        fresh = self.calibration.model_copy(update={"file": None, "measured": None})
        return self.model_copy(update={"calibration": fresh})

    def indicating_gates(self) -> dict[str, Gate]:
        """Those that raise indications and steer the scan."""
        gates = self.gate_set().gates
        return {name: gates[name] for name in indicating(self.gate_tables)}

    def flaws_in(self, name: str) -> FlawSettings:
        """What a flaw is in the readings of one gate.

        The limits of ``[flaws]`` are in the unit of ``[gate]``. If that raises no indications,
        they are for the first gate that does, and for all with the same measure.
        """
        tables = self.gate_tables
        flaws = self.flaws
        measures = {each: tables[each].measure for each in indicating(tables)}
        if tables[name].measure != "thickness" and "thickness" in measures.values():
            flaws = flaws.without_thickness()
        if name == MAIN:
            return flaws
        if MAIN in measures or tables[name].measure != next(iter(measures.values())):
            flaws = flaws.model_copy(update=_IN_THE_GATES_UNIT)
            flaws = flaws if tables[name].measure == "thickness" else flaws.without_thickness()
        own = self.gates[name].limits
        if own.keys() & {"above", "below"}:
            flaws = flaws.model_copy(update={"above": None, "below": None})
        return flaws.model_copy(update=own)

    def criteria(self, grid: Grid, reference: Floats | None = None) -> list[Criteria]:
        """For each indicating gate. `reference` holds the good part's (ny, nx) readings in each."""
        gates = self.indicating_gates()
        layers = [None] * len(gates) if reference is None else reference.reshape(-1, *grid.shape)
        return [
            self.flaws_in(name).criteria(
                grid, layer, gate, self.measure_of(gate), self.allowed(grid, name)
            )
            for (name, gate), layer in zip(gates.items(), layers, strict=True)
        ]

    def allowed(self, grid: Grid, gate: str) -> Allowed:
        """What the acceptance rules let that gate read."""
        gates = self.indicating_gates()
        if self.acceptance is None or gate not in gates:
            return Allowed()
        return self.acceptance.rules(grid, gates).allowed(list(gates).index(gate))

    def require_units(self, signal_unit: str) -> None:
        """Raise SettingsError if a limit names another unit than its gate reads such records in."""
        gates = self.indicating_gates()
        meanings = self.acceptance.quantities(gates) if self.acceptance else {}
        for name, gate in gates.items():
            unit, flaws = gate.unit(signal_unit), self.flaws_in(name)
            for key in ("above", "below", "least_contrast"):
                is_own = name != MAIN and key in self.gates[name].limits
                table = f"gates.{name}" if is_own else "flaws"
                require_unit(getattr(flaws, key), f"{table}.{key}", unit)
            if flaws.nominal_thickness_mm or any(zone.nominal_thickness_mm for zone in flaws.zones):
                require_millimetres("nominal_thickness_mm", unit)
            if meanings.get(name) == "thickness":
                require_millimetres("acceptance.least_thickness_mm", unit)
            if self.acceptance and meanings[name] == "amplitude":
                for limits in (self.acceptance, *self.acceptance.zones):
                    require_unit(limits.max_amplitude, "acceptance.max_amplitude", unit)

    def goal(self, grid: Grid, travel: TravelModel, reference: Floats | None = None) -> Goal:
        """With no rule for stopping, a strategy that steps gets 5 % of the nodes, 100 to 2,000."""
        stop, points = self.stop, self.stop.points
        ends_itself = self.flaws.min_flaw_mm or self.strategy.name in ("raster", EXTERNAL)
        if stop == StopSettings() and not (ends_itself or self.strategy.fly):
            points = min(max(grid.node_count // 20, 100), 2000)
        first, *others = self.criteria(grid, reference)
        return Goal(
            points=points,
            rig_seconds=stop.rig_seconds,
            min_flaw_mm=self.flaws.min_flaw_mm,
            relative_variance=stop.relative_variance,
            seed=self.strategy.seed,
            sizing=first.sizing,
            travel=travel,
            knowledge=first.knowledge,
            other_gates=tuple(others),
            rules=self.acceptance.rules(grid, self.indicating_gates()) if self.acceptance else None,
        )


class JobSettings(Procedure):
    region: Region

    @classmethod
    def load(cls, path: Path) -> Self:
        return validated(cls, read_job(path), path)
