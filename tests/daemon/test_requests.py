"""Requests that come at an awkward moment."""

import threading
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import patch

import pytest
import zmq

from flawscout.daemon.queue.jobs import Jobs
from flawscout.instruments.bridges.reckoning import Reckoning
from flawscout.protocol.client import Client
from flawscout.scanning.operation import Operation
from flawscout.sim.emulators.emulator import Fault
from flawscout.storage.journal import Journal

from support import eventually
from support.daemon.serving import refusal, served
from support.rigs import IDEAL_RIG, TABLES, job

RIG = tomllib.loads(IDEAL_RIG + "speedup = 20")


class Gate:
    """Holds up the calls of a method, from the one for which `when` is true on."""

    def __init__(self, owner, name, when=lambda *_: True):
        self.reached = threading.Event()
        self._opened = threading.Event()
        method = getattr(owner, name)

        def wait(*arguments, **options):
            if when(*arguments):
                self.reached.set()
                self._opened.wait()
            return method(*arguments, **options)

        self._patch = patch.object(owner, name, wait)

    def __enter__(self):
        self._patch.start()
        return self

    def __exit__(self, *_):
        self._opened.set()
        self._patch.stop()


def test_a_point_forced_after_the_last_is_refused(tmp_path):
    with served(RIG, tmp_path) as daemon:
        with Gate(Operation, "_secure") as ending:
            scan = daemon.client.submit(job(None, "external"))
            daemon.client.finish()
            ending.reached.wait()
            assert "is ending" in refusal(daemon.client.force, 3, 3)
        assert not list(daemon.client.points(scan))


def test_a_point_forced_as_a_budget_runs_out_is_measured_or_refused(tmp_path):
    with served(RIG, tmp_path) as daemon:
        client = daemon.client
        with Gate(Journal, "extend", lambda _, points: points[0].seq == 2) as last:
            scan = client.submit(job(3, "raster"))
            last.reached.wait()
            client.force(30, 30)
            assert "budget of 3" in refusal(client.force, 31, 31)
        assert [point.x_mm for point in client.points(scan) if point.forced] == [30]


def test_the_evaluation_of_a_paused_scan_is_one_of_its_points_so_far(tmp_path):
    with served(RIG, tmp_path) as daemon:
        client = daemon.client
        scan = client.submit(job(5000, "raster"))
        eventually(lambda: client.scan_status(scan).points > 10)
        client.pause()
        points = client.wait(scan).points
        with Gate(Jobs, "_write_results"):
            copy = client.evaluate(scan, {"gate": {"start_us": 14.6, "end_us": 15.2}})
            assert refusal(client.wait, copy, 0.1).startswith("timeout")
            client.continue_()
            eventually(lambda: client.scan_status(scan).points > points + 5)
            client.pause()
        status = client.wait(copy)
        assert (status.state, status.results, status.points) == ("completed", "written", points)
        assert status.outcome != "clear"
        with Journal(daemon.scans / copy / "scan.sqlite") as journal:
            assert len(journal) == points
            assert journal.header()["evaluation"]["source"] == str(daemon.scans / scan)
        client.delete(copy, confirm=copy)


@pytest.mark.parametrize("op", ["pause", "stop"])
def test_a_stop_turns_off_a_beam_that_came_on_with_the_power(tmp_path, op):
    with served(
        RIG | {"vibrometer": TABLES["ofv5000"] | {"switch_laser": True}}, tmp_path
    ) as daemon:
        laser = daemon.rig.simulation.emulators["vibrometer"]
        daemon.client.pause()
        eventually(lambda: daemon.client.status()["activity"] == "idle")
        laser.inject(Fault.RESTART)
        eventually(lambda: daemon.rig.simulation.rack.pump() or laser.laser_on)
        daemon.client.request(op)
        eventually(lambda: daemon.client.status()["activity"] == "idle")
        assert not laser.laser_on


def test_a_thread_stops_the_jog_that_another_waits_for_on_the_same_client(tmp_path):
    with served(tomllib.loads(IDEAL_RIG + "speedup = 1"), tmp_path) as daemon:
        client = daemon.client
        client.home()
        with ThreadPoolExecutor(1) as thread, Client(daemon.address) as watcher:
            jog = thread.submit(client.jog, 400, 400)
            eventually(lambda: watcher.status()["activity"] == "jogging")
            assert client.stop()
            assert refusal(jog.result).startswith("interrupted")


def test_a_call_ends_in_time_if_its_connection_goes_just_as_it_sends(tmp_path):
    """A socket that has lost its only peer blocks in `send`, whatever `poll` had said."""
    with Client(f"ipc://{tmp_path}/none", timeout_s=0.2) as client:
        client._requests.disconnect(client.address)
        client._requests.sndtimeo = 5000
        poll = zmq.Socket.poll

        def stale_poll(socket, timeout=None, flags=zmq.POLLIN):
            return flags == zmq.POLLOUT or poll(socket, timeout, flags)

        began = time.monotonic()
        with patch.object(zmq.Socket, "poll", stale_poll):
            assert refusal(client.pause).startswith("timeout")
        assert time.monotonic() - began < 4


def test_a_move_that_waited_for_its_position_record_does_not_begin_after_a_stop(tmp_path):
    with served(RIG, tmp_path) as daemon, ThreadPoolExecutor(1) as thread:
        client = daemon.client
        client.home()
        bridge = daemon.rig.instruments.bridge
        with patch.object(bridge, "_travel", wraps=bridge._travel) as travel:
            with Gate(Reckoning, "note_moving") as recording:
                jog = thread.submit(client.jog, 30, 30)
                recording.reached.wait()
                client.stop()
                eventually(lambda: daemon.rig.instruments.halted)
            assert refusal(jog.result).startswith("interrupted")
        travel.assert_not_called()
