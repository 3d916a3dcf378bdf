"""Is `clear` earned? Hard parts, parts crossed at random, the stated sensitivity, measured maps."""

from collections import Counter, defaultdict
from itertools import product

import numpy as np
from scipy import ndimage

from reporting import run_tables, table
from support.crossed_parts import crossed_part
from support.hard_results import RIGHT, is_right
from support.judging import WAYS, Judged
from support.parts import DATA, needs_measured_scans

# The parts were not looked at while the cross-check was written.
FIRST_SEED = 10_000
HARD_SEEDS = 6
FLAWED, SOUND, SENSITIVITY = 2000, 450, 120


def crossed(seed, **options):
    """Each part is scanned in one of the ways, in turn."""
    way = list(WAYS)[seed % len(WAYS)]
    part = crossed_part(seed, **options)
    return way, part, Judged(part.values, min_flaw_mm=part.min_flaw_mm, **WAYS[way], **part.options)


def hard_parts():
    rows = [
        [name, *(sum(is_right(name, seed, way) for seed in range(HARD_SEEDS)) for way in WAYS)]
        for name in RIGHT
    ]
    table(f"Hard parts: right for so many of {HARD_SEEDS} seeds", ["part", *WAYS], rows)


def flawed_parts():
    tallies = defaultdict(Counter)
    for seed in range(FIRST_SEED, FIRST_SEED + FLAWED):
        way, part, scan = crossed(seed)
        if scan.passes:
            print(f"Passed: seed {seed}, {way}, {part.recipe}", flush=True)
        near = ndimage.binary_dilation(part.flaw, iterations=3)
        for group in (way, part.recipe["flaw"], "all"):
            tallies[group].update(
                parts=1,
                passed=int(scan.passes),
                found=scan.found(part.flaw),
                false=scan.false_calls(near) > 0,
            )
    rows = [
        [
            group,
            each["parts"],
            each["passed"],
            *(100 * each[key] / each["parts"] for key in ("found", "false")),
        ]
        for group, each in tallies.items()
    ]
    header = ["", "parts", "clear or accepted", "% with the flaw indicated", "% with a false call"]
    table("Flawed parts", header, sorted(rows, key=lambda row: (row[1], row[0])))


def sound_parts():
    tallies = defaultdict(Counter)
    for seed in range(FIRST_SEED, FIRST_SEED + SOUND):
        way, part, scan = crossed(seed, flawed=False)
        for group in (way, f"fault: {part.recipe['fault']}", "all"):
            tallies[group].update(["parts", scan.outcome])
    outcomes = ["clear", "inconclusive", "indications"]
    rows = [
        [group, each["parts"], *(100 * each[key] / each["parts"] for key in outcomes)]
        for group, each in sorted(tallies.items())
    ]
    table("Sound parts", ["", "parts", *(f"% {each}" for each in outcomes)], rows)


def sensitivity():
    """A soft flaw of each stated size and contrast is put into each sound part that was clear."""
    tallies = defaultdict(Counter)
    for seed in range(FIRST_SEED, FIRST_SEED + SENSITIVITY):
        _, part, sound = crossed(seed, flawed=False)
        for each in sound.summary["least_contrast_by_size"] if sound.passes else ():
            _, part, scan = crossed(seed, flawed=False, bump=(each["size_mm"], each["contrast"]))
            size = round(np.log2(each["size_mm"] / part.min_flaw_mm))
            tallies[size].update(flaws=1, found=scan.found(part.flaw), clear=int(scan.passes))
    rows = [
        [2**size, each["flaws"], 100 * each["found"] / each["flaws"], each["clear"]]
        for size, each in sorted(tallies.items())
    ]
    header = ["size, in smallest flaws", "flaws", "% indicated", "clear"]
    table("Flaws of the stated least contrast", header, rows)


@needs_measured_scans
def measured_maps():
    sizes_mm = {
        "shearography_good": 6,
        "shearography_flaw": 6,
        "half_cell": 300,
        "guided_wave_disbond": 15,
    }
    rows = []
    for (name, min_flaw_mm), way in product(sizes_mm.items(), WAYS):
        if (DATA / f"{name}.npz").exists():
            file = np.load(DATA / f"{name}.npz")
            values = np.abs(file["values"]) if np.iscomplexobj(file["values"]) else file["values"]
            pitch_mm = float(file["x_mm"][1] - file["x_mm"][0])
            scan = Judged(values.astype(float), pitch_mm, min_flaw_mm=min_flaw_mm, **WAYS[way])
            rows.append(
                [
                    name,
                    way,
                    scan.outcome,
                    len(scan.indications),
                    ", ".join(sorted(set(scan.doubts))),
                ]
            )
    table("Measured maps", ["map", "way", "outcome", "indications", "doubts"], rows)


if __name__ == "__main__":
    run_tables(hard_parts, flawed_parts, sound_parts, sensitivity, measured_maps)
