"""Every reading is sound, or in an indication, or in a doubt."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial import cKDTree

from flawscout.algorithms.crosscheck import CrossCheck, doubts_of
from flawscout.algorithms.crosscheck.windows import box_sums
from flawscout.algorithms.geometry.coverage import Coverage
from flawscout.algorithms.geometry.gaps import widest_gap_mm
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.readings import Allowed, Knowledge, Sizing, row_offsets

from support import measured
from support.crossed_parts import crossed_part
from support.hard_results import RIGHT, is_right
from support.judging import WAYS, Judged, job_over, result_of, stepped

Y, X = np.mgrid[:60, :90].astype(float)
GRID = Grid.from_axes(X[0], Y[:, 0])
PATCH = np.hypot(X - 30, Y - 35) < 11


def noise(seed=0):
    return np.random.default_rng(seed).normal(size=X.shape)


def doubts(values, sizing=None, **known):
    """Of the cross-check alone, with no indication and every node."""
    check = CrossCheck(
        GRID, np.arange(X.size), values.ravel(), X < 0, 6, sizing or Sizing(), Knowledge(**known)
    )
    return doubts_of(check)


SOME = np.random.default_rng(5).random(X.shape)
ODD = {
    "level": 100 + 2 * PATCH + noise(),
    "spread": 100 + noise() * np.where(PATCH, 0.2, 1),
    "wild": 100 + noise() - 20 * (PATCH & (SOME < 0.15)),
    "lost": np.where(PATCH & (SOME < 0.3), np.nan, 100 + noise()),
    "clipped": np.where(PATCH, 100.5, 100 + noise()),
}


@pytest.mark.parametrize("kind", ODD)
def test_each_kind_of_difference_is_a_doubt_in_its_place(kind):
    found = doubts(ODD[kind])
    assert {each.kind for each in found} <= {kind, "spread"}
    assert PATCH.flat[found[0].nodes].mean() > 0.5
    assert len(found[0].nodes) > 0.4 * PATCH.sum()


@pytest.mark.parametrize(
    "values",
    [
        100 + 7 * ndimage.gaussian_filter(noise(), 2),
        np.where(SOME < 0.03, 5, 100 + noise()),
        np.where(SOME < 0.1, np.nan, 100 + noise()),
        np.round(100 + 0.3 * noise() + X / 90),
        100 + noise() + 2 * noise(1)[:, :1],
        100 + noise() + 6 * X / 90 + 2 * (Y / 30 - 1) ** 2,
    ],
    ids=["grain", "specks", "lost", "rounded", "rows", "bowed"],
)
def test_what_is_alike_all_over_is_no_doubt(values):
    assert doubts(values) == []


def test_a_reading_that_breaks_a_limit_is_a_doubt_however_false_it_looks():
    values = np.where(SOME < 0.02, 0.3, 10 + 0.05 * noise())
    assert doubts(values) == []
    for found in (
        doubts(values, Sizing(below=5)),
        doubts(values, nominal=np.full(X.shape, 10.0)),
        doubts(values, allowed=Allowed(lowest=np.full(X.shape, 7.0))),
    ):
        [doubt] = found
        assert (doubt.kind, doubt.nodes.tolist()) == ("limit", np.flatnonzero(SOME < 0.02).tolist())


@pytest.mark.parametrize(
    ("values", "kind"),
    [(np.abs(3 + 2 * noise()), "signal"), (np.minimum(101 + noise(), 100), "clipped")],
)
def test_a_scan_that_could_not_have_shown_a_loss_is_in_doubt(values, kind):
    assert kind in [each.kind for each in doubts(values)]


def test_a_slope_is_no_offset_of_rows():
    nodes = np.arange(X.size)
    assert row_offsets(GRID, nodes, (Y + 5 * np.sin(Y / 9) + 0.2 * noise()).ravel()) is None
    uneven = np.flatnonzero(np.isin(Y, np.random.default_rng(0).choice(60, 20)))
    assert row_offsets(GRID, uneven, (80 * (abs(Y - 30) < 18) + noise()).flat[uneven]) is None
    outline = np.flatnonzero(
        (abs(np.hypot(X - 45, Y - 30) - 20) < 3) | ((X % 15 == 0) & (Y % 15 == 0))
    )
    soft = 50 / (1 + np.exp(np.hypot(X - 45, Y - 30) - 20)) + 0.2 * noise()
    assert row_offsets(GRID, outline, soft.flat[outline]) is None
    offsets = 3 * noise(1)[:, :1] + 0 * X
    found = row_offsets(GRID, nodes, (Y / 20 + offsets + 0.2 * noise()).ravel())
    assert np.nanstd(found.offsets - offsets.ravel()) < 0.4 * offsets.std()


def test_box_sums_equal_a_plain_filter():
    boxes = np.array([(3, 3), (1, 31), (75, 5)])
    plain = [
        ndimage.uniform_filter(noise(), tuple(box), mode="constant") * box.prod() for box in boxes
    ]
    assert box_sums(noise(), boxes) == pytest.approx(np.array(plain), abs=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_the_widest_gap_equals_a_search_between_the_nodes(seed):
    grid = Grid.from_axes(2.0 * np.arange(14), 1.5 * np.arange(1 if seed == 5 else 11))
    count = grid.node_count * (1 + seed) // 8
    nodes = np.random.default_rng(seed).choice(grid.node_count, count, replace=False)
    fine = np.stack(
        np.meshgrid(*(np.linspace(0, each[-1], 600) for each in (grid.x_mm, grid.y_mm))), -1
    )
    widest = 2 * cKDTree(grid.positions(nodes)).query(fine.reshape(-1, 2))[0].max()
    assert widest <= widest_gap_mm(Coverage.of(grid, nodes)) + 1e-6 < widest + 0.06


@pytest.mark.parametrize(("every", "outcome"), [(4, "clear"), (5, "inconclusive")])
def test_a_gap_just_over_the_smallest_flaw_is_not_clear(every, outcome):
    """The gaps are 5.66 and 7.07 mm wide."""
    values = (100 + noise())[:41, :81]
    job = job_over(values, 1, flaws={"min_flaw_mm": 7})
    nodes = np.flatnonzero(((X % every == 0) & (Y % every == 0))[:41, :81])
    summary = result_of(values, nodes, job).final_summary()
    assert summary["largest_gap_mm"] == pytest.approx(every * 2**0.5)
    assert (summary["outcome"], summary["min_flaw_guaranteed"]) == (outcome, outcome == "clear")


def test_a_scan_that_ended_early_maps_only_what_it_measured():
    values = 100 + noise() + 9 * (Y > 12)
    job = job_over(values, 1, flaws={"min_flaw_mm": 6})
    nodes = stepped(100 + noise(), job)
    result = result_of(values, nodes[Y.flat[nodes] < 16], job)
    maps = result.variables()
    assert np.isfinite(maps["value_map"].data[:14]).all()
    assert np.isnan(maps["value_map"].data[22:]).all()
    assert not maps["flaw_mask"].data[22:].any()
    number = maps["doubt_map"].data[50, 50]
    assert result.final_summary()["doubts"][number - 1]["kind"] == "gap"


@pytest.mark.parametrize("way", ["flying", "every node"])
def test_a_broad_flaw_of_two_sigmas_is_an_indication(way):
    y, x = np.mgrid[:80, :120]
    flaw = np.hypot(x - 50, y - 42) < 16
    scan = Judged(
        100 + 2 * flaw + np.random.default_rng(0).normal(size=x.shape), min_flaw_mm=8, **WAYS[way]
    )
    assert [each["detector"] for each in scan.indications] == ["level"]
    assert scan.f(flaw) > 0.8


@pytest.mark.parametrize(("number", "name"), list(enumerate(RIGHT)))
def test_hard_parts(number, name):
    for way in ("every node", ("stepping", "flying")[number % 2]):
        assert is_right(name, 0, way), way


def test_a_flaw_over_half_the_part_and_a_groove_between_two_lines_do_not_pass():
    part = crossed_part(10168)
    assert not Judged(part.values, min_flaw_mm=part.min_flaw_mm, fly=True).passes
    assert is_right("groove_without_echo", 1, "flying")


def test_crossed_parts():
    for seed in range(6):
        for flawed in (True, False):
            part = crossed_part(seed, flawed)
            scan = Judged(part.values, min_flaw_mm=part.min_flaw_mm, dense=True, **part.options)
            assert (scan.passes, scan.found(part.flaw)) == (not flawed, flawed), part.recipe


def test_measured_maps():
    def judged(name, min_flaw_mm):
        file = np.load(measured(f"{name}.npz"))
        values = np.abs(file["values"]) if np.iscomplexobj(file["values"]) else file["values"]
        return Judged(values.astype(float), np.diff(file["x_mm"])[0], min_flaw_mm=min_flaw_mm)

    assert len(judged("shearography_good", 6).indications) <= 1
    assert judged("half_cell", 300).outcome != "clear"
    assert "signal" in judged("guided_wave_disbond", 15).doubts


STRINGER = {"x_mm": (0, 89), "y_mm": (20, 39)}
ON_STRINGER = (Y >= 20) & (Y < 40)


@pytest.mark.parametrize(
    ("values", "options", "kind"),
    [
        (8 + 0.08 * noise(), {"reference": 10 + 0.08 * noise(1)}, "reference"),
        (
            9.7 - X / 75 + 0.08 * noise(),
            {"reference": 10 + 0.08 * noise(1), "least_contrast": 0.5},
            "reference",
        ),
        (80 - 40 * (ON_STRINGER & (X > 62)) + noise(), {"zones": [STRINGER]}, "zones"),
        (
            80 + noise(),
            {"zones": [STRINGER], "reference": 80 - 40 * ON_STRINGER + noise(1)},
            "zones",
        ),
        (55 + 10 * noise(), {}, "signal"),
    ],
    ids=["thinner all over", "thinner towards one end", "most of a zone", "a whole zone", "noisy"],
)
def test_a_flaw_that_could_pass_for_the_sound_part_is_not_accepted(values, options, kind):
    scan = Judged(values, min_flaw_mm=7, job={"acceptance": {"max_area_mm2": 900}}, **options)
    assert not scan.passes
    assert kind in scan.doubts or scan.proposal == "reject"


@pytest.mark.parametrize("way", WAYS)
def test_a_wall_that_varies_within_its_tolerance_is_accepted(way):
    wall = 8.1 + 0.3 * np.sin(X / 9 + Y / 14) + 0.02 * noise()
    rules = {"acceptance": {"least_thickness_mm": 7}}
    assert (
        Judged(wall, min_flaw_mm=8, nominal_thickness_mm=8, job=rules, **WAYS[way]).proposal
        == "accept"
    )


def test_a_hole_is_the_least_wall_and_a_clipped_wall_beside_a_flaw_is_in_doubt():
    hole = Judged(np.where(PATCH, 0, 6 + 0.03 * noise()), dense=True, nominal_thickness_mm=6)
    assert hole.summary["thinnest"]["value"] == 0
    assert "clipped" in Judged(np.minimum(130 - 90 * PATCH + 3 * noise(), 100), dense=True).doubts
