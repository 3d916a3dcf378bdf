"""Routes are judged by the emulated stage's true path, with geometry that is not the guard's."""

import itertools
import math

import numpy as np
import pytest
import shapely
from scipy import ndimage

from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.routing import FreeSpace, disc, polygon
from flawscout.instruments.bridges.bridge import BridgeSettings
from flawscout.instruments.errors import RefusedError
from flawscout.scanning.rig.guard import Guard
from flawscout.sim.track import Track
from flawscout.testing.proving_rig import ProvingRig

from support.keep_out import LIMITS, WALL, distance_mm, random_zones
from support.rigs import TABLES

NORMS = (1, 2, math.inf)


def guard_of(*zones, **settings):
    return Guard(BridgeSettings(driver="any", keep_out=zones, **LIMITS | settings))


def swept(stops, norm):
    """Points of all that a controller may cover, in whichever order it moves its axes."""
    shares = np.linspace(0, 1, 120)[:, None]
    if norm != 2:
        shares = np.array(list(itertools.product(np.linspace(0, 1, 25), repeat=2)))
    return np.vstack([a + shares * (b - a) for a, b in itertools.pairwise(np.array(stops))])


def reachable_mm(guard, start_mm):
    grid = Grid.from_axes(np.arange(0, 60.1, 0.5), np.arange(0, 40.1, 0.5))
    return grid.positions(np.flatnonzero(guard.reachable(grid, start_mm).inside))


@pytest.mark.parametrize("seed", range(12))
def test_every_reachable_node_has_a_route_that_keeps_the_clearance_and_the_limits(seed):
    rng = np.random.default_rng(seed)
    zones = random_zones(rng)
    clearance_mm = rng.choice([0, 0.3, 1, 2.5])
    guard = guard_of(*zones, clearance_mm=clearance_mm)
    targets = rng.permutation(reachable_mm(guard, (0, 0)))[:12].tolist()
    assert targets
    for norm, (start, target) in itertools.product(NORMS, itertools.pairwise(targets)):
        stops = [start, *guard.route(tuple(start), tuple(target), norm)]
        assert list(stops[-1]) == target
        assert distance_mm(swept(stops, norm), zones).min() > clearance_mm
        assert guard.objection(stops) is None


@pytest.mark.parametrize("seed", range(6))
def test_no_node_is_given_up_that_a_flood_reaches_with_room_to_spare(seed):
    zones = random_zones(np.random.default_rng(seed))
    grid = Grid.from_axes(np.arange(0, 60.1, 0.25), np.arange(0, 40.1, 0.25))
    far_mm = distance_mm(grid.positions(np.arange(grid.node_count)), zones).reshape(grid.shape)
    wide, tight = (ndimage.label(far_mm > least_mm)[0] for least_mm in (1.4, 0.8))
    inside = guard_of(*zones).reachable(grid, (0, 0)).inside
    assert inside[wide == wide[0, 0]].all()
    assert not inside[(tight != tight[0, 0]) | (far_mm <= 1)].any()


@pytest.mark.parametrize("driver", ["grbl", "vxm", "esp301", "zaber"])
@pytest.mark.parametrize("seed", range(2))
def test_true_paths_keep_clear_even_when_stopped_in_mid_move(driver, seed):
    rng = np.random.default_rng([seed, len(driver), ord(driver[0])])
    zones = random_zones(rng)
    with ProvingRig(bridge=TABLES[driver] | LIMITS | {"keep_out": zones}) as rig:
        bridge = rig.instruments.bridge
        bridge.configure()
        bridge.home()
        guard = Guard(rig.settings.bridge)
        track = Track(rig.bench.stage, rig.clock.now())
        targets = rng.permutation(reachable_mm(guard, guard.entry(bridge)))[:8].tolist()
        for number, target in enumerate(map(tuple, targets)):
            if number % 2:
                first_stop = guard.route(bridge.position_mm, target, bridge.path_norm)[0]
                bridge.start_move(first_stop)
                rig.clock.sleep(rng.uniform(0.05, 0.5))
            guard.move_to(bridge, target)
            assert rig.bench.stage.probe_mm(rig.clock.now()) == pytest.approx(target, abs=0.02)
        assert distance_mm(track.take(rig.clock.now()), zones).min() > 1


def test_a_way_round_is_short_and_has_few_stops():
    guard = guard_of({"centre_mm": (30, 20), "diameter_mm": 20})
    stops = [(0, 20), *guard.route((0, 20), (60, 20), 2)]
    assert len(stops) == 3
    assert sum(itertools.starmap(math.dist, itertools.pairwise(stops))) < 65
    assert len(guard.route((0, 20), (60, 20), 1)) <= 4


def test_a_clear_diagonal_is_no_licence_for_a_controller_that_moves_in_an_l():
    guard = guard_of({"x_mm": (35, 45), "y_mm": (0, 8)})
    assert guard.route((5, 5), (40, 35), 2) == [(40, 35)]
    assert guard.route((5, 5), (40, 35), 1) == [(5, 35), (40, 35)]


def test_a_narrow_slanted_passage_is_taken_as_a_staircase():
    zones = [
        {"polygon_mm": [(8, 4), (50, 46), (70, 46), (70, -5), (8, -5)]},
        {"polygon_mm": [(4, 4), (40, 40), (40, 50), (-5, 50), (-5, 4)]},
    ]
    stops = [(0, 0), *guard_of(*zones).route((0, 0), (38, 36), math.inf)]
    assert distance_mm(swept(stops, math.inf), zones).min() > 1


def test_a_way_round_never_leaves_the_limits():
    guard = guard_of({"x_mm": (28, 32), "y_mm": (0.5, 30)})
    assert max(y for _, y in guard.route((20, 1), (40, 1), 2)) > 31


@pytest.mark.parametrize(
    ("target", "why"),
    [
        ((30, 20), "in zone 1 of bridge.keep_out"),
        ((28.5, 20), "clearance of 1 mm"),
        ((50, 20), "no way"),
        ((-1, 20), "travel limits"),
        ((math.nan, 20), "travel limits"),
    ],
)
def test_a_target_out_of_reach_is_refused_with_the_reason(target, why):
    with pytest.raises(RefusedError, match=why):
        guard_of(WALL).route((0, 0), target, 2)


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("seed", range(6))
def test_a_probe_in_a_clearance_leaves_it_without_coming_closer(seed, norm):
    rng = np.random.default_rng(seed)
    zones = random_zones(rng)[:2]
    guard = guard_of(*zones, clearance_mm=2)
    places = rng.uniform((8, 8), (52, 32), (4000, 2))
    for start in places[np.abs(distance_mm(places, zones) - 1.1) < 0.9][:5]:
        stops = [start, *guard.route(tuple(start), (0, 0), norm)]
        least_mm = distance_mm(start[None], zones)[0]
        assert distance_mm(swept(stops, norm), zones).min() > least_mm - 0.05


def test_only_a_jog_to_the_nearest_way_out_leaves_a_zone():
    zone = {"x_mm": (-20, 3), "y_mm": (-20, 30)}
    with ProvingRig(bridge={"driver": "simulated", "keep_out": [zone]} | LIMITS) as rig:
        bridge = rig.instruments.bridge
        bridge.home()
        guard = Guard(rig.settings.bridge)
        for move, target in ((guard.move_to, (4.2, 0)), (guard.jog_stops, (2, 38))):
            with pytest.raises(RefusedError, match=r"inside zone 1 .* leads to \(4.1\d, 0.00\)"):
                move(bridge, target)
        assert rig.bench.stage.probe_mm(rig.clock.now()) == (0, 0)
        [exit_mm] = guard.jog_stops(bridge, (4.1, 0))
        bridge.move_to(exit_mm)
        assert guard.move_to(bridge, (2, 38)) == pytest.approx((2, 38))


@pytest.mark.parametrize(
    "zone",
    [
        {"x_mm": (30, 30), "y_mm": (10, 30)},
        {"x_mm": (30, 30), "y_mm": (20, 20)},
        {"polygon_mm": [(20, 10), (40, 30), (40, 10), (20, 30)]},
        {"polygon_mm": [(30, 20)] * 3},
        {"centre_mm": (30, 20), "diameter_mm": 1e-6},
    ],
)
def test_zones_without_width_or_with_crossed_sides_are_kept_out_of(zone):
    guard = guard_of(zone)
    assert "zone 1" in guard.objection([(0, 20), (60, 20)])
    assert guard.objection([(0, 20), *guard.route((0, 20), (60, 20), 2)]) is None


def test_any_polyline_can_be_checked():
    guard = guard_of({"x_mm": (28, 32), "y_mm": (0, 30)})
    assert guard.objection([(0, 0), (20, 35), (60, 35)]) is None
    assert guard.objection([(5, 5)]) is None
    assert "zone 1" in guard.objection([(0, 0), (20, 30.9), (60, 30.9)])
    assert "zone 1" in guard.objection([(30, 5)])
    assert "travel limits" in guard.objection([(0, 35), (60.5, 35), (50, 35)])
    assert "travel limits" in guard_of().objection([(0, 0), (math.nan, 1), (2, 2)])


def test_lines_in_sight_are_those_that_shapely_finds_clear():
    rng = np.random.default_rng(0)
    zones = [disc(tuple(centre), 5) for centre in rng.uniform(0, 60, (8, 2))]
    zones += [polygon(rng.uniform(0, 15, (6, 2)).tolist()), polygon([(40, 5), (50, 9), (45, 7)])]
    space = FreeSpace(((0, 60), (0, 60)), zones, 1, 0.05)
    starts, ends = rng.uniform(0, 60, (2, 2000, 2))
    outside = ~shapely.intersects_xy(shapely.union_all(zones), *starts.T)
    lines = shapely.linestrings(np.stack([starts, ends], axis=1))
    clear = shapely.distance(lines, shapely.union_all(zones)) > space.line_mm
    assert 0.1 < clear.mean() < 0.9
    assert np.array_equal(space.in_sight(starts, ends)[outside], clear[outside])
