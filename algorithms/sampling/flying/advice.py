"""Whether a rig gains anything by measuring while it moves."""

import math

from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.motion import Flight
from flawscout.algorithms.sampling.base import Goal
from flawscout.algorithms.sampling.flying.strokes import PathBuilder
from flawscout.algorithms.sampling.flying.sweeps import Sweeper

# Points on a hexagonal lattice that leaves gaps of diameter d each cover this × d².
_HEXAGON = 3 * math.sqrt(3) / 8


def sweep_seconds(grid: Grid, goal: Goal) -> tuple[float, float]:
    """Estimates for a sweep in flight, and for one by steps that leaves gaps of the same size.

    The gaps are those of the smallest flaw, or else the least that the budgets allow in flight.
    """
    sweeper = Sweeper(PathBuilder(grid, goal.travel, goal.flight or Flight()))
    if goal.min_flaw_mm:
        sweep = sweeper.finding(goal.min_flaw_mm)
    else:
        sweep = sweeper.within(goal.rig_seconds or math.inf, goal.points or math.inf)
    gap_mm = goal.min_flaw_mm or sweeper.gap_mm(sweep)
    points = grid.node_count * min(grid.node_area_mm2 / (_HEXAGON * gap_mm**2), 1)
    if sweep == sweeper.every_node():
        points = grid.node_count
    return sweeper.seconds(sweep), points * goal.travel.step_seconds(grid.spacing_mm(points))


def stepping_advice(grid: Grid, goal: Goal) -> str | None:
    """A sentence for the user, if stopping at every point would be quicker."""
    flying_s, stepping_s = sweep_seconds(grid, goal)
    if round(flying_s) <= round(stepping_s):
        return None
    return (
        f"Stepping would be quicker on this rig: about {stepping_s:.0f} s for the sweep, against "
        f"{flying_s:.0f} s in flight. Scan without fly, or take shorter records."
    )
