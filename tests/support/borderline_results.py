"""Scan borderline parts, and count the wrong proposals and the ranges that hold the truth."""

from collections import Counter

import shapely

from support.borderline_parts import borderline_part, length
from support.judging import job_over, result_of, stepped


def inspect(part, with_rules=True, points=None):
    """The summary of a stepped scan. Without rules it is steered as if there were none."""
    job = job_over(part.values, part.pitch_mm, points, **part.job)
    nodes = stepped(part.values, job, **({} if with_rules else {"rules": None}))
    return result_of(part.values, nodes, job).final_summary()


def score(part, summary):
    """Counts, which add up over parts. A flaw that was not found is in no range."""
    proposal = summary["acceptance"]["proposal"]
    counts = Counter(
        parts=1,
        rejectable=part.is_rejectable,
        passed=part.is_rejectable and proposal == "accept",
        scrapped=not part.is_rejectable and proposal == "reject",
        undecided=proposal == "undecided",
        flaws=len(part.shapes),
        points=summary["points"],
    )
    for shape in part.shapes:
        for flaw in summary["indications"]:
            if shape.convex_hull.contains(shapely.Point(flaw["x_mm"], flaw["y_mm"])):
                counts["areas"] += _holds(flaw["area_range_mm2"], shape.area)
                counts["lengths"] += _holds(flaw["length_range_mm"], length(shape))
                break
    return counts


def _holds(interval, truth):
    return bool(interval[0] <= truth <= interval[1])


def tally(kind, seeds, scan=inspect):
    counts = Counter()
    for seed in seeds:
        part = borderline_part(kind, seed)
        counts.update(score(part, scan(part)))
    return counts
