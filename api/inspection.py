"""What was measured on a part, and what was found in it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from io import BytesIO
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial import cKDTree

from flawscout.algorithms.arrays import Floats, Ints
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.geometry.pairs import Span
from flawscout.algorithms.sampling.waveform import most_informative
from flawscout.analysis.exporting import as_stored, export_survey
from flawscout.analysis.reconstruct import INTERPOLATORS, PRIOR_OPTIONS, Reconstruction
from flawscout.analysis.result import Progress, no_progress
from flawscout.analysis.survey import Survey, merge_repeats, resampled
from flawscout.analysis.workers import Workers
from flawscout.api.options import (
    FILE_OPTIONS,
    JUDGING_OPTIONS,
    PathName,
    hints_in,
    require_known,
    tables_of,
)
from flawscout.api.results import Results
from flawscout.api.sources import JournalSource, RecordingSource, Source, TraceFinder, stored_job
from flawscout.settings.job import ReconstructSettings
from flawscout.settings.loading import SettingsError, given, read_toml, validated
from flawscout.settings.region import Region
from flawscout.storage.database import Location
from flawscout.storage.errors import BadFileError
from flawscout.storage.files import replacing, require_new
from flawscout.storage.folder import JOURNAL, REPORT, RESULT, holds_scan, locked, require_no_scan
from flawscout.storage.journal import Journal
from flawscout.storage.readers.any_file import read_scan
from flawscout.storage.readers.scope import scope_files
from flawscout.storage.scan_file import Hints
from flawscout.storage.summary import read_summary
from flawscout.views.fonts import with_fonts
from flawscout.views.outcome import outcome_of, proposal_of
from flawscout.views.report import Report

if TYPE_CHECKING:
    import xarray

_SURVEY_OPTIONS = ("job", *JUDGING_OPTIONS)
_RECONSTRUCT_OPTIONS = tuple(ReconstructSettings.model_fields)
_MOST_REGIONS = 20
# Candidate nodes per point, so that the cost follows the points and not the grid.
_CANDIDATES_PER_POINT = 12


class Inspection:
    """A scan with its results. `open`, `replay`, `scan` and `reconstruct` each return one."""

    def __init__(
        self,
        source: Source,
        options: Mapping[str, Any] | None = None,
        folder: Path | None = None,
        results: Results | None = None,
    ) -> None:
        self.folder = folder
        """Where it is stored, or None if it is in memory."""
        self._source = source
        self._options = dict(options or {})
        if results:
            self._results = results

    @property
    def summary(self) -> dict[str, Any]:
        """The findings, with the keys of summary.json."""
        return self._results.summary

    @property
    def outcome(self) -> str:
        """``clear``, ``indications`` or ``inconclusive``. The summary's notes say why."""
        return outcome_of(self.summary)

    @property
    def proposal(self) -> str | None:
        """``accept``, ``reject`` or ``undecided``; None without acceptance rules."""
        return proposal_of(self.summary)

    @property
    def indications(self) -> list[dict[str, Any]]:
        """The indications of the summary. Lengths are in millimetres."""
        return list(self.summary["indications"])

    @property
    def reading_notes(self) -> list[str]:
        """How the file was read, and what was taken from convention."""
        return list(self._survey.notes)

    @cached_property
    def dataset(self) -> "xarray.Dataset":
        """The variables of result.h5. Those in a folder are read when they are first used."""
        import xarray

        file = self._results.file
        if isinstance(file, Path):
            self._results.maps()  # For its clear error, if the file is missing or damaged.
            return xarray.open_dataset(file, engine="h5netcdf")
        return xarray.load_dataset(BytesIO(file.getvalue()), engine="h5netcdf")

    def reconstruct(
        self,
        interpolate: str | None = None,
        *,
        out: PathName | None = None,
        workers: int | None = 0,
        scheduler: str | None = None,
        progress: Progress = no_progress,
        **options: Any,
    ) -> "Inspection":
        """Fill the grid between the points, and focus where the sound speeds are known.

        Args:
            interpolate: The interpolator. By default ``kriging`` for traces, ``matern`` for values.
            out: A new folder for the results, or the scan's own. By default they stay in memory.
            workers: How many local processes to use; None for one per core.
            scheduler: The address of a Dask cluster to use instead.
            progress: Called with the name of a stage and the share of it that is done.
            **options: Keys of a job's ``[reconstruct]``, and those of `open` that judge. `regions`
                may also be a TOML file, a file of labels, or a (y, x) array of labels. `pitch_mm`
                is the spacing of the grid that is filled.

        Returns:
            A new inspection. This one is unchanged.
        """
        require_known(options, (*_RECONSTRUCT_OPTIONS, *_SURVEY_OPTIONS, "pitch_mm"), "reconstruct")
        pitch_mm = hints_in({"pitch_mm": options.pop("pitch_mm", None)}).pitch_mm
        chosen = {"job": self._options.get("job"), **given(options)}
        settings = _reconstruct_settings(self._source.journal, interpolate, chosen)
        options = self._options | given(options)
        folder = None if out is None else Path(out)
        if folder and not self._has_journal_in(folder):
            require_no_scan(folder)
        survey = self._source.survey(options)
        if pitch_mm:
            survey = replace(survey, filled_grid=resampled(survey.grid, pitch_mm))
        if survey.gate.front_wall_us and survey.gate.window_us == settings.gate_us:
            # That span counts from the front wall, and this one would count from the trigger.
            settings = settings.model_copy(update={"gate_us": None})
        labels = _read_labels(options.get("regions"), survey.filled_grid or survey.grid)
        with locked(folder), Workers(workers, scheduler) as pool:
            how = Reconstruction(settings, progress, pool, labels)
            results = Results.compute(survey, how, folder)
        return Inspection(self._source, options, folder, results)

    def plot(self, picture: str = "overview") -> Figure:
        """Draw a Matplotlib figure, which a notebook shows and `savefig` saves.

        Args:
            picture: ``overview``; after `reconstruct`, also ``views`` or ``variograms``.
        """
        drawings = {Path(name).stem: draw for name, draw in self._results.drawings.items()}
        if picture not in drawings:
            raise SettingsError(f"plot: {picture!r} is none of {', '.join(drawings)}")
        return with_fonts(drawings[picture]())

    def save(self, folder: PathName) -> Path:
        """Write the results, the pictures and any journal to a folder that holds no scan yet."""
        folder = Path(folder)
        require_no_scan(folder)
        results = self._results
        with locked(folder):
            if isinstance(self._source, JournalSource):
                self._source.copy_to(folder / JOURNAL)
            results.write(folder)
        return folder

    def report(self, path: PathName | None = None) -> Path:
        """Write the report as one HTML file: a new one, or report.html in the scan's folder."""
        if path is not None:
            target = Path(path)
            require_new(target)
        elif self.folder:
            target = self.folder / REPORT
            self._store_results(self.folder)
        else:
            raise SettingsError("report: this scan is in memory, so give a path")
        results = self._results
        is_lost = isinstance(results.file, Path) and not results.file.exists()
        maps = None if is_lost else results.maps()
        traces = TraceFinder(self._source)
        page = Report(self.summary, results.pictures(), maps, self._source.journal, traces).render()
        with replacing(target) as draft:
            draft.write_text(page, encoding="utf-8")
        return target

    def export(self, path: PathName) -> list[str]:
        """Write the measured points to a new .nde, .uff, .csv or .npz file.

        Returns:
            Notes on what the file could not be given.
        """
        survey = self._survey
        if survey.facts.get("dry_run"):
            raise BadFileError("this is a dry run, which has no readings to export")
        result = self.folder and self.folder / RESULT
        source = self._source
        if result and isinstance(source, RecordingSource) and source.path == result:
            survey = survey if self._options else as_stored(survey, result)
        return export_survey(survey, Path(path))

    def suggest(
        self, count: int = 10, x_mm: Span | None = None, y_mm: Span | None = None
    ) -> Floats:
        """Where a hand-held probe should measure next, best first.

        Args:
            count: How many positions are wanted. Fewer come if fewer are left.
            x_mm: The span to search in x; by default that of the points.
            y_mm: The same in y.

        Returns:
            An (n, 2) array of x and y in millimetres.
        """
        grid = self._survey.filled_grid or self._survey.grid
        if x_mm or y_mm:
            region = {
                "x_mm": x_mm or (grid.x_mm[0], grid.x_mm[-1]),
                "y_mm": y_mm or (grid.y_mm[0], grid.y_mm[-1]),
                "pitch_mm": grid.pitch_mm,
            }
            grid = validated(Region, region, "suggest").grid()
        return _suggest_positions(self._survey, grid, count)

    def __repr__(self) -> str:
        summary = self.summary
        return (
            f"<Inspection of {summary['part']!r}: {self.outcome}, "
            f"{len(self.indications)} indications from {summary['points']} points>"
        )

    @cached_property
    def _survey(self) -> Survey:
        return self._source.survey(self._options)

    @cached_property
    def _results(self) -> Results:
        return self._stored_results() or Results.compute(self._survey, None, None)

    def _stored_results(self) -> Results | None:
        """A scan that was killed or paused may have more points than its results."""
        if self.folder is None or self._options:
            return None
        summary = read_summary(self.folder)
        if not summary:
            return None
        if self._source.journal:
            if len(self._survey.values) != summary.get("points"):
                return None
            if not (self.folder / RESULT).exists():
                return None
            # An older flawscout wrote fewer facts.
            summary = self._survey.facts | summary
        return Results.stored_in(self.folder, summary)

    def _store_results(self, folder: Path) -> None:
        if self._has_journal_in(folder) and not isinstance(self._results.file, Path):
            with locked(folder):
                self._results.write(folder)

    def _has_journal_in(self, folder: Path) -> bool:
        """Without a journal, a result file is all that there is of the measurements."""
        journal = self._source.journal
        return isinstance(journal, Path) and journal.resolve() == (folder / JOURNAL).resolve()


def open(source: Any, **options: Any) -> Inspection:
    """Open a scan's folder, a file that the readers know, or arrays. Nothing is written.

    Args:
        source: A path, also of a folder with one oscilloscope file per point; a NumPy array,
            (y, x) of values or (y, x, t) of traces; a mapping of arrays with the names of an .npz
            file; or an xarray DataArray or Dataset.
        **options: What the file lacks, such as `pitch_mm`. Those that judge: `job`, a job.toml or
            its tables; and over that `gate_us` and `front_wall_us`, each as (start, end),
            `measure`, and keys of a job's ``[flaws]`` and ``[part]``.

    Raises:
        BadFileError: The source cannot be read.
        SettingsError: An option is wrong.
    """
    require_known(options, (*FILE_OPTIONS, *_SURVEY_OPTIONS), "open")
    options = given(options)
    hints = hints_in(options)
    if not _is_scans_folder(source):
        readings = RecordingSource(source, hints)
        readings.recording  # noqa: B018  # A bad file is refused here, and not at first use.
        return Inspection(readings, options)
    folder = Path(source)
    if (folder / JOURNAL).exists():
        Journal(folder / JOURNAL).close()
        return Inspection(JournalSource(folder / JOURNAL, hints), options, folder)
    if not (folder / RESULT).exists() and not read_summary(folder):
        raise BadFileError(f"{folder / JOURNAL}: no such scan journal, and no {RESULT} either")
    return Inspection(RecordingSource(folder / RESULT, hints), options, folder)


def _is_scans_folder(source: Any) -> bool:
    """A folder that is empty counts too, so that the error names the journal that it lacks."""
    if not (isinstance(source, str | PathLike) and Path(source).is_dir()):
        return False
    return holds_scan(Path(source)) or not scope_files(Path(source))


def _reconstruct_settings(
    journal: Location | None, interpolate: str | None, options: Mapping[str, Any]
) -> ReconstructSettings:
    """The options, on top of the ``[reconstruct]`` table of the option `job`, or else of the job
    that took the scan."""
    chosen = {name: options.get(name) for name in _RECONSTRUCT_OPTIONS}
    chosen["interpolate"] = interpolate
    regions: Any = chosen.pop("regions")
    if _is_toml(regions):
        chosen |= read_toml(Path(regions))
    elif not _is_labels(regions):
        chosen["regions"] = regions
    jobs_table = tables_of(options.get("job")).get("reconstruct")
    jobs_table = jobs_table or (journal and stored_job(journal).reconstruct) or {}
    own = validated(ReconstructSettings, jobs_table, "reconstruct")
    without_prior = [name for name, entry in INTERPOLATORS.items() if not entry.has_prior]
    unused = PRIOR_OPTIONS if interpolate in without_prior else set()
    table = own.model_dump(exclude=unused) | given(chosen)
    return validated(ReconstructSettings, table, "reconstruct")


def _read_labels(regions: Any, grid: Grid) -> Ints | None:
    """The number of each node's region, if `regions` gives numbers and not shapes."""
    if not _is_labels(regions):
        return None
    if isinstance(regions, np.ndarray):
        labels = regions
        name = "regions"
    else:
        labels = read_scan(Path(regions), Hints(pitch_mm=1, axes="yx")).samples[..., 0]
        name = str(regions)
    whole = not (labels % 1 != 0).any()
    if labels.shape != grid.shape or not whole or len(np.unique(labels)) > _MOST_REGIONS:
        raise BadFileError(
            f"{name}: labels must be {grid.shape} whole numbers, of at most {_MOST_REGIONS} values"
        )
    return labels.astype(np.int64)


def _is_toml(regions: Any) -> bool:
    return isinstance(regions, str | PathLike) and Path(regions).suffix.lower() == ".toml"


def _is_labels(regions: Any) -> bool:
    return isinstance(regions, str | PathLike | np.ndarray) and not _is_toml(regions)


def _suggest_positions(survey: Survey, grid: Grid, count: int) -> Floats:
    """Up to `count` nodes of `grid` that stand clear of the survey's points, best first."""
    scan = survey.recording()
    points_mm, traces = merge_repeats(*scan.points())
    if scan.has_traces:
        traces = np.array(
            [survey.gate.excerpt(trace, scan.t0_s, scan.sample_rate_hz) for trace in traces]
        )
    nodes = np.random.default_rng(0).permutation(np.flatnonzero(grid.inside))
    candidates_mm = grid.positions(nodes[: _CANDIDATES_PER_POINT * (len(points_mm) + count)])
    gaps_mm, _ = cKDTree(points_mm).query(candidates_mm)
    clear = gaps_mm > min(grid.pitch_mm) / 2
    candidates_mm = candidates_mm[clear]
    gaps_mm = gaps_mm[clear]
    order = most_informative(points_mm, traces.astype(float), candidates_mm, gaps_mm)
    return np.asarray(candidates_mm[list(islice(order, count))])
