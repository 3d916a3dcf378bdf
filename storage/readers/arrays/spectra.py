"""A file of spectra is read at the one frequency that the user chooses."""

from collections.abc import Mapping
from operator import itemgetter

import numpy as np

from flawscout.storage.readers.arrays.names import HZ_PER_UNIT, meaning, plain_unit
from flawscout.storage.readers.arrays.positions import Floats
from flawscout.storage.readers.arrays.stored import Stored

SIX_DIGITS = 1e-5


def nearest_line(frequencies_hz: Floats, wanted_hz: float | None, notes: list[str]) -> int:
    low, high = frequencies_hz.min(), frequencies_hz.max()
    if wanted_hz is None and len(frequencies_hz) == 1:
        wanted_hz = low
    margin = (high - low) / len(frequencies_hz) / 2 + SIX_DIGITS * high
    if wanted_hz is None or not low - margin <= wanted_hz <= high + margin:
        raise ValueError(
            f"holds spectra of {len(frequencies_hz)} lines from {low:g} to {high:g} Hz; choose "
            "a frequency in that range with --frequency-hz"
        )
    line = int(np.abs(frequencies_hz - wanted_hz).argmin())
    notes.append(f"The spectra were read at {frequencies_hz[line]:g} Hz.")
    return line


def at_frequency(
    name: str,
    data: Stored,
    others: Mapping[str, Stored],
    wanted_hz: float | None,
    may_be_traces: bool,
    notes: list[str],
) -> Stored:
    """The array without its axis of frequencies, if it has one.

    Traces are often saved with the frequencies of their FFT, which has the same length.
    """
    for key, lines in others.items():
        word, unit = meaning(key)
        factor = HZ_PER_UNIT.get(plain_unit(lines.unit or unit or "hz"))
        if word != "f" or not (factor and lines.is_numeric and lines.long_axes == 1):
            continue
        if data.dimensions:
            axes = [i for i, each in enumerate(data.dimensions) if each in (key, *lines.dimensions)]
        elif wanted_hz is not None or (data.long_axes == 3 and not may_be_traces):
            axes = [i for i, length in enumerate(data.shape) if length == lines.size]
        else:
            continue
        if len(axes) > 1:
            raise ValueError(f"does not say which axis of {name} {data.shape} is that of {key}")
        if axes and data.long_axes > 1:
            line = nearest_line(factor * lines.load(key).ravel(), wanted_hz, notes)
            return data.reduced(name, axes[0], itemgetter(line), data.dtype)
    return data
