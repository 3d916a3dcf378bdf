import json
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from scipy import ndimage

from flawscout.protocol.client import Client
from flawscout.storage.journal import Journal

from support import ROOT, eventually, measured, save_map, spawn, summary
from support.measures import f_measure
from support.rigs import journal_rows


def flaw_mask(folder):
    with h5py.File(Path(folder, "result.h5")) as file:
        return file["flaw_mask"][...].astype(bool)


def edit(name, old, new):
    text = Path(name).read_text()
    assert old in text
    Path(name).write_text(text.replace(old, new, 1))


def centres(folder):
    return np.array(sorted((each["x_mm"], each["y_mm"]) for each in summary(folder)["indications"]))


@pytest.fixture
def part(tmp_path):
    y, x = np.mgrid[:60, :90]
    return save_map(
        tmp_path / "part.npz",
        (np.hypot(x - 30, y - 25) < 10) + np.random.default_rng(0).normal(0, 0.05, x.shape),
    )


def test_the_demo_finds_its_flaws(flawscout):
    outcome = flawscout("demo")
    assert outcome.status == 0
    assert "for a full raster" in outcome.out
    assert "scans/demo-1/overview.png" in outcome.out
    assert centres("scans/demo-1") == pytest.approx(
        np.array([(30, 20), (42, 64), (112, 30), (124, 76)]), abs=0.5
    )
    found = summary("scans/demo-1")
    assert found["points"] < 0.15 * found["nodes"]
    assert found["min_flaw_guaranteed"]
    with xarray.open_dataset("scans/demo-1/result.h5", engine="h5netcdf") as result:
        assert result.value_map.attrs["units"] == "V"
        assert result.flaw_mask.sel(x_mm=42, y_mm=64).item() is True
        assert (
            result.value_map.sel(x_mm=result.point_x_mm, y_mm=result.point_y_mm).values.tolist()
            == result.point_value.values.tolist()
        )


def test_the_vibrometer_demo_finds_its_delaminations(flawscout):
    assert flawscout("demo", "--rig", "vibrometer", "--out", "v").status == 0
    assert centres("v") == pytest.approx(np.array([(100, 52), (146, 44), (184, 58)]), abs=1.5)
    with h5py.File("v/result.h5") as file:
        assert file["value_map"].shape == (100, 270)
        weak = file["point_signal_level"][...] < 100
        assert weak.any()
        assert np.array_equal(np.isnan(file["point_value"]), weak)


def test_init_check_and_scan(flawscout):
    assert flawscout("init").status == 0
    assert flawscout("init").status == 2
    checked = flawscout("check", "--rig", "rig.toml", "--wire-log", "wire.log")
    assert (checked.status, checked.out.count("ok ")) == (0, 3)
    assert "G1" not in Path("wire.log").read_text().replace("G17", "")
    outcome = flawscout("scan", "job.toml", "--rig", "rig.toml", "--out", "a", "--points", 30)
    assert "budget was too small" in outcome.out
    before = Path("a/scan.sqlite").read_bytes()
    again = flawscout("scan", "job.toml", "--rig", "rig.toml", "--out", "a")
    assert again.status == 2
    assert "never overwritten" in again.err
    assert Path("a/scan.sqlite").read_bytes() == before


def test_a_disc_with_a_hole_on_a_time_budget(flawscout):
    flawscout("init")
    edit(
        "job.toml",
        "x_mm = [0, 160]\ny_mm = [0, 100]",
        "centre_mm = [50, 50]\ndiameter_mm = 60\nexclude = [{ x_mm = [45, 55], y_mm = [0, 50] }]",
    )
    edit("job.toml", "# rig_seconds = 600", "rig_seconds = 25")
    assert flawscout("scan", "job.toml", "--rig", "rig.toml", "--out", "a").status == 0
    assert (summary("a")["stop_reason"], round(summary("a")["rig_seconds"] - 0.5)) == (
        "rig_seconds",
        25,
    )
    _, x, y, _ = map(np.array, zip(*journal_rows(Path("a")), strict=True))
    assert (np.hypot(x - 50, y - 50) <= 30.001).all()
    assert not ((abs(x - 50) <= 5) & (y <= 50)).any()


@pytest.mark.parametrize(
    ("file", "old", "new", "named"),
    [
        ("job.toml", "x_mm = [0, 160]", "x_mm = [0, 360]", "x_limits_mm"),
        ("job.toml", "pitch_mm", "pich_mm", "'pitch_mm'"),
        ("job.toml", "pitch_mm = 0.5", "pitch_mm = 1e-4", "limit"),
        ("job.toml", "end_us = 6", "end_us = 60", "outside the record"),
        ("job.toml", '"akm2d-edge"', '"akm2"', "'akm2d'"),
        ("job.toml", "seed = 0", "exponent = 3", "exponent"),
        ("job.toml", "[gate]", "[gate", "line"),
        ("job.toml", "seed = 0", "seed = " + "[" * 5000, "job.toml"),
        ("rig.toml", "rate_hz = 500", "rate_hz = 10000", "duty cycle"),
        ("rig.toml", "gain_db", "gain", "'gain_db'"),
        ("rig.toml", '"grbl"', '"grlb"', "'grbl'"),
        ("rig.toml", "depth_mm = 8", "depth = 8", "'depth_mm'"),
        (
            "rig.toml",
            'address = "emulated"',
            'address = "COM9"',
            "all instruments are emulated or none",
        ),
    ],
    ids=lambda value: value[:20],
)
def test_mistakes_are_named_before_anything_is_sent(flawscout, file, old, new, named):
    flawscout("init")
    edit(file, old, new)
    outcome = flawscout(
        "scan", "job.toml", "--rig", "rig.toml", "--out", "a", "--wire-log", "wire.log"
    )
    assert outcome.status == 2
    assert named in outcome.err
    assert not Path("a").exists()
    assert not Path("wire.log").exists() or not Path("wire.log").read_text()


def test_a_missing_port_is_named_and_leaves_no_scan(flawscout, tmp_path):
    flawscout("init")
    for _ in range(3):
        edit("rig.toml", 'address = "emulated"', f'address = "{tmp_path}/ttyNone"')
    for outcome in (
        flawscout("scan", "job.toml", "--rig", "rig.toml", "--out", "a"),
        checked := flawscout("check", "--rig", "rig.toml"),
    ):
        assert outcome.status == 2
        assert "ttyNone): cannot open the port" in outcome.err + outcome.out
    assert checked.out.count("Try:") == 3
    assert not Path("a/scan.sqlite").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_settings_as_windows_saves_them(flawscout, encoding):
    flawscout("init")
    Path("rig.toml").write_text(
        "# 15 µs\n" + Path("rig.toml").read_text(), encoding, newline="\r\n"
    )
    assert flawscout("check", "--rig", "rig.toml").status == 0


@pytest.mark.parametrize(
    ("arrays", "named"),
    [
        ({"x": [1], "values": [[1]]}, "--length-unit"),
        ({"x_mm": [0, 1, 2], "y_mm": [0, 1], "values": np.ones((3, 2))}, "must be (2, 3)"),
        ({"x_mm": [0, 1, 5], "y_mm": [0], "values": np.ones((1, 3))}, "evenly"),
        ({"x_mm": [0, 1], "y_mm": [0], "traces": np.ones((1, 2, 9))}, "sample_rate_hz"),
        ({"x_mm": [0, 1], "y_mm": [0], "values": [["a", "b"]]}, "numbers"),
        ({"x_mm": [0, 1], "y_mm": [0, 1], "values": [1, 2]}, "scattered"),
    ],
)
def test_a_file_with_the_wrong_arrays_is_refused(flawscout, arrays, named):
    np.savez("bad.npz", **arrays)
    outcome = flawscout("replay", "bad.npz", "--out", "a")
    assert outcome.status == 2
    assert "bad.npz" in outcome.err
    assert named in outcome.err


@pytest.mark.parametrize("missing", [0.2, 1])
def test_missing_readings_are_recorded_and_poison_nothing(flawscout, part, missing):
    values = np.load(part)["values"]
    values[np.random.default_rng(1).random(values.shape) < missing] = np.nan
    assert (
        flawscout("replay", save_map("holes.npz", values), "--points", 200, "--out", "a").status
        == 0
    )
    assert summary("a")["invalid_points"] == pytest.approx(200 * missing, abs=15)
    assert centres("a").ravel() == pytest.approx([30, 25] if missing < 1 else [], abs=1)


def test_a_descending_axis_keeps_flaws_where_they_are(flawscout, part):
    save_map("flipped.npz", np.load(part)["values"][::-1], y_mm=np.arange(60.0)[::-1])
    flawscout("replay", "flipped.npz", "--out", "a")
    assert centres("a").ravel() == pytest.approx([30, 25], abs=0.5)


@pytest.mark.parametrize("signal_number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_real_ports_and_keeps_the_data(flawscout, tmp_path, signal_number):
    flawscout("init")
    edit("job.toml", "x_mm = [0, 160]\ny_mm = [0, 100]", "x_mm = [0, 8]\ny_mm = [0, 5]")
    emulators = spawn(
        "emulate", "--rig", "rig.toml", "--write-rig", "ports.toml", stdout=subprocess.PIPE
    )
    try:
        eventually(lambda: "Serving" in emulators.stdout.readline())
        scan = spawn(
            "scan",
            "job.toml",
            "--rig",
            "ports.toml",
            "--out",
            "a",
            "--strategy",
            "raster",
            "--min-flaw-mm",
            3,
            "--wire-log",
            "wire.log",
            stderr=subprocess.PIPE,
        )
        eventually(lambda: Path("a/scan.sqlite").exists() and len(journal_rows(Path("a"))) >= 2)
        scan.send_signal(signal_number)
        assert "flawscout resume a" in scan.communicate()[1]
        assert (scan.returncode, summary("a")["state"]) == (1, "interrupted")
        last_words = Path("wire.log").read_text().rpartition("G53")[2]
        assert "> b'!'" in last_words
        assert "< b'CO:000" in last_words

        edit("ports.toml", "gain_db = 40.0", "gain_db = 46.0")
        assert "pulser.gain_db was 40.0, and is now 46.0" in flawscout("resume", "a").err
        edit("ports.toml", "gain_db = 46.0", "gain_db = 40.0")
        assert flawscout("resume", "a", "--wire-log", "resumed.log").status == 0
        assert Path("resumed.log").read_text().index("$H") < Path("resumed.log").read_text().index(
            "G53"
        )
        assert summary("a")["stop_reason"] == "covered"
    finally:
        emulators.terminate()
        emulators.communicate()


def test_a_replay_can_be_watched_and_is_not_resumed_on_a_changed_file(flawscout, part):
    process = spawn(
        "replay", part, "--out", "a", "--points", 300, "--speedup", 30, stdout=subprocess.PIPE
    )
    with Client(process.stdout.readline().split()[-1]) as client:
        seen = [point.seq for point, _ in zip(client.points("a"), range(20), strict=False)]
    assert "in use" in flawscout("resume", "a").err
    process.kill()
    process.communicate()
    assert seen == list(range(20))
    save_map(part, np.load(part)["values"] + 1)
    outcome = flawscout("resume", "a")
    assert outcome.status == 2
    assert "began with the digitizer" in outcome.err


def test_watch_prints_a_foreground_scan_to_its_end(flawscout, part):
    process = spawn(
        "replay", part, "--out", "a", "--points", 50, "--speedup", 30, stdout=subprocess.PIPE
    )
    watched = flawscout("watch", "--json", "--address", process.stdout.readline().split()[-1])
    process.communicate()
    assert [json.loads(line)["seq"] for line in watched.out.splitlines()] == list(range(50))


@pytest.mark.parametrize(
    ("options", "least"), [(("--strategy", "akm2d"), 0.8), (("--min-flaw-mm", 10), 0.94)]
)
def test_real_impact_damage(flawscout, options, least):
    flawscout("replay", measured("cfrp_impact.npz"), "--points", 400, "--out", "a", *options)
    truth = np.load(measured("cfrp_impact.truth.npz"))["mask"]
    mask = flaw_mask("a")
    labels = ndimage.label(mask)[0]
    assert f_measure(mask & np.isin(labels, labels[truth]), truth) >= least


def test_real_holes(flawscout):
    holes = measured("immersion_holes.npz")
    flawscout("replay", holes, "--gate-us", "88.5:106", "--points", 400, "--out", "a")
    assert centres("a") == pytest.approx(
        np.array([(18, 12), (38, 12), (59, 12), (79, 12)]), abs=1.5
    )
    assert "outside the record" in flawscout("replay", holes, "--gate-us", "8:10", "--out", "b").err


def test_a_journal_of_format_1_still_resumes(flawscout, tmp_path):
    (tmp_path / "old").mkdir()
    (tmp_path / "old/scan.sqlite").write_bytes(
        (ROOT / "tests/samples/journal-1.sqlite").read_bytes()
    )
    with Journal(tmp_path / "old/scan.sqlite") as journal:
        assert (len(journal), journal.state()[0]) == (12, "interrupted")
    stored = journal_rows(tmp_path / "old")
    assert flawscout("resume", "old").status == 0
    assert journal_rows(tmp_path / "old")[:12] == stored
    assert summary("old")["points"] == 40


def test_help_loads_nothing_heavy():
    probe = (
        "import sys, flawscout.cli.main; print({'numba', 'matplotlib', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-P", "-c", probe], text=True) == "set()\n"


def test_drivers_client_and_algorithms_import_without_posix_modules():
    probe = """
import pkgutil, sys, importlib, serial
sys.modules.update(dict.fromkeys(["termios", "tty", "pty", "fcntl", "resource"]))
for name in ("instruments", "protocol", "algorithms", "sim"):
    package = importlib.import_module(f"flawscout.{name}")
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        importlib.import_module(module.name)
"""
    assert subprocess.run([sys.executable, "-P", "-c", probe]).returncode == 0
