"""A folder with one oscilloscope file for each point, and the position in the file's name."""

from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from flawscout.storage.readers.arrays import CUT_SHORT, Floats, Lacks, Stored, assemble_one, in_mm
from flawscout.storage.readers.scope.file import Trace, read_trace
from flawscout.storage.readers.scope.names import positions_of
from flawscout.storage.scan_file import Hints, ScanFile

_ENDINGS = (".csv", ".txt", ".tsv", ".dat")
_LATEST_START = 1.0
"""In samples. Triggers jitter by less, and files that differ by more had another delay set."""
_SAME_RATE = 1e-3


def scope_files(folder: Path) -> list[Path]:
    return sorted(
        path
        for path in folder.iterdir()
        if path.suffix.lower() in _ENDINGS and not path.name.startswith(".") and path.is_file()
    )


def read_scope_folder(folder: Path, hints: Hints) -> ScanFile:
    """`hints.variable` is a channel, or a part of the names of the files to read."""
    notes: list[str] = []
    paths = scope_files(folder)
    wanted = (hints.variable or "").lower()
    paths = [path for path in paths if wanted in path.stem.lower()] or paths
    paths, positions = positions_of(paths, hints, notes)
    try:
        first = _read(paths[0], hints, notes)
    except ValueError as error:
        lacks = Lacks()
        lacks.add(error)
        with lacks.noting():
            in_mm({axis: (each.read(), each.unit) for axis, each in positions.items()}, hints, [])
        lacks.raise_all()
    clipped: list[Path] = []
    # The other files are read only once it is known that nothing is lacking.
    read_all = cache(partial(_read_all, paths, first, hints, clipped))
    traces = Stored(
        (len(paths), len(first.samples)), np.dtype(float), read_all, {"units": first.unit}
    )
    timing = {name: value for name, value in first.timing._asdict().items() if value is not None}
    arrays = {"traces": traces, **positions, **timing}
    scan = assemble_one("traces", arrays, hints.model_copy(update={"axes": "nt"}), notes)
    note = f"In {len(clipped)} traces, samples off the scale were given the trace's highest."
    return replace(scan, notes=(*scan.notes, note)) if clipped else scan


def _read_all(paths: list[Path], first: Trace, hints: Hints, clipped: list[Path]) -> Floats:
    """Adds to `clipped` the files that have samples off the scale."""
    traces = np.empty((len(paths), len(first.samples)))
    for row, path in zip(traces, paths, strict=True):
        trace = first if path == paths[0] else _read(path, hints, [])
        _require_alike(path, trace, paths[0], first)
        row[:] = trace.samples
        clipped += [path] * trace.is_clipped
    return traces


def _read(path: Path, hints: Hints, notes: list[str]) -> Trace:
    try:
        return read_trace(path, hints, notes)
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from error


def _require_alike(path: Path, trace: Trace, first_path: Path, first: Trace) -> None:
    if len(trace.samples) != len(first.samples):
        (short, name), (long, _) = sorted(
            [(len(trace.samples), path.name), (len(first.samples), first_path.name)]
        )
        raise ValueError(f"{name} {CUT_SHORT}: it has {short} samples, and others have {long}")
    t0_s, rate_hz = (each or 0 for each in trace.timing)
    first_t0_s, first_rate_hz = (each or 0 for each in first.timing)
    is_late = abs(t0_s - first_t0_s) * rate_hz > _LATEST_START
    if is_late or abs(rate_hz - first_rate_hz) > _SAME_RATE * rate_hz:
        raise ValueError(f"{path.name} and {first_path.name} do not share one time axis")
    if trace.unit != first.unit:
        raise ValueError(f"{path.name} is in {trace.unit!r}, {first_path.name} in {first.unit!r}")
