"""The flaw estimate, and the default strategy that is built on it."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from flawscout.algorithms.flaws.detect import outline
from flawscout.algorithms.flaws.detect.flaw_map import Readings, map_flaws
from flawscout.algorithms.flaws.model.neighbours import Neighbours
from flawscout.algorithms.flaws.sizing.drop_rule import peak_of
from flawscout.algorithms.flaws.sizing.indications import Indications
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.readings import Sizing
from flawscout.algorithms.sampling.base import Goal
from flawscout.algorithms.sampling.stepping.baselines import Maximin, Raster
from flawscout.algorithms.sampling.stepping.edge import Akm2dEdge
from flawscout.sim.specimens.benchmark import benchmark_image

from support.measures import f_measure
from support.parts import noise_map

Y, X = np.mgrid[:90, :160].astype(float)
DISC = np.hypot(X - 50, Y - 40) < 14


def noise(sigma=0.05, seed=0):
    return np.random.default_rng(seed).normal(0, sigma, X.shape)


class Scanned:
    def __init__(self, values, strategy=Akm2dEdge, inside=None, **goal):
        grid = Grid.from_axes(np.arange(values.shape[1]), np.arange(values.shape[0]))
        grid = grid if inside is None else Grid(grid.x_mm, grid.y_mm, inside)
        goal = Goal(**(goal or {"points": 400}))
        self.sampler = sampler = strategy(grid, goal)
        while len(sampler.nodes) != goal.points and (node := sampler.ask()) is not None:
            sampler.tell(node, float(values.flat[node]))
        self.readings = Readings(grid, np.array(sampler.nodes), np.array(sampler.values))
        self.flaws = map_flaws(self.readings, goal.sizing, goal.min_flaw_mm)
        self.mask = self.flaws.mask
        self.indications = Indications(self.flaws).worst_first()


@pytest.mark.parametrize(
    ("strategy", "points", "least"),
    [(Akm2dEdge, 250, 0.88), (Akm2dEdge, 400, 0.93), (Maximin, 400, 0.78)],
)
def test_f_on_the_benchmark(strategy, points, least):
    parts = map(benchmark_image, range(10))
    assert (
        np.mean(
            [
                f_measure(Scanned(image, strategy, points=points).mask, truth)
                for image, truth in parts
            ]
        )
        >= least
    )


@pytest.mark.parametrize(
    "background",
    [
        np.full(X.shape, 4.0),
        np.minimum(4.2 + noise(), 4.0),
        4 + np.round(noise(0.3)) / 64,
        np.round(16 * (4 + X / 400)) / 16,
        4 + X / 160,
        4 + np.sin(X / 40) * np.cos(Y / 50) + noise(0.005),
        150 / np.hypot(X - 80, Y + 100) + noise(0.002),
    ],
    ids=["constant", "saturated", "quantised", "staircase", "slope", "wavy", "spreading"],
)
def test_backgrounds_with_little_or_no_spread(background):
    assert f_measure(Scanned(background - DISC).mask, DISC) > 0.97
    assert Scanned(background).indications == []


@pytest.mark.parametrize("dropouts", [0, 0.002, 0.03, 0.15])
def test_a_sound_part_has_no_indication(dropouts):
    for seed in range(8):
        values = np.where(
            np.random.default_rng(seed + 100).random(X.shape) < dropouts, -3, noise(seed=seed)
        )
        assert Scanned(values).indications == []


@pytest.mark.parametrize("kind", ["smoothed", "speckle"])
def test_the_peaks_of_correlated_noise_are_seldom_taken_for_flaws(kind):
    scans = [Scanned(noise_map(kind, seed).values, min_flaw_mm=10) for seed in range(20)]
    assert sum(bool(each.indications) for each in scans) <= 3


def test_dropouts_neither_hide_a_flaw_nor_become_one():
    for seed in range(8):
        values = np.where(
            np.random.default_rng(seed + 100).random(X.shape) < 0.04,
            -3,
            noise(seed=seed) - 0.4 * DISC,
        )
        scanned = Scanned(values)
        assert len(scanned.indications) == 1
        assert f_measure(scanned.mask, DISC) > 0.9


def test_a_lone_outlier_is_checked_and_let_go():
    values = noise()
    lone = Scanned(values, min_flaw_mm=16).sampler.nodes[40]
    values.flat[lone] = 5
    scanned = Scanned(values, min_flaw_mm=16)
    grid = scanned.readings.grid
    nearby = cdist(grid.positions(scanned.readings.nodes), [grid.position(lone)]) < 5
    assert 4 <= nearby.sum() <= 7
    assert (scanned.indications, len(scanned.flaws.unchecked_nodes)) == ([], 0)


@pytest.mark.parametrize(
    ("sizing", "levels"),
    [(Sizing(), (0.5, 0.5)), (Sizing(12), (0.25, 0.25)), (Sizing(above=0.8), (0.8, 0.2))],
)
def test_soft_flaws_are_sized_each_by_its_own_peak(sizing, levels):
    weak, strong = (np.exp(-0.5 * (np.hypot(X - x, Y - 45) / 6) ** 2) for x in (60, 92))
    truth = (weak > levels[0]) | (strong > levels[1])
    scanned = Scanned(
        weak + 4 * strong + noise(0.01),
        points=600,
        min_flaw_mm=8 + 2 * (not sizing.absolute),
        sizing=sizing,
    )
    assert len(scanned.indications) == 2
    assert f_measure(scanned.mask, truth) > 0.93


def test_every_flaw_of_the_smallest_size_is_found_and_the_scan_stops():
    rng = np.random.default_rng(0)
    for seed in range(25):
        flaw = np.hypot(X - rng.integers(160), Y - rng.integers(90)) <= 6
        scanned = Scanned(noise(seed=seed) + flaw, min_flaw_mm=12)
        assert scanned.sampler.stop_reason == "settled"
        assert len(scanned.sampler.nodes) < 400
        assert f_measure(scanned.mask, flaw) > 0.85


def test_the_guarantee_holds_in_a_ring_and_through_failed_readings():
    inside = (np.hypot(X - 80, Y - 45) < 44) & (np.hypot(X - 80, Y - 45) > 12)
    values = np.where(np.random.default_rng(1).random(X.shape) < 0.2, np.nan, noise())
    assert 2 * Scanned(values, inside=inside, min_flaw_mm=10).readings.coverage.radius_mm <= 10


def test_it_gives_up_on_a_patch_that_cannot_be_read():
    scanned = Scanned(np.where(DISC, np.nan, noise()), min_flaw_mm=10)
    assert len(scanned.sampler.nodes) < 500
    assert scanned.indications == []


def test_a_full_raster_is_mapped_exactly_thin_cracks_too():
    truth = DISC | ((Y == 70) & (X > 100))
    assert np.array_equal(Scanned(noise(0.02) + truth, Raster, points=None).mask, truth)


def test_a_line_scan():
    assert f_measure(Scanned((noise() + DISC)[40:41], points=50).mask, DISC[40:41]) > 0.95


def test_the_probability_is_doubtful_near_outlines_and_honest():
    doubts, errors = [], []
    for image, truth in map(benchmark_image, range(10)):
        probability = Scanned(image, points=300).flaws.probability
        band = (probability > 0.1) & (probability < 0.9)
        doubts += np.minimum(probability, 1 - probability)[band].tolist()
        errors += ((probability > 0.5) != truth)[band].tolist()
    assert np.mean(errors) == pytest.approx(np.mean(doubts), abs=0.1)


def test_expectation_propagation_equals_rejection_sampling():
    rng = np.random.default_rng(0)
    points = rng.random((6, 2))
    signs = np.array([1.0, 1, -1, -1, 1, -1])
    kernel = 1 / (1 + cdist(points, points, "sqeuclidean") / 0.2) ** 2
    assert outline._kernel_matrix(points.T.copy() / 0.2**0.5, points / 0.2**0.5) == pytest.approx(
        kernel
    )
    draws = rng.multivariate_normal(np.zeros(6), kernel, 2_000_000)
    kept = draws[((draws + outline._PRIOR_MEAN) * signs > 0).all(axis=1)]
    weights, explained = outline.expectation_propagation(kernel, signs)
    assert kernel @ weights == pytest.approx(kept.mean(axis=0), abs=0.04)
    assert np.diag(kernel - kernel @ explained @ kernel) == pytest.approx(
        kept.var(axis=0), abs=0.04
    )


def test_direct_edges_include_every_gabriel_edge_and_few_others():
    points = np.random.default_rng(0).random((40, 2))
    graph = Neighbours.of(points, 9)
    squared = cdist(points, points, "sqeuclidean")
    direct = set(zip(graph.sources[graph.direct], graph.others[graph.direct], strict=True))
    detour = (squared[:, None] + squared[None]).min(axis=2) / (squared + np.eye(40))
    assert set(zip(*np.nonzero(detour > 1 - 1e-9), strict=True)) <= direct
    assert min(detour[edge] for edge in direct) >= 0.9


@pytest.mark.parametrize("wild", [[57], [57, 31], [70, 48, 30]])
def test_wild_readings_of_any_heights_are_not_a_flaws_peak(wild):
    readings = np.array([*wild, *np.linspace(21, 17, 20), 12, 11, 9, 8])
    assert peak_of(readings) == pytest.approx(20, abs=4)
