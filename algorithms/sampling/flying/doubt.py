"""Where a flown reading would tell most about the flaws."""

import numpy as np

from flawscout.algorithms.arrays import Floats, Ints
from flawscout.algorithms.flaws.detect import Outline, Verdict
from flawscout.algorithms.flaws.model import PartModel
from flawscout.algorithms.geometry.coverage import Coverage
from flawscout.algorithms.geometry.parts import connected_parts
from flawscout.algorithms.sampling.checks import in_unread_gaps

# Less doubt than this is taken as none, which keeps the search quick.
_LEAST_DOUBT = 0.02
# A check is worth this share of the square of the sweep's gap. That puts it after the first pass
# along an outline, and before the later ones.
_CHECK_WORTH = 0.08
# As a multiple of the level at which doubts are settled, so that no scan settles with a check left.
_LEAST_CHECK = 1.2
# A flaw is small up to a diameter of this many times that level. The outline of a larger one may be
# less sure in proportion, up to this factor.
_SMALL_FLAW, _MOST_EASING = 15.0, 2.6
# An area without readings is tried again if its radius is below this many gaps of the sweep.
_WIDEST_UNREAD = 1.5


class Doubt:
    """A map that is 1 where a node is as likely flawed as sound, and 0 where that is known.

    Nodes that must be checked get more than any doubt × gap of `least_mm`, which counts as settled.
    """

    def __init__(self, claimed: Coverage, gap_mm: float, step_mm: float, least_mm: float) -> None:
        self.map: Floats = np.zeros(claimed.grid.shape, dtype=np.float32)
        self.height: Floats = np.zeros_like(self.map)
        """It rises by 1 across each outline."""
        self._claimed = claimed
        self._gap_mm = gap_mm
        self._check_mm = _CHECK_WORTH * gap_mm**2 / step_mm
        self._least_mm = least_mm

    def worth_mm(self, nodes: Ints) -> Floats:
        """Doubt × the distance from the nearest shot."""
        return np.asarray(self.map.flat[nodes] * self._claimed.distance_mm(nodes))

    def add_outline(self, outline: Outline, eases_large: bool) -> None:
        """With `eases_large`, the same error counts for less on a larger flaw."""
        probability = outline.probability()
        self.height += probability
        doubt = 4 * probability * (1 - probability)
        doubt[doubt < _LEAST_DOUBT] = 0
        if eases_large:
            flaws = connected_parts(probability >= _LEAST_DOUBT / 4)
            areas_mm2 = (
                np.bincount(flaws.ravel(), probability.ravel()) * self._claimed.grid.node_area_mm2
            )
            sizes = np.sqrt(4 / np.pi * areas_mm2) / (_SMALL_FLAW * self._least_mm)
            doubt /= np.clip(sizes, 1, _MOST_EASING)[flaws]
        np.maximum(self.map, doubt, out=self.map)

    def add_unread_gaps(self, model: PartModel) -> None:
        """Where failed readings have left room for a flaw."""
        radius_mm = self._gap_mm / 2
        self.add_checks(*in_unread_gaps(model, self._claimed, radius_mm))
        is_read = np.isfinite(model.values)
        if is_read.all() or not is_read.any():
            return
        # A line that failed for a stretch passes for an area without readings, such as water.
        squared_mm2 = Coverage.of(self._claimed.grid, model.nodes[is_read]).squared_mm2
        gaps = connected_parts(squared_mm2 >= radius_mm**2)
        wide = gaps[squared_mm2 > (_WIDEST_UNREAD * self._gap_mm) ** 2]
        self.add_checks(np.flatnonzero(~np.isin(gaps, [0, *np.unique(wide)])), radius_mm / 2)

    def add_checks(self, nodes: Ints, clearance_mm: float, chance: float = 1.0) -> None:
        """Those of the nodes that are farther than this from every shot. `chance` is that of
        finding anything there."""
        gaps_mm = self._claimed.distance_mm(nodes)
        is_clear = gaps_mm > clearance_mm
        nodes, gaps_mm = nodes[is_clear], gaps_mm[is_clear]
        worth_mm = chance * np.maximum(self._check_mm, gaps_mm)
        worth_mm = np.maximum(worth_mm, _LEAST_CHECK * self._least_mm)
        self.map.flat[nodes] = np.maximum(self.map.flat[nodes], worth_mm / gaps_mm)


def flaw_count(verdict: Verdict) -> int:
    return len(np.unique(verdict.group[verdict.flawed]))


def chance_of_a_flaw(verdicts: list[Verdict]) -> float:
    """That something which stands out is one, by what has become of the others on this part."""
    flaws = 1 + sum(map(flaw_count, verdicts))
    return flaws / (flaws + sum(len(np.unique(v.group[v.speck])) for v in verdicts))
