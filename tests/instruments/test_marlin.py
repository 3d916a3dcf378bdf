"""Marlin's traps: against exchanges recorded from the firmware, and against the emulator."""

import math

import pytest
import serial

from flawscout.algorithms.motion import move_seconds
from flawscout.instruments import errors
from flawscout.instruments.bridges import marlin_replies as replies
from flawscout.sim.emulators.emulator import Fault
from flawscout.testing.proving_rig import ProvingRig

from support.rigs import TABLES
from support.scripts import scripted

OK = b"ok\n"


def line(number, command, reply=b""):
    return replies.numbered(number, command), reply + OK


def at(x_mm, steps):
    return b"X:%.2f Y:0.00 Z:5.00 E:0.00 Count X:%d Y:0 Z:2000\n" % (x_mm, steps)


def test_lines_are_numbered_as_the_firmware_accepted_them():
    assert replies.numbered(0, "M110 N0") == b"N0 M110 N0*125\n"
    assert replies.numbered(1, "M114") == b"N1 M114*38\n"


def test_the_exact_bytes_of_homing_and_of_a_move():
    limits = {"x_limits_mm": [0, 50], "y_limits_mm": [0, 50]}
    bridge, play = scripted("bridge", "marlin", speed_mm_s=5, **limits)
    firmware = b"start\nFIRMWARE_NAME:Marlin 2.1.2.1 (May  1 2023) EXTRUDER_COUNT:1\nCap:EEPROM:0\n"
    greeting = (b"M115\n", firmware + OK), (b"N1000 M110 N1000*125\n", OK)
    assert play(bridge.connect, *greeting) == "Marlin 2.1.2.1"
    play(
        bridge.home,
        line(1001, "M503", b"echo:  M92 X80.00 Y80.00 Z400.00 E500.00\n"),
        *(line(1002 + n, each) for n, each in enumerate(("M84 S0", "G21", "G90", "M220 S100"))),
        line(1006, "M420 S0", b'echo:Unknown command: "M420 S0"\n'),
        line(1007, "M204 T200.0"),
        line(1008, "G28 R0 X Y", b"echo:busy: processing\n" + at(-7, 0)),
        line(1009, "M114", at(-7, 0)),
        line(1010, "G92 X0.0000 Y0.0000"),
        line(1011, "M114", at(0, 0)),
    )
    # A soft limit has clipped the move, and only the count shows it.
    with pytest.raises(errors.PositionLostError, match=r"stopped at \(0.500"):
        play(
            lambda: bridge.move_to((0.9, 0)),
            line(1012, "M114", at(0, 0)),
            line(1013, "G1 X0.9000 Y0.0000 F300.0"),
            line(1014, "M400", b" T:21.3 /0.0\n"),
            line(1015, "M114", at(0.9, 40)),
        )


def test_a_delta_is_refused():
    with pytest.raises(errors.RefusedError, match="Cartesian and CoreXY"):
        replies.position(["X:0.00 Y:0.00 Z:200.00 E:0.00 Count A:31000 B:31000 C:31000"])


def rig_with(**settings):
    return ProvingRig(bridge=TABLES["marlin"] | settings)


@pytest.fixture
def rig():
    with rig_with(x_limits_mm=[0, 200], y_limits_mm=[0, 200]) as rig:
        rig.instruments.configure()
        rig.instruments.bridge.home()
        yield rig


def probe(rig):
    return rig.bench.stage.probe_mm(rig.clock.now())


def test_the_emulator_has_the_traps_that_were_recorded():
    with rig_with() as rig, serial.Serial(rig.instruments.bridge.link.address) as port:

        def say(*lines, wait_s=0.01):
            port.write("".join(f"{each}\n" for each in lines).encode())
            rig.clock.sleep(wait_s)
            return port.read_all()

        rig.emulator("bridge").power_up()
        say()
        assert say("M9999") == b'echo:Unknown command: "M9999"\nok\n'
        assert say("N2 M114*1").endswith(b"Last Line: 0\nResend: 1\nok\n")
        say("G28 X Y", wait_s=9)
        assert say("G1 X15 F300", "M114") == OK + at(15, 1200) + OK
        assert probe(rig)[0] < 1
        assert say("M400", wait_s=2.1) + say(wait_s=1) == b"echo:busy: processing\nok\n"
        assert say("G1 X15.03", "M114") == OK + at(15.03, 1200) + OK
        assert say("G1 X15.1", "M114") == OK + at(15.1, 1208) + OK
        assert say("G1 X-5", "M114") == OK + at(0, 0) + OK
        say(wait_s=5)
        say(wait_s=121)
        assert probe(rig)[0] > 0.1
        say("G28", wait_s=20)
        assert rig.bench.stage.z_axis.position(rig.clock.now()) < 0
        assert say("M112", "M999") == b"echo:M112 Shutdown\nError:Printer halted. kill() called!\n"


def test_z_stays_and_the_motors_hold_through_a_long_pause(rig):
    rig.instruments.bridge.move_to((5, 5))
    rig.clock.sleep(1000)
    assert probe(rig) == pytest.approx((5, 5))
    assert rig.bench.stage.z_axis.position(rig.clock.now()) == 0


@pytest.mark.parametrize("start_mm", [0, 100, 199.5])
def test_moves_too_short_for_the_firmware_are_made_within_the_limits(rig, start_mm):
    reached_mm = []
    rig.bench.stage.axes[0].on_change = lambda motion: reached_mm.append(motion[-1].position)
    for step in range(21):
        target_mm = start_mm + 0.025 * step, 0.0125 * step
        rig.instruments.bridge.move_to(target_mm)
        assert probe(rig) == pytest.approx(target_mm, abs=1e-6)
    assert 0 <= min(reached_mm) <= max(reached_mm) <= 200 + 1e-9


def test_it_keeps_out_of_zones_in_a_scan(tmp_path):
    clamp = {"x_mm": [8, 12], "y_mm": [0, 12]}
    with rig_with(keep_out=[clamp], clearance_mm=0.5) as rig:
        pump, track_mm = rig.clock.on_tick, []
        rig.clock.on_tick = lambda: (pump(), track_mm.append(probe(rig)))
        assert rig.scan_through(tmp_path, 15, print) == []
    assert max(x for x, _ in track_mm) > 13
    assert not [(x, y) for x, y in track_mm if 7.5 < x < 12.5 and y < 12]


def test_a_move_in_pieces_takes_no_longer_than_a_whole_one(rig):
    began_s = rig.clock.now()
    rig.instruments.bridge.move_to((160, 120))
    assert rig.clock.now() - began_s == pytest.approx(move_seconds(200, 0, 50, 200, 2) + 0.05, 0.02)


def test_a_stop_at_full_speed_is_short_and_loses_no_steps(rig):
    bridge, asked_at = rig.instruments.bridge, []

    def wait(seconds):
        rig.clock.sleep(seconds)
        if probe(rig)[0] > 50:
            asked_at.append(probe(rig))
            bridge.halt()

    with bridge.waiting_by(wait), pytest.raises(errors.HaltedError):
        bridge.move_to((200, 0))
    bridge.make_safe()
    assert rig.at_rest
    assert bridge.position_mm == pytest.approx(probe(rig))
    assert math.dist(asked_at[0], probe(rig)) <= 6.25 + 0.25 * 50


@pytest.mark.parametrize("left", [b"G90\nG1 X150 F300\n", b"G90\nG1 X150 F300\nM400\n"])
def test_motion_that_another_program_left_is_stopped_dead(rig, left):
    rig.instruments.bridge.link.write(left)
    rig.renew_instruments()
    rig.clock.sleep(1)
    rig.emulator("bridge")._busy_at_s = rig.clock.now() + 0.001
    rig.instruments.bridge.link.open()
    rig.clock.sleep(0.01)
    rig.instruments.bridge.make_safe()
    assert rig.at_rest
    assert probe(rig)[0] < 15
    assert "without a ramp" in rig.instruments.bridge.lost_because


def test_a_stop_while_homing_stops(rig):
    bridge = rig.instruments.bridge
    bridge.move_to((100, 100))
    pump = rig.clock.on_tick
    rig.clock.on_tick = lambda: (pump(), bridge.halt())
    with pytest.raises(errors.HaltedError):
        bridge.home()
    with pytest.raises(errors.PositionLostError, match="reset it"):
        bridge.make_safe()
    assert rig.at_rest
    assert probe(rig)[0] > 90


@pytest.mark.parametrize("link_fails", [False, True])
def test_after_a_restart_that_was_not_heard_nothing_moves(rig, link_fails):
    bridge, emulator = rig.instruments.bridge, rig.emulator("bridge")
    bridge.move_to((30, 30))
    emulator.send = lambda reply: None
    emulator.power_up()
    del emulator.send
    if link_fails:
        bridge.close()
    with pytest.raises(errors.PositionLostError, match="restarted"):
        bridge.move_to((31, 30))
    rig.clock.sleep(5)
    assert probe(rig) == pytest.approx((30, 30))


def test_a_corexy_machine_is_read_by_both_motors(rig):
    rig.emulator("bridge").core_xy = True
    assert rig.instruments.bridge.move_to((12.5, 40)) == pytest.approx((12.5, 40))


def test_a_garbled_reply_in_mid_move_keeps_the_position(rig):
    bridge = rig.instruments.bridge
    rig.emulator("bridge").inject(Fault.GARBLED, at_s=rig.clock.now() + 1)
    with pytest.raises(errors.BadReplyError):
        bridge.move_to((200, 0))
    bridge.make_safe()
    assert bridge.position_mm == pytest.approx(probe(rig))


@pytest.mark.parametrize(
    ("settings", "lists_settings", "named"),
    [
        ({"x_limits_mm": [-5, 20]}, True, "allows 0 to 200"),
        ({"speed_mm_s": 400}, True, "M203"),
        ({"steps_per_mm": [100, 80]}, True, "M92"),
        ({}, False, "give steps_per_mm"),
        ({"steps_per_mm": [80, 80]}, False, None),
    ],
)
def test_check_names_what_differs(settings, lists_settings, named):
    with rig_with(**settings) as rig:
        rig.emulator("bridge").lists_settings = lists_settings
        found = [each.text for each in rig.instruments.bridge.review()]
    assert [named in text for text in found] == [True] * bool(named)
