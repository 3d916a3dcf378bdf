"""An indication's depth, from the time of its echo."""

import math

import numpy as np

from flawscout.algorithms.arrays import Floats
from flawscout.algorithms.focusing.front_wall import front_echo_us
from flawscout.algorithms.signals.gates import OF_TIME, Block, Gate, envelope
from flawscout.settings.job import PartSettings

# Millimetres of depth per microsecond of a round trip, for each m/s of sound speed.
_MM_PER_US = 1 / 2000
# The first strong echo is the front wall if it comes this near the stated water path, as a share.
_WATER_PATH_SHARE = 0.5
# An echo with so many samples at the record's extremes has clipped.
_CLIPPED_SAMPLES = 4
# Clipped samples that are farther apart than this many rise times belong to different echoes.
_CLIPPED_GAP = 2.0


def describe_echo(
    gate: Gate, part: PartSettings, trace: Floats, t0_s: float, sample_rate_hz: float
) -> dict[str, float]:
    """The `amplitude` and `time_us` of the echo in the gate. Where a sound speed is known, also its
    `layer` and its `depth_mm` in that; and where all are, its `z_mm` from the probe."""
    reading = Block(trace[None], t0_s, sample_rate_hz).read(gate)
    _, amplitude, time_us, origin_us, wall_us = (float(each[0]) for each in reading)
    if math.isnan(time_us):
        return {}
    echo = {"amplitude": amplitude, "time_us": time_us}
    speeds = part.layer_velocity_m_s
    has_water = len(speeds) > 1
    if gate.velocity_m_s and (gate.leader or not has_water):
        # From one back wall to the next, the coating is left out.
        flight_us = time_us - (origin_us if gate.measure in OF_TIME else wall_us)
        layer = int(bool(gate.leader) and len(speeds) != 1)
        return echo | {"layer": layer, "depth_mm": float(gate.path_mm(np.array(flight_us)))}
    if not speeds:
        return echo
    if not has_water:
        return echo | {"layer": 0, "depth_mm": (time_us - wall_us) * speeds[0] * _MM_PER_US}
    times_us = 1e6 * (t0_s + np.arange(len(trace)) / sample_rate_hz)
    if not gate.leader:
        wall_us = _found_wall_us(part, trace, times_us, time_us)
    if math.isnan(wall_us):
        return echo | _in_layers(part, _stated_wall_us(part), time_us)
    rise_us = _rise_us(trace, times_us, time_us)
    return echo | _in_layers(part, _unclipped_us(trace, times_us, wall_us, rise_us), time_us)


def _unclipped_us(trace: Floats, times_us: Floats, peak_us: float, rise_us: float) -> float:
    """When an echo would have peaked had it not clipped. `rise_us` is that of one which did not.

    A clipped echo peaks anywhere, and rings on for long. Its first clipped sample is taken to lie
    halfway up the rise.
    """
    clipped_us = times_us[np.isin(trace, [trace.min(), trace.max()])]
    runs = np.split(clipped_us, 1 + np.flatnonzero(np.diff(clipped_us) > _CLIPPED_GAP * rise_us))
    for run in runs:
        if len(run) >= _CLIPPED_SAMPLES and run[0] - rise_us <= peak_us <= run[-1] + rise_us:
            return float(min(run[0] + rise_us / 2, run.mean()))
    return peak_us


def _stated_wall_us(part: PartSettings) -> float:
    return part.layer_thickness_mm[0] / (part.layer_velocity_m_s[0] * _MM_PER_US)


def _found_wall_us(part: PartSettings, trace: Floats, times_us: Floats, echo_us: float) -> float:
    """The front wall in this trace, since the part may be tilted; NaN if it is not recorded."""
    stated_us = _stated_wall_us(part)
    found_us = front_echo_us(trace, times_us, None)
    is_near = abs(found_us - stated_us) <= _WATER_PATH_SHARE * stated_us
    is_another_echo = found_us < echo_us - (times_us[1] - times_us[0])
    return found_us if times_us[0] <= stated_us and is_near and is_another_echo else math.nan


def _rise_us(trace: Floats, times_us: Floats, peak_us: float) -> float:
    """How long the envelope takes from half an echo's height to its peak."""
    amplitude = envelope(trace)
    top = int(np.abs(times_us - peak_us).argmin())
    below = np.flatnonzero(amplitude[:top] < amplitude[top] / 2)
    if len(below) == 0:
        return 0.0
    flank = slice(below[-1], below[-1] + 2)
    return peak_us - float(np.interp(amplitude[top] / 2, amplitude[flank], times_us[flank]))


def _in_layers(part: PartSettings, wall_us: float, echo_us: float) -> dict[str, float]:
    speeds = np.array(part.layer_velocity_m_s) * _MM_PER_US
    thickness_mm = np.array([wall_us * speeds[0], *part.layer_thickness_mm[1 : len(speeds) - 1]])
    tops_us = np.append(0, np.cumsum(thickness_mm / speeds[:-1]))
    layer = max(int(np.searchsorted(tops_us, echo_us, side="right")) - 1, 0)
    depth_mm = float((echo_us - tops_us[layer]) * speeds[layer])
    z_mm = float(thickness_mm[:layer].sum()) + depth_mm
    return {"z_mm": z_mm, "layer": layer, "depth_mm": depth_mm}
