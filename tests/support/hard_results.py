"""The right result of each hard part, as its docstring gives it."""

import pytest

import flawscout.api as fs

from support import hard_parts
from support.judging import WAYS, Judged


def _one(scan, key, value, within):
    return len(scan.indications) == 1 and scan.indications[0][key] == pytest.approx(
        value, rel=within
    )


def _least_wall_rejected(scan):
    return scan.proposal == "reject" and scan.summary["thinnest"]["value"] == pytest.approx(
        5, abs=0.4
    )


def _scatter(scan, part, way):
    areas = [each["area_mm2"] for each in scan.indications + scan.summary["doubts"]]
    return not scan.passes and len(scan.indications) <= 1 and 450 < max(areas) < 1000


def _faint(scan, part, way):
    if way == "stepping" and not scan.indications:
        return min(each["contrast"] for each in scan.summary["least_contrast_by_size"][:2]) > 5
    return len(scan.indications) == 1 and scan.found(part.flaws)


def _rows(scan, part, way):
    is_found = len(scan.indications) == 1 and scan.found(part.flaws)
    return is_found or (scan.outcome == "inconclusive" and "rows" in scan.notes)


RIGHT = {
    "pit_with_lost_flanks": lambda s, *_: len(s.indications) == 1 and _least_wall_rejected(s),
    "groove_without_echo": lambda s, *_: "lost" in s.doubts and not s.passes,
    "many_pits_of_like_depth": lambda s, *_: len(s.indications) > 1 and _least_wall_rejected(s),
    "broad_soft_loss": lambda s, *_: _one(s, "area_mm2", 1500, 0.2) and s.proposal == "reject",
    "impact_cone": lambda s, *_: (
        max(each["area_mm2"] for each in s.indications) == pytest.approx(1020, rel=0.05)
        and s.proposal == "reject"
    ),
    "porosity_cluster": lambda s, *_: (
        _one(s, "length_mm", 30, 0.15) and _one(s, "area_mm2", 170, 0.25) and s.proposal == "reject"
    ),
    "porosity_as_scatter": _scatter,
    "delamination_with_a_split": lambda s, *_: (
        _one(s, "length_mm", 30, 0.1) and s.proposal == "reject"
    ),
    "flaw_between_nodes": lambda s, *_: len(s.indications) == 1,
    "sound_plate_on_a_coarse_gauge": lambda s, *_: (s.outcome, s.proposal) == ("clear", "accept"),
    "clipped_back_wall": lambda s, *_: "clipped" in s.doubts and not s.passes,
    "faint_square": _faint,
    "pit_under_row_offsets": _rows,
    "doubled_echo": lambda s, *_: "thick_wall" in s.doubts and s.proposal == "undecided",
    "threshold_in_the_wrong_unit": lambda s, *_: "threshold" in s.doubts,
    "sound_plate_with_row_offsets": lambda s, *_: not s.indications,
    "sound_plate_with_a_noisy_edge": lambda s, *_: not s.indications and "edge" in s.doubts,
}


class _Replayed:
    def __init__(self, part, way):
        how = {"strategy": "raster"} if way == "every node" else {"fly": way == "flying"}
        size = {} if way == "every node" else {"min_flaw_mm": part.min_flaw_mm}
        scan = fs.replay(part.values, pitch_mm=part.pitch_mm, **size, **how, **part.options)
        self.summary = scan.summary
        self.doubts = [each["kind"] for each in scan.summary["doubts"]]
        self.passes = scan.summary["outcome"] == "clear" or scan.proposal == "accept"


def scanned(name, seed, way):
    part = getattr(hard_parts, name)(seed)
    if part.values.ndim == 3:
        return _Replayed(part, way), part
    options = {"min_flaw_mm": part.min_flaw_mm, **WAYS[way], **part.options}
    return Judged(part.values, part.pitch_mm, **options), part


def is_right(name, seed, way):
    return bool(RIGHT[name](*scanned(name, seed, way), way))
