"""The field given the observations and a prior: its mean, its spread, and draws from it."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg
from scipy.spatial import cKDTree

from flawscout.algorithms.arrays import Floats, Ints, compiled
from flawscout.algorithms.geostatistics.explained_variance import explained_variance
from flawscout.algorithms.geostatistics.variogram import Variogram
from flawscout.algorithms.matern.covariance import Embedding, draw_field, spectrum_of
from flawscout.algorithms.matern.fit import MapError, Observations
from flawscout.algorithms.matern.vecchia import whitener
from flawscout.algorithms.readings import MAD_TO_SIGMA

# A solve that needs more conjugate-gradient iterations than this is reported as failed.
MOST_ITERATIONS = 1000
# The relative residual at which a solve ends: far below any reading's noise.
_TOLERANCE = 1e-6
# From this share of the nodes on, the samples are near enough a full grid for an FFT to invert.
_DENSE = 0.5
# The standard deviation of a block of nodes uses this many samples. The cost is their cube.
_LOCAL_SAMPLES = 32
# Blocks per neighbour search, which bounds the memory.
_CHUNK_BLOCKS = 20_000
# A block's side in sample spacings, so that its nearest samples surround all its nodes; and the
# bounds of that side in nodes.
_BLOCK_SPACINGS = 2
_BLOCK_SIDES = (3, 16)
# The periodic domain extends the grid by this many ranges and footprints, so that opposite edges
# are uncorrelated.
_MARGIN_RANGES = 30
_MARGIN_FOOTPRINTS = 12
# Above this ratio of peak signal to noise power, an FFT preconditioner's errors at edges and holes
# cost thousands of iterations.
_MOST_FFT_CONDITION = 1e4


class Posterior:
    """The posterior of the field, in the readings' own unit.

    The MAP estimate is C Aᵀ (A C Aᵀ + αI)⁻¹ b. It is solved by conjugate gradients on the samples,
    and each product is an FFT on the extended domain.
    """

    def __init__(self, data: Observations, model: Variogram) -> None:
        self.data = data
        self.model = model
        blur_mm2 = data.footprint_mm**2
        self._alpha = model.nugget / model.sill
        margin_mm = _MARGIN_RANGES * model.range_mm + _MARGIN_FOOTPRINTS * data.footprint_mm
        self._embedding = Embedding(data.grid, margin_mm)
        self._among = self._embedding.table(model, 2 * blur_mm2)
        self._between = self._embedding.table(model, blur_mm2) if blur_mm2 else self._among
        self._spectrum = spectrum_of(self._among)
        self._share = len(data.nodes) / data.grid.inside.size
        noisy = self._alpha * _MOST_FFT_CONDITION > self._spectrum.max() * self._share
        by_fft = self._share >= _DENSE and noisy
        self._whitener = None if by_fft else whitener(data.grid, data.nodes, model, self._among)

    def mean(self) -> Floats:
        return self.data.mean + self.data.spread * self._solve(self.data.values)

    def residual_sigmas(self) -> Floats:
        """How far each reading is from the value predicted from its neighbours.

        The unit is robust standard deviations. On a nearly full grid they are not computed, and
        are all zero.
        """
        if self._whitener is None:
            return np.zeros(len(self.data.nodes))
        residuals = np.abs(self._whitener @ self.data.values)
        return np.asarray(residuals / (MAD_TO_SIGMA * np.median(residuals) or np.inf))

    def draw(self, rng: np.random.Generator) -> Floats:
        """A draw from the prior, corrected by the kriging of its misfit."""
        data = self.data
        field, seen = draw_field(data.grid, self.model, rng, data.footprint_mm)
        noise = rng.normal(0, np.sqrt(self.model.nugget), len(data.nodes))
        return data.mean + data.spread * (
            field + self._solve(data.values - seen.ravel()[data.nodes] - noise)
        )

    def std(self) -> Floats:
        """Each small block of nodes is kriged from its nearest samples alone, which errs high."""
        grid = self.data.grid
        model = self.model
        side = _BLOCK_SPACINGS / np.sqrt(self._share * model.ratio)
        blocks = _blocks(grid.shape, int(np.clip(side, *_BLOCK_SIDES)))
        samples = np.column_stack(np.divmod(self.data.nodes, grid.shape[1]))
        to_metric = np.diag(grid.pitch_mm)[::-1] @ model.stretch
        ranks = np.arange(1, min(_LOCAL_SAMPLES, len(samples)) + 1)
        tree = cKDTree(samples @ to_metric)
        explained = np.empty(grid.shape)
        for chunk in np.array_split(blocks, len(blocks) // _CHUNK_BLOCKS + 1):
            _, near = tree.query(chunk.mean(axis=1) @ to_metric, ranks)
            _explain(explained, chunk, samples, near, self._among, self._between, self._alpha)
        return np.asarray(self.data.spread * np.sqrt(model.sill * np.maximum(1 - explained, 0)))

    def _convolved(self, spectrum: Floats, at_samples: Floats) -> Floats:
        image = np.zeros(self.data.grid.shape)
        image.ravel()[self.data.nodes] = at_samples
        return self._embedding.convolve(spectrum, image)

    def _precondition(self, residual: Floats) -> Floats:
        if self._whitener is not None:
            return np.asarray(self._whitener.T @ (self._whitener @ residual))
        inverse = 1 / (self._share * np.maximum(self._spectrum, 0) + self._alpha)
        return self._convolved(inverse, residual).ravel()[self.data.nodes]

    def _solve(self, values: Floats) -> Floats:
        def covariance(weights: Floats) -> Floats:
            return (
                self._convolved(self._spectrum, weights).ravel()[self.data.nodes]
                + self._alpha * weights
            )

        system, inverse = (
            LinearOperator((len(values),) * 2, each, dtype=float)
            for each in (covariance, self._precondition)
        )
        weights, failed = cg(system, values, rtol=_TOLERANCE, maxiter=MOST_ITERATIONS, M=inverse)
        if failed or not np.isfinite(weights).all():
            raise MapError(f"the solve did not converge in {MOST_ITERATIONS} iterations")
        return self._convolved(spectrum_of(self._between), weights)


def _blocks(shape: tuple[int, int], side: int) -> Ints:
    """The (blocks, side², 2) rows and columns of squares that cover a grid."""
    corners = np.mgrid[: shape[0] : side, : shape[1] : side].reshape(2, -1).T
    within = np.mgrid[:side, :side].reshape(2, -1).T
    return np.asarray(np.minimum(corners[:, None] + within, np.array(shape) - 1))


@compiled
def _explain(
    explained: Floats,
    blocks: Ints,
    samples: Ints,
    near: Ints,
    among: Floats,
    between: Floats,
    alpha: float,
) -> None:
    """Fill in the share of each node's variance that the samples `near` its block explain."""
    count = near.shape[1]
    size = blocks.shape[1]
    system = np.empty((count, count))
    to_nodes = np.empty((count, size))
    for block in range(len(blocks)):
        nodes = blocks[block]
        local = samples[near[block]]
        for i in range(count):
            for j in range(count):
                system[i, j] = among[local[i, 0] - local[j, 0], local[i, 1] - local[j, 1]]
            system[i, i] += alpha
            for n in range(size):
                to_nodes[i, n] = between[local[i, 0] - nodes[n, 0], local[i, 1] - nodes[n, 1]]
        shares = explained_variance(np.linalg.cholesky(system), to_nodes)
        for n in range(size):
            explained[nodes[n, 0], nodes[n, 1]] = shares[n]
