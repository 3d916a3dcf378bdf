"""A stored scan, gated and judged again under another job."""

from pathlib import Path
from typing import Any

from flawscout.analysis.result import Progress, no_progress
from flawscout.analysis.survey import stored_settings
from flawscout.api.inspection import Inspection, open
from flawscout.api.judging import GATE_TABLES, Judging, judged_tables
from flawscout.api.options import (
    JUDGING_OPTIONS,
    PathName,
    Tables,
    require_known,
    tables_of,
    with_job,
)
from flawscout.api.sources import Evaluation, JournalSource
from flawscout.settings.job import JobSettings
from flawscout.settings.loading import given, validated
from flawscout.settings.region import Region
from flawscout.storage.errors import BadFileError
from flawscout.storage.folder import JOURNAL, require_no_scan
from flawscout.storage.journal import Journal


def evaluate(
    folder: PathName,
    job: PathName | Tables | None = None,
    *,
    out: PathName | None = None,
    progress: Progress = no_progress,
    **options: Any,
) -> Inspection:
    """Gate and judge the stored traces of a scan again. No rig is needed, and `folder` is not
    changed.

    Args:
        folder: The scan's folder.
        job: A job.toml, or its tables. Those that it leaves out stay as they were.
        out: A new folder, which gets a copy of the journal. By default nothing is written.
        progress: Called with a stage and its share done, if the job ends with a reconstruction.
        **options: Those of `open` that judge. They override the job.
    """
    require_known(options, JUDGING_OPTIONS, "evaluate")
    return evaluate_copy(Path(folder), folder, job, out, progress, options)


def evaluate_copy(
    copy: Path,
    folder: PathName,
    job: PathName | Tables | None,
    out: PathName | None,
    progress: Progress,
    options: dict[str, Any],
) -> Inspection:
    """As `evaluate`. The journal is read from `copy`, and `folder` is named as its source."""
    path = copy / JOURNAL
    if not path.exists():
        raise BadFileError(
            f"{path}: no such scan journal; `flawscout reconstruct --job` judges a file of readings"
        )
    if out is not None:
        require_no_scan(Path(out))
    with Journal(path) as journal:
        old, _ = stored_settings(journal)
        earlier = Evaluation.stored_in(journal)
    own = judged_tables(old) | (earlier.job if earlier else {})
    # Limits in the old gate's unit mean nothing to a new one, and a limit that the user has taken
    # out of [flaws] must not come back.
    if tables_of(job).keys() & {"flaws", *GATE_TABLES} or options.get("measure"):
        own["flaws"] = {"min_flaw_mm": own["flaws"]["min_flaw_mm"]}
    judging = Judging.of(own, {"job": job, **given(options)})
    tables = judged_tables(judging.job)
    doubts = []
    if judging.region is not None:
        tables["region"] = _region(old, judging).model_dump(mode="json")
        doubts = _unscanned(old.region, _region(old, judging))
    evaluation = Evaluation(str(Path(folder).resolve()), tables, doubts)
    inspection = Inspection(JournalSource(path, evaluation=evaluation))
    if out is not None:
        inspection = open(inspection.save(out))
    if judging.job.reconstruct is None:
        return inspection
    return inspection.reconstruct(
        out=out, progress=progress, **judging.job.reconstruct.model_dump()
    )


def _region(old: JobSettings, judging: Judging) -> Region:
    tables = with_job({"region": old.region.model_dump()}, {"region": judging.region})
    return validated(JobSettings, tables, judging.source, stored=True).region


def _unscanned(old: Region, new: Region) -> list[str]:
    grid = new.grid()
    outside = grid.inside & ~old.covers(grid.x_mm, grid.y_mm)
    if not outside.any():
        return []
    return [
        f"{outside.sum() * grid.node_area_mm2:.4g} mm² of the job's region lie outside that of "
        "the scan, and were not inspected."
    ]
