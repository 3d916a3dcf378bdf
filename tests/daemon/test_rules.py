"""The rules of docs/how-to/service.md, on a daemon process whose emulators outlive it."""

import json
import shutil
import signal
import sqlite3
import subprocess
import time
from contextlib import closing

import pytest

from flawscout.instruments.clock import WallClock
from flawscout.protocol.client import Client
from flawscout.protocol.messages import RequestError
from flawscout.scanning.rig.rig import Rig
from flawscout.scanning.rig.simulation import Simulation
from flawscout.settings.rig import RigSettings
from flawscout.testing.process import DaemonProcess

from support import eventually, spawn
from support.rigs import IDEAL_RIG, TABLES, job

INSTRUMENTS = {
    "bridge": TABLES["grbl"] | {"x_limits_mm": [0, 400], "y_limits_mm": [0, 400], "speed_mm_s": 10},
    "digitizer": {"driver": "keysight", "duration_us": 20},
    "pulser": {"driver": "rpr4000"},
    "vibrometer": TABLES["ofv5000"] | {"switch_laser": True},
}


class Bench:
    """Emulators in real time, and a rig file with their addresses."""

    def __init__(self, folder):
        settings = RigSettings.model_validate(INSTRUMENTS | {"specimen": {"kind": "block"}})
        self.simulation = Simulation(settings, WallClock())
        self.emulators = self.simulation.emulators
        self.toml = ""
        for role, table in INSTRUMENTS.items():
            keys = table | {"address": self.simulation.rack.address(role)}
            self.toml += f"[{role}]\n" + "".join(f"{k} = {json.dumps(keys[k])}\n" for k in keys)
        self.rig_file = folder / "rig.toml"
        self.rig_file.write_text(self.toml)

    @property
    def firing(self):
        return self.simulation.bench.trigger_rate_hz > 0

    @property
    def laser_on(self):
        return self.emulators["vibrometer"].laser_on

    @property
    def moving(self):
        return self.emulators["bridge"].moving

    def leave_firing(self):
        """As a process does that is killed."""
        with Rig(RigSettings.load(self.rig_file)) as rig:
            rig.instruments.pulser.configure()
            rig.instruments.pulser.start()
        assert self.firing
        assert self.laser_on

    def plug_pulser(self, plugged):
        self.emulators["pulser"].unplugged_until_s = float("-inf" if plugged else "inf")
        self.simulation.rack.pump()


@pytest.fixture
def bench(tmp_path):
    bench = Bench(tmp_path)
    with closing(bench.simulation):
        yield bench


def test_a_pulser_out_of_reach_is_unknown_until_it_is_confirmed_off(
    bench, tmp_path, flawscout, monkeypatch
):
    monkeypatch.setattr("flawscout.cli.commands.control._CONFIRMATION_S", 0.1)
    bench.leave_firing()
    bench.plug_pulser(False)
    with DaemonProcess(tmp_path / "d", bench.toml) as daemon, Client(daemon.address) as client:
        assert client.status()["rig"]["firing"] == "unknown"
        paused = flawscout("pause", "--address", daemon.address)
        assert paused.status == 1
        assert "NOT CONFIRMED SAFE: pulser" in paused.out
        assert "flawscout pause" in flawscout("safe", "--rig", daemon.rig_file).err
        bench.plug_pulser(True)
        eventually(lambda: client.status()["rig"]["firing"] is False)
        assert not bench.firing

        client.continue_()
        scan = client.submit(job(None, "external"))
        eventually(lambda: bench.firing)
        bench.plug_pulser(False)
        assert daemon.stop() == 1
        assert "NOT CONFIRMED SAFE" in daemon.log()
        assert flawscout("safe", "--rig", daemon.rig_file).status == 1
        assert bench.firing
        bench.plug_pulser(True)
        daemon.start()
        assert not bench.firing
        eventually(lambda: not client.scan_status(scan).unconfirmed)


def test_interrupting_a_jog_stops_the_bridge_and_an_idle_scan_stops_firing(bench, tmp_path):
    with DaemonProcess(tmp_path / "d", bench.toml) as daemon, Client(daemon.address) as client:
        client.home()
        for number in (signal.SIGINT, signal.SIGTERM):
            jog = spawn("jog", 400, 400, "--address", daemon.address, stdout=subprocess.DEVNULL)
            eventually(lambda: bench.moving)
            jog.send_signal(number)
            assert jog.wait() == 130
            assert not bench.moving
            assert client.status()["rig"]["position_mm"][0] < 200

        scan = client.submit(job(None) | {"strategy": {"name": "external", "idle_timeout_s": 0.5}})
        assert not client.stop()
        eventually(lambda: bench.firing)
        eventually(lambda: not (bench.firing or bench.laser_on))
        client.force(1, 1)
        point = next(client.points(scan))
        assert (point.x_mm, point.problem) == (1, None)
        eventually(lambda: not (bench.firing or bench.laser_on))
        assert client.scan_status(scan).state == "running"


@pytest.mark.parametrize(
    ("right", "wrong", "status"),
    [
        ("switch_laser = true", "", 0),
        ("duration_us", "duraton_us", 0),
        ('"keysight"', '"missing-plug-in"', 0),
        ('"rpr4000"', '"rpr4000"\ngian_db = 3', 0),
        ('"rpr4000"', '"rpr4000"\ngain_db = 3', 0),
        ("[pulser]", "[pulsr]", 0),
        ("speed_mm_s", "sped_mm_s", 1),
        ('"grbl"', '"missing-plug-in"', 1),
        ("duration_us = 20", "duration_us = ", 1),
    ],
)
def test_safe_turns_all_off_despite_mistakes_in_the_file(bench, flawscout, right, wrong, status):
    bench.leave_firing()
    bench.rig_file.write_text(bench.toml.replace(right, wrong))
    assert flawscout("safe", "--rig", bench.rig_file).status == status
    assert not bench.firing
    assert not bench.laser_on


def test_safe_does_not_vouch_for_a_file_that_names_no_real_rig(flawscout, tmp_path):
    for text, status in ((IDEAL_RIG, 0), ("", 1), ('[bridge]\ndriver = "grbl"\nadress = "x"', 1)):
        (tmp_path / "rig.toml").write_text(text)
        assert flawscout("safe", "--rig", "rig.toml").status == status


@pytest.mark.parametrize("mistake", ["key", "queue", "data folder", "address", "wire log"])
def test_a_daemon_that_cannot_start_still_secures_the_rig(bench, flawscout, tmp_path, mistake):
    bench.leave_firing()
    (tmp_path / "flawscout-data").mkdir()
    if mistake == "key":
        bench.rig_file.write_text(bench.toml.replace("duration_us", "duraton_us"))
    elif mistake == "queue":
        (tmp_path / "flawscout-data/queue.sqlite").write_text("not a database" * 100)
    options = {
        "data folder": ("--data", "rig.toml/data"),
        "address": ("--address", "nowhere"),
        "wire log": ("--wire-log", "absent/wire.log"),
    }
    assert flawscout("serve", "--rig", "rig.toml", *options.get(mistake, ())).status
    assert not bench.firing
    assert not bench.laser_on


def test_only_continue_lifts_a_pause_and_a_second_abort_hits_nothing(
    flawscout_daemon, flawscout_client
):
    client = flawscout_client
    first, second, third = (client.submit(job(5000, "raster")) for _ in range(3))
    client.abort()
    eventually(lambda: client.scan_status(first).final)
    for abort in (client.abort, lambda: client.request("abort")):
        with pytest.raises(RequestError, match=f"to abort {second} as well, name it"):
            abort()
    client.pause()
    client.abort(second)
    client.abort(third)
    flawscout_daemon.kill()
    flawscout_daemon.start()
    assert client.request("submit", job=job(5, "raster"))["held"]
    time.sleep(0.2)
    assert client.status()["scan"]["state"] == "queued"


def test_a_scan_without_its_journal_or_its_plug_in_stays_paused(flawscout_daemon, flawscout_client):
    daemon = flawscout_daemon
    client = flawscout_client
    lost, orphan, sound = (client.submit(job(points, "raster")) for points in (5000, 5, 5))
    eventually(lambda: client.scan_status(lost).points > 2)
    daemon.kill()
    shutil.rmtree(daemon.scan_folder(lost))
    with closing(sqlite3.connect(daemon.data / "queue.sqlite")) as queue, queue:
        queue.execute(
            "UPDATE jobs SET settings = replace(settings, '\"raster\"', '\"gone\"') WHERE name = ?",
            (orphan,),
        )
    daemon.start()
    assert client.request("settings", scan=orphan)["job"]["strategy"]["name"] == "gone"
    for scan, cause in ((lost, "journal is gone"), (orphan, "unknown sampler 'gone'")):
        client.continue_()
        status = client.scan_status(scan)
        assert status.state == "paused"
        assert cause in status.reason
        assert not daemon.scan_folder(scan).exists()
        client.abort(scan)
    client.continue_()
    assert len(list(client.points(sound))) == 5
