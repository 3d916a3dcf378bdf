"""Computing time a point, beside python-adaptive and gpCAM, and on a large grid."""

import multiprocessing
import resource
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from flawscout.algorithms.sampling.base import warm_up
from flawscout.algorithms.sampling.edge import Akm2dEdge
from flawscout.algorithms.sampling.kriging_variance import KrigingVariance

from parts import akm2d_benchmark, on_millimetre_grid, scan
from reporting import table, timed


def beside_peers():
    from peers import gpcam, learner2d

    parts = [akm2d_benchmark(seed) for seed in range(10)]
    runs = [scan(Akm2dEdge, part, points=400) for part in parts]
    ours = np.mean([seconds for _, seconds in runs])
    final_map = (
        np.mean(
            [
                timed(lambda p=part, n=nodes: p.mask(n), 2)[1]
                for part, (nodes, _) in zip(parts, runs, strict=True)
            ]
        )
        / 400
    )
    theirs = np.mean([learner2d(part, 400)[1] for part in parts])
    pairs = [
        ("akm2d-edge", 400, ours, "Learner2D", theirs),
        ("the same with its final map", 400, ours + final_map, "Learner2D", theirs),
    ]
    for points in (400, 2000):
        runs = [scan(KrigingVariance, part, points=points) for part in parts[:5]]
        _, theirs = gpcam(parts[0], points, runs[0][0][:-10])
        pairs.append(
            ("kriging-variance", points, np.mean([seconds for _, seconds in runs]), "gpCAM", theirs)
        )
    rows = [[name, n, 1e3 * a, peer, 1e3 * b, b / a] for name, n, a, peer, b in pairs]
    table(
        "Decision time",
        ["strategy", "points", "ms a point", "peer", "its ms", "times faster"],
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
        "ms a point, 2,000 points",
        "20,000 points",
        "ratio",
        "F",
        "peak MB, with the final map",
    ]
    table("2,000 × 2,000 nodes", header, rows)


if __name__ == "__main__":
    scaling()
    warm_up(Akm2dEdge)
    warm_up(KrigingVariance)
    beside_peers()
