"""Where more readings would confirm a doubt, or lift it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage

from flawscout.algorithms.arrays import Ints
from flawscout.algorithms.flaws.detect import Detector, FlawMap
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.readings import DoubtKind

# A place is looked at if chance would give one like it in this share of scans.
_LEADS = 2.0
# About so many readings go to a lead, to a place that is in doubt, and to a cluster.
_FOR_A_LEAD, _FOR_A_DOUBT, _FOR_A_CLUSTER = 12, 150, 3000
_MOST_PLACES = 10
_FEW_LOST = 6


def places(flaws: FlawMap) -> Iterator[tuple[Ints, float]]:
    """Nodes, and how far each must be from other samples to be worth measuring."""
    check = flaws.followed
    grid = check.grid
    margin_mm = check.flaw_mm / 2
    for area in flaws.areas:
        if area.detector == Detector.CLUSTER:
            yield _filling(grid, area.nodes, margin_mm, _FOR_A_CLUSTER)
        elif area.detector != Detector.READINGS:
            yield _filling(grid, area.possibly, margin_mm, _FOR_A_DOUBT)
    anomalies = list(check.anomalies(_LEADS))
    if len(flaws.model.zones) == 1 and not any(each.strength >= 1 for each in anomalies):
        # The last word is had with the readings along the edge too.
        anomalies += replace(check, ignored=None).anomalies()
    for anomaly in sorted(anomalies, key=lambda each: -each.strength)[:_MOST_PLACES]:
        if anomaly.strength < 1:
            yield _filling(grid, np.flatnonzero(anomaly.seed), 0, _FOR_A_LEAD)
        elif anomaly.kind != DoubtKind.LOST:
            yield _filling(grid, anomaly.nodes, margin_mm, _FOR_A_DOUBT)
        elif not _reaches_the_rim(grid, anomaly.nodes):
            # The floor of a pit may still answer.
            yield _filling(grid, anomaly.nodes, 0, 2 * _FOR_A_LEAD)
    yield _beside_breaks(flaws), 0
    lost = check.nodes[np.isnan(check.raw)]
    # Where hardly any reading fails, one that does may lie on a groove.
    if 0 < len(lost) <= _FEW_LOST:
        yield _round(grid, lost, max(check.flaw_mm / 4, *grid.pitch_mm)).ravel(), 0


def tie_lines(grid: Grid, nodes: Ints, flaw_mm: float) -> list[Ints]:
    """Nodes on the region's middle line along x, and on that along y, between the rows of a sweep.
    A groove narrower than the smallest flaw could otherwise run all along between two rows."""
    places_mm = grid.positions(nodes)
    middle_mm = np.median(
        grid.positions(np.flatnonzero(grid.inside)[:: grid.node_count // 999 + 1]), axis=0
    )
    ties_mm = []
    for along, across in ((1, 0), (0, 1)):
        rows_mm = np.unique(
            places_mm[np.abs(places_mm[:, along] - middle_mm[along]) <= flaw_mm, across]
        )
        between_mm = (rows_mm[1:] + rows_mm[:-1])[np.diff(rows_mm) > 0.6 * flaw_mm] / 2
        ties_mm.append(np.where(np.arange(2) == along, middle_mm, between_mm[:, None]))
    return [grid.nearest(each) for each in ties_mm]


def _round(grid: Grid, nodes: Ints, radius_mm: float | tuple[float, float]) -> Ints:
    """(n, 4) the nodes at this distance along the axes."""
    steps_mm = np.array([(1, 0), (-1, 0), (0, 1), (0, -1)]) * radius_mm
    return grid.nearest((grid.positions(nodes)[:, None] + steps_mm).reshape(-1, 2)).reshape(-1, 4)


def _filling(grid: Grid, nodes: Ints, margin_mm: float, count: int) -> tuple[Ints, float]:
    mask = np.zeros(grid.shape, dtype=bool)
    mask.flat[nodes] = True
    box = 2 * np.rint(margin_mm / np.array(grid.pitch_mm[::-1])).astype(int) + 1
    nodes = np.flatnonzero(ndimage.maximum_filter(mask, box) & grid.inside)
    # Samples that keep a distance d from each other come to about one in 1.3 d².
    return nodes, float(np.sqrt(len(nodes) * grid.node_area_mm2 / count / 1.3))


def _reaches_the_rim(grid: Grid, nodes: Ints) -> bool:
    """Then it may be water, which is swept once and no more."""
    return (
        not ndimage.binary_erosion(grid.inside, iterations=2 + max(grid.shape) // 30)
        .flat[nodes]
        .all()
    )


def _beside_breaks(flaws: FlawMap) -> Ints:
    """The neighbours of the worst readings that break a limit outside the indications."""
    check = flaws.followed
    grid = check.grid
    breaks = np.flatnonzero(check.real_breaks & ~check.indicated.flat[check.nodes])
    if len(breaks) == 0:
        return breaks
    far = np.abs(check.raw[breaks] - np.nanmedian(check.raw))
    worst = check.nodes[breaks[np.argsort(-far, kind="stable")[: 2 * _MOST_PLACES]]]
    beside = _round(grid, worst, grid.pitch_mm)
    is_refuted = np.isin(beside, check.nodes[~check.breaks]).sum(axis=1) >= 2
    return np.asarray(beside[~is_refuted].ravel())
