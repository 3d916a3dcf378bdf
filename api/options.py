"""Keyword options, and the keys of a job or the hints for a file that they stand for."""

from collections.abc import Collection, Mapping
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

from flawscout.instruments.functions import with_code
from flawscout.instruments.table import reject_unknown_keys
from flawscout.settings.job import FlawSettings, PartSettings, StopSettings
from flawscout.settings.loading import (
    SettingsError,
    given,
    overridden,
    read_job,
    validated,
    with_calibration,
)
from flawscout.settings.region import Shape
from flawscout.settings.rig import RigSettings, bridge_alone
from flawscout.storage.scan_file import Hints

PathName = str | PathLike[str]
Tables = Mapping[str, Any]
"""A settings file as `tomllib` reads it."""

_JOB_KEYS = {
    "strategy": ("strategy", "name"),
    "seed": ("strategy", "seed"),
    "fly": ("strategy", "fly"),
    "measure": ("gate", "measure"),
    "front_wall_us": ("gate", "front_wall_us"),
    **{key: ("stop", key) for key in StopSettings.model_fields},
    **{key: ("flaws", key) for key in FlawSettings.model_fields},
    **{key: ("part", key) for key in PartSettings.model_fields},
}
JOB_OPTIONS = (*_JOB_KEYS, "gate_us")
GATE_OPTIONS = ("gate_us", "front_wall_us", "measure")
JUDGING_OPTIONS = (*GATE_OPTIONS, *FlawSettings.model_fields, *PartSettings.model_fields)
"""The job options that apply to readings which exist already."""
FILE_OPTIONS = tuple(Hints.model_fields)


def require_known(options: Mapping[str, Any], known: Collection[str], function: str) -> None:
    try:
        reject_unknown_keys(dict(options), known)
    except ValueError as error:
        raise SettingsError(f"{function}: {error}") from None


def tables_of(settings: PathName | Tables | None) -> dict[str, Any]:
    """Of a TOML file, or as they are given."""
    if settings is None or isinstance(settings, Mapping):
        return with_calibration(dict(settings or {}))
    return read_job(Path(settings))


def rig_of(rig: PathName | Tables, dry_run: bool = False, source: object = "rig") -> RigSettings:
    """Of a rig that the user has named, or that `rig_of_scan` has given. It may name code."""
    if isinstance(rig, Mapping):
        tables = with_code(rig, Path())
        return validated(RigSettings, bridge_alone(tables) if dry_run else tables, source)
    return RigSettings.load(Path(rig), dry_run)


def uncalibrated(job: Tables) -> dict[str, Any]:
    """A job without what it asks of instruments, for readings that were not taken under it."""
    if job.get("calibration"):
        raise SettingsError(
            "calibration: these readings were taken with no reference block, so the job's limits "
            "would be in the wrong unit; use a job without [calibration]"
        )
    return {name: table for name, table in job.items() if name != "acquisition"}


def with_job(own: Tables, job: Tables) -> dict[str, Any]:
    """The tables that a file or a stored scan brings, overridden by those of a job.

    Keys that the job leaves out of ``[part]``, ``[flaws]`` and ``[region]`` are kept.
    """
    tables = {**own, **job}
    for name in ("part", "flaws", "region"):
        kept = own.get(name)
        if kept and isinstance(job.get(name), Mapping):
            if name == "region" and Shape.model_fields.keys() & job[name].keys():
                kept = {"pitch_mm": kept["pitch_mm"]}
            tables[name] = {**kept, **job[name]}
    return tables


def with_options(job: Tables, options: Mapping[str, Any]) -> dict[str, Any]:
    """The tables of a job, with those of `options` that are job options."""
    tables = dict(job)
    for option, value in given(options).items():
        if option == "gate_us":
            tables = overridden(tables, gate=_gate_keys(value))
        elif option in _JOB_KEYS:
            table, key = _JOB_KEYS[option]
            tables = overridden(tables, **{table: {key: _as_in_a_job(option, value)}})
    return _with_sound_speed(tables)


def hints_in(options: Mapping[str, Any]) -> Hints:
    """Those of `options` that describe a file."""
    chosen = {name: options.get(name) for name in FILE_OPTIONS}
    return validated(Hints, given(chosen), "options")


def _as_in_a_job(option: str, value: Any) -> Any:
    if option == "no_data" and isinstance(value, Real):
        return [value]
    if option == "reference" and isinstance(value, str | PathLike) and str(value):
        return str(Path(value).absolute())
    return value


def _with_sound_speed(tables: dict[str, Any]) -> dict[str, Any]:
    """A thickness gate that states no sound speed takes that of the part's last layer."""

    def completed(gate: Any) -> Any:
        match gate, tables.get("part"):
            case {"measure": "thickness"}, {"layer_velocity_m_s": [*_, last]}:
                return {**gate, "velocity_m_s": gate.get("velocity_m_s") or last}
        return gate

    if "gate" in tables:
        tables["gate"] = completed(tables["gate"])
    if isinstance(tables.get("gates"), Mapping):
        tables["gates"] = {name: completed(gate) for name, gate in tables["gates"].items()}
    return tables


def _gate_keys(gate_us: Any) -> dict[str, Any]:
    try:
        start_us, end_us = gate_us
    except (TypeError, ValueError):
        raise SettingsError(f"gate_us must be (start, end), not {gate_us!r:.60}") from None
    return {"start_us": start_us, "end_us": end_us}
