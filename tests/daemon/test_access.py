import json
import stat
import tempfile

import pytest
import zmq

from flawscout.daemon.transport.server import Server
from flawscout.protocol.client import Client
from flawscout.protocol.messages import RequestError, data_address
from flawscout.scanning.rig.rig import Rig
from flawscout.settings.loading import SettingsError
from flawscout.settings.rig import RigSettings
from flawscout.testing.process import DaemonProcess

from support.rigs import IDEAL_RIG, job


@pytest.mark.parametrize(
    "address", ["tcp://0.0.0.0:5870", "tcp://*:5870", "tcp://[::]:5870", "tcp://eth0:5870"]
)
def test_an_address_beyond_loopback_needs_keys(address, mocker):
    bind = mocker.patch("zmq.Socket.bind")
    with pytest.raises(SettingsError, match="--keys"):
        Server(address)
    bind.assert_not_called()


def test_ipc_works_and_a_live_path_is_not_taken_over(tmp_path):
    with tempfile.TemporaryDirectory() as short:
        daemon = DaemonProcess(tmp_path, IDEAL_RIG)
        daemon.address = f"ipc://{short}/rig"
        with daemon, Client(daemon.address) as client:
            with pytest.raises(SettingsError, match="in use"):
                Server(daemon.address)
            assert len(list(client.points(client.submit(job(10, "raster"))))) == 10


def test_keys_decide_who_may_read_and_who_may_control(flawscout, flawscout_rig, tmp_path):
    flawscout("keys", "keys", "operator", "--control")
    flawscout("keys", "keys", "viewer")
    assert (
        flawscout("keys", "keys", "viewer").status == flawscout("keys", "keys", "../up").status == 2
    )
    assert stat.S_IMODE((tmp_path / "viewer.key_secret").stat().st_mode) == 0o600
    stranger = json.loads((tmp_path / "viewer.key_secret").read_text())
    stranger["public"], stranger["secret"] = (key.decode() for key in zmq.curve_keypair())
    (tmp_path / "stranger").write_text(json.dumps(stranger))

    with (
        DaemonProcess(tmp_path / "daemon", flawscout_rig, ["--keys", "keys"]) as daemon,
        Client(daemon.address, "operator.key_secret") as operator,
        Client(daemon.address, "viewer.key_secret") as viewer,
        Client(daemon.address, "stranger", timeout_s=0.5) as unknown,
        Client(daemon.address, timeout_s=0.5) as keyless,
    ):
        streams = [
            each._connect(zmq.SUB, data_address(daemon.address))
            for each in (viewer, unknown, keyless)
        ]
        for stream in streams:
            stream.subscribe("")
        for client, error in ((viewer, "may not"), (unknown, "no answer"), (keyless, "no answer")):
            with pytest.raises(RequestError, match=error):
                client.submit(job())
        assert len(list(viewer.points(operator.submit(job(20))))) == 20
        assert [bool(stream.poll(100)) for stream in streams] == [True, False, False]
        for stream in streams:
            stream.close()
        (tmp_path / "keys/read/viewer.key").unlink()
        with pytest.raises(RequestError, match="may not"):
            viewer.status()


def test_a_link_in_the_data_folder_is_not_followed(flawscout_daemon, flawscout_client, tmp_path):
    scan = flawscout_client.submit(job(5))
    flawscout_client.wait(scan)
    summary = flawscout_daemon.scan_folder(scan) / "summary.json"
    summary.rename(tmp_path / "outside")
    summary.symlink_to(tmp_path / "outside")
    with pytest.raises(RequestError, match="has no summary"):
        flawscout_client.fetch(scan, "summary.json")


def test_two_rig_files_cannot_share_an_instrument(tmp_path):
    def rig(port):
        bridge = {
            "driver": "grbl",
            "address": str(tmp_path / port),
            "x_limits_mm": [0, 1],
            "y_limits_mm": [0, 1],
        }
        scope = {"driver": "rigol", "address": f"TCPIP::127.0.0.1::{tmp_path.name}::SOCKET"}
        return Rig(RigSettings.model_validate({"bridge": bridge, "digitizer": scope}))

    with rig("a"), pytest.raises(SettingsError, match="in use by another flawscout"):
        rig("b")
