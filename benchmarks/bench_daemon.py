"""The loop's overhead, a long raster under subscribers, and how soon a stop reaches the wire."""

import multiprocessing
import sqlite3
import tempfile
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import patch

import numpy as np
import psutil
import zmq

from flawscout.daemon.transport.server import Server
from flawscout.protocol.client import Client
from flawscout.protocol.messages import data_address
from flawscout.scanning.rig.rig import Rig
from flawscout.scanning.scan import Scan
from flawscout.settings.job import JobSettings
from flawscout.settings.rig import RigSettings
from flawscout.sim.emulators.emulator import Fault
from flawscout.storage.journal import Journal
from flawscout.testing.process import DaemonProcess

from reporting import run_tables, table, timed
from support import eventually
from support.daemon.disk import Disk, in_place
from support.daemon.serving import served
from support.rigs import IDEAL_RIG, TABLES, job

POINTS = 3000
STOPS = 20


def bare_insert_s(folder, blob):
    database = sqlite3.connect(folder / "bare.sqlite", isolation_level=None)
    database.executescript(
        "PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; CREATE TABLE t (b BLOB)"
    )
    return (
        timed(
            lambda: [database.execute("INSERT INTO t VALUES (?)", (blob,)) for _ in range(POINTS)]
        )[1]
        / POINTS
    )


def bluesky_s():
    """It moves two motors and reads an array, and stores and publishes nothing."""
    from bluesky import RunEngine
    from bluesky.plans import grid_scan
    from ophyd.sim import SynSignal, motor1, motor2

    detector = SynSignal(lambda: np.zeros(2048, np.int16), name="trace")
    return (
        timed(lambda: RunEngine({})(grid_scan([detector], motor1, 0, 1, 20, motor2, 0, 1, 25)))[1]
        / 500
    )


def overhead(folder):
    settings = RigSettings.model_validate(tomllib.loads(IDEAL_RIG.replace("5.12", "40.96")))
    with (
        Server("tcp://127.0.0.1:0") as server,
        Rig(settings) as rig,
        zmq.Context.instance().socket(zmq.SUB) as stream,
    ):
        stream.subscribe("")
        stream.connect(data_address(server.address))
        scan = Scan(
            folder,
            JobSettings.model_validate(job(POINTS, "raster")),
            rig,
            lambda p: server.publish_point("s", p),
        )
        scan.run()
        with Journal(folder / "scan.sqlite") as journal:
            points = list(journal.points())
        with Journal.create(folder / "again.sqlite", {}) as journal:
            ours = (
                timed(lambda: [(journal.append(p), server.publish_point("s", p)) for p in points])[
                    1
                ]
                / POINTS
            )
    bare = bare_insert_s(folder, points[0].counts.tobytes())
    seconds = {
        "bare durable SQLite insert": bare,
        "journal and publish": ours,
        "whole loop, with simulated instruments and gate": (points[-1].time - points[0].time)
        / POINTS,
        "bluesky RunEngine, simulated devices, no storage": bluesky_s(),
    }
    table(
        "Time per point, 2,048 samples",
        ["", "ms", "ratio"],
        [[name, 1e3 * s, s / bare] for name, s in seconds.items()],
    )


def count_points(address, scan):
    with Client(address) as client:
        return sum(point.seq == index for index, point in enumerate(client.points(scan)))


def long_raster(folder):
    with (
        DaemonProcess(folder, IDEAL_RIG) as daemon,
        Client(daemon.address) as client,
        zmq.Context.instance().socket(zmq.SUB) as stalled,
    ):
        stalled.subscribe("")
        stalled.connect(data_address(daemon.address))
        client.pause()
        scan = client.submit(
            job(100_000, "raster", region={"x_mm": [0, 399], "y_mm": [0, 249], "pitch_mm": 1})
        )
        with multiprocessing.get_context("spawn").Pool(3) as pool:
            readers = pool.starmap_async(count_points, [(daemon.address, scan)] * 3)
            time.sleep(5)
            client.continue_()
            memory = []
            for tenth in range(1, 11):
                while client.scan_status(scan).points < 10_000 * tenth:
                    time.sleep(0.2)
                memory.append(psutil.Process(daemon.process.pid).memory_info().rss / 2**20)
            received = readers.get()
        with Journal(daemon.scan_folder(scan) / "scan.sqlite") as journal:
            tenths = journal.columns("time")[0].reshape(10, -1)
    rows = [["ms per point", *np.ptp(tenths, axis=1) / 10], ["daemon MB", *memory]]
    table(
        f"100,000 points by tenths; the three readers got {received} in order",
        ["", *range(1, 11)],
        rows,
    )


def wait_for_long_move(emulators):
    """An idle Grbl gets no stop byte, so the move must outlast the request."""
    bridge = emulators["bridge"]
    while bridge.bench.stage.rest_s - bridge.now < 1.5:
        time.sleep(0.002)


def hang_digitizer(emulators):
    emulators["digitizer"].inject(Fault.LATE_REPLY, 1)
    while emulators["digitizer"].pending_faults:
        time.sleep(0.01)


def stop_delays_ms(folder, op, prepare, role, stop_command):
    """From a stop, sent after `prepare`, until the emulator of `role` gets `stop_command`.

    Every second time, each access to the data folder hangs, and a submit is waiting for it.
    Returns the delays with a sound disk, and those with a hung one.
    """
    tables = tomllib.loads(IDEAL_RIG + "speedup = 10")
    tables["bridge"] |= TABLES["grbl"] | {"speed_mm_s": 10}
    tables["digitizer"] |= {"driver": "keysight", "timeout_s": 5}
    tables["pulser"] = TABLES["rpr4000"]
    disk = Disk(folder)
    delays = {False: [], True: []}
    stops = []
    with (
        in_place(lambda: disk),
        patch("flawscout.daemon.queue.jobs.Jobs.run_task", return_value={"outcome": ""}),
        served(tables, folder) as daemon,
        Client(daemon.address, timeout_s=60) as other,
        ThreadPoolExecutor(1) as thread,
    ):
        client = daemon.client
        emulators = daemon.rig.simulation.emulators
        receive = emulators[role].receive
        emulators[role].receive = lambda data: (
            stop_command in data and stops.append(time.perf_counter()),
            receive(data),
        )
        for is_hung in STOPS * [False, True]:
            scan = client.submit(job(5000, "random"))
            client.continue_()
            eventually(lambda: client.scan_status(scan).points)  # noqa: B023
            prepare(emulators)
            with disk.hanging() if is_hung else nullcontext():
                behind = thread.submit(other.submit, job())
                time.sleep(0.03)
                stops.clear()
                asked = time.perf_counter()
                client.request(op)
                eventually(lambda: stops)
                delays[is_hung].append(1e3 * (stops[0] - asked))
            client.abort(behind.result())
            if client.wait(scan).state == "paused":
                client.abort(scan)
    return delays[False], delays[True]


def per_point():
    with tempfile.TemporaryDirectory() as scratch:
        overhead(Path(scratch))


def raster():
    with tempfile.TemporaryDirectory() as scratch:
        long_raster(Path(scratch, "raster"))


def stop():
    trials = {
        "abort: Grbl's stop byte, in mid-move": ("abort", wait_for_long_move, "bridge", b"!"),
        "pause: Grbl's stop byte, in mid-move": ("pause", wait_for_long_move, "bridge", b"!"),
        "abort: the pulser's off command, while the digitizer hangs": (
            *("abort", hang_digitizer, "pulser", b":000"),
        ),
    }
    rows = []
    for name, trial in trials.items():
        with tempfile.TemporaryDirectory() as scratch:
            delays = stop_delays_ms(Path(scratch), *trial)
        sound, hung = (np.percentile(each, [50, 90, 100]) for each in delays)
        rows.append([name, *sound, *hung, hung[0] / sound[0]])
    header = ["sound disk: median", "90 %", "most", "hung disk: median", "90 %", "most"]
    table(f"After a stop request, ms, {STOPS} times", ["until", *header, "ratio of medians"], rows)


if __name__ == "__main__":
    run_tables(per_point, raster, stop)
