"""Seeded keep-out zones, and distances to them that owe nothing to the guard's geometry."""

import numpy as np
from matplotlib.path import Path

LIMITS = {"x_limits_mm": (0, 60), "y_limits_mm": (0, 40)}
WALL = {"x_mm": (29, 31), "y_mm": (-5, 45)}


def random_zones(rng):
    """Discs, rectangles and star-shaped polygons within or across LIMITS, away from the origin."""
    zones = []
    while len(zones) < 6:
        centre = rng.uniform((5, 0), (60, 40))
        half = rng.uniform(0.1, 8, 2)
        angles = np.sort(rng.uniform(0, 2 * np.pi, 7))
        star = rng.uniform(1, 12, (7, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
        spans = np.column_stack([centre - half, centre + half]).tolist()
        zone = [
            {"centre_mm": centre.tolist(), "diameter_mm": float(2 * half[0])},
            {"x_mm": spans[0], "y_mm": spans[1]},
            {"polygon_mm": (centre + star).tolist()},
        ][rng.integers(3)]
        if distance_mm(np.zeros((1, 2)), [zone])[0] > 6:
            zones.append(zone)
    return zones


def distance_mm(points, zones):
    """From each of (n, 2) points to the nearest zone; 0 inside one."""
    return np.min([_distance_mm(np.asarray(points), zone) for zone in zones], axis=0)


def _distance_mm(points, zone):
    if "centre_mm" in zone:
        return np.maximum(np.hypot(*(points - zone["centre_mm"]).T) - zone["diameter_mm"] / 2, 0)
    if "x_mm" in zone:
        low, high = np.transpose([zone["x_mm"], zone["y_mm"]])
        return np.hypot(*(points - np.clip(points, low, high)).T)
    corners = np.array(zone["polygon_mm"], dtype=float)
    sides = np.roll(corners, -1, axis=0) - corners
    offsets = points[:, None] - corners
    shares = np.clip((offsets * sides).sum(axis=2) / (sides**2).sum(axis=1), 0, 1)
    to_sides = np.linalg.norm(offsets - shares[..., None] * sides, axis=2).min(axis=1)
    return np.where(Path(corners).contains_points(points), 0, to_sides)
