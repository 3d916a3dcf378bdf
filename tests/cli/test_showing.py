"""Exports and the report."""

import json
import re
from pathlib import Path

import fastjsonschema
import h5py
import numpy as np
import pytest
import pyuff

from flawscout.storage.journal import Journal
from flawscout.storage.readers.any_file import read_scan

from support import ROOT, nde_schema

NAME = "<script>alert($1$)</script> µ"


@pytest.fixture
def scanned(flawscout):
    def scan(kind="ultrasonic", *edits):
        flawscout("init", "--rig", kind)
        for name, old, new in edits:
            Path(name).write_text(re.sub(old, new, Path(name).read_text()))
        assert (
            flawscout("scan", "job.toml", "--rig", "rig.toml", "--out", "a", "--points", 40).status
            == 0
        )
        with Journal(Path("a/scan.sqlite")) as journal:
            return list(journal.points())

    return scan


def assert_holds(path, points, tolerance):
    scan = read_scan(Path(path))
    positions, samples = scan.points()
    valid = sorted(
        (point for point in points if not point.problem), key=lambda point: (point.y_mm, point.x_mm)
    )
    order = np.lexsort(np.round(positions, 6).T)
    assert positions[order] == pytest.approx(
        np.array([(point.x_mm, point.y_mm) for point in valid])
    )
    expected = np.array([point.signal if scan.has_traces else [point.value] for point in valid])
    assert np.abs(samples[order] - expected).max() <= tolerance
    assert scan.unit == valid[0].unit or not scan.has_traces


@pytest.mark.parametrize(
    ("ending", "tolerance"), [("nde", 2e-5), ("uff", 1e-7), ("npz", 1e-7), ("csv", 0)]
)
def test_an_export_reads_back(flawscout, scanned, ending, tolerance):
    points = scanned()
    assert flawscout("export", "a", f"out.{ending}").status == 0
    assert_holds(f"out.{ending}", points, tolerance)
    assert (
        flawscout("export", "a", f"out.{ending}").status
        == flawscout("export", "a", "out.xyz").status
        == 2
    )


@pytest.mark.parametrize(
    "edit",
    [
        ("rig.toml", "gain_db = 40", "gain_db = 50"),
        ("job.toml", r"probe_\w+ = .*", ""),
        ("job.toml", r"\[(1480|10), ", "["),
    ],
)
def test_nde_meets_the_official_schema_and_marks_only_measured_cells(flawscout, scanned, edit):
    points = scanned("ultrasonic", edit)
    flawscout("export", "a", "out.nde")
    with h5py.File("out.nde") as file:
        properties, setup = (json.loads(file[path][()]) for path in ("Properties", "Public/Setup"))
        for dataset in setup["groups"][0]["datasets"]:
            assert file[dataset["path"]].shape == tuple(
                axis["quantity"] for axis in dataset["dimensions"]
            )
        status = file[dataset["path"]][...]
    assert np.count_nonzero(status) == 40
    assert [status[round(2 * p.x_mm), round(2 * p.y_mm)] for p in points] == [
        1 + 2 * p.clipped for p in points
    ]
    fastjsonschema.compile(nde_schema("Properties"))(properties)
    fastjsonschema.compile(nde_schema("Setup"))(setup)


def test_pyuff_reads_a_vibrometer_scan(flawscout, scanned):
    points = [
        point
        for point in scanned("vibrometer", ("rig.toml", "source_mm", "dark_share = 0.2\nsource_mm"))
        if not point.problem
    ]
    flawscout("export", "a", "out.uff")
    _, nodes, *records = pyuff.UFF("out.uff").read_sets()
    assert len(records) == len(points) < 40
    assert (records[3]["binary"], records[3]["ordinate_spec_data_type"], records[3]["rsp_dir"]) == (
        1,
        11,
        3,
    )
    assert records[3]["data"] == pytest.approx(points[3].signal, rel=1e-6)
    assert (nodes["x"][3], records[3]["x"][0]) == pytest.approx((points[3].x_mm / 1000, -8.16e-6))
    flawscout("report", "a")
    assert "weak optical signal" in Path("a/report.html").read_text()


def test_the_report_is_one_file_in_which_users_text_stays_text(flawscout, scanned):
    fault = 'faults = [{ instrument = "digitizer", kind = "garbled", at_s = 8 }]\nringing_s'
    scanned(
        "ultrasonic", ("job.toml", "Steel block, 20 mm", NAME), ("rig.toml", "ringing_s", fault)
    )
    Path("a/summary.json").unlink()
    assert flawscout("report", "a").out == "a/report.html\n"
    page = Path("a/report.html").read_text()
    assert "<script" not in page
    assert re.findall(r'(?:src|href)="(?!data:)', page) == []
    for expected in (
        "&lt;script&gt;",
        "Grbl 1.1h",
        "fault: digitizer",
        "could have been missed",
        "for a full raster",
        "budget was too small",
        "image/png",
    ):
        assert expected in page


def test_a_summary_of_format_1_is_reported_and_no_other(flawscout):
    Path("a").mkdir()
    Path("a/overview.png").touch()
    stored = (ROOT / "tests/samples/summary-1.json").read_text()
    for text, said in (
        (stored, "report.html"),
        (stored.replace('"flawscout_format": 1', '"flawscout_format": 2'), "newer flawscout"),
        ('{"points": 3}', "not a summary"),
        (stored[:50], "not valid JSON"),
    ):
        Path("a/summary.json").write_text(text)
        outcome = flawscout("report", "a")
        assert said in outcome.out + outcome.err
    assert "<td>7.98 in layer 1</td>" in Path("a/report.html").read_text()
