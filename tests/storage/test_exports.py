"""Every export holds the measured points, exactly, in their unit."""

import shutil
import tempfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import pyuff
from hypothesis import given, settings
from hypothesis import strategies as st

from flawscout import api
from flawscout.analysis.reconstruct.reconstruction import Reconstruction
from flawscout.api.results import Results
from flawscout.settings.job import ReconstructSettings
from flawscout.storage.errors import BadFileError
from flawscout.storage.readers.any_file import read_scan

UNITS = ["", "V", "m/s", "µm/s", "um/s", "m/s²", "mV/(m/s)", "°C", "%", "秒"]


@st.composite
def recordings(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    positions = rng.uniform(0, 30, (rng.integers(6, 25), 2)).round(rng.choice([0, 1, 9]))
    positions[1] = positions[0] + rng.choice([0, 0.01, 3])
    x_mm, y_mm = (positions + rng.choice([0, -1e4])).T
    traces = rng.normal(size=(len(x_mm), 16)) * 10.0 ** rng.integers(-9, 6)
    return {
        "x_mm": x_mm,
        "y_mm": y_mm,
        "traces": traces.astype(rng.choice(["f4", "f8"])),
        "t0_s": rng.uniform(-1e-6, 0),
        "sample_rate_hz": rng.uniform(1e6, 2e6),
        "unit": draw(st.sampled_from(UNITS)),
    }


def assert_holds(path, recording, readings):
    scan = read_scan(path)
    positions, samples = scan.points()
    assert pytest.approx(np.stack([recording["x_mm"], recording["y_mm"]]), abs=1e-9) == positions.T
    assert np.array_equal(samples, readings)
    assert scan.unit == recording["unit"]
    for name in ("t0_s", "sample_rate_hz") if scan.has_traces else ():
        assert getattr(scan, name) == pytest.approx(recording[name], rel=1e-14)


@settings(max_examples=15)
@given(recordings(), st.sampled_from(["linear", None]))
def test_every_format_reads_back_what_was_measured(recording, interpolate):
    scan = api.open(recording, gate_us=(1, 5))
    how = interpolate and Reconstruction(ReconstructSettings(interpolate=interpolate))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # The result file alone: drawing its pictures would take most of the time.
        (folder / "result.h5").write_bytes(Results.compute(scan._survey, how, None).file.getvalue())
        for index, source in enumerate((scan, api.open(folder))):
            for ending in ("npz", "uff", "nde", "csv"):
                source.export(path := folder / f"{index}.{ending}")
                gated = scan._survey.values[:, None]
                assert_holds(path, recording, gated if ending == "csv" else recording["traces"])


@pytest.fixture
def hand_held():
    rng = np.random.default_rng(0)
    x_mm, y_mm = rng.uniform(0, 30, (2, 20))
    timing = {"t0_s": 0, "sample_rate_hz": 1e6}
    return {"x_mm": x_mm, "y_mm": y_mm, "traces": rng.normal(size=(20, 16)), **timing}


@pytest.mark.parametrize(
    ("unit", "label", "kind"), [("µm/s", "um/s", 0), ("m/s²", "m/s^2", 12), ("m/s", "m/s", 11)]
)
def test_other_programs_see_the_unit_of_a_universal_file(tmp_path, hand_held, unit, label, kind):
    assert api.open(hand_held | {"unit": unit}).export(tmp_path / "a.uff") == []
    record = pyuff.UFF(str(tmp_path / "a.uff")).read_sets(5)
    assert (record["ordinate_axis_units_lab"], record["ordinate_spec_data_type"]) == (label, kind)
    assert np.array_equal(record["data"], hand_held["traces"][record["rsp_node"] - 1])


def test_nde_says_that_its_grid_moves_scattered_points(tmp_path, hand_held):
    assert "moved by up to" in api.open(hand_held).export(tmp_path / "a.nde")[0]


def test_an_older_result_does_not_export_interpolated_traces(tmp_path, hand_held):
    api.open(hand_held).reconstruct("linear", out=tmp_path / "new")
    shutil.copytree(tmp_path / "new", tmp_path / "old")
    with h5py.File(tmp_path / "old/result.h5", "r+") as file:
        del file["point_traces"]
    with pytest.raises(BadFileError, match="no traces as measured"):
        api.open(tmp_path / "old").export(tmp_path / "a.uff")
    for name in ("old", "new"):
        api.open(tmp_path / name).export(tmp_path / f"{name}.csv")
    assert (tmp_path / "old.csv").read_text() == (tmp_path / "new.csv").read_text()


def test_a_result_at_a_finer_pitch_reads_as_the_grid_that_was_measured(tmp_path):
    traces = np.random.default_rng(0).normal(size=(3, 4, 16))
    grid = {"x_mm": np.arange(4), "y_mm": np.arange(3), "t0_s": 0, "sample_rate_hz": 1e6}
    scan = api.open(grid | {"traces": traces}, pitch_mm=0.5)
    scan.reconstruct("linear", out=tmp_path / "a")
    assert np.array_equal(read_scan(tmp_path / "a/result.h5").samples, traces)
