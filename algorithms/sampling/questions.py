"""What the readings so far leave open. `akm2d-edge` measures there, stepping or flying."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from flawscout.algorithms.acceptance.deciding import OpenQuestions, flaws_so_far
from flawscout.algorithms.arrays import Floats, Ints
from flawscout.algorithms.flaws.detect import Outline, Verdict, judge, outlined
from flawscout.algorithms.flaws.model import Modeller, PartModel, Zone
from flawscout.algorithms.geometry.coverage import Coverage
from flawscout.algorithms.geometry.gaps import in_gaps
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.sampling import checks, following
from flawscout.algorithms.sampling.base import Goal
from flawscout.algorithms.sampling.pits import towards_pit_bottoms

SWEEP_SHARE = 0.65
"""Of the budget, for the first sweep."""
GUARANTEE_SHARE = 0.9
"""The sweep may take this much when that is enough to find the smallest flaw."""


@dataclass(frozen=True)
class Questions:
    """With one model and one verdict for each gate that steers."""

    goal: Goal
    models: list[PartModel]
    verdicts: list[Verdict | None]
    nodes: Ints
    readings: Sequence[Floats]

    @property
    def model(self) -> PartModel:
        """That of the first gate."""
        return self.models[0]

    def checks(self, rng: np.random.Generator) -> Iterator[tuple[Ints, float]]:
        """Nodes round what stands out, and towards the bottoms of pits; and how far each must be
        from other samples to be worth measuring."""
        gates = zip(self.models, self.verdicts, self.goal.criteria, strict=True)
        for model, verdict, (_, knowledge) in gates:
            if verdict:
                yield checks.round_suspects(model.coverage.grid, verdict, rng)
                if knowledge.is_thickness:
                    yield towards_pit_bottoms(model, verdict), 0

    def outlines(self) -> Iterator[Outline]:
        """Of the flaws, and of those within them."""
        for model, verdict in zip(self.models, self.verdicts, strict=True):
            if verdict:
                for flawed in (verdict.flawed, verdict.core):
                    if flawed.any():
                        yield Outline(verdict, flawed, model.coverage)

    def tie_lines(self) -> list[Ints]:
        """The last checks that lie in a line along x, and those in a line along y."""
        flaw_mm = self.goal.min_flaw_mm or np.inf
        return following.tie_lines(self.model.coverage.grid, self.nodes, flaw_mm)

    def last_checks(self) -> Iterator[tuple[Ints, float]]:
        """As `checks`: in gaps between the nodes, across the rows of the sweep, and where the
        cross-check objects or nearly does. It takes long, so ask when all else is settled."""
        coverage, flaw_mm = self.model.coverage, self.goal.min_flaw_mm or np.inf
        yield in_gaps(coverage, flaw_mm), flaw_mm / 4 * (flaw_mm > 4 * max(coverage.grid.pitch_mm))
        yield np.concatenate(self.tie_lines()[::-1]), 0
        gates = zip(self.models, self.verdicts, self.readings, self.goal.criteria, strict=True)
        for model, verdict, values, criteria in gates:
            yield from following.places(outlined(model, verdict, self.nodes, values, *criteria))

    def of_the_rules(self, claimed: Coverage) -> OpenQuestions:
        """Where a reading would help to accept or reject the part."""
        gates = zip(self.models, self.goal.criteria, self.verdicts, strict=True)
        flaws = [flaws_so_far(model, sizing, verdict) for model, (sizing, _), verdict in gates]
        return OpenQuestions.of(self.goal.rules, flaws, claimed, self.goal.min_flaw_mm)


class Questioner:
    """Follows the readings of one scan as they grow."""

    def __init__(self, grid: Grid, goal: Goal) -> None:
        self._goal = goal
        self._told = Coverage(grid)
        self._fitters = [
            _Fitter(Modeller(grid, goal.min_flaw_mm, each.knowledge)) for each in goal.criteria
        ]

    def ask(self, nodes: Ints, readings: Sequence[Floats]) -> Questions:
        """`nodes` are all that were told, in order, with the readings of each gate that steers."""
        self._told.add(nodes[self._told.count :])
        gates = zip(self._fitters, readings, strict=True)
        models = [fitter.fit(nodes, values, self._told) for fitter, values in gates]
        sizings = (each.sizing for each in self._goal.criteria)
        return Questions(self._goal, models, list(map(judge, models, sizings)), nodes, readings)


class _Fitter:
    def __init__(self, modeller: Modeller) -> None:
        self._modeller = modeller
        self._only_zone: Zone | None = None
        self._seek_zones_at = 0

    def fit(self, nodes: Ints, values: Floats, coverage: Coverage) -> PartModel:
        # Seeking zones is half the work, and on a plain part a few more points will show none.
        only = self._only_zone if len(nodes) < self._seek_zones_at else None
        model = self._modeller.fit(nodes, values, coverage, only)
        self._only_zone = model.zones[0] if model.surfaces.is_plain else None
        if only is None:
            self._seek_zones_at = 2 * len(nodes)
        return model
