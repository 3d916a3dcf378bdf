"""Where readings come from: a scan's journal, a user's file, or arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from flawscout.algorithms.arrays import Floats
from flawscout.algorithms.readings import Doubt, DoubtKind
from flawscout.analysis.survey import Survey, stored_settings, survey_of_file, survey_of_journal
from flawscout.api.judging import Judging, judged_tables
from flawscout.api.options import with_options
from flawscout.instruments.record import Trace
from flawscout.settings.job import JobSettings
from flawscout.storage.database import Location
from flawscout.storage.journal import Journal
from flawscout.storage.readers.any_file import read_scan
from flawscout.storage.readers.formats import read_memory
from flawscout.storage.scan_file import Hints, ScanFile

_EVALUATION_KEY = "evaluation"
_CHOSEN_FOR_OLD_GATE = (
    "The points were chosen for the old gate and job, so a flaw that only this one shows is "
    "outlined less finely. `flawscout rescan` measures round it."
)
_ONLY_FOCUSED = (
    "--gate-us chose only what to focus: the map is unchanged, and is still that of the scan's own "
    "gate. To map another gate, use `flawscout evaluate DIR --gate-us A:B --out NEW`."
)


class Source(Protocol):
    @property
    def journal(self) -> Location | None:
        """Where the scan's journal is, if flawscout took the scan."""

    def survey(self, options: Mapping[str, Any]) -> Survey:
        """The readings, as these job options see them."""


class Evaluation(NamedTuple):
    """Another job for a scan's traces. A journal that keeps one is judged by it."""

    source: str
    """The folder of the scan."""
    job: dict[str, Any]
    """The tables that judge."""
    doubts: list[str]

    @classmethod
    def stored_in(cls, journal: Journal) -> "Evaluation | None":
        stored = journal.header().get(_EVALUATION_KEY)
        return None if stored is None else cls(*(stored[name] for name in cls._fields))

    def store_in(self, journal: Journal) -> None:
        journal.amend_header(_EVALUATION_KEY, self._asdict())


@dataclass(frozen=True)
class JournalSource:
    """A scan keeps its own nodes. A pitch in `hints` is that of its reconstruction."""

    journal: Location
    hints: Hints = Hints()  # noqa: RUF009  # It is frozen.
    evaluation: Evaluation | None = None
    """In place of any that the journal keeps."""

    def survey(self, options: Mapping[str, Any]) -> Survey:
        with Journal(self.journal) as journal:
            job, _ = stored_settings(journal)
            evaluation = self.evaluation or Evaluation.stored_in(journal)
        own = judged_tables(job) | (evaluation.job if evaluation else {})
        options, notes = _without_span_to_focus(own, options)
        judging = Judging.of(own, options)
        is_regated = judging.job.indicating_gates() != job.indicating_gates()
        if is_regated or judging.job.flaws.reference != job.flaws.reference:
            judging = replace(judging, names_reference=True)
        survey = survey_of_journal(self.journal, judging.job)
        survey.notes += notes + _changes(job, judging)
        if evaluation:
            survey.facts["evaluated_from"] = evaluation.source
            survey.doubts += [Doubt(DoubtKind.GAP, text) for text in evaluation.doubts]
        if evaluation or is_regated:
            survey.notes.append(_CHOSEN_FOR_OLD_GATE)
        return judging.applied_to(survey, self.hints)

    def copy_to(self, path: Path) -> None:
        with Journal(self.journal) as journal:
            journal.copy_to(path)
        if self.evaluation:
            with Journal(path, writable=True) as copy:
                self.evaluation.store_in(copy)


def _without_span_to_focus(
    own: Mapping[str, Any], options: Mapping[str, Any]
) -> tuple[Mapping[str, Any], list[str]]:
    """Beside a scan's own gates, `gate_us` alone only says what to focus. A note says so."""
    gate = own["gate"]
    has_gates = gate["start_us"] is not None or own["gates"]
    if (
        not has_gates
        or options.get("gate_us") is None
        or {"front_wall_us", "measure"} & set(options)
    ):
        return options, []
    asked = with_options({}, {"gate_us": options["gate_us"]})["gate"]
    is_same = all(gate[key] == value for key, value in asked.items())
    return {**options, "gate_us": None}, [] if is_same else [_ONLY_FOCUSED]


def _changes(job: JobSettings, judging: Judging) -> list[str]:
    changed = [key for key, value in judging.job.flaws if value != getattr(job.flaws, key)]
    changed += ["gate"] * (judging.job.gate_tables != job.gate_tables)
    changed += ["region"] * (judging.region not in (None, job.region.model_dump(mode="json")))
    return [f"Judged with another {', '.join(changed)} than the scan's job."] if changed else []


@dataclass(frozen=True)
class RecordingSource:
    data: Any
    """A file's path, or arrays."""
    hints: Hints
    journal = None

    @property
    def path(self) -> Path | None:
        return Path(self.data) if isinstance(self.data, str | PathLike) else None

    @cached_property
    def recording(self) -> ScanFile:
        if self.path:
            return read_scan(self.path, self.hints)
        return read_memory(self.data, self.hints)

    def survey(self, options: Mapping[str, Any]) -> Survey:
        name = self.path.name[:200] if self.path else "array"
        judging = Judging.of({"part": {"name": name, **self.recording.medium}}, options)
        survey = survey_of_file(self.recording, judging.job, self.hints.pitch_mm)
        return judging.applied_to(survey, self.hints)


@dataclass(frozen=True)
class SurveySource:
    """Readings that a caller has told to a sampler."""

    told: Survey
    job: JobSettings
    journal = None

    def survey(self, options: Mapping[str, Any]) -> Survey:
        judging = Judging.of(judged_tables(self.job), options)
        return judging.applied_to(replace(self.told, part=judging.job.part), Hints())


class TraceFinder:
    """Called with a position, it gives the nearest trace, or None if the readings are values."""

    def __init__(self, source: Source) -> None:
        self._source = source

    def __call__(self, position_mm: tuple[float, float]) -> Trace | None:
        if self._source.journal is None:
            return self._from_file(position_mm)
        with Journal(self._source.journal) as journal:
            if len(journal) == 0:
                return None
            x_mm, y_mm = journal.columns("x_mm", "y_mm")
            [point] = journal.page(_nearest(x_mm, y_mm, position_mm), 1)
        return point if len(point.counts) > 1 else None

    @cached_property
    def _recording(self) -> ScanFile:
        return self._source.survey({}).recording()

    def _from_file(self, position_mm: tuple[float, float]) -> Trace | None:
        scan = self._recording
        if not scan.has_traces:
            return None
        return Trace(
            counts=scan.samples[_nearest(scan.x_mm, scan.y_mm, position_mm)],
            scale=1.0,
            offset=0.0,
            t0_s=scan.t0_s,
            sample_rate_hz=scan.sample_rate_hz,
            unit=scan.unit,
            clipped=False,
        )


def _nearest(x_mm: Floats, y_mm: Floats, position_mm: tuple[float, float]) -> int:
    """Of points in one place the last, whose reading is the one that counts."""
    distances_mm = np.hypot(x_mm - position_mm[0], y_mm - position_mm[1])
    return len(distances_mm) - 1 - int(distances_mm[::-1].argmin())


def stored_job(path: Location) -> JobSettings:
    with Journal(path) as journal:
        return stored_settings(journal)[0]
