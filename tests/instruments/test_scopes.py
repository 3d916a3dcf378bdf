"""Oscilloscopes: what a stranger left on them, their models and inputs, and each kind of link."""

import re
import socket
import time
from pathlib import Path

import numpy as np
import pytest
import pyvisa
from pydantic import ValidationError

from flawscout.instruments import errors
from flawscout.instruments.links.addresses import link_to
from flawscout.instruments.links.link import SerialPort
from flawscout.sim.emulators.emulator import Fault
from flawscout.testing.burst_contracts import fly, get_ready, positions
from flawscout.testing.proving_rig import TIMEOUT_S, TOLERANCE_MM, ProvingRig, misplaced

from support.rigs import DRIVERS, TABLES

SCOPES = [table["driver"] for table in DRIVERS["digitizer"]] + ["tiepie"]
SCPI_SCOPES = ["keysight", "tektronix", "rigol"]
MESSAGE_LINKS = ["hislip", "vxi11"]


def rig_with(name, seed=0, visa="socket", **settings):
    return ProvingRig(digitizer=TABLES[name] | settings, simulation={"seed": seed, "visa": visa})


def tone(times_s):
    """Its offset shows AC coupling, and its frequency a bandwidth limit or a skew."""
    return 0.05 + 0.2 * np.sin(2 * np.pi * 7e6 * times_s)


def error_v(rig, gain=1.0):
    rig.bench.sensor = lambda x, y, times_s, rng: tone(times_s) + rng.normal(0, 1e-3, len(times_s))
    rig.instruments.digitizer.configure()
    record = rig.instruments.digitizer.acquire()
    times_s = record.t0_s + np.arange(len(record.counts)) / record.sample_rate_hz
    return np.abs(record.signal - gain * tone(times_s)).max()


@pytest.mark.parametrize("trigger_channel", [2, 1, "external"])
@pytest.mark.parametrize("name", SCOPES)
def test_nothing_that_a_stranger_left_changes_a_reading(name, trigger_channel):
    level_v = 0.4 if trigger_channel == 1 else 2.0
    for seed in {2: (0, 1), 1: (2, 3), "external": (4, 5)}[trigger_channel]:
        with rig_with(name, seed, trigger_channel=trigger_channel, trigger_level_v=level_v) as rig:
            assert error_v(rig) < 0.012


@pytest.mark.parametrize("name", ["keysight", "tektronix"])
def test_a_50_ohm_input_halves_a_50_ohm_source(name):
    with rig_with(name, input_ohm=50, trigger_ohm=50) as rig:
        assert error_v(rig, gain=0.5) < 0.012


@pytest.mark.parametrize("name", ["rigol", "picoscope"])
def test_a_50_ohm_input_that_no_model_has_is_refused(name):
    with pytest.raises(ValidationError, match="fit a terminator"):
        rig_with(name, input_ohm=50)


@pytest.mark.parametrize("name", SCOPES)
def test_a_level_above_the_sync_pulse_triggers_nothing(name):
    with (
        rig_with(name, trigger_level_v=6) as rig,
        pytest.raises(errors.NoTriggerError, match="trigger_level_v"),
    ):
        error_v(rig)


def test_a_setting_that_does_not_hold_is_named():
    with rig_with("tektronix") as rig:
        emulator = rig.emulator("digitizer")
        emulator.changed = lambda name: emulator.numbers.update({"CH1:PRObe:GAIN": 0.1})
        with pytest.raises(errors.RefusedError, match="CH1:PRObe:GAIN 1 it reads"):
            rig.instruments.digitizer.configure()


def test_a_level_beyond_the_screen_is_not_clamped_in_silence():
    with (
        rig_with("keysight", trigger_channel=1, trigger_level_v=3) as rig,
        pytest.raises(errors.RefusedError, match="change trigger_level_v"),
    ):
        rig.instruments.digitizer.configure()


@pytest.mark.parametrize("name", SCOPES)
def test_the_rate_is_at_least_what_was_asked_for(name):
    with rig_with(name) as rig:
        digitizer = rig.instruments.digitizer
        for duration_us, rate_mhz in ((100, 50), (15, 50), (38.4, 100), (1, 10), (1000, 1)):
            digitizer.reconfigure(duration_us=duration_us, sample_rate_mhz=rate_mhz)
            record = digitizer.acquire()
            assert record.sample_rate_hz >= 0.999e6 * rate_mhz
            assert len(record.counts) / record.sample_rate_hz >= 0.999e-6 * duration_us


def test_refused_settings_leave_the_old_ones_in_force():
    with rig_with("keysight") as rig:
        digitizer = rig.instruments.digitizer
        with pytest.raises(ValueError, match="not channel"):
            digitizer.reconfigure(channel=3)
        with pytest.raises(ValueError, match="greater than 0"):
            digitizer.reconfigure(range_v=0)
        with pytest.raises(errors.RefusedError, match="range_v"):
            digitizer.reconfigure(range_v=500)
        assert digitizer.settings.range_v == 2
        assert digitizer.acquire().scale == pytest.approx(2 / 65536)


@pytest.mark.parametrize("name", SCOPES)
def test_a_shot_costs_about_what_the_driver_promises(name):
    with rig_with(name, averages=3) as rig:
        digitizer = rig.instruments.digitizer
        digitizer.configure()
        digitizer.prime()
        began_s = rig.clock.now()
        digitizer.acquire()
        promised_s = digitizer.timing(digitizer.settings).shot_s
        assert rig.clock.now() - began_s == pytest.approx(promised_s, rel=0.3)


MAKERS = {
    "keysight": "KEYSIGHT TECHNOLOGIES",
    "tektronix": "TEKTRONIX",
    "rigol": "RIGOL TECHNOLOGIES",
}


def as_model(rig, name, model):
    rig.emulator("digitizer").identity = f"{MAKERS[name]},{model},SN1,1.0"
    rig.instruments.digitizer.close()
    rig.instruments.digitizer.identity = ""
    return rig.instruments.digitizer


@pytest.mark.parametrize(
    ("name", "supported", "others"),
    [
        (
            "keysight",
            ["DSO-X 1102G", "DSOX1204G", "EDUX1052A", "MSO-X 3104T", "MSO6034A", "DSO7104B"],
            ["34465A", "33522B", "DSO9104A", "DSOS204A", "DSO-X 91304A", "HD304MSO"],
        ),
        (
            "tektronix",
            ["MDO3012", "MDO4104C", "MDO4104B-6", "DPO4054", "MSO4104B"],
            ["MSO44", "MSO46B", "MSO58", "MSO64", "DPO7104", "TDS 2024C", "AFG31022"],
        ),
        (
            "rigol",
            ["DS1054Z", "DS1104Z Plus", "DS1074Z-S", "MSO1104Z", "DS1202Z-E"],
            ["DS1102E", "DHO804", "MSO5074", "DS2072A", "DM3058"],
        ),
    ],
)
def test_an_unsupported_model_is_named_as_such(name, supported, others):
    with rig_with(name) as rig:
        for model in supported:
            assert model in as_model(rig, name, model).connect()
        for model in others:
            with pytest.raises(errors.WrongInstrumentError, match=f"(?i){model}' is not supported"):
                as_model(rig, name, model).connect()


def test_check_fails_a_multimeter_and_does_not_blame_the_link(flawscout):
    with rig_with("keysight", visa="vxi11") as rig:
        address = as_model(rig, "keysight", "34465A").link.address
        Path("rig.toml").write_text(
            '[bridge]\ndriver = "grbl"\naddress = "./no-port"\n'
            "x_limits_mm = [0, 9]\ny_limits_mm = [0, 9]\n"
            f'[digitizer]\ndriver = "keysight"\naddress = "{address}"\n'
        )
        report = flawscout("check", "--rig", "rig.toml").out.partition("FAILED  digitizer")[2]
    assert "'34465A' is not supported" in report
    assert "Try: check the driver and the address." in report


def test_a_two_channel_rigol_works():
    with rig_with("rigol") as rig:
        assert as_model(rig, "rigol", "DS1102Z-E").review() == []
        assert error_v(rig) < 0.012


@pytest.mark.parametrize(
    ("name", "model", "settings", "complaint"),
    [
        ("rigol", "DS1202Z-E", {"channel": 3}, "has 2 channels"),
        ("keysight", "DSO-X 2012A", {"trigger_channel": 4}, "has 2 channels"),
        ("keysight", "DSO-X 2012A", {"input_ohm": 50}, "no 50 Ω input"),
        ("rigol", "DS1054Z", {"trigger_channel": "external"}, "no external trigger"),
        ("tektronix", "MDO3024", {"trigger_channel": "external"}, "no external trigger"),
    ],
)
def test_an_input_that_the_model_lacks_is_found_before_a_scan(name, model, settings, complaint):
    with rig_with(name, **settings) as rig:
        digitizer = as_model(rig, name, model)
        [mismatch] = digitizer.review()
        assert complaint in mismatch.text
        with pytest.raises(errors.RefusedError, match=complaint):
            digitizer.configure()


@pytest.mark.parametrize(
    ("name", "header"),
    [("keysight", "CHANnel1:RANGe"), ("tektronix", "CH1:SCAle"), ("rigol", "CHANnel1:SCALe")],
)
def test_a_zero_voltage_step_is_refused(name, header):
    with rig_with(name) as rig:
        rig.instruments.digitizer.configure()
        rig.emulator("digitizer").numbers[header] = 1e-300
        emulator = rig.emulator("digitizer")
        send = emulator.send
        emulator.send = lambda reply: send(re.sub(rb"\d\.\d+[eE]-30\d", b"0.000000", reply))
        with pytest.raises(errors.BadReplyError, match="voltage step reads 0"):
            rig.instruments.digitizer.acquire()


@pytest.mark.parametrize("visa", ["socket", *MESSAGE_LINKS])
def test_an_unterminated_reply_is_shown(visa):
    with rig_with("keysight", visa=visa) as rig:
        rig.instruments.digitizer.configure()
        emulator = rig.emulator("digitizer")
        send = emulator.send
        emulator.send = lambda reply: send(reply.rstrip())
        with pytest.raises(errors.NoReplyError, match=r"only b'1;\+0'"):
            rig.instruments.digitizer.acquire()


@pytest.mark.parametrize("visa", MESSAGE_LINKS)
@pytest.mark.parametrize("name", SCPI_SCOPES)
def test_a_message_link_never_reads_what_it_has_not_asked_for(name, visa):
    with rig_with(name, visa=visa, duration_us=2000) as rig:
        vain_reads = []
        rig.emulator("digitizer").read_in_vain = lambda: vain_reads.append(True)
        assert error_v(rig) < 0.02
        assert rig.instruments.digitizer.link.drain() == b""
        assert not vain_reads


def test_the_vxi11_server_logs_a_read_with_nothing_asked():
    with rig_with("keysight", visa="vxi11") as rig:
        address = rig.instruments.digitizer.link.address
        with pyvisa.ResourceManager("@py").open_resource(address, timeout=50) as scope:
            scope.write("*CLS")
            with pytest.raises(pyvisa.VisaIOError):
                scope.read()
            scope.timeout = 5000
            assert scope.query(":SYST:ERR?").startswith("-420")


@pytest.mark.parametrize("visa", MESSAGE_LINKS)
def test_device_clear_frees_a_scope_that_was_left_blocked(visa):
    with rig_with("keysight", visa=visa) as rig:
        rig.bench.trigger_rate_hz = 0
        link = rig.instruments.digitizer.link
        link.open()
        link.write(b":TRIG:SWE NORM;:DIGitize;*OPC?\n")
        rig.clock.sleep(1)
        assert rig.emulator("digitizer").blocked
        assert "KEYSIGHT" in rig.instruments.digitizer.connect()


@pytest.mark.parametrize("visa", MESSAGE_LINKS)
def test_a_scan_on_a_message_link_survives_each_fault(visa, tmp_path):
    with rig_with("keysight", visa=visa) as rig:
        emulator = rig.emulator("digitizer")
        faults = sorted(emulator.faults)

        def misbehave(point):
            if point.seq < len(faults):
                fault = faults[point.seq]
                emulator.inject(fault, 1.5 * TIMEOUT_S if fault == Fault.LATE_REPLY else 0.8)

        assert rig.scan_through(tmp_path, len(faults) + 1, misbehave) == []
        assert emulator.pending_faults == 0
    assert misplaced(tmp_path) == []


@pytest.mark.parametrize("visa", MESSAGE_LINKS)
def test_a_burst_on_a_message_link(visa):
    with rig_with("keysight", visa=visa) as rig:
        get_ready(rig)
        rig.instruments.digitizer.arm(100)
        truth_mm = fly(rig, 100, 0.003)
        burst = rig.instruments.digitizer.collect()
        assert positions(burst) == pytest.approx(truth_mm, abs=TOLERANCE_MM)


@pytest.mark.parametrize("visa", ["socket", *MESSAGE_LINKS])
def test_a_slow_block_may_take_longer_than_the_time_out(visa):
    table = TABLES["keysight"] | {"duration_us": 1200}
    with ProvingRig(0.6, digitizer=table, simulation={"visa": visa, "speedup": 0.5}) as rig:
        rig.instruments.digitizer.configure()
        began = time.monotonic()
        assert len(rig.instruments.digitizer.prime().counts) == 61_440
        assert time.monotonic() - began > 0.6


@pytest.mark.parametrize(
    ("form", "advice"),
    [
        ("TCPIP::127.0.0.1::{}::SOCKET", "5025"),
        ("TCPIP::127.0.0.1::hislip0,{}::INSTR", "HiSLIP"),
        ("TCPIP::127.0.0.1,{}::INSTR", "VXI-11"),
    ],
)
def test_a_closed_port_gets_the_advice_for_its_kind_of_address(form, advice, caplog):
    with rig_with("keysight") as rig, socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        link = link_to(form.format(unused.getsockname()[1]), TIMEOUT_S, SerialPort())
        scope = type(rig.instruments.digitizer)(link, rig.settings.digitizer, rig.clock)
        with pytest.raises(errors.LinkDownError, match="nothing listens there"):
            scope.connect()
        assert advice in scope.advice
    assert "Traceback" not in caplog.text


def test_usb_is_a_message_link_whose_advice_names_the_extra_and_the_rule():
    link = link_to("USB0::0x1AB1::0x04CE::DS1ZA1::INSTR", TIMEOUT_S, SerialPort())
    assert "flawscout[usb]" in link.advice
    assert "udev" in link.advice
    # It is not open, so a read would raise.
    assert link.drain() == b""


@pytest.mark.parametrize("low_pass", [False, True])
def test_polytec_low_pass_ranges(low_pass):
    table = {"driver": "ofv5000", "range_mm_s_v": 50, "low_pass": low_pass}
    with ProvingRig(vibrometer=table) as rig:
        vibrometer = rig.instruments.vibrometer
        emulator = rig.emulator("vibrometer")
        vibrometer.configure()
        vibrometer.check()
        assert emulator.range == "50mm/s/V" + " LP" * low_pass
        assert (vibrometer.m_s_per_v, vibrometer.delay_s) == pytest.approx((0.05, emulator.delay_s))
        emulator.range = "50mm/s/V" + " LP" * (not low_pass)
        with pytest.raises(errors.BadReplyError, match="range has changed"):
            vibrometer.check()
