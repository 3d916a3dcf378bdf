"""How sound travels through a survey's part: its layers, and where its front wall truly lies."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flawscout.algorithms.arrays import Bools, Floats
from flawscout.algorithms.focusing.front_wall import find_front_wall
from flawscout.algorithms.focusing.planes import Plane
from flawscout.algorithms.focusing.setup import Setup
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.geometry.pairs import Span
from flawscout.algorithms.signals.gates import Gate
from flawscout.algorithms.signals.spectra import signal_band
from flawscout.settings.job import PartSettings, ReconstructSettings
from flawscout.settings.loading import SettingsError
from flawscout.storage.scan_file import ScanFile

# Shares of the probe's frequency.
_BAND = 0.4, 1.8
# An echo peaks up to two periods after it begins. A level wall that is found so long after the
# stated water path confirms that path.
_PULSE_DELAY_PERIODS = -0.25, 2.0
# A wall whose echo moves by less over the whole scan counts as level.
_LEVEL_WITHIN_PERIODS = 2.0
_ECHO_REACH_PERIODS = 2.0
# Focusing has been shown to work up to 5°.
_STEEPEST_DEG = 6.0
_NOTED_WATER_PATH_ERROR_MM = 1.0


@dataclass(frozen=True)
class SoundPath:
    """`setup` describes traces that are levelled: each moved earlier by its `delays_s`."""

    setup: Setup
    front_wall: Plane | None = None
    """The time of its echo, in seconds."""
    travel_s: float = 0.0
    """How far that time varies over the scan."""
    is_wall_lost: bool = False
    """The record should hold the front wall, and its echoes lie on no plane."""

    @property
    def is_tilted(self) -> bool:
        return self.travel_s > _LEVEL_WITHIN_PERIODS * self.setup.period_s

    @property
    def tilt_deg(self) -> float:
        return math.degrees(math.asin(self.setup.tilt_sine))

    @property
    def doubts(self) -> list[str]:
        if self.tilt_deg <= _STEEPEST_DEG:
            return []
        return ["The tilt is so steep that little sound may enter the part. Level the part."]

    def delays_s(self, points_mm: Floats) -> Floats:
        if self.front_wall is None or not self.is_tilted:
            return np.zeros(len(points_mm))
        return self.front_wall.at(points_mm) - self.front_wall.height

    def wall_is_cut_off(self, points_mm: Floats) -> Bools:
        """Where the tilt takes the front wall's echo out of the record."""
        if self.front_wall is None or not self.is_tilted:
            return np.zeros(len(points_mm), dtype=bool)
        setup = self.setup
        into_record_s = self.front_wall.at(points_mm) - setup.t0_s
        left_s = setup.samples / setup.sample_rate_hz - into_record_s
        return np.asarray(np.minimum(into_record_s, left_s) < _ECHO_REACH_PERIODS * setup.period_s)

    def locate(self, position_mm: Span, plane: int) -> dict[str, float]:
        """As `Setup.locate`, with the distance from the probe as it was at this position."""
        depth = self.setup.locate(plane)
        [delay_s] = self.delays_s(np.array([position_mm]))
        depth["z_mm"] += float(delay_s * self.setup.half_speeds[0])
        if depth["layer"] == 0:
            depth["depth_mm"] = depth["z_mm"]
        return depth

    def described(self) -> dict[str, Any]:
        """For the summary."""
        facts: dict[str, Any] = {"band_mhz": [each / 1e6 for each in self.setup.band_hz]}
        if self.front_wall:
            speed = self.setup.half_speeds[0]
            facts["front_wall"] = {
                "water_path_mm": float(self.front_wall.height * speed),
                "tilt_deg": np.degrees(np.arctan(self.front_wall.slope * speed)).tolist(),
            }
        return facts


def stated_setup(
    scan: ScanFile, part: PartSettings, settings: ReconstructSettings, gated_traces: Floats
) -> Setup:
    """Level layers, as the user gave them."""
    samples = gated_traces.shape[1]
    if settings.band_mhz:
        low, high = (1e6 * each for each in settings.band_mhz)
    elif part.probe_frequency_hz:
        low, high = (share * part.probe_frequency_hz for share in _BAND)
    else:
        low, high = (scan.sample_rate_hz * each for each in signal_band(gated_traces))
    if not 0 <= low < scan.sample_rate_hz / 2:
        raise SettingsError(
            f"the band begins at {low / 1e6:g} MHz, outside what "
            f"{scan.sample_rate_hz / 1e6:g} MS/s can hold"
        )
    return Setup(
        part.layer_velocity_m_s,
        part.layer_thickness_mm,
        scan.t0_s,
        scan.sample_rate_hz,
        samples,
        (max(low, scan.sample_rate_hz / samples / 2), min(high, scan.sample_rate_hz / 2)),
        part.probe_frequency_hz,
        part.probe_diameter_mm,
        settings.beam_deg,
    )


def find_sound_path(
    stated: Setup, points_mm: Floats, traces: Floats, front_wall_us: Span | None
) -> SoundPath:
    """The stated layers, corrected by the front wall's echo where the record holds it."""
    if len(stated.velocity_m_s) < 2:
        return SoundPath(stated)
    water_speed = float(stated.half_speeds[0])
    stated_s = stated.thickness_mm[0] / water_speed
    # In a record that begins inside the part, the first strong echo is some other wall.
    if stated_s < stated.t0_s and not front_wall_us:
        return SoundPath(stated)
    wall = find_front_wall(points_mm, traces, stated, front_wall_us)
    if wall is None or wall.height <= 0:
        return SoundPath(stated, is_wall_lost=True)
    path = SoundPath(stated, wall, float(np.ptp(wall.at(points_mm))))
    earliest, latest = _PULSE_DELAY_PERIODS
    if not path.is_tilted and earliest <= (wall.height - stated_s) / stated.period_s <= latest:
        return path
    setup = replace(
        stated,
        thickness_mm=(wall.height * water_speed, *stated.thickness_mm[1:]),
        tilt_sine=math.sin(math.atan(np.hypot(*wall.slope) * water_speed)) if path.is_tilted else 0,
    )
    return replace(path, setup=setup)


def front_wall_notes(path: SoundPath, part: PartSettings, gate: Gate, grid: Grid) -> list[str]:
    """What the user should know where the front wall is not as stated."""
    if path.front_wall is None:
        return []
    notes = []
    found_mm = path.setup.thickness_mm[0]
    if abs(found_mm - part.layer_thickness_mm[0]) > _NOTED_WATER_PATH_ERROR_MM:
        notes.append(
            f"The front wall lies {found_mm:.1f} mm from the probe, not "
            f"{part.layer_thickness_mm[0]:g}. Depths count from the wall that was found."
        )
    if path.is_tilted:
        notes.append(f"The front wall is tilted by {path.tilt_deg:.2g}°, and depths count from it.")
    if path.is_tilted and gate.window_us and not gate.front_wall_us:
        notes.append(
            f"The wall's echo moves by {1e6 * path.travel_s:.2g} µs, and the gate does not follow "
            "it, so the map may show a wall or miss a flaw. Give --front-wall-us."
        )
    # From one node to the next, a refracted echo must move by less than half a period.
    steps = np.abs(path.front_wall.slope) * grid.pitch_mm / (path.setup.period_s / 2)
    if steps.max() > 1:
        finest_mm = grid.pitch_mm[steps.argmax()] / steps.max()
        notes.append(
            "The pitch is coarse for this tilt, so a flaw may focus twice, side by side. Level "
            f"the part, or scan at a pitch under {finest_mm:.2g} mm."
        )
    return notes
