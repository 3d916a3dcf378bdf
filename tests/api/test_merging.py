"""Flaws that several gates show apart stay apart."""

import numpy as np
import pytest

import flawscout.api as fs

Y_MM, X_MM = np.mgrid[:30, :50].astype(float)
TIMES_US = np.arange(250) / 25
STEEL_MM_US = 2.96
# Each is x, y and depth in mm. The first two cover a little of each other.
FLAWS = [(10, 15, 6), (18, 15, 20), (38, 8, 9), (38, 22, 23)]


def test_flaws_at_other_depths_or_places_are_not_merged():
    traces = np.random.default_rng(0).normal(0, 0.004, (*X_MM.shape, len(TIMES_US)))
    for x_mm, y_mm, depth_mm in FLAWS:
        after_us = TIMES_US - depth_mm / STEEL_MM_US
        echo = 0.3 * np.exp(-((after_us / 0.2) ** 2)) * np.cos(2 * np.pi * 5 * after_us)
        traces[np.hypot(X_MM - x_mm, Y_MM - y_mm) <= 5] += echo
    gates = {"upper": {"start_us": 1, "end_us": 4.5}, "lower": {"start_us": 5, "end_us": 9}}
    scan = fs.open(traces, pitch_mm=1, sample_rate_mhz=25, t0_us=0, job={"gates": gates})
    found = sorted((each["x_mm"], each["y_mm"], each["time_us"]) for each in scan.indications)
    expected = [(x_mm, y_mm, depth_mm / STEEL_MM_US) for x_mm, y_mm, depth_mm in FLAWS]
    assert np.array(found) == pytest.approx(np.array(expected), abs=0.3)
