"""Space-frequency kriging and SAFT: the real scans, a synthetic Simulation II, and speed."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
import psutil
from matplotlib.figure import Figure
from scipy import fft
from threadpoolctl import threadpool_limits

import flawscout.api as fs
from flawscout.algorithms.focusing.stolt import focus_grid
from flawscout.cli.commands.scanning import RigKind
from flawscout.scanning.rig.simulation import build_specimen
from flawscout.settings.rig import RigSettings

from reporting import run_tables, save, table, timed
from support.measures import normalised_error
from support.parts import DATA, needs_measured_scans
from support.volumes import HOLES, LINE, FullScan, worst_miss_mm

SEEDS = 24
HOLES_GATE_US = (88.5, 122)
COVERAGES = (0.05, 0.06, 0.08, 0.1, 0.12, 0.17, 0.24)
COMMAND = [sys.executable, "-P", "-m", "flawscout.cli"]


def reconstructed(inspection, method=None, gate_us=None):
    """The summary and the focused volume."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "out")
        inspection.reconstruct(method, gate_us=gate_us, out=folder)
        with h5py.File(folder / "result.h5") as file:
            return json.loads((folder / "summary.json").read_text()), file["saft"][...]


@needs_measured_scans
def real_scans():
    """Both interpolators get the same points, so that neighbouring rows differ in one thing."""
    line, _ = reconstructed(fs.open(DATA / "immersion_line.npz"))
    holes = DATA / "immersion_holes.npz"
    summary, full_whole = reconstructed(fs.open(holes))
    _, full_gated = reconstructed(fs.open(holes), gate_us=HOLES_GATE_US)
    rows = [
        ["immersion_line, full", worst_miss_mm(line, LINE), "", ""],
        ["immersion_holes, full", worst_miss_mm(summary, HOLES), "", ""],
    ]

    def scores(scan, method):
        summary, whole = reconstructed(scan, method)
        _, gated = reconstructed(scan, method, HOLES_GATE_US)
        errors = normalised_error(whole, full_whole), normalised_error(gated, full_gated)
        return worst_miss_mm(summary, HOLES), *errors

    for strategy in ("random", "kriging-variance"):
        scans = [
            fs.replay(holes, strategy=strategy, points=666, seed=seed, gate_us=HOLES_GATE_US)
            for seed in range(3)
        ]
        for method in ("idw", "kriging"):
            miss_mm, whole, gated = np.transpose([scores(scan, method) for scan in scans])
            name = f"666 points, {strategy}, {method}"
            rows.append([name, miss_mm.max(), whole.mean(), gated.mean()])
    table(
        "Real scans",
        ["", "worst reflector, mm off", "SE, whole record", "SE, 88.5 to 122 µs"],
        rows,
    )


@threadpool_limits.wrap(1)
def simulation_two():
    volumes = [FullScan.simulated(seed) for seed in range(SEEDS)]
    contenders = {
        name: (name, "random", "gaussian")
        for name in ("none", "idw", "kriging-fvnet", "kriging", "sparse")
    }
    contenders["kriging, empirical"] = ("kriging", "random", "empirical")
    contenders["kriging, variance-led"] = ("kriging", "variance_led", "gaussian")
    figure = Figure(figsize=(11, 4), layout="constrained")
    rows = []
    panels = figure.subplots(1, 2)
    for name, (method, sampling, variogram) in contenders.items():
        coverages = (0.05, 0.06, 0.1, 0.17) if method == "sparse" else COVERAGES
        scores = [
            np.mean(
                [
                    each.scores(
                        each.filled(method, getattr(each, sampling)(coverage, seed), variogram)
                    )
                    for seed, each in enumerate(volumes)
                ],
                axis=0,
            )
            for coverage in coverages
        ]
        for panel, values in zip(panels, np.transpose(scores), strict=True):
            panel.plot(100 * np.array(coverages), values, ".-", label=name)
        by_coverage = dict(zip(coverages, scores, strict=True))
        rows.append(
            [
                name,
                *(
                    by_coverage[c][0] if c in by_coverage else ""
                    for c in (0.05, 0.06, 0.1, 0.17, 0.24)
                ),
                by_coverage[0.1][1],
            ]
        )
    for panel, label in zip(panels, ("SE", "gCNR"), strict=True):
        panel.set(xlabel="coverage (%)", ylabel=label, ylim=(0, 1.02))
    panels[1].legend()
    table(
        f"Simulation II, {SEEDS} synthetic volumes",
        ["", "SE at 5 %", "6 %", "10 %", "17 %", "24 %", "gCNR at 10 %"],
        rows,
    )
    save(figure, "simulation-two.png")
    covered = [
        np.mean([each.covered(each.filled("kriging", each.random(c))) for each in volumes])
        for c in (0.05, 0.1, 0.17)
    ]
    table("Samples within kriging's 90 % interval", ["5 %", "10 %", "17 %"], [covered])


@threadpool_limits.wrap(1)
def guided_waves():
    plate = build_specimen(RigSettings.load(RigKind.VIBROMETER.template("rig.toml")))
    rng = np.random.default_rng(0)
    times_s = np.arange(400) / 1e6
    field = FullScan(
        np.array([[plate.signal(x, y, times_s, rng) for x in range(270)] for y in range(100)]),
        None,
        1.0,
    )
    errors = [
        np.mean(
            [
                np.linalg.norm(field.filled(method, field.random(0.1, seed)).traces - field.traces)
                for seed in range(3)
            ]
        )
        / np.linalg.norm(field.traces)
        for method in ("linear", "kriging")
    ]
    table(
        "Guided waves at 10 %: relative error",
        ["linear", "kriging", "ratio"],
        [[*errors, f"{errors[1] / errors[0]:.3f}"]],
    )


def pykrige_by_bin(volume, nodes, every=16):
    """The real and imaginary part of each bin; only some bins are run, and the time is scaled."""
    from pykrige import OrdinaryKriging

    spectra = fft.rfft(volume.at(nodes))
    points = volume.grid.positions(nodes)
    some = spectra[:, 1:-1:every].T.astype(complex)
    parts = [*some.real, *some.imag]
    _, seconds = timed(
        lambda: [
            OrdinaryKriging(*points.T, part, "gaussian").execute(
                "grid", volume.grid.x_mm, volume.grid.y_mm
            )
            for part in parts
        ]
    )
    return seconds * spectra.shape[1] / len(some)


def pylops_migration(volume, planes=8):
    """One phase shift a depth, with the field kept in the time domain, as its operator has it."""
    from pylops.waveeqprocessing import PhaseShift

    setup = volume.setup
    data = volume.traces.transpose(2, 1, 0).ravel()
    wavenumber = fft.ifftshift(fft.fftfreq(100, volume.pitch_mm))
    step = PhaseShift(
        setup.half_speeds[0],
        np.diff(setup.z_mm)[0],
        512,
        fft.rfftfreq(512, 1 / setup.sample_rate_hz),
        wavenumber,
        wavenumber,
    )
    return timed(lambda: [step.H @ data for _ in range(planes)])[1] / planes * len(setup.z_mm)


def speed():
    small = FullScan.simulated(0)
    large = FullScan.simulated(0, (100, 100))
    nodes = small.random(0.1)
    with threadpool_limits(1):
        kriging = timed(lambda: small.filled("kriging", nodes), 5)[1]
        saft = timed(lambda: focus_grid(large.traces, large.grid.pitch_mm, large.setup), 5)[1]
        pairs = [
            (
                "kriging, 50 × 50 × 512 at 10 %",
                kriging,
                "PyKrige, bin by bin",
                pykrige_by_bin(small, nodes),
            ),
            (
                "SAFT, 100 × 100 × 512",
                saft,
                "real FFT and inverse, single precision",
                timed(lambda: fft.irfftn(fft.rfftn(large.traces)), 5)[1],
            ),
            ("the same", saft, "PyLops PhaseShift", pylops_migration(large)),
        ]
    table(
        "Speed, one thread",
        ["", "s", "peer", "its s", "ours ÷ peer"],
        [[*pair, pair[1] / pair[3]] for pair in pairs],
    )


def timed_with_peak_mb(*arguments):
    began = time.perf_counter()
    peak = 0
    process = psutil.Popen([*COMMAND, *map(str, arguments)], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        peak = max(peak, process.memory_info().rss / 2**20)
        time.sleep(0.02)
    assert process.returncode == 0
    return time.perf_counter() - began, peak


def reconstruct_growing_volumes(folder, limit_mb=400):
    """The smallest volume shows what the program itself takes."""
    volume = FullScan.simulated(0, (100, 100))
    rows = []
    for ny, nx in ((20, 20), (100, 200), (400, 500)):
        tiled = FullScan(np.tile(volume.traces, (4, 5, 1))[:ny, :nx], volume.setup)
        nodes = tiled.random(0.1)
        file = folder / f"{nx}.npz"
        x_mm, y_mm = tiled.grid.positions(nodes).T
        np.savez(
            file,
            x_mm=x_mm,
            y_mm=y_mm,
            traces=tiled.at(nodes),
            t0_s=volume.setup.t0_s,
            sample_rate_hz=80e6,
            layer_velocity_m_s=[5900],
            probe_frequency_hz=3.4e6,
            probe_diameter_mm=2.5,
        )
        options = "--out", folder / f"out{nx}", "--workers", 0, "--memory-mb", limit_mb
        seconds, peak_mb = timed_with_peak_mb("reconstruct", file, *options)
        beyond_mb = peak_mb - rows[0][2] if rows else ""
        rows.append(
            [f"{ny} × {nx} × 512", seconds, peak_mb, beyond_mb, file.stat().st_size / 2**20]
        )
    table(
        f"`reconstruct` from 10 %, one process, memory_mb = {limit_mb}",
        ["volume", "s", "peak MB of the process", "beyond the program's own", "input MB"],
        rows,
    )


def scaling():
    with tempfile.TemporaryDirectory() as scratch:
        reconstruct_growing_volumes(Path(scratch))


if __name__ == "__main__":
    run_tables(speed, scaling, real_scans, guided_waves, simulation_two)
