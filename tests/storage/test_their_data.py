"""Files as scanners leave them: jitter, repeats, lost signals, pictures, and missing settings."""

import tracemalloc

import numpy as np
import openpyxl
import pytest
from PIL import Image

from flawscout import api
from flawscout.storage.errors import BadFileError
from flawscout.storage.readers.any_file import read_scan
from flawscout.storage.readers.scope import folder
from flawscout.storage.scan_file import Hints, ScanFile
from flawscout.storage.snapping import on_full_grid

from support import ROOT

CASES = ROOT / "tests/cases"
PITCH = Hints(pitch_mm=0.5)


def places(inspection):
    return [(each["x_mm"], each["y_mm"]) for each in inspection.summary["indications"]]


@pytest.mark.parametrize(("name", "noted"), [("readback_jitter", "moved"), ("repeats", "averaged")])
def test_replay_takes_a_grid_that_jitters_or_repeats(name, noted):
    inspection = api.replay(CASES / f"{name}.csv", min_flaw_mm=6)
    assert places(inspection) == [pytest.approx((20, 12), abs=0.5)]
    assert noted in " ".join(on_full_grid(read_scan(CASES / f"{name}.csv"), name).notes)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("rows", "visits", "jitter"), [(25, 1, 0.25), (25, 3, 0.02), (1, 2, 0.1)])
def test_every_point_finds_its_node(seed, rows, visits, jitter):
    rng = np.random.default_rng(seed)
    pitch_mm = 10 ** rng.uniform(-2, 1, 2)
    pitch_mm[1] = pitch_mm[0] if rows == 1 else pitch_mm[1]
    row, column = (np.tile(each.ravel(), visits) for each in np.indices((rows, 30)))
    kept = rng.permutation(np.flatnonzero(row != 7 if seed % 2 else row >= 0))
    nodes = np.array([column, row])[:, kept]
    x_mm, y_mm = (nodes + rng.uniform(-jitter, jitter, nodes.shape)) * pitch_mm[:, None] - 17
    grid = on_full_grid(ScanFile(x_mm, y_mm, (nodes[0] + 100.0 * nodes[1])[:, None]), "")
    expected = np.arange(30) + 100.0 * np.arange(rows)[:, None]
    expected[7:8] = np.nan if seed % 2 else expected[7:8]
    assert grid.samples[..., 0] == pytest.approx(expected, nan_ok=True)
    assert grid.x_mm == pytest.approx(np.arange(30) * pitch_mm[0] - 17, abs=0.15 * pitch_mm[0])


def test_scattered_points_and_patches_are_no_grid():
    patches = (np.arange(4)[:, None] * 50 + np.arange(10)).ravel()
    for x_mm, y_mm in (np.random.default_rng(0).random((2, 500)), np.meshgrid(patches, range(9))):
        with pytest.raises(BadFileError, match="scattered"):
            on_full_grid(ScanFile(x_mm.ravel(), y_mm.ravel(), np.ones((x_mm.size, 1))), "")


@pytest.mark.parametrize("options", [{"below": -12}, {"below": -100}, {}])
def test_a_lost_signal_in_decibels_is_below_any_threshold(options):
    inspection = api.open(CASES / "minus_inf_db.csv", **options)
    assert places(inspection) == [pytest.approx((20, 12), abs=0.5)]
    assert "-inf dB" in " ".join(inspection.summary["notes"])


@pytest.mark.parametrize("lost", ["-inf", "-Inf", "−∞", "-Infinity", "-1.#INF", "-inf dB"])
@pytest.mark.parametrize("corner", [False, True])
def test_minus_infinity_in_a_matrix(tmp_path, lost, corner):
    readings = np.random.default_rng(1).normal(-6, 0.1, (9, 14)).round(2)
    readings[(0, 0) if corner else (slice(3, 6), slice(0, 3))] = -200
    text = "\n".join(",".join(lost if v == -200 else str(v) for v in row) for row in readings)
    (tmp_path / "map.csv").write_text(text, "utf-8")
    assert read_scan(tmp_path / "map.csv", PITCH).samples[..., 0] == pytest.approx(readings)


def test_minus_infinity_is_no_thickness_and_no_position(tmp_path):
    path = tmp_path / "wall.csv"
    path.write_text("x_mm,y_mm,wall_mm\n0,0,9\n1,0,-inf\n0,1,8\n1,1,9\n")
    assert "1 missing" in read_scan(path).notes[0]
    path.write_text("x_mm,y_mm,level_dB\n0,0,9\n-inf,0,1\n0,1,8\n1,1,9\n")
    with pytest.raises(BadFileError, match="line 3 lacks a position"):
        read_scan(path)


# Its first row and column rise evenly, as axes would.
GREYS = np.add.outer(3 * np.arange(12), np.arange(16))


@pytest.mark.parametrize(
    ("name", "pixels", "mode", "options"),
    [
        *(("a.png", GREYS.astype("u1"), mode, {}) for mode in ("L", "LA", "P", "RGB", "RGBA")),
        ("a.png", (GREYS * 1000).astype("u2"), None, {}),
        ("a.tif", (GREYS * 1000).astype(">u2"), None, {}),
        ("a.tif", (GREYS - 2**25).astype("i4"), None, {}),
        ("a.tif", GREYS.astype("u1"), None, {"compression": "tiff_lzw"}),
        ("a.tif", (GREYS / 8 - 1).astype("f4"), None, {"compression": "tiff_adobe_deflate"}),
    ],
)
def test_grey_levels_are_readings(tmp_path, name, pixels, mode, options):
    Image.fromarray(pixels).convert(mode).save(tmp_path / name, **options)
    scan = read_scan(tmp_path / name, PITCH)
    assert scan.samples[..., 0].tolist() == pixels.tolist()
    assert (scan.x_mm[-1], scan.y_mm[-1]) == (7.5, 5.5)
    with pytest.raises(BadFileError, match="--pitch-mm"):
        read_scan(tmp_path / name)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-45])
    with pytest.raises(BadFileError, match="cut short"):
        read_scan(tmp_path / name, PITCH)


def test_what_is_no_map_of_grey_levels_is_refused_with_the_reason(tmp_path):
    colours = np.dstack([GREYS, GREYS, 255 - GREYS, 255 * (GREYS < 0) + 255]).astype("u1")
    grey = Image.fromarray(GREYS.astype("u1"))
    Image.fromarray(colours).save(tmp_path / "jet.png")
    Image.fromarray(colours).convert("RGB").quantize().save(tmp_path / "palette.tif")
    grey.save(tmp_path / "pages.tif", save_all=True, append_images=[grey])
    grey.save(tmp_path / "lossy.jpg")
    Image.new("1", (5000, 5000)).save(tmp_path / "large.png")
    reasons = {"jet.png": "colour scale", "palette.tif": "colour scale", "pages.tif": "2 pictures"}
    for name, reason in (reasons | {"lossy.jpg": "changes the", "large.png": "limit"}).items():
        with pytest.raises(BadFileError, match=reason):
            read_scan(tmp_path / name, PITCH)


@pytest.mark.parametrize("kind", ["u1", "u2", "f4"])
@pytest.mark.parametrize(("orientation", "turns"), [(3, 2), (6, -1), (8, 1)])
def test_a_tiff_is_read_as_it_is_shown(tmp_path, kind, orientation, turns):
    Image.fromarray(GREYS.astype(kind)).save(tmp_path / "a.tif", tiffinfo={274: orientation})
    shown = np.rot90(GREYS, turns)
    assert read_scan(tmp_path / "a.tif", PITCH).samples[..., 0].tolist() == shown.tolist()


@pytest.mark.parametrize(("kind", "tags"), [("i1", {339: 2}), ("f4", {})])
def test_a_tiff_keeps_its_signs_and_its_code_for_no_data(tmp_path, kind, tags):
    pixels = (GREYS - 20).astype(kind)
    image = Image.fromarray(pixels.view("u1") if tags else pixels)
    image.save(tmp_path / "a.tif", tiffinfo=tags | {42113: "-20"})
    expected = np.where(GREYS, pixels, np.nan)
    read = read_scan(tmp_path / "a.tif", PITCH).samples[..., 0]
    assert read == pytest.approx(expected, nan_ok=True)


def test_a_transparent_pixel_is_missing(tmp_path):
    pixels = np.dstack([GREYS, 255 * (GREYS != 0)]).astype("u1")
    Image.fromarray(pixels).save(tmp_path / "a.png")
    assert "1 missing" in read_scan(tmp_path / "a.png", PITCH).notes[0]


def test_all_that_an_array_lacks_is_asked_for_at_once(tmp_path):
    np.save(tmp_path / "traces.npy", np.ones((4, 5, 60)))
    with pytest.raises(BadFileError, match=r"--axes.*--pitch-mm.*--sample-rate-mhz and --t0-us"):
        read_scan(tmp_path / "traces.npy")
    hints = Hints(axes="yxt", pitch_mm=1, sample_rate_mhz=50, t0_us=0)
    assert read_scan(tmp_path / "traces.npy", hints).samples.shape == (4, 5, 60)


@pytest.mark.parametrize(
    ("lines", "asked"),
    [
        ("0.1\n0.5\n-0.2\n0.3\n", r"--length-unit.*--sample-rate-mhz and --t0-us"),
        ("Time (s),A,B\n0,1,2\n1e-8,0,1\n2e-8,3,0\n3e-8,1,1\n", r"--variable.*--length-unit"),
    ],
)
def test_a_folder_is_asked_about_after_one_file(tmp_path, mocker, lines, asked):
    for x, y in np.ndindex(4, 3):
        (tmp_path / f"x{2 * x}_y{2 * y}.csv").write_text(lines)
    reads = mocker.spy(folder, "read_trace")
    with pytest.raises(BadFileError, match=asked):
        read_scan(tmp_path)
    assert reads.call_count == 1


def test_a_unit_of_time_is_that_of_a_map_but_never_of_traces(tmp_path):
    noise = np.random.default_rng(0).normal(size=(20, 6))
    rows = "\n".join(",".join(map(str, [t / 50, *row])) for t, row in enumerate(noise))
    (tmp_path / "b.csv").write_text(f"Units = us\nTime (us),A0,A1,A2,A3,A4,A5\n{rows}")
    assert read_scan(tmp_path / "b.csv", PITCH).unit == ""
    timing = {"sample_rate_hz": 1e6, "t0_s": 0}
    np.savez(tmp_path / "a.npz", traces=noise[None], unit="µs", **timing)
    assert read_scan(tmp_path / "a.npz", PITCH).unit == ""
    np.savez(tmp_path / "map.npz", values=noise, unit="µs")
    assert read_scan(tmp_path / "map.npz", PITCH).unit == "µs"


@pytest.mark.parametrize("unit", ["m/s", "nm/s", "counts/s", "1/s", "mm / us", "V s", "mV/(s)"])
def test_a_unit_that_only_holds_one_of_time_is_kept(tmp_path, unit):
    traces = np.random.default_rng(0).normal(size=(2, 20, 6))
    np.savez(tmp_path / "a.npz", traces=traces, unit=unit, sample_rate_hz=1e6, t0_s=0)
    assert read_scan(tmp_path / "a.npz", PITCH).unit == unit


def test_a_format_far_below_the_readings_of_a_workbook_costs_no_memory(tmp_path):
    readings = np.random.default_rng(0).normal(10, 0.1, (12, 20))
    book = openpyxl.Workbook()
    for row in readings:
        book.active.append(row.tolist())
    book.active.cell(150_000, 1).number_format = "0.00"
    book.save(tmp_path / "a.xlsx")
    tracemalloc.start()
    scan = read_scan(tmp_path / "a.xlsx", PITCH)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert scan.samples[..., 0] == pytest.approx(readings)
    assert peak_bytes < 30e6


def test_a_comma_in_a_word_is_no_decimal_mark(tmp_path):
    (tmp_path / "a.csv").write_text('x_mm,y_mm,v\n0.5,0,1\n1.5,0,"rust, deep"\n')
    with pytest.raises(BadFileError, match="line 3: 'rust, deep'"):
        read_scan(tmp_path / "a.csv")
