"""What a scan's calibration and its checks say of the result."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from flawscout.algorithms.signals.calibration import decibels
from flawscout.settings.calibration import CalibrationSettings, Echo, Measured
from flawscout.storage.checks import Check, Withdrawn

# The reference's own error counts with this many standard errors, which cover 95 %.
_COVERAGE = 2


def describe_calibration(settings: CalibrationSettings) -> dict[str, Any]:
    """The keys of a summary's ``calibration`` that do not depend on a scan."""
    measured = settings.measured
    reflectors = measured.reflectors if measured else ()
    velocity_m_s, zero_us = (measured and measured.velocity_and_zero) or (None, None)
    strongest = max((echo.amplitude for echo in reflectors), default=0.0)
    return {
        "block": settings.block,
        "date": measured and measured.date.isoformat(),
        "gain_db": measured and measured.gain_db,
        "unit": measured and measured.unit,
        "reference_percent": settings.screen_percent if reflectors else None,
        "velocity_m_s": velocity_m_s,
        "zero_us": zero_us,
        "front_wall_us": measured and measured.wall_us,
        "reflectors": [
            _echo(each, "depth_mm") | {"correction_db": decibels(strongest / each.amplitude)}
            for each in reflectors
        ],
        "steps": [_echo(each, "thickness_mm") for each in (measured.steps if measured else ())],
        "max_drift_db": settings.max_drift_db,
    }


@dataclass(frozen=True)
class CheckedScan:
    settings: CalibrationSettings
    checks: Sequence[Check]
    standing_points: int

    @property
    def facts(self) -> dict[str, Any]:
        measured = self.settings.measured
        calibration = describe_calibration(self.settings) | {
            "verified": not self._why_unverified,
            "uncertainty_db": measured and self._uncertainty_db(measured),
            "withdrawn_points": self._withdrawn,
            "checks": [_check(each) for each in self.checks],
        }
        return {"calibration": calibration}

    @property
    def doubts(self) -> list[str]:
        """A job that asks for no check after the scan gets a note instead."""
        has_failed = self.checks and not self.checks[-1].passed
        is_doubted = self.settings.check_after or has_failed or not self.settings.measured
        return self._why_unverified if is_doubted else []

    @property
    def notes(self) -> list[str]:
        notes = [] if self.doubts else self._why_unverified
        if self._withdrawn:
            notes.append(
                f"{self._withdrawn} points were withdrawn after a failed check of the reference. "
                "They stay in the journal, and are in no result."
            )
        return notes

    @property
    def _withdrawn(self) -> int:
        return Withdrawn.by(self.checks).count

    @property
    def _why_unverified(self) -> list[str]:
        if self.settings.measured is None:
            return ["The probe was never calibrated, though the job asks for that."]
        if self.checks and not self.checks[-1].passed:
            return [f"The last check of the calibration failed: {self.checks[-1].problem}."]
        checked = self.checks[-1].points if self.checks else 0
        unchecked = self.standing_points + self._withdrawn - checked
        if unchecked > 0 or not self.checks:
            return [
                f"The calibration was not checked after the last {unchecked} points, so a loss of "
                "sensitivity would have gone unseen."
            ]
        return []

    def _uncertainty_db(self, measured: Measured) -> float:
        """Of amplitudes: the largest drift that a check let pass, and the reference's own error."""
        drifts_db = [abs(check.drift_db or 0) for check in self.checks if check.passed]
        error_db = max(echo.error_db for echo in measured.echoes)
        return max(drifts_db, default=0.0) + _COVERAGE * error_db


def _echo(echo: Echo, depth_key: str) -> dict[str, float]:
    return {
        "x_mm": echo.x_mm,
        "y_mm": echo.y_mm,
        depth_key: echo.depth_mm,
        "time_us": echo.time_us,
        "amplitude": echo.amplitude,
    }


def _check(check: Check) -> dict[str, Any]:
    return {
        "date": datetime.fromtimestamp(check.time, UTC).isoformat(timespec="seconds"),
        "when": check.when,
        "points": check.points,
        "drift_db": check.drift_db,
        "thickness_error_percent": check.thickness_error_percent,
        "passed": check.passed,
        "problem": check.problem,
        "rig_seconds": check.rig_seconds,
    }
