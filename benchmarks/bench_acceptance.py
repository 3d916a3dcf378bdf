"""Proposals for parts with flaws near the limits, and how often the size ranges hold the truth."""

from collections import Counter

import flawscout.api as fs

from reporting import run_tables, table
from support.borderline_parts import KINDS
from support.borderline_results import inspect, tally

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


def fly(part):
    return fs.replay(part.values, job=part.job, pitch_mm=part.pitch_mm, fly=True).summary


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
