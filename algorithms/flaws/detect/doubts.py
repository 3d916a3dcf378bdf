"""Why a scan that shows no flaw may still not have inspected the part."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from flawscout.algorithms.arrays import Bools, Floats
from flawscout.algorithms.flaws.detect.flaw_map import FlawMap
from flawscout.algorithms.flaws.detect.verdict import LEAST_SAMPLES, least_peak
from flawscout.algorithms.flaws.model import Kind
from flawscout.algorithms.flaws.sizing import thinnest_sample
from flawscout.algorithms.geometry.coverage import Coverage
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.geometry.parts import connected_parts
from flawscout.algorithms.readings import Knowledge, Sizing

# A soft flaw is found 97 times in 100 when its peak is this many sigmas above `least_peak`.
_SURE_MARGIN = 3.5
# With a least contrast of this many sigmas, a poor fit hides nothing that matters.
_SURE_SIGMAS = 7.0
# Sound material varies widely when its range is more than this share of its level, plus this many
# sigmas of its noise.
_WIDE_SHARE, _WIDE_SIGMAS = 0.1, 10.0

_OFF_THE_PART = {
    Kind.DARK: "has next to no signal: that is water, or a part that has lost its echo",
    Kind.WILD: "reads at random: that is water, or a part that has lost its echo",
    Kind.CLIPPED: "reads exactly the same, at the end of the range: that is saturation or no echo",
}


class Evidence:
    """How well the samples of a flaw map have inspected the part."""

    def __init__(self, flaws: FlawMap, sizing: Sizing, knowledge: Knowledge) -> None:
        self._flaws = flaws
        self._model = flaws.model
        self._grid = flaws.model.coverage.grid
        self._sizing = sizing
        self._knowledge = knowledge
        self._areas = flaws.model.coverage.cell_areas_mm2
        self._material = [zone for zone in self._model.zones if zone.kind == Kind.MATERIAL]
        self._has_limit = sizing.absolute or knowledge.nominal is not None
        """Whether the user has said which readings are sound."""

    @cached_property
    def largest_gap_mm(self) -> float:
        """The largest flaw that could lie between the readings.

        What the reference part has no reading for either is not counted.
        """
        model, grid = self._model, self._grid
        read = np.isfinite(model.compared)
        if not read.any():
            return float(np.hypot(*grid.size_mm))
        if read.all():
            return 2 * model.coverage.radius_mm
        expected = np.append(self._is_expected_unread(), False)[model.coverage.owner]
        wanted = Grid(grid.x_mm, grid.y_mm, grid.inside & ~expected)
        return 2 * Coverage.of(wanted, model.nodes[read]).radius_mm

    def least_contrast(self) -> float | None:
        """The faintest flaw that would have been found in every zone, in the readings' unit."""
        model = self._model
        material = model.zone_numbers > 0
        if not material.any():
            return None
        if self._sizing.absolute:
            sound = (model.surfaces.sound + model.values - model.compared)[material]
            limits = [each for each in (self._sizing.above, self._sizing.below) if each is not None]
            sound = sound[~self._sizing.passes(sound)]
            return float(np.abs(sound[:, None] - limits).min(axis=1).max()) if len(sound) else None
        if not self._has_noise():
            return self._knowledge.least_contrast
        sigma = max(zone.sigma for zone in self._material)
        sure = (least_peak(len(model.nodes)) + _SURE_MARGIN) * sigma
        return max(sure, float(model.least_contrast[material].max()))

    def doubts(self, min_flaw_mm: float | None) -> list[str]:
        """Each says what to look at, and what settles it. Gaps are not among them."""
        return [
            *self._about_the_signal(),
            *self._about_unread_areas(min_flaw_mm),
            *self._about_zones(),
            *self._about_surfaces(),
            *self._about_outliers(),
        ]

    def _has_noise(self) -> bool:
        values = self._model.values[np.isfinite(self._model.compared)]
        return len(values) >= LEAST_SAMPLES and bool(np.ptp(values) > 0)

    def _is_expected_unread(self) -> Bools:
        return np.isnan(self._model.values) & self._model.unread_in_reference

    def _about_the_signal(self) -> Iterator[str]:
        values = self._model.values[np.isfinite(self._model.compared)]
        if len(values) == 0:
            yield "No point gave a reading. Check the coupling, the gain and the gate."
        elif len(values) < LEAST_SAMPLES and not self._has_limit:
            yield (
                f"{len(values)} readings are too few to tell flaws from noise. Measure more, or "
                "give --above, --below or --nominal-thickness-mm."
            )
        elif len(values) >= LEAST_SAMPLES and np.ptp(values) == 0:
            yield (
                f"Every reading is {values[0]:.4g}, as if there were no signal or it were "
                "saturated. Check the gain and the gate."
            )

    def _about_unread_areas(self, min_flaw_mm: float | None) -> Iterator[str]:
        model = self._model
        unread = np.isnan(model.values) & ~model.unread_in_reference
        unread &= ~self._flaws.mask.flat[model.nodes]
        # With a smallest flaw, an area that could not hide one does not matter.
        matters = not min_flaw_mm or self.largest_gap_mm > min_flaw_mm
        if unread.any() and not unread.all() and matters:
            yield (
                f"{self._share(unread)} of the region gave no reading, {self._place(unread)}. If "
                "that is off the part, leave it out of [region]; on the part, a flaw may have "
                "taken the echo away."
            )
        uncompared = np.isfinite(model.values) & model.unread_in_reference
        if uncompared.any() and matters:
            yield (
                f"The reference has no reading for {self._share(uncompared)} of the region, "
                f"{self._place(uncompared)}. Give one that covers it, or a smaller [region]."
            )

    def _about_zones(self) -> Iterator[str]:
        model = self._model
        for number, zone in enumerate(model.zones):
            own = model.surfaces.zone == number
            if zone.kind != Kind.MATERIAL and own.any() and not self._sizing.absolute:
                yield (
                    f"{self._share(own)} of the region, {self._place(own)}, "
                    f"{_OFF_THE_PART[zone.kind]}. Leave out of [region] what is off the part, or "
                    "say what a flaw reads with --below or --above."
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
            yield (
                f"The part has {len(found)} zones that the job does not account for: {listed}. "
                "Which is sound? A step reads like a flaw of that size. If all are, declare them "
                "in flaws.zones or give --reference; if not, give --below, --above or "
                "--nominal-thickness-mm."
            )

    def _about_surfaces(self) -> Iterator[str]:
        if self._has_limit or not self._has_noise():
            return
        model = self._model
        least = self._knowledge.least_contrast or 0
        for number, zone in enumerate(self._material, 1):
            own = model.zone_numbers == number
            if not own.any():
                continue
            name = f"zone {number}" if len(self._material) > 1 else "the part"
            typical = abs(model.typical_value(own))
            wide = max(_WIDE_SHARE * typical + _WIDE_SIGMAS * zone.noise, least)
            if zone.variation > wide:
                yield (
                    f"What passes for sound material in {name} varies by {zone.variation:.3g}, "
                    "which may be a broad flaw. Look at the map, and give "
                    "--nominal-thickness-mm, --below, --above or --reference."
                )
            elif self._knowledge.reference is not None and abs(zone.level) > wide:
                yield (
                    f"All of {name} differs from the reference by {zone.level:.3g}. Check the "
                    "gain, and that it is the same kind of part."
                )
            elif zone.fits_poorly() and zone.sigma * _SURE_SIGMAS > least:
                yield (
                    f"The readings of {name} scatter by {zone.sigma:.3g} about a smooth surface, "
                    f"but their noise is only {zone.noise:.3g}, so flaws may hide in that pattern. "
                    "Look at the map, and give --least-contrast, --nominal-thickness-mm, "
                    "--reference or flaws.zones."
                )

    def _about_outliers(self) -> Iterator[str]:
        model, flaws = self._model, self._flaws
        differences = np.abs(model.compared - model.surfaces.sound)[flaws.unchecked]
        strong = flaws.unchecked[
            self._sizing.absolute | (differences >= (self.least_contrast() or 0))
        ]
        if len(strong):
            x_mm, y_mm = self._grid.position(int(model.nodes[strong[0]]))
            yield (
                f"Strong readings that were not checked: {len(strong)}, the first at "
                f"({x_mm:g}, {y_mm:g}) mm. Measure round them, as akm2d-edge does when its budget "
                "allows."
            )
        sample = thinnest_sample(flaws)
        if (
            sample is not None
            and model.wall_lost[sample]
            and not flaws.mask.flat[model.nodes[sample]]
        ):
            x_mm, y_mm = self._grid.position(int(model.nodes[sample]))
            yield (
                f"The wall reads {model.values[sample]:.4g} at ({x_mm:g}, {y_mm:g}) mm, but not "
                "around it. Measure there again: it is a very small pit or a false reading."
            )

    def _share(self, samples: Bools) -> str:
        percent = 100 * self._areas[samples].sum() / self._areas.sum()
        return f"{percent:.0f} %" if percent >= 1 else f"{percent:.1g} %"

    def _place(self, samples: Bools) -> str:
        """Where the largest connected area of these samples lies."""
        parts = connected_parts(np.append(samples, False)[self._model.coverage.owner]).ravel()
        largest = np.flatnonzero(parts == np.bincount(parts, parts > 0).argmax())
        positions: Floats = self._grid.positions(largest)
        (left, bottom), (right, top) = positions.min(axis=0), positions.max(axis=0)
        return f"mostly within x {left:g} to {right:g} and y {bottom:g} to {top:g} mm"
