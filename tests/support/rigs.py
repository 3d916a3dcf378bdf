"""Rigs and jobs that the tests and the benchmarks share."""

from flawscout.storage.journal import Journal

DRIVERS = {
    "bridge": [
        {"driver": "grbl", "origin_mm": [-1, -1], "direction": [-1, -1], "boot_s": 0},
        {"driver": "vxm", "step_mm": [0.005, 0.0025]},
        {"driver": "esp301", "axes": [3, 1]},
        {"driver": "zaber", "microstep_mm": [0.0005, 0.000125]},
        {"driver": "marlin", "boot_s": 0},
    ],
    "digitizer": [
        {"driver": "keysight"},
        {"driver": "tektronix"},
        {"driver": "rigol"},
        {"driver": "picoscope"},
    ],
    "pulser": [{"driver": "rpr4000"}, {"driver": "dpr500"}],
    "vibrometer": [{"driver": "ofv5000", "range_mm_s_v": 1000}],
}
TABLES = {table["driver"]: table for tables in DRIVERS.values() for table in tables}
TABLES["keysight33500"] = {"driver": "keysight33500"}
TABLES |= {name: {"driver": name} for name in ("picoscope2000a", "tiepie")}
# Mirrors have no motors or switches, so they are not among the bridges above.
TABLES["t7"] = {
    "driver": "t7",
    "volts_per_degree": 1,
    "marks": [
        {"at_mm": (0, 0), "volts": (-5.5071, -2.4099)},
        {"at_mm": (270, 0), "volts": (9.0886, -3.3204)},
        {"at_mm": (270, 100), "volts": (9.3845, 2.5039)},
        {"at_mm": (0, 100), "volts": (-5.2223, 3.2008)},
        {"at_mm": (135, 50), "volts": (1.9418, 0.0)},
    ],
}

IDEAL_RIG = """
[bridge]
driver = "simulated"
x_limits_mm = [0, 400]
y_limits_mm = [0, 400]
[digitizer]
driver = "simulated"
start_us = 14.5
duration_us = 5.12
[specimen]
kind = "block"
flaws = [{ x_mm = 30, y_mm = 20, depth_mm = 8, diameter_mm = 16 }]
[simulation]
"""


def job(points=60, strategy="akm2d-edge", **tables):
    return {
        "region": {"x_mm": [0, 60], "y_mm": [0, 40], "pitch_mm": 0.5},
        "strategy": {"name": strategy},
        "stop": {"points": points},
        **tables,
    }


def journal_rows(folder):
    """What must be the same in a resumed scan as in an unbroken one."""
    with Journal(folder / "scan.sqlite") as journal:
        return [(p.seq, p.x_mm, p.y_mm, p.counts.tobytes()) for p in journal.points()]
