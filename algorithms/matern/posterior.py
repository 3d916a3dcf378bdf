"""The field given the observations and a prior: its mean, its spread, and draws from it."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg
from scipy.spatial import cKDTree

from flawscout.algorithms.arrays import Floats
from flawscout.algorithms.flaws.background import MAD_TO_SIGMA
from flawscout.algorithms.geostatistics.variogram import Variogram
from flawscout.algorithms.matern.covariance import Embedding, draw_field, spectrum_of
from flawscout.algorithms.matern.fit import MapError, Observations
from flawscout.algorithms.matern.vecchia import whitener

MOST_ITERATIONS = 1000
_TOLERANCE = 1e-6
# From this share of the nodes on, the samples are near enough a full grid for an FFT to invert.
_DENSE = 0.5
_LOCAL_SAMPLES = 32
_CHUNK_ENTRIES = 4_000_000


class Posterior:
    """In the readings' own unit. The MAP estimate is C Aᵀ (A C Aᵀ + αI)⁻¹ b, by conjugate
    gradients on the samples, with each product an FFT on the extended domain."""

    def __init__(self, data: Observations, model: Variogram) -> None:
        self.data, self.model = data, model
        blur_mm2 = data.footprint_mm**2
        self._alpha = model.nugget / model.sill
        self._embedding = Embedding(data.grid, 30 * model.range_mm + 12 * data.footprint_mm)
        self._among = self._embedding.table(model, 2 * blur_mm2)
        self._between = self._embedding.table(model, blur_mm2) if blur_mm2 else self._among
        self._spectrum = spectrum_of(self._among)
        self._share = len(data.nodes) / data.grid.inside.size
        # With little noise, an FFT's misjudgement of edges and holes costs thousands of iterations.
        noisy = self._alpha * 1e4 > self._spectrum.max() * self._share
        by_fft = self._share >= _DENSE and noisy
        self._whitener = None if by_fft else whitener(data.grid, data.nodes, model, self._among)

    def mean(self) -> Floats:
        return self.data.mean + self.data.spread * self._solve(self.data.values)

    def surprises(self) -> Floats:
        """How far each reading is from what its neighbours foretell, in robust standard
        deviations. Zero on a grid that is nearly full, where it is not worth finding out."""
        if self._whitener is None:
            return np.zeros(len(self.data.nodes))
        misses = np.abs(self._whitener @ self.data.values)
        return np.asarray(misses / (MAD_TO_SIGMA * np.median(misses) or np.inf))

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
        grid, model = self.data.grid, self.model
        side = int(
            np.clip(2 * np.sqrt(grid.inside.size / len(self.data.nodes) / model.ratio), 3, 16)
        )
        corners = np.stack(
            np.meshgrid(*(np.arange(0, n, side) for n in grid.shape), indexing="ij"), -1
        ).reshape(-1, 1, 2)
        blocks = np.minimum(
            corners + np.indices((side, side)).reshape(2, -1).T, np.array(grid.shape) - 1
        )
        samples = np.column_stack(np.divmod(self.data.nodes, grid.shape[1]))
        to_metric = np.diag(grid.pitch_mm)[::-1] @ model.stretch
        tree = cKDTree(samples @ to_metric)
        ranks = np.arange(1, min(_LOCAL_SAMPLES, len(samples)) + 1)
        variance = np.empty(grid.shape)
        for chunk in np.array_split(
            blocks, len(blocks) * len(ranks) * (len(ranks) + side**2) // _CHUNK_ENTRIES + 1
        ):
            near = samples[tree.query(chunk.mean(axis=1) @ to_metric, ranks)[1]]
            rows, columns = near[:, :, None, 0], near[:, :, None, 1]
            among = self._among[rows - near[:, None, :, 0], columns - near[:, None, :, 1]]
            between = self._between[rows - chunk[:, None, :, 0], columns - chunk[:, None, :, 1]]
            solved = np.linalg.solve(among + self._alpha * np.eye(len(ranks)), between)
            variance[chunk[..., 0], chunk[..., 1]] = 1 - np.einsum("bst,bst->bt", solved, between)
        return np.asarray(self.data.spread * np.sqrt(model.sill * np.maximum(variance, 0)))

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
