"""Where the points of a user's file lie: on which grid, and which at the same place."""

import math

import numpy as np

from flawscout.algorithms.arrays import Floats
from flawscout.algorithms.geometry.grid import Grid
from flawscout.settings.loading import SettingsError
from flawscout.storage.scan_file import MOST_NODES, ScanFile, lattice_axis

_LONGEST_AXIS = 100_000
# Positions that were merely rounded also lie on a lattice, but a far finer one than this.
_MOST_NODES_PER_POINT = 200


def grid_for(scan: ScanFile, pitch_mm: float | None) -> tuple[Grid, list[str]]:
    """The grid on which a file is judged, and notes for the user.

    It is the file's own, or the one that its points lie on. Only points on no grid take one at
    `pitch_mm`, or without that at half their spacing.
    """
    if scan.gridded:
        return Grid.from_axes(scan.x_mm, scan.y_mm), []
    count = len(scan.x_mm)
    xs, ys = (lattice_axis(each, _LONGEST_AXIS) for each in (scan.x_mm, scan.y_mm))
    if xs is not None and ys is not None and len(xs) * len(ys) <= _MOST_NODES_PER_POINT * count:
        return Grid.from_axes(xs, ys), []
    if pitch_mm is not None:
        return _at_pitch(scan.x_mm, scan.y_mm, pitch_mm, on_multiples=True), []
    width_mm, height_mm = float(np.ptp(scan.x_mm)), float(np.ptp(scan.y_mm))
    spacing_mm = max(math.sqrt(width_mm * height_mm / count), max(width_mm, height_mm) / count)
    pitch_mm = float(f"{spacing_mm / 2:.1g}")
    note = f"The points lie on no grid, so a pitch of {pitch_mm:g} mm was chosen"
    grid = _at_pitch(scan.x_mm, scan.y_mm, pitch_mm, on_multiples=True)
    return grid, [f"{note}; --pitch-mm sets it."]


def resampled(grid: Grid, pitch_mm: float | None) -> Grid | None:
    """The same region, exclusions included, at another pitch. None if the pitch is its own."""
    if pitch_mm is None or np.allclose(grid.pitch_mm, pitch_mm):
        return None
    whole = _at_pitch(grid.x_mm, grid.y_mm, pitch_mm, on_multiples=False)
    inside = grid.inside.flat[grid.nearest(whole.positions(np.arange(whole.inside.size)))]
    if not inside.any():
        raise SettingsError(f"a pitch of {pitch_mm:g} mm leaves no node in the region")
    return Grid(whole.x_mm, whole.y_mm, inside.reshape(whole.shape))


def _at_pitch(x_mm: Floats, y_mm: Floats, pitch_mm: float, *, on_multiples: bool) -> Grid:
    """With nodes `on_multiples` of the pitch, the reconstructions of one part compare."""
    starts_mm, counts = [], []
    for positions in (x_mm, y_mm):
        low, high = positions.min(), positions.max()
        start = round(low / pitch_mm) * pitch_mm if on_multiples and low < high else low
        starts_mm.append(start)
        counts.append(max(round((high - start) / pitch_mm), 0) + 1)
    if math.prod(counts) > MOST_NODES:
        raise SettingsError(
            f"a pitch of {pitch_mm:g} mm gives more than the limit of {MOST_NODES:,} nodes"
        )
    axes = (start + pitch_mm * np.arange(n) for start, n in zip(starts_mm, counts, strict=True))
    return Grid.from_axes(*axes)


def merge_repeats(points_mm: Floats, samples: Floats) -> tuple[Floats, Floats]:
    """Average the samples that were taken within a micrometre of each other."""
    _, first, which, counts = np.unique(
        np.round(points_mm, 3), axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    if len(first) == len(points_mm):
        return points_mm, samples
    merged = np.zeros((len(first), samples.shape[1]))
    np.add.at(merged, which.ravel(), samples)
    return points_mm[first], merged / counts[:, None]
