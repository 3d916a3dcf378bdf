"""Holes in blocks whose walls slope, over seeds, turns and scales."""

import numpy as np

import flawscout.api as fs

from reporting import run_tables, table
from support.tilted_blocks import TiltedBlock

SEEDS = 3


def random_block(seed, tilt_deg, is_area=False, has_holes=True, **more):
    """A part of another size, speed, frequency and water path for each seed, turned any way."""
    rng = np.random.default_rng(seed)
    scale = rng.uniform(0.6, 1.5)
    size = scale * np.array((50, 36) if is_area else (140, 0))
    settings = {
        "towards_deg": rng.uniform(0, 360) if is_area else rng.choice([0, 180]),
        "size": tuple(size),
        "pitch": scale,
        "water": rng.uniform(20, 50),
        "thickness": 36 * scale,
        "velocity_m_s": rng.uniform(5000, 6400),
        "frequency_hz": 3.5e6 / scale,
        "depths": tuple(scale * rng.uniform(7, 24, 3)) if has_holes else (),
    }
    return TiltedBlock(tilt_deg, seed=seed, **settings | more)


def scored(name, **kind):
    errors = []
    others = 0
    on_sound = 0
    for seed in range(SEEDS):
        block = random_block(seed, **kind)
        found, false_calls = block.score(fs.open(block.arrays()).reconstruct().indications)
        errors += found
        others += false_calls
        sound = random_block(seed, has_holes=False, **kind)
        on_sound += len(fs.open(sound.arrays()).reconstruct().indications)
    holes = f"{len(errors)} of {3 * SEEDS}"
    return [name, holes, max(errors, default=""), others, on_sound]


def tilted_blocks():
    rows = [scored(f"line, {degrees}°", tilt_deg=degrees) for degrees in (0, 0.5, 2, 5)]
    rows += [scored(f"area, {degrees}°", tilt_deg=degrees, is_area=True) for degrees in (2, 5)]
    rows += [
        scored("line, 2°, back wall 5° more", tilt_deg=2, wedge_deg=5),
        scored("line, in contact, back wall 5°", tilt_deg=0, wedge_deg=5, water=0),
        scored("line, 5°, refracted beam, 0.25 mm pitch", tilt_deg=5, refracts=True, pitch=0.25),
        scored("line, 5°, refracted beam", tilt_deg=5, refracts=True),
    ]
    header = ["", "holes found", "worst depth, mm off", "false calls", "on sound blocks"]
    table("Tilted blocks", header, rows)


if __name__ == "__main__":
    run_tables(tilted_blocks)
