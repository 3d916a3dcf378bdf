"""Starts a service, in the order that leaves the rig safe whatever fails."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

from flawscout.daemon.service import Service
from flawscout.daemon.transport import Server
from flawscout.scanning.rig import Rig
from flawscout.settings import plugins
from flawscout.settings.rig import RigSettings
from flawscout.storage.folder import locked
from flawscout.storage.job_queue import JobQueue

log = logging.getLogger(__name__)


@contextmanager
def open_service(
    settings: RigSettings, data: Path, address: str, keys: Path | None = None
) -> Iterator[Service]:
    """A service on a rig of its own. The caller runs `Service.serve`."""
    with Rig(settings) as rig, service_on(rig, data, partial(Server, address, keys)) as service:
        yield service


@contextmanager
def service_on(
    rig: Rig, data: Path, open_server: Callable[[], Server], rig_file: Path | None = None
) -> Iterator[Service]:
    """Stops whatever a crash left running, before anything else can fail."""
    # One try each, so that the daemon soon answers. It goes on trying by itself.
    problems = rig.secure(waits_s=(0.0,))
    with ExitStack() as stack:
        stack.enter_context(locked(data))
        server = stack.enter_context(open_server())
        store = stack.enter_context(JobQueue.open(data / "queue.sqlite"))
        service = Service(rig, server, data, store, problems.get("digitizer", ""), rig_file)
        stack.callback(service.close, "the daemon was stopped")
        _import_samplers()
        yield service


def _import_samplers() -> None:
    """Or the first submit would wait for the imports."""
    for name in plugins.names("sampler"):
        try:
            plugins.load("sampler", name)
        except Exception as error:  # A broken plug-in concerns only the jobs that name it.
            log.warning("the sampler %s cannot be used: %s", name, error)
