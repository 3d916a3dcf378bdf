"""What was measured, whether it comes from a scan's folder or from a user's file."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from flawscout.algorithms.arrays import Floats
from flawscout.algorithms.gates import Gate
from flawscout.algorithms.grid import Grid
from flawscout.daemon.rig import travel_model
from flawscout.daemon.settings.job import FlawSettings, JobSettings, PartSettings, check_gate
from flawscout.daemon.settings.loading import SettingsError, validated
from flawscout.daemon.settings.region import MOST_NODES
from flawscout.daemon.settings.rig import RigSettings
from flawscout.protocol.messages import State
from flawscout.storage.errors import BadFileError
from flawscout.storage.folder import JOURNAL
from flawscout.storage.journal import Journal
from flawscout.storage.result import Variable
from flawscout.storage.scan_file import ScanFile, lattice_axis

_COLUMNS = (
    "x_mm",
    "y_mm",
    "value",
    "reported_x_mm",
    "reported_y_mm",
    "rig_seconds",
    "decision_s",
    "clipped",
    "signal_level",
)


@dataclass
class Survey:
    grid: Grid
    points_mm: Floats
    values: Floats
    """One for each point, in the order measured; NaN if it is invalid."""
    quantity: str
    unit: str
    part: PartSettings
    flaws: FlawSettings
    gate: Gate
    has_traces: bool
    recording: Callable[[], ScanFile]
    """Loads the valid points' samples, as scattered points."""
    facts: dict[str, Any] = field(default_factory=dict)
    """For the summary."""
    per_point: dict[str, Variable] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def stored_settings(journal: Journal) -> tuple[JobSettings, RigSettings]:
    header = journal.header()
    return validated(JobSettings, header["job"], journal.path), validated(
        RigSettings, header["rig"], journal.path
    )


def survey_of_folder(folder: Path) -> Survey:
    with Journal(folder / JOURNAL) as journal:
        job, rig = stored_settings(journal)
        (state, reason), events = journal.state(), journal.events()
        columns = dict(zip(_COLUMNS, journal.columns(*_COLUMNS), strict=True))
        first = journal.page(0, 1)
        complex_readings = (
            [point.signal[0] for point in journal.points()]
            if first and first[0].counts.dtype.kind == "c"
            else []
        )
    has_traces = any(len(point.counts) > 1 for point in first)
    grid, gate = job.region.grid(), job.gate.build()
    points_mm = np.column_stack([columns["x_mm"], columns["y_mm"]])
    facts = {
        # A journal that still says "running" belongs to a process that was killed.
        "state": State.INTERRUPTED if state == State.RUNNING else state,
        "stop_reason": reason,
        "strategy": job.strategy.name,
        "clipped_points": int(columns["clipped"].sum()),
        "faults": sum(event.kind == "fault" for event in events),
        "rig_seconds": float(columns["rig_seconds"].max(initial=0)),
        "raster_rig_seconds": _raster_seconds(rig, grid, points_mm, columns["rig_seconds"]),
        "travel_mm": float(
            np.hypot(np.diff(columns["reported_x_mm"]), np.diff(columns["reported_y_mm"])).sum()
        ),
        "decision_ms_mean": 1000 * float(columns["decision_s"].sum()) / max(len(points_mm), 1),
    }
    per_point = {
        "point_rig_seconds": Variable(("point",), columns["rig_seconds"], "s"),
        "point_clipped": Variable(("point",), columns["clipped"] > 0),
    }
    if rig.vibrometer:
        per_point["point_signal_level"] = Variable(("point",), columns["signal_level"])
    if complex_readings:
        for name, part in (("real", np.real), ("imaginary", np.imag)):
            per_point[f"point_{name}"] = Variable(
                ("point",), part(np.array(complex_readings)), first[0].unit
            )
    return Survey(
        grid,
        points_mm,
        columns["value"],
        gate.measure.replace("_", " ") if has_traces or complex_readings else "value",
        gate.unit(first[0].unit if first else ""),
        job.part.model_copy(update={"name": job.part.name or folder.resolve().name}),
        job.flaws,
        gate,
        has_traces,
        lambda: _recording(folder, job.part),
        facts,
        per_point,
    )


def _raster_seconds(rig: RigSettings, grid: Grid, points_mm: Floats, rig_seconds: Floats) -> float:
    """For every node, with as much time standing at each as this scan took."""
    travel = travel_model(rig)
    standing_s = np.diff(rig_seconds) - travel.path_seconds(points_mm)
    dwell_s = max(float(standing_s.mean()), travel.dwell_s) if len(standing_s) else travel.dwell_s
    return grid.node_count * (travel.step_seconds(grid.pitch_mm[0]) - travel.dwell_s + dwell_s)


def _recording(folder: Path, part: PartSettings) -> ScanFile:
    with Journal(folder / JOURNAL) as journal:
        x_mm, y_mm, values = journal.columns("x_mm", "y_mm", "value")
        valid = np.isfinite(values)
        if not valid.any():
            raise BadFileError(f"{folder} has no valid point")
        [first] = journal.page(int(valid.argmax()), 1)
        if len(first.counts) == 1:
            return ScanFile(x_mm[valid], y_mm[valid], values[valid, None], unit=first.unit)
        samples = np.empty((int(valid.sum()), len(first.counts)), np.float32)
        for row, point in zip(
            samples, (point for point in journal.points() if not point.problem), strict=False
        ):
            if len(point.counts) != len(row):
                raise BadFileError(
                    f"{folder}: point {point.seq} has {len(point.counts)} samples, not {len(row)}"
                )
            row[:] = point.signal
    return ScanFile(
        x_mm[valid], y_mm[valid], samples, first.t0_s, first.sample_rate_hz, part.medium, first.unit
    )


def survey_of_file(
    scan: ScanFile, part: PartSettings, gate: Gate, pitch_mm: float | None
) -> Survey:
    points_mm, samples = scan.points()
    if len(points_mm) == 0:
        raise BadFileError(f"{part.name}: every reading in it is missing")
    check_gate(gate, scan.t0_s, scan.sample_rate_hz, samples.shape[1])
    if scan.has_traces:
        values = np.array(
            [gate.read(trace.astype(float), scan.t0_s, scan.sample_rate_hz) for trace in samples]
        )
    else:
        values = samples[:, 0].astype(float)
    grid, note = grid_for(scan, pitch_mm)
    scattered = ScanFile(
        points_mm[:, 0],
        points_mm[:, 1],
        samples,
        scan.t0_s,
        scan.sample_rate_hz,
        part.medium,
        scan.unit,
    )
    quantity = gate.measure if scan.has_traces else "value"
    return Survey(
        grid,
        points_mm,
        values,
        quantity,
        scan.unit,
        part,
        FlawSettings(),
        gate,
        scan.has_traces,
        lambda: scattered,
        {"state": State.COMPLETED},
        notes=[*scan.notes, *note],
    )


def grid_for(scan: ScanFile, pitch_mm: float | None) -> tuple[Grid, list[str]]:
    """The file's own grid, or the one that its points lie on, or one at half their spacing."""
    if scan.gridded and pitch_mm is None:
        return Grid.from_axes(scan.x_mm, scan.y_mm), []
    notes, coordinates = [], (scan.x_mm, scan.y_mm)
    if pitch_mm is None:
        xs, ys = (lattice_axis(each, 100_000) for each in coordinates)
        # Positions that were merely rounded also lie on a lattice, but a far finer one.
        if xs is not None and ys is not None and len(xs) * len(ys) <= 200 * len(scan.x_mm):
            return Grid.from_axes(xs, ys), []
        width, height = (float(np.ptp(each)) for each in coordinates)
        spacing = max(
            math.sqrt(width * height / len(scan.x_mm)), max(width, height) / len(scan.x_mm)
        )
        pitch_mm = float(f"{spacing / 2:.1g}")
        notes.append(
            f"The points lie on no grid, so a pitch of {pitch_mm:g} mm was chosen; "
            "--pitch-mm sets it."
        )
    ends = [(each.min(), each.max()) for each in coordinates]
    if (
        not scan.gridded
    ):  # On multiples of the pitch, so that the reconstructions of one part compare.
        ends = [
            (low, high) if low == high else (round(low / pitch_mm) * pitch_mm, high)
            for low, high in ends
        ]
    counts = [max(round((high - low) / pitch_mm), 0) + 1 for low, high in ends]
    if math.prod(counts) > MOST_NODES:
        raise SettingsError(
            f"a pitch of {pitch_mm:g} mm gives more than the limit of {MOST_NODES:,} nodes"
        )
    return Grid.from_axes(
        *(low + pitch_mm * np.arange(n) for (low, _), n in zip(ends, counts, strict=True))
    ), notes


def merge_repeats(points_mm: Floats, samples: Floats) -> tuple[Floats, Floats]:
    """Average the samples that were taken within a micrometre of each other."""
    _, first, which, counts = np.unique(
        np.round(points_mm, 3), axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    if len(first) == len(points_mm):
        return points_mm, samples
    merged = np.zeros((len(first), samples.shape[1]))
    np.add.at(merged, which.ravel(), samples)
    return points_mm[first], merged / counts[:, None]
