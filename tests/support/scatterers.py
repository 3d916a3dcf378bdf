"""Fully sampled volumes of point scatterers in steel, with the parameters of Kodera's thesis."""

import numpy as np

from flawscout.algorithms.arrays import Floats
from flawscout.algorithms.focusing.setup import Setup
from flawscout.settings.specimens import BlockSettings, Flaw
from flawscout.sim.specimens.block import Block

PITCH_MM = 0.5
_STEEL_M_S = 5900.0
_SAMPLE_RATE_HZ = 80e6
_SAMPLES = 512
# The depth at which the record begins. The scatterers lie 3 to 15 mm below it.
_TOP_MM = 24.0
# The diameter whose beam falls to 1/e at the thesis's 25°.
_PROBE_MM = 2.5


def scatterer_volume(
    seed: int, shape: tuple[int, int] = (50, 50), count: int = 5
) -> tuple[Floats, Setup]:
    """(ny, nx, 512) traces at 20 dB of signal to noise, and how they were taken."""
    rng = np.random.default_rng(seed)
    frequency_mhz = rng.uniform(3.02, 3.7)
    flaws = tuple(
        Flaw(
            x_mm=rng.uniform(0.1, 0.9) * shape[1] * PITCH_MM,
            y_mm=rng.uniform(0.1, 0.9) * shape[0] * PITCH_MM,
            depth_mm=_TOP_MM + rng.uniform(3, 15),
            echo_v=rng.uniform(0.1, 1),
        )
        for _ in range(count)
    )
    block = Block(
        BlockSettings(
            thickness_mm=90,
            velocity_m_s=_STEEL_M_S,
            water_path_mm=0,
            probe_frequency_mhz=frequency_mhz,
            probe_diameter_mm=_PROBE_MM,
            bandwidth=rng.uniform(0.9, 1.1) / frequency_mhz,
            noise_v=0,
            flaws=flaws,
        )
    )
    t0_s = 2e-3 * _TOP_MM / _STEEL_M_S
    times_s = t0_s + np.arange(_SAMPLES) / _SAMPLE_RATE_HZ
    traces = np.array(
        [block.signal(x * PITCH_MM, y * PITCH_MM, times_s, rng) for y, x in np.ndindex(shape)]
    )
    traces += rng.normal(0, traces.std() / 10, traces.shape)
    band_hz = (frequency_mhz - 1.3) * 1e6, (frequency_mhz + 1.3) * 1e6
    setup = Setup(
        (_STEEL_M_S,), (), t0_s, _SAMPLE_RATE_HZ, _SAMPLES, band_hz, frequency_mhz * 1e6, _PROBE_MM
    )
    return traces.reshape(*shape, -1).astype(np.float32), setup
