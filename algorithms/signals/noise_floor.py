"""Telling an echo from the noise of its record."""

import numpy as np

from flawscout.algorithms.arrays import Bools, Floats

# The lower quartile of Gaussian noise's envelope is 0.76 sigma, so this is 6 sigma. Noise passes
# that once in 10^8 samples. The quartile holds while echoes fill up to 3/4 of the record.
_ECHO_OVER_QUARTILE = 8.0
# Noise that is smaller than the digitizer's step shows as a flicker of this many steps at most.
_FLICKER_STEPS = 2.5
# So many samples of noise nearly always show a step that is small beside an echo.
_FIRST_SAMPLES = 32
# With fewer levels, the smallest difference may be one of the signal's own.
_LEAST_LEVELS = 8


def echo_threshold(trace: Floats, amplitude: Floats) -> float:
    """The height above which `amplitude`, the envelope of `trace`, is an echo and not noise."""
    steps = np.diff(np.unique(trace))
    if len(steps) == 0:
        return np.inf
    quartile = np.partition(amplitude, len(amplitude) // 4)[len(amplitude) // 4]
    return float(max(_ECHO_OVER_QUARTILE * quartile, _FLICKER_STEPS * steps.min()))


def are_echoes(heights: Floats, traces: Floats, amplitudes: Floats, scales: Floats) -> Bools:
    """Whether each of n heights passes the `echo_threshold` of its trace, mostly without a sort.

    Each row of `amplitudes` is an envelope in units of its scale.
    """
    quiet = (heights / scales / _ECHO_OVER_QUARTILE).astype(amplitudes.dtype)
    passes = (amplitudes < quiet[:, None]).sum(axis=1, dtype=np.int32) > amplitudes.shape[1] // 4
    steps = np.abs(np.diff(np.where(passes[:, None], traces[:, :_FIRST_SAMPLES], 0)))
    is_no_flicker = ((steps > 0) & (_FLICKER_STEPS * steps < heights[:, None])).any(axis=1)
    for row in np.flatnonzero(passes & ~is_no_flicker):
        passes[row] = heights[row] > echo_threshold(traces[row], amplitudes[row] * scales[row])
    return np.asarray(passes)


def level_step(signal: Floats) -> float:
    """Next to 0 for a record that was averaged, filtered or never rounded."""
    levels = np.unique(signal)
    return float(np.diff(levels).min()) if len(levels) >= _LEAST_LEVELS else 0.0
