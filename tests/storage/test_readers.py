import h5py
import numpy as np
import pytest
from scipy.io import savemat

from flawscout.storage.errors import BadFileError
from flawscout.storage.readers.any_file import read_scan
from flawscout.storage.scan_file import Hints

from support import ROOT, measured

MATRIX = np.array([[1.5, 2, 3, 4, 5], [6, np.nan, 8, 9, 1234.5], [-1, 0, 1, 2, 3]])
TRACES = np.arange(24.0).reshape(2, 3, 4)
TIMING = {"sample_rate_mhz": 10, "t0_us": 2}


@pytest.fixture
def read(tmp_path):
    def read(content, encoding="utf-8", **hints):
        (tmp_path / "file").write_bytes(content.encode(encoding))
        return read_scan(tmp_path / "file", Hints(**hints))

    return read


@pytest.mark.parametrize(
    "text",
    [
        "1.5,2,3,4,5\n6,,8,9,1234.5\n-1,0,1,2,3",
        "sep=;\r\nScan 7 of "
        "2024\r\n\r\n1,5;2;3;4;5;\r\n6;#N/A;8;9;1.234,5;\r\n−1;0;1;2;3;\r\n;;;;;\r\n",
        "# made 2024, by a rig\n 1.5  2  3  4  5\n 6  NaN  8  9  1.2345E+03\n-1  0  1  2  3\n",
        '"1.5","2","3","4","5"\n"6","NA","8","9","1,234.5"\n"-1","0","1","2","3"\n',
        "\ta\tb\tc\td\te\nrow 1\t1.5\t2\t3\t4\t5\nrow 2\t6\t-\t8\t9\t1234.5\nrow "
        "3\t-1\t0\t1\t2\t3\n",
        "5 MHz,,,,\n1.5,2,3,4,5\n6,,8,9,1234.5\n-1,0,1,2,3\n15 readings,,,,",
        "１．５,2,3,4,5\n6,inf,8,9,1234.5\n(1),0,1,2,3",
        "1.5 2 3 4 5\n6 - 8 9 1234.5\n1.0- 0 1 2 3",
        "1,5 2,0 3 4 5\n6,0 nan 8,0 9,0 1234,5\n-1,0 0,0 1 2 3\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_matrix_as_people_save_it(read, text, encoding):
    scan = read(text, encoding, pitch_mm=0.5)
    assert scan.samples[..., 0] == pytest.approx(MATRIX, nan_ok=True)
    assert (scan.x_mm[-1], scan.y_mm[-1]) == (2, 1)


@pytest.mark.parametrize(
    ("text", "hints"),
    [
        ("x_mm,y_mm,value\n0,0,1\n10,3,2\n7,20,3\n", {}),
        ("Part 5\nThickness (mm);Y [cm];X [cm]\n1;0;0\n\n2;0,3;1\n3;2;0,7\n", {}),
        ("# x y peak\n0 0 1\n0.010 0.003 2\n0.007 0.020 3\n", {"length_unit": "m"}),
        ("x,y,a,b\nmm,mm,V,V\n0,0,9,1\n10,3,9,2\n7,20,9,3\n", {"variable": "b"}),
        ("x,y,wall\n0 cm,0mm,1 mm\n1.0 cm,3mm,2 mm\n0.7 cm,20mm,3 mm\n3 points,,\n", {}),
        ("0,0,1\n3,10,2\n20,7,3\n", {"axes": "y,x,value", "length_unit": "mm"}),
    ],
)
def test_columns_as_people_save_them(read, text, hints):
    positions, values = read(text, **hints).points()
    assert np.hstack([positions, values]) == pytest.approx(
        np.array([[0, 0, 1], [10, 3, 2], [7, 20, 3]])
    )


def test_columns_that_fill_a_grid_and_a_framed_matrix_are_grids(read):
    rows = "".join(f"{x},{y},{10 * y + x}\n" for x in (3, 2, 1) for y in (5, 7))
    for scan in (
        read("x (mm),y (mm),v\n" + rows),
        read(",1,2,3\n7,71,72,73\n5,51,52,53\n", length_unit="mm"),
    ):
        assert (scan.x_mm.tolist(), scan.y_mm.tolist()) == ([1, 2, 3], [5, 7])
        assert scan.samples[..., 0].tolist() == [[51, 52, 53], [71, 72, 73]]


@pytest.mark.parametrize(
    ("text", "asked"),
    [
        ("1,2,3,4,5\n1,2,3,4,5\n", "--pitch-mm"),
        ("0,0,1\n1,0,2\n", "--axes"),
        ("x,y,v\n0,0,1\n", "--length-unit"),
        ("x_mm,y_mm,a,b\n0,0,1,2\n", "--variable"),
        ("x_mm;y_mm;v\n0;0;1,234\n", "--decimal"),
        ("x_mm,y_mm,v\n0,0,1\n1,1,oops\n", "line 3"),
        ("1,2,3,4,5\n1,2,3,4\n1,2,3,4,5\n", "line 2"),
        ("x_mm,y_mm,v\n1 cm,0,1\n2 cm,1,1\n", "headed 'mm'"),
        ("x,y_mm,v\n1 cm,0,1\n2 mm,1,1\n", "line 2"),
        ("nothing\n", "no rows"),
    ],
)
def test_what_is_unclear_is_asked_for_by_name(read, text, asked):
    with pytest.raises(BadFileError, match=asked):
        read(text)


def save_matlab_73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file[name] = array.T
    with path.open("rb+") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def save_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file[name] = array


@pytest.mark.parametrize(
    "save", [lambda path, **arrays: savemat(path, arrays), save_matlab_73, save_hdf5, np.savez]
)
def test_named_arrays_need_their_variable_and_axes(tmp_path, save):
    path = tmp_path / "scan.npz"
    save(path, rf=TRACES.transpose(2, 1, 0), other=np.ones((2, 2)))
    hints = {}
    for name, value in {"variable": "rf", "axes": "txy", "pitch_mm": 2, **TIMING}.items():
        with pytest.raises(BadFileError, match="--" + name.replace("_", "-")):
            read_scan(path, Hints(**hints))
        hints[name] = value
    scan = read_scan(path, Hints(**hints))
    assert np.array_equal(scan.samples, TRACES)
    assert (scan.x_mm[-1], scan.t0_s, scan.sample_rate_hz) == (4, 2e-6, 10e6)


def test_npy(tmp_path):
    np.save(tmp_path / "a.npy", MATRIX.T)
    assert read_scan(tmp_path / "a.npy", Hints(pitch_mm=1, axes="xy")).samples[
        ..., 0
    ] == pytest.approx(MATRIX, nan_ok=True)


@pytest.mark.parametrize(
    ("original", "converted", "hints"),
    [
        ("PlaneScan3D_PlexiAluFBH.mat", "immersion_holes", {}),
        ("LineScan2D_PinsPlexiAluSDH.mat", "immersion_line", {}),
        ("B4-TOF Gate 1B-1.csv", "cfrp_impact", {"pitch_mm": 0.25}),
    ],
)
def test_the_originals_read_as_their_npz_forms(original, converted, hints):
    ours = read_scan(measured(f"originals/{original}"), Hints(**hints))
    theirs = read_scan(measured(f"{converted}.npz"))
    assert np.array_equal(ours.samples.astype(np.float32), theirs.samples)
    for name in ("x_mm", "y_mm", "t0_s", "sample_rate_hz"):
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name))
    assert np.hstack([0, *ours.medium.values()]) == pytest.approx(
        np.hstack([0, *theirs.medium.values()])
    )


def test_files_past_the_limits_or_cut_short_are_refused(tmp_path):
    with (tmp_path / "long.csv").open("w") as file:
        file.truncate(65 * 2**20)
    with h5py.File(tmp_path / "vast.h5", "w") as file:
        file.create_dataset("values", (10**6, 10**6), "f4", chunks=True)
    for name in ("long.csv", "vast.h5"):
        with pytest.raises(BadFileError, match="limit"):
            read_scan(tmp_path / name)
    for save in (
        lambda path: np.savez(path, values=MATRIX),
        lambda path: savemat(path, {"values": MATRIX}),
        lambda path: save_hdf5(path, values=MATRIX),
    ):
        save(path := tmp_path / "cut.npz")
        for length in (0, 30, 150, path.stat().st_size - 20)[::-1]:
            path.write_bytes(path.read_bytes()[:length])
            with pytest.raises(BadFileError, match=r"cut\.npz"):
                read_scan(path, Hints(pitch_mm=1))


def test_a_result_of_format_1_still_reads():
    scan = read_scan(ROOT / "tests/samples/result-1.h5")
    assert (scan.samples.shape, len(scan.points()[0]), scan.unit) == ((9, 13, 1), 20, "V")


@pytest.mark.parametrize("error", ["#DIV/0!", "#REF!", "#N/A"])
def test_a_spreadsheet_error_that_begins_a_line_is_no_comment(tmp_path, error):
    (tmp_path / "a.csv").write_text(f"{error},1,5,2,4\n" + "3,1,5,2,4\n" * 3)
    samples = read_scan(tmp_path / "a.csv", Hints(pitch_mm=1)).samples[..., 0]
    assert np.array_equal(samples[:, 0], [np.nan, 3, 3, 3], equal_nan=True)


def test_a_word_in_the_corner_of_a_bare_matrix_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text("about 3,1,5,2,4\n" + "3,1,5,2,4\n" * 3)
    with pytest.raises(BadFileError, match="line 1: 'about 3'"):
        read_scan(tmp_path / "a.csv", Hints(pitch_mm=1))
