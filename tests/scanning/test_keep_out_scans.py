"""Whole scans among keep-out zones."""

import tomllib

import numpy as np
import pytest

import flawscout.api as fs
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.geometry.travel import TravelModel
from flawscout.instruments.bridges.bridge import BridgeSettings
from flawscout.protocol.messages import State
from flawscout.scanning.rig.guard import Guard
from flawscout.scanning.scan import Scan
from flawscout.settings.job import JobSettings
from flawscout.sim.emulators.emulator import Fault
from flawscout.sim.track import Track
from flawscout.storage.journal import Journal
from flawscout.testing.proving_rig import ProvingRig

from support.keep_out import LIMITS, WALL, distance_mm, random_zones
from support.rigs import IDEAL_RIG, TABLES, journal_rows

CLAMP = {"x_mm": (25, 35), "y_mm": (-5, 30)}


def rig_with(*zones, driver="simulated"):
    return ProvingRig(bridge=TABLES.get(driver, {"driver": driver}) | LIMITS | {"keep_out": zones})


def job_with(*zones, strategy="random", points=12):
    region = {"x_mm": (0, 60), "y_mm": (0, 40), "pitch_mm": 1, "keep_out": zones}
    tables = {"region": region, "strategy": {"name": strategy}, "stop": {"points": points}}
    return JobSettings.model_validate(tables)


def measured_mm(folder):
    return np.array([row[1:3] for row in journal_rows(folder)])


@pytest.mark.parametrize("driver", ["grbl", "vxm", "esp301", "zaber"])
def test_faults_pauses_and_forced_points_never_lead_into_a_zone(driver, tmp_path):
    zones = [CLAMP, *random_zones(np.random.default_rng(ord(driver[0])))[:3]]
    with rig_with(*zones[:2], driver=driver) as rig:
        rig.instruments.configure()
        rig.instruments.reference(True)
        track = Track(rig.bench.stage, rig.clock.now())

        def disturb(point):
            if point.seq in (1, 4):
                rig.emulator("bridge").inject(Fault.GARBLED, at_s=rig.clock.now() + 0.3)
            if point.seq == 6:
                scan.stop(State.PAUSED, "request")

        for state in (State.PAUSED, State.COMPLETED):
            scan = Scan(tmp_path, job_with(*zones[2:]), rig, disturb)
            scan.requests.forced += [(30.0, 10.0), (0.0, 1.0), (1.0, 0.0)]
            assert scan.run().state == state, scan.status
        assert distance_mm(track.take(rig.clock.now()), zones).min() > 1
    with Journal(tmp_path / "scan.sqlite") as journal:
        assert [(p.x_mm, p.y_mm) for p in journal.points() if p.forced] == [(0, 1), (1, 0)]
        assert "fault" in [event.kind for event in journal.events()]
        assert len(journal) == 12


def test_a_resumed_scan_behind_a_wall_is_the_same_scan(tmp_path):
    job = job_with(CLAMP | {"x_mm": (10, 12)}, strategy="akm2d-edge", points=40)
    for name, stops in (("whole", [None]), ("broken", [17, None])):
        (tmp_path / name).mkdir()
        for stop in stops:
            with rig_with(WALL) as rig:

                def pause(point, stop=stop):
                    if point.seq == stop:
                        raise OSError("a crash")

                Scan(tmp_path / name, job, rig, pause).run()
    assert len(journal_rows(tmp_path / "whole")) == 40
    assert journal_rows(tmp_path / "whole") == journal_rows(tmp_path / "broken")
    assert measured_mm(tmp_path / "whole")[:, 0].max() < 28


def test_a_region_inside_a_zone_fails_before_anything_moves(tmp_path):
    with rig_with({"x_mm": (0.5, 70), "y_mm": (-5, 45)}, driver="grbl") as rig:
        status = Scan(tmp_path, job_with(), rig).run()
        assert not rig.emulator("bridge").heard
    assert (status.state, "keep-out" in status.reason) == (State.FAILED, True)


def test_homing_says_that_it_cannot_be_routed(tmp_path, caplog):
    with rig_with(CLAMP, driver="grbl") as rig:
        scan = Scan(tmp_path, job_with(), rig, lambda _: rig.emulator("bridge").inject(Fault.LIMIT))
        assert "homing cannot be routed" in scan.run().reason
    assert "homing cannot be routed" in caplog.text


def test_a_zone_added_before_a_resume_is_kept_out_of_and_reported(tmp_path):
    def crash(point):
        if point.seq == 9:
            raise OSError("a crash")

    with rig_with() as rig:
        Scan(tmp_path, job_with(points=30), rig, crash).run()
    with rig_with(WALL) as rig:
        track = Track(rig.bench.stage, 0)
        assert Scan(tmp_path, job_with(points=30), rig).run().state == State.COMPLETED
        assert track.take(rig.clock.now())[:, 0].max() < 28
    measured_beyond = int((measured_mm(tmp_path)[:, 0] > 27).sum())
    assert measured_beyond
    assert fs.open(tmp_path).summary["unreachable_area_mm2"] == 33 * 41 - measured_beyond


def sound_part(rig_zones=(), **region):
    rig = tomllib.loads(IDEAL_RIG)
    rig["bridge"] |= LIMITS | {"keep_out": rig_zones}
    rig["specimen"]["flaws"] = []
    rig["digitizer"]["duration_us"] = 12  # Long enough for the back wall.
    region |= {"x_mm": (0, 60), "y_mm": (0, 40), "pitch_mm": 1}
    gate = {"start_us": 14.5, "end_us": 19}
    return fs.scan({"region": region, "gate": gate, "flaws": {"min_flaw_mm": 8}}, rig=rig)


@pytest.mark.parametrize(
    ("zones", "area_mm2", "where"),
    [({"rig_zones": [WALL]}, 33 * 41, "x = 28 to 60"), ({"keep_out": [WALL]}, 28 * 41, "33 to 60")],
)
def test_a_part_with_an_unreachable_area_is_not_passed(zones, area_mm2, where):
    scan = sound_part(**zones)
    assert scan.summary["unreachable_area_mm2"] == area_mm2
    assert where in scan.summary["notes"][0]
    assert scan.summary["min_flaw_guaranteed"] is False
    assert scan.summary.get("outcome", "inconclusive") == "inconclusive"
    assert scan.dataset.value_map.sel(x_mm=slice(28, 60)).isnull().all()


def test_a_jobs_own_zone_is_only_noted():
    summary = sound_part(keep_out=[CLAMP], clearance_mm=2).summary
    assert summary["unreachable_area_mm2"] == 0
    assert summary["keep_out_area_mm2"] == pytest.approx(15 * 33, abs=8)
    assert summary["min_flaw_guaranteed"]
    assert "Not inspected" in " ".join(summary["notes"])
    assert "unreachable" not in " ".join(summary["notes"])


def test_points_are_ordered_so_that_the_probe_seldom_goes_round():
    ribs = [{"x_mm": (x, x + 2), "y_mm": (-5, 170)} for x in (60, 120, 180, 240)]
    limits = {"x_limits_mm": (0, 300), "y_limits_mm": (0, 200)}
    guard = Guard(BridgeSettings(driver="any", keep_out=ribs, **limits))
    grid = guard.reachable(Grid.from_axes(np.arange(301.0), np.arange(201.0)), (0, 0))
    points_mm = grid.positions(np.random.default_rng(0).choice(np.flatnonzero(grid.inside), 99))

    def seconds(travel):
        stops = [(0, 0)]
        for target in points_mm[travel.route((0, 0), points_mm)].tolist():
            stops += guard.route(stops[-1], tuple(target), 2)
        return travel.path_seconds(np.array(stops)).sum()

    assert seconds(guard.with_detours(TravelModel())) < 0.8 * seconds(TravelModel())
