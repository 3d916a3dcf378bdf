"""Jogs, forced points and homing in a daemon whose rig and jobs have keep-out zones."""

import threading

import pytest

from flawscout.daemon.opening import open_service
from flawscout.protocol.client import Client
from flawscout.protocol.messages import RequestError
from flawscout.settings.rig import RigSettings
from flawscout.sim.track import Track

from support import eventually
from support.keep_out import LIMITS, distance_mm
from support.rigs import job

POST = {"centre_mm": [45, 20], "diameter_mm": 8}
CLAMP = {"x_mm": [15, 20], "y_mm": [-5, 30]}
FENCE = {"polygon_mm": [[48, 41], [61, 28], [61, 29], [49, 41]]}


@pytest.fixture
def served(tmp_path):
    bridge = {"driver": "simulated", "keep_out": [POST, FENCE], **LIMITS}
    tables = {"bridge": bridge, "digitizer": {"driver": "simulated"}, "specimen": {"kind": "block"}}
    done = threading.Event()
    with open_service(RigSettings.model_validate(tables), tmp_path, "tcp://127.0.0.1:0") as service:
        thread = threading.Thread(target=service.serve, args=(lambda: not done.is_set(),))
        thread.start()
        try:
            with Client(service.server.address, timeout_s=30) as client:
                yield service.rig, client
        finally:
            done.set()
            thread.join()


def test_jogs_and_forced_points_keep_out_of_the_rigs_zones_and_the_jobs(served, caplog):
    rig, client = served
    client.home()
    assert "homing cannot be routed" in caplog.text
    track = Track(rig.simulation.bench.stage, rig.clock.now())
    tables = job(strategy="external")
    tables["region"]["keep_out"] = [CLAMP]
    name = client.submit(tables)
    for position, why in (((45, 20), "zone 1 of bridge"), ((14.5, 5), "region"), ((60, 40), "way")):
        with pytest.raises(RequestError, match=why):
            client.force(*position)
    client.force(58, 20)
    eventually(lambda: client.scan_status(name).points)
    client.pause()
    eventually(lambda: client.status()["activity"] == "idle")

    assert client.jog(0, 20) == (0, 20)
    with pytest.raises(RequestError, match=r"zone 1 of region\.keep_out"):
        client.jog(17, 0, relative=True)
    client.abort(name)
    assert client.jog(58, 18) == (58, 18)
    path_mm = track.take(rig.clock.now())
    assert distance_mm(path_mm, [POST, CLAMP, FENCE]).min() > 1
    # The clamp may have left with its part.
    assert client.jog(17, 20) == (17, 20)
