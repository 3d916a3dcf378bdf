"""Shapes as settings give them, in work millimetres."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, PositiveFloat, model_validator

from flawscout.algorithms.geometry.pairs import XY as XY
from flawscout.algorithms.geometry.pairs import Span as Span
from flawscout.instruments.table import Table

# Routing compares each corner of the keep-out zones with every other.
_MOST_CORNERS = 1000


class Outline(Table):
    """A rectangle, a disc or a polygon."""

    x_mm: Span | None = None
    y_mm: Span | None = None
    centre_mm: XY | None = None
    diameter_mm: PositiveFloat | None = None
    polygon_mm: Annotated[tuple[XY, ...], Field(min_length=3, max_length=1000)] | None = None

    @model_validator(mode="after")
    def _is_one_shape(self) -> Self:
        given = {key for key in Outline.model_fields if getattr(self, key) is not None}
        if given not in ({"x_mm", "y_mm"}, {"centre_mm", "diameter_mm"}, {"polygon_mm"}):
            raise ValueError("give x_mm and y_mm, or centre_mm and diameter_mm, or polygon_mm")
        return self

    @property
    def bounds_mm(self) -> tuple[XY, XY]:
        """The spans in x and in y."""
        if self.x_mm and self.y_mm:
            return self.x_mm, self.y_mm
        if self.centre_mm and self.diameter_mm:
            x, y = self.centre_mm
            radius = self.diameter_mm / 2
            return (x - radius, x + radius), (y - radius, y + radius)
        xs, ys = zip(*self.polygon_mm or (), strict=True)
        return (min(xs), max(xs)), (min(ys), max(ys))

    @property
    def corners_mm(self) -> tuple[XY, ...]:
        """Of a disc, the corners of the square around it."""
        (left, right), (bottom, top) = self.bounds_mm
        return self.polygon_mm or ((left, bottom), (right, bottom), (right, top), (left, top))


def _few_corners(outlines: tuple[Outline, ...]) -> tuple[Outline, ...]:
    corners = sum(len(outline.corners_mm) for outline in outlines)
    if corners > _MOST_CORNERS:
        raise ValueError(f"has {corners} corners in all, and the limit is {_MOST_CORNERS}")
    return outlines


Outlines = Annotated[tuple[Outline, ...], Field(max_length=100), AfterValidator(_few_corners)]
"""Keep-out zones."""
