"""Ordinary kriging of many fields that were sampled at the same few points.

Each field, here a frequency bin, takes its variogram from a short ladder of models. A model is
diagonalised once, after which any nugget and any number of fields cost only matrix products.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert

from flawscout.algorithms.arrays import Bools, Complexes, Floats, Ints
from flawscout.algorithms.geostatistics.variogram import Variogram

NUGGETS = np.geomspace(1e-5, 1e2, 15)
"""As shares of the sill."""
_RUNGS = 5


class Choice(NamedTuple):
    """For each field, an index into the models and one into `NUGGETS`."""

    model: Ints
    nugget: Ints


def model_ladder(shape: str, spacing_mm: float) -> list[Variogram]:
    """Models of one shape, from uncorrelated between neighbours to smooth over a whole window."""
    if shape == "power":
        return [Variogram(shape, 4 * spacing_mm, smoothness=p) for p in (0.5, 1, 1.4, 1.7, 1.9)]
    widest = {"gaussian": 6, "matern": 5}.get(shape, 20)
    return [
        Variogram(shape, spacing_mm * each) for each in np.geomspace(widest / 10, widest, _RUNGS)
    ]


@cache
def _contrasts(count: int) -> Floats:
    """Orthonormal weights that sum to zero. They see no mean, so any variogram is valid."""
    return np.asarray(helmert(count).T)


class KrigingSystem:
    """(n, 2) points with the (n, fields) complex values there."""

    def __init__(self, points_mm: Floats, fields: Complexes, models: Sequence[Variogram]) -> None:
        self.points_mm, self.fields, self.models = points_mm, fields, models
        rises = np.stack([model.between(points_mm, points_mm) for model in models])
        contrasts = _contrasts(len(points_mm))
        eigenvalues, vectors = np.linalg.eigh(-contrasts.T @ rises @ contrasts)
        self._mean_rise = rises.mean(axis=1)
        self._bases = (contrasts @ vectors).astype(np.float32)
        self._gains = 1 / (np.maximum(eigenvalues, 0)[:, None] + NUGGETS[:, None])
        # Real and imaginary parts side by side, so that the products are real.
        parts = self._bases.transpose(0, 2, 1) @ np.ascontiguousarray(fields).view(np.float32)
        self._projected = parts.view(np.complex64)
        energy = parts[..., ::2] ** 2 + parts[..., 1::2] ** 2
        self._sills = self._gains @ energy / contrasts.shape[1]

    def most_likely(self) -> Choice:
        """By restricted maximum likelihood, with the sill profiled out."""
        return Choice(*np.divmod(self._costs().argmin(axis=0), len(NUGGETS)))

    def keep_likelier_half(self, penalty: Floats) -> Bools:
        """Of field i and field i + half, keep the second where it is likelier by `penalty` a
        sample, and else the first. Returns where the second was kept."""
        first, second = self._costs().min(axis=0).reshape(2, -1)
        better = second + penalty < first
        kept = np.arange(len(better)) + len(better) * better
        self.fields = self.fields[:, kept]
        self._projected = self._projected[..., kept]
        self._sills = self._sills[..., kept]
        return np.asarray(better)

    def _costs(self) -> Floats:
        """Minus the log-likelihood a sample, by model and nugget, and by field."""
        cost = np.log(self._sills + 1e-300) - np.log(self._gains).mean(axis=2, keepdims=True)
        return np.asarray(cost.reshape(-1, cost.shape[2]))

    def predict(
        self, choice: Choice, targets_mm: Floats, weights: Floats
    ) -> tuple[Complexes, Floats, float]:
        """The (targets, fields) estimates; and, summed over the fields with `weights`, their
        variance and that of the noise on a new measurement."""
        count = len(self.points_mm)
        estimate = np.empty((len(self.fields.T), len(targets_mm)), np.complex64).T
        variance, noise = np.zeros(len(targets_mm)), 0.0
        for index in np.unique(choice.model):
            chosen = np.flatnonzero(choice.model == index)
            nugget = choice.nugget[chosen]
            rise = self.models[index].between(targets_mm, self.points_mm)
            mean_rise = self._mean_rise[index]
            reach = (mean_rise - rise).astype(np.float32) @ self._bases[index]
            gains = self._gains[index, nugget].T
            solved = np.ascontiguousarray(
                self._projected[index][:, chosen] * gains.astype(np.float32)
            )
            estimate[:, chosen] = (reach @ solved.view(np.float32)).view(np.complex64)

            sills = self._sills[index, nugget, chosen] * weights[chosen]
            own_noise = float(sills @ NUGGETS[nugget])
            of_mean = (
                sills.sum() * (rise @ np.full(count, 2 / count) - mean_rise.mean())
                + own_noise / count
            )
            variance += of_mean - reach**2 @ (gains @ sills)
            noise += own_noise
        return estimate + self.fields.mean(axis=0), np.maximum(variance, 0), noise
