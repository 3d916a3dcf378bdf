"""Who can work the rig through the console's server, and what happens when they go."""

import time
import urllib.error
import urllib.request

import pytest
import websocket

from flawscout.protocol.messages import REQUESTS
from flawscout.views.console import session

from support import eventually
from support.rigs import IDEAL_RIG, job

SLOW_RIG = IDEAL_RIG.replace("[digitizer]", "speed_mm_s = 2\n[digitizer]") + "speedup = 1\n"


def http_status(url, **headers):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        return opener.open(urllib.request.Request(url, headers=headers)).status
    except urllib.error.HTTPError as error:
        return error.code


def test_rights(console, connect, flawscout_client):
    reader = connect()
    acting = [op for op, request in REQUESTS.items() if request.acts]
    assert {reader.ask(op) for op in (*acting, "page.take", "a_later_op")} == {"forbidden"}
    assert reader.ask("page.unlock", secret="wrong ü") == "forbidden"
    assert reader.ask("status")["held"] is False

    first = connect("control")
    second = connect("stop")
    assert second.ask("page.take") == "busy"
    assert {second.ask(op) for op in acting if op not in ("pause", "stop")} == {"forbidden"}
    assert second.ask("pause") == {}
    assert flawscout_client.status()["held"]

    assert second.ask("page.take", from_another=True) == {}
    assert first.ask("continue") == "forbidden"
    second.socket.close()
    eventually(lambda: first.ask("page.take") == {})

    first.tick -= session.LATEST_COMMAND_S + 1
    assert first.ask("continue") == "expired"
    assert flawscout_client.status()["held"]
    assert first.ask("status")
    first.next("status")
    assert first.ask("continue") == {}
    first.tick = None
    assert first.ask("pause") == {}

    with pytest.raises(websocket.WebSocketBadStatusException, match="403"):
        connect(origin="http://other.example")
    with pytest.raises(websocket.WebSocketBadStatusException, match="403"):
        connect(origin="http://other.example", host="other.example")
    assert http_status(console.url) == 200
    assert http_status(console.url, Host="other.example") == 403
    assert http_status(console.url + "..%2Fweb.py") == 404
    assert http_status(console.url + "scans/none/files/report.html") == 404


@pytest.mark.parametrize("flawscout_rig", [SLOW_RIG], ids=["slow"])
def test_a_jog_and_the_live_ascan_end_with_their_page(connect, flawscout_client, monkeypatch):
    def work(page):
        assert page.ask("live") == {}
        page.send("jog", x_mm=400, y_mm=400)
        eventually(lambda: flawscout_client.status()["activity"] == "jogging")
        assert flawscout_client.status()["live"]

    def has_ended():
        status = flawscout_client.status()
        return status["activity"] == "idle" and not status["live"]

    flawscout_client.home()
    page = connect("control")
    work(page)
    page.socket.close()
    eventually(has_ended, session.LEASE_S / 2)

    work(connect("control"))
    page = connect("stop")
    assert page.ask("page.take", from_another=True) == {}
    eventually(has_ended, session.LEASE_S / 2)

    # A page that hangs keeps its connection, and renews nothing. It cannot ask for a longer lease.
    monkeypatch.setattr(session, "LEASE_S", 0.3)
    assert page.ask("jog", x_mm=400, y_mm=400, lease_s=60) == "interrupted"
    assert page.ask("live") == {}
    eventually(has_ended)
    stopped_at = flawscout_client.status()["rig"]["position_mm"]
    time.sleep(0.2)
    assert flawscout_client.status()["rig"]["position_mm"] == stopped_at
    assert max(stopped_at) < 300


def test_a_scan_goes_on_when_its_page_goes(connect, flawscout_client):
    page = connect("control")
    assert page.ask("live") == {}
    scan = page.ask("submit", job=job(None, "external"))["scan"]
    eventually(lambda: flawscout_client.scan_status(scan).state == "running")
    page.socket.close()
    successor = connect("stop")
    eventually(lambda: successor.ask("page.take") == {})
    assert successor.ask("force", x_mm=3, y_mm=4)["scan"] == scan
    eventually(lambda: flawscout_client.scan_status(scan).points == 1)
