"""Which axis of an array is x, y or time.

An order has a letter for each axis: x, y, t, n for a list of points, or 1 for an axis of length
one that means nothing.
"""

from dataclasses import replace
from itertools import permutations

from flawscout.storage.readers.arrays.choosing import OUR_NAMES
from flawscout.storage.readers.arrays.coordinates import Coordinates, holds
from flawscout.storage.readers.arrays.names import SECONDS_PER_UNIT, axes_among, plain_unit
from flawscout.storage.readers.arrays.stored import Stored
from flawscout.storage.scan_file import Hints

_OF_VALUES = ("yx", "xy", "n1", "1n", "n", "x", "y")
_OF_TRACES = (*map("".join, permutations("yxt")), "nt", "tn", "xt", "tx")
_VALID = ("xy", "txy", "x", "tx", "y", "ty", "n", "nt")


class UnknownOrderError(ValueError):
    """Only ``--axes`` can say."""


def axis_order(
    name: str, data: Stored, found: Coordinates, hints: Hints, is_timed: bool, notes: list[str]
) -> str:
    """What the file states, or else `hints.axes`, or else the one order that the lengths allow."""
    asked = (hints.axes or "").lower().replace(",", "")
    stated = _by_mesh(data, found) or _by_dimensions(data, found)
    if stated:
        if asked and asked != stated.replace("1", ""):
            notes.append(f"--axes {hints.axes} was not used: the file states its own axes.")
        return stated
    if asked:
        return _checked(asked, name, data)
    if len(data.shape) > 2 and data.long_axes == 2 and not is_timed and set(found) == {"x", "y"}:
        table = replace(data, shape=tuple(length for length in data.shape if length > 1))
        if any(_fits(order, table, found) for order in ("yx", "xy")):
            return _checked(_by_lengths(name, table, found, _OF_VALUES, notes), name, data)
    orders = _OF_TRACES if name == "traces" or len(data.shape) == 3 else _OF_VALUES
    if name not in OUR_NAMES and len(data.shape) == 2:
        orders = _OF_TRACES if is_timed or _has_time_axis(data, found) else _OF_VALUES
    return _by_lengths(name, data, found, orders, notes)


def _has_time_axis(data: Stored, found: Coordinates) -> bool:
    """Of a table. A bare ``t`` beside a matrix may as well be a thickness or a clock."""
    if "t" not in found:
        return False
    if {"x", "y"} <= set(found):
        return not any(_fits(order, data, found) for order in ("yx", "xy"))
    return plain_unit(found["t"].unit or "") in SECONDS_PER_UNIT or "x" in found


def _by_lengths(
    name: str, data: Stored, found: Coordinates, orders: tuple[str, ...], notes: list[str]
) -> str:
    possible = [order for order in orders if len(order) == len(data.shape)]
    fitting = [order for order in possible if _fits(order, data, found)]
    if possible and (name in OUR_NAMES or orders is _OF_VALUES):
        usual = possible[0]
        if name not in OUR_NAMES and {"yx", "xy"} <= set(fitting):
            notes.append("Rows were read as y and columns as x; --axes xy says otherwise.")
        # Our own names come with their order, so any other is more likely a slip.
        is_ours = name in OUR_NAMES and not any("n" in order for order in fitting)
        if usual in fitting or not fitting or is_ours:
            return usual
        if orders is _OF_VALUES:
            fitting = fitting[:1]
    if len(fitting) == 1:
        if "1" not in fitting[0] and len(fitting[0]) > 1:
            notes.append(f"The axes were read as {fitting[0]}, the one order that fits the file.")
        return fitting[0]
    named = f" {data.dimensions}" if data.dimensions else ""
    raise UnknownOrderError(
        f"does not say which axes {name} {data.shape}{named} has; give their order, such as "
        "--axes txy"
    )


def _checked(order: str, name: str, data: Stored) -> str:
    long_axes = [length > 1 for length in data.shape]
    if "".join(sorted(order)) in _VALID:
        if len(order) == len(data.shape):
            return order
        if len(order) == sum(long_axes):
            letters = iter(order)
            return "".join(next(letters) if is_long else "1" for is_long in long_axes)
    raise ValueError(
        f"--axes {order} does not name the axes of {name} {data.shape}; write it like txy"
    )


def _fits(order: str, data: Stored, found: Coordinates) -> bool:
    lengths = dict(zip(order, data.shape, strict=True))
    if "n" in order:
        if not {"x", "y"} <= set(found):
            return False
        lengths |= {"x": lengths["n"], "y": lengths["n"]}
    wanted = [letter for letter in found if letter != "t" or "t" in order]
    return lengths.get("1", 1) == 1 and all(
        found[letter].array.size == lengths.get(letter, 1) for letter in wanted
    )


def _by_mesh(data: Stored, found: Coordinates) -> str | None:
    """With a position for each node, it does not matter which axis is called x."""
    if "x" not in found or not found["x"].is_mesh:
        return None
    shape = found["x"].array.shape
    if len(data.shape) == 2 and data.shape == shape:
        return "yx"
    if len(data.shape) == 3 and holds(data.shape, shape):
        return "yxt" if data.shape[:2] == shape else "tyx"
    return None


def _by_dimensions(data: Stored, found: Coordinates) -> str | None:
    if not data.dimensions:
        return None
    letters = {each.name: letter for letter, each in axes_among(data.dimensions, True).items()}
    along = {letter: each.array.dimensions for letter, each in found.items()}
    letters |= {names[0]: letter for letter, names in along.items() if len(names) == 1}
    if len(along.get("x", ())) == 1 and along["x"] == along.get("y"):
        letters[along["x"][0]] = "n"
    order = "".join(
        letters.get(name, "1" if length == 1 else "?")
        for name, length in zip(data.dimensions, data.shape, strict=True)
    )
    if order.count("?") == 1:
        has_places = "n" in order or {"x", "y"} <= set(order)
        unnamed = [each for each in "xy" if each not in order and len(order) == 2 + ("t" in order)]
        order = order.replace("?", "t" if has_places else "".join(unnamed) or "?")
    is_whole = len(order) == len(data.shape) and "".join(sorted(order.replace("1", ""))) in _VALID
    return order if is_whole else None
