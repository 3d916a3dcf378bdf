"""A map of values under a Matérn prior, with its uncertainty."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from flawscout.algorithms.arrays import Floats, Ints
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.matern.covariance import practical_range_mm
from flawscout.algorithms.matern.fit import MapError, Observations
from flawscout.algorithms.matern.mcmc import sample_posterior
from flawscout.algorithms.matern.posterior import Posterior
from flawscout.algorithms.matern.zones import Zone, fit_zones
from flawscout.analysis.result import MAP, Progress, Result
from flawscout.settings.job import ReconstructSettings
from flawscout.storage.result import ResultFile, Variable

# The width of a Gaussian footprint at half its height, in standard deviations.
_DIAMETER_IN_SIGMAS = 2 * np.sqrt(2 * np.log(2))
# With fewer independent samples a chain's 95 % interval is unreliable, and a note says so.
_LEAST_EFFECTIVE_SAMPLES = 30
# Noise above this multiple of the field's standard deviation leaves little to map.
_MOST_NOISE_RATIO = 2


def matern_map(
    result: Result,
    file: ResultFile,
    settings: ReconstructSettings,
    labels: Ints | None,
    progress: Progress,
) -> None:
    """Regions are independent, each with a prior of its own. `labels` number them by node."""
    grid = result.grid
    labels = _labels_of_shapes(grid, settings) if labels is None else labels
    maps: dict[str, Floats] = defaultdict(lambda: np.where(grid.inside, 0.0, np.nan))
    priors: list[dict[str, Any]] = []
    posteriors = {}
    with threadpool_limits(1):
        for region, zone in _zones(result, labels, settings.footprint_mm, progress):
            layers, chains = _solve(zone.posterior, settings.draws, progress)
            for name, layer in layers.items():
                maps[name] += layer * zone.share * (labels == region)
            prior = {"region": region, "zone": zone.name, **_described(zone.posterior)}
            priors.append(prior | {"chains": chains} if chains else prior)
            posteriors[f"Region {region}, {zone.name}"] = zone.posterior

    precision = sum(prior["field_std"] ** -2 for prior in priors)
    for prior in priors:
        prior["weight"] = prior["field_std"] ** -2 / precision
    result.summary["reconstruction"]["priors"] = priors
    result.posteriors = posteriors
    result.notes += _notes(result, priors)
    result.value_map = maps.pop("value_map")
    file.add({name: Variable(MAP, layer, result.survey.unit) for name, layer in maps.items()})


def _labels_of_shapes(grid: Grid, settings: ReconstructSettings) -> Ints:
    """Each node's region: from 1 in the order of the shapes, and 0 where no shape covers it."""
    labels = np.zeros(grid.shape, dtype=np.int64)
    for number, shape in enumerate(settings.regions, start=1):
        labels[shape.covers(grid.x_mm, grid.y_mm)] = number
    return labels


def _zones(
    result: Result, labels: Ints, footprint_mm: float, progress: Progress
) -> Iterator[tuple[int, Zone]]:
    regions = np.unique(labels[result.grid.inside]).tolist()
    for done, region in enumerate(regions):
        progress("fitting the prior", done / len(regions))
        own = labels.ravel()[result.nodes] == region
        nodes = result.nodes[own]
        values = result.survey.values[own]
        try:
            data = Observations.of(result.grid, nodes, values, footprint_mm / _DIAMETER_IN_SIGMAS)
        except MapError as error:
            raise MapError(f"region {region}: {error}" if len(regions) > 1 else error) from error
        for zone in fit_zones(data):
            yield region, zone


def _solve(
    posterior: Posterior, draws: int, progress: Progress
) -> tuple[dict[str, Floats], dict[str, Any]]:
    """The maps by name, and with draws the summary of each chain."""
    layers = {"value_map": posterior.mean(), "value_std": posterior.std()}
    if not draws:
        return layers, {}
    sampled = sample_posterior(
        posterior.data, posterior.model, draws, progress=partial(progress, "sampling")
    )
    layers |= {"value_lower": sampled.lower, "value_upper": sampled.upper}
    return layers, {name: asdict(chain) for name, chain in sampled.chains.items()}


def _described(posterior: Posterior) -> dict[str, Any]:
    model = posterior.model
    data = posterior.data
    return {
        "points": len(data.nodes),
        "nu": model.smoothness,
        "length_mm": [model.range_mm, model.range_mm / model.ratio],
        "practical_range_mm": [practical_range_mm(model), practical_range_mm(model) / model.ratio],
        "angle_deg": model.angle_deg if model.ratio > 1 else None,
        "field_std": data.spread * model.sill**0.5,
        "noise_std": data.spread * model.nugget**0.5,
    }


def _notes(result: Result, priors: list[dict[str, Any]]) -> Iterator[str]:
    if result.survey.has_traces:
        yield "The gated values were mapped; 'matern' neither fills in traces nor focuses."
    # A quiet background beside reflectors is no cause for doubt, so a region is judged whole.
    with_field = {
        each["region"]
        for each in priors
        if each["noise_std"] <= _MOST_NOISE_RATIO * each["field_std"]
    }
    if any(prior["region"] not in with_field for prior in priors):
        yield "The readings are mostly noise at this spacing, so the map stays near their mean."
    chains = [chain for prior in priors for chain in prior.get("chains", {}).values()]
    worth = min((chain["effective_sample_size"] for chain in chains), default=np.inf)
    if worth < _LEAST_EFFECTIVE_SAMPLES:
        yield f"A chain is worth only {worth:.0f} independent samples; raise the number of draws."
    if result.indications:
        yield "A smooth prior blurs sharp edges; the outlines do not depend on it."
