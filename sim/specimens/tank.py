"""A part with reference blocks beside it."""

from collections.abc import Sequence

import numpy as np

from flawscout.algorithms.arrays import Floats
from flawscout.settings.specimens import BlockSettings
from flawscout.sim.specimens.block import Block
from flawscout.sim.specimens.specimen import Specimen


class Tank(Specimen):
    """Over a reference block the probe hears that block, and anywhere else the part.

    The blocks are of the part's material, without its texture and grain.
    """

    def __init__(self, part: Specimen, settings: BlockSettings) -> None:
        self.description = part.description
        self.noise_v = part.noise_v
        self._places = settings.reference_blocks
        blocks = [Block(settings.as_reference(place)) for place in self._places]
        self._specimens: Sequence[Specimen] = [*blocks, part]

    def signal(self, x_mm: float, y_mm: float, times_s: Floats, rng: np.random.Generator) -> Floats:
        return self._specimens[self._under(x_mm, y_mm)].signal(x_mm, y_mm, times_s, rng)

    def signals(self, positions_mm: Floats, times_s: Floats, seed: int) -> Floats:
        under = np.array([self._under(x_mm, y_mm) for x_mm, y_mm in positions_mm.tolist()])
        traces = np.empty((len(positions_mm), len(times_s)), np.float32)
        for index in np.unique(under):
            rows = under == index
            traces[rows] = self._specimens[index].signals(positions_mm[rows], times_s, seed)
        return traces

    def _under(self, x_mm: float, y_mm: float) -> int:
        found = (index for index, each in enumerate(self._places) if each.covers(x_mm, y_mm))
        return next(found, len(self._places))
