"""A daemon that flies, as its clients see it."""

import pytest

from flawscout.protocol.messages import State

from support import eventually
from support.rigs import IDEAL_RIG, journal_rows

NODES = 121 * 21
JOB = {
    "region": {"x_mm": [10, 130], "y_mm": [10, 30], "pitch_mm": 1},
    "strategy": {"name": "raster", "fly": True},
}


@pytest.fixture
def flawscout_rig():
    # Bursts are longer than the stream's backlog.
    return IDEAL_RIG + "speedup = 25"


def test_a_client_gets_every_point_once_through_a_pause_and_a_kill(
    flawscout_daemon, flawscout_client
):
    client = flawscout_client
    client.submit(JOB, "flown")
    points = []
    for point in client.points("flown", patience_s=60):
        points.append(point)
        if point.seq == 0:
            client.pause()
            eventually(lambda: client.scan_status("flown").state == State.PAUSED)
            assert client.scan_status("flown").points < NODES
            client.request("continue")
            eventually(lambda: client.scan_status("flown").state == State.RUNNING)
            flawscout_daemon.kill()
            flawscout_daemon.start()
            client.request("continue")
    stored = journal_rows(flawscout_daemon.scan_folder("flown"))
    assert [(p.seq, p.x_mm, p.y_mm, p.counts.tobytes()) for p in points] == stored
    assert len({row[1:3] for row in stored}) == len(stored) == NODES


def test_an_abort_in_mid_path_ends_the_scan(flawscout_client):
    client = flawscout_client
    client.submit(JOB, "flown")
    next(client.points("flown"))
    client.abort("flown")
    eventually(lambda: client.scan_status("flown").state == State.ABORTED)
    assert len(list(client.points("flown"))) == client.scan_status("flown").points < NODES
