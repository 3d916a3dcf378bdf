"""Which settings may change before a scan is resumed."""

import ast
import re

import numpy as np
import pytest

from flawscout.instruments.record import Record
from flawscout.protocol.messages import State
from flawscout.scanning.measuring import on_axis_of
from flawscout.settings import plugins
from flawscout.settings.rig import ROLES
from flawscout.storage.journal import Journal
from flawscout.testing.proving_rig import ProvingRig, misplaced

from support import ROOT
from support.rigs import TABLES

# They say what is connected and where the part lies, so stored points depend on them.
WIRING_AND_FRAME = {
    "origin_mm",
    "z_origin_mm",
    "z_direction",
    "z_axis",
    "input_ohm",
    "volts_per_degree",
}


def scan(folder, unplug_at=None, **tables):
    with ProvingRig(**tables) as rig:

        def on_point(point):
            if point.seq == unplug_at:
                rig.bench.trigger_rate_hz = 0

        return rig.new_scan(folder, 5, on_point).run()


def test_a_scan_goes_on_after_the_advice_of_its_error_is_taken(tmp_path):
    status = scan(tmp_path, 1, digitizer=TABLES["keysight"])
    assert (status.state, status.points) == (State.PAUSED, 2)
    assert "trigger_level_v" in status.reason
    digitizer = {"trigger_level_v": 2.5, "trigger_timeout_s": 1, "trigger_channel": "external"}
    bridge = {"driver": "simulated", "speed_mm_s": 9, "homing_timeout_s": 9, "tolerance_mm": 1}
    status = scan(tmp_path, digitizer=TABLES["keysight"] | digitizer, bridge=bridge)
    assert (status.state, status.points) == (State.COMPLETED, 5)
    assert misplaced(tmp_path) == []


def test_a_new_rate_and_range_keep_the_time_axis(tmp_path):
    scan(tmp_path, 1)
    changed = {"driver": "simulated", "sample_rate_mhz": 77, "range_v": 5}
    assert scan(tmp_path, digitizer=changed).state == State.COMPLETED
    with Journal(tmp_path / "scan.sqlite") as journal:
        assert {(len(p.counts), p.t0_s, p.sample_rate_hz) for p in journal.points()} == {
            (1000, 0, 50e6)
        }
    assert misplaced(tmp_path) == []


def test_interpolation_keeps_an_echo():
    def echo(rate_hz):
        times_s = 1e-5 + np.arange(round(4e-6 * rate_hz)) / rate_hz
        volts = np.exp(-(((times_s - 12e-6) / 3e-7) ** 2)) * np.cos(2 * np.pi * 5e6 * times_s)
        return Record(volts * 100, 0.01, 0.0, 1e-5, rate_hz)

    assert on_axis_of(echo(50e6), echo(32e6)).signal == pytest.approx(echo(50e6).signal, abs=1e-3)


def test_the_origin_may_change_only_until_the_first_point(tmp_path):
    wrong = {"driver": "simulated", "origin_mm": [3, 0]}
    assert (
        scan(tmp_path, bridge=wrong, digitizer=TABLES["keysight"] | {"trigger_level_v": 9}).points
        == 0
    )
    assert scan(tmp_path, 1, digitizer=TABLES["keysight"]).points == 2
    status = scan(tmp_path, bridge=wrong, digitizer=TABLES["keysight"])
    assert "bridge.origin_mm was [0.0, 0.0]" in status.reason
    assert scan(tmp_path, digitizer=TABLES["keysight"]).state == State.COMPLETED


def test_a_key_that_is_newer_than_the_scan_may_have_any_value(tmp_path):
    scan(tmp_path, 1, digitizer=TABLES["picoscope"], vibrometer=TABLES["ofv5000"])
    with Journal(tmp_path / "scan.sqlite", writable=True) as journal:
        rig = journal.header()["rig"]
        del rig["digitizer"]["input_ohm"], rig["vibrometer"]["low_pass"]
        journal.amend_header("rig", rig)
    assert "vibrometer.driver" in scan(tmp_path, digitizer=TABLES["picoscope"]).reason
    vibrometer = TABLES["ofv5000"] | {"low_pass": True}
    status = scan(tmp_path, digitizer=TABLES["picoscope"], vibrometer=vibrometer)
    assert status.state == State.COMPLETED


def messages(tree):
    """The sentences of a module, but for docstrings and those that refuse a settings file."""
    for node in ast.iter_child_nodes(tree):
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and " " in node.value:
            yield node.value
        elif not (
            (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant))
            or (isinstance(node, ast.Raise) and "ValueError" in ast.unparse(node))
        ):
            yield from messages(node)


def test_every_key_that_a_driver_names_in_an_error_may_change():
    # The times of a function's traces are only stated, so they cannot change under stored points.
    drivers = [(role, name) for role in ROLES for name in plugins.names(role) if name != "python"]
    tables = [plugins.load(*driver).Settings for driver in drivers]
    fixed = {key for table in tables for key in table.model_fields.keys() - table.adjustable}
    named = {
        word
        for path in (ROOT / "instruments").rglob("*.py")
        if path.parent.name != "functions"
        for message in messages(ast.parse(path.read_text(encoding="utf-8")))
        for word in re.findall(r"\w+_\w+", message)
    }
    assert {"trigger_level_v", "homing_timeout_s"} <= named
    # These two are refused before the first point, when any key may still change.
    assert named & fixed <= WIRING_AND_FRAME | {"start_us", "steps_per_mm"}
