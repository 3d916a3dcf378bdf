"""A scan's results, once its loop has ended."""

from pathlib import Path

from flawscout.analysis.reconstruct import Reconstruction
from flawscout.analysis.result import Progress, no_progress
from flawscout.analysis.workers import Workers
from flawscout.api.inspection import Inspection, open
from flawscout.api.results import Results
from flawscout.api.sources import JournalSource, stored_job
from flawscout.protocol.messages import State
from flawscout.scanning.scan import Scan
from flawscout.settings.loading import SettingsError
from flawscout.storage.database import Location
from flawscout.storage.errors import BadFileError
from flawscout.storage.folder import JOURNAL, locked, require_no_scan
from flawscout.storage.rescue import Rescued, rescue_journal
from flawscout.storage.summary import read_summary


def require_begun(scan: Scan) -> None:
    """Raise the error that kept a scan from beginning, or that lies in the user's input."""
    is_bad_input = isinstance(scan.error, SettingsError | BadFileError)
    if scan.error and (is_bad_input or not scan.journal_path.exists()):
        raise scan.error


def finish_scan(
    journal: Location, progress: Progress = no_progress, workers: int | None = 0
) -> Inspection:
    """The scan's own results, and then the reconstruction that its job asks for.

    They are written beside a journal that is on the disk. The caller holds that folder's lock.
    """
    folder = journal.parent if isinstance(journal, Path) else None
    source = JournalSource(journal)
    survey = source.survey({})
    settings = stored_job(journal).reconstruct
    results = Results.compute(survey, None, folder)
    if settings and survey.facts["state"] == State.COMPLETED:
        with Workers(workers) as pool:
            results = Results.compute(survey, Reconstruction(settings, progress, pool), folder)
    return Inspection(source, None, folder, results)


def finish_completed(
    folder: Path, progress: Progress = no_progress, workers: int | None = 0
) -> Inspection:
    """A completed scan may have been killed between its last point and its results."""
    with locked(folder):
        summary = read_summary(folder)
        lacks_volume = stored_job(folder / JOURNAL).reconstruct and "reconstruction" not in summary
        if summary.get("state") != State.COMPLETED or lacks_volume:
            return finish_scan(folder / JOURNAL, progress, workers)
    return open(folder)


def rescue(folder: Path, out: Path) -> tuple[Rescued, Inspection | None]:
    """`folder` is not changed. There is an inspection if any point was saved."""
    require_no_scan(out)
    with locked(out):
        rescued = rescue_journal(folder / JOURNAL, out / JOURNAL)
        return rescued, finish_scan(out / JOURNAL) if rescued.points else None
