"""A survey cut down to a region that was chosen after it was measured."""

from dataclasses import replace

import numpy as np

from flawscout.algorithms.arrays import Bools, Floats
from flawscout.analysis.survey.survey import POINTS, Survey
from flawscout.settings.loading import SettingsError
from flawscout.settings.region import Region
from flawscout.storage.scan_file import ScanFile


def restricted(survey: Survey, region: Region) -> Survey:
    """The survey keeps its own nodes, so the region's pitch plays no part."""
    grid = survey.grid
    grid = replace(grid, inside=grid.inside & region.covers(grid.x_mm, grid.y_mm))

    def in_region(points_mm: Floats) -> Bools:
        return np.asarray(grid.inside.flat[grid.nearest(points_mm)])

    def recording() -> ScanFile:
        whole = survey.recording()
        own = in_region(np.column_stack([whole.x_mm, whole.y_mm]))
        if not own.any():
            raise SettingsError("region: no valid point lies in it")
        return replace(
            whole, x_mm=whole.x_mm[own], y_mm=whole.y_mm[own], samples=whole.samples[own]
        )

    kept = np.flatnonzero(in_region(survey.points_mm))
    if len(kept) == 0:
        raise SettingsError("region: no measured point lies in it")
    return replace(
        survey,
        grid=grid,
        points_mm=survey.points_mm[kept],
        values=survey.values[kept],
        recording=recording,
        records=survey.records and survey.records.of_points(kept),
        per_point={
            name: each._replace(data=each.data[kept]) if each.dimensions[:1] == POINTS else each
            for name, each in survey.per_point.items()
        },
    )
