"""The readings of one zone of like material, each window held against the rest."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from flawscout.algorithms.arrays import Bools, Floats, Ints
from flawscout.algorithms.crosscheck.background import LEAST_READINGS, Background
from flawscout.algorithms.crosscheck.outlines import Anomaly
from flawscout.algorithms.crosscheck.questions import Answer, Questions
from flawscout.algorithms.crosscheck.windows import Windows
from flawscout.algorithms.geometry.parts import connected_parts
from flawscout.algorithms.readings import BISQUARE_CUT, DoubtKind, row_offsets

_ROUNDS = 3
_MOST_ANOMALIES = 20
# Of the zone, this share must be left to compare with.
_LEAST_REST = 0.4
# A broad flaw looks up to this many times weaker while the trend is still fitted through it.
_MOST_ABSORBED = 2.0
# The mean of a bell-shaped flaw over a square as wide as its 6 dB outline, as a share of its peak.
_SOFT_MEAN = 0.65
# A level that just matters is missed every other time.
_FLOOR_MARGIN = 1.3


class ZoneReadings(NamedTuple):
    """The arrays have one entry for each reading."""

    nodes: Ints
    values: Floats
    """NaN where one is lost."""
    indicated: Bools
    outside: Bools
    """Of the indications and their skirts. Only these count."""
    faint: Bools
    """These count by their level alone."""
    least_noise: float
    least_level: float
    """A place matters if its peak reaches this."""


class ZoneCheck:
    """Asks every question of the readings of one zone.

    What differs would widen the null if it stayed in the rest. So it is left out, and all is asked
    again. So is the largest window that differs most, on trial: a broad flaw bends the trend
    towards itself until it is left out.
    """

    def __init__(self, windows: Windows, given: ZoneReadings, has_rows: bool = True) -> None:
        self.windows = windows
        self.nodes = given.nodes
        self.points_mm = windows.grid.positions(given.nodes)
        self.read = given.outside & np.isfinite(given.values)
        self._given = given
        values = np.where(self.read, given.values, np.nan)
        self._rows = row_offsets(windows.grid, given.nodes, values) if has_rows else None
        self._first: tuple[list[Answer], Floats] | None = None
        self._ask(self.read)
        for _ in range(_ROUNDS - 1):
            rest = self.read & ~self._odd_cells().flat[windows.cell_of]
            is_enough = np.count_nonzero(windows.per_cell(rest)) >= _LEAST_REST * self._cells_read
            if np.array_equal(rest, self.rest) or not is_enough or rest.sum() < LEAST_READINGS:
                break
            self._ask(rest)

    def without_row_offsets(self) -> "ZoneCheck | None":
        """The same check of the readings less their rows' offsets; None if they have none."""
        if self._rows is None:
            return None
        given = self._given
        values = given.values - self._rows.offsets
        known = np.isfinite(values)
        if (self.read & known).sum() < LEAST_READINGS:
            return None
        given = given._replace(
            values=values, indicated=given.indicated | ~known, outside=self.read & known
        )
        return ZoneCheck(self.windows, given, has_rows=False)

    @cached_property
    def spread(self) -> Answer:
        background = self.background
        residuals = np.where(self.read & self.rest, self.residuals, np.nan)
        # A wild reading here and there is the gauge's, and a question of its own.
        residuals[background.wild | self._given.faint] = np.nan
        return self.questions.spread(
            residuals,
            background.grain_mm2,
            max(self._given.least_noise, self._given.least_level / BISQUARE_CUT),
        )

    def least_contrasts(self, needed: Floats) -> Iterator[tuple[float, float]]:
        """For the size of each square, the peak of a soft flaw that lifts it by `needed` standard
        errors, in nine places of ten."""
        windows = self.windows
        has_readings = windows.per_cell(self.read) > 0
        for shape in range(windows.squares):
            answers = self.levels + (self._first[0] if self._first else [])
            errors = np.min([each.errors[shape] for each in answers], axis=0)[has_readings]
            level = max(needed[shape] * np.quantile(errors, 0.9), _FLOOR_MARGIN * self.least_level)
            # On an uneven part, a lesser flaw stays a doubt.
            level = max(level, 0.75 * self.background.unevenness(self.rest))
            size_mm = windows.boxes[shape, 0] * np.sqrt(windows.cell_mm2)
            yield float(size_mm), float(f"{level / _SOFT_MEAN:.4g}")

    @property
    def row_sigma(self) -> float:
        return self._rows.sigma if self._rows else 0.0

    @property
    def least_level(self) -> float:
        """Rows are too few to show how far chance takes the mean of some."""
        rows = BISQUARE_CUT * self.row_sigma
        return float(max(self._given.least_level / 2, self.background.noise, rows))

    def anomalies(self, answers: list[Answer], false_alarms: float) -> Iterator[Anomaly]:
        """Of answers to like questions: the places that chance does not explain, the surest
        first."""
        windows = self.windows
        least_z = windows.least_z(false_alarms)
        for sign in (1, -1) if answers else ():
            z = sign * np.array([each.z for each in answers])
            differs = (z >= least_z).any(axis=0)
            if not differs.any():
                continue
            strengths = z / windows.least_z()
            # A large window differs wherever it touches a strong flaw. Its middle says more.
            best = strengths.max(axis=(0, 1))
            places = connected_parts(np.asarray(differs.any(axis=0)))
            tops = ndimage.maximum_position(best, places, np.arange(1, places.max() + 1))
            for top in sorted(tops, key=lambda top: -best[top])[:_MOST_ANOMALIES]:
                own = differs & (places == places[top])
                cells = windows.covered(own)
                # A strip differs wherever it crosses a flaw, and says little of its shape.
                own[windows.squares :] &= not own[: windows.squares].any()
                which, *at = map(int, np.unravel_index((strengths * own).argmax(), z.shape))
                anomaly = self._anomaly(answers[which], tuple(at), cells, float(best[top]))
                if anomaly.kind != DoubtKind.LEVEL or anomaly.peak >= self._given.least_level:
                    yield anomaly

    def share(self, kind: DoubtKind, flags: Bools) -> Answer:
        """Of the readings that are lost, or that break a limit."""
        lost = np.isnan(self._given.values) & ~self._given.indicated
        counted = self.read | (lost & (kind == DoubtKind.LOST))
        answer = self.questions.share(kind, flags, counted)
        # Within the indications they say nothing new, but they are part of the outline.
        return replace(answer, scores=np.where(counted, answer.scores, flags))

    def repeated(self, raw: Floats, good: Floats | None) -> Answer:
        """The share that reads exactly as the next reading does, unless a `good` part does too."""
        tame = self.read & ~self.background.wild
        flags = np.zeros(len(raw), dtype=bool)
        if len(np.unique(raw[tame])) < tame.sum():
            own = np.flatnonzero(tame)
            tree = cKDTree(self.points_mm[own], balanced_tree=False, compact_nodes=False)
            beside = own[tree.query(tree.data, [2])[1][:, 0]]
            flags[own] = (raw[own] == raw[beside]) & (good is None or good[own] != good[beside])
        return self.questions.share(DoubtKind.CLIPPED, flags, tame)

    @cached_property
    def extent(self) -> Bools:
        """(ny, nx) the nodes near its readings."""
        counts = self.windows.sums(self.windows.per_cell(np.ones(len(self.nodes))))
        return self.windows.nodes_of(counts[0] > 0.5)

    @cached_property
    def _cells_read(self) -> int:
        return int(np.count_nonzero(self.windows.per_cell(self.read)))

    def _ask(self, rest: Bools) -> None:
        self.rest = rest
        self.background = background = Background.of(
            self.windows, self.points_mm, self._given.values, rest, self._given.least_noise
        )
        self.residuals = self._given.values - background.fitted
        is_far = (np.abs(self.residuals) > self._given.least_level) & ~self._given.faint
        if self._first:
            # Far from the rest its trend is a guess, which must not make readings wild.
            is_far &= np.abs(self._first[1]) > BISQUARE_CUT * 0.75 * background.scatter
        self.background = background = replace(background, wild=background.wild & is_far)
        among = rest | (np.isnan(self._given.values) & ~self._given.indicated)
        self.questions = questions = Questions(self.windows, self.points_mm, among)
        tame = np.where(self.read & ~background.wild, self.residuals, np.nan)
        self.levels = questions.level(tame, background, self.least_level)
        self._first = self._first or (self.levels, self.residuals)
        for each, first in zip(self.levels, self._first[0], strict=True):
            most = _MOST_ABSORBED * np.maximum(first.means * np.sign(each.means), 0) / each.errors
            np.clip(each.z, -most, most, out=each.z)
        self.wilds = []
        if (self.read & background.wild).any():
            self.wilds = [
                questions.share(DoubtKind.WILD, background.wild, self.read, background.grain_mm2)
            ]

    def _odd_cells(self) -> Bools:
        windows = self.windows
        least_z = windows.least_z()
        differs = np.any([np.abs(each.z) >= least_z for each in self.levels + self.wilds], axis=0)
        # The smallest windows that differ lie on the flaw, and larger ones far round it.
        odd = np.zeros(windows.shape, dtype=bool)
        for shape in range(len(differs)):
            own = np.zeros_like(differs)
            own[shape] = differs[shape] & ~ndimage.maximum_filter(odd, tuple(windows.boxes[shape]))
            odd |= windows.covered(own)
        level, largest = self.levels[0], windows.squares - 1
        top = np.unravel_index(np.abs(level.means[largest]).argmax(), windows.shape)
        peak = level.means[largest][top]
        if abs(peak) >= self.least_level / 2:
            parts = connected_parts(level.means[largest] / peak >= 0.5)
            odd |= ndimage.maximum_filter(parts == parts[top], windows.boxes[largest, 0] // 2 | 1)
        return odd

    def _anomaly(
        self, answer: Answer, at: tuple[int, ...], cells: Bools, strength: float
    ) -> Anomaly:
        windows = self.windows
        centre = np.zeros(answer.z.shape, dtype=bool)
        centre[at] = True
        seed = windows.nodes_of(windows.covered(centre))
        window = windows.boxes[at[0]] * windows.cell_nodes
        [box] = ndimage.find_objects(windows.nodes_of(cells).astype(np.int8))
        margin = int(window.max())
        kind, scores, mean = answer.kind, answer.scores, float(answer.means[at])
        noise = 1 + max(mean, 0) if kind == DoubtKind.SPREAD else abs(mean * (1 - mean)) ** 0.5
        within = self.residuals[self.read & seed.flat[self.nodes]]
        # Readings that are all wild in one direction differ in level.
        if kind == DoubtKind.WILD and abs(np.median(within)) > 3 * self.background.scatter:
            kind, mean = DoubtKind.LEVEL, float(np.median(within))
        if kind == DoubtKind.LEVEL:
            scores, noise = self.residuals, self.background.noise
        far = np.abs(within)[np.abs(within) > 2 * self.background.scatter]
        wild_from = float(np.median(far)) if len(far) else 0.0
        first = (self._first[1] if self._first else self.residuals)[
            self.read & seed.flat[self.nodes]
        ]
        most = _MOST_ABSORBED * abs(float(np.median(first))) if len(first) else 0.0
        return Anomaly(
            kind=kind,
            grid=windows.grid,
            seed=seed,
            around=tuple(slice(max(each.start - margin, 0), each.stop + margin) for each in box),
            window=window,
            z=float(abs(answer.z[at])),
            strength=strength,
            mean=mean,
            noise=noise,
            amplitude=min(abs(mean), most) if kind == DoubtKind.LEVEL else wild_from,
            unevenness=self.background.unevenness(self.rest),
            slope=float(np.ptp(self.background.fitted[self.rest])),
            zone_nodes=int(self.extent.sum()),
            sample_nodes=self.nodes,
            scores=scores,
        )
