"""Hands out the files in a scan's folder, and no others."""

from pathlib import Path

from flawscout.daemon.transport import Result
from flawscout.protocol.messages import Fetch, RequestError

_CHUNK_BYTES = 2**20


def read_file(folder: Path, request: Fetch) -> Result:
    path = within(folder, request.file)
    with path.open("rb") as file:
        file.seek(request.offset)
        facts = path.stat()
        return {
            "data": file.read(_CHUNK_BYTES),
            "size": facts.st_size,
            "revision": facts.st_mtime_ns,
        }


def within(folder: Path, name: str) -> Path:
    """Names cannot hold a separator, so only a symbolic link could lead elsewhere."""
    path = folder / name
    if folder.is_symlink() or path.is_symlink() or not path.is_file():
        raise RequestError("not_found", f"the scan {folder.name} has no {name}")
    return path
