"""Grain noise: from a measured scan to its model, and the file that holds one."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from flawscout.algorithms.arrays import Floats
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.noise.model import NoiseModel
from flawscout.algorithms.noise.statistics import aligned_on_front_wall, isolate_noise
from flawscout.algorithms.signals.gates import Gate, samples_within
from flawscout.settings.gates import check_gate
from flawscout.settings.loading import SettingsError
from flawscout.storage.errors import BadFileError
from flawscout.storage.files import replacing
from flawscout.storage.scan_file import ScanFile

# A shorter gate gives no usable spectrum or correlation.
_LEAST_GATE_SAMPLES = 8


@dataclass(frozen=True)
class MeasuredGrain:
    noise: Floats
    """(ny, nx, nt) in the gate, without the mean trace; NaN where a trace holds a reflector."""
    t0_s: float
    aligned: bool
    """Whether a front wall stood out before the gate, to line the traces up on."""
    reflector_traces: int
    model: NoiseModel


def measure_grain(
    scan: ScanFile, gate_us: tuple[float, float] | None, source: Path
) -> MeasuredGrain:
    if not (scan.gridded and scan.has_traces):
        raise BadFileError(f"{source}: noise needs traces on a full grid")
    samples = scan.samples.shape[2]
    check_gate(Gate(window_us=gate_us), scan.t0_s, scan.sample_rate_hz, samples)
    times_s = scan.t0_s + np.arange(samples) / scan.sample_rate_hz
    first, end, _ = samples_within(1e6 * times_s, gate_us).indices(samples)
    if end - first < _LEAST_GATE_SAMPLES:
        raise SettingsError(
            f"gate: it holds {end - first} samples, and needs {_LEAST_GATE_SAMPLES}"
        )

    traces = scan.samples.astype(float)
    aligned = aligned_on_front_wall(traces, first)
    noise, reflectors = isolate_noise((traces if aligned is None else aligned)[..., first:end])
    pitch_mm = Grid.from_axes(scan.x_mm, scan.y_mm).pitch_mm
    try:
        model = NoiseModel.fit(noise, scan.sample_rate_hz, pitch_mm)
    except ValueError as error:
        raise BadFileError(f"{source}: {error}") from error
    return MeasuredGrain(noise, times_s[first], aligned is not None, int(reflectors.sum()), model)


def save_noise(path: Path, grain: MeasuredGrain, generated: Floats) -> None:
    """Save as a gridded scan, which every command reads, with the model in the same file."""
    model = grain.model
    ny, nx, _ = generated.shape
    arrays: dict[str, Any] = {
        "x_mm": np.arange(nx) * model.pitch_mm[0],
        "y_mm": np.arange(ny) * model.pitch_mm[1],
        "traces": generated,
        "t0_s": grain.t0_s,
        "sample_rate_hz": model.sample_rate_hz,
    }
    with replacing(path) as draft, draft.open("wb") as stream:
        np.savez(stream, **arrays, **model.as_arrays())
