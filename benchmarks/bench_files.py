"""How the time to read and to export grows with the number of points."""

import gc
import itertools
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

from flawscout import api
from flawscout.storage.readers.any_file import read_scan
from flawscout.storage.scan_file import Hints

from reporting import run_tables, table, timed
from support.layouts import OF_TRACES, OF_VALUES, Part

COLUMNS = 50
SAMPLES = 32
REPEATS = 5
HEADER = ["Points", "CPU ms", "Ten times the points, CPU ms", "Ratio"]


def part_of(points, has_traces):
    rows = points // COLUMNS
    shape = (rows, COLUMNS, SAMPLES) if has_traces else (rows, COLUMNS)
    readings = np.random.default_rng(0).uniform(5, 10, shape).round(2)
    return Part(2.0 * np.arange(COLUMNS), 2.0 * np.arange(rows), readings)


def growth(prepare, points):
    """`prepare(points)` returns the work to time. The two sizes take turns, to share any load."""
    works = [prepare(points), prepare(10 * points)]
    seconds = []
    for work in works * REPEATS:
        gc.collect()
        seconds.append(timed(work, clock=time.process_time)[1])
    few_s, many_s = np.reshape(seconds, (REPEATS, 2)).min(axis=0)
    return [points, float(1000 * few_s), float(1000 * many_s), float(many_s / few_s)]


def reading():
    def prepare(folder, name, points):
        path = folder / f"{name}-{points}"
        options = (OF_VALUES | OF_TRACES)[name](path, part_of(points, name in OF_TRACES))
        return partial(read_scan, path, Hints(**options))

    with tempfile.TemporaryDirectory() as folder:
        rows = [
            [name.replace("_", " "), *growth(partial(prepare, Path(folder), name), points)]
            for layouts, points in ((OF_VALUES, 2000), (OF_TRACES, 200))
            for name in layouts
        ]
    table("Reading", ["Layout", *HEADER], rows)


def exporting():
    numbers = itertools.count()

    def prepare(folder, ending, points):
        x_mm, y_mm, traces = part_of(points, has_traces=True)
        scan = api.open({"x_mm": x_mm, "y_mm": y_mm, "traces": traces}, sample_rate_mhz=50, t0_us=0)
        return lambda: scan.export(folder / f"{next(numbers)}.{ending}")

    with tempfile.TemporaryDirectory() as folder:
        rows = [
            [f".{ending}", *growth(partial(prepare, Path(folder), ending), 500)]
            for ending in ("csv", "npz", "uff", "nde")
        ]
    table("Exporting", ["Format", *HEADER], rows)


if __name__ == "__main__":
    run_tables(reading, exporting)
