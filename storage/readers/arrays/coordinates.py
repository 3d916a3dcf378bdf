"""Which of the arrays beside the readings are their x, y and time."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from flawscout.storage.readers.arrays.names import COUNT, axes_among, meaning, split_unit
from flawscout.storage.readers.arrays.positions import is_monotonic
from flawscout.storage.readers.arrays.stored import Stored, as_text
from flawscout.storage.scan_file import MOST_NODES, Hints


class Coordinate(NamedTuple):
    name: str
    array: Stored
    unit: str | None

    @classmethod
    def of(cls, name: str, array: Stored) -> "Coordinate":
        return cls(name, array, array.unit or meaning(name)[1])

    @property
    def is_mesh(self) -> bool:
        """Whether it gives a position for each node, as `meshgrid` does."""
        return self.array.long_axes == 2


Coordinates = dict[str, Coordinate]
"""By the letters x, y and t."""


def coordinates_of(
    data: Stored, others: Mapping[str, Stored], hints: Hints, notes: list[str]
) -> Coordinates:
    """An array whose size suits no axis is passed over, unless it is clearly meant as one."""

    def counts(name: str, array: Stored) -> bool:
        unit = meaning(name)[1]
        is_plain = split_unit(name)[0].lower() in ("x", "y")
        if is_plain and (unit or array.unit or not hints.pitch_mm):
            return True
        if array.dimensions and data.dimensions:
            return set(array.dimensions) <= set(data.dimensions)
        if unit == COUNT:
            return array.size == data.size
        return array.size > 1 and (array.size in data.shape or holds(data.shape, array.shape))

    suited = {key: each for key, each in others.items() if each.is_numeric and counts(key, each)}
    named = {letter: each.name for letter, each in axes_among(suited, lone=True).items()}
    named = _marked(suited, "standard_name", "long_name") | named | _marked(suited, "axis")
    if not {"x", "y"} & set(named):
        named |= _by_their_form(suited, bool(data.dimensions), notes)
    return {letter: Coordinate.of(name, others[name]) for letter, name in named.items()}


def _marked(arrays: Mapping[str, Stored], *attributes: str) -> dict[str, str]:
    """netCDF's conventions mark a coordinate of any name with an attribute."""
    words = {
        meaning(as_text(array.attributes[key]))[0]: name
        for key in attributes
        for name, array in arrays.items()
        if key in array.attributes
    }
    return {letter: words[letter] for letter in "xyt" if letter in words}


def _by_their_form(
    arrays: Mapping[str, Stored], has_dimensions: bool, notes: list[str]
) -> dict[str, str]:
    if pair := twins(arrays):
        notes.append(f"{pair['x']} was read as x, and {pair['y']} as y.")
        return pair
    unused = [name for name, each in arrays.items() if meaning(name)[0] != "t" and is_ordered(each)]
    if len(unused) > 1 and not has_dimensions:
        notes.append(
            f"{', '.join(unused[:4])} could be coordinates, and were not used; name them x and y "
            "if they are."
        )
    return {}


def twins(arrays: Mapping[str, Stored]) -> dict[str, str]:
    """Two names that differ only in an x and a y, as ``Xg`` and ``Yg`` do, if both arrays run in
    order. The components of a velocity have such names too, but not that form."""
    for name in arrays:
        for letter in re.finditer("[xX]", name):
            twin = name[: letter.start()] + chr(ord(letter[0]) + 1) + name[letter.end() :]
            if twin in arrays and is_ordered(arrays[name]) and is_ordered(arrays[twin]):
                return {"x": name, "y": twin}
    return {}


def is_ordered(array: Stored) -> bool:
    """Whether it is a vector that only rises or falls, or a mesh of one."""
    if array.dtype.kind not in "iuf" or array.long_axes not in (1, 2) or array.size > MOST_NODES:
        return False
    table = np.atleast_2d(np.squeeze(array.load("a coordinate"))).astype(float)
    if (table != table[0]).any():
        table = table.T
    return bool((table == table[0]).all()) and is_monotonic(table[0])


def holds(shape: tuple[int, ...], part: tuple[int, ...]) -> bool:
    """Whether a mesh of the shape `part` spans the first two axes, or the last two."""
    return len(part) == 2 and part in (shape[:2], shape[-2:])
