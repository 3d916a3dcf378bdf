"""What a focused volume shows: its reflectors, the indications' depths, and C-, B- and D-scans."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from flawscout.algorithms.arrays import Bools
from flawscout.algorithms.focusing.reflectors import Projections, find_reflectors, wall_free
from flawscout.algorithms.focusing.setup import Setup
from flawscout.daemon.results.pictures import show_map
from flawscout.daemon.results.result import Result

_RANGE_DB = 30


def focused_views(
    result: Result, saft: Any, setup: Setup, gate_us: tuple[float, float] | None
) -> Figure:
    """Also adds the depths and the reflectors to the result's summary."""
    grid, z_mm = result.grid, setup.z_mm
    rows = np.unique(np.linspace(0, grid.shape[0] - 1, 24).astype(int))
    profiles = np.concatenate([saft[row][:: grid.shape[1] // 200 + 1] for row in rows])
    looked_at = wall_free(profiles, setup) & _gated(setup, gate_us)
    projections = Projections(saft, looked_at, setup)
    result.summary["reflectors"] = find_reflectors(projections, grid, setup)

    # An indication is what its gate saw, so its depth is sought within that gate.
    gate = result.survey.gate
    in_gate = looked_at & _gated(setup, None if gate.front_wall_us else gate.window_us)
    for flaw in result.summary["indications"]:
        box = tuple(
            slice(*np.searchsorted(axis, (centre - size / 2 - 1e-9, centre + size / 2 + 1e-9)))
            for axis, centre, size in (
                (grid.y_mm, flaw["y_mm"], flaw["height_mm"]),
                (grid.x_mm, flaw["x_mm"], flaw["width_mm"]),
            )
        )
        profile = (
            np.max(
                [saft[row, box[1]].max(axis=0) for row in range(box[0].start, box[0].stop)], axis=0
            )
            * in_gate
        )
        flaw |= setup.locate(int(profile.argmax())) if profile.any() else {}

    line = grid.shape[0] == 1
    figure = Figure(figsize=(9, 5.5) if line else (11, 8.5), layout="constrained")
    axes = figure.subplot_mosaic(
        "B" if line else "CC;BD",
        **(
            {}
            if line
            else {"width_ratios": np.clip(np.array(grid.size_mm) / max(grid.size_mm), 0.35, 1)}
        ),
    )
    top = max(float(projections.from_side.max()), 1e-30)

    def decibels(amplitude: Any) -> Any:
        return 20 * np.log10(np.maximum(amplitude / top, 1e-6))

    sections = {
        "B": ("x", grid.x_mm, projections.from_side),
        "D": ("y", grid.y_mm, projections.from_end),
    }
    for key, (name, along, section) in list(sections.items())[: 1 if line else 2]:
        extent = (along[0], along[-1] + 1e-6, z_mm[-1], z_mm[0])
        image = axes[key].imshow(
            np.where(looked_at, decibels(section), np.nan).T,
            "inferno",
            aspect="auto",
            extent=extent,
            vmin=-_RANGE_DB,
            vmax=0,
        )
        axes[key].set(
            title=f"{key}-scan",
            xlabel=f"{name} (mm)",
            ylabel="z from the probe (mm)",
            facecolor="0.6",
        )
        for each in result.summary["reflectors"]:
            axes[key].plot(
                each[f"{name}_mm"], each["z_mm"], "o", mfc="none", mec="cyan", ms=13, mew=0.8
            )
    if not line:
        show_map(axes["C"], grid, decibels(projections.from_top.max(axis=0)), "inferno").set_clim(
            -_RANGE_DB, 0
        )
        axes["C"].set_title("C-scan")
    figure.colorbar(image, ax=list(axes.values()), label="dB", shrink=0.7)
    figure.supxlabel(
        "Largest amplitude along each line of sight. Grey: a wall, or outside the gate.", fontsize=9
    )
    return figure


def _gated(setup: Setup, gate_us: tuple[float, float] | None) -> Bools:
    top, bottom = (
        (setup.depth_mm(each * 1e-6) for each in gate_us) if gate_us else (-np.inf, np.inf)
    )
    return (setup.z_mm >= top) & (setup.z_mm <= bottom)
