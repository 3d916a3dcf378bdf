"""A job and options, laid over what a file or a stored scan says of itself."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.signals.gate_set import MAIN
from flawscout.analysis.survey import Survey, resampled, restricted
from flawscout.api.options import (
    JUDGING_OPTIONS,
    Tables,
    tables_of,
    uncalibrated,
    with_job,
    with_options,
)
from flawscout.scanning.reference_part import load_reference
from flawscout.settings.job import JobSettings, Procedure
from flawscout.settings.loading import validated
from flawscout.storage.scan_file import Hints

GATE_TABLES = ("gate", "gates")
_FOR_SCANNING = {"region", "strategy", "stop", "reconstruct"}
# These say how the traces were taken, which no later job can change.
_AS_MEASURED = ("acquisition", "calibration")


def judged_tables(job: Procedure) -> dict[str, Any]:
    """Those that bear on readings which exist already."""
    return job.model_dump(mode="json", exclude=_FOR_SCANNING)


@dataclass(frozen=True)
class Judging:
    """How readings that exist already are to be judged."""

    job: Procedure
    region: Any
    """The ``[region]`` table that was given, if any."""
    source: str
    """What an error in the job names."""
    names_reference: bool

    @classmethod
    def of(cls, own: Tables, options: Mapping[str, Any]) -> Self:
        """`own` holds the tables that the source brings. The option `job` overrides them, and the
        other options override that."""
        job = options.get("job")
        given = tables_of(job)
        if not own.get("calibration"):
            given = uncalibrated(given)
        chosen = {name: options.get(name) for name in JUDGING_OPTIONS}
        region = given.get("region", own.get("region"))
        replaced = GATE_TABLES if given.keys() & set(GATE_TABLES) else ()
        kept = {name: table for name, table in own.items() if name not in replaced}
        tables = with_options(with_job(kept, given), chosen)
        tables.pop("region", None)
        tables |= {name: own[name] for name in _AS_MEASURED if name in own}
        source = "options" if job is None else "job" if isinstance(job, Mapping) else str(job)
        settings = validated(Procedure, tables, source, stored=True)
        names_reference = "reference" in with_options(given, chosen).get("flaws", {})
        return cls(settings, region, source, names_reference)

    def applied_to(self, survey: Survey, hints: Hints) -> Survey:
        """The survey has these gates and this part already."""
        survey = replace(survey, flaws=self.job.flaws, job=self.job)
        if self.region is not None:
            tables = with_job({"region": _region_of(survey.grid)}, {"region": self.region})
            job = validated(JobSettings, tables, self.source, stored=True)
            survey = restricted(survey, job.region)
        if self.names_reference:
            units = {MAIN: survey.unit} | {name: each.unit for name, each in survey.gates.items()}
            reference = load_reference(self.job, survey.grid, hints, units)
            survey = replace(survey, reference=reference)
        return replace(survey, filled_grid=resampled(survey.grid, hints.pitch_mm))


def _region_of(grid: Grid) -> dict[str, Any]:
    x_mm, y_mm = ((float(axis[0]), float(axis[-1])) for axis in (grid.x_mm, grid.y_mm))
    return {"x_mm": x_mm, "y_mm": y_mm, "pitch_mm": grid.pitch_mm}
