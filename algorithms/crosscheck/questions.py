"""Does a window differ from the rest? Each answer is in standard errors.

What chance allows comes from the scan itself: from the number of readings in a window, from how
alike neighbours are, and from how much the other windows of the same shape differ.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.special import rel_entr

from flawscout.algorithms.arrays import Bools, Floats
from flawscout.algorithms.crosscheck.background import (
    LEAST_READINGS,
    Background,
    area_alike_mm2,
    nearest_pairs,
)
from flawscout.algorithms.crosscheck.windows import Windows
from flawscout.algorithms.readings import BISQUARE_CUT, MAD_TO_SIGMA, DoubtKind, robust_sigma

# A spread or a share matters when it is this many times that of the rest.
_RATIO = 2.0
# Sound material is taken to swell by at least this many sigmas of its noise. Swells that the rest
# does not show may have this many times the variance of those that it does.
_LEAST_SWELL, _UNSEEN_SWELLS = 0.1, 1.0
# A bow may be the part of a swell that the trend has taken up, by this share of its variance.
_BOW_SHARE = 0.25
_MOST_COMPARED = 1500


@dataclass(frozen=True)
class Answer:
    """The arrays are over windows."""

    kind: DoubtKind
    scores: Floats
    """For each reading, what was averaged, less the rest's mean. NaN where it does not count."""
    means: Floats
    errors: Floats
    z: Floats
    """0 where the difference is too small to matter, however sure it is."""


class Questions:
    """`rest` marks the readings from which the windows are to differ."""

    def __init__(self, windows: Windows, points_mm: Floats, rest: Bools) -> None:
        self._windows = windows
        self._points_mm = points_mm
        self._rest = rest
        self._speck_mm2 = np.pi * (windows.flaw_mm / 4) ** 2
        self._all = np.ones(len(rest))
        self._rest_cells = np.count_nonzero(windows.sums(windows.per_cell(rest))[0] > 0.5)
        self._in_rest = windows.sums(windows.per_cell(~rest)) < 0.5

    def level(self, residuals: Floats, background: Background, least: float) -> list[Answer]:
        """Against the trend of the rest, and against each window's surroundings, in which a slow
        swell has less part."""
        windows = self._windows
        weights, sums = self._weighted(residuals, background.grain_mm2)
        count, total = windows.sums(weights), windows.sums(sums)
        around = windows.sums(weights, 3) - count
        means = _ratio(total, count)
        contrasts = means - _ratio(windows.sums(sums, 3) - total, around)
        variances = background.noise**2 * self._variances(count, background.grain_mm2)
        swells = self._excess(means, variances)
        # The rest holds only a few of the largest swells, and the trend has followed them in part.
        largest = windows.squares - 1
        swell = swells[largest] + background.noise**2 * _LEAST_SWELL**2
        swell = swell + _BOW_SHARE * background.bow[self._rest].var()
        per_swell = (
            background.fitted_count
            * np.minimum(windows.boxes[largest], windows.shape).prod()
            / max(self._rest_cells, 1)
        )
        leverage = _ratio(windows.per_cell(background.leverage), windows.per_cell(self._all))
        leverage = _ratio(windows.sums(leverage * weights), count)
        trend = leverage * (background.scatter**2 + swell * per_swell)
        sizes = np.minimum(windows.boxes.max(axis=1) / windows.boxes[largest, 0], 1)[:, None, None]
        own = variances + _ratio(background.noise**2, around, np.inf)
        answers = []
        for each, its in (
            (means, variances + swells + trend + _UNSEEN_SWELLS * swell),
            (
                contrasts,
                own + self._excess(contrasts, own) + (trend + _UNSEEN_SWELLS * swell) * sizes**2,
            ),
        ):
            errors = np.sqrt(its)
            # Beside a flaw, sound material differs from its surroundings too.
            matters = (np.abs(each) >= least) & (means / np.where(each, each, 1) >= 0.5)
            answers.append(
                Answer(DoubtKind.LEVEL, residuals, each, errors, matters * each / errors)
            )
        return answers

    def spread(self, residuals: Floats, grain_mm2: float, least: float) -> Answer:
        """Of the readings about the mean of a window three times the smallest flaw."""
        windows = self._windows
        weights, sums = self._weighted(residuals, grain_mm2)
        local = _ratio(windows.sums(sums, 3)[0], windows.sums(weights, 3)[0])
        deviations = residuals - local.flat[windows.cell_of]
        known = self._rest & np.isfinite(deviations)
        sigma = max(robust_sigma(deviations[known]), least)
        squares = np.minimum((deviations / sigma) ** 2, BISQUARE_CUT**2)
        usual = max(float(squares[known].mean()) if known.any() else 1.0, (least / sigma) ** 2)
        weights, sums = self._weighted(squares / usual, grain_mm2 / 2)
        count = windows.sums(weights)
        ratios = _ratio(windows.sums(sums), count, 1.0)
        # The cube root of a mean square is nearly Gaussian (Wilson and Hilferty).
        variances = 2 / 9 * self._variances(count, grain_mm2 / 2)
        roots = np.cbrt(ratios) - 1 + np.where(np.isfinite(variances), variances, 0)
        errors = np.sqrt(variances + self._excess(roots, variances))
        matters = (ratios > _RATIO**2) | ((ratios < _RATIO**-2) & (sigma > _RATIO * least))
        z = np.where(matters & (variances < 2 / 9 / 3), roots / errors, 0)
        return Answer(DoubtKind.SPREAD, squares / usual - 1, ratios - 1, errors, z)

    def share(self, kind: DoubtKind, flags: Bools, counted: Bools, grain_mm2: float = 0) -> Answer:
        """Of the `counted` readings, by the binomial law. A clump, or a grain, counts as one."""
        windows = self._windows
        flags = flags & counted
        count, flagged = (windows.sums(windows.per_cell(each)) for each in (counted, flags))
        shares = _ratio(flagged, count)
        others = counted & self._rest
        # Places that were checked must not set the rate, so crowded readings weigh less.
        crowds = count[0].flat[windows.cell_of]
        weights = others * np.minimum(
            np.median(count[0][count[0] > 0.5]) / np.maximum(crowds, 1), 1
        )
        rest_flagged, rest_count = (
            each.sum() - windows.sums(windows.per_cell(each)) for each in (weights * flags, weights)
        )
        usual = (rest_flagged + 0.5) / (rest_count + 1)
        usual = np.clip(usual, 1e-9, 1 - 1e-9)
        clump_mm2 = max(self.clump_mm2(flags, counted), grain_mm2)
        trials = np.maximum(_ratio(1.0, self._variances(count, clump_mm2)), 1) * (count > 0.5)
        shares = shares.clip(0, 1)
        evidence = rel_entr(shares, usual) + rel_entr(1 - shares, 1 - usual)
        # With a few readings this root overstates the tail by about half a standard error.
        z = np.sqrt(2 * trials * np.maximum(evidence, 0)) * np.sign(shares - usual) - 0.5
        z /= np.maximum(self._over_the_rest(z, count > 0.5, one_sided=True), 1)
        matters = (shares > _RATIO * usual) & (shares * windows.areas_mm2 >= self._speck_mm2)
        mean = (weights * flags).sum() / max(weights.sum(), 1)
        scores = np.where(counted, flags - mean, np.nan)
        errors = np.sqrt(_ratio(shares * (1 - shares), trials))
        return Answer(kind, scores, shares - mean, errors, np.where(matters, np.maximum(z, 0), 0))

    def clump_mm2(self, flags: Bools, counted: Bools) -> float:
        """The usual area of a run of flagged readings. It is 0 unless there are many runs, since
        a few may be the very flaws that are sought."""
        near, runs = ndimage.label(self._windows.sums(self._windows.per_cell(flags), 2)[0] > 0.5)
        share = flags.sum() / max(counted.sum(), 1)
        if (runs < LEAST_READINGS and (near > 0).mean() < 0.5) or share == 1:
            return 0.0
        pairs, apart_mm = nearest_pairs(
            self._points_mm, np.flatnonzero(counted), np.flatnonzero(flags & self._rest)
        )
        is_near = apart_mm**2 <= 4 * self._windows.cell_mm2
        if is_near.sum() < LEAST_READINGS:
            return 0.0
        alike = (flags[pairs[1, is_near]].mean() - share) / (1 - share)
        return area_alike_mm2(alike, float(np.median(apart_mm[is_near])))

    def _weighted(self, values: Floats, grain_mm2: float) -> tuple[Floats, Floats]:
        """For each cell, how many independent readings it is worth, and its mean × that."""
        windows = self._windows
        known = np.isfinite(values)
        counts = windows.per_cell(known)
        worth = 1 / (1 + np.maximum(counts - 1, 0) * grain_mm2 / (grain_mm2 + windows.cell_mm2))
        return counts * worth, windows.per_cell(np.where(known, values, 0)) * worth

    def _variances(self, count: Floats, grain_mm2: float) -> Floats:
        """Of a window's mean, as a share of one reading's."""
        single = _ratio(1.0, count, np.inf)
        alike = grain_mm2 / (grain_mm2 + self._windows.areas_mm2)
        return np.asarray(single * (1 - alike) + alike)

    def _excess(self, means: Floats, variances: Floats) -> Floats:
        """(shapes, 1, 1) the variance among the windows of the rest, beyond their own."""
        known = np.isfinite(variances)
        errors = np.sqrt(variances)
        ratios = self._over_the_rest(means / errors, known)
        usual = self._over_the_rest(errors, known) / MAD_TO_SIGMA
        return np.asarray(np.maximum(ratios**2 - 1, 0) * usual**2)

    def _over_the_rest(self, values: Floats, known: Bools, one_sided: bool = False) -> Floats:
        """(shapes, 1, 1) their standard deviation about 0."""
        spreads = []
        for own, its_known, in_rest in zip(values, known, self._in_rest, strict=True):
            chosen = its_known & in_rest
            own = own[chosen if chosen.sum() >= LEAST_READINGS else its_known]
            own = own[:: len(own) // _MOST_COMPARED + 1]
            is_tail = one_sided and len(own) > 0
            spreads.append(np.quantile(own, 0.75) * MAD_TO_SIGMA if is_tail else robust_sigma(own))
        return np.array(spreads)[:, None, None]


def _ratio(above: Floats | float, below: Floats, otherwise: float = 0.0) -> Floats:
    # Sums of boxes leave a rounding error where there is no reading.
    return np.where(below > 1e-6, above / np.maximum(below, 1e-6), otherwise)
