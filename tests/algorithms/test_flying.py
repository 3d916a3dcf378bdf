"""The motion model, sweeps and flown outlines. The contract suite covers what all strategies do."""

import numpy as np
import pytest
from scipy import ndimage

from flawscout.algorithms.flaws.detect.flaw_map import Readings, map_flaws
from flawscout.algorithms.flaws.model.lines import Lines
from flawscout.algorithms.geometry.coverage import Coverage
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.geometry.shapes import in_disc
from flawscout.algorithms.motion import Cornering, Flight, Path, Profile, move_seconds
from flawscout.algorithms.readings import Knowledge, Sizing
from flawscout.algorithms.sampling.base import Goal
from flawscout.algorithms.sampling.flying.advice import stepping_advice, sweep_seconds
from flawscout.algorithms.sampling.flying.edge import FlyingEdge
from flawscout.algorithms.sampling.flying.kriging_variance import FlyingKrigingVariance
from flawscout.algorithms.sampling.flying.pacing import Pacer
from flawscout.algorithms.sampling.flying.raster import FlyingRaster
from flawscout.algorithms.sampling.flying.strokes import rounded
from flawscout.algorithms.sampling.following import tie_lines
from flawscout.algorithms.sampling.lattice import hexagonal_lattice
from flawscout.algorithms.sampling.steering import Criteria
from flawscout.sim.specimens.benchmark import benchmark_image

from support.measures import f_measure

CURVES = Flight(Cornering())
GRID = Grid.from_axes(np.arange(120.0), np.arange(90.0))


def noise(seed=0, sigma=1.0):
    return np.random.default_rng(seed).normal(0, sigma, GRID.shape)


def disc(centre, diameter):
    return in_disc(GRID.x_mm, GRID.y_mm, centre, diameter)


def flown(strategy, values, grid=GRID, flight=CURVES, others=(), trace_of=None, **goal):
    sampler = strategy(grid, Goal(flight=flight, **goal))
    while path := sampler.ask_path():
        nodes = path.measured_nodes
        sampler.other_gates.tell(nodes, np.array([each.flat[nodes] for each in others]))
        sampler.tell_burst(nodes, values.flat[nodes], trace_of and list(map(trace_of, nodes)))
    return sampler


def flaws_of(sampler, values):
    nodes = sampler.told_so_far()[0]
    readings = Readings(sampler.grid, nodes, values.flat[nodes])
    return map_flaws(readings, None, sampler.goal.min_flaw_mm, sampler.goal.knowledge)


@pytest.mark.parametrize(
    ("asked", "move_mm", "measured"), [(50, 0.5, 50), (50, 0.25, 37.7), (20, 0.05, 16.9)]
)
def test_short_moves_are_as_slow_as_on_grbls_firmware(asked, move_mm, measured):
    points = np.column_stack([np.arange(400) * move_mm, np.zeros(400)])
    first, second = Profile(points, asked, 200, Cornering()).times_at(points[[100, 300], 0])
    assert 200 * move_mm / (second - first) == pytest.approx(measured, abs=0.05)


def test_without_cornering_a_profile_stops_at_every_point():
    points = np.array([[0, 0], [3, 4], [60, 4], [60, 4.5]])
    profile = Profile(points, 50, 200)
    moves = [move_seconds(*move, 50, 200, 2) for move in np.diff(points, axis=0)]
    assert profile.times_at(profile.along_mm[1:]) == pytest.approx(np.cumsum(moves))
    assert profile.positions_at(np.cumsum(moves)) == pytest.approx(points[1:])


def test_a_rounded_turn_is_quicker_and_keeps_to_the_acceleration():
    corners = np.array([[0, 0], [30, 0], [30, 9], [0, 9.0]])
    turn = Profile(rounded(corners, 0.01), 50, 200, Cornering())
    assert turn.seconds < 0.9 * Profile(corners, 50, 200, Cornering()).seconds
    # The turn is a half circle with a radius of 4.5 mm.
    speed = turn.speeds_at(turn.along_mm[-1:] / 2)
    assert speed == pytest.approx(np.sqrt(200 * 4.5), rel=0.1)


def test_the_output_goes_on_once_at_each_shot():
    points = np.array([[0, 0], [4, 0], [4, 4.0]])
    path = Path(points, np.array([1, 3.5, 4, 6]), np.arange(4), 50)
    moves, is_on = path.pulse_moves()
    rises = np.flatnonzero(np.diff(is_on.astype(int), prepend=0) > 0)
    assert moves[rises] == pytest.approx(np.array([[1, 0], [3.5, 0], [4, 0], [4, 2]]))
    assert not is_on[-1]


@pytest.mark.parametrize("pitch_mm", [(1, 1), (0.25, 0.25), (0.3, 2)])
@pytest.mark.parametrize("read_s", [0, 0.03])
def test_no_disc_slips_through_a_sweep_wherever_its_centre_lies(pitch_mm, read_s):
    grid = Grid.from_axes(np.arange(0, 70, pitch_mm[0]), np.arange(0, 53, pitch_mm[1]))
    flight = Flight(Cornering(), read_s=read_s)
    sampler = flown(FlyingRaster, np.zeros(grid.shape), grid, flight, min_flaw_mm=8)
    centres = np.random.default_rng(0).uniform(0, grid.size_mm, (2000, 1, 2))
    points = grid.positions(sampler.readings()[0])
    assert np.linalg.norm(centres - points, axis=2).min(axis=1).max() < 4
    assert sampler.planned_s == pytest.approx(sweep_seconds(grid, sampler.goal)[0], rel=0.1)


def test_outlines_beat_a_raster_that_takes_a_third_longer():
    grid = Grid.from_axes(np.arange(200.0), np.arange(200.0))

    def mean_f(strategy, seconds):
        scores = []
        for values, truth in map(benchmark_image, range(3)):
            sampler = flown(strategy, values, grid, rig_seconds=seconds)
            scores.append(f_measure(flaws_of(sampler, values).mask, truth))
        return np.mean(scores)

    assert mean_f(FlyingEdge, 95) > max(mean_f(FlyingRaster, 127), 0.96)


@pytest.mark.parametrize("flight", [CURVES, Flight()])
def test_the_smallest_flaws_are_outlined_among_dropouts_and_at_the_edge(flight):
    truth = disc((30, 31.5), 8.5) | disc((85, 60), 8.5) | disc((119, 20), 16)
    values = np.where(np.random.default_rng(1).random(GRID.shape) < 0.01, -40, noise() + 10 * truth)
    sampler = flown(FlyingEdge, values, flight=flight, min_flaw_mm=8)
    assert sampler.stop_reason == "settled"
    assert f_measure(flaws_of(sampler, values).mask, truth) > 0.95


def test_dropouts_that_take_several_readings_of_a_line_are_no_flaws():
    truth = disc((60, 45), 36)
    specks = np.random.default_rng(3).random(GRID.shape) < 0.02
    long = ndimage.binary_dilation(specks & (noise(4) > -0.5), np.ones((1, 3)))
    values = np.where(specks | long, noise(5, 8) - 40, noise() - 20 * truth)
    mask = flaws_of(flown(FlyingRaster, values, min_flaw_mm=6), values).mask
    assert f_measure(mask, truth) > 0.9


def test_gaps_that_failed_readings_leave_are_measured_again():
    values = noise()
    row = flown(FlyingRaster, values, min_flaw_mm=10).readings()[0][600] // 120
    values[row, 30:80] = np.nan
    sampler = flown(FlyingEdge, values, min_flaw_mm=10)
    assert 2 * Coverage.of(GRID, sampler.readings()[0]).radius_mm <= 10


def test_the_bottom_of_each_pit_is_measured():
    y, x = np.mgrid[:90, :120]
    values = 10 + noise(sigma=0.01)
    bottoms = (33, 40), (58, 87)
    for row, column in bottoms:
        values -= 4 * np.exp(-np.hypot(x - column, y - row) / 4)
    knowledge = Knowledge(nominal=np.full(GRID.shape, 10.0), is_thickness=True)
    sampler = flown(FlyingEdge, values, min_flaw_mm=10, knowledge=knowledge)
    assert not any(sampler.open.reshape(GRID.shape)[bottom] for bottom in bottoms)


def test_a_flaw_that_only_another_gate_shows_is_outlined():
    truth = disc((60, 40), 14)
    other = noise(1) + 10 * truth
    gates = (Criteria(Sizing(), Knowledge()),)
    sampler = flown(FlyingEdge, noise(), others=[other], min_flaw_mm=10, other_gates=gates)
    assert f_measure(flaws_of(sampler, other).mask, truth) > 0.98


def test_sound_speckled_parts_get_no_indication():
    calls = 0
    for seed in range(10):
        white = np.random.default_rng(seed).normal(size=(2, *GRID.shape))
        values = np.hypot(*ndimage.gaussian_filter(white, (0, 2, 2), mode="wrap"))
        calls += flaws_of(flown(FlyingEdge, values, min_flaw_mm=10), values).mask.any()
    assert calls == 0


def test_lines_are_told_from_points():
    def pattern(nodes):
        return Lines.of(Coverage.of(GRID, nodes), nodes)

    lines = pattern(np.arange(GRID.node_count).reshape(GRID.shape)[4::9, ::2].ravel())
    assert (lines.index_mm, lines.step_mm) == (9, 2)
    assert pattern(hexagonal_lattice(GRID, 4)) is None
    assert pattern(np.arange(GRID.node_count)) is None
    assert pattern(np.random.default_rng(0).choice(GRID.node_count, 40, replace=False)) is None


def test_kriging_variance_stops_at_its_target_and_flies_longer_for_a_lower_one():
    values = ndimage.gaussian_filter(noise(), 8)
    rough, fine = (flown(FlyingKrigingVariance, values, relative_variance=v) for v in (0.2, 0.03))
    assert rough.stop_reason == fine.stop_reason == "variance"
    assert rough.told < fine.told < GRID.node_count / 2


def test_kriging_variance_lays_more_lines_where_traces_differ():
    time = np.linspace(-3, 3, 48)
    echo = np.exp(-(time**2)) * np.cos(6 * time)
    strength = ndimage.gaussian_filter(noise(), 2) * 8 * (GRID.y_mm[:, None] >= 60)

    def trace_of(node):
        return strength.flat[node] * echo + np.random.default_rng(node).normal(0, 0.01, 48)

    sampler = flown(FlyingKrigingVariance, noise(), trace_of=trace_of, rig_seconds=55)
    rows = sampler.readings()[0] // 120
    assert (rows >= 60).sum() > 1.25 * (rows < 30).sum()


def test_stepping_is_advised_only_where_it_is_quicker():
    assert stepping_advice(GRID, Goal(min_flaw_mm=10, flight=CURVES)) is None
    slow = Flight(Cornering(), most_records=2, arm_s=1.5)
    assert "Stepping would be quicker" in stepping_advice(GRID, Goal(min_flaw_mm=10, flight=slow))


def test_flaws_that_lie_far_apart_are_each_visited_once():
    grid = Grid.from_axes(np.arange(300.0), np.arange(60.0))
    centres = [(30, 30), (120, 25), (270, 35)]
    truth = np.any([in_disc(grid.x_mm, grid.y_mm, centre, 24) for centre in centres], axis=0)
    values = 10 * truth + np.random.default_rng(0).normal(0, 1, grid.shape)
    swept = flown(FlyingRaster, values, grid, min_flaw_mm=10).told
    later = flown(FlyingEdge, values, grid, min_flaw_mm=10).readings()[0][swept:]
    x_mm = grid.positions(later[truth.flat[later]])[:, 0]
    assert np.count_nonzero(np.diff(x_mm // 100)) == 2


@pytest.mark.parametrize("flight", [CURVES, Flight()])
def test_a_field_of_pits_is_rastered_and_the_rest_is_not(flight, monkeypatch):
    centres = np.random.default_rng(0).uniform((2, 2), (50, 88), (45, 2))
    truth = np.any([disc(centre, 5) for centre in centres], axis=0)
    values = noise() + 20 * truth
    fits = []
    monkeypatch.setattr(Pacer, "count", lambda *call, count=Pacer.count: fits.append(count(*call)))
    sampler = flown(FlyingEdge, values, flight=flight, min_flaw_mm=4)
    measured = ~sampler.open.reshape(GRID.shape)
    assert measured[:, :50].mean() > 0.7 > 0.4 > measured[:, 70:].mean()
    assert sampler.planned_s < flown(FlyingRaster, values, flight=flight).planned_s
    assert len(fits) < 25
    assert f_measure(flaws_of(sampler, values).mask, truth) > 0.9


@pytest.mark.parametrize("flight", [CURVES, Flight(), Flight(line_axes="x")])
def test_the_rows_of_a_sweep_are_tied_by_one_stroke_where_the_bridge_can_fly_it(flight):
    sampler = FlyingEdge(GRID, Goal(min_flaw_mm=10, flight=flight))
    paths = []
    while path := sampler.ask_path():
        paths.append(path)
        sampler.tell_burst(path.measured_nodes, noise().flat[path.measured_nodes])
    assert sampler.stop_reason == "settled"
    assert not any(map(len, tie_lines(GRID, sampler.told_so_far()[0], 10)))
    if flight.line_axes == "xy":
        along = np.ptp(GRID.positions(paths[0].measured_nodes[:2]), axis=0).argmax()
        tie_mm = np.ptp(GRID.positions(paths[-1].measured_nodes), axis=0)
        assert tie_mm[along] == 0
        assert tie_mm[1 - along] > 70


def test_a_scan_that_ended_on_its_first_path_has_an_empty_map():
    nothing = Readings(GRID, np.array([], dtype=np.int64), np.array([]))
    assert not map_flaws(nothing, None, None).mask.any()
