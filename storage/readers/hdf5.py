"""HDF5: our own results, ``.nde``, MATLAB 7.3, and any other."""

import json
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from flawscout.storage.readers.arrays import assemble, load
from flawscout.storage.readers.matlab import from_matlab
from flawscout.storage.scan_file import Hints, ScanFile

NDE_PRIVATE = "Private/flawscout"
_MOST_OBJECTS = 10_000
_LONGEST_SETUP = 16 * 2**20


class _Transposed:
    """MATLAB stores its arrays with their axes reversed."""

    def __init__(self, dataset: Any) -> None:
        self._dataset = dataset
        self.shape, self.size, self.dtype = dataset.shape[::-1], dataset.size, dataset.dtype

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return self._dataset[()].T


def read_hdf5(path: Path, hints: Hints, matlab: bool) -> ScanFile:
    with h5py.File(path) as file:
        datasets = _datasets(file)
        if matlab:
            return from_matlab(
                {name: _Transposed(each) for name, each in datasets.items() if name[0] != "#"},
                hints,
            )
        if "Public/Setup" in datasets:
            return _from_nde(datasets, hints)
        arrays = {name: np.asarray(value) for name, value in file.attrs.items()} | datasets
        name = hints.variable or next(
            (each for each in ("traces", "value_map") if each in datasets), ""
        )
        hints = hints.model_copy(update={"variable": name.lstrip("/") or None})
        # Coordinates that stand beside the data in its group belong to it.
        group = name.lstrip("/").rpartition("/")[0] + "/"
        arrays |= {
            key.removeprefix(group): value
            for key, value in datasets.items()
            if key.startswith(group)
        }
        return assemble(
            arrays,
            hints,
            unit=_text(datasets[name].attrs.get("units", "")) if name in datasets else "",
        )


def _datasets(file: Any) -> dict[str, Any]:
    """Links and external storage are not followed: a file may not pull in others."""
    found: dict[str, Any] = {}

    def visit(name: str, item: Any) -> None:
        if len(found) >= _MOST_OBJECTS:
            raise ValueError(f"holds more than the limit of {_MOST_OBJECTS} datasets")
        if (
            isinstance(item, h5py.Dataset)
            and item.shape is not None
            and not (item.external or item.is_virtual)
        ):
            found[name] = item

    file.visititems(visit)
    return found


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _from_nde(datasets: dict[str, Any], hints: Hints) -> ScanFile:
    if datasets["Public/Setup"].nbytes > _LONGEST_SETUP:
        raise ValueError("its Setup is larger than the limit of 16 MiB")
    try:
        setup = json.loads(_text(datasets["Public/Setup"][()]))
        scans = {
            each["path"].lstrip("/"): (group, each)
            for group in setup["groups"]
            for each in group.get("datasets", ())
            if each["dataClass"] == "AScanAmplitude"
        }
        name = (hints.variable or "").lstrip("/") or (next(iter(scans)) if len(scans) == 1 else "")
        if name not in scans:
            raise ValueError(
                f"name its A-scans with --variable; there are {', '.join(scans) or 'none'}"
            )
        arrays, unit = _nde_arrays(datasets, name, *scans[name])
    except (LookupError, TypeError, ZeroDivisionError, RecursionError) as error:
        raise ValueError(f"its Setup does not describe a raster of A-scans: {error!r}") from error
    return assemble(arrays, Hints(), ("U was read as x, and V as y.",), unit)


def _nde_arrays(
    datasets: dict[str, Any], name: str, group: Any, described: Any
) -> tuple[dict[str, Any], str]:
    axes = {each["axis"]: each for each in described["dimensions"]}
    order = [list(axes).index(axis) for axis in ("VCoordinate", "UCoordinate", "Ultrasound")]
    scale = described["dataValue"]
    gain = (scale["unitMax"] - scale["unitMin"]) / (scale["max"] - scale["min"])
    traces = (
        load(datasets, name).transpose(order).astype(np.float32) - scale["min"]
    ) * gain + scale["unitMin"]
    for status in group["datasets"]:
        if status["dataClass"] == "AScanStatus":
            flags = load(datasets, status["path"].lstrip("/")).transpose(order[:2])
            traces[flags & status["dataValue"]["hasData"] == 0] = np.nan
    arrays: dict[str, Any] = {
        "sample_rate_hz": 1 / axes["Ultrasound"]["resolution"],
        "t0_s": axes["Ultrasound"].get("offset", 0),
    }
    for key, axis, count in (
        ("y_mm", "VCoordinate", traces.shape[0]),
        ("x_mm", "UCoordinate", traces.shape[1]),
    ):
        arrays[key] = 1000 * (
            axes[axis].get("offset", 0) + axes[axis]["resolution"] * np.arange(count)
        )
    unit = "%"
    if NDE_PRIVATE in datasets:
        ours = json.loads(_text(datasets[NDE_PRIVATE][()]))
        traces = traces * (ours["full_scale"] / 100)
        unit = ours["unit"]
        arrays = arrays | ours["medium"]
    return {key: np.asarray(value) for key, value in arrays.items()} | {"traces": traces}, unit
