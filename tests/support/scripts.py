"""What holds a driver to exact bytes, and to the argument types of a C library."""

import shutil
import subprocess

import pytest

from flawscout.instruments.links.link import Link
from flawscout.settings import plugins
from flawscout.sim.clock import SimulatedClock


class Script(Link):
    """Expects these writes in this order, and gives each its reply."""

    def __init__(self):
        super().__init__("script", 0.05)
        self.exchanges, self.pending = [], b""

    def _open(self):
        pass

    def _close(self):
        pass

    def _send(self, data):
        expected, reply = self.exchanges.pop(0)
        assert data == expected
        self.pending += reply

    def _receive(self, timeout_s, count, terminator):
        data, self.pending = self.pending, b""
        return data

    def play(self, action, *exchanges):
        self.exchanges = [(each, b"") if isinstance(each, bytes) else each for each in exchanges]
        result = action()
        assert self.exchanges == []
        return result


def scripted(role, name, **settings):
    driver, link = plugins.load(role, name), Script()
    return driver(link, driver.Settings(driver=name, **settings), SimulatedClock()), link.play


def compile_library(source, path):
    if not shutil.which("cc"):
        pytest.skip("it needs a C compiler")
    command = ["cc", "-shared", "-fPIC", "-x", "c", "-", "-o", path]
    subprocess.run(command, input=source, text=True, check=True)
    return str(path)
