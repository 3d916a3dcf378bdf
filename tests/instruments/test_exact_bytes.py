"""Exchanges as the instruments' documents give them. These catch a mistake that a driver and its
emulator share."""

import pytest

from flawscout.instruments import errors

from support.scripts import scripted

LIMITS = {"x_limits_mm": [-50, 50], "y_limits_mm": [-50, 50], "homing": False}


def report(state, position="0.000,0.000,0.000"):
    return b"?", f"<{state}|MPos:{position}|FS:0,0>\r\n".encode()


GRBL_BANNER = b"\r\nGrbl 1.1h ['$' for help]\r\n"
GRBL_MOVE = (b"G21 G94 G53 G1 X-10.0000 Y0.0000 F300.0\n", b"ok\r\n")


@pytest.fixture
def grbl():
    bridge, play = scripted("bridge", "grbl", speed_mm_s=5, **LIMITS)
    version = (b"$I\n", b"[VER:1.1h.20190830:]\r\n[OPT:V,15,128]\r\nok\r\n")
    # The board reboots as the port opens, so the first request is lost.
    assert (
        play(bridge.connect, (b"?", GRBL_BANNER), report("Idle"), version) == "Grbl 1.1h.20190830"
    )
    play(
        bridge.home,
        report("Alarm"),
        (b"$X\n", b"[MSG:Caution: Unlocked]\r\nok\r\n"),
        report("Idle"),
    )
    return bridge, play


def test_grbl_move(grbl):
    bridge, play = grbl
    arrival = report("Idle", "-10.000,0.000,0.000")
    assert play(lambda: bridge.move_to((-10, 0)), GRBL_MOVE, (b"G4 P0\n", b"ok\r\n"), arrival) == (
        -10,
        0,
    )


def test_grbl_ok_for_an_aborted_move_is_no_arrival(grbl):
    bridge, play = grbl
    with pytest.raises(errors.PositionLostError, match="ALARM:3"):
        play(
            lambda: bridge.move_to((-10, 0)),
            GRBL_MOVE,
            (b"G4 P0\n", b"ALARM:3\r\nok\r\n" + GRBL_BANNER),
        )


def test_grbl_early_idle_is_no_arrival(grbl):
    bridge, play = grbl
    late_ok = (b"?", b"ok\r\n" + report("Idle", "-10.000,0.000,0.000")[1])
    arrival = report("Idle", "-10.000,0.000,0.000")
    assert play(
        lambda: bridge.move_to((-10, 0)), GRBL_MOVE, b"G4 P0\n", report("Idle"), late_ok, arrival
    ) == (-10, 0)


def test_grbl_reports_in_inches_and_work_coordinates(grbl):
    bridge, play = grbl
    modes = (b"$G\n", b"[GC:G0 G54 G17 G21 G90 G94 M5 M9 T0 F0 S0]\r\nok\r\n")
    play(bridge.configure, (b"$$\n", b"$10=2\r\n$13=1\r\n$22=0\r\nok\r\n"), modes, b"\x90")
    work = b"<Idle|WPos:-0.0393,0.0000,0.0000|Bf:15,128|FS:0.0,0"
    offset = (b"?", work + b"|WCO:-0.3544,0.0000,0.0000>\r\n")
    move = GRBL_MOVE, (b"G4 P0\n", b"ok\r\n"), (b"?", work + b">\r\n"), offset
    assert play(lambda: bridge.move_to((-10, 0)), *move) == pytest.approx((-10, 0), abs=1e-3)


def test_grbl_safe_stop_resets_only_at_rest(grbl):
    bridge, play = grbl
    play(lambda: bridge.start_move((-10, 0)), GRBL_MOVE, b"G4 P0\n")
    reset = (b"\x18", b"ok\r\n" + GRBL_BANNER)
    # The first report was made before the hold took effect.
    braking = report("Idle"), report("Hold:1"), report("Hold:0")
    play(bridge.make_safe, b"!", *braking, reset, report("Idle"), report("Idle"))
    assert bridge.referenced


def test_grbl_at_rest_is_neither_held_nor_reset(grbl):
    bridge, play = grbl
    play(bridge.make_safe, *[report("Idle")] * 3)


def test_grblhal_alarms_have_two_digits(grbl):
    bridge, play = grbl
    play(bridge.make_safe, *[report("Alarm:11")] * 2)
    assert not bridge.referenced


def test_vxm_moves_one_motor_to_a_whole_absolute_step():
    bridge, play = scripted("bridge", "vxm", step_mm=[0.005, 0.005], **LIMITS)
    x0, y0 = (b"X", b"+0000000\r"), (b"Y", b"+0000000\r")
    play(bridge.home, (b"V", b"J"), b"F", x0, y0)
    program = [(b"V", b"R"), b"CS1M2000,A1M2,IA1M-1200,R", (b"V", b"B"), (b"V", b"^R"), b"C"]
    x1 = (b"X", b"-0001200\r")
    position = play(lambda: bridge.move_to((-6, -0.001)), x0, *program, x1, y0, x1, y0)
    assert position == (-6, 0)


def test_esp301_asks_for_errors_after_each_command():
    bridge, play = scripted("bridge", "esp301", **LIMITS)
    fine = (b"TE?\r", b"0\r\n")
    stages = (b"1ID?\r", b"TS50DC.5, SN1263\r\n"), (b"2ID?\r", b"E35\r\nUnknown\r\n")
    identity = play(bridge.connect, (b"VE?\r", b"ESP301 Version 1.1.1 16/01/14\r\n"), fine, *stages)
    assert identity == "ESP301 Version 1.1.1 16/01/14 / TS50DC.5, SN1263 / Unknown"
    on = (b"1MO?\r", b"1\r\n"), (b"2MO?\r", b"1\r\n")
    at = (b"1TP\r", b"12.50000\r\n"), (b"2TP\r", b"0.00000\r\n")
    assert play(bridge.home, b"1MO\r", fine, b"2MO\r", fine, *on, *at) == (12.5, 0)
    with pytest.raises(errors.PositionLostError, match="motor is off"):
        play(lambda: bridge.move_to((1e-7, 0)), b"1PA0.000000\r", (b"TE?\r", b"113\r\n"), fine)


def test_zaber_matches_ids_and_checks_sums():
    bridge, play = scripted("bridge", "zaber", microstep_mm=[0.001, 0.001], **LIMITS)
    noise = b"@01 0 OK IDLE -- 0:8D\r\n!01 1 IDLE --\r\n#01 1 text\r\n@01 1 99 OK IDLE -- 7\r\n"
    first = (b"/1 1 01 get limit.max\n", noise + b"@01 1 01 OK IDLE WR 10000\r\n")
    second = (b"/2 1 02 get limit.max\n", b"@02 1 02 OK IDLE WR 20000\r\n")
    assert "10000 and 20000" in play(bridge.connect, first, second)
    with pytest.raises(errors.BadReplyError, match="checksum"):
        play(bridge.configure, (b"/1 1 03 set maxspeed 81920\n", b"@01 0 OK IDLE -- 0:8E\r\n"))


def test_keysight_record():
    scope, play = scripted(
        "digitizer", "keysight", start_us=-500, duration_us=0.032, sample_rate_mhz=62.5
    )
    preamble = (
        b"+1,+0,+2,+1,+1.60000000E-08,-5.00000000E-04,+0,+1.00000000E-04,+0.00000000E+00,+32768\n"
    )
    record = play(
        scope.prime,
        (b"*IDN?\n", b"AGILENT TECHNOLOGIES,DSO-X 2024A,MY1,02.10\n"),
        (b":STOP;*OPC?;:AER?\n", b"1;+0\n"),
        b":SINGle\n",
        (b":AER?\n", b"+1\n"),
        (b":OPERegister:CONDition?\n", b"+8\n"),
        (b":OPERegister:CONDition?\n", b"+0\n"),
        (b":WAVeform:PREamble?\n", preamble),
        (b":WAVeform:DATA?\n", b"#800000004\x80\x00\x8a\x00\n"),
    )
    assert record.signal == pytest.approx([0, 0.256])
    assert (record.t0_s, record.sample_rate_hz) == pytest.approx((-5e-4, 62.5e6))


def test_keysight_burst():
    scope, play = scripted("digitizer", "keysight", duration_us=0.032, sample_rate_mhz=62.5)
    fine = (b":SYSTem:ERRor?\n", b'+0,"No error"\n')

    def confirmed(command, reply):
        return command + b"\n", fine, (command.split()[0] + b"?\n", reply + b"\n")

    play(
        scope.most_records,
        (b"*IDN?\n", b"KEYSIGHT TECHNOLOGIES,DSO-X 3034T,MY1,07.50\n"),
        *(b"*CLS\n", b":STOP\n", b":ACQuire:MODE SEGMented\n", fine),
        *(b":TRIGger:FORCe\n", fine),
        b":ACQuire:SEGMented:COUNt 1000\n",
        (b":ACQuire:SEGMented:COUNt?\n", b"+1000\n"),
        *(b"*CLS\n", b":ACQuire:MODE RTIMe\n"),
    )
    play(
        lambda: scope.arm(1),
        (b":STOP;*OPC?\n", b"1\n"),
        *confirmed(b":ACQuire:MODE SEGMented", b"SEGM"),
        *confirmed(b":ACQuire:SEGMented:COUNt 3", b"+3"),
        *confirmed(b":WAVeform:FORMat BYTE", b"BYTE"),
        (b":STOP;*OPC?;:AER?\n", b"1;+0\n"),
        *(b":SINGle\n", (b":AER?\n", b"+0\n"), (b":AER?\n", b"+1\n")),
    )
    preamble = (b":WAVeform:PREamble?\n", b"+0,+0,+2,+1,+1.6E-08,+0E+00,+0,+1E-02,+0E+00,+128\n")
    ended = (b":OPERegister:CONDition?\n", b"+0\n")

    def by_index(number, codes):
        data = (b":WAVeform:DATA?\n", b"#800000002" + codes + b"\n")
        tag = (b":WAVeform:SEGMented:TTAG?\n", b"+0.0E+00\n")
        return b":ACQuire:SEGMented:INDex %d\n" % number, preamble, data, tag

    burst = play(
        scope.collect,
        (b":ACQuire:MODE?\n", b"SEGM\n"),
        (b":WAVeform:SEGMented:COUNt?\n", b"+2\n"),
        *((b":OPERegister:CONDition?\n", b"+40\n"), b":TRIGger:FORCe\n", ended, ended),
        (b":WAVeform:SEGMented:COUNt?\n", b"+3\n"),
        *(preamble, b":WAVeform:SEGMented:ALL ON\n", fine),
        (b":WAVeform:DATA?\n", b"#800000006\x80\x8a\x0a\xff\x80\x80\n"),
        (b":WAVeform:SEGMented:XLISt? RELXorigin\n", b"#8000000230.0E+00,2.0E-10,0.0E+00\n"),
        (b":WAVeform:SEGMented:XLISt? TTAG\n", b"#8000000230.0E+00,1.0E-03,2.0E-03\n"),
        b":WAVeform:SEGMented:ALL OFF\n",
        *by_index(1, b"\x80\x8a"),
        *by_index(3, b"\x80\x80"),
    )
    assert [*burst[0].signal, *burst[1].signal] == pytest.approx([0, 0.1, -1.18, 1.27])
    assert burst.clipped.tolist() == [False, True]
    assert (burst.t0_s.tolist(), burst.tags_s.tolist()) == ([0, 2e-10], [0, 1e-3])


def test_tektronix_record_keeps_yoff():
    scope, play = scripted("digitizer", "tektronix", duration_us=0.04)
    fields = b"BYT_Nr NR_Pt XINcr XZEro PT_Off YMUlt YOFf YZEro".split()
    record = play(
        scope.prime,
        (b"*IDN?\n", b"TEKTRONIX,MDO3024,C1,CF:91.1CT\n"),
        (b"ACQuire:STATE 1;STATE?\n", b"1\n"),
        (b"ACQuire:STATE?\n", b"0\n"),
        (
            b";".join(b":WFMOutpre:%s?" % f for f in fields) + b"\n",
            b"2;2;20E-9;0;0;1.5625E-6;-13.0560E+3;0.0E+0\n",
        ),
        (b"CURVe?\n", b"#14\x19\x00\xe7\x00\n"),
    )
    assert record.signal == pytest.approx([0.0304, 0.0104])


def test_rigol_record_has_its_origin_in_codes():
    scope, play = scripted(
        "digitizer", "rigol", start_us=-14560, duration_us=40, sample_rate_mhz=0.05
    )
    record = play(
        scope.prime,
        (b"*IDN?\n", b"RIGOL TECHNOLOGIES,DS1054Z,DS1,00.04.03.SP1\n"),
        b":SINGle\n",
        *((b":TRIGger:STATus?\n", status) for status in (b"STOP\n", b"WAIT\n", b"TD\n", b"STOP\n")),
        (b":WAVeform:PREamble?\n", b"0,2,2,1,2.000000e-05,-1.456000e-02,0,4.000000e-02,-75,127\n"),
        b":WAVeform:STARt 1\n",
        b":WAVeform:STOP 2\n",
        (b":WAVeform:DATA?\n", b"#9000000002\x8e\x0a\n"),
    )
    assert record.signal == pytest.approx([3.6, -1.68])


def echoed(*commands):
    return [(b"%s\r" % command,) * 2 for command in commands]


def test_ritec_pads_values_and_changes_frequency_without_cycles():
    pulser, play = scripted("pulser", "rpr4000", frequency_mhz=2.25, cycles=5, rate_hz=50)
    play(
        pulser.configure,
        (b"FR:?\r", b"CO:000\rREADY\rFR:01.000000\r"),
        *echoed(b"TK:Y", b"CO:000", b"CY:0000", b"FR:02.250000", b"RR:00050.000"),
        (b"TG:I\r", b"TG:INT\r"),
        *echoed(b"IN:1", b"GA:40.0"),
    )
    play(pulser.start, *echoed(b"CY:0005", b"CO:020"))
    pulser.link.pending = b"0.V. RESET CONT\r"
    with pytest.raises(errors.RefusedError, match="over-voltage"):
        pulser.check()


def test_jsr_frames():
    def frames(*pairs):
        return [(bytes.fromhex(sent), bytes.fromhex(reply)) for sent, reply in pairs]

    pulser, play = scripted("pulser", "dpr500", damping=2, energy="high")
    play(
        pulser.configure,
        *frames(
            *[("0000440000", "")] * 2,
            ("0000490200", "01ffffffffff"),
            ("0000450100", ""),
            ("0100623300", "ffffff33"),
            ("0102e901415000", "ffffff414243313233"),
            ("01016f004100", "ffffff00ff"),
            ("01016f004200", "ffffff00ff"),
            ("010167354100", "ffffff35ff"),
            ("010168004100", "ffffff00ff"),
            ("01016c004100", "ffffff00ff"),
            ("010166a04100", "ffffffa0ff"),
            ("010174004100", "ffffff00ff"),
            ("01016d004100", "ffffff00ff"),
            ("0102702ee04100", "ffffff2ee0ff"),
            ("010276012c4100", "ffffff012cff"),
        ),
    )
    assert pulser.identity.endswith("ABC123")


def test_polytec_finds_its_decoder_and_reads_the_range_back():
    vibrometer, play = scripted("vibrometer", "ofv5000")
    play(
        vibrometer.configure,
        b"Set,Interface,0,Echo,Off\n",
        b"Set,Interface,0,Acknowledge,Off\n",
        (b"GetDevInfo,Controller,0,Name\n", b"OFV-5000 Vibrometer Controller\n"),
        (b"Get,VeloDec,0,Name\n", b"not Installed\n"),
        (b"Get,VeloDec,1,Name\n", b"VD-09\n"),
        b"Set,VeloDec,1,Range,50mm/s/V\n",
        (b"Get,VeloDec,1,Range\n", b"50mm/s/V\n"),
        (b"Get,VeloDec,1,SignalDelay\n", b"8.16 us\n"),
        b"Set,SensorHead,0,AutoFocusSpan,Small\n",
    )
    assert (vibrometer.m_s_per_v, vibrometer.delay_s) == pytest.approx((0.05, 8.16e-6))
    assert play(vibrometer.signal_level, (b"Get,SignalLevel,0,Value\n", b"412\n")) == 412
