"""Acceptance rules, and the proposal that follows from them."""

import json
from collections import Counter
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import tomlkit

import flawscout.api as fs
from flawscout.algorithms.acceptance.counting import in_fullest_window
from flawscout.settings.job import JobSettings
from flawscout.settings.loading import SettingsError

from support import ROOT, save_map, summary
from support.borderline_parts import KINDS, arrowhead, borderline_part, ellipse
from support.borderline_results import inspect, tally

PITCH_MM = 0.5
Y, X = PITCH_MM * np.mgrid[:64, :100]


def disc(x_mm, y_mm, diameter_mm):
    return np.hypot(X - x_mm, Y - y_mm) <= diameter_mm / 2


def plate(flawed=False, sound=20, contrast=40, noise=1):
    return sound + contrast * flawed + np.random.default_rng(0).normal(0, noise, X.shape)


def judged(values, flaws=None, **rules):
    job = {"acceptance": rules, "flaws": flaws or {}}
    return fs.open(values, pitch_mm=PITCH_MM, job=job)


def replayed(values, min_flaw_mm=6, points=None, fly=False, **rules):
    options = {"min_flaw_mm": min_flaw_mm, "points": points, "fly": fly}
    return fs.replay(values, pitch_mm=PITCH_MM, job={"acceptance": rules}, **options)


def reasons(scan):
    return " ".join(scan.summary["acceptance"]["reasons"])


FLAW = disc(15.1, 16.2, 12)
"""113 mm²."""
PORES = disc(10, 10, 4) | disc(17, 10, 4) | disc(24, 10, 4) | disc(42, 24, 4)
"""Each 12.6 mm². The first three are 3 mm apart, and span 18 mm."""
RIGHT = {"x_mm": [19, 50], "y_mm": [0, 32], "name": "rim"}
FAR_RIGHT = {"x_mm": [30, 50], "y_mm": [0, 32]}


@pytest.mark.parametrize(
    ("flawed", "rules", "proposal", "said"),
    [
        (False, {"max_area_mm2": 50}, "accept", "Nothing breaks max_area_mm2 = 50"),
        (FLAW, {"max_area_mm2": 130}, "accept", "max_area_mm2 = 130"),
        (FLAW, {"max_area_mm2": 114}, "undecided", "may break max_area_mm2 = 114"),
        (FLAW, {"max_area_mm2": 100}, "reject", "Indication 1: area"),
        (FLAW, {"max_length_mm": 13.5}, "accept", "max_length_mm"),
        (FLAW, {"max_length_mm": 11}, "reject", "breaks max_length_mm = 11"),
        (FLAW, {"max_amplitude": 70}, "accept", "max_amplitude"),
        (FLAW, {"max_amplitude": 61}, "undecided", "may break max_amplitude"),
        (FLAW, {"max_amplitude": 55}, "reject", "breaks max_amplitude"),
        (False, {"max_amplitude": 25}, "undecided", "too faint"),
        (PORES, {"max_area_mm2": 25, "merge_within_mm": 1}, "accept", ""),
        (PORES, {"max_area_mm2": 25, "merge_within_mm": 2.8}, "undecided", "taken as one"),
        (PORES, {"max_area_mm2": 25, "merge_within_mm": 4}, "reject", "taken as one"),
        (PORES, {"max_length_mm": 16, "merge_within_mm": 4}, "reject", "as one: length"),
        (PORES, {"max_count": 3}, "reject", "count 4"),
        (PORES, {"max_count": 3, "count_window_mm": [20, 20]}, "accept", "per 20 × 20 mm"),
        (PORES, {"max_count": 2, "count_window_mm": [20, 20]}, "reject", "count 3"),
        (PORES, {"max_count": 2, "merge_within_mm": 4}, "accept", ""),
        (PORES, {"max_count": 0, "count_from_area_mm2": 20}, "accept", ""),
        (PORES, {"max_count": 0, "count_from_length_mm": 4.2}, "undecided", "count 0 to 4"),
        (FLAW, {"max_area_mm2": 200, "zones": [RIGHT | {"max_area_mm2": 50}]}, "reject", "rim"),
        (FLAW, {"max_area_mm2": 50, "zones": [RIGHT | {"max_area_mm2": 200}]}, "reject", ""),
        (FLAW, {"zones": [FAR_RIGHT | {"max_area_mm2": 50}]}, "accept", "in zone 1"),
        (FLAW, {"max_count": 5, "zones": [FAR_RIGHT | {"x_mm": [70, 80]}]}, "undecided", "outside"),
        (disc(0, 16, 12), {"max_area_mm2": 90}, "undecided", "may go on beyond"),
        (disc(0, 16, 12), {"max_area_mm2": 90, "whole_part": True}, "accept", ""),
    ],
)
def test_each_rule(flawed, rules, proposal, said):
    scan = judged(plate(flawed), **rules)
    assert (scan.proposal, said in reasons(scan)) == (proposal, True), reasons(scan)
    json.dumps(scan.summary, allow_nan=False)


def test_each_indication_has_its_own_proposal_and_clusters_are_listed():
    scan = judged(plate(PORES), max_area_mm2=25, merge_within_mm=4)
    own = {round(each["x_mm"]): (each["proposal"], each["rules"]) for each in scan.indications}
    rejected = ("reject", ["max_area_mm2"])
    assert own == {10: rejected, 17: rejected, 24: rejected, 42: ("accept", [])}
    [cluster] = scan.summary["acceptance"]["clusters"]
    assert cluster["area_range_mm2"][0] < 3 * np.pi * 4 < cluster["area_range_mm2"][1]


def test_least_wall_holds_in_pits_and_for_a_wall_that_is_thin_all_over():
    pitted = plate(FLAW, sound=10, contrast=-3, noise=0.02)
    assert judged(pitted, least_thickness_mm=6.5).proposal == "accept"
    scan = judged(pitted, {"nominal_thickness_mm": 10}, least_thickness_mm=7.5)
    assert scan.proposal == "reject"
    areas = {row["over_percent"]: row["area_mm2"] for row in scan.summary["wall_loss"]["areas"]}
    assert (areas[20], areas[40]) == (pytest.approx(113, rel=0.03), 0)
    thin = judged(plate(sound=6, noise=0.02), least_thickness_mm=7)
    assert (thin.proposal, thin.indications) == ("reject", [])
    assert thin.summary["thinnest"]["value"] == pytest.approx(6, abs=0.1)


def test_the_skirt_of_a_strong_echo_is_no_reason_of_its_own():
    bell = 0.5 ** (np.hypot(X - 25, Y - 16) / 4) ** 2
    [reason] = judged(plate(bell, contrast=300), max_amplitude=60).summary["acceptance"]["reasons"]
    assert reason.startswith("Indication 1: amplitude")


def test_one_thin_reading_neither_rejects_nor_passes():
    wall = plate(sound=10, noise=0.02)
    wall[30, 40] = 5
    assert judged(wall, least_thickness_mm=7).proposal == "undecided"


def test_loss_of_back_wall_is_against_sound_material():
    shadowed = plate(FLAW, sound=80, contrast=-60, noise=0.3)
    proposals = [judged(shadowed, max_back_wall_loss_db=db).proposal for db in (11, 12.1, 14)]
    assert proposals == ["reject", "undecided", "accept"]


def test_what_was_not_seen_is_never_accepted():
    coarse = replayed(plate(), min_flaw_mm=12, max_area_mm2=50)
    assert (coarse.outcome, coarse.proposal) == ("clear", "undecided")
    assert "min_flaw_mm is too coarse" in reasons(coarse)
    hurried = replayed(plate(FLAW), points=40, max_area_mm2=900)
    assert (hurried.outcome, hurried.proposal) == ("indications", "undecided")
    assert judged(np.zeros(X.shape), max_area_mm2=50).proposal == "undecided"
    clipped = judged(np.minimum(plate(FLAW, contrast=90), 60), max_amplitude=80)
    assert (clipped.proposal, "clipped" in reasons(clipped)) == ("undecided", True)
    unread = judged(
        np.where(disc(15, 16, 4), np.nan, plate(FLAW, 10, -2, 0.02)), least_thickness_mm=6
    )
    assert (unread.proposal, "without a reading" in reasons(unread)) == ("undecided", True)


def test_parts_near_the_limits():
    """The short form of benchmarks/bench_acceptance.py."""
    counts = sum((tally(kind, [7]) for kind in KINDS), Counter())
    assert counts["rejectable"] >= 3
    assert counts["passed"] == 0
    assert counts["undecided"] <= 2
    assert min(counts["areas"], counts["lengths"]) >= 0.9 * counts["flaws"]


def test_a_flaw_that_is_too_long_by_its_sharp_tips_is_not_accepted():
    counts = tally(arrowhead, [3024])
    assert (counts["rejectable"], counts["passed"], counts["lengths"]) == (1, 0, 2)


def test_a_budget_goes_to_the_flaw_that_decides():
    part = borderline_part(ellipse, 4)
    steered, plain = (inspect(part, with_rules, points=400) for with_rules in (True, False))
    widths = [np.ptp(each["indications"][0]["area_range_mm2"]) for each in (steered, plain)]
    assert widths[0] < 0.8 * widths[1]


def test_a_flying_scan_measures_until_the_rule_is_decided():
    near, far = (replayed(plate(FLAW), 8, fly=True, max_area_mm2=limit) for limit in (120, 400))
    assert (near.proposal, far.proposal) == ("accept", "accept")
    assert far.indications[0]["area_range_mm2"][1] > 120
    assert "full coverage" in reasons(near)


def test_the_fullest_window_is_that_of_a_search_of_all():
    rng = np.random.default_rng(0)
    for _ in range(20):
        low = rng.integers(0, 20, (15, 2))
        high = low + rng.integers(0, 4, (15, 2))
        corners = np.array(list(product(range(-8, 25), repeat=2)))[:, None]
        most = ((corners <= high) & (np.add(corners, (7, 4)) >= low)).all(axis=2).sum(axis=1).max()
        assert in_fullest_window(np.stack([low, high], axis=1), (7, 4)).sum() == most


GATED = {"gate": {"start_us": 1, "end_us": 2}}
TWO_GATES = GATED | {"gates": {"back": {"start_us": 2, "end_us": 3}}}


@pytest.mark.parametrize(
    ("tables", "rules", "said"),
    [
        ({}, {}, "needs at least one"),
        ({}, {"max_area": 3}, "max_area_mm2"),
        ({}, {"max_area_mm2": -3}, "greater than 0"),
        ({}, {"max_area_mm2": 3, "count_window_mm": [5, 5]}, "without max_count"),
        (GATED, {"least_thickness_mm": 3}, "'thickness'"),
        (TWO_GATES, {"max_back_wall_loss_db": 6}, "needs back_wall_gate"),
        (TWO_GATES, {"max_back_wall_loss_db": 6, "back_wall_gate": "bak"}, "'back'"),
    ],
)
def test_rules_that_cannot_work_are_refused(tables, rules, said):
    with pytest.raises(SettingsError, match=said):
        fs.replay(plate(), pitch_mm=PITCH_MM, job={**tables, "acceptance": rules})


def test_the_proposal_becomes_an_exit_status(flawscout):
    save_map("plate.npz", plate(FLAW), PITCH_MM)
    for limit in (80, 114, 200):
        tables = {"flaws": {"min_flaw_mm": 8}, "acceptance": {"max_area_mm2": limit}}
        Path(f"{limit}.toml").write_text(tomlkit.dumps(tables))
    first = flawscout("replay", "plate.npz", "--job", "80.toml", "--out", "a", "--exit-status")
    assert (first.status, first.out.count("Proposal: reject")) == (3, 1)
    assert flawscout("resume", "a").status == 0
    assert flawscout("resume", "a", "--exit-status").status == 3
    again = ("--exit-status", "--serial-number", "S-9", "--out")
    assert flawscout("evaluate", "a", "--job", "200.toml", *again, "b").status == 0
    assert summary("b")["traceability"] == {"serial_number": "S-9"}
    linear = ("reconstruct", "plate.npz", "--interpolate", "linear", "--workers", 0)
    assert flawscout(*linear, "--job", "114.toml", *again, "c").status == 4
    assert flawscout("report", "c", "--exit-status").status == 4
    assert flawscout("replay", "plate.npz", *again, "d").status == 2
    assert not Path("d").exists()


def test_the_examples_are_jobs():
    assert JobSettings.load(ROOT / "examples/acceptance_plate_job.toml").acceptance.zones
    job = ROOT / "examples/acceptance_corrosion_job.toml"
    pitted = plate(FLAW, sound=10, contrast=-4, noise=0.02)
    assert fs.open(pitted, pitch_mm=PITCH_MM, job=job).proposal == "reject"
