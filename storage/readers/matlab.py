"""MATLAB files, and the variables that the Synaptus toolbox saves in them."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from flawscout.storage.readers.arrays import Arrays, assemble, check_unpacked_size, load
from flawscout.storage.scan_file import Hints, ScanFile

# Its name for each of ours, and the factor from its SI units.
_SYNAPTUS = {
    "sample_rate_hz": ("fs", 1),
    "t0_s": ("tDelay", 1),
    "layer_velocity_m_s": ("cc", 1),
    "layer_thickness_mm": ("thick", 1000),
    "probe_frequency_hz": ("fc", 1),
    "probe_diameter_mm": ("transDiam", 1000),
}


def read_matlab_5(path: Path, hints: Hints) -> ScanFile:
    from scipy.io.matlab import MatReadError, loadmat, whosmat

    try:
        check_unpacked_size(sum(8 * math.prod(shape) for _, shape, _ in whosmat(path)))
        variables = loadmat(path)
    except (MatReadError, IndexError, TypeError) as error:
        raise ValueError(f"is a damaged MATLAB file ({error})") from error
    arrays: dict[str, Any] = {}
    for name, value in variables.items():
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            arrays |= {f"{name}/{field}": value[field].item() for field in value.dtype.names}
        elif isinstance(value, np.ndarray):
            arrays[name] = value
    return from_matlab(arrays, hints)


def from_matlab(arrays: Arrays, hints: Hints) -> ScanFile:
    name = next((each for each in ("ptxy", "ptx") if each in arrays), "")
    if hints.variable not in (None, name) or not {name, "fs", "tDelay", "xStep"} <= set(arrays):
        return assemble(arrays, hints)
    ours = {
        key: load(arrays, theirs) * factor
        for key, (theirs, factor) in _SYNAPTUS.items()
        if theirs in arrays
    }
    for axis, count in zip("xy", (*arrays[name].shape[1:], 1), strict=False):
        step_m = load(arrays, f"{axis}Step" if f"{axis}Step" in arrays else "xStep").ravel()[0]
        ours[f"{axis}_mm"] = np.arange(count) * 1000 * step_m
    note = f"{name} was read as Synaptus saves it: axes {name[1:]}, SI units."
    return assemble(
        {name: arrays[name], **ours},
        hints.model_copy(update={"variable": name, "axes": hints.axes or name[1:]}),
        (note,),
    )
