"""What the names of columns, arrays and dimensions mean, and the units in them."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from flawscout.storage.files import UNREADABLE


def _spellings(factors: dict[str, float]) -> dict[str, float]:
    return {word: factor for words, factor in factors.items() for word in words.split()}


MM_PER_UNIT = _spellings(
    {
        "mm millimeter millimeters millimetre millimetres": 1.0,
        "m meter meters metre metres": 1000.0,
        "cm centimeter centimeters centimetre centimetres": 10.0,
        "um µm micron microns micrometer micrometers micrometre micrometres": 1e-3,
        'in inch inches in. "': 25.4,
        "mil mils thou": 0.0254,
        "ft foot feet": 304.8,
    }
)
SECONDS_PER_UNIT = _spellings(
    {
        "s sec second seconds": 1.0,
        "ms msec millisecond milliseconds": 1e-3,
        "us µs usec µsec microsecond microseconds": 1e-6,
        "ns nsec nanosecond nanoseconds": 1e-9,
        "ps picosecond picoseconds": 1e-12,
    }
)
HZ_PER_UNIT = _spellings({"hz": 1.0, "khz ksps": 1e3, "mhz msps": 1e6, "ghz gsps": 1e9})
COUNT = "nodes"
"""The unit of row and column numbers."""

_OTHER_UNITS = {"deg", "degrees", "rad", "px", "pixel", "pixels", "v", "mv", "db"}
_UNITS = {*MM_PER_UNIT, *SECONDS_PER_UNIT, *HZ_PER_UNIT, *_OTHER_UNITS}
_FILLERS = (
    r"positions?|pos|coordinates?|coords?|locations?|loc|axis|encoder|distance|vec(?:tor)?|"
    r"stage|motor|probe|scanner|projection"
)
_SYNONYMS = {
    **{"xs": "x", "xx": "x", "ys": "y", "yy": "y", "time": "t", "times": "t", "ts": "t"},
    **{"col": "column", "cols": "column", "columns": "column", "rows": "row"},
    **{"xindex": "column", "yindex": "row", "ix": "column", "iy": "row"},
    **{"circ": "circumferential", "second": "t", "seconds": "t"},
    **{"freq": "f", "freqs": "f", "frequency": "f", "frequencies": "f"},
}
_PAIRS = (
    ("x", "y"),
    ("scan", "index"),
    ("axial", "circumferential"),
    ("horizontal", "vertical"),
    ("u", "v"),
    ("column", "row"),
    ("x", "z"),
    ("y", "z"),
)
"""The names of x and y, the most usual first."""
_PART = re.compile(r"(?:(.*)[ _./])?(re|real|im|imag|imaginary)(?:[ _](?:part))?(?:[ _](.*))?")


class Named(NamedTuple):
    name: str
    """As the file has it."""
    unit: str | None


def plain_unit(unit: str) -> str:
    """In lower case, and with one micro sign for the three that files use."""
    return unit.strip().lower().replace(UNREADABLE, "µ").replace("μ", "µ")


def split_unit(name: str) -> tuple[str, str | None]:
    """``Wall (mm)``, ``wall_mm``, ``Wall / mm`` and ``wall in mm`` all have the unit mm."""
    name = name.strip()[:200]
    if bracketed := re.fullmatch(r"([^(\[]*)[(\[](?:in )?(.+)[)\]]", name):
        return bracketed[1].strip(" _"), bracketed[2].strip().replace(UNREADABLE, "µ")
    ending = re.fullmatch(r"(.+?)(?: in |[ _/,]+)([^ _/,]+)", name)
    if ending and plain_unit(ending[2]) in _UNITS:
        return ending[1], ending[2].replace(UNREADABLE, "µ")
    if joined := re.fullmatch(r"([xyXY])(mm|cm|um|m|in)", name):
        return joined[1], joined[2]
    if joined := re.fullmatch(r"(.*[a-zXY])(Mm|Cm|Um|Hz|MHz)", name):
        return joined[1], joined[2].lower() if joined[2].endswith("m") else joined[2]
    return name, None


@lru_cache(maxsize=4096)
def meaning(name: str) -> tuple[str, str | None]:
    """The word that a name comes down to, and its unit: ``X Location (in)`` is x, in inches."""
    stem, unit = split_unit(name)
    word = re.sub(rf"{_FILLERS}|[ _.-]", "", stem.lower())
    if word in ("second", "seconds"):
        unit = "s"
    word = _SYNONYMS.get(word, word)
    return word, unit or (COUNT if word in ("row", "column") else None)


def axes_among(names: Iterable[str], lone: bool = False) -> dict[str, Named]:
    """Those that stand for x, y and t. Unless `lone`, x and y count only as a pair."""
    words: dict[str, Named] = {}
    for name in sorted(names, key=len):
        word, unit = meaning(name)
        if word not in words or (unit and not words[word].unit):
            words[word] = Named(name, unit)
    found = {"t": words["t"]} if "t" in words else {}
    for x, y in _PAIRS:
        if x in words and y in words:
            return found | {"x": words[x], "y": words[y]}
    return found | {axis: words[axis] for axis in "xy" if lone and axis in words}


def seconds_unit(name: str) -> str | None:
    """The unit of a name such as ``ToF (us)``, or the name itself, if that is one of time.

    Outside brackets, only a time has a unit of time: ``t / s`` is one, but ``m/s`` and ``V s``
    are other units.
    """
    word, unit = meaning(name)
    is_stated = word == "t" or name.rstrip().endswith((")", "]")) or "_" in name
    unit = unit if unit and is_stated and "/" not in word else name
    return unit if plain_unit(unit) in SECONDS_PER_UNIT else None


def letter_of(name: str) -> str | None:
    """x or y, for a name such as ``X position`` or ``Index (mm)`` that stands by itself."""
    word = meaning(name)[0]
    return next(("xy"[pair.index(word)] for pair in _PAIRS if word in pair and word != "z"), None)


def complex_pairs(names: Iterable[str]) -> dict[str, tuple[str, str]]:
    """The names of real and imaginary parts that belong together, by a name for the whole."""
    parts: dict[str, dict[str, str]] = {}
    for name in names:
        group, slash, leaf = split_unit(name)[0].rpartition("/")
        if match := _PART.fullmatch(leaf.lower()):
            whole = group + slash + (match[1] or match[3] or "complex")
            parts.setdefault(whole, {})[match[2][0]] = name
    return {whole: (each["r"], each["i"]) for whole, each in parts.items() if len(each) == 2}
