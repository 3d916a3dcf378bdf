"""What a simulated part offers."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from flawscout.algorithms.arrays import Floats
from flawscout.instruments.record import Record


class Disc(NamedTuple):
    x_mm: float
    y_mm: float
    diameter_mm: float


class Specimen(ABC):
    description = "a specimen"

    @abstractmethod
    def signal(self, x_mm: float, y_mm: float, times_s: Floats, rng: np.random.Generator) -> Floats:
        """The response at these times after the trigger: volts at 40 dB of gain, or for a
        vibrometer m/s. `rng` is for this shot's noise."""

    def stored(self, x_mm: float, y_mm: float) -> Record | None:
        """The samples as they were recorded, if the specimen is a recording."""
        return None

    def returned_light(self, x_mm: float, y_mm: float, refocusings: int) -> float:
        """The strength of a laser's reflection; 1 is typical."""
        return 1.0


def rng_at(seed: int, x_mm: float, y_mm: float, draw: int) -> np.random.Generator:
    """Random numbers that belong to a place."""
    return np.random.default_rng([seed, round(x_mm * 1e3) % 2**32, round(y_mm * 1e3) % 2**32, draw])
