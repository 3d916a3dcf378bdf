"""A model of measured grain noise, and any amount of noise drawn from it."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from scipy import fft
from scipy.special import ndtri

from flawscout.algorithms.arrays import Floats, compiled
from flawscout.algorithms.noise.statistics import NoiseStatistics

FORMAT_VERSION = 1
# The probabilities at which a distribution's quantiles are stored. Part of the file format.
_SHARES = np.linspace(0, 1, 201)
# Classes of correlation in the Markov chain along a row. Part of the file format.
_CLASSES = 10
# Rounds of the outer loop, and the traces generated in each to measure what it reached.
_OUTER_ROUNDS = 8
_TRIAL_SHAPE = (64, 64)
# The share of the correlations' error that one round corrects. Below 1, so as not to overshoot.
_DAMPING = 0.7
# The least and most gain on a frequency per round, so that an empty band cannot run away.
_SPECTRUM_GAINS = (0.5, 2)
# No correlation that is aimed for reaches 1, where a trace would have nothing of its own.
_MOST_CORRELATION = 0.999
# Added to each count of transitions, so that none is impossible and no class is empty.
_PRIOR_COUNT = 0.1
# The most of a trace's power that may come from its neighbours, so that some is always its own.
_MOST_SHARED = 0.999
# The two neighbours' correlation is held below 1, where the mix would have no solution.
_MOST_BETWEEN = 0.9999


@dataclass(frozen=True)
class NoiseModel:
    sample_rate_hz: float
    samples: int
    pitch_mm: Floats
    shaping: Floats
    """The filter for white noise that leaves the measured spectrum once it is correlated."""
    quantiles: Floats
    """The quantiles of the x and y correlations to aim for, and of the peak value."""
    transitions: Floats
    """For x and y: given a pair's class of correlation, the next pair's cumulative distribution."""
    peak_memory: Floats
    """For x and y: the correlation between neighbours' peak values, as normal scores."""

    @classmethod
    def fit(cls, noise: Floats, sample_rate_hz: float, pitch_mm: tuple[float, float]) -> Self:
        """Fit to (ny, nx, nt) noise. A line scan's one direction is used for both."""
        measured = NoiseStatistics.of(noise)
        both = measured.x_correlation, measured.y_correlation
        known = [each for each in both if np.isfinite(each).sum() >= 2 * _CLASSES]
        if not known:
            raise ValueError(
                f"it takes {2 * _CLASSES} pairs of neighbouring traces that differ from "
                "the mean trace"
            )
        along = known[0], known[-1]
        model = cls(
            sample_rate_hz=sample_rate_hz,
            samples=noise.shape[-1],
            pitch_mm=np.array(pitch_mm),
            shaping=measured.spectrum,
            quantiles=np.array([np.nanquantile(each, _SHARES) for each in (*along, measured.peak)]),
            transitions=np.array([_transitions(each) for each in along]),
            peak_memory=_peak_memory(measured.peak),
        )
        return model._corrected()

    def _corrected(self) -> Self:
        """The paper's outer loop, which compensates in advance for two distortions.

        Correlating the traces changes their spectrum. And pairs of correlations that cannot both
        hold are lowered, which pulls their distribution down.
        """
        model = self
        for _ in range(_OUTER_ROUNDS):
            found = NoiseStatistics.of(model.generate(_TRIAL_SHAPE, np.random.default_rng(0)))
            reached = [np.quantile(c, _SHARES) for c in (found.x_correlation, found.y_correlation)]
            aims = model.quantiles[:2] + _DAMPING * (self.quantiles[:2] - reached)
            aims = np.clip(aims, -_MOST_CORRELATION, _MOST_CORRELATION)
            quantiles = np.vstack([np.sort(aims), self.quantiles[2]])
            gain = np.clip(self.shaping / (found.spectrum + 1e-12), *_SPECTRUM_GAINS)
            model = replace(model, shaping=model.shaping * gain, quantiles=quantiles)
        return model

    def generate(self, shape: tuple[int, int], rng: np.random.Generator) -> Floats:
        """(ny, nx, samples) noise, in the measured scan's unit."""
        white = rng.standard_normal((*shape, self.samples), np.float32)
        spectrum = fft.rfft(white) * self.shaping.astype(np.float32)
        spectrum[..., 0] = 0
        traces = fft.irfft(spectrum, self.samples)
        correlate(
            traces,
            self.correlations(0, shape, rng),
            self.correlations(1, shape[::-1], rng).T.copy(),
        )
        # Scaling changes no correlation, so the traces can be given the measured peaks, by rank.
        scores = _autoregress(rng.standard_normal(shape), *self.peak_memory)
        peaks = np.interp(_shares(scores), _SHARES, self.quantiles[2])
        traces *= (peaks / np.abs(traces).max(axis=-1))[..., None].astype(np.float32)
        return np.asarray(traces)

    def correlations(
        self, direction: int, shape: tuple[int, int], rng: np.random.Generator
    ) -> Floats:
        """Wanted correlations with the trace before, along the last axis, each given the last."""
        # The chains wander slowly, so only by rank does one patch hold the whole distribution.
        shares = _shares(_chains(rng.random(shape), self.transitions[direction]))
        return np.asarray(np.interp(shares, _SHARES, self.quantiles[direction]))

    def as_arrays(self) -> dict[str, Any]:
        return {"noise_model_format": FORMAT_VERSION} | {
            f"model_{f.name}": getattr(self, f.name) for f in fields(self)
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> Self:
        if arrays["noise_model_format"] != FORMAT_VERSION:
            raise ValueError("it needs a newer flawscout")
        rate, samples, *rest = (arrays[f"model_{field.name}"] for field in fields(cls))
        shapes = [(2,), (int(samples) // 2 + 1,), (3, len(_SHARES)), (2, _CLASSES, _CLASSES), (2,)]
        finite = all(np.isfinite(each).all() for each in rest)
        if not finite or [each.shape for each in rest] != shapes:
            raise ValueError("its arrays are damaged")
        return cls(float(rate), int(samples), *rest)


def _shares(values: Floats) -> Floats:
    """Each value's rank as a share of all, never quite 0 or 1."""
    ordered = np.sort(values[np.isfinite(values)])
    return np.where(
        np.isfinite(values), (np.searchsorted(ordered, values) + 0.5) / len(ordered), np.nan
    )


def _peak_memory(peaks: Floats) -> Floats:
    scores = ndtri(_shares(peaks))
    known = [np.nanmean(s[:, 1:] * s[:, :-1]) for s in (scores, scores.T) if s.shape[1] > 1]
    return np.asarray(np.clip([known[0], known[-1]], -0.99, 0.99))


def _transitions(correlations: Floats) -> Floats:
    shares = _shares(correlations)
    edges = np.linspace(0, 1, _CLASSES + 1)
    counts = np.histogram2d(shares[:, :-1].ravel(), shares[:, 1:].ravel(), (edges, edges))[0]
    counts += _PRIOR_COUNT
    return np.asarray(counts.cumsum(axis=1) / counts.sum(axis=1, keepdims=True))


@compiled
def _chains(uniform: Floats, cumulative: Floats) -> Floats:
    shares = uniform.copy()
    classes = len(cumulative)
    for row in range(len(shares)):
        for column in range(1, shares.shape[1]):
            given = cumulative[min(int(shares[row, column - 1] * classes), classes - 1)]
            draw = uniform[row, column]
            chosen = 0
            while chosen < classes - 1 and given[chosen] < draw:
                chosen += 1
            below = given[chosen - 1] if chosen else 0.0
            shares[row, column] = (chosen + (draw - below) / (given[chosen] - below)) / classes
    return shares


@compiled
def _autoregress(field: Floats, along_x: float, along_y: float) -> Floats:
    for i in range(field.shape[0]):
        for j in range(1, field.shape[1]):
            field[i, j] = along_x * field[i, j - 1] + np.sqrt(1 - along_x**2) * field[i, j]
    for i in range(1, field.shape[0]):
        for j in range(field.shape[1]):
            field[i, j] = along_y * field[i - 1, j] + np.sqrt(1 - along_y**2) * field[i, j]
    return field


@compiled
def correlate(traces: Floats, with_left: Floats, with_above: Floats) -> None:
    """Mix each zero-mean trace with its two earlier neighbours, to get the wanted correlations.

    The traces are changed in place, and end with unit length. The paper iterates; this solves the
    same equations in one step.
    """
    for i in range(traces.shape[0]):
        for j in range(traces.shape[1]):
            own = traces[i, j]
            left = traces[i, max(j - 1, 0)]
            above = traces[max(i - 1, 0), j]
            # A neighbour that is not there counts as uncorrelated with everything.
            between = _dot(left, above) if i and j else 0.0
            between = min(max(between, -_MOST_BETWEEN), _MOST_BETWEEN)
            to_left, has_left = (with_left[i, j], _dot(own, left)) if j else (0.0, 0.0)
            to_above, has_above = (with_above[i, j], _dot(own, above)) if i else (0.0, 0.0)

            a, b = _coefficients(has_left, has_above, between)
            for t in range(len(own)):
                own[t] -= a * left[t] + b * above[t]

            a, b = _coefficients(to_left, to_above, between)
            shared = a * to_left + b * to_above
            # Two correlations that cannot both hold are lowered just far enough to be possible.
            excess = max(np.sqrt(shared / _MOST_SHARED), 1.0)
            a = a / excess
            b = b / excess
            gain = np.sqrt((1 - shared / excess**2) / _dot(own, own))
            for t in range(len(own)):
                own[t] = gain * own[t] + a * left[t] + b * above[t]


@compiled
def _coefficients(with_first: float, with_second: float, between: float) -> tuple[float, float]:
    """The weights of two unit vectors whose sum has these inner products with them."""
    spread = 1 - between**2
    first = (with_first - between * with_second) / spread
    second = (with_second - between * with_first) / spread
    return first, second


@compiled
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for t in range(len(a)):
        total += a[t] * b[t]
    return total
