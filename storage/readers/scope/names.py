"""The position of each oscilloscope file, from its name."""

import re
from collections import Counter
from pathlib import Path

from flawscout.storage.readers.arrays import COUNT, Stored
from flawscout.storage.scan_file import Hints

# After a separator, "in" is a unit only if no word follows: x5_y3_in_water is not in inches.
_UNIT = r"(?:[ _]?(mm|cm|um|µm|(?<=\d)in|in(?![ _-][a-w]{2})|m)(?![a-wz]))?"
_EXPONENT = r"(?:e[-+]\d\d?)?"
# A hyphen after a digit parts two numbers. After anything else it may be a minus.
_ANY_NUMBER = re.compile(rf"((?:(?<!\d)-)?\d+(?:[.p]\d+)?{_EXPONENT}){_UNIT}")
_NAMED_AXES = (
    ("x", "y", None),
    ("x", "z", None),
    ("y", "z", None),
    ("scan", "index", None),
    ("(?:column|col|c)", "(?:row|r)", COUNT),
)
_Number = tuple[str, str | None]
"""As it is written, and its unit."""
_Found = dict[Path, list[_Number]]
"""x and y of each file."""


def positions_of(
    paths: list[Path], hints: Hints, notes: list[str]
) -> tuple[list[Path], dict[str, Stored]]:
    """The files that have a position, and their x and y."""
    found, unit = _by_letters(paths, notes)
    found = _without_hyphens(found or _by_order(paths, hints, notes), notes)
    if not found:
        raise ValueError(
            "holds no scan, and no oscilloscope files with a position in their names, such as "
            "x10.5_y20.csv"
        )
    if skipped := [path.name for path in paths if path not in found]:
        notes.append(f"Files with no position were not read: {len(skipped)}, such as {skipped[0]}.")
    _require_one_channel(found)
    positions = {}
    for letter, column in zip("xy", zip(*found.values(), strict=True), strict=True):
        units = {each for _, each in column}
        if len(units) > 1:
            raise ValueError(f"its files' names give {letter} in more than one unit")
        values = [float(re.sub("[p_,]", ".", number)) for number, _ in column]
        positions[letter] = Stored.of(values, units.pop() or unit)
    if not positions["x"].unit:  # In x10_y20mm the unit is that of both.
        positions["x"] = Stored.of(positions["x"].read(), positions["y"].unit)
    return list(found), positions


def _by_letters(paths: list[Path], notes: list[str]) -> tuple[_Found, str | None]:
    """As in x10.5_y-3, X=10p5mm Y=3mm or r3c12. The axes that tell most files apart count."""
    # In x10_5_y3_0 the underscore is a decimal mark, and in x10_y3_001 it is not.
    marks = ".p,_" if any(re.search(r"x-?\d+_\d+_y", p.stem.lower()) for p in paths) else ".p,"
    options = []
    for x, y, unit in _NAMED_AXES:
        xs, ys = (_after(axis, marks, paths) for axis in (x, y))
        found = {path: [xs[path], ys[path]] for path in xs if path in ys}
        options.append((len({tuple(place) for place in found.values()}), found, unit, x, y))
    _, found, unit, x, y = max(options, key=lambda option: option[0])
    if found and y == "z":
        notes.append(f"In the names, {x} was read as x, and z as y.")
    return found, unit


def _after(axis: str, marks: str, paths: list[Path]) -> dict[Path, _Number]:
    """The number after this word. Of two, as in gain_x10_x5, it is the one that varies."""
    pattern = re.compile(
        rf"(?:(?<![a-z])|(?<=\dmm)|(?<=pos)|(?<=scan)){axis}(?:pos)?(?:[ _]| ?= ?)?"
        rf"([-+mn]?\d+(?:[{marks}]\d+)?{_EXPONENT}){_UNIT}"
    )
    named = {path: each for path in paths if (each := pattern.findall(path.stem.lower()))}
    columns = [set(column) for column in zip(*named.values(), strict=False)]
    index = max(range(len(columns)), key=lambda index: len(columns[index]), default=0)
    return {
        path: (re.sub("^[mn]", "-", each[index][0]), each[index][1] or None)
        for path, each in named.items()
    }


def _without_hyphens(found: _Found, notes: list[str]) -> _Found:
    """In names from x-0_y-0 to x-10_y-20, the hyphens are no minus signs."""
    numbers = [[number for number, _ in place] for place in found.values()]
    if not found or not all(number.startswith("-") for place in numbers for number in place):
        return found
    if not any(re.fullmatch("[-0]+", x + y) for x, y in numbers):
        notes.append("Every position in the names follows a hyphen, which was read as a minus.")
        return found
    notes.append("Every position in the names follows a hyphen, which was not read as a minus.")
    return {path: [(number[1:], unit) for number, unit in place] for path, place in found.items()}


def _by_order(paths: list[Path], hints: Hints, notes: list[str]) -> _Found:
    """As in scan_10_20: the two numbers that differ between the names, beside any counter."""
    numbered = {path: _ANY_NUMBER.findall(path.stem.lower()) for path in paths}
    counts = Counter(len(each) for each in numbered.values() if len(each) > 1).most_common(1)
    numbered = {
        path: each for path, each in numbered.items() if counts and len(each) == counts[0][0]
    }
    columns = [set(column) for column in zip(*numbered.values(), strict=True)]
    varying = [index for index, column in enumerate(columns) if len(column) > 1]
    if len(varying) > 2:
        varying = [index for index in varying if len(columns[index]) < len(numbered)]
    if len(varying) != 2:
        return {}
    if hints.axes == "yx":
        varying.reverse()
    elif hints.axes != "xy":
        notes.append("The first number in a name was read as x; --axes yx says otherwise.")
    # In scan-10_20, the hyphen that every name has after its word is no minus.
    parted = {
        index
        for index in varying
        if all(
            re.search(r"[a-z]{2}" + re.escape(each[index][0]), path.stem.lower())
            and each[index][0].startswith("-")
            for path, each in numbered.items()
        )
    }
    if parted:
        notes.append("A hyphen that follows a word in every name was not read as a minus.")
    return {
        path: [(each[i][0].lstrip("-" * (i in parted)), each[i][1] or None) for i in varying]
        for path, each in numbered.items()
    }


def _require_one_channel(found: _Found) -> None:
    """Repeats of a point are averaged later, which must not happen to different channels."""
    seen: dict[tuple[object, ...], Path] = {}
    for path, place in found.items():
        other = seen.setdefault(tuple(place), path)
        forms = [
            re.sub(r"(?<![a-z])\d+|(?<=rep)\d+|(?<=run)\d+", "", each.stem)
            for each in (path, other)
        ]
        if forms[0] != forms[1]:
            raise ValueError(
                f"{other.name} and {path.name} have one position; give the part of the name "
                "that marks the wanted files with --variable"
            )
