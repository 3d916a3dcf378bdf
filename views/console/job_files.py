"""The page's job, to and from the job.toml that the commands take."""

from typing import Any

import tomlkit

from flawscout.algorithms.signals.gate_set import GateSet
from flawscout.settings.job import JobSettings, Procedure
from flawscout.settings.loading import parse_toml, validated
from flawscout.settings.region import Shape, UntaughtRegion
from flawscout.storage.files import decode_text

_TABLES_THAT_SHAPE_GATES = ("gate", "gates", "acquisition", "calibration")


class _Draft(Procedure):
    region: UntaughtRegion | None = None


def job_of(tables: Any, source: str = "job") -> JobSettings:
    """The daemon may have plug-ins that this machine lacks, so it alone checks the strategy."""
    return validated(JobSettings, tables, source, stored=True)


def load_job(contents: bytes, file_name: str) -> dict[str, Any]:
    """The tables as the file states them, without defaults."""
    tables = parse_toml(decode_text(contents), file_name)
    _check_draft(tables, file_name)
    return tables


def job_text(tables: dict[str, Any]) -> str:
    return tomlkit.dumps(without_blanks(tables))


def gates_of(tables: dict[str, Any]) -> GateSet:
    """Of a job that need not be complete."""
    stated = {name: tables[name] for name in _TABLES_THAT_SHAPE_GATES if name in tables}
    if "measured" not in stated.get("calibration", {}):
        stated.pop("calibration", None)
    job = validated(Procedure, stated, "job", stored=True)
    if job.calibration and job.calibration.measured:
        measured = job.calibration.measured.at_gain(job.acquisition.gain_db)
        calibration = job.calibration.model_copy(update={"measured": measured})
        job = job.model_copy(update={"calibration": calibration})
    return job.gate_set()


def without_blanks(value: Any) -> Any:
    """TOML has no null."""
    if isinstance(value, dict):
        return {key: without_blanks(each) for key, each in value.items() if each is not None}
    return [without_blanks(each) for each in value] if isinstance(value, list) else value


def _check_draft(tables: dict[str, Any], source: str) -> None:
    """The region may still have to be taught."""
    region = tables.get("region", {})
    has_shape = not isinstance(region, dict) or region.keys() & Shape.model_fields.keys()
    validated(JobSettings if has_shape else _Draft, tables, source, stored=True)
