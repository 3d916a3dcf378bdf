"""The console in headless Chromium."""

import json
import re
import subprocess
import tomllib

import pytest
from selenium.webdriver.common.keys import Keys

from flawscout.cli.commands.scanning import RigKind
from flawscout.settings.job import JobSettings

from support import eventually, spawn
from support.daemon.console_page import TABLET
from support.rigs import IDEAL_RIG, job

# Its front wall comes at 50 µs, far beyond the record of 10 to 25 µs that the rig file states.
DEEP_TANK = (
    RigKind.ULTRASONIC.template("rig.toml")
    .read_text("utf-8")
    .replace("water_path_mm = 10", "water_path_mm = 37")
)
FLAWS = tomllib.loads(DEEP_TANK)["specimen"]["flaws"]
GATE = {"start_us": 15.5, "end_us": 17}
MARKUP = "<img src=x onerror=alert(1)>"


def downloaded(folder, pattern):
    return eventually(lambda: [each for each in folder.glob(pattern) if each.stat().st_size])[0]


def live_record_is(page, condition):
    page.until(lambda: page.plotted("live-ascan", f"plot.shown && {condition}"))


@pytest.mark.parametrize("flawscout_rig", [DEEP_TANK], ids=["deep"])
def test_from_an_unknown_water_path_to_a_report(page, console, tmp_path):
    page.open(console.control_url)
    page.wait_for("right", "You have control")
    assert console.secret not in page.browser.current_url
    assert (page.text("bridge-state"), page.text("pulser-state")) == ("Not homed", "Off")

    page.click("home", "step-region", "teach", "jog-step-50mm")
    for y_mm in (50, 100):
        page.click("jog-up")
        page.probe_is_at(0, y_mm)
    page.click("tool-move")
    page.point("tank", (160, 100))
    page.probe_is_at(160, 100, within_mm=1)
    page.click("teach", "step-gates", "live", "propose")
    page.wait_for("proposal", "the record")
    assert page.value("gate-start_us") == page.value("acquisition-gain_db") == ""
    page.wait_for("pulser-state", "Firing")

    page.type("acquisition-gain_db", "54")
    page.click("wide")
    live_record_is(page, "plot.shown.span_us[1] > 140 && plot.shown.clipped")
    assert page.find("clipped").is_displayed()
    page.type("acquisition-gain_db", "36")
    live_record_is(page, "plot.shown.acquisition.gain_db === 36")
    page.click("propose")
    page.wait_for("proposal", "front wall at 50")
    live_record_is(page, "plot.shown.gates.back_wall")
    page.click("fit")
    live_record_is(page, "plot.shown.span_us[0] > 30 && plot.shown.gates.gate")

    start_us, end_us = page.plotted("live-ascan", "plot.bars()[1].span")
    before = float(page.value("gate-start_us"))
    page.point("live-ascan", (start_us, 0.3), (start_us + 0.5, 0.3))
    assert float(page.value("gate-start_us")) == pytest.approx(before + 0.5, abs=0.06)
    assert page.plotted("live-ascan", "plot.bars()[1].span[1]") == pytest.approx(end_us, abs=0.1)

    page.click("step-job")
    page.type("part-name", MARKUP)
    page.type("part-layer_velocity_m_s", "1480, 5920")
    page.type("part-layer_thickness_mm", "37, 20")
    page.wait_for("plan", "points in")
    assert page.plotted("tank", "plot.scene.sweep.length") > 100
    page.click("start")
    page.wait_for("run-state", "indications")
    assert page.text("run-title").endswith(MARKUP)
    assert page.text("pulser-state") == "Off"

    page.click("to-review", "report")
    report = downloaded(tmp_path, "*report.html").read_text("utf-8")
    assert "Indications: 4 found" in report
    assert MARKUP not in report
    rows = page.until(lambda: page.texts("#indications tbody tr"))
    found = [[float(number) for number in re.findall(r"[\d.]+", row)] for row in rows]
    assert len(found) == 4
    for flaw in FLAWS:
        [row] = [row for row in found if abs(row[1] - flaw["x_mm"]) < 2]
        assert row[2] == pytest.approx(flaw["y_mm"], abs=2)
        assert row[5] == pytest.approx(flaw["depth_mm"], abs=0.5)


ZONED_RIG = IDEAL_RIG.replace(
    "[digitizer]", "keep_out = [{ x_mm = [100, 120], y_mm = [0, 50] }]\n[digitizer]"
)


@pytest.mark.parametrize("flawscout_rig", [ZONED_RIG + "speedup = 15\n"], ids=["zoned"])
def test_running_and_reviewing(page, console, flawscout_daemon, flawscout_client, tmp_path):
    client = flawscout_client
    page.open(console.url, TABLET)
    assert page.text("right") == "View only"
    assert not page.find("stop").is_enabled()
    page.click("access")
    page.answer(console.secret)
    page.wait_for("right", "You have control")

    scan = client.submit(job(900, gate=GATE, gates={"late": {"start_us": 17, "end_us": 19}}), "one")
    for name in ("two", "three"):
        client.submit(job(), name)
    page.wait_for("progress", "left")
    page.until(lambda: client.scan_status(scan).points > 70)
    page.browser.execute_script("scrollTo(0, document.body.scrollHeight)")
    page.find("body").send_keys(Keys.ESCAPE)
    page.wait_for("run-state", "paused")
    points = client.wait(scan).points
    page.browser.refresh()
    page.until(lambda: page.plotted("run-map", "plot.scene.dots?.length") == points)
    assert int(page.find("progress-bar").get_attribute("aria-valuenow")) == 100 * points // 900
    assert page.find("run-map").size["width"] > 750
    page.wait_for("run-outcome", "so far")
    page.wait_for("run-trace-title", f"Point {points - 1} ")

    page.point("run-map", (30, 1))
    page.until(lambda: page.find("latest").is_displayed())
    clicked = next(client.points(scan, int(page.text("run-trace-title").split()[1])))
    assert (clicked.x_mm, clicked.y_mm) == pytest.approx((30, 1), abs=2)
    assert page.plotted("run-ascan", "plot.shown.signal") == pytest.approx(clicked.signal, abs=1e-4)
    page.type("run-high", "9")
    page.click("#run-gate [value=late]")
    page.until(lambda: page.value("run-high") != "9")
    page.click("#run-gate [value=gate]")
    page.until(lambda: page.value("run-high") == "9")

    page.click("[aria-label='Earlier: three']")
    page.until(lambda: client.status()["queue"] == ["three", "two"])
    for name in ("three", "two"):
        page.click(f"[aria-label='Remove: {name}']")
        page.answer()
        page.until(lambda name=name: name not in page.text("queue"))
    page.click("run-tool-force")
    page.point("run-map", (50, 35))
    page.wait_for(".toast", "measured next")

    flawscout_daemon.kill()
    page.wait_for("banners", "unknown")
    assert page.text("bridge-state") == page.text("pulser-state") == "Unknown"
    assert not page.find("continue").is_enabled()
    flawscout_daemon.start()
    page.click("continue")
    page.until(lambda: client.scan_status(scan).points > 250)
    page.click("finish")
    page.answer()
    [forced] = [point for point in client.points(scan) if point.forced]
    assert (forced.x_mm, forced.y_mm) == pytest.approx((50, 35), abs=0.5)

    page.click("to-review")
    page.wait_for("review-outcome", "Indications: 1 found")
    page.click("#indications tbody tr")
    page.until(lambda: page.plotted("review-bscan", "plot.shown?.columns.length > 10"))
    page.click("drive")
    page.answer()
    [flaw] = json.loads(client.fetch(scan, "summary.json"))["indications"]
    page.probe_is_at(flaw["x_mm"], flaw["y_mm"])
    page.click("export", "#export-format [value=csv]")
    page.answer()
    rows = downloaded(tmp_path, "one-*.csv").read_text().splitlines()
    assert len(rows) > client.scan_status(scan).points

    page.click("evaluate")
    page.type("other-gate-end_us", "16.8")
    page.type("other-name", "narrow")
    page.answer()
    page.wait_for("review-title", "narrow")
    page.wait_for("review-outcome", "Indications: 1 found")
    assert client.request("settings", scan="narrow")["job"]["gate"]["end_us"] == 16.8
    page.click("rename")
    page.answer("kept")
    page.wait_for("review-title", "kept")
    page.click("delete")
    page.type("dialog-text", "one")
    page.click("dialog-confirm")
    page.until(lambda: page.text("dialog-problem"))
    page.answer("kept")
    assert [each.name for each in client.scans()] == ["one"]

    page.wait_for("review-title", "one")
    page.click("#indications tbody tr", "rescan")
    page.answer()
    page.wait_for("plan", "points in")
    assert page.value("strategy-name") == "raster"
    assert client.status()["activity"] == "idle"

    # An abort is for the scan that it asked about, even if the next has begun meanwhile.
    first, second = (client.submit(job(None, "external")) for _ in range(2))
    page.click("view-run")
    page.wait_for("run-title", first)
    page.click("abort")
    eventually(lambda: client.scan_status(first).state == "running")
    client.finish(first)
    page.wait_for("run-title", second)
    page.answer()
    page.wait_for(".toast", f"{first} has ended")
    page.click("abort")
    page.answer()
    page.wait_for("run-state", "aborted")


BLOCK_RIG = IDEAL_RIG.replace("start_us = 14.5\nduration_us = 5.12\n", "").replace(
    "[simulation]",
    """[[specimen.reference_blocks]]
x_mm = [200, 240]
y_mm = [0, 40]
thickness_mm = 20
flaws = [{ x_mm = 220, y_mm = 20, depth_mm = 10, diameter_mm = 8 }]
[simulation]""",
)


@pytest.mark.parametrize("flawscout_rig", [BLOCK_RIG], ids=["block"])
def test_drawing_calibrating_and_saving_a_job(page, console, flawscout_client, tmp_path):
    mine = tmp_path / "mine.toml"
    mine.write_text(RigKind.ULTRASONIC.template("job.toml").read_text("utf-8"), "utf-16")
    page.open(console.control_url)
    page.find("job-file").send_keys(str(mine))
    page.until(lambda: page.value("gate-end_us") == "6")

    page.click("home", "tool-exclude")
    page.point("tank", (10, 10), (40, 30))
    page.click("tool-keep_out", "draw-discs")
    page.point("tank", (120, 60), (140, 60))
    page.click("tool-move")
    page.point("tank", (120, 60))
    page.wait_for(".toast", "region.keep_out")
    page.click("stop")
    assert page.find("tool-look").get_attribute("aria-pressed") == "true"

    page.go_to(220, 20)
    page.click("step-calibration", "teach-reflectors")
    page.answer("10")
    page.click("calibrate")
    page.wait_for("calibrated", "Calibrated on")
    page.go_to(220, 20)
    page.click("live")
    live_record_is(page, "plot.shown.gates.gate?.unit === '%'")
    assert page.plotted("live-ascan", "plot.shown.gates.gate.value") == pytest.approx(80, abs=8)

    page.click("save-job")
    saved = JobSettings.load(downloaded(tmp_path, "job.toml"))
    assert saved.part == JobSettings.load(mine).part
    assert saved.region.exclude[0].x_mm == pytest.approx((10, 40), abs=2)
    assert saved.region.keep_out[0].diameter_mm == pytest.approx(40, abs=4)
    assert saved.calibration.measured.reflectors[0].depth_mm == 10

    assert flawscout_client.status()["live"]
    page.browser.refresh()
    eventually(lambda: not flawscout_client.status()["live"], 15)
    page.wait_for("right", "You have control")
    assert page.value("gate-end_us") == "6"
    assert page.find("live").get_attribute("aria-pressed") == "false"


NUMBERS = """
bridge = { driver = "python", move = "math:hypot", x_limits_mm = [0, 60], y_limits_mm = [0, 40] }
digitizer = { driver = "python", read = "random:random", unit = "mm" }
"""


@pytest.mark.parametrize("flawscout_rig", [NUMBERS], ids=["numbers"])
def test_a_rig_of_numbers_hears_nothing_of_echoes(page, console):
    page.open(console.control_url)
    page.wait_for(".view.setup", "reads one number")
    assert not re.search("echo|A-scan|Propose", page.text(".view.setup"))


def test_the_watched_demo_keeps_what_it_measured(page, tmp_path):
    demo = spawn(
        "demo", "--monitor", "--out", tmp_path / "d", stdout=subprocess.PIPE, stderr=subprocess.PIPE
    )
    try:
        assert demo.stdout.readline().startswith("Monitor at http://127.0.0.1:")
        page.open(demo.stdout.readline().split()[-1])
        page.wait_for("right", "You have control")
        page.until(lambda: page.plotted("run-map", "plot.scene.dots?.length > 5"))
        page.wait_for("progress", "at least")
        assert page.text("pulser-state") == "Firing"
    finally:
        demo.terminate()
        assert "flawscout resume" in demo.communicate()[1]
    assert (tmp_path / "d/scan.sqlite").exists()
    page.wait_for("pulser-state", "Unknown")
