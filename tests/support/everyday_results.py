"""The right result of each everyday part, in whatever form it is scanned."""

import numpy as np

from support import everyday_parts
from support.judging import Judged

# Millimetres per node, and the unit of the readings.
SCALES = ((1.0, 1.0), (0.5, 1e-3), (2.0, 40.0))


class Form:
    """A part with another seed, turned or mirrored, and scaled in size and in value."""

    def __init__(self, name, seed):
        self._seed = seed
        self.mm, self.unit = SCALES[seed % 3]
        self.unit = 1.0 if name == "no_echo_code" else self.unit
        self._part = getattr(everyday_parts, name)(seed)
        self.values = self.unit * self.turned(self._part.values)
        self.truth = self.turned(self._part.flaws)

    def turned(self, array):
        return np.rot90(array.T if self._seed % 8 >= 4 else array, self._seed).copy()

    def judged(self, dense, options):
        options = {
            key: value if key == "no_data" else self._scaled(value)
            for key, value in options.items()
        }
        min_flaw_mm = self.mm * self._part.min_flaw_mm
        return Judged(self.values, self.mm, dense, min_flaw_mm=min_flaw_mm, **options)

    def _scaled(self, option):
        if isinstance(option, str):
            option = self.turned(getattr(everyday_parts, option)(self._seed).values)
        return self.unit * option


def exactly(count, least_f=0.9):
    return lambda scan, form: (
        len(scan.indications) == count
        and scan.false_calls(form.truth) == 0
        and scan.f(form.truth) >= least_f
    )


def four_steps(scan, form):
    return exactly(4)(scan, form) and len(scan.summary["zones"]) == 4


def code_set_aside(scan, form):
    in_scale = np.nanmax(scan.result.value_map) < 1000
    return exactly(3)(scan, form) and "65535" in scan.notes and in_scale


def sized(scan, form):
    return scan.sizing_errors_mm(form.truth).max() <= 2 * form.mm


def sized_alone(scan, form):
    return sized(scan, form) and len(scan.indications) == 2


def damage_among_specks(scan, form):
    false_calls = scan.false_calls(form.truth)
    is_one = len(scan.indications) - false_calls == 1
    return is_one and false_calls <= 2 and scan.f(form.truth) >= 0.85


def reads_its_depth(scan, form):
    return abs(scan.nearest(form.truth)["typical_value"] / form.unit - 9.9) <= 0.1


def asks_which_is_sound(scan, form):
    return len(scan.summary["zones"]) == 2 and "Which is sound?" in scan.notes


def dish_found(scan, form):
    return scan.indications and abs(scan.summary["thinnest"]["value"] / form.unit - 6) <= 0.2


def pit_found(scan, form):
    thinnest = scan.summary["thinnest"]
    x_mm, y_mm = scan.result.grid.positions(np.flatnonzero(form.truth)).mean(axis=0)
    miss_mm = np.hypot(thinnest["x_mm"] - x_mm, thinnest["y_mm"] - y_mm)
    return abs(thinnest["value"] / form.unit - 3) <= 0.2 and miss_mm <= form.mm


def crack_length(scan, form):
    return abs(scan.nearest(form.truth)["length_mm"] / form.mm - 100) <= 4


WALL = {"nominal_thickness_mm": 10}
ROWS = [
    ("step_wedge", {}, "4 holes, F ≥ 0.9, four zones", four_steps),
    ("saturated_steps", {}, "6 holes, each once", exactly(6)),
    ("part_in_water", {}, "the two flaws alone", exactly(2)),
    ("coupon_in_water", {}, "the two flaws alone", exactly(2)),
    ("no_echo_code", {}, "3 holes; the code is noted and off the scale", code_set_aside),
    ("no_echo_code", {"no_data": [65535]}, "the same", code_set_aside),
    ("faint_bands", {}, "both holes within 2 mm", sized),
    ("faint_bands", {"least_contrast": 10}, "and nothing else", sized_alone),
    ("mis_triggers", {}, "one flaw, F ≥ 0.85", damage_among_specks),
    ("surface_echo_in_flaw", {}, "typical value 9.9 ± 0.1", reads_its_depth),
    ("mostly_disbonded", {}, "two zones; asks which is sound", asks_which_is_sound),
    ("mostly_disbonded", {"below": 40}, "F ≥ 0.95", exactly(1, 0.95)),
    ("broad_thinning", {}, "not clear", lambda scan, form: scan.outcome != "clear"),
    ("broad_thinning", WALL, "an indication; thinnest 6.0 ± 0.2", dish_found),
    ("corrosion_with_pit", WALL, "thinnest 3.0 ± 0.2, within 1 mm", pit_found),
    ("fastener_row", {"reference": "fastener_row_sound"}, "the delamination alone", exactly(1)),
    ("slanted_crack", {}, "length 100 ± 4", crack_length),
]
