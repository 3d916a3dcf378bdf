"""Vecchia's approximation: in a random order, each sample depends on a few earlier neighbours.

It gives the likelihood in O(n), and a sparse approximate inverse of the samples' covariance.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import cKDTree

from flawscout.algorithms.arrays import Floats, Ints, compiled
from flawscout.algorithms.geostatistics.variogram import Variogram
from flawscout.algorithms.grid import Grid
from flawscout.algorithms.matern.covariance import correlation

NEIGHBOURS = 20
_CHUNK = 10_000


def earlier_neighbours(points: Floats, rows: Ints) -> Ints:
    """For each of the ascending `rows`: the nearest points before it, then itself; -1 pads."""
    sets = np.full((len(rows), NEIGHBOURS + 1), -1)
    sets[:, -1] = rows
    start = 0
    while start < len(points):
        end = min(max(start * 3 // 2, 2 * NEIGHBOURS), len(points))
        block = slice(*np.searchsorted(rows, (start, end)))
        _, near = cKDTree(points[:end]).query(
            points[rows[block]], np.arange(1, min(2 * NEIGHBOURS, end) + 1)
        )
        earlier = near < rows[block, None]
        first = np.argsort(~earlier, axis=1, kind="stable")[:, :NEIGHBOURS]
        sets[block, : first.shape[1]] = np.take_along_axis(
            np.where(earlier, near, -1), first, axis=1
        )
        start = end
    return sets


def _isolate_padding(matrices: Floats, sets: Ints, nugget: float) -> Floats:
    real = sets >= 0
    if not real.all():
        matrices *= real[:, :, None] & real[:, None, :]
    diagonal = np.arange(sets.shape[1])
    matrices[:, diagonal, diagonal] += nugget + ~real
    return matrices


def _lags(grid: Grid, nodes: Ints) -> tuple[Ints, Ints]:
    rows, columns = np.divmod(nodes, grid.shape[1])
    return rows[:, :, None] - rows[:, None, :], columns[:, :, None] - columns[:, None, :]


class Likelihood:
    """Of centred `values` at shuffled `nodes`, with neighbours chosen under `guess`.

    Of more than `most_terms` samples, some from all through the order stand for the rest.
    """

    def __init__(
        self,
        grid: Grid,
        nodes: Ints,
        values: Floats,
        guess: Variogram,
        blur_mm2: float,
        most_terms: int,
    ) -> None:
        rows = np.arange(len(nodes))
        if len(rows) > most_terms:  # Early terms are few, and alone tell of long lags.
            rows = np.unique((np.linspace(0, 1, most_terms) ** 2 * (len(nodes) - 1)).astype(int))
        self.terms = len(rows)
        self._sets = earlier_neighbours(grid.positions(nodes) @ guess.stretch, rows)
        self._values = np.where(self._sets >= 0, values[self._sets], 0)
        self._blur_mm2 = blur_mm2
        down, across = _lags(grid, nodes[self._sets])
        width = 2 * grid.shape[1] + 1
        distinct, index = np.unique(np.abs(down * width + across), return_inverse=True)
        self._index = index.reshape(down.shape)
        down, across = np.divmod(distinct + width // 2, width)
        self._lags_mm = (across - width // 2) * grid.pitch_mm[0], down * grid.pitch_mm[1]

    def __call__(self, model: Variogram) -> tuple[float, float]:
        """The log-likelihood at the best sill, and that sill. Only nugget / sill matters."""
        deviation, whitened = self._conditionals(model)
        sill = float(np.mean(whitened**2))
        return float(-np.log(deviation).sum() - self.terms * np.log(sill) / 2), sill

    def overdispersion(self, model: Variogram) -> float:
        """How many times heavy tails inflate a difference of log-likelihoods; 1 if Gaussian."""
        squares = self._conditionals(model)[1] ** 2
        return max(float(squares.var() / squares.mean() ** 2 / 2), 1.0)

    def _conditionals(self, model: Variogram) -> tuple[Floats, Floats]:
        """Each term's standard deviation given its neighbours, and its residual over that."""
        table = correlation(model, *self._lags_mm, self._blur_mm2)
        return _conditionals(
            table, self._index, self._sets, self._values, model.nugget / model.sill
        )


@compiled
def _conditionals(
    table: Floats, index: Ints, sets: Ints, values: Floats, nugget: float
) -> tuple[Floats, Floats]:
    """The last row of each set's Cholesky factor, and of its forward substitution."""
    terms, size = sets.shape
    deviation, whitened = np.empty(terms), np.empty(terms)
    factor, solved = np.zeros((size, size)), np.zeros(size)
    for term in range(terms):
        for i in range(size):
            for j in range(i + 1):
                total = (
                    table[index[term, i, j]]
                    if sets[term, i] >= 0 and sets[term, j] >= 0
                    else 1.0 * (i == j)
                )
                for k in range(j):
                    total -= factor[i, k] * factor[j, k]
                factor[i, j] = total / factor[j, j] if j < i else np.sqrt(total + nugget)
            total = values[term, i]
            for k in range(i):
                total -= factor[i, k] * solved[k]
            solved[i] = total / factor[i, i]
        deviation[term], whitened[term] = factor[-1, -1], solved[-1]
    return deviation, whitened


def whitener(grid: Grid, nodes: Ints, model: Variogram, table: Floats) -> csr_array:
    """U with UᵀU near the inverse of the samples' correlation plus nugget."""
    sets = earlier_neighbours(grid.positions(nodes) @ model.stretch, np.arange(len(nodes)))
    weights = np.empty(sets.shape)
    for start in range(0, len(sets), _CHUNK):
        chunk = sets[start : start + _CHUNK]
        matrices = _isolate_padding(
            table[_lags(grid, nodes[chunk])], chunk, model.nugget / model.sill
        )
        solved = np.linalg.solve(matrices, np.eye(sets.shape[1])[:, -1:])[..., 0]
        weights[start : start + _CHUNK] = solved / np.sqrt(solved[:, -1:])
    starts = np.arange(len(sets) + 1) * sets.shape[1]
    return csr_array((weights.ravel(), np.maximum(sets, 0).ravel(), starts), shape=(len(sets),) * 2)
