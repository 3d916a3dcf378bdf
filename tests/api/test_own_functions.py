"""A rig of the user's own functions, in the caller's process."""

import math
import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import flawscout.api as fs
from flawscout.storage.journal import Journal

LIMITS = {"x_limits_mm": (0, 60), "y_limits_mm": (0, 40)}
REGION = {"x_mm": [0, 60], "y_mm": [0, 40], "pitch_mm": 1}
JOB = {"region": REGION, "flaws": {"min_flaw_mm": 10}}
COARSE = JOB | {"region": REGION | {"pitch_mm": 2}}
FEW = {"region": REGION, "stop": {"points": 12}}
CLAMP = {"x_mm": [25, 35], "y_mm": [0, 25]}
BLOCK = {
    "digitizer": {"driver": "simulated", "start_us": 14.5, "duration_us": 5.12},
    "specimen": {
        "kind": "block",
        "flaws": [{"x_mm": 30, "y_mm": 20, "depth_mm": 8, "diameter_mm": 16}],
    },
}


class Lab:
    """A plate of 10 mm, with a patch of 7 mm round (30, 20)."""

    def __init__(self):
        self.places = [(0.0, 0.0)]
        self.threads = set()

    def move(self, x_mm, y_mm):
        self.threads.add(threading.get_ident())
        self.places.append((x_mm, y_mm))

    def position(self):
        return self.places[-1]

    def read(self):
        self.threads.add(threading.get_ident())
        x, y = self.places[-1]
        return (7 if math.dist((x, y), (30, 20)) < 8 else 10) + 0.02 * math.sin(37 * x + 91 * y)

    def rig(self, **keys):
        return fs.Rig(**{"move": self.move, "read": self.read, "unit": "mm", **LIMITS, **keys})


@pytest.fixture
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Lab()


def centres(scan):
    return [(flaw["x_mm"], flaw["y_mm"]) for flaw in scan.indications]


def rows(folder):
    with Journal(Path(folder, "scan.sqlite")) as journal:
        return [(p.x_mm, p.y_mm, p.value) for p in journal.points()]


def test_a_thickness_is_found_and_never_called_volts(lab):
    scan = fs.scan(JOB, rig=lab.rig(), out="a")
    assert centres(scan) == [pytest.approx((30, 20), abs=1)]
    assert (scan.summary["unit"], len(lab.threads)) == ("mm", 1)
    scan.report()
    scan.export("a.csv")
    report = re.sub(r'"data:[^"]*"', "", Path("a/report.html").read_text())
    for text in (report, Path("a.csv").read_text()):
        assert not re.search(r"\bV\b|volt|_v\b", text)
    assert fs.open("a.csv").summary["unit"] == "mm"


@pytest.mark.parametrize("unit", ["µm", "mils", "in"])
@pytest.mark.parametrize(
    "wall", [{"acceptance": {"least_thickness_mm": 8}}, {"flaws": {"nominal_thickness_mm": 10}}]
)
def test_a_wall_in_mm_is_never_compared_with_another_length(lab, unit, wall):
    says = f"thickness_mm is in mm, but the readings are in {unit}"
    with pytest.raises(fs.SettingsError, match=says):
        fs.scan(FEW | wall, rig=lab.rig(unit=unit))
    assert len(lab.places) == 1
    with pytest.raises(fs.SettingsError, match=says):
        fs.open({"values": np.full((5, 5), 3000.0), "unit": unit}, pitch_mm=1, job=wall).report("a")


def test_complex_readings_survive_a_first_one_that_is_missing(lab):
    def read():
        return None if len(lab.places) == 2 else lab.read() * 1j

    data = fs.scan(FEW, rig=lab.rig(read=read, unit="ohm")).dataset
    assert np.isnan(data.point_value[0])
    assert data.point_imaginary[1:].values == pytest.approx(data.point_value[1:].values)


def test_traces_are_copied_and_gated(lab):
    times_us = 2 + np.arange(400) / 50
    reused = np.zeros(400, np.float32)

    def read():
        late_us = times_us - lab.read() / 2
        reused[:] = np.exp(-((late_us / 0.3) ** 2)) * np.cos(30 * late_us)
        return None if len(lab.places) == 2 else reused

    rig = lab.rig(read=read, unit="Pa", start_us=2, duration_us=8, sample_rate_mhz=50)
    scan = fs.scan(COARSE, rig=rig, measure="time_of_flight", gate_us=(2.5, 9))
    assert centres(scan) == [pytest.approx((30, 20), abs=1)]
    assert float(scan.dataset.point_value.median()) == pytest.approx(5, abs=0.05)
    with pytest.raises(fs.SettingsError, match="outside the record"):
        fs.scan(JOB, rig=rig, gate_us=(5, 20))
    with pytest.raises(fs.SettingsError, match="cannot be set"):
        fs.scan(JOB | {"acquisition": {"start_us": 3}}, rig=rig)


@pytest.mark.parametrize("driver", ["simulated", "keysight"])
def test_move_carries_a_simulated_digitizer_over_its_specimen(lab, driver):
    digitizer = BLOCK["digitizer"] | {"driver": driver, "address": "emulated"}
    rig = fs.Rig(move=lab.move, **LIMITS, **BLOCK | {"digitizer": digitizer})
    region = {"x_mm": [10, 30], "y_mm": [20, 21], "pitch_mm": [20, 1]}
    data = fs.scan({"region": region}, rig=rig, strategy="raster").dataset
    on_flaw = data.point_x_mm.values == 30
    assert data.point_value[on_flaw].min() > 3 * data.point_value[~on_flaw].max()


@pytest.mark.parametrize("bridge", [{"driver": "simulated"}, {"driver": "marlin", "boot_s": 0}])
def test_read_works_on_a_built_in_bridge(lab, bridge):
    rig = fs.Rig(read=lambda: 4, unit="mm", bridge=bridge | LIMITS | {"address": "emulated"})
    scan = fs.scan(FEW, rig=rig)
    assert scan.dataset.point_value.values.tolist() == [4] * 12
    assert "dry_run" in [doubt["kind"] for doubt in scan.summary["doubts"]]


def test_a_bridge_whose_address_was_forgotten_is_not_emulated_under_real_readings(lab):
    with pytest.raises(fs.SettingsError, match=r"bridge\.address is missing"):
        fs.Rig(read=lab.read, bridge={"driver": "marlin", **LIMITS})


@pytest.fixture(scope="module")
def unbroken():
    points = []
    fs.scan(FEW, rig=Lab().rig(), on_point=points.append)
    return [(p.x_mm, p.y_mm, p.value) for p in points]


def raises():
    raise OSError("the gauge is unplugged")


@pytest.mark.parametrize(
    ("fault", "says"),
    [
        (raises, f"line {raises.__code__.co_firstlineno + 1}) raised OSError: the gauge is"),
        (lambda: exit(), "raised SystemExit"),
        (lambda: time.sleep(2), "has not returned within 0.3 s"),
        (lambda: "9.98", "returned '9.98'"),
        (lambda: True, "returned True"),
        (lambda: math.inf, "must be finite"),
        (lambda: [1.0, 2.0], "give sample_rate_mhz"),
        (lambda: [[1], [2, 3]], "must return a number"),
        (dict, "must return a number"),
    ],
)
@pytest.mark.usefixtures("undrawn")
def test_a_bad_read_pauses_names_its_line_and_loses_no_point(lab, unbroken, fault, says):
    rig = lab.rig(read=lambda: fault() if len(lab.places) == 7 else lab.read(), timeout_s=0.3)
    with pytest.raises(fs.ScanStoppedError, match=re.escape(says)) as stopped:
        fs.scan(FEW, rig=rig, out="a")
    assert "paused after 5 points" in str(stopped.value)
    assert "read (test_own_functions.py, line " in str(stopped.value)
    assert rows("a") == unbroken[:5]
    if fault is raises or "within" in says:
        fs.resume("a", rig=rig)
        assert rows("a") == unbroken


def test_a_move_that_returns_early_is_caught_by_position(lab):
    with pytest.raises(fs.ScanStoppedError, match=r"move \(.*`position` has the probe at"):
        fs.scan(FEW, rig=lab.rig(move=lambda x, y: None, position=lab.position))


async def never_awaited(*_):
    pass


def never_run(*_):
    yield


@pytest.mark.parametrize(
    ("key", "function", "says"),
    [
        *((key, never_awaited, "before its work") for key in ("move", "stop", "home", "on", "off")),
        ("move", never_run, "before its work"),
        ("move", lambda x, y: False, "returned False"),
        ("home", lambda: False, "returned False"),
    ],
)
def test_work_that_was_not_done_is_not_believed(lab, key, function, says):
    rig = lab.rig(**{"on": list, "off": list, key: function})
    with pytest.raises((fs.InstrumentError, fs.ScanStoppedError), match=rf"{key} \(.*{says}"):
        fs.scan(FEW, rig=rig, on_point=pytest.fail)


@pytest.mark.parametrize("kind", ["future", "status"])
@pytest.mark.usefixtures("undrawn")
def test_a_move_that_is_handed_back_under_way_is_waited_for(lab, unbroken, kind):
    from ophyd.status import Status

    def move(x_mm, y_mm):
        future = pool.submit(lambda: (time.sleep(0.02), lab.move(x_mm, y_mm)))
        status = Status()
        future.add_done_callback(lambda _: status.set_finished())
        return future if kind == "future" else [status]

    with ThreadPoolExecutor(1) as pool:
        fs.scan(FEW, rig=lab.rig(move=move), out="a")
    assert rows("a") == unbroken


def test_a_move_that_hangs_is_stopped_from_another_thread_and_the_excitation_ends(lab):
    moving, stopped, calls = threading.Event(), threading.Event(), []

    def move(x_mm, y_mm):
        lab.move(x_mm, y_mm)
        moving.set()
        stopped.wait(20)

    def stop():
        if moving.is_set():
            assert threading.get_ident() not in lab.threads
            stopped.set()

    switches = {name: lambda name=name: calls.append(name) for name in ("on", "off", "home")}
    rig = lab.rig(move=move, stop=stop, timeout_s=0.1, speed_mm_s=1e4, acceleration_mm_s2=1e6)
    with pytest.raises(fs.ScanStoppedError, match=r"move \(.* has not returned") as error:
        fs.scan(FEW, rig={**rig, "pulser": lab.rig(**switches)["pulser"]})
    assert stopped.is_set()
    assert "NOT CONFIRMED" not in str(error.value)
    assert calls[-2:] == ["on", "off"]


@pytest.mark.usefixtures("undrawn")
def test_a_move_that_cannot_be_stopped_is_never_called_safe_or_joined_by_another(lab):
    free, calls = threading.Event(), []

    def move(x_mm, y_mm):
        calls.append(free.is_set())
        free.wait(30)

    rig = lab.rig(move=move, timeout_s=0.1, speed_mm_s=1e4, acceleration_mm_s2=1e6)
    with pytest.raises(fs.ScanStoppedError, match=r"NOT CONFIRMED SAFE.*cannot be stopped"):
        fs.scan(FEW, rig=rig, out="a")
    with pytest.raises(fs.ScanStoppedError, match="cannot be stopped"):
        fs.resume("a", rig=rig)
    free.set()
    assert fs.resume("a", rig=rig).summary["points"] == 12
    assert calls.count(False) == 1


def touches_clamp(start, end):
    (x0, x1), (y0, _) = (sorted(ends) for ends in zip(start, end, strict=True))
    return x0 <= 35 and x1 >= 25 and y0 <= 25


def test_the_guard_assumes_the_worst_path_unless_told():
    crossings = {}
    for path in ("any", "straight"):
        lab = Lab()
        rig = lab.rig(position=lab.position, keep_out=[CLAMP], path=path)
        fs.scan(FEW, rig=rig, strategy="random", points=40)
        moves = list(zip(lab.places, lab.places[1:], strict=False))
        crossings[path] = sum(touches_clamp(*move) for move in moves)
        assert not any(touches_clamp(at, at) for move in moves for at in np.linspace(*move, 200))
    assert crossings["any"] == 0 < crossings["straight"]


def test_no_move_is_made_among_zones_from_an_unknown_place(lab):
    job = FEW | {"region": REGION | {"keep_out": [CLAMP]}}
    with pytest.raises(fs.ScanStoppedError, match="position is not known"):
        fs.scan(job, rig=lab.rig())
    assert len(lab.places) == 1
    assert fs.scan(job, rig=lab.rig(), probe_at_mm=(0, 0)).summary["points"] == 12


def test_home_comes_first_and_the_frame_is_applied(lab):
    rig = lab.rig(home=lab.places.clear, origin_mm=(100, 0), direction=(-1, 1))
    data = fs.scan(FEW, rig=rig).dataset
    assert lab.places == list(zip(100 - data.point_x_mm, data.point_y_mm, strict=True))


@pytest.mark.parametrize(
    ("keys", "says"),
    [
        ({"unti": "mm"}, "nearest known is 'unit'"),
        ({"move": 3}, "must be a function"),
        ({"move": "nowhere.py:move"}, "there is no file"),
        ({"on": print}, "off: is missing"),
        ({"off": print}, "off needs on"),
        ({"sample_rate_mhz": 50}, "both sample_rate_mhz and duration_us"),
        ({"digitizer": {"driver": "simulated"}}, "not both"),
    ],
)
def test_a_wrong_rig_is_refused_when_it_is_made(lab, keys, says):
    with pytest.raises(fs.SettingsError, match=says):
        lab.rig(**keys)


def test_a_resumed_scan_needs_its_rig_again_with_the_same_unit(lab):
    with pytest.raises(fs.ScanStoppedError):
        fs.scan(FEW, rig=lab.rig(), out="a", on_point=lambda point: raises())
    with pytest.raises(fs.SettingsError, match="Give the rig again"):
        fs.resume("a")
    with pytest.raises(fs.SettingsError, match="unit was mm"):
        fs.resume("a", rig=lab.rig(unit="in"))
