import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import suppress

import pytest

from flawscout.protocol.client import Client
from flawscout.testing.process import DaemonProcess

from support import ROOT, eventually
from support.rigs import IDEAL_RIG, job

STUCK_SAMPLER = """
import time
from flawscout.algorithms.sampling.base import Sampler

class Stuck(Sampler):
    def plan(self):
        if self.goal.seed:
            time.sleep(600)
        return self.open.nonzero()[0]
"""


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")
def test_the_unit_verifies(tmp_path):
    unit = (ROOT / "systemd/flawscout@.service").read_text().replace("/opt/flawscout", sys.prefix)
    (tmp_path / "flawscout@.service").write_text(unit)
    command = ["systemd-analyze", "verify", "--man=no", tmp_path / "flawscout@tank.service"]
    verdict = subprocess.run(command, capture_output=True, text=True)
    assert verdict.returncode == 0
    assert "flawscout" not in verdict.stderr


def test_the_watchdog_is_fed_only_while_the_loop_lives(tmp_path):
    """The stuck strategy also shows that a third party's entry point is found."""
    (tmp_path / "stuck.py").write_text(STUCK_SAMPLER)
    (tmp_path / "stuck-1.dist-info").mkdir()
    (tmp_path / "stuck-1.dist-info/METADATA").write_text("Name: stuck\nVersion: 1\n")
    (tmp_path / "stuck-1.dist-info/entry_points.txt").write_text(
        "[flawscout.samplers]\nstuck = stuck:Stuck\n"
    )
    name = f"flawscout-test-{os.getpid()}"
    environment = {
        "NOTIFY_SOCKET": f"@{name}",
        "WATCHDOG_USEC": "400000",
        "JOURNAL_STREAM": "1:1",
        "PYTHONPATH": str(tmp_path),
    }

    def heard_within(seconds):
        time.sleep(seconds)
        messages = []
        with suppress(BlockingIOError):
            while True:
                messages.append(manager.recv(200, socket.MSG_DONTWAIT).split(b"\n")[0])
        return messages

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(f"\0{name}")
        with (
            DaemonProcess(tmp_path / "daemon", IDEAL_RIG, environment=environment) as daemon,
            Client(daemon.address) as client,
        ):
            assert manager.recv(200).startswith(b"READY=1")
            assert manager.recv(200) == b"WATCHDOG=1"
            client.submit(job() | {"strategy": {"name": "stuck", "seed": 1}})
            eventually(lambda: not heard_within(1), timeout_s=30)
            assert client.status()["activity"] == "scanning"
            client.abort()
            eventually(lambda: b"WATCHDOG=1" in heard_within(0.2))
            assert daemon.stop() == 0
            assert b"STOPPING=1" in heard_within(0)
    assert daemon.log().startswith("<6>listening")
