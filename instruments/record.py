"""One digitized A-scan."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Record:
    """Raw counts and their scale: signal = counts × scale + offset, in `unit`.

    A record of one sample is a plain reading, and its time axis means nothing.
    """

    counts: NDArray[Any]
    scale: float
    offset: float
    t0_s: float
    sample_rate_hz: float
    unit: str = "V"
    clipped: bool = False

    @property
    def signal(self) -> NDArray[Any]:
        return np.asarray(self.counts * np.float64(self.scale) + self.offset)
