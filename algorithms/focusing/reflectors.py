"""Finding reflectors in a focused volume, which is read one row at a time."""

from typing import Any

import numpy as np
from scipy import ndimage

from flawscout.algorithms.arrays import Bools, Floats
from flawscout.algorithms.focusing.setup import Setup
from flawscout.algorithms.grid import Grid

_WALL_OVER_QUIET = 4
_WALL_EVENNESS = 0.1
_REFLECTOR_OVER_MEDIAN = 2.5
_RANGE = 10 ** (-20 / 20)
_MOST_REFLECTORS = 100


def wall_free(profiles: Floats, setup: Setup) -> Bools:
    """The depths away from walls, given (n, nz) amplitudes from all over the part.

    A wall is bright nearly everywhere, and within 26 dB of the brightest wall.
    """
    level = np.median(profiles, axis=0)
    quiet = np.quantile(level[level > 1e-3 * level.max()], 0.25) if level.any() else 0
    wall = level > max(_WALL_OVER_QUIET * quiet, 0.05 * level.max())
    wall &= level > _WALL_EVENNESS * profiles.max(axis=0)
    wavelength_mm = 2 * setup.half_speeds[setup.layer_of(setup.z_mm)] / np.mean(setup.band_hz)
    distance = ndimage.distance_transform_edt(~wall) if wall.any() else np.full(len(wall), np.inf)
    return np.asarray(distance * np.ptp(setup.z_mm) / len(wall) > wavelength_mm / 2)


class Projections:
    """Maxima of a (ny, nx, nz) volume over the depths `looked_at`."""

    def __init__(self, volume: Any, looked_at: Bools, setup: Setup) -> None:
        (ny, nx, nz) = volume.shape
        layers = setup.layer_of(setup.z_mm)
        self.from_side, self.from_end = np.zeros((nx, nz)), np.zeros((ny, nz))
        self.from_top = np.zeros((len(setup.velocity_m_s), ny, nx))
        """Layer by layer; `plane` says at which depth."""
        self.plane = np.zeros(self.from_top.shape, dtype=np.int64)
        self.at_edge = ~ndimage.binary_erosion(looked_at, border_value=1)
        """By plane. A maximum here is the flank of something that was not looked at."""
        for row in range(ny):
            section = np.asarray(volume[row]) * looked_at
            self.from_side = np.maximum(self.from_side, section)
            self.from_end[row] = section.max(axis=0)
            for layer in np.unique(layers):
                own = section * (layers == layer)
                self.from_top[layer, row] = own.max(axis=1)
                self.plane[layer, row] = own.argmax(axis=1)


def find_reflectors(projections: Projections, grid: Grid, setup: Setup) -> list[dict[str, float]]:
    """In each layer, the peaks that stand clear of its median, within 20 dB of its highest and
    40 dB of the highest of all. Peaks that no 6 dB dip divides are one reflector."""
    found = []
    for layer, amplitude in enumerate(projections.from_top):
        apart_mm = max(
            setup.probe_diameter_mm or 0, 4 * setup.half_speeds[layer] / np.mean(setup.band_hz)
        )
        size = [2 * round(apart_mm / pitch) + 1 for pitch in grid.pitch_mm[::-1]]
        least = max(
            _RANGE * amplitude.max(),
            _RANGE**2 * projections.from_top.max(),
            _REFLECTOR_OVER_MEDIAN * np.median(amplitude),
        )
        peaks = (
            (amplitude == ndimage.maximum_filter(amplitude, size))
            & (amplitude > least)
            & grid.inside
            & ~projections.at_edge[projections.plane[layer]]
        )
        for row, column in np.argwhere(peaks)[np.argsort(-amplitude[peaks])[:_MOST_REFLECTORS]]:
            plateaus, _ = ndimage.label(amplitude >= amplitude[row, column] / 2)
            if amplitude[plateaus == plateaus[row, column]].max() > amplitude[row, column]:
                continue
            place = {"x_mm": float(grid.x_mm[column]), "y_mm": float(grid.y_mm[row])}
            found.append(
                place
                | setup.locate(projections.plane[layer, row, column])
                | {"amplitude": float(amplitude[row, column])}
            )
    return sorted(found, key=lambda each: -each["amplitude"])[:_MOST_REFLECTORS]
