"""Hands a survey's measured points to the writer that a file's ending names."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from flawscout.algorithms.arrays import Floats
from flawscout.algorithms.signals.gate_set import MAIN
from flawscout.algorithms.signals.gates import Gate
from flawscout.analysis.survey import POINTS, Survey, value_variable
from flawscout.storage.errors import BadFileError
from flawscout.storage.exports import plain
from flawscout.storage.exports.nde_inspection import GateEntry, InspectionSetup
from flawscout.storage.files import replacing, require_new
from flawscout.storage.result import Variable, read_points
from flawscout.storage.scan_file import ScanFile

_ON_NODE_MM = 1e-4


def export_survey(survey: Survey, path: Path) -> list[str]:
    """Never overwrites. Returns notes on what the file could not be given."""
    kind = path.suffix.lower()
    if kind not in (".nde", ".uff", ".csv", ".npz"):
        raise BadFileError(f"{path}: the ending must be .nde, .uff, .csv or .npz")
    if kind in (".nde", ".uff") and not survey.has_traces:
        raise BadFileError(
            f"{path}: the scan has no traces as measured, which {kind} needs; use .csv or .npz"
        )
    require_new(path)
    is_valid = np.isfinite(survey.values)
    with replacing(path) as draft:
        match kind:
            case ".csv":
                plain.write_csv(draft, survey.points_mm, _columns(survey))
            case ".npz":
                plain.write_npz(draft, survey.recording(), survey.values[is_valid], survey.unit)
            case ".uff":
                from flawscout.storage.exports.uff import write_uff

                return write_uff(draft, survey.recording())
            case ".nde":
                return _write_nde(draft, survey)
    return []


def _columns(survey: Survey) -> dict[str, Variable]:
    """The readings of the main gate, and of each named one."""
    named = {
        name.removeprefix("point_"): variable
        for name, variable in survey.per_point.items()
        if name.startswith(value_variable(""))
    }
    return {"value": Variable(POINTS, survey.values, survey.unit), **named}


def as_stored(survey: Survey, result: Path) -> Survey:
    """The survey of a result file, with the points and gated values that the file lists."""
    values, traces = read_points(result)
    if values is None:
        return survey
    points_mm, readings = values.points()
    is_valid = np.isfinite(values.samples[:, 0])
    if traces:
        traces = replace(traces, samples=traces.samples[is_valid], medium=survey.part.medium)
    elif survey.has_traces:
        traces = _on_nodes(survey.recording(), points_mm)
    recording = traces or replace(values, samples=readings)
    return replace(
        survey,
        points_mm=np.column_stack([values.x_mm, values.y_mm]),
        values=values.samples[:, 0],
        unit=values.unit,
        has_traces=traces is not None,
        recording=lambda: replace(recording, x_mm=points_mm[:, 0], y_mm=points_mm[:, 1]),
        per_point={},
    )


def _on_nodes(nodes: ScanFile, points_mm: Floats) -> ScanFile | None:
    """An older result has only a grid of traces. They are as measured if each point had a node."""
    distance_mm, node = cKDTree(np.column_stack([nodes.x_mm, nodes.y_mm])).query(points_mm)
    if distance_mm.max(initial=0) > _ON_NODE_MM or len(np.unique(node)) < len(node):
        return None
    return replace(nodes, samples=nodes.samples[node])


def _write_nde(path: Path, survey: Survey) -> list[str]:
    from flawscout.storage.exports.nde import write_nde

    scan = survey.recording()
    clipped = np.zeros(len(scan.x_mm), dtype=bool)
    if "point_clipped" in survey.per_point:
        clipped = survey.per_point["point_clipped"].data[np.isfinite(survey.values)]
    facts = survey.facts
    inspection = InspectionSetup(
        _gate_entries(survey), facts.get("acquisition"), facts.get("calibration")
    )
    return write_nde(path, scan, (survey.grid.x_mm, survey.grid.y_mm), clipped, inspection)


def _gate_entries(survey: Survey) -> list[GateEntry]:
    """Each gate that has a window, after the one that it follows. A front wall becomes a gate."""
    named = {name: each.gate for name, each in survey.gates.items()} or {MAIN: survey.gate}
    names = {gate: name for name, gate in named.items()}
    entries: list[GateEntry] = []
    places: dict[Gate, int] = {}

    def add(gate: Gate, name: str) -> None:
        leader = gate.leader
        if leader and leader not in places:
            add(leader, names.get(leader, "front wall"))
        if gate.window_us and all(name != each.name or name not in named for each in entries):
            follows = places[leader] if leader else None
            at_crossing = leader is not None and leader.timing == "crossing"
            places.setdefault(gate, len(entries))
            entries.append(
                GateEntry(name, *gate.window_us, follows, at_crossing, gate.threshold or 0)
            )

    for name, gate in named.items():
        add(gate, name)
    return entries
