"""What a scan, a replay or a resumption is to do, checked before any instrument is touched."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from flawscout.algorithms.arrays import Floats
from flawscout.algorithms.geometry.grid import Grid
from flawscout.api.options import (
    FILE_OPTIONS,
    JOB_OPTIONS,
    PathName,
    Tables,
    hints_in,
    require_known,
    rig_of,
    tables_of,
    uncalibrated,
    with_job,
    with_options,
)
from flawscout.api.sources import RecordingSource
from flawscout.protocol.messages import State
from flawscout.scanning.reference_part import load_reference
from flawscout.scanning.rig import Rig, dry_job, replay_of
from flawscout.scanning.scan import Scan
from flawscout.settings.job import EXTERNAL, JobSettings
from flawscout.settings.loading import SettingsError, overridden, validated
from flawscout.settings.rig import IDEAL, NO_DIGITIZER, RigSettings
from flawscout.settings.stored_rig import remember_rig_file, rig_of_scan
from flawscout.sim.specimens.specimen import Specimen
from flawscout.storage.errors import BadFileError
from flawscout.storage.folder import JOURNAL, locked, require_no_scan
from flawscout.storage.journal import Journal, Point
from flawscout.storage.scan_file import Hints, ScanFile
from flawscout.storage.snapping import on_full_grid

# A bridge that flies gets this much room beyond the part, to turn in.
_RUN_OUT_MM = 10.0


@dataclass(frozen=True)
class Plan:
    job: JobSettings
    rig: RigSettings
    folder: Path | None
    """None keeps the scan in memory."""
    rig_file: Path | None = None
    specimen: Specimen | None = None
    resuming: bool = False
    trust_position: bool = False
    probe_at_mm: tuple[float, ...] | None = None
    notes: tuple[str, ...] = ()
    """How a replayed file was read."""
    reference: Floats | None = None
    """The readings of the job's good part."""

    @classmethod
    def to_scan(
        cls,
        job: PathName | Tables,
        rig: PathName | Tables,
        out: PathName | None,
        options: Mapping[str, Any],
        dry_run: bool = False,
    ) -> Self:
        require_known(options, JOB_OPTIONS, "scan")
        tables = with_options(tables_of(job), options)
        source = "job" if isinstance(job, Mapping) else job
        settings = validated(JobSettings, tables, source)
        own = rig_of(rig, dry_run)
        if own.is_dry_run:
            settings = validated(JobSettings, dry_job(tables), source)
        rig_file = None if isinstance(rig, Mapping) else Path(rig)
        if rig_file and own.has_functions:
            remember_rig_file(rig_file)
        return cls(settings, own, _folder(out), rig_file, reference=_reference(settings))

    @classmethod
    def to_replay(
        cls,
        data: Any,
        job: PathName | Tables | None,
        out: PathName | None,
        options: Mapping[str, Any],
    ) -> Self:
        require_known(options, (*JOB_OPTIONS, *FILE_OPTIONS, "speedup"), "replay")
        source = RecordingSource(data, hints_in(options))
        recording = on_full_grid(source.recording, source.path or "the array")
        specimen = replay_of(recording)
        rig, tables = _replay_tables(source.path, recording, source.hints)
        rig = overridden(rig, simulation={"speedup": options.get("speedup")})
        tables = with_options(with_job(tables, uncalibrated(tables_of(job))), options)
        is_file = job is not None and not isinstance(job, Mapping)
        settings = validated(JobSettings, tables, job if is_file else "replay")
        return cls(
            settings,
            validated(RigSettings, _fit_to_fly(rig) if settings.strategy.fly else rig, "replay"),
            _folder(out),
            specimen=specimen,
            notes=recording.notes,
            reference=_reference(settings, source.hints, recording.unit),
        )

    @classmethod
    def to_resume(
        cls, folder: Path, rig: PathName | Tables | None, trust_position: bool
    ) -> Self | None:
        """None if the scan is complete."""
        with Journal(folder / JOURNAL) as journal:
            header = journal.header()
            state, _ = journal.state()
        if state == State.ABORTED:
            raise BadFileError(f"{folder} was aborted, and cannot be resumed")
        if state == State.COMPLETED:
            return None
        dry_run = header["rig"]["digitizer"]["driver"] == NO_DIGITIZER
        return cls(
            validated(JobSettings, header["job"], journal.path),
            rig_of(rig or rig_of_scan(header, folder), dry_run, "rig" if rig else journal.path),
            folder,
            resuming=True,
            trust_position=trust_position,
        )

    def with_probe_at(self, position_mm: Sequence[float] | None) -> Self:
        """Add the user's word on where the probe is, if there is one."""
        if position_mm is None:
            return self
        probe_at_mm = tuple(map(float, position_mm))
        if reason := self.rig.bridge.not_a_probe_position(probe_at_mm):
            raise SettingsError(reason)
        return replace(self, probe_at_mm=probe_at_mm)

    @contextmanager
    def ready(self, on_point: Callable[[Point], object]) -> Iterator[Scan]:
        """Claim the rig and the folder. Nothing moves until the scan is run."""
        if self.job.strategy.name == EXTERNAL:
            raise SettingsError(f"the strategy {EXTERNAL!r} needs the daemon: `flawscout serve`")
        with Rig(self.rig, self.specimen) as rig:
            rig.check_job(self.job)
            with locked(self.folder):
                if self.folder and not self.resuming:
                    require_no_scan(self.folder)
                yield Scan(
                    self.folder,
                    self.job,
                    rig,
                    on_point,
                    rig_file=self.rig_file,
                    reference=self.reference,
                    trust_position=self.trust_position,
                    probe_at_mm=self.probe_at_mm,
                )


def _reference(job: JobSettings, hints: Hints | None = None, unit: str = "") -> Floats | None:
    if job.flaws.reference is None:
        return None
    units = {name: unit and gate.unit(unit) for name, gate in job.indicating_gates().items()}
    return load_reference(job, job.region.grid(), hints, units)


def _folder(out: PathName | None) -> Path | None:
    return None if out is None else Path(out)


def _replay_tables(
    file: Path | None, recording: ScanFile, hints: Hints
) -> tuple[dict[str, Any], Tables]:
    """As in rig.toml and job.toml. The bridge has the default speed and settling time."""
    x_mm, y_mm = ([float(axis[0]), float(axis[-1])] for axis in (recording.x_mm, recording.y_mm))
    rig = {
        "bridge": {"driver": IDEAL, "x_limits_mm": x_mm, "y_limits_mm": y_mm},
        "digitizer": {"driver": IDEAL},
        "specimen": {"kind": "replay", "file": file and file.resolve(), "hints": hints},
    }
    pitch_mm = Grid.from_axes(recording.x_mm, recording.y_mm).pitch_mm
    job = {
        "region": {"x_mm": x_mm, "y_mm": y_mm, "pitch_mm": pitch_mm},
        "part": {"name": file.name[:200] if file else "", **recording.medium},
    }
    return rig, job


def _fit_to_fly(rig: dict[str, Any]) -> Tables:
    """The rig of a replay, with room for run-outs. A recording has no delay to measure."""
    bridge = {**rig["bridge"], "pulse_delay_s": 0.0}
    for key in ("x_limits_mm", "y_limits_mm"):
        low, high = bridge[key]
        bridge[key] = [low - _RUN_OUT_MM, high + _RUN_OUT_MM]
    return rig | {"bridge": bridge}
