"""What the cross-check has found, as doubts."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from flawscout.algorithms.arrays import Bools, Ints
from flawscout.algorithms.crosscheck.check import CrossCheck
from flawscout.algorithms.crosscheck.outlines import Anomaly
from flawscout.algorithms.crosscheck.zone import ZoneCheck
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.readings import Doubt, DoubtKind, are_dead, resolution

# Sound material may change over the part by this share of its level plus so many sigmas of noise,
_SLOPE_SHARE, _SLOPE_SIGMAS = 0.1, 10.0
# and depart from a plane by the larger of these.
_SWELL_SHARE, _SWELL_SIGMAS = 0.02, 5.0
# The total loss of a weaker signal, in sigmas of its noise, could be missed.
_LEAST_SIGNAL = 7.0
# Two scans of one part may differ in gain by this share without a doubt, which is 1 dB.
_GAIN_SHARE = 0.12
# A threshold is far from the readings at this ratio if something stands out, or at its square.
_FAR_RATIO = 10.0
_MOST_WILD_SHARE = 0.1
_SAME_SHARE, _LEAST_FLANK = 0.75, 0.15

_LOOK = "Look at the map, and measure there more finely."
_SAY_WHAT_IS_SOUND = (
    "Look at the map, and give --nominal-thickness-mm, --below, --above or --reference."
)


def edge_strip(on_part: Bools, grid: Grid, flaw_mm: float) -> Bools:
    """(ny, nx): where the beam may hang over the end of the region or the part. It is too narrow to
    hold the smallest flaw."""
    reach = np.maximum(np.rint(flaw_mm / 4 / np.array(grid.pitch_mm[::-1]) + 1e-6), 1).astype(
        np.int64
    )
    # A line has no sides, and a narrow band is not all edge.
    box = np.where(np.array(grid.shape) > 8 * reach, 2 * reach + 1, 1)
    return np.asarray(~ndimage.minimum_filter(on_part, box, mode="constant"))


def doubts_of(check: CrossCheck) -> list[Doubt]:
    """None is left if every reading is accounted for."""
    doubts = [*_about_limits(check), *_about_places(check)]
    for (own, zone), corrected in zip(check.zones, check.without_rows, strict=True):
        doubts += _about_the_signal(check, own, zone)
        doubts += _about_the_level(check, own, corrected or zone, zone)
    return doubts


def _about_places(check: CrossCheck) -> Iterator[Doubt]:
    grid = check.grid
    taken = check.indicated.ravel().copy()
    strip = edge_strip(grid.inside, grid, check.flaw_mm).ravel()
    for anomaly in sorted(check.anomalies(), key=lambda each: -each.strength):
        if anomaly.kind == DoubtKind.LIMIT:
            continue
        nodes = anomaly.nodes[~taken[anomaly.nodes]]
        if check.indicated.flat[anomaly.nodes].mean() > _SAME_SHARE:
            # Its top is an indication. A flank of that is no news, but a faint plain beside it is.
            is_flank = abs(anomaly.mean) > _LEAST_FLANK * anomaly.peak
            nodes = np.flatnonzero(anomaly.seed.ravel() & ~taken & (not is_flank))
        elif 2 * len(nodes) < (~check.indicated.flat[anomaly.nodes]).sum():
            continue
        if len(nodes):
            taken[nodes] = True
            if strip[nodes].mean() > 0.5:
                yield along_the_edge(nodes)
                continue
            text, advice = _words(anomaly)
            if check.has_row_offsets:
                text += " The rows have offsets of their own, which can hide a flaw."
            yield Doubt(anomaly.kind, text, advice, nodes)


def along_the_edge(nodes: Ints) -> Doubt:
    text = "A strip along the edge reads unlike the rest, and was not inspected."
    advice = "If the beam hangs over the edge there, leave it out of [region]."
    return Doubt(DoubtKind.EDGE, text, advice, nodes)


def _words(anomaly: Anomaly) -> tuple[str, str]:
    match anomaly.kind:
        case DoubtKind.LOST:
            text = (
                "An area gave no reading, where the rest did. A flaw may have taken the echo away."
            )
            return text, "If it is off the part, leave it out of [region]."
        case DoubtKind.LEVEL:
            side = "higher" if anomaly.mean > 0 else "lower"
            return f"An area reads about {abs(anomaly.mean):.3g} {side} than the rest.", _LOOK
        case DoubtKind.SPREAD:
            return (
                f"An area scatters {'more' if anomaly.mean > 0 else 'less'} than the rest.",
                _LOOK,
            )
        case DoubtKind.CLIPPED:
            text = "An area reads exactly alike, as if it were clipped or the gauge were stuck."
            return text, "Check the gain and the coupling, and measure there again."
    return "An area has more wild readings than the rest, as pores or poor coupling give.", _LOOK


def _about_limits(check: CrossCheck) -> Iterator[Doubt]:
    """Whether or not the readings look false."""
    beyond = ndimage.binary_dilation(check.indicated, np.ones((3, 3)))
    outside = ~beyond.flat[check.nodes]
    # Where noise frays a soft outline, readings on both sides of the limit are the flaw's.
    frayed = np.ones(len(outside), dtype=bool)
    for own, zone in check.zones:
        frayed[own] = ~zone.read
    frayed &= np.isfinite(check.sound)
    breaking = (check.breaks | check.breaks_a_rule) & outside & ~frayed
    if breaking.any():
        values = check.raw[breaking]
        worst = values[np.abs(values - np.nanmedian(check.raw)).argmax()]
        yield Doubt(
            DoubtKind.LIMIT,
            f"Readings that break a limit, but are in no indication: {len(values)}; the worst is "
            f"{worst:.4g}. They may be very small flaws, or false readings.",
            "Measure there again. If the gauge writes a code for no reading, give --no-data.",
            check.nodes[breaking],
        )
    thick = check.beyond_nominal(1)
    if thick.any():
        yield Doubt(
            DoubtKind.THICK_WALL,
            f"The wall reads up to {check.raw[thick].max():.4g}, well over its nominal thickness. "
            "A gauge that skips the first echo of a thin wall reads twice that wall.",
            "Look at the A-scans there. If the wall is that thick, declare it in flaws.zones.",
            check.nodes[thick],
        )
    yield from _about_thresholds(check)


def _about_thresholds(check: CrossCheck) -> Iterator[Doubt]:
    values = check.raw[np.isfinite(check.raw)]
    if len(values) == 0 or check.sizing.passes(values).any():
        return
    stands_out = any(next(zone.anomalies(zone.wilds, 1), None) for _, zone in check.zones)
    far = _FAR_RATIO if stands_out else _FAR_RATIO**2
    for key, limit in (("above", check.sizing.above), ("below", check.sizing.below)):
        if limit is None:
            continue
        nearest = abs(values[np.abs(values - limit).argmin()])
        is_far = abs(limit) > far * np.abs(values).max() or (
            far * abs(limit) < nearest and (limit or stands_out)
        )
        if is_far:
            yield Doubt(
                DoubtKind.THRESHOLD,
                f"The threshold, {key} {limit:g}, is far beyond any reading: they lie between "
                f"{values.min():.3g} and {values.max():.3g}.",
                "Check its unit.",
            )


def _level(check: CrossCheck, own: Ints, zone: ZoneCheck) -> float:
    """The size of a typical reading, by area."""
    return abs(float(np.median(check.raw[own][zone.windows.one_in_each(zone.read, 3)])))


def _about_the_signal(check: CrossCheck, own: Ints, zone: ZoneCheck) -> Iterator[Doubt]:
    """Whether a flaw could have shown at all."""
    knowledge, background = check.knowledge, zone.background
    values = check.raw[own][zone.read]
    level = _level(check, own, zone)
    noise = float(np.hypot(background.noise, zone.row_sigma))
    says_rise = check.sizing.above is not None or knowledge.least_contrast is not None
    must_fall = knowledge.is_thickness or knowledge.allowed.least_share is not None
    # Readings about 0 are balanced or relative, and not a signal that a flaw takes away.
    may_fall = must_fall or not (
        says_rise or knowledge.may_be_silent or level < background.noise / 2
    )
    if may_fall and level < _LEAST_SIGNAL * noise:
        yield Doubt(
            DoubtKind.SIGNAL,
            f"The noise, {noise:.3g}, is large beside the signal, {level:.3g}, so "
            "a flaw that takes the signal away could be missed.",
            "Raise the gain, or average. If flaws can only raise the reading, give --above or "
            "--least-contrast.",
        )
    at_top = values == values.max()
    # Rounded readings pile up too, but the next ones lie one step lower.
    read = check.raw[own][np.isfinite(check.raw[own])]
    is_fine = np.ptp(values) > _FAR_RATIO * resolution(values)
    is_fine |= (
        not knowledge.is_thickness
        and resolution(read) < 1e-3 * np.ptp(read)
        and len(np.unique(read)) > 12
    )
    is_fine &= values.max() == read.max()
    if is_fine and at_top.mean() > 0.5 and check.sizing.above is None:
        yield Doubt(
            DoubtKind.CLIPPED,
            f"Most readings are exactly {values.max():.4g}, the highest. They are clipped, so a "
            "loss of signal could not be seen.",
            "Lower the gain.",
            zone.nodes[zone.read][at_top],
        )
    wild = zone.read & background.wild
    if wild.any() and not check.sizing.absolute:
        wild[wild] = ~are_dead(check.raw[own][wild], level)
        even = zone.windows.one_in_each(zone.read, 3)
        if wild[even].mean() > _MOST_WILD_SHARE:
            yield Doubt(
                DoubtKind.WILD,
                f"{100 * wild[even].mean():.0f} % of the readings stand far out, in specks. They "
                "may be many small flaws, or false readings.",
                "Give a smaller --min-flaw-mm, or check the coupling.",
                zone.nodes[wild],
            )


def _about_the_level(
    check: CrossCheck, own: Ints, zone: ZoneCheck, raw: ZoneCheck
) -> Iterator[Doubt]:
    """A flaw that is as broad as the part differs from no rest. `raw` is the same zone with the
    offsets of its rows still in it."""
    knowledge, background = check.knowledge, zone.background
    if check.sizing.absolute or knowledge.nominal is not None:
        return
    level = _level(check, own, zone)
    slope, swell = _allowed_changes(level, background.noise, knowledge.least_contrast)
    fitted = background.fitted[zone.read]
    advice = _SAY_WHAT_IS_SOUND
    if knowledge.reference is not None:
        # The good part has the same slopes and swells, so none is left to allow for.
        slope = swell = max(knowledge.least_contrast or 0, _LEAST_SIGNAL * background.noise)
        advice = "Look at the map, and check that the reference is the same kind of part."
        even = zone.windows.one_in_each(zone.read, 3)
        offset = float(np.median((check.raw[own] - knowledge.reference.flat[zone.nodes])[even]))
        gain = 0 if knowledge.is_thickness else _GAIN_SHARE * level
        if abs(offset) > (
            knowledge.least_contrast or max(gain, _LEAST_SIGNAL / 2 * background.noise)
        ):
            yield Doubt(
                DoubtKind.REFERENCE,
                f"All of the part differs from the reference by {offset:.3g}.",
                "That is a loss all over, another gain, or another kind of part.",
            )
    unevenness = background.unevenness(zone.read)
    # Offsets take a part of a broad flaw with them.
    if (bow := float(np.ptp(raw.background.bow[raw.read]))) > _SWELL_SIGMAS * raw.row_sigma:
        unevenness = max(unevenness, bow)
    if np.ptp(fitted) > slope or unevenness > swell:
        yield Doubt(
            DoubtKind.UNEVEN,
            f"What passes for sound material varies by {max(np.ptp(fitted), unevenness):.3g}, with "
            f"a noise of only {background.noise:.3g}. That may be a broad flaw, or hide one.",
            advice,
        )


def _allowed_changes(
    level: float, noise: float, least_contrast: float | None
) -> tuple[float, float]:
    """By how much sound material may slope over the part, and depart from a plane."""
    slope = _SLOPE_SHARE * level + _SLOPE_SIGMAS * noise
    swell = max(_SWELL_SHARE * level, _SWELL_SIGMAS * noise)
    return max(slope, least_contrast or 0), max(swell, least_contrast or 0)
