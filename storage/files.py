"""Reading text as people save it, and writing files whole or not at all."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from flawscout.storage.errors import BadFileError, WriteError

UNREADABLE = "\ufffd"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_size(path: Path, limit_bytes: int) -> None:
    """Raise unless `path` is a regular file within the limit."""
    if not path.is_file():
        raise BadFileError(f"{path}: {'not a file' if path.exists() else 'no such file'}")
    if path.stat().st_size > limit_bytes:
        raise BadFileError(f"{path}: larger than the limit of {limit_bytes / 2**20:g} MiB")


def read_text(path: Path, limit_bytes: int) -> str:
    check_size(path, limit_bytes)
    try:
        return decode_text(path.read_bytes())
    except OSError as error:
        raise BadFileError(f"{path}: {error.strerror}") from error


def decode_text(data: bytes) -> str:
    """UTF-8, -16 or -32 with any line ends. Bytes of another code page become `UNREADABLE`."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    text = data.decode(encoding, errors="replace").rstrip("\x1a\0")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def require_new(*paths: Path) -> None:
    for path in paths:
        if path.exists():
            raise BadFileError(f"{path} exists, and is not overwritten")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path that takes the place of `path`, durably, if the block succeeds."""
    draft = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)
        sync_folder(path.parent)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise WriteError(f"cannot write {path}: {cause}") from error
    finally:
        with suppress(OSError):
            draft.unlink()


def sync_folder(folder: Path) -> None:
    if os.name == "posix":
        for each in (folder, folder.resolve().parent):
            if os.access(each, os.R_OK):
                descriptor = os.open(each, os.O_RDONLY)
                try:
                    os.fsync(descriptor)
                finally:
                    os.close(descriptor)
