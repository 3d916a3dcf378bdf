"""Reconstruction of a map of values."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from flawscout.algorithms.arrays import Ints
from flawscout.algorithms.interpolation.methods import Method
from flawscout.algorithms.matern.covariance import practical_range_mm
from flawscout.algorithms.matern.fit import MapError, Observations, fit_prior
from flawscout.algorithms.matern.mcmc import sample_posterior
from flawscout.algorithms.matern.posterior import Posterior
from flawscout.daemon.results.pictures import variogram_figure
from flawscout.daemon.results.result import MAP, Result
from flawscout.daemon.results.survey import merge_repeats
from flawscout.daemon.results.volume import interpolator_for
from flawscout.daemon.settings.job import ReconstructSettings
from flawscout.daemon.settings.loading import SettingsError
from flawscout.storage.folder import VARIOGRAMS
from flawscout.storage.result import ResultFile, Variable

_DIAMETER_IN_SIGMAS = 2 * np.sqrt(2 * np.log(2))
_LEAST_EFFECTIVE_SAMPLES = 30


def fill_map(
    result: Result, file: ResultFile, method: Method, settings: ReconstructSettings
) -> None:
    survey = result.survey
    if method == "sparse":
        raise SettingsError("the interpolator 'sparse' needs traces")
    points_mm, values = merge_repeats(*survey.recording().points())
    block = interpolator_for(method, settings, None, len(values)).fill(
        points_mm, values, result.grid
    )
    unknown = ~result.grid.inside | (np.isnan(block.variance) & (method == "none"))
    result.value_map = np.where(unknown, np.nan, block.traces[..., 0].astype(float))
    if not np.isnan(block.variance).any():
        file.add(
            {
                "value_std": Variable(
                    MAP, np.where(unknown, np.nan, np.sqrt(block.variance)), survey.unit
                )
            }
        )


def matern_map(
    result: Result,
    file: ResultFile,
    settings: ReconstructSettings,
    labels: Ints | None,
    progress: Callable[[str, float], None],
) -> dict[str, Figure]:
    """Regions are independent, each with a prior of its own."""
    survey, grid = result.survey, result.grid
    if labels is None:
        labels = np.zeros(grid.shape, dtype=np.int64)
        for number, shape in enumerate(settings.regions, start=1):
            labels[shape.covers(grid.x_mm, grid.y_mm)] = number
    names = ["value_map", "value_std", *(["value_lower", "value_upper"] * bool(settings.draws))]
    maps = {name: np.full(grid.shape, np.nan) for name in names}
    regions, posteriors, priors = np.unique(labels[grid.inside]), [], []
    for done, region in enumerate(regions):
        progress("fitting the prior", done / len(regions))
        within, own = (labels == region) & grid.inside, labels.ravel()[result.nodes] == region
        try:
            with threadpool_limits(1):
                data = Observations.of(
                    grid,
                    result.nodes[own],
                    survey.values[own],
                    settings.footprint_mm / _DIAMETER_IN_SIGMAS,
                )
                posteriors.append(posterior := Posterior(data, fit_prior(data)))
                priors.append({"region": int(region), **_described(posterior)})
                layers = [posterior.mean(), posterior.std()]
                if settings.draws:
                    sampled = sample_posterior(
                        data,
                        posterior.model,
                        settings.draws,
                        progress=lambda share: progress("sampling", share),
                    )
                    layers += [sampled.lower, sampled.upper]
                    priors[-1]["chains"] = {
                        name: asdict(chain) for name, chain in sampled.chains.items()
                    }
        except MapError as error:
            raise MapError(f"region {region}: {error}" if len(regions) > 1 else error) from error
        for name, layer in zip(names, layers, strict=True):
            maps[name][within] = layer[within]

    precision = sum(prior["field_std"] ** -2 for prior in priors)
    result.summary["reconstruction"]["priors"] = [
        prior | {"weight": prior["field_std"] ** -2 / precision} for prior in priors
    ]
    result.summary["notes"] += _notes(priors, survey.has_traces)
    if result.summary["indications"]:
        result.summary["notes"].append(
            "A smooth prior blurs sharp edges; the outlines do not depend on it."
        )
    result.value_map = maps.pop("value_map")
    file.add({name: Variable(MAP, layer, survey.unit) for name, layer in maps.items()})
    fits = [(each.data.variogram(), each.model, each.data) for each in posteriors]
    return {VARIOGRAMS: variogram_figure(result, maps["value_std"], fits)}


def _described(posterior: Posterior) -> dict[str, Any]:
    model, data = posterior.model, posterior.data
    return {
        "points": len(data.nodes),
        "nu": model.smoothness,
        "length_mm": [model.range_mm, model.range_mm / model.ratio],
        "practical_range_mm": [practical_range_mm(model), practical_range_mm(model) / model.ratio],
        "angle_deg": model.angle_deg if model.ratio > 1 else None,
        "field_std": data.spread * model.sill**0.5,
        "noise_std": data.spread * model.nugget**0.5,
    }


def _notes(priors: list[dict[str, Any]], has_traces: bool) -> list[str]:
    notes = [
        "The gated values were mapped; 'matern' neither fills in traces nor focuses."
    ] * has_traces
    if any(prior["noise_std"] > 2 * prior["field_std"] for prior in priors):
        notes.append(
            "The readings are mostly noise at this spacing, so the map stays near their mean."
        )
    sizes = [
        chain["effective_sample_size"]
        for prior in priors
        for chain in prior.get("chains", {}).values()
    ]
    if sizes and min(sizes) < _LEAST_EFFECTIVE_SAMPLES:
        notes.append(
            f"A chain is worth only {min(sizes):.0f} independent samples; raise the "
            "number of draws."
        )
    return notes
