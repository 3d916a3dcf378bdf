import numpy as np
import pytest
from scipy import ndimage, signal, special
from scipy.spatial.distance import cdist

from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.geostatistics.variogram import Variogram
from flawscout.algorithms.matern import posterior
from flawscout.algorithms.matern.covariance import correlation, draw_field
from flawscout.algorithms.matern.fit import MapError, Observations, fit_prior
from flawscout.algorithms.matern.mcmc import autocorrelation_time, sample_posterior
from flawscout.algorithms.matern.posterior import Posterior
from flawscout.algorithms.matern.zones import fit_zones
from flawscout.algorithms.sampling.base import Goal
from flawscout.algorithms.sampling.stepping.kriging_variance import KrigingVariance

SMALL = Grid.from_axes(np.arange(20) * 0.5, np.arange(14) * 0.8)
LARGE = Grid.from_axes(np.arange(96), np.arange(96))
SLANTED = Variogram("matern", 3, 1, 0.05, 1, 35, 3)


def observed(grid, model, share, seed=0, footprint_mm=0.0):
    rng = np.random.default_rng(seed)
    field, seen = draw_field(grid, model, rng, footprint_mm)
    nodes = rng.choice(field.size, round(share * field.size), replace=False)
    return field, Observations.of(
        grid,
        nodes,
        5 + seen.flat[nodes] + rng.normal(0, model.nugget**0.5, len(nodes)),
        footprint_mm,
    )


def dense(model, a, b):
    return model.correlation(
        cdist(SMALL.positions(a) @ model.stretch, SMALL.positions(b) @ model.stretch)
    )


@pytest.mark.parametrize("nu", [0.5, 1, 1.5, 2, 3, 5])
def test_the_mixture_is_the_matern_correlation(nu):
    model = Variogram("matern", 2, smoothness=nu)
    lag = np.linspace(0, 20, 50)
    h = lag[1:] / model.range_mm
    by_bessel = [1, *(2 ** (1 - nu) / special.gamma(nu) * h**nu * special.kv(nu, h))]
    assert correlation(model, lag, 0 * lag) == pytest.approx(by_bessel, abs=1e-3)
    assert model.correlation(lag) == pytest.approx(by_bessel, abs=1e-3)


def test_its_blur_is_a_gaussian_filters():
    lag = np.arange(-200, 201) * 0.1
    assert correlation(SLANTED, lag, lag[:, None], 0.49)[150:250, 150:250] == pytest.approx(
        ndimage.gaussian_filter(correlation(SLANTED, lag, lag[:, None]), 7)[150:250, 150:250],
        abs=1e-3,
    )


def test_draws_run_along_their_angle():
    field = draw_field(LARGE, Variogram("matern", 10, 1, 0, 1, 45, 8), np.random.default_rng(0))[0]
    assert np.std(field[1:, 1:] - field[:-1, :-1]) < 0.3 * np.std(field[1:, :-1] - field[:-1, 1:])


@pytest.mark.parametrize("share", [0.1, 0.9])
def test_the_map_equals_a_dense_solve(share):
    _, data = observed(SMALL, SLANTED, share)
    between = dense(SLANTED, np.arange(280), data.nodes)
    solved = np.linalg.solve(
        dense(SLANTED, data.nodes, data.nodes) + 0.05 * np.eye(len(data.nodes)), between.T
    )
    ours = Posterior(data, SLANTED)
    assert ours.mean().ravel() == pytest.approx(
        data.mean + data.spread * data.values @ solved, abs=1e-4
    )
    assert ours.std().ravel() == pytest.approx(
        data.spread * np.sqrt(1 - (between.T * solved).sum(axis=0)), rel=0.08
    )


def test_the_likelihood_of_few_points_is_exact():
    _, data = observed(SMALL, SLANTED, 0.075)
    covariance = dense(SLANTED, data.nodes, data.nodes) + 0.05 * np.eye(21)
    sill = data.values @ np.linalg.solve(covariance, data.values) / 21
    exact = -np.linalg.slogdet(covariance)[1] / 2 - 21 * np.log(sill) / 2
    assert data.likelihood(SLANTED)(SLANTED) == pytest.approx((exact, sill), rel=1e-4)


@pytest.mark.parametrize(("angle", "ratio"), [(30, 8), (-70, 3), (0, 1)])
def test_the_fit_recovers_the_prior_and_its_intervals_hold(angle, ratio):
    model = Variogram("matern", 3 * ratio**0.5, 1, 0.0025, 1, angle, ratio)
    field, data = observed(LARGE, model, 0.2)
    fit = fit_prior(data)
    assert (fit.smoothness, fit.ratio > 1) == (1, ratio > 1)
    assert fit.angle_deg == pytest.approx(angle, abs=10)
    assert (fit.range_mm, fit.range_mm / fit.ratio) == pytest.approx(
        (model.range_mm, model.range_mm / ratio), rel=0.25
    )
    ours = Posterior(data, fit)
    assert 0.9 <= np.mean(np.abs(ours.mean() - 5 - field) < 1.96 * ours.std()) <= 0.98


def test_a_reflector_does_not_hide_the_backgrounds_direction():
    model = Variogram("matern", 8, 1, 0.0025, 1, 30, 6)
    field, data = observed(LARGE, model, 0.15)
    assert [zone.name for zone in fit_zones(data)] == ["all"]

    distance = np.hypot(LARGE.x_mm - 30, LARGE.y_mm[:, None] - 60)
    reflector = 60 * np.exp(-0.5 * (distance / 2.5) ** 2)
    values = data.mean + data.spread * data.values + reflector.flat[data.nodes]
    background, overall = fit_zones(Observations.of(LARGE, data.nodes, values))
    assert background.share + overall.share == pytest.approx(1)
    assert (background.share[60, 30], background.share[10, 80]) == (0, 1)
    assert background.posterior.model.angle_deg == pytest.approx(30, abs=10)
    errors = [
        np.std((zone.posterior.mean() - field)[distance > 20]) for zone in (background, overall)
    ]
    assert errors[0] < 0.8 * errors[1]


def test_a_footprint_is_deblurred():
    field, data = observed(LARGE, Variogram("matern", 3, 1, 1e-4, 1), 0.4, footprint_mm=2)
    naive = Observations.of(LARGE, data.nodes, data.mean + data.spread * data.values)
    errors = [np.std(Posterior(each, fit_prior(each)).mean() - field) for each in (data, naive)]
    assert errors[0] < 0.75 * errors[1]


def test_the_sampler_brackets_the_truth():
    grid = Grid.from_axes(np.arange(40), np.arange(40))
    field, data = observed(grid, Variogram("matern", 3, 1, 0.04, 1), 0.3)
    sampled = sample_posterior(data, Variogram("matern", 4, 1, 0.1, 1), draws=100)
    assert 0.9 <= np.mean((sampled.lower < 5 + field) & (5 + field < sampled.upper)) <= 0.98
    for name, truth in {"length_mm": 3, "field_std": 1, "noise_std": 0.2}.items():
        assert sampled.chains[name].lower < truth < sampled.chains[name].upper
        assert sampled.chains[name].effective_sample_size > 10


def test_the_autocorrelation_time_of_an_autoregression():
    chain = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=50_000))
    assert autocorrelation_time(chain) == pytest.approx(1.8 / 0.2, rel=0.1)


def test_no_map_is_silently_wrong(monkeypatch):
    with pytest.raises(MapError, match="too few points"):
        Observations.of(SMALL, np.arange(30), np.where(np.arange(30) < 15, np.nan, np.arange(30.0)))
    with pytest.raises(MapError, match="constant"):
        Observations.of(SMALL, np.arange(30), np.full(30, 0.1))
    monkeypatch.setattr(posterior, "MOST_ITERATIONS", 1)
    with pytest.raises(MapError, match="did not converge"):
        Posterior(observed(SMALL, SLANTED, 0.4)[1], SLANTED).mean()


@pytest.mark.parametrize("ratio", [1, 6])
def test_kriging_variance_takes_up_a_direction_only_where_there_is_one(ratio):
    field = draw_field(
        LARGE, Variogram("matern", 4 * ratio, 1, 0, 1, 40, ratio), np.random.default_rng(1)
    )[0]
    sampler = KrigingVariance(LARGE, Goal(600))
    for _ in range(600):
        sampler.tell(node := sampler.ask(), field.flat[node])
    assert (sampler.variogram.ratio > 2) == (ratio > 1)
    assert sampler.variogram.angle_deg == pytest.approx(40 * (ratio > 1), abs=10)
