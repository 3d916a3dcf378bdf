"""What a bridge must do to pulse by position. Subclass `FlightContract`, and set `table`."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pytest

from flawscout.algorithms import motion
from flawscout.algorithms.arrays import Floats
from flawscout.instruments import errors
from flawscout.protocol.messages import State
from flawscout.scanning.flight import FlightRecord, ask_flight, require_matching
from flawscout.scanning.rig import Guard
from flawscout.scanning.scan import Scan
from flawscout.settings import plugins
from flawscout.settings.job import JobSettings
from flawscout.sim.emulators.emulator import Fault
from flawscout.sim.track import Track
from flawscout.storage.folder import JOURNAL
from flawscout.storage.journal import Journal, Point
from flawscout.testing.burst_contracts import get_ready, positions
from flawscout.testing.proving_rig import TOLERANCE_MM, Beacon, ProvingRig, misplaced

POINTS = 60
"""The nodes of a `FlyingRig`'s scan: four rows."""
_SHOTS = 16
# The share by which the time of a path may differ from the plan, beyond a fixed number of seconds.
_TIMING_TOLERANCE = 0.1
_TIMING_SLACK_S = 0.1


class Landmark(Beacon):
    """Also has an echo that grows at x = 10 mm. Its mean is zero, so it hides no position."""

    def signal(self, x_mm: float, y_mm: float, times_s: Floats, rng: np.random.Generator) -> Floats:
        pulse = np.exp(-(((times_s - 3e-6) / 0.3e-6) ** 2)) * np.sin(3e7 * times_s)
        echo = 0.25 * (1 + np.tanh(x_mm - 10)) * pulse
        return np.asarray(super().signal(x_mm, y_mm, times_s, rng) + echo)


class FlyingRig(ProvingRig):
    """Its scans fly a raster."""

    def new_scan(self, folder: Path, points: int, on_point: Callable[[Point], None]) -> Scan:
        job = {
            "region": {"x_mm": [3, 17], "y_mm": [8, 11], "pitch_mm": 1},
            "gate": {"start_us": 2.5, "end_us": 3.5},
            "strategy": {"name": "raster", "fly": True},
            "stop": {"points": points},
        }
        folder.mkdir(exist_ok=True)
        return Scan(
            folder, JobSettings.model_validate(job), self, on_point, pauses_when_blind=False
        )


def line(start_mm: tuple[float, float], end_mm: tuple[float, float], speed: float) -> motion.Path:
    """With evenly spaced shots, as every bridge that flies can take them."""
    points_mm = np.array([start_mm, end_mm], dtype=float)
    spacing_mm = np.linalg.norm(points_mm[1] - points_mm[0]) / _SHOTS
    return motion.Path(points_mm, (np.arange(_SHOTS) + 0.5) * spacing_mm, np.arange(_SHOTS), speed)


def assert_whole(folder: Path) -> None:
    """Each node of a `FlyingRig`'s scan is stored once, with the trace that was taken there."""
    with Journal(folder / JOURNAL) as journal:
        assert sorted(point.node for point in journal.points()) == list(range(POINTS))
    assert misplaced(folder) == []


class FlightContract:
    table: ClassVar[dict[str, Any]]
    """Its table in rig.toml, without address and limits."""

    def pytest_generate_tests(self, metafunc: pytest.Metafunc) -> None:
        if "fault" in metafunc.fixturenames:
            faults = {Fault.MISSED_PULSE, Fault.EXTRA_PULSE}
            if self.table["driver"] != "simulated":
                faults |= plugins.load("emulator", self.table["driver"]).faults
            metafunc.parametrize("fault", sorted(faults))

    def rig_with(self, **simulation: Any) -> FlyingRig:
        return FlyingRig(bridge=self.table, pulser={"driver": "rpr4000"}, simulation=simulation)

    @pytest.fixture
    def rig(self) -> Iterator[FlyingRig]:
        with self.rig_with() as rig:
            yield rig

    def flight(self, rig: ProvingRig) -> motion.Flight:
        get_ready(rig)
        return ask_flight(rig.instruments, Guard(rig.settings.bridge))

    def launch(self, rig: ProvingRig, flight: motion.Flight, path: motion.Path) -> motion.Profile:
        profile = flight.profile(path, rig.settings.bridge.acceleration_mm_s2)
        rig.instruments.bridge.move_to(path.start_mm)
        rig.instruments.digitizer.arm(len(path.nodes))
        rig.instruments.bridge.start_path(path, profile.seconds)
        return profile

    def assert_flies(self, rig: ProvingRig, flight: motion.Flight, path: motion.Path) -> None:
        profile = self.launch(rig, flight, path)
        began_s = rig.clock.now()
        assert rig.instruments.bridge.await_arrival() == pytest.approx(path.end_mm, abs=0.02)
        assert rig.clock.now() - began_s == pytest.approx(
            profile.seconds, abs=_TIMING_SLACK_S + _TIMING_TOLERANCE * profile.seconds
        )
        burst = require_matching(
            rig.instruments.digitizer.collect(), profile.times_at(path.shots_mm)
        )
        assert positions(burst) == pytest.approx(path.positions(path.shots_mm), abs=TOLERANCE_MM)

    def test_each_shot_falls_on_its_place_in_every_direction(self, rig: FlyingRig) -> None:
        flight = self.flight(rig)
        ends = {"x": ((2, 5), (18, 5)), "y": ((7, 3), (7, 11))}
        for start, end in (ends[axis] for axis in flight.line_axes):
            self.assert_flies(rig, flight, line(start, end, rig.settings.bridge.speed_mm_s))
            self.assert_flies(rig, flight, line(end, start, rig.settings.bridge.speed_mm_s / 2))

    def test_a_curve_is_flown_or_refused(self, rig: FlyingRig) -> None:
        flight = self.flight(rig)
        angles = np.linspace(0, 2 * np.pi, 41)
        circle_mm = 10 + 6 * np.column_stack([np.cos(angles), np.sin(angles)])
        along_mm = motion.Path(circle_mm, angles[:0], np.arange(0), 1).along_mm
        path = motion.Path(circle_mm, along_mm[1:-1], np.arange(39), rig.settings.bridge.speed_mm_s)
        if flight.cornering:
            self.assert_flies(rig, flight, path)
            return
        with pytest.raises(errors.RefusedError, match="only lines"):
            self.launch(rig, flight, path)

    def test_a_path_beyond_the_limits_is_refused(self, rig: FlyingRig) -> None:
        with pytest.raises(errors.RefusedError, match="limits"):
            self.launch(rig, self.flight(rig), line((2, 5), (20.5, 5), 5))
        assert rig.clock.now() >= rig.bench.stage.rest_s

    def test_a_stop_keeps_to_the_path_and_ends_the_pulses(self, rig: FlyingRig) -> None:
        flight = self.flight(rig)
        bridge = rig.instruments.bridge
        bridge.move_to((2, 5))
        track = Track(rig.bench.stage, rig.clock.now())
        self.launch(rig, flight, line((2, 5), (18, 5), 10))
        rig.clock.sleep(0.25)
        bridge.halt()
        bridge.make_safe()
        bridge.release()
        assert bridge.position_mm == pytest.approx(rig.bench.stage.probe_mm(np.inf), abs=0.02)
        passed_mm = track.take(rig.clock.now())
        assert 3 < passed_mm[:, 0].max() < 6
        assert passed_mm[:, 1] == pytest.approx(5, abs=0.02)
        rig.instruments.digitizer.arm(_SHOTS)
        bridge.move_to((15, 15))
        assert len(rig.instruments.digitizer.collect()) == 0
        self.assert_flies(rig, flight, line((2, 5), (18, 5), 10))

    def test_no_other_move_sends_pulses(self, rig: FlyingRig) -> None:
        self.assert_flies(rig, self.flight(rig), line((2, 5), (18, 5), 10))
        rig.instruments.digitizer.arm(_SHOTS)
        rig.instruments.bridge.move_to((1, 15))
        assert len(rig.instruments.digitizer.collect()) == 0

    def test_a_fault_in_mid_path_misplaces_nothing(
        self, rig: FlyingRig, fault: Fault, tmp_path: Path
    ) -> None:
        start_path = rig.instruments.bridge.start_path
        unseen = [fault]

        def start_and_fail(path: motion.Path, seconds: float) -> None:
            start_path(path, seconds)
            if unseen:
                inject(rig, unseen.pop(), rig.clock.now())

        rig.instruments.bridge.start_path = start_and_fail  # type: ignore[method-assign]
        pauses = rig.scan_through(tmp_path, POINTS, lambda point: None)
        assert_whole(tmp_path)
        with Journal(tmp_path / JOURNAL) as journal:
            was_noticed = pauses or any(event.kind == "fault" for event in journal.events())
        # The time tags may show which record is the extra one, and then the path is kept.
        assert was_noticed or fault == Fault.EXTRA_PULSE
        assert rig.at_rest
        assert not rig.bench.overdriven

    @pytest.mark.parametrize("delay_s", [0.0, 0.02])
    def test_the_delay_is_measured_and_corrected(self, delay_s: float, tmp_path: Path) -> None:
        with self.rig_with(trigger_delay_s=delay_s) as rig:
            rig.bench.specimen = Landmark()
            assert rig.new_scan(tmp_path, POINTS, lambda point: None).run().state == State.COMPLETED
        with Journal(tmp_path / JOURNAL) as journal:
            record = FlightRecord.of(journal)
        assert record
        assert record.delay_s == pytest.approx(delay_s, abs=0.003)
        assert_whole(tmp_path)


def inject(rig: ProvingRig, fault: Fault, at_s: float) -> None:
    """A fault of the bridge, or of the wire that carries its pulses."""
    if fault == Fault.MISSED_PULSE:
        rig.bench.miss_pulse(at_s)
    elif fault == Fault.EXTRA_PULSE:
        rig.bench.add_pulse(at_s)
    else:
        rig.emulator("bridge").inject(fault, lasts_s=0.5, at_s=at_s)
