"""Sends pulses early by the rig's delay, so that shots fall on their nodes in both directions."""

import math
from dataclasses import replace

import numpy as np

from flawscout.algorithms.arrays import Floats
from flawscout.algorithms.motion import NO_NODE, Flight, Path

# A pulse this close to a corner is sent at the corner. A shorter move could round to no step.
_SNAP_MM = 0.03


def with_lead(
    path: Path, delay_s: float, flight: Flight, acceleration_mm_s2: float, allowed_mm: float
) -> Path:
    """The path to give the bridge. Where its pulses cannot be sent early, it is flown slowly
    enough for the delay to move no shot by more than `allowed_mm`."""
    if path.speed_mm_s * abs(delay_s) <= allowed_mm:
        return path
    lead = _earlier_pulses if flight.cornering else _earlier_line
    led = lead(path, delay_s, flight, acceleration_mm_s2)
    return led or replace(path, speed_mm_s=allowed_mm / abs(delay_s))


def _earlier_pulses(path: Path, delay_s: float, flight: Flight, acceleration: float) -> Path | None:
    profile = flight.profile(path, acceleration)
    shots_mm = _snapped(profile.distances_at(profile.times_at(path.shots_mm) - delay_s), path)
    gaps_mm = np.diff(shots_mm, prepend=0, append=path.along_mm[-1])
    if gaps_mm.min() > _SNAP_MM:
        return replace(path, shots_mm=shots_mm)
    # The first shot comes sooner after the start than the delay allows.
    slower = replace(path, speed_mm_s=path.speed_mm_s / 2)
    if slower.speed_mm_s * abs(delay_s) < _SNAP_MM:
        return None
    return _earlier_pulses(slower, delay_s, flight, acceleration)


def _snapped(shots_mm: Floats, path: Path) -> Floats:
    corners_mm = path.along_mm
    nearest = np.rint(np.interp(shots_mm, corners_mm, np.arange(len(corners_mm)))).astype(int)
    is_close = np.abs(corners_mm[nearest] - shots_mm) < _SNAP_MM
    return np.where(is_close, corners_mm[nearest], shots_mm)


def _earlier_line(path: Path, delay_s: float, flight: Flight, acceleration: float) -> Path | None:
    """Even pulses can only be shifted together, so the shots must all come at one speed. The line
    gets run-outs, whose records are dropped."""
    start_mm, end_mm = path.points_mm[[0, -1]]
    spacing_mm = path.along_mm[-1] / len(path.nodes)
    direction = (end_mm - start_mm) / path.along_mm[-1]
    speed = path.speed_mm_s
    while speed * abs(delay_s) > _SNAP_MM:
        lead_mm = speed * delay_s
        extra = math.ceil((speed**2 / (2 * acceleration) + abs(lead_mm)) / spacing_mm)
        run_out_mm = extra * spacing_mm * direction
        points_mm = np.array([start_mm - run_out_mm, end_mm + run_out_mm]) - lead_mm * direction
        nodes = np.pad(path.nodes, extra, constant_values=NO_NODE)
        if len(nodes) <= flight.most_records and not flight.objection(points_mm):
            return Path(points_mm, (np.arange(len(nodes)) + 0.5) * spacing_mm, nodes, speed)
        speed /= 2
    return None
