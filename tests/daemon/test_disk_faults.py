"""Stops through real sockets while the daemon's disk hangs, fails or is full."""

import logging
import threading
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from unittest.mock import patch

import pytest

from flawscout.daemon.logs import logging_in_background
from flawscout.protocol.client import Client
from flawscout.protocol.keys import KeyFolder
from flawscout.storage.journal import Journal

from support import eventually
from support.daemon.disk import FAILING, FULL, Disk, in_place
from support.daemon.serving import refusal, served
from support.rigs import IDEAL_RIG, TABLES, job

RIG = tomllib.loads(IDEAL_RIG + "speedup = 20")
RIG["pulser"] = TABLES["rpr4000"]
LONG = job(5000, "raster")


@pytest.fixture(autouse=True)
def disk(tmp_path):
    disk = Disk(tmp_path)
    # Results take seconds of another process, and are of no interest here.
    no_results = patch("flawscout.daemon.queue.jobs.Jobs.run_task", return_value={"outcome": ""})
    with in_place(lambda: disk), no_results:
        yield disk


@contextmanager
def held_up(disk, daemon, op, **args):
    """The disk hangs, and another client's request waits for it. Yields that client's future."""
    with Client(daemon.address, daemon.key, 30) as other, ThreadPoolExecutor(1) as thread:
        other.status()
        asked = daemon.service.server.last_request
        with disk.hanging():
            reply = thread.submit(other.request, op, **args)
            eventually(lambda: daemon.service.server.last_request > asked)
            yield reply


def firing(daemon):
    return daemon.rig.simulation.bench.pulser_on


def scanning(daemon):
    scan = daemon.client.submit(LONG)
    eventually(lambda: daemon.client.scan_status(scan).points)
    return scan


@pytest.mark.parametrize(("op", "state"), [("pause", "paused"), ("abort", "aborted")])
def test_a_failing_disk_refuses_no_stop(tmp_path, disk, op, state):
    with served(RIG, tmp_path) as daemon:
        scan = scanning(daemon)
        disk.folder = str(tmp_path / "queue.sqlite")
        disk.spoil(FAILING)
        daemon.client.request(op)
        assert daemon.client.wait(scan).state == state
        assert not daemon.client.stop()
        assert not firing(daemon)


@pytest.mark.parametrize("op", ["pause", "abort"])
def test_a_new_client_with_a_key_stops_the_rig_while_the_disk_hangs(tmp_path, disk, op):
    KeyFolder(tmp_path / "keys").add_client("a", "control", tmp_path / "a")
    with served(RIG, tmp_path, tmp_path / "keys", tmp_path / "a") as daemon:
        scan = scanning(daemon)
        with Client(daemon.address, tmp_path / "a") as new:
            with held_up(disk, daemon, "submit", job=LONG) as submitted:
                getattr(new, op)()
                eventually(lambda: new.status()["rig"]["at_rest"])
                assert not firing(daemon)
                assert not submitted.done()
            assert submitted.result()["held"]
            status = new.wait(scan)
        with Journal(daemon.scans / scan / "scan.sqlite") as journal:
            assert (status.state, status.points) == (journal.state()[0], len(journal))


def test_a_lease_is_renewed_and_runs_out_while_the_disk_hangs(tmp_path, disk):
    with served(RIG, tmp_path) as daemon:
        daemon.client.live(lease_s=1)
        eventually(lambda: daemon.client.renew() and firing(daemon))
        with held_up(disk, daemon, "submit", job=LONG) as submitted:
            assert daemon.client.renew()
            eventually(lambda: not firing(daemon))
        assert submitted.result()["held"]


def test_a_continue_that_waited_for_the_disk_does_not_lift_a_later_pause(tmp_path, disk):
    with served(RIG, tmp_path) as daemon:
        scan = scanning(daemon)
        daemon.client.pause()
        daemon.client.wait(scan)
        with held_up(disk, daemon, "continue") as continued:
            daemon.client.pause()
        assert refusal(continued.result).startswith("interrupted")
        assert daemon.client.status()["held"]


@pytest.mark.parametrize("op", ["finish", "pause"])
def test_a_disk_that_fails_as_a_scan_ends_leaves_it_paused(tmp_path, disk, op):
    note = Journal.note

    def fail_from_here(journal, kind, detail=""):
        if kind != "running":
            disk.spoil(FAILING)
        note(journal, kind, detail)

    with served(RIG, tmp_path) as daemon:
        client = daemon.client
        scan = scanning(daemon)
        with patch.object(Journal, "note", fail_from_here):
            client.request(op)
            eventually(lambda: client.status()["activity"] == "idle", 10)
        status = client.scan_status(scan)
        assert status.state == "paused"
        assert op == "pause" or "disk" in status.reason
        disk.mend()
        client.continue_()
        client.finish()
        assert client.wait(scan).state == "completed"


def test_aborts_on_a_full_disk_outlast_a_restart(tmp_path, disk):
    with served(RIG, tmp_path) as daemon:
        client = daemon.client
        scans = scanning(daemon), client.submit(LONG)
        disk.spoil(FULL)
        assert client.wait(scans[0]).state == "paused"
        for scan in scans:
            client.abort(scan)
    disk.mend()
    with served(RIG, tmp_path) as daemon:
        daemon.client.continue_()
        assert [each.state for each in daemon.client.scans()] == ["aborted", "aborted"]
        assert daemon.client.status()["activity"] == "idle"
    with Journal(daemon.scans / scans[0] / "scan.sqlite") as journal:
        assert journal.state()[0] == "aborted"
    assert not list(tmp_path.glob("aborted-*"))


def test_a_log_that_hangs_holds_up_no_stop_and_loses_no_line(tmp_path, caplog, monkeypatch):
    released = threading.Event()
    lines = []
    stuck = logging.Handler()
    stuck.emit = lambda record: released.wait() and lines.append(record.getMessage())
    monkeypatch.setattr(logging.getLogger("flawscout.wire"), "handlers", [stuck])
    caplog.set_level(logging.DEBUG, "flawscout.wire")
    with logging_in_background(), served(RIG, tmp_path) as daemon:
        scan = scanning(daemon)
        daemon.client.pause()
        assert not daemon.client.wait(scan).unconfirmed
        assert not lines
        assert not firing(daemon)
        released.set()
    assert lines == [each.getMessage() for each in caplog.records if each.name.endswith("wire")]
