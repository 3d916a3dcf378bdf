"""The map of values between the samples."""

import numpy as np
from scipy.spatial import cKDTree

from flawscout.algorithms.arrays import Bools, Floats, Ints
from flawscout.algorithms.flaws.detect import FlawMap
from flawscout.algorithms.flaws.sizing import NOISE_FLOOR
from flawscout.algorithms.interpolation.simple import linear_weights

# The weight of a sample that must not count, unless no other does.
_LAST_RESORT = 1e-9


def shown_nodes(flaws: FlawMap) -> Bools:
    """(ny, nx): material and flaws, but not what lies off the part or has no reading."""
    model = flaws.model
    shown = (model.zone_numbers > 0) | (np.isfinite(model.values) & model.unread_in_reference)
    shown[flaws.ramps] &= np.isfinite(model.surfaces.borders.lowest[flaws.ramps])
    owner = model.coverage.owner
    is_read = np.append(np.isfinite(model.values), False)[owner]
    return np.asarray(np.append(shown, False)[owner] | (flaws.mask & is_read))


def fill_values(flaws: FlawMap) -> Floats:
    """The (ny, nx) map: linear between the samples, but not across a step or a flaw's outline.

    It is NaN outside `shown_nodes`. A speck or an unchecked outlier shows at its own node only.
    """
    model = flaws.model
    grid = model.coverage.grid
    shown = shown_nodes(flaws).ravel()
    values = np.full(grid.inside.size, np.nan)
    values[model.nodes] = model.values
    sources = np.isfinite(model.values) & shown[model.nodes]
    sources[flaws.specks] = False
    sources[flaws.unchecked] = False
    targets = np.flatnonzero(np.isnan(values) & shown)
    if len(targets) and sources.any():
        values[targets] = _interpolate(flaws, sources, targets)
    return np.where(shown, values, np.nan).reshape(grid.shape)


def _interpolate(flaws: FlawMap, sources: Bools, targets: Ints) -> Floats:
    model = flaws.model
    grid = model.coverage.grid
    side = np.where(flaws.mask, -1 - flaws.cores, model.zone_map()).ravel()
    nodes = model.nodes[sources]
    points, places = grid.positions(nodes), grid.positions(targets)
    weights = linear_weights(points, places)
    target = np.repeat(np.arange(len(targets)), np.diff(weights.indptr))
    source = weights.indices
    weights.data = np.maximum(weights.data, _LAST_RESORT**0.5)
    weights.data[side[nodes[source]] != side[targets[target]]] *= _LAST_RESORT
    # A sample on a flaw's soft rim would draw a spike along each thin triangle that it belongs to.
    on_rim = (np.abs(model.contrast[sources]) >= NOISE_FLOOR) & (side[nodes] >= 0)
    reach = np.full(len(nodes), np.inf)
    reach[on_rim] = cKDTree(points).query(points[on_rim], [3])[0][:, 0]
    distance = np.hypot(*(points[source] - places[target]).T)
    weights.data /= 1 + (distance / reach[source]) ** 4
    return np.asarray(weights @ model.values[sources] / weights.sum(axis=1))
