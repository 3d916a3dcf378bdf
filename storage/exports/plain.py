"""CSV and NumPy files."""

import csv
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flawscout.storage.result import Variable
from flawscout.storage.scan_file import ScanFile


def write_csv(path: Path, points_mm: NDArray[Any], columns: Mapping[str, Variable]) -> None:
    """Every point in the order measured; a reading that is invalid is an empty cell."""
    names = [f"{name} ({each.units})" if each.units else name for name, each in columns.items()]
    table = np.column_stack([points_mm, *(each.data for each in columns.values())])
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["x_mm", "y_mm", *names])
        writer.writerows(
            ["" if math.isnan(cell) else cell for cell in row] for row in table.tolist()
        )


def write_npz(path: Path, scan: ScanFile, values: NDArray[Any], unit: str) -> None:
    """`unit` is that of the gated `values`, which need not be that of the traces."""
    arrays: dict[str, Any] = {
        "x_mm": scan.x_mm,
        "y_mm": scan.y_mm,
        "values": values,
        "unit": unit,
    }
    if scan.has_traces:
        arrays |= {
            "traces": scan.samples,
            "unit": scan.unit,
            "values_unit": unit,
            "t0_s": scan.t0_s,
            "sample_rate_hz": scan.sample_rate_hz,
            **scan.medium,
        }
    with path.open("wb") as file:
        np.savez_compressed(file, **arrays)
