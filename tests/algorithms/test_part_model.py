"""Zones, failed readings, what the user knows, and the outcome that follows from them."""

import numpy as np
import pytest
from scipy import ndimage

from flawscout.algorithms.readings import find_codes

from support import measured
from support.everyday_results import ROWS, Form
from support.judging import Judged
from support.parts import real_part
from support.random_parts import flawed_part, sound_plate

Y, X = np.mgrid[:80, :120].astype(float)
BOTH_WAYS = pytest.mark.parametrize("dense", [False, True], ids=["adaptive", "dense"])


def disc(x, y, diameter):
    return np.hypot(X - x, Y - y) <= diameter / 2


def noise(seed=0):
    return np.random.default_rng(seed).normal(size=X.shape)


def judged(values, dense=False, **flaws):
    return Judged(values, dense=dense, **{"min_flaw_mm": 7} | flaws)


STEPS = 100 + 40 * np.digitize(X + 0.3 * Y, (50, 95))
ON_PART = (abs(X - 60 + 0.2 * (Y - 40)) < 44) & (abs(Y - 40) < 29)


@BOTH_WAYS
@pytest.mark.parametrize("blur_mm", [0, 1.2])
def test_flaws_beside_a_step_are_found_and_the_steps_are_not(dense, blur_mm):
    flaws = disc(48, 25, 10) | disc(100, 60, 10)
    scan = judged(ndimage.gaussian_filter(STEPS - 18.0 * flaws, blur_mm) + noise(), dense)
    assert (len(scan.indications), len(scan.summary["zones"])) == (2, 3)
    assert scan.f(flaws) > 0.8


def test_a_flaw_that_reads_like_the_next_step_is_still_a_flaw():
    flaw = disc(46, 40, 16) & (STEPS == 140)
    scan = judged(STEPS - 40 * flaw + noise())
    assert len(scan.indications) == 1
    assert scan.f(flaw) > 0.7


@BOTH_WAYS
def test_a_flaw_near_a_step_that_reads_like_its_other_side_is_no_island_of_that(dense):
    flaw = disc(52, 40, 9)
    assert judged(100 + 40.0 * ((X > 60) | flaw) + noise(), dense).f(flaw) > 0.9


@BOTH_WAYS
def test_a_flaw_that_fills_a_corner_is_told_from_a_step_across_it(dense):
    flaw = disc(0, 0, 44)
    assert judged(100 - 20 * flaw + noise(), dense).f(flaw) > 0.95
    step = judged(100 - 20 * (X + Y < 26) + noise(), dense)
    assert (step.outcome, len(step.summary["zones"])) == ("inconclusive", 2)


def test_steps_cost_few_points_and_are_clear_once_declared():
    plain = judged(100 + noise())
    unknown = judged(STEPS + noise())
    corners = [[(edge, 0), (200, 0), (200, 80), (edge - 24, 80)] for edge in (51, 96)]
    declared = judged(STEPS + noise(), zones=[{"polygon_mm": each} for each in corners])
    assert [each.outcome for each in (plain, unknown, declared)] == [
        "clear",
        "inconclusive",
        "clear",
    ]
    assert "Which is sound?" in unknown.notes
    assert len(unknown.nodes) < 1.3 * len(plain.nodes)
    zone_map = unknown.result.variables()["zone_map"].data
    assert sorted(zone_map[40, [10, 60, 110]]) == [1, 2, 3]


@BOTH_WAYS
@pytest.mark.parametrize(
    "water",
    [2 + noise(1), 65535, -9999, np.nan, 0, np.random.default_rng(1).uniform(0, 200, X.shape)],
    ids=["dark", "code", "nines", "missing", "zero", "wild"],
)
def test_water_is_no_flaw_and_sets_no_scale(water, dense):
    flaw = disc(50, 40, 12)
    scan = judged(np.where(ON_PART, 100 - 15 * flaw + noise(), water), dense)
    assert len(scan.indications) == 1
    assert scan.f(flaw) > 0.9
    assert scan.result.variables()["zone_map"].data[0, 0] == 0
    low, high = np.nanquantile(scan.result.value_map, (0.002, 0.998))
    assert 80 < low < high < 106


@BOTH_WAYS
def test_an_edge_where_the_echo_fades_before_it_fails_is_no_flaw(dense):
    flaw = disc(50, 40, 12)
    echo = ndimage.gaussian_filter(100.0 * ON_PART, 1.2) - 15 * flaw
    scan = judged(np.where(echo > 20, echo + noise(), np.nan), dense)
    assert len(scan.indications) == 1
    assert scan.f(flaw) > 0.9


def test_it_stops_trying_where_nothing_can_be_read():
    scan = judged(np.where(ON_PART, 100 + noise(), np.nan))
    assert len(scan.nodes) < 1.15 * len(judged(100 + noise()).nodes)
    assert scan.outcome == "inconclusive"
    assert "gave no reading" in scan.notes


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        (np.where(disc(60, 40, 9), np.nan, 100 + noise()), {}, "gave no reading"),
        (np.full(X.shape, np.nan), {}, "No point gave a reading"),
        (np.full(X.shape, 255.0), {}, "Every reading is 255"),
        (100 - 0.6 * X + noise(), {}, "varies by"),
        (100 + 250 * ndimage.gaussian_filter(noise(1), 8) * 0.4 + 0.2 * noise(), {}, "Look at"),
        (100 + noise(), {"min_flaw_mm": None, "points": 200}, "--min-flaw-mm"),
        (100 + noise(), {"points": 100}, "could have been missed"),
        (50 + noise(), {"reference": 100 + noise(1)}, "differs from the reference"),
        (100 + noise(), {"reference": np.where(X < 60, 100.0, np.nan)}, "reference has no"),
    ],
    ids=["hole", "blind", "flat", "slope", "rough", "no size", "budget", "other part", "half"],
)
def test_what_was_not_inspected_is_not_clear(values, options, words):
    scan = judged(values, **options)
    assert scan.outcome != "clear"
    assert words in scan.notes


@BOTH_WAYS
def test_a_flaw_within_a_larger_one_is_an_indication_of_its_own(dense):
    outer, inner = disc(60, 40, 44), disc(66, 42, 9)
    scan = judged(100 - 12 * outer - 40 * inner + noise(), dense)
    areas = sorted(each["area_mm2"] for each in scan.indications)
    assert areas == pytest.approx([inner.sum(), outer.sum()], rel=0.15)


@BOTH_WAYS
def test_a_flaw_that_reads_like_the_mis_triggers_is_found_among_them(dense):
    flaw = disc(40, 40, 16)
    wrong = flaw | (np.random.default_rng(3).random(X.shape) < 0.2)
    scan = judged(np.where(wrong, 5, 100 + noise()), dense)
    assert len(scan.indications) == 1
    assert scan.f(flaw) > 0.75
    assert "mis-triggers" in scan.notes
    assert np.nanmin(scan.result.value_map[:, 60:]) > 90


@BOTH_WAYS
def test_many_holes_of_one_depth_are_not_mis_triggers(dense):
    holes = np.any([disc(x, y, 8) for x in range(10, 120, 20) for y in (14, 40, 66)], axis=0)
    assert len(judged(np.where(holes, 30, 100 + noise()), dense).indications) == 18


def test_a_saturated_flaw_is_no_code():
    assert not find_codes(np.array([500.0, 510, 32767, 255, 4095]), ()).any()
    assert not find_codes(np.array([60000.0, 65535]), ()).any()
    assert find_codes(np.array([9.9, -1.1], dtype=np.float32), (-1.1,)).tolist() == [False, True]


def test_least_contrast_is_kept_and_stated():
    values = 100 - 12 * disc(30, 40, 12) - 30 * disc(90, 40, 12) + noise()
    assert 5 < judged(values).summary["least_contrast"] < 9
    scan = judged(values, least_contrast=20)
    assert [round(each["x_mm"]) for each in scan.indications] == [90]
    assert scan.summary["least_contrast"] == 20


def test_the_bottom_of_every_pit_is_found_and_the_deepest_comes_first():
    pits = [(25, 30, 14, 3.0), (63, 52, 6, 6.0), (97, 21, 8, 4.5)]
    wall = 10 + 0.03 * noise()
    for x, y, radius, depth in pits:
        wall -= depth * np.clip(1 - np.hypot(X - x, Y - y) / radius, 0, 1)
    scan = judged(wall, min_flaw_mm=6, nominal_thickness_mm=10)
    assert [each["peak_value"] for each in scan.indications] == pytest.approx([4, 5.5, 7], abs=0.1)
    expected = {"value": 4, "x_mm": 63, "y_mm": 52, "loss_percent": 60}
    assert scan.summary["thinnest"] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(("wall", "outcome"), [(9.7, "clear"), (8.0, "indications")])
def test_an_even_wall_is_judged_against_the_nominal(wall, outcome):
    assert judged(wall + 0.05 * noise(), nominal_thickness_mm=10).outcome == outcome


def test_a_reference_may_lie_a_node_off_and_differ_in_gain():
    holes = disc(30, 40, 9) | disc(60, 40, 9)
    flaw = disc(95, 30, 10)
    good = np.roll(np.where(holes, 2, STEPS) + noise(1), 1, axis=0)
    scan = judged(1.1 * np.where(holes, 2, STEPS) - 30 * flaw + noise(), reference=good)
    assert len(scan.indications) == 1
    assert scan.f(flaw) > 0.9


def test_length_and_edge_of_an_indication():
    bar = (abs(X - Y - 20) < 5) & (abs(Y - 40) <= 20)
    scan = judged(100 - 20 * (bar | disc(119, 20, 20)) + noise(), dense=True)
    inner, at_edge = sorted(scan.indications, key=lambda each: each["x_mm"])
    assert inner["length_mm"] == pytest.approx(np.hypot(48, 40) + 1, abs=0.5)
    assert inner["typical_value"] == pytest.approx(80, abs=0.3)
    assert (inner["touches_edge"], at_edge["touches_edge"]) == (False, True)


@pytest.mark.parametrize("degrees", [12, 25, 38, 70])
def test_a_crack_is_followed_to_its_tips(degrees):
    turned = ((X - 60) + 1j * (Y - 40)) * np.exp(-1j * np.radians(degrees))
    crack = (abs(turned.real) < 36) & (abs(turned.imag) < 1)
    [found] = judged(100 + 30 * crack + noise()).indications
    assert found["length_mm"] == pytest.approx(72, abs=3)


def test_a_speck_makes_no_blotch_in_the_map():
    values = 100 + noise()
    values.flat[judged(values).nodes[50]] = 500
    assert (judged(values).result.value_map > 110).sum() == 1


def test_random_parts_are_not_clear_and_sound_plates_are():
    for part in map(flawed_part, range(2, 8)):
        scan = Judged(part.values, min_flaw_mm=part.min_flaw_mm)
        assert all(map(scan.found, part.flaws))
    for plate in map(sound_plate, range(10)):
        assert Judged(plate.values, min_flaw_mm=plate.min_flaw_mm).outcome == "clear"


@pytest.mark.parametrize("row", ROWS, ids=lambda row: "-".join([row[0], *row[1]]))
def test_everyday_parts(row):
    name, options, _, is_right = row
    form = Form(name, seed=0)
    assert is_right(form.judged(False, options), form)


def test_the_measured_stepped_block():
    measured("stepped_block.npz")
    part = real_part("stepped_block")
    scan = Judged(part.values, 0.5, min_flaw_mm=5)
    assert scan.sizing_errors_mm(part.truth).max() < 2
    assert len(scan.summary["zones"]) == 4
    # The tip of one slot reads as a piece of its own.
    on_slot = [min(abs(each["y_mm"] - y) for y in (17.3, 142.6)) < 1 for each in scan.indications]
    assert on_slot.count(False) == 8


def test_a_stray_reading_does_not_part_a_line_into_zones():
    lines = np.random.default_rng(0).normal(100, 1, (30, 1, 200))
    assert {Judged(line, dense=True).outcome for line in lines} == {"clear"}
    stepped = lines + 10 * (np.arange(200) > 90)
    assert "clear" not in {Judged(line, dense=True).outcome for line in stepped}
