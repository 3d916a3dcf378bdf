"""A good part of the same kind, on the nodes of a scan. The scan's journal keeps a copy."""

import base64
import zlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from flawscout.algorithms.arrays import Floats
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.signals.gate_set import MAIN
from flawscout.algorithms.signals.gates import Gate
from flawscout.settings.gates import MOST_GATES, check_gate
from flawscout.settings.job import FlawSettings, JobSettings, Procedure
from flawscout.settings.loading import SettingsError
from flawscout.storage.database import Location
from flawscout.storage.errors import BadFileError
from flawscout.storage.folder import RESULT
from flawscout.storage.journal import Journal
from flawscout.storage.readers.any_file import read_scan
from flawscout.storage.result import read_maps
from flawscout.storage.scan_file import Hints, ScanFile
from flawscout.storage.summary import read_summary

_HEADER_KEY = "reference"
# A reference that reaches less of the region is on other coordinates.
_LEAST_COVERED = 0.5
# A node takes the nearest reading within this many spacings: half a cell's diagonal, and a little.
_REACH_IN_SPACINGS = 0.75
_STORED_TYPE = "<f4"


def load_reference(
    job: Procedure, grid: Grid, hints: Hints | None = None, units: Mapping[str, str] | None = None
) -> Floats | None:
    """The readings of the file or scan folder that `flaws.reference` names, if any.

    They are (ny, nx), or (gates, ny, nx) if several gates indicate, and NaN where it has none.
    `hints` say what a file lacks. `units` are those of the scan's gates, where they are known.
    """
    if job.flaws.reference is None:
        return None
    path = Path(job.flaws.reference)
    layers = []
    try:
        _require_same_scale(job, path)
        file = None if path.is_dir() else read_scan(path, hints or Hints())
        for name, gate in job.indicating_gates().items():
            good_part = _gated(file, path, gate, name) if file else _mapped(path, gate, name)
            unit = (units or {}).get(name, "")
            layers.append(_layer(good_part, path, job.flaws_in(name), grid, unit))
    except BadFileError as error:
        raise BadFileError(f"reference: {error}") from error
    return layers[0] if len(layers) == 1 else np.array(layers)


def _require_same_scale(job: Procedure, path: Path) -> None:
    """Amplitudes in % of screen height compare only with those of another calibrated scan."""
    ours = (
        job.calibration.screen_percent if job.calibration and job.calibration.reflectors else None
    )
    summary = read_summary(path) if path.is_dir() else {}
    theirs = (summary.get("calibration") or {}).get("reference_percent")
    if ours != theirs and (summary or path.is_file()):
        raise SettingsError(
            f"reference: {path} and the job are not calibrated alike; scan the good part under "
            "the same [calibration]"
        )


def _layer(good_part: ScanFile, path: Path, flaws: FlawSettings, grid: Grid, unit: str) -> Floats:
    if unit and good_part.unit and unit != good_part.unit:
        raise SettingsError(f"reference: {path} reads {good_part.unit}, and the scan {unit}")
    values = _on_nodes(good_part, grid, path)
    values[np.isin(values, flaws.no_data)] = np.nan
    if np.isnan(values[grid.inside]).all():
        raise BadFileError(f"{path} has no reading in the region")
    # As it will be read back from a journal, so that a resumed scan decides the same.
    return values.astype(_STORED_TYPE).astype(float)


def reference_for_scan(job: JobSettings, journal_path: Location) -> Floats | None:
    """The journal's copy, or for a new scan the file that the job names.

    The job may come from a remote client, so an error quotes nothing that the file holds.
    """
    if job.flaws.reference is None:
        return None
    grid = job.region.grid()
    if journal_path.exists():
        with Journal(journal_path) as journal:
            return stored_reference(journal, grid)
    try:
        return load_reference(job, grid)
    except BadFileError:
        raise BadFileError(
            f"reference: {job.flaws.reference} is missing or is no scan; `flawscout reconstruct` "
            "on it says why"
        ) from None


def reference_header(reference: Floats | None) -> dict[str, str]:
    """What a new journal's header gains."""
    if reference is None:
        return {}
    packed = zlib.compress(reference.astype(_STORED_TYPE).tobytes())
    return {_HEADER_KEY: base64.b64encode(packed).decode()}


def stored_reference(journal: Journal, grid: Grid) -> Floats | None:
    """The copy that was made when the scan began."""
    if (text := journal.header().get(_HEADER_KEY)) is None:
        return None
    size_bytes = (MOST_GATES + 1) * grid.inside.size * np.dtype(_STORED_TYPE).itemsize
    try:
        packed = zlib.decompressobj().decompress(base64.b64decode(text), size_bytes)
        layers = np.frombuffer(packed, _STORED_TYPE).reshape(-1, *grid.shape).astype(float)
        return layers if len(layers) > 1 else layers.reshape(grid.shape)
    except (ValueError, TypeError, zlib.error) as error:
        raise BadFileError(f"{journal.path}: its copy of the reference is damaged") from error


def _mapped(folder: Path, gate: Gate, name: str) -> ScanFile:
    """The map that a scan has of this gate."""
    if not (folder / RESULT).exists():
        raise BadFileError(f"{folder} has no {RESULT}; finish that scan first")
    maps = read_maps(folder / RESULT)
    quantity = maps.attributes.get("quantity", "value").replace(" ", "_")
    if name == MAIN and gate.window_us and quantity not in ("value", gate.measure):
        raise SettingsError(f"reference: {folder} maps {quantity}, and the scan {gate.measure}")
    values = maps.arrays.get("value_map" if name == MAIN else f"map_{name}")
    if values is None:
        raise SettingsError(
            f"reference: {folder} has no gate {name!r}; `flawscout evaluate` it under this job"
        )
    return ScanFile(maps.arrays["x_mm"], maps.arrays["y_mm"], values[..., None])


def _gated(scan: ScanFile, path: Path, gate: Gate, name: str) -> ScanFile:
    """One value at each of its places."""
    if not (scan.has_traces or np.iscomplexobj(scan.samples)):
        return scan
    *places, samples = scan.samples.shape
    try:
        check_gate(gate, scan.t0_s, scan.sample_rate_hz, samples, name)
    except SettingsError as error:
        raise SettingsError(f"reference: {path}: {error}") from error
    values = gate.read_burst(scan.samples.reshape(-1, samples), scan.t0_s, scan.sample_rate_hz)
    return ScanFile(scan.x_mm, scan.y_mm, values.reshape(*places, 1), unit=gate.unit(scan.unit))


def _on_nodes(good_part: ScanFile, grid: Grid, path: Path) -> Floats:
    x_mm, y_mm = good_part.x_mm, good_part.y_mm
    if good_part.gridded:
        own = Grid.from_axes(x_mm, y_mm)
        tree = cKDTree(own.positions(np.arange(own.inside.size)))
        spacing_mm = max(own.pitch_mm)
    else:
        tree = cKDTree(np.column_stack([x_mm, y_mm]))
        spacing_mm = float(np.median(tree.query(tree.data, [min(4, tree.n)])[0]))
    distance_mm, nearest = tree.query(grid.positions(np.arange(grid.inside.size)))
    covered = (distance_mm <= _REACH_IN_SPACINGS * spacing_mm).reshape(grid.shape)
    if covered[grid.inside].mean() < _LEAST_COVERED:
        raise SettingsError(
            f"reference: {path} spans {_spans(x_mm, y_mm)}, and the region "
            f"{_spans(grid.x_mm, grid.y_mm)}; it must be on the same coordinates"
        )
    return np.where(covered, good_part.samples.ravel()[nearest].reshape(grid.shape), np.nan)


def _spans(x_mm: Floats, y_mm: Floats) -> str:
    return f"x = {x_mm.min():g} to {x_mm.max():g} and y = {y_mm.min():g} to {y_mm.max():g} mm"
