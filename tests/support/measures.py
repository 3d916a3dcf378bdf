"""The measures by which the papers score a scan and an image."""

from dataclasses import dataclass

import numpy as np

from flawscout.algorithms.arrays import Bools, Floats, Ints
from flawscout.algorithms.geometry.coverage import Coverage
from flawscout.algorithms.geometry.grid import Grid

# Histogram bins for gCNR. With many more, a small target's histogram would be mostly empty.
_GCNR_BINS = 50


@dataclass(frozen=True)
class Score:
    precision: float
    recall: float
    f: float
    exploitation_ratio: float
    """The share of the samples that lie on true flaws."""
    mmd_mm: float
    """The greatest distance from a node to its nearest sample."""
    ammd_mm: float
    """The same over the nodes of true flaws."""


def f_measure(found: Bools, truth: Bools) -> float:
    """The harmonic mean of precision and recall; 1 when both masks are empty."""
    total = int(found.sum() + truth.sum())
    return 2 * int((found & truth).sum()) / total if total else 1.0


def score(grid: Grid, nodes: Ints, found: Bools, truth: Bools) -> Score:
    """Score the sampled `nodes` and the mask found from them. An empty ratio counts as 0."""
    coverage = Coverage(grid)
    coverage.add(nodes)
    hits = int((found & truth).sum())
    return Score(
        precision=hits / max(int(found.sum()), 1),
        recall=hits / max(int(truth.sum()), 1),
        f=f_measure(found, truth),
        exploitation_ratio=float(truth.ravel()[nodes].mean()),
        mmd_mm=coverage.radius_mm,
        ammd_mm=float(coverage.distance_mm(np.flatnonzero(truth)).max(initial=0)),
    )


def normalised_error(image: Floats, reference: Floats) -> float:
    """Kodera's SE: the relative error that is left after the best scaling of `image`."""
    a = image.ravel().astype(float)
    b = reference.ravel().astype(float)
    return float(np.linalg.norm(a * (a @ b) / (a @ a) - b) / np.linalg.norm(b))


def gcnr(image: Floats, reference: Floats) -> float:
    """1 - the overlap of the image's histograms inside and outside the reference's -3 dB area."""
    target = reference >= reference.max() / np.sqrt(2)
    edges = np.histogram_bin_edges(image, _GCNR_BINS)
    inside, outside = (
        np.histogram(image[part], edges)[0] / part.sum() for part in (target, ~target)
    )
    return float(1 - np.minimum(inside, outside).sum())
