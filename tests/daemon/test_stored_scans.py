"""Plans, progress, the list of scans, and work on stored ones."""

import json
import shutil
import tomllib
from unittest.mock import patch

import numpy as np
import pytest

from flawscout.daemon.queue.jobs import GONE
from flawscout.storage.errors import WriteError
from flawscout.storage.job_queue import JobQueue
from flawscout.storage.journal import Journal

from support import eventually
from support.daemon.serving import refusal, served
from support.rigs import IDEAL_RIG, job, journal_rows

RIG = tomllib.loads(IDEAL_RIG)
SLOW_RIG = tomllib.loads(IDEAL_RIG + "speedup = 20")
OPEN_ENDED = job(stop={}, flaws={"min_flaw_mm": 6})
FLYING = job(
    region={"x_mm": [10, 50], "y_mm": [10, 30], "pitch_mm": 1},
    stop={},
    gates={"early": {"start_us": 15, "end_us": 17}},
) | {"strategy": {"name": "raster", "fly": True}}


@pytest.fixture(scope="module")
def data_with_a_scan(tmp_path_factory):
    data = tmp_path_factory.mktemp("data")
    with served(RIG, data) as daemon:
        assert daemon.client.wait(daemon.client.submit(job(150), "old")).results == "written"
    return data


@pytest.fixture
def data(data_with_a_scan, tmp_path):
    return shutil.copytree(data_with_a_scan, tmp_path / "data")


def names(client):
    return [each.name for each in client.scans()]


def test_a_plan_is_what_the_scan_then_does(tmp_path):
    with served(RIG, tmp_path) as daemon:
        client = daemon.client
        assert "travel limits" in refusal(
            client.plan, job(region={"x_mm": [0, 500], "y_mm": [0, 1], "pitch_mm": 1})
        )
        jobs = (job(200, "raster"), job(200, "akm2d"), OPEN_ENDED, FLYING)
        plans = [client.plan(each) for each in jobs]
        assert not client.status()["rig"]["homed"]
        assert [plan.at_least for plan in plans] == [False, False, True, False]
        for tables, plan in zip(jobs, plans, strict=True):
            points = list(client.points(client.submit(tables)))
            if plan.at_least:
                sweep = [[p.x_mm, p.y_mm] for p in points[: plan.points]]
                assert plan.path_mm.tolist() == sweep
                assert plan.rig_seconds < points[-1].rig_seconds
            else:
                assert plan.points == len(points)
                assert plan.rig_seconds == pytest.approx(points[-1].rig_seconds, rel=0.25)


@pytest.mark.parametrize("tables", [job(200), OPEN_ENDED], ids=["budget", "open-ended"])
def test_progress_is_never_full_before_the_end_and_outlasts_a_pause(tmp_path, tables):
    with served(SLOW_RIG, tmp_path) as daemon:
        client = daemon.client
        scan = client.submit(tables)
        running = eventually(lambda: (now := client.scan_status(scan)).seconds_left and now)
        client.pause()
        paused = client.wait(scan)
        assert running.share_done <= paused.share_done < 1
        assert paused.at_least == (tables is OPEN_ENDED)
        client.continue_()
        assert client.scan_status(scan).share_done >= paused.share_done
        while not (status := client.scan_status(scan)).final:
            assert status.share_done is None or status.share_done < 1
            assert status.seconds_left != 0
        assert (status.share_done, status.started) == (1, running.started)


def test_readings_are_those_of_the_points_for_every_gate(tmp_path):
    with served(RIG, tmp_path) as daemon:
        client = daemon.client
        client.pause()
        scan = client.submit(FLYING)
        assert len(client.readings(scan).x_mm) == 0
        client.continue_()
        points = list(client.points(scan))
        readings = client.readings(scan, start=5)
        assert readings.x_mm.tolist() == [p.x_mm for p in points[5:]]
        assert readings.values["gate"] == pytest.approx([p.value for p in points[5:]])
        assert np.isfinite(readings.values["early"]).sum() == len(points) - 5
        assert [p.seq for p in client.points_at(scan, [7, 3, 800])] == [7, 3, 800]
        assert "no point 5000" in refusal(client.points_at, scan, [5000])


def test_the_queue_keeps_its_edits_across_a_restart(data):
    with served(RIG, data) as daemon:
        client = daemon.client
        client.pause()
        for name in "abcd":
            client.submit(job(5), name)
        client.force(12, 8, scan="c")
        assert client.reorder("c", 0) == list("cabd")
        assert client.reorder("a", 99) == list("cbda")
        client.remove("d")
        client.rename("c", "first")
        client.rename("old", "older")
        assert "already a scan" in refusal(client.rename, "a", "b")
        assert "not queued" in refusal(client.reorder, "older", 0)
        assert "has data" in refusal(client.remove, "older")
    with served(RIG, data) as daemon:
        client = daemon.client
        assert names(client) == ["older", "first", "b", "a"]
        assert json.loads(client.fetch("older", "summary.json"))["points"] == 150
        client.continue_()
        first = next(client.points("first"))
        assert (first.x_mm, first.y_mm, first.forced) == (12, 8, True)


def test_deleting_needs_the_name_again_and_spares_a_scan_that_has_not_ended(data):
    with served(SLOW_RIG, data) as daemon:
        client = daemon.client
        assert "confirm" in refusal(client.delete, "old", confirm="yes")
        assert (daemon.scans / "old/scan.sqlite").exists()
        client.delete("old", confirm="old")
        eventually(lambda: not any(daemon.scans.iterdir()))
        client.submit(job(1000), "old")
        next(client.points("old"))
        assert "is running" in refusal(client.delete, "old", confirm="old")
        assert "is running" in refusal(client.rename, "old", "new")
        client.pause()
        client.wait("old")
        assert "abort it first" in refusal(client.delete, "old", confirm="old")


def test_a_folder_removed_by_hand_is_noticed_and_frees_its_name(data):
    with served(RIG, data) as daemon:
        client = daemon.client
        (daemon.scans / "old").rename(data / "away")
        assert client.scans()[0].results == GONE
        (data / "away").rename(daemon.scans / "old")
        assert client.scans()[0].results == "written"
        shutil.rmtree(daemon.scans / "old")
        assert len(list(client.points(client.submit(job(7), "old")))) == 7
        assert names(client) == ["old"]


def test_a_full_disk_prevents_no_home_jog_or_delete(data):
    with (
        served(RIG, data) as daemon,
        patch.object(JobQueue, "write", side_effect=WriteError("full")),
    ):
        client = daemon.client
        assert refusal(client.submit, job()) == "storage: full"
        client.home()
        assert client.jog(5, 6) == (5, 6)
        client.delete("old", confirm="old")
        assert names(client) == []


def test_a_stored_scan_is_evaluated_exported_and_rescanned(data):
    with served(RIG, data) as daemon:
        client = daemon.client
        gate = {"start_us": 14.6, "end_us": 15.2}
        new = client.evaluate("old", {"gate": gate})
        assert "being evaluated" in refusal(client.delete, "old", confirm="old")
        bad = client.evaluate("old", {"gate": {"start_us": 90, "end_us": 95}})
        assert (client.wait(new).results, client.wait(new).evaluated_from) == ("written", "old")
        assert client.settings(new)["job"]["gate"]["end_us"] == 15.2
        assert not np.allclose(*(client.readings(each).values["gate"] for each in ("old", new)))
        assert client.status()["scan"]["name"] == "old"
        assert client.wait(bad).results.startswith("failed: ")
        client.remove(bad)

        assert "`export` first" in refusal(client.fetch, "old", "export.csv")
        file, _ = client.export("old", "csv")
        assert len(client.fetch("old", file).splitlines()) > 150
        file, _ = client.export("old", "report")
        assert b"<html" in client.fetch("old", file)
        region = client.rescan_job("old", 1)["region"]
        assert region["x_mm"][0] < 22 < 38 < region["x_mm"][1]
        assert "no number 2" in refusal(client.rescan_job, "old", 2)
    assert sorted(path.name for path in (data / "scans").iterdir()) == ["old", new]


def test_the_journal_of_a_running_scan_is_fetched_whole(tmp_path):
    with served(SLOW_RIG, tmp_path / "data") as daemon:
        client = daemon.client
        scan = client.submit(job(5000, "raster"))
        eventually(lambda: client.scan_status(scan).points > 30)
        file, _ = client.export(scan, "journal")
        with (tmp_path / file).open("wb") as target:
            client.fetch_to(scan, file, target)
        assert client.scan_status(scan).state == "running"
    with Journal(tmp_path / file) as copy:
        assert copy.read("PRAGMA integrity_check") == [("ok",)]
    rows = journal_rows(tmp_path)
    assert len(rows) > 30
    assert rows == journal_rows(daemon.scans / scan)[: len(rows)]


def test_an_edited_rig_file_is_noticed_and_a_comment_is_not(tmp_path):
    rig = tmp_path / "rig.toml"
    rig.write_text(IDEAL_RIG)
    with served(rig, tmp_path) as daemon:
        edits = (IDEAL_RIG + "# new", IDEAL_RIG.replace("400", "40"), "[", IDEAL_RIG)
        for text, is_change in zip(edits, (False, True, True, False), strict=True):
            rig.write_text(text)
            assert daemon.client.status()["rig_file_changed"] == is_change
