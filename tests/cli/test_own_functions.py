"""A rig file that names functions: commands, the daemon, the examples, and who may name code."""

import io
import json
import re
import shutil
import subprocess
import sys
import time
import tomllib
from contextlib import closing
from pathlib import Path

import pytest

import flawscout.api as fs
from flawscout.instruments.clock import WallClock
from flawscout.protocol.messages import RequestError
from flawscout.scanning.rig import Rig, Simulation
from flawscout.settings.loading import validated
from flawscout.settings.rig import RigSettings
from flawscout.storage.journal import Journal

from support import ROOT, summary
from support.daemon.serving import served
from support.rigs import journal_rows

pytestmark = pytest.mark.usefixtures("undrawn")

EXAMPLES = ROOT / "examples" / "own_rig"
RIG = """
bridge = { driver = "python", move = "mine.py:move", x_limits_mm = [0, 60], y_limits_mm = [0, 40] }
digitizer = { driver = "python", read = "mine.py:read", unit = "mm" }
"""
MINE = """
import pathlib, time
here = pathlib.Path(__file__).parent
(here / "ran").touch()
at = [0, 0]
def move(x, y):
    while (here / "slow").exists():
        (here / "moving").touch()
        time.sleep(0.01)
    at[:] = x, y
def read():
    return 7 if abs(at[0] - 30) < 9 and abs(at[1] - 20) < 9 else 10
"""
JOB = {"region": {"x_mm": [0, 60], "y_mm": [0, 40], "pitch_mm": 2}, "stop": {"points": 60}}
SMALL = {"region": {"x_mm": [0, 1], "y_mm": [0, 1], "pitch_mm": 1}, "strategy": {"name": "raster"}}


def wait_until(is_so):
    give_up = time.monotonic() + 60
    while not is_so():
        assert time.monotonic() < give_up
        time.sleep(0.02)


def test_the_tutorial_is_short_and_ends_the_same_when_it_is_killed(tmp_path, monkeypatch, capsys):
    page = (ROOT / "docs/tutorials/own-rig.md").read_text()
    [code] = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    assert len(code.splitlines()) < 20
    hangs = "    if len(moves := globals().setdefault('moves', [])) == 40:\n"
    hangs += "        print(flush=True); input()\n    moves.append(1)\n    probe ="
    (tmp_path / "plate.py").write_text(code.replace("    probe =", hangs))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "plate.py"], cwd=tmp_path, **pipes) as process:
        process.stdout.readline()
        process.kill()
    assert len(journal_rows(tmp_path / "plate")) == 40
    (tmp_path / "unbroken").mkdir()
    for folder in (tmp_path, tmp_path / "unbroken"):
        monkeypatch.chdir(folder)
        exec(code, {})
        assert capsys.readouterr().out == "indications plate/report.html\n"
    assert journal_rows(tmp_path / "plate") == journal_rows(tmp_path / "unbroken/plate")
    [patch] = summary(tmp_path / "plate")["indications"]
    assert (patch["x_mm"], patch["y_mm"], patch["width_mm"]) == pytest.approx((30, 20, 16), abs=1)


@pytest.mark.parametrize(
    "chosen",
    [
        ["--bridge", "python", "--pulser", "python"],
        ["--digitizer", "python", "--bridge", "grbl", "--pulser", "manual"],
        ["--digitizer", "python"],
    ],
)
def test_init_writes_functions_that_run_as_they_are(flawscout, chosen):
    assert "mine.py" in flawscout("init", *chosen).out
    checked = flawscout("check", "--rig", "rig.toml")
    assert (checked.status, "cannot be stopped" in checked.out) == (0, "grbl" not in chosen)
    assert fs.scan("job.toml", rig="rig.toml", points=3).summary["points"] == 3


def test_safe_calls_stop_and_off_and_claims_nothing_without_them(flawscout):
    Path("mine.py").write_text("move = read = on = id\nstop = off = lambda: print('called')")
    Path("rig.toml").write_text(RIG)
    outcome = flawscout("safe", "--rig", "rig.toml")
    assert (outcome.status, "cannot be stopped" in outcome.out + outcome.err) == (1, True)
    pulser = 'pulser = { driver = "python", on = "mine.py:on", off = "mine.py:off" }'
    Path("rig.toml").write_text(RIG.replace("move =", 'stop = "mine.py:stop", move =') + pulser)
    outcome = flawscout("safe", "--rig", "rig.toml")
    assert (outcome.status, outcome.out.count("called")) == (0, 2), outcome


@pytest.mark.parametrize(
    ("code", "says"),
    [("x = 1\n1 / 0", "(mine.py, line 2) raised ZeroDivision"), ("def (", "SyntaxError")],
)
def test_a_file_that_does_not_load_is_named(flawscout, code, says):
    Path("mine.py").write_text(code)
    Path("rig.toml").write_text(RIG)
    assert says in flawscout("check", "--rig", "rig.toml").out


def test_the_daemon_never_claims_rest_while_a_move_cannot_be_stopped(
    flawscout, monkeypatch, tmp_path
):
    # A process for the results would take longer to start than all the rest takes.
    monkeypatch.setattr(
        "flawscout.daemon.queue.worker.Worker.run",
        lambda *_, folder: {"outcome": fs.resume(folder).outcome},
    )
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "rig.toml").write_text(RIG)
    with served(tmp_path / "rig.toml", tmp_path / "data") as daemon:
        client, folder = daemon.client, daemon.scans / "a"
        assert "cannot be stopped" in client.status()["rig"]["cannot_stop"]
        with pytest.raises(RequestError, match="position is not known"):
            client.jog(1, 1, relative=True)
        assert client.jog(30, 20) == (30, 20)
        assert (client.trace().signal.tolist(), client.trace().unit) == ([7], "mm")
        assert flawscout("trace", "--address", daemon.address).err.strip() == ""
        with pytest.raises(RequestError, match="unknown key"):
            client.submit(JOB | tomllib.loads(RIG), name="code")
        (tmp_path / "slow").touch()
        client.submit(SMALL, name="a")
        wait_until((tmp_path / "moving").exists)
        client.pause()
        while not (status := client.status())["rig"]["unconfirmed"]:
            assert not status["rig"]["at_rest"]
            time.sleep(0.05)
        assert "cannot be stopped" in status["rig"]["unconfirmed"]
        assert status["rig"]["position_mm"] is None
        (tmp_path / "slow").unlink()
        wait_until(lambda: not client.status()["rig"]["unconfirmed"])
        client.continue_()
        wait_until(lambda: (folder / "summary.json").exists())
        wait_until(lambda: summary(folder)["points"] == 4)
    assert summary(folder)["unit"] == "mm"


def test_a_strangers_scan_never_runs_its_code(flawscout, monkeypatch, tmp_path):
    Path("mine.py").write_text(MINE)
    Path("rig.toml").write_text(RIG)
    with pytest.raises(fs.ScanStoppedError):
        fs.scan(JOB, rig="rig.toml", out="theirs", on_point=lambda point: 1 / (point.seq - 50))
    shutil.copytree("theirs", "own")
    assert flawscout("resume", "own").status == 0
    Path("ran").unlink()
    monkeypatch.setenv("FLAWSCOUT_STATE_DIR", str(tmp_path / "another-user"))

    for command in ("report theirs", "export theirs a.csv", "rescue theirs --out b"):
        assert flawscout(*command.split()).status == 0
    fs.evaluate("theirs", {"flaws": {"below": 8}})
    fs.open("own", reference="theirs")
    for rig_file in (str(tmp_path / "rig.toml"), "rig.toml", "gone.toml", None):
        with Journal(Path("theirs/scan.sqlite"), writable=True) as journal:
            journal.amend_header("rig_file", rig_file)
        for command in ("resume theirs", "rescan theirs 1 --out c"):
            assert "cannot name code" in flawscout(*command.split()).err
    assert not Path("ran").exists()
    assert flawscout("resume", "theirs", "--rig", "rig.toml").status == 0


def test_a_name_that_came_as_text_cannot_be_called(flawscout):
    Path("mine.py").write_text(MINE)
    settings = validated(RigSettings, json.loads(json.dumps(tomllib.loads(RIG))), "a message")
    with Rig(settings) as rig, pytest.raises(fs.InstrumentError, match="only a rig file"):
        rig.instruments.connect()
    assert not Path("ran").exists()


def example(name):
    path = EXAMPLES / f"{name}.py"
    assert len(path.read_text().splitlines()) < 15
    return fs.Rig(f"{path}:move", f"{path}:read", x_limits_mm=(0, 9), y_limits_mm=(0, 9))


def readings(rig):
    data = fs.scan(SMALL, rig=rig).dataset
    places = zip(data.point_x_mm.values, data.point_y_mm.values, strict=True)
    return dict(zip(places, data.point_value.values, strict=True))


def test_the_ophyd_example():
    found = readings(example("with_ophyd"))
    assert [found[0, 0], found[0, 1], found[1, 1]] == pytest.approx([1, 0.607, 0.368], abs=1e-3)


def test_the_qcodes_example():
    from qcodes import Instrument

    rig = example("with_qcodes")
    try:
        fs.scan(SMALL, rig=rig)
        lab = Instrument.find_instrument("lab")
        lab.signal.get_parser = lambda _: lab.x() + 2 * lab.y()
        assert readings(rig) == {(0, 0): 0, (1, 0): 1, (0, 1): 2, (1, 1): 3}
    finally:
        Instrument.close_all()


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_the_pymeasure_example(tmp_path):
    limits = {"x_limits_mm": [0, 9], "y_limits_mm": [0, 9]}
    tables = {"bridge": {"driver": "esp301", "homing": False, **limits}}
    lab = validated(RigSettings, tables | {"digitizer": {"driver": "none"}}, "lab")
    code = (EXAMPLES / "with_pymeasure.py").read_text()
    assert len(code.splitlines()) < 15
    with closing(Simulation(lab, WallClock())) as simulation:
        simulation.emulators["bridge"].power_up()
        path = tmp_path / "mine.py"
        path.write_text(code.replace("/dev/ttyUSB0", simulation.rack.address("bridge")))

        def read():
            x_mm, y_mm = simulation.bench.stage.probe_mm(time.monotonic())
            return x_mm + 2 * y_mm

        found = readings(fs.Rig(f"{path}:move", read, **limits))
    assert found == pytest.approx({(0, 0): 0, (1, 0): 1, (0, 1): 2, (1, 1): 3}, abs=0.01)


def test_the_hand_held_probe(monkeypatch, capsys):
    monkeypatch.setattr(sys, "stdin", io.StringIO("\n9,5\n\nten\n10\n\n\n\n8\n"))
    found = list(readings(example("by_hand")).values())
    assert found == pytest.approx([9.5, 10, float("nan"), 8], nan_ok=True)
    assert capsys.readouterr().out.count("Put the probe at x = ") == 4
