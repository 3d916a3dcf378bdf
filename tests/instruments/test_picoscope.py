"""The PicoScope driver beyond the contracts, and through Pico's wrapper on a compiled stand-in."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest

from flawscout.instruments import errors
from flawscout.instruments.clock import WallClock
from flawscout.instruments.links.addresses import link_to
from flawscout.instruments.links.link import SerialPort
from flawscout.settings import plugins
from flawscout.sim.emulators.picoscope import Status
from flawscout.testing.proving_rig import ProvingRig, misplaced

from support.rigs import TABLES
from support.scripts import compile_library

STAND_IN = Path(__file__).with_name("ps5000a_stand_in.c")


def on_usb(address="picoscope://", driver="picoscope", **settings):
    model = plugins.load("digitizer", driver)
    table = model.Settings(driver=driver, address=address, **settings)
    return model(link_to(address, 1, SerialPort()), table, WallClock())


@pytest.fixture
def use_library(monkeypatch):
    """Makes Pico's wrapper load this file, so that it never looks for a real library or scope."""
    wrapper = pytest.importorskip("picosdk.library")

    def forget():
        for series in ("ps5000a", "ps2000a"):
            sys.modules.pop(f"picosdk.{series}", None)

    forget()
    yield lambda path: monkeypatch.setattr(wrapper, "find_library", lambda name: path)
    forget()


def compiled(series, folder):
    # The wrapper binds every function on import, so the unused ones must exist too.
    wrapper = Path(sys.modules["picosdk"].__file__).with_name(f"{series}.py").read_text("utf-8")
    source = f"#define {series.upper()}\n" + STAND_IN.read_text().replace("ps5000a", series)
    unused = set(re.findall(rf'"{series}(\w+)"', wrapper)) - {"OpenUnit"}
    unused -= set(re.findall(r"CALL\((\w+)", source))
    source += "".join(f"CALL({name}) {{ return INVALID; }}\n" for name in unused)
    return compile_library(source, folder / f"lib{series}.so")


def test_the_2000a_has_the_arguments_of_its_own_header(use_library, tmp_path):
    use_library(compiled("ps2000a", tmp_path))
    window = {"start_us": 1.6, "duration_us": 8, "range_v": 2, "offset_v": 0.25}
    scope = on_usb("picoscope2000a://GR123/0042", "picoscope2000a", **window)
    assert scope.connect() == "PicoScope 2208B, GR123/0042"
    scope.configure()
    # No resolution, ±1 V, the offset in mV, channel B at 1 V of 2, delay, samples and time base.
    assert scope.prime().counts[:8].tolist() == [0, 6, -250, 1, 16384, 100, 500, 4]
    scope.arm(3)
    burst = scope.collect()
    assert (burst.counts[:, -1].tolist(), burst.tags_s) == ([0, 1, 2, 3], None)
    with pytest.raises(errors.RefusedError, match=r"within ±0\.5"):
        scope.reconfigure(offset_v=0.6)
    scope.close()
    with pytest.raises(errors.WrongInstrumentError, match="picoscope://"):
        on_usb("picoscope2000a://").connect()


@pytest.mark.parametrize(
    ("model", "wanted_mhz", "interval_ns", "range_v"),
    [
        *[("2208B", 500, 2, 0.02), ("2207A", 50, 16, 0.05), ("2406B", 10, 96, 0.02)],
        *[("2206B", 200, 4, 0.02), ("2206", 20, 48, 0.05), ("2205MSO", 30, 30, 0.05)],
    ],
)
def test_each_2000a_has_its_own_rates_and_least_range(model, wanted_mhz, interval_ns, range_v):
    table = TABLES["picoscope2000a"] | {"sample_rate_mhz": wanted_mhz, "range_v": 0.01}
    with ProvingRig(digitizer=table) as rig:
        rig.emulator("digitizer").model = model
        rig.instruments.digitizer.configure()
        record = rig.instruments.digitizer.prime()
    assert (record.sample_rate_hz, 32512 * record.scale) == pytest.approx(
        (1e9 / interval_ns, range_v)
    )


def test_arguments_and_records_have_the_widths_of_the_c_header(use_library, tmp_path):
    use_library(compiled("ps5000a", tmp_path))
    window = {"start_us": 1.6, "duration_us": 8, "range_v": 2, "offset_v": 0.25}
    scope = on_usb("picoscope://GR123/0042", trigger_channel="external", **window)
    assert scope.connect() == "PicoScope 5244D, GR123/0042"
    scope.configure()
    record = scope.prime()
    # 12 bits, ±1 V, the offset in mV, the external input at 1 V, delay, samples and time base.
    assert record.counts[:8].tolist() == [1, 6, -250, 4, 6553, 100, 500, 4]
    assert record.signal[4] == pytest.approx(0.45, abs=1e-4)
    assert (record.t0_s, record.sample_rate_hz) == pytest.approx((1.6e-6, 62.5e6))
    assert scope.most_records() == 62
    scope.arm(3)
    burst = scope.collect()
    assert burst.counts[:, -1].tolist() == [0, 1, 2, 3]
    assert burst.clipped.tolist() == [False, True, False, False]
    assert burst.tags_s == pytest.approx([0, 1e-3, 2e-3, 3e-3])
    scope.close()
    with pytest.raises(errors.LinkDownError, match="no scope was found"):
        on_usb("picoscope://OTHER").connect()


def test_a_missing_library_is_named(use_library):
    use_library(None)
    with pytest.raises(errors.LinkDownError, match="install libps5000a"):
        on_usb().connect()


def rig_with(**settings):
    return ProvingRig(digitizer=TABLES["picoscope"] | settings)


@pytest.mark.parametrize(
    ("bits", "wanted_mhz", "interval_ns"),
    [
        *((bits, 50, 16) for bits in (8, 12, 14, 15, 16)),
        *[(8, 1000, 1), (8, 200, 4), (8, 125, 8), (12, 300, 2), (12, 100, 8), (14, 10, 96)],
    ],
)
def test_it_takes_the_slowest_time_base_that_is_fast_enough(bits, wanted_mhz, interval_ns):
    table = {"resolution_bits": bits, "sample_rate_mhz": wanted_mhz, "trigger_channel": "external"}
    with rig_with(**table) as rig:
        rig.instruments.digitizer.configure()
        assert rig.instruments.digitizer.acquire().sample_rate_hz == pytest.approx(
            1e9 / interval_ns
        )


@pytest.mark.parametrize("start_us", [-30, -4, 0, 7])
def test_the_window_may_begin_before_the_trigger(start_us):
    with rig_with(start_us=start_us) as rig:
        rig.bench.sensor = lambda x, y, times_s, rng: 3e4 * times_s
        rig.instruments.digitizer.configure()
        signal = rig.instruments.digitizer.prime().signal
    assert signal == pytest.approx(0.03 * (start_us + 0.016 * np.arange(1250)), abs=2e-3)


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({"resolution_bits": 16}, "resolution_bits"),
        ({"resolution_bits": 14, "sample_rate_mhz": 200}, "sample_rate_mhz"),
        ({"resolution_bits": 8, "sample_rate_mhz": 2000, "trigger_channel": 1}, "sample_rate_mhz"),
        ({"range_v": 41}, "range_v"),
        ({"range_v": 0.2, "offset_v": 1}, "offset_v"),
        ({"trigger_channel": "external", "trigger_level_v": 5}, "trigger_level_v"),
    ],
)
def test_what_it_cannot_do_names_the_key(settings, key):
    with rig_with(**settings) as rig, pytest.raises(errors.RefusedError, match=key):
        rig.instruments.digitizer.configure()


def test_without_its_power_supply_it_has_two_channels():
    with rig_with(channel=3) as rig:
        rig.emulator("digitizer").power = Status.POWER_SUPPLY_NOT_CONNECTED
        [mismatch] = rig.instruments.digitizer.review()
    assert "without its power supply has 2 channels" in mismatch.text


def test_a_slow_port_does_not_hide_the_missing_supply():
    with rig_with() as rig:
        rig.emulator("digitizer").power = Status.USB3_DEVICE_ON_USB2_PORT
        rig.emulator("digitizer").has_supply = False
        rig.instruments.digitizer.configure()
        assert len(rig.instruments.digitizer.prime().counts)


def test_a_port_that_cannot_power_it_is_named():
    with rig_with() as rig:
        rig.emulator("digitizer").power = Status.POWER_SUPPLY_NOT_CONNECTED
        rig.emulator("digitizer").weak_port = True
        with pytest.raises(errors.LinkDownError, match="too little power"):
            rig.instruments.digitizer.configure()


def test_digital_ports_are_turned_off_so_that_they_cost_no_resolution():
    with rig_with(resolution_bits=15) as rig:
        rig.emulator("digitizer").model = "5444DMSO"
        rig.instruments.digitizer.configure()
        assert len(rig.instruments.digitizer.prime().counts)


def test_a_scan_survives_a_change_of_power(tmp_path):
    with rig_with() as rig:

        def pull_the_plug(point):
            if point.seq == 1:
                rig.emulator("digitizer").change_power(Status.POWER_SUPPLY_NOT_CONNECTED)

        assert rig.scan_through(tmp_path, 4, pull_the_plug) == []
    assert misplaced(tmp_path) == []
