"""A random part reads back the same from every layout."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flawscout.storage.readers.any_file import read_scan
from flawscout.storage.scan_file import Hints

from support.layouts import OF_TRACES, OF_VALUES, RATE_HZ, T0_S, Part


@st.composite
def parts(draw, has_traces):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    shape = rng.integers(2, 5, 2) if has_traces else rng.integers(5, 30, 2)
    ny, nx = (shape[0], shape[0]) if rng.random() < 0.3 else shape
    pitch_mm = rng.choice([0.25, 1, 2, 12.5])
    x_mm, y_mm = (rng.integers(-50, 500) + pitch_mm * np.arange(count) for count in (nx, ny))
    if has_traces:
        return Part(x_mm, y_mm, rng.normal(size=(ny, nx, rng.integers(9, 30))).round(4))
    values = rng.normal(10, rng.choice([0, 0.03, 1]), (ny, nx)).round(rng.choice([0, 2]))
    values[rng.integers(ny) :, rng.integers(nx) :][:2, :2] = 6
    values[rng.random(values.shape) < rng.choice([0, 0.05, 0.3])] = np.nan
    values[: rng.choice([0, 0, 2])] = np.nan
    values[:, : rng.choice([0, 0, 1])] = np.nan
    values[-1, -1] = 3.1
    return Part(x_mm, y_mm, values)


@pytest.mark.parametrize("layout", OF_VALUES | OF_TRACES)
@settings(max_examples=8)
@given(data=st.data())
def test_a_random_part_reads_back_the_same(layout, data):
    part = data.draw(parts(layout in OF_TRACES))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "part")
        options = (OF_VALUES | OF_TRACES)[layout](path, part)
        scan = read_scan(path, Hints(**options))
    for read, written in ((scan.x_mm, part.x_mm), (scan.y_mm, part.y_mm)):
        assert read == pytest.approx(written - written[0] * ("pitch_mm" in options), abs=1e-5)
    np.testing.assert_allclose(scan.samples, np.atleast_3d(part.readings), atol=1e-5)
    missing = np.isnan(part.readings).sum() or "none"
    assert scan.notes[0].startswith(f"Read {len(part.x_mm)} × {len(part.y_mm)} ")
    assert scan.notes[0].endswith(f"; {missing} missing.")
    if scan.has_traces:
        assert (scan.t0_s, scan.sample_rate_hz) == pytest.approx((T0_S, RATE_HZ))


def test_plain_files_load_no_slow_library(tmp_path):
    np.savez(tmp_path / "a.npz", values=np.eye(5))
    np.save(tmp_path / "a.npy", np.eye(5))
    np.savetxt(tmp_path / "a.txt", np.eye(5))
    program = """
import pathlib, sys
from flawscout.storage.readers.any_file import Hints, read_scan
for path in pathlib.Path().iterdir():
    read_scan(path, Hints(pitch_mm=1))
print({"xarray", "pandas", "openpyxl", "h5py", "pyuff", "scipy"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path) == b"set()\n"
