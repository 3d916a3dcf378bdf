"""The overview picture. It is drawn from the summary and the stored maps alone."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from scipy import ndimage

from flawscout.algorithms.arrays import Bools, Floats, Ints
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.signals.gate_set import MAIN
from flawscout.storage.result import Maps
from flawscout.views.outcome import headline, proposal_line
from flawscout.views.pictures import grid_of, show_map, value_label

_OUTLINE = "#ff3b30"
_DOUBT = "#ff9ff3"
_MOST_DOUBTS = 8
_MOST_DOTS = 20_000
_MOST_CROSSES = 2000
_MOST_LABELS = 30
_MOST_ZONES = 30
_MOST_GATES = 6
_HATCH = "////"
_HATCH_COLOUR = "0.55"
_HALO = [withStroke(linewidth=2.2, foreground="black")]
_LABEL_GAP_POINTS = 2
# A mask that was resampled moves each edge of an outline by up to half a pitch.
_SAME_WITHIN_PITCHES = 4


def overview(summary: Mapping[str, Any], maps: Maps) -> Figure:
    """The map of each gate that indicates, with the points, zones, unread areas and flaws."""
    gates = summary.get("gates", {MAIN: {"indicates": True}})
    names = [name for name, gate in gates.items() if gate["indicates"]][:_MOST_GATES]
    width_mm, height_mm = grid_of(maps).size_mm
    most_inches = max(8 / len(names), 3.5)
    map_inches = float(np.clip(7.4 * height_mm / max(width_mm, 1e-9), 1.5, most_inches))
    figure = Figure(figsize=(9, len(names) * (map_inches + 0.5) + 1), layout="compressed")
    panels = figure.subplots(len(names), squeeze=False)[:, 0]
    for axes, name in zip(panels, names, strict=True):
        _draw_map(figure, axes, *seen_by(name, summary, maps))
        _draw_doubts(axes, summary, maps)
        _draw_flaws_of(name, axes, summary, maps)
    panels[0].set_title(_title(summary), parse_math=False)
    legend: dict[str, Artist] = {}
    for axes in panels:
        handles, labels = axes.get_legend_handles_labels()
        legend |= dict(zip(labels, handles, strict=True))
    if legend:
        figure.legend(
            legend.values(),
            legend,
            loc="outside lower center",
            ncols=6,
            frameon=False,
            markerscale=1.5,
        )
    return figure


def seen_by(gate: str, summary: Mapping[str, Any], maps: Maps) -> tuple[dict[str, Any], Maps]:
    """The summary and the maps with one gate's readings in place of those of ``[gate]``."""
    if gate == MAIN or f"map_{gate}" not in maps.arrays:
        return dict(summary), maps
    own = summary["gates"][gate]
    arrays = {
        "value_map": maps.arrays[f"map_{gate}"],
        "point_value": maps.arrays[f"point_gate_{gate}"],
    }
    quantity = f"{gate}: {own['measure'].replace('_', ' ')}"
    return {**summary, "unit": own["unit"]}, Maps(maps.arrays | arrays, {"quantity": quantity})


def _draw_map(figure: Figure, axes: Axes, summary: Mapping[str, Any], maps: Maps) -> None:
    grid = grid_of(maps)
    image = show_map(axes, grid, maps.arrays["value_map"])
    figure.colorbar(image, ax=axes, label=value_label(summary, maps))
    axes.set_autoscale_on(False)
    _draw_unread(axes, grid, maps)
    _draw_points(axes, summary, maps)
    if "zone_map" in maps.arrays:
        _draw_zones(axes, grid, maps.arrays["zone_map"])


def _draw_flaws_of(gate: str, axes: Axes, summary: Mapping[str, Any], maps: Maps) -> None:
    """Those that this gate saw, and those that focusing found, under their numbers in the list."""
    mask = maps.arrays["flaw_mask"]
    numbered = dict(enumerate(summary["indications"], start=1))
    if "gates" in summary:
        own = {name: maps.arrays.get(f"flaws_in_{name}", False) for name in summary["gates"]}
        mask = own[gate] | (mask & ~reduce(np.logical_or, own.values()))
        numbered = {n: flaw for n, flaw in numbered.items() if gate in flaw.get("gates", [gate])}
    if mask.any():
        _draw_flaws(axes, grid_of(maps), numbered, mask)


def _draw_points(axes: Axes, summary: Mapping[str, Any], maps: Maps) -> None:
    points_mm = np.column_stack([maps.arrays["point_x_mm"], maps.arrays["point_y_mm"]])
    invalid = np.isnan(maps.arrays["point_value"])
    if len(points_mm) <= min(_MOST_DOTS, summary["nodes"] / 2):
        size = float(np.clip(60 / np.sqrt(len(points_mm) + 1), 0.6, 3))
        axes.plot(*points_mm[~invalid].T, "o", ms=size, mfc="w", mec="k", mew=0.3, label="measured")
    if invalid.any() and invalid.sum() <= _MOST_CROSSES:
        cross = float(np.clip(30 / np.sqrt(invalid.sum()), 1.5, 5))
        axes.plot(*points_mm[invalid].T, "x", ms=cross, color="orange", label="invalid")
    unchecked_mm = np.array(summary["unchecked_outliers_mm"])
    if len(unchecked_mm):
        axes.plot(*unchecked_mm.T, "o", ms=7, mfc="none", mec="orange", label="unchecked outlier")


def _title(summary: Mapping[str, Any]) -> str:
    interpolator = summary.get("reconstruction", {}).get("interpolate")
    how = ", ".join(filter(None, (summary.get("strategy"), interpolator, summary["state"])))
    part = f"{summary['part']}: " if summary["part"] else ""
    verdict = ". ".join(filter(None, (proposal_line(summary), headline(summary))))
    return f"{verdict}\n{part}{summary['points']:,} of {summary['nodes']:,} nodes ({how})"


def _draw_unread(axes: Axes, grid: Grid, maps: Maps) -> None:
    """Hatching tells what was to be inspected and gave no reading from what was excluded."""
    unread = grid.inside & np.isnan(maps.arrays["value_map"])
    # Single dropouts would only be specks of hatching.
    areas = ndimage.binary_opening(unread, np.ones(np.minimum(grid.shape, 2)))
    if areas.any():
        hatching = axes.contourf(*_padded(grid, areas), [0.5, 2], colors="w", hatches=[_HATCH])
        hatching.set_edgecolor(_HATCH_COLOUR)
        hatching.set_linewidth(0)
        axes.fill([], [], fc="w", ec=_HATCH_COLOUR, hatch=_HATCH, label="no reading")


def _draw_doubts(axes: Axes, summary: Mapping[str, Any], maps: Maps) -> None:
    """Each under its kind. Single readings are widened, so that they show."""
    numbers = maps.arrays.get("doubt_map")
    if numbers is None or not numbers.any():
        return
    grid = grid_of(maps)
    shown = ndimage.maximum_filter(numbers > 0, max(grid.shape) // 100 * 2 + 1)
    axes.contour(*_padded(grid, shown), [0.5], colors=_DOUBT, linewidths=1.2, linestyles="dashed")
    axes.plot([], [], color=_DOUBT, ls="dashed", label="in doubt")
    middle_mm = grid.x_mm.mean()
    for doubt in [each for each in summary["doubts"] if not each["whole_scan"]][:_MOST_DOUBTS]:
        axes.text(
            doubt["x_mm"],
            doubt["y_mm"],
            f" {doubt['kind'].replace('_', ' ')}? ",
            ha="left" if doubt["x_mm"] < middle_mm else "right",
            va="bottom" if doubt["y_mm"] < grid.y_mm.mean() else "top",
            color=_DOUBT,
            path_effects=_HALO,
        )


def _draw_zones(axes: Axes, grid: Grid, zones: Ints) -> None:
    """The borders between zones, each once. Unread nodes count with the nearest zone."""
    numbers = np.unique(zones[zones > 0])
    if len(numbers) < 2:
        return
    nearest = ndimage.distance_transform_edt(
        zones == 0, return_distances=False, return_indices=True
    )
    x_mm, y_mm, _ = _padded(grid, grid.inside)
    filled = np.pad(zones[tuple(nearest)], 1, mode="edge")
    off_part = np.pad(~ndimage.binary_fill_holes(zones > 0), 1, mode="edge")
    for number in numbers[:-1][:_MOST_ZONES]:
        own = np.ma.array(filled == number, mask=off_part | (filled < number))
        if own.any() and not own.all():
            axes.contour(x_mm, y_mm, own, [0.5], colors="w", linewidths=0.9, path_effects=_HALO)
    axes.plot([], [], color="w", lw=0.9, path_effects=_HALO, label="border of a zone")


def draw_outlines(axes: Axes, grid: Grid, mask: Bools) -> None:
    axes.contour(*_padded(grid, mask), [0.5], colors=_OUTLINE, linewidths=1.2)


def _draw_flaws(axes: Axes, grid: Grid, numbered: Mapping[int, Any], mask: Bools) -> None:
    draw_outlines(axes, grid, mask)
    axes.plot([], [], color=_OUTLINE, label="indication")
    parts = ndimage.value_indices(ndimage.label(mask, np.ones((3, 3)))[0].ravel(), ignore_value=0)
    parts_mm = [grid.positions(nodes) for (nodes,) in parts.values()]
    middle_mm = np.array([grid.x_mm.mean(), grid.y_mm.mean()])
    for number, flaw in list(numbered.items())[:_MOST_LABELS]:
        own_mm = _places_of(flaw, parts_mm, grid)
        # On the side that faces the middle of the map there is always room.
        side = np.where(own_mm.mean(axis=0) <= middle_mm, 1, -1)
        axes.annotate(
            str(number),
            own_mm[(own_mm @ side).argmax()] + side * np.array(grid.pitch_mm) / 2,
            tuple(_LABEL_GAP_POINTS * side),
            textcoords="offset points",
            ha="left" if side[0] > 0 else "right",
            va="bottom" if side[1] > 0 else "top",
            color="white",
            path_effects=_HALO,
            annotation_clip=False,
        )


def _places_of(flaw: Mapping[str, Any], parts_mm: list[Floats], grid: Grid) -> Floats:
    """The positions of an indication's nodes, among those of the mask's connected parts."""
    centre_mm = np.array([flaw["x_mm"], flaw["y_mm"]])
    size_mm = np.array([flaw["width_mm"], flaw["height_mm"]])

    def mismatch_mm(part_mm: Floats) -> float:
        off_centre_mm = np.abs(part_mm.mean(axis=0) - centre_mm)
        off_size_mm = np.abs(np.ptp(part_mm, axis=0) + grid.pitch_mm - size_mm)
        return float((off_centre_mm + off_size_mm).sum())

    best = min(parts_mm, key=mismatch_mm)
    if mismatch_mm(best) <= _SAME_WITHIN_PITCHES * max(grid.pitch_mm):
        return best
    # It lies within another indication, or was lost to a coarser pitch.
    return np.asarray(centre_mm + size_mm / 2 * np.array([[0, 1], [0, -1]]))


def _padded(grid: Grid, mask: Bools) -> tuple[Floats, Floats, Bools]:
    """A margin closes outlines at the border, and gives a line scan something to contour."""
    x_mm, y_mm = (
        np.r_[axis[0] - pitch, axis, axis[-1] + pitch]
        for axis, pitch in zip((grid.x_mm, grid.y_mm), grid.pitch_mm, strict=True)
    )
    return x_mm, y_mm, np.pad(mask, 1)
