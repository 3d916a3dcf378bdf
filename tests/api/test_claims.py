"""What a result says of its limits, its least wall and its doubts."""

import json
from pathlib import Path

import numpy as np
import pytest

import flawscout.api as fs

from support import save_map, summary

Y, X = np.mgrid[:40, :60]
PIT = np.hypot(X - 20, Y - 20)


def noise(sigma):
    return np.random.default_rng(0).normal(0, sigma, X.shape)


def test_a_limit_may_carry_its_unit_and_the_wrong_one_is_refused(flawscout):
    save_map(Path("part.npz"), 0.01 + 0.2 * (PIT < 6) + noise(0.002), unit="V")
    assert (
        flawscout("replay", "part.npz", "--above", "0.1 V", "--points", 150, "--out", "a").status
        == 0
    )
    assert len(summary("a")["indications"]) == 1
    assert summary("a")["judged_with"]["flaws"]["above"] == "0.1 V"
    assert len(fs.open("a", least_contrast="0.05V").indications) == 1
    for command in ("replay", "reconstruct"):
        refused = flawscout(command, "part.npz", "--above", "40 %", "--out", command)
        assert refused.status != 0
        assert "flaws.above is 40 %, but the readings are in V" in refused.err + refused.out
    with pytest.raises(fs.SettingsError, match=r"acceptance\.max_amplitude is 80 %"):
        fs.open("a", job={"acceptance": {"max_amplitude": "80 %"}}).summary  # noqa: B018


@pytest.mark.parametrize("limit", ["forty", "1,5", "4 0", "nan", "1e999 V", True])
def test_a_limit_that_is_no_number_is_refused_by_its_key(limit):
    with pytest.raises(fs.SettingsError, match=r"flaws\.above"):
        fs.sampler(x_mm=X[0], y_mm=Y[:, 0], above=limit)


def test_a_pit_is_given_by_its_least_wall_and_outlined_where_it_leaves_sound_material(flawscout):
    wall = 10 - 6 * np.clip(1 - PIT / 10, 0, 1) + noise(0.02)
    wall[::7, 45::5] = 0.3
    save_map(Path("wall.npz"), wall, unit="mm")
    options = "--nominal-thickness-mm", 10, "--interpolate", "linear", "--out", "a"
    printed = flawscout("reconstruct", "wall.npz", *options).out
    [pit] = summary("a")["indications"]
    assert pit["length_mm"] == pytest.approx(20, abs=1)
    assert "reads down to 4" in printed or "reads down to 3.9" in printed
    assert "18 lower readings, down to 0.30 mm, were left out" in printed
    doubt = summary("a")["doubts"][0]
    assert (doubt["kind"], doubt["x_range_mm"]) == ("limit", [45, 55])
    assert (fs.open("a").dataset.doubt_map.values == 1).sum() == 18
    json.dumps(doubt, allow_nan=False)


def test_a_rule_on_the_back_wall_says_what_it_cannot_see_without_a_reference():
    job = {"acceptance": {"max_back_wall_loss_db": 6}}
    scan = fs.replay(80 + noise(1), pitch_mm=1, job=job, min_flaw_mm=8)
    assert scan.proposal == "accept"
    assert "A loss all over it cannot be seen." in " ".join(scan.summary["acceptance"]["reasons"])
