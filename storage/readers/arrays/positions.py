"""From a file's coordinates to millimetres, and from its points to a grid."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flawscout.storage.readers.arrays.names import COUNT, MM_PER_UNIT, plain_unit
from flawscout.storage.scan_file import Hints, ScanFile, lattice_axis, nearest_on_axis

Floats = NDArray[np.float64]
_UNITS = ("mm", "m", "cm", "um", "in")
_SAME = 0.01
"""Relative difference below which two spacings agree. Files round their coordinates."""
_MOST_NODES_PER_POINT = 1.1
"""A list of points that leaves more of its grid empty stays a list."""
_EVEN = 0.1
"""How far a node of an even axis may be from its place, in steps."""


def mm_per(unit: str | None, hints: Hints, notes: list[str]) -> float:
    """`unit` is the one that the file states, if any. It wins over `hints.length_unit`."""
    chosen = unit or hints.length_unit
    if chosen is None:
        raise ValueError("does not say what unit x and y are in; give --length-unit")
    if plain_unit(chosen) not in MM_PER_UNIT:
        raise ValueError(f"x and y: the unit {chosen!r} is none of {', '.join(_UNITS)}")
    factor = MM_PER_UNIT[plain_unit(chosen)]
    if hints.length_unit and MM_PER_UNIT.get(plain_unit(hints.length_unit)) != factor:
        notes.append(f"--length-unit {hints.length_unit} was not used: the file states {unit}.")
    return factor


def is_count(values: Floats) -> bool:
    """Whether they are 0, 1, 2, ... or 1, 2, 3, ..., in any order and with any repeats."""
    distinct = np.unique(values)
    return bool(distinct[0] in (0, 1) and (np.diff(distinct) == 1).all())


def is_monotonic(values: Floats) -> bool:
    """Whether they only rise or only fall, and none is missing."""
    if not np.isfinite(values).all():
        return False
    steps = np.diff(values)
    return bool((steps > 0).all() or (steps < 0).all())


def in_mm(
    stated: dict[str, tuple[Floats, str | None]], hints: Hints, notes: list[str]
) -> dict[str, Floats]:
    """Of each axis' positions and unit. Where there is no unit, the pitch may reveal it."""
    bare = [values for values, unit in stated.values() if not unit]
    assumed = None
    if bare and not hints.length_unit:
        assumed = _unit_from_pitch(bare, hints.pitch_mm, notes)
    placed = {}
    for axis, (values, unit) in stated.items():
        if (unit or assumed) != COUNT:
            placed[axis] = values * mm_per(unit or assumed, hints, notes)
        elif hints.pitch_mm:
            placed[axis] = (values - min(values.min(), 1)) * hints.pitch_mm
        else:
            raise ValueError("numbers its rows or columns, but has no spacing; give --pitch-mm")
    return placed


def _unit_from_pitch(axes: list[Floats], pitch_mm: float | None, notes: list[str]) -> str | None:
    if all(map(is_count, axes)):
        if pitch_mm is None:
            raise ValueError(
                "does not say what unit x and y are in; give --length-unit, or --pitch-mm if "
                "they only number the nodes"
            )
        notes.append("x and y have no unit and count in ones, so they were read as node numbers.")
        return COUNT
    steps = [float(np.median(np.diff(np.unique(values)))) for values in axes if np.ptp(values)]
    unit = unit_that_fits(steps, pitch_mm) if pitch_mm and steps else None
    if unit:
        notes.append(f"x and y have no unit; they were read in {unit}, which fits --pitch-mm.")
    return unit


def unit_that_fits(steps: list[float], pitch_mm: float) -> str | None:
    """The one in which all these steps equal the pitch."""
    for unit in _UNITS:
        if np.allclose(np.multiply(steps, MM_PER_UNIT[unit]), pitch_mm, rtol=_SAME, atol=0):
            return unit
    return None


def placed(scan: ScanFile) -> ScanFile:
    """On even, ascending axes if it can be, and otherwise as scattered points."""
    if not scan.gridded:
        return _on_grid(scan)
    x_mm, y_mm = _even(scan.x_mm), _even(scan.y_mm)
    if x_mm is None or y_mm is None:
        x_mm, y_mm = (each.ravel() for each in np.meshgrid(scan.x_mm, scan.y_mm))
        samples = scan.samples.reshape(len(x_mm), -1)
        return _on_grid(replace(scan, x_mm=x_mm, y_mm=y_mm, samples=samples))
    samples = ascending(scan.samples, scan.x_mm, scan.y_mm)
    return replace(scan, x_mm=x_mm, y_mm=y_mm, samples=samples)


def ascending(grid: NDArray[Any], x_mm: Floats, y_mm: Floats) -> NDArray[Any]:
    """A (y, x, ...) array, reversed along those of its axes that descend."""
    return np.flip(grid, tuple(i for i, axis in enumerate((y_mm, x_mm)) if axis[0] > axis[-1]))


def pitch_notes(scan: ScanFile, pitch_mm: float | None) -> list[str]:
    """For a pitch that is not the file's own."""
    if not (pitch_mm and scan.gridded):
        return []
    steps = [axis[1] - axis[0] for axis in (scan.x_mm, scan.y_mm) if len(axis) > 1]
    if np.allclose(steps, pitch_mm, rtol=_SAME, atol=0):
        return []
    spacing = " × ".join(f"{step:.4g}" for step in steps)
    return [f"The file's spacing of {spacing} mm places its readings, not --pitch-mm {pitch_mm:g}."]


def _even(axis: Floats) -> Floats | None:
    rising = axis[::-1] if axis[0] > axis[-1] else axis
    even, step = np.linspace(rising[0], rising[-1], len(axis), retstep=True)
    return even if len(axis) == 1 or np.abs(rising - even).max() < _EVEN * step else None


def _on_grid(scan: ScanFile) -> ScanFile:
    """A list of points that all but fills a grid, once each, is that grid."""
    count = len(scan.x_mm)
    xs, ys = (lattice_axis(each, count + 1) for each in (scan.x_mm, scan.y_mm))
    if xs is None or ys is None or len(xs) * len(ys) > _MOST_NODES_PER_POINT * count:
        return scan
    rows = nearest_on_axis(scan.y_mm, ys)
    columns = nearest_on_axis(scan.x_mm, xs)
    if np.bincount(rows * len(xs) + columns).max() > 1:
        return scan
    dtype = np.result_type(scan.samples, np.float32)
    grid: NDArray[Any] = np.full((len(ys), len(xs), scan.samples.shape[1]), np.nan, dtype)
    grid[rows, columns] = scan.samples
    return replace(scan, x_mm=xs, y_mm=ys, samples=grid)
