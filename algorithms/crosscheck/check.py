"""Whether the readings outside the indications are all alike, and within the user's limits."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from flawscout.algorithms.arrays import Bools, Floats, Ints
from flawscout.algorithms.crosscheck.background import LEAST_READINGS, Background
from flawscout.algorithms.crosscheck.outlines import Anomaly, Skirts
from flawscout.algorithms.crosscheck.windows import FALSE_ALARMS, Windows
from flawscout.algorithms.crosscheck.zone import ZoneCheck, ZoneReadings
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.readings import (
    DoubtKind,
    Knowledge,
    Reference,
    Sizing,
    are_dead,
    find_codes,
    resolution,
)

# A loss of wall is certain when it is this many sigmas of the noise.
_CERTAIN = 5.0
# Plate is rolled over its nominal thickness by this multiple of the tolerance under it.
_ROLLED_OVER = 1.3


@dataclass(frozen=True, eq=False)
class CrossCheck:
    """`values` are the raw readings at `nodes`, NaN where one was lost."""

    grid: Grid
    nodes: Ints
    values: Floats
    indicated: Bools
    """(ny, nx) the indications' nodes."""
    flaw_mm: float
    """The size of the smallest window."""
    sizing: Sizing
    knowledge: Knowledge
    ignored: Bools | None = None
    """(ny, nx) where the readings play no part."""

    @cached_property
    def raw(self) -> Floats:
        """NaN at codes too."""
        is_lost = find_codes(self.values, self.knowledge.no_data) | ~np.isfinite(self.values)
        return np.where(is_lost, np.nan, self.values)

    @cached_property
    def zones(self) -> list[tuple[Ints, ZoneCheck]]:
        """Each with the numbers of its readings."""
        numbers = self.knowledge.zones
        zone = np.zeros(len(self.nodes), dtype=np.int64)
        if numbers is not None:
            # A beam that straddles a border reads something between its sides.
            box = 2 * np.ceil(self.flaw_mm / 4 / np.array(self.grid.pitch_mm[::-1])).astype(int) + 1
            is_mixed = ndimage.maximum_filter(numbers, box) != ndimage.minimum_filter(numbers, box)
            zone = np.where(is_mixed, -1, numbers).ravel()[self.nodes]
        if self._reference:
            zone[self._reference.missing.ravel()[self.nodes]] = -1
        if self.ignored is not None:
            zone[self.ignored.ravel()[self.nodes]] = -1
        members = (np.flatnonzero(zone == number) for number in np.unique(zone[zone >= 0]))
        return [(own, check) for own in members if (check := self._zone_check(own))]

    def anomalies(self, false_alarms: float = FALSE_ALARMS) -> Iterator[Anomaly]:
        """Places that differ by more than chance does in that share of scans. Several may be of
        the same place. With a threshold, the user has said what a flaw reads."""
        reference = self.knowledge.reference
        for (own, zone), corrected in zip(self.zones, self.without_rows, strict=True):
            outside = ~self.indicated.flat[zone.nodes]
            for kind, flags in (
                (DoubtKind.LIMIT, self.breaks),
                (DoubtKind.LOST, np.isnan(self.raw)),
            ):
                if (flags[own] & outside).any():
                    answer = zone.share(kind, flags[own])
                    yield from zone.anomalies([answer], false_alarms)
            if not self.sizing.absolute:
                for each in filter(None, (corrected, zone)):
                    yield from each.anomalies(each.levels, false_alarms)
                each = corrected or zone
                good = None if reference is None else reference.ravel()[zone.nodes]
                yield from each.anomalies(each.wilds, false_alarms)
                yield from each.anomalies([each.spread], false_alarms)
                yield from zone.anomalies([zone.repeated(self.raw[own], good)], false_alarms)

    @cached_property
    def breaks(self) -> Bools:
        """Which readings pass a threshold or are under the wall's tolerance."""
        return np.asarray(self.sizing.passes(self.raw) | self.beyond_nominal(-1))

    @cached_property
    def real_breaks(self) -> Bools:
        """Those that do not look like a gate's false trigger."""
        breaks = self.breaks.copy()
        others = self.raw[~breaks & np.isfinite(self.raw)]
        if breaks.any() and len(others):
            breaks[breaks] = ~are_dead(self.raw[breaks], float(np.median(others)))
        return breaks

    @cached_property
    def breaks_a_rule(self) -> Bools:
        lowest, highest, least_share = (
            np.nan if each is None else each.ravel()[self.nodes] for each in self.knowledge.allowed
        )
        raw, sound = self.raw, np.where(np.isnan(self.good), self.sound, self.good)
        return np.asarray((raw < lowest) | (raw > highest) | (raw < least_share * sound))

    def beyond_nominal(self, side: int) -> Bools:
        """Which readings are surely over (1) or under (-1) the wall's tolerance."""
        if self.knowledge.nominal is None:
            return np.zeros(len(self.nodes), dtype=bool)
        nominal = self.knowledge.nominal.ravel()[self.nodes]
        noise = max((zone.background.noise for _, zone in self.zones), default=0)
        allowed = self.knowledge.wall_tolerance(nominal) * (_ROLLED_OVER if side > 0 else 1)
        allowed = np.maximum(allowed, _CERTAIN * noise)
        return np.asarray(side * (self.raw - nominal) > allowed)

    @cached_property
    def sound(self) -> Floats:
        """What the rest would read at each place; NaN on the border of a zone."""
        sound = np.full(len(self.nodes), np.nan)
        for own, zone in self.zones:
            sound[own] = self.raw[own] - zone.residuals
        return sound

    @cached_property
    def good(self) -> Floats:
        """The least that the reference reads at or beside each place, at its own gain."""
        return (
            self._reference.lowest(self.nodes)
            if self._reference
            else np.full(len(self.nodes), np.nan)
        )

    @property
    def has_row_offsets(self) -> bool:
        return any(self.without_rows)

    def least_contrasts(self, strength: float, luck: float) -> dict[float, float]:
        """By a flaw's diameter in mm: the peak of a soft one that differs by this multiple of what
        chance reaches, and `luck` standard errors more. The worst zone counts."""
        contrasts: dict[float, float] = {}
        for _, zone in self.zones:
            needed = strength * zone.windows.least_z()[:, 0, 0] + luck
            for size_mm, contrast in zone.least_contrasts(needed):
                key = self.flaw_mm * round(size_mm / self.flaw_mm, 1)
                contrasts[key] = max(contrasts.get(key, 0), contrast)
        return dict(sorted(contrasts.items()))

    @cached_property
    def _reference(self) -> Reference | None:
        readings = self.knowledge.reference
        has_gain = not self.knowledge.is_thickness
        return None if readings is None else Reference(readings, self.knowledge.no_data, has_gain)

    @cached_property
    def _compared(self) -> Floats:
        if self._reference is None:
            return self.raw
        windows = Windows(self.grid, self.nodes, self.flaw_mm)
        crowding = windows.per_cell(np.ones(len(self.nodes))).flat[windows.cell_of]
        return self._reference.differences(self.nodes, self.raw, 1 / crowding)

    def _zone_check(self, own: Ints) -> ZoneCheck | None:
        nodes, values = self.nodes[own], self._compared[own]
        read = np.isfinite(values)
        outside = ~self.indicated.flat[nodes]
        if (read & outside).sum() < LEAST_READINGS:
            return None
        step = resolution(self.raw[own][read])
        # Noise of one step's width makes rounded readings as good as any others.
        values = values + step * np.random.default_rng(0).uniform(-0.5, 0.5, len(values))
        least_noise = max(step / 2, self.knowledge.least_noise) or 1.0
        least_level = max(1.25 * step, self.knowledge.least_contrast or 0)
        if (
            self.knowledge.nominal is not None
            and np.isfinite(self.knowledge.nominal.flat[nodes]).all()
        ):
            # A new wall varies that much.
            tolerance = self.knowledge.wall_tolerance(self.knowledge.nominal.flat[nodes])
            least_level = max(least_level, float(np.min(tolerance)) / 2)
        windows = Windows(self.grid, nodes, self.flaw_mm)
        points_mm = self.grid.positions(nodes)
        faint = np.zeros(len(nodes), dtype=bool)
        if not outside.all():
            skirts = Skirts(self.grid, self.indicated, nodes)
            far = read & ~skirts.near
            rest = far if 4 * far.sum() > max(read.sum(), 4 * LEAST_READINGS) else read & outside
            around = Background.of(windows, points_mm, values, rest, least_noise)
            # A threshold's outline has nothing to do with the flaw's peak.
            edge_share = 1.0 if self.sizing.absolute else self.sizing.ratio
            settled, faint = skirts.readings(values - around.fitted, around.noise, edge_share)
            outside = ~settled
            outside &= ~(self.indicated.flat[nodes] & self.sizing.absolute)
            if (read & outside).sum() < LEAST_READINGS:
                return None
        given = nodes, values, self.indicated.flat[nodes], outside, faint, least_noise, least_level
        return ZoneCheck(windows, ZoneReadings(*given))

    @cached_property
    def without_rows(self) -> list[ZoneCheck | None]:
        """For each of `zones`: the same less the offsets of its rows, if it has any."""
        return [zone.without_row_offsets() for _, zone in self.zones]
