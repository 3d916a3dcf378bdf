"""The interpolators by name: what each can fill, and what it needs."""

from collections.abc import Callable
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from flawscout.algorithms.arrays import Ints
from flawscout.algorithms.focusing.setup import Setup
from flawscout.algorithms.interpolation.methods import Interpolator, Method
from flawscout.algorithms.interpolation.space_frequency import LEAST_SAMPLES
from flawscout.analysis.reconstruct.matern_map import matern_map
from flawscout.analysis.result import MAP, Progress, Result
from flawscout.analysis.survey import merge_repeats
from flawscout.settings.job import ReconstructSettings
from flawscout.settings.loading import SettingsError
from flawscout.storage.result import ResultFile, Variable

MapFiller = Callable[[Result, ResultFile, ReconstructSettings, Ints | None, Progress], None]
PRIOR_OPTIONS = {"footprint_mm", "regions", "draws"}


def _as_traces(result: Result, file: ResultFile, settings: ReconstructSettings, *_: object) -> None:
    """Fill the map as if each value were a trace of one sample."""
    method = settings.interpolate
    assert method
    points_mm, values = merge_repeats(*result.survey.recording().points())
    interpolator = interpolator_for(method, settings, None, len(values))
    block = interpolator.fill(points_mm, values, result.grid)
    known = result.grid.inside & (block.variance == 0) if method == "none" else result.grid.inside
    # At a sharp edge a smooth surface overshoots, and would show a wall that nobody measured.
    filled = block.traces[..., 0].astype(float).clip(values.min(), values.max())
    result.value_map = np.where(known, filled, np.nan)
    if not np.isnan(block.variance).any():
        std = np.where(known, np.sqrt(block.variance), np.nan)
        file.add({"value_std": Variable(MAP, std, result.survey.unit)})


class Entry(NamedTuple):
    fill_map: MapFiller | None = _as_traces
    """None if it needs traces."""
    fills_traces: bool = True
    has_prior: bool = False
    """Whether it takes the `PRIOR_OPTIONS`."""
    least_points: int = 0
    needs_setup: bool = False
    network: str | None = None
    """The file of its network's weights."""


INTERPOLATORS: dict[Method, Entry] = {
    "kriging": Entry(least_points=LEAST_SAMPLES),
    "matern": Entry(matern_map, fills_traces=False, has_prior=True),
    "kriging-fvnet": Entry(least_points=LEAST_SAMPLES, network="fvnet.npz"),
    "sparse": Entry(None, least_points=2 * LEAST_SAMPLES, needs_setup=True),
    "rbf": Entry(least_points=LEAST_SAMPLES),
    "idw": Entry(),
    "linear": Entry(),
    "none": Entry(),
}


def interpolator_for(
    method: Method, settings: ReconstructSettings, setup: Setup | None, points: int
) -> Interpolator:
    """Raises SettingsError if the method cannot work from this many points, or without `setup`."""
    entry = INTERPOLATORS[method]
    if points < entry.least_points:
        raise SettingsError(
            f"too few points: {method!r} needs {entry.least_points}, and there are {points}"
        )
    if entry.needs_setup and setup is None:
        raise SettingsError(f"the interpolator {method!r} needs the sound speeds")
    network = None
    if entry.network:
        with (files("flawscout.algorithms.geostatistics") / entry.network).open("rb") as weights:
            network = dict(np.load(weights))
    return Interpolator(method, settings.variogram, network, setup)
