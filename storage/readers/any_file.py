"""Reads a scan from whatever kind of file it is in. The contents decide, not the name.

Each reader is imported when its kind turns up, because their libraries are slow to load.
"""

import csv
import gc
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from flawscout.storage.errors import BadFileError
from flawscout.storage.files import check_size
from flawscout.storage.readers.arrays import CUT_SHORT, LARGEST_BYTES
from flawscout.storage.readers.formats import load_npz, read_npy, read_npz
from flawscout.storage.scan_file import Hints, ScanFile

_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_HDF5 = b"\x89HDF\r\n\x1a\n"
_OFFICE_97 = b"\xd0\xcf\x11\xe0"
_PNG_AND_TIFF = (b"\x89PNG", b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_SMALLEST_USER_BLOCK = 512
_UNIVERSAL_FILE = re.compile(rb"(\xef\xbb\xbf)?\s*-1 *[\r\n]+ +\d{2,4}(b.*| *)[\r\n]")
_NOT_READ = {
    b"\x1f\x8b": "packed with gzip; unpack it",
    b"%PDF": "a PDF document; export the readings as CSV",
    b"\xff\xd8\xff": "a JPEG picture, whose packing changes the readings; export a greyscale TIFF "
    "or PNG, or the readings as CSV",
}


def read_scan(path: Path, hints: Hints | None = None) -> ScanFile:
    """Of a file, or of a folder with one oscilloscope file per point. Raises BadFileError."""
    hints = hints or Hints()
    with _naming(path), _collector_paused():
        if path.is_dir():
            from flawscout.storage.readers.scope import read_scope_folder

            return read_scope_folder(path, hints).described()
        check_size(path, LARGEST_BYTES)
        return _read(path, hints).described()


def read_arrays(path: Path) -> dict[str, Any]:
    """Of an .npz file. Raises BadFileError."""
    check_size(path, LARGEST_BYTES)
    with _naming(path), zipfile.ZipFile(path) as archive:
        return load_npz(archive)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except BadFileError:
        raise
    except (EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise BadFileError(f"{path}: {CUT_SHORT} or damaged ({error})") from error
    except MemoryError as error:
        raise BadFileError(f"{path}: is too large for this computer's memory") from error
    except (ValueError, OSError, csv.Error) as error:
        raise BadFileError(f"{path}: {error}") from error


@contextmanager
def _collector_paused() -> Iterator[None]:
    """A table is many small lists, which Python would search for cycles again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _read(path: Path, hints: Hints) -> ScanFile:
    with path.open("rb") as file:
        start = file.read(400)
    if start.startswith(_ZIP):
        return _read_zip(path, hints)
    if start.startswith(_OFFICE_97):
        from flawscout.storage.readers.formats import read_xls

        return read_xls(path, hints)
    if start.startswith(b"\x93NUMPY"):
        return read_npy(path, hints)
    if start.startswith(_PNG_AND_TIFF):
        from flawscout.storage.readers.formats import read_image

        return read_image(path, hints)
    if _is_hdf5(path):
        from flawscout.storage.readers.formats import read_hdf5

        return read_hdf5(path, hints, matlab=start.startswith(b"MATLAB"))
    if re.match(rb"MATLAB \d\.\d MAT-file", start):
        from flawscout.storage.readers.formats import read_matlab_5

        return read_matlab_5(path, hints)
    if start.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        from flawscout.storage.readers.formats import read_classic_netcdf

        return read_classic_netcdf(path, hints)
    if _UNIVERSAL_FILE.match(start) and b"    -1" in start:
        from flawscout.storage.readers.formats import read_uff

        return read_uff(path, hints)
    for mark, kind in _NOT_READ.items():
        if start.startswith(mark):
            raise ValueError(f"is {kind}")
    from flawscout.storage.readers.formats import read_text_table

    return read_text_table(path, hints)


def _read_zip(path: Path, hints: Hints) -> ScanFile:
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return read_npz(archive, hints)
    from flawscout.storage.readers.formats import read_xlsx

    return read_xlsx(path, hints)


def _is_hdf5(path: Path) -> bool:
    """Its signature comes first, or after a user block whose size is a power of two."""
    size = path.stat().st_size
    offset = 0
    with path.open("rb") as file:
        while offset < size:
            file.seek(offset)
            if file.read(len(_HDF5)) == _HDF5:
                return True
            offset = 2 * offset or _SMALLEST_USER_BLOCK
    return False
