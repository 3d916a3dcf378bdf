"""Which patches are zones of sound material, which lie off the part, and which are left as flaws.

Shape decides: a flaw lies within the outline of the material round it, and a step does not.
"""

from enum import StrEnum

import numpy as np
from scipy.spatial import cKDTree

from flawscout.algorithms.arrays import Bools, Ints
from flawscout.algorithms.flaws.model.neighbours import connected_groups
from flawscout.algorithms.flaws.model.patches import LEAST_SAMPLES, LEAST_SHARE, Patches
from flawscout.algorithms.geometry.parts import boxiness, in_hull, widths_mm

# A patch is enclosed when this share of it lies within the hulls of larger ones.
_ENCLOSED = 0.4
# A patch that is shorter than this share of the part's width cannot be a step across it.
_COMPACT = 0.55
# One that is shorter than this share is enclosed if it reaches into those hulls at all.
_SMALL = 0.47
# A flaw may cut off the end of a zone: a piece within this many spacings of the rest.
_CUT_OFF = 5.0
# A band right across the part is a zone, such as a rib, when it has this share of the scan.
_BAND_SHARE = 0.06
# In a scan this many times as long as it is wide, every flaw reaches right across.
_STRIP_RATIO = 5
# Patches are of like material if their readings differ by less than this many sigmas.
_ALIKE = 3.0
# A patch on a line has this many.
_ENDS = 2
# Water reads less than this share of the part's level, and less than this many of its own sigmas.
_DARK_SHARE, _DARK_SIGMAS = 0.15, 12
# What is bright in a dark scan is the part and no flaw if it fills this share, or a smaller one
# and is a rectangle.
_PART_SHARE, _COUPON_SHARE, _RECTANGULAR = 0.3, 0.1, 0.87


class Kind(StrEnum):
    MATERIAL = "material"
    DARK = "dark"
    """Next to no signal."""
    WILD = "wild"
    """Readings at random."""
    CLIPPED = "clipped"
    """One value, at the end of the range."""


def find_zones(
    patches: Patches, among: Bools, least_contrast: float, is_on_part: bool
) -> list[tuple[Kind, Bools]]:
    """Each zone with its samples. Only those `among` are looked at. With `is_on_part`, none is
    water."""
    wild = [(Kind.WILD, among & patches.wild)] if (among & patches.wild).any() else []
    among = among & ~patches.wild
    sizes = np.bincount(patches.label[among], minlength=1)
    labels = np.argsort(-sizes, kind="stable")[
        : max((sizes >= LEAST_SAMPLES).sum(), int(among.any()))
    ]
    large = [among & (patches.label == label) for label in labels]
    if len(large) <= 1:
        return [(Kind.MATERIAL, members) for members in large] + wild
    blank = _blank_zones(patches, large, is_on_part)
    on_part = among & ~np.any([members for _, members in blank], axis=0)
    material = _unenclosed(patches, [each for each in large if on_part[each].all()])
    material = [each for each in material if not _is_interruption(patches, each, material)]
    joined = _join_alike(patches, material, least_contrast)
    zones = [(Kind.MATERIAL, members) for members in joined] + blank
    return _with_loose_ends(patches, among, zones) + wild


def _with_loose_ends(
    patches: Patches, among: Bools, zones: list[tuple[Kind, Bools]]
) -> list[tuple[Kind, Bools]]:
    """Add to each zone the small patches that read like it and lie in no other's outline."""
    if len(zones) == 1:
        return zones
    points, values = patches.points_mm, patches.values
    loose = among & ~np.any([members for _, members in zones], axis=0)
    enclosed = [
        in_hull(points, points[members]) for kind, members in zones if kind == Kind.MATERIAL
    ]
    inside = np.bincount(patches.label, np.any(enclosed, axis=0))
    loose &= inside[patches.label] < _ENCLOSED * np.bincount(patches.label)[patches.label]
    completed = []
    for kind, members in zones:
        distance, nearest = cKDTree(points[members]).query(points[loose])
        difference = np.abs(values[loose] - values[members][nearest])
        noise = max(patches.noise(members), patches.least_sigma)
        is_near = (distance < _CUT_OFF * patches.spacing_mm) | (kind != Kind.MATERIAL)
        ends = np.isin(patches.label, patches.label[loose][is_near & (difference < _ALIKE * noise)])
        completed.append((kind, members | (ends & loose)))
        loose = loose & ~ends
    return completed


def _blank_zones(
    patches: Patches, large: list[Bools], is_on_part: bool
) -> list[tuple[Kind, Bools]]:
    """Areas beside the part that hold no readings of material."""
    kinds = _kinds(patches, large)
    if is_on_part:
        kinds = [Kind.MATERIAL if kind == Kind.DARK else kind for kind in kinds]
    material = [each for each, kind in zip(large, kinds, strict=True) if kind == Kind.MATERIAL]
    if len(material) in (0, len(large)):
        return []
    members = ~np.any(
        [each for each, kind in zip(large, kinds, strict=True) if kind != Kind.MATERIAL], axis=0
    )
    group = connected_groups(patches.edges, members)
    part = members & (group == np.bincount(group[members]).argmax())
    part_mm = patches.points_mm[part]
    is_coupon = part.mean() >= _COUPON_SHARE and boxiness(part_mm) >= _RECTANGULAR
    if part.mean() < _PART_SHARE and not is_coupon:
        return []
    zones = []
    for kind in (Kind.DARK, Kind.CLIPPED):
        beside = [
            each
            for each, its_kind in zip(large, kinds, strict=True)
            if its_kind == kind and in_hull(patches.points_mm[each], part_mm).mean() < _ENCLOSED
        ]
        if np.sum(beside) >= LEAST_SHARE * len(part):
            zones += [(kind, each) for each in _join_alike(patches, beside, 0)]
    return zones


def _kinds(patches: Patches, large: list[Bools]) -> list[Kind]:
    """What each patch would be if it lay beside the part."""
    level = np.abs([patches.level(each) for each in large])
    noise = np.array([patches.noise(each) for each in large])
    clipped = np.array([patches.clipped[each].mean() > 0.9 for each in large])
    sizeable = np.mean(large, axis=1) >= LEAST_SHARE
    dark = level < _DARK_SHARE * level[sizeable].max(initial=0)
    dark &= level <= _DARK_SIGMAS * noise
    clipped &= noise[sizeable].any()
    return [
        Kind.CLIPPED if is_clipped else Kind.DARK if is_dark else Kind.MATERIAL
        for is_clipped, is_dark in zip(clipped, dark, strict=True)
    ]


def _unenclosed(patches: Patches, largest_first: list[Bools]) -> list[Bools]:
    zones = largest_first[:1]
    if len(largest_first) < 2:
        return zones
    part = np.any(largest_first, axis=0)
    part_width = widths_mm(patches.points_mm[part]).min()
    for members in largest_first[1:]:
        points = patches.points_mm[members]
        length = widths_mm(points).max() / part_width
        hosts = [part & ~members] if length < _COMPACT else zones
        within = np.any([in_hull(points, patches.points_mm[host]) for host in hosts], axis=0)
        # A step across a corner has a straight border, and a flaw that fills one bulges.
        is_enclosed = within.any() if length < _SMALL else within.mean() >= _ENCLOSED
        if members.mean() >= LEAST_SHARE and not is_enclosed:
            zones.append(members)
    return zones


def _is_interruption(patches: Patches, members: Bools, zones: list[Bools]) -> bool:
    """Whether a patch is a narrow band with much the same step up, or down, on both its sides."""
    widths = widths_mm(patches.points_mm)
    is_strip = widths.max() > _STRIP_RATIO * widths.min()
    beside = [
        (step, zone.mean())
        for zone in zones
        if zone is not members and (step := patches.step(members, zone))
    ]
    steps, shares = np.reshape(beside, (-1, 2)).T
    if len(steps) < 2 or members.mean() > min(shares.sum(), 1 if is_strip else _BAND_SHARE):
        return False
    return bool(np.ptp(steps) < 0.5 * np.abs(steps).max())


def _join_alike(patches: Patches, parts: list[Bools], least_contrast: float) -> list[Bools]:
    """Join the patches that read alike where they come nearest to each other."""
    zones: list[Bools] = []
    for members in parts:
        for number, zone in enumerate(zones):
            difference, noise = _difference(patches, members, zone)
            if difference < max(_ALIKE * max(noise, patches.least_sigma), least_contrast):
                zones[number] = zone | members
                break
        else:
            zones.append(members)
    return zones


def _difference(patches: Patches, members: Bools, others: Bools) -> tuple[float, float]:
    """Between the readings that face each other, and the noise by which to judge it."""
    points, values = patches.points_mm, patches.values
    distance, nearest = cKDTree(points[others]).query(points[members])
    facing: Ints = np.argsort(distance, kind="stable")[: max(len(distance) // 4, LEAST_SAMPLES)]
    if len(np.unique(nearest[facing])) > _ENDS:
        difference = np.median(values[members][facing] - values[others][nearest[facing]])
        return abs(float(difference)), min(patches.noise(members), patches.noise(others))
    # On a line all face one reading, and it may be the stray one that parted the patches.
    across = np.linalg.norm(points[others] - points[members][facing[0]], axis=1)
    near = np.argsort(across, kind="stable")[:LEAST_SAMPLES]
    difference = np.median(values[members][facing[:LEAST_SAMPLES]]) - np.median(
        values[others][near]
    )
    return abs(float(difference)), patches.noise(members | others)
