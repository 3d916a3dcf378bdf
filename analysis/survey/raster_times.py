"""How long rasters of a scan's region would take on its rig."""

import numpy as np

from flawscout.algorithms.arrays import Floats
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.geometry.travel import TravelModel
from flawscout.settings.rig import RigSettings


def raster_times(
    travel: TravelModel, rig: RigSettings, grid: Grid, points_mm: Floats, rig_seconds: Floats
) -> dict[str, float]:
    """For the summary. A raster that stops stands at each node for as long as this scan did."""
    standing_s = np.diff(rig_seconds) - travel.path_seconds(points_mm)
    measuring_s = max(float(standing_s.mean()) - travel.dwell_s, 0) if len(standing_s) else 0.0
    step_s = travel.step_seconds(grid.pitch_mm[0])
    # Mirrors give no position pulses, so they cannot take records in bursts.
    steers_mirrors = hasattr(rig.bridge, "marks")
    least_s = measuring_s if steers_mirrors else _shots_seconds(rig)
    return {
        "raster_rig_seconds": grid.node_count * (step_s + measuring_s),
        "flying_raster_seconds": max(travel.flying_raster_seconds(grid), grid.node_count * least_s),
    }


def _shots_seconds(rig: RigSettings) -> float:
    """What the shots of one node take at the pulser's rate, if that is known."""
    rate_hz: float | None = getattr(rig.pulser, "rate_hz", None)
    return rig.digitizer.averages / rate_hz if rate_hz else 0.0
