"""The base of every table of settings."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches
from pathlib import PurePath
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator, model_validator

# By the end of a key: the least and the most that it can sensibly be. Beyond these, squares
# overflow or a scan never ends. Of several that fit, the first counts.
_RANGES = {
    "min_flaw_mm": (1e-6, 1e9),
    "speed_mm_s": (1e-3, 1e15),
    "acceleration_mm_s2": (1e-3, 1e15),
    "_mm": (-1e9, 1e9),
}


def nearest(name: str, known: Iterable[str]) -> str:
    """The known name that is most like a misspelt one."""
    return get_close_matches(name[:100].lower(), known, n=1, cutoff=0)[0]


def reject_unknown_keys(table: Any, known: Collection[str]) -> None:
    for key in table if isinstance(table, dict) else ():
        if key not in known:
            raise ValueError(
                f"unknown key {key!r:.100}; the nearest known is {nearest(str(key), known)!r}"
            )


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, table: Any) -> Any:
        if cls.model_config.get("extra") != "allow":
            reject_unknown_keys(table, cls.model_fields)
        return table

    @field_validator("*")
    @classmethod
    def _can_be_worked_with(cls, value: Any, info: ValidationInfo) -> Any:
        """Settings that an earlier version has stored are taken as they are."""
        if info.context and info.context.get("stored"):
            return value
        if isinstance(value, str | PurePath) and "\0" in str(value):
            raise ValueError("must not hold a NUL character")
        if bounds := _range_of(str(info.field_name)):
            least, most = bounds
            if not all(least <= number <= most for number in _numbers(value)):
                raise ValueError(f"must be from {least:g} to {most:g}")
        return value


def _range_of(key: str) -> tuple[float, float] | None:
    return next((bounds for ending, bounds in _RANGES.items() if key.endswith(ending)), None)


def _numbers(value: Any) -> list[float]:
    if isinstance(value, tuple | list):
        return [number for each in value for number in _numbers(each)]
    return [value] if isinstance(value, float) else []
