"""Parts that cross backgrounds, noises, faults of the gauge and kinds of flaw at random.

All are drawn in standard deviations of the noise, at a pitch of 1 mm, and then scaled.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

BACKGROUNDS = ("flat", "tilt", "bow", "waves", "steps", "water")
PLAIN = BACKGROUNDS[:4]
NOISES = ("white", "grain", "mixed", "streaks", "skewed")
FAULTS = ("none", "rounding", "specks", "mis-triggers", "lost", "rows")
FLAWS = (
    "disc",
    "soft",
    "broad",
    "faint",
    "cone",
    "band",
    "ring",
    "pores",
    "scatter",
    "pit, no flanks",
)


@dataclass
class CrossedPart:
    values: np.ndarray
    flaw: np.ndarray
    min_flaw_mm: int
    options: dict
    recipe: dict


def _smooth(rng, shape, length):
    field = ndimage.gaussian_filter(rng.normal(size=shape), length, mode="wrap")
    return (field - field.mean()) / field.std()


def _noise(rng, shape, kind):
    white = rng.normal(size=shape)
    match kind:
        case "grain":
            return _smooth(rng, shape, rng.uniform(0.7, 2))
        case "mixed":
            return (white + _smooth(rng, shape, rng.uniform(1, 3))) / 2**0.5
        case "streaks":
            return (white + _smooth(rng, shape, rng.permutation([0.5, 5]))) / 2**0.5
        case "skewed":
            return (rng.rayleigh(size=shape) - 1.253) / 0.655
    return white


def _background(rng, x, y, kind):
    u, v = (2 * each / each.max() - 1 for each in (x, y))
    turn = rng.uniform(0, 7)
    along = u * np.cos(turn) + v * np.sin(turn)
    match kind:
        case "tilt":
            return rng.uniform(1, 4) * along
        case "bow":
            return rng.uniform(-2, 2) * along**2 + rng.uniform(-1, 1) * u
        case "waves":
            # A swell of 2 would be a flaw.
            waves = _smooth(rng, x.shape, rng.uniform(10, 25))
            return rng.uniform(0.7, 1.6) * waves / np.abs(waves).max()
        case "steps":
            return rng.uniform(15, 40) * (along > rng.uniform(-0.4, 0.4))
    return np.zeros(x.shape)


def _flaw(rng, x, y, kind, size):
    """Its change of the reading, its outline, and where it takes the echo away."""
    centre = rng.uniform(0.25, 0.75, 2) * (x.max(), y.max())
    place = (x - centre[0] + 1j * (y - centre[1])) * np.exp(1j * rng.uniform(0, 7))
    distance, height = np.abs(place), rng.uniform(10, 30)
    wide, nowhere = rng.uniform(22, 34), x < 0
    match kind:
        case "soft" | "broad":
            radius = size * rng.uniform(0.5, 1.2) if kind == "soft" else rng.uniform(14, 24)
            height = height if kind == "soft" else rng.uniform(6, 15)
            return height * 0.5 ** ((distance / radius) ** 2), distance < radius, nowhere
        case "faint":
            square = np.maximum(abs(place.real), abs(place.imag)) < wide / 2
            return rng.uniform(4, 6) * square, square, nowhere
        case "cone":
            return (
                height * np.ceil(4 * (1 - 2 * distance / wide)).clip(0) / 4,
                distance < wide / 2,
                nowhere,
            )
        case "band":
            band = (abs(place.real) < wide) & (abs(place.imag) < size / 2)
            return height * band, band, nowhere
        case "ring":
            ring = abs(distance - wide / 2) < size / 2
            return height * ring, ring, nowhere
        case "pores":
            patch = distance < wide / 2
            return height * (patch & (rng.random(x.shape) < rng.uniform(0.3, 0.6))), patch, nowhere
        case "scatter":
            patch = distance < wide / 2
            return rng.uniform(4, 8) * rng.normal(size=x.shape) * patch, patch, nowhere
        case "pit, no flanks":
            pit = distance < 0.8 * size
            return height * pit, pit, pit & (distance > 0.4 * size)
    disc = distance <= size * rng.uniform(0.5, 1)
    return height * disc, disc, nowhere


def _with_fault(rng, values, level, kind):
    some = rng.random(values.shape) < rng.uniform(0.002, 0.03)
    match kind:
        case "rounding":
            step = rng.uniform(0.5, 2.5)
            return step * np.round(values / step)
        case "specks":
            return np.where(some, rng.uniform(0, 1.5 * level, values.shape), values)
        case "mis-triggers":
            return np.where(
                _smooth(rng, values.shape, 0.6) > rng.uniform(1.3, 2.5), level / 15, values
            )
        case "lost":
            return np.where(some, np.nan, values)
        case "rows":
            axis = rng.integers(2)
            return values + np.expand_dims(
                rng.normal(0, rng.uniform(0.5, 2), values.shape[axis]), 1 - axis
            )
    return values


def crossed_part(seed, flawed=True, bump=None):
    """A sound one has no steps or water. `bump` is the diameter in mm and the peak, in the unit of
    the readings, of a soft flaw to put into it."""
    rng = np.random.default_rng([seed, int(flawed), 3])
    y, x = np.mgrid[: rng.integers(70, 101), : rng.integers(90, 141)].astype(float)
    recipe = {
        "background": str(rng.choice(BACKGROUNDS if flawed else PLAIN)),
        "noise": str(rng.choice(NOISES)),
        "fault": str(rng.choice(FAULTS)),
    }
    size, level, unit = int(rng.integers(6, 11)), rng.uniform(45, 250), 10 ** rng.uniform(-3, 1)
    values = (
        level + _background(rng, x, y, recipe["background"]) + _noise(rng, x.shape, recipe["noise"])
    )
    flaw, options = x < 0, {}
    if flawed:
        recipe["flaw"] = str(rng.choice(FLAWS))
        change, flaw, lost = _flaw(rng, x, y, recipe["flaw"], size)
        values = np.where(lost, np.nan, values + rng.choice([-1, -1, 1]) * change)
        # Half the flaws are held against a rule that their 6 dB outline breaks by far.
        strong = flaw if recipe["flaw"] == "scatter" else change > 0.55 * change.max()
        if rng.random() < 0.5 and recipe["flaw"] != "pores":
            options = {
                "job": {"acceptance": {"max_area_mm2": float(strong.sum()) / 2, "whole_part": True}}
            }
    if bump:
        own = np.random.default_rng([seed, 4])
        centre = own.uniform(0.2, 0.8, 2) * (x.max(), y.max())
        shape = 0.5 ** ((2 * np.hypot(x - centre[0], y - centre[1]) / bump[0]) ** 2)
        values, flaw = values + own.choice([-1, 1]) * bump[1] / unit * shape, shape >= 0.5
    values = _with_fault(rng, values, level, recipe["fault"])
    if recipe["background"] == "water":
        values = np.where(x + 0.1 * y > 0.92 * x.max(), abs(rng.normal(size=x.shape)), values)
    return CrossedPart(unit * values, flaw, size, options, recipe)
