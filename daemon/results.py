"""From a journal to result.h5, summary.json and overview.png.

``python -m flawscout.daemon.results FOLDER`` does it in a process of its own, for the daemon.
"""

import json
import sys
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from flawscout.algorithms.arrays import Floats
from flawscout.algorithms.flaws.flaw_map import (
    Readings,
    interpolate_values,
    list_indications,
    map_flaws,
)
from flawscout.daemon.rig import travel_model
from flawscout.daemon.settings.job import JobSettings
from flawscout.daemon.settings.loading import validated
from flawscout.daemon.settings.rig import RigSettings
from flawscout.protocol.messages import State
from flawscout.storage.errors import BadFileError, WriteError
from flawscout.storage.files import replacing
from flawscout.storage.folder import JOURNAL, OVERVIEW, RESULT, SUMMARY
from flawscout.storage.journal import Journal
from flawscout.storage.result import Variable, write_result

_COLUMNS = (
    *("node", "value", "reported_x_mm", "reported_y_mm"),
    *("rig_seconds", "decision_s", "clipped", "signal_level"),
)


class ScanResult:
    """What a scan's journal shows."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        with Journal(folder / JOURNAL) as journal:
            self.header, self.events = journal.header(), journal.events()
            self.state, self.reason = journal.state()
            self.columns = dict(zip(_COLUMNS, journal.columns(*_COLUMNS), strict=True))
            first = journal.page(0, 1)
        self.has_traces = any(len(point.counts) > 1 for point in first)
        self.job = validated(JobSettings, self.header["job"], journal.path)
        self.rig = validated(RigSettings, self.header["rig"], journal.path)
        self.unit = self.job.gate.build().unit(first[0].unit if first else "")
        self.grid = self.job.region.grid()
        self.nodes, self.values = self.columns["node"].astype(np.int64), self.columns["value"]
        self.points_mm = self.grid.positions(self.nodes)
        self.readings = Readings(self.grid, self.nodes, self.values)
        self.flaws = map_flaws(self.readings, self.job.flaws.sizing, self.job.flaws.min_flaw_mm)

    @cached_property
    def value_map(self) -> Floats:
        """NaN outside the region and where a reading failed."""
        values = interpolate_values(self.readings, self.flaws.mask)
        values.ravel()[np.setdiff1d(self.nodes, self.readings.nodes)] = np.nan
        return values

    def variables(self) -> dict[str, Variable]:
        maps, points, columns = ("y_mm", "x_mm"), ("point",), self.columns
        variables = {
            "x_mm": Variable(("x_mm",), self.grid.x_mm, "mm"),
            "y_mm": Variable(("y_mm",), self.grid.y_mm, "mm"),
            "value_map": Variable(maps, self.value_map, self.unit),
            "flaw_mask": Variable(maps, self.flaws.mask),
            "flaw_probability": Variable(maps, self.flaws.probability),
            "region_mask": Variable(maps, self.grid.inside),
            "point_x_mm": Variable(points, self.points_mm[:, 0], "mm"),
            "point_y_mm": Variable(points, self.points_mm[:, 1], "mm"),
            "point_value": Variable(points, self.values, self.unit),
            "point_rig_seconds": Variable(points, columns["rig_seconds"], "s"),
            "point_clipped": Variable(points, columns["clipped"] > 0),
        }
        if self.rig.vibrometer:
            variables["point_signal_level"] = Variable(points, columns["signal_level"])
        return variables

    @cached_property
    def summary(self) -> dict[str, Any]:
        columns, count = self.columns, len(self.nodes)
        measured = len(self.readings.nodes) > 0
        gap_mm = 2 * (
            self.readings.coverage.radius_mm if measured else float(np.hypot(*self.grid.size_mm))
        )
        min_flaw_mm = self.job.flaws.min_flaw_mm
        path_mm = np.hypot(np.diff(columns["reported_x_mm"]), np.diff(columns["reported_y_mm"]))
        summary = {
            # A journal that still says "running" belongs to a process that was killed.
            "state": State.INTERRUPTED if self.state == State.RUNNING else self.state,
            "stop_reason": self.reason,
            "strategy": self.job.strategy.name,
            "points": count,
            "nodes": self.grid.node_count,
            "invalid_points": int(np.isnan(self.values).sum()),
            "clipped_points": int(columns["clipped"].sum()),
            "faults": sum(event.kind == "fault" for event in self.events),
            "rig_seconds": float(columns["rig_seconds"].max(initial=0)),
            "raster_rig_seconds": self._raster_seconds(),
            "travel_mm": float(path_mm.sum()),
            "largest_gap_mm": gap_mm,
            "min_flaw_mm": min_flaw_mm,
            "min_flaw_guaranteed": min_flaw_mm and gap_mm <= min_flaw_mm,
            "decision_ms_mean": 1000 * float(columns["decision_s"].sum()) / max(count, 1),
            "unit": self.unit,
            "indications": [
                asdict(each) for each in list_indications(self.readings, self.flaws.mask)
            ],
            "unchecked_outliers_mm": self.grid.positions(self.flaws.unchecked_nodes).tolist(),
        }
        return summary | {"notes": _notes(summary)}

    def _raster_seconds(self) -> float:
        """For every node, with as much time standing at each as this scan took."""
        travel, seconds = travel_model(self.rig), self.columns["rig_seconds"]
        standing_s = np.diff(seconds) - travel.path_seconds(self.points_mm)
        dwell_s = (
            max(float(standing_s.mean()), travel.dwell_s) if len(standing_s) else travel.dwell_s
        )
        return self.grid.node_count * (
            travel.step_seconds(self.grid.pitch_mm[0]) - travel.dwell_s + dwell_s
        )


def _notes(summary: dict[str, Any]) -> list[str]:
    """What a reader must not miss, in sentences."""
    notes = []
    if summary["min_flaw_guaranteed"] is False:
        if summary["stop_reason"] in ("points", "rig_seconds"):
            cause = "The budget was too small"
        elif summary["state"] == State.COMPLETED and summary["invalid_points"]:
            cause = "Too many readings failed"
        else:
            cause = "The scan ended too early"
        notes.append(
            f"{cause} to guarantee finding flaws of {summary['min_flaw_mm']:g} mm: "
            f"one of up to {summary['largest_gap_mm']:.1f} mm could have been missed."
        )
    if count := len(summary["unchecked_outliers_mm"]):
        notes.append(
            f"Outlying readings neither confirmed nor ruled out, and not in the map: {count}."
        )
    for key, what in (
        ("invalid_points", "without a valid reading"),
        ("clipped_points", "with a clipped record"),
    ):
        if summary[key]:
            notes.append(f"Points {what}: {summary[key]}.")
    return notes


def write_results(folder: Path) -> ScanResult:
    from flawscout.daemon.pictures import save_overview

    result = ScanResult(folder)
    write_result(folder / RESULT, result.variables(), {"part": result.job.part.name})
    save_overview(result, folder / OVERVIEW)
    with replacing(folder / SUMMARY) as draft:
        draft.write_text(json.dumps(result.summary, indent=2, allow_nan=False) + "\n")
    return result


if __name__ == "__main__":
    try:
        write_results(Path(sys.argv[1]))
    except (BadFileError, WriteError) as error:
        sys.exit(str(error))
