"""Where the four controllers differ from an ideal bridge: holds, alarms, steps and refusals."""

import random

import pytest
import serial

from flawscout.instruments import errors
from flawscout.protocol.messages import State
from flawscout.sim.emulators.emulator import Fault
from flawscout.sim.emulators.gcode import Modes
from flawscout.testing.proving_rig import ProvingRig, misplaced

from support.rigs import DRIVERS, TABLES


@pytest.fixture
def grbl():
    with ProvingRig(bridge=TABLES["grbl"]) as rig:
        yield rig


def homed(rig):
    rig.instruments.configure()
    rig.instruments.bridge.home()
    return rig.instruments.bridge


def probe(rig):
    return rig.bench.stage.probe_mm(rig.clock.now())


def heard(rig):
    return b"".join(rig.emulator("bridge").heard)


def scan(rig, folder, after_second_point=lambda: None):
    return rig.new_scan(folder, 4, lambda point: point.seq == 1 and after_second_point()).run()


@pytest.mark.parametrize("table", DRIVERS["bridge"])
def test_whatever_a_stranger_left_moves_are_right_and_take_the_same_time(table):
    durations_s = []
    for seed in range(6):
        with ProvingRig(bridge=table) as rig:
            emulator = rig.emulator("bridge")
            emulator.restarts_on_open = False
            emulator.power_up()
            emulator.leave_untidy(random.Random(seed))
            assert not any(each.prevents_scans for each in rig.instruments.bridge.review())
            bridge = homed(rig)
            bridge.move_to((18, 15))
            began_s = rig.clock.now()
            assert bridge.move_to((0, 3)) == pytest.approx((0, 3), abs=0.01)
            assert probe(rig) == pytest.approx((0, 3), abs=0.01)
            durations_s.append(rig.clock.now() - began_s)
    assert max(durations_s) == pytest.approx(min(durations_s), abs=0.011)


@pytest.mark.parametrize(
    ("driver", "fault"), [("grbl", Fault.FEED_HOLD), ("grbl", Fault.DOOR), ("vxm", Fault.FEED_HOLD)]
)
def test_a_hold_in_mid_move_pauses_and_keeps_the_position(driver, fault, tmp_path):
    with ProvingRig(bridge=TABLES[driver]) as rig:
        paused = rig.new_scan(tmp_path, 4, lambda point: rig.emulator("bridge").inject(fault, 5))
        status = paused.run()
        assert (status.state, status.points, status.unconfirmed) == (State.PAUSED, 1, "")
        assert isinstance(paused.error, errors.HeldError)
        held_at = probe(rig)
        rig.clock.sleep(60)
        if driver == "grbl":
            rig.emulator("bridge").resume()
        rig.clock.sleep(60)
        assert probe(rig) == held_at == pytest.approx(rig.instruments.bridge.position_mm, abs=0.01)
        assert scan(rig, tmp_path).state == State.COMPLETED
    assert misplaced(tmp_path) == []


def test_a_hold_between_two_moves_pauses(grbl, tmp_path):
    status = scan(grbl, tmp_path, grbl.emulator("bridge").hold)
    assert (status.points, "feed hold" in status.reason) == (2, True)
    assert probe(grbl) == pytest.approx(grbl.instruments.bridge.position_mm, abs=0.01)
    assert scan(grbl, tmp_path).state == State.COMPLETED


def test_the_retry_of_another_fault_does_not_lift_a_hold(grbl):
    bridge = homed(grbl)
    grbl.emulator("bridge").hold()
    grbl.instruments.configure()
    with pytest.raises(errors.HeldError):
        bridge.move_to((5, 5))


def test_a_hold_is_seen_though_a_reply_was_garbled_in_the_same_move(grbl, tmp_path):
    def misbehave():
        grbl.emulator("bridge").inject(Fault.FEED_HOLD)
        grbl.emulator("bridge").inject(Fault.GARBLED, at_s=grbl.clock.now() + 0.01)

    assert "feed hold" in scan(grbl, tmp_path, misbehave).reason


def test_nothing_moves_while_the_door_stays_open(grbl, tmp_path):
    assert "door" in scan(grbl, tmp_path, lambda: grbl.emulator("bridge").open_door(100)).reason
    held_at = probe(grbl)
    status = scan(grbl, tmp_path)
    assert ("door" in status.reason, status.unconfirmed, probe(grbl)) == (True, "", held_at)
    grbl.clock.sleep(100)
    assert scan(grbl, tmp_path).state == State.COMPLETED
    assert misplaced(tmp_path) == []


def test_the_couplant_pump_stays_on(grbl, tmp_path):
    emulator = grbl.emulator("bridge")
    bridge = homed(grbl)
    emulator.modes = Modes(coolant=True)
    assert scan(grbl, tmp_path).state == State.COMPLETED
    assert not set(b"!\x18") & set(heard(grbl))
    bridge.release()
    bridge.start_move((0, 0))
    grbl.clock.sleep(0.05)
    bridge.make_safe()
    assert b"\x18" in heard(grbl)
    assert emulator.modes.coolant


def test_coarse_steps_are_no_lost_position(grbl):
    grbl.emulator("bridge").eeprom |= {100: 5.0, 101: 5.0}
    assert homed(grbl).move_to((3.09, 4.11)) == pytest.approx((3.0, 4.2), abs=0.003)
    with ProvingRig(bridge=TABLES["vxm"] | {"step_mm": [0.2, 0.2]}) as rig:
        assert homed(rig).move_to((3.09, 4.11)) == pytest.approx((3.0, 4.2))


def test_work_positions_wait_for_their_offset(grbl):
    emulator = grbl.emulator("bridge")
    emulator.eeprom[10] = 0
    bridge = homed(grbl)
    bridge.close()
    emulator.restarts_on_open = False
    emulator.work_offset_mm = (-7, -3, 0)
    emulator._reports = 1
    assert bridge.move_to((5, 6)) == pytest.approx((5, 6), abs=0.01)


def test_numbered_alarms_and_reports_that_nobody_asked_for(grbl, tmp_path):
    emulator = grbl.emulator("bridge")
    emulator.numbers_alarms = True
    emulator.reports_unasked_s = 0.01
    assert scan(grbl, tmp_path).state == State.COMPLETED
    assert misplaced(tmp_path) == []


@pytest.mark.parametrize(
    ("eeprom", "words", "prevents_scans"),
    [
        ({22: 0, 20: 0}, "$22=0", True),
        ({130: 15.0}, "allows -15 to 0 mm", True),
        ({131: 15.0, 20: 0}, "$131 (soft limits are off)", False),
        ({110: 500.0}, "set $110=3000", True),
        ({121: 10.0}, "y accelerates at 10 mm/s²", True),
        ({120: 900.0}, "x accelerates at 900 mm/s²", False),
        ({100: 5.0}, "a step of x is 0.2 mm", False),
    ],
)
def test_grbls_own_settings_are_compared(grbl, eeprom, words, prevents_scans):
    grbl.emulator("bridge").eeprom |= eeprom
    found = [each for each in grbl.instruments.bridge.review() if "raises Z" not in each.text]
    assert [(words in each.text, each.prevents_scans) for each in found] == [(True, prevents_scans)]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"driver": "grbl"}, "x_limits_mm is 0 to 20 mm in machine coordinates"),
        (TABLES["zaber"] | {"direction": [1, -1]}, "y_limits_mm is -20 to 0 mm"),
        (TABLES["esp301"] | {"speed_mm_s": 500}, "400 mm/s at most"),
        (TABLES["esp301"] | {"acceleration_mm_s2": 5000}, "2000 mm/s² at most"),
    ],
)
def test_a_rig_that_cannot_scan_is_found_out(table, words):
    with ProvingRig(bridge=table) as rig:
        assert any(words in m.text for m in rig.instruments.bridge.review() if m.prevents_scans)


def test_a_zaber_homes_again_after_a_stall():
    with ProvingRig(bridge=TABLES["zaber"]) as rig:
        bridge = homed(rig)
        rig.emulator("bridge").inject(Fault.STALL)
        with pytest.raises(errors.PositionLostError, match="stalled"):
            bridge.move_to((10, 10))
        homed(rig).move_to((10, 10))
        assert probe(rig) == pytest.approx((10, 10), abs=0.01)


def test_the_esp301_refuses_in_words():
    with (
        ProvingRig(bridge=TABLES["esp301"] | {"speed_mm_s": 500}) as rig,
        pytest.raises(errors.RefusedError, match=r"axis 3: the speed is too high.*\(error 310\)"),
    ):
        rig.instruments.configure()
    with ProvingRig(bridge=TABLES["esp301"]) as rig:
        bridge = homed(rig)
        rig.emulator("bridge").motors[1].values["SR"] = 0
        with pytest.raises(errors.RefusedError, match=r"axis 1: .* positive software limit"):
            bridge.move_to((0, 5))


@pytest.mark.parametrize("dtr", [True, False])
def test_dtr_is_set_before_the_port_is_opened(dtr, monkeypatch):
    levels = []
    monkeypatch.setattr(serial.Serial, "_update_dtr_state", lambda port: levels.append(port.dtr))
    with ProvingRig(bridge=TABLES["grbl"] | {"dtr": dtr}) as rig:
        rig.instruments.bridge.connect()
    assert levels == [dtr]
