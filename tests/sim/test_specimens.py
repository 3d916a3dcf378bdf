import math

import numpy as np
import pytest
from scipy import ndimage

from flawscout.algorithms.geometry.travel import TravelModel
from flawscout.algorithms.signals.gates import Gate
from flawscout.settings.specimens import BlockSettings, PlateSettings
from flawscout.sim.specimens.benchmark import benchmark_image
from flawscout.sim.specimens.block import Block
from flawscout.sim.specimens.plate import Plate, flexural_wavenumber
from flawscout.sim.stage import Axis

TIMES_S = np.arange(3000) / 100e6


def reading(specimen, x, y, gate):
    return gate.read(specimen.signal(x, y, TIMES_S, np.random.default_rng(0)), 0, 100e6)


def test_a_flat_flaw_echoes_at_its_depth_and_hides_the_back_wall():
    block = Block(BlockSettings(flaws=[{"x_mm": 0, "y_mm": 0, "depth_mm": 8, "size_mm": [20, 20]}]))
    thickness = Gate("thickness", (1, 8), (12, 15), 5920)
    assert reading(block, 0, 0, thickness) == pytest.approx(8, abs=0.05)
    assert reading(block, 30, 0, thickness) == pytest.approx(20, abs=0.05)
    peak = Gate("peak", (15, 18))
    assert reading(block, 10, 0, peak) == pytest.approx(reading(block, 0, 0, peak) / 2, rel=0.05)


def test_a_point_flaw_draws_a_hyperbola():
    flaw = {"x_mm": 0, "y_mm": 0, "depth_mm": 12}
    block = Block(BlockSettings(water_path_mm=0, probe_diameter_mm=1, noise_v=0, flaws=[flaw]))
    arrival_us = reading(block, 3, 4, Gate("time_of_flight", (2, 6)))
    assert arrival_us == pytest.approx(2 * 13 / 5.92, abs=0.005)


def test_the_benchmark_has_the_stated_flaws_and_noise():
    image, truth = benchmark_image(0)
    axis = np.arange(1, 201) / 201
    residual = image - np.exp(-(axis**2 + axis[:, None] ** 2) / 4)
    assert truth.mean() == pytest.approx(0.054, abs=0.001)
    assert 1 <= ndimage.label(truth)[1] <= 7
    assert (residual[truth].mean(), residual[~truth].std()) == pytest.approx((0.3, 0.05), abs=0.003)


def test_slow_flexural_waves_follow_thin_plate_theory():
    kirchhoff = math.sqrt(math.tau * 100 * math.sqrt(12) / (5800 * 1.6e-3)) / 1000
    assert flexural_wavenumber(PlateSettings(), np.array(100.0), 1.6) == pytest.approx(
        kirchhoff, rel=1e-3
    )


def test_a_delamination_shortens_the_wave_and_traps_energy():
    settings = PlateSettings(
        noise_m_s=0,
        source_mm=[0, -100],
        delaminations=[{"x_mm": 0, "y_mm": 60, "size_mm": [60, 60]}],
    )
    plate = Plate(settings, 0)
    times_s = np.arange(1000) / 1e6

    def line(ys):
        traces = np.array([plate.signal(0, y, times_s, np.random.default_rng(0)) for y in ys])
        at_centre = np.fft.rfft(traces)[:, 100]
        return np.abs(np.fft.fft(at_centre.conj(), 1024))[:512].argmax(), (traces**2).mean()

    (sound_k, sound_energy) = line(range(-30, 20))
    (flawed_k, flawed_energy) = line(range(35, 85))
    assert flawed_k > 1.3 * sound_k
    assert flawed_energy > 3 * sound_energy


@pytest.mark.parametrize("distance", [0.1, 12.5, -80])
def test_an_axis_takes_as_long_as_the_planner_expects(distance):
    axis = Axis(0)
    axis.go(0, distance, 50, 200)
    assert axis.rest_s == pytest.approx(TravelModel(50, 200, 0).step_seconds(abs(distance)))
    assert axis.position(axis.rest_s / 2) == pytest.approx(distance / 2)
    assert axis.position(axis.rest_s - 1e-9) == pytest.approx(distance)
