"""The options and the job that say what a flaw is, and the outcome as it is shown."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import flawscout.api as fs

from support import ROOT, save_map, summary
from support.rigs import IDEAL_RIG, job, journal_rows
from support.tilted_blocks import TiltedBlock

Y, X = np.mgrid[:40, :60]
RIVETS = [(12, 10), (30, 10), (48, 10)]


def plate(*discs, seed=0):
    values = 10 + np.random.default_rng(seed).normal(0, 0.02, X.shape)
    for x, y in discs:
        values[np.hypot(X - x, Y - y) < 4] = 6
    return values


def places(indications):
    return sorted((round(each["x_mm"]), round(each["y_mm"])) for each in indications)


@pytest.fixture
def riveted(flawscout):
    save_map(Path("good.npz"), plate(*RIVETS, seed=1))
    save_map(Path("part.npz"), plate(*RIVETS, (20, 28)))


@pytest.mark.parametrize("command", [("replay",), ("reconstruct", "--interpolate", "linear")])
def test_both_commands_take_a_job_and_options_override_it(flawscout, riveted, command):
    Path("jobs").mkdir()
    Path("jobs/job.toml").write_text(
        'part = { name = "Panel" }\n'
        "region = { exclude = [{ centre_mm = [48, 10], diameter_mm = 14 }] }\n"
        'flaws = { min_flaw_mm = 9, reference = "../good.npz" }\n'
    )
    options = "--job", "jobs/job.toml", "--min-flaw-mm", 5, "--no-data", -1, "--out", "a"
    outcome = flawscout(*command, "part.npz", *options)
    assert outcome.status == 0, outcome.err
    assert outcome.out.splitlines()[outcome.out.startswith("Watch")] == "Indications: 1 found"
    found = summary("a")
    assert (found["part"], found["min_flaw_mm"]) == ("Panel", 5)
    assert places(found["indications"]) == [(20, 28)]
    assert found["nodes"] == (np.hypot(X - 48, Y - 10) > 7).sum()
    assert "long crack" in outcome.out or found["largest_gap_mm"] == 0


def test_a_scan_resumes_and_opens_after_its_reference_has_gone(riveted):
    def interrupt(point):
        if point.seq == 60:
            raise RuntimeError("stop here")

    options = {"reference": "good.npz", "min_flaw_mm": 5}
    fs.replay("part.npz", out="whole", **options)
    with pytest.raises(fs.ScanStoppedError):
        fs.replay("part.npz", out="broken", on_point=interrupt, **options)
    Path("good.npz").unlink()
    fs.resume("broken")
    assert journal_rows(Path("broken")) == journal_rows(Path("whole"))
    assert places(fs.open("broken").reconstruct("linear").indications) == [(20, 28)]


def test_a_stored_scan_is_judged_again_against_another_scan(riveted):
    fs.replay("good.npz", out="good", strategy="raster")
    assert len(fs.replay("part.npz", out="a", min_flaw_mm=5).indications) == 4
    again = fs.open("a", reference="good")
    assert places(again.indications) == [(20, 28)]
    assert "Judged with another reference than the scan's job." in again.summary["notes"]


def test_a_sampler_takes_a_reference(riveted):
    values = plate(*RIVETS, (20, 28))
    sampler = fs.sampler(x_mm=X[0], y_mm=Y[:, 0], min_flaw_mm=5, reference=Path("good.npz"))
    while position := sampler.ask():
        sampler.tell(position, values[round(position[1]), round(position[0])])
    assert places(sampler.result().indications) == [(20, 28)]


@pytest.mark.parametrize(
    ("option", "value", "complaint"),
    [
        ("--reference", "gone.npz", "reference: .*gone.npz"),
        ("--reference", "far.npz", "must be on the same coordinates"),
        ("--reference", ".", "has no result.h5"),
        ("--job", "typo.toml", "typo.toml.*min_flaw"),
        ("--least-contrast", -1, "least_contrast"),
    ],
)
@pytest.mark.parametrize("command", ["replay", "reconstruct"])
def test_a_bad_option_is_named_and_nothing_is_written(
    flawscout, riveted, command, option, value, complaint
):
    save_map(Path("far.npz"), plate(), x_mm=X[0] + 500)
    Path("typo.toml").write_text("flaws = { min_flaw = 3 }")
    outcome = flawscout(command, "part.npz", option, value, "--out", "a")
    assert outcome.status == 2
    assert re.search(complaint, outcome.err)
    assert not Path("a").exists()


def test_a_gate_follows_the_front_wall_of_a_file_or_of_stored_traces(flawscout):
    block = TiltedBlock(tilt_deg=3, size=(30, 20), depths=(12,), frequency_hz=2e6)
    arrays = block.arrays()
    np.savez("block.npz", **{key: arrays[key] for key in arrays if not key.startswith("layer")})
    gate = "--front-wall-us", "38:43", "--gate-us", "2:7"
    layers = "--velocity-m-s", 1480, "--velocity-m-s", 5900, "--thickness-mm", 30
    flawscout("replay", "block.npz", "--strategy", "raster", *layers, "--out", "scan")
    assert summary("scan")["outcome"] == "inconclusive"
    flawscout("reconstruct", "scan", *gate, "--workers", 0)
    flawscout("reconstruct", "block.npz", *gate, *layers, "--workers", 0, "--out", "file")
    for folder in ("scan", "file"):
        [flaw] = summary(folder)["indications"]
        assert (flaw["found_by"], flaw["depth_mm"]) == ("gate", pytest.approx(12, abs=0.5))


@pytest.mark.parametrize("flawscout_rig", [IDEAL_RIG])
def test_the_daemon_refuses_a_bad_reference_without_quoting_it(flawscout_client, tmp_path):
    (tmp_path / "secret.csv").write_text("password = hunter2\n")
    refused = flawscout_client.submit(job(flaws={"reference": str(tmp_path / "secret.csv")}))
    status = flawscout_client.wait(refused)
    assert (status.state, "reference" in status.reason) == ("failed", True)
    assert "hunter2" not in status.reason


@pytest.mark.parametrize("flawscout_rig", [IDEAL_RIG])
def test_the_daemon_s_status_holds_the_outcome(flawscout_client):
    assert flawscout_client.wait(flawscout_client.submit(job(150))).outcome == "indications"


def test_the_outcome_leads_the_picture_and_the_report(tmp_path):
    scan = fs.replay(plate(), pitch_mm=1, min_flaw_mm=8, nominal_thickness_mm=10)
    assert scan.plot().axes[0].get_title().startswith("Clear: no indications\n")
    page = scan.report(tmp_path / "report.html").read_text()
    assert page.index("Clear: no indications") < page.index("Thinnest wall") < page.index("Points")
    assert f"less than {scan.summary['least_contrast']:.3g}" in page
    assert "a long crack" in page.lower()


def test_a_label_stands_on_the_outline_of_a_slanted_flaw():
    values = np.where((np.abs(X + Y - 50) < 3) & (np.abs(Y - 20) < 12), 6, plate())
    [label] = fs.open(values, pitch_mm=1).plot().axes[0].texts
    assert abs(sum(label.xy) - 50) < 4


@pytest.mark.parametrize("has_flaws", [True, False])
def test_an_old_summary_is_reported_and_never_clear(tmp_path, has_flaws):
    old = json.loads((ROOT / "tests/samples/summary-1.json").read_text())
    assert "outcome" not in old
    old["indications"] *= has_flaws
    (tmp_path / "summary.json").write_text(json.dumps(old))
    shutil.copy(ROOT / "tests/samples/result-1.h5", tmp_path / "result.h5")
    scan = fs.open(tmp_path)
    assert scan.outcome == ("indications" if has_flaws else "inconclusive")
    assert ("An older flawscout" in scan.report().read_text()) != has_flaws


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_an_echo_that_flickers_between_two_levels_is_no_flaw(seed):
    cycles = (np.arange(100) - 50) / 8
    heights = np.full((50, 70, 1), 31.8)
    heights[20:28, 30:38] = 28
    echoes = heights * np.exp(-(cycles**2)) * np.cos(2 * np.pi * cycles)
    noise = np.random.default_rng(seed).normal(0, 0.2, echoes.shape)
    scan = fs.replay(
        np.rint(echoes + noise), pitch_mm=1, sample_rate_mhz=40, t0_us=0, min_flaw_mm=6
    )
    [flaw] = scan.indications
    assert (flaw["x_mm"], flaw["y_mm"]) == pytest.approx((33.5, 23.5), abs=1)
    assert 1 < scan.summary["least_contrast"] < 3
