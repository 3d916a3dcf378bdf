"""The AKM²D paper's Tables 1 and 2, and its case study."""

from dataclasses import astuple

import numpy as np

from flawscout.algorithms.flaws.detect.flaw_map import map_flaws
from flawscout.algorithms.signals.gates import Gate
from flawscout.cli.commands.scanning import RigKind
from flawscout.scanning.rig.simulation import build_specimen
from flawscout.settings import plugins
from flawscout.settings.job import JobSettings
from flawscout.settings.rig import RigSettings

from reporting import run_tables, table
from support.measures import f_measure, score
from support.parts import akm2d_benchmark, on_millimetre_grid, scan
from support.sparse_kernel import sparse_kernel_mask

SEEDS = 100
# Precision, recall, F, ER, MMD, AMMD, from Yan, Paynabar and Shi.
PAPER = {
    250: {
        "akm2d": (0.69, 0.78, 0.72, 0.18, 0.068, 0.036),
        "random": (0.80, 0.19, 0.30, 0.054, 0.119, 0.073),
        "multigrid": (0.80, 0.27, 0.39, 0.056, 0.070, 0.049),
        "kriging-variance": (0.74, 0.05, 0.098, 0.019, 0.122, 0.07),
        "maximin": (0.74, 0.26, 0.38, 0.042, 0.060, 0.057),
    },
    400: {
        "akm2d": (0.75, 0.88, 0.80, 0.18, 0.056, 0.027),
        "random": (0.80, 0.23, 0.35, 0.054, 0.095, 0.063),
        "multigrid": (0.66, 0.65, 0.65, 0.142, 0.070, 0.049),
        "kriging-variance": (0.68, 0.05, 0.101, 0.021, 0.11, 0.07),
        "maximin": (0.76, 0.28, 0.41, 0.047, 0.04, 0.04),
    },
}


def paper_table(points):
    rows = []
    for name, published in PAPER[points].items():
        scores = []
        for seed in range(SEEDS):
            part = akm2d_benchmark(seed)
            nodes = np.array(scan(plugins.load("sampler", name), part, points=points, seed=seed)[0])
            found = sparse_kernel_mask(part.readings(nodes))
            scores.append((*astuple(score(part.grid, nodes, found, part.truth)), part.f(nodes)))
        *ours, better = np.mean(scores, axis=0) / (1, 1, 1, 1, 201, 201, 1)
        rows.append(
            [name, *(f"{a:.3f} ({b})" for a, b in zip(ours, published, strict=True)), better]
        )
    header = ["strategy", "precision", "recall", "F", "ER", "MMD", "AMMD", "F, our estimator"]
    table(f"{points} points, the paper's estimator: ours (theirs)", header, rows)


def case_study():
    """As in the paper, the truth is what the full scan shows."""
    plate = build_specimen(RigSettings.load(RigKind.VIBROMETER.template("rig.toml")))
    sizing = JobSettings.load(RigKind.VIBROMETER.template("job.toml")).flaws.sizing
    rng = np.random.default_rng(0)
    times_s = np.arange(1000) / 1e6
    energy = [
        [Gate("energy").read(plate.signal(x, y, times_s, rng), 0, 1e6) for x in range(270)]
        for y in range(100)
    ]
    part = on_millimetre_grid(np.array(energy), None)
    truth = map_flaws(part.readings(np.arange(27_000)), sizing).mask
    rows = []
    for name in ("akm2d-edge", *PAPER[250]):
        scans = [
            scan(plugins.load("sampler", name), part, points=n, sizing=sizing)[0]
            for n in (200, 300)
        ]
        rows.append(
            [
                name,
                *(
                    f_measure(map_flaws(part.readings(nodes), sizing).mask, truth)
                    for nodes in scans
                ),
            ]
        )
    table("Guided waves on the simulated plate", ["strategy", "F at 200 points", "F at 300"], rows)


def tables():
    paper_table(250)
    paper_table(400)


if __name__ == "__main__":
    run_tables(tables, case_study)
