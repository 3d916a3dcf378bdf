"""How smoothly the console runs: its live A-scan, and its map as a flying raster grows."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from flawscout.protocol.client import Client
from flawscout.testing.process import DaemonProcess

from reporting import table
from support.daemon import chromium
from support.daemon.console_page import Page
from support.rigs import IDEAL_RIG

WINDOW_S = 5
RECORD_FRAMES = """
window.frameTimes = [];
requestAnimationFrame(function tick(now) { frameTimes.push(now); requestAnimationFrame(tick); });
"""
TAKE_FRAMES = "return frameTimes.splice(0, frameTimes.length - 1).concat(frameTimes)"
COUNT_TRACES = """
const [seconds, done] = arguments, {plot} = document.getElementById("live-ascan");
const drawn = plot.drawn, began = performance.now();
setTimeout(() => done(1000 * (plot.drawn - drawn) / (performance.now() - began)), 1000 * seconds);
"""
MAPPED_POINTS = "plot.scene.points ?? 0"


@contextmanager
def console(browser, rig):
    """A daemon, `flawscout monitor` and the page, each in a process of its own."""
    with tempfile.TemporaryDirectory() as folder, DaemonProcess(Path(folder), rig) as daemon:
        command = [sys.executable, "-P", "-m", "flawscout.cli", "monitor", "--port", "0"]
        with (
            subprocess.Popen(
                [*command, "--address", daemon.address], stdout=subprocess.PIPE, text=True
            ) as monitor,
            Client(daemon.address, timeout_s=60) as client,
        ):
            try:
                monitor.stdout.readline()
                yield Page(browser).open(monitor.stdout.readline().split()[-1]), client
            finally:
                monitor.terminate()


def live_ascan(browser):
    rig = IDEAL_RIG.replace("start_us = 14.5\nduration_us = 5.12\n", "")
    with console(browser, rig) as (page, _):
        page.click("live", "propose")
        page.until(lambda: page.plotted("live-ascan", "plot.shown.gates.back_wall"))
        samples = page.plotted("live-ascan", "plot.shown.signal.length")
        return [[f"{samples:,}", browser.execute_async_script(COUNT_TRACES, WINDOW_S)]]


def flying_scan(browser, side):
    """Every frame counts, from the first point to the finished results."""
    job = {
        "region": {"x_mm": [20, 20 + 0.25 * (side - 1)], "pitch_mm": 0.25},
        "gate": {"start_us": 15.5, "end_us": 17},
        "strategy": {"name": "raster", "fly": True},
    }
    job["region"]["y_mm"] = [0, 0.25 * (side - 1)]
    rig = IDEAL_RIG.replace("[digitizer]", "pulse_delay_s = 0\n[digitizer]")
    with console(browser, rig) as (page, client):
        page.click("view-run")
        browser.execute_script(RECORD_FRAMES)
        scan = client.submit(job)
        for share in (0.1, 0.5, 0.9, 1):
            while (points := client.scan_status(scan).points) < share * side**2:
                time.sleep(0.5)
            behind = max(points - page.plotted("run-map", MAPPED_POINTS), 0)
            yield [f"up to {points:,} points", *_frames(browser), f"{behind:,}"]
        client.wait(scan)
        page.until(lambda: "so far" not in page.text("run-outcome"))
        yield ["while the results are made", *_frames(browser), ""]
        page.click("#run-map [aria-label='Zoom in']")
        began = time.monotonic()
        while time.monotonic() - began < WINDOW_S:
            middle = page.plotted("run-map", "[plot.x, plot.y].map(([a, b]) => (a + b) / 2)")
            page.point(
                "run-map", middle, *np.add(middle, [[2, 2], [5, 5], [-5, -5], [0, 0]]).tolist()
            )
        yield ["panning the finished map", *_frames(browser), ""]


def _frames(browser):
    gaps_ms = np.diff(browser.execute_script(TAKE_FRAMES))
    return 1000 / gaps_ms.mean(), gaps_ms.max()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=1000, help="nodes along each side")
    side = parser.parse_args().side
    print(f"Load average at the start: {os.getloadavg()[0]:.1f}")
    with chromium.headless() as browser:
        header = ["samples", "A-scans drawn per second"]
        table("The live A-scan on a simulated digitizer", header, live_ascan(browser))
        header = ["when", "frames per second", "longest frame, ms", "points not yet mapped"]
        title = "The console during a flying raster at full speed, without a GPU"
        table(title, header, list(flying_scan(browser, side)))


if __name__ == "__main__" and chromium.INSTALLED:
    main()
