"""What the user knows of a part before it is scanned."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from flawscout.algorithms.arrays import Bools, Floats, Ints

# Without a least contrast, a wall is sound until it has lost this share. Pipe and plate are
# delivered with about as much under their nominal thickness.
_WALL_TOLERANCE = 0.1


class Allowed(NamedTuple):
    """What the acceptance rules let one gate read: (ny, nx) maps, NaN where there is no limit."""

    lowest: Floats | None = None
    highest: Floats | None = None
    least_share: Floats | None = None
    """Of the reading of sound material."""


@dataclass(frozen=True, eq=False)
class Knowledge:
    """It overrides what the readings suggest. Values are in the unit of the readings."""

    no_data: tuple[float, ...] = ()
    """Codes that mean "no reading"."""
    least_contrast: float | None = None
    """A smaller difference from sound material is no flaw."""
    least_noise: float = 0.0
    """The readings are uncertain by this much, even where they scatter less."""
    nominal: Floats | None = None
    """(ny, nx) wall thickness of a new part, NaN where it is not known."""
    is_thickness: bool = False
    """Whether the readings are wall thickness, as they must be with `nominal`."""
    is_on_part: bool = False
    """Whether every reading is of the part, as in a gate that follows the front wall. Beside a
    reference, a difference of 0 is no water either."""
    zones: Ints | None = None
    """(ny, nx) declared zones, numbered from 1, and 0 where none is declared."""
    reference: Floats | None = None
    """(ny, nx) readings of a good part of the same kind, NaN where it has none."""
    allowed: Allowed = field(default_factory=Allowed)
    may_be_silent: bool = False
    """Whether sound material may give nothing but noise, as in a gate between the walls."""

    def wall_tolerance(self, nominal: Floats) -> Floats | float:
        """By how much a sound wall may differ from these nominal thicknesses."""
        return self.least_contrast or _WALL_TOLERANCE * nominal


@dataclass(frozen=True)
class Sizing:
    """Where a flaw ends: where its contrast has dropped `drop_db` below its own peak.

    With `above` or `below`, in the unit of the readings, it is instead whatever passes them.
    """

    drop_db: float = 6.0
    above: float | None = None
    below: float | None = None
    to_sound: bool = False
    """Whether it goes on until it meets sound material, as one in a depth or a thickness does."""

    @property
    def absolute(self) -> bool:
        return self.above is not None or self.below is not None

    @property
    def ratio(self) -> float:
        """The drop, as a share of the peak."""
        return float(10 ** (-self.drop_db / 20))

    def edge(self, peak: Floats | float, unsound: Floats | float) -> Floats:
        """The contrast at the outline of a flaw with this peak. `unsound` is the least that sound
        material does not reach."""
        return np.asarray(np.minimum(self.ratio * peak, unsound if self.to_sound else np.inf))

    def passes(self, values: Floats) -> Bools:
        above = np.inf if self.above is None else self.above
        below = -np.inf if self.below is None else self.below
        return (values > above) | (values < below)
