"""Universal files: time records (dataset 58) at nodes (2411 or 15), in the units of 164."""

from pathlib import Path

import numpy as np
import pyuff

from flawscout.storage.readers.arrays import assemble
from flawscout.storage.scan_file import Hints, ScanFile

TIME_RESPONSE = 1


def read_uff(path: Path, hints: Hints) -> ScanFile:
    try:
        sets = pyuff.UFF(str(path)).read_sets()
    except Exception as error:  # pyuff raises nothing more specific.
        raise ValueError(f"not a readable universal file: {error}") from error
    sets = sets if isinstance(sets, list) else [sets]
    records = [each for each in sets if each["type"] == 58 and each["func_type"] == TIME_RESPONSE]
    kinds = {f"{each['ordinate_spec_data_type']}:{each['rsp_dir']}" for each in records}
    if hints.variable not in kinds and len(kinds) != 1:
        listed = ", ".join(sorted(kinds)) or "none"
        raise ValueError(
            f"choose its time records with --variable TYPE:DIRECTION; there are {listed}"
        )
    records = [
        each
        for each in records
        if len(kinds) == 1
        or f"{each['ordinate_spec_data_type']}:{each['rsp_dir']}" == hints.variable
    ]
    axes = {(each["num_pts"], each["abscissa_min"], each["abscissa_inc"]) for each in records}
    if len(axes) > 1 or not records[0]["abscissa_inc"]:
        raise ValueError("its records do not share one evenly spaced time axis")

    places = {
        int(node): (x, y)
        for each in sets
        if each["type"] in (15, 2411)
        for node, x, y in zip(each["node_nums"], each["x"], each["y"], strict=True)
    }
    if unplaced := [each["rsp_node"] for each in records if each["rsp_node"] not in places]:
        raise ValueError(f"does not say where node {unplaced[0]} is (dataset 2411 or 15)")
    per_metre = next((each["length"] for each in sets if each["type"] == 164), None)
    x_mm, y_mm = np.array([places[each["rsp_node"]] for each in records]).T * (
        1000 / per_metre if per_metre else hints.mm_per(None, "its nodes")
    )
    arrays = {"x_mm": x_mm, "y_mm": y_mm, "traces": np.array([each["data"] for each in records])}
    arrays |= {
        "t0_s": np.array(records[0]["abscissa_min"]),
        "sample_rate_hz": np.array(1 / records[0]["abscissa_inc"]),
    }
    return assemble(arrays, Hints(), unit=records[0]["ordinate_axis_units_lab"].replace("NONE", ""))
