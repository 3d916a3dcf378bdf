"""A daemon in the test's own process, so that its simulated bench can be reached."""

import threading
from contextlib import contextmanager

from flawscout.daemon.opening import open_service
from flawscout.protocol.client import Client
from flawscout.settings.rig import RigSettings


@contextmanager
def serving(tables, folder):
    done = threading.Event()
    with open_service(RigSettings.model_validate(tables), folder, "tcp://127.0.0.1:0") as service:
        thread = threading.Thread(target=service.serve, args=(lambda: not done.is_set(),))
        thread.start()
        try:
            with Client(service.server.address, timeout_s=30) as client:
                yield service, client
        finally:
            done.set()
            thread.join()
