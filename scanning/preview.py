"""What a job will do first, and how long it will take, worked out without the instruments."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flawscout.algorithms.arrays import Floats
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.motion import Flight
from flawscout.algorithms.sampling.base import Goal
from flawscout.algorithms.sampling.flying import stepping_advice
from flawscout.instruments.outline import XY
from flawscout.scanning.rig import HOMING_WARNING, Guard, travel_model
from flawscout.settings import plugins
from flawscout.settings.job import EXTERNAL, JobSettings
from flawscout.settings.loading import SettingsError
from flawscout.settings.rig import RigSettings

MOST_PATH_POINTS = 20_000
# A rehearsal should take about a second, so it is short, and left out after a long first plan.
_MOST_REHEARSED = 5000
_LATER_POINTS_REHEARSED = 300
# Of the readings in a rehearsal, as a share of their mean.
_NOISE = 0.01
_FROM_OUTSIDE = "A client chooses the points of this job, so it has no plan."
_AS_LINES = "The time is that of straight lines. A bridge that flies round corners needs less."
_FIRST_PLAN = "The path shows only {:,} of the points. The readings decide where the others go."


class Preview(NamedTuple):
    path_mm: Floats
    """(n, 2) corners of the first plan, without the detours round keep-out zones."""
    points: int
    rig_seconds: float
    at_least: bool
    """Whether the readings can make the scan longer than this."""
    notes: list[str]


def is_open_ended(job: JobSettings) -> bool:
    """Whether the readings decide when the scan ends. A budget is then only its upper limit."""
    has_budget = job.stop.points or job.stop.rig_seconds
    has_aim = job.flaws.min_flaw_mm or job.stop.relative_variance
    return job.strategy.name != "raster" and bool(has_aim or not has_budget)


def has_one_plan(job: JobSettings) -> bool:
    """Whether all is known at the start. A stepping raster spends what is left of a budget."""
    return job.strategy.name == "raster" and bool(job.strategy.fly or job.flaws.min_flaw_mm)


def preview(job: JobSettings, rig: RigSettings, start_mm: XY | None) -> Preview:
    """`start_mm` is where the probe stands, if that is known. Homing is not counted."""
    if job.strategy.name == EXTERNAL:
        return Preview(np.zeros((0, 2)), 0, 0.0, True, [_FROM_OUTSIDE])
    guard = Guard(rig.bridge, job.region)
    grid, notes = _nodes_in_reach(job.region.grid(), guard, start_mm)
    goal = job.goal(grid, guard.with_detours(travel_model(rig)), None)
    timing = plugins.load("digitizer", rig.digitizer.driver).timing(rig.digitizer)
    if job.strategy.fly:
        flight = Flight(
            most_records=timing.most_records,
            interval_s=max(timing.interval_s, _shortest_pulse_interval_s(rig)),
            arm_s=timing.arm_s,
            read_s=timing.read_s,
            objection=guard.objection,
        )
        goal = replace(goal, flight=flight)
        first = _first_flight(job, grid, goal)
    else:
        first = _first_stops(job, grid, goal, timing.shot_s)
    whole = first if is_open_ended(job) else _with_rest_of_budget(first, job, grid, goal)
    stride = max(math.ceil(len(first.path_mm) / MOST_PATH_POINTS), 1)
    return whole._replace(
        path_mm=first.path_mm[::stride], at_least=is_open_ended(job), notes=notes + whole.notes
    )


def _nodes_in_reach(region: Grid, guard: Guard, start_mm: XY | None) -> tuple[Grid, list[str]]:
    grid = replace(region, inside=region.inside & guard.clear_nodes(region))
    if start_mm and not guard.zone_near([start_mm]):
        grid = guard.reachable(region, start_mm)
    if not grid.node_count:
        raise SettingsError("region: keep-out zones leave the probe no way to any of its nodes")
    notes = [HOMING_WARNING] if guard.hinders_homing and not start_mm else []
    if lost := region.node_count - grid.node_count:
        notes.append(f"Keep-out zones put {lost * grid.node_area_mm2:.4g} mm² out of reach.")
    return grid, notes


def _shortest_pulse_interval_s(rig: RigSettings) -> float:
    if rig.pulser is None:
        return 0.0
    return float(1 / plugins.load("pulser", rig.pulser.driver).most_external_rate_hz(rig.pulser))


def _first_stops(job: JobSettings, grid: Grid, goal: Goal, shot_s: float) -> Preview:
    sampler = job.strategy.build(grid, goal)
    sampler.ask()
    nodes = sampler.upcoming(min(sampler.planned_ahead, goal.points or grid.node_count))
    path_mm = grid.positions(np.array(nodes, dtype=np.int64))
    moves_s = np.append(0.0, goal.travel.path_seconds(path_mm))[: len(nodes)]
    ends_s = np.cumsum(moves_s + goal.travel.dwell_s + shot_s)
    count = min(int(np.searchsorted(ends_s, goal.rig_seconds or math.inf)) + 1, len(nodes))
    return Preview(path_mm[:count], count, float(ends_s[:count].max(initial=0)), False, [])


def _first_flight(job: JobSettings, grid: Grid, goal: Goal) -> Preview:
    sampler = plugins.load("sampler", job.strategy.name).flying(grid, goal, job.strategy.options())
    sampler.ask_path()
    path_mm = np.vstack([np.zeros((0, 2)), *(path.points_mm for path in sampler.planned_paths)])
    notes = list(filter(None, (_AS_LINES, stepping_advice(grid, goal))))
    return Preview(path_mm, sampler.planned_ahead, sampler.planned_s, False, notes)


def _with_rest_of_budget(first: Preview, job: JobSettings, grid: Grid, goal: Goal) -> Preview:
    """For a strategy that goes on until a budget or the grid is used up."""
    if has_one_plan(job) or not first.points:
        return first
    points = min(goal.points or grid.node_count, grid.node_count)
    point_s = first.rig_seconds / first.points
    if not job.strategy.fly and first.points < min(points, _MOST_REHEARSED):
        point_s = _later_point_seconds(job, grid, goal, first.points) or point_s
    seconds = first.rig_seconds + (points - first.points) * point_s
    if goal.rig_seconds and seconds > goal.rig_seconds:
        seconds = max(goal.rig_seconds, first.rig_seconds)
        points = first.points + int((seconds - first.rig_seconds) / point_s)
    notes = [_FIRST_PLAN.format(first.points)] if points > first.points else []
    return first._replace(points=points, rig_seconds=seconds, notes=first.notes + notes)


def _later_point_seconds(
    job: JobSettings, grid: Grid, goal: Goal, first_count: int
) -> float | None:
    """The pace after the first plan, on a part that reads only noise. Later points are scattered
    over the whole region, so each takes longer than one of a sweep."""
    sampler = job.strategy.build(grid, goal)
    noise = np.random.default_rng(0)
    count = min(first_count + _LATER_POINTS_REHEARSED, goal.points or grid.node_count)
    while len(sampler.nodes) < count and (node := sampler.ask()) is not None:
        sampler.tell(node, noise.normal(1, _NOISE))
    later_mm = grid.positions(np.array(sampler.nodes[first_count - 1 :]))
    moves_s = goal.travel.path_seconds(later_mm)
    return float(moves_s.mean()) + goal.travel.dwell_s if len(moves_s) else None
