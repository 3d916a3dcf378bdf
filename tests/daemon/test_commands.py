"""The commands that keep a daemon's scans, as an operator uses them."""

import errno
import io
import json
import threading
import tomllib
from pathlib import Path
from unittest.mock import patch

import pytest

from flawscout.instruments.bridges.memory import PositionFile, Whereabouts

from support import eventually
from support.daemon.serving import served
from support.rigs import IDEAL_RIG, job, journal_rows

JOB = "[region]\nx_mm = [0, 20]\ny_mm = [0, 20]\npitch_mm = 5\n[strategy]\nname = 'raster'\n"


@pytest.fixture
def daemon(tmp_path, monkeypatch):
    with served(tomllib.loads(IDEAL_RIG + "speedup = 50"), tmp_path / "data") as daemon:
        monkeypatch.setenv("FLAWSCOUT_ADDRESS", daemon.address)
        yield daemon


def test_a_scan_is_fetched_while_it_runs_and_after_it_is_finished(daemon, flawscout):
    assert "not homed\nPulser: none" in flawscout("status").out
    scan = daemon.client.submit(job(5000, "raster"))
    eventually(lambda: daemon.client.scan_status(scan).points > 20)
    assert "Probe at (" in flawscout("status").out
    assert "no results yet" in flawscout("fetch", scan, "--out", "early").err
    assert flawscout("finish").status == 0
    status = daemon.client.wait(scan)
    assert (status.state, status.reason) == ("completed", "request")
    assert flawscout("fetch", scan, "--out", "late").status == 0
    early, late = journal_rows(Path("early")), journal_rows(Path("late"))
    assert late[: len(early)] == early
    assert len(late) == status.points
    assert flawscout("export", "late", "late.nde").status == 0
    assert flawscout("fetch", "nothing", "--out", "none").status == 2
    assert not Path("none").exists()


def test_the_queue_is_edited_and_deleting_asks_first(daemon, flawscout):
    daemon.client.pause()
    for name in "abc":
        daemon.client.submit(job(), name)
    assert flawscout("reorder", "c", "1").out == "Queued: c, a, b\n"
    flawscout("rename", "a", "z")
    flawscout("remove", "b")
    for answer, status, queue in (("", 2, ["c", "z"]), ("y\n", 2, ["c", "z"]), ("z\n", 0, ["c"])):
        with patch("sys.stdin", io.StringIO(answer)):
            assert flawscout("delete", "z").status == status
        assert daemon.client.status()["queue"] == queue


def test_submit_says_that_it_waits_for_a_held_queue(daemon, flawscout):
    Path("job.toml").write_text(JOB)
    daemon.client.pause()
    with patch("flawscout.cli.commands.control.complain") as complain:
        operator = threading.Thread(
            target=lambda: eventually(lambda: complain.called) and daemon.client.abort("a")
        )
        operator.start()
        assert flawscout("submit", "job.toml", "--name", "a", "--wait").status == 1
        operator.join()
    complain.assert_called_once_with("the queue is held; a waits for `flawscout continue`")


def test_a_rescued_scan_is_resumed_to_its_end(flawscout):
    Path("job.toml").write_text(JOB)
    Path("rig.toml").write_text(IDEAL_RIG)
    flawscout("scan", "job.toml", "--rig", "rig.toml", "--out", "bad")
    journal = Path("bad/scan.sqlite")
    journal.write_bytes(journal.read_bytes()[:-9000])
    assert "flawscout rescue" in flawscout("export", "bad", "bad.csv").err
    assert "are lost" in flawscout("rescue", "bad", "--out", "good").out
    assert len(journal_rows(Path("good"))) < 25
    assert flawscout("rescue", "bad", "--out", "good").status == 2
    assert flawscout("resume", "good").status == 0
    summary = json.loads(Path("good/summary.json").read_text())
    assert (summary["state"], summary["points"]) == ("completed", 25)


def test_on_a_full_disk_a_bridge_without_homing_moves_and_is_doubted_later(tmp_path, monkeypatch):
    monkeypatch.setenv("FLAWSCOUT_STATE_DIR", str(tmp_path))
    memory = PositionFile("port")
    memory.keep(Whereabouts("resting", (1, 2), (0, 0)))
    with patch.object(PositionFile, "_write", side_effect=OSError(errno.ENOSPC, "full")):
        memory.keep(Whereabouts("moving"))
    assert (memory.recall().state, PositionFile("port").recall().state) == ("moving", "lost")
