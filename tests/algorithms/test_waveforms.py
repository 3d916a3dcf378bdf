"""Space-frequency kriging and focusing."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from flawscout.algorithms.focusing.forward_model import ForwardModel, focus_points
from flawscout.algorithms.focusing.setup import Setup
from flawscout.algorithms.focusing.stolt import focus_grid
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.geostatistics.local_kriging import (
    NUGGETS,
    Choice,
    KrigingSystem,
    model_ladder,
)
from flawscout.algorithms.geostatistics.variogram import SHAPES
from flawscout.algorithms.interpolation.space_frequency import SpaceFrequencyKriging
from flawscout.algorithms.interpolation.walls import krige_along_walls
from flawscout.algorithms.sampling.waveform import greatest_reduction
from flawscout.algorithms.signals.alignment import common_delays
from flawscout.algorithms.signals.spectra import Frames, band_pass
from flawscout.settings.specimens import BlockSettings
from flawscout.sim.specimens.block import Block

from support.measures import gcnr, normalised_error
from support.volumes import FullScan

IMMERSED = Setup((1480, 5920), (10,), 14.5e-6, 40e6, 200, (2e6, 9e6), 5e6, 2.0)
GRID = Grid.from_axes(np.arange(40) * 0.5, np.arange(30) * 0.6)


@pytest.fixture(scope="module")
def volume():
    return FullScan.simulated(0, (40, 40))


@pytest.mark.parametrize("samples", [1, 2, 37, 512])
def test_frames_invert_and_keep_energy(samples):
    traces = np.random.default_rng(0).normal(size=(3, samples)) + np.sin(np.arange(samples))
    frames = Frames.suited_to(traces)
    cells = frames.forward(traces)
    assert frames.inverse(cells) == pytest.approx(traces, abs=1e-5)
    assert np.abs(cells) ** 2 @ frames.energy_weights == pytest.approx(
        (traces**2).mean(axis=1), rel=1e-4
    )


@pytest.mark.parametrize("shape", SHAPES)
def test_the_shared_factorisation_is_ordinary_kriging(shape):
    rng = np.random.default_rng(0)
    points = rng.random((20, 2))
    targets = rng.random((7, 2))
    models = model_ladder(shape, 0.2)
    fields = rng.normal(size=(20, 2)).astype(np.float32).view(np.complex64)
    estimate, variance, noise = KrigingSystem(points, fields, models).predict(
        Choice(np.array([3]), np.array([7])), targets, np.ones(1)
    )
    system = np.ones((21, 21))
    system[:20, :20] = models[3].rise(cdist(points, points)) - NUGGETS[7] * np.eye(20)
    system[20, 20] = 0
    right = np.vstack([models[3].rise(cdist(points, targets)), np.ones(7)])
    weights = np.linalg.solve(system, right)
    assert estimate == pytest.approx(weights[:20].T @ fields, abs=1e-3)
    assert variance / noise * NUGGETS[7] == pytest.approx((weights * right).sum(axis=0), rel=1e-2)


@pytest.mark.parametrize(
    ("method", "variogram"),
    [
        *(("kriging", each) for each in (*SHAPES, "empirical")),
        ("kriging-fvnet", "gaussian"),
        ("sparse", "gaussian"),
    ],
)
def test_kriging_beats_idw_and_keeps_what_was_measured(volume, method, variogram):
    nodes = volume.random(0.1)
    block = volume.filled(method, nodes, variogram)
    assert volume.scores(block)[0] < 0.5 * volume.scores(volume.filled("idw", nodes))[0]
    assert np.array_equal(block.traces.reshape(1600, -1)[nodes], volume.at(nodes))
    assert np.array_equal(np.flatnonzero(block.variance == 0), np.sort(nodes))
    assert 0.8 < volume.covered(block) < 0.97


def test_unit_sign_and_a_common_echo_do_not_matter(volume):
    nodes = volume.random(0.15)
    wall = 50 * np.exp(-(((np.arange(512) - 40) / 9) ** 2))
    changed = FullScan(-1e-6 * (volume.traces + wall), volume.setup).filled("kriging", nodes).traces
    plain = volume.filled("kriging", nodes).traces
    assert np.linalg.norm(-1e6 * changed - wall - plain) < 0.02 * np.linalg.norm(plain)


def test_the_sparse_model_is_dropped_where_it_does_not_hold(volume):
    noise = FullScan(np.random.default_rng(0).normal(size=(12, 12, 512)), volume.setup)
    assert noise.filled("sparse", noise.random(0.3)).reflectivity is None


def test_told_traces_kriging_variance_gathers_at_a_flaw():
    block = Block(BlockSettings(flaws=[{"x_mm": 15, "y_mm": 25, "depth_mm": 9}]))
    rng = np.random.default_rng(0)
    times_s = 15e-6 + np.arange(150) / 50e6
    scan = FullScan(
        np.array([[block.signal(x, y, times_s, rng) for x in range(60)] for y in range(40)]),
        None,
        1.0,
    )
    near = np.hypot(*(scan.grid.positions(scan.variance_led(0.12)) - (15, 25)).T) < 8
    share_of_area = np.pi * 8**2 / 2400
    assert near.mean() > 1.5 * share_of_area


def test_variance_led_sampling_beats_random_at_low_coverage():
    volumes = [FullScan.simulated(seed, (40, 40)) for seed in range(4)]
    led, random = (
        np.mean([each.scores(each.filled("kriging", choose(each, 0.06)))[0] for each in volumes])
        for choose in (FullScan.variance_led, FullScan.random)
    )
    assert led < random


def test_each_next_candidate_gives_the_greatest_reduction():
    rng = np.random.default_rng(0)
    candidates = rng.random((30, 2))
    squared = 0.1 * rng.random(30)
    rate = rng.random(30)
    apart = cdist(candidates, candidates, "sqeuclidean")
    order = list(greatest_reduction(candidates, squared, rate))
    assert sorted(order) == list(range(30))
    for chosen in order[:10]:
        assert chosen == (np.maximum(squared - apart, 0) @ rate).argmax()
        squared = np.minimum(squared, apart[chosen])


def test_the_variance_alone_is_that_of_the_estimate(volume):
    nodes = volume.random(0.1)
    kriging = SpaceFrequencyKriging()
    given = volume.grid.positions(nodes), volume.at(nodes), volume.grid.positions(np.arange(1600))
    assert kriging.variance(*given) == pytest.approx(kriging(*given).variance)


@pytest.mark.parametrize(("jitter", "most_error"), [(0, 0.3), (3, 1.001)])
def test_kriging_follows_walls_whose_delay_can_be_told(jitter, most_error):
    rng = np.random.default_rng(0)
    grid = Grid.from_axes(np.arange(50), np.arange(30))
    nodes_mm = grid.positions(np.arange(1500))
    x, y = nodes_mm.astype(int).T
    wobble = rng.normal(0, 0.4, 50)[x] + rng.normal(0, 0.4, 30)[y]
    delays = 0.3 * x + 0.004 * y**2 + wobble + rng.normal(0, jitter, 1500)
    since = np.arange(128) - 40 - delays[:, None]
    traces = np.exp(-((since / 6) ** 2)) * np.cos(0.8 * since) + rng.normal(0, 0.002, since.shape)
    nodes = rng.choice(1500, 300, replace=False)
    kriging = SpaceFrequencyKriging()
    found = common_delays(traces)
    assert found == pytest.approx(delays - np.median(delays), abs=0.02)

    plain = kriging(nodes_mm[nodes], traces[nodes], nodes_mm)
    following = krige_along_walls(kriging, nodes_mm[nodes], traces[nodes], nodes_mm)
    errors = [np.linalg.norm(each.traces - traces) for each in (following, plain)]
    assert errors[0] < most_error * errors[1]


def test_h_passes_the_adjoint_test():
    rng = np.random.default_rng(0)
    model = ForwardModel(
        rng.uniform(0, 9, (15, 2)), rng.uniform(0, 9, (20, 2)), IMMERSED, rng.random(101)
    )
    image = rng.normal(size=(*model.shape, 2)).view(complex)[..., 0]
    traces = rng.normal(size=(15, 200))
    assert np.vdot(model.forward(image), traces) == pytest.approx(
        np.vdot(image, model.adjoint(traces)).real, rel=1e-10
    )


def test_h_delays_and_weights_the_pulse_as_a_plain_ray_does():
    setup = Setup((5900,), (), 4e-6, 50e6, 256, (1e6, 9e6), beam_deg=25)
    frequency = np.fft.rfftfreq(256, 1 / 50e6)
    pulse = np.exp(-(((frequency - 5e6) / 1.5e6) ** 2))
    model = ForwardModel(np.array([[3.0, 4.0]]), np.zeros((1, 2)), setup, pulse)
    image = np.zeros(model.shape, complex)
    z_mm = setup.z_mm[90]
    image[0, 90] = 1
    expected = np.fft.irfft(
        pulse * np.exp(-2j * np.pi * frequency * (2e-3 * np.hypot(5, z_mm) / 5900 - 4e-6))
    )
    expected *= 0.5 ** ((5 / z_mm / np.tan(np.radians(25))) ** 2)
    assert model.forward(image)[0] == pytest.approx(expected, abs=0.04 * expected.max())


@pytest.fixture(scope="module")
def immersed_point():
    settings = BlockSettings(
        probe_diameter_mm=2, noise_v=0, flaws=[{"x_mm": 8, "y_mm": 9, "depth_mm": 11}]
    )
    times_s = 14.5e-6 + np.arange(200) / 40e6
    rng = np.random.default_rng(0)
    block = Block(settings)
    return np.array([block.signal(x, y, times_s, rng) for x, y in GRID.positions(np.arange(1200))])


def test_both_paths_focus_a_point_through_water(immersed_point):
    by_frequency = focus_grid(immersed_point.reshape(30, 40, -1), GRID.pitch_mm, IMMERSED)
    by_rays = focus_points(GRID.positions(np.arange(1200)), immersed_point, GRID, IMMERSED)
    for image in (by_frequency, by_rays):
        row, column, plane = np.unravel_index(image.argmax(), image.shape)
        assert (GRID.x_mm[column], GRID.y_mm[row], IMMERSED.z_mm[plane]) == pytest.approx(
            (8, 9, 21), abs=0.2
        )
        assert (image[row, :, plane] > image.max() / 2).sum() <= 4
    assert normalised_error(by_rays, by_frequency) < 0.35


def test_stolts_resampling_equals_a_plain_phase_shift(immersed_point):
    traces = immersed_point.reshape(30, 40, -1)
    frequency = np.fft.rfftfreq(800, 1 / 40e6)[1:]
    field = np.fft.fft2(np.fft.rfft(traces, 800)[..., 1:], (90, 120), axes=(0, 1))
    field *= band_pass(frequency, 2e6, 9e6) * np.exp(-2j * np.pi * frequency * 14.5e-6)
    lateral2 = (np.fft.fftfreq(90, 0.6)[:, None] ** 2 + np.fft.fftfreq(120, 0.5) ** 2)[..., None]
    water, steel = (
        np.sqrt(np.maximum((frequency / (500 * c)) ** 2 - lateral2, 0)) for c in (1480, 5920)
    )
    field *= np.clip(
        3 * (1 - lateral2 / (frequency / 2.96e6 * IMMERSED.aperture_sines(1)[1]) ** 2), 0, 1
    )
    planes = slice(24, 32, 2)
    plain = [
        np.abs(
            np.fft.ifft2((field * np.exp(2j * np.pi * (10 * water + (z - 10) * steel))).sum(axis=2))
        )[:30, :40]
        / 400
        for z in IMMERSED.z_mm[planes]
    ]
    ours = focus_grid(traces, GRID.pitch_mm, IMMERSED)[..., planes]
    assert ours == pytest.approx(np.stack(plain, axis=2), abs=0.04 * float(ours.max()))


def test_the_thesis_measures():
    reference = np.array([1.0, 0, 0, 0])
    assert normalised_error(7 * reference, reference) == 0
    assert normalised_error(np.array([1.0, 1, 0, 0]), reference) == pytest.approx(0.5**0.5)
    assert (gcnr(reference, reference), gcnr(np.array([1.0, 1, 0, 0]), reference)) == pytest.approx(
        (1, 2 / 3)
    )
