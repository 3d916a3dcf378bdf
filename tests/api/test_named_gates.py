"""Several gates in one scan."""

import numpy as np
import pytest

import flawscout.api as fs
from flawscout.protocol.messages import Point
from flawscout.storage.readers.any_file import read_scan
from flawscout.storage.scan_file import Hints

from support import measured

STEEL = {"layer_velocity_m_s": [1480, 5920], "layer_thickness_mm": [10, 20]}
FOLLOWING = {"front_wall_us": [12, 15]}
JOB = {
    "part": STEEL,
    "gate": {**FOLLOWING, "start_us": 1, "end_us": 6},
    "gates": {"back": {**FOLLOWING, "start_us": 6.2, "end_us": 7.4}},
}
TIMES_US = 11 + np.arange(500) / 25
Y_MM, X_MM = np.mgrid[:36, :60].astype(float)


def echo(at_us, height):
    after_us = TIMES_US - np.broadcast_to(at_us, X_MM.shape)[..., None]
    heights = np.broadcast_to(height, X_MM.shape)[..., None]
    return heights * np.exp(-((after_us / 0.2) ** 2)) * np.cos(2 * np.pi * 5 * after_us)


def disc(x_mm, y_mm, diameter_mm):
    return np.hypot(X_MM - x_mm, Y_MM - y_mm) <= diameter_mm / 2


def spot(x_mm, y_mm, diameter_mm):
    return 0.5 ** ((2 * np.hypot(X_MM - x_mm, Y_MM - y_mm) / diameter_mm) ** 2)


def block(flaws=(), shadow=False, thickness_mm=20.0, seed=0, front_us=13.5 + 0.01 * X_MM):
    """Tilted steel under water. Each flaw is its depth, and a map of its echo's height."""
    back = np.where(shadow, 0.05, 0.5)
    traces = echo(front_us, 1) + echo(front_us + thickness_mm / 2.96, -back)
    traces += echo(front_us + 2 * thickness_mm / 2.96, back / 2)
    for depth_mm, height in flaws:
        traces += echo(front_us + depth_mm / 2.96, height)
    traces += np.random.default_rng(seed).normal(0, 0.004, traces.shape)
    axes = {"x_mm": X_MM[0], "y_mm": Y_MM[:, 0]}
    return {"traces": traces, **axes, "t0_s": 11e-6, "sample_rate_hz": 25e6}


LAMINATION = disc(15, 18, 12)
POROSITY = disc(44, 20, 14)


@pytest.fixture(scope="module")
def part():
    """A lamination that echoes and shadows, and porosity that only shadows."""
    return block([(8, 0.3 * LAMINATION)], LAMINATION | POROSITY)


def nearest(scan, x_mm, y_mm):
    return min(
        scan.indications, key=lambda each: np.hypot(each["x_mm"] - x_mm, each["y_mm"] - y_mm)
    )


@pytest.mark.parametrize("fly", [False, True])
def test_an_echo_and_its_lost_back_wall_are_one_flaw_and_each_gate_steers(part, fly):
    points = []
    scan = fs.replay(part, job=JOB, min_flaw_mm=8, fly=fly, on_point=points.append)
    lamination, porosity = nearest(scan, 15, 18), nearest(scan, 44, 20)
    assert len(scan.indications) == 2
    assert (lamination["gate"], set(lamination["gates"])) == ("gate", {"gate", "back"})
    assert (lamination["depth_mm"], lamination["layer"]) == (pytest.approx(8, abs=0.05), 1)
    assert lamination["gates"]["back"]["loss_db"] == pytest.approx(20, abs=2.5)
    assert points[lamination["peak_point"]].value == lamination["peak_value"]
    assert list(porosity["gates"]) == ["back"]
    assert "depth_mm" not in porosity
    # Unless the back wall steers, a quarter of the porosity's nodes are wrong.
    wrong = scan.dataset.flaw_mask.values != (LAMINATION | POROSITY)
    assert wrong[:, 30:].sum() <= 0.06 * POROSITY.sum()
    assert scan.dataset.map_back.values[20, [30, 44]] == pytest.approx([0.5, 0.05], abs=0.02)
    published = [point.gates["back"]["value"] for point in points]
    assert published == scan.dataset.point_gate_back.values.tolist()


def test_a_resumed_scan_is_steered_as_an_unbroken_one(part, tmp_path):
    np.savez(tmp_path / "part.npz", **part)
    whole = fs.replay(tmp_path / "part.npz", job=JOB, min_flaw_mm=8)
    with pytest.raises(fs.ScanStoppedError):
        fs.replay(
            tmp_path / "part.npz",
            job=JOB,
            min_flaw_mm=8,
            out=tmp_path / "run",
            on_point=lambda point: 1 / (point.seq - whole.summary["points"] + 40),
        )
    resumed = fs.resume(tmp_path / "run")
    assert resumed.dataset.point_x_mm.values.tolist() == whole.dataset.point_x_mm.values.tolist()


def test_a_square_flaw_behind_a_front_wall_is_no_coupon_in_water():
    square = (abs(X_MM - 30) < 12) & (abs(Y_MM - 18) < 9)
    scan = fs.open(block([(8, 0.3 * square)]), job={"gate": JOB["gate"]}, least_contrast=0.02)
    assert [each["area_mm2"] for each in scan.indications] == [square.sum()]


def test_a_gate_that_does_not_indicate_is_only_mapped(part):
    job = JOB | {"gates": {"back": JOB["gates"]["back"] | {"indicates": False}}}
    scan = fs.open(part, job=job, least_contrast=0.02)
    assert [each["x_mm"] for each in scan.indications] == [pytest.approx(15)]
    assert scan.dataset.map_back.values[20, 44] == pytest.approx(0.05, abs=0.02)


def test_each_gate_has_limits_of_its_own(part):
    job = JOB | {"flaws": {"above": 0.4}, "gates": {"back": JOB["gates"]["back"] | {"below": 0.2}}}
    assert [list(each["gates"]) for each in fs.open(part, job=job).indications] == [["back"]] * 2


def test_a_reference_excuses_what_it_shows_in_any_gate(part, tmp_path):
    np.savez(tmp_path / "good.npz", **block(shadow=POROSITY, seed=1))
    scan = fs.replay(part, job=JOB, min_flaw_mm=8, reference=tmp_path / "good.npz")
    assert [each["x_mm"] for each in scan.indications] == [pytest.approx(15, abs=1)]


def test_the_wall_is_measured_from_echo_to_echo():
    gates = {
        "first": {**FOLLOWING, "start_us": 4, "end_us": 7.4, "indicates": False},
        "wall": {"follows": "first", "start_us": 4, "end_us": 7.4, "measure": "thickness"},
    }
    job = {"part": STEEL, "gates": gates, "flaws": {"nominal_thickness_mm": 20}}
    scan = fs.open(block(thickness_mm=20 - 5 * disc(30, 18, 10)), job=job)
    [pit] = scan.indications
    assert scan.summary["thinnest"]["value"] == pytest.approx(15, abs=0.05)
    assert pit["depth_mm"] == pytest.approx(15, abs=0.05)
    assert scan.summary["gates"]["wall"]["unit"] == scan.dataset.map_wall.units == "mm"


@pytest.mark.parametrize("seed", range(3))
def test_a_sound_part_is_clear_in_every_gate(seed):
    scan = fs.replay(block(seed=seed), job=JOB, min_flaw_mm=6)
    assert scan.outcome == "clear"


def test_a_gate_without_a_signal_is_named_and_keeps_the_part_from_being_clear():
    late = {**FOLLOWING, "start_us": 9, "end_us": 11, "measure": "time_of_flight", "threshold": 0.1}
    scan = fs.open(block(), job=JOB | {"gates": {"late": late}}, least_contrast=0.02)
    assert scan.outcome == "inconclusive"
    assert scan.summary["notes"][0].startswith("[gates.late]: ")


def grain(seed):
    """Noise that is correlated from point to point, and fades with depth."""
    from scipy.ndimage import gaussian_filter

    rng = np.random.default_rng(seed)
    slow = [gaussian_filter(rng.normal(size=(36, 60, 500)), (1.5, 1.5, 3)) for _ in range(2)]
    noise = slow[0] * np.cos(31.4 * TIMES_US) + slow[1] * np.sin(31.4 * TIMES_US)
    return 0.04 * noise / noise.std() * np.exp(-(TIMES_US - 14.5).clip(0) / 2.2)


INSIDE = {"part": STEEL, "gates": {"inside": JOB["gate"]}}


@pytest.mark.parametrize("seed", range(3))
def test_deep_echoes_under_the_shallow_grain_noise_are_told_apart_by_their_times(seed):
    part = block([(16.5, 0.11 * spot(20, 18, 14)), (13.5, 0.14 * spot(36, 18, 14))], seed=seed)
    part["traces"] += grain(seed)
    scan = fs.open(part, job=INSIDE)
    assert nearest(scan, 20, 18)["depth_mm"] == pytest.approx(16.5, abs=0.3)
    assert nearest(scan, 36, 18)["depth_mm"] == pytest.approx(13.5, abs=0.3)


@pytest.mark.parametrize("seed", range(3))
def test_the_times_of_grain_noise_add_no_indication(seed):
    part = block(seed=seed)
    part["traces"] += grain(seed) * (30 + 15 * seed > X_MM)[..., None]
    by_map_alone = fs.open(part, job={"gate": JOB["gate"]})
    assert len(fs.open(part, job=INSIDE).indications) == len(by_map_alone.indications)


@pytest.mark.parametrize("water_mm", [10, 11])
@pytest.mark.parametrize("gain", [1, 5])
def test_a_fixed_gate_counts_depth_from_the_wall_that_it_finds(water_mm, gain):
    part = block([(8, 0.1 * disc(50, 18, 10))])
    part["traces"] = np.clip(gain * part["traces"], -1.1, 1.1)
    scan = fs.open(part, gate_us=(15.2, 19), **STEEL | {"layer_thickness_mm": [water_mm, 20]})
    assert scan.indications[0]["depth_mm"] == pytest.approx(8, abs=0.05 if gain == 1 else 0.6)


@pytest.mark.parametrize(
    ("gates", "error"),
    [
        ({"a": {"follows": "b"}, "b": {"follows": "a"}}, "circle: a -> b -> a"),
        ({"a": {"follows": "a"}}, "circle: a -> a"),
        ({"back": {}, "b": {"follows": "bakc"}}, "gates.b.follows: .* 'back'"),
        ({"gate": {}}, "stands for"),
        ({"a/b": {}}, "letters, digits"),
        ({"a": {"timing": "crossing"}}, "needs a threshold"),
        ({"a": {"measure": "band_energy"}}, "needs band_hz"),
        ({"a": {"below": 1, "indicates": False}}, "no effect"),
        ({"a": {}, "b": {"follows": "a"}}, "gates.b: the gate, 24 to 36 µs, lies outside"),
    ],
)
def test_gates_that_cannot_work_are_refused(part, gates, error):
    tables = {name: {"start_us": 12, "end_us": 18, **keys} for name, keys in gates.items()}
    with pytest.raises(fs.SettingsError, match=error):
        fs.replay(part, job={"gates": tables})


def test_a_point_of_an_older_daemon_has_no_gates():
    message = dict.fromkeys(Point.__dataclass_fields__)
    del message["gates"]
    assert Point.from_wire(message).gates == {}


HOLES = [
    *[(18, 12, 25.5, 1), (38, 12, 20, 1), (59, 12, 14, 1), (79, 12, 8.25, 1)],
    *[(27, 23, 40.5, 2), (48, 23, 31.5, 2), (69, 23, 21.5, 2), (89, 23, 11.5, 2)],
]


@pytest.mark.parametrize("options", [{}, {"min_flaw_mm": 4}])
def test_one_scan_of_two_real_layers_gives_all_eight_holes_and_their_depths(options):
    gates = {
        "pmma": {"start_us": 88.5, "end_us": 106},
        "aluminium": {"start_us": 110.5, "end_us": 122},
    }
    scan = fs.replay(measured("immersion_holes.npz"), job={"gates": gates}, **options)
    assert len(scan.indications) == 8
    for x_mm, y_mm, depth_mm, layer in HOLES:
        hole = nearest(scan, x_mm, y_mm)
        assert (hole["depth_mm"], hole["layer"]) == (pytest.approx(depth_mm, abs=2), layer)


def test_a_csv_export_has_a_column_for_each_gate(tmp_path):
    scan = fs.replay(block(shadow=disc(30, 18, 12)), job=JOB, min_flaw_mm=10)
    scan.export(tmp_path / "a.csv")
    for variable, stored in ((None, "point_value"), ("gate_back", "point_gate_back")):
        read = read_scan(tmp_path / "a.csv", Hints(variable=variable)).points()[1][:, 0]
        assert np.array_equal(read, scan.dataset[stored])
