"""A measured scan from a user's file, in one form whatever the file's."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, PositiveFloat

MM_PER_UNIT = {"mm": 1.0, "m": 1000.0, "cm": 10.0, "um": 1e-3, "µm": 1e-3, "in": 25.4, "inch": 25.4}
MEDIUM_KEYS = (
    "layer_velocity_m_s",
    "layer_thickness_mm",
    "probe_frequency_hz",
    "probe_diameter_mm",
)


class Hints(BaseModel):
    """What a file may lack. Each is a command-line option of the same name."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    variable: str | None = None
    axes: str | None = None
    pitch_mm: PositiveFloat | None = None
    length_unit: str | None = None
    sample_rate_mhz: PositiveFloat | None = None
    t0_us: float | None = None
    decimal: Literal["point", "comma"] | None = None

    def mm_per(self, unit: str | None, what: str) -> float:
        """`unit` is the one that the file states, if any."""
        unit = unit or self.length_unit
        if unit is None:
            raise ValueError(f"does not say what unit {what} are in; give --length-unit")
        if unit.lower() not in MM_PER_UNIT:
            raise ValueError(f"{what}: the unit {unit!r} is none of {', '.join(MM_PER_UNIT)}")
        return MM_PER_UNIT[unit.lower()]


@dataclass(frozen=True)
class ScanFile:
    """`samples` is (ny, nx, nt) over even, ascending axes, or (n, nt) at scattered points.

    A map of values has nt = 1. NaN marks what is missing.
    """

    x_mm: NDArray[np.float64]
    y_mm: NDArray[np.float64]
    samples: NDArray[Any]
    t0_s: float = 0.0
    sample_rate_hz: float = 1.0
    medium: dict[str, Any] = field(default_factory=dict)
    """Those of `MEDIUM_KEYS` that are known."""
    unit: str = ""
    measured: NDArray[np.bool_] | None = None
    """Of a grid that was filled in: the nodes that were truly measured."""
    notes: tuple[str, ...] = ()
    """What was taken from convention and not from the file, for the user to see."""

    @property
    def gridded(self) -> bool:
        return self.samples.ndim == 3

    @property
    def has_traces(self) -> bool:
        return bool(self.samples.shape[-1] > 1)

    def points(self) -> tuple[NDArray[np.float64], NDArray[Any]]:
        """The (n, 2) positions and (n, nt) samples of all that was measured and is not missing."""
        x_mm, y_mm = np.meshgrid(self.x_mm, self.y_mm) if self.gridded else (self.x_mm, self.y_mm)
        positions = np.column_stack([x_mm.ravel(), y_mm.ravel()])
        samples = self.samples.reshape(x_mm.size, -1)
        kept = np.isfinite(samples).all(axis=1) & (
            True if self.measured is None else self.measured.ravel()
        )
        return (positions, samples) if kept.all() else (positions[kept], samples[kept])


def lattice_axis(values: NDArray[np.float64], most: int) -> NDArray[np.float64] | None:
    """The even axis of at most `most` nodes on which all the values lie, if there is one."""
    distinct = np.unique(np.round(values, 6))
    if len(distinct) == 1:
        return distinct
    steps = np.rint(np.diff(distinct) / np.diff(distinct).min()).sum()
    if steps >= most:
        return None
    axis, step = np.linspace(distinct[0], distinct[-1], int(steps) + 1, retstep=True)
    place = (distinct - distinct[0]) / step
    return axis if np.abs(place - np.rint(place)).max() < 0.05 else None
