"""The live A-scan and leases, on a daemon in this process, judged by the simulated bench."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from flawscout.protocol.client import Client

from support import eventually
from support.daemon.serving import refusal, served
from support.rigs import job

LONG_S = 60
RIG = {
    "bridge": {"driver": "simulated", "x_limits_mm": [0, 400], "y_limits_mm": [0, 400]},
    "pulser": {"driver": "rpr4000"},
    "digitizer": {"driver": "simulated", "duration_us": 20},
    "limits": {"gain_db": [20, 60]},
    "specimen": {"kind": "block"},
    "simulation": {"speedup": 4},
}


@pytest.fixture
def daemon(tmp_path):
    with served(RIG, tmp_path) as daemon:
        yield daemon


def fires(daemon):
    return daemon.rig.simulation.bench.pulser_on


def await_idle(client):
    eventually(lambda: client.status()["activity"] == "idle")


def in_background(daemon, method, *arguments, **options):
    def call():
        with Client(daemon.address) as client:
            return getattr(client, method)(*arguments, **options)

    pool = ThreadPoolExecutor(1)
    future = pool.submit(call)
    pool.shutdown(wait=False)
    return future


def test_the_live_a_scan_follows_its_acquisition_and_ends_with_its_lease(daemon):
    client = daemon.client
    assert client.live_trace() is None
    assert not client.renew()
    client.live(LONG_S, gain_db=30)
    first = eventually(client.live_trace)
    eventually(lambda: client.live_trace().seq > first.seq + 3)
    assert first.acquisition["gain_db"] == 30
    assert fires(daemon)
    assert client.renew()

    assert "[limits]" in refusal(client.live, gain_db=90)
    client.live(LONG_S, gain_db=40, duration_us=10)
    eventually(lambda: client.live_trace().acquisition["gain_db"] == 40)
    assert len(client.live_trace().counts) == pytest.approx(len(first.counts) / 2, abs=1)

    client.live(0.1)
    await_idle(client)
    assert not fires(daemon)
    assert (client.renew(), client.live_trace(), client.status()["live"]) == (False, None, False)


def test_traces_go_on_during_a_jog_and_after_one_that_is_refused(daemon):
    client = daemon.client
    client.live(LONG_S)
    assert "not been homed" in refusal(client.jog, 5, 5)
    assert client.status()["live"]
    client.home()
    assert not fires(daemon)

    client.live(LONG_S)
    zone = [{"x_mm": [40, 60], "y_mm": [40, 60]}]
    assert "keep_out" in refusal(client.jog, 50, 50, keep_out=zone)
    jog = in_background(daemon, "jog", 400, 400)
    eventually(lambda: daemon.rig.instruments.bridge.under_way)
    before = client.live_trace().seq
    eventually(lambda: client.live_trace().seq > before + 3)
    assert client.status()["activity"] == "jogging"
    assert jog.result() == (400, 400)
    assert client.status()["activity"] == "live"

    assert client.stop()
    await_idle(client)
    assert not fires(daemon)


@pytest.mark.parametrize("while_live", [False, True])
def test_a_jog_that_is_not_renewed_stops_and_starts_no_job(daemon, while_live):
    client = daemon.client
    client.home()
    if while_live:
        client.live(LONG_S)
    jog = in_background(daemon, "jog", 400, 400, lease_s=1)
    eventually(lambda: client.status()["activity"] == "jogging")
    scan = client.submit(job(5))
    assert "lease was not renewed" in str(jog.exception())
    status = client.status()
    assert status["rig"]["position_mm"][0] < 400
    assert (status["held"], status["queue"], fires(daemon)) == (True, [scan], False)


def test_a_jog_that_is_renewed_outlasts_its_lease(daemon):
    daemon.client.home()
    jog = in_background(daemon, "jog", 400, 400, lease_s=1.5)
    while not jog.done():
        daemon.client.renew()
        time.sleep(0.05)
    assert jog.result() == (400, 400)


def test_a_job_that_may_start_ends_the_live_a_scan_and_one_that_is_held_does_not(daemon):
    client = daemon.client
    client.pause()
    client.live(LONG_S, gain_db=55)
    scan = client.submit(job(1000, "raster"))
    assert client.status()["live"]
    client.continue_()
    eventually(lambda: client.scan_status(scan).points)
    assert "busy" in refusal(client.live)
    assert client.settings(scan)["acquisition"] == client.settings()["acquisition"]
