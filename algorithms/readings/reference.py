"""Readings as differences from those of a good part."""

import numpy as np
from scipy import ndimage

from flawscout.algorithms.arrays import Floats, Ints
from flawscout.algorithms.readings.codes import find_codes
from flawscout.algorithms.readings.robust import MAD_TO_SIGMA

# The good part has an edge where neighbouring nodes differ by this many sigmas of the differences.
_EDGE = 6.0
# The two scans may differ in gain by up to this factor.
_GAIN_RATIO = 1.25


class Reference:
    """A good part's (ny, nx) readings. Two parts never lie exactly alike, so at its edges any
    reading between those of the neighbouring nodes is as good as its own."""

    def __init__(self, readings: Floats, no_data: tuple[float, ...], has_gain: bool) -> None:
        """A thickness or a time has no gain that could differ."""
        self._has_gain = has_gain
        missing = find_codes(readings, no_data) | ~np.isfinite(readings)
        self.missing = missing
        self._readings = np.where(missing, np.nan, readings).ravel()
        self._lowest = ndimage.minimum_filter(np.where(missing, np.inf, readings), 3).ravel()
        self._highest = ndimage.maximum_filter(np.where(missing, -np.inf, readings), 3).ravel()

    def lowest(self, nodes: Ints) -> Floats:
        """Its least reading at or beside these nodes; NaN where it has none."""
        return np.where(np.isnan(self._readings[nodes]), np.nan, self._lowest[nodes])

    def differences(self, nodes: Ints, values: Floats, areas: Floats) -> Floats:
        """NaN where either part has no reading."""
        expected = self._readings[nodes]
        known = np.isfinite(expected) & np.isfinite(values)
        if not known.any():
            return np.full(len(nodes), np.nan)
        # Samples that crowd onto flaws must not set the gain.
        spread_out = known & (areas >= np.median(areas[known]))
        gain = _gain(values[spread_out], expected[spread_out]) if self._has_gain else 1.0
        differences = values - gain * expected
        offset = np.median(differences[spread_out])
        sigma = MAD_TO_SIGMA * np.median(np.abs(differences[spread_out] - offset))
        lowest = gain * self._lowest[nodes] + offset
        highest = gain * self._highest[nodes] + offset
        at_edge = known & (highest - lowest > _EDGE * sigma)
        return np.where(at_edge, offset + values - np.clip(values, lowest, highest), differences)


def _gain(values: Floats, expected: Floats) -> float:
    strong = np.abs(expected) > np.quantile(np.abs(expected), 0.9) / 2
    gain = float(np.median(values[strong] / expected[strong])) if strong.any() else 1.0
    return gain if 1 / _GAIN_RATIO < gain < _GAIN_RATIO else 1.0
