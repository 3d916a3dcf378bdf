"""The TiePie driver beyond the contracts, and through TiePie's binding on a compiled stand-in."""

import ctypes
import importlib.util
import re
import sys
from pathlib import Path

import numpy as np
import pytest

from flawscout.instruments import errors
from flawscout.instruments.clock import WallClock
from flawscout.instruments.digitizers.tiepie import Handyscope
from flawscout.instruments.links import SerialPort, link_to
from flawscout.testing.proving_rig import ProvingRig

from support.rigs import TABLES
from support.scripts import compile_library


def on_usb(address, **settings):
    table = Handyscope.Settings(driver="tiepie", address=address, **settings)
    return Handyscope(link_to(address, 1, SerialPort()), table, WallClock())


@pytest.fixture
def use_library(monkeypatch):
    """Makes TiePie's binding load this file, so that it never looks for a real library."""
    if not importlib.util.find_spec("libtiepie"):
        pytest.skip("it needs python-libtiepie")
    load = ctypes.CDLL

    def use(path):
        def instead(name, *others, **options):
            return load(path if "tiepie" in str(name) else name, *others, **options)

        monkeypatch.setattr(ctypes, "CDLL", instead)

    yield use
    for name in [name for name in sys.modules if name.startswith("libtiepie")]:
        del sys.modules[name]


def test_arguments_and_records_have_the_widths_of_the_binding(use_library, tmp_path):
    binding = Path(importlib.util.find_spec("libtiepie").origin).with_name("api.py")
    source = Path(__file__).with_name("tiepie_stand_in.c").read_text()
    # The binding looks up every function on import, so the others must exist too.
    others = set(re.findall(r"api\.tiepie_hw_(\w+)", binding.read_text("utf-8")))
    others -= {*re.findall(r"\(\w+, (\w+)", source), *re.findall(r"tiepie_hw_(\w+)", source)}
    others -= {f"oscilloscope_{name}" for name in re.findall(r"SET\(\w+, (\w+)", source)}
    source += "".join(f"long tiepie_hw_{name}() {{ return status = 0; }}\n" for name in others)
    use_library(compile_library(source, tmp_path / "stand_in.so"))
    window = {"start_us": 1.6, "duration_us": 8, "range_v": 8}
    scope = on_usb("tiepie://29619", channel=2, trigger_channel=1, trigger_level_v=1.5, **window)
    assert scope.connect() == "TiePie HS3, 29619"
    scope.configure()
    record = scope.prime()
    # The trigger's range and level, no time-out, 50 MHz, 480 samples, read from the 80th.
    assert record.signal[:6] == pytest.approx([3, 1.5, -1, 0.5, 0.48, 0.08], abs=2e-4)
    assert (len(record.counts), record.t0_s) == pytest.approx((400, 1.6e-6))
    scope.close()
    with pytest.raises(errors.LinkDownError, match="no scope was found"):
        on_usb("tiepie://1").connect()


def test_a_missing_library_is_named(use_library, tmp_path):
    use_library(str(tmp_path / "absent.so"))
    with pytest.raises(errors.LinkDownError, match="libtiepie-hw from TiePie"):
        on_usb("tiepie://").connect()


def rig_with(**settings):
    return ProvingRig(digitizer=TABLES["tiepie"] | settings)


@pytest.mark.parametrize("start_us", [-700, -4, 0, 7])
def test_no_record_lacks_its_samples_before_the_trigger(start_us):
    with rig_with(start_us=start_us) as rig:
        rig.bench.sensor = lambda x, y, times_s, rng: 0.1 + 1e3 * times_s
        rig.instruments.digitizer.configure()
        for _ in range(8):
            rig.clock.sleep(0.00013)
            signal = rig.instruments.digitizer.prime().signal
            expected = 0.1 + 1e-3 * (start_us + 0.02 * np.arange(1000))
            assert signal == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({"resolution_bits": 16}, "sample_rate_mhz"),
        ({"range_v": 200}, "range_v"),
        ({"trigger_channel": 1, "trigger_level_v": 3}, "trigger_level_v"),
        ({"channel": 3}, "2 channels"),
    ],
)
def test_a_value_that_the_library_would_change_in_silence_names_its_key(settings, key):
    with rig_with(**settings) as rig, pytest.raises(errors.RefusedError, match=key):
        rig.instruments.digitizer.configure()
