"""Walls that slope, and findings that do not depend on the pitch of a reconstruction."""

import numpy as np
import pytest

import flawscout.api as fs
from flawscout.algorithms.focusing.planes import consensus_plane

from support.tilted_blocks import TiltedBlock

SMALL = {"size": (80, 0), "frequency_hz": 3e6}
KINDS = {
    "slight": {"tilt_deg": 0.5},
    "steep": {"tilt_deg": 5, "towards_deg": 180},
    "wedge": {"tilt_deg": 2, "wedge_deg": -5},
    "contact wedge": {"tilt_deg": 0, "water": 0, "wedge_deg": 4},
    "faint back wall": {"back_wall": 0.03},
    "refracted": {"tilt_deg": 4, "refracts": True, "pitch": 0.4},
    "turned": {"tilt_deg": 4, "towards_deg": 125, "size": (36, 24), "pitch": 1.2},
}


def focused(block, **changes):
    return fs.open(block.arrays() | changes).reconstruct()


def notes(result):
    return " ".join(result.summary["notes"])


@pytest.mark.parametrize("kind", KINDS)
def test_holes_are_found_at_their_depths_under_sloping_walls(kind):
    block = TiltedBlock(**SMALL | KINDS[kind])
    errors, false_calls = block.score(focused(block).indications)
    assert (len(errors), false_calls) == (3, 0)
    assert max(errors) < 0.6


@pytest.mark.parametrize("kind", ["steep", "wedge"])
def test_a_sound_block_is_clear_only_once_it_is_focused(kind):
    block = TiltedBlock(**SMALL | KINDS[kind], depths=())
    assert fs.open(block.arrays()).outcome == "inconclusive"
    assert fs.open(block.arrays(), pitch_mm=4).reconstruct().outcome == "inconclusive"
    assert focused(block).outcome == "clear"


def test_the_wall_that_is_found_overrules_the_stated_water_path():
    block = TiltedBlock(**SMALL, tilt_deg=3)
    result = focused(block, layer_thickness_mm=[33, 30])
    assert max(block.score(result.indications)[0]) < 0.6
    wall = result.summary["reconstruction"]["front_wall"]
    assert [wall["water_path_mm"], *wall["tilt_deg"]] == pytest.approx([30, 3, 0], abs=0.02)
    first = min(result.indications, key=lambda each: each["x_mm"])
    assert first["z_mm"] == pytest.approx(30 - 20 * np.tan(np.radians(3)) + 8, abs=0.3)
    assert "30.0 mm from the probe, not 33" in notes(result)


def test_a_curved_wall_keeps_a_block_from_being_clear():
    block = TiltedBlock(**SMALL, tilt_deg=0, depths=())
    line = block.arrays()["traces"][0]
    sags = np.rint(40 * np.sin(np.arange(len(line)) / 13)).astype(int)
    result = focused(block, traces=np.array([list(map(np.roll, line, sags))]))
    assert result.outcome != "clear"
    assert "could not be told from flaws" in notes(result)


def test_a_block_that_is_far_too_steep_is_not_clear():
    result = focused(TiltedBlock(**SMALL, tilt_deg=12, depths=()))
    assert result.outcome != "clear"
    assert "Level the part" in result.summary["notes"][0]


def test_a_wall_that_leaves_the_record_is_no_flaw_but_a_doubt():
    arrays = TiltedBlock(**SMALL, tilt_deg=5, depths=()).arrays()
    cut = round(4e-6 * arrays["sample_rate_hz"])
    arrays |= {"traces": arrays["traces"][..., cut:], "t0_s": arrays["t0_s"] + 4e-6}
    result = fs.open(arrays).reconstruct()
    assert result.outcome == "inconclusive"
    assert "out of the record" in notes(result)


def test_a_fifth_of_the_traces_are_interpolated_along_the_wall_and_kept_as_measured():
    block = TiltedBlock(tilt_deg=4, towards_deg=30, size=(44, 30), frequency_hz=3e6)
    traces = block.arrays()["traces"]
    measured = np.random.default_rng(0).random(traces.shape[:2]) < 0.2
    traces[~measured] = np.nan
    result = fs.open(block.arrays() | {"traces": traces}).reconstruct("idw")
    errors, false_calls = block.score(result.indications)
    assert (len(errors), false_calls) == (3, 0)
    assert np.array_equal(result.dataset.traces.values[measured], traces[measured])


def test_a_plane_is_found_among_as_many_outliers():
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 100, (200, 2))
    heights = np.where(np.arange(200) % 2, points @ (0.05, -0.02), rng.uniform(10, 50, 200))
    plane, share = consensus_plane(points, heights, tolerance=0.1, steepest=0.2)
    assert [*plane.slope, share] == pytest.approx([0.05, -0.02, 0.5])


RIG = {
    "bridge": {"driver": "simulated", "x_limits_mm": [0, 200], "y_limits_mm": [0, 200]},
    "digitizer": {"driver": "simulated", "start_us": 11, "duration_us": 11, "sample_rate_mhz": 25},
    "specimen": {
        "kind": "block",
        "flaws": [
            {"x_mm": 25, "y_mm": 40, "depth_mm": 8, "diameter_mm": 22},
            {"x_mm": 70, "y_mm": 16, "depth_mm": 13, "size_mm": [34, 10]},
        ],
    },
}
HOLE = {"centre_mm": [70, 45], "diameter_mm": 14}
JOB = {
    "part": {"layer_velocity_m_s": [1480, 5920], "layer_thickness_mm": [10]},
    "region": {"x_mm": [0, 100], "y_mm": [0, 60], "pitch_mm": 0.5, "exclude": [HOLE]},
    "gate": {"front_wall_us": [12, 15], "start_us": 1, "end_us": 6},
}


def test_a_pitch_resamples_the_volume_and_changes_no_finding(tmp_path):
    scan = fs.scan(JOB, rig=RIG, points=110, out=tmp_path / "a")
    for pitch_mm in (2, 4):
        result = fs.open(scan.folder, pitch_mm=pitch_mm).reconstruct()
        assert len(result.indications) == len(scan.indications) == 2
        for before, after in zip(scan.indications, result.indications, strict=True):
            # Focusing measures the depth again, which the echo's time gave before.
            depths = {key: pytest.approx(before[key], abs=1) for key in ("z_mm", "depth_mm")}
            assert {key: after[key] for key in before} == before | depths
        assert result.summary["nodes"] == scan.summary["nodes"]
        assert result.dataset.flaw_mask.equals(scan.dataset.flaw_mask)
        traces = result.dataset.traces
        assert traces.shape[:2] == (60 // pitch_mm + 1, 100 // pitch_mm + 1)
        assert traces.sel(volume_x_mm=72, volume_y_mm=44).isnull().all()


def test_a_map_at_another_pitch_keeps_its_findings():
    y, x = np.mgrid[:30, :40]
    values = 10 - 4.0 * (np.hypot(x - 21, y - 13) < 4.5)
    values += np.random.default_rng(0).normal(0, 0.02, x.shape)
    arrays = {"x_mm": x[0], "y_mm": y[:, 0], "values": values}
    for pitch_mm, shape in ((0.5, (59, 79)), (3, (11, 14))):
        result = fs.open(arrays, pitch_mm=pitch_mm).reconstruct("linear")
        assert result.indications == fs.open(arrays).indications
        assert result.dataset.value_map.shape == result.dataset.flaw_mask.shape == shape


def test_a_result_with_a_resampled_volume_opens_again(tmp_path):
    arrays = TiltedBlock(size=(20, 12), depths=(10,), frequency_hz=2e6).arrays()
    fs.open(arrays, pitch_mm=2).reconstruct(out=tmp_path / "a")
    fs.open(tmp_path / "a").export(tmp_path / "a.npz")
    assert np.load(tmp_path / "a.npz")["traces"].size == arrays["traces"].size
