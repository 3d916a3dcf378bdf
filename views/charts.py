"""Charts for the commands that model noise, signals and detection."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from flawscout.algorithms.arrays import Floats
from flawscout.algorithms.detection import Detection
from flawscout.algorithms.noise.statistics import Agreement, NoiseStatistics
from flawscout.scanning.rig import Metamodel

# More lines than this only hide each other, and are slow to draw.
_MOST_LINES = 1500


def noise_chart(
    measured: NoiseStatistics,
    generated: NoiseStatistics,
    agreements: dict[str, Agreement],
    frequency_mhz: Floats,
) -> Figure:
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    for place, (name, agreement) in enumerate(agreements.items(), start=1):
        axes = figure.add_subplot(
            2,
            2,
            place,
            xlabel=name,
            ylabel="density",
            title=f"KS distance {agreement.ks_distance:.3f}",
        )
        _, edges, _ = axes.hist(
            measured.distributions()[name], 40, density=True, color="0.75", label="measured"
        )
        axes.hist(
            generated.distributions()[name],
            edges.tolist(),
            density=True,
            histtype="step",
            color="C3",
            label="generated",
        )
        if place == 1:
            axes.legend()
    axes = figure.add_subplot(
        2, 2, 4, xlabel="frequency (MHz)", ylabel="magnitude", title="Spectrum"
    )
    axes.fill_between(frequency_mhz, measured.spectrum, color="0.75")
    axes.plot(frequency_mhz, generated.spectrum, color="C3")
    return figure


def metamodel_chart(metamodel: Metamodel) -> Figure:
    """The histogram of the errors, and where in the parameters the large ones lie."""
    errors = np.maximum(100 * metamodel.errors, 1e-6)
    inputs = metamodel.surrogate.inputs
    figure = Figure(figsize=(max(10, 1.7 * inputs.shape[1]), 8), layout="constrained")
    histogram, parallel = figure.subplots(2)
    histogram.hist(
        errors, np.geomspace(errors.min() * 0.99, errors.max() * 1.01, 40).tolist(), color="0.6"
    )
    histogram.axvline(errors.mean(), color="C3")
    title = f"Ten-fold cross-validation of {len(errors)} samples: mean {errors.mean():.3g} %"
    histogram.set(xscale="log", xlabel="NL2E (%)", ylabel="samples", title=title)

    shown = np.argsort(errors)[::-1][:: len(errors) // _MOST_LINES + 1][::-1]
    norm = LogNorm(errors.min() * 0.99, errors.max() * 1.01)
    heights = np.column_stack([inputs, norm(errors)])[shown]
    lines = LineCollection(
        [np.column_stack([np.arange(len(each)), each]) for each in heights],
        array=errors[shown],
        norm=norm,
        cmap="magma_r",
        linewidths=0.6,
    )
    parallel.add_collection(lines)
    labels = [
        f"{name}\n{low:g} to {high:g}" for name, (low, high) in metamodel.recipe.parameters.items()
    ]
    parallel.set_xticks(range(len(labels) + 1), [*labels, "NL2E"], fontsize=8, parse_math=False)
    parallel.set(xlim=(0, len(labels)), ylim=(-0.02, 1.02), yticks=[])
    parallel.grid(axis="x", color="black")
    figure.colorbar(lines, label="NL2E (%)")
    return figure


def detection_chart(summary: dict[str, Any], detection: Detection) -> Figure:
    sizes = np.array([flaw[2] for trial in summary["trials"] for flaw in trial["flaws"]])
    figure = Figure(figsize=(8, 4.8), layout="constrained")
    axes = figure.add_subplot(xlabel="flaw diameter (mm)", ylabel="probability of detection")
    axes.plot(
        sizes,
        [hit for trial in summary["trials"] for hit in trial["hits"]],
        "|",
        color="0.3",
        ms=10,
        label="found or missed",
    )
    span = np.linspace(sizes.min(), sizes.max(), 300)
    axes.plot(span, detection.probability(span), label="fit")
    for name, size, style in (("a90", detection.a90, "--"), ("a90/95", detection.a90_95, ":")):
        if size:
            axes.axvline(size, color="C3", ls=style, label=f"{name} = {size:.3g} mm")
    axes.axhline(0.9, color="0.8", zorder=0)
    axes.set_title(
        f"{summary['found']} of {summary['flaws']} flaws found on {summary['parts']} parts, "
        f"{summary['false_calls_per_part']:.2g} false calls per part"
    )
    axes.legend(loc="center right")
    return figure
