"""Checks a forced point before it is accepted."""

from functools import lru_cache, partial

from flawscout.instruments.errors import RefusedError
from flawscout.instruments.outline import XY
from flawscout.protocol.messages import Force, RequestError
from flawscout.scanning.rig import Guard, Rig
from flawscout.settings.region import Region

MOST_FORCED_WAITING = 10_000


class Forcing:
    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        # Forced points come by the thousand, and intricate zones take a while to prepare.
        self._guard = lru_cache(1)(partial(Guard, rig.settings.bridge))

    def node_for(self, request: Force, name: str, region: Region, waiting: int) -> XY:
        """The way to it is judged from where the probe last stood, if that is known."""
        position_mm = region.snapped((request.x_mm, request.y_mm))
        if position_mm is None:
            raise RequestError(
                "bad_request",
                f"({request.x_mm:g}, {request.y_mm:g}) mm is outside the region of {name}",
            )
        bridge = self._rig.instruments.bridge
        start_mm = bridge.position_mm or position_mm
        try:
            self._guard(region).require_way(start_mm, position_mm, bridge.path_norm)
        except RefusedError as error:
            raise RequestError("bad_request", str(error)) from error
        if waiting >= MOST_FORCED_WAITING:
            raise RequestError("busy", f"{MOST_FORCED_WAITING} forced points are already waiting")
        return position_mm
