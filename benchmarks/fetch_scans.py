"""Fetches the measured scans from their authors, and converts them for tests and benchmarks.

Each scan stays under its author's licence; docs/explanation/benchmarks.md gives the credits.
"""

import argparse
import hashlib
import os
import re
import sys
from collections.abc import Callable
from io import BytesIO
from pathlib import Path, PurePosixPath
from typing import NamedTuple
from urllib.parse import quote
from urllib.request import urlopen

import numpy as np
from scipy import ndimage
from scipy.io import loadmat

SERVER = "https://raw.githubusercontent.com"
BRISTOL = (
    "AgashAnanthakumaran/"
    "Non-Destructive-Inspection-of-Impact-Damage-in-Carbon-Fibre-Reinforced-Composites/5019e23/"
    "Data Files - Volumetric Segmentation/Raw TOF Datasets"
)
SYNAPTUS = "mh-skjelvareid/synaptus/e2f0b29/datasets"
NDITOOLBOX = "ccoughlin/NDIToolbox/bbf5ce6/models/tests/support_files"


def axes(readings, pitch_mm):
    rows, columns = readings.shape[:2]
    return {"x_mm": np.arange(columns) * pitch_mm, "y_mm": np.arange(rows) * pitch_mm}


def thickness_map(contents):
    """Each row begins with ``Line = N``. The source gives no pitch."""
    rows = [line.rstrip(", ").split(",")[1:] for line in contents.decode().splitlines()[1:] if line]
    values = np.array(rows, dtype=np.float32)
    return {"values": values, **axes(values, 0.25)}


def immersion_scan(contents):
    """MATLAB arrays of (t, x, y) or (t, x), in SI units."""
    file = loadmat(BytesIO(contents), squeeze_me=True)
    traces = file["ptxy"].T.astype(np.int16) if "ptxy" in file else file["ptx"].T[None]
    return {
        "traces": traces if "ptxy" in file else traces.astype(np.float32),
        **axes(traces, 1000 * file["xStep"]),
        "t0_s": file["tDelay"],
        "sample_rate_hz": file["fs"],
        "layer_thickness_mm": 1000 * file["thick"],
        "layer_velocity_m_s": file["cc"],
        "probe_frequency_hz": file["fc"],
        "probe_diameter_mm": 1000 * file["transDiam"],
    }


def winspect_scan(contents):
    """A text header counts the samples of two axes and of each subset. The subsets follow it."""
    header, data = re.split(rb"\|\^Data Set\^\|[^\n]*\n", contents, maxsplit=1)
    header = header.split(b"|^AS Header^|")[0]
    counts = re.findall(rb"(?i)Number of Sample Points\s*:\s*(\d+)", header)
    columns, rows, *lengths = map(int, counts)
    bits = map(int, re.findall(rb"(?i)Element Representation\s*:\D*(\d+)", header))
    start = 0
    for length, size in zip(lengths, (each // 8 for each in bits), strict=True):
        if length > 1:
            samples = np.frombuffer(data, f"<i{size}", rows * columns * length, start)
            traces = samples.reshape(rows, columns, length)
            timing = {"sample_rate_hz": 200e6, "t0_s": 1.434993e-6}
            return {"traces": traces, **axes(traces, 1.0), **timing}
        start += rows * columns * size
    raise ValueError("it holds no waveforms")


def time_of_flight_map(contents):
    """In counts. The source gives no pitch."""
    values = np.load(BytesIO(contents))
    return {"values": values, **axes(values, 0.5)}


def main_flaw(thickness_mm):
    thin = ndimage.median_filter(thickness_mm, 9) < 3
    labels, _ = ndimage.label(ndimage.binary_opening(thin, iterations=6))
    return ndimage.binary_fill_holes(labels == 1 + np.bincount(labels.ravel())[1:].argmax())


def round_holes(counts):
    """The slots and the thinnest step echo as early as the holes, but are far longer."""
    labels, _ = ndimage.label(ndimage.binary_opening(counts < 714))
    boxes = enumerate(ndimage.find_objects(labels), start=1)
    return np.isin(labels, [label for label, box in boxes if max(labels[box].shape) < 50])


class Scan(NamedTuple):
    source: str
    convert: Callable
    digest: str
    """Of the readings on which the manual's figures were measured."""
    truth: Callable | None = None


SCANS = {
    "cfrp_impact": Scan(
        f"{BRISTOL}/B4-TOF Gate 1B-1.csv", thickness_map, "8337216f5c289473", main_flaw
    ),
    "cfrp_round_flaw": Scan(
        f"{BRISTOL}/MS-TOF Gate 1F-2.csv", thickness_map, "6cf43ebdd323cbaf", main_flaw
    ),
    "immersion_holes": Scan(
        f"{SYNAPTUS}/PlaneScan3D_PlexiAluFBH.mat", immersion_scan, "361ef75ddda2fd4c"
    ),
    "immersion_line": Scan(
        f"{SYNAPTUS}/LineScan2D_PinsPlexiAluSDH.mat", immersion_scan, "4358b9a19de18bb7"
    ),
    "backscatter": Scan(f"{NDITOOLBOX}/sample_data.sdt", winspect_scan, "d6fa38c0836c8cf4"),
    "stepped_block": Scan(
        f"{NDITOOLBOX}/CScanData_tofdata.npy", time_of_flight_map, "a36fb242f5eb5476", round_holes
    ),
}


def digest(readings):
    # Adding zero makes -0 into 0.
    return hashlib.sha256((readings.astype("<f4") + 0).tobytes()).hexdigest()[:16]


def fetch(name, folder, server):
    """An original that is already in the folder is not fetched again."""
    scan = SCANS[name]
    original = folder / "originals" / PurePosixPath(scan.source).name
    if original.exists():
        contents = original.read_bytes()
    else:
        with urlopen(f"{server}/{quote(scan.source)}", timeout=60) as reply:
            contents = reply.read()
    arrays = scan.convert(contents)
    readings = arrays.get("values", arrays.get("traces"))
    if digest(readings) != scan.digest:
        raise ValueError("its readings are not those on which the figures were measured")
    original.parent.mkdir(parents=True, exist_ok=True)
    if not original.exists():
        original.write_bytes(contents)
    if scan.truth:
        np.savez_compressed(folder / f"{name}.truth.npz", mask=scan.truth(readings))
    np.savez_compressed(folder / f"{name}.npz", **arrays)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"by default all: {', '.join(SCANS)}")
    parser.add_argument("--folder", type=Path, default=os.environ.get("FLAWSCOUT_SCANS") or None)
    parser.add_argument("--server", default=SERVER, help="a mirror of %(default)s")
    options = parser.parse_args(arguments)
    if options.folder is None:
        parser.error("name the folder for the scans, by FLAWSCOUT_SCANS or --folder")
    if unknown := set(options.names) - set(SCANS):
        parser.error(f"there is no scan {min(unknown)!r}; choose from {', '.join(SCANS)}")
    status = 0
    for name in options.names or SCANS:
        try:
            fetch(name, options.folder, options.server)
            print(f"{name}: ready")
        except Exception as error:  # Whatever is wrong with one file, the others are still wanted.
            print(f"{name}: failed, from {SCANS[name].source}: {error}", file=sys.stderr)
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
