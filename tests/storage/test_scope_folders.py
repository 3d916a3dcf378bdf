"""Folders with one oscilloscope file for each point."""

import numpy as np
import pytest

from flawscout import api
from flawscout.storage.errors import BadFileError
from flawscout.storage.readers.any_file import read_scan
from flawscout.storage.scan_file import Hints

from support import summary

TIMES_S = -1e-6 + 2e-8 * np.arange(80)
TRACES = np.random.default_rng(0).normal(size=(2, 3, 80)).round(3)
TDS = ["Record Length,8.000000e+01", "Sample Interval,2.000000e-08", "Vertical Units,V"]
TIMED = "{t:.6e},{v}"
MODELS = {
    "keysight": ("x-axis,1\nsecond,Volt\n-1.02E-06,\n", "{t:+.6E},{v:+.5E}"),
    "lecroy": (
        "LECROYWR104Xi,23077,Waveform\nSegments,1,SegmentSize,80\n"
        "Segment,TrigTime,TimeSinceSegment1\n#1,01-Jan-2024 10:00:00,0\nTime,Ampl\n",
        TIMED,
    ),
    "pico": ("Time;Channel A\n(us);(V)\n\n", "{us:.3f};{v}"),
    "rigol": ("X,CH1,Start,Increment,\nSequence,Volt,-1.000000e-06,2.000000e-08\n", "{n},{v},"),
    "siglent": ("Record Length,Analog:80\nSample Interval,2.0E-08\nSecond,Value\n", TIMED),
    "tektronix": ("Model,MDO3014\nVertical Units,V\nRecord Length,80\n,\nTIME,CH1\n", TIMED),
    "tektronix_tds": ("", "{setting},,  {t:.12f},  {v},"),
    "script": ("# dt = 20 ns\n# t0 = -1 us\n", "{v}"),
    "rate": ("Sample Rate (MHz),50\nt0,-1e-6\n", "{v}"),
    "time_last": ("Volt,Time (s)\n", "{v},{t:.6e}"),
    "bare": ("", "{t:.6e} {v}"),
}


def save(folder, model="bare", name="x{x}mm_y{y}mm.csv", traces=TRACES, start=(-1.5, 10)):
    header, line = MODELS[model]
    for row, column in np.ndindex(traces.shape[:2]):
        lines = [
            line.format(t=t, us=t * 1e6, v=v, n=n, setting=(TDS + [","] * 80)[n])
            for n, (t, v) in enumerate(zip(TIMES_S, traces[row, column], strict=True))
        ]
        place = {"x": start[0] + 1.5 * column, "y": start[1] + 1.5 * row, "c": column, "r": row}
        (folder / name.format(**place)).write_text(header + "\n".join(lines) + "\n")
    return folder


@pytest.mark.parametrize("model", MODELS)
def test_each_makers_layout(tmp_path, model):
    scan = read_scan(save(tmp_path, model))
    assert np.array_equal(scan.samples, TRACES)
    assert (scan.t0_s, scan.sample_rate_hz) == pytest.approx((-1e-6, 50e6))
    assert scan.unit == ("" if model in ("lecroy", "siglent", "script", "rate", "bare") else "V")


@pytest.mark.parametrize(
    ("name", "hints", "start"),
    [
        ("2024-05-01 X={x} Y={y}.CSV", {"length_unit": "mm"}, (-1.5, 10)),
        ("max_gain_Y{y:06.2f}X{x:+06.2f}mm.txt", {"length_unit": "mm"}, (-1.5, 10)),
        ("plate7_{x}_{y}.csv", {"length_unit": "mm"}, (-1.5, 10)),
        ("{y}mm_{x}mm.csv", {"axes": "yx"}, (-1.5, 10)),
        ("x{x}_y{y}.csv", {"pitch_mm": 1.5}, (-9, -20)),
        ("posY{y}_posX{x}.csv", {"length_unit": "mm"}, (-9, -20)),
        ("y = {y} mm x = {x} mm.csv", {}, (-9, -20)),
        ("index{y}_scan{x}.csv", {"length_unit": "mm"}, (-9, -20)),
        ("x{x}_y5_z{y}.csv", {"length_unit": "mm"}, (-9, -20)),
        ("gain_x10_x{x}_y{y}_in_water.csv", {"length_unit": "mm"}, (-9, -20)),
        ("x{x:.3e}_y{y:.3e}.csv", {"length_unit": "mm"}, (-9, -20)),
        ("a{x}b{y}.csv", {"length_unit": "mm"}, (-1.5, -20)),
        ("plate-{x}-{y}.csv", {"length_unit": "mm"}, (9, 20)),
        ("shot{r}{c}_{x}_{y}.csv", {"length_unit": "mm"}, (-9, -20)),
        ("r{r}c{c}.csv", {"pitch_mm": 1.5}, (0, 0)),
        ("x-{c}_y-{r}.csv", {"pitch_mm": 1.5}, (0, 0)),
    ],
)
def test_positions_in_names(tmp_path, name, hints, start):
    (tmp_path / "notes.txt").write_text("water at 20 degrees")
    scan = read_scan(save(tmp_path, name=name, start=start), Hints(**hints))
    assert np.array_equal(scan.samples, TRACES)
    assert (scan.x_mm[0], scan.y_mm[0], scan.x_mm[-1]) == (*start, start[0] + 3)
    assert "notes.txt" in " ".join(scan.notes)


@pytest.mark.parametrize("mark", ["-∞", "-Infinity", "-9.9E+37"])
def test_a_sample_off_the_scale_does_not_cost_its_trace(tmp_path, mark):
    traces = TRACES.copy()
    traces[0, 0, 5] = 77
    for path in save(tmp_path, "pico", traces=traces).iterdir():
        path.write_text(path.read_text().replace(";77.0", f";{mark}"))
    scan = read_scan(tmp_path)
    assert scan.samples[0, 0, 5] == -np.abs(np.delete(TRACES[0, 0], 5)).max()
    assert "In 1 traces, samples off the scale" in " ".join(scan.notes)


def test_a_trace_in_one_row(tmp_path):
    for column, trace in enumerate(TRACES[0]):
        np.savetxt(tmp_path / f"x{column}mm_y0mm.csv", [TIMES_S, trace], delimiter=",")
    assert read_scan(tmp_path).samples == pytest.approx(TRACES[:1])


def test_two_channels_are_not_averaged(tmp_path):
    save(tmp_path, name="x{x}_y{y}mm_ch1.csv", traces=-TRACES)
    save(tmp_path, name="x{x}_y{y}mm_ch2.csv")
    with pytest.raises(BadFileError, match="--variable"):
        read_scan(tmp_path)
    assert np.array_equal(read_scan(tmp_path, Hints(variable="ch2")).samples, TRACES)


@pytest.mark.parametrize("model", ["bare", "tektronix", "tektronix_tds"])
def test_a_file_that_is_cut_short_is_named(tmp_path, model):
    path = save(tmp_path, model) / "x0.0mm_y10.0mm.csv"
    path.write_text(path.read_text()[:900])
    with pytest.raises(BadFileError, match=r"x0.0mm_y10.0mm.csv:? is cut short"):
        read_scan(tmp_path)


def test_the_commands_take_a_folder_and_leave_it_as_it_was(flawscout, tmp_path):
    (tmp_path / "shots").mkdir()
    save(tmp_path / "shots", "rigol")
    assert flawscout("reconstruct", "shots", "--interpolate", "linear", "--workers", 0).status == 0
    assert summary("shots-result")["points"] == api.replay("shots").summary["points"] == 6
    assert len(list((tmp_path / "shots").iterdir())) == 6
