"""A job's ``[gate]`` and ``[gates.NAME]``."""

import re
from collections.abc import Mapping
from typing import Self

from pydantic import Field, PositiveFloat, model_validator

from flawscout.algorithms.signals.gate_set import MAIN, GateSet
from flawscout.algorithms.signals.gates import FOR_ONE_READING, Gate, GateError, Measure
from flawscout.algorithms.signals.timing import Timing
from flawscout.instruments.outline import Span
from flawscout.instruments.table import Table, nearest
from flawscout.settings.limits import Limit, PositiveLimit
from flawscout.settings.loading import SettingsError

MOST_GATES = 64
_NAME = re.compile(r"\w[\w-]{0,31}")


class GateSettings(Table):
    measure: Measure = "peak"
    start_us: float | None = None
    end_us: float | None = None
    front_wall_us: Span | None = None
    follows: str | None = Field(None, max_length=32)
    """The name of the gate from whose echo this one counts."""
    timing: Timing = "peak"
    threshold: PositiveFloat | None = None
    band_hz: Span | None = None
    velocity_m_s: PositiveFloat | None = None
    phase_deg: float = 0.0
    indicates: bool | None = None
    """Whether it raises indications and steers the scan; see `indicating`."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.start_us is None) != (self.end_us is None):
            raise ValueError("give both start_us and end_us, or neither for the whole record")
        if self.start_us is not None and self.end_us is not None and self.start_us >= self.end_us:
            raise ValueError("end_us must be later than start_us")
        if self.measure == "thickness" and not self.velocity_m_s:
            raise ValueError("a thickness gate needs velocity_m_s")
        if self.follows is not None and self.front_wall_us:
            raise ValueError("give follows or front_wall_us, not both")
        if self.follows is not None and self.start_us is None:
            raise ValueError("a gate that follows another needs start_us and end_us")
        if self.timing != "peak" and self.threshold is None:
            raise ValueError(f"the timing {self.timing!r} needs a threshold")
        return self

    @model_validator(mode="after")
    def _band_suits_the_measure(self) -> Self:
        if self.measure == "band_energy" and not self.band_hz:
            raise ValueError("a band_energy gate needs band_hz")
        if self.band_hz and self.measure not in ("band_energy", "peak_frequency"):
            raise ValueError("band_hz is for the measures 'band_energy' and 'peak_frequency'")
        if self.band_hz and self.band_hz[0] < 0:
            raise ValueError("band_hz cannot begin below 0")
        return self

    def build(self, leader: Gate | None = None) -> Gate:
        """`leader` is the gate that it follows. `Procedure.gate_set` builds them all."""
        window_us = None
        if self.start_us is not None and self.end_us is not None:
            window_us = self.start_us, self.end_us
        return Gate(
            measure=self.measure,
            window_us=window_us,
            front_wall_us=leader.front_wall_us or leader.window_us
            if leader
            else self.front_wall_us,
            velocity_m_s=self.velocity_m_s,
            phase_deg=self.phase_deg,
            follows=leader,
            timing=self.timing,
            threshold=self.threshold,
            band_hz=self.band_hz,
        )


class GateLimits(Table):
    """The keys of ``[flaws]`` that a named gate can have for itself, in its own unit."""

    drop_db: float | None = Field(None, gt=0, le=40)
    above: Limit | None = None
    below: Limit | None = None
    least_contrast: PositiveLimit | None = None
    nominal_thickness_mm: PositiveFloat | None = None


class NamedGateSettings(GateLimits, GateSettings):
    @property
    def limits(self) -> dict[str, float]:
        """Those that it states."""
        return self.model_dump(include=set(GateLimits.model_fields), exclude_none=True)

    @model_validator(mode="after")
    def _limits_are_used(self) -> Self:
        if self.limits and self.indicates is False:
            raise ValueError(f"{', '.join(self.limits)} has no effect with indicates = false")
        return self


def table_name(gate: str) -> str:
    """As a job's errors name it."""
    return gate if gate == MAIN else f"gates.{gate}"


def require_usable_names(names: Mapping[str, object]) -> None:
    for name in names:
        if name == MAIN:
            raise ValueError(f"gates: the name {MAIN!r} stands for [gate]; choose another")
        if not _NAME.fullmatch(name):
            raise ValueError(f"gates: {name!r:.40} must be 1 to 32 letters, digits, '_' or '-'")


def indicating(tables: Mapping[str, GateSettings]) -> list[str]:
    """The gates that raise indications and steer the scan.

    All do unless they say otherwise, except a ``[gate]`` that is left out beside named ones: it
    reads the whole record, and so only a wall.
    """
    named = [name for name, gate in tables.items() if name != MAIN and gate.indicates is not False]
    is_left_out = bool(named) and tables[MAIN] == GateSettings()
    return named if is_left_out or tables[MAIN].indicates is False else [MAIN, *named]


def build_gates(tables: Mapping[str, GateSettings]) -> GateSet:
    """Raises ValueError if a gate follows one that is missing, or in the end itself."""

    def build(chain: list[str]) -> Gate:
        table = tables[chain[-1]]
        if table.follows is None:
            return table.build()
        where = f"{table_name(chain[-1])}.follows"
        if table.follows not in tables:
            known = nearest(table.follows, tables)
            raise ValueError(f"{where}: no gate {table.follows!r}; the nearest known is {known!r}")
        if table.follows in chain:
            circle = [*chain[chain.index(table.follows) :], table.follows]
            raise ValueError(f"{where}: gates cannot follow in a circle: {' -> '.join(circle)}")
        if tables[table.follows].start_us is None:
            raise ValueError(f"{where}: {table.follows!r} needs start_us and end_us to be followed")
        return table.build(build([*chain, table.follows]))

    return GateSet({name: build([name]) for name in tables})


def check_gates(gates: GateSet, t0_s: float, sample_rate_hz: float, samples: int) -> None:
    """Raise SettingsError unless every gate suits such records."""
    for name, gate in gates.gates.items():
        check_gate(gate, t0_s, sample_rate_hz, samples, name)


def check_gate(
    gate: Gate, t0_s: float, sample_rate_hz: float, samples: int, name: str = MAIN
) -> None:
    """Raise SettingsError unless the gate suits such records."""
    table = table_name(name)
    if samples == 1 and (
        gate.window_us or gate.front_wall_us or gate.measure not in FOR_ONE_READING
    ):
        raise SettingsError(f"{table}: this is a map of values, with no traces to gate")
    if samples > 1 and gate.measure in FOR_ONE_READING[1:]:
        raise SettingsError(f"{table}: {gate.measure!r} is for complex readings, not traces")
    try:
        gate.check(t0_s, sample_rate_hz, samples)
    except GateError as error:
        raise SettingsError(f"{table}: {error}") from error
