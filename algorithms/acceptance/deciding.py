"""Where to measure next so that a rule is decided."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from flawscout.algorithms.acceptance.assessment import Assessment
from flawscout.algorithms.acceptance.extents import Extents, GateFlaws
from flawscout.algorithms.acceptance.rules import Proposal, Rules
from flawscout.algorithms.arrays import Ints
from flawscout.algorithms.flaws.detect import Verdict
from flawscout.algorithms.flaws.model import PartModel
from flawscout.algorithms.geometry.coverage import Coverage
from flawscout.algorithms.readings import Sizing

# A gap beside a flaw is loose when it is wider than this share of the smallest flaw.
_LOOSE = 0.15
_NO_NODES = np.zeros(0, dtype=np.int64)


def flaws_so_far(model: PartModel, sizing: Sizing, verdict: Verdict | None) -> GateFlaws:
    flawed = np.zeros(len(model.nodes), dtype=bool)
    believed = model.zone_numbers > 0
    if verdict:
        flawed[verdict.samples] = verdict.flawed | verdict.likely
        believed[verdict.samples[verdict.speck | verdict.seams.ramp]] = False
    return GateFlaws(model, sizing, flawed, believed | flawed)


class OpenQuestions(NamedTuple):
    """Nodes that are not yet claimed, each in order of the widest gap first."""

    deciding: Ints
    """An undecided rule depends on them."""
    loose: Ints
    """In gaps so wide that they leave a size far less sure than it looks."""

    @classmethod
    def of(
        cls,
        rules: Rules | None,
        gates: Sequence[GateFlaws],
        claimed: Coverage,
        min_flaw_mm: float | None,
    ) -> Self:
        if rules is None or not any(gate.flawed.any() for gate in gates):
            return cls(_NO_NODES, _NO_NODES)
        extents = Extents.union(map(Extents.of, gates))
        findings = Assessment(rules, gates, extents).findings
        undecided = [f.deciding_nodes for f in findings if f.proposal == Proposal.UNDECIDED]
        deciding = np.unique(np.concatenate([_NO_NODES, *undecided]))
        fringe = np.flatnonzero(extents.possibly & ~extents.likely)
        loose_mm = _LOOSE * (min_flaw_mm or np.inf)
        return cls(_in_gaps(deciding, claimed, 0), _in_gaps(fringe, claimed, loose_mm))


def _in_gaps(nodes: Ints, claimed: Coverage, least_mm: float) -> Ints:
    gaps_mm = claimed.distance_mm(nodes)
    return nodes[np.argsort(-gaps_mm, kind="stable")[: np.count_nonzero(gaps_mm > least_mm)]]
