"""Pulses by position, against the controllers' manuals and measurements of Grbl's firmware."""

import numpy as np
import pytest

from flawscout.algorithms.motion import Path
from flawscout.instruments.errors import RefusedError
from flawscout.scanning.rig.guard import Guard
from flawscout.sim.track import Track
from flawscout.testing.burst_contracts import get_ready
from flawscout.testing.flight_contract import line
from flawscout.testing.proving_rig import ProvingRig

from support.keep_out import distance_mm
from support.rigs import TABLES


def flown(rig, path):
    """The bytes that it took, and the burst."""
    bridge = rig.instruments.bridge
    bridge.move_to(path.start_mm)
    rig.instruments.digitizer.arm(len(path.nodes))
    rig.emulator("bridge").heard.clear()
    bridge.start_path(path, 10)
    bridge.await_arrival()
    bridge.make_safe()
    return b"".join(rig.emulator("bridge").heard), rig.instruments.digitizer.collect()


def even(pitch_mm, shots, speed):
    points_mm = np.array([[0, 5], [shots * pitch_mm, 5]], dtype=float)
    return Path(points_mm, (np.arange(shots) + 0.5) * pitch_mm, np.arange(shots), speed)


@pytest.fixture
def grbl():
    with ProvingRig(bridge=TABLES["grbl"]) as rig:
        get_ready(rig)
        rig.emulator("bridge").pulse_output.doubles_edges = False
        yield rig


def test_grbl_gets_two_lines_per_shot(grbl):
    sent, _ = flown(grbl, even(1, 2, 50))
    assert sent.replace(b"?", b"").decode("latin-1").splitlines() == [
        *("\x99G21 G94 G1 F3000.0 M3 S0", "G4P0.01"),
        *("G53X-1.5", "G53X-2S1000", "G53X-2.5S0", "G53X-2.752S1000", "G53X-3S0"),
        *("M5", "G4 P0"),
    ]


@pytest.mark.parametrize(
    ("asked", "segment_mm", "reached"),
    [(50, 0.5, 50.0), (50, 0.25, 37.7), (20, 0.1, 20.0), (20, 0.05, 16.9), (10, 0.02, 8.4)],
)
def test_look_ahead_limits_the_speed_as_on_the_firmware(grbl, asked, segment_mm, reached):
    shots = min(round(10 / segment_mm), 80)
    _, burst = flown(grbl, even(2 * segment_mm, shots, asked))
    assert len(burst) == shots
    middle_s = burst.tags_s[shots // 2 + 2] - burst.tags_s[shots // 2 - 3]
    assert 10 * segment_mm / middle_s == pytest.approx(reached, rel=0.02)


def test_without_laser_mode_grbl_stops_at_every_change(grbl):
    grbl.emulator("bridge").eeprom[32] = 0
    _, burst = flown(grbl, even(2, 8, 50))
    assert 2 / np.median(np.diff(burst.tags_s)) == pytest.approx(6.6, rel=0.1)


def test_a_feed_hold_that_is_lifted_gives_an_extra_edge(grbl):
    emulator = grbl.emulator("bridge")
    link = grbl.instruments.bridge.link
    for data in (b"G1 F600 M3 S0\nG53X-10S1000\n", b"!", b"~"):
        link.write(data)
        grbl.clock.sleep(0.2)
    assert emulator.pulse_output.edges == 2


def test_grbl_refuses_shots_closer_than_its_steps(grbl):
    grbl.emulator("bridge").eeprom |= {100: 2.0}
    grbl.instruments.configure()
    with pytest.raises(RefusedError, match="too coarse"):
        flown(grbl, even(0.5, 10, 10))


@pytest.mark.parametrize(
    ("driver", "commands"),
    [
        ("vxm", [b"setP2M0\rsetP1M200\r", b"CS1M1000,A1M2,IA1M3600,R", b"setP1M0\r"]),
        (
            "zaber",
            [
                b"io set do 1 0\n",
                b"trigger 1 when 1 dist 1000\n",
                b"trigger 1 action a io do 1 toggle\n",
                b"trigger 1 enable 32\n",
                b"move abs 36000\n",
                b"trigger 1 disable\n",
            ],
        ),
    ],
)
def test_the_commands_of_a_line(driver, commands):
    with ProvingRig(bridge=TABLES[driver]) as rig:
        get_ready(rig)
        sent, _ = flown(rig, line((2, 5), (18, 5), 5))
    for command in commands:
        assert command in sent
        sent = sent.partition(command)[2]


@pytest.mark.parametrize("driver", ["grbl", "vxm", "zaber"])
def test_coarse_steps_lead_past_no_limit_and_into_no_clearance(driver):
    zone = {"x_mm": (8.05, 11.95), "y_mm": (-5, 9.95)}
    coarse = {"vxm": {"step_mm": [0.4, 0.4]}, "zaber": {"microstep_mm": [0.4, 0.4]}}
    limits = {"x_limits_mm": [0, 19.9], "y_limits_mm": [0, 19.9], "homing": driver != "vxm"}
    table = TABLES[driver] | coarse.get(driver, {}) | limits | {"keep_out": [zone]}
    with ProvingRig(bridge=table) as rig:
        if driver == "grbl":
            rig.emulator("bridge").eeprom |= {100: 2.0, 101: 2.0}
        get_ready(rig)
        track = Track(rig.bench.stage, rig.clock.now())
        guard = Guard(rig.settings.bridge)
        for target_mm in ((19.9, 0), (0, 0), (19.9, 19.9), (13.1, 3), (6.9, 3)):
            try:
                guard.move_to(rig.instruments.bridge, target_mm)
            except RefusedError:
                assert target_mm[1] == 3
        passed_mm = track.take(rig.clock.now())
    assert 19.4 < passed_mm.max() <= 19.9
    assert distance_mm(passed_mm, [zone]).min() >= 1
