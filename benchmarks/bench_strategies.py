"""How well, and in how much rig time, the strategies and their peers find flaws."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from flawscout.settings import plugins

from peers import gpcam, kept, learner2d, learner2d_in_batches
from reporting import run_tables, save, table
from support.measures import f_measure
from support.parts import (
    akm2d_benchmark,
    faint_flaw,
    flying_raster,
    needs_measured_scans,
    oblong_plate,
    real_part,
    scan,
)

SEEDS = 100
SLOW_SEEDS = 20
EDGE = plugins.load("sampler", "akm2d-edge")
BUDGETS = (100, 150, 200, 225, 250, 300, 400, 600)
SQUARE_BUDGETS = (100, 225, 256, 400, 625, 784, 900, 1024, 1156, 1600)
# Rows from one flown line to the next, coarsest first.
FLYING_INDEXES = (20, 16, 13, 11, 10, 9, 8, 6, 4)
TARGET_F = 0.9


def scores(part, nodes):
    """Points, F, travel in mm and rig seconds of a scan that stops at each node."""
    return len(nodes), part.f(nodes), part.travel_mm(nodes), part.rig_seconds(nodes)


def ours(name, part, seed, budgets=BUDGETS):
    strategy = plugins.load("sampler", name)
    return [scores(part, scan(strategy, part, points=n, seed=seed)[0]) for n in budgets]


def flying(part, seed):
    runs = [flying_raster(part, every) for every in FLYING_INDEXES]
    return [(len(nodes), part.f(nodes), np.nan, seconds) for nodes, seconds in runs]


def adaptive_singly(part, seed):
    """A peer does not plan by its budget, so one long run serves for all budgets."""
    nodes = kept(f"adaptive-{seed}", lambda: learner2d(part, BUDGETS[-1])[0])
    return [scores(part, nodes[:n]) for n in BUDGETS]


def adaptive_in_batches(batch, part, seed):
    """Scored at the ends of batches only, because half a routed batch covers half the part."""
    nodes = kept(f"adaptive-{batch}-{seed}", lambda: learner2d_in_batches(part, 800, batch))
    return [
        scores(part, nodes[:n]) for n in (100, 200, 250, 300, 400, 500, 600, 800) if n % batch == 0
    ]


def gpcam_by_variance(part, seed):
    start = np.random.default_rng(seed).choice(part.grid.node_count, 20, replace=False)
    nodes = kept(f"gpcam-{seed}", lambda: gpcam(part, 400, start, (50, 150))[0])
    return [scores(part, nodes[:n]) for n in BUDGETS if n <= len(nodes)]


CONTENDERS = {
    "akm2d-edge": (partial(ours, "akm2d-edge"), SEEDS),
    "akm2d": (partial(ours, "akm2d"), SLOW_SEEDS),
    "kriging-variance": (partial(ours, "kriging-variance"), SLOW_SEEDS),
    "flying raster": (flying, SLOW_SEEDS),
    "stopping raster": (partial(ours, "raster", budgets=SQUARE_BUDGETS), SEEDS),
    "python-adaptive, batches of 50, routed": (partial(adaptive_in_batches, 50), SLOW_SEEDS),
    "python-adaptive, batches of 100, routed": (partial(adaptive_in_batches, 100), SLOW_SEEDS),
    "python-adaptive, batches of 200, routed": (partial(adaptive_in_batches, 200), SLOW_SEEDS),
    "python-adaptive, point by point": (adaptive_singly, SLOW_SEEDS),
    "gpCAM, point by point": (gpcam_by_variance, 3),
}


def curve(name):
    """The mean points, F, travel and rig seconds of a contender, each by budget."""
    run, seeds = CONTENDERS[name]
    return np.mean([run(akm2d_benchmark(seed), seed) for seed in range(seeds)], axis=0).T


def show_curves(by_name):
    figure = Figure(figsize=(11, 5), layout="constrained")
    by_points, by_time = figure.subplots(1, 2, sharey=True)
    rows = []
    for name, (points, f, travel, seconds) in by_name.items():
        by_points.plot(points, f, ".-", label=name)
        by_time.plot(seconds, f, ".-")
        at_budgets = [*np.interp((250, 400), points, f), np.interp(400, points, travel)]
        if np.isnan(travel).all():  # A flying raster has no budget of points.
            at_budgets = ["", "", ""]
        reached = "not reached"
        if f.max() >= TARGET_F:
            reached = np.interp(TARGET_F, np.maximum.accumulate(f), seconds)
        rows.append([name, CONTENDERS[name][1], *at_budgets, reached])
    by_points.set(xlabel="points", ylabel="F", ylim=(0.4, 1), xlim=(0, 1200))
    by_time.set(xlabel="rig seconds", xlim=(0, 1000))
    figure.legend(loc="outside lower center", ncols=3)
    header = ["strategy", "seeds", "F at 250", "F at 400", "travel at 400, mm"]
    header.append(f"rig seconds to F {TARGET_F}")
    table("The AKM²D benchmark, all scored with our estimator", header, rows)
    save(figure, "strategies.png")


def curves():
    show_curves({name: curve(name) for name in CONTENDERS})


def plates():
    rows = []
    for dropouts in (0, 0.03):
        flawed = [oblong_plate(seed, True, dropouts) for seed in range(SEEDS)]
        sound = [oblong_plate(seed, False, dropouts) for seed in range(SEEDS)]
        f = [part.f(scan(EDGE, part, points=700)[0]) for part in flawed]
        clean = sum(not part.mask(scan(EDGE, part, points=700)[0]).any() for part in sound)
        rows.append([f"{dropouts:.0%}", np.mean(f), min(f), f"{clean} of {SEEDS}"])
    table(
        "Oblong plates, 700 points",
        ["dropouts", "mean F", "lowest F", "sound plates without an indication"],
        rows,
    )


def noise_and_faint_flaws():
    """A flaw's 6 dB outline is 12 mm across, and its peak is in standard deviations of the
    noise."""

    def has_indication(kind, seed, peak):
        part = faint_flaw(kind, seed, peak)
        mask = part.mask(scan(EDGE, part, min_flaw_mm=10)[0], min_flaw_mm=10)
        return mask[part.truth].any() if peak else mask.any()

    rows = [
        [kind, *(sum(has_indication(kind, s, peak) for s in range(SEEDS)) for peak in (0, 4, 5, 7))]
        for kind in ("white", "smoothed", "speckle")
    ]
    header = ["noise", "false calls on sound parts", "flaws of 4 σ found", "5 σ", "7 σ"]
    table(f"Parts of {SEEDS} with an indication, min_flaw_mm = 10", header, rows)


def stopping_scan(name, points, min_flaw_mm, part, seed):
    strategy = plugins.load("sampler", name)
    nodes, _ = scan(strategy, part, points=points, min_flaw_mm=min_flaw_mm, seed=seed)
    return nodes, part.rig_seconds(nodes)


def flying_scan(index_mm, part, seed):
    every = round(index_mm / part.grid.pitch_mm[1])
    return flying_raster(part, every)


def real_scan_row(file, min_flaw_mm, run):
    """Points and rig seconds as stored; then each score with its range over the orientations."""
    results = []
    for orientation in range(8):
        part = real_part(file, orientation)
        nodes, seconds = run(part, orientation)
        mask = part.mask(nodes, min_flaw_mm)
        touching = part.touching_truth(mask)
        f = [f_measure(each, part.truth) for each in (touching, mask)]
        results.append([len(nodes), seconds, *f, 100 * (mask & ~touching).mean()])
    points, seconds, *measures = np.transpose(results)
    ranges = [f"{each[0]:.3f} ({each.min():.3f} to {each.max():.3f})" for each in measures]
    return [int(points[0]), seconds[0], *ranges]


@needs_measured_scans
def real_scans():
    """Within one scan only the choice of points changes: the estimator and its settings do not."""
    rows = []
    for file, points, min_flaw_mm, strategies in (
        ("cfrp_impact", 400, 10, ("akm2d-edge", "akm2d")),
        ("cfrp_round_flaw", 1000, 20, ("akm2d-edge",)),
    ):
        runs = {name: partial(stopping_scan, name, points, min_flaw_mm) for name in strategies}
        # Told min_flaw_mm, a raster would stop at that pitch and leave its budget unspent.
        runs["stopping raster"] = partial(stopping_scan, "raster", points, None)
        runs |= {f"flying raster, {mm} mm index": partial(flying_scan, mm) for mm in (2, 4, 8)}
        rows += [[file, name, *real_scan_row(file, min_flaw_mm, run)] for name, run in runs.items()]
    header = ["scan", "strategy", "points", "rig seconds", "F of the flaw", "F, whole plate"]
    header.append("% flagged elsewhere")
    table("Real scans: as stored (range over the 8 mirrored and turned forms)", header, rows)


if __name__ == "__main__":
    run_tables(real_scans, curves, plates, noise_and_faint_flaws)
