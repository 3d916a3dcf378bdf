"""The optional z axis."""

import numpy as np
import pytest
from pydantic import ValidationError

from flawscout.instruments import errors
from flawscout.protocol.messages import State
from flawscout.scanning.rig.rig import Rig
from flawscout.scanning.scan import Scan
from flawscout.settings.job import JobSettings
from flawscout.settings.rig import RigSettings
from flawscout.sim.emulators.emulator import Fault
from flawscout.testing.proving_rig import ProvingRig

from support.rigs import TABLES

Z = {"z_limits_mm": [-2, 30]}
WITH_Z = {
    "grbl": TABLES["grbl"] | Z | {"z_origin_mm": -31},
    # Its home is in the middle of its travel.
    "esp301": TABLES["esp301"] | Z | {"z_origin_mm": -14, "z_axis": 2},
    "zaber": TABLES["zaber"]
    | Z
    | {"z_origin_mm": 30, "z_direction": -1, "z_axis": [3, 1], "z_microstep_mm": 0.0002},
    "simulated": {"driver": "simulated", "z_origin_mm": -30} | Z,
}
on_each = pytest.mark.parametrize("table", WITH_Z.values(), ids=WITH_Z)


def job_at(z_mm):
    region = {"x_mm": [5, 15], "y_mm": [5, 15], "pitch_mm": 1, "z_mm": z_mm}
    tables = {"region": region, "strategy": {"name": "random"}, "stop": {"points": 4}}
    return JobSettings.model_validate(tables)


def height(rig):
    return rig.bench.stage.probe_z_mm(rig.clock.now())


def heights_of_travel(rig):
    """Fills with the probe's height whenever x or y starts to move, in homing too."""
    heights = []
    for axis in rig.bench.stage.axes:
        axis.on_change = lambda phases: heights.append(
            rig.bench.stage.probe_z_mm(phases[0].start_s)
        )
    return heights


@on_each
def test_the_probe_travels_high_and_sinks_over_the_first_point(table, tmp_path):
    with ProvingRig(bridge=table) as rig:
        assert not any(each.prevents_scans for each in rig.instruments.bridge.review())
        low_mm = rig.settings.bridge.z_to_machine(0)
        rig.bench.stage.z_axis.place(0, low_mm)
        rig.bench.stage.z_axis.believe(0, low_mm)
        travel, first, measured = heights_of_travel(rig), [], []

        def note(point):
            first[:] = first or travel
            measured.append(height(rig))

        assert Scan(tmp_path, job_at(3), rig, note).run().state == State.COMPLETED
        assert min(first) >= 29.99
        assert measured == pytest.approx([3] * 4, abs=0.01)
        travel.clear()
        assert Scan(None, job_at(12), rig).run().state == State.COMPLETED
        assert min(travel) == pytest.approx(12, abs=0.01)


@pytest.mark.parametrize("driver", ["grbl", "esp301", "zaber"])
def test_the_height_is_restored_after_homing(driver, tmp_path):
    with ProvingRig(bridge=WITH_Z[driver]) as rig:
        emulator, measured = rig.emulator("bridge"), []
        lost = Scan(tmp_path, job_at(3), rig, lambda point: emulator.inject(Fault.RESTART)).run()
        assert "position lost" in lost.reason
        Scan(tmp_path, job_at(3), rig, lambda point: measured.append(height(rig))).run()
    assert measured == pytest.approx([3] * 3, abs=0.01)


@on_each
def test_z_has_limits_and_can_be_stopped(table):
    with ProvingRig(bridge=table) as rig:
        bridge = rig.instruments.bridge
        bridge.configure()
        bridge.home()
        for z_mm in (-2.1, 30.1, np.nan):
            with pytest.raises(errors.RefusedError, match="z_limits_mm"):
                bridge.move_z(z_mm)
        pump = rig.clock.on_tick
        rig.clock.on_tick = lambda: (pump(), height(rig) < 25 and bridge.halt())
        with pytest.raises(errors.HaltedError):
            bridge.move_z(-2)
        bridge.make_safe()
        rig.clock.sleep(10)
        assert 15 < height(rig) == pytest.approx(bridge.z_mm, abs=0.01)


def test_the_height_sets_the_water_path():
    bridge = WITH_Z["simulated"] | {"x_limits_mm": [0, 20], "y_limits_mm": [0, 20]}
    digitizer = {"driver": "simulated", "duration_us": 40}
    tables = {"bridge": bridge, "digitizer": digitizer, "specimen": {"kind": "block"}}
    with Rig(RigSettings.model_validate(tables)) as rig:
        rig.instruments.bridge.home()
        rig.instruments.bridge.move_z(7.4)
        record = rig.instruments.read().record
    front_wall_s = record.t0_s + np.argmax(record.signal) / record.sample_rate_hz
    assert front_wall_s == pytest.approx(2 * (10 + 7.4) / 1480e3, abs=0.03e-6)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (TABLES["vxm"] | Z, "'vxm' has no z axis"),
        (TABLES["zaber"] | Z, "needs all of"),
        (TABLES["esp301"] | Z | {"z_axis": 3}, "different axes"),
        (WITH_Z["zaber"] | {"z_origin_mm": 2, "z_direction": 1}, "homing would lower the probe"),
    ],
)
def test_a_z_axis_that_cannot_work_is_refused(table, words):
    with pytest.raises(ValidationError, match=words):
        ProvingRig(bridge=table)


def test_grbl_that_homes_downwards_is_not_homed():
    with ProvingRig(bridge=WITH_Z["grbl"]) as rig:
        rig.emulator("bridge").eeprom[23] = 4
        with pytest.raises(errors.RefusedError, match="would lower the probe"):
            rig.instruments.configure()
