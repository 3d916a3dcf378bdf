"""How long a short replay takes, against importing the libraries that it cannot do without."""

import os
import resource
import subprocess
import sys
import tempfile
import time

from reporting import run_tables, table
from support.parts import DATA

ROUNDS = 7
IMPORTS = {
    "import the parts of NumPy, SciPy, numba, h5py and Matplotlib that compute and draw": (
        "import numpy, scipy.spatial, scipy.ndimage, numba, h5py, matplotlib.pyplot"
    ),
    "import their top packages alone": "import numpy, scipy, numba, h5py, matplotlib",
}


def seconds(arguments):
    """Wall time and processor time of one Python process."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    began = time.perf_counter()
    subprocess.run([sys.executable, "-P", *arguments], check=True, capture_output=True)
    return time.perf_counter() - began, sum(
        resource.getrusage(resource.RUSAGE_CHILDREN)[:2]
    ) - before


def replay_seconds():
    with tempfile.TemporaryDirectory() as folder:
        command = ["-m", "flawscout.cli", "replay", DATA / "cfrp_impact.npz", "--points", "400"]
        return seconds([*command, "--out", folder, "--address", "tcp://127.0.0.1:0"])


def start_up():
    # A warm start has its bytecode, as after any installation by pip.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    rounds = [
        [replay_seconds(), *(seconds(["-c", code]) for code in IMPORTS.values())]
        for _ in range(ROUNDS)
    ]
    best = [
        [min(column) for column in zip(*each, strict=True)] for each in zip(*rounds, strict=True)
    ]
    names = ["`flawscout replay` of cfrp_impact, 400 points", *IMPORTS]
    table(
        f"Start-up, the best of {ROUNDS} warm runs",
        ["", "s", "processor s", "replay ÷ this, by processor"],
        [[name, *times, best[0][1] / times[1]] for name, times in zip(names, best, strict=True)],
    )


if __name__ == "__main__":
    run_tables(start_up)
