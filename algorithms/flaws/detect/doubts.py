"""Why a scan that shows no flaw may still not have inspected the part."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from flawscout.algorithms.arrays import Bools, Ints
from flawscout.algorithms.crosscheck import along_the_edge, doubts_of
from flawscout.algorithms.flaws.detect.areas import CONFIRMED
from flawscout.algorithms.flaws.detect.flaw_map import FlawMap
from flawscout.algorithms.flaws.detect.verdict import LEAST_SAMPLES, least_peak
from flawscout.algorithms.flaws.model import Kind
from flawscout.algorithms.flaws.sizing import NOISE_FLOOR
from flawscout.algorithms.geometry.coverage import Coverage
from flawscout.algorithms.geometry.gaps import in_gaps, widest_gap_mm
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.readings import Doubt, DoubtKind, Knowledge

# The stated contrast allows for so many standard errors of bad luck, and for a flaw that the trend
# has partly followed.
_LUCK, _ALLOWANCE = 2.0, 1.2
# The model's surface follows a flaw that is wider than this share of the part.
_SMALL_SHARE = 0.1
_SPLIT_SHARE = 0.2
_OF_ONE_SURFACE = (
    DoubtKind.LEVEL,
    DoubtKind.SPREAD,
    DoubtKind.WILD,
    DoubtKind.UNEVEN,
    DoubtKind.EDGE,
    DoubtKind.CLIPPED,
    DoubtKind.SIGNAL,
)
# A soft flaw is found 97 times in 100 when its peak is this many sigmas above `least_peak`.
_SURE_MARGIN = 3.5

_OFF_THE_PART = {
    Kind.DARK: "has next to no signal: that is water, or a part that has lost its echo",
    Kind.WILD: "reads at random: that is water, or a part that has lost its echo",
    Kind.CLIPPED: "reads exactly the same, at the end of the range: that is saturation or no echo",
}


class Evidence:
    """How well the samples of a flaw map have inspected the region of `grid`."""

    def __init__(self, flaws: FlawMap, grid: Grid, knowledge: Knowledge) -> None:
        self._flaws = flaws
        self._model = flaws.model
        self._grid = grid
        self._sizing = flaws.followed.sizing
        self._knowledge = knowledge
        self._areas = flaws.model.coverage.cell_areas_mm2
        self._material = [zone for zone in self._model.zones if zone.kind == Kind.MATERIAL]
        self._has_limit = self._sizing.absolute or knowledge.nominal is not None
        """Whether the user has said which readings are sound."""

    @cached_property
    def largest_gap_mm(self) -> float:
        """The largest flaw that could lie between the readings."""
        return (
            widest_gap_mm(self._read) if self._read.count else float(np.hypot(*self._grid.size_mm))
        )

    def in_gaps(self, diameter_mm: float) -> Ints:
        """Nodes on which a flaw of this size could lie unseen."""
        far = np.flatnonzero(self._read.squared_mm2 > (diameter_mm / 2) ** 2)
        return far if len(far) else in_gaps(self._read, diameter_mm)

    @cached_property
    def least_contrasts(self) -> dict[float, float]:
        """By a flaw's diameter in mm, the faintest that would have been found in every zone, in
        the readings' unit."""
        model, check = self._model, self._flaws.followed
        material = model.zone_numbers > 0
        if not material.any():
            return {}
        if self._sizing.absolute:
            sound = (model.surfaces.sound + model.values - model.compared)[material]
            limits = [each for each in (self._sizing.above, self._sizing.below) if each is not None]
            sound = sound[~self._sizing.passes(sound)]
            if len(sound) == 0:
                return {}
            # Noise must not take the readings back over the threshold.
            margin = NOISE_FLOOR * max(zone.noise for zone in self._material)
            return {
                check.flaw_mm: float(np.abs(sound[:, None] - limits).min(axis=1).max() + margin)
            }
        given = self._knowledge.least_contrast
        if not self._has_noise():
            return {check.flaw_mm: given} if given else {}
        sigma = max(zone.sigma for zone in self._material)
        sure = (least_peak(len(model.nodes)) + _SURE_MARGIN) * sigma
        sure = max(sure, float(model.least_contrast[material].max()))
        contrasts = check.least_contrasts(_ALLOWANCE * CONFIRMED, _LUCK)
        if self._knowledge.nominal is not None:
            # A wall under its tolerance is found, however slowly it gets there.
            nominal = self._knowledge.nominal.flat[model.nodes]
            spare = (model.surfaces.sound + model.values - model.compared - nominal)[material]
            spare += np.broadcast_to(self._knowledge.wall_tolerance(nominal), nominal.shape)[
                material
            ]
            most = float(spare.max()) + sure / 2
            contrasts = {size_mm: float(np.fmin(each, most)) for size_mm, each in contrasts.items()}
        small_mm = max(2.2 * check.flaw_mm, np.sqrt(self._areas.sum()) * _SMALL_SHARE)
        return {check.flaw_mm: sure} | {
            size_mm: min(contrast, _ALLOWANCE * sure)
            if size_mm <= small_mm
            else max(contrast, given or 0)
            for size_mm, contrast in contrasts.items()
            if size_mm > 1.25 * check.flaw_mm
        }

    def doubts(self, min_flaw_mm: float | None) -> list[Doubt]:
        """The model's own, and those of the cross-check that are about other places. Gaps are not
        among them."""
        own = [
            *self._about_the_signal(),
            *self._about_unread_areas(min_flaw_mm),
            *self._about_zones(),
            *self._about_declared_zones(),
            *self._about_outliers(),
        ]
        doubted = np.zeros(self._grid.inside.size, dtype=bool)
        for doubt in own:
            doubted[doubt.nodes] = doubt.kind != DoubtKind.UNCHECKED
        check = replace(
            self._flaws.followed,
            indicated=self._flaws.mask,
            knowledge=self._knowledge,
            ignored=None,
        )
        # Beside water or a step, the readings are bound to vary.
        is_split = any(each.kind in (DoubtKind.ZONES, DoubtKind.OFF_THE_PART) for each in own)
        return own + [
            each
            for each in doubts_of(check)
            if not (is_split and each.kind in _OF_ONE_SURFACE)
            and not (len(each.nodes) and doubted[each.nodes].mean() > 0.5)
        ]

    @cached_property
    def _read(self) -> Coverage:
        """What lies in an indication, or has no reading in the reference either, is no gap."""
        model, grid = self._model, self._grid
        read = np.isfinite(model.compared)
        if read.all() and model.coverage.grid.node_count == grid.node_count:
            return model.coverage
        is_expected = np.isnan(model.values) & model.unread_in_reference
        excused = np.append(is_expected, False)[model.coverage.owner] | self._flaws.mask
        excused.flat[model.nodes[read]] = False
        return Coverage.of(replace(grid, inside=grid.inside & ~excused), model.nodes[read])

    def _has_noise(self) -> bool:
        values = self._model.values[np.isfinite(self._model.compared)]
        return len(values) >= LEAST_SAMPLES and bool(np.ptp(values) > 0)

    def _about_the_signal(self) -> Iterator[Doubt]:
        values = self._model.values[np.isfinite(self._model.compared)]
        if len(values) == 0:
            advice = "Check the coupling, the gain and the gate."
            yield Doubt(DoubtKind.SIGNAL, "No point gave a reading.", advice)
        elif len(values) < LEAST_SAMPLES and not self._has_limit:
            yield Doubt(
                DoubtKind.SIGNAL,
                f"{len(values)} readings are too few to tell flaws from noise.",
                "Measure more, or give --above, --below or --nominal-thickness-mm.",
            )
        elif len(values) >= LEAST_SAMPLES and np.ptp(values) == 0:
            yield Doubt(
                DoubtKind.SIGNAL,
                f"Every reading is {values[0]:.4g}, as if there were no signal or it were "
                "saturated.",
                "Check the gain and the gate.",
            )

    def _about_unread_areas(self, min_flaw_mm: float | None) -> Iterator[Doubt]:
        model = self._model
        unread = np.isnan(model.values) & ~model.unread_in_reference
        unread &= ~self._flaws.mask.flat[model.nodes]
        # With a smallest flaw, an area that could not hide one is left to the cross-check.
        matters = not min_flaw_mm or self.largest_gap_mm > min_flaw_mm
        if unread.any() and not unread.all() and matters:
            yield Doubt(
                DoubtKind.LOST,
                f"{self._share(unread)} of the region gave no reading. On the part, a flaw may "
                "have taken the echo away.",
                "If that is off the part, leave it out of [region].",
                self._nodes(unread),
            )
        uncompared = np.isfinite(model.values) & model.unread_in_reference
        if uncompared.any() and matters:
            yield Doubt(
                DoubtKind.REFERENCE,
                f"The reference has no reading for {self._share(uncompared)} of the region.",
                "Give one that covers it, or a smaller [region].",
                self._nodes(uncompared),
            )

    def _about_zones(self) -> Iterator[Doubt]:
        model = self._model
        for number, zone in enumerate(model.zones):
            own = model.surfaces.zone == number
            if zone.kind != Kind.MATERIAL and own.any() and not self._sizing.absolute:
                yield Doubt(
                    DoubtKind.OFF_THE_PART,
                    f"{self._share(own)} of the region {_OFF_THE_PART[zone.kind]}.",
                    "Leave out of [region] what is off the part, or say what a flaw reads with "
                    "--below or --above.",
                    self._nodes(own),
                )
        found = [
            (number, model.zone_numbers == number)
            for number, zone in enumerate(self._material, 1)
            if not zone.declared and number in model.zone_numbers
        ]
        if len(found) > 1 and not self._has_limit:
            listed = ", ".join(
                f"zone {number} reads {model.typical_value(own):.4g} ({self._share(own)})"
                for number, own in found
            )
            _, *smaller = sorted((own for _, own in found), key=lambda own: -self._areas[own].sum())
            yield Doubt(
                DoubtKind.ZONES,
                f"The part has {len(found)} zones that the job does not account for: {listed}. "
                "Which is sound? A step reads like a flaw of that size.",
                "If all are, declare them in flaws.zones or give --reference; if not, give "
                "--below, --above or --nominal-thickness-mm.",
                self._nodes(np.any(smaller, axis=0)),
            )

    def _about_declared_zones(self) -> Iterator[Doubt]:
        """What fills most of a zone is taken as sound, and may be the flaw."""
        model = self._model
        flawed = self._flaws.mask.flat[model.nodes]
        for number, zone in enumerate(self._material, 1):
            own = model.zone_numbers == number
            if self._has_limit or not zone.declared or not (own & flawed).any():
                continue
            is_like_another = any(
                other is not zone and abs(other.level - zone.level) < NOISE_FLOOR * zone.sigma
                for other in self._material
            )
            share = self._areas[own & flawed].sum() / self._areas[own].sum()
            if share > (_SPLIT_SHARE / 3 if is_like_another else _SPLIT_SHARE):
                yield Doubt(
                    DoubtKind.ZONES,
                    f"Indications fill {100 * share:.0f} % of a declared zone. They may be its "
                    "sound part, and the rest the flaw.",
                    "Give --reference, --below, --above or --nominal-thickness-mm.",
                    self._nodes(own & ~flawed),
                )

    def _about_outliers(self) -> Iterator[Doubt]:
        model, flaws = self._model, self._flaws
        is_within = (
            self._knowledge.nominal is not None
            and not (model.wall_lost & flaws.along_edge.flat[model.nodes]).any()
        )
        if flaws.along_edge.any() and not is_within:
            yield along_the_edge(np.flatnonzero(flaws.along_edge))
        differences = np.abs(model.compared - model.surfaces.sound)[flaws.unchecked]
        least = next(iter(self.least_contrasts.values()), 0)
        strong = flaws.unchecked[self._sizing.absolute | (differences >= least)]
        if len(strong):
            yield Doubt(
                DoubtKind.UNCHECKED,
                f"Strong readings that were not checked: {len(strong)}.",
                "Measure round them, as akm2d-edge does when its budget allows.",
                model.nodes[strong],
            )

    def _share(self, samples: Bools) -> str:
        percent = 100 * self._areas[samples].sum() / self._areas.sum()
        return f"{percent:.0f} %" if percent >= 1 else f"{percent:.1g} %"

    def _nodes(self, samples: Bools) -> Ints:
        return np.flatnonzero(np.append(samples, False)[self._model.coverage.owner])
