"""HDF5: our own results, netCDF-4, ``.nde``, MATLAB 7.3, and any other."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from flawscout.storage.readers.arrays import (
    CUT_SHORT,
    Stored,
    as_text,
    assemble,
    leaf,
    placed,
    with_fields,
)
from flawscout.storage.readers.formats.matlab import from_matlab
from flawscout.storage.readers.formats.nde import SETUP, from_nde
from flawscout.storage.result import read_points
from flawscout.storage.scan_file import Hints, ScanFile

_MOST_OBJECTS = 10_000
_LONGEST_TEXT = 1000
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
_LISTS_OF_AXES = ("axes", "dims", "dimensions", "_ARRAY_DIMENSIONS")
_BOOKKEEPING = ("DIMENSION_LIST", "REFERENCE_LIST", "DIMENSION_LABELS", "_Netcdf4Coordinates")


def read_hdf5(path: Path, hints: Hints, matlab: bool) -> ScanFile:
    try:
        file = h5py.File(path)
    except OSError as error:
        raise ValueError(CUT_SHORT if "truncated" in str(error) else error) from error
    with file:
        items = _items(file)
        datasets = {name: item for name, item in items.items() if isinstance(item, h5py.Dataset)}
        if matlab:
            return _from_matlab_73(datasets, hints)
        if SETUP in datasets:
            return from_nde({name: _stored(each) for name, each in datasets.items()}, hints)
        if "Domain/Setup" in datasets:
            raise ValueError("is an .nde file older than version 4; upgrade it to version 4")
        arrays = _arrays(file, items)
        if "flawscout_format" in file.attrs and hints.variable in (None, "traces"):
            return _from_result(arrays, path, hints)
        return assemble(arrays, hints)


def _items(file: Any) -> dict[str, Any]:
    """Links and external storage are not followed: a file may not pull in others."""
    found: dict[str, Any] = {}

    def visit(name: str, item: Any) -> None:
        if len(found) >= _MOST_OBJECTS:
            raise ValueError(f"holds more than the limit of {_MOST_OBJECTS} datasets")
        if isinstance(item, h5py.Group) or (
            isinstance(item, h5py.Dataset)
            and item.shape is not None
            and not (item.external or item.is_virtual)
        ):
            found[name] = item

    file.visititems(visit)
    return found


def _arrays(file: Any, items: dict[str, Any]) -> dict[str, Stored]:
    """The datasets, and the attributes of groups as if they were datasets in them."""
    arrays = {key: Stored.of(value) for key, value in _attributes(file).items()}
    for name, item in items.items():
        if isinstance(item, h5py.Group):
            small = {key: each for key, each in _attributes(item).items() if np.ndim(each) < 2}
            arrays |= {f"{name}/{key}": Stored.of(each) for key, each in small.items()}
        elif not as_text(item.attrs.get("NAME", "")).startswith(_BARE_DIMENSION):
            arrays |= with_fields(name, _stored(item))
    return arrays


def _attributes(item: Any) -> dict[str, Any]:
    found = {}
    for name in set(item.attrs) - set(_BOOKKEEPING):
        with suppress(OSError, TypeError):  # Of a type that NumPy does not have.
            found[name] = item.attrs[name]
    return dict(sorted(found.items()))


def _stored(dataset: Any) -> Stored:
    attributes = _attributes(dataset)
    # When nothing is stated, HDF5 fills with zero, and netCDF with a value such as 255.
    is_netcdf = "_NCProperties" in dataset.file.attrs
    if dataset.dtype.kind in "iuf" and dataset.fillvalue and not is_netcdf:
        attributes.setdefault("_FillValue", dataset.fillvalue)
    if dataset.dtype.names in (("real", "imag"), ("re", "im"), ("r", "i")):
        return Stored(dataset.shape, np.dtype(complex), lambda: _complex(dataset[()]), attributes)
    is_loose_text = dataset.dtype.hasobject and h5py.check_string_dtype(dataset.dtype)
    dtype = np.dtype(bytes) if is_loose_text else dataset.dtype
    return Stored(dataset.shape, dtype, lambda: dataset[()], attributes, _dimensions(dataset))


def _complex(records: Any) -> Any:
    real, imaginary = records.dtype.names
    return records[real] + 1j * records[imaginary]


def _dimensions(dataset: Any) -> tuple[str, ...]:
    """From its labels, its dimension scales, or a list in an attribute, as NeXus has it."""
    if dataset.is_scale and dataset.ndim == 1:
        return (leaf(dataset.name),)
    names = [axis.label or (leaf(axis[0].name or "") if len(axis) else "") for axis in dataset.dims]
    for holder in (dataset, dataset.parent):
        for key in _LISTS_OF_AXES:
            if not any(names) and key in holder.attrs:
                listed = re.findall(r"\w+", " ".join(map(as_text, np.ravel(holder.attrs[key]))))
                is_named = len(listed) == dataset.ndim and not any(map(str.isdigit, listed))
                names = listed if is_named else names
    return tuple(names) if any(names) else ()


def _from_matlab_73(datasets: dict[str, Any], hints: Hints) -> ScanFile:
    """MATLAB stores its arrays with their axes reversed, and its text as numbers."""

    def transposed(array: Stored) -> Stored:
        return Stored(array.shape[::-1], array.dtype, lambda: np.transpose(array.read()))

    arrays = {}
    has_objects = False
    for name, dataset in datasets.items():
        if "MATLAB_object_decode" in dataset.attrs:
            has_objects = True
        elif name.startswith("#") or "MATLAB_empty" in dataset.attrs:
            continue
        elif as_text(dataset.attrs.get("MATLAB_class", "")) != "char":
            arrays[name] = transposed(_stored(dataset))
        elif dataset.size <= _LONGEST_TEXT:
            arrays[name] = Stored.of("".join(map(chr, np.ravel(dataset[()]))))
    return from_matlab(arrays, hints, has_objects)


def _from_result(arrays: dict[str, Stored], path: Path, hints: Hints) -> ScanFile:
    """A result's maps are interpolated, and its list of points is what was measured."""
    # Traces that were filled in at another pitch have axes of their own.
    own = {
        name.removeprefix("volume_"): array
        for name, array in arrays.items()
        if name.startswith("volume_")
    }
    scan = assemble(arrays | own, hints)
    values, traces = read_points(path)
    if own and traces:
        return placed(replace(traces, medium=scan.medium))
    measured = traces if scan.has_traces else values
    return replace(scan, measured=replace(measured, medium=scan.medium)) if measured else scan
