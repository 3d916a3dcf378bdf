"""Trains FVnet on simulated volumes, and writes its weights into the source tree.

Needs the extra `training`. The seeds differ from those of the benchmarks and the tests.
"""

from pathlib import Path

import numpy as np
from sklearn.neural_network import MLPRegressor

from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.geostatistics.frequency_variogram import FrequencyVariograms
from flawscout.algorithms.interpolation.space_frequency import noise_floor, windows
from flawscout.algorithms.interpolation.wavefronts import subtract_wavefronts
from flawscout.algorithms.signals.spectra import Frames

from support.scatterers import PITCH_MM, scatterer_volume

WEIGHTS = Path(__file__).resolve().parents[1] / "algorithms/geostatistics/fvnet.npz"
VOLUMES = 240
SIDE = 30
GRID = Grid.from_axes(np.arange(SIDE) * PITCH_MM, np.arange(SIDE) * PITCH_MM)
NODES_MM = GRID.positions(np.arange(SIDE**2))


def random_walk(rng, count):
    """As a hand moves a probe."""
    path = np.abs(
        (np.cumsum(rng.integers(-2, 3, (40 * count, 2)), axis=0) + SIDE // 2) % (2 * SIDE - 2)
        - SIDE
        + 1
    )
    nodes = path @ (SIDE, 1)
    return nodes[np.sort(np.unique(nodes, return_index=True)[1])][:count]


def examples(seed):
    """What the kriging sees in a window, and the variogram that the full grid has there."""
    rng = np.random.default_rng(seed)
    traces = scatterer_volume(seed, (SIDE, SIDE), rng.choice([2, 5, 10]))[0].reshape(SIDE**2, -1)
    count = int(SIDE**2 * rng.uniform(0.05, 0.5))
    nodes = (
        random_walk(rng, count) if rng.random() < 0.3 else rng.choice(SIDE**2, count, replace=False)
    )
    frames = Frames.suited_to(traces)
    cells = frames.forward(traces)
    power = np.abs(cells[nodes]) ** 2
    for samples, targets, _, spacing_mm in list(windows(NODES_MM[nodes], NODES_MM))[:8]:
        active = np.flatnonzero(power[samples].mean(axis=0) > noise_floor(power, frames))
        here = nodes[samples]
        targets = rng.permutation(targets)[:250]
        left, drift, _ = subtract_wavefronts(
            NODES_MM[here],
            cells[np.ix_(here, active)],
            *np.divmod(active, frames.shape[1]),
            NODES_MM[targets],
        )
        if len(active):
            seen = FrequencyVariograms.measure(NODES_MM[here], left, spacing_mm)
            full = FrequencyVariograms.measure(
                NODES_MM[targets], cells[np.ix_(targets, active)] - drift, spacing_mm
            )
            yield seen.network_input(active), full.normalised


if __name__ == "__main__":
    inputs, outputs = map(
        np.concatenate,
        zip(
            *(pair for seed in range(10_000, 10_000 + VOLUMES) for pair in examples(seed)),
            strict=True,
        ),
    )
    network = MLPRegressor(
        hidden_layer_sizes=(32,) * 5,
        batch_size=128,
        early_stopping=True,
        max_iter=60,
        random_state=0,
    )
    network.fit(inputs.astype(np.float32), outputs.astype(np.float32))
    print(f"{len(inputs):,} examples; validation R² {network.best_validation_score_:.3f}")
    weights = {f"w{i}": w for i, w in enumerate(network.coefs_)} | {
        f"b{i}": b for i, b in enumerate(network.intercepts_)
    }
    np.savez_compressed(WEIGHTS, **weights)
