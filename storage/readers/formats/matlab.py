"""MATLAB files, and the variables that the Synaptus toolbox saves in them."""

import math
import struct
import warnings
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from flawscout.storage.readers.arrays import (
    CUT_SHORT,
    Arrays,
    Stored,
    assemble,
    assemble_one,
    check_nodes,
    check_unpacked_size,
    leaf,
)
from flawscout.storage.scan_file import Hints, ScanFile

# Its name for each of ours, and the factor from its SI units.
_SYNAPTUS = {
    "sample_rate_hz": ("fs", 1),
    "t0_s": ("tDelay", 1),
    "layer_velocity_m_s": ("cc", 1),
    "layer_thickness_mm": ("thick", 1000),
    "probe_frequency_hz": ("fc", 1),
    "probe_diameter_mm": ("transDiam", 1000),
}
_HEADER_BYTES = 128
_COMPRESSED = 15
"""The type of a data element that zlib has packed."""
_DEEPEST_STRUCT = 32
_MOST_CELLS = 100


def read_matlab_5(path: Path, hints: Hints) -> ScanFile:
    from scipy.io.matlab import MatlabOpaque, MatReadError, loadmat
    from scipy.sparse import issparse

    check_unpacked_size(_unpacked_bytes(path))
    _check_shapes(path, hints)
    try:
        with warnings.catch_warnings(action="ignore"):  # All objects have the same name.
            variables = loadmat(path)
    except (MatReadError, IndexError, TypeError) as error:
        raise ValueError(f"is a damaged MATLAB file ({error})") from error
    arrays: dict[str, Stored] = {}
    for name, value in variables.items():
        if not name.startswith("__"):
            arrays |= _flattened(name, value, 0)
    hints = hints.model_copy(update={"variable": hints.variable or _plain_table(arrays)})
    has_objects = any(
        isinstance(each, MatlabOpaque) or issparse(each) for each in variables.values()
    )
    return from_matlab(arrays, hints, has_objects)


def from_matlab(arrays: Arrays, hints: Hints, has_objects: bool) -> ScanFile:
    name = next((each for each in ("ptxy", "ptx") if each in arrays), "")
    if hints.variable in (None, name) and {name, "fs", "tDelay", "xStep"} <= set(arrays):
        return _from_synaptus(name, arrays, hints)
    try:
        return assemble(arrays, hints)
    except ValueError as error:
        if not has_objects:
            raise
        raise ValueError(
            f"{error}. It also holds objects, such as tables or sparse matrices; "
            "save those as plain arrays, or with writetable"
        ) from error


def _plain_table(arrays: Arrays) -> str | None:
    """The largest of several tables, if all the others lie in cells or within nested structs."""
    tables = [name for name, array in arrays.items() if array.long_axes > 1]
    plain = [name for name in tables if name.count("/") < 2 and not name.endswith("}")]
    if len(plain) != 1 or len(tables) == 1 or leaf(plain[0]).lower().startswith(("x", "y")):
        return None
    return plain[0] if all(arrays[name].size <= arrays[plain[0]].size for name in tables) else None


def _from_synaptus(name: str, arrays: Arrays, hints: Hints) -> ScanFile:
    ours = {
        key: arrays[theirs].load(theirs) * factor
        for key, (theirs, factor) in _SYNAPTUS.items()
        if theirs in arrays
    }
    for axis, count in zip("xy", (*arrays[name].shape[1:], 1), strict=False):
        step = f"{axis}Step" if f"{axis}Step" in arrays else "xStep"
        ours[f"{axis}_mm"] = np.arange(count) * 1000 * arrays[step].load(step).ravel()[0]
    note = f"{name} was read as Synaptus saves it: axes {name[1:]}, SI units."
    hints = hints.model_copy(update={"axes": hints.axes or name[1:]})
    return assemble_one(name, {name: arrays[name], **ours}, hints, [note])


def _unpacked_bytes(path: Path) -> int:
    """From the tag of each variable, which also shows whether the file is whole."""
    total = 0
    size = path.stat().st_size
    with path.open("rb") as file:
        tag = struct.Struct("<II" if file.read(_HEADER_BYTES).endswith(b"IM") else ">II")
        position = _HEADER_BYTES
        while position + tag.size <= size:
            file.seek(position)
            kind, length = tag.unpack(file.read(tag.size))
            position += tag.size + length
            if kind == _COMPRESSED and position <= size:
                inner = zlib.decompressobj().decompress(file.read(min(length, 1024)), tag.size)
                length = tag.unpack(inner.ljust(tag.size, b"\0"))[1]
            total += length
    if position != size:
        raise ValueError(f"{CUT_SHORT}: it ends within a variable")
    return total


def _check_shapes(path: Path, hints: Hints) -> None:
    """Before anything is loaded. SciPy cannot list the shapes of a file that holds objects."""
    from scipy.io.matlab import MatReadError, whosmat

    listed = []
    with suppress(MatReadError, IndexError, TypeError):
        listed = whosmat(path)
    check_unpacked_size(sum(8 * math.prod(shape) for _, shape, _ in listed))
    names = {name for name, _, _ in listed}
    may_be_traces = hints.sample_rate_mhz or names & {"traces", "sample_rate_hz", "fs", "t", "time"}
    for name, shape, _ in listed:
        if len(shape) == 2 and hints.variable in (None, name) and not may_be_traces:
            check_nodes(name, shape)


def _flattened(name: str, value: Any, depth: int) -> dict[str, Stored]:
    """The arrays within structs and cells. A list of structs gives one array for each field."""
    if depth > _DEEPEST_STRUCT:
        raise ValueError(f"nests structs deeper than the limit of {_DEEPEST_STRUCT}")
    if type(value) is not np.ndarray:
        return {}
    if value.dtype.names:
        parts = {f"{name}/{field}": value[field] for field in value.dtype.names}
    elif not value.dtype.hasobject:
        return {name: Stored.of(value)}
    elif value.size == 1:
        parts = {name: value.item()}
    elif _are_alike_vectors(value):
        stacked = np.array([each.ravel() for each in value.flat])
        parts = {name: np.squeeze(stacked.reshape(*value.shape, -1))}
    else:
        parts = {
            f"{name}{{{i + 1}}}": each for i, each in enumerate(value.ravel("F")[:_MOST_CELLS])
        }
    found: dict[str, Stored] = {}
    for path, part in parts.items():
        found |= _flattened(path, part, depth + 1)
    return found


def _are_alike_vectors(cells: Any) -> bool:
    return len({getattr(each, "shape", None) for each in cells.flat}) == 1 and all(
        type(each) is np.ndarray and each.dtype.kind in "biufc" and each.size == max(each.shape)
        for each in cells.flat
    )
