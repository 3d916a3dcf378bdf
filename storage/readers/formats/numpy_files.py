"""NumPy's .npy and .npz files. Nothing is ever unpickled."""

import zipfile
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from flawscout.storage.readers.arrays import (
    CUT_SHORT,
    Stored,
    assemble,
    assemble_one,
    check_unpacked_size,
    with_fields,
)
from flawscout.storage.scan_file import Hints, ScanFile


def read_npy(path: Path, hints: Hints) -> ScanFile:
    with path.open("rb") as file:
        array = _stored(file, path.stat().st_size, partial(np.load, path, mmap_mode="r"))
    if array.dtype.names:
        return assemble(with_fields("array", array), hints)
    return assemble_one("array", {"array": array}, hints, [])


def read_npz(archive: zipfile.ZipFile, hints: Hints) -> ScanFile:
    arrays: dict[str, Stored] = {}
    for name, array in _members(archive).items():
        arrays |= with_fields(name, array)
    return assemble(arrays, hints)


def load_npz(archive: zipfile.ZipFile) -> dict[str, Any]:
    """Every array. One of objects stays empty, and is an error only if it is needed."""
    check_unpacked_size(sum(member.file_size for member in archive.infolist()))
    return {
        name: np.empty(1, object) if array.dtype.hasobject else array.read()
        for name, array in _members(archive).items()
    }


def _members(archive: zipfile.ZipFile) -> dict[str, Stored]:
    def read(member: zipfile.ZipInfo) -> Any:
        check_unpacked_size(member.file_size)
        with archive.open(member) as file:
            return npy.read_array(file, allow_pickle=False)

    arrays = {}
    for member in archive.infolist():
        if member.filename.endswith(".npy"):
            with archive.open(member) as file:
                name = member.filename.removesuffix(".npy")
                arrays[name] = _stored(file, member.file_size, partial(read, member))
    if not arrays:
        raise ValueError(
            "is a zip file with neither NumPy arrays nor an Excel workbook; unpack it, or save a "
            "spreadsheet as .xlsx or CSV"
        )
    return arrays


def _stored(file: IO[bytes], size_bytes: int, read: Any) -> Stored:
    """From the header alone."""
    is_first_version = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    array = Stored(shape, dtype, read)
    if not dtype.hasobject and file.tell() + array.size * dtype.itemsize > size_bytes:
        check_unpacked_size(array.size * dtype.itemsize)
        raise ValueError(f"{CUT_SHORT}: it ends within an array of the shape {shape}")
    return array
