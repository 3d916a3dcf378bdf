"""Calibrating a probe outside a scan."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from flawscout.api.options import PathName, Tables, rig_of
from flawscout.instruments.errors import InstrumentError
from flawscout.scanning.operation import Operation
from flawscout.scanning.rig import Rig
from flawscout.settings.calibration import Measured
from flawscout.settings.job import JobSettings
from flawscout.settings.loading import SettingsError, read_job, validated
from flawscout.storage.errors import BadFileError
from flawscout.storage.files import replacing, require_new


def calibrate_probe(
    job: PathName | Tables,
    *,
    rig: PathName | Tables,
    out: PathName | None = None,
    probe_at_mm: Sequence[float] | None = None,
) -> dict[str, Any]:
    """Measure the reference block of a job's ``[calibration]``. This moves the bridge and fires.

    Args:
        job: A job.toml, or its tables as a dict.
        rig: A rig.toml, or its tables as a dict.
        out: A new file, for jobs to name as ``calibration.file``. By default nothing is written.
        probe_at_mm: For a bridge that cannot home: x, y (and z) of the probe as it stands now.

    Returns:
        What that file holds. A job can also take it as ``calibration.measured``.

    Raises:
        InstrumentError: An echo is missing or unusable, or the rig failed.
    """
    settings = job_to_calibrate(job)
    if out is not None:
        require_writable(Path(out))
    with calibrating(settings, rig, probe_at_mm) as operation:
        measured = operation.run()
        if out is not None:
            save_calibration(measured, Path(out))
    return measured.model_dump(mode="json")


def job_to_calibrate(job: PathName | Tables) -> JobSettings:
    """The file that its ``[calibration]`` names need not exist yet."""
    if isinstance(job, Mapping):
        return validated(JobSettings, dict(job), "job")
    return validated(JobSettings, read_job(Path(job), calibrated=False), job)


@contextmanager
def calibrating(
    job: JobSettings, rig: PathName | Tables, probe_at_mm: Sequence[float] | None
) -> Iterator[Operation[Measured]]:
    """Claim the rig. Nothing moves until the operation is run."""
    settings = rig_of(rig)
    at_mm = None if probe_at_mm is None else tuple(map(float, probe_at_mm))
    if at_mm is not None and (reason := settings.bridge.not_a_probe_position(at_mm)):
        raise SettingsError(reason)
    with Rig(settings) as opened:
        block = opened.reference_block(job.uncalibrated())
        operation = Operation(
            opened, lambda instruments: block.calibrate_alone(instruments, at_mm), job.acquisition
        )
        try:
            yield operation
        finally:
            if operation.unconfirmed:
                raise InstrumentError(f"NOT CONFIRMED SAFE, check the rig: {operation.unconfirmed}")


def require_writable(path: Path) -> None:
    """Before anything moves. An earlier calibration is a record, and is never overwritten."""
    require_new(path)
    if not path.absolute().parent.is_dir():
        raise BadFileError(f"{path}: there is no such folder")


def save_calibration(measured: Measured, path: Path) -> None:
    with replacing(path) as draft:
        draft.write_text(measured.model_dump_json(indent=2) + "\n", encoding="utf-8")
