"""Proposals for parts with flaws near the limits, and how often the size ranges hold the truth."""

from collections import Counter

import shapely
from judging import job_over, result_of, stepped

import flawscout.api as fs

from borderline_parts import KINDS, borderline_part, length
from reporting import run_tables, table

HEADER = [
    "Parts",
    "Rejectable",
    "Of those, accepted",
    "Good, but rejected",
    "Undecided",
    "Areas in range",
    "Lengths in range",
    "Points",
]


def inspect(part, with_rules=True, points=None):
    """The summary of a stepped scan. Without rules it is steered as if there were none."""
    job = job_over(part.values, part.pitch_mm, points, **part.job)
    nodes = stepped(part.values, job, **({} if with_rules else {"rules": None}))
    return result_of(part.values, nodes, job).final_summary()


def fly(part):
    return fs.replay(part.values, job=part.job, pitch_mm=part.pitch_mm, fly=True).summary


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


def _row(name, counts):
    def share(key, of):
        return f"{100 * counts[key] / counts[of]:.1f} %" if counts[of] else "–"

    tallies = [int(counts[key]) for key in ("parts", "rejectable", "passed", "scrapped")]
    shares = [share("undecided", "parts"), share("areas", "flaws"), share("lengths", "flaws")]
    return [name, *tallies, *shares, round(counts["points"] / counts["parts"])]


def _all_kinds(seeds, scan):
    return sum((tally(kind, seeds, scan) for kind in KINDS), Counter())


def near_limits(seeds=range(4000, 4036)):
    counts = {kind.__name__.replace("_", " "): tally(kind, seeds) for kind in KINDS}
    counts["all"] = sum(counts.values(), Counter())
    table("Flaws near the limits", ["Kind", *HEADER], [_row(*each) for each in counts.items()])


def steering(seeds=range(2000, 2008)):
    scans = {
        "steered by the rules": inspect,
        "not steered by them": lambda part: inspect(part, with_rules=False),
        "500 points, steered": lambda part: inspect(part, points=500),
        "500 points, not steered": lambda part: inspect(part, with_rules=False, points=500),
        "flying": fly,
    }
    rows = [_row(name, _all_kinds(seeds, scan)) for name, scan in scans.items()]
    table("What steering by the rules gains", ["Scan", *HEADER], rows)


if __name__ == "__main__":
    run_tables(near_limits, steering)
