"""Binary UFF-58: one time record a node, with the nodes (2411) in metres (164)."""

from pathlib import Path

import numpy as np
import pyuff

from flawscout.storage.readers.uff import TIME_RESPONSE
from flawscout.storage.scan_file import ScanFile

_TIME, _VELOCITY, _UNKNOWN, _PLUS_Z = 17, 11, 0, 3


def write_uff(path: Path, scan: ScanFile) -> None:
    count, samples = scan.samples.shape
    numbers = np.arange(1, count + 1)
    zeros = np.zeros(count, dtype=int)
    units = {
        "units_code": 1,
        "units_description": "SI",
        "temp_mode": 1,
        "length": 1.0,
        "force": 1.0,
        "temp": 1.0,
        "temp_offset": 273.15,
    }
    nodes = {
        "node_nums": numbers,
        "def_cs": zeros,
        "disp_cs": zeros,
        "color": zeros,
        "x": scan.x_mm / 1000,
        "y": scan.y_mm / 1000,
        "z": zeros * 1.0,
    }
    record = {
        "type": 58,
        "binary": 1,
        "func_type": TIME_RESPONSE,
        "rsp_dir": _PLUS_Z,
        "ref_node": 0,
        "ref_dir": 0,
        "x": scan.t0_s + np.arange(samples) / scan.sample_rate_hz,
        "abscissa_spacing": 1,
        "abscissa_spec_data_type": _TIME,
        "abscissa_axis_units_lab": "s",
        "ordinate_spec_data_type": _VELOCITY if scan.unit == "m/s" else _UNKNOWN,
        "ordinate_len_unit_exp": int(scan.unit == "m/s"),
        "ordinate_axis_units_lab": "".join(c for c in scan.unit if " " <= c <= "~")[:20] or "NONE",
        "orddenom_spec_data_type": _UNKNOWN,
    }
    records = [
        record | {"rsp_node": int(node), "data": trace.astype(float)}
        for node, trace in zip(numbers, scan.samples, strict=True)
    ]
    pyuff.UFF(str(path)).write_sets(
        [{"type": 164, **units}, {"type": 2411, **nodes}, *records], mode="overwrite"
    )
