"""Jogging and homing: the moves that an operator asks for between scans."""

import logging
from contextlib import suppress
from typing import Any, NamedTuple

from flawscout.daemon.transport import Result
from flawscout.instruments.bridges.bridge import XY, Bridge
from flawscout.instruments.errors import RefusedError
from flawscout.protocol.messages import Home, Jog
from flawscout.scanning.rig import HOMING_WARNING, Guard, InstrumentSet

log = logging.getLogger(__name__)


class Guards(NamedTuple):
    binding: Guard
    """With the keep-out zones of the rig, and of the scans that have begun or come next."""
    cautious: Guard
    """Also with those of the scan that ended last, whose part may still be there."""


def home(request: Home, guards: Guards, instruments: InstrumentSet) -> Result:
    bridge = instruments.bridge
    warning = {}
    if guards.cautious.hinders_homing:
        log.warning(HOMING_WARNING)
        warning = {"warning": HOMING_WARNING}
    bridge.make_safe()
    bridge.configure()
    if request.probe_at_mm is None:
        bridge.home()
    else:
        bridge.set_position(tuple(request.probe_at_mm))
    return _position(bridge) | warning


def jog(request: Jog, guards: Guards, instruments: InstrumentSet) -> Result:
    """The probe rises before it travels, and sinks after."""
    bridge = instruments.bridge
    target_mm, z_mm = _jog_target(request, bridge)
    stops = [] if target_mm is None else _route(guards, bridge, target_mm)
    if z_mm is not None:
        if not stops:
            _require_room_below(guards.binding, bridge, z_mm)
        bridge.rise_to(z_mm)
    for stop_mm in stops:
        bridge.move_to(stop_mm)
    if z_mm is not None:
        bridge.move_z(z_mm)
    return _position(bridge)


def _route(guards: Guards, bridge: Bridge[Any], target_mm: XY) -> list[XY]:
    with suppress(RefusedError):
        return guards.cautious.jog_stops(bridge, target_mm)
    return guards.binding.jog_stops(bridge, target_mm)


def _require_room_below(guard: Guard, bridge: Bridge[Any], z_mm: float) -> None:
    if bridge.position_mm is None or bridge.z_mm is None or z_mm >= bridge.z_mm:
        return
    if reason := guard.zone_near([bridge.position_mm]):
        raise RefusedError(f"{reason}, so it is not lowered here")


def _jog_target(request: Jog, bridge: Bridge[Any]) -> tuple[XY | None, float | None]:
    """Both parts are checked against the limits before either is begun."""
    if request.relative and bridge.referenced and bridge.position_mm is None:
        raise RefusedError(bridge.lost_because)
    x_mm, y_mm = (request.relative and bridge.position_mm) or (0.0, 0.0)
    target_mm = z_mm = refusal = None
    if request.x_mm is not None and request.y_mm is not None:
        target_mm = x_mm + request.x_mm, y_mm + request.y_mm
        refusal = bridge.settings.beyond_limits(target_mm)
    if request.z_mm is not None:
        z_mm = request.z_mm + ((request.relative and bridge.z_mm) or 0.0)
        refusal = refusal or bridge.settings.z_beyond_limits(z_mm)
    if refusal:
        raise RefusedError(refusal)
    return target_mm, z_mm


def _position(bridge: Bridge[Any]) -> Result:
    x_mm, y_mm = bridge.position_mm or (None, None)
    height = {} if bridge.z_mm is None else {"z_mm": bridge.z_mm}
    return {"x_mm": x_mm, "y_mm": y_mm, **height}
