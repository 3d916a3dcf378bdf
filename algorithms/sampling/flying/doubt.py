"""Where a flown reading would tell most about the flaws."""

import numpy as np

from flawscout.algorithms.arrays import Floats, Ints
from flawscout.algorithms.flaws.detect import Outline
from flawscout.algorithms.flaws.model import PartModel
from flawscout.algorithms.geometry.coverage import Coverage
from flawscout.algorithms.geometry.parts import connected_parts
from flawscout.algorithms.sampling.checks import in_unread_gaps

# Less doubt than this is taken as none, which keeps the search quick.
_LEAST_DOUBT = 0.02
# A check is worth this share of the square of the sweep's gap. That puts it after the first pass
# along an outline, and before the later ones.
_CHECK_WORTH = 0.08
# As doubt × gap, in gaps of the sweep: enough that no scan settles with a check left.
_LEAST_CHECK = 0.2
# An area without readings is tried again if its radius is below this many gaps of the sweep.
_WIDEST_UNREAD = 1.5


class Doubt:
    """A map that is 1 where a node is as likely flawed as sound, and 0 where that is known.

    It is higher still at nodes that must be checked.
    """

    def __init__(self, claimed: Coverage, gap_mm: float, step_mm: float) -> None:
        self.map: Floats = np.zeros(claimed.grid.shape, dtype=np.float32)
        self.height: Floats = np.zeros_like(self.map)
        """It rises by 1 across each outline."""
        self._claimed = claimed
        self._gap_mm = gap_mm
        self._check_mm = gap_mm * max(_CHECK_WORTH * gap_mm / step_mm, _LEAST_CHECK)

    def add_outline(self, outline: Outline) -> None:
        probability = outline.probability()
        self.height += probability
        doubt = 4 * probability * (1 - probability)
        np.maximum(self.map, doubt, out=self.map, where=doubt >= _LEAST_DOUBT)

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

    def add_checks(self, nodes: Ints, clearance_mm: float) -> None:
        """Those of the nodes that are farther than this from every shot."""
        gaps_mm = self._claimed.distance_mm(nodes)
        clear = gaps_mm > clearance_mm
        self.map.flat[nodes[clear]] = np.maximum(self._check_mm / gaps_mm[clear], 1)
