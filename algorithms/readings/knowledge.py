"""What the user knows of a part before it is scanned."""

from dataclasses import dataclass

import numpy as np

from flawscout.algorithms.arrays import Bools, Floats, Ints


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
    """Whether every reading is of the part, as in a gate that follows the front wall."""
    zones: Ints | None = None
    """(ny, nx) declared zones, numbered from 1, and 0 where none is declared."""
    reference: Floats | None = None
    """(ny, nx) readings of a good part of the same kind, NaN where it has none."""


@dataclass(frozen=True)
class Sizing:
    """A flaw ends where its contrast has dropped `drop_db` below its own peak.

    With `above` or `below`, in the unit of the readings, it is instead whatever passes them.
    """

    drop_db: float = 6.0
    above: float | None = None
    below: float | None = None

    @property
    def absolute(self) -> bool:
        return self.above is not None or self.below is not None

    @property
    def ratio(self) -> float:
        """The drop, as a share of the peak."""
        return float(10 ** (-self.drop_db / 20))

    def passes(self, values: Floats) -> Bools:
        above = np.inf if self.above is None else self.above
        below = -np.inf if self.below is None else self.below
        return (values > above) | (values < below)
