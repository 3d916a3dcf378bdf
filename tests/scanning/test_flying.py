"""Scans that measure while the bridge moves."""

import json
import tomllib
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

import flawscout.api as fs
from flawscout.algorithms.motion import Flight, Profile
from flawscout.algorithms.signals.pulse_delay import Crossing, delay_between, edges
from flawscout.instruments.digitizers.burst import Burst
from flawscout.instruments.errors import RefusedError
from flawscout.instruments.record import Record
from flawscout.protocol.messages import State
from flawscout.scanning.flight import ask_flight
from flawscout.scanning.flight.pulse_check import PulseError, require_matching
from flawscout.scanning.rig import Guard
from flawscout.scanning.scan import Scan
from flawscout.settings.job import JobSettings
from flawscout.settings.loading import SettingsError
from flawscout.sim.track import Track
from flawscout.storage.errors import WriteError
from flawscout.storage.journal import Journal
from flawscout.testing.flight_contract import POINTS, FlyingRig, Landmark, assert_whole
from flawscout.testing.proving_rig import misplaced

from support.daemon.flight_trials import fault_trial, kill_trial, zone_trial
from support.keep_out import LIMITS, distance_mm
from support.rigs import IDEAL_RIG, TABLES, journal_rows

PULSER = TABLES["rpr4000"]
FAILURES = ("misplaced", "missing", "doubled", "published but lost", "overdriven")


def run(rig, folder, on_point=lambda point: None):
    return rig.new_scan(folder, POINTS, on_point).run()


def burst_at(tags_s):
    record = Record(np.zeros(4), 1, 0, 0, 1)
    return replace(Burst.like(record, np.zeros((len(tags_s), 4))), tags_s=tags_s - tags_s[0])


@pytest.mark.parametrize("shots", [2, 3, 4, 7, 40])
def test_a_missed_and_an_extra_pulse_never_cancel(shots):
    rng = np.random.default_rng(shots)
    due_s = np.sqrt(np.arange(shots) + 0.5)
    for _ in range(200):
        missed = rng.integers(shots)
        gap = rng.integers(shots - 1)
        # A stray that takes the place of the missed pulse, close to it, misplaces nothing.
        share = 0.5 if missed in (gap, gap + 1) else rng.uniform(0.01, 0.99)
        stray_s = due_s[gap] + share * (due_s[gap + 1] - due_s[gap])
        with pytest.raises(PulseError, match="time tags"):
            require_matching(burst_at(np.sort([*np.delete(due_s, missed), stray_s])), due_s)


def test_an_extra_record_is_dropped_only_where_no_other_can_be_it():
    rng = np.random.default_rng(0)
    due_s = Profile(np.array([[0.0, 0], [40, 0]]), 30, 200).times_at(np.arange(80) / 2 + 0.25)
    kept = 0
    for _ in range(300):
        second_edges_s = rng.choice(due_s, rng.integers(4), replace=False) + 1.022e-3
        true_s = np.sort([*due_s, *second_edges_s])
        assert require_matching(burst_at(true_s), due_s).tags_s == pytest.approx(due_s - due_s[0])
        tags_s = np.sort([*true_s, rng.uniform(due_s[0] - 0.05, due_s[-1] + 0.05)])
        with suppress(PulseError):
            found_s = require_matching(burst_at(tags_s), due_s).tags_s + tags_s[0]
            assert found_s == pytest.approx(due_s, abs=1.1e-3)
            kept += 1
    one_missed_s = np.sort([*np.delete(due_s, 40), *(due_s[[9, 60]] + 1.022e-3)])
    with pytest.raises(PulseError):
        require_matching(burst_at(one_missed_s), due_s)
    assert 100 < kept < 290


@pytest.mark.parametrize("acceleration", [50, 800])
def test_a_bridge_that_differs_from_its_model_is_no_fault(acceleration):
    line_mm = np.array([[0.0, 0], [40, 0]])
    shots_mm = np.arange(80) / 2 + 0.25
    due_s, true_s = (Profile(line_mm, 30, a).times_at(shots_mm) for a in (200, acceleration))
    require_matching(burst_at(true_s), due_s)
    with pytest.raises(PulseError, match="80 pulses, but 79 records"):
        require_matching(burst_at(true_s[1:]), due_s)


@pytest.mark.parametrize("delay_s", [-0.004, 0, 0.001, 0.03])
def test_the_delay_comes_from_an_edge_and_not_from_noise(delay_s):
    rng = np.random.default_rng(0)
    along_mm = np.arange(41) / 2

    def crossing(speed, height):
        values = height * np.tanh(along_mm + speed * delay_s - 10) + rng.normal(0, 0.01, 41)
        values[7] = np.nan
        return Crossing(along_mm, np.full(41, speed), values)

    assert abs(edges(crossing(50, 1).values) - 20).max() <= 8
    assert delay_between(crossing(50, 1), crossing(-30, 1)) == pytest.approx(delay_s, abs=3e-4)
    assert not len(edges(crossing(50, 0).values))
    assert delay_between(crossing(50, 0), crossing(-30, 0)) is None


@pytest.mark.parametrize("bridge", ["grbl", "vxm"])
def test_a_delay_that_is_set_is_corrected_from_the_first_point(bridge, tmp_path):
    for name, known_s in (("wrong", 0), ("right", 0.03)):
        table = TABLES[bridge] | {"pulse_delay_s": known_s}
        with FlyingRig(bridge=table, simulation={"trigger_delay_s": 0.03}) as rig:
            run(rig, tmp_path / name)
    assert_whole(tmp_path / "right")
    assert misplaced(tmp_path / "wrong")


def test_a_plain_part_gives_no_offset_and_a_slow_rig_is_told_to_step():
    rig = tomllib.loads(IDEAL_RIG)
    rig["specimen"] = {"kind": "block"}
    rig["pulser"] = PULSER | {"cycles": 2000, "rate_hz": 0.5, "frequency_mhz": 1}
    job = {"region": {"x_mm": [10, 40], "y_mm": [10, 25], "pitch_mm": 0.5}}
    summary = fs.scan(job, rig=rig, strategy="raster", min_flaw_mm=10, fly=True).summary
    assert summary["direction_offset_mm"] is None
    assert any("not measured" in note for note in summary["notes"])
    assert any("Stepping would be quicker" in note for note in summary["notes"])


def test_the_offset_is_reported_and_outlasts_a_pause(tmp_path):
    with FlyingRig(simulation={"trigger_delay_s": 0.01}) as rig:
        rig.bench.specimen = Landmark()
        rig.instruments.digitizer.most_records = lambda: 20
        assert 0 < run(rig, tmp_path, lambda point: 1 / 0).points < POINTS
        before = fs.open(tmp_path).summary["pulse_delay_s"]
        run(rig, tmp_path)
    assert_whole(tmp_path)
    summary = fs.open(tmp_path).summary
    assert summary["pulse_delay_s"] == before
    assert summary["direction_offset_mm"] == pytest.approx(1.0, abs=0.15)
    assert any("was corrected" in note for note in summary["notes"])


@pytest.mark.parametrize("bridge", [{"driver": "simulated"}, TABLES["grbl"], TABLES["zaber"]])
def test_a_pause_in_mid_path_stores_none_of_it(bridge, tmp_path):
    with FlyingRig(bridge=bridge, pulser=PULSER, simulation={"speedup": 20}) as rig:
        scan = rig.new_scan(tmp_path, POINTS, lambda point: None)
        driver = rig.instruments.bridge
        start_path = driver.start_path

        def start_and_pause(path, seconds):
            start_path(path, seconds)
            rig.clock.sleep(0.15)
            scan.stop(State.PAUSED, "asked")
            driver.halt()

        driver.start_path = start_and_pause
        status = scan.run()
        assert (status.state, status.points, status.unconfirmed) == (State.PAUSED, 0, "")
        assert rig.at_rest
        assert driver.referenced
        assert 3 < driver.position_mm[0] < 16
        driver.start_path = start_path
        assert run(rig, tmp_path).state == State.COMPLETED
    assert_whole(tmp_path)


def test_a_burst_is_stored_whole_before_any_of_it_is_published(tmp_path):
    stored_by_then = []

    def on_point(point):
        stored_by_then.append(len(journal_rows(tmp_path)))

    with FlyingRig() as rig:
        run(rig, tmp_path, on_point)
    assert all(count > seq for seq, count in enumerate(stored_by_then))
    assert stored_by_then[0] >= 15
    with Journal(tmp_path / "scan.sqlite", writable=True) as journal:
        last = journal.page(POINTS - 1, 1)[0]
        with pytest.raises(WriteError):
            journal.extend([replace(last, seq=POINTS), last])
        assert len(journal) == POINTS


def test_forced_points_are_stops_within_the_budget(tmp_path):
    with FlyingRig(bridge=TABLES["grbl"], pulser=PULSER) as rig:
        scan = rig.new_scan(tmp_path, POINTS, lambda point: None)
        scan.requests.force((9.0, 10.0))
        scan.run()
        assert rig.at_rest
    assert_whole(tmp_path)
    with Journal(tmp_path / "scan.sqlite") as journal:
        assert [(p.x_mm, p.y_mm) for p in journal.points() if p.forced] == [(9, 10)]


def test_a_loose_trigger_cable_pauses_and_says_so(tmp_path):
    with FlyingRig(pulser=PULSER) as rig:
        rig.bench.pulse = lambda *pulses: None
        status = run(rig, tmp_path)
        assert rig.at_rest
    assert (status.state, status.points) == (State.PAUSED, 0)
    assert "cable from the bridge's output" in status.reason


def test_a_low_duty_limit_slows_the_bridge(tmp_path):
    with FlyingRig(pulser=PULSER | {"cycles": 200, "rate_hz": 10, "frequency_mhz": 5}) as rig:
        limits_hz = set()
        status = run(rig, tmp_path, lambda point: limits_hz.add(rig.bench.most_pulse_rate_hz))
        assert limits_hz == {25}
        assert status.rig_seconds > POINTS / 25
        assert not rig.bench.overdriven
    assert_whole(tmp_path)


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"bridge": TABLES["esp301"]}, "no pulses by position"),
        ({"digitizer": TABLES["rigol"]}, "no bursts"),
        ({"digitizer": {"driver": "keysight", "averages": 4}}, "averages must be 1"),
        ({"vibrometer": TABLES["ofv5000"]}, "signal level"),
        ({"bridge": TABLES["vxm"] | {"step_mm": [0.03, 0.03]}}, "0.99 would do"),
        ({"bridge": TABLES["grbl"]}, r"$32=1"),
        ({"bridge": TABLES["zaber"]}, "no distance trigger"),
    ],
)
def test_a_rig_that_cannot_fly_says_why_before_it_moves(tables, cause, tmp_path):
    with FlyingRig(**tables) as rig:
        if cause == "$32=1":
            rig.emulator("bridge").eeprom[32] = 0
        if "trigger" in cause:
            rig.emulator("bridge").has_triggers = False
        status = run(rig, tmp_path)
        assert not rig.instruments.bridge.referenced
    assert status.state == State.FAILED
    assert cause in status.reason
    assert not (tmp_path / "scan.sqlite").exists()


def test_a_strategy_that_cannot_fly_names_those_that_can():
    with pytest.raises(SettingsError, match=r"'random' cannot measure while moving.*raster"):
        fs.replay(np.zeros((5, 5)), pitch_mm=1, strategy="random", fly=True)


def among_zones(rig, folder, y_mm=(10, 20)):
    region = {"x_mm": (0, 60), "y_mm": y_mm, "pitch_mm": 2}
    job = {"region": region, "strategy": {"name": "raster", "fly": True}}
    return Scan(folder, JobSettings.model_validate(job), rig, pauses_when_blind=False).run()


CLAMP = {"x_mm": (25, 35), "y_mm": (-5, 15)}


@pytest.mark.parametrize("bridge", ["grbl", "zaber"])
def test_paths_and_run_outs_keep_to_limits_and_clearance(bridge, tmp_path):
    table = TABLES[bridge] | LIMITS | {"keep_out": [CLAMP], "pulse_delay_s": 0.01}
    with FlyingRig(bridge=table) as rig:
        rig.instruments.configure()
        rig.instruments.reference(True)
        track = Track(rig.bench.stage, rig.clock.now())
        assert among_zones(rig, tmp_path).state == State.COMPLETED
        passed_mm = track.take(rig.clock.now())
    assert distance_mm(passed_mm, [CLAMP]).min() > 1
    assert -1e-6 <= passed_mm[:, 0].min() <= passed_mm[:, 0].max() <= 60 + 1e-6


@pytest.mark.parametrize("bridge", ["grbl", "vxm", "zaber"])
def test_any_layout_that_can_be_stepped_can_be_flown(bridge, caplog):
    first = ord(bridge[0])
    assert +zone_trial(bridge, [first]) == {"completed": 1}
    assert +zone_trial(bridge, range(first + 1, first + 4), emulated=False) == {"completed": 3}
    assert "was not flown" not in caplog.text


def test_a_path_may_not_begin_where_no_move_may_end():
    zone = {"centre_mm": (21, 10), "diameter_mm": 8}
    with FlyingRig(
        bridge={"driver": "simulated", "keep_out": [zone], "clearance_mm": 4} | LIMITS
    ) as rig:
        guard = Guard(rig.settings.bridge)
    assert guard.zone_near([(27.5, 15), (40, 15)]) is None
    assert "clearance" in guard.objection([(27.5, 15), (40, 15)])
    assert guard.objection([(28.5, 15), (40, 15)]) is None


@pytest.mark.parametrize("refuser", ["guard", "bridge"])
@pytest.mark.parametrize("bridge", ["grbl", "zaber"])
def test_a_path_that_is_refused_is_flown_in_pieces_or_stepped(
    bridge, refuser, monkeypatch, tmp_path
):
    def refuse(path, seconds):
        raise RefusedError("its steps are too coarse")

    with FlyingRig(bridge=TABLES[bridge] | LIMITS | {"keep_out": [CLAMP]}) as rig:
        if refuser == "guard":
            # The strategy plans as if there were no zones.
            monkeypatch.setattr(
                "flawscout.scanning.scan.ask_flight",
                lambda *rig: replace(ask_flight(*rig), objection=Flight().objection),
            )
        else:
            rig.instruments.bridge.start_path = refuse
        rig.instruments.configure()
        rig.instruments.reference(True)
        track = Track(rig.bench.stage, rig.clock.now())
        status = among_zones(rig, tmp_path, y_mm=(14, 18))
        assert distance_mm(track.take(rig.clock.now()), [CLAMP]).min() > 1
    assert status.state == State.COMPLETED
    assert len({row[1:3] for row in journal_rows(tmp_path)}) == status.points == 3 * 31 - 7 - 5


def test_missed_and_extra_pulses_and_other_faults_misplace_nothing(tmp_path):
    tally = fault_trial(tmp_path, 3, seed=1)
    assert tally["missed-pulse"] + tally["extra-pulse"] + tally["missed and extra"]
    assert not any(tally[key] for key in FAILURES), tally


def test_kills_in_mid_path_lose_and_misplace_nothing(tmp_path):
    tally = kill_trial(tmp_path, 2)
    assert tally["kills"] == 2
    assert not any(tally[key] for key in FAILURES), tally


def test_a_resumed_replay_is_the_same_scan_and_exports(flawscout, tmp_path):
    y, x = np.mgrid[:30, :40]
    values = (np.hypot(x - 20, y - 14) < 6) + np.random.default_rng(0).normal(0, 0.02, x.shape)
    np.savez("part.npz", values=values, x_mm=x[0], y_mm=y[:, 0])
    options = ("--fly", "--strategy", "raster")
    assert flawscout("replay", "part.npz", "--out", "whole", *options).status == 0
    assert json.loads((tmp_path / "whole/summary.json").read_text())["flown"]

    def fail(point):
        assert point.seq < 100

    with pytest.raises(fs.ScanStoppedError):
        fs.replay("part.npz", out="broken", strategy="raster", fly=True, on_point=fail)
    scan = fs.resume("broken")
    assert journal_rows(tmp_path / "broken") == journal_rows(tmp_path / "whole")
    assert np.array_equal(scan.dataset.value_map, values.astype(scan.dataset.value_map.dtype))
    assert len(scan.indications) == 1
