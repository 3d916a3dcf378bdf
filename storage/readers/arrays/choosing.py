"""Which of a file's arrays holds the readings, and which others describe it."""

from itertools import takewhile

import numpy as np

from flawscout.storage.readers.arrays.coordinates import is_ordered, twins
from flawscout.storage.readers.arrays.names import axes_among, complex_pairs, meaning
from flawscout.storage.readers.arrays.stored import Arrays, Stored, leaf
from flawscout.storage.scan_file import MEDIUM_KEYS

OUR_NAMES = ("traces", "values", "value_map")
_MOST_LISTED = 20


def chosen_name(arrays: Arrays, variable: str | None) -> str:
    """`variable` names an array, or its group. Raises ValueError, which lists what is there."""
    if variable:
        if variable in arrays:
            return variable
        ending = "/" + variable.replace(".", "/").strip("/")
        found = [path for path in arrays if f"/{path}".endswith(ending)]
        group = {path: each for path, each in arrays.items() if f"{ending}/" in f"/{path}"}
        if group and not found:
            return chosen_name(group, None)
        if len(found) != 1:
            problem = "more than one" if found else "no"
            raise ValueError(f"has {problem} variable {variable!r}; it holds {_listed(arrays)}")
        return found[0]
    for name in OUR_NAMES:
        if name in arrays:
            return name
    found = _candidates(arrays)
    ours = [path for path in found if leaf(path) in OUR_NAMES]
    if len({path.rpartition("/")[0] for path in ours}) == 1:
        return min(ours, key=lambda path: OUR_NAMES.index(leaf(path)))
    if len(found) != 1:
        problem = "does not say which array has the readings" if found else "lacks values or traces"
        raise ValueError(f"{problem}; it holds {_listed(arrays)}; name the data with --variable")
    return found[0]


def enclosing(arrays: Arrays, name: str) -> dict[str, Stored]:
    """By their last name: its attributes, and the arrays in its group and the groups above."""
    found: dict[str, Stored] = {}
    for path in sorted(arrays, key=lambda path: -path.count("/")):
        if path != name and name.startswith(path.removesuffix(leaf(path))):
            found.setdefault(leaf(path), arrays[path])
    attributes = {
        str(key): Stored.of(value)
        for key, value in arrays[name].attributes.items()
        if np.isscalar(value) or isinstance(value, np.ndarray)
    }
    return found | {key: each for key, each in attributes.items() if key not in found}


def elsewhere(arrays: Arrays, name: str) -> dict[str, str]:
    """The paths of the arrays in other groups, by their last name. The nearest group wins, and
    a name that two groups hold at the same distance is left out."""
    nearest: dict[str, tuple[int, str | None]] = {}
    for path in arrays:
        if not name.startswith(path.removesuffix(leaf(path))):
            groups = zip(path.split("/"), name.split("/"), strict=False)
            shared = len(list(takewhile(lambda pair: pair[0] == pair[1], groups)))
            best = nearest.get(leaf(path), (-1, None))[0]
            if shared >= best:
                nearest[leaf(path)] = shared, path if shared > best else None
    return {key: path for key, (_, path) in nearest.items() if path}


def _candidates(arrays: Arrays) -> list[str]:
    """The tables that are not coordinates, or if there are none, the lists."""
    numeric = {path: array for path, array in arrays.items() if array.is_numeric and array.size > 1}
    tables = [path for path, array in numeric.items() if array.long_axes >= 2]
    if len(tables) == 1 and leaf(tables[0]) not in ("x_mm", "y_mm"):
        return tables
    labels = _labels(numeric)
    parts = {
        name for whole, pair in complex_pairs(arrays).items() if whole in arrays for name in pair
    }
    others = [path for path in numeric if leaf(path) not in labels and path not in parts]
    return sorted(set(others) & set(tables)) or others


def _labels(numeric: Arrays) -> set[str]:
    """The last names of the arrays that place or describe the readings."""
    by_leaf = {leaf(path): array for path, array in numeric.items()}
    axes = axes_among(by_leaf, lone=True)
    if len(numeric) == 2 and "y" in axes and axes["y"].name.lower() in ("z", "v"):
        del axes["y"]
    if "t" in axes and not is_ordered(by_leaf[axes["t"].name]):
        del axes["t"]  # It is a thickness.
    labels = {each.name for each in axes.values()} | {*MEDIUM_KEYS, "measured_mask"}
    labels |= {name for name in by_leaf if meaning(name)[0] in ("x", "y") and "x" in axes}
    labels |= {name for name in by_leaf if name.endswith(("_bnds", "_bounds"))}
    labels |= {name for array in numeric.values() for name in array.dimensions}
    return labels | set(() if "x" in axes else twins(by_leaf).values())


def _listed(arrays: Arrays) -> str:
    shown = [path for path in arrays if not leaf(path).startswith("_")]
    largest = sorted(shown, key=lambda path: -arrays[path].size)[:_MOST_LISTED]
    return ", ".join(f"{path} {arrays[path].shape}" for path in largest) or "nothing"
