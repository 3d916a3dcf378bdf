"""How far ahead to plan. Short plans use the readings better, but each costs a new model."""

from flawscout.algorithms.sampling.flying.doubt import flaw_count
from flawscout.algorithms.sampling.flying.sites import Tour
from flawscout.algorithms.sampling.questions import Questions

# The share of the rig time that models may take.
_SHARE = 0.008
# In CPU seconds, what a model costs for each reading, for each that is judged, and for each flaw.
# They are not measured during a scan, whose choices must not depend on the computer.
_READING_S, _JUDGED_S, _FLAW_S = 2e-6, 1.5e-5, 4e-3
# In rig seconds: what the shortest plan takes, with the way to its site.
_SHORTEST_PLAN_S = 4.0
# New readings bring up new doubts, so a site takes this many seconds more than its estimate.
_RETURN_S = 1.5
# Without fresh readings the work takes longer, and plans must be left for the doubts that it brings
# up. So a long plan is this many times its even share of the estimate.
_BLIND = 5.0
# However much they cost, this many plans share the time that is left.
_FEWEST_PLANS = 3


class Pacer:
    """Keeps the account of one scan's planning."""

    def __init__(self) -> None:
        self._spent_s = 0.0
        self._model_s = 0.0

    def count(self, questions: Questions) -> None:
        """Enter the cost of the models behind these questions."""
        self._model_s = _READING_S * sum(len(model.nodes) for model in questions.models)
        for verdict in filter(None, questions.verdicts):
            self._model_s += _JUDGED_S * len(verdict.samples) + _FLAW_S * flaw_count(verdict)
        self._spent_s += self._model_s

    def least_plan_s(self, tour: Tour, flown_s: float, left_s: float) -> float:
        """How many rig seconds the next plan must fill; 0 if the shortest can be afforded."""
        work_s = tour.seconds + _RETURN_S * len(tour.sites)
        plans = (_SHARE * (flown_s + tour.seconds) - self._spent_s) / max(self._model_s, 1e-9)
        if plans * _SHORTEST_PLAN_S >= work_s:
            return 0.0
        return min(_BLIND * work_s / max(plans, 1e-9), left_s / _FEWEST_PLANS)
