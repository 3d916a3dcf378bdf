"""From a survey to its result file, by the reconstruction that was asked for."""

from copy import copy
from dataclasses import dataclass, field, replace

import numpy as np

from flawscout.algorithms.arrays import Ints
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.interpolation.methods import Method
from flawscout.algorithms.matern.fit import MapError
from flawscout.algorithms.readings import Doubt, DoubtKind
from flawscout.analysis.indications import judge_gates
from flawscout.analysis.reconstruct.interpolators import INTERPOLATORS
from flawscout.analysis.reconstruct.volume import Volume
from flawscout.analysis.result import MAP, Progress, Result, no_progress
from flawscout.analysis.survey import Survey, clipping_doubts, silence_doubts, silent_share
from flawscout.analysis.workers import Workers
from flawscout.settings.job import ReconstructSettings
from flawscout.settings.loading import SettingsError
from flawscout.storage.result import ResultFile, Variable
from flawscout.storage.scan_file import ScanFile

# An echo that most records hold is a wall's.
_MOST_SILENT_WITH_A_WALL = 0.5
_UNGATED = Doubt(
    DoubtKind.NO_GATE,
    "With no gate, each reading is of the strongest echo in its record, which may be a wall that "
    "hides every flaw.",
    "Give a gate (--gate-us), or focus the traces with `flawscout reconstruct` at the scan's own "
    "pitch.",
)


@dataclass
class Reconstruction:
    settings: ReconstructSettings
    progress: Progress = no_progress
    workers: Workers = field(default_factory=lambda: Workers(0))
    labels: Ints | None = None
    """For regional priors, in place of the settings' shapes: a region's number at each node."""

    @property
    def needs_prior(self) -> bool:
        settings = self.settings
        has_regions = bool(settings.regions) or self.labels is not None
        return bool(settings.footprint_mm or settings.draws or has_regions)


def judge(survey: Survey) -> Result:
    """What the readings of all gates show."""
    return judge_gates(survey, _judge_gate)


def _judge_gate(survey: Survey) -> Result:
    """With the doubts that the records raise."""
    result = Result(survey)
    if survey.records is None:
        return result
    silent = silent_share(survey.records, survey.points_mm, survey.values, survey.gate)
    result.doubts += silence_doubts(silent, survey.gate)
    if survey.flaws.below is not None or result.knowledge.allowed.least_share is not None:
        result.doubts += clipping_doubts(survey.records, survey.values, survey.gate)
    is_pulse_echo = survey.gate.measure == "peak" or survey.part.layer_velocity_m_s
    if survey.gate.window_us is None and is_pulse_echo and silent < _MOST_SILENT_WITH_A_WALL:
        result.doubts.append(_UNGATED)
    return result


def analyse(survey: Survey, file: ResultFile, how: Reconstruction | None) -> Result:
    """Judge the survey, and write its maps and volumes to `file`."""
    result = judge(survey)
    if how is None:
        variables = result.variables()
    elif INTERPOLATORS[method := _method(result, how)].fills_traces and survey.has_traces:
        volume = Volume(result, file, method, how.settings)
        looked_inside = volume.build(how.workers, how.progress)
        if looked_inside:
            result.doubts = [each for each in result.doubts if not _is_main_ungated(each)]
        variables = result.variables()
    else:
        variables = _refill(result, file, method, how)
    file.describe(part=survey.part.name, quantity=survey.quantity)
    file.add(variables)
    return result


def _is_main_ungated(doubt: Doubt) -> bool:
    return doubt.kind == DoubtKind.NO_GATE and not doubt.gates


def _method(result: Result, how: Reconstruction) -> Method:
    for_traces = result.survey.has_traces and not how.needs_prior
    method = how.settings.interpolate or ("kriging" if for_traces else "matern")
    if how.needs_prior and not INTERPOLATORS[method].has_prior:
        raise SettingsError("a footprint, regions and draws need the interpolator 'matern'")
    result.summary["reconstruction"] = {"interpolate": method}
    return method


def _refill(
    result: Result, file: ResultFile, method: Method, how: Reconstruction
) -> dict[str, Variable]:
    if (fill_map := INTERPOLATORS[method].fill_map) is None:
        raise SettingsError(f"the interpolator {method!r} needs traces")
    refilled = _to_refill(result)
    settings = how.settings.model_copy(update={"interpolate": method})
    try:
        fill_map(refilled, file, settings, how.labels, how.progress)
    except MapError as error:
        if how.settings.interpolate or how.needs_prior:
            raise
        result.summary["reconstruction"] = {"interpolate": "linear"}
        result.notes.append(f"The map is linear between the points, because {error}.")
    result.posteriors = refilled.posteriors
    return _refilled_variables(result, refilled)


def _to_refill(result: Result) -> Result:
    """The result as an interpolator should see it: on the grid to fill, and material only.

    It shares the summary and the notes of `result`.
    """
    survey = result.survey
    kept = result.shown_points()
    view = copy(result)
    view.grid = survey.filled_grid or result.grid
    view.nodes = view.grid.nearest(survey.points_mm)
    view.value_map = result.value_map.ravel()[_nearest(result.grid, view.grid)]
    if kept.any() and np.isfinite(survey.values[~kept]).any():
        values = np.where(kept, survey.values, np.nan)
        x_mm, y_mm = survey.points_mm[kept].T
        recording = ScanFile(x_mm, y_mm, values[kept, None], unit=survey.unit)
        view.survey = replace(survey, values=values, recording=lambda: recording)
    return view


def _refilled_variables(result: Result, refilled: Result) -> dict[str, Variable]:
    """Those of `result` on the grid of `refilled`, with its map. What was unread stays unread."""
    grid = refilled.grid
    nearest = _nearest(result.grid, grid)
    variables = {
        name: each._replace(data=each.data.ravel()[nearest]) if each.dimensions == MAP else each
        for name, each in result.variables().items()
    }
    measured = np.zeros(grid.shape, dtype=bool)
    measured.flat[grid.nearest(result.grid.positions(result.readings.nodes))] = True
    replaced = {
        "x_mm": grid.x_mm,
        "y_mm": grid.y_mm,
        "measured_mask": measured,
        "value_map": np.where(np.isnan(variables["value_map"].data), np.nan, refilled.value_map),
    }
    return variables | {name: variables[name]._replace(data=replaced[name]) for name in replaced}


def _nearest(source: Grid, target: Grid) -> Ints:
    return source.nearest(target.positions(np.arange(target.inside.size))).reshape(target.shape)
