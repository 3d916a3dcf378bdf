"""What the console's server makes of maps, traces and job files."""

import json
import tomllib

import numpy as np
import pytest

from flawscout.algorithms.geometry.grid import Grid
from flawscout.cli.commands.scanning import RigKind
from flawscout.instruments.record import Record
from flawscout.settings.job import JobSettings
from flawscout.settings.loading import SettingsError
from flawscout.views.console import ascans, job_files, maps
from flawscout.views.console.findings import findings_so_far
from flawscout.views.console.readings import ScanReadings
from flawscout.views.console.wire import to_json


def readings_of(grid, nodes, **values):
    x_mm, y_mm = grid.positions(nodes).T
    return ScanReadings(grid).extended({"x_mm": x_mm, "y_mm": y_mm, "values": values, "unit": "V"})


@pytest.mark.parametrize("flaw", [-5.0, 7.0])
def test_a_thinned_map_keeps_a_flaw_of_one_node_in_its_place(flaw):
    grid = Grid.from_axes(100 + 0.5 * np.arange(3001), 20 + 2.0 * np.arange(50))
    values = np.ones(grid.shape)
    values[31, 2000] = flaw
    picture = maps.picture_of(grid, values)
    [[row, column]] = np.argwhere(picture.pixels == flaw)
    left, right, bottom, top = picture.extent_mm
    rows, columns = picture.pixels.shape
    assert columns <= 1024
    assert left + (column + 0.5) * (right - left) / columns == pytest.approx(1100, abs=0.75)
    assert bottom + (row + 0.5) * (top - bottom) / rows == pytest.approx(82, abs=3)
    outline = maps.outline_mm(grid, values == flaw)
    assert (outline.min(axis=0) < (1100, 82)).all()
    assert (outline.max(axis=0) > (1100, 82)).all()


def test_the_map_stays_blank_far_from_any_reading_and_where_one_failed():
    grid = Grid.from_axes(np.arange(101.0), np.arange(101.0))
    nodes = grid.nearest(np.array([[10.0, 10], [20, 10]]))
    pixels = maps.filling_in(grid, nodes, np.array([3.0, np.nan]), min_flaw_mm=8).pixels
    assert pixels[12, 12] == 3
    assert np.isnan(pixels[10, 19])
    assert np.isnan(pixels[30:]).all()


def test_an_intricate_outline_is_drawn_more_coarsely():
    grid = Grid.from_axes(np.arange(600.0), np.arange(600.0))
    mask = np.random.default_rng(0).random(grid.shape) < 0.1
    assert 0 < len(maps.outline_mm(grid, mask)) <= 30_000


def test_a_thinned_ascan_keeps_one_sample_of_echo():
    counts = np.zeros(100_001)
    counts[[5, 60_000, 60_001]] = np.nan, 0.5, -0.25
    shown = json.loads(to_json(ascans.ascan(Record(counts, 1, 0, 10e-6, 1e8), None)))
    signal = np.array(shown["signal"], dtype=float)
    times_us = np.linspace(*shown["span_us"], len(signal))
    assert len(signal) <= 3000
    assert (np.nanmin(signal), np.nanmax(signal)) == (-0.25, 0.5)
    assert times_us[np.nanargmax(signal)] == pytest.approx(610, abs=1)


def test_a_bscan_takes_the_points_of_its_line_in_order():
    grid = Grid.from_axes(np.arange(30.0), np.arange(20.0))
    nodes = np.random.default_rng(0).permutation(600)
    readings = readings_of(grid, nodes, gate=np.ones(600))
    for axis, expected in enumerate([[[x, 7] for x in range(30)], [[4, y] for y in range(20)]]):
        seqs, band_mm = readings.along_line((4, 7), axis)
        assert grid.positions(nodes[seqs]).tolist() == expected
        assert band_mm == 0.5


def test_findings_so_far_come_from_every_gate_and_never_say_clear():
    window = {"start_us": 1, "end_us": 2}
    region = {"x_mm": [0, 59], "y_mm": [0, 39], "pitch_mm": 1}
    job = job_files.job_of({"region": region, "gate": window, "gates": {"back": window}})
    grid = job.region.grid()
    nodes = np.arange(grid.node_count)
    sound = 1 + 0.01 * np.random.default_rng(0).standard_normal(len(nodes))
    one, other = (np.hypot(*(grid.positions(nodes) - (x, 20)).T) < 5 for x in (15, 45))

    nothing = findings_so_far(job, readings_of(grid, nodes, gate=sound, back=sound)).message
    assert (nothing["outcome"], nothing["count"]) == ("open", 0)
    readings = readings_of(grid, nodes, gate=sound + 2 * one, back=sound - 0.7 * (one | other))
    found = findings_so_far(job, readings).message["indications"]
    assert [(round(each["x_mm"]), each["gate"]) for each in found] == [(15, "gate"), (45, "back")]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("kind", RigKind)
def test_a_job_comes_back_from_the_page_as_the_commands_read_it(kind, encoding):
    path = kind.template("job.toml")
    contents = path.read_text("utf-8").replace("\n", "\r\n").encode(encoding)
    in_page = json.loads(to_json(job_files.load_job(contents, "job.toml")))
    saved = tomllib.loads(job_files.job_text(in_page))
    assert JobSettings.model_validate(saved) == JobSettings.load(path)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[region", "not valid TOML"),
        ("[flaws]\nmin_flaw = 3", "min_flaw_mm"),
        ("gates = 5", "gates"),
    ],
)
def test_a_bad_job_is_refused_with_its_name_and_cause(text, cause):
    with pytest.raises(SettingsError, match=f"mine.toml: .*{cause}"):
        job_files.load_job(text.encode(), "mine.toml")
