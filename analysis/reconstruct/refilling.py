"""A reconstructed map of values, beside findings that stay as they were judged."""

from copy import copy
from dataclasses import replace

import numpy as np

from flawscout.algorithms.arrays import Ints
from flawscout.algorithms.geometry.grid import Grid
from flawscout.analysis.result import MAP, Result
from flawscout.storage.result import Variable
from flawscout.storage.scan_file import ScanFile


def to_refill(result: Result) -> Result:
    """The result as an interpolator should see it: on the grid to fill, and material only.

    It shares the summary and the notes of `result`.
    """
    survey = result.survey
    kept = result.shown_points()
    view = copy(result)
    view.grid = survey.filled_grid or result.grid
    view.nodes = view.grid.nearest(survey.points_mm)
    view.value_map = result.value_map.ravel()[_nearest(result.grid, view.grid)]
    if kept.any() and np.isfinite(survey.values[~kept]).any():
        values = np.where(kept, survey.values, np.nan)
        x_mm, y_mm = survey.points_mm[kept].T
        recording = ScanFile(x_mm, y_mm, values[kept, None], unit=survey.unit)
        view.survey = replace(survey, values=values, recording=lambda: recording)
    return view


def refilled_variables(result: Result, refilled: Result) -> dict[str, Variable]:
    """Those of `result` on the grid of `refilled`, with its map. What was unread stays unread."""
    grid = refilled.grid
    nearest = _nearest(result.grid, grid)
    variables = {
        name: each._replace(data=each.data.ravel()[nearest]) if each.dimensions == MAP else each
        for name, each in result.variables().items()
    }
    measured = np.zeros(grid.shape, dtype=bool)
    measured.flat[grid.nearest(result.grid.positions(result.readings.nodes))] = True
    replaced = {
        "x_mm": grid.x_mm,
        "y_mm": grid.y_mm,
        "measured_mask": measured,
        "value_map": np.where(np.isnan(variables["value_map"].data), np.nan, refilled.value_map),
    }
    return variables | {name: variables[name]._replace(data=replaced[name]) for name in replaced}


def _nearest(source: Grid, target: Grid) -> Ints:
    return source.nearest(target.positions(np.arange(target.inside.size))).reshape(target.shape)
