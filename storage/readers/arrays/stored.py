"""An array as a file holds it: its shape is known before it is loaded, and so are its labels."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

LARGEST_BYTES = 4 * 2**30
CUT_SHORT = "is cut short"
_FILL_NAMES = ("_fillvalue", "missing_value", "fill_value", "fillvalue", "nodata", "no_data")
_FAR = 2**62
"""Beyond any reading, and an integer so that a range of integers stays one."""
_NETCDF_DEFAULT_FILL = 9.969209968386869e36
"""What the netCDF library leaves in cells of floats that were never written."""


@dataclass(frozen=True)
class Stored:
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[], Any]
    attributes: Mapping[str, Any] = field(default_factory=dict)
    dimensions: tuple[str, ...] = ()
    """The names of its axes, if the file gives them."""

    @classmethod
    def of(cls, value: Any, unit: str | None = None, dimensions: tuple[str, ...] = ()) -> "Stored":
        if isinstance(value, Stored):
            return value
        array = np.asanyarray(value)
        attributes = {"units": unit} if unit else {}
        return cls(array.shape, array.dtype, lambda: array, attributes, dimensions)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_numeric(self) -> bool:
        return self.dtype.kind in "biufc" and self.size > 0

    @property
    def long_axes(self) -> int:
        """1 of a vector, even if it is stored as a row or a column, and 2 of a table."""
        return sum(length > 1 for length in self.shape)

    @property
    def unit(self) -> str:
        return as_text(self._attribute("units", "unit", default=""))

    def load(self, name: str) -> NDArray[Any]:
        """Decoded by netCDF's conventions. `name` is for errors."""
        if not self.is_numeric:
            raise ValueError(f"{name} must hold numbers, not {self.size} of {self.dtype}")
        check_unpacked_size(self.size * self.dtype.itemsize)
        array = self.read()
        if np.ma.isMA(array):
            array = np.ma.filled(array.astype(np.result_type(array, float)), np.nan)
        array = np.asarray(array)
        fills = self._fill_values(array)
        packing = self.packing
        decoded = _unpacked(array, packing) if packing else array
        if (limits := self._valid_range()) is not None:
            # A range in floats over packed integers is meant for the unpacked readings.
            is_unpacked = limits.dtype.kind == "f" and array.dtype.kind != "f"
            compared = decoded if is_unpacked else array
            decoded = np.where((compared < limits[0]) | (compared > limits[1]), np.nan, decoded)
        return np.where(np.isin(array, fills), np.nan, decoded) if fills else decoded

    def reduced(
        self, name: str, axis: int, combine: Callable[[Any], Any], dtype: np.dtype[Any]
    ) -> "Stored":
        """Without this axis. `combine` is given the loaded array, with that axis first."""
        return Stored(
            self.shape[:axis] + self.shape[axis + 1 :],
            dtype,
            lambda: combine(np.moveaxis(self.load(name), axis, 0)),
            {"units": self.unit},
            self.dimensions[:axis] + self.dimensions[axis + 1 :],
        )

    def _valid_range(self) -> NDArray[Any] | None:
        """xarray leaves this convention to its users."""
        low, high = self._attribute("valid_min"), self._attribute("valid_max")
        if low is None and high is None:
            limits = np.ravel(self._attribute("valid_range", default=()))
        else:
            limits = np.hstack([-_FAR if low is None else low, _FAR if high is None else high])
        is_signed_alike = "_Unsigned" not in self.packing
        return (
            limits if len(limits) == 2 and limits.dtype.kind in "iuf" and is_signed_alike else None
        )

    def _attribute(self, *names: str, default: Any = None) -> Any:
        lower = {str(name).lower(): name for name in self.attributes}
        return next((self.attributes[lower[name]] for name in names if name in lower), default)

    @property
    def packing(self) -> dict[str, Any]:
        """Its scale and offset, in the words of netCDF's conventions."""
        stated = {name: np.ravel(self._attribute(name)) for name in ("scale_factor", "add_offset")}
        packing: dict[str, Any] = {
            name: value[0]
            for name, value in stated.items()
            if value.size == 1 and value.dtype.kind in "iuf"
        }
        unsigned = as_text(self._attribute("_unsigned", default=""))
        return packing | {"_Unsigned": unsigned} if unsigned else packing

    def _fill_values(self, array: NDArray[Any]) -> list[Any]:
        """Those that occur in the array."""
        stated = [np.ravel(self._attribute(name, default=())) for name in _FILL_NAMES]
        fills = [value for each in stated if each.dtype.kind in "iuf" for value in each]
        if array.dtype.kind == "f":
            unwritten = [_NETCDF_DEFAULT_FILL] if self.dimensions and array.itemsize > 2 else []
            fills = [array.dtype.type(value) for value in fills + unwritten]
        return [value for value in fills if not np.isnan(value) and (array == value).any()]


Arrays = Mapping[str, Stored]
"""By their paths, with a slash after each group or struct."""


def leaf(path: str) -> str:
    return path.rpartition("/")[2]


def _unpacked(array: NDArray[Any], packing: dict[str, Any]) -> NDArray[Any]:
    import xarray

    packed = xarray.Dataset({"packed": ("cell", array.ravel(), packing)})
    return xarray.decode_cf(packed)["packed"].to_numpy().reshape(array.shape)


def with_fields(name: str, table: Stored) -> dict[str, Stored]:
    """An array of records becomes a group with one array for each field."""

    def column(key: str) -> Stored:
        kind = table.dtype[key]
        shape = table.shape + kind.shape
        return Stored(shape, kind.base, lambda: table.read()[key], table.attributes)

    return {f"{name}/{key}": column(key) for key in table.dtype.names or ()} or {name: table}


def as_text(value: Any) -> str:
    if isinstance(value, np.ndarray):
        value = value.ravel()[0] if value.size == 1 else ""
    if not isinstance(value, bytes):
        return str(value)
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("latin-1")


def check_unpacked_size(size_bytes: int) -> None:
    if size_bytes > LARGEST_BYTES:
        raise ValueError(f"unpacks to more than the limit of {LARGEST_BYTES / 2**30:g} GiB")
