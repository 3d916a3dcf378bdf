"""Flaws' outlines, as the zero level of a Gaussian-process classifier of the samples.

Only the cells of frontier samples, those with a neighbour of the other label, are in doubt. They
are split into patches, each with a small classifier of its own, so the cost grows with the length
of the outlines and not with the cube of the number of samples.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import ndtr

from flawscout.algorithms.arrays import Bools, Floats, Ints, compiled
from flawscout.algorithms.flaws.detect.verdict import Verdict
from flawscout.algorithms.flaws.model import Neighbours, telling
from flawscout.algorithms.geometry.coverage import Coverage

_PATCH_FRONTIER = 32
_PATCH_CAPACITY = 72
# The latent field has unit variance. Its mean is negative because flaws are rare.
_PRIOR_MEAN = -0.5
_LABEL_NOISE = 0.01
_LENGTH_IN_SPACINGS = 3.0
_SWEEPS = 3


class _Patch(NamedTuple):
    frontier: Ints
    points: Floats
    """(2, m) positions of its training samples, in correlation lengths."""
    length_mm: float
    weights: Floats
    explained: Floats
    """The posterior variance is 1 - kᵀ explained k."""


class Outline:
    """A classifier of the nodes of `coverage`, given which samples of a verdict are flawed."""

    def __init__(self, verdict: Verdict, flawed: Bools, coverage: Coverage) -> None:
        self._coverage = coverage
        points = verdict.points_mm
        graph = verdict.graph
        used = stand_ins = np.arange(len(points))
        if verdict.on_lines:
            used = telling(points, flawed, verdict.spacing_mm)
            stand_ins = cKDTree(points[used]).query(points)[1]
            graph = Neighbours.of(points[used], 2 * (coverage.radius_mm + verdict.spacing_mm))
        labels = flawed[used]
        frontier = np.unique(graph.sources[labels[graph.sources] != labels[graph.others]])
        length_mm = _LENGTH_IN_SPACINGS * verdict.spacing_mm
        self._patches = [
            _fit(part, points[used], labels, graph, length_mm)
            for part in _split(frontier, points[used])
        ]
        # One spare entry at the end serves the owner -1 of nodes outside the region.
        self._label = np.zeros(coverage.count + 1, dtype=bool)
        self._label[verdict.samples] = flawed
        patch_of = np.full(len(used), -1)
        for number, patch in enumerate(self._patches):
            patch_of[patch.frontier] = number
        self._patch_of = np.full(coverage.count + 1, -1, dtype=np.int32)
        self._patch_of[verdict.samples] = patch_of[stand_ins]

    def probability(self) -> Floats:
        """The (ny, nx) probability that a node is flawed; at a sample, its label."""
        owner = self._coverage.owner
        probability = self._label[owner].astype(np.float32)
        grid = self._coverage.grid
        for patch, nodes in self._by_patch(np.where(self._coverage.squared_mm2 > 0, owner, -1)):
            for chunk in np.array_split(nodes, len(nodes) // 20_000 + 1):
                between = _kernel_matrix(patch.points, grid.positions(chunk) / patch.length_mm)
                mean = _PRIOR_MEAN + between @ patch.weights
                variance = 1 - np.einsum("ij,ij->i", between @ patch.explained, between)
                probability.ravel()[chunk] = ndtr(mean / np.sqrt(np.maximum(variance, 1e-12)))
        return probability

    def nodes(self, stride: int) -> Ints:
        """Nodes on the outlines, found along every `stride`-th row and column."""
        grid = self._coverage.grid
        owner = self._coverage.owner[::stride, ::stride]
        x_mm, y_mm = grid.x_mm[::stride], grid.y_mm[::stride]
        latent = np.where(self._label, 1.0, -1.0)[owner]
        for patch, cells in self._by_patch(owner):
            _fill_mean(
                latent,
                cells,
                x_mm / patch.length_mm,
                y_mm / patch.length_mm,
                patch.points,
                patch.weights,
            )
        return _zero_crossings(latent, owner >= 0, stride, grid.shape[1])

    def _by_patch(self, owner: Ints) -> Iterator[tuple[_Patch, Ints]]:
        """Each patch, with the flat indices of the entries of `owner` that it decides."""
        patch_of = self._patch_of[owner].ravel()
        doubtful = np.flatnonzero(patch_of >= 0)
        doubtful = doubtful[np.argsort(patch_of[doubtful], kind="stable")]
        ends = np.searchsorted(patch_of[doubtful], np.arange(len(self._patches)), side="right")
        for patch, indices in zip(self._patches, np.split(doubtful, ends), strict=False):
            if len(indices):
                yield patch, indices


def _fit(
    frontier: Ints, points_mm: Floats, flawed: Bools, graph: Neighbours, length_mm: float
) -> _Patch:
    training = _with_neighbours(frontier, graph.starts, graph.others)
    scaled = points_mm[training] / length_mm
    transposed = np.ascontiguousarray(scaled.T)
    signs = np.where(flawed[training], 1.0, -1.0)
    weights, explained = expectation_propagation(_kernel_matrix(transposed, scaled), signs)
    return _Patch(frontier, transposed, length_mm, weights, explained)


def _split(samples: Ints, points_mm: Floats) -> Iterator[Ints]:
    """Halve a set of samples, at a wide gap where there is one, until each part is small."""
    if len(samples) <= _PATCH_FRONTIER:
        if len(samples):
            yield samples
        return
    points = points_mm[samples]
    along = points[:, np.ptp(points, axis=0).argmax()]
    order = np.argsort(along, kind="stable")
    margin = len(samples) // 3
    cut = margin + 1 + int(np.diff(along[order])[margin:-margin].argmax())
    yield from _split(samples[order[:cut]], points_mm)
    yield from _split(samples[order[cut:]], points_mm)


@compiled
def _with_neighbours(frontier: Ints, starts: Ints, others: Ints) -> Ints:
    """The frontier samples and their neighbours, as far as a patch has room."""
    chosen = np.empty(_PATCH_CAPACITY, np.int64)
    count = len(frontier)
    for i in range(count):
        chosen[i] = frontier[i]
    for sample in frontier:
        for other in others[starts[sample] : starts[sample + 1]]:
            new = count < _PATCH_CAPACITY
            for i in range(count):
                new &= chosen[i] != other
            if new:
                chosen[count] = other
                count += 1
    return chosen[:count]


@compiled
def _correlation(distance2: float) -> float:
    """Rational quadratic: a mixture of scales, and it vectorises where exp() does not."""
    return 1 / (1 + distance2) ** 2


@compiled
def _kernel_matrix(training: Floats, points: Floats) -> Floats:
    matrix = np.empty((len(points), training.shape[1]))
    for i in range(len(points)):
        for k in range(training.shape[1]):
            dx, dy = training[0, k] - points[i, 0], training[1, k] - points[i, 1]
            matrix[i, k] = _correlation(dx * dx + dy * dy)
    return matrix


@compiled
def _fill_mean(
    latent: Floats, cells: Ints, x: Floats, y: Floats, training: Floats, weights: Floats
) -> None:
    for cell in cells:
        row, column = cell // len(x), cell % len(x)
        total = _PRIOR_MEAN
        for k in range(len(weights)):
            dx, dy = training[0, k] - x[column], training[1, k] - y[row]
            total += weights[k] * _correlation(dx * dx + dy * dy)
        latent[row, column] = total


@compiled
def expectation_propagation(kernel: Floats, signs: Floats) -> tuple[Floats, Floats]:
    """Probit classification (Rasmussen and Williams, 3.6): the weights and `explained`."""
    count = len(signs)
    covariance, mean = kernel.copy(), np.zeros(count)
    precision, shift, column = np.zeros(count), np.zeros(count), np.empty(count)
    for _ in range(_SWEEPS):
        for i in range(count):
            own = covariance[i, i]
            cavity_variance = 1 / (1 / own - precision[i])
            cavity_mean = cavity_variance * (mean[i] / own - shift[i])
            spread = math.sqrt(cavity_variance + _LABEL_NOISE**2)
            z = max(signs[i] * (cavity_mean + _PRIOR_MEAN) / spread, -20.0)
            hazard = math.sqrt(2 / math.pi) * math.exp(-z * z / 2) / math.erfc(-z / math.sqrt(2))
            new_mean = cavity_mean + signs[i] * cavity_variance * hazard / spread
            new_variance = cavity_variance * (
                1 - cavity_variance * hazard * (z + hazard) / spread**2
            )
            precision[i] = 1 / new_variance - 1 / cavity_variance
            shift[i] = new_mean / new_variance - cavity_mean / cavity_variance
            pull = (new_mean - mean[i]) / own
            shrink = (own - new_variance) / own**2
            for j in range(count):
                column[j] = covariance[i, j]
                mean[j] += pull * column[j]
            if abs(shrink * own) > 1e-6:
                for j in range(count):
                    factor = shrink * column[j]
                    for k in range(count):
                        covariance[j, k] -= factor * column[k]
    for j in range(count):
        for k in range(count):
            covariance[j, k] *= -precision[j] * precision[k]
        covariance[j, j] += precision[j]
    return shift - precision * mean, covariance


@compiled
def _zero_crossings(latent: Floats, inside: Bools, stride: int, nx: int) -> Ints:
    found = []
    rows, columns = latent.shape
    for i in range(rows):
        for j in range(columns):
            for down, right in ((0, 1), (1, 0)):
                if i + down == rows or j + right == columns:
                    continue
                here, there = latent[i, j], latent[i + down, j + right]
                if (here > 0) != (there > 0) and inside[i, j] and inside[i + down, j + right]:
                    offset = round(stride * here / (here - there))
                    found.append((i * stride + down * offset) * nx + j * stride + right * offset)
    return np.array(found, dtype=np.int64)
