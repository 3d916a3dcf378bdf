"""Bursts against single shots: the simulator's CPU time, and the emulated scopes' rig time."""

import time

import numpy as np

from flawscout.algorithms.geometry.grid import Grid
from flawscout.settings.specimens import BlockSettings
from flawscout.sim.specimens.block import Block
from flawscout.sim.specimens.replay import Replay
from flawscout.testing.proving_rig import ProvingRig

from reporting import run_tables, table, timed

SAMPLES = 2048
RECORDS = 500
PERIOD_S = 1e-3
FLAWS = [
    {"x_mm": 42, "y_mm": 24, "depth_mm": 8, "diameter_mm": 22},
    {"x_mm": 72, "y_mm": 30, "depth_mm": 13, "size_mm": [34, 10]},
    {"x_mm": 90, "y_mm": 46, "depth_mm": 6, "diameter_mm": 9},
    {"x_mm": 30, "y_mm": 20, "depth_mm": 11},
]


def one_burst(rig):
    digitizer = rig.instruments.digitizer
    digitizer.arm(RECORDS)
    began_s = rig.clock.now()
    rig.clock.sleep(RECORDS * PERIOD_S)
    times_s = began_s + PERIOD_S * np.arange(RECORDS)
    rig.bench.pulse(times_s, lambda at_s: np.outer(at_s - began_s, (200, 100)))
    assert len(digitizer.collect()) == RECORDS


def single_shots(rig, count=RECORDS):
    for _ in range(count):
        rig.instruments.digitizer.acquire()


def simulated():
    axis_mm = np.arange(100.0)
    recorded = np.random.default_rng(0).integers(-999, 999, (100, 100, SAMPLES), np.int16)
    specimens = {
        "block with four flaws": Block(BlockSettings(flaws=FLAWS)),
        "recording": Replay(Grid.from_axes(axis_mm, axis_mm), recorded, 0, 50e6),
    }
    rows = []
    for name, specimen in specimens.items():
        with ProvingRig(digitizer={"driver": "simulated", "duration_us": SAMPLES / 50}) as rig:
            rig.bench.specimen = specimen
            burst_s = timed(lambda: one_burst(rig), 5, time.process_time)[1]
            single_s = timed(lambda: single_shots(rig), 5, time.process_time)[1]
        rows.append([name, RECORDS / burst_s, RECORDS / single_s, single_s / burst_s])
    header = ["specimen", "in bursts", "in single shots", "ratio"]
    table("Records of 2,048 samples per CPU second", header, rows)


def emulated():
    rows = []
    for name in ("keysight", "tektronix", "rigol", "picoscope"):
        with ProvingRig(5, digitizer={"driver": name}) as rig:
            digitizer = rig.instruments.digitizer
            timing = digitizer.timing(digitizer.settings)
            digitizer.configure()
            digitizer.prime()
            single_s = timed(lambda: single_shots(rig, 20), 1, rig.clock.now)[1] / 20
            row = [name, 1 / single_s, 1 / timing.shot_s, "", ""]
            if timing.most_records:
                burst_s = timed(lambda: one_burst(rig), 2, rig.clock.now)[1] - RECORDS * PERIOD_S
                row[3:] = RECORDS / burst_s, RECORDS / timing.burst_s(RECORDS)
        rows.append(row)
    header = ["driver", "single shots", "estimated", "read-out of a burst", "estimated"]
    table("Records of 20 µs at 50 MHz per rig second", header, rows)


if __name__ == "__main__":
    run_tables(simulated, emulated)
