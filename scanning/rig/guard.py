"""The one guard on motion. Every move but homing is checked and routed here."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from flawscout.algorithms.arrays import Bools, Floats
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.geometry.travel import TravelModel
from flawscout.instruments.bridges.bridge import Bridge, BridgeSettings
from flawscout.instruments.errors import PositionLostError, RefusedError
from flawscout.instruments.outline import XY
from flawscout.settings.region import KeepOut

if TYPE_CHECKING:
    from flawscout.algorithms.routing import FreeSpace, Router

HOMING_WARNING = (
    "homing cannot be routed round keep-out zones: the controller takes its own way to its "
    "switches, so that way must be clear"
)
# A jog out of a zone must end this close to the nearest way out. It allows for a typed position.
_EXIT_WITHIN_MM = 0.5
# Routes keep this much more than the clearance even on a bridge with a finer tolerance_mm.
_LEAST_TOLERANCE_MM = 0.005


class Guard:
    """Keeps the probe within a bridge's limits, and out of its keep-out zones and the regions'.

    Positions are work millimetres. What cannot be done raises RefusedError before anything moves.
    """

    def __init__(self, bridge: BridgeSettings, *regions: KeepOut) -> None:
        self._settings = bridge
        self.tolerance_mm = max(bridge.tolerance_mm, _LEAST_TOLERANCE_MM)
        """How much more than the clearance a commanded path keeps. It grows by the rounding of
        the bridge's steps, once the guard has met the bridge."""
        tables = [("bridge", bridge.keep_out), *(("region", each.keep_out) for each in regions)]
        self.zones = [zone for _, zones in tables for zone in zones]
        clearances_mm = [bridge.clearance_mm, *(each.clearance_mm for each in regions)]
        self.clearance_mm = max(clearances_mm) + bridge.stray_mm
        self._names = [
            f"zone {number} of {table}.keep_out"
            for table, zones in tables
            for number in range(1, len(zones) + 1)
        ]

    @property
    def hinders_homing(self) -> bool:
        """Whether homing moves the probe while there are zones that it could enter."""
        return bool(self.zones) and self._settings.homing

    def objection(self, path_mm: Floats | Sequence[XY]) -> str | None:
        """Why the probe must not follow the straight lines through these points, if it must not.

        It also has to be routed to the first and from the last, so those must do as targets.
        """
        points = np.asarray(path_mm, dtype=float).reshape(-1, 2)
        for x, y in (points.min(axis=0), points.max(axis=0)):
            if reason := self._settings.beyond_limits((x, y)):
                return reason
        if not self.zones:
            return None
        if reason := self.zone_near(points):
            return reason
        first, last = ((x, y) for x, y in points[[0, -1]].tolist())
        rooms = self._space.room_of(first), self._space.room_of(last)
        if None in rooms:
            return self._no_target(first if rooms[0] is None else last)
        return None if rooms[0] == rooms[1] else _no_way(first, last)

    def require_way(self, start_mm: XY, target_mm: XY, path_norm: float) -> None:
        """Raise unless there is a route. Quicker than finding it."""
        if reason := self._settings.beyond_limits(target_mm):
            raise RefusedError(reason)
        if not self.zones:
            return
        room = self._space.room_of(target_mm)
        if room is None:
            raise RefusedError(self._no_target(target_mm))
        if self._space.room_of(self._entry(start_mm, path_norm == 2)) != room:
            raise RefusedError(_no_way(start_mm, target_mm))

    def route(self, start_mm: XY, target_mm: XY, path_norm: float) -> list[XY]:
        """The ends of the moves that take a controller with this `path_norm` to the target."""
        self.require_way(start_mm, target_mm, path_norm)
        if not self.zones:
            return [target_mm]
        straight = path_norm == 2
        if self._space.allows(start_mm, target_mm, straight):
            return [target_mm]
        entry_mm = self._entry(start_mm, straight)
        way_in = [] if entry_mm == start_mm else [entry_mm]
        return way_in + self._router.route(entry_mm, target_mm, straight)

    def start_move(self, bridge: Bridge[Any], target_mm: XY) -> None:
        """Go round the zones, and begin the last move. `bridge.finish_move` waits for it."""
        stops = [target_mm]
        if self.zones:
            stops = self.route(self._meet(bridge), target_mm, bridge.path_norm)
        for stop_mm in stops[:-1]:
            bridge.move_to(stop_mm)
        bridge.start_move(stops[-1])

    def move_to(self, bridge: Bridge[Any], target_mm: XY) -> XY:
        self.start_move(bridge, target_mm)
        return bridge.finish_move()

    def jog_stops(self, bridge: Bridge[Any], target_mm: XY) -> list[XY]:
        """As `route` from where the bridge stands, but an operator may also leave a zone by the
        nearest way."""
        start_mm = self._meet(bridge)
        if self.zones and self._space.zones_at(start_mm):
            exit_mm = self._exit(start_mm, bridge.path_norm == 2)
            if math.dist(exit_mm, target_mm) > _EXIT_WITHIN_MM:
                raise self._inside(start_mm, exit_mm)
            return [exit_mm]
        return self.route(start_mm, target_mm, bridge.path_norm)

    def zone_near(self, path_mm: Floats | Sequence[XY]) -> str | None:
        """As `objection`, but for the zones alone."""
        if self.zones and (near := self._space.zones_near_path(np.asarray(path_mm, dtype=float))):
            return f"the probe would be within {self.clearance_mm:g} mm of {self._names[near[0]]}"
        return None

    def clear_nodes(self, grid: Grid) -> Bools:
        """The (ny, nx) mask of nodes outside the zones and their clearance."""
        if not self.zones:
            return np.ones(grid.shape, dtype=bool)
        return self._space.nodes_in(range(len(self._space.rooms)), grid.x_mm, grid.y_mm)

    def reachable(self, grid: Grid, start_mm: XY) -> Grid:
        """The part of a grid that a probe can reach from a place that `entry` has given."""
        if not self.zones:
            return grid
        room = self._space.room_of(start_mm)
        in_room = self._space.nodes_in([] if room is None else [room], grid.x_mm, grid.y_mm)
        return replace(grid, inside=grid.inside & in_room)

    def entry(self, bridge: Bridge[Any]) -> XY:
        """Where the probe's routes begin: where it stands, or else the way out of a clearance."""
        start_mm = self._meet(bridge)
        return self._entry(start_mm, bridge.path_norm == 2) if self.zones else start_mm

    def with_detours(self, travel: TravelModel) -> TravelModel:
        """The model with which a sampler orders its points so that it seldom has to go round."""
        return replace(travel, obstacles=self._router.obstacles()) if self.zones else travel

    def _no_target(self, place_mm: XY) -> str:
        name = self._names[self._space.nearest_zone(place_mm)]
        return f"{_format(place_mm)} is in {name}, or in its clearance of {self.clearance_mm:g} mm"

    def _meet(self, bridge: Bridge[Any]) -> XY:
        """Where the bridge stands. Some controllers tell their step only once they are asked."""
        if not self.zones and bridge.referenced and bridge.position_mm is None:
            # A bridge of functions may not know. With nothing to go round, any start will do.
            return self._settings.x_limits_mm[0], self._settings.y_limits_mm[0]
        start_mm = _standing_mm(bridge)
        tolerance_mm = self._settings.tolerance_mm + bridge.rounding_mm
        if tolerance_mm > self.tolerance_mm:
            self.tolerance_mm = tolerance_mm
            for cached in ("_space", "_router"):
                vars(self).pop(cached, None)
        return start_mm

    def _entry(self, start_mm: XY, straight: bool) -> XY:
        if self._space.room_of(start_mm) is not None:
            return start_mm
        exit_mm = self._exit(start_mm, straight)
        if self._space.zones_at(start_mm):
            raise self._inside(start_mm, exit_mm)
        return exit_mm

    def _inside(self, start_mm: XY, exit_mm: XY) -> RefusedError:
        name = self._names[self._space.zones_at(start_mm)[0]]
        return RefusedError(
            f"the probe is inside {name}, at {_format(start_mm)}. The nearest way out leads to "
            f"{_format(exit_mm)}: if that way is clear, jog there"
        )

    def _exit(self, start_mm: XY, straight: bool) -> XY:
        for exit_mm in self._space.exits(start_mm):
            if self._space.leads_away(start_mm, exit_mm, straight):
                return exit_mm
        raise RefusedError(
            f"every way from {_format(start_mm)} leads closer to a keep-out zone; lower "
            "clearance_mm, or move the probe with the machine's own controls"
        )

    @cached_property
    def _space(self) -> "FreeSpace":
        # Imported here, so that a rig without zones starts without Shapely.
        from flawscout.algorithms.routing import FreeSpace, disc, polygon

        shapes = [
            disc(zone.centre_mm, zone.diameter_mm)
            if zone.centre_mm and zone.diameter_mm
            else polygon(zone.corners_mm)
            for zone in self.zones
        ]
        settings = self._settings
        limits_mm = settings.x_limits_mm, settings.y_limits_mm
        return FreeSpace(limits_mm, shapes, self.clearance_mm, self.tolerance_mm)

    @cached_property
    def _router(self) -> "Router":
        from flawscout.algorithms.routing import Router

        return Router(self._space, self._settings.speed_mm_s, self._settings.acceleration_mm_s2)


def _standing_mm(bridge: Bridge[Any]) -> XY:
    """A route from a place that the probe has since left would be no protection."""
    bridge.connect()
    if bridge.under_way:
        bridge.make_safe()
    if not bridge.referenced or bridge.position_mm is None:
        error = PositionLostError(bridge.lost_because or "it has not been homed")
        error.instrument = bridge.name
        raise error
    return bridge.position_mm


def _no_way(start_mm: XY, target_mm: XY) -> str:
    return f"keep-out zones leave no way from {_format(start_mm)} to {_format(target_mm)}"


def _format(position_mm: XY) -> str:
    return f"({position_mm[0]:.2f}, {position_mm[1]:.2f}) mm"
