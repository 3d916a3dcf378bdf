"""Flies paths, and returns only records whose places are proven."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flawscout.algorithms.arrays import Floats, Ints
from flawscout.algorithms.motion import NO_NODE, Flight, Path, Profile
from flawscout.algorithms.signals.pulse_delay import Crossing, delay_between, edges
from flawscout.instruments.digitizers.burst import Burst
from flawscout.instruments.errors import RefusedError
from flawscout.scanning.flight.pulse_check import require_matching, spare_records
from flawscout.scanning.flight.pulse_lead import with_lead
from flawscout.scanning.rig import Guard, InstrumentSet

log = logging.getLogger(__name__)

# To measure the delay, an edge is crossed again from this far on each side, or this many shots.
_CROSSING_MM = 10.0
_CROSSING_SHOTS = 12
# Each try costs a second or two, and a part without a steady edge would never give an answer.
_MOST_DELAY_TRIES = 3


class PathRefusedError(RefusedError):
    """The guard or the bridge does not allow a path. The probe has not set out on it."""


class Flown(NamedTuple):
    """One flight of a path. Each array has an entry for each record of the burst."""

    path: Path
    """As the bridge flew it."""
    profile: Profile
    burst: Burst
    values: Floats
    places_mm: Floats
    """Where the shots fell, by the delay that is known."""
    times_s: Floats
    """When, on the rig's clock."""

    @property
    def kept(self) -> Ints:
        """The records that belong to a node."""
        return np.flatnonzero(self.path.nodes != NO_NODE)


@dataclass
class Flyer:
    """Flies the paths of one stretch of a scan, and learns the rig's delay on the way."""

    instruments: InstrumentSet
    guard: Guard
    flight: Flight
    allowed_mm: float
    """An error of position below this is left uncorrected."""
    delay_s: float | None
    """From a pulse to its shot; None until it is known."""
    read: Callable[[Burst], Floats]
    """Gates the records."""
    lower_probe: Callable[[], None]
    on_delay: Callable[[float], None]
    """Told the delay when it has been measured, before any record is placed by it."""
    _delay_tries: int = 0

    def allowed_part(self, path: Path) -> Path:
        """The path; or, if the guard objects to it, a piece from its first node on that it does not
        object to, if there is one."""
        if not self.guard.objection(path.points_mm):
            return path
        first = int(np.argmax(path.nodes != NO_NODE))
        count = len(path.nodes) - first
        while count > 1:
            piece = path.piece(first, first + count)
            if not self.guard.objection(piece.points_mm):
                return piece
            count //= 2
        return path

    def fly(self, path: Path, meanwhile: Callable[[], None]) -> Flown:
        """`meanwhile` runs in another thread while the bridge moves.

        The first path that crosses an edge also measures the delay, and is flown again if that
        has put its shots off their nodes. Raises PulseError if records and pulses do not match.
        """
        flown = self._fly_once(self._with_lead(path), meanwhile)
        if self.delay_s is None and self._delay_tries < _MOST_DELAY_TRIES:
            self._measure_delay(flown)
            if (corrected := self._with_lead(path)) is not path:
                return self._fly_once(corrected, meanwhile)
        return flown

    def _with_lead(self, path: Path) -> Path:
        return with_lead(path, self.delay_s or 0, self.flight, self._acceleration, self.allowed_mm)

    @property
    def _acceleration(self) -> float:
        return float(self.instruments.bridge.settings.acceleration_mm_s2)

    def _fly_once(self, path: Path, meanwhile: Callable[[], None]) -> Flown:
        instruments = self.instruments
        bridge = instruments.bridge
        if reason := self.guard.objection(path.points_mm):
            raise PathRefusedError(reason)
        profile = self.flight.profile(path, self._acceleration)
        pulses_s = profile.times_at(path.shots_mm)
        with _refusing_the_path():
            self.guard.start_move(bridge, path.start_mm)
        bridge.await_arrival()
        self.lower_probe()
        instruments.follow_pulses(_highest_rate_hz(path))
        instruments.digitizer.arm(len(path.nodes) + spare_records(len(path.nodes)))
        began_s = bridge.clock.now()
        with _refusing_the_path():
            bridge.start_path(path, profile.seconds)
        with ThreadPoolExecutor(1, "planner") as thread:
            thinking = thread.submit(meanwhile)
            bridge.await_arrival()
            burst = instruments.digitizer.collect()
        thinking.result()
        instruments.check()
        burst = require_matching(burst, pulses_s)
        places_mm = profile.positions_at(pulses_s + (self.delay_s or 0))
        return Flown(path, profile, burst, self.read(burst), places_mm, began_s + pulses_s)

    def _measure_delay(self, flown: Flown) -> None:
        found = edges(flown.values)
        if not len(found):
            return
        edge = found[np.linalg.norm(flown.places_mm[found] - flown.path.end_mm, axis=1).argmin()]
        shots_mm = flown.path.shots_mm
        is_near = np.abs(shots_mm - shots_mm[edge]) <= _CROSSING_MM
        is_near[max(edge - _CROSSING_SHOTS, 0) : edge + _CROSSING_SHOTS + 1] = True
        first, last = np.flatnonzero(is_near)[[0, -1]]
        try:
            back = self._fly_once(flown.path.piece(first, last + 1).backwards(), lambda: None)
        except PathRefusedError:
            return
        self._delay_tries += 1
        along_mm = shots_mm[is_near]
        back_speeds = back.profile.speeds_at(back.path.shots_mm)
        self.delay_s = delay_between(
            Crossing(along_mm, flown.profile.speeds_at(along_mm), flown.values[is_near]),
            Crossing(along_mm, -back_speeds[::-1], back.values[::-1]),
        )
        if self.delay_s is not None:
            log.info("shots come %.2f ms after their pulses", 1000 * self.delay_s)
            self.on_delay(self.delay_s)


@contextmanager
def _refusing_the_path() -> Iterator[None]:
    try:
        yield
    except RefusedError as error:
        raise PathRefusedError(str(error)) from error


def _highest_rate_hz(path: Path) -> float:
    """By the top speed alone, which holds even if the bridge speeds up faster than its model."""
    return path.speed_mm_s / float(np.diff(path.shots_mm).min(initial=path.along_mm[-1]))
