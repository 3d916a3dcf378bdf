"""From TOML to checked settings, with errors that name the file and the key."""

import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError, ValidationInfo

from flawscout.storage.files import UNREADABLE, read_text

_LARGEST_BYTES = 256 * 2**10
_MOST_KEY_PARTS = 32
# The parser's time and memory grow with the square of a dotted key's length.
_KEY_PART = r"""\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_LONG_KEY = re.compile(f"(?:{_KEY_PART}){{{_MOST_KEY_PARTS}}}")
_Model = TypeVar("_Model", bound=BaseModel)


class SettingsError(ValueError):
    """Settings are wrong in themselves, or do not fit the rig or the scan."""


def read_toml(path: Path) -> dict[str, Any]:
    return parse_toml(read_text(path, _LARGEST_BYTES), path)


def parse_toml(text: str, source: object) -> dict[str, Any]:
    if found := _LONG_KEY.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise SettingsError(f"{source}: line {line}: a key has more than {_MOST_KEY_PARTS} parts")
    try:
        tables = tomllib.loads(text)
        unreadable = UNREADABLE in repr(tables)
    except RecursionError:
        raise SettingsError(f"{source}: nested too deeply") from None
    except ValueError as error:
        raise SettingsError(f"{source}: not valid TOML: {error}") from error
    if unreadable:
        raise SettingsError(
            f"{source}: a key or value is in a legacy code page; save the file as UTF-8"
        )
    return tables


def read_job(path: Path, *, calibrated: bool = True) -> dict[str, Any]:
    """As `read_toml`. Paths count from the job's own folder.

    A calibration's file is read in, unless it is yet to be made.
    """
    tables = read_toml(path)
    match tables:
        case {"flaws": {"reference": str(reference)} as flaws} if reference:
            flaws["reference"] = str(path.absolute().parent / reference)
    match tables:
        case {"calibration": {"file": str(file)} as calibration} if file:
            calibration["file"] = str(path.absolute().parent / file)
    return with_calibration(tables) if calibrated else tables


def with_calibration(job: dict[str, Any]) -> dict[str, Any]:
    """A job's tables with the contents of ``calibration.file``, so that it needs no other file."""
    match job:
        case {"calibration": {"file": str(file)} as table} if file and not table.get("measured"):
            return job | {"calibration": table | {"measured": _read_calibration(Path(file))}}
    return job


def _read_calibration(path: Path) -> Any:
    if not path.exists():
        raise SettingsError(
            f"calibration.file: there is no {path}; `flawscout calibrate-probe` makes it"
        )
    try:
        measured = json.loads(read_text(path, _LARGEST_BYTES))
    except (json.JSONDecodeError, RecursionError):
        measured = None
    if not (isinstance(measured, dict) and "format" in measured):
        raise SettingsError(f"{path}: not a file that `flawscout calibrate-probe` wrote")
    return measured


def validated(model: type[_Model], tables: Any, source: object, *, stored: bool = False) -> _Model:
    """`stored` settings describe a past scan. They load no plug-in, and cannot start a scan."""
    try:
        return model.model_validate(tables, context={"stored": stored})
    except ValidationError as error:
        raise SettingsError(f"{source}: {describe(error)}") from None


def is_stored(info: ValidationInfo) -> bool:
    """For validators: whether `validated` was called with ``stored=True``."""
    return bool(info.context and info.context.get("stored"))


def describe(error: ValidationError) -> str:
    """The first few problems, each with its key."""
    problems = []
    for problem in error.errors(include_url=False)[:3]:
        key = ".".join(str(part)[:60] for part in problem["loc"])
        cause = problem["msg"].removeprefix("Value error, ")
        if problem["type"] == "missing":
            cause = "is missing"
        elif problem["type"] not in ("value_error", "extra_forbidden"):
            cause = f"{cause[0].lower()}{cause[1:]}, not {problem['input']!r:.60}"
        problems.append(f"{key}: {cause}" if key else cause)
    return "; ".join(problems)


def given(values: Mapping[str, Any]) -> dict[str, Any]:
    """Without the options that were left out."""
    return {key: value for key, value in values.items() if value is not None}


def overridden(settings: Mapping[str, Any], **tables: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of a settings file's tables, with the values that were given as options."""
    result = dict(settings)
    for name, values in tables.items():
        table = result.get(name) or {}
        # What is not a table is left for validation to refuse.
        if given(values) and isinstance(table, dict):
            result[name] = table | given(values)
    return result
