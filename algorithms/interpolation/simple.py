"""Interpolators that need no model of the field.

Weights are sparse (targets, samples) matrices, which serve values and whole traces alike.
"""

import numpy as np
import scipy  # It loads a subpackage at first use, which keeps start-up short.
from scipy.sparse import csr_array
from scipy.spatial import Delaunay, cKDTree

from flawscout.algorithms.arrays import Floats, Ints

_IDW_NEIGHBOURS = 8
_FEWEST_FOR_A_PLANE = 3
_GLOBAL_RBF_SAMPLES = 3000
_NEAR_TWIN = 0.15
"""Samples closer than this share of the gap beside them differ mostly by noise."""


def linear_weights(points_mm: Floats, targets_mm: Floats) -> csr_array:
    """Barycentric within the samples' hull, and the nearest sample outside it."""
    if _is_line(points_mm):
        return _along_line(points_mm, targets_mm)
    # Qhull squares the coordinates, so far from the origin it would lose most of the points.
    corner_mm = points_mm.min(axis=0)
    points_mm = points_mm - corner_mm
    targets_mm = targets_mm - corner_mm
    mesh = Delaunay(points_mm)
    triangle = mesh.find_simplex(targets_mm)
    transform, corners = mesh.transform[triangle], mesh.simplices[triangle]
    first_two = np.einsum("ijk,ik->ij", transform[:, :2], targets_mm - transform[:, 2])
    weights = np.column_stack([first_two, 1 - first_two.sum(axis=1)])
    outside = (triangle < 0) | ~np.isfinite(weights).all(axis=1)
    corners[outside, 0] = cKDTree(points_mm).query(targets_mm[outside])[1]
    weights[outside] = 1, 0, 0
    return _matrix(weights, corners, len(points_mm))


def idw_weights(points_mm: Floats, targets_mm: Floats) -> csr_array:
    """Inverse squared distance, over the nearest samples."""
    ranks = np.arange(1, min(_IDW_NEIGHBOURS, len(points_mm)) + 1)
    distance, samples = cKDTree(points_mm).query(targets_mm, ranks)
    weights = np.maximum(distance, 1e-9) ** -2.0
    return _matrix(weights / weights.sum(axis=1, keepdims=True), samples, len(points_mm))


def thin_plate(points_mm: Floats, values: Floats, targets_mm: Floats) -> Floats:
    """A thin-plate spline with a linear term; over the nearest samples when there are many."""
    centre = points_mm.mean(axis=0)
    _, extent, axes = np.linalg.svd(points_mm - centre, full_matrices=False)
    axes = axes[extent > 1e-6 * extent[0]].T  # A line scan has one.
    neighbours = 64 if len(points_mm) > _GLOBAL_RBF_SAMPLES else None
    spline = scipy.interpolate.RBFInterpolator(
        (points_mm - centre) @ axes, values, neighbors=neighbours
    )
    return np.asarray(spline((targets_mm - centre) @ axes))


def merge_near_twins(points_mm: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Average samples that lie far closer together than the gap beside them is wide.

    A spline through both would take their noise for a steep slope, and carry it far.
    """
    count = len(points_mm)
    reach_mm = _NEAR_TWIN * _gaps_mm(points_mm)
    tree = cKDTree(points_mm)
    crowded = np.flatnonzero(tree.query(points_mm, [2])[0][:, 0] < reach_mm)
    leader = np.arange(count)
    is_free = np.ones(count, dtype=bool)
    # Each takes only those within its own reach, so that a track is thinned and not made one point.
    for sample in crowded[np.argsort(-reach_mm[crowded].round(4), kind="stable")]:
        if is_free[sample]:
            near = np.array(tree.query_ball_point(points_mm[sample], reach_mm[sample]))
            leader[near[is_free[near]]] = sample
            is_free[near] = False
    _, group, sizes = np.unique(leader, return_inverse=True, return_counts=True)
    if len(sizes) == count or len(sizes) < _FEWEST_FOR_A_PLANE:
        return points_mm, values
    mean = csr_array((1 / sizes[group], (group, np.arange(count))))
    return mean @ points_mm, mean @ values


def _gaps_mm(points_mm: Floats) -> Floats:
    """The width of the widest empty space beside each sample."""
    gaps_mm = np.zeros(len(points_mm))
    if _is_line(points_mm):
        order = np.argsort(points_mm[:, np.ptp(points_mm, axis=0).argmax()])
        steps_mm = np.linalg.norm(np.diff(points_mm[order], axis=0), axis=1)
        gaps_mm[order] = np.maximum(np.append(steps_mm, 0), np.append(0, steps_mm))
        return gaps_mm
    triangles = Delaunay(points_mm - points_mm.min(axis=0)).simplices
    sides = points_mm[triangles] - points_mm[np.roll(triangles, 1, axis=1)]
    double_areas = np.abs(sides[:, 0, 0] * sides[:, 1, 1] - sides[:, 0, 1] * sides[:, 1, 0])
    # A triangle's height, since the slivers along the hull have long sides and hold no space.
    heights_mm = double_areas / np.linalg.norm(sides, axis=2).min(axis=1)
    np.maximum.at(gaps_mm, triangles, heights_mm[:, None])
    return gaps_mm


def _is_line(points_mm: Floats) -> bool:
    centred = points_mm - points_mm.mean(axis=0)
    return len(points_mm) < _FEWEST_FOR_A_PLANE or np.linalg.matrix_rank(centred, tol=1e-6) < 2


def _along_line(points_mm: Floats, targets_mm: Floats) -> csr_array:
    axis = int(np.ptp(points_mm, axis=0).argmax())
    order = np.argsort(points_mm[:, axis])
    place = np.interp(targets_mm[:, axis], points_mm[order, axis], np.arange(len(order)))
    before = place.astype(int)
    ends = order[np.column_stack([before, np.minimum(before + 1, len(order) - 1)])]
    return _matrix(np.column_stack([1 - (place - before), place - before]), ends, len(order))


def _matrix(weights: Floats, samples: Ints, count: int) -> csr_array:
    starts = np.arange(len(weights) + 1) * weights.shape[1]
    return csr_array((weights.ravel(), samples.ravel(), starts), shape=(len(weights), count))
