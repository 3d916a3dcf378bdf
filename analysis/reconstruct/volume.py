"""Reconstruction of traces: fill the grid, then focus it, tile by tile through the result file."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.spatial import cKDTree

from flawscout.algorithms.arrays import Floats, Ints
from flawscout.algorithms.focusing.forward_model import focus_points
from flawscout.algorithms.focusing.front_wall import levelled
from flawscout.algorithms.focusing.setup import Setup
from flawscout.algorithms.focusing.stolt import focus_grid
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.interpolation.methods import Block, Interpolator, Method
from flawscout.algorithms.readings import Doubt, DoubtKind
from flawscout.algorithms.signals.alignment import delayed
from flawscout.algorithms.signals.gates import Gate
from flawscout.algorithms.signals.spectra import band_pass
from flawscout.analysis.reconstruct.interpolators import interpolator_for
from flawscout.analysis.reconstruct.reflectors import Focused, read_volume
from flawscout.analysis.reconstruct.sound_path import (
    SoundPath,
    find_sound_path,
    front_wall_notes,
    stated_setup,
)
from flawscout.analysis.result import MAP, Progress, Result
from flawscout.analysis.survey import merge_repeats
from flawscout.analysis.workers import Workers
from flawscout.settings.gates import check_gate
from flawscout.settings.job import ReconstructSettings
from flawscout.settings.loading import SettingsError
from flawscout.storage.result import ResultFile, Variable

VOLUME_AXES = ("volume_y_mm", "volume_x_mm")
"""Of a volume whose pitch is not the scan's."""

_T = TypeVar("_T")
_NEIGHBOURS_BEYOND_A_TILE = 64
# Working bytes for each sample of each node, as measured, with a margin.
_FILLING_BYTES, _FOCUSING_BYTES, _VOXEL_BYTES = 56, 40, 80
_TRACES_FOR_STATISTICS = 2000
_LEAST_FOCUSED_SAMPLES = 8
_LEAST_EXPLAINED = 0.25
_WALLS_NOT_TOLD = (
    "The walls could not be told from flaws: their echoes lie on no plane, or fill the gate. Look "
    "at views.png. To judge without focusing, give a gate between the walls (--front-wall-us and "
    "--gate-us) and --interpolate matern."
)
Box = tuple[slice, slice]
"""Rows and columns."""

# In nodes. A smaller tile would be nearly all halo.
_LEAST_SIDE = 4


class Tile(NamedTuple):
    core: Box
    outer: Box
    """The core with its halo."""

    @property
    def core_in_outer(self) -> Box:
        rows, columns = (
            slice(core.start - outer.start, core.stop - outer.start)
            for core, outer in zip(self.core, self.outer, strict=True)
        )
        return rows, columns


class Volume:
    """`build` adds the traces and their focused image to `file`, and findings to `result`."""

    def __init__(
        self, result: Result, file: ResultFile, method: Method, settings: ReconstructSettings
    ) -> None:
        self._result = result
        self._file = file
        self._settings = settings
        self._grid = result.survey.filled_grid or result.grid
        self._axes = MAP if self._grid is result.grid else VOLUME_AXES
        self._scan = scan = result.survey.recording()
        self._points_mm, self._traces = merge_repeats(*scan.points())
        self._some = _some_of(len(self._traces))
        self._some_traces = self._traces[self._some]
        self._tree = cKDTree(self._points_mm)
        self._samples = scan.samples.shape[1]
        self._times_us = 1e6 * (scan.t0_s + np.arange(self._samples) / scan.sample_rate_hz)
        check_gate(Gate(window_us=settings.gate_us), scan.t0_s, scan.sample_rate_hz, self._samples)
        self._window = (
            band_pass(self._times_us, *settings.gate_us, skirt=0.02)
            if settings.gate_us
            else np.ones(self._samples)
        ).astype(np.float32)
        self._path = None if self._obstacle() else self._find_path()
        self._setup = self._path.setup if self._path else None
        self._interpolator = interpolator_for(method, settings, self._setup, len(self._traces))
        self._bytes = settings.memory_mb * 2**20

    def build(self, workers: Workers, progress: Progress) -> bool:
        """Returns whether flaws were sought between the walls, at the scan's own pitch."""
        result = self._result
        self._add_axes()
        traces = self._fill(workers, partial(progress, "interpolating"))
        if self._path is None:
            result.notes.append(f"The traces were not focused, because {self._obstacle()}.")
            return False
        result.summary["reconstruction"] |= self._path.described()
        result.doubts += [Doubt(DoubtKind.WALLS, text) for text in self._path.doubts]
        survey = result.survey
        result.notes += front_wall_notes(self._path, survey.part, survey.gate, result.grid)
        saft = self._focus(traces, self._path, workers, partial(progress, "focusing"))
        spans_us = self._settings.gate_us, self._typical_gate_us()
        volume = Focused(saft, self._grid, self._path, *spans_us, self._points_mm, self._traces)
        if not read_volume(result, volume) or self._path.is_wall_lost:
            result.doubts.append(Doubt(DoubtKind.WALLS, _WALLS_NOT_TOLD))
        return self._grid.node_area_mm2 <= result.grid.node_area_mm2 * (1 + 1e-6)

    def _add_axes(self) -> None:
        scan = self._scan
        self._file.add({"t_us": Variable(("t_us",), self._times_us, "us")})
        self._file.describe(t0_s=scan.t0_s, sample_rate_hz=scan.sample_rate_hz, **scan.medium)
        if self._axes == VOLUME_AXES:
            for name, axis_mm in zip(VOLUME_AXES, (self._grid.y_mm, self._grid.x_mm), strict=True):
                self._file.add({name: Variable((name,), axis_mm, "mm")})
            measured = np.zeros(self._grid.shape, dtype=bool)
            measured.flat[self._grid.nearest(self._points_mm)] = True
            self._file.add({"volume_measured_mask": Variable(VOLUME_AXES, measured)})

    def _typical_gate_us(self) -> tuple[float, float] | None:
        """In levelled traces. A gate that follows the front wall lies differently in each."""
        gate = self._result.survey.gate
        scan = self._scan
        if gate.window_us is None or gate.front_wall_us is None or self._path is None:
            return gate.window_us
        spans = [gate.span_us(each, scan.t0_s, scan.sample_rate_hz) for each in self._some_traces]
        delays_us = 1e6 * self._path.delays_s(self._points_mm[self._some])
        start_us, end_us = np.nanmedian(np.array(spans) - delays_us[:, None], axis=0).tolist()
        return start_us, end_us

    def _obstacle(self) -> str | None:
        """Why the traces cannot be focused, if they cannot."""
        if not self._result.survey.part.layer_velocity_m_s:
            return "the sound speed is not known (layer_velocity_m_s, or --velocity-m-s)"
        if np.count_nonzero(self._window) < _LEAST_FOCUSED_SAMPLES:
            return f"that takes {_LEAST_FOCUSED_SAMPLES} samples of each"
        if not np.diff(self._some_traces[:, self._window > 0]).any():
            return "they are flat"
        return None

    def _find_path(self) -> SoundPath:
        survey = self._result.survey
        gated = self._some_traces * self._window
        stated = stated_setup(self._scan, survey.part, self._settings, gated)
        points_mm = self._points_mm[self._some]
        return find_sound_path(stated, points_mm, self._some_traces, survey.gate.front_wall_us)

    def _fill(self, workers: Workers, progress: Callable[[float], None]) -> Any:
        grid, unit, setup = self._grid, self._scan.unit, self._setup
        traces = self._file.reserve(
            "traces", (*self._axes, "t_us"), (*grid.shape, self._samples), unit
        )
        node_bytes, halo, reflectivity = _FILLING_BYTES * self._samples, (0, 0), None
        if self._interpolator.method == "sparse" and setup:
            node_bytes = 8 * node_bytes + _VOXEL_BYTES * len(setup.z_mm)
            halo = self._halo(setup.aperture_mm / 3)
            reflectivity = self._reserve_volume("reflectivity", setup, "")
        plan = tiles(grid.shape, self._bytes / node_bytes, halo)
        variance, modelled = np.empty(grid.shape), 0
        for tile, block in _computed(plan, self._filling, workers, progress):
            inside, kept = grid.inside[tile.core], tile.core_in_outer
            traces[tile.core] = np.where(inside[..., None], block.traces[kept], np.nan)
            variance[tile.core] = np.where(inside, block.variance[kept], np.nan)
            if reflectivity is not None and block.reflectivity is not None:
                reflectivity[tile.core] = block.reflectivity[kept]
                modelled += 1
        self._file.add({"trace_variance": Variable(self._axes, variance, unit and f"({unit})^2")})
        if reflectivity is not None and modelled < len(plan):
            self._result.notes.append(
                f"In {len(plan) - modelled} of {len(plan)} tiles a few point reflectors did not "
                "predict held-out traces, so kriging alone was used."
            )
        self._judge(variance)
        return traces

    def _judge(self, variance: Floats) -> None:
        """Say how much of the traces' differences the interpolation explains, if that is known."""
        between = variance[variance > 0]
        spread = self._some_traces.astype(float).var(axis=0).mean()
        if len(between) == 0 or spread == 0:
            return
        explained = max(1 - float(between.mean() / spread), 0)
        self._result.summary["reconstruction"]["explained"] = explained
        if explained < _LEAST_EXPLAINED:
            self._result.notes.append(
                "The data are too sparse for interpolation to help: it explains "
                f"{explained:.0%} of how the traces differ."
            )

    def _filling(self, box: Box) -> Callable[[], Block]:
        """The task gets the points in the box, and those nearest to its rim."""
        grid = self._subgrid(box)
        ranks = np.arange(1, min(_NEIGHBOURS_BEYOND_A_TILE, len(self._traces)) + 1)
        rim = np.ones(grid.shape, dtype=bool)
        rim[1:-1, 1:-1] = False
        used = self._near(grid, 0)
        used[self._tree.query(grid.positions(np.flatnonzero(rim)), ranks)[1].ravel()] = True
        fill = self._interpolator.fill
        if self._path and self._path.is_tilted:
            fill = partial(_fill_along_wall, self._interpolator, self._path)
        return partial(fill, self._points_mm[used], self._traces[used].astype(np.float32), grid)

    def _focus(
        self, traces: Any, path: SoundPath, workers: Workers, progress: Callable[[float], None]
    ) -> Any:
        setup = path.setup
        self._file.add({"z_mm": Variable(("z_mm",), setup.z_mm, "mm")})
        saft = self._reserve_volume("saft", setup, self._scan.unit)
        band_share = 2 * (setup.band_hz[1] - setup.band_hz[0]) / setup.sample_rate_hz
        node_bytes = self._samples * (28 + 3 * _FOCUSING_BYTES * band_share) + 8 * len(setup.z_mm)
        # Without interpolation, points off the grid are focused from where they truly are.
        if self._interpolator.method == "none" and not self._on_nodes():
            task_for, halo = partial(self._focusing_points, path), (0, 0)
            node_bytes += _FOCUSING_BYTES * len(setup.z_mm)
        else:
            task_for = partial(self._focusing_grid, path, traces)
            halo = self._halo(0.6 * setup.aperture_mm)
        plan = tiles(self._grid.shape, self._bytes / node_bytes, halo)
        for tile, image in _computed(plan, task_for, workers, progress):
            saft[tile.core] = image[tile.core_in_outer]
        return saft

    def _focusing_points(self, path: SoundPath, box: Box) -> Callable[[], Floats]:
        grid = self._subgrid(box)
        used = self._near(grid, path.setup.aperture_mm)
        gated = self._level_and_gate(path, self._points_mm[used], self._traces[used])
        return partial(focus_points, self._points_mm[used], gated, grid, path.setup)

    def _focusing_grid(self, path: SoundPath, traces: Any, box: Box) -> Callable[[], Floats]:
        grid = self._subgrid(box)
        flat = traces[box].reshape(-1, self._samples)
        known = np.flatnonzero(np.isfinite(flat[:, 0]))
        gated = np.zeros_like(flat)
        if len(known):
            gated[known] = self._level_and_gate(path, grid.positions(known), flat[known])
            # The walls run on outside the region, or its edges would focus as reflectors.
            gated[np.isnan(flat[:, 0])] = gated.sum(axis=0) / len(known)
        return partial(focus_grid, gated.reshape(*grid.shape, -1), self._grid.pitch_mm, path.setup)

    def _level_and_gate(self, path: SoundPath, points_mm: Floats, traces: Floats) -> Floats:
        if path.is_tilted:
            traces = levelled(traces, path.delays_s(points_mm), path.setup)
        return np.asarray(traces * self._window)

    def _reserve_volume(self, name: str, setup: Setup, unit: str) -> Any:
        return self._file.reserve(
            name, (*self._axes, "z_mm"), (*self._grid.shape, len(setup.z_mm)), unit
        )

    def _on_nodes(self) -> bool:
        nearest_mm = self._grid.positions(self._grid.nearest(self._points_mm))
        return np.allclose(nearest_mm, self._points_mm, rtol=0, atol=1e-4)

    def _subgrid(self, box: Box) -> Grid:
        rows, columns = box
        return Grid.from_axes(self._grid.x_mm[columns], self._grid.y_mm[rows])

    def _near(self, grid: Grid, margin_mm: float) -> Any:
        low, high = grid.positions(np.array([0, grid.inside.size - 1]))
        within = (self._points_mm >= low - margin_mm) & (self._points_mm <= high + margin_mm)
        return within.all(axis=1)

    def _halo(self, width_mm: float) -> tuple[int, int]:
        dx, dy = self._grid.pitch_mm
        return math.ceil(width_mm / dy), math.ceil(width_mm / dx)


def _some_of(count: int) -> Ints:
    """Enough traces for statistics. A stride could fall in step with the rows of a raster."""
    return np.sort(np.random.default_rng(0).permutation(count)[:_TRACES_FOR_STATISTICS])


def _fill_along_wall(
    interpolator: Interpolator, path: SoundPath, points_mm: Floats, traces: Floats, grid: Grid
) -> Block:
    """Interpolate with the front wall's echo lined up, and then give each trace its delay back."""
    rate_hz = path.setup.sample_rate_hz
    block = interpolator.fill(points_mm, delayed(traces, -path.delays_s(points_mm) * rate_hz), grid)
    nodes_mm = grid.positions(np.arange(grid.inside.size))
    filled = delayed(block.traces.reshape(len(nodes_mm), -1), path.delays_s(nodes_mm) * rate_hz)
    measured = block.variance.ravel() == 0
    filled[measured] = traces[cKDTree(points_mm).query(nodes_mm[measured])[1]]
    return block._replace(traces=filled.reshape(block.traces.shape))


def _computed(
    plan: list[Tile],
    task_for: Callable[[Box], Callable[[], _T]],
    workers: Workers,
    progress: Callable[[float], None],
) -> Iterator[tuple[Tile, _T]]:
    """Each tile with the result of its outer box's task, as they finish."""
    tasks = ((tile, task_for(tile.outer)) for tile in plan)
    progress(0)
    for done, finished in enumerate(workers.results(tasks, len(plan)), start=1):
        yield finished
        progress(done / len(plan))


def tiles(shape: tuple[int, int], most_nodes: float, halo: tuple[int, int] = (0, 0)) -> list[Tile]:
    """Tiles whose cores cover the grid once. Each has at most `most_nodes`, halo included."""
    nodes = np.array(shape)
    cuts = np.zeros(2, dtype=int)
    while True:
        sides = np.ceil(nodes / (cuts + 1)).astype(int)
        if math.prod(np.minimum(sides + np.minimum(cuts, 2) * halo, nodes)) <= most_nodes:
            break
        if sides.max() <= _LEAST_SIDE:
            raise SettingsError(
                "the memory limit is too small for this record and aperture; raise memory_mb"
            )
        cuts[sides.argmax()] += 1
    rows, columns = map(_spans, shape, sides.tolist(), halo)
    return [
        Tile((row, column), (outer_row, outer_column))
        for row, outer_row in rows
        for column, outer_column in columns
    ]


def _spans(count: int, side: int, halo: int) -> list[tuple[slice, slice]]:
    """The tiles' spans along one axis, each without and with its halo."""

    def clipped(start: int, stop: int) -> slice:
        return slice(max(start, 0), min(stop, count))

    return [
        (clipped(start, start + side), clipped(start - halo, start + side + halo))
        for start in range(0, count, side)
    ]
