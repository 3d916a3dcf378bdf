"""Lining up the echoes that (n, nt) traces have in common. Delays are in samples."""

import numpy as np
from scipy import fft

from flawscout.algorithms.arrays import Floats
from flawscout.algorithms.signals.timing import peak_offset

# At a few samples a period, the highest sample of a correlation may belong to the wrong cycle.
_UPSAMPLING = 4
_REFERENCE_TRACES = 64
_CHUNK_SAMPLES = 2**18


def common_delays(traces: Floats) -> Floats:
    """How much later than in a typical trace the common echoes arrive in each."""
    some = traces[:: len(traces) // _REFERENCE_TRACES + 1]
    typical = some[np.argsort(some.var(axis=1), kind="stable")[len(some) // 2]]
    reference = delayed(some, -_lags(some, typical)).mean(axis=0)
    chunks = np.array_split(traces, min(traces.size // _CHUNK_SAMPLES + 1, len(traces)))
    delays = np.concatenate([_lags(chunk, reference) for chunk in chunks])
    return np.asarray(delays - np.median(delays))


def delayed(traces: Floats, delays: Floats) -> Floats:
    """What leaves one end of a trace enters at the other, so the opposite delay undoes this."""
    spectra = fft.rfft(traces)
    spectra *= np.exp(-2j * np.pi * np.outer(delays, fft.rfftfreq(traces.shape[1])))
    return np.asarray(fft.irfft(spectra, traces.shape[1]))


def _lags(traces: Floats, reference: Floats) -> Floats:
    """The peak of each one's correlation with the reference, refined by a parabola."""
    size = _UPSAMPLING * traces.shape[1]
    cross = fft.rfft(traces) * fft.rfft(reference - reference.mean()).conj()
    match = fft.irfft(cross, size)
    top = match.argmax(axis=1)
    each = np.arange(len(match))
    fraction = peak_offset(*(match[each, (top + step) % size].astype(float) for step in (-1, 0, 1)))
    return np.asarray(((top + size // 2) % size - size // 2 + fraction) / _UPSAMPLING)
