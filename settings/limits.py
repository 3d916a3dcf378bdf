"""A limit on readings, which may say its unit: ``above = "40 %"``."""

import math
import re
import unicodedata
from typing import Annotated, Any, Self

from pydantic import AfterValidator, PlainSerializer, PlainValidator

from flawscout.settings.loading import SettingsError

_WITH_UNIT = re.compile(
    r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*((?:[^\d\s.,+-].{0,19})?)"
)
_OTHER_LENGTH = re.compile(
    r'[nuc]?m|(nano|micro|centi)?met(er|re)s?|microns?|in\.?|inch(es)?|"|mils?|thou'
)


class WithUnit(float):
    unit = ""

    @classmethod
    def of(cls, value: float, unit: str) -> Self:
        limit = cls(value)
        limit.unit = unit
        return limit


def _parsed(given: Any) -> float:
    if isinstance(given, str) and (found := _WITH_UNIT.fullmatch(given.rstrip())):
        given = WithUnit.of(float(found[1]), found[2]) if found[2] else float(found[1])
    if isinstance(given, bool | str) or not hasattr(given, "__float__"):
        raise ValueError(
            f'must be a number, or one with its unit such as "40 %", not {given!r:.40}'
        )
    if not (abs(given) < 1e308 and math.isfinite(given)):
        raise ValueError("must be a finite number")
    return given if isinstance(given, WithUnit) else float(given)


def _positive(limit: float) -> float:
    if limit <= 0:
        raise ValueError("must be greater than 0")
    return limit


def _stated(limit: float) -> float | str:
    return f"{float(limit)!r} {limit.unit}" if isinstance(limit, WithUnit) else limit


Limit = Annotated[float, PlainValidator(_parsed), PlainSerializer(_stated, when_used="json")]
PositiveLimit = Annotated[Limit, AfterValidator(_positive)]


def require_unit(limit: float | None, key: str, unit: str) -> None:
    """Raise SettingsError if a limit is in another unit than the readings, and both say theirs."""
    if isinstance(limit, WithUnit) and unit and _plain(limit.unit) != _plain(unit):
        hint = "; % of screen height needs a [calibration]" if limit.unit.startswith("%") else ""
        raise SettingsError(
            f"{key} is {limit:g} {limit.unit}, but the readings are in {unit}{hint}"
        )


def require_millimetres(key: str, unit: str) -> None:
    """Raise SettingsError if a wall in mm is to be compared with readings in another length."""
    if _OTHER_LENGTH.fullmatch(_plain(unit).lower()):
        raise SettingsError(f"{key} is in mm, but the readings are in {unit}; convert them to mm")


def _plain(unit: str) -> str:
    unit = unicodedata.normalize("NFKC", unit).replace("μ", "u").replace("°", "deg")
    return "%" if unit.startswith("%") else unit.replace(" ", "")
