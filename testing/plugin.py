"""pytest fixtures: a running daemon on an emulated rig, and a client of it.

pytest loads this module wherever flawscout is installed, so it imports little until it is used.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from flawscout.protocol.client import Client
    from flawscout.testing.process import DaemonProcess


@pytest.fixture
def flawscout_rig() -> str:
    """The text of the rig.toml to serve. Override it; by default it is that of `flawscout init`."""
    from flawscout.cli.commands.scanning import RigKind

    return RigKind.ULTRASONIC.template("rig.toml").read_text(encoding="utf-8")


@pytest.fixture
def flawscout_daemon(flawscout_rig: str, tmp_path: Path) -> Iterator["DaemonProcess"]:
    """``flawscout serve`` in a process of its own, on a free loopback port."""
    from flawscout.testing.process import DaemonProcess

    with DaemonProcess(tmp_path / "flawscout", flawscout_rig) as daemon:
        yield daemon


@pytest.fixture
def flawscout_client(flawscout_daemon: "DaemonProcess") -> Iterator["Client"]:
    from flawscout.protocol.client import Client

    with Client(flawscout_daemon.address, timeout_s=20) as client:
        yield client
