"""Flying on Grbl, in the ways that its firmware was seen to behave."""

import numpy as np
import pytest

from flawscout.algorithms.motion import Path
from flawscout.instruments.bridges.grbl import Grbl
from flawscout.instruments.errors import HeldError, PositionLostError
from flawscout.protocol.messages import State
from flawscout.scanning.scan import Scan
from flawscout.settings.job import JobSettings
from flawscout.sim.emulators.emulator import Fault
from flawscout.storage.journal import Journal
from flawscout.testing.burst_contracts import get_ready
from flawscout.testing.flight_contract import FlyingRig, line
from flawscout.testing.proving_rig import misplaced

from support.rigs import TABLES

FIRST_GAPS = [(200, 0.25, 50.2, 25.9), (200, 0.1, 32.3, 16.4), (500, 0.5, 44.9, 23.1)]
"""Acceleration and pitch; the milliseconds between two shots after a stop, and without one."""


def grbl_rig(**table):
    # The emulator computes all the records of a long path within one call, in real time.
    digitizer = TABLES["picoscope"] | {"timeout_s": 30}
    return FlyingRig(bridge=TABLES["grbl"] | table, digitizer=digitizer)


def send(rig, data):
    rig.instruments.bridge.link.write(data)
    # A move starts when the emulator next looks at the clock.
    rig.clock.sleep(1e-6)
    rig.clock.sleep(1)
    rig.instruments.bridge.link.drain()


def faults_of_a_raster(rig, folder, pitch_mm, rows):
    """It begins at the limit of travel, so its first move is half a pitch long."""
    x_mm = [pitch_mm / 2, 20 - pitch_mm / 2]
    region = {"x_mm": x_mm, "y_mm": [2, 2 + (rows - 1) * pitch_mm], "pitch_mm": pitch_mm}
    job = JobSettings.model_validate(
        {"region": region, "strategy": {"name": "raster", "fly": True}}
    )
    status = Scan(folder, job, rig, pauses_when_blind=False).run()
    assert (status.state, status.points) == (State.COMPLETED, job.region.grid().node_count)
    assert misplaced(folder) == []
    with Journal(folder / "scan.sqlite") as journal:
        return [event for event in journal.events() if event.kind == "fault"]


@pytest.mark.parametrize(("acceleration", "pitch_mm", "stopped_ms", "joined_ms"), FIRST_GAPS)
def test_a_short_first_move_runs_alone_unless_a_dwell_comes_first(
    acceleration, pitch_mm, stopped_ms, joined_ms
):
    moves = "".join(f"X{-pitch_mm / 2}S{1000 * (i % 2)}\n" for i in range(8)).encode()
    with grbl_rig(acceleration_mm_s2=acceleration) as rig:
        get_ready(rig)
        for dwell, gap_ms in ((b"", stopped_ms), (b"G4P0.01\n", joined_ms)):
            send(rig, b"G21 G91 G94 G1 F3000 M3 S0\n")
            rig.instruments.digitizer.arm(4)
            send(rig, dwell + moves)
            first_gap_s = rig.instruments.digitizer.collect().tags_s[1]
            assert 1000 * first_gap_s == pytest.approx(gap_ms, rel=0.1)


@pytest.mark.parametrize(("acceleration", "pitch_mm"), [(200, 0.25), (500, 0.5), (1000, 1)])
def test_paths_with_a_short_first_move_are_kept(acceleration, pitch_mm, tmp_path):
    with grbl_rig(acceleration_mm_s2=acceleration) as rig:
        assert faults_of_a_raster(rig, tmp_path, pitch_mm, rows=2) == []


def test_second_edges_of_the_pwm_pin_spoil_no_path(tmp_path):
    with grbl_rig() as rig:
        assert faults_of_a_raster(rig, tmp_path, 0.5, rows=36) == []
        assert rig.emulator("bridge").pulse_output.edges > 36 * 40 + 2


def test_close_shots_between_long_turns_are_kept_on_a_quick_bridge(tmp_path):
    region = {"x_mm": [3, 3.6], "y_mm": [3, 5], "pitch_mm": [0.02, 1]}
    job = JobSettings.model_validate(
        {"region": region, "strategy": {"name": "raster", "fly": True}}
    )
    with grbl_rig(acceleration_mm_s2=3000, speed_mm_s=200) as rig:
        status = Scan(tmp_path, job, rig, pauses_when_blind=False).run()
    assert (status.state, status.points) == (State.COMPLETED, 93)
    assert misplaced(tmp_path) == []


def test_a_leftover_spindle_override_is_cleared():
    with grbl_rig() as rig:
        get_ready(rig)
        output = rig.emulator("bridge").pulse_output
        output.doubles_edges = False
        send(rig, b"\x9b\x90G21 G91 G94 G1 F600 M3 S0\nX-1S1000\nX-1S0\nG90\n")
        assert output.edges > 100
        rig.instruments.bridge.home()
        rig.instruments.bridge.move_to((2, 5))
        output.edges = 0
        rig.instruments.bridge.start_path(line((2, 5), (18, 5), 20), 1)
        rig.instruments.bridge.await_arrival()
        assert output.edges == 16


@pytest.mark.parametrize("laser_mode", [1, 0])
def test_an_output_that_a_killed_scan_left_on_is_turned_off_but_a_pump_is_not(laser_mode):
    with grbl_rig() as rig:
        get_ready(rig)
        emulator = rig.emulator("bridge")
        emulator.restarts_on_open = False
        emulator.eeprom[32] = laser_mode
        send(rig, b"G21 G91 G94 G1 F600 M3 S0\nX-1S1000\nX-")
        assert emulator.pulse_output.is_high
        killed = rig.instruments.bridge
        killed.link.close()
        Grbl(killed.link, killed.settings, rig.clock).make_safe()
        assert emulator.pulse_output.is_high == (not laser_mode)


def test_a_soft_limit_in_mid_path_is_not_called_a_feed_hold():
    with grbl_rig(acceleration_mm_s2=20) as rig:
        get_ready(rig)
        bridge = rig.instruments.bridge
        rig.emulator("bridge").eeprom[130] = 18.0
        bridge.move_to((1, 5))
        path = Path(np.array([[1.0, 5], [19, 5]]), np.arange(18) + 0.5, np.arange(18), 50)
        bridge.start_path(path, 2)
        with pytest.raises(PositionLostError, match="soft limits"):
            bridge.await_arrival()
        bridge.home()
        bridge.move_to((2, 2))


def test_a_feed_hold_in_mid_path_still_is():
    with grbl_rig() as rig:
        get_ready(rig)
        bridge = rig.instruments.bridge
        bridge.move_to((2, 5))
        rig.emulator("bridge").inject(Fault.FEED_HOLD, 1, rig.clock.now() + 0.3)
        bridge.start_path(line((2, 5), (18, 5), 20), 1)
        with pytest.raises(HeldError, match="feed hold"):
            bridge.await_arrival()


@pytest.mark.parametrize("by_a_fault", [False, True])
def test_a_stop_during_the_first_dwell_lets_nothing_move(by_a_fault):
    with grbl_rig() as rig:
        get_ready(rig)
        bridge = rig.instruments.bridge
        bridge.move_to((2, 5))
        bridge.start_path(line((2, 5), (18, 5), 20), 1)
        bridge._in_step = not by_a_fault
        bridge.make_safe()
        rig.clock.sleep(2)
        assert rig.bench.stage.probe_mm(np.inf) == pytest.approx((2, 5), abs=0.01)
        assert bridge.referenced
