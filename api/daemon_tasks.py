"""The daemon's slow work. `daemon/queue/worker.py` runs this module as a process of its own."""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from flawscout.api.evaluating import evaluate_copy
from flawscout.api.finishing import finish_scan
from flawscout.api.inspection import open
from flawscout.api.rescanning import job_to_rescan
from flawscout.api.sources import Evaluation
from flawscout.daemon.queue import PROGRESS, REFUSED, RESULT
from flawscout.scanning.preview import preview
from flawscout.settings.job import JobSettings
from flawscout.settings.loading import validated
from flawscout.settings.rig import RigSettings
from flawscout.storage.folder import JOURNAL, REPORT
from flawscout.storage.journal import Journal

Result = dict[str, Any]


def _results(folder: str) -> Result:
    return {"outcome": finish_scan(Path(folder, JOURNAL), _report_progress, workers=None).outcome}


def _evaluation(folder: str, job: dict[str, Any], out: str, copy: str | None = None) -> Result:
    """With a `copy` of the scan's folder, that is read in its place."""
    outcome = evaluate_copy(Path(copy or folder), folder, job, out, _report_progress, {}).outcome
    with Journal(Path(out, JOURNAL)) as journal:
        evaluation = Evaluation.stored_in(journal)
    return {"outcome": outcome, "job": evaluation.job if evaluation else {}}


def _export(folder: str, out: str) -> Result:
    if Path(out).name == REPORT:
        open(folder).report(out)
        return {"notes": []}
    return {"notes": open(folder).export(out)}


def _rescan_job(
    folder: str, indication: int, pitch_mm: float | None, margin_mm: float | None
) -> Result:
    return {"job": job_to_rescan(Path(folder), indication, pitch_mm, margin_mm)}


def _plan(job: dict[str, Any], rig: dict[str, Any], start_mm: list[float] | None) -> Result:
    planned = preview(
        validated(JobSettings, job, "job"),
        validated(RigSettings, rig, "rig"),
        (start_mm[0], start_mm[1]) if start_mm else None,
    )
    return planned._asdict() | {"path_mm": planned.path_mm.tolist()}


_TASKS: dict[str, Callable[..., Result]] = {
    "results": _results,
    "evaluation": _evaluation,
    "export": _export,
    "rescan_job": _rescan_job,
    "plan": _plan,
}


def _report_progress(stage: str, share: float) -> None:
    print(f"{PROGRESS}{stage} {share:.0%}", flush=True)


def _answer(task: str, args: dict[str, Any]) -> str:
    try:
        return RESULT + json.dumps(_TASKS[task](**args))
    except (ValueError, OSError) as error:
        code = "storage" if isinstance(error, OSError) else "bad_request"
        return REFUSED + json.dumps([code, str(error)])


if __name__ == "__main__":
    for line in sys.stdin:
        # A library may have left a line of its own unfinished.
        print(f"\n{_answer(**json.loads(line))}", flush=True)
