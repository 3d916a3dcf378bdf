"""The AKM²D paper's own flaw estimate: sparse kernel regression (section 4.3)."""

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree
from scipy.special import ndtri

from flawscout.algorithms.arrays import Bools, Floats
from flawscout.algorithms.flaws.detect.flaw_map import Readings
from flawscout.algorithms.flaws.model import BackgroundModel

_FALSE_POSITIVE_RATE = 0.001
_BANDWIDTH_PER_GAP = 0.2
_THRESHOLD_SIGMAS = 0.005
_KERNEL_REACH = 6


def sparse_kernel_mask(readings: Readings) -> Bools:
    """The (ny, nx) mask of flaws of either sign."""
    grid, coverage = readings.grid, readings.coverage
    mask = np.zeros(grid.shape, dtype=bool)
    if len(readings.nodes) == 0:
        return mask
    background = BackgroundModel(grid).fit(
        readings.nodes, readings.values, coverage.cell_areas_mm2, "huber"
    )
    residuals = (readings.values - background.fitted) / background.sigma
    cut = -ndtri(_FALSE_POSITIVE_RATE / 2)
    in_flawed_cell = (np.abs(residuals) > cut)[coverage.owner] & grid.inside
    if not in_flawed_cell.any():
        return mask
    gap_mm = max(np.sqrt(coverage.squared_mm2[in_flawed_cell].max()), *grid.pitch_mm)
    bandwidth = _BANDWIDTH_PER_GAP * gap_mm

    points = grid.positions(readings.nodes)
    kernel = _gaussian(points, points, bandwidth)
    penalty = 2 * cut * np.sqrt((kernel**2).sum(axis=0))
    theta = lasso(kernel, residuals, penalty)
    active = theta != 0
    nodes = np.flatnonzero(grid.inside)
    anomaly = _gaussian(grid.positions(nodes), points[active], bandwidth) @ theta[active]
    mask.ravel()[nodes] = np.abs(anomaly) > _THRESHOLD_SIGMAS
    return mask


def lasso(kernel: sparse.csr_array, target: Floats, penalty: Floats) -> Floats:
    """Minimise ‖target - K θ‖² + Σ penalty |θ| by accelerated proximal gradient.

    K is symmetric and not negative, so its largest row sum bounds ‖K‖ for the step size.
    """
    step = 1 / kernel.sum(axis=1).max() ** 2
    theta = ahead = np.zeros(len(target))
    momentum = 1.0
    for _ in range(2000):
        moved = ahead + step * (kernel @ (target - kernel @ ahead))
        previous = theta
        theta = np.sign(moved) * np.maximum(np.abs(moved) - step * penalty / 2, 0)
        if np.abs(theta - previous).max() <= 1e-7 * np.abs(theta).max():
            break
        last = momentum
        momentum = (1 + np.sqrt(1 + 4 * momentum**2)) / 2
        ahead = theta + (last - 1) / momentum * (theta - previous)
    return theta


def _gaussian(a: Floats, b: Floats, bandwidth: float) -> sparse.csr_array:
    pairs = cKDTree(a).sparse_distance_matrix(
        cKDTree(b), _KERNEL_REACH * bandwidth, output_type="ndarray"
    )
    entries = np.exp(-0.5 * (pairs["v"] / bandwidth) ** 2)
    return sparse.csr_array((entries, (pairs["i"], pairs["j"])), shape=(len(a), len(b)))
