"""Every interpolator copes with points measured twice, and with an origin far away."""

from typing import get_args

import numpy as np
import pytest

from flawscout import api
from flawscout.algorithms.interpolation.methods import Method

POINTS_MM = np.random.default_rng(3).uniform(0, 40, (70, 2)).round(2)
FAR_MM = (6.3e8, 4.27e9)
TIMES_US = np.arange(48) / 20
PULSE = np.exp(-(((TIMES_US - 1.2) / 0.3) ** 2)) * np.cos(2 * np.pi * 4 * (TIMES_US - 1.2))
CASES = [
    (method, has_traces)
    for method in get_args(Method)
    for has_traces in (False, True)
    if (method, has_traces) not in (("sparse", False), ("matern", True))
]


def filled(points_mm, method, has_traces, origin_mm=(0, 0)):
    """The map of a wall of 10 mm with a patch of 6 mm, or of echoes of that height."""
    wall = 10 - 4 * np.exp(-(((points_mm - (18, 22)) / 8) ** 2).sum(axis=1))
    wall += np.random.default_rng(0).normal(0, 0.05, len(wall))
    x_mm, y_mm = (points_mm + origin_mm).T
    readings = {"values": wall}
    if has_traces:
        readings = {"traces": wall[:, None] * PULSE, "t0_s": 0, "sample_rate_hz": 20e6}
    medium = {"layer_velocity_m_s": [6000]} if method == "sparse" else {}
    scan = api.open({"x_mm": x_mm, "y_mm": y_mm, **readings, **medium}, pitch_mm=2)
    dataset = scan.reconstruct(method).dataset
    return dataset.traces.values[..., PULSE.argmax()] if has_traces else dataset.value_map.values


@pytest.mark.parametrize(("method", "has_traces"), CASES)
def test_a_far_origin_changes_nothing(method, has_traces):
    near, far = (filled(POINTS_MM, method, has_traces, each) for each in ((0, 0), FAR_MM))
    assert far == pytest.approx(near, abs=0.02, nan_ok=True)
    assert method == "none" or near.min() < 7


@pytest.mark.parametrize(("method", "has_traces"), [case for case in CASES if case[0] != "none"])
def test_near_twins_do_not_make_the_map_swing(method, has_traces):
    rng = np.random.default_rng(1)
    twins = POINTS_MM[:30] + rng.normal(size=(30, 2)) * np.geomspace(1e-4, 0.3, 30)[:, None]
    heap = POINTS_MM[40] + rng.normal(0, 0.01, (12, 2))
    wall = filled(np.vstack([POINTS_MM, twins.clip(0, 40), heap]), method, has_traces)
    assert 5.7 < wall.min() < 7
    assert wall.max() < 10.4


@pytest.mark.parametrize("layout", ["heaps", "tracks"])
def test_a_spline_through_crowded_points_invents_no_thin_wall(layout):
    rng = np.random.default_rng(2)
    points_mm = np.repeat(POINTS_MM, 12, axis=0) + rng.normal(0, 0.08, (840, 2))
    if layout == "tracks":
        x_mm, y_mm = np.meshgrid(np.linspace(0, 40, 200), np.linspace(0, 40, 7))
        points_mm = np.column_stack([x_mm.ravel(), rng.normal(y_mm.ravel(), 0.04)])
    wall = filled(points_mm, "rbf", has_traces=False)
    assert np.hstack([wall[:3].ravel(), wall[:, -3:].ravel()]) == pytest.approx(10, abs=0.15)


@pytest.mark.parametrize("method", ["rbf", "kriging", "matern", "linear", "idw"])
def test_points_on_both_sides_of_a_sharp_edge_do_not_make_the_map_swing(method):
    y_mm, x_mm = np.mgrid[:100, :120] / 2
    wall = 10 - 4 * (np.hypot(x_mm - 30, y_mm - 25) < 10)
    wall = wall + np.random.default_rng(0).normal(0, 0.05, wall.shape)
    filled = api.replay(wall, pitch_mm=0.5, min_flaw_mm=8).reconstruct(method).dataset.value_map
    assert 5 < filled.min() < filled.max() < 11
