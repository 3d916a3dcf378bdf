"""The base of every table of settings."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches
from pathlib import PurePath
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator, model_validator

# Far beyond any rig, and far below where the square of a length overflows.
LONGEST_MM = 1e9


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
        if str(info.field_name).endswith("_mm") and _largest(value) > LONGEST_MM:
            raise ValueError(f"must be within ±{LONGEST_MM:g} mm")
        return value


def _largest(value: Any) -> float:
    if isinstance(value, tuple | list):
        return max(map(_largest, value), default=0.0)
    return abs(value) if isinstance(value, float) else 0.0
