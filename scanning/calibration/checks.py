"""Calibrates the probe for a scan, and checks the reference before, during and after it."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self, TypeVar

import numpy as np

from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.signals.calibration import decibels
from flawscout.instruments.errors import InstrumentError
from flawscout.scanning.calibration.block import ReferenceBlock
from flawscout.scanning.calibration.echo import EchoError
from flawscout.scanning.rig import InstrumentSet
from flawscout.settings.calibration import Echo, Measured
from flawscout.settings.job import JobSettings
from flawscout.settings.loading import validated
from flawscout.storage.checks import WITHDRAWN, Check, Occasion
from flawscout.storage.journal import Journal, Point

log = logging.getLogger(__name__)

_T = TypeVar("_T")


class DriftError(InstrumentError):
    """The reference no longer reads as it did when the probe was calibrated."""


class ReferenceChecks:
    """The checks of one stretch of a scan. Each moves the probe to the block, and leaves it there.

    A check that fails raises DriftError, once the journal has withdrawn the points before it.
    """

    def __init__(
        self,
        block: ReferenceBlock,
        instruments: InstrumentSet,
        journal: Journal,
        on_fault: Callable[[InstrumentError], None],
    ) -> None:
        self._block = block
        self._settings = block.settings
        self._instruments = instruments
        self._clock = instruments.bridge.clock
        self._journal = journal
        self._on_fault = on_fault
        self._measured: Measured | None = None
        self._checked_at_s = self._clock.now()
        self._checked_points: int | None = None

    def begin(self, job: JobSettings) -> JobSettings:
        """Calibrate, or check the calibration that there is. Returns the job with it."""
        header = self._journal.header()
        stored = validated(JobSettings, header["job"], self._journal.path, stored=True).calibration
        earlier = stored and stored.measured
        began_s = self._clock.now()
        measured = earlier or self._retrying(self._block.calibrate)
        self._measured = measured.at_gain(self._block.gain_db)
        calibration = self._settings.model_copy(update={"measured": self._measured})
        job = job.model_copy(update={"calibration": calibration})
        if self._measured != earlier:
            self._journal.amend_header("job", job.model_dump(mode="json"))
        if earlier is None:
            self._record(self._judged("before", self._measured.echoes), began_s)
        elif self._journal.checks() or len(self._journal):
            if self._settings.is_checked:
                self._check("resume")
        elif self._settings.check_before:
            self._check("before")
        return job

    def check_if_due(self) -> bool:
        """Call it before each point or path. Returns whether a check was made."""
        interval_s = self._settings.check_every_s or math.inf
        is_due = self._clock.now() - self._checked_at_s >= interval_s and self._has_new_points
        if is_due:
            self._check("interval")
        return is_due

    def conclude(self) -> None:
        """Call it when no point is left to measure."""
        if self._settings.check_after and self._has_new_points:
            self._check("after")

    @property
    def _has_new_points(self) -> bool:
        return len(self._journal) != self._checked_points

    def _check(self, when: Occasion) -> None:
        measured = self._measured
        assert measured is not None
        began_s = self._clock.now()
        try:
            echoes = self._retrying(lambda each: self._block.measure_again(each, measured))
        except EchoError as error:
            check = Check(when, len(self._journal), problem=str(error))
        else:
            check = self._judged(when, echoes)
        self._record(check, began_s)

    def _judged(self, when: Occasion, echoes: Sequence[Echo]) -> Check:
        assert self._measured is not None
        settings = self._settings
        pairs = zip(self._measured.echoes, echoes, strict=True)
        drift = max((decibels(now.amplitude / then.amplitude) for then, now in pairs), key=abs)
        error_percent = _thickness_error_percent(self._measured, echoes)
        problem = ""
        if abs(drift) > settings.max_drift_db:
            problem = (
                f"the reference has {'fallen' if drift < 0 else 'risen'} by {abs(drift):.1f} dB, "
                f"and max_drift_db is {settings.max_drift_db:g}"
            )
        elif error_percent and abs(error_percent) > settings.max_thickness_error_percent:
            problem = (
                f"a step's thickness reads {error_percent:+.1f} % off, and "
                f"max_thickness_error_percent is {settings.max_thickness_error_percent:g}"
            )
        return Check(when, len(self._journal), drift, error_percent, problem)

    def _record(self, check: Check, began_s: float) -> None:
        withdrawn_before = self._journal.withdrawn().count
        self._journal.add_check(replace(check, rig_seconds=self._clock.now() - began_s))
        self._checked_at_s = self._clock.now()
        self._checked_points = check.points
        if check.passed:
            log.info("the reference is within %.1f dB", abs(check.drift_db or 0))
            return
        count = self._journal.withdrawn().count - withdrawn_before
        lost = f" The {count} points since the last good check will be measured again."
        raise DriftError(
            f"calibration check failed: {check.problem}.{lost if count else ''} Look at the "
            "coupling, the probe and its cable, and carry on; the reference is checked first. If "
            "the change lasts, calibrate again in a new scan"
        )

    def _retrying(self, work: Callable[[InstrumentSet], _T]) -> _T:
        return self._instruments.retrying(lambda: work(self._instruments), self._on_fault)


def _thickness_error_percent(measured: Measured, echoes: Sequence[Echo]) -> float | None:
    """The largest change in a step's thickness. Peaks are compared, whose times ignore the gain."""
    if measured.velocity_and_zero is None:
        return None
    mm_per_us = measured.velocity_and_zero[0] / 2000
    steps = zip(measured.steps, echoes[len(measured.reflectors) :], strict=True)
    errors = [mm_per_us * (now.time_us - then.time_us) / then.depth_mm for then, now in steps]
    return 100 * max(errors, key=abs)


@dataclass
class Rework:
    """The strategy is never told a withdrawn point, so it goes on as if that had not been measured.

    It need not return to them all. But a client that drew them has to see each one replaced.
    """

    points: int = 0
    rig_seconds: float = 0.0
    """These two were spent on withdrawn points, and count against no budget."""
    nodes: dict[int, None] = field(default_factory=dict)
    """Those with no standing point, in the order in which they were first measured."""

    @classmethod
    def of(cls, journal: Journal) -> Self:
        """`journal` is open for writing. Its standing points must then be told."""
        withdrawn = journal.withdrawn()
        if not withdrawn.count:
            return cls()
        nodes, elapsed_s = journal.columns("node", "rig_seconds")
        is_void = ~withdrawn.standing(len(nodes))
        spent_s = float(np.diff(elapsed_s, prepend=0)[is_void].sum())
        return cls(withdrawn.count, spent_s, dict.fromkeys(nodes[is_void].astype(int).tolist()))

    def tell(self, points: list[Point]) -> None:
        for point in points if self.nodes else ():
            self.nodes.pop(point.node, None)

    def next_node(self, grid: Grid) -> int | None:
        return next((node for node in self.nodes if grid.inside.flat[node]), None)


def standing(points: list[Point]) -> list[Point]:
    return [point for point in points if point.problem != WITHDRAWN]
