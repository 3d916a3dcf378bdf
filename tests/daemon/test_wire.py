"""The protocol as docs/reference/protocol.md gives it, with nothing but pyzmq and msgpack."""

import struct
import sys
import time
import uuid
from pathlib import Path

import msgpack
import pytest
import zmq

from support import eventually

JOB = {"region": {"x_mm": [0, 60], "y_mm": [0, 40], "pitch_mm": 1}, "stop": {"points": 80}}


@pytest.fixture
def context():
    with zmq.Context() as context:
        yield context
        context.destroy(linger=0)


@pytest.fixture
def ask(context, flawscout_daemon):
    socket = context.socket(zmq.REQ)
    socket.rcvtimeo = 30_000
    socket.connect(flawscout_daemon.address)

    def ask(op, args=None, **envelope):
        request = {
            "v": 1,
            "id": uuid.uuid4().hex,
            "op": op,
            "deadline": time.time() + 60,
            "args": args or {},
        }
        socket.send(op if isinstance(op, bytes) else msgpack.packb(request | envelope))
        header, *arrays = socket.recv_multipart()
        return msgpack.unpackb(header) | {"frames": [header, *arrays]}

    return ask


def code(reply):
    return "ok" if reply["ok"] else reply["error"]["code"]


def test_a_scan_from_submit_to_result(context, ask, flawscout_daemon):
    host, _, port = flawscout_daemon.address.rpartition(":")
    stream = context.socket(zmq.SUB)
    stream.rcvtimeo = 90_000
    stream.subscribe("plain/point")
    stream.connect(f"{host}:{int(port) + 1}")
    assert ask("submit", {"job": JOB, "name": "plain"})["result"]["scan"] == "plain"

    _, *frames = stream.recv_multipart()
    live = msgpack.unpackb(frames[0])
    assert (live["v"], live["counts"]["dtype"]) == (1, "<i2")
    counts = struct.unpack(f"<{live['counts']['shape'][0]}h", frames[live["counts"]["__array__"]])
    assert max(abs(count * live["scale"] + live["offset"]) for count in counts) < 0.5

    while ask("status", {"scan": "plain"})["result"]["scan"]["results"] != "written":
        time.sleep(0.05)
    page = ask("points", {"scan": "plain", "start": live["seq"], "count": 2})
    stored = page["result"]["points"][0]
    assert (stored["seq"], stored["value"]) == (live["seq"], live["value"])
    assert page["frames"][stored["counts"]["__array__"]] == frames[1]
    assert page["result"]["scan"]["final"]
    assert ask("fetch", {"scan": "plain", "file": "overview.png"})["result"]["data"][1:4] == b"PNG"


def test_a_repeated_request_acts_once_even_across_a_restart(ask, flawscout_daemon):
    ask("home")
    step = {"x_mm": 5, "y_mm": 0, "relative": True}
    assert [ask("jog", step, id="j")["result"]["x_mm"] for _ in range(2)] == pytest.approx([5, 5])
    assert code(ask("home", id="j")) == "bad_request"
    ask("pause")
    first = ask("submit", {"job": JOB}, id="s")["result"]
    flawscout_daemon.kill()
    flawscout_daemon.start()
    assert ask("submit", {"job": JOB}, id="s")["result"] == first
    assert ask("status")["result"]["queue"] == [first["scan"]]


def test_bad_requests_get_their_error_and_change_nothing(ask, flawscout_daemon, tmp_path):
    nested = []
    for _ in range(20):
        nested = [nested]
    assert code(ask("submit", {"job": JOB}, deadline=time.time() - 1)) == "expired"
    assert code(ask("status", v=2)) == "version"
    assert code(ask("points", {"scan": "absent"})) == "not_found"
    for reply in (
        ask("submit", {"job": JOB}, deadline=time.time() + 1e6),
        ask("submit", {"job": JOB, "name": "../outside"}),
        ask("submit", {"job": JOB, "name": "x\n"}),
        ask("fetch", {"scan": "a", "file": "../../queue.sqlite"}),
        ask("submit", {"job": JOB | {"part": nested}}),
        ask("submit", {"job": JOB | {"part": {"name": "x" * 300_000}}}),
        ask("submit", {"job": JOB | {"region": JOB["region"] | {"pitch_mm": 1e-300}}}),
        ask("jog", {"x_mm": float("nan"), "y_mm": 0}),
        ask("__class__"),
        ask(b"\x91" * 100_000),
        ask(b"\xdd\xff\xff\xff\xff"),
        ask(b""),
    ):
        assert code(reply) == "bad_request"
    assert ask("scans")["result"]["scans"] == []


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux counts a connection's bytes")
def test_the_frames_of_a_request_are_limited_together(context, ask, flawscout_daemon):
    def peak_mib():
        status = Path(f"/proc/{flawscout_daemon.process.pid}/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) / 1024

    # Many large requests, one after the other, are each answered.
    assert [code(ask(bytes(5 * 2**20))) for _ in range(6)] == ["bad_request"] * 6
    before_mib = peak_mib()
    sender = context.socket(zmq.DEALER)
    sender.connect(flawscout_daemon.address)
    sender.send_multipart([bytes(2**17)] * 8000, copy=False)  # A gigabyte.
    eventually(lambda: "cut off a client" in flawscout_daemon.log(), 30)
    assert code(ask("status")) == "ok"
    assert peak_mib() - before_mib < 500
