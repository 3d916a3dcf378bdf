"""Puts together what files keep apart, such as an array and its unit, and parts what they join."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from flawscout.storage.readers.arrays.names import complex_pairs, meaning, split_unit
from flawscout.storage.readers.arrays.stored import Arrays, Stored, as_text, leaf
from flawscout.storage.scan_file import MOST_NODES

_POSITIONS = re.compile(r"xyz?|pos|positions?|points|coords|coordinates|nodes|locations")
_PARTS_AXIS = re.compile(r"re_?im|real_?imag|ri|complex")


def gathered(arrays: Arrays) -> Arrays:
    return _with_complex(_with_units(_with_positions(_with_axes_unwrapped(arrays))))


def _with_axes_unwrapped(arrays: Arrays) -> Arrays:
    """A struct ``x`` that holds ``values`` becomes the array ``x``."""

    def renamed(path: str) -> str:
        group, _, name = path.rpartition("/")
        is_axis = meaning(leaf(group))[0] in ("x", "y", "t") and group not in arrays
        return group if is_axis and name.lower() in ("values", "value", "data") else path

    return {renamed(path): array for path, array in arrays.items()}


def _with_positions(arrays: Arrays) -> Arrays:
    """A list of positions, (n, 2) or (n, 3), becomes x, y and z, unless the file has an x."""
    if any(meaning(leaf(path))[0] == "x" for path in arrays):
        return arrays
    for path, array in arrays.items():
        stem, unit = split_unit(leaf(path))
        if not (_POSITIONS.fullmatch(stem.lower()) and len(array.shape) == 2):
            continue
        width, count = sorted(array.shape)
        has_readings = any(count in each.shape for each in arrays.values() if each is not array)
        if width in (2, 3) and 3 < count <= MOST_NODES and has_readings and array.is_numeric:
            table = array.load(path)
            columns = zip("xyz", table.T if len(table) == count else table, strict=False)
            group = path.removesuffix(leaf(path))
            axes = {group + axis: Stored.of(each, array.unit or unit) for axis, each in columns}
            return {name: each for name, each in arrays.items() if name != path} | axes
    return arrays


def _with_units(arrays: Arrays) -> Arrays:
    """The unit of ``x`` may be the text ``x_unit``, ``x/unit`` or ``units/x``."""
    found = dict(arrays)
    for path, text in arrays.items():
        if text.dtype.kind in "US" and text.size == 1:
            owner = re.sub(r"[_/]?units?$|(?<![^/])units?/", "", path, flags=re.IGNORECASE)
            if owner != path and owner in arrays and not arrays[owner].unit:
                attributes = {**arrays[owner].attributes, "units": as_text(text.read())}
                found[owner] = replace(arrays[owner], attributes=attributes)
    return found


def _with_complex(arrays: Arrays) -> Arrays:
    """With one more array for each pair of real and imaginary parts. netCDF has no complex type,
    so the parts may also lie along an axis."""

    def joined(real: str, imaginary: str) -> Stored:
        return replace(
            Stored.of(0j, arrays[real].unit, arrays[real].dimensions),
            shape=arrays[real].shape,
            read=lambda: arrays[real].load(real) + 1j * arrays[imaginary].load(imaginary),
        )

    pairs = complex_pairs(arrays).items()
    return {
        **{whole: joined(*p) for whole, p in pairs if arrays[p[0]].shape == arrays[p[1]].shape},
        **{path: _along_parts(path, array) for path, array in arrays.items()},
    }


def _along_parts(path: str, array: Stored) -> Stored:
    for axis, name in enumerate(array.dimensions):
        if _PARTS_AXIS.fullmatch(name.lower()) and array.shape[axis] == 2 < array.size:
            return array.reduced(path, axis, _as_complex, np.dtype(complex))
    return array


def _as_complex(parts: Any) -> Any:
    return parts[0] + 1j * parts[1]
