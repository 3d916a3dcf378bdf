"""Parts drawn at random: steps, slanted edges, water, dropouts, and flaws anywhere on them."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

WATERS = ("none", "dark", "code", "missing", "zero", "wild")
DROPOUTS = ("none", "missing", "surface", "wild")


@dataclass
class RandomPart:
    """At a pitch of 1 mm."""

    values: np.ndarray
    flaws: list
    """A mask for each."""
    on_part: np.ndarray
    min_flaw_mm: float
    recipe: dict


def _canvas(rng):
    y, x = np.mgrid[: rng.integers(80, 131), : rng.integers(110, 181)].astype(float)
    return x - x.mean(), y - y.mean()


def _along(x, y, angle):
    return x * np.cos(angle) + y * np.sin(angle)


def _gentle(rng, x, y):
    """A tilt and a long wave, of up to about 8 standard deviations of the noise in all."""
    tilt = rng.uniform(0, 4) * _along(x, y, rng.uniform(0, 7)) / np.ptp(x)
    phase = _along(x, y, rng.uniform(0, 7)) / rng.uniform(40, 100) + rng.uniform(0, 7)
    return tilt + rng.uniform(0, 2) * np.sin(phase)


def sound_plate(seed):
    """It varies gently, and its noise is white or slightly correlated, and may be quantised."""
    rng = np.random.default_rng([seed, 1])
    x, y = _canvas(rng)
    noise = ndimage.gaussian_filter(rng.normal(size=x.shape), rng.choice([0, 0, 0.7]))
    values = rng.uniform(20, 300) + _gentle(rng, x, y) + noise / noise.std()
    values = np.round(values) if rng.random() < 0.3 else values
    on_part = np.ones(x.shape, dtype=bool)
    return RandomPart(values * 10 ** rng.uniform(-3, 2), [], on_part, int(rng.integers(6, 13)), {})


def flawed_part(seed, flaws=None):
    """Each flaw holds a disc of `min_flaw_mm`, and differs by 10 to 40 standard deviations."""
    rng = np.random.default_rng([seed, 2])
    x, y = _canvas(rng)
    recipe = {
        "water": rng.choice(WATERS),
        "dropouts": rng.choice(DROPOUTS),
        "steps": rng.integers(4),
        "blur_mm": rng.choice([0, 0, 0.7, 1.2]),
    }
    min_flaw_mm = int(rng.integers(6, 13))
    on_part = _outline(rng, x, y) | (recipe["water"] == "none")
    level = rng.uniform(60, 200) + _steps(rng, x, y, on_part, recipe["steps"]) + _gentle(rng, x, y)
    masks = _place_flaws(
        rng, x, y, on_part, min_flaw_mm, rng.integers(1, 5) if flaws is None else flaws
    )
    for mask in masks:
        level += mask * rng.choice([-1, -1, 1]) * rng.uniform(10, 40)
    if recipe["water"] == "dark":
        level[~on_part] = 2
    values = ndimage.gaussian_filter(level, recipe["blur_mm"]) + rng.normal(size=x.shape)
    at_random = rng.uniform(0, 1.3 * level.max(), x.shape)
    if recipe["dropouts"] != "none":
        false = {"missing": np.nan, "surface": 7.0, "wild": at_random}[recipe["dropouts"]]
        values = np.where(rng.random(x.shape) < rng.uniform(0.005, 0.05), false, values)
    unit = 10 ** rng.uniform(-3, 1)
    water = {"code": 65535, "missing": np.nan, "zero": 0, "wild": unit * at_random}
    values = np.where(on_part, unit * values, water.get(recipe["water"], unit * values))
    return RandomPart(values, masks, on_part, min_flaw_mm, recipe)


def _outline(rng, x, y):
    """A turned rectangle, which may reach beyond the scan."""
    angle = rng.uniform(-0.5, 0.5)
    along = _along(x, y, angle) + rng.uniform(-10, 10)
    across = _along(x, y, angle + np.pi / 2) + rng.uniform(-8, 8)
    width, height = rng.uniform(0.62, 0.95, 2) * (np.ptp(x), np.ptp(y))
    return (abs(along) < width / 2) & (abs(across) < height / 2)


def _steps(rng, x, y, on_part, count):
    along = _along(x, y, rng.uniform(0, np.pi))
    shares = (np.arange(1, count + 1) + rng.uniform(-0.25, 0.25, count)) / (count + 1)
    heights = np.cumsum([0, *(rng.choice([-1, 1, 1], count) * rng.uniform(10, 80, count))])
    return (heights - heights.min())[np.digitize(along, np.quantile(along[on_part], shares))]


def _place_flaws(rng, x, y, on_part, min_flaw_mm, count):
    """Ellipses that lie wholly on the part, and clear of each other."""
    masks = []
    free = on_part.copy()
    for _ in range(100):
        angle = rng.uniform(0, np.pi)
        dx, dy = x - rng.choice(x[0]), y - rng.choice(y[:, 0])
        width = min_flaw_mm * rng.uniform(1, 2)
        length = width * rng.choice([1, rng.uniform(1, 1.6)])
        along, across = _along(dx, dy, angle), _along(dx, dy, angle + np.pi / 2)
        mask = np.hypot(along / length, across / width) <= 0.5
        if len(masks) < count and free[mask].all():
            masks.append(mask)
            free &= ~ndimage.binary_dilation(mask, iterations=min_flaw_mm)
    return masks
