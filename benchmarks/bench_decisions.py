"""Computing time per point, beside python-adaptive and gpCAM, and on a large grid."""

import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from flawscout.algorithms.sampling.base import warm_up
from flawscout.algorithms.sampling.stepping.edge import Akm2dEdge
from flawscout.algorithms.sampling.stepping.kriging_variance import KrigingVariance

from peers import gpcam, learner2d
from reporting import run_tables, table, timed
from support.parts import akm2d_benchmark, on_millimetre_grid, scan

# gpCAM is timed for this many steps at each of this many stages of a scan.
GPCAM_STEPS = 2
GPCAM_STAGES = 10


def gpcam_per_point(part, nodes):
    """gpCAM's mean over a whole scan of these nodes, from steps spread evenly through it.

    Its cost grows smoothly with the points, and a whole scan of 2,000 would take many minutes.
    """
    sizes = (np.arange(GPCAM_STAGES) + 0.5) * len(nodes) / GPCAM_STAGES
    return np.mean([gpcam(part, n + GPCAM_STEPS, nodes[:n])[1] for n in sizes.astype(int)])


@threadpool_limits.wrap(1)
def beside_peers():
    """Both sides are means over the same steps, from the first to the last, in CPU time."""
    warm_up(Akm2dEdge)
    warm_up(KrigingVariance)
    parts = [akm2d_benchmark(seed) for seed in range(10)]
    runs = [scan(Akm2dEdge, part, points=400) for part in parts]
    ours = np.mean([seconds for _, seconds in runs])
    map_seconds = [
        timed(partial(part.mask, nodes), 2, time.process_time)[1]
        for part, (nodes, _) in zip(parts, runs, strict=True)
    ]
    theirs = np.mean([learner2d(part, 400)[1] for part in parts])
    pairs = [
        ("akm2d-edge", 400, ours, "Learner2D", theirs),
        (
            "the same with its final map",
            400,
            ours + np.mean(map_seconds) / 400,
            "Learner2D",
            theirs,
        ),
    ]
    for points in (400, 2000):
        runs = [scan(KrigingVariance, part, points=points) for part in parts[:5]]
        ours = np.mean([seconds for _, seconds in runs])
        theirs = gpcam_per_point(parts[0], runs[0][0])
        pairs.append(("kriging-variance", points, ours, "gpCAM", theirs))
    rows = [[name, n, 1e3 * a, peer, 1e3 * b, b / a] for name, n, a, peer, b in pairs]
    table(
        "Decision time",
        ["strategy", "points", "ms per point", "peer", "its ms", "times faster"],
        rows,
    )


def on_large_grid(strategy, points):
    warm_up(strategy)
    truth = np.kron(akm2d_benchmark(0).truth, np.ones((10, 10), dtype=bool))
    part = on_millimetre_grid(
        0.3 * truth + np.random.default_rng(0).normal(0, 0.05, truth.shape), truth
    )
    nodes, seconds = scan(strategy, part, points=points)
    return 1e3 * seconds, part.f(nodes), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def scaling():
    rows = []
    for name, strategy in (("akm2d-edge", Akm2dEdge), ("kriging-variance", KrigingVariance)):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            small, large = (
                fresh.submit(on_large_grid, strategy, n).result() for n in (2000, 20_000)
            )
        rows.append([name, small[0], large[0], large[0] / small[0], *large[1:]])
    header = [
        "strategy",
        "ms per point, 2,000 points",
        "20,000 points",
        "ratio",
        "F",
        "peak MB, with the final map",
    ]
    table("2,000 × 2,000 nodes", header, rows)


if __name__ == "__main__":
    run_tables(scaling, beside_peers)
