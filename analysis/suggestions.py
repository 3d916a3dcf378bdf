"""Where a hand-held probe should measure next."""

from itertools import islice

import numpy as np
from scipy.spatial import cKDTree

from flawscout.algorithms.arrays import Floats
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.sampling.waveform import most_informative
from flawscout.analysis.survey import Survey, merge_repeats

# Candidate nodes per point, so that the cost follows the points and not the grid.
_CANDIDATES_PER_POINT = 12


def suggest_positions(survey: Survey, grid: Grid, count: int) -> Floats:
    """Up to `count` nodes of `grid` that stand clear of the survey's points, best first."""
    scan = survey.recording()
    points_mm, traces = merge_repeats(*scan.points())
    if scan.has_traces:
        traces = np.array(
            [survey.gate.excerpt(trace, scan.t0_s, scan.sample_rate_hz) for trace in traces]
        )
    nodes = np.random.default_rng(0).permutation(np.flatnonzero(grid.inside))
    candidates_mm = grid.positions(nodes[: _CANDIDATES_PER_POINT * (len(points_mm) + count)])
    gaps_mm, _ = cKDTree(points_mm).query(candidates_mm)
    clear = gaps_mm > min(grid.pitch_mm) / 2
    candidates_mm = candidates_mm[clear]
    gaps_mm = gaps_mm[clear]
    order = most_informative(points_mm, traces.astype(float), candidates_mm, gaps_mm)
    return np.asarray(candidates_mm[list(islice(order, count))])
