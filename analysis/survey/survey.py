"""What was measured, whether it comes from a scan's folder or from a user's file."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from flawscout.algorithms.arrays import Bools, Floats, Ints
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.geometry.travel import TravelModel
from flawscout.algorithms.readings import Doubt, DoubtKind
from flawscout.algorithms.signals.gate_set import MAIN
from flawscout.algorithms.signals.gates import Gate
from flawscout.analysis.survey.calibration import CheckedScan
from flawscout.analysis.survey.echoes import Records
from flawscout.analysis.survey.gates import SurveyGate, point_variables, read_journal, survey_gates
from flawscout.analysis.survey.placing import grid_for
from flawscout.protocol.messages import State
from flawscout.scanning.flight import FlightRecord
from flawscout.scanning.reach import Reach
from flawscout.scanning.reference_part import stored_reference
from flawscout.scanning.rig import travel_model
from flawscout.settings.gates import check_gates
from flawscout.settings.job import FlawSettings, JobSettings, PartSettings, Procedure
from flawscout.settings.loading import SettingsError, validated
from flawscout.settings.region import Region
from flawscout.settings.rig import EMULATED, RigSettings
from flawscout.settings.specimens import ReplaySettings
from flawscout.storage.database import Location
from flawscout.storage.errors import BadFileError
from flawscout.storage.journal import Journal, Point
from flawscout.storage.result import Variable, trace_variables
from flawscout.storage.scan_file import ScanFile

POINTS = ("point",)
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
    doubts: list[Doubt] = field(default_factory=list)
    signal_unit: str = ""
    """Of the records. `unit` is that of the gate's measure."""
    gate_name: str = MAIN
    is_raster: bool = False
    """Whether every node was tried, so that a node without a point had no reading."""
    reference: Floats | None = None
    """(ny, nx) readings of the good part that `flaws.reference` names, NaN where it has none."""
    filled_grid: Grid | None = None
    """The grid that a reconstruction fills, if not `grid`. Flaws are always judged on `grid`."""
    records: Records | None = None
    """The points' traces, if echoes are expected in them."""
    gates: dict[str, SurveyGate] = field(default_factory=dict)
    """All of them, if there are named ones. The values of those are in `per_point`."""
    job: Procedure | None = None
    """By which it is judged."""


def stored_settings(journal: Journal) -> tuple[JobSettings, RigSettings]:
    """What a scan was taken with. The plug-ins that they name need not be installed."""
    header = journal.header()
    job = validated(JobSettings, header["job"], journal.path, stored=True)
    return job, validated(RigSettings, header["rig"], journal.path, stored=True)


def survey_of_journal(path: Location, judged: Procedure | None = None) -> Survey:
    """With `judged`, its gates and its part take the place of the scan's own."""
    with Journal(path) as journal:
        job, rig = stored_settings(journal)
        judged = judged or job
        gates = judged.gate_set()
        gate = gates.main
        part = judged.part
        columns: dict[str, Floats] = dict(zip(_COLUMNS, journal.columns(*_COLUMNS), strict=True))
        is_regated = gate != job.gate_set().main
        readings = {}
        if is_regated or gates.named or gate.times_echoes:
            readings = read_journal(journal, gates, len(columns["value"]))
        if is_regated:
            columns["value"] = readings[MAIN].value
        points_mm = np.column_stack([columns["x_mm"], columns["y_mm"]])
        reach = Reach.of(journal, job.region, points_mm)
        grid = reach.grid
        facts = _facts(journal, columns, rig, grid) | reach.facts | {"strategy": job.strategy.name}
        # A missing reading does not show whether the others are complex.
        first_valid = int(np.isfinite(columns["value"]).argmax()) if len(points_mm) else 0
        first = next(iter(journal.page(first_valid, 1)), None)
        per_point = _per_point(journal, columns, rig, first)
        flight = FlightRecord.of(journal)
        checked = job.calibration and CheckedScan(job.calibration, journal.checks(), len(points_mm))
        reference = stored_reference(journal, grid)
    has_traces = first is not None and len(first.counts) > 1
    records = None
    if first and has_traces and not rig.vibrometer:
        records = Records(partial(_some_traces, path), first.t0_s, first.sample_rate_hz)
    signal_unit = first.unit if first else ""
    is_gated = has_traces or "point_real" in per_point
    folder_name = path.resolve().parent.name if isinstance(path, Path) else "scan"
    name = (part.name or folder_name) + " (DRY RUN)" * rig.is_dry_run
    return Survey(
        grid=grid,
        points_mm=points_mm,
        values=columns["value"],
        quantity=gate.measure.replace("_", " ") if is_gated else "value",
        unit=gate.unit(signal_unit),
        part=part.model_copy(update={"name": name}),
        flaws=job.flaws,
        gate=gate,
        has_traces=has_traces,
        recording=lambda: _recording(path, part, columns["value"]),
        facts=facts | (flight.facts if flight else {}) | (checked.facts if checked else {}),
        per_point=per_point | point_variables(gates, readings, signal_unit),
        gates=survey_gates(judged, signal_unit),
        notes=reach.notes + (flight.notes if flight else []) + (checked.notes if checked else []),
        doubts=[
            *_why_no_inspection(rig),
            *(
                Doubt(DoubtKind.UNREACHABLE, text, "", reach.unreachable.ravel().nonzero()[0])
                for text in reach.doubts
            ),
            *(Doubt(DoubtKind.CALIBRATION, text) for text in (checked.doubts if checked else ())),
        ],
        signal_unit=signal_unit,
        reference=reference,
        records=records,
    )


def _why_no_inspection(rig: RigSettings) -> list[Doubt]:
    if rig.is_dry_run:
        return [
            Doubt(
                DoubtKind.DRY_RUN, "This is a DRY RUN: the bridge moved, and nothing was measured."
            )
        ]
    if rig.bridge.address == EMULATED != rig.digitizer.address:
        text = "The bridge was emulated, so the probe never went to the places of these readings."
        return [Doubt(DoubtKind.DRY_RUN, text, "Give the bridge its address.")]
    return []


def _some_traces(path: Location, points: Ints) -> Floats:
    with Journal(path) as journal:
        return np.array([journal.page(seq, 1)[0].signal for seq in points.tolist()])


def _facts(
    journal: Journal, columns: Mapping[str, Floats], rig: RigSettings, grid: Grid
) -> dict[str, Any]:
    state, reason = journal.state()
    travel = _stored_travel(journal, rig)
    points_mm = np.column_stack([columns["x_mm"], columns["y_mm"]])
    moves_mm = np.hypot(np.diff(columns["reported_x_mm"]), np.diff(columns["reported_y_mm"]))
    return {
        # A journal that still says "running" belongs to a process that was killed.
        "state": State.INTERRUPTED.value if state == State.RUNNING else state,
        "stop_reason": reason,
        **({"dry_run": True} if rig.is_dry_run else {}),
        **({} if isinstance(rig.specimen, ReplaySettings) else {"acquisition": rig.acquisition}),
        "clipped_points": int(columns["clipped"].sum()),
        "faults": sum(event.kind == "fault" for event in journal.events()),
        "rig_seconds": float(columns["rig_seconds"].max(initial=0)),
        **raster_times(travel, rig, grid, points_mm, columns["rig_seconds"]),
        "travel_mm": float(moves_mm.sum()),
        "decision_ms_mean": 1000 * float(columns["decision_s"].sum()) / max(len(points_mm), 1),
    }


def _stored_travel(journal: Journal, rig: RigSettings) -> TravelModel:
    """An older journal does not say how the axes share a move. Then the driver is asked, and if
    that is not installed, moves are taken to be straight."""
    header = journal.header()
    if "path_norm" in header:
        return travel_model(rig, float(header["path_norm"]))
    try:
        return travel_model(rig)
    except ValueError:
        return travel_model(rig, TravelModel.norm)


def _per_point(
    journal: Journal, columns: Mapping[str, Floats], rig: RigSettings, first: Point | None
) -> dict[str, Variable]:
    variables = {
        "point_rig_seconds": Variable(POINTS, columns["rig_seconds"], "s"),
        "point_clipped": Variable(POINTS, columns["clipped"] > 0),
    }
    if rig.vibrometer:
        variables["point_signal_level"] = Variable(POINTS, columns["signal_level"])
    if first and np.iscomplexobj(first.counts):
        readings = np.array([point.signal[0] for point in journal.points()])
        variables["point_real"] = Variable(POINTS, readings.real, first.unit)
        variables["point_imaginary"] = Variable(POINTS, readings.imag, first.unit)
    return variables


def _recording(path: Location, part: PartSettings, values: Floats) -> ScanFile:
    with Journal(path) as journal:
        x_mm, y_mm = (column[: len(values)] for column in journal.columns("x_mm", "y_mm"))
        valid = np.isfinite(values)
        if not valid.any():
            raise BadFileError(f"{path} has no valid point")
        [first] = journal.page(int(valid.argmax()), 1)
        if len(first.counts) == 1:
            return ScanFile(x_mm[valid], y_mm[valid], values[valid, None], unit=first.unit)
        samples = np.empty((int(valid.sum()), len(first.counts)), np.float32)
        valid_points = compress(journal.points(), valid)
        for row, point in zip(samples, valid_points, strict=False):
            if len(point.counts) != len(row):
                raise BadFileError(
                    f"{path}: point {point.seq} has {len(point.counts)} samples, not {len(row)}"
                )
            row[:] = point.signal
    return ScanFile(
        x_mm[valid], y_mm[valid], samples, first.t0_s, first.sample_rate_hz, part.medium, first.unit
    )


def survey_of_file(scan: ScanFile, judged: Procedure, pitch_mm: float | None) -> Survey:
    """Of `judged`, the gates and the part count."""
    part = judged.part
    gates = judged.gate_set()
    signal_unit = scan.unit
    points_mm, samples = scan.points()
    if len(points_mm) == 0:
        raise BadFileError(f"{part.name}: every reading in it is missing")
    timing = scan.t0_s, scan.sample_rate_hz
    check_gates(gates, *timing, samples.shape[1])
    by_gate = gates.read(samples, *timing).by_gate
    values = by_gate[MAIN].value
    records = None
    if scan.has_traces:
        records = Records(lambda points: samples[points].astype(float), *timing)
    elif np.iscomplexobj(samples):
        samples = values[:, None]
        scan = replace(scan, unit=gates.main.unit(signal_unit))
    grid, notes = grid_for(scan, pitch_mm)
    x_mm, y_mm = points_mm.T
    scattered = replace(
        scan, x_mm=x_mm, y_mm=y_mm, samples=samples, medium=part.medium, measured=None
    )
    traces = trace_variables(scattered) if scan.has_traces else {}
    return Survey(
        grid=grid,
        points_mm=points_mm,
        values=values,
        quantity=gates.main.measure.replace("_", " ") if scan.has_traces else "value",
        unit=gates.main.unit(signal_unit),
        part=part,
        flaws=FlawSettings(),
        gate=gates.main,
        has_traces=scan.has_traces,
        recording=lambda: scattered,
        facts={"state": State.COMPLETED.value},
        per_point=traces | point_variables(gates, by_gate, signal_unit),
        gates=survey_gates(judged, signal_unit),
        notes=[*scan.notes, *notes, *_overridden(scan.medium, part.medium)],
        records=records,
        signal_unit=signal_unit,
        # A grid that is mostly empty holds a sparse scan.
        is_raster=scan.gridded and not scan.measured and 2 * len(values) > grid.node_count,
    )


def _overridden(stated: Mapping[str, Any], used: Mapping[str, Any]) -> list[str]:
    """Notes on options that contradict the file, whose setup may well be wrong."""
    return [
        f"The file states {key} = {value}, and {used[key]} was used as asked."
        for key, value in stated.items()
        if key in used and not np.array_equal(value, used[key])
    ]


def raster_times(
    travel: TravelModel, rig: RigSettings, grid: Grid, points_mm: Floats, rig_seconds: Floats
) -> dict[str, float]:
    """For the summary. A raster that stops stands at each node for as long as this scan did."""
    standing_s = np.diff(rig_seconds) - travel.path_seconds(points_mm)
    measuring_s = max(float(standing_s.mean()) - travel.dwell_s, 0) if len(standing_s) else 0.0
    step_s = travel.step_seconds(grid.pitch_mm[0])
    # Mirrors give no position pulses, so they cannot take records in bursts.
    steers_mirrors = hasattr(rig.bridge, "marks")
    least_s = measuring_s if steers_mirrors else _shots_seconds(rig)
    return {
        "raster_rig_seconds": grid.node_count * (step_s + measuring_s),
        "flying_raster_seconds": max(travel.flying_raster_seconds(grid), grid.node_count * least_s),
    }


def _shots_seconds(rig: RigSettings) -> float:
    """What the shots of one node take at the pulser's rate, if that is known."""
    rate_hz: float | None = getattr(rig.pulser, "rate_hz", None)
    return rig.digitizer.averages / rate_hz if rate_hz else 0.0


def restricted(survey: Survey, region: Region) -> Survey:
    """The survey keeps its own nodes, so the region's pitch plays no part."""
    grid = survey.grid
    grid = replace(grid, inside=grid.inside & region.covers(grid.x_mm, grid.y_mm))

    def in_region(points_mm: Floats) -> Bools:
        return np.asarray(grid.inside.flat[grid.nearest(points_mm)])

    def recording() -> ScanFile:
        whole = survey.recording()
        own = in_region(np.column_stack([whole.x_mm, whole.y_mm]))
        if not own.any():
            raise SettingsError("region: no valid point lies in it")
        return replace(
            whole, x_mm=whole.x_mm[own], y_mm=whole.y_mm[own], samples=whole.samples[own]
        )

    kept = np.flatnonzero(in_region(survey.points_mm))
    if len(kept) == 0:
        raise SettingsError("region: no measured point lies in it")
    return replace(
        survey,
        grid=grid,
        points_mm=survey.points_mm[kept],
        values=survey.values[kept],
        recording=recording,
        records=survey.records and survey.records.of_points(kept),
        per_point={
            name: each._replace(data=each.data[kept]) if each.dimensions[:1] == POINTS else each
            for name, each in survey.per_point.items()
        },
    )
