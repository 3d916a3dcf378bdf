"""One part written in each layout that the readers know, by the libraries that users write with.

A writer takes a path and a `Part`, and returns the options that its file needs.
"""

import json
from typing import NamedTuple

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pyuff
import xarray as xr
import xlwt
from scipy.io import savemat

T0_S = 2e-6
RATE_HZ = 50e6
OF_VALUES = {}
OF_TRACES = {}


class Part(NamedTuple):
    x_mm: np.ndarray
    y_mm: np.ndarray
    readings: np.ndarray
    """(ny, nx) values with NaN where one is missing, or (ny, nx, nt) traces."""

    @property
    def pitch(self):
        """For a file with no coordinates, which is read from the origin."""
        return {"pitch_mm": self.x_mm[1] - self.x_mm[0]}

    @property
    def times_s(self):
        return T0_S + np.arange(self.readings.shape[2]) / RATE_HZ

    def columns(self):
        x_mm, y_mm = (each.ravel() for each in np.meshgrid(self.x_mm, self.y_mm))
        return x_mm, y_mm, self.readings.reshape(len(x_mm), *self.readings.shape[2:])

    def frame(self):
        return pd.DataFrame(self.readings, self.y_mm, self.x_mm)


def of_values(write):
    OF_VALUES[write.__name__] = write
    return write


def of_traces(write):
    OF_TRACES[write.__name__] = write
    return write


@of_values
def bare_matrix(path, part):
    np.savetxt(path, part.readings, header="wall thickness")
    return part.pitch


@of_values
def pandas_default(path, part):
    pd.DataFrame(part.readings).to_csv(path)
    return part.pitch


@of_values
def numbered_columns(path, part):
    pd.DataFrame(part.readings).to_csv(path, index=False)
    return part.pitch


@of_values
def numbered_rows_upwards(path, part):
    frame = pd.DataFrame(part.readings, 1 + np.arange(len(part.y_mm)))
    frame[::-1].to_csv(path, header=False, sep="\t", na_rep="---")
    return part.pitch


def _gauge_frame(part):
    letters = [openpyxl.utils.get_column_letter(i + 1) for i in range(len(part.x_mm))]
    return pd.DataFrame(part.readings, 1 + np.arange(len(part.y_mm)), letters)


@of_values
def gauge_grid(path, part):
    _gauge_frame(part).to_csv(path, sep=";", decimal=",", index_label="Row", na_rep="ND")
    return part.pitch | {"decimal": "comma"}


@of_values
def labelled_rows(path, part):
    labels = [f"Line {i}" for i in range(len(part.y_mm))]
    pd.DataFrame(part.readings, labels).to_csv(path, header=False)
    return part.pitch


@of_values
def c_scan_export(path, part):
    table = part.frame()[::-1].to_csv(sep="\t", index_label="mm", na_rep="-999")
    path.write_text(f"Type = C-Scan\nIndex Qty. = {len(part.y_mm)}\nNo data = -999\n{table}")
    return {}


@of_values
def axes_with_a_zero_corner(path, part):
    top = np.append(0, part.x_mm / 1000)
    np.savetxt(path, np.vstack([top, np.column_stack([part.y_mm / 1000, part.readings])]))
    return {"length_unit": "m"}


@of_values
def columns_in_inches(path, part):
    x_mm, y_mm, values = part.columns()
    columns = {"Y Position [in]": y_mm / 25.4, "X Position [in]": x_mm / 25.4, "Wall": values}
    pd.DataFrame(columns | {"Operator": "A N", "Date": "2024-05-01"})[::-1].to_csv(path)
    return {}


@of_values
def workbook_grid(path, part):
    with path.open("wb") as file, pd.ExcelWriter(file, engine="openpyxl") as book:
        pd.DataFrame({"Vessel": ["V-101"], "Nominal": [10]}).to_excel(book, sheet_name="Cover")
        _gauge_frame(part).to_excel(book, sheet_name="Shell", startrow=3, startcol=1)
    return part.pitch


@of_values
def workbook_columns(path, part):
    frame = pd.DataFrame(dict(zip(("x (mm)", "y (mm)", "wall"), part.columns(), strict=True)))
    with path.open("wb") as file:
        frame.to_excel(file, engine="openpyxl")
    return {}


def write_xls(path, **sheets):
    """Each sheet is a list of rows, with None in an empty cell."""
    book = xlwt.Workbook()
    for title, rows in sheets.items():
        sheet = book.add_sheet(title)
        for row, values in enumerate(rows):
            for column, value in enumerate(values):
                sheet.write(row, column, value)
    book.save(str(path))
    return path


@of_values
def workbook_of_2003(path, part):
    rows = [[None if np.isnan(v) else v for v in row] for row in np.transpose(part.columns())]
    write_xls(path, Cover=[["Vessel", "V-101"]], Shell=[["x (mm)", "y (mm)", "wall"], *rows])
    return {"sheet": "Shell"}


@of_values
def npy(path, part):
    with path.open("wb") as file:
        np.save(file, part.readings.T)
    return part.pitch | {"axes": "xy"}


@of_values
def npz_of_complex_values(path, part):
    with path.open("wb") as file:
        np.savez(file, x_mm=part.x_mm, y_mm=part.y_mm, values=3 + 1j * part.readings)
    return {"complex_part": "imaginary"}


@of_values
def matlab_nested_ndgrid(path, part):
    x, y = np.meshgrid(part.x_mm, part.y_mm, indexing="ij")
    savemat(path, {"scan": {"X": x, "Y": y, "gate": {"Z": part.readings.T}}}, appendmat=False)
    return {"length_unit": "mm"}


@of_values
def matlab_columns(path, part):
    arrays = dict(zip(("x_mm", "y_mm", "wall"), part.columns(), strict=True))
    savemat(path, arrays, appendmat=False, oned_as="column", do_compression=True)
    return {}


@of_values
def hdf5_group_after_a_user_block(path, part):
    with h5py.File(path, "w", userblock_size=2048) as file:
        file["other/x"] = [1.0, 2.0]
        file["run/wall"] = part.readings[::-1]
        for name, axis in (("x", part.x_mm), ("y", part.y_mm[::-1])):
            file[f"run/{name}"] = axis / 10
            file[f"run/{name}"].attrs["units"] = "cm"
    return {}


def _packed(path, part, engine):
    coordinates = {"x": ("x", part.x_mm / 1000, {"units": "m"}), "y_mm": part.y_mm}
    dataset = xr.Dataset({"wall": (("x", "y_mm"), part.readings.T)}, coordinates)
    packing = {"dtype": "int16", "scale_factor": 0.01, "add_offset": 5.0, "_FillValue": -9999}
    dataset.to_netcdf(path, engine=engine, encoding={"wall": packing})
    return {}


@of_values
def netcdf_4(path, part):
    return _packed(path, part, "h5netcdf")


@of_values
def netcdf_3(path, part):
    return _packed(path, part, "scipy")


def write_nde(path, data_class, array, dimensions, scale, **group):
    name = f"/Public/Groups/0/Datasets/0-{data_class}"
    dataset = {"dataClass": data_class, "path": name, "dimensions": dimensions, "dataValue": scale}
    with h5py.File(path, "w") as file:
        file["Public/Setup"] = json.dumps({"groups": [{"id": 0, "datasets": [dataset], **group}]})
        file[name] = array
    return {}


def nde_axis(name, values):
    step = values[1] - values[0]
    return {"axis": name, "offset": values[0], "resolution": step, "quantity": len(values)}


@of_values
def nde_c_scan(path, part):
    axes = [nde_axis("UCoordinate", part.x_mm / 1000), nde_axis("VCoordinate", part.y_mm / 1000)]
    scale = {"min": 0, "max": 1, "unitMin": 0, "unitMax": 1, "unit": "Seconds"}
    return write_nde(path, "CScanTime", part.readings.T / 1e6, axes, scale)


@of_traces
def nde_beams(path, part):
    beams = [{"vCoordinateOffset": y / 1000, "ultrasoundOffset": T0_S} for y in part.y_mm]
    axes = [
        nde_axis("UCoordinate", part.x_mm / 1000),
        {"axis": "Beam", "beams": beams},
        nde_axis("Ultrasound", part.times_s - T0_S),
    ]
    scale = {"min": 0, "max": 200, "unitMin": 0, "unitMax": 100}
    return write_nde(path, "AScanAmplitude", 2 * part.readings.swapaxes(0, 1), axes, scale)


def write_uff(path, nodes_mm, records):
    """Each record by pyuff, into a file of its own, because adding to one is slow."""
    count = len(nodes_mm)
    nodes = dict.fromkeys(("def_cs", "disp_cs", "color"), np.zeros(count, int))
    nodes |= {"type": 2411, "node_nums": 1 + np.arange(count)}
    nodes |= dict(zip("xyz", np.transpose(nodes_mm), strict=True))
    usual = {"type": 58, "binary": 0, "rsp_dir": 3, "ref_node": 0, "ref_dir": 0}
    usual |= {"ordinate_spec_data_type": 11, "orddenom_spec_data_type": 0, "abscissa_spacing": 1}
    pieces = []
    for each in (nodes, *(usual | record for record in records)):
        path.unlink(missing_ok=True)
        pyuff.UFF(str(path)).write_sets(each, mode="overwrite")
        pieces.append(path.read_bytes())
    path.write_bytes(b"".join(pieces))
    return {"length_unit": "mm"}


@of_traces
def uff_in_the_y_z_plane(path, part):
    y_mm, z_mm, traces = part.columns()
    record = {"func_type": 1, "abscissa_spec_data_type": 17, "x": part.times_s}
    records = [record | {"rsp_node": i + 1, "data": each} for i, each in enumerate(traces)]
    return write_uff(path, np.column_stack([7 + 0 * y_mm, y_mm, z_mm]), records)


@of_traces
def netcdf_traces(path, part):
    times = ("time", part.times_s * 1e6, {"units": "microseconds"})
    coordinates = {"time": times, "x_mm": part.x_mm, "y_mm": part.y_mm}
    traces = xr.DataArray(part.readings.T, coordinates, ("time", "x_mm", "y_mm"))
    traces.to_netcdf(path, engine="h5netcdf")
    return {}


@of_traces
def matlab_list_of_structs(path, part):
    points = np.array(list(zip(*part.columns(), strict=True)), [(n, "O") for n in ("x", "y", "rf")])
    savemat(path, {"point": points, "t_s": part.times_s}, appendmat=False)
    return {"length_unit": "mm", "axes": "nt"}


@of_traces
def row_per_sample(path, part):
    coordinates = {"y_mm": part.y_mm, "x_mm": part.x_mm, "time (ns)": part.times_s * 1e9}
    xr.DataArray(part.readings, coordinates).to_series().to_csv(path, header=["signal"])
    return {}


@of_traces
def oscilloscope_folder(path, part):
    path.mkdir()
    for x_mm, y_mm, trace in zip(*part.columns(), strict=True):
        table = np.column_stack([part.times_s, trace])
        name = path / f"scan_x{x_mm:g}mm_y{y_mm:g}mm.csv"
        np.savetxt(name, table, "%.6e", ",", header="x-axis,1\nsecond,Volt", comments="")
    return {}
