"""Running the console's server beside other work."""

import asyncio
import secrets
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from flawscout.daemon.transport import is_loopback
from flawscout.protocol.client import Client
from flawscout.settings.loading import SettingsError

_SECRET_BYTES = 16
_SHUTDOWN_S = 2.0


class Console(NamedTuple):
    url: str
    secret: str

    @property
    def control_url(self) -> str:
        """A browser sends what follows ``#`` to no server."""
        return f"{self.url}#secret={self.secret}"

    @property
    def announcement(self) -> str:
        return f"Monitor at {self.url}\nTo control the rig, open {self.control_url}"


@contextmanager
def serving_console(address: str, key: Path | None, host: str, port: int) -> Iterator[Console]:
    """Serve the page for the daemon at `address`, on a thread of its own, with a new secret."""
    if not find_spec("aiohttp"):
        raise SettingsError("the monitor needs the extra `monitor`: pip install '.[monitor]'")
    from aiohttp import web

    from flawscout.views.console.web import Site

    Client(address, key).close()  # A bad address or key is reported now, and not in the page.
    secret = secrets.token_urlsafe(_SECRET_BYTES)
    site = Site(address, key, secret, is_local=is_loopback(host))
    with _listening(host, port) as listener, _event_loop() as loop:
        runner = web.AppRunner(site.application(), access_log=None, shutdown_timeout=_SHUTDOWN_S)

        async def start() -> None:
            await runner.setup()
            await web.SockSite(runner, listener).start()

        asyncio.run_coroutine_threadsafe(start(), loop).result()
        try:
            yield Console(f"http://{_name_in_url(host)}:{listener.getsockname()[1]}/", secret)
        finally:
            asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result()


def _listening(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host.strip("[]"), port), family=family)
    except OSError as error:
        raise SettingsError(f"cannot serve on {host}:{port}: {error.strerror}") from error


def _name_in_url(host: str) -> str:
    host = host.strip("[]")
    if host in ("0.0.0.0", "::"):
        return socket.gethostname()
    return f"[{host}]" if ":" in host else host


@contextmanager
def _event_loop() -> Iterator[asyncio.AbstractEventLoop]:
    loop = asyncio.new_event_loop()
    ended = asyncio.Event()

    def run() -> None:
        with asyncio.Runner(loop_factory=lambda: loop) as runner:
            runner.run(ended.wait())

    thread = threading.Thread(target=run, name="console", daemon=True)
    thread.start()
    try:
        yield loop
    finally:
        loop.call_soon_threadsafe(ended.set)
        thread.join()
