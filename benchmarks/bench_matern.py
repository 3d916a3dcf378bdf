"""Whittle-Matérn maps: recovery, accuracy beside peers, speed and memory."""

import multiprocessing
import resource
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from pykrige import OrdinaryKriging
from threadpoolctl import threadpool_limits

from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.geostatistics.variogram import Variogram
from flawscout.algorithms.interpolation.simple import thin_plate
from flawscout.algorithms.matern.covariance import draw_field, practical_range_mm
from flawscout.algorithms.matern.fit import Observations, fit_prior
from flawscout.algorithms.matern.posterior import Posterior
from flawscout.algorithms.matern.zones import fit_zones
from flawscout.algorithms.signals.gates import envelope

from reporting import run_tables, table, timed
from support.parts import DATA, needs_measured_scans

SEEDS = 10
# GSTools takes most of a minute for a whole map, so only some held-out nodes are scored.
SCORED_EVERY = 7


def square(side):
    return Grid.from_axes(np.arange(side), np.arange(side))


def drawn(grid, model, share, seed, noise=0.02):
    rng = np.random.default_rng(seed)
    field = draw_field(grid, model, rng)[0]
    nodes = rng.choice(field.size, round(share * field.size), replace=False)
    return field, nodes, field.flat[nodes] + rng.normal(0, noise, len(nodes))


def posterior_of(grid, nodes, values, directional=True):
    data = Observations.of(grid, nodes, values)
    return Posterior(data, fit_prior(data, directional))


@threadpool_limits.wrap(1)
def recovery():
    grid = square(128)
    rows = []
    for length, nu, angle, ratio in ((12, 1, 30, 8), (6, 2, -60, 3), (4, 1, 0, 1)):
        model = Variogram("matern", length, 1, 0, nu, angle, ratio)
        results = []
        for seed in range(SEEDS):
            field, nodes, values = drawn(grid, model, 0.15, seed)
            posterior = posterior_of(grid, nodes, values)
            fit = posterior.model
            error = posterior.mean() - field
            spline = (
                thin_plate(grid.positions(nodes), values, grid.positions(np.arange(field.size)))
                - field.ravel()
            )
            lengths = (
                practical_range_mm(fit)
                / practical_range_mm(model)
                * np.array([1, ratio / fit.ratio])
            )
            results.append(
                (
                    abs(fit.angle_deg - angle),
                    100 * np.abs(lengths - 1).max(),
                    np.mean(np.abs(error) < 1.96 * posterior.std()),
                    np.linalg.norm(error) / np.linalg.norm(spline),
                )
            )
        mean = np.mean(results, axis=0)
        worst = np.max(results, axis=0)
        rows.append(
            [f"ℓ {length}, ν {nu}, {angle}°, ratio {ratio}", worst[0], mean[1], worst[1], *mean[2:]]
        )
    header = [
        "field",
        "worst angle error, °",
        "range error, %",
        "worst",
        "95 % interval covers",
        "error ÷ thin-plate spline's",
    ]
    table(f"128 × 128, 15 % of the nodes, {SEEDS} draws", header, rows)


@threadpool_limits.wrap(1)
def ordering():
    grid = square(128)
    rows = []
    left = np.broadcast_to(grid.x_mm < 64, grid.shape)
    for name, angles in (("one direction", (-70, -70)), ("two regions", (-70, -25))):
        errors = []
        for seed in range(3):
            parts = [
                drawn(grid, Variogram("matern", 12, 0.04, 0, 1, angle, 6), 0.4, seed)
                for angle in angles
            ]
            field = np.where(left, parts[0][0], parts[1][0])
            nodes = parts[0][1]
            values = np.where(left.flat[nodes], parts[0][2], parts[1][2])
            maps = [
                posterior_of(grid, nodes, values, directional).mean()
                for directional in (False, True)
            ]
            own = [
                posterior_of(grid, nodes[side], values[side]).mean()
                for side in (left.flat[nodes], ~left.flat[nodes])
            ]
            errors.append([np.abs(each - field).mean() for each in (*maps, np.where(left, *own))])
        rows.append([name, *np.mean(errors, axis=0)])
    table(
        "Mean absolute error with 60 % masked",
        ["field", "isotropic", "anisotropic", "regional"],
        rows,
    )


def our_map(grid, nodes, values):
    zones = fit_zones(Observations.of(grid, nodes, values))
    return sum(zone.share * zone.posterior.mean() for zone in zones)


def pykrige_map(grid, nodes, values, model):
    kriging = OrdinaryKriging(*grid.positions(nodes).T, values, model)
    return kriging.execute("grid", grid.x_mm, grid.y_mm)[0]


def gstools_map(grid, nodes, values):
    import gstools

    points = grid.positions(nodes).T
    model = gstools.Matern(dim=2)
    model.fit_variogram(*gstools.vario_estimate(points, values), nugget=True)
    estimate = np.full(grid.node_count, np.nan)
    scored = np.arange(0, grid.node_count, SCORED_EVERY)
    kriging = gstools.krige.Ordinary(model, points, values)
    estimate[scored] = kriging(grid.positions(scored).T, return_var=False)
    return estimate


@threadpool_limits.wrap(1)
@needs_measured_scans
def held_out():
    methods = {
        "ours": our_map,
        **{
            f"PyKrige {model}": lambda *given, model=model: pykrige_map(*given, model)
            for model in ("spherical", "exponential")
        },
        "GSTools": gstools_map,
        "SciPy RBF": lambda grid, nodes, values: thin_plate(
            grid.positions(nodes), values, grid.positions(np.arange(grid.node_count))
        ),
    }
    rows = []
    for name, gate_us in (
        ("backscatter", (0, 9)),
        ("immersion_holes", (88.5, 106)),
        ("immersion_holes", (110.5, 122)),
    ):
        scan = np.load(DATA / f"{name}.npz")
        times_us = 1e6 * (
            scan["t0_s"] + np.arange(scan["traces"].shape[2]) / scan["sample_rate_hz"]
        )
        peak = (
            envelope(scan["traces"].astype(float))[
                ..., (times_us >= gate_us[0]) & (times_us <= gate_us[1])
            ]
            .max(axis=2)
            .ravel()
        )
        grid = Grid.from_axes(scan["x_mm"], scan["y_mm"])
        errors = []
        for seed in range(3):
            nodes, rest = np.split(
                np.random.default_rng(seed).permutation(peak.size), [round(0.15 * peak.size)]
            )
            rest = rest[rest % SCORED_EVERY == 0]
            errors.append(
                [
                    np.sqrt(np.mean((np.ravel(method(grid, nodes, peak[nodes])) - peak)[rest] ** 2))
                    for method in methods.values()
                ]
            )
        rows.append(
            [f"{name}, {'all' if name == 'backscatter' else gate_us} µs", *np.mean(errors, axis=0)]
        )
    table(
        "Held-out RMS error of peak amplitude from 15 % of the nodes, 3 splits",
        ["", *methods],
        rows,
    )


def full_map(side, points):
    grid = square(side)
    _, nodes, values = drawn(grid, Variogram("matern", 12, 1, 0, 1, 30, 3), points / side**2, 0)

    def run():
        zones = fit_zones(Observations.of(grid, nodes, values))
        return [(zone.posterior.mean(), zone.posterior.std()) for zone in zones]

    with threadpool_limits(1):
        return timed(run, 2 if side < 1000 else 1)[1], resource.getrusage(
            resource.RUSAGE_SELF
        ).ru_maxrss / 1024


def speed():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        (ours, _), large = (
            fresh.submit(full_map, *size).result() for size in ((256, 10_000), (1024, 150_000))
        )
    grid = square(256)
    _, nodes, values = drawn(grid, Variogram("matern", 12, 1, 0, 1, 30, 3), 10_000 / 256**2, 0)
    rows = [["ours, with the standard deviation", ours, 1.0]]
    with threadpool_limits(1):
        kriging, fit_s = timed(
            lambda: OrdinaryKriging(*grid.positions(nodes).T, values, "spherical")
        )
        nearest = {"backend": "C", "n_closest_points": 32}
        map_s = timed(lambda: kriging.execute("grid", grid.x_mm, grid.y_mm, **nearest))[1]
    # Its default, over all points at once, is far slower still.
    rows.append(["PyKrige, 32 nearest points, in C", fit_s + map_s, (fit_s + map_s) / ours])
    table("256 × 256 from 10,000 points, fit included", ["", "s", "ratio"], rows)
    table("1,024 × 1,024 from 150,000 points", ["s", "peak MB"], [large])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_tables(speed, recovery, ordering, held_out)
