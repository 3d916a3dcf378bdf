"""When an echo arrives in a gate."""

from typing import Literal

import numpy as np

from flawscout.algorithms.arrays import Floats, Ints

Timing = Literal["peak", "first_peak", "crossing"]

# An echo has ended once its envelope has fallen to this share of its peak. A shallower dip is
# ripple or noise on the same echo.
_ENDED_SHARE = 0.5


def echo_index(amplitude: Floats, counts: Ints, timing: Timing, threshold: float | None) -> Floats:
    """For each of n envelopes, the fractional sample of its echo; NaN if none reaches `threshold`.

    Each row holds so many `counts` of samples, and then zeros.
    """
    highest = amplitude.max(axis=1)
    has_echo = highest >= threshold if threshold else highest > 0
    if threshold is None or timing == "peak":
        index = refined_peak(amplitude, amplitude.argmax(axis=1), 0, counts)
    elif timing == "first_peak":
        index = refined_peak(amplitude, _first_peak(amplitude, threshold), 0, counts)
    else:
        index = _crossing(amplitude, threshold)
    return np.where(has_echo, index, np.nan)


def refined_peak(heights: Floats, top: Ints, first: int, end: int | Ints) -> Floats:
    """The `top` of each row, moved to where a parabola peaks, unless it is the first or last
    of the samples that count."""
    rows = np.arange(len(top))
    after = np.minimum(top + 1, heights.shape[1] - 1)
    is_inner = (top > first) & (top + 1 < end)
    shift = peak_offset(heights[rows, top - 1], heights[rows, top], heights[rows, after])
    return np.asarray(top + np.where(is_inner, shift, 0))


def _first_peak(amplitude: Floats, threshold: float) -> Ints:
    highest_yet = np.maximum.accumulate(amplitude, axis=1)
    has_ended = (highest_yet >= threshold) & (amplitude < _ENDED_SHARE * highest_yet)
    is_later = np.logical_or.accumulate(has_ended, axis=1)
    return np.asarray(np.where(is_later, 0, amplitude).argmax(axis=1))


def _crossing(amplitude: Floats, threshold: float) -> Floats:
    """An envelope that is above the threshold as the gate opens crosses there."""
    rows = np.arange(len(amplitude))
    first = (amplitude >= threshold).argmax(axis=1)
    above = amplitude[rows, first]
    rise = np.where(first > 0, above - amplitude[rows, first - 1], np.inf)
    return np.asarray(first - (above - threshold) / rise)


def peak_offset(before: Floats, peak: Floats, after: Floats) -> Floats:
    """How many samples after the highest one the parabola through it and its neighbours peaks.

    The offset is between -0.5 and 0.5, and is 0 where all three are equal.
    """
    curvature = before - 2 * peak + after
    return np.asarray((before - after) / (2 * np.where(curvature < 0, curvature, -np.inf)))
