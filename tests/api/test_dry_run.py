"""A dry run moves the bridge, and can never pass for a measurement."""

from pathlib import Path

import pytest

import flawscout.api as fs

from support import summary
from support.rigs import TABLES, job

LIMITS = {"x_limits_mm": [0, 80], "y_limits_mm": [0, 60]}
JOB = job(
    30,
    gate={"front_wall_us": [12, 15], "start_us": 1, "end_us": 6},
    acquisition={"gain_db": 30},
    acceptance={"max_area_mm2": 50},
)


@pytest.mark.usefixtures("undrawn")
def test_it_opens_only_the_bridge_and_is_marked_everywhere(flawscout):
    places = []
    absent = {"driver": "dpr500", "address": "no-such-port"}
    rig = fs.Rig(move=lambda *at: places.append(at), **LIMITS, pulser=absent)
    with pytest.raises(fs.ScanStoppedError):
        fs.scan(JOB, rig=rig, out="dry", dry_run=True, on_point=lambda point: 1 / (point.seq - 9))
    dry = fs.resume("dry", rig={**rig, "digitizer": {"driver": "python", "read": lambda: 1}})
    assert len(set(places)) == dry.summary["points"] == 30
    lenient = {"flaws": {"above": 1}, "acceptance": {"max_area_mm2": 1e6}}
    for each in (dry, fs.evaluate("dry", lenient), fs.open("dry", below=-1)):
        assert (each.outcome, each.summary["dry_run"]) == ("inconclusive", True)
        assert each.proposal != "accept"
        assert "dry_run" in [doubt["kind"] for doubt in each.summary["doubts"]]
    assert "(DRY RUN)" in Path(dry.report()).read_text()
    for use in (
        lambda: dry.export("a.csv"),
        lambda: fs.open("dry/result.h5"),
        lambda: fs.scan(job(), rig=fs.Rig(print, print, **LIMITS), reference="dry"),
    ):
        with pytest.raises(fs.BadFileError):
            use()


def test_a_flying_job_is_flown():
    rig = {"bridge": TABLES["grbl"] | LIMITS}
    flown, stepped = (
        fs.scan(JOB, rig=rig, dry_run=True, points=150, fly=fly).summary for fly in (True, False)
    )
    assert flown["rig_seconds"] / flown["points"] < stepped["rig_seconds"] / stepped["points"] / 2


def test_the_command_says_what_it_is(flawscout):
    flawscout("init", "--digitizer", "python")
    arguments = ["--rig", "rig.toml", "--out", "dry", "--points", 9, "--dry-run"]
    said = flawscout("scan", "job.toml", *arguments).out
    assert "DRY RUN completed" in said
    assert "coupling" not in said
    assert summary("dry")["outcome"] == "inconclusive"
