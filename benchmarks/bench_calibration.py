"""Amplitudes and thickness after a calibration, and scans through a drift, in random tanks."""

import tempfile
from pathlib import Path

import numpy as np

import flawscout.api as fs

from reporting import run_tables, table
from support.calibrated_tank import Tank, scan_through_drift

TANKS = 40
DRIFTING_TANKS = 3
DRIFTS = {
    "gain, -3 dB at once": {"kind": "gain", "change_db": -3},
    "coupling, -3 dB at once": {"kind": "coupling", "change_db": -3},
    "gain, +3 dB at once": {"kind": "gain", "change_db": 3},
    "coupling, -3 dB over 40 s": {"kind": "coupling", "change_db": -3, "over_s": 40},
}


def like_reflectors():
    """The part's holes lie at other depths than the reference block's."""
    rows = []
    for name, is_calibrated in (("volts", False), ("calibrated", True)):
        spreads_db, errors_db = [], []
        for seed in range(TANKS):
            shares = np.linspace(0.13, 0.72, 5) + np.random.default_rng(seed).uniform(0, 0.12, 5)
            levels_db = 20 * np.log10(Tank.random(seed).read_holes(shares, is_calibrated) / 80)
            spreads_db.append(np.ptp(levels_db))
            errors_db.append(np.abs(levels_db).max())
        worst = max(errors_db) if is_calibrated else ""
        rows.append([name, np.median(spreads_db), max(spreads_db), worst])
    header = ["", "spread, dB: median", "worst", "worst against the reference, dB"]
    table("Like reflectors at five depths", header, rows)


def thickness():
    ways = {
        "front wall to peak": {},
        "front wall to a threshold": {"timing": "crossing", "threshold": 60},
        "trigger to peak": {"from_trigger": True},
    }
    rows = []
    for name, way in ways.items():
        errors = [_thickness_error_percent(Tank.random(seed), seed, **way) for seed in range(TANKS)]
        rows.append([name, np.median(errors), max(errors)])
    nominal = [
        _thickness_error_percent(Tank.random(seed), seed, is_calibrated=False)
        for seed in range(TANKS)
    ]
    rows.append(["not calibrated", np.median(nominal), max(nominal)])
    table("Thickness", ["", "error, %: median", "worst"], rows)


def _thickness_error_percent(tank, seed, **way):
    true_mm = tank.thickness_mm * np.random.default_rng(seed).uniform(0.3, 1.15)
    return 100 * np.abs(tank.read_thickness(true_mm, **way) / true_mm - 1).max()


def drift():
    rows = []
    for flies in (False, True):
        for name, change in DRIFTS.items():
            trials = np.array([_drifting(seed, change, flies) for seed in range(DRIFTING_TANKS)])
            caught, same, within = (f"{n:.0f} of {len(trials)}" for n in trials[:, :3].sum(axis=0))
            way = "flying" if flies else "stepping"
            rows.append([f"{way}: {name}", caught, same, within, *trials[:, 3:].max(axis=0)])
    header = ["", "caught", "same flaws", "within uncertainty", "worst dB", "worst area, %"]
    table("A drift in mid-scan, against a steady rig", header, rows)


def _drifting(seed, change, flies):
    tank = Tank.random(seed)
    rng = np.random.default_rng(seed)
    flaws = [
        {
            "x_mm": x_mm + rng.uniform(-3, 3),
            "y_mm": rng.uniform(12, 28),
            "depth_mm": rng.uniform(0.2, 0.8) * tank.thickness_mm,
            "diameter_mm": rng.uniform(9, 14),
        }
        for x_mm in (15, 45)
    ]
    job = tank.job(check_every_s=8) | {"strategy": {"fly": flies}}
    job["flaws"]["above"] = 40
    steady = fs.scan(job, rig=tank.rig(flaws)).summary
    checks_s = sum(check["rig_seconds"] for check in steady["calibration"]["checks"])
    at_s = rng.uniform(0.35, 0.55) * (steady["rig_seconds"] + checks_s)
    with tempfile.TemporaryDirectory() as folder:
        rig = tank.rig(flaws, [change | {"at_s": at_s}])
        paused, final = scan_through_drift(job, rig, Path(folder))
        drifted = final.summary
    pairs = list(zip(*(_by_x(each["indications"]) for each in (steady, drifted)), strict=False))
    off_db = max(abs(20 * np.log10(b["peak_value"] / a["peak_value"])) for a, b in pairs)
    off_area = max(100 * abs(b["area_mm2"] / a["area_mm2"] - 1) for a, b in pairs)
    same = len(steady["indications"]) == len(drifted["indications"]) == len(flaws)
    within = off_db <= drifted["calibration"]["uncertainty_db"]
    return paused is not None, same, within, off_db, off_area


def _by_x(indications):
    return sorted(indications, key=lambda each: each["x_mm"])


if __name__ == "__main__":
    run_tables(like_reflectors, thickness, drift)
