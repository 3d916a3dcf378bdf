"""Scan a map of values as `flawscout replay` does, but without a rig or a journal."""

from dataclasses import replace

import numpy as np

from flawscout.algorithms.geometry.parts import connected_parts
from flawscout.algorithms.geometry.travel import TravelModel
from flawscout.algorithms.motion import Cornering, Flight
from flawscout.analysis.result import Result
from flawscout.analysis.survey.survey import Survey
from flawscout.settings import plugins
from flawscout.settings.job import JobSettings

from support.measures import f_measure


def job_over(values, pitch_mm, points=None, **tables):
    """A job whose region is this map."""
    x_mm, y_mm = ((0, pitch_mm * (count - 1)) for count in values.shape[::-1])
    region = {"x_mm": x_mm, "y_mm": y_mm, "pitch_mm": pitch_mm}
    return JobSettings(**tables, region=region, stop={"points": points})


def stepped(values, job, reference=None, **goal_changes):
    """The nodes that the job's strategy measures."""
    grid = job.region.grid()
    goal = replace(job.goal(grid, TravelModel(), reference), **goal_changes)
    sampler = job.strategy.build(grid, goal)
    while len(sampler.nodes) != goal.points and (node := sampler.ask()) is not None:
        sampler.tell(node, float(values.flat[node]))
    return np.array(sampler.nodes)


def flown(values, job, reference=None):
    """The same in flight, and the rig seconds."""
    grid = job.region.grid()
    goal = replace(job.goal(grid, TravelModel(), reference), flight=Flight(Cornering()))
    sampler = plugins.load("sampler", job.strategy.name).flying(grid, goal)
    while path := sampler.ask_path():
        sampler.tell_burst(path.measured_nodes, values.flat[path.measured_nodes])
    return sampler.told_so_far()[0], sampler.planned_s


def result_of(values, nodes, job, reference=None):
    grid = job.region.grid()
    survey = Survey(
        grid=grid,
        points_mm=grid.positions(nodes),
        values=values.flat[nodes].astype(float),
        quantity="value",
        unit="",
        part=job.part,
        flaws=job.flaws,
        gate=job.gate_set().main,
        has_traces=False,
        recording=None,
        facts={"state": "completed"},
        reference=reference,
        job=job,
    )
    return Result(survey)


WAYS = {"stepping": {}, "flying": {"fly": True}, "every node": {"dense": True}}
"""Arguments of `Judged`."""


class Judged:
    """`flaws` are the keys of a job's [flaws], and `job` its other tables. With `dense`, every
    node is measured."""

    def __init__(
        self,
        values,
        pitch_mm=1.0,
        dense=False,
        reference=None,
        points=None,
        fly=False,
        job=None,
        **flaws,
    ):
        job = job_over(values, pitch_mm, points, flaws=flaws, **job or {})
        if dense:
            self.nodes, self.rig_seconds = np.arange(values.size), np.nan
        elif fly:
            self.nodes, self.rig_seconds = flown(values, job, reference)
        else:
            self.nodes, travel = stepped(values, job, reference), TravelModel()
            moving_s = travel.path_seconds(job.region.grid().positions(self.nodes)).sum()
            self.rig_seconds = moving_s + travel.dwell_s * len(self.nodes)
        self.result = result_of(values, self.nodes, job, reference)
        self.summary = self.result.final_summary()
        self.outcome = self.summary["outcome"]
        self.indications = self.summary["indications"]
        self.doubts = [each["kind"] for each in self.summary.get("doubts", ())]
        self.proposal = (self.summary["acceptance"] or {}).get("proposal")
        self.passes = self.outcome == "clear" or self.proposal == "accept"
        self.notes = " ".join(self.summary["notes"])
        self.mask = self.result.flaws.mask

    def f(self, truth):
        return f_measure(self.mask, truth)

    def found(self, flaw):
        """Whether an indication overlaps it, as in a campaign."""
        return bool(self.mask[flaw].any())

    def false_calls(self, truth):
        """Indications that touch no flaw."""
        labels = connected_parts(self.mask)
        return int(labels.max() - np.count_nonzero(np.unique(labels[truth])))

    def nearest(self, flaw):
        """The indication whose centre is nearest to that of a mask."""
        x_mm, y_mm = self.result.grid.positions(np.flatnonzero(flaw)).mean(axis=0)
        return min(self.indications, key=lambda i: np.hypot(i["x_mm"] - x_mm, i["y_mm"] - y_mm))

    def sizing_errors_mm(self, truth):
        """For each flaw, how far the diameter of its indication is from its own."""
        labels = connected_parts(truth)
        flaws = [labels == label for label in range(1, labels.max() + 1)]
        if not self.indications:
            return np.full(len(flaws), np.inf)
        areas = [(self.nearest(flaw)["area_mm2"], flaw.sum()) for flaw in flaws]
        found, true = (np.array(areas) * (1, self.result.grid.node_area_mm2)).T
        return 2 * np.abs(np.sqrt(found / np.pi) - np.sqrt(true / np.pi))
