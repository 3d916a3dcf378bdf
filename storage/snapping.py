"""From points that a scanner meant to put on a grid, to that grid."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from flawscout.storage.errors import BadFileError
from flawscout.storage.scan_file import ScanFile, nearest_on_axis

Floats = NDArray[np.float64]
_JITTER = 0.3
"""How far a point may be from its node, in steps: a quarter, and the error of the fitted axis."""
_JITTER_OF_REPEATS = 0.05
"""Less, because several points spread round each node may be a finer scan of small patches."""
_MOST_NODES_PER_FILLED = 1.1


def on_full_grid(scan: ScanFile, source: object) -> ScanFile:
    """Each point moves to its node, and the readings of one node are averaged.

    Raises BadFileError if the points are scattered.
    """
    if scan.gridded:
        return scan
    for xs, ys in ((x, y) for x in _axes(scan.x_mm) for y in _axes(scan.y_mm)):
        if 1 < len(xs) * len(ys) <= _MOST_NODES_PER_FILLED * len(scan.x_mm):
            snapped = _snapped(scan, xs, ys)
            if snapped:
                return snapped
    raise BadFileError(
        f"{source}: replay needs a full, evenly spaced grid, and this file has scattered points"
    )


def _axes(values: Floats) -> list[Floats]:
    """Even axes that these positions may be meant for, the finest first. Nodes are parted by the
    widest gaps, and the very widest may span a row that is missing."""
    ordered = np.sort(values)
    gaps = np.diff(ordered)
    axes = []
    for share in (0.2, 0.45) if gaps.any() else ():
        groups = np.split(ordered, np.flatnonzero(gaps > share * gaps.max()) + 1)
        centres = np.array([np.median(group) for group in groups])
        step = np.median(np.diff(centres))
        numbers = np.cumsum([0, *np.rint(np.diff(centres) / step)])
        steps = numbers[-1]
        line = np.polyfit(np.repeat(numbers, [len(group) for group in groups]), ordered, 1)
        ends = np.round(np.polyval(line, [0, steps]), 2 - math.floor(math.log10(step) + 0.01)) + 0.0
        axes += [np.linspace(ends[0], ends[1], int(steps) + 1)] if steps < len(values) else []
    return [*axes, np.array([np.median(values)])]


def _snapped(scan: ScanFile, xs: Floats, ys: Floats) -> ScanFile | None:
    columns, rows = nearest_on_axis(scan.x_mm, xs), nearest_on_axis(scan.y_mm, ys)
    nodes = rows * len(xs) + columns
    visits = np.bincount(nodes, minlength=len(xs) * len(ys))
    steps_mm = np.array([axis[1] - axis[0] if len(axis) > 1 else np.inf for axis in (xs, ys)])
    steps_mm[np.isinf(steps_mm)] = steps_mm.min()
    shifts_mm = np.abs([scan.x_mm - xs[columns], scan.y_mm - ys[rows]]).max(axis=1)
    # Any two groups of points lie on some grid, so they are no sign of one.
    is_unsure = np.median(visits) > 2 or max(len(xs), len(ys)) < 3
    allowed = _JITTER_OF_REPEATS if is_unsure else _JITTER
    is_full = len(visits) <= _MOST_NODES_PER_FILLED * np.count_nonzero(visits)
    if not is_full or (shifts_mm > allowed * steps_mm).any():
        return None
    notes = list(scan.notes)
    if shifts_mm.max() > 1e-6:
        notes.append(
            f"The points were moved onto a grid of {len(xs)} × {len(ys)}, by at most "
            f"{shifts_mm.max():.2g} mm."
        )
    if repeated := np.count_nonzero(visits > 1):
        notes.append(f"At {repeated} nodes, up to {visits.max()} readings were averaged.")
    samples = _means(scan.samples, nodes, len(visits)).reshape(len(ys), len(xs), -1)
    return replace(scan, x_mm=xs, y_mm=ys, samples=samples, notes=tuple(notes))


def _means(samples: Floats, nodes: NDArray[np.int64], count: int) -> Floats:
    """Of the readings at each node that are not missing. NaN where there is none."""
    kept = np.isfinite(samples).all(axis=1)
    sums = np.zeros((count, samples.shape[1]), np.result_type(samples, np.float32))
    np.add.at(sums, nodes[kept], samples[kept])
    with np.errstate(invalid="ignore"):
        sums /= np.bincount(nodes[kept], minlength=count)[:, None]
    return sums
