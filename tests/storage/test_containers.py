"""MATLAB, HDF5, netCDF, .nde and universal files."""

import json
import struct
import tracemalloc

import h5py
import numpy as np
import pytest
import xarray as xr
from scipy.io import savemat

from flawscout import api
from flawscout.storage.errors import BadFileError
from flawscout.storage.readers.any_file import read_scan
from flawscout.storage.readers.formats.memory import read_memory
from flawscout.storage.scan_file import Hints

from support.layouts import OF_TRACES, OF_VALUES, Part, nde_axis, write_nde, write_uff

X_MM = 100 + 2.0 * np.arange(5)
Y_MM = 50 + 2.0 * np.arange(5)
WALL = np.random.default_rng(0).uniform(5, 10, (5, 5)).round(2)
TRACES = np.random.default_rng(1).normal(size=(5, 5, 12))
X, Y = np.meshgrid(X_MM, Y_MM)
IN_MM = {"units": "mm"}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "scan"


def assert_is_the_wall(scan):
    assert scan.samples[..., 0] == pytest.approx(WALL)
    assert np.stack([scan.x_mm, scan.y_mm]) == pytest.approx(np.stack([X_MM, Y_MM]))


@pytest.mark.parametrize(
    "array",
    [
        xr.DataArray(WALL.T[:, ::-1], {"x_mm": X_MM, "y_mm": Y_MM[::-1]}),
        xr.DataArray(WALL.T, [("scan", X_MM, IN_MM), ("index", Y_MM, IN_MM)]),
        xr.DataArray(WALL.T, {"x_mm": ("i", X_MM), "y_mm": ("j", Y_MM)}, ("i", "j")),
        xr.DataArray(WALL.T, {"x_mm": (("j", "i"), X), "y_mm": (("i", "j"), Y.T)}, ("i", "j")),
        xr.DataArray(WALL.ravel(), {"x_mm": ("p", X.ravel()), "y_mm": ("p", Y.ravel())}, "p"),
        xr.DataArray(
            WALL.T, [("a", X_MM, IN_MM | {"axis": "X"}), ("b", Y_MM, IN_MM | {"axis": "Y"})]
        ),
        xr.DataArray(
            WALL.T,
            [
                ("a", X_MM, IN_MM | {"standard_name": "projection_x_coordinate"}),
                ("b", Y_MM, IN_MM | {"long_name": "y position"}),
            ],
        ),
        xr.DataArray(
            WALL.T, {"xc": (("i", "j"), X.T, IN_MM), "yc": (("i", "j"), Y.T, IN_MM)}, ("i", "j")
        ),
        xr.DataArray(WALL[None], {"gate": [1], "y_mm": Y_MM, "x_mm": X_MM}),
        xr.DataArray(WALL.T[..., None], {"x_mm": X_MM, "y_mm": Y_MM, "time": [0.0]}),
        xr.DataArray(WALL * 100, {"y_mm": Y_MM, "x_mm": X_MM}, attrs={"scale_factor": 0.01}),
    ],
)
@pytest.mark.parametrize("engine", ["h5netcdf", "scipy", None])
def test_dimension_names_decide_in_files_and_in_memory(path, array, engine):
    if engine is None:
        assert_is_the_wall(read_memory(array, Hints()))
    else:
        array.to_dataset(name="wall").to_netcdf(path, engine=engine)
        assert_is_the_wall(read_scan(path))


PLACED = {"x_mm": X_MM, "y_mm": Y_MM}
COUNTS = np.rint((WALL - 1) * 100)
MM = {"length_unit": "mm"}


@pytest.mark.parametrize(
    ("variables", "hints"),
    [
        ({"X": X.T, "Y": Y.T, "T": WALL.T}, MM),
        ({"x": X_MM, "y": Y_MM, "X": X, "Y": Y, "C": WALL}, MM),
        ({"Xg": X, "Yg": Y, "T": WALL}, MM),
        ({"XData": X_MM, "YData": Y_MM, "CData": WALL}, {"pitch_mm": 2}),
        ({"x": X_MM / 10, "y": Y_MM / 10, "x_unit": "cm", "y_unit": "cm", "w": WALL}, MM),
        ({"s": {"x": X_MM, "y": Y_MM, "w": WALL, "units": {"x": "mm", "y": "mm"}}}, {}),
        ({"x": {"values": X_MM, "unit": "mm"}, "y": {"values": Y_MM, "unit": "mm"}, "w": WALL}, {}),
        ({"x": X_MM / 25.4, "y": Y_MM / 25.4, "w": WALL, "length_unit": "in"}, {}),
        ({"w": WALL, "dx_mm": 2, "dy_mm": 2, "x0_mm": 100, "y0_mm": 50}, {"pitch_mm": 1}),
        ({"w": WALL, "set": {"xStep": 2, "yStep": 2, "xStart": 100, "yStart": 50}}, MM),
        ({"pos": np.column_stack([X.flat, Y.flat]), "w": WALL.ravel()}, MM),
        ({"x": X.ravel(), "y": 0 * X.ravel(), "z": Y.ravel(), "values": WALL.ravel()}, MM),
        ({"a": np.block([[0, X_MM], [Y_MM[:, None], WALL]])}, {"pitch_mm": 2}),
        (PLACED | {"w": COUNTS, "scale": 0.01, "offset": 1}, {}),
        (PLACED | {"w": WALL, "scale": 0.01}, {}),
        (PLACED | {"w": COUNTS / 100 + 1, "view": {"scale": 3}}, {}),
        (PLACED | {"w": WALL[None]}, {}),
        (PLACED | {"w": np.dstack([0 * WALL, WALL]), "f_khz": [1, 2]}, {"frequency_hz": 2000}),
    ],
)
def test_what_a_workspace_states_beside_its_readings_counts(path, variables, hints):
    savemat(path, variables, appendmat=False)
    assert_is_the_wall(read_scan(path, Hints(**hints)))


@pytest.mark.parametrize(
    ("variables", "hints", "noted"),
    [
        ({"w": WALL, "dx": 7}, {"pitch_mm": 2}, "dx of 7 has no unit"),
        ({"w": WALL, "along": X_MM, "across": Y_MM}, {"pitch_mm": 2}, "could be coordinates"),
        ({"w": WALL, "fs": 5e7}, {"pitch_mm": 2}, "if it holds traces"),
        (PLACED | {"w": WALL, "scale": 0.01}, {}, "scale of 0.01 was not applied"),
    ],
)
def test_what_a_workspace_holds_and_is_not_used_is_noted(variables, hints, noted):
    assert noted in " ".join(read_memory(variables, Hints(**hints)).notes)


@pytest.mark.parametrize(
    "others", [{"T": WALL, "valid": WALL > 0}, {"vx": WALL, "vy": WALL.T, "speed": WALL}]
)
def test_a_thickness_or_a_component_is_not_passed_over_as_a_coordinate(others):
    with pytest.raises(BadFileError, match="--variable"):
        read_memory(PLACED | others, Hints())


@pytest.mark.parametrize(
    "settings",
    [
        {"fs": 5e7, "t0": 1e-5, "c": 5920},
        {"dt": 2e-8, "t0_us": 10, "sound_speed": 5920},
        {"SamplingRateMHz": 50, "tDelay": 1e-5, "velocity_m_s": 5920},
    ],
)
def test_the_timing_and_sound_speed_of_a_file_beat_the_options(settings):
    scan = read_memory(PLACED | {"rf": TRACES} | settings, Hints(sample_rate_mhz=100, axes="yxt"))
    assert (scan.t0_s, scan.sample_rate_hz) == pytest.approx((1e-5, 5e7))
    assert scan.medium == {"layer_velocity_m_s": [5920]}


def test_the_speed_of_the_bridge_is_no_sound_speed():
    traces = PLACED | {"traces": TRACES, "fs": 5e7, "t0": 0, "velocity": 50}
    assert read_memory(traces, Hints()).medium == {}


@pytest.mark.parametrize(
    "labels", [{"valid_range": [5, 10]}, {"valid_min": 0.0}, {"NoDataValue": -1}]
)
def test_readings_that_a_file_declares_invalid_are_missing(labels):
    wall = xr.DataArray(np.where(X == 100, -1, WALL), PLACED, ("y_mm", "x_mm"), attrs=labels)
    assert read_memory(wall, Hints()).points()[1][:, 0] == pytest.approx(WALL[:, 1:].ravel())


def test_spectra_with_their_parts_along_an_axis(path):
    spectra = np.multiply.outer([0.6, 0.8], np.multiply.outer([0, 1, 0], WALL))
    dimensions = ("ReIm", "frequency", "y_mm", "x_mm")
    xr.DataArray(spectra, PLACED | {"frequency": [10, 20, 30]}, dimensions).to_netcdf(path)
    with pytest.raises(BadFileError, match=r"10 to 30 Hz.*--frequency-hz"):
        read_scan(path)
    assert_is_the_wall(read_scan(path, Hints(frequency_hz=21, complex_part="magnitude")))


def test_options_that_contradict_a_file_are_noted():
    times = ("t", np.arange(12) * np.timedelta64(20, "ns"))
    array = xr.DataArray(TRACES, [("y_mm", Y_MM), ("x_mm", X_MM), times])
    scan = read_memory(array, Hints(axes="xyt", sample_rate_mhz=10, t0_us=5))
    assert np.array_equal(scan.samples, TRACES)
    assert (scan.t0_s, scan.sample_rate_hz) == (0, 50e6)
    assert [note.split()[0] for note in scan.notes[1:]] == [
        "--axes",
        "--sample-rate-mhz",
        "--t0-us",
    ]


def test_the_time_column_of_a_bare_array_is_no_trace():
    table = np.column_stack([1e-5 + 2e-8 * np.arange(12), TRACES[0].T])
    scan = read_memory(table, Hints(axes="tx", pitch_mm=1))
    assert np.array_equal(scan.samples, TRACES[:1])
    assert (scan.t0_s, scan.sample_rate_hz) == pytest.approx((1e-5, 5e7))


def test_an_array_that_lists_points_is_no_matrix(path):
    savemat(path, {"data": np.column_stack([X.flat, Y.flat, WALL.flat])}, appendmat=False)
    for hints in (Hints(), Hints(pitch_mm=2)):
        with pytest.raises(BadFileError, match="--axes x,y,value"):
            read_scan(path, hints)
    assert_is_the_wall(read_scan(path, Hints(axes="x,y,value", length_unit="mm")))


def test_hdf5_with_labels_a_scale_and_cells_never_written(path):
    with h5py.File(path, "w") as file:
        wall = file.create_dataset("run/wall", (5, 5), "u2", fillvalue=65535)
        wall[:4] = np.rint((WALL.T[:4] - 1) * 100)
        wall.attrs.update(scale=0.01, offset=1.0, unit=np.bytes_("µm".encode("latin-1")))
        wall.dims[0].label = "x"
        wall.dims[1].label = "y"
        file.update({"axes/x_mm": X_MM, "axes/y_mm": Y_MM})
    scan = read_scan(path)
    assert scan.samples[:, :4, 0] == pytest.approx(WALL[:, :4])
    assert scan.notes[0] == "Read 5 × 5 values, in µm: x 100 to 108 mm, y 50 to 58 mm; 5 missing."


def test_each_group_of_an_hdf5_file_has_its_own_coordinates(path):
    with h5py.File(path, "w") as file:
        file.update({"a/values": WALL, "a/x_mm": X_MM + 9, "a/y_mm": Y_MM, "c/values": WALL})
        file["b/points"] = np.rec.fromarrays([X.flat, Y.flat, WALL.flat], names="x_mm,y_mm,values")
    with pytest.raises(BadFileError, match="--variable"):
        read_scan(path)
    assert_is_the_wall(read_scan(path, Hints(variable="/b/points/values")))


def test_the_nearest_group_gives_the_coordinates(path):
    with h5py.File(path, "w") as file:
        for run, shift in (("a", 9), ("b", 0)):
            file[f"{run}/data/wall"] = WALL + shift
            file.update({f"{run}/axes/x_mm": X_MM + shift, f"{run}/axes/y_mm": Y_MM})
    assert_is_the_wall(read_scan(path, Hints(variable="b")))


def test_a_struct_of_complex_values_in_matlab_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["scan/z"] = np.rec.fromarrays([0 * WALL, WALL.T], names="real,imag")
        file.update({"scan/x_mm": X.T, "scan/y_mm": Y.T, "unit": np.uint16([[ord("V")]])})
        file["unit"].attrs["MATLAB_class"] = np.bytes_("char")
    path.write_bytes(b"MATLAB 7.3 MAT-file" + path.read_bytes()[19:])
    assert_is_the_wall(read_scan(path, Hints(complex_part="magnitude")))
    assert read_scan(path).unit == "V"


def test_the_gate_decides_what_is_mapped_of_complex_values():
    values = {"x_mm": X_MM, "y_mm": Y_MM, "values": 2 * np.exp(1j * np.radians(WALL))}
    assert api.open(values).dataset.point_value.values == pytest.approx(2)
    phase = api.replay(values, measure="phase", strategy="raster").dataset.value_map
    assert phase.values == pytest.approx(WALL)


def matlab_object():
    """As MATLAB saves a string, a table or a datetime: class 17, three names and a matrix."""

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def flags(kind):
        return element(6, struct.pack("<II", kind, 0))

    inner = flags(13) + element(5, struct.pack("<ii", 1, 1)) + element(1, b"")
    names = b"".join(element(1, name) for name in (b"when", b"MCOS", b"datetime"))
    return element(14, flags(17) + names + element(14, inner + element(6, bytes(4))))


def test_a_matlab_file_with_objects_is_not_damaged(path):
    savemat(path, {"x_mm": X_MM, "y_mm": Y_MM, "wall": WALL}, appendmat=False)
    path.write_bytes(path.read_bytes() + 2 * matlab_object())
    assert_is_the_wall(read_scan(path))
    path.write_bytes(path.read_bytes()[:128] + matlab_object())
    with pytest.raises(BadFileError, match="holds objects"):
        read_scan(path)


@pytest.mark.parametrize(
    "layout",
    [
        *("npy", "npz_of_complex_values", "matlab_columns", "netcdf_3", "netcdf_4"),
        *("workbook_grid", "workbook_of_2003"),
    ],
)
def test_a_file_that_is_cut_short_says_so(path, layout):
    options = OF_VALUES[layout](path, Part(X_MM, Y_MM, WALL))
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(BadFileError, match="cut short"):
        read_scan(path, Hints(**options))


@pytest.mark.parametrize("kind", ["hdf5", "npy", "nde"])
def test_a_shape_past_the_limit_is_refused_before_it_is_loaded(path, kind):
    shape = (20_000, 20_000)
    if kind == "npy":
        np.lib.format.open_memmap(path, "w+", "u1", shape)
    else:
        axes = [nde_axis(name, np.arange(20_000.0)) for name in ("UCoordinate", "VCoordinate")]
        write_nde(path, "CScanPeak", 0, axes, {"min": 0, "max": 1, "unitMin": 0, "unitMax": 1})
        with h5py.File(path, "r+") as file:
            del file["Public/Groups" if kind == "nde" else "Public"]
            file.create_dataset("Public/Groups/0/Datasets/0-CScanPeak", shape, "f4", chunks=True)
    tracemalloc.start()
    with pytest.raises(BadFileError, match="20,000 × 20,000 points, more than the limit"):
        read_scan(path, Hints(pitch_mm=1))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 50e6


@pytest.mark.parametrize("is_nominal", [False, True])
def test_a_single_line_of_nde_with_its_sound_speed(path, is_nominal):
    axes = [nde_axis("UCoordinate", X_MM / 1000), nde_axis("Ultrasound", 1e-8 * np.arange(12))]
    scale = {"min": 0, "max": 1, "unitMin": 0, "unitMax": 1}
    write_nde(path, "AScanAmplitude", TRACES[0], axes, scale)
    with h5py.File(path, "r+") as file:
        setup = json.loads(file["Public/Setup"][()])
        material = {"longitudinalWave": {"nominalVelocity": 3240 if is_nominal else 5900}}
        setup["specimens"] = [{"id": 0, "plateGeometry": {"material": material}}]
        if not is_nominal:
            setup["groups"][0]["processes"] = [{"ultrasonicConventional": {"velocity": 3240}}]
        file["Public/Setup"][()] = json.dumps(setup)
    scan = read_scan(path)
    assert scan.samples == pytest.approx(TRACES[:1])
    assert scan.medium == {"layer_velocity_m_s": [3240]}


def test_nde_that_cannot_be_read_says_what_it_holds(path):
    write_nde(path, "TfmValue", TRACES, [], {})
    with pytest.raises(BadFileError, match="holds TfmValue, and only AScanAmplitude"):
        read_scan(path)


def spectra(**header):
    record = {"func_type": 4, "abscissa_spec_data_type": 18, "x": 100.0 + 25 * np.arange(8)}
    return [
        record | header | {"rsp_node": node, "data": 1j * value * np.arange(8)}
        for node, value in enumerate(WALL.flat, start=1)
    ]


def test_spectra_on_a_slanted_panel_keep_their_distances(path):
    nodes_mm = np.column_stack([X.flat, 0.8 * Y.ravel(), 0.6 * Y.ravel()])
    options = write_uff(path, nodes_mm, spectra(id1="H1") + spectra(id1="H2"))
    with pytest.raises(BadFileError, match=r"frf:11:3 \(H1, 100 to 275 Hz.*frf:11:3:2 \(H2"):
        read_scan(path, Hints(**options))
    options |= {"variable": "frf:11:3", "complex_part": "imaginary"}
    with pytest.raises(BadFileError, match=r"100 to 275 Hz.*--frequency-hz"):
        read_scan(path, Hints(frequency_hz=400, **options))
    assert_is_the_wall(read_scan(path, Hints(frequency_hz=130, **options)))


def test_the_units_of_a_universal_files_records_count(path):
    nodes_mm = np.column_stack([X.flat, Y.flat, 0 * X.ravel()])
    options = write_uff(path, nodes_mm, spectra(abscissa_axis_units_lab="kHz"))
    hints = Hints(frequency_hz=125e3, complex_part="imaginary", **options)
    assert_is_the_wall(read_scan(path, hints))
    records = spectra(ordinate_axis_units_lab="m/s")
    records[3]["ordinate_axis_units_lab"] = "mm/s"
    write_uff(path, nodes_mm, records)
    with pytest.raises(BadFileError, match="do not share one unit"):
        read_scan(path, hints)


def test_a_universal_file_cut_anywhere_says_so(path):
    options = OF_TRACES["uff_in_the_y_z_plane"](path, Part(X_MM[:2], Y_MM[:2], TRACES[:2, :2]))
    whole = path.read_bytes()
    ends = [index + 1 for index, byte in enumerate(whole[:-1]) if byte == ord("\n")]
    for end in [*ends[-40:], *range(len(whole) - 400, len(whole) - 90, 37)]:
        path.write_bytes(whole[:end])
        try:
            said = " ".join(read_scan(path, Hints(**options)).notes)
        except BadFileError as error:
            said = str(error)
        assert "cut short" in said
