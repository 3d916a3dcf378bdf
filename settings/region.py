"""The ``[region]`` of a job."""

import math
from typing import Any, Self

import numpy as np
from pydantic import Field, PositiveFloat, field_validator, model_validator

from flawscout.algorithms.arrays import Bools, Floats
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.geometry.shapes import in_disc, in_polygon
from flawscout.instruments.outline import XY, Outline, Outlines
from flawscout.instruments.table import Table
from flawscout.settings.loading import SettingsError
from flawscout.storage.scan_file import MOST_NODES


class Shape(Outline):
    """A rectangle, a disc or a polygon, which knows the nodes that it covers."""

    def covers(self, x_mm: Floats, y_mm: Floats) -> Bools:
        return _covered(self, x_mm, y_mm)


def _covered(outline: Outline, x_mm: Floats, y_mm: Floats) -> Bools:
    if outline.centre_mm and outline.diameter_mm:
        return in_disc(x_mm, y_mm, outline.centre_mm, outline.diameter_mm)
    return in_polygon(x_mm, y_mm, outline.corners_mm)


class KeepOut(Table):
    """Where the probe must not go, besides the bridge's own zones."""

    keep_out: Outlines = ()
    clearance_mm: float = Field(0.0, ge=0, le=1000)
    """The bridge's counts if it is larger."""


class UntaughtRegion(KeepOut):
    """What a region can say before it has a shape."""

    pitch_mm: tuple[PositiveFloat, PositiveFloat] | None = None
    exclude: tuple[Shape, ...] = Field((), max_length=100)
    z_mm: float | None = None
    """The probe's height, on a rig with a z axis."""

    @field_validator("pitch_mm", mode="before")
    @classmethod
    def _one_pitch_serves_both_axes(cls, pitch: Any) -> Any:
        return pitch if isinstance(pitch, list | tuple) else (pitch, pitch)


class Region(UntaughtRegion, Shape):
    pitch_mm: tuple[PositiveFloat, PositiveFloat]

    @model_validator(mode="after")
    def _not_too_many_nodes(self) -> Self:
        if (nodes := math.prod(self._steps(axis) + 1 for axis in (0, 1))) > MOST_NODES:
            raise ValueError(
                f"has {nodes:.3g} nodes, and the limit is {MOST_NODES:,}; raise pitch_mm"
            )
        return self

    def covers(self, x_mm: Floats, y_mm: Floats) -> Bools:
        inside = super().covers(x_mm, y_mm)
        for outline in (*self.exclude, *self.keep_out):
            inside &= ~_covered(outline, x_mm, y_mm)
        return inside

    def grid(self) -> Grid:
        x_mm, y_mm = (
            self._coordinates(axis, np.arange(int(self._steps(axis)) + 1)) for axis in (0, 1)
        )
        grid = Grid(x_mm, y_mm, self.covers(x_mm, y_mm))
        if grid.node_count == 0:
            raise SettingsError("region: no node is left in it")
        return grid

    def snapped(self, position_mm: XY) -> XY | None:
        """The nearest node, if that is in the region. Cheap even when the grid is not."""
        node = []
        for axis, value in enumerate(position_mm):
            step = np.rint([(value - self.bounds_mm[axis][0]) / self.pitch_mm[axis]])
            if not 0 <= step[0] <= self._steps(axis):
                return None
            node.append(self._coordinates(axis, step))
        return (float(node[0][0]), float(node[1][0])) if self.covers(*node).all() else None

    def _steps(self, axis: int) -> float:
        low, high = self.bounds_mm[axis]
        return (high - low) / self.pitch_mm[axis] + 1e-6

    def _coordinates(self, axis: int, steps: Any) -> Floats:
        low, high = self.bounds_mm[axis]
        return np.asarray(np.clip(np.round(low + steps * self.pitch_mm[axis], 10), low, high))
