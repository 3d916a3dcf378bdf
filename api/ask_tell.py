"""A sampling strategy for a rig that the caller drives."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flawscout.algorithms.arrays import Floats
from flawscout.algorithms.geometry.pairs import XY
from flawscout.algorithms.geometry.travel import TravelModel
from flawscout.algorithms.signals.gate_set import MAIN
from flawscout.analysis.survey import Survey
from flawscout.api.inspection import Inspection
from flawscout.api.options import (
    JOB_OPTIONS,
    PathName,
    Tables,
    require_known,
    tables_of,
    with_options,
)
from flawscout.api.sources import SurveySource
from flawscout.protocol.messages import State
from flawscout.scanning.reference_part import load_reference
from flawscout.settings.job import EXTERNAL, JobSettings
from flawscout.settings.loading import SettingsError, overridden, validated
from flawscout.storage.errors import BadFileError
from flawscout.storage.scan_file import ScanFile

# An axis counts as even if no node is farther than this share of the pitch from its place.
_EVEN_WITHIN = 0.01


class PointSampler:
    """Asks for positions, and is told the readings. `sampler` makes one."""

    def __init__(self, job: JobSettings, travel: TravelModel, unit: str) -> None:
        self._job = job
        self._unit = unit
        job.require_units(unit)
        self._grid = job.region.grid()
        self._reference = load_reference(job, self._grid, units={MAIN: unit})
        self._goal = job.goal(self._grid, travel, self._reference)
        self._strategy = job.strategy.build(self._grid, self._goal)
        self._points_mm: list[XY] = []
        self._values: list[float] = []
        self._rig_seconds = 0.0

    @property
    def stop_reason(self) -> str | None:
        """Why the scan is done, as in summary.json. None while it is not."""
        if spent := self._goal.spent(len(self._values), self._rig_seconds):
            return spent
        return self._strategy.stop_reason if self._strategy.ask() is None else None

    def ask(self) -> XY | None:
        """The (x, y) to measure next, in millimetres; None when the scan is done.

        The answer stays the same until that position is told.
        """
        node = None if self.stop_reason else self._strategy.ask()
        return None if node is None else self._grid.position(node)

    def tell(self, position_mm: ArrayLike, value: float | None) -> None:
        """Record a reading, whether or not it was asked for.

        Args:
            position_mm: Where it was taken. It counts for the nearest node.
            value: One real number. None or NaN means that there was no reading.
        """
        node_mm = self._job.region.snapped(_pair(position_mm))
        if node_mm is None:
            raise SettingsError(f"tell: {position_mm!r} is outside the region")
        reading = _reading(value)
        path_mm = np.array([*self._points_mm[-1:], node_mm])
        travel = self._goal.travel
        self._rig_seconds += travel.path_seconds(path_mm).sum() + travel.dwell_s
        self._points_mm.append(node_mm)
        self._values.append(reading)
        self._strategy.tell(int(self._grid.nearest(path_mm[-1:])[0]), reading)

    def result(self) -> Inspection:
        """What the readings so far show. Sampling can go on afterwards."""
        points_mm = np.array(self._points_mm).reshape(-1, 2)
        values = np.array(self._values)
        reason = self.stop_reason
        survey = Survey(
            grid=self._grid,
            points_mm=points_mm,
            values=values,
            quantity="value",
            unit=self._unit,
            signal_unit=self._unit,
            part=self._job.part,
            flaws=self._job.flaws,
            gate=self._job.gate_set().main,
            has_traces=False,
            reference=self._reference,
            recording=lambda: self._recording(points_mm, values),
            facts={
                "state": (State.COMPLETED if reason else State.RUNNING).value,
                "stop_reason": reason or "",
                "strategy": self._job.strategy.name,
            },
        )
        return Inspection(SurveySource(survey, self._job))

    def _recording(self, points_mm: Floats, values: Floats) -> ScanFile:
        valid = np.isfinite(values)
        if not valid.any():
            raise BadFileError("no valid reading was told")
        x_mm, y_mm = points_mm[valid].T
        return ScanFile(x_mm, y_mm, values[valid, None], unit=self._unit)


def sampler(
    strategy: str | None = None,
    *,
    x_mm: ArrayLike | None = None,
    y_mm: ArrayLike | None = None,
    job: PathName | Tables | None = None,
    unit: str = "",
    speed_mm_s: float = TravelModel.speed_mm_s,
    acceleration_mm_s2: float = TravelModel.acceleration_mm_s2,
    dwell_s: float = TravelModel.dwell_s,
    **options: Any,
) -> PointSampler:
    """A strategy to drive your own rig with. It moves nothing itself.

    Args:
        strategy: Its name; by default ``akm2d-edge``.
        x_mm: The evenly spaced positions that may be visited in x.
        y_mm: The same in y.
        job: A job.toml, or its tables. Its region can take the place of `x_mm` and `y_mm`.
        unit: Of the readings.
        speed_mm_s: The top speed of your bridge, for the order of the points.
        acceleration_mm_s2: Its acceleration.
        dwell_s: The time that it stands at each point.
        **options: Job options, such as `min_flaw_mm` or `points`.
    """
    require_known(options, JOB_OPTIONS, "sampler")
    if not (speed_mm_s > 0 and acceleration_mm_s2 > 0 and dwell_s >= 0):
        raise SettingsError("sampler: speed and acceleration must be positive, and dwell_s >= 0")
    tables = with_options(tables_of(job), options | {"strategy": strategy})
    if x_mm is not None or y_mm is not None or "region" not in tables:
        x_span, x_pitch = _axis(x_mm, "x_mm")
        y_span, y_pitch = _axis(y_mm, "y_mm")
        region = {"x_mm": x_span, "y_mm": y_span, "pitch_mm": (x_pitch, y_pitch)}
        tables = overridden(tables, region=region)
    settings = validated(JobSettings, tables, "sampler")
    if settings.gates:
        raise SettingsError("sampler: it is told one value per point, so [gates] has no traces")
    if settings.strategy.name == EXTERNAL:
        raise SettingsError(f"sampler: the strategy {EXTERNAL!r} chooses no points")
    return PointSampler(settings, TravelModel(speed_mm_s, acceleration_mm_s2, dwell_s), unit)


def _axis(positions_mm: ArrayLike | None, name: str) -> tuple[XY, float]:
    """Its span and its pitch."""
    axis = np.atleast_1d(np.asarray(np.nan if positions_mm is None else positions_mm, dtype=float))
    if axis.ndim != 1 or axis.size == 0 or not np.isfinite(axis).all():
        raise SettingsError(f"sampler: {name} must be a list of positions")
    axis = np.sort(axis)
    span = float(axis[0]), float(axis[-1])
    if len(axis) == 1:
        return span, 1.0
    even, pitch = np.linspace(*span, len(axis), retstep=True)
    if not np.abs(axis - even).max() < _EVEN_WITHIN * pitch:
        raise SettingsError(f"sampler: {name} must be evenly spaced")
    return span, float(pitch)


def _pair(position_mm: Any) -> XY:
    try:
        x_mm, y_mm = position_mm
        return float(x_mm), float(y_mm)
    except (TypeError, ValueError):
        raise SettingsError(f"tell: a position is (x, y), not {position_mm!r:.60}") from None


def _reading(value: Any) -> float:
    array = np.asarray(math.nan if value is None else value)
    if array.size != 1 or array.dtype.kind not in "biuf":
        raise SettingsError(f"tell: a reading is one real number, not {value!r:.60}")
    reading = float(array.item())
    return reading if math.isfinite(reading) else math.nan
