"""What keep-out zones left of a scan's region. The journal stores it, and the result reports it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from flawscout.algorithms.arrays import Bools, Floats
from flawscout.algorithms.geometry.grid import Grid
from flawscout.instruments.bridges.bridge import XY, BridgeSettings
from flawscout.scanning.rig import Guard
from flawscout.settings.loading import validated
from flawscout.settings.region import Region
from flawscout.storage.journal import Journal

_HEADER_KEY = "reach"
_BRIDGE_KEYS = {"driver", "x_limits_mm", "y_limits_mm", "keep_out", "clearance_mm"}


def record_reach(journal: Journal, bridge: BridgeSettings, guard: Guard, entry_mm: XY) -> None:
    """The rig's zones may change before a resume, so each stretch replaces the last record."""
    table = bridge.model_dump(mode="json", include=_BRIDGE_KEYS)
    table["tolerance_mm"] = guard.tolerance_mm
    record = {"bridge": table, "stray_mm": bridge.stray_mm, "entry_mm": entry_mm}
    journal.amend_header(_HEADER_KEY, record)


@dataclass(frozen=True)
class Reach:
    grid: Grid
    """The region's nodes that the probe could reach, or has measured."""
    kept_out: Bools
    """(ny, nx) nodes in the job's own zones or their clearance, which its author left out."""
    unreachable: Bools
    """(ny, nx) nodes that the job asked for, but that the rig's zones cover or zones cut off."""

    @classmethod
    def of(cls, journal: Journal, region: Region, points_mm: Floats) -> Self:
        grid = region.grid()
        record = journal.header().get(_HEADER_KEY)
        if not (record and (record["bridge"]["keep_out"] or region.keep_out)):
            nowhere = np.zeros(grid.shape, dtype=bool)
            return cls(grid, nowhere, nowhere)
        bridge = validated(BridgeSettings, record["bridge"], journal.path)
        # The driver's own settings may be gone with its plug-in, so its share is added here.
        clearance_mm = max(bridge.clearance_mm, region.clearance_mm) + record["stray_mm"]
        bridge = bridge.model_copy(update={"clearance_mm": clearance_mm})
        inside = Guard(bridge, region).reachable(grid, tuple(record["entry_mm"])).inside
        inside.flat[grid.nearest(points_mm)] = True
        missed = region.model_copy(update={"keep_out": ()}).grid().inside & ~inside
        asked_for = Guard(bridge.model_copy(update={"keep_out": ()}), region).clear_nodes(grid)
        return cls(replace(grid, inside=inside), missed & ~asked_for, missed & asked_for)

    @property
    def facts(self) -> dict[str, float]:
        """For the summary."""
        return {
            "keep_out_area_mm2": self._area_mm2(self.kept_out),
            "unreachable_area_mm2": self._area_mm2(self.unreachable),
        }

    @property
    def notes(self) -> list[str]:
        if not self.kept_out.any():
            return []
        area_mm2 = self._area_mm2(self.kept_out)
        return [
            f"Not inspected: {area_mm2:.6g} mm² in the job's keep-out zones and their clearance."
        ]

    @property
    def doubts(self) -> list[str]:
        """Reasons why the part cannot be called clear."""
        if not self.unreachable.any():
            return []
        x_mm, y_mm = self.grid.positions(np.flatnonzero(self.unreachable)).T
        return [
            f"Keep-out zones made {self._area_mm2(self.unreachable):.6g} mm² of the region "
            f"unreachable, within x = {x_mm.min():g} to {x_mm.max():g} mm and y = {y_mm.min():g} "
            f"to {y_mm.max():g} mm. That area was not inspected."
        ]

    def _area_mm2(self, nodes: Bools) -> float:
        return int(nodes.sum()) * self.grid.node_area_mm2
