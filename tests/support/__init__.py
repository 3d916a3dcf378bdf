"""What several test modules need."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[2]
_BESIDE = ROOT.parent / "shared"
SCANS = Path(os.environ.get("FLAWSCOUT_SCANS") or _BESIDE / "data").absolute()
NDE_SCHEMAS = Path(
    os.environ.get("FLAWSCOUT_NDE_SCHEMAS") or _BESIDE / "formats/nde/schemas"
).absolute()
EDDY_JOB, EDDY_RIG = (ROOT / f"examples/eddy_current_{name}.toml" for name in ("job", "rig"))
COMMAND = [sys.executable, "-P", "-m", "flawscout.cli"]


def measured(name):
    """A file in the folder of measured scans. Without it the test is skipped."""
    if not (SCANS / name).exists():
        pytest.skip(f"needs the measured scan {name}; see docs/how-to/contributing.md")
    return SCANS / name


def nde_schema(name):
    """One of the format's official schemas. Without it the test is skipped."""
    path = NDE_SCHEMAS / f"{name}-Schema-4.3.0.json"
    if not path.exists():
        pytest.skip(f"needs the outside schema {path.name}; see docs/how-to/contributing.md")
    return json.loads(path.read_text())


def eventually(condition, timeout_s=90):
    give_up = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < give_up, "it did not happen in time"
        time.sleep(0.01)
    return value


def spawn(*arguments, **options):
    return subprocess.Popen([*COMMAND, *map(str, arguments)], text=True, **options)


def save_map(path, values, pitch_mm=1.0, **more):
    ny, nx = values.shape[:2]
    arrays = {"values" if values.ndim == 2 else "traces": values, **more}
    np.savez(path, **{"x_mm": np.arange(nx) * pitch_mm, "y_mm": np.arange(ny) * pitch_mm, **arrays})
    return path


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())
