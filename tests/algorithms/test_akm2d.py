"""The published method, each part against its formula."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from flawscout.algorithms.flaws.detect.flaw_map import Readings
from flawscout.algorithms.flaws.model.background import STIFF, BackgroundModel, KernelBasis
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.geometry.shapes import in_disc
from flawscout.algorithms.readings import RIDGE
from flawscout.algorithms.sampling.base import Goal
from flawscout.algorithms.sampling.stepping.akm2d import (
    Akm2d,
    anomaly_probability,
    exploration_radius,
    ring_radius,
    tuned_floor,
)
from flawscout.sim.specimens.benchmark import benchmark_image

from support.measures import f_measure
from support.sparse_kernel import lasso, sparse_kernel_mask


def criterion(distance, h, power, u, p_a=1.0):
    return (p_a * np.exp(-0.5 * (distance / h) ** 2) / (2 * np.pi * h**2) + u) * distance**power


@pytest.mark.parametrize(("h", "power", "u", "p_a"), [(0.02, 5, 1e-9, 1), (0.05, 7, 0.01, 0.6)])
def test_proposition_1_gives_the_local_maximum(h, power, u, p_a):
    distance = np.linspace(0, 3.2 * h, 100_000)
    assert ring_radius(h, power, u, p_a) == pytest.approx(
        distance[criterion(distance, h, power, u, p_a).argmax()], rel=1e-4
    )


def test_proposition_2_gives_the_gap_that_the_ring_just_beats():
    u = tuned_floor(0.02, 7, 0.3)
    gap = exploration_radius(0.02, 7, u)
    assert gap == pytest.approx(0.3, rel=0.02)
    # The paper's bound has a factor of two to spare.
    assert criterion(ring_radius(0.02, 7, u), 0.02, 7, u) == pytest.approx(2 * u * gap**7, rel=1e-3)


def test_the_recursion_picks_the_maximum_of_equation_2():
    grid = Grid.from_axes(np.arange(60) * 2.0, np.arange(25) * 2.0)
    rng = np.random.default_rng(0)
    sampler = Akm2d(grid, Goal(100))
    side = np.sqrt(60 * 25 * 4)
    for _ in range(30):
        sampler.tell(sampler.ask(), rng.normal())
    chosen = sampler.ask()
    nodes, values = sampler.readings()
    fit = BackgroundModel(grid).fit(nodes, values, sampler.measured.cell_areas_mm2, "huber")
    distance = cdist(grid.positions(np.arange(1500)), grid.positions(nodes)) / side
    h = sampler.bandwidth_mm / side
    density = np.exp(-0.5 * (distance / h) ** 2) @ anomaly_probability(
        (values - fit.fitted) / fit.sigma
    )
    score = (density / (2 * np.pi * h**2) + sampler.floor) * distance.min(axis=1) ** 7
    assert score[chosen] == pytest.approx(score.max(), rel=1e-5)


def test_the_background_equals_algorithm_3_with_a_dense_kernel():
    grid = Grid.from_axes(np.linspace(0, 1, 40), np.linspace(0, 1, 40))
    rng = np.random.default_rng(0)
    nodes = rng.choice(1600, 200, replace=False)
    points = grid.positions(nodes)
    values = 0.05 * points[:, 0] + rng.normal(0, 0.05, 200) + (np.arange(200) < 15)
    kernel = np.exp(-0.5 * (cdist(points, points) / STIFF) ** 2)
    features = KernelBasis(grid, STIFF).features(nodes)
    assert features @ features.T == pytest.approx(kernel, abs=2e-3)

    fit = BackgroundModel(grid).fit(nodes, values, np.ones(200), "huber")
    centred = values - np.median(values)
    outliers = np.zeros(200)
    smoother = kernel @ np.linalg.inv(kernel + RIDGE * np.eye(200))
    for _ in range(200):
        residual = centred - smoother @ (centred - outliers)
        outliers = np.sign(residual) * np.maximum(np.abs(residual) - 1.96 * fit.sigma, 0)
    assert fit.fitted == pytest.approx(values - residual, abs=0.15 * fit.sigma)
    assert fit.sigma == pytest.approx(0.05, rel=0.25)


def test_algorithm_2_minimises_equation_5():
    rng = np.random.default_rng(0)
    points = rng.random((12, 2))
    target = rng.normal(0, 2, 12)
    kernel = np.exp(-0.5 * (cdist(points, points) / 0.1) ** 2)

    def cost(theta):
        return ((target - kernel @ theta) ** 2).sum() + 1.5 * np.abs(theta).sum()

    reference = minimize(
        lambda both: cost(both[:12] - both[12:]), np.ones(24), bounds=[(0, None)] * 24
    )
    assert cost(lasso(sparse.csr_array(kernel), target, np.full(12, 1.5))) <= reference.fun + 1e-6


def test_the_published_method_finds_the_benchmarks_flaws():
    grid = Grid.from_axes(np.arange(200), np.arange(200))
    scores = []
    for seed in range(5):
        image, truth = benchmark_image(seed)
        sampler = Akm2d(grid, Goal(400, seed=seed))
        for _ in range(400):
            sampler.tell(node := sampler.ask(), image.flat[node])
        scores.append(f_measure(sparse_kernel_mask(Readings(grid, *sampler.readings())), truth))
    assert np.mean(scores) > 0.72


@pytest.mark.parametrize("x_mm", [20, 60])
def test_it_gathers_its_points_where_the_readings_show_a_flaw(x_mm):
    grid = Grid.from_axes(np.arange(80), np.arange(60))
    flaw, mirrored = (in_disc(grid.x_mm, grid.y_mm, (x, 30), 20) for x in (x_mm, 80 - x_mm))
    image = flaw + np.random.default_rng(0).normal(0, 0.05, grid.shape)
    # p_a is 1 on a flaw and 0.5 on average elsewhere, which only a low exponent turns into points.
    sampler = Akm2d(grid, Goal(300), Akm2d.Options(bandwidth_mm=4, exponent=3))
    for _ in range(300):
        sampler.tell(node := sampler.ask(), image.flat[node])
    assert flaw.flat[sampler.nodes].sum() > 2 * mirrored.flat[sampler.nodes].sum()
