"""Calibrating on a reference block, and what is refused."""

import json
from pathlib import Path

import fastjsonschema
import h5py
import numpy as np
import pytest
import tomlkit

import flawscout.api as fs
from flawscout.algorithms.signals.calibration import velocity_and_zero
from flawscout.protocol.messages import RequestError
from flawscout.sim.track import Track

from support import nde_schema, summary
from support.calibrated_tank import Tank
from support.daemon.in_process import serving
from support.keep_out import distance_mm

TANK = Tank()
FLAW = {"x_mm": 30, "y_mm": 20, "depth_mm": 20, "diameter_mm": 12}
FEW = {"stop": {"points": 10}}
BLOCKS = {"x_mm": [0, 20], "y_mm": [70, 90]}
PULSER = {"pulser": {"driver": "rpr4000"}}


@pytest.mark.parametrize("seed", range(100, 104))
def test_like_reflectors_at_five_other_depths_read_within_1_db(seed):
    tank = Tank.random(seed)
    shares = (0.15, 0.36, 0.44, 0.62, 0.81)
    volts_db = 20 * np.log10(tank.read_holes(shares, is_calibrated=False))
    levels_db = 20 * np.log10(tank.read_holes(shares) / 80)
    assert np.ptp(volts_db) > 6
    assert np.ptp(levels_db) < 1
    assert np.abs(levels_db).max() < 1


@pytest.mark.parametrize(
    "way", [{}, {"timing": "crossing", "threshold": 60}, {"from_trigger": True}]
)
def test_thickness_is_within_1_percent(way):
    assert TANK.read_thickness(14, **way) == pytest.approx(14, rel=0.01)
    assert TANK.read_thickness(14, is_calibrated=False, **way) != pytest.approx(14, rel=0.02)


def test_the_back_wall_is_not_taken_for_a_deep_reflector_when_the_nominal_velocity_is_low():
    tank = Tank(nominal_m_s=5450)
    deepest = fs.calibrate_probe(tank.job(), rig=tank.rig())["reflectors"][-1]
    assert deepest["time_us"] == pytest.approx(0.85 * tank.through_us, abs=0.01)


def test_velocity_and_zero_of_two_thicknesses():
    assert velocity_and_zero([10, 25], [4.5, 10.5]) == pytest.approx((5000, 0.5))


def test_a_misplaced_reflector_is_found_at_its_highest():
    job = TANK.job(search_mm=3)
    for reflector in job["calibration"]["reflectors"]:
        reflector["x_mm"] += 2
        reflector["y_mm"] -= 1
    found = fs.calibrate_probe(job, rig=TANK.rig())["reflectors"]
    for key in ("x_mm", "y_mm"):
        assert [e[key] for e in found] == pytest.approx([e[key] for e in TANK.reflectors])


def with_target(kind, index, **keys):
    job = TANK.job()
    job["calibration"][kind][index] |= keys
    return job


@pytest.mark.parametrize(
    ("job", "error", "why"),
    [
        (with_target("reflectors", 1, y_mm=20), fs.InstrumentError, "no echo above the noise"),
        (with_target("reflectors", 2, depth_mm=20.8), fs.InstrumentError, "do not fit their"),
        (with_target("reflectors", 4, window_us=[11, 14]), fs.InstrumentError, "do not fit their"),
        (with_target("reflectors", 2, window_us=[6.85, 8]), fs.InstrumentError, "window's end"),
        (with_target("reflectors", 0, x_mm=500), fs.SettingsError, "limits"),
        (with_target("steps", 1, depth_mm=90), fs.SettingsError, "outside the record"),
        (with_target("steps", 0, depth_mm=38), fs.SettingsError, "differ by 20%"),
        (with_target("reflectors", 1, depth_mm=20), fs.SettingsError, "same depth_mm"),
        (TANK.job(front_wall_us=[15.5, 16]), fs.InstrumentError, "no front wall"),
        (TANK.job(front_wall_us=False), fs.SettingsError, "no gate may follow"),
        (TANK.job(velocity_m_s=None), fs.SettingsError, "give velocity_m_s"),
        (TANK.job(z_mm=5), fs.SettingsError, "calibration.z_mm"),
        (TANK.job(max_drift_db=0.02), fs.InstrumentError, "too much to be checked"),
        (TANK.job(reflectors=[], steps=[]), fs.SettingsError, "give reflectors"),
        (TANK.job() | {"calibration": None}, fs.SettingsError, r"no \[calibration\]"),
    ],
)
def test_a_calibration_that_would_be_wrong_is_refused(job, error, why, tmp_path):
    with pytest.raises(error, match=why):
        fs.calibrate_probe(job, rig=TANK.rig(), out=tmp_path / "probe.json")
    assert not list(tmp_path.iterdir())


def test_a_clipped_front_wall_does_no_harm_and_a_clipped_reference_is_refused():
    job = TANK.job(steps=[])
    job["acquisition"]["range_v"] = 0.8
    assert fs.calibrate_probe(job, rig=TANK.rig())["reflectors"]
    job["acquisition"]["range_v"] = 0.1
    with pytest.raises(fs.InstrumentError, match="clipped"):
        fs.calibrate_probe(job, rig=TANK.rig())


def test_a_saved_calibration_holds_at_another_gain_and_not_for_another_pulse(flawscout):
    job = TANK.job(file="probe.json") | FEW
    rig = TANK.rig([FLAW]) | PULSER
    Path("job.toml").write_text(tomlkit.dumps(job))
    Path("rig.toml").write_text(tomlkit.dumps(rig))
    missing = flawscout("scan", "job.toml", "--rig", "rig.toml", "--out", "a")
    assert (missing.status, "calibrate-probe" in missing.err) == (2, True)
    assert "calibrate-probe" in flawscout("calibrate", "--rig", "rig.toml").err
    made = flawscout("calibrate-probe", "job.toml", "--rig", "rig.toml")
    assert "Velocity 592" in made.out or "Velocity 591" in made.out
    saved = Path("probe.json").read_bytes()
    assert flawscout("calibrate-probe", "job.toml", "--rig", "rig.toml").status == 2
    assert Path("probe.json").read_bytes() == saved

    same = fs.scan("job.toml", rig=rig)
    job["acquisition"]["gain_db"] = 34
    lower = fs.scan(job, rig=rig)
    assert lower.summary["calibration"]["verified"]
    assert lower.summary["calibration"]["date"] == same.summary["calibration"]["date"]
    highest = [float(each.dataset["point_value"].max()) for each in (same, lower)]
    assert highest[0] == pytest.approx(highest[1], rel=0.01)

    with pytest.raises(fs.SettingsError, match=r"pulser\.level was 20 .* now 40"):
        fs.scan(job, rig=rig | {"pulser": {"driver": "rpr4000", "level": 40}})
    job["calibration"]["reflectors"].pop()
    with pytest.raises(fs.SettingsError, match="calibrate again"):
        fs.scan(job, rig=rig)


@pytest.mark.parametrize("text", ["", "[1]", "{", '{"format": 1}', "[" * 100_000])
def test_a_damaged_file_is_named(text, tmp_path):
    (tmp_path / "probe.json").write_text(text)
    with pytest.raises((fs.SettingsError, fs.BadFileError), match=r"probe\.json|calibration"):
        fs.scan(TANK.job(file=str(tmp_path / "probe.json")), rig=TANK.rig())


def test_the_daemon_goes_round_zones_and_travels_at_the_top(tmp_path):
    wall = {"x_mm": [-30, 120], "y_mm": [50, 55]}
    tables = TANK.rig()
    tables["bridge"] |= {"keep_out": [wall], "z_limits_mm": [0, 30], "z_origin_mm": -30}
    job = TANK.job(z_mm=0, check_every_s=1) | FEW
    job["region"]["z_mm"] = 0
    with serving(tables, tmp_path) as (service, client):
        stage = service.rig.simulation.bench.stage
        go_straight = stage.go_straight
        crossings = []

        def spy(now_s, target_mm, *more):
            if (stage.probe_mm(now_s)[1] > 45) != (target_mm[1] > 45):
                crossings.append(stage.probe_z_mm(now_s))
            go_straight(now_s, target_mm, *more)

        stage.go_straight = spy
        client.home()
        track = Track(stage, service.rig.clock.now())
        measured = client.calibrate_probe(job)
        assert client.status()["rig"]["firing"] is False
        with pytest.raises(RequestError, match="was not sent"):
            client.submit(job | {"calibration": job["calibration"] | {"file": "probe.json"}})
        with pytest.raises(RequestError, match="keep_out"):
            client.calibrate_probe(job | {"region": job["region"] | {"keep_out": [BLOCKS]}})
        with pytest.raises(RequestError, match="no front wall"):
            client.calibrate_probe(job | {"calibration": job["calibration"] | {"z_mm": 9}})
        assert client.status()["rig"]["z_mm"] == 30
        client.continue_()
        job["calibration"]["measured"] = measured
        assert len(list(client.points(client.submit(job)))) == 10
        assert distance_mm(track.take(service.rig.clock.now()), [wall]).min() > 1
    assert len(crossings) > 4
    assert set(crossings) == {30}


def test_a_replay_of_a_calibrated_job_is_refused_because_its_limits_are_in_percent():
    with pytest.raises(fs.SettingsError, match="calibration"):
        fs.replay(np.ones((9, 9)), job={"calibration": TANK.job()["calibration"]}, pitch_mm=1)


def test_nde_holds_the_gates_and_the_correction(flawscout):
    hole = {"x_mm": 0, "y_mm": 0, "depth_mm": 16, "diameter_mm": 3}
    job = TANK.job() | {"strategy": {"name": "raster"}, "flaws": {}}
    job["region"] |= {"x_mm": [0, 3], "y_mm": [0, 1]}
    job["gates"] = {"back": {"front_wall_us": job["gate"]["front_wall_us"], "threshold": 20}}
    job["gates"]["back"] |= {"start_us": 13, "end_us": 14}
    job["part"] = {"layer_velocity_m_s": [1480, 5750], "layer_thickness_mm": [10, 40]}
    job["part"] |= {"probe_frequency_hz": 5e6, "probe_diameter_mm": 6}
    fs.scan(job, rig=TANK.rig([hole]) | PULSER, out="a")
    assert flawscout("export", "a", "a.nde").status == 0
    with h5py.File("a.nde") as file:
        setup = json.loads(file["Public/Setup"][()])
        percent = file["Public/Groups/0/Datasets/0-AScanAmplitude"][0, 0] * (100 / 32767)
        private = json.loads(file["Private/flawscout"][()])
    acquired, corrected = setup["groups"][0]["processes"]
    acquired = acquired["ultrasonicConventional"]
    wall, flaw, back = acquired["gates"]
    assert (back["name"], back["threshold"], back["length"]) == ("back", 20, pytest.approx(1e-6))
    assert flaw["synchronization"]["gateId"] == back["synchronization"]["gateId"] == wall["id"]
    assert (acquired["gain"], acquired["referenceAmplitude"]) == (40, 80)
    assert acquired["velocity"] == pytest.approx(5920, rel=0.002)
    assert {"tcgCalibration": {"calibrated": True}} in acquired["calibrationStates"]
    assert private["calibration"] == summary("a")["calibration"]

    # Another program that applies the stated gain sees the hole at the reference's height.
    beam = acquired["beams"][0]
    after_wall_s = beam["ascanStart"] + np.arange(len(percent)) / 50e6 - 1e-6 * TANK.wall_us
    curve = np.array([(p["time"], p["gain"]) for p in corrected["ultrasonicTcg"]["points"]])
    shown = percent * 10 ** (np.interp(after_wall_s, *curve.T) / 20)
    in_gate = np.abs(after_wall_s - flaw["start"] - flaw["length"] / 2) < flaw["length"] / 2
    assert np.abs(shown[in_gate]).max() == pytest.approx(80, rel=0.08)
    assert fs.open("a.nde").summary["points"] == 8
    fastjsonschema.compile(nde_schema("Setup"))(setup)
