import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.geostatistics.variogram import Variogram
from flawscout.algorithms.matern.covariance import draw_field
from flawscout.settings.specimens import BlockSettings
from flawscout.sim.specimens.block import Block

from support import measured, save_map, summary
from support.measures import normalised_error
from support.rigs import IDEAL_RIG, job
from support.volumes import HOLES, LINE, worst_miss_mm

PROBE = {
    "layer_velocity_m_s": [1480, 5920],
    "layer_thickness_mm": [10, 20],
    "probe_frequency_hz": 5e6,
    "probe_diameter_mm": 4,
}


def stored(folder, name):
    with h5py.File(Path(folder, "result.h5")) as file:
        return file[name][...]


def by_hand(path, count=500, size_mm=(30, 20), **more):
    """Off any grid, with one place measured twice."""
    rng = np.random.default_rng(0)
    points = rng.uniform(0, size_mm, (count, 2))
    points[-1] = points[0]
    block = Block(
        BlockSettings(probe_diameter_mm=4, flaws=[{"x_mm": 12, "y_mm": 9, "depth_mm": 10}])
    )
    traces = [block.signal(x, y, 14.5e-6 + np.arange(128) / 25e6, rng) for x, y in points]
    np.savez(
        path,
        x_mm=points[:, 0],
        y_mm=points[:, 1],
        traces=traces,
        t0_s=14.5e-6,
        sample_rate_hz=25e6,
        **more,
    )
    return path


@pytest.mark.parametrize(("name", "expected"), [("holes", HOLES), ("line", LINE)])
def test_real_reflectors_are_placed(flawscout, name, expected):
    assert flawscout("reconstruct", measured(f"immersion_{name}.npz"), "--out", "a").status == 0
    assert worst_miss_mm(summary("a"), expected) < 2
    assert len(summary("a")["reflectors"]) <= len(expected) + 1
    mask, x_mm, y_mm = (stored("a", each) for each in ("flaw_mask", "x_mm", "y_mm"))
    assert all(mask[np.abs(y_mm - y).argmin(), np.abs(x_mm - x).argmin()] for x, y, _ in expected)


@pytest.mark.parametrize(("gate", "depths_mm"), [("15:17.3", [10]), ("17.6:19", [])])
def test_focusing_adds_what_the_gate_holds_and_its_map_misses(flawscout, gate, depths_mm):
    by_hand("hand.npz", 2000, **PROBE)
    faint = dict(np.load("hand.npz"))
    faint["traces"] += np.random.default_rng(1).normal(0, 0.2, faint["traces"].shape)
    np.savez("faint.npz", **faint)
    flawscout("reconstruct", "faint.npz", "--gate-us", gate, "--pitch-mm", 0.5, "--out", "a")
    found = summary("a")["indications"]
    assert [each["depth_mm"] for each in found] == pytest.approx(depths_mm, abs=0.6)
    assert {each["found_by"] for each in found} <= {"focusing"}


def test_the_closed_loop_on_real_holes(flawscout):
    flawscout(
        "replay",
        measured("immersion_holes.npz"),
        "--strategy",
        "kriging-variance",
        "--points",
        666,
        "--gate-us",
        "88.5:122",
        "--out",
        "a",
    )
    assert flawscout("reconstruct", "a").status == 0
    assert worst_miss_mm(summary("a"), HOLES) < 2.5
    assert flawscout("resume", "a").status == 0
    with xarray.open_dataset("a/result.h5", engine="h5netcdf") as result:
        assert (result.saft.dims, result.traces.shape) == (("y_mm", "x_mm", "z_mm"), (40, 111, 564))
        assert int((result.trace_variance == 0).sum()) == 666


@pytest.mark.parametrize("method", ["kriging", "kriging-fvnet", "idw", "linear", "rbf", "none"])
def test_a_hand_held_scan_is_focused(flawscout, method):
    outcome = flawscout(
        "reconstruct", by_hand("hand.npz", **PROBE), "--interpolate", method, "--pitch-mm", 0.5
    )
    assert "hand-result/views.png" in outcome.out
    strongest = summary("hand-result")["reflectors"][0]
    assert (strongest["x_mm"], strongest["y_mm"], strongest["depth_mm"]) == pytest.approx(
        (12, 9, 10), abs=0.6
    )
    assert flawscout("reconstruct", "hand.npz").status == 2


def test_tiles_and_workers_change_little(flawscout):
    by_hand("hand.npz", 1500, (80, 40), **PROBE)
    for name, options in {
        "whole": (),
        "tiled": ("--memory-mb", 40, "--workers", 0),
        "parallel": ("--memory-mb", 40, "--workers", 2),
    }.items():
        assert (
            flawscout("reconstruct", "hand.npz", "--pitch-mm", 0.5, "--out", name, *options).status
            == 0
        )
    assert np.array_equal(stored("tiled", "saft"), stored("parallel", "saft"))
    assert 0 < normalised_error(stored("tiled", "saft"), stored("whole", "saft")) < 0.15


def test_the_output_says_what_could_not_be_done(flawscout):
    assert "sound speed is not known" in flawscout("reconstruct", by_hand("hand.npz")).out
    with h5py.File("hand-result/result.h5") as file:
        assert ("traces" in file, "saft" in file) == (True, False)
    rng = np.random.default_rng(0)
    np.savez(
        "noise.npz",
        x_mm=rng.random(60),
        y_mm=rng.random(60),
        traces=rng.normal(size=(60, 64)),
        t0_s=0,
        sample_rate_hz=1e6,
    )
    assert "too sparse" in flawscout("reconstruct", "noise.npz").out
    known = {"t0_s": 0, "sample_rate_hz": 1e6, "layer_velocity_m_s": [5900]}
    for name, traces, cause in (
        ("dead.npz", np.ones((3, 3, 64)), "they are flat"),
        ("short.npz", rng.normal(size=(3, 3, 2)), "8 samples"),
    ):
        assert cause in flawscout("reconstruct", save_map(name, traces, **known)).out
    assert "too few points" in flawscout("reconstruct", by_hand("few.npz", 4)).err


def test_suggestions_are_new_apart_and_drawn_to_the_flaw(flawscout):
    outcome = flawscout("suggest", by_hand("hand.npz", 600, (60, 40)), "--count", 12)
    chosen = np.loadtxt(outcome.out.splitlines()[1:], delimiter=",")
    assert len(np.unique(chosen, axis=0)) == 12
    # A seventh of the part is this near.
    assert np.mean(np.hypot(*(chosen - (12, 9)).T) < 11) > 0.5
    Path("two.csv").write_text("x_mm,y_mm,value\n0,0,1\n1,1,1\n")
    outcome = flawscout("suggest", "two.csv", "--count", 1, "--x-mm", "0:9", "--y-mm", "0:5")
    header, place = outcome.out.splitlines()
    assert header == "x_mm,y_mm"
    assert [float(each) for each in place.split(",")] == pytest.approx([7, 3], abs=1)


@pytest.mark.parametrize("flawscout_rig", [IDEAL_RIG])
def test_a_job_ends_with_its_reconstruction_and_reports_progress(flawscout_client):
    scan = flawscout_client.submit(job(300, part=PROBE, reconstruct={}))
    progress = set()
    while (status := flawscout_client.scan_status(scan)).results in ("none", "pending"):
        progress.add(status.progress.partition(" ")[0])
    assert {"interpolating", "focusing"} <= progress
    [flaw] = json.loads(flawscout_client.fetch(scan, "summary.json"))["indications"]
    assert flaw["depth_mm"] == pytest.approx(8, abs=0.3)
    assert flawscout_client.fetch(scan, "views.png")[1:4] == b"PNG"


def test_a_folder_is_reconstructed_as_its_job_says_unless_options_say_otherwise(flawscout):
    Path("rig.toml").write_text(IDEAL_RIG)
    Path("job.toml").write_text(
        "region = { x_mm = [20, 40], y_mm = [10, 30], pitch_mm = 1 }\n"
        "part = { layer_velocity_m_s = [1480, 5920], layer_thickness_mm = [10] }\n"
        'reconstruct = { interpolate = "idw", band_mhz = [3, 7] }\n'
    )
    flawscout("scan", "job.toml", "--rig", "rig.toml", "--out", "a")
    assert flawscout("reconstruct", "a", "--interpolate", "linear").status == 0
    assert summary("a")["reconstruction"] == {"interpolate": "linear", "band_mhz": [3, 7]}


@pytest.fixture
def two_grains(tmp_path):
    grid = Grid.from_axes(np.arange(80), np.arange(50))
    rng = np.random.default_rng(0)
    left, right = (
        draw_field(grid, Variogram("matern", 8, 1, 0, 1, angle, 6), rng)[0] for angle in (45, -45)
    )
    field = np.where(grid.x_mm < 40, left, right)
    save_map(tmp_path / "map.npz", np.where(rng.random(field.shape) < 0.4, field, np.nan))
    return field


def test_regional_priors_from_shapes_or_labels(flawscout, two_grains):
    Path("regions.toml").write_text(
        "[[regions]]\npolygon_mm = [[0, 0], [39, 0], [39, 49], [0, 49]]\n"
    )
    np.save("labels.npy", np.tile(np.arange(80) < 40, (50, 1)))
    for name, options in {
        "one": (),
        "shapes": ("--regions", "regions.toml"),
        "labels": ("--regions", "labels.npy"),
    }.items():
        assert (
            "variograms.png"
            in flawscout(
                "reconstruct", "map.npz", "--interpolate", "matern", "--out", name, *options
            ).out
        )
    assert np.array_equal(stored("shapes", "value_map"), stored("labels", "value_map"))
    assert np.std(stored("shapes", "value_map") - two_grains) < 0.8 * np.std(
        stored("one", "value_map") - two_grains
    )
    assert [
        prior["angle_deg"] for prior in summary("shapes")["reconstruction"]["priors"]
    ] == pytest.approx([-45, 45], abs=10)


def test_one_region_of_noise_is_noted(flawscout, two_grains):
    left = np.tile(np.arange(80) < 40, (50, 1))
    rng = np.random.default_rng(1)
    values = np.where(left, two_grains, rng.normal(size=left.shape))
    save_map(Path("half.npz"), np.where(rng.random(left.shape) < 0.4, values, np.nan))
    np.save("labels.npy", left)
    assert flawscout("reconstruct", "half.npz", "--regions", "labels.npy", "--out", "a").status == 0
    assert any("mostly noise" in note for note in summary("a")["notes"])


def test_credible_intervals_and_other_map_methods(flawscout, two_grains):
    assert flawscout("reconstruct", "map.npz", "--draws", 20, "--out", "a").status == 0
    assert (stored("a", "value_lower") < stored("a", "value_upper")).all()
    assert (
        "effective_sample_size"
        in summary("a")["reconstruction"]["priors"][0]["chains"]["length_mm"]
    )
    for method in ("kriging", "rbf", "idw"):
        flawscout("reconstruct", "map.npz", "--interpolate", method, "--out", method)
        assert np.std(stored(method, "value_map") - two_grains) < 0.5 * two_grains.std()


def test_a_constant_map_is_said_to_be_so(flawscout):
    outcome = flawscout(
        "reconstruct", save_map("flat.npz", np.ones((9, 9))), "--interpolate", "matern"
    )
    assert outcome.status == 2
    assert "constant" in outcome.err
    assert not Path("flat-result/result.h5").exists()
    assert (
        "linear between the points, because the field is constant"
        in flawscout("reconstruct", "flat.npz").out
    )
