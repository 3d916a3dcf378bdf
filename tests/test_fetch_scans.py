"""The script that fetches the measured scans, against a server on loopback."""

import runpy
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pytest

from support import ROOT, measured

SCRIPT = runpy.run_path(str(ROOT / "benchmarks/fetch_scans.py"))
SCANS = SCRIPT["SCANS"]


@pytest.fixture
def fetch(tmp_path, monkeypatch):
    """Serves `contents` as the original of one scan, and fetches that into ``scans``."""
    monkeypatch.setenv("FLAWSCOUT_SCANS", str(tmp_path / "scans"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "served")
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()

        def run(name, contents):
            if contents:
                path = tmp_path / "served" / SCANS[name].source
                path.parent.mkdir(parents=True)
                path.write_bytes(contents)
            return SCRIPT["main"]([name, "--server", f"http://127.0.0.1:{server.server_port}"])

        yield run
        server.shutdown()


def assert_same(ours, theirs):
    ours, theirs = np.load(ours), np.load(theirs)
    assert set(ours) == set(theirs)
    for key in theirs:
        np.testing.assert_allclose(ours[key], theirs[key], rtol=1e-12, strict=True)


@pytest.mark.parametrize("name", ["cfrp_impact", "immersion_holes", "immersion_line"])
def test_an_original_becomes_the_scan_that_the_figures_are_of(name, fetch, tmp_path):
    original = measured(f"originals/{SCANS[name].source.rpartition('/')[2]}")
    assert fetch(name, original.read_bytes()) == 0
    written = list((tmp_path / "scans").glob("*.npz"))
    assert len(written) == 1 + bool(SCANS[name].truth)
    for path in written:
        assert_same(path, measured(path.name))


@pytest.mark.parametrize("name", ["cfrp_round_flaw", "stepped_block"])
def test_a_true_outline_follows_from_its_scan(name):
    mask = SCANS[name].truth(np.load(measured(f"{name}.npz"))["values"])
    assert np.array_equal(mask, np.load(measured(f"{name}.truth.npz"))["mask"])


def test_waveforms_are_found_behind_another_subset(fetch, tmp_path, monkeypatch):
    traces = np.arange(-12, 12, dtype=np.int8).reshape(2, 3, 4)
    counted = "Number of Sample Points : {}\r\n".format
    header = (
        f"First Axis\r\n{counted(3)}Second Axis\r\n{counted(2)}"
        f"Subset 1\r\nElement Representation : INTEGER 16\r\n{counted(1)}"
        f"Subset 2\r\nElement Representation : CHAR 8\r\n{counted(4)}"
        "|^AS Header^|\r\n|^Data Set^|\r\n"
    )
    expected = SCANS["backscatter"]._replace(digest=SCRIPT["digest"](traces))
    monkeypatch.setitem(SCANS, "backscatter", expected)
    assert fetch("backscatter", header.encode() + bytes(12) + traces.tobytes()) == 0
    assert np.array_equal(np.load(tmp_path / "scans/backscatter.npz")["traces"], traces)


@pytest.mark.parametrize(
    ("contents", "said"), [(None, "404"), (b"mm\nLine = 1,4.0,4.1\n", "readings are not those")]
)
def test_nothing_is_kept_of_a_missing_or_changed_file(contents, said, fetch, tmp_path, capsys):
    assert fetch("cfrp_impact", contents) == 1
    assert said in capsys.readouterr().err.splitlines()[-1]
    assert not (tmp_path / "scans").exists()
