"""A plate with wall loss, under a coil whose lift-off wanders."""

import math
from collections.abc import Callable

import numpy as np

from flawscout.algorithms.arrays import Complexes, Floats
from flawscout.instruments.record import Record
from flawscout.settings.specimens import (
    EddyCurrentSettings,
    WallLoss,
)
from flawscout.sim.specimens.specimen import Specimen, rng_at

# How far the coil blurs a flaw's edge: about its inner radius.
_FOOTPRINT_MM = 2.0
# The lift-off is the mean of this many plane waves, so that it has no one direction.
_WAVES = 4


class EddyCurrent(Specimen):
    """The coil sees a uniform plate of the mean thickness under its footprint."""

    description = "a simulated conductor"

    def __init__(
        self, settings: EddyCurrentSettings, seed: int, model: Callable[..., Complexes]
    ) -> None:
        self._settings = settings
        self._seed = seed
        self._model = model
        self._headings, self._phases = np.random.default_rng(seed).uniform(0, math.tau, (2, _WAVES))

    def stored(self, x_mm: float, y_mm: float) -> Record:
        settings = self._settings
        along = x_mm * np.cos(self._headings) + y_mm * np.sin(self._headings)
        swing = float(
            np.sin(math.tau * along / settings.lift_off_wavelength_mm + self._phases).mean()
        )
        loss = max((_loss_seen(flaw, x_mm, y_mm) for flaw in settings.flaws), default=0)
        noise = rng_at(self._seed, x_mm, y_mm, 0).normal(0, settings.noise, 2).view(complex)
        return Record(
            self._model(**settings.parameters(swing, loss)) + noise, 1.0, 0.0, 0.0, 1.0, unit=""
        )

    def signal(self, x_mm: float, y_mm: float, times_s: Floats, rng: np.random.Generator) -> Floats:
        """A coil gives no trace; this is its reading's magnitude at every time."""
        return np.full(len(times_s), abs(self.stored(x_mm, y_mm).signal[0]))


def _loss_seen(flaw: WallLoss, x_mm: float, y_mm: float) -> float:
    """The share of the thickness that is lost, averaged over the coil's footprint."""
    outside_mm = math.dist((x_mm, y_mm), (flaw.x_mm, flaw.y_mm)) - flaw.diameter_mm / 2
    return flaw.share * math.erfc(outside_mm / _FOOTPRINT_MM) / 2
