"""The compiled loops over grids, each against a plain reference."""

from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path
from scipy.spatial.distance import cdist

from flawscout.algorithms.geometry.coverage import Coverage
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.geometry.shapes import in_polygon
from flawscout.algorithms.geometry.travel import TravelModel
from flawscout.algorithms.interpolation.simple import linear_weights
from flawscout.algorithms.sampling.lattice import hexagonal_lattice

from support.measures import score


@given(st.integers(1, 60), st.integers(1, 60), st.integers(0, 1000))
def test_coverage_equals_brute_force(ny, nx, seed):
    rng = np.random.default_rng(seed)
    inside = rng.random((ny, nx)) < 0.8
    inside[0, 0] = True
    grid = Grid(np.arange(nx) * 0.3, np.arange(ny) * 1.1, inside)
    everywhere = np.flatnonzero(inside)
    nodes = rng.permutation(everywhere)[:40]
    coverage = Coverage(grid)
    coverage.add(nodes[:25])
    for node in nodes[25:]:
        coverage.add_one(node)
    distances = cdist(grid.positions(everywhere), grid.positions(nodes))
    nearest = distances.min(axis=1)
    owners = coverage.owner.ravel()[everywhere]
    assert coverage.distance_mm(everywhere) == pytest.approx(nearest, abs=1e-4)
    assert distances[np.arange(len(owners)), owners] == pytest.approx(nearest, abs=1e-4)
    assert coverage.distance_mm(np.array([coverage.farthest_node])) == pytest.approx(
        nearest.max(), abs=1e-4
    )
    assert coverage.cell_areas_mm2 == pytest.approx(np.bincount(owners) * grid.node_area_mm2)


@given(st.integers(1, 300), st.integers(1, 300), st.floats(8, 80))
def test_the_hexagonal_lattice_covers_the_rectangle(ny, nx, radius):
    grid = Grid.from_axes(np.arange(nx), np.arange(ny))
    coverage = Coverage(grid)
    coverage.add(hexagonal_lattice(grid, radius))
    assert coverage.radius_mm <= 1.01 * radius + 0.71


def test_polygons_agree_with_matplotlib_and_include_their_outline():
    rng = np.random.default_rng(0)
    axis = np.linspace(0, 1, 41)
    corners = rng.random((9, 2))
    nodes = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    assert np.array_equal(
        in_polygon(axis, axis, corners.tolist()).ravel(), Path(corners).contains_points(nodes)
    )
    assert in_polygon(np.arange(5.0), np.arange(5.0), [(0, 0), (4, 0), (0, 4)]).sum() == 15


@pytest.mark.parametrize("norm", [1, 2, np.inf])
def test_routes_are_nearly_the_quickest(norm):
    model, excess = TravelModel(norm=norm), []
    for seed in range(10):
        points = np.random.default_rng(seed).uniform(0, 200, (6, 2))

        def seconds(order, points=points):
            return model.path_seconds(np.vstack([(0, 0), points[list(order)]])).sum()

        order = model.route((0, 0), points)
        assert sorted(order) == list(range(6))
        excess.append(seconds(order) / min(map(seconds, permutations(range(6)))))
    assert np.mean(excess) < 1.03


@pytest.mark.parametrize(("norm", "seconds"), [(2, 1.25), (np.inf, 1.05), (1, 1.9)])
def test_move_time_follows_how_the_axes_share_it(norm, seconds):
    assert TravelModel(50, 200, norm=norm).path_seconds(
        np.array([[0, 0], [30, 40]])
    ) == pytest.approx([seconds])


def test_linear_weights_reproduce_a_plane_and_a_line():
    rng = np.random.default_rng(0)
    points = np.vstack([rng.random((20, 2)), [[0, 0], [0, 1], [1, 0], [1, 1]]])
    targets = rng.random((50, 2))
    assert linear_weights(points, targets) @ points == pytest.approx(targets)
    assert linear_weights(points[:-2] * [0, 1], targets * [0, 1]) @ points[:-2, 1] == pytest.approx(
        targets[:, 1]
    )


def test_the_papers_measures():
    grid = Grid.from_axes(np.arange(10), np.arange(1))
    found = np.isin(np.arange(10), [1, 2, 3, 4])[None]
    truth = np.isin(np.arange(10), [3, 4, 5])[None]
    result = score(grid, np.array([0, 3]), found, truth)
    assert (result.precision, result.recall, result.f) == pytest.approx((1 / 2, 2 / 3, 4 / 7))
    assert (result.exploitation_ratio, result.mmd_mm, result.ammd_mm) == (0.5, 6, 2)
