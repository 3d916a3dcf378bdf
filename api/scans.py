"""Scans in the caller's own process."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from flawscout.api.finishing import finish_completed, finish_scan, require_begun
from flawscout.api.inspection import Inspection
from flawscout.api.options import PathName, Tables
from flawscout.api.plans import Plan
from flawscout.api.sources import JournalSource
from flawscout.protocol.messages import State
from flawscout.storage.journal import Point

OnPoint = Callable[[Point], object]


class _EndedEarly(BaseException):
    def __init__(self, message: str, inspection: Inspection) -> None:
        super().__init__(message)
        self.inspection = inspection
        """All points that were measured."""


class ScanStoppedError(_EndedEarly, RuntimeError):
    """A scan ended early, or an instrument did not confirm that it stopped."""


class ScanInterrupted(_EndedEarly, KeyboardInterrupt):
    """Ctrl-C ended a scan."""


def scan(
    job: PathName | Tables,
    *,
    rig: PathName | Tables,
    out: PathName | None = None,
    on_point: OnPoint | None = None,
    probe_at_mm: Sequence[float] | None = None,
    dry_run: bool = False,
    **options: Any,
) -> Inspection:
    """Run a job on a rig. This moves the bridge and fires the pulser.

    Args:
        job: A job.toml, or its tables as a dict.
        rig: A `Rig`, a rig.toml, or its tables as a dict.
        out: A new folder. Without one the scan stays in memory, where a crash loses it.
        on_point: Called with each point after it is stored, on the scan's own thread.
        probe_at_mm: For a bridge that cannot home: x, y (and z) of the probe as it stands now.
        dry_run: Only move the bridge. Nothing fires, and no point has a reading.
        **options: Job options, such as `min_flaw_mm`. They override the job.

    Raises:
        ScanStoppedError: A fault, or an error in `on_point`, ended the scan.
        ScanInterrupted: Ctrl-C ended it.
    """
    plan = Plan.to_scan(job, rig, out, options, dry_run)
    return _run(plan.with_probe_at(probe_at_mm), on_point)


def replay(
    source: Any,
    *,
    job: PathName | Tables | None = None,
    out: PathName | None = None,
    on_point: OnPoint | None = None,
    **options: Any,
) -> Inspection:
    """Run the scan loop over a densely measured part, on a simulated bridge.

    Args:
        source: A file or arrays on a full grid, as for `open`.
        job: A job.toml, or its tables. The region is by default the whole grid.
        out: A new folder. By default nothing is written.
        on_point: Called with each point after it is stored, on the scan's own thread.
        **options: Job options, such as `min_flaw_mm`; what the file lacks, such as `pitch_mm`;
            and `speedup`, in rig seconds per real second.
    """
    return _run(Plan.to_replay(source, job, out, options), on_point)


def resume(
    folder: PathName,
    *,
    rig: PathName | Tables | None = None,
    trust_position: bool = False,
    probe_at_mm: Sequence[float] | None = None,
    on_point: OnPoint | None = None,
) -> Inspection:
    """Carry on an interrupted scan or replay. A completed one is only opened.

    Args:
        folder: The scan's folder.
        rig: As for `scan`. By default that of the scan, but a `Rig` must be given again.
        trust_position: For a bridge that cannot home: its controller's position is still right.
        probe_at_mm: For a bridge that cannot home: x, y (and z) of the probe as it stands now.
        on_point: Called with each new point.
    """
    plan = Plan.to_resume(Path(folder), rig, trust_position)
    return (
        _run(plan.with_probe_at(probe_at_mm), on_point) if plan else finish_completed(Path(folder))
    )


def _run(plan: Plan, on_point: OnPoint | None) -> Inspection:
    with plan.ready(on_point or (lambda point: None)) as running:
        status = running.run()
        require_begun(running)
        if status.state == State.COMPLETED and not status.unconfirmed:
            return finish_scan(running.journal_path)
    message = f"{status.state} after {status.points} points: {status.reason}"
    if status.unconfirmed:
        message += f"; NOT CONFIRMED SAFE, check the rig: {status.unconfirmed}"
    so_far = Inspection(JournalSource(running.journal_path), None, plan.folder)
    if isinstance(running.error, KeyboardInterrupt):
        raise ScanInterrupted(message, so_far) from None
    raise ScanStoppedError(message, so_far) from running.error
