"""What a simulated part offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from flawscout.algorithms.arrays import Floats
from flawscout.instruments.digitizers.burst import Burst
from flawscout.instruments.record import Record

# Each table has this many starting places, so a pair of them gives 2³² different records of noise.
_NOISE_STARTS = 2**16


class Specimen(ABC):
    description = "a specimen"
    noise_v = 0.0
    """The part of `signal` that is the receiver's white noise, as its standard deviation."""

    @abstractmethod
    def signal(self, x_mm: float, y_mm: float, times_s: Floats, rng: np.random.Generator) -> Floats:
        """The response at these times after the trigger: volts at 40 dB of gain, or for a
        vibrometer m/s. `rng` is for this shot's noise."""

    def stored(self, x_mm: float, y_mm: float) -> Record | None:
        """The samples as they were recorded, if the specimen is a recording."""
        return None

    def signals(self, positions_mm: Floats, times_s: Floats, seed: int) -> Floats:
        """One `signal`, as a row, for each of (n, 2) positions. Its noise belongs to the place."""
        return each_signal(self.signal, positions_mm, times_s, seed)

    def stored_burst(self, positions_mm: Floats) -> Burst | None:
        """What is `stored` at each of (n, 2) positions."""
        first = self.stored(*positions_mm[0])
        if first is None:
            return None
        records = (self.stored(x_mm, y_mm) or first for x_mm, y_mm in positions_mm.tolist())
        return Burst.like(first, np.array([record.counts for record in records]))

    def returned_light(self, x_mm: float, y_mm: float, refocusings: int) -> float:
        """The strength of a laser's reflection; 1 is typical."""
        return 1.0


def each_signal(
    signal: Callable[[float, float, Floats, np.random.Generator], Floats],
    positions_mm: Floats,
    times_s: Floats,
    seed: int,
) -> Floats:
    return np.array(
        [signal(x, y, times_s, rng_at(seed, x, y, 0)) for x, y in positions_mm.tolist()]
    )


def rng_at(seed: int, x_mm: float, y_mm: float, draw: int) -> np.random.Generator:
    """Random numbers that belong to a place."""
    return np.random.default_rng([seed, round(x_mm * 1e3) % 2**32, round(y_mm * 1e3) % 2**32, draw])


def noise_at(seed: int, positions_mm: Floats, samples: int) -> Floats:
    """Rows of white noise of unit variance, each of which belongs to its place.

    A row is the sum of stretches from two tables, which is far quicker than drawing it.
    """
    x, y = np.rint(positions_mm * 1e3).astype(np.int64).view(np.uint64).T
    # Odd multipliers and a shift spread each bit of the place over the upper half.
    mixed = (x * np.uint64(0x9E3779B97F4A7C15) + y) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ mixed >> np.uint64(29)) * np.uint64(0x94D049BB133111EB)
    starts = np.divmod((mixed >> np.uint64(32)).astype(np.int64), _NOISE_STARTS)
    first, second = _noise_tables(seed, samples)
    noise = first[starts[0]]
    noise += second[starts[1]]
    return np.asarray(noise)


@lru_cache(maxsize=2)
def _noise_tables(seed: int, samples: int) -> Floats:
    tables = np.random.default_rng(seed).normal(0, 0.5**0.5, (2, _NOISE_STARTS + samples))
    return sliding_window_view(tables.astype(np.float32), samples, axis=1)
