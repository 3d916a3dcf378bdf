"""From points in space to the plane in which they lie."""

import numpy as np

from flawscout.storage.readers.arrays.positions import Floats

_UPRIGHT = np.cos(np.radians(3))
"""A plane this close to two of the axes keeps them. Lengths then shrink by at most 0.14 %."""
_FLAT = 0.02
"""The share of the points' extent by which they may leave their plane without a note."""
_ROUNDING = 1e-4
"""The share of the extent below which projected positions are the same. Files hold six digits."""


def in_plane(points_mm: Floats, notes: list[str]) -> Floats:
    """(n, 2) positions from (n, 3)."""
    extent_mm = float(np.ptp(points_mm, axis=0).max())
    if np.ptp(points_mm[:, 2]) <= _ROUNDING * extent_mm:
        return points_mm[:, :2]
    normal = _normal(points_mm)
    depth_mm = np.ptp(points_mm @ normal)
    if depth_mm > _FLAT * extent_mm:
        notes.append(f"The surface is curved by {depth_mm:.3g} mm, and was projected on a plane.")
    nearest = int(np.abs(normal).argmax())
    kept = [axis for axis in range(3) if axis != nearest]
    first, second = ("xyz"[axis] for axis in kept)
    if abs(normal[nearest]) >= _UPRIGHT:
        if nearest != 2:
            notes.append(_note_on_plane(first, second))
        return points_mm[:, kept]
    notes.append(
        f"The nodes lie in a slanted plane, and were measured within it: x is nearest to the "
        f"file's {first}, and y to its {second}."
    )
    basis, triangle = np.linalg.qr(np.column_stack([normal, np.eye(3)[:, kept]]))
    projected = points_mm @ (basis * np.sign(np.diag(triangle)))[:, 1:]
    return np.column_stack([_snapped(each, _ROUNDING * extent_mm) for each in projected.T])


def upright(
    stated: dict[str, tuple[Floats, str | None]], z: Floats, z_unit: str | None, notes: list[str]
) -> dict[str, tuple[Floats, str | None]]:
    """x and y with their units. Where one of them stands still and z tells the points apart, the
    part stood upright, and z takes its place."""
    if not stated["x"][0].shape == stated["y"][0].shape == z.shape:
        return stated
    for still, moving in ("yx", "xy"):
        along, unit = stated[moving]
        is_repeated = 2 * len(np.unique(along)) <= len(np.unique(along + 1j * z))
        if not np.ptp(stated[still][0]) and is_repeated:
            notes.append(_note_on_plane(moving, "z"))
            return {"x": (along, unit), "y": (z, z_unit or unit)}
    return stated


def _note_on_plane(first: str, second: str) -> str:
    return f"The nodes lie in the {first}-{second} plane: {first} was read as x, and {second} as y."


def _normal(points_mm: Floats) -> Floats:
    centred = points_mm - points_mm.mean(axis=0)
    spreads, directions = np.linalg.eigh(centred.T @ centred)
    if spreads[1] > _ROUNDING**2 * spreads[2]:
        return np.asarray(directions[:, 0])
    # A line lies in many planes. Take the one that is nearest to two of the axes.
    line = directions[:, 2]
    axis = np.eye(3)[2 - np.abs(line[::-1]).argmin()]
    normal = axis - (axis @ line) * line
    return np.asarray(normal / np.linalg.norm(normal))


def _snapped(values: Floats, tolerance: float) -> Floats:
    """Values that differ only by rounding become their mean, so that a grid stays a grid."""
    order = np.argsort(values)
    runs = np.empty(len(values), dtype=int)
    runs[order] = np.cumsum(np.diff(values[order], prepend=values.min()) > tolerance)
    means = (np.bincount(runs, values) / np.bincount(runs))[runs]
    return np.where(np.abs(means - values) <= tolerance, means, values)
