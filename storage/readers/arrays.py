"""From named arrays, which every reader produces, to a checked scan."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flawscout.storage.scan_file import MEDIUM_KEYS, Hints, ScanFile, lattice_axis

LARGEST_BYTES = 4 * 2**30
Arrays = Mapping[str, Any]
"""NumPy arrays, or datasets that are not read until they are converted."""

_OUR_NAMES = {"traces": "t", "values": "", "value_map": ""}


def assemble(arrays: Arrays, hints: Hints, notes: tuple[str, ...] = (), unit: str = "") -> ScanFile:
    """Raises ValueError, which names the option that would settle whatever is unclear."""
    name = _variable(arrays, hints)
    data = load(arrays, name)
    stated = [_coordinates(arrays, axis, hints) for axis in "xy"]
    if (
        hints.axes is None
        and name not in _OUR_NAMES
        and data.ndim == 2
        and "sample_rate_hz" not in arrays
    ):
        notes += ("Rows were read as y and columns as x; --axes xy says otherwise.",)
    order = _axis_order(name, data, arrays, hints)
    for axis in "nt" if "n" in order else "yxt":
        if axis not in order:
            data, order = data[..., None], order + axis
    samples = data.transpose([order.index(axis) for axis in ("nt" if "n" in order else "yxt")])

    lacking = [f"{axis}_mm" for axis, given in zip("xy", stated, strict=True) if given is None]
    if lacking and (hints.pitch_mm is None or "n" in order):
        raise ValueError(f"lacks {', '.join(lacking)}; add them, or for a grid give --pitch-mm")
    x_mm, y_mm = (
        np.arange(samples.shape[axis], dtype=np.float64) * (hints.pitch_mm or 1)
        if given is None
        else given
        for given, axis in zip(stated, (1, 0), strict=True)
    )
    scan = _placed(ScanFile(x_mm, y_mm, samples, unit=unit, notes=notes), name, data.shape)
    if "measured_mask" in arrays and scan.gridded:
        scan = replace(
            scan, measured=load(arrays, "measured_mask").astype(bool).reshape(samples.shape[:2])
        )
    return _timed(scan, arrays, hints) if scan.has_traces else scan


def load(arrays: Arrays, name: str) -> NDArray[Any]:
    array = arrays[name]
    if array.dtype.kind not in "biuf" or not array.size:
        raise ValueError(f"{name} must hold real numbers, not {array.size} of {array.dtype}")
    check_unpacked_size(array.size * array.dtype.itemsize)
    return np.asarray(array)


def check_unpacked_size(size_bytes: int) -> None:
    if size_bytes > LARGEST_BYTES:
        raise ValueError(f"unpacks to more than the limit of {LARGEST_BYTES / 2**30:g} GiB")


def _variable(arrays: Arrays, hints: Hints) -> str:
    held = (
        ", ".join(f"{name} {array.shape}" for name, array in list(arrays.items())[:20]) or "nothing"
    )
    if hints.variable:
        if hints.variable not in arrays:
            raise ValueError(f"has no variable {hints.variable!r}; it holds {held}")
        return hints.variable
    ours = [name for name in _OUR_NAMES if name in arrays]
    tables = [name for name, array in arrays.items() if sum(n > 1 for n in array.shape or ()) >= 2]
    if not ours and len(tables) != 1:
        raise ValueError(f"lacks values or traces; it holds {held}; name the data with --variable")
    return (ours or tables)[0]


def _axis_order(name: str, data: NDArray[Any], arrays: Arrays, hints: Hints) -> str:
    """A letter for each axis: x, y, t, or n for a list of points."""
    if hints.axes:
        order = hints.axes.lower().replace(",", "")
        if len(order) != data.ndim or "".join(sorted(order)) not in (
            "xy",
            "txy",
            "x",
            "tx",
            "n",
            "nt",
        ):
            raise ValueError(
                f"--axes {hints.axes} does not name the axes of {name} {data.shape}; "
                "write it like txy"
            )
        return order
    if name in _OUR_NAMES and 0 < data.ndim - len(_OUR_NAMES[name]) < 3:
        return ("n", "yx")[data.ndim - len(_OUR_NAMES[name]) - 1] + _OUR_NAMES[name]
    if data.ndim == 2 and not (hints.sample_rate_mhz or "sample_rate_hz" in arrays):
        return "yx"
    raise ValueError(
        f"does not say which axes {name} {data.shape} has; give their order, such as --axes txy"
    )


def _coordinates(arrays: Arrays, axis: str, hints: Hints) -> NDArray[np.float64] | None:
    if f"{axis}_mm" in arrays:
        return _vector(arrays, f"{axis}_mm")
    if axis in arrays and (hints.length_unit or not hints.pitch_mm):
        return _vector(arrays, axis) * hints.mm_per(None, "x and y")
    return None


def _vector(arrays: Arrays, name: str) -> NDArray[np.float64]:
    vector = np.atleast_1d(np.squeeze(load(arrays, name))).astype(np.float64)
    if vector.ndim != 1 or not np.isfinite(vector).all():
        raise ValueError(f"{name} must be a list of finite numbers")
    return vector


def _scalar(arrays: Arrays, name: str) -> float:
    if arrays[name].size != 1:
        raise ValueError(f"{name} must be one number")
    return float(_vector(arrays, name)[0])


def _placed(scan: ScanFile, name: str, shape: tuple[int, ...]) -> ScanFile:
    x_mm, y_mm, samples = scan.x_mm, scan.y_mm, scan.samples
    if samples.shape[:-1] == (len(y_mm), len(x_mm)):
        x_mm, samples = _even_axis("x_mm", x_mm, samples, 1)
        y_mm, samples = _even_axis("y_mm", y_mm, samples, 0)
        return replace(scan, x_mm=x_mm, y_mm=y_mm, samples=samples)
    if not samples.shape[:-1] == x_mm.shape == y_mm.shape:
        ny, nx = len(y_mm), len(x_mm)
        got, wanted = (
            (shape, f"({ny}, {nx}, nt)") if scan.has_traces else (shape[:-1], f"({ny}, {nx})")
        )
        raise ValueError(
            f"{name} has the shape {got}, but with {nx} x_mm and {ny} y_mm a grid must be {wanted}"
        )
    # A list of points that all but fills a grid, once each, is that grid.
    xs, ys = (lattice_axis(each, len(x_mm) + 1) for each in (x_mm, y_mm))
    if xs is None or ys is None or len(xs) * len(ys) > 1.1 * len(x_mm):
        return scan
    rows, columns = (
        np.rint(np.interp(v, axis, np.arange(len(axis)))).astype(int)
        for v, axis in ((y_mm, ys), (x_mm, xs))
    )
    if len(np.unique(rows * len(xs) + columns)) < len(rows):
        return scan
    grid = np.full(
        (len(ys), len(xs), samples.shape[1]), np.nan, np.result_type(samples, np.float32)
    )
    grid[rows, columns] = samples
    return replace(scan, x_mm=xs, y_mm=ys, samples=grid)


def _even_axis(
    name: str, axis: NDArray[np.float64], samples: NDArray[Any], dimension: int
) -> tuple[NDArray[np.float64], NDArray[Any]]:
    if axis[0] > axis[-1]:
        axis = axis[::-1]
        samples = np.flip(samples, dimension)
    even, step = np.linspace(axis[0], axis[-1], len(axis), retstep=True)
    if len(axis) > 1 and not np.abs(axis - even).max() < 0.1 * step:
        raise ValueError(f"{name} is not evenly spaced")
    return even, samples


def _timed(scan: ScanFile, arrays: Arrays, hints: Hints) -> ScanFile:
    def known(name: str, given: float | None, factor: float, option: str) -> float:
        if given is None and name not in arrays:
            raise ValueError(f"lacks {name}; add it, or give {option}")
        return _scalar(arrays, name) if given is None else given * factor

    rate_hz = known("sample_rate_hz", hints.sample_rate_mhz, 1e6, "--sample-rate-mhz")
    if rate_hz <= 0:
        raise ValueError("sample_rate_hz must be positive")
    medium = {
        name: _vector(arrays, name).tolist() if name.startswith("layer") else _scalar(arrays, name)
        for name in MEDIUM_KEYS
        if name in arrays
    }
    return replace(
        scan,
        t0_s=known("t0_s", hints.t0_us, 1e-6, "--t0-us"),
        sample_rate_hz=rate_hz,
        medium=medium,
    )
