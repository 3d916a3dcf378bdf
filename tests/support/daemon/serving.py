"""A daemon in the test's own process, on real sockets."""

import threading
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace

import pytest

from flawscout.daemon.opening import service_on
from flawscout.daemon.transport.server import Server
from flawscout.protocol.client import Client
from flawscout.protocol.messages import RequestError
from flawscout.scanning.rig.rig import Rig
from flawscout.settings.rig import RigSettings


@contextmanager
def served(rig, data, keys=None, key=None):
    """`rig` is the tables of a rig, or its file."""
    rig_file = None if isinstance(rig, dict) else rig
    settings = RigSettings.load(rig) if rig_file else RigSettings.model_validate(rig)
    open_server = partial(Server, "tcp://127.0.0.1:0", keys)
    done = threading.Event()
    with Rig(settings) as opened, service_on(opened, data, open_server, rig_file) as service:
        address = service.server.address
        thread = threading.Thread(target=service.serve, args=(lambda: not done.is_set(),))
        thread.start()
        try:
            with Client(address, key, timeout_s=30) as client:
                yield SimpleNamespace(
                    service=service,
                    key=key,
                    client=client,
                    address=address,
                    rig=opened,
                    scans=data / "scans",
                )
        finally:
            done.set()
            thread.join()


def refusal(request, *arguments, **options):
    with pytest.raises(RequestError) as caught:
        request(*arguments, **options)
    return f"{caught.value.code}: {caught.value}"
