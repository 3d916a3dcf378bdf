"""Takes the probe to a job's reference block, and measures the echoes there."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np
from pydantic import ValidationError

from flawscout.algorithms.signals.gates import Gate
from flawscout.instruments.errors import RefusedError
from flawscout.instruments.outline import XY, Span
from flawscout.scanning.calibration.echo import EchoError, Records
from flawscout.scanning.rig import HOMING_WARNING, Guard, InstrumentSet
from flawscout.settings.calibration import (
    CalibrationSettings,
    Echo,
    Measured,
    Target,
    by_depth,
    correction_by,
)
from flawscout.settings.gates import check_gate
from flawscout.settings.job import JobSettings
from flawscout.settings.loading import SettingsError, describe
from flawscout.settings.rig import RigSettings

log = logging.getLogger(__name__)

# A reference may use up this share of max_drift_db by its standard error. With more, checks of a
# steady rig would fail by chance.
_MOST_ERROR_SHARE = 0.2
# The search for the highest echo tries these shares of search_mm, along x and then along y.
_SEARCH_SHARES = (-1, -2 / 3, -1 / 3, 0, 1 / 3, 2 / 3, 1)
# Neither changes an echo's height or time, or in the gain's case its effect is known.
_FREE_PULSER_KEYS = frozenset({"gain_db", "rate_hz"})
# An echo is sought this far on either side of its expected time. The share allows for a nominal
# velocity that is off, or for a measured one that drifts. The fixed part allows for the zero.
_NOMINAL_SHARE = 0.1
_MEASURED_SHARE = 0.03
_SOUGHT_US = 0.2
# Echoes predict a deeper one only if their depths span this share of its own.
_LEAST_SPAN_SHARE = 0.25
# An echo farther than this share of its time from the line through all of them is another's.
_OFF_LINE_SHARE = 0.02
_OFF_LINE_US = 0.05


class ReferenceBlock:
    """The reference block of a job on a rig. Making one asks no instrument.

    Raises SettingsError if the block does not suit the rig or the job's gates.
    """

    def __init__(self, job: JobSettings, rig: RigSettings, guard: Guard) -> None:
        if job.calibration is None:
            raise SettingsError("the job has no [calibration], which says where the block is")
        self.settings: CalibrationSettings = job.calibration
        self.gain_db: float | None = rig.acquisition["gain_db"]
        self._rig = rig
        self._guard = guard
        gates = list(job.uncalibrated().gate_set().gates.values())
        self._wall_us = self.settings.wall_window_us(gates)
        self._thickness_gate = next(filter(self._is_timed_like_a_step, gates), Gate())
        stated_m_s = [
            self.settings.velocity_m_s,
            *(gate.velocity_m_s for gate in gates),
            *job.part.layer_velocity_m_s[-1:],
        ]
        self._nominal_m_s = next(filter(None, stated_m_s), None)
        self._z_mm = job.region.z_mm if self.settings.z_mm is None else self.settings.z_mm
        self._require_gates_suit(gates)
        self._require_reachable()
        self._require_same_setup()

    def require_in_record(self, t0_s: float, sample_rate_hz: float, samples: int) -> None:
        """Raise SettingsError unless such records can hold every target's echo."""
        if samples == 1:
            raise SettingsError("calibration: this rig gives readings, and no echoes")
        check_gate(Gate(window_us=self._wall_us), t0_s, sample_rate_hz, samples, "calibration")
        first_us = 1e6 * t0_s
        last_us = first_us + 1e6 * samples / sample_rate_hz
        earliest_us, latest_us = self._wall_us or (0.0, 0.0)
        for target in self.settings.targets:
            middle_us = sum(self._window_us(target)) / 2
            if earliest_us + middle_us > last_us or latest_us + middle_us < first_us:
                raise SettingsError(
                    f"calibration: the echo from {_name(target)} lies outside the record, "
                    f"{first_us:g} to {last_us:g} µs; set the job's acquisition.duration_us"
                )

    def calibrate(self, instruments: InstrumentSet) -> Measured:
        """Measure every target. This moves and fires. Raises EchoError for an unusable echo."""
        reflectors: list[Echo] = []
        steps: list[Echo] = []
        with self._visiting(instruments) as listen:
            for target in by_depth(self.settings.reflectors):
                window_us = self._window_us(target, reflectors)
                records = listen(self._peaked(listen, target, window_us), self.settings.records)
                reflectors.append(self._usable_echo(records, target, window_us))
            timer = self._step_timer(reflectors)
            for target in by_depth(self.settings.steps):
                records = listen(target.at_mm, self.settings.records)
                steps.append(self._usable_echo(records, target, self._window_us(target), timer))
        require_on_a_line([*reflectors, *steps])
        try:
            return Measured(
                format="flawscout probe calibration 1",
                date=datetime.now(UTC).replace(microsecond=0),
                instruments={each.role: each.identity for each in instruments},
                signal_path=_signal_path(self._rig),
                gain_db=self.gain_db,
                unit=records.unit,
                timing=self._timing,
                wall_us=records.wall_time_us,
                reflectors=tuple(reflectors),
                steps=tuple(steps),
            )
        except ValidationError as error:
            raise EchoError(f"calibration: {describe(error)}; check the targets") from None

    def calibrate_alone(
        self, instruments: InstrumentSet, probe_at_mm: tuple[float, ...] | None = None
    ) -> Measured:
        """As `calibrate`, outside a scan: it first sets the rig up, and homes it if need be."""
        instruments.connect()
        instruments.configure()
        if probe_at_mm:
            instruments.bridge.set_position(probe_at_mm)
        if self._guard.hinders_homing and not instruments.bridge.referenced:
            log.warning(HOMING_WARNING)
        instruments.reference(trust_position=False)
        return instruments.retrying(
            lambda: self.calibrate(instruments), lambda error: log.warning("%s", error)
        )

    def measure_again(self, instruments: InstrumentSet, measured: Measured) -> list[Echo]:
        """Today's echoes, in the order of `measured.echoes`. Raises EchoError if one is lost."""
        with self._visiting(instruments) as listen:
            heard = [
                listen((echo.x_mm, echo.y_mm), self.settings.records) for echo in measured.echoes
            ]
        return [
            _echo(records, target, target.window_us or around_us(then.time_us))
            for records, target, then in zip(
                heard, self.settings.targets, measured.echoes, strict=True
            )
        ]

    @contextmanager
    def _visiting(self, instruments: InstrumentSet) -> Iterator[Callable[[XY, int], Records]]:
        """Gives a function that takes records at a place.

        Nothing says how high the things between the part and the block are, so the probe goes
        there and back at the top of its travel.
        """
        bridge = instruments.bridge

        def rise() -> None:
            if bridge.settings.z_limits_mm:
                bridge.rise_to(bridge.settings.z_limits_mm[1])

        def listen(at_mm: XY, count: int) -> Records:
            self._guard.move_to(bridge, at_mm)
            if self._z_mm is not None:
                bridge.move_z(self._z_mm)
            readings = [instruments.read() for _ in range(count)]
            return Records(readings, at_mm, self._wall_us)

        rise()
        try:
            yield listen
        except EchoError:  # After any other error, nothing more may move.
            rise()
            raise
        rise()

    def _peaked(self, listen: Callable[[XY, int], Records], target: Target, window_us: Span) -> XY:
        """The place near a reflector where its echo is highest."""
        best_mm = target.at_mm
        reach_mm = self.settings.search_mm
        for dx, dy in ((reach_mm, 0), (0, reach_mm)) if reach_mm else ():
            line_mm = [(best_mm[0] + s * dx, best_mm[1] + s * dy) for s in _SEARCH_SHARES]
            best_mm = max(line_mm, key=lambda at_mm: listen(at_mm, 1).height(window_us))
        return best_mm

    def _usable_echo(
        self, records: Records, target: Target, window_us: Span, timer: Gate | None = None
    ) -> Echo:
        echo = _echo(records, target, window_us, timer)
        if echo.error_db > _MOST_ERROR_SHARE * self.settings.max_drift_db:
            raise EchoError(
                f"the reference at {_name(target)}: its echo is uncertain by {echo.error_db:.1f} "
                "dB, too much to be checked; raise calibration.records or acquisition.averages"
            )
        return echo

    def _step_timer(self, reflectors: Sequence[Echo]) -> Gate:
        """The zero depends on how an echo is timed, so steps are timed as the job's gate will."""
        correction = correction_by(reflectors, self.settings.screen_percent)
        return replace(self._thickness_gate, follows=None, correction=correction)

    @property
    def _timing(self) -> str:
        gate = self._thickness_gate
        return gate.timing if gate.timing == "peak" else f"{gate.timing} at {gate.threshold:g}"

    def _is_timed_like_a_step(self, gate: Gate) -> bool:
        is_echo_to_echo = gate.leader and (gate.leader.leader or not self._wall_us)
        return gate.measure == "thickness" and not is_echo_to_echo

    def _window_us(self, target: Target, found: Sequence[Echo] = ()) -> Span:
        if target.window_us:
            return target.window_us
        if self._nominal_m_s is None:
            raise SettingsError("calibration: give velocity_m_s, roughly, to find the echoes by")
        return sought_us(target.depth_mm, self._nominal_m_s, found)

    def _require_gates_suit(self, gates: list[Gate]) -> None:
        has_curve = len(self.settings.reflectors) > 1
        if has_curve and not self._wall_us and any(gate.leader for gate in gates):
            raise SettingsError(
                "calibration: with front_wall_us = false the correction counts from the trigger, "
                "so no gate may follow an echo"
            )

    def _require_reachable(self) -> None:
        if self._z_mm is not None and (reason := self._rig.bridge.z_beyond_limits(self._z_mm)):
            raise SettingsError(f"calibration.z_mm: {reason}")
        for target in self.settings.targets:
            reach_mm = self.settings.search_mm if target in self.settings.reflectors else 0.0
            for dx, dy in ((0, 0), (-1, -1), (-1, 1), (1, -1), (1, 1)):
                at_mm = target.x_mm + dx * reach_mm, target.y_mm + dy * reach_mm
                try:
                    self._guard.require_way(at_mm, at_mm, path_norm=2)
                except RefusedError as error:
                    cause = self._guard.objection([at_mm]) or error
                    raise SettingsError(f"calibration: {_name(target)}: {cause}") from None

    def _require_same_setup(self) -> None:
        """An earlier calibration holds only for the settings that it was made with."""
        measured = self.settings.measured
        if measured is None:
            if self.settings.file:
                raise SettingsError(
                    f"calibration.file: {self.settings.file} was not sent with the job; submit "
                    "the job as a file, or put that file's contents in calibration.measured"
                )
            return
        then = measured.signal_path | {"the front wall": measured.wall_us is not None}
        now = _signal_path(self._rig) | {"the front wall": self._wall_us is not None}
        if measured.steps:
            then["the thickness gate's timing"] = measured.timing
            now["the thickness gate's timing"] = self._timing
        # TOML has no null, so a job's file leaves out the settings that were not made.
        for key, value in (dict.fromkeys(now) | then).items():
            if now.get(key) != value:
                raise SettingsError(
                    f"calibration: {key} was {value} when {self.settings.file or 'it'} was "
                    f"measured, and is now {now.get(key)}; calibrate again"
                )


def _echo(records: Records, target: Target, window_us: Span, timer: Gate | None = None) -> Echo:
    try:
        return records.echo(window_us, target.depth_mm, timer)
    except EchoError as error:
        raise EchoError(f"the reference at {_name(target)}: {error}") from None


def _signal_path(rig: RigSettings) -> dict[str, Any]:
    keys: dict[str, Any] = {"pulser.driver": None, "digitizer.input_ohm": rig.digitizer.input_ohm}
    if rig.pulser:
        free = rig.pulser.adjustable | _FREE_PULSER_KEYS
        stated = rig.pulser.model_dump(mode="json", exclude=set(free))
        keys |= {f"pulser.{key}": value for key, value in stated.items()}
    return keys


def _name(target: Target) -> str:
    return f"({target.x_mm:g}, {target.y_mm:g}) mm, {target.depth_mm:g} mm deep"


def sought_us(depth_mm: float, nominal_m_s: float, found: Sequence[Echo] = ()) -> Span:
    """Echoes `found` already narrow the window, which keeps the back wall out of a deep one's."""
    depths_mm = [echo.depth_mm for echo in found]
    if found and np.ptp(depths_mm) >= _LEAST_SPAN_SHARE * depth_mm:
        return around_us(float(np.polyval(_line(found), depth_mm)))
    return around_us(2000 * depth_mm / nominal_m_s, _NOMINAL_SHARE)


def around_us(time_us: float, share: float = _MEASURED_SHARE) -> Span:
    """It stays clear of the front wall, from which the time counts."""
    reach_us = min(share * time_us + _SOUGHT_US, time_us / 2)
    return time_us - reach_us, time_us + reach_us


def require_on_a_line(echoes: Sequence[Echo]) -> None:
    """Time is linear in depth, unless a wall or a neighbour was taken for a target."""
    depths_mm = [echo.depth_mm for echo in echoes]
    if len(set(depths_mm)) < 3:
        return
    times_us = np.array([echo.time_us for echo in echoes])
    off_us = np.abs(times_us - np.polyval(_line(echoes), depths_mm))
    if (off_us > _OFF_LINE_SHARE * (times_us - times_us.min()) + _OFF_LINE_US).any():
        listed = ", ".join(f"{echo.depth_mm:g} mm at {echo.time_us:.2f} µs" for echo in echoes)
        raise EchoError(
            f"the references' times do not fit their depths ({listed}); correct depth_mm, or give "
            "window_us where a wall's echo is near"
        )


def _line(echoes: Sequence[Echo]) -> list[float]:
    return list(np.polyfit([e.depth_mm for e in echoes], [e.time_us for e in echoes], 1))
