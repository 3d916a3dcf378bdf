"""How benchmarks time things and show what they found."""

import argparse
import time
from pathlib import Path

OUT = Path(__file__).parent / "out"


def run_tables(*tables):
    """Run the tables named on the command line, or all. A table is named by its function."""
    by_name = {each.__name__: each for each in tables}
    parser = argparse.ArgumentParser()
    parser.add_argument("table", nargs="*", help=f"any of {', '.join(by_name)}; all by default")
    names = parser.parse_args().table or list(by_name)
    for name in names:
        if name not in by_name:
            parser.error(f"there is no table {name!r}; choose from {', '.join(by_name)}")
    for name in names:
        by_name[name]()


def table(title, header, rows):
    """Print Markdown, ready for docs/explanation/benchmarks.md."""
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(map(_cell, row))} |", flush=True)


def _cell(value):
    if not isinstance(value, float):
        return str(value)
    return f"{value:.3g}" if abs(value) < 999 else f"{value:,.0f}"


def save(figure, name):
    OUT.mkdir(exist_ok=True)
    figure.savefig(OUT / name, dpi=90, bbox_inches="tight")
    print(f"\nPlot: benchmarks/out/{name}")


def timed(work, repeats=1, clock=time.perf_counter):
    """The last result, and the shortest time in seconds."""
    seconds = []
    for _ in range(repeats):
        began = clock()
        result = work()
        seconds.append(clock() - began)
    return result, min(seconds)
