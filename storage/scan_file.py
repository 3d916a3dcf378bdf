"""A measured scan from a user's file, checked and in one form."""

import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flawscout.storage.errors import BadFileError
from flawscout.storage.files import check_size

LARGEST_BYTES = 4 * 2**30
MEDIUM_KEYS = (
    "layer_velocity_m_s",
    "layer_thickness_mm",
    "probe_frequency_hz",
    "probe_diameter_mm",
)
_KEYS = ("x_mm", "y_mm", "values", "traces", "sample_rate_hz", "t0_s", *MEDIUM_KEYS)


@dataclass(frozen=True)
class ScanFile:
    """`samples` is (ny, nx, nt) over even, ascending axes, or (n, nt) at scattered points.

    A map of values has nt = 1.
    """

    x_mm: NDArray[np.float64]
    y_mm: NDArray[np.float64]
    samples: NDArray[Any]
    t0_s: float = 0.0
    sample_rate_hz: float = 1.0
    medium: dict[str, Any] = field(default_factory=dict)
    """Those of `MEDIUM_KEYS` that are known."""

    @property
    def gridded(self) -> bool:
        return self.samples.ndim == 3

    @property
    def has_traces(self) -> bool:
        return bool(self.samples.shape[-1] > 1)


def read_scan(path: Path) -> ScanFile:
    check_size(path, LARGEST_BYTES)
    try:
        return _checked(_read_npz(path))
    except (ValueError, OSError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise BadFileError(f"{path}: {error}") from error


def _read_npz(path: Path) -> dict[str, NDArray[Any]]:
    if not zipfile.is_zipfile(path):
        raise ValueError("not an .npz file")
    with np.load(path, allow_pickle=False) as archive:
        if sum(member.file_size for member in archive.zip.infolist()) > LARGEST_BYTES:
            raise ValueError(f"unpacks to more than the limit of {LARGEST_BYTES / 2**30:g} GiB")
        return {name: archive[name] if name in _KEYS else np.zeros(0) for name in archive.files}


def _checked(arrays: Mapping[str, NDArray[Any]]) -> ScanFile:
    kind = "traces" if "traces" in arrays else "values"
    needed = ["x_mm", "y_mm", kind, *(["sample_rate_hz", "t0_s"] if kind == "traces" else [])]
    if missing := [
        name.replace("values", "values or traces") for name in needed if name not in arrays
    ]:
        raise ValueError(f"lacks {', '.join(missing)}; it holds {', '.join(arrays) or 'nothing'}")
    for name in set(arrays) & set(_KEYS):
        if arrays[name].dtype.kind not in "biuf" or arrays[name].size == 0:
            raise ValueError(
                f"{name} must hold real numbers, not {arrays[name].size} of {arrays[name].dtype}"
            )
    x_mm, y_mm = (_vector(arrays, name) for name in ("x_mm", "y_mm"))
    samples = arrays[kind] if kind == "traces" else arrays[kind][..., None]
    if samples.shape[:-1] == (len(y_mm), len(x_mm)):
        x_mm, samples = _even_axis("x_mm", x_mm, samples, 1)
        y_mm, samples = _even_axis("y_mm", y_mm, samples, 0)
    elif not samples.shape[:-1] == x_mm.shape == y_mm.shape:
        more = ", nt" if kind == "traces" else ""
        raise ValueError(
            f"{kind} has the shape {arrays[kind].shape}, but with {len(x_mm)} x_mm and "
            f"{len(y_mm)} y_mm a grid must be ({len(y_mm)}, {len(x_mm)}{more})"
        )
    if kind == "values":
        return ScanFile(x_mm, y_mm, samples)
    t0_s, rate_hz = (_scalar(arrays, name) for name in ("t0_s", "sample_rate_hz"))
    if rate_hz <= 0:
        raise ValueError("sample_rate_hz must be positive")
    medium = {
        name: _vector(arrays, name).tolist() if name.startswith("layer") else _scalar(arrays, name)
        for name in MEDIUM_KEYS
        if name in arrays
    }
    return ScanFile(x_mm, y_mm, samples, t0_s, rate_hz, medium)


def _vector(arrays: Mapping[str, NDArray[Any]], name: str) -> NDArray[np.float64]:
    vector = np.atleast_1d(np.squeeze(arrays[name])).astype(np.float64)
    if vector.ndim != 1 or not np.isfinite(vector).all():
        raise ValueError(f"{name} must be a list of finite numbers")
    return vector


def _scalar(arrays: Mapping[str, NDArray[Any]], name: str) -> float:
    if arrays[name].size != 1:
        raise ValueError(f"{name} must be one number")
    return float(_vector(arrays, name)[0])


def _even_axis(
    name: str, axis: NDArray[np.float64], samples: NDArray[Any], dimension: int
) -> tuple[NDArray[np.float64], NDArray[Any]]:
    if axis[0] > axis[-1]:
        axis, samples = axis[::-1], np.flip(samples, dimension)
    even, step = np.linspace(axis[0], axis[-1], len(axis), retstep=True)
    if len(axis) > 1 and not np.abs(axis - even).max() < 0.1 * step:
        raise ValueError(f"{name} is not evenly spaced")
    return even, samples
