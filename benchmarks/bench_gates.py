"""Several gates on a real block of two layers, and how fast gates read."""

import time

import numpy as np
from scipy.signal import hilbert

import flawscout.api as fs
from flawscout.algorithms.signals.gate_set import MAIN, GateSet
from flawscout.algorithms.signals.gates import Gate

from bench_focusing import DATA
from reporting import run_tables, table, timed

LAYERS = {
    "pmma": {"start_us": 88.5, "end_us": 106},
    "aluminium": {"start_us": 110.5, "end_us": 122},
}
# x, y and depth in millimetres, and the layer, as focusing the full scan gives them.
HOLES = np.array(
    [
        *[(18, 12, 25.5, 1), (38, 12, 20, 1), (59, 12, 14, 1), (79, 12, 8.25, 1)],
        *[(27, 23, 40.5, 2), (48, 23, 31.5, 2), (69, 23, 21.5, 2), (89, 23, 11.5, 2)],
    ]
)
# The beam is about twice as wide in the aluminium.
FOUND_WITHIN_MM = 8
RECORDS = 5000


def scored(name, scan):
    found = np.array(
        [[each[key] for key in ("x_mm", "y_mm", "depth_mm", "layer")] for each in scan.indications]
    )
    apart_mm = np.linalg.norm(HOLES[:, None, :2] - found[:, :2], axis=2)
    apart_mm[HOLES[:, 3, None] != found[:, 3]] = np.inf
    hit = apart_mm.min(axis=1) <= FOUND_WITHIN_MM
    depth_mm = np.abs(found[apart_mm.argmin(axis=1), 2] - HOLES[:, 2])[hit].max()
    place_mm = apart_mm.min(axis=1)[hit].max()
    return [name, scan.summary["points"], hit.sum(), len(found) - hit.sum(), depth_mm, place_mm]


def two_layers():
    file = DATA / "immersion_holes.npz"
    job = {"gates": LAYERS}
    rows = [
        scored("every node", fs.open(file, job=job)),
        scored("default", fs.replay(file, job=job)),
    ]
    for size_mm in (3, 4, 6, 8):
        rows.append(
            scored(f"`min_flaw_mm` {size_mm}", fs.replay(file, job=job, min_flaw_mm=size_mm))
        )
    rows.append(
        scored("`min_flaw_mm` 4, flying", fs.replay(file, job=job, min_flaw_mm=4, fly=True))
    )
    header = ["", "points", "holes of 8", "others", "worst depth, mm", "worst place, mm"]
    table("A gate for each layer", header, rows)


def reading():
    times_us = np.arange(2048) / 100
    wall = 1000 * np.exp(-(((times_us - 4) / 0.3) ** 2)) * np.sin(31 * times_us)
    traces = (wall + np.random.default_rng(0).normal(0, 10, (RECORDS, 2048))).astype(np.int16)
    flaw = Gate("peak", (1, 6), (2, 6))
    three = {
        MAIN: flaw,
        "back": Gate("peak", (6, 8), (2, 6)),
        "wall": Gate("thickness", (1, 8), (2, 6), 5920),
    }
    works = {
        "SciPy's envelope alone": lambda: [np.abs(hilbert(each)) for each in np.split(traces, 100)],
        "one gate after a front wall": lambda: flaw.read_burst(traces, 0, 100e6),
        "three such gates": lambda: GateSet(three).read(traces, 0, 100e6),
    }
    seconds = {name: timed(work, 3, time.process_time)[1] for name, work in works.items()}
    peer_s = seconds["SciPy's envelope alone"]
    rows = [[name, 1e6 * own_s / RECORDS, own_s / peer_s] for name, own_s in seconds.items()]
    table("Reading records of 2,048 samples", ["", "CPU µs per record", "ratio"], rows)


if __name__ == "__main__":
    run_tables(two_layers, reading)
