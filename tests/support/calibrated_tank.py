"""A simulated tank with a part, a block of like reflectors and two steps, and jobs for it."""

from dataclasses import dataclass

import numpy as np
import tomlkit

import flawscout.api as fs
from flawscout.api.plans import Plan

HOLE_MM = 3.0
ROW_Y_MM = 80.0
STEP_SHARES = (0.4, 1.0)
REFERENCE_SHARES = (0.12, 0.3, 0.5, 0.7, 0.85)


@dataclass(frozen=True)
class Tank:
    thickness_mm: float = 40.0
    velocity_m_s: float = 5920.0
    nominal_m_s: float = 5750.0
    """What the job believes before it is calibrated."""
    attenuation_db_mm: float = 0.15
    water_mm: float = 10.0
    frequency_mhz: float = 5.0
    noise_v: float = 0.0005
    seed: int = 0

    @classmethod
    def random(cls, seed):
        rng = np.random.default_rng(seed)
        velocity_m_s = rng.uniform(2700, 6400)
        thickness_mm = rng.uniform(25, 60) * velocity_m_s / 5900
        return cls(
            thickness_mm=thickness_mm,
            velocity_m_s=velocity_m_s,
            nominal_m_s=velocity_m_s * rng.uniform(0.95, 1.05),
            attenuation_db_mm=rng.uniform(3, 9) / thickness_mm,
            water_mm=rng.uniform(8, 30),
            frequency_mhz=rng.uniform(4, 10),
            seed=seed,
        )

    @property
    def wall_us(self):
        return 2000 * self.water_mm / 1480

    @property
    def through_us(self):
        return 2000 * self.thickness_mm / self.velocity_m_s

    @property
    def reflectors(self):
        return [
            {"x_mm": 10 + 20 * i, "y_mm": ROW_Y_MM, "depth_mm": share * self.thickness_mm}
            for i, share in enumerate(REFERENCE_SHARES)
        ]

    @property
    def steps(self):
        return [
            {"x_mm": 120 + 20 * i, "y_mm": ROW_Y_MM, "depth_mm": share * self.thickness_mm}
            for i, share in enumerate(STEP_SHARES)
        ]

    def rig(self, flaws=(), drifts=(), part_mm=None):
        """With `part_mm`, the part has that thickness, and the blocks keep theirs."""
        row_mm = [ROW_Y_MM - 10, ROW_Y_MM + 10]
        holes = [each | {"diameter_mm": HOLE_MM} for each in self.reflectors]
        blocks = [
            {"x_mm": [0, 100], "y_mm": row_mm, "thickness_mm": self.thickness_mm, "flaws": holes}
        ]
        for step in self.steps:
            x_mm = [step["x_mm"] - 9, step["x_mm"] + 9]
            blocks.append({"x_mm": x_mm, "y_mm": row_mm, "thickness_mm": step["depth_mm"]})
        return {
            "bridge": {"driver": "simulated", "x_limits_mm": [-20, 160], "y_limits_mm": [-20, 100]},
            "digitizer": {"driver": "simulated"},
            "specimen": {
                "kind": "block",
                "thickness_mm": part_mm or self.thickness_mm,
                "velocity_m_s": self.velocity_m_s,
                "attenuation_db_mm": self.attenuation_db_mm,
                "water_path_mm": self.water_mm,
                "probe_frequency_mhz": self.frequency_mhz,
                "noise_v": self.noise_v,
                "flaws": list(flaws),
                "reference_blocks": blocks,
            },
            "simulation": {"seed": self.seed, "drifts": list(drifts)},
        }

    def job(self, **calibration):
        """A flaw gate between the walls, over 60 by 40 mm."""
        return {
            "region": {"x_mm": [0, 60], "y_mm": [0, 40], "pitch_mm": 1},
            "acquisition": {"start_us": self.wall_us - 2, "duration_us": 1.3 * self.through_us + 4},
            "gate": {
                "front_wall_us": [self.wall_us - 1, self.wall_us + 0.7],
                "start_us": 0.1 * self.through_us,
                "end_us": 0.9 * self.through_us,
            },
            "flaws": {"min_flaw_mm": 8},
            "calibration": {
                "velocity_m_s": self.nominal_m_s,
                "reflectors": self.reflectors,
                "steps": self.steps,
                **calibration,
            },
        }

    def read_holes(self, shares, is_calibrated=True):
        """What holes like the reference's read in the part, at these shares of its thickness."""
        holes = [
            {"x_mm": 20 * i, "y_mm": 0, "depth_mm": s * self.thickness_mm, "diameter_mm": HOLE_MM}
            for i, s in enumerate(shares)
        ]
        job = self.job() | {"strategy": {"name": "raster"}, "flaws": {}}
        job["region"] = {"x_mm": [0, 20 * len(shares) - 20], "y_mm": [0, 0], "pitch_mm": 20}
        return _readings(job, self.rig(holes), is_calibrated)

    def read_thickness(self, part_mm, is_calibrated=True, from_trigger=False, **timing):
        job = self.job(**({"front_wall_us": False} if from_trigger else {}))
        job |= {"strategy": {"name": "raster"}, "flaws": {}}
        job["region"] = {"x_mm": [0, 4], "y_mm": [0, 0], "pitch_mm": 1}
        job["gate"] |= {"measure": "thickness", "velocity_m_s": self.nominal_m_s, **timing}
        job["gate"] |= {"start_us": 0.2 * self.through_us, "end_us": 1.25 * self.through_us}
        if from_trigger:
            del job["gate"]["front_wall_us"], job["calibration"]["reflectors"]
            for key in ("start_us", "end_us"):
                job["gate"][key] += self.wall_us
            for step in job["calibration"]["steps"]:
                step["window_us"] = [job["gate"]["start_us"], job["gate"]["end_us"]]
        return _readings(job, self.rig(part_mm=part_mm), is_calibrated)


def _readings(job, rig, is_calibrated):
    points = []
    job = job if is_calibrated else job | {"calibration": None}
    # The readings alone are wanted, and judging them would take most of the time.
    with Plan.to_scan(job, rig, None, {}).ready(points.append) as scan:
        scan.run()
    if scan.error:
        raise scan.error
    return np.array([point.value for point in points])


def scan_through_drift(job, rig, folder):
    """Scan until a check fails, mend the rig as an operator would, and carry on.

    Returns the summary at the pause (None if there was none), and the inspection at the end.
    """
    try:
        return None, fs.scan(job, rig=rig, out=folder / "scan")
    except fs.ScanStoppedError as stopped:
        paused = stopped.inspection.summary
    mended = rig | {"simulation": rig["simulation"] | {"drifts": []}}
    (folder / "mended.toml").write_text(tomlkit.dumps(mended))
    return paused, fs.resume(folder / "scan", rig=folder / "mended.toml")
