"""Scans that a program holds as NumPy arrays or xarray objects, and classic netCDF files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from flawscout.storage.errors import BadFileError
from flawscout.storage.readers.arrays import CUT_SHORT, Stored, assemble, assemble_one, with_fields
from flawscout.storage.scan_file import Hints, ScanFile


def read_memory(data: Any, hints: Hints) -> ScanFile:
    """`data` is an array, a mapping laid out like an .npz file, a DataArray or a Dataset.

    Raises BadFileError.
    """
    try:
        return _read(data, hints).described()
    except ValueError as error:
        raise BadFileError(f"the array: {error}") from error


def read_classic_netcdf(path: Path, hints: Hints) -> ScanFile:
    """netCDF-4 is HDF5, and is read as that."""
    import xarray

    try:
        dataset = xarray.open_dataset(path, engine="scipy", decode_cf=False)
    except (ValueError, TypeError, IndexError) as error:
        raise ValueError(
            f"is netCDF, but {CUT_SHORT} or of the 64-bit kind; netCDF-4 would be read"
        ) from error
    with dataset:
        return _read(dataset, hints)


def _read(data: Any, hints: Hints) -> ScanFile:
    if hasattr(data, "data_vars"):
        return assemble(_attributes(data) | _labelled(data.variables), hints)
    if hasattr(data, "coords"):
        arrays = _labelled({**data.coords, "data": data})
        return assemble_one("data", arrays, hints, [])
    if isinstance(data, Mapping):
        return assemble(data, hints)
    array = Stored.of(data)
    if array.dtype.names:
        return assemble(with_fields("array", array), hints)
    name = "traces" if len(array.shape) == 3 else "values"
    return assemble_one(name, {name: array}, hints, [])


def _attributes(dataset: Any) -> dict[str, Any]:
    """Those that are numbers or text. NumPy could not take some others."""
    return {
        str(name): value
        for name, value in dataset.attrs.items()
        if all(map(np.isscalar, value if isinstance(value, list | tuple) else [value]))
        or isinstance(value, np.ndarray)
    }


def _labelled(variables: Mapping[Any, Any]) -> dict[str, Stored]:
    def stored(variable: Any) -> Stored:
        dimensions = tuple(map(str, variable.dims))
        if variable.dtype.kind == "m":
            return Stored.of(variable.to_numpy() / np.timedelta64(1, "ns"), "ns", dimensions)
        return Stored(variable.shape, variable.dtype, variable.to_numpy, variable.attrs, dimensions)

    return {str(name): stored(variable) for name, variable in variables.items()}
