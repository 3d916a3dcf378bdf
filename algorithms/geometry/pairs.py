"""Positions and spans. Drivers use them too, so nothing numerical is loaded here."""

from typing import Annotated

from pydantic import AfterValidator

XY = tuple[float, float]


def _ascending(span: XY) -> XY:
    if span[0] > span[1]:
        raise ValueError(f"must be [from, to] in ascending order, not {list(span)}")
    return span


Span = Annotated[XY, AfterValidator(_ascending)]
