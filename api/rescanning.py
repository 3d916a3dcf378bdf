"""One indication of a stored scan, scanned again at every node."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from flawscout.api.inspection import Inspection, open
from flawscout.api.options import PathName, Tables
from flawscout.api.scans import OnPoint, scan
from flawscout.api.sources import Evaluation
from flawscout.settings.loading import SettingsError
from flawscout.settings.rescan import rescan_job
from flawscout.settings.stored_rig import rig_of_scan
from flawscout.storage.folder import JOURNAL
from flawscout.storage.journal import Journal


def rescan(
    folder: PathName,
    number: int,
    *,
    out: PathName | None = None,
    rig: PathName | Tables | None = None,
    pitch_mm: float | None = None,
    margin_mm: float | None = None,
    probe_at_mm: Sequence[float] | None = None,
    on_point: OnPoint | None = None,
) -> Inspection:
    """Raster the area round one indication. This moves the bridge and fires the pulser.

    Args:
        folder: The scan's folder. The part must lie where it lay then.
        number: Of the indication, from 1, as the summary and the report list them.
        out: A new folder. Without one the scan stays in memory.
        rig: A rig.toml, or its tables. By default that of the scan.
        pitch_mm: By default that of the scan.
        margin_mm: How far beyond the indication to scan. By default half its size.
        probe_at_mm: For a bridge that cannot home: x, y (and z) of the probe as it stands now.
        on_point: Called with each point after it is stored.
    """
    job = job_to_rescan(Path(folder), number, pitch_mm, margin_mm)
    rig = rig or rig_to_rescan(Path(folder))
    return scan(job, rig=rig, out=out, probe_at_mm=probe_at_mm, on_point=on_point)


def rig_to_rescan(folder: Path) -> Path | Tables:
    with Journal(folder / JOURNAL) as journal:
        return rig_of_scan(journal.header(), folder)


def job_to_rescan(
    folder: Path, number: int, pitch_mm: float | None, margin_mm: float | None
) -> dict[str, Any]:
    with Journal(folder / JOURNAL) as journal:
        header = journal.header()
        evaluation = Evaluation.stored_in(journal)
    indications = open(folder).indications
    if not 1 <= number <= len(indications):
        raise SettingsError(f"{folder} has {len(indications)} indications, and no number {number}")
    # The probe goes only where the scan's own job let it, whatever region was judged later.
    job = (
        header["job"] | (evaluation.job if evaluation else {}) | {"region": header["job"]["region"]}
    )
    return rescan_job(job, indications[number - 1], pitch_mm, margin_mm)
