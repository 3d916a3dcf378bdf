import itertools
import json

import pytest
import websocket

from flawscout.views.console import serving_console, session

from support.daemon import chromium
from support.daemon.console_page import Page
from support.rigs import IDEAL_RIG


@pytest.fixture
def flawscout_rig():
    return IDEAL_RIG


@pytest.fixture
def console(flawscout_daemon, monkeypatch):
    # On a busy machine, a page may fall silent for seconds without having gone.
    monkeypatch.setattr(session, "LEASE_S", 30.0)
    monkeypatch.setattr(session, "LATEST_COMMAND_S", 30.0)
    with serving_console(flawscout_daemon.address, None, "127.0.0.1", 0) as console:
        yield console


@pytest.fixture(scope="module")
def browser():
    if not chromium.INSTALLED:
        pytest.skip("needs chromium and chromedriver on the PATH")
    with chromium.headless() as browser:
        yield browser


@pytest.fixture
def page(browser, tmp_path):
    page = Page(browser)
    page.save_downloads_in(tmp_path)
    browser.get_log("browser")
    yield page
    errors = [each for each in browser.get_log("browser") if each["source"] != "network"]
    browser.get("about:blank")
    assert errors == []


class Socket:
    """What a page says to the console's server, without a browser."""

    def __init__(self, url, **options):
        self.socket = websocket.create_connection(
            f"{url.replace('http', 'ws')}socket", timeout=60, http_no_proxy=["*"], **options
        )
        self._ids = itertools.count()
        self.tick = self.next("status")["tick"]

    def send(self, op, **args):
        number = next(self._ids)
        self.socket.send(json.dumps({"id": number, "op": op, "args": args, "tick": self.tick}))
        return number

    def ask(self, op, **args):
        """The result, or the error's code."""
        number = self.send(op, **args)
        reply = self.next("reply", lambda reply: reply["id"] == number)
        self.error = reply.get("error", {}).get("message")
        return reply["error"]["code"] if self.error else reply["result"]

    def next(self, kind, wanted=lambda message: True):
        while True:
            message = json.loads(self.socket.recv())
            if message["type"] == "status":
                self.tick = message["tick"]
            if message["type"] == kind and wanted(message):
                return message


@pytest.fixture
def connect(console):
    """Opens a connection with the right "read", "stop" or "control"."""
    sockets = []

    def connect(right="read", **options):
        sockets.append(Socket(console.url, **options))
        if right != "read":
            assert sockets[-1].ask("page.unlock", secret=console.secret) == {}
        if right == "control":
            assert sockets[-1].ask("page.take") == {}
        return sockets[-1]

    yield connect
    for each in sockets:
        each.socket.close()
