"""A bridge that cannot home: where it is, from one process to the next."""

import json
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import pytest

import flawscout.api as fs
from flawscout.instruments import errors
from flawscout.instruments.bridges import memory
from flawscout.instruments.bridges.memory import PositionFile, Whereabouts
from flawscout.instruments.clock import WallClock
from flawscout.scanning.rig.simulation import Simulation
from flawscout.settings.rig import RigSettings
from flawscout.sim.emulators.emulator import Fault
from flawscout.testing.proving_rig import Beacon, ProvingRig, misplaced

from support.rigs import DRIVERS, TABLES

JOB = {
    "region": {"x_mm": [2, 12], "y_mm": [2, 12], "pitch_mm": 1},
    "strategy": {"name": "random"},
    "stop": {"points": 4},
}
QUICK = {"speed_mm_s": 300, "acceleration_mm_s2": 20_000, "settle_s": 0, "homing": False}


@contextmanager
def machine(restarts_on_open=True, **keys):
    """A Grbl that outlives its users, and rig.toml for it. Yields a reader of the true position."""
    limits = {"x_limits_mm": [0, 20], "y_limits_mm": [0, 20]}
    tables = {
        "bridge": TABLES["grbl"] | limits | QUICK | keys,
        "digitizer": TABLES["keysight"] | {"duration_us": 20},
    }
    settings = RigSettings.model_validate(tables | {"specimen": {"kind": "block"}})
    with closing(Simulation(settings, WallClock(), Beacon())) as simulation:
        simulation.emulators["bridge"].restarts_on_open = restarts_on_open
        lines = []
        for role, table in tables.items():
            entries = table | {"address": simulation.rack.address(role)}
            lines += [f"[{role}]", *(f"{k} = {json.dumps(v)}" for k, v in entries.items())]
        Path("rig.toml").write_text("\n".join(lines))
        yield lambda: simulation.bench.stage.probe_mm(simulation.bench.clock.now())


def interrupted_scan():
    def interrupt(point):
        if point.seq == 1:
            raise errors.InstrumentError("enough for today")

    with pytest.raises(fs.ScanStoppedError, match="enough"):
        fs.scan(JOB, rig="rig.toml", out="a", on_point=interrupt)


@pytest.mark.parametrize("record_is_there", [True, False])
def test_after_a_restart_only_the_probes_position_will_do(flawscout, state_folder, record_is_there):
    with machine() as probe:
        interrupted_scan()
        x, y = probe()
        if not record_is_there:  # As after a scan by an older version.
            next(state_folder.iterdir()).unlink()
        for options in ([], ["--trust-position"]):
            refused = flawscout("resume", "a", *options)
            assert (refused.status, probe()) == (1, (x, y))
            assert "counts from zero" in refused.err
            assert (f"left at ({x:.3f}, {y:.3f}) mm" in refused.err) == record_is_there
        with pytest.raises(fs.ScanStoppedError, match="--probe-at X,Y"):
            fs.scan(JOB, rig="rig.toml")
        assert flawscout("resume", "a", "--probe-at", f"{x},{y},3").status == 2
        assert flawscout("resume", "a", "--probe-at", f"{x},{y}").status == 0
    assert misplaced(Path("a")) == []


@pytest.mark.parametrize("rig", [{"restarts_on_open": False}, {"dtr": "keep"}])
def test_a_controller_that_kept_its_position_needs_no_word(flawscout, rig):
    with machine(**rig):
        interrupted_scan()
        assert flawscout("resume", "a").status == 0
    assert misplaced(Path("a")) == []


def test_the_users_word_outlasts_the_process(flawscout):
    with machine(restarts_on_open=False, origin_mm=[0, 0]) as probe:
        # The probe is in truth at (0, 0), so every point is taken 2 mm short.
        fs.scan(JOB, rig="rig.toml", probe_at_mm=(2, 0))
        first_end = probe()
        fs.scan(JOB, rig="rig.toml", out="a")
        assert probe() == pytest.approx(first_end, abs=0.01)
    assert misplaced(Path("a")) == [0, 1, 2, 3]


@pytest.mark.parametrize("fault", [Fault.RESTART, Fault.LIMIT])
@pytest.mark.parametrize("table", DRIVERS["bridge"], ids=lambda table: table["driver"])
def test_a_lost_position_is_never_trusted_wrongly(table, fault):
    with ProvingRig(bridge=table | {"homing": False}) as rig:
        bridge = rig.instruments.bridge

        def probe():
            return rig.bench.stage.probe_mm(rig.clock.now())

        rig.instruments.configure()
        rig.instruments.reference(False)
        rig.emulator("bridge").inject(fault)
        with pytest.raises(errors.PositionLostError):
            bridge.move_to((15, 12))
        rig.instruments.configure()
        with pytest.raises(errors.PositionLostError, match="cannot home"):
            rig.instruments.reference(False)
        assert b"$X" not in b"".join(rig.emulator("bridge").heard)
        with suppress(errors.PositionLostError):
            assert bridge.home() == pytest.approx(probe(), abs=0.01)
        # Only the ESP301 stops at a limit switch without losing steps.
        assert bridge.referenced == ((table["driver"], fault) == ("esp301", Fault.LIMIT))
        bridge.set_position(probe())
        bridge.move_to((1, 19))
        assert probe() == pytest.approx((1, 19), abs=0.01)


def test_an_alarm_that_was_there_before_is_cleared_only_on_request(tmp_path):
    with ProvingRig(bridge=TABLES["grbl"] | {"homing": False}) as rig:
        emulator = rig.emulator("bridge")
        emulator.eeprom[22] = 1
        assert "in alarm" in rig.new_scan(tmp_path, 2, print).run().reason
        assert b"$X" not in b"".join(emulator.heard)
        rig.instruments.set_halted(False)
        rig.instruments.bridge.home()
        assert rig.new_scan(tmp_path, 2, print).run().points == 2


def test_a_killed_process_leaves_a_doubt(tmp_path):
    with ProvingRig(bridge=TABLES["vxm"] | {"homing": False}) as rig:
        rig.instruments.bridge.reckoning.memory = PositionFile("a port")
        rig.instruments.reference(False)
        rig.instruments.bridge.move_to((5, 5))
        rig.renew_instruments()
        bridge = rig.instruments.bridge
        bridge.reckoning.memory = PositionFile("a port")
        bridge.lost_because = ""
        with pytest.raises(errors.PositionLostError, match=r"not seen to come to rest.*\(5.000"):
            bridge.recall_position()
        assert bridge.home() == (5, 5)


def test_a_bridge_whose_position_cannot_be_recorded_does_not_move(state_folder):
    state_folder.write_text("a file in the folder's place")
    with ProvingRig(bridge=TABLES["grbl"] | {"homing": False}) as rig:
        rig.instruments.bridge.reckoning.memory = PositionFile("a port")
        rig.instruments.reference(False)
        with pytest.raises(errors.RefusedError, match="FLAWSCOUT_STATE_DIR"):
            rig.instruments.bridge.move_to((5, 5))
        assert b"G1" not in b"".join(rig.emulator("bridge").heard)


@pytest.mark.parametrize("damage", [b"", b"\xff", b"[]", b'{"state": "resting"}', b"[" * 100_000])
def test_a_damaged_record_is_a_lost_position(damage):
    written = PositionFile("a port")
    written.keep(Whereabouts("resting", (1, 2), (0, 0)))
    assert PositionFile("a port").recall() == written.recall()
    assert PositionFile("another port").recall() is None
    written.path.write_bytes(damage)
    assert PositionFile("a port").recall().state == "lost"


def test_a_service_and_a_user_each_have_a_folder(monkeypatch):
    monkeypatch.delenv("FLAWSCOUT_STATE_DIR")
    monkeypatch.setenv("XDG_STATE_HOME", "/home/state")
    monkeypatch.setenv("STATE_DIRECTORY", "/var/lib/flawscout/tank")
    assert memory.state_folder() == Path("/var/lib/flawscout/tank")
    monkeypatch.delenv("STATE_DIRECTORY")
    assert memory.state_folder() == Path("/home/state/flawscout")
