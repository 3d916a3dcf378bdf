"""Proves a scan plan: the same job on many simulated parts with flaws of known size."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from flawscout.algorithms.arrays import Bools
from flawscout.algorithms.detection import Detection, fit_detection
from flawscout.algorithms.flaws.detect import connected_parts
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.geometry.shapes import in_disc
from flawscout.analysis.reconstruct import judge
from flawscout.analysis.survey import survey_of_journal
from flawscout.analysis.workers import Workers
from flawscout.instruments.errors import InstrumentError
from flawscout.protocol.messages import State
from flawscout.scanning.rig import Rig
from flawscout.scanning.scan import Scan
from flawscout.settings.job import EXTERNAL, JobSettings
from flawscout.settings.loading import SettingsError
from flawscout.settings.rig import RigSettings
from flawscout.settings.specimens import BenchmarkSettings, Disc, ReplaySettings

# Several flaws per part save scans, and this few still leave room between them.
FLAWS_PER_PART = 4
# An indication this close to a flaw is that flaw's: a probe sees beyond a flaw's edge.
_NEAR_MM = 2.0
# The least gap between flaws, so that one indication is not counted for two of them.
_APART_MM = 6 * _NEAR_MM
# Random places tried for each flaw. A flaw that fits at none is left out.
_PLACES = 200
# Flaws cover no more of a part than this, so that it keeps a background.
_MOST_FLAWED = 0.2
_OUTCOMES = ("indications", "inconclusive", "clear")


@dataclass(frozen=True)
class Trial:
    seed: int
    flaws: list[Disc]
    hits: list[bool]
    false_calls: int
    points: int
    rig_seconds: float
    outcome: str


def place_flaws(job: JobSettings, sizes_mm: tuple[float, float], seed: int) -> list[Disc]:
    """Separate flaws, each centred on a place in the region, with log-uniform sizes."""
    rng = np.random.default_rng([seed, 2])
    grid = job.region.grid()
    places_mm = grid.positions(rng.choice(np.flatnonzero(grid.inside), _PLACES))
    places_mm += rng.uniform(-0.5, 0.5, (_PLACES, 2)) * grid.pitch_mm
    smallest, largest = np.log(sizes_mm)
    diameters_mm = np.exp(rng.uniform(smallest, largest, FLAWS_PER_PART))
    flaws: list[Disc] = []
    flawed_nodes = 0
    for diameter_mm in diameters_mm.tolist():
        options = (Disc(x, y, diameter_mm) for x, y in rng.permutation(places_mm).tolist())
        flaw = next((each for each in options if _apart(each, flaws)), None)
        if flaw:
            nodes = int((_covered_by(flaw, grid) & grid.inside).sum())
            if not flaws or flawed_nodes + nodes <= _MOST_FLAWED * grid.node_count:
                flaws.append(flaw)
                flawed_nodes += nodes
    return flaws


def _apart(flaw: Disc, others: list[Disc]) -> bool:
    return all(
        math.dist(flaw[:2], other[:2]) - (flaw.diameter_mm + other.diameter_mm) / 2 > _APART_MM
        for other in others
    )


def _covered_by(flaw: Disc, grid: Grid, margin_mm: float = 0) -> Bools:
    return in_disc(grid.x_mm, grid.y_mm, flaw[:2], flaw.diameter_mm + 2 * margin_mm)


def run_trial(
    job: JobSettings, settings: RigSettings, sizes_mm: tuple[float, float], seed: int
) -> Trial:
    specimen = settings.specimen
    if (
        not settings.emulated
        or specimen is None
        or isinstance(specimen, BenchmarkSettings | ReplaySettings)
    ):
        raise SettingsError(
            "a campaign needs an emulated rig whose specimen is a block, a plate or eddy-current"
        )
    flaws = place_flaws(job, sizes_mm, seed)
    simulation = settings.simulation.model_copy(
        update={"seed": seed, "speedup": None, "faults": ()}
    )
    settings = settings.model_copy(
        update={"specimen": specimen.with_flaws(flaws), "simulation": simulation}
    )
    with Rig(settings) as rig:
        scan = Scan(None, job, rig, pauses_when_blind=False)
        status = scan.run()
        if status.state != State.COMPLETED:
            raise scan.error or InstrumentError(status.reason)
        result = judge(survey_of_journal(scan.journal_path))
    grid = result.grid
    labels = connected_parts(result.flaws.mask)
    margin_mm = max(_NEAR_MM, *grid.pitch_mm)
    touched = [set(labels[_covered_by(flaw, grid, margin_mm)]) - {0} for flaw in flaws]
    hits = [bool(indications) for indications in touched]
    false_calls = int(labels.max()) - len(set().union(*touched))
    outcome = result.final_summary()["outcome"]
    return Trial(seed, flaws, hits, false_calls, status.points, status.rig_seconds, outcome)


def run_campaign(
    job: JobSettings,
    rig: RigSettings,
    sizes_mm: tuple[float, float],
    seeds: range,
    workers: Workers,
    progress: Callable[[int], None],
) -> tuple[dict[str, Any], Detection]:
    """Scan one part per seed. Returns the summary and the fit; neither depends on the workers."""
    if job.strategy.name == EXTERNAL:
        raise SettingsError(f"a campaign cannot run the strategy {EXTERNAL!r}")
    trials = []
    for _, trial in workers.results(
        ((seed, partial(run_trial, job, rig, sizes_mm, seed)) for seed in seeds), len(seeds)
    ):
        trials.append(trial)
        progress(len(trials))
    trials.sort(key=lambda trial: trial.seed)
    sizes = np.array([flaw.diameter_mm for trial in trials for flaw in trial.flaws])
    hits = np.array([hit for trial in trials for hit in trial.hits])
    detection = fit_detection(sizes, hits)
    false_calls_per_part = float(np.mean([trial.false_calls for trial in trials]))
    summary = {
        "parts": len(trials),
        "outcomes": {name: sum(trial.outcome == name for trial in trials) for name in _OUTCOMES},
        "flaws": len(sizes),
        "found": int(hits.sum()),
        "largest_missed_mm": float(sizes[~hits].max()) if not hits.all() else None,
        "a90_mm": detection.a90,
        "a90_95_mm": detection.a90_95,
        "false_calls_per_part": false_calls_per_part,
        "false_calls_a_part": false_calls_per_part,  # The released name.
        "rig_seconds_mean": float(np.mean([trial.rig_seconds for trial in trials])),
        "rig_seconds_most": max(trial.rig_seconds for trial in trials),
        "trials": [asdict(trial) for trial in trials],
    }
    return summary, detection


def unmet_limits(summary: dict[str, Any], limits: dict[str, float | None]) -> list[str]:
    """The keys of the summary that have a limit, and are above it or not known."""
    return [
        key
        for key, limit in limits.items()
        if limit is not None and (summary[key] is None or summary[key] > limit)
    ]
