"""What a scan has found: so far from its readings, and in the end from the daemon's results."""

import io
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import h5py
import numpy as np

from flawscout.algorithms.arrays import Ints
from flawscout.algorithms.flaws.detect import FlawMap, Readings, map_flaws
from flawscout.algorithms.flaws.filling import shown_nodes
from flawscout.algorithms.flaws.sizing import Indications
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.signals.gate_set import MAIN
from flawscout.protocol.client import Client
from flawscout.protocol.messages import RequestError
from flawscout.settings.job import JobSettings
from flawscout.storage.folder import RESULT, SUMMARY
from flawscout.views import outcome
from flawscout.views.console import maps
from flawscout.views.console.readings import ScanReadings
from flawscout.views.console.wire import Message

_MOST_LISTED = 500
_PAGE_BYTES = 2**20
_CACHED_PAGES = 8


@dataclass(frozen=True)
class Findings:
    points: int
    message: Message
    not_material: Mapping[str, Ints] = field(default_factory=dict)
    """By gate, the points that read a code, a mis-trigger or water. They must not set the scale."""
    pictures: Mapping[str, maps.Picture] = field(default_factory=dict)
    """By gate, the finished maps."""


def findings_so_far(job: JobSettings, readings: ScanReadings) -> Findings:
    """It never says clear: only the daemon's results weigh what could have been missed."""
    grid = readings.grid
    found: dict[str, FlawMap] = {}
    indications: list[Message] = []
    for name, criteria in zip(job.indicating_gates(), job.criteria(grid), strict=True):
        own = Readings(grid, readings.nodes, readings.of_gate(name))
        found[name] = map_flaws(own, criteria.sizing, job.flaws.min_flaw_mm, criteria.knowledge)
        listed = Indications(found[name], criteria.knowledge.is_thickness).worst_first()
        indications += _not_among(
            [each.in_summary() | {"gate": name} for each in listed], indications
        )
    count = len(indications)
    is_flawed = np.logical_or.reduce([flaws.mask for flaws in found.values()])
    message = {
        "final": False,
        "outcome": "indications" if count else "open",
        "headline": f"Indications so far: {count:,}" if count else "Nothing found so far",
        "notes": ["Until the scan ends, the reference is not used."] * bool(job.flaws.reference),
        "indications": indications[:_MOST_LISTED],
        "count": count,
        "outline_mm": maps.outline_mm(grid, is_flawed),
        "zones_mm": maps.zone_borders_mm(grid, next(iter(found.values())).model.zone_map()),
    }
    not_material = {name: _not_material(readings.nodes, flaws) for name, flaws in found.items()}
    return Findings(len(readings), message, not_material)


def final_findings(client: Client, scan: str, job: JobSettings, grid: Grid) -> Findings:
    summary = json.loads(client.fetch(scan, SUMMARY))
    variables = {name: "value_map" if name == MAIN else f"map_{name}" for name in job.gate_tables}
    with h5py.File(_RemoteFile(client, scan, RESULT), "r") as file:
        pictures = {name: maps.picture_of(grid, file[key][()]) for name, key in variables.items()}
        is_flawed = file["flaw_mask"][()].astype(bool)
        doubted = file["doubt_map"][()] > 0 if "doubt_map" in file else np.zeros_like(is_flawed)
        zone_map = file["zone_map"][()] if "zone_map" in file else np.zeros(grid.shape, dtype=int)
    message = _in_words(summary) | {
        "outline_mm": maps.outline_mm(grid, is_flawed),
        "doubts_mm": maps.outline_mm(grid, doubted),
        "zones_mm": maps.zone_borders_mm(grid, zone_map),
    }
    return Findings(summary["points"], message, pictures=pictures)


def _in_words(summary: dict[str, Any]) -> Message:
    thinnest = outcome.describe_thinnest(summary)
    return {
        "final": True,
        "outcome": outcome.outcome_of(summary),
        "headline": outcome.headline(summary),
        "acceptance": summary.get("acceptance"),
        "notes": [
            *outcome.notes_of(summary),
            *[f"Thinnest wall: {thinnest}."] * bool(thinnest),
            f"Could be missed: {outcome.what_could_be_missed(summary)}.",
        ],
        "indications": summary["indications"][:_MOST_LISTED],
        "count": len(summary["indications"]),
    }


def _not_among(indications: list[Message], earlier: list[Message]) -> list[Message]:
    """One that lies in or around an earlier gate's indication is the same flaw."""
    earlier = earlier[:_MOST_LISTED]
    return [each for each in indications if not any(_overlap(each, other) for other in earlier)]


def _overlap(one: Message, other: Message) -> bool:
    return all(
        2 * abs(one[centre] - other[centre]) <= max(one[size], other[size])
        for centre, size in (("x_mm", "width_mm"), ("y_mm", "height_mm"))
    )


def _not_material(nodes: Ints, flaws: FlawMap) -> Ints:
    is_material = np.zeros(flaws.mask.size, dtype=bool)
    is_material[flaws.model.nodes] = True
    return np.flatnonzero(~(is_material & shown_nodes(flaws).ravel())[nodes])


class _RemoteFile(io.RawIOBase):
    """A scan's file, read in place: result.h5 may hold gigabytes of volumes beside its maps."""

    def __init__(self, client: Client, scan: str, name: str) -> None:
        self._fetch = lru_cache(_CACHED_PAGES)(
            lambda offset: client.request("fetch", scan=scan, file=name, offset=offset)
        )
        first = self._fetch(0)
        self._size: int = first["size"]
        self._revision = first["revision"]
        self._position = 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._size}
        self._position = origins[whence] + offset
        return self._position

    def readinto(self, buffer: Any) -> int:
        target = memoryview(buffer).cast("B")
        done = 0
        while done < len(target) and self._position < self._size:
            skipped = self._position % _PAGE_BYTES
            page = self._fetch(self._position - skipped)
            data = page["data"][skipped : skipped + len(target) - done]
            if page["revision"] != self._revision or not data:
                raise RequestError("busy", "the results are being written anew")
            target[done : done + len(data)] = data
            done += len(data)
            self._position += len(data)
        return done
