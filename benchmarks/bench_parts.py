"""Parts with steps, edges, water, codes, mis-triggers and wall loss: is the outcome right?"""

from collections import Counter, defaultdict

import numpy as np

from reporting import run_tables, table
from support.everyday_results import ROWS, Form
from support.judging import Judged
from support.parts import DATA, real_part
from support.random_parts import flawed_part, sound_plate

FORMS = 9
RANDOM_PARTS = 1000
SOUND_PLATES = 500


def everyday_parts():
    rows = []
    for name, options, right, is_right in ROWS:
        forms = [Form(name, seed) for seed in range(FORMS)]
        adaptive, dense = ([form.judged(each, options) for form in forms] for each in (False, True))
        counts = [sum(map(bool, map(is_right, scans, forms))) for scans in (adaptive, dense)]
        points = int(np.mean([len(scan.nodes) for scan in adaptive]))
        rows.append([name, ", ".join(options), right, points, *counts])
    header = ["part", "given", "right result", "points", "akm2d-edge", "every node"]
    table(f"Everyday parts: right in so many of {FORMS} forms", header, rows)


def stepped_block():
    if not DATA.exists():
        return
    rows = []
    for turn in range(8):
        part = real_part("stepped_block", turn)
        scan = Judged(part.values, part.grid.pitch_mm[0], min_flaw_mm=5)
        errors = scan.sizing_errors_mm(part.truth)
        # The slots lie in the thickest step and read like the third, 325 to 350 counts.
        slots = sum(each["length_mm"] > 25 and each["contrast"] < -350 for each in scan.indications)
        others = len(scan.indications) - len(errors) - slots
        on_water = int((part.values.ravel()[scan.nodes] >= 65534).sum())
        rows.append(
            [turn, (errors <= 2).sum(), errors.max(), slots, others, len(scan.nodes), on_water]
        )
    header = ["form", "holes within 2 mm", "worst, mm", "slots", "others", "points", "on water"]
    table("The stepped block, min_flaw_mm = 5", header, rows)


def random_parts():
    tallies = defaultdict(Counter)
    for part in map(flawed_part, range(RANDOM_PARTS)):
        scan = Judged(part.values, min_flaw_mm=part.min_flaw_mm)
        truth = np.any(part.flaws, axis=0)
        for group in (f"water: {part.recipe['water']}", "all"):
            tallies[group].update(
                parts=1,
                clear=int(scan.outcome == "clear"),
                flaws=len(part.flaws),
                found=sum(map(scan.found, part.flaws)),
                false_calls=scan.false_calls(truth),
                f=scan.f(truth),
            )
    rows = [
        [
            group,
            tally["parts"],
            tally["clear"],
            tally["flaws"],
            100 * tally["found"] / tally["flaws"],
            tally["false_calls"] / tally["parts"],
            tally["f"] / tally["parts"],
        ]
        for group, tally in sorted(tallies.items())
    ]
    header = ["", "parts", "clear", "flaws", "% found", "false calls per part", "mean F"]
    table("Random parts with flaws", header, rows)


def sound_plates():
    plates = map(sound_plate, range(SOUND_PLATES))
    outcomes = Counter(Judged(each.values, min_flaw_mm=each.min_flaw_mm).outcome for each in plates)
    header = ["clear", "inconclusive", "indications"]
    table("Sound plates", header, [[outcomes[each] for each in header]])


if __name__ == "__main__":
    run_tables(everyday_parts, stepped_block, random_parts, sound_plates)
