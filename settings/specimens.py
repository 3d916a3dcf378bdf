"""The ``[specimen]`` of an emulated rig: the part under its probe."""

from collections.abc import Iterator, Sequence
from itertools import cycle, product
from pathlib import Path
from typing import Literal, NamedTuple, Self

from pydantic import Field, PositiveFloat, model_validator

from flawscout.algorithms.geometry.pairs import Span
from flawscout.instruments.table import Table
from flawscout.storage.scan_file import Hints

# A flaw's echo unless one is given: half the front wall's.
_FLAW_ECHO_V = 0.4
# The share of the thickness above a delamination, unless one is given.
_DEPTH_SHARE = 0.4
# The share of the thickness that a flaw removes, unless one is given.
_WALL_LOSS = 0.3


class Disc(NamedTuple):
    x_mm: float
    y_mm: float
    diameter_mm: float


class Texture(Table):
    """A gain that varies over the part as a draw from a Matérn prior."""

    spread: float = Field(0.05, ge=0, le=1)
    length_mm: PositiveFloat = 20.0
    ratio: float = Field(1.0, ge=1, le=20)
    angle_deg: float = 0.0
    nu: float = Field(1.0, ge=0.5, le=5)


class Grain(Table):
    file: Path
    """Written by `flawscout noise`."""
    peak_v: PositiveFloat
    """Its median peak value, at 40 dB of gain."""
    window_us: Span
    """When in the record the beam is in the material."""


class MaterialSettings(Table):
    texture: Texture | None = None
    grain: Grain | None = None


class Flaw(Table):
    """A point scatterer, or with a diameter or a size a flat reflector parallel to the surface."""

    x_mm: float
    y_mm: float
    depth_mm: PositiveFloat
    diameter_mm: PositiveFloat | None = None
    size_mm: tuple[PositiveFloat, PositiveFloat] | None = None
    echo_v: float = _FLAW_ECHO_V

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        if self.diameter_mm and self.size_mm:
            raise ValueError("give diameter_mm or size_mm, not both")
        return self


class ReferenceBlockSettings(Table):
    """A rectangular block of the part's material beside it. A step wedge is several of them."""

    x_mm: Span
    y_mm: Span
    thickness_mm: PositiveFloat
    water_path_mm: float | None = Field(None, ge=0)
    """By default the part's."""
    flaws: tuple[Flaw, ...] = ()

    def covers(self, x_mm: float, y_mm: float) -> bool:
        return self.x_mm[0] <= x_mm <= self.x_mm[1] and self.y_mm[0] <= y_mm <= self.y_mm[1]


class BlockSettings(MaterialSettings):
    kind: Literal["block"] = "block"
    thickness_mm: PositiveFloat = 20.0
    velocity_m_s: PositiveFloat = 5920.0
    water_path_mm: float = Field(10.0, ge=0)
    probe_frequency_mhz: PositiveFloat = 5.0
    probe_diameter_mm: PositiveFloat = 6.0
    bandwidth: float = Field(0.7, gt=0, le=2)
    """At -6 dB, as a share of the probe's frequency."""
    noise_v: float = Field(0.004, ge=0)
    attenuation_db_mm: float = Field(0.0, ge=0, le=20)
    """Per millimetre of sound path in the solid, which is twice the depth."""
    flaws: tuple[Flaw, ...] = ()
    reference_blocks: tuple[ReferenceBlockSettings, ...] = Field((), max_length=32)

    def as_reference(self, block: ReferenceBlockSettings) -> Self:
        """The same material and probe, with the shape and flaws of a reference block."""
        changes = {"thickness_mm": block.thickness_mm, "flaws": block.flaws}
        if block.water_path_mm is not None:
            return self.model_copy(update=changes | {"water_path_mm": block.water_path_mm})
        return self.model_copy(update=changes)

    def with_flaws(self, discs: Sequence[Disc]) -> Self:
        """A copy with these flaws instead. They take the old flaws' depths and echoes in turn."""
        like = cycle(
            [(f.depth_mm, f.echo_v) for f in self.flaws] or [(self.thickness_mm / 2, _FLAW_ECHO_V)]
        )
        flaws = [
            Flaw(**disc._asdict(), depth_mm=depth, echo_v=echo)
            for disc, (depth, echo) in zip(discs, like, strict=False)
        ]
        return self.model_copy(update={"flaws": tuple(flaws)})

    @model_validator(mode="after")
    def _flaws_within(self) -> Self:
        for block in (self, *map(self.as_reference, self.reference_blocks)):
            if any(flaw.depth_mm >= block.thickness_mm for flaw in block.flaws):
                raise ValueError("a flaw's depth_mm is not less than thickness_mm")
        return self


class Delamination(Table):
    """An ellipse. The wave runs in the layers above it, which are `share` of the thickness."""

    x_mm: float
    y_mm: float
    size_mm: tuple[PositiveFloat, PositiveFloat]
    share: float = Field(_DEPTH_SHARE, gt=0.05, lt=1)


class PlateSettings(MaterialSettings):
    kind: Literal["plate"] = "plate"
    thickness_mm: PositiveFloat = 1.6
    plate_velocity_m_s: PositiveFloat = 5800.0
    shear_velocity_m_s: PositiveFloat = 1700.0
    """The speed of shear waves through the thickness."""
    source_mm: tuple[float, float] = (135.0, -150.0)
    frequency_khz: float = Field(100.0, ge=10, le=1000)
    cycles: float = Field(5.0, ge=2, le=50)
    noise_m_s: float = Field(2e-4, ge=0)
    dark_share: float = Field(0.005, ge=0, le=1)
    """The share of the surface that returns too little light at any focus."""
    delaminations: tuple[Delamination, ...] = ()

    def with_flaws(self, discs: Sequence[Disc]) -> Self:
        """A copy with these flaws instead. They take the old flaws' shares in turn."""
        shares = cycle([each.share for each in self.delaminations] or [_DEPTH_SHARE])
        flaws = [
            Delamination(x_mm=x, y_mm=y, size_mm=(size, size), share=share)
            for (x, y, size), share in zip(discs, shares, strict=False)
        ]
        return self.model_copy(update={"delaminations": tuple(flaws)})


class WallLoss(Table):
    """A disc of lost thickness on the side away from the coil."""

    x_mm: float
    y_mm: float
    diameter_mm: PositiveFloat
    share: float = Field(_WALL_LOSS, gt=0, lt=1)


class EddyCurrentSettings(Table):
    kind: Literal["eddy-current"] = "eddy-current"
    frequency_khz: PositiveFloat = 2.0
    thickness_mm: PositiveFloat = 2.0
    conductivity_ms_m: PositiveFloat = 18.0
    lift_off_mm: float = Field(0.5, ge=0)
    lift_off_swing_mm: float = Field(0.2, ge=0)
    lift_off_wavelength_mm: PositiveFloat = 150.0
    noise: float = Field(1e-4, ge=0)
    flaws: tuple[WallLoss, ...] = ()
    metamodel: Path | None = None
    """A signal database that stands in for the Dodd-Deeds model."""

    @model_validator(mode="after")
    def _coil_stays_clear(self) -> Self:
        if self.lift_off_swing_mm > self.lift_off_mm:
            raise ValueError("lift_off_swing_mm is more than lift_off_mm")
        return self

    def with_flaws(self, discs: Sequence[Disc]) -> Self:
        """A copy with these flaws instead. They take the old flaws' shares in turn."""
        shares = cycle([flaw.share for flaw in self.flaws] or [_WALL_LOSS])
        flaws = [
            WallLoss(**disc._asdict(), share=share)
            for disc, share in zip(discs, shares, strict=False)
        ]
        return self.model_copy(update={"flaws": tuple(flaws)})

    def parameters(self, swing: float, loss: float) -> dict[str, float]:
        return {
            "frequency_khz": self.frequency_khz,
            "conductivity_ms_m": self.conductivity_ms_m,
            "lift_off_mm": self.lift_off_mm + swing * self.lift_off_swing_mm,
            "thickness_mm": self.thickness_mm * (1 - loss),
        }

    def extremes(self) -> Iterator[dict[str, float]]:
        deepest = max((flaw.share for flaw in self.flaws), default=0)
        return (self.parameters(*corner) for corner in product((-1, 1), (0, deepest)))


class BenchmarkSettings(Table):
    kind: Literal["benchmark"] = "benchmark"
    pitch_mm: PositiveFloat = 1.0


class ReplaySettings(Table):
    kind: Literal["replay"] = "replay"
    file: Path | None
    """None for an array that was replayed from memory."""
    hints: Hints = Hints()


SpecimenSettings = (
    BlockSettings | PlateSettings | EddyCurrentSettings | BenchmarkSettings | ReplaySettings
)
SPECIMENS: dict[str, type[Table]] = {
    "block": BlockSettings,
    "plate": PlateSettings,
    "eddy-current": EddyCurrentSettings,
    "benchmark": BenchmarkSettings,
    "replay": ReplaySettings,
}
