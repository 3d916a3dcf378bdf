"""Pictures of a reconstruction: the sections of a volume, and a Matérn map with its priors."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from flawscout.algorithms.arrays import Floats
from flawscout.algorithms.focusing.reflectors import Projections
from flawscout.algorithms.matern.covariance import correlation
from flawscout.algorithms.matern.posterior import Posterior
from flawscout.storage.result import Maps
from flawscout.views.pictures import grid_of, show_map, value_label

_RANGE_DB = 30
_CIRCLE: dict[str, Any] = {"marker": "o", "mfc": "none", "mec": "cyan", "ms": 13, "mew": 0.8}
# Measured points within this angle are drawn with a curve: just over half a class of directions.
_NEAR_DEG = 8


def draw_views(projections: Projections, reflectors: list[dict[str, float]]) -> Figure:
    """The reflectors are circled, and depths that were not looked at are grey."""
    grid = projections.grid
    z_mm = projections.z_mm
    z_label = "z, levelled on the front wall" if projections.is_levelled else "z from the probe"
    top = max(float(projections.from_top.max()), 1e-30)

    def decibels(amplitude: Floats) -> Floats:
        return np.asarray(20 * np.log10(np.maximum(amplitude / top, 1e-6)))

    def draw_section(axes: Axes, name: str, along_mm: Floats, section: Floats) -> AxesImage:
        shown = decibels(section).T
        extent = (along_mm[0], along_mm[-1] + 1e-6, z_mm[-1], z_mm[0])
        image = axes.imshow(shown, "inferno", aspect="auto", extent=extent, clim=(-_RANGE_DB, 0))
        for each in reflectors:
            axes.plot(each[f"{name}_mm"], each["level_z_mm"], **_CIRCLE)
        axes.set(xlabel=f"{name} (mm)", ylabel=f"{z_label} (mm)", facecolor="0.6")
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


def variogram_figure(
    summary: Mapping[str, Any], maps: Maps, posteriors: dict[str, Posterior]
) -> Figure:
    """The map and its uncertainty, over the variograms of each named prior."""
    rows = 1 + math.ceil(len(posteriors) / 2)
    figure = Figure(figsize=(11, 3.9 * rows), layout="constrained")
    panels = (
        ("value_map", "viridis", "Most probable map"),
        ("value_std", "magma", "Standard deviation"),
    )
    for place, (name, colours, title) in enumerate(panels, start=1):
        axes = figure.add_subplot(rows, 2, place, title=title)
        image = show_map(axes, grid_of(maps), maps.arrays[name], colours)
        figure.colorbar(image, label=value_label(summary, maps), shrink=0.8)
    for place, (name, posterior) in enumerate(posteriors.items(), start=3):
        axes = figure.add_subplot(rows, 2, place if len(posteriors) > 1 else (3, 4))
        _draw_variograms(axes, name, posterior)
    return figure


def _draw_variograms(axes: Axes, name: str, posterior: Posterior) -> None:
    """Draw the measured and fitted variograms, along the prior's direction and across it."""
    model = posterior.model
    data = posterior.data
    measured = data.variogram()
    lag_mm = np.linspace(0, measured.lag_mm.max(), 300)
    is_line = min(data.grid.shape) == 1
    for angle_deg in [model.angle_deg] if is_line else [model.angle_deg, model.angle_deg + 90]:
        dx_mm, dy_mm = np.outer(
            [np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))], lag_mm
        )
        shape = correlation(model, dx_mm, dy_mm, 2 * data.footprint_mm**2)
        fitted = model.nugget + model.sill * (shape[0] - shape)
        [curve] = axes.plot(lag_mm, data.spread**2 * fitted, label=f"{round(angle_deg) % 180}°")
        near = np.abs((measured.angle_deg - angle_deg + 90) % 180 - 90) <= _NEAR_DEG
        seen = data.spread**2 * measured.semivariance[near]
        axes.plot(measured.lag_mm[near], seen, "o", color=curve.get_color(), ms=4)
    across = f" and {model.range_mm / model.ratio:.3g}" if model.ratio > 1 else ""
    fit = f"ν = {model.smoothness:g}, ℓ = {model.range_mm:.3g}{across} mm"
    axes.set(title=f"{name}\n{len(data.nodes):,} points, {fit}")
    axes.set(xlabel="lag (mm)", ylabel="semivariance")
    axes.legend(title="direction")
