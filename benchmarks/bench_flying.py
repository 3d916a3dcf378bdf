"""Scans that measure while they move, against a flying raster and the habit of two passes."""

import time
from dataclasses import replace
from itertools import product

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

import flawscout.api as fs
from flawscout.algorithms.flaws.detect.flaw_map import Readings, map_flaws
from flawscout.algorithms.geometry.parts import connected_parts
from flawscout.algorithms.motion import Cornering, Flight
from flawscout.algorithms.readings import Knowledge
from flawscout.algorithms.sampling.base import Goal, warm_up
from flawscout.algorithms.sampling.flying.edge import FlyingEdge
from flawscout.algorithms.sampling.flying.raster import FlyingRaster
from flawscout.algorithms.sampling.flying.sweeping import SweepingSampler
from flawscout.algorithms.sampling.flying.sweeps import Sweep
from flawscout.settings import plugins

from reporting import run_tables, save, table
from support.measures import f_measure
from support.parts import (
    DATA,
    akm2d_benchmark,
    faint_flaw,
    large_plate,
    needs_measured_scans,
    pitted_plate,
    real_part,
    scan,
)
from support.volumes import HOLES, worst_miss_mm

SEEDS = 12
NOISE_SEEDS = 100
TARGET_F = 0.975
BUDGET_S = 82
CURVES = Flight(Cornering())
# In mm: the coarse index, the fine one, and the margin of each box.
TWO_PASSES = [(18, 5, 2), (15, 5, 2), (15, 3, 2), (13, 3, 2)]


class TwoPasses(SweepingSampler):
    """A coarse raster, and then a fine one over a box round each indication."""

    def __init__(self, grid, goal, coarse_mm, fine_mm, margin_mm):
        super().__init__(grid, goal)
        self._coarse, self._fine = (self._sweep(mm) for mm in (coarse_mm, fine_mm))
        self._margin = round(margin_mm / grid.pitch_mm[0])

    def _sweep(self, index_mm):
        lines = round(self.grid.shape[0] * self.grid.pitch_mm[1] / index_mm)
        return Sweep(0, lines, max(round(1 / self.grid.pitch_mm[0]), 1))

    def plan(self):
        if not self.planned_s:
            return self.swept(self._coarse)
        if self.in_flight or not self._fine:
            return []
        readings = Readings(self.grid, *self.readings())
        flaws = map_flaws(readings, None, self.goal.min_flaw_mm, self.goal.knowledge)
        boxes = np.zeros(self.grid.shape, dtype=bool)
        for box in ndimage.find_objects(connected_parts(flaws.mask)):
            boxes[box] = True
        boxes = ndimage.maximum_filter(boxes, 2 * self._margin + 1).ravel()
        strokes = self.sweeper.strokes(self._fine, boxes & self.unplanned)
        self._fine = None
        return self.builder.paths(self.builder.routed(strokes, self.end_mm))


def fly(sampler, part):
    """A bare loop. Returns the paths, and the CPU seconds that a bridge would have waited."""
    paths = []
    waited_s = 0.0
    while True:
        began = time.process_time()
        path = sampler.ask_path()
        asked = time.process_time()
        if path is None:
            return paths, waited_s + asked - began
        sampler.think_ahead()
        thought = time.process_time()
        sampler.tell_burst(path.measured_nodes, part.values.flat[path.measured_nodes])
        hidden_s = min(thought - asked, sampler.seconds(path, path.start_mm))
        waited_s += time.process_time() - began - hidden_s
        paths.append(path)


def bare_scores(sampler, part):
    fly(sampler, part)
    return sampler.planned_s, part.f(sampler.readings()[0], sampler.goal.min_flaw_mm)


def two_pass_scores(part, millimetres, min_flaw_mm=None):
    goal = Goal(min_flaw_mm=min_flaw_mm, flight=CURVES)
    return bare_scores(TwoPasses(part.grid, goal, *millimetres), part)


def seconds_to(target, curve):
    """Interpolated along the best of (seconds, F) results; None if it is not reached."""
    seconds, f = np.array(sorted(map(tuple, curve))).T
    best = np.flatnonzero(f == np.maximum.accumulate(f))
    return float(np.interp(target, f[best], seconds[best])) if f.max() >= target else None


def akm2d():
    parts = [akm2d_benchmark(seed) for seed in range(100, 100 + SEEDS)]

    def by_budget(budgets, run):
        return np.array([[run(part, budget) for part in parts] for budget in budgets])

    def scores_of(kind, flight):
        return lambda part, s: bare_scores(
            kind(part.grid, Goal(rig_seconds=s, flight=flight)), part
        )

    results = {
        "akm2d-edge": by_budget((BUDGET_S, 90), scores_of(FlyingEdge, CURVES)),
        "akm2d-edge, a bridge that flies only lines": by_budget(
            (BUDGET_S,), scores_of(FlyingEdge, Flight())
        ),
        "two passes": by_budget(TWO_PASSES, two_pass_scores),
        "flying raster": by_budget((BUDGET_S, 185, 225), scores_of(FlyingRaster, CURVES)),
    }
    rows = []
    for name, runs in results.items():
        curve = runs.mean(axis=1)
        within = runs[curve[:, 0] <= BUDGET_S, :, 1]
        f = within[within.mean(axis=1).argmax()] if len(within) else None
        cells = ["", ""] if f is None else [f.mean(), f.min()]
        rows.append([name, *cells, seconds_to(TARGET_F, curve) or "not reached"])
    header = ["", f"mean F within {BUDGET_S} s", "lowest", f"rig seconds to a mean F of {TARGET_F}"]
    table(f"The AKM²D benchmark, {SEEDS} seeds", header, rows)


def plate():
    parts = [large_plate(seed) for seed in range(2)]
    goal = Goal(min_flaw_mm=10, flight=CURVES)
    runs = {
        "akm2d-edge": lambda part: bare_scores(FlyingEdge(part.grid, goal), part),
        "its sweep alone": lambda part: bare_scores(FlyingRaster(part.grid, goal), part),
        "two passes, 9 and 2 mm": lambda part: two_pass_scores(part, (9, 2, 2), 10),
    }
    rows = [[name, *np.mean([run(p) for p in parts], axis=0)] for name, run in runs.items()]
    every_row = FlyingRaster(parts[0].grid, Goal(flight=CURVES))
    fly(every_row, parts[0])
    rows.append(["flying raster, 1 mm", every_row.planned_s, ""])
    table("600 × 400 mm with five flaws, min_flaw_mm = 10", ["", "rig seconds", "F"], rows)


def pits():
    """With the nominal thickness, so that the bottom of each pit is sought too."""
    warm_up(FlyingEdge)
    rows = []
    for count in (50, 120, 500):
        part = pitted_plate(count)
        wall = Knowledge(nominal=np.full(part.grid.shape, 10.0), is_thickness=True)
        every_row = FlyingRaster(part.grid, Goal(flight=CURVES))
        fly(every_row, part)
        every_node = map_flaws(part.readings(every_row.readings()[0]), None, 5, wall).mask
        began = time.process_time()
        edge = FlyingEdge(part.grid, Goal(min_flaw_mm=5, knowledge=wall, flight=CURVES))
        fly(edge, part)
        planning = 100 * (time.process_time() - began) / edge.planned_s
        two = TwoPasses(part.grid, Goal(min_flaw_mm=5, knowledge=wall, flight=CURVES), 4, 1, 2)
        fly(two, part)
        rows.append([count, planning])
        for sampler in (edge, two):
            mask = map_flaws(part.readings(sampler.readings()[0]), None, 5, wall).mask
            rows[-1] += [sampler.planned_s / every_row.planned_s, f_measure(mask, every_node)]
    header = ["pits", "planning, % of rig time", "time", "F", "two passes: time", "F"]
    table(f"Pits, against a raster of every node in {every_row.planned_s:.0f} s", header, rows)


@needs_measured_scans
def real_scans():
    rows = []
    for file, min_flaw_mm, turns in (
        ("cfrp_impact", None, (0, 2, 5, 7)),
        ("cfrp_round_flaw", None, (0, 2, 5, 7)),
        ("cfrp_round_flaw", 20, (0, 5)),
        ("stepped_block", None, (0, 5)),
    ):
        runs = np.array([_in_the_same_time(real_part(file, turn), min_flaw_mm) for turn in turns])
        seconds, *scores = runs.T
        spans = [f"{f.mean():.3f} ({f.min():.3f} to {f.max():.3f})" for f in scores]
        rows.append([file, min_flaw_mm or "", seconds.mean(), *spans])
    header = ["scan", "min_flaw_mm", "rig seconds", "akm2d-edge", "two passes", "flying raster"]
    table("F of measured scans, in the time of two passes at 8 and 1 mm", header, rows)


def _in_the_same_time(part, min_flaw_mm):
    two = TwoPasses(part.grid, Goal(min_flaw_mm=min_flaw_mm, flight=CURVES), 8, 1, 2)
    fly(two, part)
    goal = Goal(rig_seconds=two.planned_s, flight=CURVES)
    edge = FlyingEdge(part.grid, replace(goal, min_flaw_mm=min_flaw_mm))
    # Told min_flaw_mm, a raster would leave its budget unspent. So only the estimate gets it.
    raster = FlyingRaster(part.grid, goal)
    for sampler in (edge, raster):
        fly(sampler, part)
    return two.planned_s, *(part.f(each.readings()[0], min_flaw_mm) for each in (edge, two, raster))


@needs_measured_scans
def holes():
    rows = []
    for strategy, gate_us in product(
        ("raster", "kriging-variance", "akm2d-edge"), (None, (88.5, 122))
    ):
        file = DATA / "immersion_holes.npz"
        result = fs.replay(file, strategy=strategy, fly=True, rig_seconds=27, gate_us=gate_us)
        summary = result.reconstruct().summary
        found = summary["points"], summary["rig_seconds"], worst_miss_mm(summary, HOLES)
        rows.append([strategy, "88.5 to 122 µs" if gate_us else "whole record", *found])
    header = ["strategy", "gate", "points", "rig seconds", "worst of eight holes, mm off"]
    table("immersion_holes in the time of a quarter of its rows", header, rows)


def noise_and_faint_flaws():
    """The parts of the table of this name in bench_strategies.py."""

    def indications(kind, seed, peak):
        part = faint_flaw(kind, seed, peak)
        sampler = FlyingEdge(part.grid, Goal(min_flaw_mm=10, flight=CURVES))
        fly(sampler, part)
        stepped = scan(plugins.load("sampler", "akm2d-edge"), part, min_flaw_mm=10)[0]
        masks = (part.mask(nodes, 10) for nodes in (sampler.readings()[0], stepped))
        return [mask[part.truth].any() if peak else mask.any() for mask in masks]

    def cell(kind, peak):
        flown, stepped = np.sum([indications(kind, s, peak) for s in range(NOISE_SEEDS)], axis=0)
        return f"{flown} ({stepped})"

    rows = [[cell("speckle", 0), cell("speckle", 5)]]
    header = ["false calls on sound parts", "flaws of 5 σ found"]
    table(f"Speckled parts of {NOISE_SEEDS} with an indication: flying (stepping)", header, rows)


def waiting():
    warm_up(FlyingEdge)
    rows = []
    for name, part, goal in (
        ("AKM²D benchmark", akm2d_benchmark(0), {"rig_seconds": BUDGET_S}),
        ("600 × 400 mm, min_flaw_mm = 10", large_plate(0), {"min_flaw_mm": 10}),
    ):
        for bridge, flight in (("curves", CURVES), ("lines", Flight())):
            began = time.process_time()
            sampler = FlyingEdge(part.grid, Goal(flight=flight, **goal))
            paths, waited_s = fly(sampler, part)
            shares = 100 * np.array([time.process_time() - began, waited_s]) / sampler.planned_s
            rows.append([name, bridge, len(paths), *shares])
    header = ["part", "the bridge flies", "paths", "planning, % of rig time", "waiting, %"]
    table("CPU time of akm2d-edge", header, rows)


def picture():
    part = akm2d_benchmark(100)
    figure = Figure(figsize=(10, 5), layout="constrained")
    bridges = {"A bridge that flies curves": CURVES, "One that flies only lines": Flight()}
    for axes, (name, flight) in zip(figure.subplots(1, 2), bridges.items(), strict=True):
        sampler = FlyingEdge(part.grid, Goal(rig_seconds=BUDGET_S, flight=flight))
        axes.imshow(part.truth, origin="lower", cmap="Greys", vmax=4)
        for path in fly(sampler, part)[0]:
            axes.plot(*path.points_mm.T, color="C0", linewidth=0.8)
        f = part.f(sampler.readings()[0])
        axes.set(title=f"{name}: F {f:.3f} in {BUDGET_S} s", xlabel="x, mm", ylabel="y, mm")
    save(figure, "flying.png")


if __name__ == "__main__":
    run_tables(akm2d, plate, pits, real_scans, holes, noise_and_faint_flaws, waiting, picture)
