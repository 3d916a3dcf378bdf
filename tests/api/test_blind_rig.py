"""Records that hold no echo."""

import numpy as np
import pytest
from scipy import ndimage

import flawscout.api as fs
from flawscout.algorithms.signals.gates import Gate
from flawscout.sim.specimens.block import Block

from support.rigs import journal_rows

GATE = {"front_wall_us": [12, 15], "start_us": 1, "end_us": 6}
JOB = {"region": {"x_mm": [0, 60], "y_mm": [0, 40], "pitch_mm": 2}, "gate": GATE}
TIMING = {"t0_s": 10e-6, "sample_rate_hz": 25e6}


def rig(water_path_mm):
    return {
        "bridge": {"driver": "simulated", "x_limits_mm": [0, 99], "y_limits_mm": [0, 99]},
        "digitizer": {"driver": "simulated", "start_us": 10, "duration_us": 15},
        "specimen": {"kind": "block", "water_path_mm": water_path_mm},
    }


@pytest.mark.parametrize("step", [0, 2, 6])
def test_noise_is_no_front_wall_however_it_is_quantised(step):
    gate = Gate("peak", (1, 6), (12, 15))
    noise = np.random.default_rng(step).normal(0, 1, (200, 375))
    cycles = (np.arange(375) - 90) / 5
    echo = 25 * np.exp(-(cycles**2)) * np.cos(2 * np.pi * cycles)
    for signal, is_valid in ((0, False), (echo, True)):
        traces = np.round((noise + signal) / step) * step if step else noise + signal
        assert {bool(np.isfinite(gate.read(each, **TIMING))) for each in traces} == {is_valid}


@pytest.mark.parametrize(
    ("water_path_mm", "gate", "strategy", "advice"),
    [
        (25, GATE, "akm2d-edge", "Check the water path"),
        (25, {"start_us": 15, "end_us": 19}, "maximin", "only noise from 10 to 25 µs"),
        (13, GATE, "raster", "but one at 17.6 µs"),
    ],
)
def test_a_blind_scan_pauses_early_with_advice(water_path_mm, gate, strategy, advice):
    with pytest.raises(fs.ScanStoppedError, match=f"paused after 80 points.*{advice}") as stopped:
        fs.scan(JOB | {"gate": gate}, rig=rig(water_path_mm), strategy=strategy, min_flaw_mm=3)
    assert stopped.value.inspection.outcome == "inconclusive"


def test_a_blind_scan_that_is_resumed_ends_and_is_not_clear(tmp_path):
    job = JOB | {"gate": {"start_us": 15, "end_us": 19}}
    with pytest.raises(fs.ScanStoppedError):
        fs.scan(job, rig=rig(25), min_flaw_mm=6, out=tmp_path / "a")
    summary = fs.resume(tmp_path / "a").summary
    assert (summary["state"], summary["outcome"]) == ("completed", "inconclusive")
    assert any("No echo" in note for note in summary["notes"])


def test_water_round_a_small_part_does_not_pause_a_raster(monkeypatch, tmp_path):
    on_block = Block.signal

    def signal(self, x_mm, y_mm, times_s, rng):
        is_on_part = 40 <= x_mm <= 50 and 26 <= y_mm <= 36
        noise = rng.normal(0, 0.004, len(times_s))
        return on_block(self, x_mm, y_mm, times_s, rng) if is_on_part else noise

    def interrupt(point):
        if point.seq == 20:
            raise RuntimeError("stop here")

    monkeypatch.setattr(Block, "signal", signal)
    options = {"rig": rig(10), "strategy": "raster", "points": 120}
    assert fs.scan(JOB, **options, out=tmp_path / "a").summary["state"] == "completed"
    with pytest.raises(fs.ScanStoppedError):
        fs.scan(JOB, **options, out=tmp_path / "b", on_point=interrupt)
    fs.resume(tmp_path / "b")
    assert journal_rows(tmp_path / "a") == journal_rows(tmp_path / "b")


@pytest.mark.parametrize(
    "options", [{}, {"gate_us": (13, 18)}, {"gate_us": (1, 6), "front_wall_us": (12, 15)}]
)
def test_a_file_of_noise_is_never_clear(options):
    traces = np.random.default_rng(0).normal(size=(12, 14, 375))
    arrays = {"x_mm": np.arange(14), "y_mm": np.arange(12), "traces": traces, **TIMING}
    for result in (fs.open(arrays, **options), fs.replay(arrays, min_flaw_mm=3, **options)):
        assert result.outcome == "inconclusive"
        assert any("above the noise" in note for note in result.summary["notes"])


def test_backscatter_is_a_signal():
    traces = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(12, 14, 375)), 1)
    arrays = {"x_mm": np.arange(14), "y_mm": np.arange(12), "traces": traces, **TIMING}
    assert not any(
        "noise in" in note for note in fs.open(arrays, gate_us=(13, 18)).summary["notes"]
    )
