"""Reads a scan from whatever kind of file it is in. The contents decide, not the name."""

import csv
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from flawscout.storage.errors import BadFileError
from flawscout.storage.files import check_size
from flawscout.storage.readers.arrays import LARGEST_BYTES, assemble, check_unpacked_size
from flawscout.storage.scan_file import Hints, ScanFile


def read_scan(path: Path, hints: Hints | None = None) -> ScanFile:
    """Raises BadFileError."""
    with _blaming(path):
        return _read(path, hints or Hints())


def read_arrays(path: Path) -> dict[str, Any]:
    """Of an .npz file. Raises BadFileError."""
    with _blaming(path):
        return _read_npz(path)


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    check_size(path, LARGEST_BYTES)
    try:
        yield
    except BadFileError:
        raise
    except (
        ValueError,
        OSError,
        EOFError,
        MemoryError,
        zipfile.BadZipFile,
        zlib.error,
        csv.Error,
    ) as error:
        raise BadFileError(f"{path}: {error}") from error


def _read(path: Path, hints: Hints) -> ScanFile:
    with path.open("rb") as file:
        start = file.read(200)
    if start.startswith(b"PK"):
        arrays = _read_npz(path)
        unit = arrays.get("unit", np.array(""))
        return assemble(arrays, hints, unit=str(unit) if unit.dtype.kind == "U" else "")
    if start.startswith(b"\x93NUMPY"):
        return assemble(
            {"array": np.load(path, mmap_mode="r")}, hints.model_copy(update={"variable": "array"})
        )
    if start.startswith((b"\x89HDF", b"MATLAB 7.3")):
        from flawscout.storage.readers.hdf5 import read_hdf5

        return read_hdf5(path, hints, matlab=start.startswith(b"MATLAB"))
    if start.startswith(b"MATLAB"):
        from flawscout.storage.readers.matlab import read_matlab_5

        return read_matlab_5(path, hints)
    if (
        start.split()[:1] == [b"-1"]
        and start.lstrip(b"\r\n").startswith(b"    -1")
        and len(start.splitlines()[0].split()) <= 1
    ):
        from flawscout.storage.readers.uff import read_uff

        return read_uff(path, hints)
    from flawscout.storage.readers.text import read_table

    return read_table(path, hints)


def _read_npz(path: Path) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise ValueError("is a zip file without NumPy arrays; save a spreadsheet as CSV")
        check_unpacked_size(sum(member.file_size for member in members))
        arrays = {}
        for member in members:
            with archive.open(member) as file:
                try:
                    array = np.lib.format.read_array(file, allow_pickle=False)
                except ValueError as error:
                    if "allow_pickle" not in str(error):
                        raise
                    array = np.empty(1, object)  # Never unpickled; an error only if it is needed.
            arrays[member.filename.removesuffix(".npy")] = array
    return arrays
