"""Maps and outlines, reduced to what a screen can show."""

import math
from typing import NamedTuple

import numpy as np
from contourpy import contour_generator
from scipy import ndimage

from flawscout.algorithms.arrays import Bools, Floats, Ints
from flawscout.algorithms.geometry.grid import Grid
from flawscout.views.console.wire import Message

_MOST_PIXELS_PER_SIDE = 1024
_MOST_OUTLINE_POINTS = 30_000
_MOST_ZONES_OUTLINED = 32
# A reading colours the map up to this many typical spacings away. The rest stays blank.
_REACH_SPACINGS = 1.5
# The spacing is that of a cell at this quantile of area, since flaws crowd the smaller ones.
_SPACING_QUANTILE = 0.7
# Between the lines of a flying scan it also reaches this share of the smallest flaw.
_REACH_OF_SMALLEST_FLAW = 0.6
# Without a smallest flaw, it reaches at most this share of the region's size.
_MOST_REACH_OF_SIZE = 0.08


class Picture(NamedTuple):
    pixels: Floats
    """(rows, columns) float32, from the lowest y up. NaN is blank."""
    extent_mm: tuple[float, float, float, float]
    """Left, right, bottom and top, to the pixels' edges."""

    def described(self) -> Message:
        rows, columns = self.pixels.shape
        shown = self.pixels[np.isfinite(self.pixels)]
        return {
            "rows": rows,
            "columns": columns,
            "extent_mm": self.extent_mm,
            "range": (shown.min(), shown.max()) if len(shown) else None,
        }


def picture_of(grid: Grid, values: Floats) -> Picture:
    """Of a (ny, nx) map. A pixel that stands for several nodes shows the least usual of them."""
    stride = _stride(grid)
    pixels: Floats = values.astype(np.float32)
    if stride > 1:
        finite = pixels[np.isfinite(pixels)]
        usual = np.median(finite) if len(finite) else 0
        blocks = _blocks(pixels, stride, np.nan)
        lowest = np.fmin.reduce(blocks, axis=(1, 3))
        highest = np.fmax.reduce(blocks, axis=(1, 3))
        pixels = np.asarray(np.where(highest - usual >= usual - lowest, highest, lowest))
    width_mm, height_mm = np.multiply(pixels.shape[::-1], grid.pitch_mm) * stride
    left_mm, bottom_mm = _corner_mm(grid)
    return Picture(pixels, (left_mm, left_mm + width_mm, bottom_mm, bottom_mm + height_mm))


def filling_in(grid: Grid, nodes: Ints, values: Floats, min_flaw_mm: float | None) -> Picture:
    """Each pixel takes its nearest reading, but only near one, so that the map fills in."""
    at_nodes = np.full(grid.shape, np.nan, dtype=np.float32)
    at_nodes.flat[nodes] = values
    picture = picture_of(grid, at_nodes)
    if len(nodes) == 0:
        return picture
    stride = _stride(grid)
    is_tried = np.zeros(grid.shape, dtype=bool)
    is_tried.flat[nodes] = True
    pixel_mm = stride * np.array(grid.pitch_mm[::-1])
    distance_mm, nearest = ndimage.distance_transform_edt(
        ~_any(is_tried, stride), sampling=pixel_mm, return_indices=True
    )
    owner = np.ravel_multi_index(nearest, distance_mm.shape)
    inside = _any(grid.inside, stride)
    reach_mm = _reach_mm(owner[inside], pixel_mm.prod(), min_flaw_mm)
    is_shown = inside & (distance_mm <= reach_mm)
    return picture._replace(pixels=np.where(is_shown, picture.pixels.flat[owner], np.nan))


def outline_mm(grid: Grid, mask: Bools) -> Floats:
    """(n, 2) positions along closed lines, with a row of NaN between the lines.

    An outline that is too intricate is drawn round coarser pixels, and so loses no flaw.
    """
    stride = _stride(grid)
    while len(points := _contours(_any(mask, stride))) > _MOST_OUTLINE_POINTS:
        stride *= 2
    return np.round((points + 0.5) * stride * grid.pitch_mm + _corner_mm(grid), 3)


def zone_borders_mm(grid: Grid, zone_map: Ints) -> Floats:
    """As `outline_mm`. A part of one zone has none."""
    count = min(int(zone_map.max(initial=0)), _MOST_ZONES_OUTLINED)
    if count < 2:
        return np.zeros((0, 2))
    gap = np.full((1, 2), np.nan)
    outlines = (outline_mm(grid, zone_map == zone) for zone in range(1, count + 1))
    return np.concatenate([part for outline in outlines for part in (outline, gap)])


def _reach_mm(owners: Ints, pixel_mm2: float, min_flaw_mm: float | None) -> float:
    cells = np.bincount(owners)
    spacing_mm = math.sqrt(np.quantile(cells[cells > 0], _SPACING_QUANTILE) * pixel_mm2)
    # The first few readings have huge cells, and must not paint the whole part as sound.
    if min_flaw_mm is None:
        size_mm = math.sqrt(len(owners) * pixel_mm2)
        return min(_REACH_SPACINGS * spacing_mm, _MOST_REACH_OF_SIZE * size_mm)
    least_mm = _REACH_OF_SMALLEST_FLAW * min_flaw_mm
    return float(np.clip(_REACH_SPACINGS * spacing_mm, least_mm, min_flaw_mm))


def _stride(grid: Grid) -> int:
    return math.ceil(max(grid.shape) / _MOST_PIXELS_PER_SIDE)


def _corner_mm(grid: Grid) -> tuple[float, float]:
    return grid.x_mm[0] - grid.pitch_mm[0] / 2, grid.y_mm[0] - grid.pitch_mm[1] / 2


def _blocks(values: Floats | Bools, stride: int, padding: float) -> Floats:
    rows, columns = values.shape
    padded = np.pad(values, ((0, -rows % stride), (0, -columns % stride)), constant_values=padding)
    return padded.reshape(-1, stride, padded.shape[1] // stride, stride)  # type: ignore[return-value]


def _any(mask: Bools, stride: int) -> Bools:
    return mask if stride == 1 else np.asarray(_blocks(mask, stride, False).any(axis=(1, 3)))


def _contours(mask: Bools) -> Floats:
    """In columns and rows."""
    points = contour_generator(z=np.pad(mask, 1), line_type="ChunkCombinedNan").lines(0.5)[0][0]
    return np.zeros((0, 2)) if points is None else np.asarray(points) - 1
