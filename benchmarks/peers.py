"""Other libraries' samplers on our parts. Each returns its nodes and its seconds a point."""

import time
import warnings

import adaptive
import numpy as np
from gpcam import GPOptimizer

warnings.simplefilter("ignore")


def _bounds(part):
    return [(axis[0], axis[-1]) for axis in (part.grid.x_mm, part.grid.y_mm)]


def _node(part, point):
    return int(part.grid.nearest(np.reshape(point, (1, 2)))[0])


def learner2d(part, points):
    learner = adaptive.Learner2D(None, _bounds(part))
    nodes = []
    seconds = 0.0
    for _ in range(points):
        began = time.perf_counter()
        [point], _ = learner.ask(1)
        seconds += time.perf_counter() - began
        nodes.append(_node(part, point))
        began = time.perf_counter()
        learner.tell(point, part.values.flat[nodes[-1]])
        seconds += time.perf_counter() - began
    return nodes, seconds / points


def gpcam(part, points, given, train_at=()):
    """Ask for the highest variance and tell, after the `given` nodes. Training is not timed."""
    np.random.seed(0)
    nodes, seconds = list(given), 0.0
    side = max(part.grid.size_mm)
    start = np.array([np.var(part.values), side / 20, side / 20])
    noise = np.full(points, 0.05**2)
    optimizer = GPOptimizer(
        part.grid.positions(np.array(nodes)),
        part.values.flat[nodes],
        init_hyperparameters=start,
        noise_variances=noise[: len(nodes)],
    )
    while len(nodes) < points:
        if len(nodes) in train_at:
            optimizer.train(hyperparameter_bounds=start[:, None] * [0.1, 10], method="local")
        began = time.perf_counter()
        point = optimizer.ask(np.array(_bounds(part)), acquisition_function="variance")[
            "x"
        ].reshape(1, 2)
        nodes.append(_node(part, point))
        optimizer.tell(point, part.values.flat[nodes[-1:]], noise_variances=noise[:1], append=True)
        seconds += time.perf_counter() - began
    return nodes, seconds / (points - len(given))
