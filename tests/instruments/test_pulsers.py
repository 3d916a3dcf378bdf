"""What our pulsers do beyond their contract."""

import tomllib

import pytest
from pydantic import ValidationError

import flawscout.api as fs
from flawscout.daemon.queries.replies import rig_status
from flawscout.instruments.errors import InstrumentError, RefusedError, WrongInstrumentError
from flawscout.scanning.rig import Rig, secure_from_file
from flawscout.settings.acquisition import Acquisition
from flawscout.settings.loading import SettingsError
from flawscout.settings.rig import RigSettings
from flawscout.storage.journal import Journal
from flawscout.testing.proving_rig import ProvingRig, misplaced

from support import eventually
from support.rigs import DRIVERS, IDEAL_RIG, TABLES, job
from support.scripts import scripted

GENERATOR = TABLES["keysight33500"]


@pytest.mark.parametrize(
    "table", [*DRIVERS["pulser"], GENERATOR], ids=lambda table: table["driver"]
)
@pytest.mark.parametrize("is_in_step", [True, False])
def test_a_pulser_whose_replies_are_lost_is_still_turned_off(table, is_in_step, monkeypatch):
    with ProvingRig(pulser=table | {"timeout_s": 0.2}) as rig:
        pulser = rig.instruments.pulser
        pulser.configure()
        pulser.start()
        monkeypatch.setattr(rig.emulator("pulser"), "send", lambda reply: None)
        if not is_in_step:
            pulser.close()
        with pytest.raises(InstrumentError):
            pulser.make_safe()
        eventually(lambda: not rig.bench.pulser_on, timeout_s=5)
        assert pulser.firing


def test_the_exact_bytes_of_a_generator():
    generator, play = scripted("pulser", "keysight33500", frequency_mhz=2.25, load="high")

    def held(command, reply):
        no_error = b":SYSTem:ERRor?\n", b'+0,"No error"\n'
        return command + b"\n", no_error, (command.split()[0] + b"?\n", reply + b"\n")

    off = b"OUTPut:SYNC OFF\n", b"OUTPut1 OFF\n", (b"OUTPut1?\n", b"0\n")
    play(generator.connect, (b"*IDN?\n", b"Agilent Technologies,33511B,MY1,3.05-1.19-2.00\n"))
    play(
        generator.configure,
        *(*off, b"*RST\n", b"*CLS\n", *off),
        *held(b"OUTPut1:LOAD INF", b"+9.900000000000000E+37"),
        *held(b"SOURce1:FUNCtion SIN", b"SIN"),
        *held(b"SOURce1:FREQuency 2250000", b"+2.250000000000000E+06"),
        *held(b"SOURce1:VOLTage:UNIT VPP", b"VPP"),
        *held(b"SOURce1:VOLTage 1", b"+1.000000000000000E+00"),
        *held(b"SOURce1:VOLTage:OFFSet 0", b"+0.000000000000000E+00"),
        *held(b"SOURce1:BURSt:MODE TRIG", b"TRIG"),
        *held(b"SOURce1:BURSt:INTernal:PERiod 0.002", b"+2.000000000000000E-03"),
        *held(b"SOURce1:BURSt:NCYCles 5", b"+5.000000000000000E+00"),
        *held(b"TRIGger1:SOURce IMM", b"IMM"),
        *held(b"SOURce1:BURSt:STATe ON", b"1"),
    )
    play(
        generator.start,
        (
            b":SOURce1:FREQuency?;:SOURce1:VOLTage?;:SOURce1:BURSt:STATe?\n",
            b"+2.25E+06;+1.0E+00;1\n",
        ),
        *held(b"OUTPut1 ON", b"1"),
        *held(b"OUTPut:SYNC ON", b"1"),
    )
    play(generator.make_safe, *off)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("settings", "rate_hz"),
    [({"load": "high"}, 500), ({"mode": "tone", "frequency_mhz": 0.08, "channel": 2}, 80e3)],
)
def test_a_generator_sends_what_is_asked_whatever_was_left(settings, rate_hz, seed):
    with ProvingRig(pulser=GENERATOR | settings, simulation={"seed": seed}) as rig:
        rig.instruments.configure()
        rig.instruments.fire()
        assert (rig.bench.trigger_rate_hz, rig.bench.gain_db) == pytest.approx((rate_hz, 40))
        rig.instruments.make_safe()
        assert rig.at_rest
        assert rig.emulator("pulser").words[f"OUTPut{rig.settings.pulser.channel}"] == "0"


def test_no_blank_record_is_kept_from_a_generator_that_turned_its_output_off(tmp_path):
    with ProvingRig(pulser=GENERATOR) as rig:
        assert rig.scan_through(tmp_path, 4, lambda point: rig.emulator("pulser").overload()) == []
    assert misplaced(tmp_path) == []


@pytest.mark.parametrize(
    ("settings", "model", "error", "named"),
    [
        ({"frequency_mhz": 40}, "33522B", RefusedError, "frequency_mhz"),
        ({"channel": 2}, "33511B", RefusedError, "one channel"),
        ({}, "33220A", WrongInstrumentError, "33500 and 33600"),
        ({"amplitude_v": 12}, "", ValidationError, "across 50"),
        ({"cycles": 5000}, "", ValidationError, "most_duty"),
        ({"mode": "tone", "cycles": 3}, "", ValidationError, "neither cycles"),
    ],
)
def test_what_a_generator_cannot_do_is_named(settings, model, error, named):
    def configure():
        with ProvingRig(pulser=GENERATOR | settings) as rig:
            rig.emulator("pulser").identity = f"Agilent Technologies,{model},0,1"
            rig.instruments.configure()

    with pytest.raises(error, match=named):
        configure()


BY_HAND = """
[pulser]
driver = "manual"
model = "5077PR"
gain_db = 40
knobs = { damping_ohm = 50, mode = "<pulse-echo>" }
"""


def test_knobs_reach_the_journal_and_the_report(tmp_path):
    (tmp_path / "rig.toml").write_text(IDEAL_RIG + BY_HAND)
    fs.scan(job(12), rig=tmp_path / "rig.toml", out=tmp_path / "plate").report()
    with Journal(tmp_path / "plate" / "scan.sqlite") as journal:
        assert journal.header()["rig"]["pulser"]["knobs"]["damping_ohm"] == 50
    report = (tmp_path / "plate" / "report.html").read_text("utf-8")
    for stated in ("5077PR, set by hand", "gain_db = 40", "damping_ohm = 50", "&lt;pulse-echo&gt;"):
        assert stated in report


def test_a_pulser_with_knobs_is_never_said_to_be_off(tmp_path):
    with ProvingRig(pulser={"driver": "manual"}) as rig:
        rig.scan_through(tmp_path, 2, print)
        assert rig.secure() == {}
        assert rig_status(rig, None, "")["firing"] == "unknown"
    real = IDEAL_RIG.replace('"simulated"', f'"grbl"\naddress = "{tmp_path}/absent"', 1)
    (tmp_path / "rig.toml").write_text(real + BY_HAND)
    assert "turn it off at its panel" in secure_from_file(tmp_path / "rig.toml").unconfirmed[0]


def test_two_real_rigs_may_each_have_a_pulser_with_knobs():
    def rig(name):
        tables = tomllib.loads(IDEAL_RIG + BY_HAND)
        tables["bridge"] |= {"driver": "marlin", "address": f"{name}-bridge"}
        tables["digitizer"] |= {"driver": "rigol", "address": f"{name}-scope"}
        return Rig(RigSettings.model_validate(tables))

    with rig("first"), rig("second") as second:
        assert "5077PR" in second.instruments.pulser.connect()


def test_a_job_cannot_turn_a_knob():
    settings = RigSettings.model_validate(tomllib.loads(IDEAL_RIG + BY_HAND))
    assert settings.with_acquisition(Acquisition(gain_db=40)).pulser.gain_db == 40
    with pytest.raises(SettingsError, match="turn its knob"):
        settings.with_acquisition(Acquisition(gain_db=46))


def test_a_pulser_switched_to_its_external_trigger_serves_only_for_flying(tmp_path):
    rig = tomllib.loads(IDEAL_RIG + BY_HAND + 'trigger = "external"\nrate_hz = 2000')
    with pytest.raises(Exception, match="--fly"):
        fs.scan(job(5), rig=rig, out=tmp_path / "stepping")
    flying = job(300) | {"strategy": {"name": "akm2d-edge", "fly": True}}
    fs.scan(flying, rig=rig, out=tmp_path / "flying")
    with Journal(tmp_path / "flying" / "scan.sqlite") as journal:
        assert len(list(journal.points())) >= 300
