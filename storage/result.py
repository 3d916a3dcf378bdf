"""result.h5: HDF5 that is also netCDF-4, so that xarray finds its coordinates and units."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import h5netcdf
import numpy as np
from numpy.typing import NDArray

from flawscout.storage.files import replacing

FORMAT_VERSION = 1


class Variable(NamedTuple):
    """One that is named after its only dimension is that dimension's coordinate."""

    dimensions: tuple[str, ...]
    data: NDArray[Any]
    units: str = ""


def write_result(
    path: Path, variables: Mapping[str, Variable], attributes: Mapping[str, Any]
) -> None:
    with replacing(path) as draft, h5netcdf.File(draft, "w") as file:
        file.attrs.update({"flawscout_format": FORMAT_VERSION, **attributes})
        for name, (dimensions, data, units) in variables.items():
            for dimension, size in zip(dimensions, data.shape, strict=True):
                if dimension not in file.dimensions:
                    file.dimensions[dimension] = size
            is_mask = data.dtype == bool
            stored = data.astype(np.int8) if is_mask else data
            variable = file.create_variable(name, dimensions, data=stored)
            if is_mask:  # netCDF has no booleans; this is how xarray marks them.
                variable.attrs["dtype"] = "bool"
            if units:
                variable.attrs["units"] = units
