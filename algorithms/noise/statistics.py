"""The statistics by which Cepel, Thombs, Ho and Neal describe grain noise."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from flawscout.algorithms.arrays import Bools, Floats
from flawscout.algorithms.readings import MAD_TO_SIGMA
from flawscout.algorithms.signals.alignment import common_delays, delayed
from flawscout.algorithms.signals.gates import envelope

# A trace whose peak is this many standard deviations above the median holds a reflector.
_REFLECTOR_SIGMAS = 6
# A front wall is at least this many times (6 dB) as strong as the rest of the record.
_WALL_CONTRAST = 2


def aligned_on_front_wall(traces: Floats, before: int) -> Floats | None:
    """Shift (ny, nx, nt) traces so that their strongest echoes before sample `before` coincide.

    Returns None if no echo there stands out from the rest of the record.
    """
    if before < 3:
        return None
    amplitude = envelope(traces)
    wall, rest = (np.nanmedian(part.max(axis=-1)) for part in np.split(amplitude, [before], -1))
    if not wall > _WALL_CONTRAST * rest:
        return None
    present = np.isfinite(traces).all(axis=-1)
    samples = traces.shape[-1]
    centred = traces[present] - traces[present].mean(axis=1, keepdims=True)
    # Padding keeps the wall from wrapping round into the gate.
    padding = (0, 0), (0, before)
    delays = common_delays(np.pad(centred[:, :before], padding))
    aligned = np.full(traces.shape, np.nan)
    aligned[present] = delayed(np.pad(centred, padding), -delays)[:, :samples]
    return aligned


def isolate_noise(gated: Floats) -> tuple[Floats, Bools]:
    """Subtract the mean trace and each trace's offset.

    Returns the noise, and a mask of the traces that hold a reflector. Those become NaN.
    """
    noise = gated - np.nanmean(gated, axis=(0, 1))
    noise -= noise.mean(axis=-1, keepdims=True)
    peak = np.abs(noise).max(axis=-1)
    excess = peak - np.nanmedian(peak)
    reflector = excess > _REFLECTOR_SIGMAS * MAD_TO_SIGMA * np.nanmedian(np.abs(excess))
    noise[reflector] = np.nan
    return noise, reflector


@dataclass(frozen=True)
class NoiseStatistics:
    """The statistics of (ny, nx, nt) noise; NaN where a trace is missing."""

    x_correlation: Floats
    """(ny, nx - 1), between neighbours at zero lag."""
    y_correlation: Floats
    """(nx, ny - 1): like `x_correlation`, successive pairs run along the last axis."""
    peak: Floats
    spectrum: Floats
    """The root of the mean power, for traces of equal energy."""

    @classmethod
    def of(cls, noise: Floats) -> "NoiseStatistics":
        centred = noise - noise.mean(axis=-1, keepdims=True)
        length = np.linalg.norm(centred, axis=-1, keepdims=True)
        unit = centred / np.where(length > 0, length, np.nan)
        power = np.nansum(np.abs(fft.rfft(unit)) ** 2, axis=(0, 1)) / max((length > 0).sum(), 1)
        return cls(
            (unit[:, 1:] * unit[:, :-1]).sum(axis=-1),
            (unit[1:] * unit[:-1]).sum(axis=-1).T,
            np.abs(noise).max(axis=-1),
            np.sqrt(power),
        )

    def distributions(self) -> dict[str, Floats]:
        named = {
            "x correlation": self.x_correlation,
            "y correlation": self.y_correlation,
            "peak value": self.peak,
        }
        return {
            name: values[np.isfinite(values)]
            for name, values in named.items()
            if np.isfinite(values).any()
        }


@dataclass(frozen=True)
class Agreement:
    ks_distance: float
    chi_squared: float
    p_value: float
    """The paper's test, with the measured histogram as the expected one. It assumes that
    values are independent. Neighbours are not, so it rejects too often."""


def compare(measured: Floats, generated: Floats, bins: int = 20) -> Agreement:
    from scipy import stats

    edges = np.unique(np.quantile(measured, np.arange(1, bins) / bins))
    expected, observed = (
        np.bincount(np.searchsorted(edges, each), minlength=len(edges) + 1)
        for each in (measured, generated)
    )
    expected = np.maximum(expected, 0.5) * len(generated) / len(measured)
    chi_squared = float(((observed - expected) ** 2 / expected).sum())
    return Agreement(
        float(stats.ks_2samp(measured, generated, method="asymp").statistic),
        chi_squared,
        float(stats.chi2.sf(chi_squared, len(edges))),
    )
