"""Checks of the reference during a scan, and the points that a failed one withdraws."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import flawscout.api as fs
from flawscout.settings.simulation import Drift
from flawscout.storage.checks import Check, Withdrawn
from flawscout.storage.journal import Journal

from support import eventually
from support.calibrated_tank import Tank, scan_through_drift
from support.daemon.in_process import serving

TANK = Tank()
FLAWS = [
    {"x_mm": 15, "y_mm": 14, "depth_mm": 12, "diameter_mm": 10},
    {"x_mm": 44, "y_mm": 26, "depth_mm": 27, "diameter_mm": 13},
]


def loss(at_s, change_db=-3, **more):
    return [{"change_db": change_db, "at_s": at_s, **more}]


def stored_points(folder):
    with closing(sqlite3.connect(folder / "scan.sqlite")) as journal:
        return journal.execute("SELECT seq, x_mm, y_mm, value FROM points").fetchall()


@pytest.mark.parametrize(
    ("flies", "kind", "change_db"),
    [(False, "coupling", -3), (True, "gain", 3)],
)
def test_a_drift_of_3_db_is_caught_and_the_result_is_a_steady_rigs(
    flies, kind, change_db, tmp_path
):
    job = TANK.job(check_every_s=8) | {"strategy": {"fly": flies}}
    job["flaws"]["above"] = 40
    steady = fs.scan(job, rig=TANK.rig(FLAWS)).summary
    checks = steady["calibration"]["checks"]
    middle_s = (steady["rig_seconds"] + sum(check["rig_seconds"] for check in checks)) / 2
    rig = TANK.rig(FLAWS, loss(middle_s, change_db, kind=kind))
    paused, final = scan_through_drift(job, rig, tmp_path)

    assert (paused["state"], paused["calibration"]["verified"]) == ("paused", False)
    assert paused["calibration"]["checks"][-1]["drift_db"] == pytest.approx(change_db, abs=0.3)
    calibration = final.summary["calibration"]
    assert calibration["verified"]
    assert calibration["withdrawn_points"] > 0
    assert calibration["uncertainty_db"] < 0.5
    assert len(final.indications) == len(steady["indications"]) == 2
    for ours, theirs in zip(final.indications, steady["indications"], strict=True):
        off_db = 20 * np.log10(ours["peak_value"] / theirs["peak_value"])
        assert abs(off_db) <= calibration["uncertainty_db"]
        assert ours["area_mm2"] == pytest.approx(theirs["area_mm2"], rel=0.05)

    rows = stored_points(tmp_path / "scan")
    assert [row[0] for row in rows] == list(range(len(rows)))
    assert len(rows) == final.summary["points"] + calibration["withdrawn_points"]
    assert final.summary["invalid_points"] == 0
    if not flies:
        places = zip(
            final.dataset["point_x_mm"].data, final.dataset["point_y_mm"].data, strict=True
        )
        assert {row[1:3] for row in rows} == set(places)


def test_a_flaw_that_a_loss_hides_is_not_passed(tmp_path):
    job = TANK.job() | {"flaws": {"min_flaw_mm": 8, "above": 100}}
    rig = TANK.rig(FLAWS, loss(9, -20, kind="coupling"))
    paused, final = scan_through_drift(job, rig, tmp_path)
    assert (paused["outcome"], paused["points"]) == ("inconclusive", 0)
    assert any("last check of the calibration failed" in note for note in paused["notes"])
    assert len(final.indications) == 2


@pytest.mark.parametrize("stop", [{"points": 30}, {"rig_seconds": 20}])
def test_withdrawn_points_use_up_no_budget_and_reach_no_export(stop, tmp_path, flawscout):
    job = TANK.job(check_every_s=7) | {"stop": stop}
    steady = fs.scan(job, rig=TANK.rig(FLAWS), out=tmp_path / "steady")
    paused, final = scan_through_drift(job, TANK.rig(FLAWS, loss(27)), tmp_path)
    assert 0 < paused["points"] < steady.summary["points"]
    assert final.summary["points"] == steady.summary["points"]
    exported = []
    for name in ("steady", "scan"):
        assert flawscout("export", name, f"{name}.npz").status == 0
        exported.append(np.load(f"{name}.npz")["traces"])
    assert exported[0] == pytest.approx(exported[1], abs=0.01)


def test_a_sound_part_is_clear_only_after_its_last_check(tmp_path):
    points = []
    whole = fs.scan(TANK.job(), rig=TANK.rig(), on_point=points.append).summary
    assert (whole["outcome"], whole["calibration"]["verified"]) == ("clear", True)
    assert [check["when"] for check in whole["calibration"]["checks"]] == ["before", "after"]

    def stop_at_the_last(point):
        if point.seq == len(points) - 1:
            raise RuntimeError("stop here")

    with pytest.raises(fs.ScanStoppedError) as stopped:
        fs.scan(TANK.job(), rig=TANK.rig(), out=tmp_path, on_point=stop_at_the_last)
    cut_short = stopped.value.inspection.summary
    assert cut_short["outcome"] == "inconclusive"
    assert any("was not checked" in note for note in cut_short["notes"])
    assert fs.resume(tmp_path).summary["outcome"] == "clear"

    unchecked = fs.scan(TANK.job(check_after=False), rig=TANK.rig()).summary
    assert not unchecked["calibration"]["verified"]
    assert any("was not checked" in note for note in unchecked["notes"])


def test_a_drift_within_the_limit_is_in_the_uncertainty():
    passed = fs.scan(TANK.job(), rig=TANK.rig(drifts=loss(15, -1.5))).summary["calibration"]
    assert passed["verified"]
    assert 1.5 <= passed["uncertainty_db"] < 2


@pytest.mark.parametrize(
    ("changes", "why"),
    [({"velocity_m_s": 5800}, "thickness reads"), ({"reference_blocks": []}, "no echo")],
)
def test_the_check_before_a_scan_stops_it_before_its_first_point(changes, why):
    job = TANK.job(measured=fs.calibrate_probe(TANK.job(), rig=TANK.rig()))
    rig = TANK.rig()
    rig["specimen"] |= changes
    with pytest.raises(fs.ScanStoppedError, match=f"after 0 points.*{why}"):
        fs.scan(job, rig=rig)


def test_the_daemon_holds_until_the_reference_is_back_and_forces_points_again(tmp_path):
    places = [(15, 14), (44, 26), (5, 35)]
    with serving(TANK.rig(FLAWS), tmp_path) as (service, client):
        bench = service.rig.simulation.bench
        name = client.submit(TANK.job() | {"strategy": {"name": "external"}})
        client.force(*places[0])
        eventually(lambda: client.scan_status(name).points)
        bench.drifts = [Drift(change_db=-6)]
        for place in places[1:]:
            client.force(*place)
        client.finish(name)
        for checks in (2, 3):
            eventually(lambda: client.scan_status(name).state == "paused")
            with Journal(tmp_path / "scans" / name / "scan.sqlite") as journal:
                assert len(journal.checks()) == checks
            status = client.scan_status(name)
            assert ("fallen by 6" in status.reason, status.withdrawn) == (True, [[0, 3]])
            assert client.status()["held"]
            bench.drifts = bench.drifts if checks == 2 else []
            client.continue_()
        client.finish(name)
        points = list(client.points(name))
        assert client.request("settings", scan=name)["job"]["calibration"]["measured"]
    assert [(point.seq, point.x_mm, point.y_mm) for point in points] == [
        (seq, *place) for seq, place in enumerate(2 * places)
    ]
    assert all(np.isnan(point.value) and "withdrawn" in point.problem for point in points[:3])
    assert all(point.value > 80 for point in points[3:5])
    with serving(TANK.rig(), tmp_path) as (_, client):
        assert client.scan_status(name).withdrawn == [[0, 3]]


@given(st.lists(st.tuples(st.integers(0, 5), st.booleans()), max_size=8))
def test_the_standing_points_are_those_whose_next_check_did_not_fail(stretches):
    checks, stands = [], []
    for count, passed in stretches:
        stands += [passed] * count
        checks.append(Check("interval", len(stands), problem="" if passed else "lost"))
    stands += [True] * 3
    withdrawn = Withdrawn.by(checks)
    assert withdrawn.standing(len(stands)).tolist() == stands
    assert [withdrawn.seq_of(rank) for rank in range(sum(stands))] == list(np.flatnonzero(stands))
    for seq in np.flatnonzero(stands):
        run = withdrawn.standing_from(seq, len(stands) - seq)
        assert [*stands[seq:], False].index(False) == run
