"""Whether a survey's records hold any echo, without which silence says nothing of the part."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.spatial import cKDTree

from flawscout.algorithms.arrays import Floats, Ints
from flawscout.algorithms.readings import Doubt, DoubtKind
from flawscout.algorithms.signals.gates import OF_STRENGTH, Gate
from flawscout.algorithms.signals.noise_floor import level_step

_MOST_TRACES = 200
# Records of noise alone may be this share of those that count as readings.
_MOST_SILENT = 0.1
# The correlation of neighbouring records that shows backscatter, which has no single echo.
_LEAST_LIKENESS = 0.3
_LEAST_PAIRS = 20
_CLIPPED_SAMPLES = 3
_TRACES_FOR_STEP = 5
# A reading of a few levels is the highest of much noise, in which the rounding evens out.
_MOST_FLICKER = 0.02


@dataclass(frozen=True)
class Records:
    """The traces of a survey, of which a few at a time are loaded."""

    load: Callable[[Ints], Floats]
    """From the numbers of n points to their (n, nt) traces."""
    t0_s: float
    sample_rate_hz: float

    def of_points(self, points: Ints) -> Self:
        """These points alone, numbered anew."""
        return replace(self, load=lambda chosen: self.load(points[chosen]))


def rounding_noise(records: Records, values: Floats, gate: Gate) -> float:
    """The standard deviation that the digitizer's levels give to the height of an echo.

    A steady echo stays on one level in most records, so the readings' own scatter says too little.
    """
    valid = np.flatnonzero(np.isfinite(values))
    if gate.measure != "peak" or gate.correction or not len(valid):
        return 0.0
    some = valid[np.linspace(0, len(valid) - 1, _TRACES_FOR_STEP).astype(int)]
    step = min(map(level_step, records.load(some)))
    return min(step / 12**0.5, _MOST_FLICKER * float(np.median(values[valid])))


def silent_share(records: Records, points_mm: Floats, values: Floats, gate: Gate) -> float:
    """The share of the finite `values` whose record holds only noise; 1 if there is none."""
    valid = np.flatnonzero(np.isfinite(values))
    if len(valid) == 0:
        return 1.0
    some = np.random.default_rng(0).permutation(valid)[:_MOST_TRACES]
    timing = records.t0_s, records.sample_rate_hz
    silent = some[[not gate.hears_echo(trace, *timing) for trace in records.load(some)]]
    if not gate.front_wall_us and len(silent) >= _LEAST_PAIRS:
        _, nearest = cKDTree(points_mm[valid]).query(points_mm[silent], [2])
        if _are_alike(records.load(silent), records.load(valid[nearest[:, 0]])):
            return 0.0
    return len(silent) / len(some)


def silence_doubts(share: float, gate: Gate) -> list[Doubt]:
    """The reason, if any, why so many silent records keep a part from being clear."""
    if share <= _MOST_SILENT:
        return []
    where = "any record" if share == 1 else f"{share:.0%} of the records"
    if gate.front_wall_us:
        start_us, end_us = gate.front_wall_us
        text = (
            f"No front wall stands above the noise between {start_us:g} and {end_us:g} µs in "
            f"{where}."
        )
        advice = "Check the water path, the coupling, the gain and front_wall_us."
        return [Doubt(DoubtKind.SIGNAL, text, advice)]
    return [
        Doubt(
            DoubtKind.SIGNAL,
            f"No echo stands above the noise in {where}, so nothing shows that sound entered the "
            "part there.",
            "Record a wall's echo too, and follow it with --front-wall-us; or keep the region on "
            "the part.",
        )
    ]


def clipping_doubts(records: Records, values: Floats, gate: Gate) -> list[Doubt]:
    """Of a gate whose echo may fall: a clipped one reads the same after it has fallen."""
    valid = np.flatnonzero(np.isfinite(values))
    if gate.measure not in OF_STRENGTH or len(valid) == 0:
        return []
    traces = records.load(np.random.default_rng(0).permutation(valid)[:_MOST_TRACES])
    ends = traces.min(), traces.max()
    echoes = (gate.excerpt(trace, records.t0_s, records.sample_rate_hz) for trace in traces)
    share = np.mean([np.isin(echo, ends).sum() >= _CLIPPED_SAMPLES for echo in echoes])
    if share <= _MOST_SILENT:
        return []
    text = f"The gate's echo is clipped in {share:.0%} of the records, so no loss can be measured."
    return [Doubt(DoubtKind.CLIPPED, text, "Lower the gain.")]


def _are_alike(traces: Floats, neighbours: Floats) -> bool:
    """Whether most traces resemble their neighbour, as backscatter does and noise does not."""
    pairs = np.array([traces, neighbours])
    # What all records share may be pickup from the pulser, and an offset is no signal either.
    pairs -= pairs.mean(axis=(0, 1))
    pairs -= pairs.mean(axis=2, keepdims=True)
    products = pairs.prod(axis=0).sum(axis=1)
    norms = np.linalg.norm(pairs, axis=2).prod(axis=0)
    return bool(np.mean(products > _LEAST_LIKENESS * norms) > 0.5)
