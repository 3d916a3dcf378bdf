"""The discs that hold no sample, wherever their centres lie, and what no sample comes near."""

import numpy as np

from flawscout.algorithms.arrays import Bools, Floats, Ints, compiled
from flawscout.algorithms.geometry.coverage import Coverage
from flawscout.algorithms.geometry.parts import connected_parts, in_hull

# In median distances from a node to its sample. Points at random leave no node as far as the
# first; where one is, the samples speak for nodes up to the second.
_UNMEASURED, _SPOKEN_FOR = 5.0, 2.0
_MOST_TRIED = 5000


def widest_gap_mm(coverage: Coverage) -> float:
    """The diameter of the largest disc that holds no sample. Its centre may be between nodes."""
    _, radii_mm = _cells(coverage, coverage.radius_mm, keep_all=False)
    return float(2 * max(coverage.radius_mm, radii_mm.max(initial=0)))


def in_gaps(coverage: Coverage, diameter_mm: float) -> Ints:
    """The nodes round the centre of each wider gap, those farthest from a sample first."""
    corners, _ = _cells(coverage, diameter_mm / 2, keep_all=True)
    ny, nx = coverage.grid.shape
    nodes = np.unique(
        corners[:, None] + np.array([0, nx > 1, nx * (ny > 1), nx * (ny > 1) + (nx > 1)])
    )
    return nodes[np.argsort(-coverage.distance_mm(nodes), kind="stable")]


def measured_part(coverage: Coverage, least_reach_mm: float) -> Bools:
    """(ny, nx): the region, less what a scan that ended early did not come to."""
    grid = coverage.grid
    reach_mm = max(least_reach_mm, 1.5 * max(grid.pitch_mm))
    if coverage.count == 0 or coverage.radius_mm <= 2 * reach_mm:
        return grid.inside
    tried = np.flatnonzero(grid.inside)
    tried = np.random.default_rng(0).choice(tried, min(len(tried), _MOST_TRIED), replace=False)
    samples = np.flatnonzero(coverage.squared_mm2 == 0)
    among = (
        tried[in_hull(grid.positions(tried), grid.positions(samples))] if len(samples) else samples
    )
    usual_mm = float(np.median(coverage.distance_mm(among))) if len(among) else 0.0
    beyond = connected_parts(coverage.squared_mm2 > max(reach_mm, _SPOKEN_FOR * usual_mm) ** 2)
    far = coverage.squared_mm2 > max(2 * reach_mm, _UNMEASURED * usual_mm) ** 2
    return grid.inside & ~np.isin(beyond, np.unique(beyond[far]))


def _cells(coverage: Coverage, least_mm: float, keep_all: bool) -> tuple[Ints, Floats]:
    nodes = np.flatnonzero(coverage.squared_mm2 == 0)
    node_of = np.full(coverage.count + 1, -1)
    node_of[coverage.owner.flat[nodes]] = nodes
    dx, dy = coverage.grid.pitch_mm
    return _wide_cells(coverage.squared_mm2, coverage.owner, node_of, dx, dy, least_mm, keep_all)


@compiled
def _wide_cells(
    squared: Floats, owner: Ints, node_of: Ints, dx: float, dy: float, least: float, keep_all: bool
) -> tuple[Ints, Floats]:
    """The first corner of each cell between four nodes that has a place farther than `least` from
    every sample, and how far. Unless `keep_all`, each must beat those before it."""
    ny, nx = squared.shape
    up, across = int(ny > 1), int(nx > 1)
    width, height = across * dx, up * dy
    half_diagonal = np.hypot(width, height) / 2
    corners, radii = [0][:0], [0.0][:0]
    x, y, seen = np.empty(16), np.empty(16), np.empty(16, np.int64)
    for i in range(ny - up):
        for j in range(nx - across):
            four = (
                squared[i, j],
                squared[i, j + across],
                squared[i + up, j],
                squared[i + up, j + across],
            )
            if min(four) < 0 or np.sqrt(max(four)) + half_diagonal <= least * (1 + 1e-6):
                continue
            count = 0
            for row in range(max(i - 1, 0), min(i + 3, ny)):
                for column in range(max(j - 1, 0), min(j + 3, nx)):
                    node = node_of[owner[row, column]]
                    is_new = node >= 0
                    for k in range(count):
                        is_new &= seen[k] != node
                    if is_new:
                        seen[count] = node
                        x[count], y[count] = (node % nx - j) * dx, (node // nx - i) * dy
                        count += 1
            radius = _farthest_in_cell(x[:count], y[:count], width, height)
            if count and radius > least * (1 + 1e-6):
                corners.append(i * nx + j)
                radii.append(radius)
                least = least if keep_all else radius
    return np.array(corners), np.array(radii)


@compiled
def _farthest_in_cell(x: Floats, y: Floats, width: float, height: float) -> float:
    """From all these samples. The place is a corner, or as far from two of them on a side, or as
    far from three."""
    best = 0.0
    for at_x in (0.0, width):
        for at_y in (0.0, height):
            best = max(best, _clearance(x, y, at_x, at_y, width, height))
    for a in range(len(x)):
        for b in range(a):
            # The bisector of a and b is the line p x + q y = r.
            p, q = x[b] - x[a], y[b] - y[a]
            r = (x[b] ** 2 - x[a] ** 2 + y[b] ** 2 - y[a] ** 2) / 2
            for side in (0.0, 1.0):
                at_x, at_y = side * width, side * height
                best = max(best, _clearance(x, y, at_x, (r - p * at_x) / q, width, height))
                best = max(best, _clearance(x, y, (r - q * at_y) / p, at_y, width, height))
            for c in range(b):
                u, v = x[c] - x[a], y[c] - y[a]
                w = (x[c] ** 2 - x[a] ** 2 + y[c] ** 2 - y[a] ** 2) / 2
                at_x, at_y = (r * v - q * w) / (p * v - q * u), (p * w - r * u) / (p * v - q * u)
                best = max(best, _clearance(x, y, at_x, at_y, width, height))
    return float(np.sqrt(best))


@compiled
def _clearance(
    x: Floats, y: Floats, at_x: float, at_y: float, width: float, height: float
) -> float:
    """The squared distance to the nearest sample; 0 outside the cell."""
    if not (-1e-9 <= at_x <= width + 1e-9 and -1e-9 <= at_y <= height + 1e-9):
        return 0.0
    least = np.inf
    for k in range(len(x)):
        least = min(least, (x[k] - at_x) ** 2 + (y[k] - at_y) ** 2)
    return least
