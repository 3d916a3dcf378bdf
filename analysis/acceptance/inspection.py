"""What makes a list of indications an inspection: sizes with ranges, the proposal, the record."""

from collections.abc import Mapping, Sequence
from typing import Any

from flawscout.algorithms.flaws.detect import FlawMap
from flawscout.algorithms.flaws.sizing import Indication
from flawscout.analysis.acceptance.proposal import Acceptance
from flawscout.analysis.indications import GateView, Sizes, wall_loss
from flawscout.settings.job import Procedure

_JUDGING_TABLES = {"gate", "gates", "flaws"}


def appraisal(
    job: Procedure | None,
    views: Mapping[str, GateView],
    flaws: FlawMap,
    found: Sequence[Indication],
    summary: Mapping[str, Any],
    doubts: Sequence[str],
) -> dict[str, Any]:
    """Keys for the summary. `flaws` is the joint map of the gates in `views`, and `doubts` say why
    the part could not be called clear."""
    sizes = Sizes(list(views.values()), flaws)
    indications = [flaw.in_summary() | sizes.ranges(flaw) for flaw in found]
    described = None
    if job and job.acceptance:
        sized = {**summary, "indications": indications}
        acceptance = Acceptance(job.acceptance, views, sizes, found, sized, doubts)
        described = acceptance.described()
        own = acceptance.for_each_indication()
        indications = [flaw | keys for flaw, keys in zip(indications, own, strict=True)]
    return {
        "indications": indications,
        "acceptance": described,
        "wall_loss": wall_loss(list(views.values())),
        **(_record(job) if job else {}),
    }


def _record(job: Procedure) -> dict[str, Any]:
    stated = job.part.model_dump(include={"serial_number", "material"}) | job.report.model_dump()
    return {
        "traceability": {key: text for key, text in stated.items() if text},
        "judged_with": job.model_dump(mode="json", include=_JUDGING_TABLES, exclude_defaults=True),
    }
