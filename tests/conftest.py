import logging
import os
import sys
import uuid
from typing import NamedTuple

import pytest
from hypothesis import settings

# Tests run side by side, and idle BLAS threads would spin on the other's core.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Nothing under test may take, or talk to, the default port of a daemon on this machine.
os.environ["FLAWSCOUT_ADDRESS"] = "tcp://127.0.0.1:0"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def state_folder(monkeypatch, tmp_path_factory):
    """No test reads or writes what the user's own rigs remember. It is made when it is needed."""
    folder = tmp_path_factory.getbasetemp() / f"state-{uuid.uuid4().hex}"
    monkeypatch.setenv("FLAWSCOUT_STATE_DIR", str(folder))
    return folder


@pytest.fixture
def undrawn(monkeypatch):
    """Empty pictures, for tests that look at none. Drawing takes longer than a small scan."""
    monkeypatch.setattr(
        "flawscout.api.results.Results.pictures", lambda self: dict.fromkeys(self.drawings, b"")
    )
    monkeypatch.setattr("flawscout.views.report.report.as_png", lambda figure: b"")


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def flawscout(capsys, monkeypatch, tmp_path):
    """Runs the command in this process, in an empty folder."""
    from flawscout.cli.main import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["flawscout", *map(str, arguments)])
        with pytest.raises(SystemExit) as exit_:
            main()
        for name in ("flawscout", "flawscout.wire"):
            logging.getLogger(name).handlers.clear()
            logging.getLogger(name).setLevel(logging.NOTSET)
        return Outcome(int(exit_.value.code), *capsys.readouterr())

    return run
