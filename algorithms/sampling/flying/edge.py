"""akm2d-edge in flight: sweep the part, then fly over whatever is most in doubt."""

from collections.abc import Iterable

from flawscout.algorithms.flaws.model import PartModel
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.motion import Path
from flawscout.algorithms.sampling import checks
from flawscout.algorithms.sampling.base import Goal, SamplerOptions
from flawscout.algorithms.sampling.flying.doubt import Doubt, chance_of_a_flaw
from flawscout.algorithms.sampling.flying.filling import Filler
from flawscout.algorithms.sampling.flying.pacing import Pacer
from flawscout.algorithms.sampling.flying.pursuit import Pursuit
from flawscout.algorithms.sampling.flying.sites import Tourer
from flawscout.algorithms.sampling.flying.strokes import Stroke
from flawscout.algorithms.sampling.flying.sweeping import SweepingSampler
from flawscout.algorithms.sampling.flying.sweeps import Sweep
from flawscout.algorithms.sampling.flying.tracing import Tracer
from flawscout.algorithms.sampling.questions import (
    GUARANTEE_SHARE,
    SWEEP_SHARE,
    Questioner,
    Questions,
)

# Outlines have settled when doubt × gap is nowhere above this share of the smallest flaw, nor above
# both the pitch and half a step between shots.
_SETTLED = 0.13
# Where gaps may still hide a flaw, they are next once it is below this share of their radius.
_EXPLORATION = 0.08
# Shots on outlines are this share of the sweep's shots apart, since the bridge is slower there.
_TRACING_STEP = 0.5
# Shots on a tie line are at most this share of the smallest flaw apart.
_TIE_STEP = 0.3


class FlyingEdge(SweepingSampler):
    """docs/explanation/methods.md gives its reasons."""

    def __init__(self, grid: Grid, goal: Goal, options: SamplerOptions | None = None) -> None:
        super().__init__(grid, goal, options)
        self._questioner = Questioner(grid, goal)
        self._pacer = Pacer()
        self._sweep: Sweep | None = None
        self._gap_mm = 0.0
        self._is_guaranteed = False
        self._has_resolved_zones = False

    def plan(self) -> Iterable[Path]:
        self.catch_up()
        if self._sweep is None:
            return self.claiming(self._first_sweep())
        if self.in_flight:
            return []
        questions = self._questioner.ask(*self.told_by_gate())
        self._pacer.count(questions)
        if not self._needs_finer_sweep(questions.model):
            strokes = self._pursue(questions, self._sweep)
            if not strokes and self._is_guaranteed:
                strokes = self._tie_lines(questions)
                strokes = strokes or self._pursue(questions, self._sweep, is_last=True)
            if strokes:
                return map(self._with_its_move, self.builder.paths(strokes))
            if self._is_guaranteed:
                self.stop_reason = "settled"
                return []
        return self.builder.paths(self.builder.routed(self.between_lines(self._sweep), self.end_mm))

    def _with_its_move(self, path: Path) -> Path:
        """Joined to the end of the last path, if that is quicker."""
        ways = path, self.builder.led_in(path, self.end_mm)
        return min(ways, key=lambda way: self.seconds(way, self.end_mm))

    def _first_sweep(self) -> list[Path]:
        flaw_mm = self.flaw_to_find_mm
        if flaw_mm and (found := self.finding(flaw_mm, GUARANTEE_SHARE)):
            self._sweep, paths = found
            self._gap_mm = flaw_mm
            self._is_guaranteed = True
        else:
            self._sweep, paths = self.affordable(SWEEP_SHARE)
            self._gap_mm = self.sweeper.gap_mm(self._sweep)
        return paths

    def _needs_finer_sweep(self, model: PartModel) -> bool:
        """Once, after a sweep of few lines, if the part is not one plain surface."""
        if checks.is_plain(model) or not self._is_guaranteed or self._has_resolved_zones:
            return False
        self._has_resolved_zones = True
        return model.spacing_mm > self.grid.spacing_mm(checks.POINTS_FOR_ZONES / 2)

    def _tie_lines(self, questions: Questions) -> list[Stroke]:
        """Claim straight strokes across the sweep. What they cannot reach is left to `_pursue`."""
        strokes: list[Stroke] = []
        for axis, ties in enumerate(questions.tie_lines()):
            if axis in self.sweeper.axes and len(ties) > 1:
                strokes += self.sweeper.spanning(ties, axis, _TIE_STEP * self._gap_mm)
        strokes = [each for each in strokes if each.length_mm and self.unplanned[each.nodes].any()]
        for stroke in strokes:
            self.claimed.add_new(stroke.nodes)
        return self.builder.routed(strokes, self.end_mm) if strokes else []

    def _pursue(self, questions: Questions, sweep: Sweep, is_last: bool = False) -> list[Stroke]:
        step_mm = _TRACING_STEP * self.sweeper.step_mm(sweep)
        tracer = Tracer(self.builder, self.sweeper.axes, step_mm)
        least_mm = self._settled_mm(tracer.step_mm)
        doubt = Doubt(self.claimed, self._gap_mm, tracer.step_mm, least_mm)
        if is_last:
            for nodes, clearance_mm in questions.last_checks():
                doubt.add_checks(nodes, clearance_mm)
        else:
            self._add_questions(doubt, questions)
        left_s = self.seconds_left()
        tourer = Tourer(self.builder, self._gap_mm / 2, tracer.step_mm)
        tour = tourer.within(left_s, doubt, least_mm, self.end_mm)
        if tour is None:
            return []
        least_s = self._pacer.least_plan_s(tour, self.planned_s, left_s)
        pursuit = Pursuit(self.builder, tracer, self.claimed, self._gap_mm)
        if not least_s:
            return pursuit.strokes(doubt, tour, 0, left_s)
        filler = Filler(self.builder, self.claimed, sweep.axis, least_mm, tracer.step_mm)
        lines, lines_s = filler.instead_of(tour, left_s)
        strokes = []
        if lines_s < least_s:
            strokes = pursuit.strokes(doubt, tour, least_s - lines_s, left_s - lines_s)
        here_mm = self.grid.position(int(strokes[-1].nodes[-1])) if strokes else self.end_mm
        return strokes + (self.builder.routed(lines, here_mm) if lines else [])

    def _settled_mm(self, step_mm: float) -> float:
        """The doubt × gap that is not worth a shot."""
        if self._is_guaranteed:
            return min(_SETTLED * self._gap_mm, max(*self.grid.pitch_mm, step_mm / 2))
        return _EXPLORATION * self.claimed.radius_mm

    def _add_questions(self, doubt: Doubt, questions: Questions) -> None:
        for outline in questions.outlines():
            doubt.add_outline(outline, self._is_guaranteed)
        chance = chance_of_a_flaw([verdict for verdict in questions.verdicts if verdict])
        for nodes, clearance_mm in questions.checks(self.rng):
            doubt.add_checks(nodes, clearance_mm, chance)
        for nodes in questions.of_the_rules(self.claimed):
            doubt.add_checks(nodes, 0)
        if self._is_guaranteed:
            doubt.add_unread_gaps(questions.model)
