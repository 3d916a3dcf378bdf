"""A second prior for the background of a map that also holds strong reflectors.

A few readings that tower over the rest decide a Gaussian likelihood, so that one prior would
describe the reflectors and miss the range and the direction of the material between them.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from flawscout.algorithms.arrays import Floats
from flawscout.algorithms.matern.fit import MapError, Observations, fit_prior
from flawscout.algorithms.matern.posterior import Posterior

# A Gaussian field passes this once in 500 million readings.
_WILD_SIGMAS = 6
# From a wild reading, in sample spacings: the background's prior begins, and has taken over.
_BEGINS, _TAKES_OVER = 1.5, 2.5


class Zone(NamedTuple):
    name: str
    posterior: Posterior
    share: Floats
    """(ny, nx): how much it counts at each node. The zones' shares add up to 1."""


def fit_zones(data: Observations) -> list[Zone]:
    """One zone, ``all``; or ``background`` and ``reflectors`` where some readings are wild."""
    grid = data.grid
    overall = Posterior(data, fit_prior(data))
    single = [Zone("all", overall, np.ones(grid.shape))]
    wild = data.nodes[overall.surprises() > _WILD_SIGMAS]
    if len(wild) == 0:
        return single
    distance_mm, _ = cKDTree(grid.positions(wild)).query(
        grid.positions(np.arange(grid.inside.size))
    )
    spacings = distance_mm / grid.spacing_mm(len(data.nodes))
    try:
        calm = data.subset(spacings[data.nodes] > _BEGINS)
    except MapError:  # Too little is left, or it is constant.
        return single
    share = np.interp(spacings, (_BEGINS, _TAKES_OVER), (0, 1)).reshape(grid.shape)
    background = Posterior(calm, fit_prior(calm))
    return [Zone("background", background, share), Zone("reflectors", overall, 1 - share)]
