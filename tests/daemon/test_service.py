import json
import resource
import shutil
import threading
import time

import pytest

from flawscout.protocol.client import Client
from flawscout.protocol.messages import RequestError
from flawscout.testing.process import DaemonProcess

from support import ROOT, eventually
from support.rigs import IDEAL_RIG, job, journal_rows

EMULATED_RIG = (ROOT / "cli/templates/ultrasonic/rig.toml").read_text()


def past(client, scan, points):
    return eventually(lambda: client.scan_status(scan).points >= points)


def refusal(request, *arguments, **options):
    with pytest.raises(RequestError) as caught:
        request(*arguments, **options)
    return f"{caught.value.code}: {caught.value}"


def test_jobs_run_in_order_and_their_results_can_be_fetched(flawscout_daemon, flawscout_client):
    client = flawscout_client
    client.pause()
    first = client.submit(job(150), "first")
    dropped = client.submit(job())
    last = client.submit(job(20))
    assert client.status()["queue"] == [first, dropped, last]
    client.abort(dropped)
    client.continue_()
    assert client.wait(last).results == "written"
    assert [(each.name, each.state, each.points) for each in client.scans()] == [
        ("first", "completed", 150),
        (dropped, "aborted", 0),
        (last, "completed", 20),
    ]
    [flaw] = json.loads(client.fetch(first, "summary.json"))["indications"]
    assert (flaw["x_mm"], flaw["y_mm"]) == pytest.approx((30, 20), abs=0.5)
    assert (
        client.fetch(first, "result.h5")
        == (flawscout_daemon.scan_folder(first) / "result.h5").read_bytes()
    )
    assert "already a scan" in refusal(client.submit, job(), "first")
    assert "travel limits" in refusal(
        client.submit, job(region={"x_mm": [0, 500], "y_mm": [0, 1], "pitch_mm": 1})
    )
    assert "'points'" in refusal(client.submit, job(stop={"ponts": 3}))


def test_pauses_kills_and_sigterm_leave_the_scan_and_its_stream_as_they_were(
    flawscout_daemon, flawscout_client
):
    daemon, client = flawscout_daemon, flawscout_client
    unbroken = client.submit(job(400))
    broken = client.submit(job(400))
    streamed = []
    with Client(daemon.address, timeout_s=1) as watcher:
        reader = threading.Thread(
            target=lambda: streamed.extend(watcher.points(broken, patience_s=90))
        )
        reader.start()
        past(client, broken, 20)
        client.pause()
        assert client.wait(broken).state == "paused"
        client.jog(100, 100)
        client.continue_()
        for count, end in ((100, daemon.kill), (280, daemon.stop)):
            past(client, broken, count)
            assert not end()
            daemon.start()
            time.sleep(0.2)
            status = client.status()
            assert (status["activity"], status["held"], status["scan"]["state"]) == (
                "idle",
                True,
                "interrupted",
            )
            assert not status["rig"]["homed"]
            client.continue_()
        assert client.wait(broken).state == "completed"
        reader.join()
    rows = journal_rows(daemon.scan_folder(unbroken))
    assert journal_rows(daemon.scan_folder(broken)) == rows
    assert [(p.seq, p.x_mm, p.y_mm, p.counts.tobytes()) for p in streamed] == rows
    assert client.scan_status(broken).rig_seconds == pytest.approx(
        client.scan_status(unbroken).rig_seconds, rel=1e-3
    )
    assert client.wait(unbroken).results == "written"


@pytest.mark.parametrize("flawscout_rig", [IDEAL_RIG])
def test_a_reader_that_stalls_or_joins_late_gets_every_point_once(flawscout_client):
    big = {"x_mm": [0, 99], "y_mm": [0, 59], "pitch_mm": 1}
    scan = flawscout_client.submit(job(6000, "raster", region=big))
    stalled = flawscout_client.points(scan)
    first = next(stalled)
    eventually(lambda: flawscout_client.scan_status(scan).final)
    assert [first.seq, *(point.seq for point in stalled)] == list(range(6000))
    assert [point.seq for point in flawscout_client.points(scan, 5990)] == list(range(5990, 6000))


def test_abort_keeps_the_points_and_holds_the_queue(flawscout_client):
    client = flawscout_client
    scan, following = client.submit(job(5000)), client.submit(job(5))
    past(client, scan, 10)
    assert refusal(client.home).startswith("busy")
    client.abort()
    status = client.wait(scan)
    assert (status.state, status.results) == ("aborted", "written")
    assert json.loads(client.fetch(scan, "summary.json"))["points"] == status.points
    assert client.scan_status(following).state == "queued"
    client.continue_()
    assert client.wait(following).state == "completed"


def test_a_forced_point_is_measured_next(flawscout_client):
    scan = flawscout_client.submit(job(5000))
    past(flawscout_client, scan, 5)
    flawscout_client.force(7.1, 33.4)
    latest = flawscout_client.scan_status(scan).points + 1
    assert "outside the region" in refusal(flawscout_client.force, 70, 3)
    flawscout_client.finish()
    [forced] = [point for point in flawscout_client.points(scan) if point.forced]
    assert (forced.x_mm, forced.y_mm) == (7, 33.5)
    assert forced.seq <= latest


def test_an_outside_program_is_the_sampler_even_across_a_crash(flawscout_daemon, flawscout_client):
    client = flawscout_client
    scan = client.submit(job(None, "external"))
    stream, sound, flawed = client.points(scan), 0, 30
    while flawed - sound > 0.5:
        client.force((sound + flawed) / 2, 20)
        if flawed == 22.5 and sound == 15:
            flawscout_daemon.kill()
            flawscout_daemon.start()
            client.continue_()
        point = next(stream)
        sound, flawed = (sound, point.x_mm) if point.value > 0.2 else (point.x_mm, flawed)
    client.finish()
    assert flawed == pytest.approx(22, abs=0.6)
    assert list(stream) == []


@pytest.mark.parametrize("flawscout_rig", [EMULATED_RIG])
def test_home_jog_and_trace_through_the_commands(flawscout_daemon, flawscout):
    at = "--address", flawscout_daemon.address
    assert "not been homed" in flawscout("jog", 1, 1, *at).err
    assert flawscout("home", *at).out == "At (0.000, 0.000) mm\n"
    flawscout("jog", 50, 64, *at)
    assert flawscout("jog", -8, 0, "--relative", *at).out == "At (42.000, 64.000) mm\n"
    assert "travel limits" in flawscout("jog", 301, 0, *at).err
    samples = [
        tuple(map(float, line.split(","))) for line in flawscout("trace", *at).out.splitlines()[1:]
    ]
    assert max(volts for time_us, volts in samples if 15 < time_us < 18) == pytest.approx(
        0.4, abs=0.05
    )
    assert json.loads(flawscout("status", "--json", *at).out)["rig"]["firing"] is False


def test_the_queue_commands_speak_json(flawscout_daemon, flawscout):
    at = "--address", flawscout_daemon.address, "--json"
    with open("job.toml", "w") as file:  # noqa: PTH123
        file.write("[region]\nx_mm = [0, 60]\ny_mm = [0, 40]\npitch_mm = 1\n[stop]\npoints = 40\n")
    assert json.loads(flawscout("pause", *at).out)["held"]
    for name in "ab":
        assert json.loads(flawscout("submit", "job.toml", "--name", name, *at).out) == {
            "scan": name,
            "held": True,
        }
    assert json.loads(flawscout("abort", "b", *at).out)["queue"] == ["a"]
    assert not json.loads(flawscout("continue", *at).out)["held"]
    assert [
        json.loads(line)["seq"] for line in flawscout("watch", "a", *at).out.splitlines()
    ] == list(range(40))
    assert flawscout("fetch", "a", "--out", "here", *at[:2]).out.count("here") == 4
    assert [each["state"] for each in json.loads(flawscout("scans", *at).out)] == [
        "completed",
        "aborted",
    ]
    assert flawscout("abort", *at).status == 2


FAULTY_RIG = EMULATED_RIG + 'faults = [{ instrument = "bridge", kind = "limit", at_s = 8 }]\n'


@pytest.mark.parametrize("flawscout_rig", [FAULTY_RIG])
def test_a_fault_pauses_with_its_cause_and_can_be_continued(flawscout_client):
    scan = flawscout_client.submit(job(40))
    status = flawscout_client.wait(scan)
    assert (status.state, status.unconfirmed) == ("paused", "")
    assert "limit switch" in status.reason
    assert not flawscout_client.status()["rig"]["firing"]
    flawscout_client.continue_()
    assert flawscout_client.wait(scan).points == 40


SLOW_DIGITIZER = EMULATED_RIG.replace("averages = 1", "timeout_s = 30") + (
    'faults = [{ instrument = "digitizer", kind = "late-reply", at_s = 8, lasts_s = 6 }]\n'
)


@pytest.mark.parametrize("flawscout_rig", [SLOW_DIGITIZER])
def test_control_answers_and_the_pulser_stops_while_the_digitizer_hangs(flawscout_client):
    client = flawscout_client
    scan = client.submit(job(400))
    eventually(lambda: client.scan_status(scan).rig_seconds > 4)
    time.sleep(1)
    client.pause()
    status = eventually(lambda: not (status := client.status())["rig"]["firing"] and status)
    assert status["activity"] == "stopping"


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux to limit another process")
def test_a_full_disk_pauses_the_scan(flawscout_daemon, flawscout_client):
    client, pid = flawscout_client, flawscout_daemon.process.pid
    scan = client.submit(job(300))
    past(client, scan, 10)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (4096, resource.RLIM_INFINITY))
    status = client.wait(scan)
    assert status.state == "paused"
    assert "disk is full" in status.reason
    assert refusal(client.submit, job()).startswith("storage")
    client.pause()
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    client.continue_()
    assert [point.seq for point in client.points(scan)] == list(range(300))


def test_a_second_daemon_is_refused(flawscout_daemon, flawscout, tmp_path):
    (tmp_path / "other.toml").write_text(IDEAL_RIG)
    same_rig = flawscout("serve", "--rig", flawscout_daemon.rig_file, "--data", "other")
    same_data = flawscout("serve", "--rig", "other.toml", "--data", flawscout_daemon.data)
    same_port = flawscout("serve", "--rig", "other.toml", "--address", flawscout_daemon.address)
    for outcome in (same_rig, same_data, same_port):
        assert outcome.status == 2
        assert "in use" in outcome.err


def test_a_missing_instrument_shows_in_the_status_and_pauses_the_job(tmp_path):
    rig = EMULATED_RIG.replace('address = "emulated"', f'address = "{tmp_path}/absent"')
    with DaemonProcess(tmp_path, rig) as daemon, Client(daemon.address) as client:
        assert "does not exist" in client.status()["rig"]["problem"]
        assert "absent" in client.wait(client.submit(job())).reason


def test_a_queue_of_the_first_format_is_carried_on(tmp_path):
    daemon = DaemonProcess(tmp_path, IDEAL_RIG)
    daemon.data.mkdir()
    shutil.copy(ROOT / "tests/samples/queue-1.sqlite", daemon.data / "queue.sqlite")
    with daemon, Client(daemon.address) as client:
        assert client.status()["queue"] == ["waiting"]
        client.continue_()
        points = list(client.points("waiting"))
    assert (len(points), points[0].x_mm, points[0].y_mm, points[0].forced) == (12, 3, 4, True)
