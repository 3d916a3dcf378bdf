"""The Python functions, as a notebook uses them."""

import json
import os
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import xarray

import flawscout.api as fs

from support import summary

X_MM = 100 + np.arange(70.0)
Y_MM = 20 + 0.8 * np.arange(50)
RIG = {
    "bridge": {"driver": "simulated", "x_limits_mm": [0, 60], "y_limits_mm": [0, 60]},
    "digitizer": {"driver": "simulated", "start_us": 12, "duration_us": 10},
    "specimen": {
        "kind": "block",
        "flaws": [{"x_mm": 20, "y_mm": 12, "depth_mm": 8, "diameter_mm": 12}],
    },
}
JOB = """
region = { x_mm = [0, 36], y_mm = [0, 28], pitch_mm = 1 }
gate = { start_us = 14.5, end_us = 19.5 }
flaws = { min_flaw_mm = 8 }
part = { layer_velocity_m_s = [1480, 5920], layer_thickness_mm = [10], probe_frequency_hz = 5e6 }
"""


def plate():
    """10 thick, but 7 in a disc of 14 mm at (145, 35)."""
    thin = np.hypot(X_MM - 145, Y_MM[:, None] - 35) <= 7
    return 10 - 3 * thin + np.random.default_rng(0).normal(0, 0.02, thin.shape)


def assert_found(scan, x_mm=145, y_mm=35, diameter_mm=14):
    [flaw] = scan.indications
    assert (flaw["x_mm"], flaw["y_mm"]) == pytest.approx((x_mm, y_mm), abs=1)
    assert flaw["width_mm"] == pytest.approx(diameter_mm, abs=2.5)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_every_form_of_input_gives_the_same_scan():
    arrays = {"x_mm": X_MM, "y_mm": Y_MM, "values": plate()}
    np.savez("plate.npz", **arrays)
    labelled = xarray.DataArray(plate(), {"y_mm": Y_MM, "x_mm": X_MM}, attrs={"units": "mm"})
    in_metres = labelled.rename(x_mm="x", y_mm="y").assign_coords(
        x=("x", X_MM / 1000, {"units": "m"}), y=("y", Y_MM / 1000, {"units": "m"})
    )
    forms = "plate.npz", Path("plate.npz"), arrays, labelled.T, labelled[::-1], in_metres
    scans = [fs.replay(form, min_flaw_mm=8) for form in (*forms, labelled.to_dataset(name="wall"))]
    for scan in scans:
        assert_found(scan)
        assert scan.dataset.point_value.equals(scans[0].dataset.point_value)
    assert scans[3].dataset.value_map.units == "mm"
    assert scans[0].dataset.value_map.sel(x_mm=145, y_mm=35, method="nearest") < 7.1
    assert_found(fs.replay(plate()[:, ::-1], pitch_mm=1, min_flaw_mm=8), 24, 18.75)


def test_it_opens_no_socket_installs_no_handler_and_writes_nothing(tmp_path):
    program = """
import signal, sys, numpy as np
import flawscout.api as fs
values = 5 + np.random.default_rng(0).normal(0, 0.01, (30, 30))
values[8:18, 8:18] = 3

def use():
    scan = fs.replay(values, pitch_mm=1, min_flaw_mm=8, on_point=note_handlers)
    scan.reconstruct("kriging").plot()
    return len(scan.indications), scan.dataset.flaw_mask.shape

def note_handlers(point=None):
    handlers.add(tuple(map(signal.getsignal, (signal.SIGINT, signal.SIGTERM))))

def audit(event, arguments):
    writes = event == "open" and arguments[2] & 3
    on_disk = event == "sqlite3.connect" and "memory" not in str(arguments[0])
    if writes or on_disk or event in ("socket.__new__", "os.mkdir", "subprocess.Popen"):
        print(event, arguments)

handlers = set()
note_handlers()
use()  # Libraries write their caches.
sys.addaudithook(audit)
print(use(), len(handlers), "zmq" in sys.modules)
"""
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    said = subprocess.check_output([sys.executable, "-c", program], text=True, env=environment)
    assert said == "(1, (30, 30)) 1 False\n"
    assert list(tmp_path.iterdir()) == []


def test_the_command_and_the_function_take_the_same_scan(flawscout):
    np.savez("plate.npz", x_mm=X_MM, y_mm=Y_MM, values=plate())
    assert flawscout("replay", "plate.npz", "--min-flaw-mm", 8, "--out", "a").status == 0
    scan = fs.replay("plate.npz", min_flaw_mm=8)
    timing = {"decision_ms_mean": 0}
    assert scan.summary | timing == summary("a") | timing
    assert scan.dataset.identical(fs.open("a").dataset)


def test_a_scan_in_memory_is_focused_saved_and_opened_again():
    points = []
    scan = fs.scan(tomllib.loads(JOB), rig=RIG, on_point=points.append)
    assert_found(scan, 20, 12, 12)
    assert [point.seq for point in points] == list(range(scan.summary["points"]))
    focused = scan.reconstruct("kriging")
    assert focused.indications[0]["depth_mm"] == pytest.approx(8, abs=1)
    assert "saft" in focused.dataset
    assert "saft" not in scan.dataset
    assert [axes.get_title() for axes in focused.plot("views").axes][:2] == ["C-scan", "B-scan"]

    folder = focused.save("kept")
    opened = fs.open("kept")
    assert opened.summary == json.loads(json.dumps(focused.summary))
    assert opened.dataset.identical(focused.dataset)
    assert (folder / "views.png").stat().st_size > 10_000
    opened.export("traces.npz")
    assert np.load("traces.npz")["traces"][5] == pytest.approx(points[5].signal, abs=1e-6)
    with pytest.raises(fs.BadFileError, match="never overwritten"):
        scan.save("kept")


def test_ctrl_c_keeps_the_points_and_resume_carries_on(request):
    # A shell starts background jobs with SIGINT ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    Path("job.toml").write_text(JOB)

    def interrupt(point):
        if point.seq == 9:
            os.kill(os.getpid(), signal.SIGINT)

    slow = RIG | {"simulation": {"speedup": 200}}
    with pytest.raises(KeyboardInterrupt) as stopped:
        fs.scan("job.toml", rig=slow, out="a", on_point=interrupt)
    so_far = stopped.value.inspection.summary
    whole = fs.scan("job.toml", rig=RIG)
    assert so_far["state"] == "interrupted"
    assert 10 <= so_far["points"] < whole.summary["points"]
    assert fs.resume("a", rig=RIG).dataset.point_value.equals(whole.dataset.point_value)
    assert fs.resume("a").summary["state"] == "completed"


def test_a_reconstruction_takes_another_pitch():
    scan = fs.replay(plate(), pitch_mm=1, points=100, strategy="random")
    assert set(np.diff(scan.reconstruct("idw", pitch_mm=4).dataset.x_mm)) == {4}
    with pytest.raises(fs.SettingsError, match="pitch_mm"):
        scan.reconstruct(pitch_mm=0)


def test_an_error_in_the_callback_stops_the_scan_and_loses_no_point():
    with pytest.raises(fs.ScanStoppedError) as stopped:
        fs.scan(tomllib.loads(JOB), rig=RIG, on_point=lambda point: 1 / (point.seq - 4))
    assert isinstance(stopped.value.__cause__, ZeroDivisionError)
    assert stopped.value.inspection.summary["points"] == 5


def test_a_scan_opens_reports_and_exports_without_its_pictures_or_results():
    scan = fs.scan(tomllib.loads(JOB), rig=RIG, out="a").reconstruct(out="a")
    stored = {name: Path("a", name).read_bytes() for name in ("result.h5", "summary.json")}
    for picture in Path("a").glob("*.png"):
        picture.unlink()
    page = fs.open("a").report().read_text()
    assert page.count("data:image/png") == 1 + len(scan.indications)
    assert f"{scan.indications[0]['depth_mm']:.3g} in layer 1" in page
    assert stored == {name: Path("a", name).read_bytes() for name in stored}

    for name in stored:
        Path("a", name).unlink()
    assert_found(fs.open("a"), 20, 12, 12)
    assert not Path("a/summary.json").exists()
    fs.open("a").export("a.csv")
    assert len(Path("a.csv").read_text().splitlines()) == 1 + scan.summary["points"]


def test_ask_and_tell_choose_the_points_of_a_replay():
    wall = xarray.DataArray(plate(), {"y_mm": Y_MM, "x_mm": X_MM})
    sampler = fs.sampler("akm2d-edge", x_mm=X_MM, y_mm=Y_MM[::-1], min_flaw_mm=8)
    assert sampler.result().summary["points"] == 0
    while (xy := sampler.ask()) is not None:
        assert sampler.ask() == xy
        sampler.tell(xy, wall.sel(x_mm=xy[0], y_mm=xy[1], method="nearest"))
    result = sampler.result()
    assert_found(result)
    assert result.summary["stop_reason"] == sampler.stop_reason == "settled"
    replayed = fs.replay(wall, min_flaw_mm=8).dataset
    assert result.dataset.point_x_mm.equals(replayed.point_x_mm)
    assert "value_std" in result.reconstruct("kriging").dataset
    assert_found(fs.open(result.save("told")))


def test_a_sampler_keeps_its_budgets_and_takes_missing_readings():
    for budget, reason in (({"points": 30}, "points"), ({"rig_seconds": 20}, "rig_seconds")):
        sampler = fs.sampler("random", x_mm=X_MM, y_mm=Y_MM, **budget)
        while (xy := sampler.ask()) is not None:
            sampler.tell(xy, None if xy[0] < 120 else 1.0)
        found = sampler.result().summary
        assert (found["stop_reason"], found["invalid_points"] > 0) == (reason, True)
        assert 15 < found["points"] <= 30


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: fs.replay(plate(), pitch_mm=1, min_flaw=8), "nearest known is 'min_flaw_mm'"),
        (lambda: fs.replay(plate(), pitch_mm=1, min_flaw_mm=-1), "min_flaw_mm"),
        (lambda: fs.replay(plate(), pitch_mm=1, gate_us=3), "gate_us must be"),
        (lambda: fs.replay(plate()), "pitch"),
        (lambda: fs.open("absent.npz"), "absent.npz: no such file"),
        (lambda: fs.open(plate(), pitch_mm=1).reconstruct("krige"), "'kriging'"),
        (lambda: fs.open(plate(), pitch_mm=1).plot("views"), "none of overview"),
        (lambda: fs.open(plate(), pitch_mm=1).report(), "give a path"),
        (lambda: fs.sampler(x_mm=[0, 1, 3], y_mm=[0]), "x_mm must be evenly spaced"),
        (lambda: fs.sampler(x_mm=[0, 1]), "y_mm must be a list"),
        (lambda: fs.sampler(x_mm=X_MM, y_mm=Y_MM).tell((3, 4), 1), "outside the region"),
        (lambda: fs.sampler(x_mm=X_MM, y_mm=Y_MM).tell(17, 1), r"a position is \(x, y\)"),
        (lambda: fs.sampler(x_mm=X_MM, y_mm=Y_MM).tell((100, 20), [1, 2]), "one real number"),
    ],
)
def test_a_mistake_is_named(call, said):
    with pytest.raises((fs.SettingsError, fs.BadFileError), match=said):
        call()


def test_a_run_engine_scans_with_the_recommender():
    from bluesky import RunEngine
    from bluesky_adaptive import optimize
    from ophyd.sim import SynAxis, SynSignal

    from flawscout.api.bluesky import Recommender

    wall = xarray.DataArray(plate(), {"y_mm": Y_MM, "x_mm": X_MM})
    x_motor, y_motor = SynAxis(name="x"), SynAxis(name="y")
    gauge = SynSignal(
        lambda: wall.sel(x_mm=x_motor.position, y_mm=y_motor.position, method="nearest").item(),
        name="wall",
    )
    sampler = fs.sampler(x_mm=X_MM, y_mm=Y_MM, min_flaw_mm=12)
    recommender = Recommender(sampler, x_motor, y_motor, gauge)
    documents = []
    RunEngine()(optimize(recommender.problem(), None), lambda *each: documents.append(each))

    assert_found(sampler.result())
    assert documents[-1][1]["exit_status"] == "success"
    assert documents[-1][1]["num_events"]["points"] == sampler.result().summary["points"]
    [(_, place, reading)] = recommender.get_best_points()
    assert (place["x"], place["y"], reading["wall"]) == pytest.approx((145, 35, 7), abs=1)
