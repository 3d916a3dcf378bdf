"""Galvo mirrors: their bytes, their calibration, and what only they can get wrong."""

import numpy as np
import pytest
from pymodbus.client import ModbusTcpClient
from scipy.spatial.transform import Rotation

from flawscout.algorithms.motion.mirrors import MirrorPose
from flawscout.instruments.bridges.calibration import Calibration, MirrorSettings
from flawscout.instruments.errors import PositionLostError, RefusedError
from flawscout.scanning.rig.guard import Guard
from flawscout.sim.track import Track
from flawscout.testing.proving_rig import ProvingRig, misplaced

from support.keep_out import LIMITS, distance_mm
from support.rigs import TABLES

T7 = TABLES["t7"]
CORNERS_MM = np.array([(0, 0), (300, 0), (300, 200), (0, 200), (140, 90), (20, 110)], dtype=float)


@pytest.fixture
def rig():
    with ProvingRig(5, bridge=T7) as rig:
        yield rig


def random_pose(rng, gain=1.0):
    """Tilted by up to 45°, turned any way, and seen from either side."""
    tilt = Rotation.from_rotvec([*rng.uniform(-0.55, 0.55, 2), 0])
    axes = (tilt * Rotation.from_euler("z", rng.uniform(0, 7))).as_matrix()
    axes *= rng.choice([[1, 1, 1], [-1, 1, -1]])
    centre_mm = np.array([*rng.uniform(-0.2, 0.2, 2), 1]) * rng.uniform(500, 4000)
    return MirrorPose(axes, centre_mm - axes[:, :2] @ (150, 100), 15, gain)


@pytest.mark.parametrize("seed", range(20))
def test_marks_set_by_eye_place_the_spot_between_them(seed):
    rng = np.random.default_rng(seed)
    marks_mm = CORNERS_MM[: 4 + seed % 3]
    true = random_pose(rng, gain=1 if len(marks_mm) == 4 else rng.uniform(0.95, 1.05))
    seen = true.angles(marks_mm + rng.normal(0, 0.1, marks_mm.shape))
    fitted = MirrorPose.fitted(marks_mm, seen, 15)
    targets_mm = rng.uniform((0, 0), (300, 200), (50, 2))
    assert np.hypot(*(true.spots(fitted.angles(targets_mm)) - targets_mm).T).max() < 0.4


def test_the_pose_follows_the_formula_of_two_mirrors():
    first, second = 0.3, -0.2
    y = 1000 * np.tan(second)
    x = (15 + np.hypot(1000, y)) * np.tan(first)
    pose = MirrorPose(np.eye(3), np.array([0, 0, 1000.0]), 15)
    assert pose.spots(np.array([[first, second]]))[0] == pytest.approx((x, y))


@pytest.mark.parametrize(
    ("change", "why"),
    [
        ({"marks": T7["marks"][:3]}, "4 marks or more"),
        ({"marks": T7["marks"][:2] * 2}, "different places"),
        ({"marks": [{"at_mm": (n, n), "volts": (n, n**2 / 9)} for n in range(4)]}, "one line"),
        ({"marks": [each | {"volts": (0, 0)} for each in T7["marks"]]}, "voltages lie on one"),
        ({"marks": [*T7["marks"], {"at_mm": (140, 50), "volts": (1.94, 0)}]}, r"\(140, 50\) by"),
        ({"x_limits_mm": (0, 400)}, r"corner \(400, 0\)"),
    ],
)
def test_the_beam_is_not_steered_by_a_bad_calibration(change, why):
    with ProvingRig(bridge=T7 | change) as rig:
        volts = list(rig.emulator("bridge").volts)
        with pytest.raises(RefusedError, match=why):
            rig.instruments.bridge.home()
        assert rig.emulator("bridge").volts == volts


def test_four_marks_leave_a_residual_that_shows_a_wrong_one():
    marks = [T7["marks"][0] | {"at_mm": (6, 6)}, *T7["marks"][1:4]]
    assert (
        "misses the mark"
        in Calibration(MirrorSettings(**T7 | LIMITS | {"marks": marks})).objection()
    )


def test_the_bytes_are_those_of_modbus_tcp(rig):
    rig.instruments.bridge.steer((1.0, -2.5))
    heard = [chunk[2:].hex(" ") for chunk in rig.emulator("bridge").heard]
    assert heard[0] == "00 00 00 06 01 03 d7 3c 00 02"
    assert heard[3] == "00 00 00 0b 01 10 75 30 00 02 04 3f 80 00 00"
    assert heard[4] == "00 00 00 0b 01 10 75 32 00 02 04 c0 20 00 00"


def test_pymodbus_drives_the_emulator(rig):
    port = int(rig.simulation.rack.address("bridge").split("::")[2])
    with ModbusTcpClient("127.0.0.1", port=port, timeout=20) as client:
        float32 = client.DATATYPE.FLOAT32
        assert client.read_holding_registers(55100, count=2).registers == [0x0011, 0x2233]
        product = client.read_input_registers(60000, count=2).registers
        assert client.convert_from_registers(product, float32) == 7
        for address, volts in zip((30000, 30002), T7["marks"][3]["volts"], strict=True):
            words = client.convert_to_registers(volts, float32)
            assert not client.write_registers(address, words).isError()
        assert not client.write_register(46001, 7).isError()
        assert client.read_holding_registers(46001).registers == [7]
        assert client.read_holding_registers(30000, count=2).exception_code == 2
        assert client.write_registers(60000, [0, 0]).exception_code == 2
        assert client.read_coils(0).exception_code == 1
    assert rig.bench.stage.probe_mm(1) == pytest.approx(T7["marks"][3]["at_mm"], abs=0.02)


def test_a_missing_module_is_named(rig):
    rig.emulator("bridge").module_fitted = False
    with pytest.raises(PositionLostError, match="LJTick-DAC does not answer"):
        rig.instruments.bridge.home()


def test_a_restart_between_arrival_and_shot_misplaces_no_point(rig, tmp_path, monkeypatch):
    acquire = rig.instruments.digitizer.acquire

    def restart_first():
        monkeypatch.undo()
        rig.emulator("bridge").power_up()
        return acquire()

    def plan_restart(point):
        if point.seq == 1:
            monkeypatch.setattr(rig.instruments.digitizer, "acquire", restart_first)

    assert ["restarted" in each.reason for each in rig.scan_through(tmp_path, 4, plan_restart)] == [
        True
    ]
    assert misplaced(tmp_path) == []


def test_the_spot_keeps_out_of_zones_although_its_outputs_change_in_turn():
    zones = [{"centre_mm": (135, 50), "diameter_mm": 40}]
    limits = {"x_limits_mm": (0, 270), "y_limits_mm": (0, 100), "keep_out": zones}
    with ProvingRig(5, bridge=T7 | limits) as rig:
        bridge = rig.instruments.bridge
        bridge.home()
        track = Track(rig.bench.stage, rig.clock.now())
        guard = Guard(rig.settings.bridge)
        for angle in np.arange(24) * 2.4:
            guard.move_to(bridge, (135 + 45 * np.cos(angle), 50 + 45 * np.sin(angle)))
        assert distance_mm(track.take(rig.clock.now(), 0.2), zones).min() > 1
