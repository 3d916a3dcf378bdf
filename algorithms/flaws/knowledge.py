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


def is_among(values: Floats, codes: tuple[float, ...]) -> Bools:
    """Which values are codes: to single precision, in which many files hold them."""
    with np.errstate(over="ignore"):
        return np.isin(values.astype(np.float32), np.array(codes, dtype=np.float32))
