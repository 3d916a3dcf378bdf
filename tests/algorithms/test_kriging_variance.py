import numpy as np
import pytest
from scipy.spatial.distance import cdist

from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.geostatistics.variance_field import NEIGHBOURS, VarianceField
from flawscout.algorithms.geostatistics.variogram import (
    SHAPES,
    EmpiricalVariogram,
    Variogram,
    empirical_variogram,
    fit_variogram,
)
from flawscout.algorithms.sampling.base import Goal
from flawscout.algorithms.sampling.stepping.kriging_variance import KrigingVariance

GRID = Grid.from_axes(np.arange(40.0), np.arange(30.0))
EVERYWHERE = GRID.positions(np.arange(1200))


def exact_variance(variogram, nodes):
    """Ordinary kriging with its Lagrange multiplier, as a share of the sill."""
    points = GRID.positions(np.array(nodes))
    count = len(nodes)
    system = np.ones((count + 1, count + 1))
    system[:count, :count] = (
        variogram.correlation(cdist(points @ variogram.stretch, points @ variogram.stretch))
        + np.eye(count) * variogram.nugget / variogram.sill
    )
    system[count, count] = 0
    right = np.vstack(
        [
            variogram.correlation(
                cdist(points @ variogram.stretch, EVERYWHERE @ variogram.stretch)
            ),
            np.ones(1200),
        ]
    )
    return 1 - (np.linalg.solve(system, right) * right).sum(axis=0)


def drawn_field(variogram, seed):
    factor = np.linalg.cholesky(
        variogram.correlation(cdist(EVERYWHERE, EVERYWHERE)) + 1e-9 * np.eye(1200)
    )
    return np.sqrt(variogram.sill) * factor @ np.random.default_rng(seed).normal(size=1200)


@pytest.mark.parametrize(("count", "reach_mm", "excess"), [(NEIGHBOURS, 60, 1e-4), (150, 9, 0.02)])
@pytest.mark.parametrize("shape", ["exponential", "matern"])
def test_the_updated_variance_bounds_the_exact_one_closely(shape, count, reach_mm, excess):
    variogram = Variogram(shape, 8, 2, 0.02)
    nodes = np.random.default_rng(0).choice(1200, count, replace=False)
    field = VarianceField(GRID, variogram, 1, reach_mm)
    for node in nodes:
        field.add(np.array([node]))
    unmeasured = np.setdiff1d(np.arange(1200), nodes)
    difference = (field.variance.ravel() - exact_variance(variogram, nodes))[unmeasured]
    assert difference.min() > -1e-4
    assert difference.mean() < excess
    assert field.most_uncertain_node == field.variance.argmax()


@pytest.mark.parametrize("shape", sorted(set(SHAPES) - {"power"}))
def test_a_model_is_recovered_from_its_own_curve(shape):
    lag = np.geomspace(1, 60, 20)
    curve = EmpiricalVariogram(
        lag, 0 * lag, 0.5 + 3 * SHAPES[shape](lag / 11, 1.5), np.full(20, 100)
    )
    fitted, _ = fit_variogram(curve, [(each, 1.5) for each in SHAPES])
    assert fitted.shape == shape
    assert (fitted.range_mm, fitted.sill, fitted.nugget) == pytest.approx((11, 3, 0.5), rel=0.15)


def test_the_empirical_variogram_follows_the_fields():
    variogram = Variogram("exponential", 3, 4, 0)
    measured = empirical_variogram(EVERYWHERE, drawn_field(variogram, 0))
    assert measured.semivariance[:5] == pytest.approx(
        4 * variogram.rise(measured.lag_mm[:5]), rel=0.15
    )


def test_it_stops_when_the_exact_variance_meets_the_target():
    values = drawn_field(Variogram("matern", 7, 1, 0), 1)
    sampler = KrigingVariance(GRID, Goal(relative_variance=0.05))
    while (node := sampler.ask()) is not None:
        sampler.tell(node, values[node])
    assert sampler.stop_reason == "variance"
    assert 0.02 < exact_variance(sampler.variogram, sampler.nodes).max() <= 0.0501
