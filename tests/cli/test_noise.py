from pathlib import Path

import numpy as np
import pytest
from scipy import signal as filters

from flawscout.algorithms.noise.statistics import NoiseStatistics
from flawscout.scanning.rig.simulation import build_specimen
from flawscout.settings.rig import RigSettings

from support import measured, save_map
from support.rigs import IDEAL_RIG


def test_noise_like_the_real_backscatter(flawscout):
    outcome = flawscout(
        "noise",
        measured("backscatter.npz"),
        "--gate-us",
        "2.4:3.2",
        "--size",
        "40x60",
        "--out",
        "n.npz",
    )
    distances = [float(line.split()[4]) for line in outcome.out.splitlines() if "KS" in line]
    assert len(distances) == 3
    assert max(distances) <= 0.1
    assert np.load("n.npz")["traces"].shape == (40, 60, 160)
    assert Path("n.png").exists()


def test_fitted_noise_and_a_texture_belong_to_a_specimens_places(flawscout):
    source = filters.lfilter(
        [1], [1, -0.7], np.random.default_rng(0).normal(size=(30, 30, 64)), axis=1
    )
    flawscout(
        "noise",
        save_map("source.npz", source, t0_s=0, sample_rate_hz=50e6),
        "--size",
        "2x2",
        "--out",
        "grain.npz",
    )
    assert "not overwritten" in flawscout("noise", "source.npz", "--out", "grain.npz").err
    material = """noise_v = 0
grain = { file = "grain.npz", peak_v = 0.02, window_us = [14, 20] }
texture = { spread = 0.1 }
flaws = []
#"""
    Path("rig.toml").write_text(IDEAL_RIG.replace("flaws = ", material))
    first, second = (build_specimen(RigSettings.load(Path("rig.toml"))) for _ in range(2))
    places = list(np.ndindex(8, 100))
    times_s = 15e-6 + np.arange(200) / 50e6
    rng = np.random.default_rng(0)
    forth = np.array([first.signal(x, y, times_s, rng) for y, x in places])
    assert np.array_equal(forth[::-1], [second.signal(x, y, times_s, rng) for y, x in places[::-1]])
    found = NoiseStatistics.of(forth.reshape(8, 100, -1))
    assert (found.x_correlation.mean(), found.y_correlation.mean()) == pytest.approx(
        (0.7, 0), abs=0.08
    )
    walls = [
        first.signal(x, y, np.array([13.514e-6]), rng)[0]
        for x in range(0, 400, 20)
        for y in range(0, 400, 20)
    ]
    assert np.std(np.log(walls)) == pytest.approx(0.1, rel=0.3)
