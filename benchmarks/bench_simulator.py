"""Matched grain noise, and signal databases by output space filling."""

import tempfile
from pathlib import Path

import numpy as np
from scipy.interpolate import RBFInterpolator

from flawscout.algorithms.metamodel.filling import initial_design
from flawscout.algorithms.metamodel.surrogates import ThinPlate, latin_hypercube, nl2e
from flawscout.algorithms.noise.model import NoiseModel
from flawscout.algorithms.noise.statistics import NoiseStatistics, compare, isolate_noise
from flawscout.analysis.workers import Workers
from flawscout.scanning.rig.metamodel import Metamodel
from flawscout.settings.recipe import Recipe
from flawscout.sim.dodd_deeds import impedance_change
from flawscout.storage.signal_database import SignalDatabase
from flawscout.studies.database_builder import Builder

from reporting import run_tables, table, timed
from support.parts import DATA, needs_measured_scans


def papers_iteration(model, shape, rng, tolerance=0.01):
    """Steps 1 to 5 of the paper's section IV D in plain NumPy, with its misprints mended."""
    traces = np.fft.irfft(
        np.fft.rfft(rng.normal(size=(*shape, model.samples))) * model.shaping, model.samples
    )
    wanted = model.correlations(0, shape, rng), model.correlations(1, shape[::-1], rng).T
    for i, j in np.ndindex(shape):
        neighbours = traces[i, j - 1], traces[i - 1, j]
        pairs = [(neighbours[k], wanted[k][i, j]) for k in (0, 1) if (j, i)[k] > 0]
        own = traces[i, j]
        for _ in range(30):
            if all(
                abs(own @ x / np.sqrt((own @ own) * (x @ x)) - rho) < tolerance for x, rho in pairs
            ):
                break
            own = own + sum(
                x
                * (
                    rho * np.sqrt(max((own @ own) * (x @ x) - (own @ x) ** 2, 0) / (1 - rho**2))
                    - own @ x
                )
                / (x @ x)
                for x, rho in pairs
            )
            own /= np.linalg.norm(own)
        traces[i, j] = own / np.linalg.norm(own)
    return traces


@needs_measured_scans
def grain_noise():
    scan = np.load(DATA / "backscatter.npz")
    rows = []
    for samples in (slice(154, 205), slice(154, 354)):
        gated = scan["traces"][..., samples].astype(float)
        gated[19:30, 18:29] = np.nan  # The reflector.
        noise, _ = isolate_noise(gated)
        model = NoiseModel.fit(noise, 200e6, (1, 1))
        measured = NoiseStatistics.of(noise).distributions()
        generated = [
            NoiseStatistics.of(
                model.generate((50, 50), np.random.default_rng(seed))
            ).distributions()
            for seed in range(1, 21)
        ]
        for name, values in measured.items():
            found = [compare(values, each[name]) for each in generated]
            rows.append(
                [
                    model.samples,
                    name,
                    max(each.ks_distance for each in found),
                    np.median([each.chi_squared for each in found]),
                    np.median([each.p_value for each in found]),
                ]
            )
        if model.samples == 51:
            ours, reference = (
                timed(lambda run=run, m=model: run(m, (50, 50), np.random.default_rng(0)), 5)[1]
                for run in (NoiseModel.generate, papers_iteration)
            )
    table(
        "Noise of 50 × 50 traces against backscatter.npz, 20 seeds",
        ["samples", "", "largest KS distance", "median χ², 19 degrees", "median p"],
        rows,
    )
    table(
        "Generating 50 × 50 × 51",
        ["ms", "the paper's iteration in NumPy, ms", "times faster"],
        [[1e3 * ours, 1e3 * reference, reference / ours]],
    )


def filling():
    recipe = Recipe.load(Path(__file__).parents[1] / "examples/coil.toml")

    def solved(inputs):
        return np.array(
            [
                impedance_change(**dict(zip(recipe.parameters, each, strict=True)))
                for each in recipe.scaled(inputs)
            ]
        ).view(float)

    trials = np.random.default_rng(99).random((1000, 6))
    truth = solved(trials)
    rows = []

    def errors(surrogate):
        residuals = surrogate(trials) - truth
        return 100 * np.array(
            [
                surrogate.cross_validate().mean(),
                nl2e(residuals, truth).mean(),
                nl2e(residuals, truth).max(),
                np.linalg.norm(residuals, axis=1).max(),
            ]
        )

    for size in (200, 600):
        results = {
            "output space filling": [],
            "the same start, then Latin hypercube": [],
            "Latin hypercube": [],
        }
        for seed in range(3):
            chosen = recipe.model_copy(update={"budget": size, "target_nl2e": 0, "seed": seed})
            rng = np.random.default_rng(seed)
            with (
                tempfile.TemporaryDirectory() as folder,
                SignalDatabase.open(Path(folder, "d"), chosen.model_dump(mode="json")) as database,
            ):
                Builder(chosen, Path(), database, Workers(0)).build(lambda *_: None)
                surrogates = [Metamodel(database.path).surrogate]
            surrogates += [
                ThinPlate(inputs, solved(inputs))
                for inputs in (initial_design(6, 2, size - 64, rng), latin_hypercube(size, 6, rng))
            ]
            for found, surrogate in zip(results.values(), surrogates, strict=True):
                found.append(errors(surrogate))
        rows += [[size, name, *np.mean(found, axis=0)] for name, found in results.items()]
    table(
        "The coil of examples/coil.toml; errors in %, 3 seeds",
        [
            "calls",
            "design",
            "cross-validated NL2E",
            "NL2E on 1,000 new points",
            "worst",
            "worst absolute, % of ωL",
        ],
        rows,
    )


def cross_validation():
    rng = np.random.default_rng(0)
    inputs = rng.random((3544, 8))
    outputs = np.exp(1j * inputs @ rng.normal(size=(8, 5040))).view(float)
    ours = timed(lambda: ThinPlate(inputs, outputs).cross_validate())[1]
    folds = np.array_split(rng.permutation(len(inputs)), 10)
    theirs = timed(
        lambda: [
            RBFInterpolator(np.delete(inputs, fold, 0), np.delete(outputs, fold, 0))(inputs[fold])
            for fold in folds
        ]
    )[1]
    table(
        "Ten-fold cross-validation, 3,544 × 8 × 5,040 complex",
        ["s", "refitting SciPy, s", "times faster"],
        [[ours, theirs, theirs / ours]],
    )


if __name__ == "__main__":
    run_tables(grain_noise, cross_validation, filling)
