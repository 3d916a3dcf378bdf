"""What real material adds to a clean specimen: an uneven response, and grain noise."""

import math

import numpy as np

from flawscout.algorithms.arrays import Floats
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.geostatistics.variogram import Variogram
from flawscout.algorithms.matern.covariance import draw_field
from flawscout.algorithms.noise.model import NoiseModel
from flawscout.instruments.bridges.bridge import XY
from flawscout.settings.specimens import (
    Grain,
    MaterialSettings,
)
from flawscout.sim.specimens.specimen import Specimen

# The most nodes per side of the texture's grid, which bounds the time to draw it.
_MOST_TEXTURE_NODES = 400
# Texture nodes per correlation length, so that the nearest node's gain will do.
_NODES_PER_LENGTH = 4
# Traces per side of the patch of grain noise, which bounds the memory.
_GRAIN_NODES = 64
# The share of a stretch of noise that fades into the next, so that no joint shows.
_FADE = 0.15


class Material(Specimen):
    """A specimen with texture and grain noise, both fixed by the seed and the position.

    Grain noise is a patch of 64 × 64 traces, mirrored across the part.
    """

    def __init__(
        self,
        clean: Specimen,
        settings: MaterialSettings,
        model: NoiseModel | None,
        bounds_mm: tuple[XY, XY],
        seed: int,
    ) -> None:
        self._clean = clean
        self._settings = settings
        self._model = model
        self.description = clean.description
        self.noise_v = clean.noise_v
        rng = np.random.default_rng([seed, 1])
        texture = settings.texture
        if texture:
            pitch_mm = texture.length_mm / texture.ratio / _NODES_PER_LENGTH
            self._grid = Grid.from_axes(
                *(
                    np.linspace(a, b, min(int((b - a) / pitch_mm), _MOST_TEXTURE_NODES) + 1)
                    for a, b in bounds_mm
                )
            )
            prior = Variogram(
                "matern",
                texture.length_mm,
                texture.spread**2,
                0,
                texture.nu,
                texture.angle_deg,
                texture.ratio,
            )
            self._gain = np.exp(draw_field(self._grid, prior, rng)[0])
        if model and settings.grain:
            self._grain = _long_patch(model, settings.grain, rng)

    def signal(self, x_mm: float, y_mm: float, times_s: Floats, rng: np.random.Generator) -> Floats:
        signal = self._clean.signal(x_mm, y_mm, times_s, rng)
        grain = self._settings.grain
        if self._model and grain:
            steps = np.rint(np.array([x_mm, y_mm]) / self._model.pitch_mm).astype(int)
            column, row = (
                _GRAIN_NODES - 1 - np.abs(steps % (2 * _GRAIN_NODES - 2) - _GRAIN_NODES + 1)
            )
            place = (times_s - grain.window_us[0] * 1e-6) * self._model.sample_rate_hz
            signal = signal + np.interp(
                place, np.arange(self._grain.shape[2]), self._grain[row, column], left=0, right=0
            )
        if self._settings.texture:
            signal = signal * self._gain.flat[self._grid.nearest(np.array([[x_mm, y_mm]]))[0]]
        return signal

    def returned_light(self, x_mm: float, y_mm: float, refocusings: int) -> float:
        return self._clean.returned_light(x_mm, y_mm, refocusings)


def _long_patch(model: NoiseModel, grain: Grain, rng: np.random.Generator) -> Floats:
    """Stretches of the measured gate's length, each fading into the next at constant power."""
    length = max(
        math.ceil((grain.window_us[1] - grain.window_us[0]) * 1e-6 * model.sample_rate_hz), 1
    )
    fade = max(int(_FADE * model.samples), 1)
    ramp = (np.arange(model.samples) + 0.5) / fade
    taper = np.sin(np.pi / 2 * np.minimum(np.minimum(ramp, ramp[::-1]), 1))
    patch = np.zeros((_GRAIN_NODES, _GRAIN_NODES, length + model.samples), np.float32)
    for start in range(0, length, model.samples - fade):
        patch[..., start : start + model.samples] += taper * model.generate(
            (_GRAIN_NODES,) * 2, rng
        )
    return np.asarray(patch[..., :length] * (grain.peak_v / np.median(model.quantiles[2])))
