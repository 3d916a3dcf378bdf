"""Where to measure next to find the least wall of each pit."""

import numpy as np
from scipy.spatial import cKDTree

from flawscout.algorithms.arrays import Ints
from flawscout.algorithms.flaws.detect import Verdict
from flawscout.algorithms.flaws.model import PartModel

# A low reading is a pit of its own when those round it are this many sigmas of the noise higher.
_PROMINENCE = 3.0
_STEPS = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1), (1, -1), (-1, 1)])


def towards_pit_bottoms(model: PartModel, verdict: Verdict) -> Ints:
    """Nodes round the lowest reading of each pit, halfway to its neighbours.

    Once those are measured, either one of them is lower or the steps are halved, until the lowest
    reading has a sample at every node beside it.
    """
    bottoms = _bottoms(model, verdict)
    grid = model.coverage.grid
    points = verdict.points_mm
    first, second = verdict.graph.edges[:, np.isin(verdict.graph.edges[0], bottoms)]
    halfway = (points[first] + points[second]) / 2
    # Between samples in a row no node may be left, while some are beside the row.
    beside = points[bottoms, None] + _STEPS * grid.pitch_mm
    reach = 2.5 * max(grid.pitch_mm)
    is_close = cKDTree(points).query(points[bottoms], [4])[0][:, 0] <= reach
    return grid.nearest(np.concatenate([halfway, beside[is_close].reshape(-1, 2)]))


def _bottoms(model: PartModel, verdict: Verdict) -> Ints:
    """The lowest sample of each flaw, and every other that lies well below its neighbours."""
    values = np.nan_to_num(model.values[verdict.samples], nan=np.inf)
    thin = (verdict.flawed | (model.wall_lost[verdict.samples] & ~verdict.speck)) & (
        verdict.contrast < 0
    )
    first, second = verdict.graph.edges[:, thin[verdict.graph.edges[0]]]
    rise = values[second] - values[first]
    noise = model.noise[verdict.samples]
    count = len(values)
    neighbours = np.bincount(first, minlength=count)
    is_lowest = thin & (np.bincount(first, rise < 0, count) == 0)
    is_steep = np.bincount(first, rise > _PROMINENCE * noise[first], count) > neighbours / 2
    flawed = np.flatnonzero(thin & verdict.flawed)
    flawed = flawed[np.argsort(values[flawed], kind="stable")]
    deepest = flawed[np.unique(verdict.group[flawed], return_index=True)[1]]
    return np.union1d(deepest, np.flatnonzero(is_lowest & is_steep))
