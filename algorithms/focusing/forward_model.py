"""The forward model H from reflectivity to traces at any points; its adjoint, which is SAFT; and
its sparse inverse, the few reflectors b that explain the traces a: min ½‖Hb - a‖² + λ‖b‖₁."""

import math

import numpy as np
from scipy import fft

from flawscout.algorithms.arrays import Bools, Complexes, Floats, Ints, compiled
from flawscout.algorithms.focusing.setup import Setup
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.signals.spectra import band_pass, mean_power

_SAMPLES_A_PERIOD = 8
_TABLE_STEPS = 512
_ROUNDS = 6
_STEPS_A_ROUND = 30
# λ is at least this share of the strongest voxel of plain SAFT.
_LEAST_PENALTY = 0.02
_NEW_VOXELS_A_TRACE = 4


class ForwardModel:
    """Each voxel echoes the pulse at its ray's round trip, weighted by a Gaussian beam.

    Voxels stand in columns at `columns_mm`, at the depths ``setup.z_mm``. Reflectivity is complex,
    so its magnitude is an envelope and voxels may be far coarser than the carrier. H is linear
    over the reals. `pulse` is the amplitude spectrum at the record's own `rfft` frequencies.
    """

    def __init__(self, points_mm: Floats, columns_mm: Floats, setup: Setup, pulse: Floats) -> None:
        self._points = np.ascontiguousarray(points_mm)
        self._columns = np.ascontiguousarray(columns_mm)
        self._samples = setup.samples
        self.shape = len(columns_mm), len(setup.z_mm)
        # Echoes are laid on a time axis of their own, twice the record's length and centred on it.
        self._padded = fft.next_fast_len(2 * setup.samples, real=True)
        span_s = self._padded / setup.sample_rate_hz
        self._ticks = fft.next_fast_len(int(_SAMPLES_A_PERIOD * setup.band_hz[1] * span_s) + 2)
        self._lead = (self._padded - setup.samples) // 2
        frequency = (
            np.arange(min(int(setup.band_hz[1] * span_s), self._padded // 2 - 1) + 1) / span_s
        )
        self._pulse = np.interp(
            frequency, fft.rfftfreq(setup.samples, 1 / setup.sample_rate_hz), pulse
        )
        self._pulse[0] = 0
        self._step_mm = (setup.aperture_mm + 1e-9) / (_TABLE_STEPS - 2)
        delay_s, self._weight = trace_rays(setup, np.arange(_TABLE_STEPS) * self._step_mm)
        self._tick = (
            (delay_s - setup.t0_s + self._lead / setup.sample_rate_hz) * self._ticks / span_s
        )
        self._weight[(self._tick < 0) | (self._tick > self._ticks - 2)] = 0

    def forward(self, reflectivity: Complexes) -> Floats:
        """From (columns, z) to (points, nt). Zeros cost nothing."""
        spikes = np.zeros((len(self._points), self._ticks), np.complex128)
        self._walk(reflectivity.astype(np.complex128), reflectivity != 0, spikes, True)
        spectrum = fft.fft(spikes, overwrite_x=True)[:, : len(self._pulse)] * self._pulse
        return np.asarray(
            fft.irfft(spectrum, self._padded)[:, self._lead : self._lead + self._samples]
        )

    def adjoint(self, traces: Floats, where: Bools | None = None) -> Complexes:
        """From (points, nt) to (columns, z), in all voxels or only some."""
        spectrum = fft.rfft(np.pad(traces, ((0, 0), (self._lead, 0))), self._padded)
        matched = spectrum[:, : len(self._pulse)] * self._pulse * (2 / self._padded)
        spikes = fft.ifft(matched.astype(np.complex128), self._ticks, norm="forward")
        image = np.zeros(self.shape, np.complex128)
        self._walk(image, np.ones(self.shape, bool) if where is None else where, spikes, False)
        return image

    def _walk(self, image: Complexes, where: Bools, spikes: Complexes, spread: bool) -> None:
        starts = np.concatenate([[0], np.cumsum(where.sum(axis=1))])
        depths = np.ascontiguousarray(np.nonzero(where)[1])
        tables = self._tick, self._weight, self._step_mm
        _walk(image, self._columns, starts, depths, spikes, self._points, tables, spread)


def focus_points(points_mm: Floats, traces: Floats, grid: Grid, setup: Setup) -> Floats:
    """SAFT of traces at any points: the (ny, nx, nz) envelope of Hᵀa with a band-pass as pulse."""
    pulse = band_pass(fft.rfftfreq(setup.samples, 1 / setup.sample_rate_hz), *setup.band_hz)
    model = ForwardModel(points_mm, grid.positions(np.arange(grid.inside.size)), setup, pulse)
    return np.abs(model.adjoint(traces)).astype(np.float32).reshape(*grid.shape, -1)


def trace_rays(setup: Setup, offsets_mm: Floats) -> tuple[Floats, Floats]:
    """The (offsets, z) round trips along refracted rays, and the beam's weight on each."""
    delay_s, weight = np.zeros((2, len(offsets_mm), len(setup.z_mm)))
    for k, (layer, paths) in enumerate(
        zip(setup.layer_of(setup.z_mm), setup.paths_mm(setup.z_mm), strict=True)
    ):
        angles = np.arcsin(np.linspace(0, 1, 200)[:, None] * setup.aperture_sines(layer))
        sideways = np.tan(angles) @ paths[: layer + 1]
        round_trip = 1 / np.cos(angles) @ (paths / setup.half_speeds)[: layer + 1]
        spread = np.tan(angles[:, -1]) / math.tan(math.asin(min(setup.beam_sines[layer], 0.95)))
        delay_s[:, k] = np.interp(offsets_mm, sideways, round_trip)
        weight[:, k] = np.interp(offsets_mm, sideways, 0.5 ** (spread**2), right=0)
    return delay_s, weight


@compiled
def _walk(
    image: Complexes,
    columns: Floats,
    starts: Ints,
    depths: Ints,
    spikes: Complexes,
    points: Floats,
    tables: tuple[Floats, Floats, float],
    spread: bool,
) -> None:
    """Spread voxels onto the time axes, or gather them from there. One loop for both directions
    makes them exact adjoints."""
    tick, weight, step = tables
    used = np.flatnonzero(starts[1:] > starts[:-1])
    for point in range(len(points)):
        for column in used:
            dx, dy = columns[column, 0] - points[point, 0], columns[column, 1] - points[point, 1]
            place = math.sqrt(dx * dx + dy * dy) / step
            row = int(place)
            if row >= len(tick) - 1:
                continue
            for z in depths[starts[column] : starts[column + 1]]:
                if weight[row, z] == 0 or weight[row + 1, z] == 0:
                    continue
                time = tick[row, z] + (place - row) * (tick[row + 1, z] - tick[row, z])
                early = int(time)
                second = (time - early) * weight[row, z]
                first = weight[row, z] - second
                if spread:
                    spikes[point, early] += first * image[column, z]
                    spikes[point, early + 1] += second * image[column, z]
                else:
                    image[column, z] += (
                        first * spikes[point, early] + second * spikes[point, early + 1]
                    )


def estimate_pulse(traces: Floats, setup: Setup) -> Floats:
    """An amplitude spectrum from the traces' own. Its phase is left to the complex reflectivity."""
    power = mean_power(traces)
    frequency = np.fft.rfftfreq(setup.samples, 1 / setup.sample_rate_hz)
    amplitude = np.sqrt(np.maximum(power - np.quantile(power, 0.2), 0))
    return amplitude / (amplitude.max() or 1) * band_pass(frequency, *setup.band_hz)


def sparse_reflectivity(model: ForwardModel, traces: Floats) -> Complexes:
    """FISTA on a working set of voxels, which grows by those that best explain what is left."""
    reflectivity = np.zeros(model.shape, complex)
    least_penalty = 0.0
    for _ in range(_ROUNDS):
        pull = np.abs(model.adjoint(traces - model.forward(reflectivity)))
        least_penalty = least_penalty or _LEAST_PENALTY * float(pull.max())
        if least_penalty == 0:
            break
        # Rayleigh noise passes 4 times its median once in 65,000.
        penalty = max(least_penalty, 4 * float(np.median(pull[pull > 0])), 0.3 * float(pull.max()))
        new = min(_NEW_VOXELS_A_TRACE * len(traces), pull.size)
        working = (pull >= max(penalty, np.partition(pull.ravel(), -new)[-new])) | (
            reflectivity != 0
        )
        if not working.any():
            break
        reflectivity = _fista(model, traces, reflectivity, working, penalty)
    # Without the penalty, the voxels that were kept regain their full strength.
    kept = reflectivity != 0
    return _fista(model, traces, reflectivity, kept, 0) if kept.any() else reflectivity


def _fista(
    model: ForwardModel, traces: Floats, start: Complexes, working: Bools, penalty: float
) -> Complexes:
    volume = np.zeros(model.shape, complex)

    def predicted(values: Complexes) -> Floats:
        volume[working] = values
        return model.forward(volume)

    probe = model.adjoint(traces, working)[working]
    for _ in range(8):
        probe = model.adjoint(predicted(probe / np.linalg.norm(probe)), working)[working]
    step = 1 / (1.2 * np.linalg.norm(probe))

    current = ahead = start[working]
    for iteration in range(1, _STEPS_A_ROUND + 1):
        moved = ahead + step * model.adjoint(traces - predicted(ahead), working)[working]
        shrunk = moved * np.maximum(1 - step * penalty / np.maximum(np.abs(moved), 1e-300), 0)
        current, ahead = shrunk, shrunk + (iteration - 1) / (iteration + 2) * (shrunk - current)
    volume[working] = current
    return volume
