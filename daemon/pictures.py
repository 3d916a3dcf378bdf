"""Pictures of results."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patheffects import withStroke

from flawscout.algorithms.arrays import Floats
from flawscout.algorithms.grid import Grid
from flawscout.storage.files import replacing

if TYPE_CHECKING:
    from flawscout.daemon.results import ScanResult

_OUTLINE = "#ff3b30"
_MOST_DOTS = 20_000
_MOST_LABELS = 30


def save_figure(figure: Figure, path: Path) -> None:
    with replacing(path) as draft:
        figure.savefig(draft, dpi=120, bbox_inches="tight")


def show_map(axes: Axes, grid: Grid, values: Floats, colours: str = "viridis") -> AxesImage:
    dx, dy = grid.pitch_mm
    extent = (
        grid.x_mm[0] - dx / 2,
        grid.x_mm[-1] + dx / 2,
        grid.y_mm[0] - dy / 2,
        grid.y_mm[-1] + dy / 2,
    )
    axes.set(xlabel="x (mm)", ylabel="y (mm)", facecolor="0.85")
    slender = max(grid.shape) > 12 * min(grid.shape)
    return axes.imshow(
        values, colours, aspect="auto" if slender else "equal", origin="lower", extent=extent
    )


def overview(result: "ScanResult") -> Figure:
    """The map, the points and the flaws' outlines."""
    grid, summary = result.grid, result.summary
    width, height = grid.size_mm
    figure = Figure(
        figsize=(9, float(np.clip(7.4 * height / max(width, 1e-9), 1.5, 8)) + 1.5),
        layout="compressed",
    )
    axes = figure.add_subplot()
    quantity = result.job.gate.measure.replace("_", " ") if result.has_traces else "value"
    label = f"{quantity} ({result.unit})" if result.unit else quantity
    figure.colorbar(show_map(axes, grid, result.value_map), label=label)
    axes.set_autoscale_on(False)

    invalid = np.isnan(result.values)
    if len(result.nodes) <= _MOST_DOTS:
        size = float(np.clip(60 / np.sqrt(len(result.nodes) + 1), 0.6, 3))
        axes.plot(
            *result.points_mm[~invalid].T,
            "o",
            ms=size,
            mfc="white",
            mec="black",
            mew=0.3,
            label="measured",
        )
    if invalid.any():
        axes.plot(*result.points_mm[invalid].T, "x", ms=5, color="orange", label="invalid")
    if len(unchecked := grid.positions(result.flaws.unchecked_nodes)):
        axes.plot(*unchecked.T, "o", ms=7, mfc="none", mec="orange", label="unchecked outlier")
    if result.flaws.mask.any():
        _draw_flaws(axes, result)

    found = len(summary["indications"])
    axes.set_title(
        f"{result.job.part.name or result.folder.resolve().name}\n"
        f"{found} indication{'s' * (found != 1)} from {summary['points']:,} "
        f"of {summary['nodes']:,} nodes "
        f"({summary['strategy']}, {summary['state']})",
        parse_math=False,
    )
    if axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside lower center", ncols=4, frameon=False, markerscale=1.5)
    return figure


def save_overview(result: "ScanResult", path: Path) -> None:
    save_figure(overview(result), path)


def _draw_flaws(axes: Axes, result: "ScanResult") -> None:
    grid = result.grid
    # The margin closes outlines at the border, and gives a line scan something to contour.
    x_mm, y_mm = (
        np.r_[axis[0] - pitch, axis, axis[-1] + pitch]
        for axis, pitch in zip((grid.x_mm, grid.y_mm), grid.pitch_mm, strict=True)
    )
    axes.contour(x_mm, y_mm, np.pad(result.flaws.mask, 1), [0.5], colors=_OUTLINE, linewidths=1.2)
    axes.plot([], [], color=_OUTLINE, label="indication")
    halo = [withStroke(linewidth=2.5, foreground="black")]
    for number, flaw in enumerate(result.summary["indications"][:_MOST_LABELS], start=1):
        corner = (
            flaw["x_mm"] + flaw["width_mm"] / 2,
            min(flaw["y_mm"] + flaw["height_mm"] / 2, grid.y_mm[-1]),
        )
        axes.text(*corner, str(number), color="white", path_effects=halo, clip_on=True)
