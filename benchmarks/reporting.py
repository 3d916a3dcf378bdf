"""How benchmarks time things and show what they found."""

import time
from pathlib import Path

OUT = Path(__file__).parent / "out"


def table(title, header, rows):
    """Print Markdown, ready for docs/benchmarks.md."""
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


def timed(work, repeats=1):
    """The last result, and the shortest time in seconds."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - began)
    return result, min(seconds)
