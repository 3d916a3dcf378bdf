"""The loop of a flying scan: how fast it stores, how much memory it takes, and what it survives."""

import logging
import resource
import sqlite3
import subprocess
import sys
import tempfile
import time
import tomllib
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from flawscout.daemon.transport.server import Server
from flawscout.instruments.digitizers.burst import Burst
from flawscout.instruments.record import Record
from flawscout.protocol.messages import State, data_address
from flawscout.scanning.rig.rig import Rig
from flawscout.scanning.scan import Scan
from flawscout.settings.job import JobSettings
from flawscout.settings.rig import RigSettings
from flawscout.sim.specimens.specimen import Specimen

from reporting import run_tables, table
from support.daemon.flight_trials import BRIDGES, fault_trial, kill_trial, zone_trial
from support.rigs import IDEAL_RIG

SAMPLES = 2048
ROW = 1000
GATES = {
    "fixed": {"start_us": 7, "end_us": 12},
    "following the front wall": {"front_wall_us": [4, 6], "start_us": 2, "end_us": 7},
}
SUBSCRIBER = """
import sys, zmq
stream = zmq.Context().socket(zmq.SUB)
stream.subscribe("")
stream.connect(sys.argv[1])
print(flush=True)
while True:
    stream.recv()
"""


class Bank(Specimen):
    """Hands out ready records, so that no simulation is timed."""

    def __init__(self):
        times_us = np.arange(SAMPLES) / 100
        pulses = sum(a * np.exp(-((times_us - at) ** 2) * 8) for a, at in ((2e4, 5), (4e3, 9)))
        noise = np.random.default_rng(0).normal(0, 50, (ROW, SAMPLES))
        self.counts = (pulses * np.sin(31 * times_us) + noise).astype(np.int16)

    def stored(self, x_mm, y_mm):
        return Record(self.counts[0], 3e-5, 0.0, 0.0, 100e6)

    def stored_burst(self, positions_mm):
        rows = np.arange(len(positions_mm)) % ROW
        return Burst.like(self.stored(0, 0), self.counts[rows])

    def signal(self, x_mm, y_mm, times_s, rng):
        raise NotImplementedError


@contextmanager
def _subscribed(address):
    """Another process takes all that is published."""
    command = [sys.executable, "-c", SUBSCRIBER, data_address(address)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        try:
            yield
        finally:
            process.kill()


def _loop(folder, records, gate, at_point=lambda point: None):
    """CPU and wall seconds for all records, at the pace from the first stored burst on."""
    rig = tomllib.loads(IDEAL_RIG)
    rig["bridge"] |= {"x_limits_mm": [-10, 1010], "y_limits_mm": [-10, 1010], "pulse_delay_s": 0}
    job = {
        "region": {"x_mm": [0, ROW - 1], "y_mm": [0, records // ROW - 1], "pitch_mm": 1},
        "gate": gate,
        "strategy": {"name": "raster", "fly": True},
    }
    marks = []
    with (
        Server(f"ipc://{folder}/s") as server,
        _subscribed(server.address),
        Rig(RigSettings.model_validate(rig), Bank()) as opened,
    ):

        def on_point(point):
            server.publish_point("scan", point)
            if not marks:
                marks.append(_clocks())
            at_point(point)

        status = Scan(folder, JobSettings.model_validate(job), opened, on_point).run()
        elapsed = _clocks() - marks[0]
    assert (status.state, status.points) == (State.COMPLETED, records), status
    return elapsed * records / (records - ROW)


def _bare_inserts(folder, records, page_bytes=4096):
    """The same records and batches, as durable, with nothing else done."""
    counts = Bank().counts
    with closing(sqlite3.connect(folder / "bare.sqlite")) as database:
        database.executescript(
            f"PRAGMA page_size = {page_bytes};"
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
            "CREATE TABLE points (seq INTEGER PRIMARY KEY, x REAL, y REAL, counts BLOB)"
        )
        began = _clocks()
        for first in range(0, records, ROW):
            rows = ((first + i, i, first, row.tobytes()) for i, row in enumerate(counts))
            with database:
                database.executemany("INSERT INTO points VALUES (?, ?, ?, ?)", rows)
        return _clocks() - began


def _clocks():
    return np.array([time.process_time(), time.perf_counter()])


def _in_new_folder(work, *arguments):
    with tempfile.TemporaryDirectory() as folder:
        return work(Path(folder), *arguments)


def _best_of_three(work, *arguments):
    return np.min([_in_new_folder(work, *arguments) for _ in range(3)], axis=0)


def throughput(records=30_000):
    bare = _best_of_three(_bare_inserts, records)
    rows = [["bare batched inserts", *(records / bare), 1.0, 1.0]]
    tuned = _best_of_three(_bare_inserts, records, 32_768)
    rows.append(["the same, with our page size", *(records / tuned), *(bare / tuned)])
    for name, gate in GATES.items():
        loop = _best_of_three(_loop, records, gate)
        rows.append([f"the loop, gate {name}", *(records / loop), *(bare / loop)])
    header = ["", "per CPU second", "per second", "share, by CPU", "share, by the clock"]
    table(f"Records of {SAMPLES} samples", header, rows)


def memory(records=1_000_000):
    """Needs 5 GB of disk."""
    peaks = {}
    per_mb = 2**20 if sys.platform == "darwin" else 2**10

    def at_point(point):
        if (point.seq + 1) % (records // 5) == 0:
            peaks[point.seq + 1] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / per_mb

    _in_new_folder(_loop, records, GATES["fixed"], at_point)
    table("Memory of a flying scan", ["records", "peak MB"], peaks.items())


def trials():
    for title, trial, size in (("Faults", fault_trial, 24), ("Kills", kill_trial, 12)):
        tally = _in_new_folder(trial, size)
        table(f"{title} in flight", list(tally), [tally.values()])


def zones(ideal=500, emulated=20):
    rows = []
    for bridge in BRIDGES:
        drawn = zone_trial(bridge, range(ideal), emulated=False)
        driven = zone_trial(bridge, range(ideal, ideal + emulated))
        counts = [tally[key] for tally in (drawn, driven) for key in ("completed", "not completed")]
        rows.append([bridge, *counts, driven["too close"]])
    header = ["bridge", "ideal: completed", "not", "emulated: completed", "not", "too close"]
    table("Random layouts of keep-out zones", header, rows)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    run_tables(throughput, memory, trials, zones)
