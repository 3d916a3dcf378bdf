"""Files that were once misread, each with its right result."""

import re

import numpy as np
import pytest

from flawscout import api
from flawscout.storage.errors import BadFileError
from flawscout.storage.readers.any_file import read_scan

from support import ROOT
from support.layouts import nde_axis, write_nde

PITCH = {"pitch_mm": 2}
MM = {"length_unit": "mm"}
PLACED = (123, 55)
UNPLACED = (23, 5)


def case(name):
    return ROOT / "tests/cases" / name


@pytest.mark.parametrize(
    ("name", "options", "flaw_mm", "missing"),
    [
        ("gauge_grid.csv", PITCH, UNPLACED, 0),
        ("numbered_columns.csv", PITCH, UNPLACED, 0),
        ("corner_zero.csv", MM, PLACED, 0),
        ("corner_zero.csv", PITCH, PLACED, 0),
        ("five_columns.csv", {"variable": "Thickness (mm)"}, PLACED, 0),
        ("cscan_export.txt", {}, PLACED, 0),
        ("cscan_export.txt", PITCH, PLACED, 0),
        ("cscan_export_nd.txt", {}, PLACED, 1),
        ("missing_margin.csv", PITCH, UNPLACED, 62),
        ("title_pk.csv", PITCH, UNPLACED, 0),
        ("inches.csv", {}, PLACED, 0),
        ("location.csv", MM, PLACED, 0),
        ("dims_xy.nc", {}, PLACED, 0),
        ("packed.nc", {}, PLACED, 4),
        ("group.h5", {}, PLACED, 0),
        ("columns.mat", {}, PLACED, 0),
        ("meshgrid.mat", {}, PLACED, 0),
        ("nested.mat", PITCH, UNPLACED, 0),
    ],
)
def test_the_plate(name, options, flaw_mm, missing):
    summary = api.open(case(name), **options).summary
    [flaw] = summary["indications"]
    assert (flaw["x_mm"], flaw["y_mm"], flaw["peak_value"]) == pytest.approx((*flaw_mm, 6))
    assert summary["points"] == 12 * (12 if name.endswith(".nc") else 16) - missing


def test_a_code_for_no_echo_is_no_flaw():
    summary = api.open(case("no_data_code.npy"), **PITCH).summary
    [flaw] = summary["indications"]
    assert (flaw["x_mm"], flaw["y_mm"], flaw["peak_value"]) == pytest.approx((*UNPLACED, 600))
    assert "65535" in " ".join(summary["notes"])


@pytest.mark.parametrize(
    ("name", "options", "said"),
    [
        (
            "bscan_time_column.csv",
            {"axes": "tx", "pitch_mm": 1},
            "8 × 1 traces.* 50 MHz from 10 µs",
        ),
        ("cscan_export_nd_last_row.txt", {}, "16 × 12 values.* 12 missing"),
        ("upright_panel.uff", {}, "6 × 5 traces.* x-z plane"),
        ("padded.uff", {}, "of 15 samples"),
        ("spectra.uff", {"frequency_hz": 300}, "6 × 5 values.* at 300 Hz"),
    ],
)
def test_how_it_was_read(name, options, said):
    assert re.search(said, " ".join(api.open(case(name), **options).reading_notes))


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("cut_short.uff", "cut short"),
        ("spectra.uff", "100 to 875 Hz"),
        ("five_columns.csv", "Thick"),
    ],
)
def test_refusals(name, said):
    with pytest.raises(BadFileError, match=said):
        api.open(case(name), **PITCH)


@pytest.mark.parametrize("has_beams", [False, True])
def test_an_nde_setup_gives_the_sound_speed_and_places_the_beams(has_beams, tmp_path):
    beams = [{"velocity": 5890.0, "vCoordinateOffset": y / 1000} for y in range(5)]
    across = nde_axis("VCoordinate", np.arange(5) / 1000)
    axes = [
        nde_axis("UCoordinate", np.arange(6) / 1000),
        {"axis": "Beam", "beams": beams} if has_beams else across,
        nde_axis("Ultrasound", 1e-8 * np.arange(200)),
    ]
    processes = [] if has_beams else [{"ultrasonicConventional": {"velocity": 5890.0}}]
    traces = np.random.default_rng(0).integers(-99, 99, (6, 5, 200))
    scale = {"min": -100, "max": 100, "unitMin": -100, "unitMax": 100}
    write_nde(tmp_path / "a.nde", "AScanAmplitude", traces, axes, scale, processes=processes)
    notes = " ".join(api.open(tmp_path / "a.nde").reading_notes)
    assert re.search("6 × 5 traces.* y 0 to 4 mm", notes)
    assert "5890 m/s" in notes


def test_the_thinnest_wall_in_a_last_row_of_gaps():
    assert np.nanmin(read_scan(case("cscan_export_nd_last_row.txt")).samples) == 3.1


def test_exports_from_a_folder_that_was_made_from_a_file(flawscout, tmp_path):
    for name, out in (("micro_unit.npz", "a.uff"), ("hand_points.csv", "b.csv")):
        options = "--interpolate", "linear", "--workers", 0, "--out", out[0]
        assert flawscout("reconstruct", case(name), *options).status == 0
        assert flawscout("export", out[0], out).status == 0
        ours, theirs = read_scan(tmp_path / out), read_scan(case(name))
        assert np.hstack(ours.points()) == pytest.approx(np.hstack(theirs.points()), abs=1e-12)
        assert ours.unit == theirs.unit


def test_maps_from_hand_held_points():
    def wall(name, method):
        return api.open(case(name)).reconstruct(method).dataset.value_map.values

    assert (
        5.8
        < wall("measured_twice.csv", "rbf").min()
        < wall("measured_twice.csv", "rbf").max()
        < 10.3
    )
    assert wall("far_origin.csv", "linear") == pytest.approx(
        wall("hand_points.csv", "linear"), abs=1e-4
    )
