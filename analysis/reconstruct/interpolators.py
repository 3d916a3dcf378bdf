"""From a reconstruction's settings to its interpolator."""

from importlib.resources import files

import numpy as np

from flawscout.algorithms.arrays import Floats
from flawscout.algorithms.focusing.setup import Setup
from flawscout.algorithms.interpolation.methods import Interpolator, Method
from flawscout.algorithms.interpolation.space_frequency import LEAST_SAMPLES
from flawscout.settings.job import ReconstructSettings
from flawscout.settings.loading import SettingsError


def interpolator_for(
    method: Method, settings: ReconstructSettings, setup: Setup | None, points: int
) -> Interpolator:
    """Raises SettingsError if the method cannot work from this many points, or without `setup`."""
    if method not in ("idw", "linear", "none") and points < LEAST_SAMPLES:
        raise SettingsError(
            f"too few points: {method!r} needs {LEAST_SAMPLES}, and there are {points}"
        )
    if method == "sparse" and (setup is None or points < 2 * LEAST_SAMPLES):
        raise SettingsError("the interpolator 'sparse' needs the sound speeds, and ten points")
    network = _fvnet_weights() if method == "kriging-fvnet" else None
    return Interpolator(method, settings.variogram, network, setup)


def _fvnet_weights() -> dict[str, Floats]:
    with (files("flawscout.algorithms.geostatistics") / "fvnet.npz").open("rb") as weights:
        return dict(np.load(weights))
