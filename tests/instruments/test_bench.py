"""Behaviour beyond the contracts: shared ports, late replies, settling, models' own features."""

import logging
import math
import threading

import pytest
import serial

from flawscout.instruments import errors
from flawscout.sim.emulators.emulator import Fault
from flawscout.testing.proving_rig import TIMEOUT_S, Beacon, ProvingRig, misplaced

from support import eventually
from support.rigs import DRIVERS, TABLES

ON_SERIAL = [
    (role, table) for role in ("bridge", "pulser", "vibrometer") for table in DRIVERS[role]
]


@pytest.mark.parametrize(("role", "table"), ON_SERIAL)
def test_a_port_in_use_is_named(role, table):
    with ProvingRig(**{role: table}) as rig:
        driver = getattr(rig.instruments, role)
        with (
            serial.Serial(driver.link.address, exclusive=True),
            pytest.raises(errors.LinkDownError, match="another program"),
        ):
            driver.connect()


@pytest.mark.parametrize("table", DRIVERS["bridge"])
def test_a_reply_that_comes_during_the_next_call_is_not_taken_for_its_own(table):
    with ProvingRig(bridge=table) as rig:
        bridge = rig.instruments.bridge
        bridge.configure()
        bridge.home()
        rig.emulator("bridge").inject(Fault.LATE_REPLY, 1.5 * TIMEOUT_S)
        with pytest.raises(errors.NoReplyError):
            bridge.move_to((9, 4))
        bridge.make_safe()
        assert bridge.move_to((2, 15)) == pytest.approx((2, 15), abs=0.01)


def test_a_bridge_that_does_not_settle_measures_elsewhere():
    def error_mm(settle_s):
        with ProvingRig(bridge=TABLES["grbl"] | {"settle_s": settle_s}) as rig:
            rig.bench.stage._ringing_s = 0.1
            rig.instruments.configure()
            rig.instruments.bridge.home()
            rig.instruments.bridge.move_to((10, 10))
            return math.dist(Beacon.position(rig.instruments.read().record), (10, 10))

    assert error_mm(0) > 0.1 > 0.05 > error_mm(0.1)


def test_rig_time_does_not_depend_on_the_scheduler():
    with ProvingRig(bridge=TABLES["grbl"]) as rig:
        bridge, durations_s = rig.instruments.bridge, []
        bridge.configure()
        bridge.home()
        bridge.move_to((1, 1))
        for target in [(10, 10), (1, 1)] * 500:
            began_s = rig.clock.now()
            bridge.move_to(target)
            durations_s.append(rig.clock.now() - began_s)
    assert max(durations_s) == pytest.approx(min(durations_s))


def test_acquiring_before_arrival_gives_wrong_data():
    with ProvingRig(bridge=TABLES["grbl"], digitizer=TABLES["keysight"]) as rig:
        rig.instruments.configure()
        rig.instruments.bridge.home()
        rig.instruments.bridge.start_move((20, 20))
        assert math.dist(Beacon.position(rig.instruments.read().record), (20, 20)) > 10


def test_grbl_stopped_while_homing_has_lost_its_position():
    with ProvingRig(bridge=TABLES["grbl"]) as rig:
        bridge = rig.instruments.bridge
        bridge.configure()
        bridge.home()
        bridge.move_to((20, 20))
        pump = rig.clock.on_tick
        rig.clock.on_tick = lambda: (pump(), bridge.halt())
        with pytest.raises(errors.HaltedError):
            bridge.home()
        bridge.make_safe()
        assert rig.at_rest
        assert not bridge.referenced
        assert rig.bench.stage.probe_mm(rig.clock.now())[0] > 15


def test_grbl_beyond_its_own_soft_limits_says_what_to_check():
    with ProvingRig(bridge={"driver": "grbl"}) as rig:
        rig.instruments.bridge.configure()
        rig.instruments.bridge.home()
        with pytest.raises(errors.PositionLostError, match="origin_mm"):
            rig.instruments.bridge.move_to((5, 5))


def test_a_vxm_limit_while_unplugged_is_not_passed_over(tmp_path):
    with ProvingRig(bridge=TABLES["vxm"]) as rig:

        def misbehave(point):
            if point.seq == 1:
                rig.emulator("bridge").inject(Fault.LIMIT)
                rig.emulator("bridge").inject(Fault.UNPLUGGED, 4, at_s=rig.clock.now() + 0.01)

        assert len(rig.scan_through(tmp_path, 5, misbehave)) == 1
    assert misplaced(tmp_path) == []


def test_zaber_with_checksums_and_alerts(tmp_path):
    with ProvingRig(bridge=TABLES["zaber"]) as rig:
        rig.emulator("bridge").checksums = rig.emulator("bridge").alerts = True
        assert rig.scan_through(tmp_path, 3, lambda point: None) == []
    assert misplaced(tmp_path) == []


def test_esp301_axes_in_other_units(tmp_path):
    with ProvingRig(bridge=TABLES["esp301"]) as rig:
        rig.emulator("bridge").motors[3].values["SN"] = 4
        assert rig.scan_through(tmp_path, 3, lambda point: None) == []
    assert misplaced(tmp_path) == []


def test_tektronix_averages_on_board():
    def noise(averages):
        with ProvingRig(
            digitizer=TABLES["tektronix"] | {"averaging": "board", "averages": averages}
        ) as rig:
            rig.instruments.configure()
            return rig.instruments.read().record.signal.std()

    assert noise(16) < 0.3 * noise(1)
    with pytest.raises(errors.RefusedError, match="cannot average 12"):
        noise(12)


def test_rigol_reads_a_long_record_in_chunks():
    with ProvingRig(
        2, digitizer=TABLES["rigol"] | {"duration_us": 6000, "sample_rate_mhz": 80}
    ) as rig:
        rig.instruments.configure()
        assert len(rig.instruments.read().record.counts) == 600_000


def test_a_vibrometer_names_the_ranges_that_it_has():
    with (
        ProvingRig(vibrometer={"driver": "ofv5000", "range_mm_s_v": 30}) as rig,
        pytest.raises(errors.RefusedError, match="20mm/s/V"),
    ):
        rig.instruments.configure()


def test_each_spot_counts_its_own_refocusings(monkeypatch):
    with ProvingRig(vibrometer=TABLES["ofv5000"]) as rig:
        counted = {}

        def lit_by_a_refocus(x_mm, y_mm, refocusings):
            counted[round(x_mm)] = refocusings
            return 1.0 if refocusings else 0.01

        monkeypatch.setattr(rig.bench.specimen, "returned_light", lit_by_a_refocus)
        rig.instruments.configure()
        rig.instruments.reference(True)
        for x_mm in (5, 15):
            rig.instruments.bridge.move_to((x_mm, 2))
            rig.instruments.read()
        assert (counted[5], counted[15]) == (1, 1)


def test_the_stop_byte_does_not_wait_for_a_reply_that_is_overdue():
    with ProvingRig(5, bridge=TABLES["grbl"]) as rig:
        bridge, emulator = rig.instruments.bridge, rig.emulator("bridge")
        bridge.configure()
        bridge.home()
        emulator.inject(Fault.LATE_REPLY, 1.5)
        mover = threading.Thread(target=bridge.start_move, args=((20, 20),))
        mover.start()
        eventually(lambda: emulator.pending_faults == 0)
        bridge.make_safe()
        mover.join()
        heard = b"".join(emulator.heard)
        assert heard.index(b"!") < heard.index(b"G4 P0")
        assert rig.at_rest


def test_the_wire_log_shows_both_directions(caplog):
    with (
        ProvingRig(digitizer=TABLES["keysight"]) as rig,
        caplog.at_level(logging.DEBUG, "flawscout.wire"),
    ):
        rig.instruments.digitizer.connect()
    assert "> b'*IDN?\\n'" in caplog.text
    assert "< b'KEYSIGHT" in caplog.text


def test_an_over_voltage_trip_is_reported():
    with ProvingRig(pulser=TABLES["rpr4000"]) as rig:
        rig.instruments.configure()
        rig.emulator("pulser").trip()
        rig.clock.sleep(0.1)
        with pytest.raises(errors.RefusedError, match="over-voltage"):
            eventually(rig.instruments.pulser.check)
