"""What a focused volume shows: its reflectors, the indications' depths, and C-, B- and D-scans."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from flawscout.algorithms.arrays import Bools, Floats
from flawscout.algorithms.focusing.reflectors import Projections, find_reflectors, wall_free
from flawscout.algorithms.focusing.setup import Setup
from flawscout.algorithms.grid import Grid
from flawscout.daemon.results.pictures import show_map
from flawscout.daemon.results.result import Result

_RANGE_DB = 30
_PROFILE_ROWS, _PROFILES_A_ROW = 24, 200


def focused_views(
    result: Result, saft: Any, setup: Setup, gate_us: tuple[float, float] | None
) -> Figure:
    """Also adds the depths and the reflectors to the result's summary."""
    grid, gate = result.grid, result.survey.gate
    looked_at = wall_free(_some_profiles(saft, grid), setup) & _gated(setup, gate_us)
    projections = Projections(saft, looked_at, setup)
    reflectors = result.summary["reflectors"] = find_reflectors(projections, grid, setup)
    # An indication is what its gate saw, so its depth is sought within that gate.
    in_gate = looked_at & _gated(setup, None if gate.front_wall_us else gate.window_us)
    for flaw in result.summary["indications"]:
        if (profile := _profile_under(flaw, saft, grid) * in_gate).any():
            flaw |= setup.locate(int(profile.argmax()))
    return _figure(projections, reflectors, grid, setup.z_mm, looked_at)


def _some_profiles(saft: Any, grid: Grid) -> Floats:
    """(n, nz) from all over the part."""
    ny, nx = grid.shape
    rows = np.unique(np.linspace(0, ny - 1, _PROFILE_ROWS).astype(int))
    return np.concatenate([saft[row][:: nx // _PROFILES_A_ROW + 1] for row in rows])


def _profile_under(flaw: dict[str, Any], saft: Any, grid: Grid) -> Floats:
    """The largest amplitude at each depth, within an indication's bounding box."""

    def span(axis_mm: Floats, centre_mm: float, size_mm: float) -> list[int]:
        reach_mm = size_mm / 2 + 1e-9
        return list(np.searchsorted(axis_mm, (centre_mm - reach_mm, centre_mm + reach_mm)))

    rows = range(*span(grid.y_mm, flaw["y_mm"], flaw["height_mm"]))
    columns = slice(*span(grid.x_mm, flaw["x_mm"], flaw["width_mm"]))
    return np.asarray(np.max([saft[row, columns].max(axis=0) for row in rows], axis=0))


def _figure(
    projections: Projections,
    reflectors: list[dict[str, float]],
    grid: Grid,
    z_mm: Floats,
    looked_at: Bools,
) -> Figure:
    top = max(float(projections.from_side.max()), 1e-30)

    def decibels(amplitude: Floats) -> Floats:
        return np.asarray(20 * np.log10(np.maximum(amplitude / top, 1e-6)))

    def draw_section(axes: Axes, name: str, along_mm: Floats, section: Floats) -> AxesImage:
        shown = np.where(looked_at, decibels(section), np.nan).T
        extent = (along_mm[0], along_mm[-1] + 1e-6, z_mm[-1], z_mm[0])
        image = axes.imshow(shown, "inferno", aspect="auto", extent=extent, clim=(-_RANGE_DB, 0))
        for each in reflectors:
            axes.plot(each[f"{name}_mm"], each["z_mm"], "o", mfc="none", mec="cyan", ms=13, mew=0.8)
        axes.set(xlabel=f"{name} (mm)", ylabel="z from the probe (mm)", facecolor="0.6")
        return image

    if grid.shape[0] == 1:
        figure = Figure(figsize=(9, 5.5), layout="constrained")
        panels = figure.subplot_mosaic("B")
    else:
        figure = Figure(figsize=(11, 8.5), layout="constrained")
        widths = np.clip(np.array(grid.size_mm) / max(grid.size_mm), 0.35, 1)
        panels = figure.subplot_mosaic("CC;BD", width_ratios=widths)
        from_top = decibels(projections.from_top.max(axis=0))
        show_map(panels["C"], grid, from_top, "inferno").set_clim(-_RANGE_DB, 0)
        draw_section(panels["D"], "y", grid.y_mm, projections.from_end)
    image = draw_section(panels["B"], "x", grid.x_mm, projections.from_side)
    for letter, axes in panels.items():
        axes.set_title(f"{letter}-scan")
    figure.colorbar(image, ax=list(panels.values()), label="dB", shrink=0.7)
    figure.supxlabel(
        "Largest amplitude along each line of sight. Grey: a wall, or outside the gate.", fontsize=9
    )
    return figure


def _gated(setup: Setup, gate_us: tuple[float, float] | None) -> Bools:
    top, bottom = (
        (setup.depth_mm(each * 1e-6) for each in gate_us) if gate_us else (-np.inf, np.inf)
    )
    return (setup.z_mm >= top) & (setup.z_mm <= bottom)
