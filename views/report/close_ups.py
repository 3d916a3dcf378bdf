"""The pictures that only the report has: each gate's map, and each indication from near."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from flawscout.algorithms.arrays import Floats
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.signals.gate_set import MAIN
from flawscout.algorithms.signals.gates import Gate
from flawscout.instruments.record import Trace
from flawscout.storage.result import Maps
from flawscout.views.overview import draw_outlines, overview, seen_by
from flawscout.views.pictures import grid_of, plain, show_map, value_label

# A close-up reaches this share of the indication's longer side from its centre, and some pitches.
_REACH_SHARE = 0.85
_REACH_PITCHES = 5
_MOST_DOTS = 600
_UNDER_OUTLINES = 1
_MOST_GATES_DRAWN = 8
_GATE_COLOURS = ("tab:orange", "tab:green", "tab:purple", "tab:brown")


class AScan(NamedTuple):
    trace: Trace
    position_mm: tuple[float, float]
    gates: Mapping[str, Gate]


def gate_map(gate: str, summary: Mapping[str, Any], maps: Maps) -> Figure:
    """The overview, without the title that the report has already."""
    own_summary, own_maps = seen_by(gate, summary, maps)
    own_summary.pop("gates", None)
    figure = overview(own_summary, own_maps)
    figure.axes[0].set_title("")
    return figure


def close_up(
    flaw: Mapping[str, Any], summary: Mapping[str, Any], maps: Maps, a_scan: AScan | None
) -> Figure:
    """The map of the gate that found it, and the trace of its strongest reading."""
    summary, maps = seen_by(flaw.get("gate", MAIN), summary, maps)
    figure = Figure(figsize=(9 if a_scan else 3.9, 2.7), layout="constrained")
    panels = figure.subplots(1, 2, width_ratios=(1, 1.9)) if a_scan else [figure.add_subplot()]
    _draw_surroundings(panels[0], flaw, maps)
    figure.colorbar(panels[0].images[0], label=value_label(summary, maps))
    if a_scan:
        panels[0].plot(*a_scan.position_mm, "+", color="magenta", ms=9, mew=1.5)
        _draw_a_scan(panels[1], a_scan, flaw.get("time_us"))
    return figure


def _draw_surroundings(axes: Axes, flaw: Mapping[str, Any], maps: Maps) -> None:
    whole = grid_of(maps)
    reach_mm = _REACH_SHARE * max(flaw["width_mm"], flaw["height_mm"])
    reach_mm += _REACH_PITCHES * max(whole.pitch_mm)
    columns = np.abs(whole.x_mm - flaw["x_mm"]) <= reach_mm
    rows = np.abs(whole.y_mm - flaw["y_mm"]) <= reach_mm
    near = np.ix_(rows, columns)
    grid = Grid(whole.x_mm[columns], whole.y_mm[rows], whole.inside[near])
    show_map(axes, grid, maps.arrays["value_map"][near])
    axes.set_autoscale_on(False)
    axes.xaxis.set_major_locator(MaxNLocator(4))
    if maps.arrays["flaw_mask"][near].any():
        draw_outlines(axes, grid, maps.arrays["flaw_mask"][near])
    points_mm = np.column_stack([maps.arrays["point_x_mm"], maps.arrays["point_y_mm"]])
    points_mm = points_mm[(np.abs(points_mm - (flaw["x_mm"], flaw["y_mm"])) <= reach_mm).all(1)]
    if len(points_mm) <= min(_MOST_DOTS, grid.node_count / 2):
        axes.plot(*points_mm.T, "o", ms=1.8, mfc="w", mec="k", mew=0.25, zorder=_UNDER_OUTLINES)


def _draw_a_scan(axes: Axes, a_scan: AScan, echo_us: float | None) -> None:
    trace = a_scan.trace
    signal: Floats = trace.signal
    times_us = 1e6 * (trace.t0_s + np.arange(len(signal)) / trace.sample_rate_hz)
    axes.plot(times_us, signal, linewidth=0.6)
    axes.set_xlim(times_us[0], times_us[-1])
    for number, (name, gate) in enumerate(list(a_scan.gates.items())[:_MOST_GATES_DRAWN]):
        if span_us := gate.span_us(signal, trace.t0_s, trace.sample_rate_hz):
            colour = _GATE_COLOURS[number % len(_GATE_COLOURS)]
            # Matplotlib leaves a label out of the legend if it begins with "_".
            axes.axvspan(*span_us, color=colour, alpha=0.18, lw=0, label=f" {name}")
    if echo_us is not None:
        axes.axvline(echo_us, color="magenta", linestyle=":", linewidth=1, label="its echo")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower right", fontsize=8, ncols=3)
    title = "A-scan at ({:g}, {:g}) mm".format(*a_scan.position_mm)
    axes.set_title(f"{title}; the record clipped" if trace.clipped else title, fontsize=10)
    label = f"signal ({plain(trace.unit)})" if trace.unit else "signal"
    axes.set(xlabel="time after the trigger (µs)", ylabel=label)
