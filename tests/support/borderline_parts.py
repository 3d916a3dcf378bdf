"""Parts with a flaw near a limit. The truth is that of the continuous shapes, not of their nodes.

The deciding quantity is 0.7 to 1.3 times its limit: a diameter, a length, a height, a wall or a
distance. The method was developed on the first three kinds, and corrected once after a trial of
the next nine on other seeds. It had not met the last two.
"""

from dataclasses import dataclass, field

import numpy as np
import shapely
from scipy.special import ndtr
from shapely import affinity

SIZE_MM = (72, 48)
MIN_FLAW_MM = 6.0
SPREAD = 0.3


@dataclass
class Part:
    values: np.ndarray
    pitch_mm: float
    job: dict
    shapes: list
    """The flaws that must be found, at their sizing level."""
    is_rejectable: bool
    nearness: float
    """The deciding quantity over its limit."""


@dataclass
class _Drawing:
    rng: np.random.Generator
    pitch_mm: float
    nearness: float
    x: np.ndarray = field(init=False)
    y: np.ndarray = field(init=False)

    def __post_init__(self):
        axes = (np.arange(0, size + 1e-9, self.pitch_mm) for size in SIZE_MM)
        self.x, self.y = np.meshgrid(*axes)

    def placed(self, shape, turn=True, centre_mm=(26, 24)):
        turned = affinity.rotate(shape, self.rng.uniform(0, 180) * turn, origin=(0, 0))
        return affinity.translate(turned, *(centre_mm + self.rng.uniform(-3, 3, 2)))

    def bystander(self):
        """A flaw well within the limits."""
        return self.placed(_disc(self.rng.uniform(6.2, 7)), centre_mm=(62, 24))

    def filled(self, shapes, blur_mm=None):
        """1 inside and 0 outside. A blurred edge is at a half on the outline."""
        blur_mm = self.rng.choice([0, 0.3, 0.6]) if blur_mm is None else blur_mm
        whole = shapely.union_all(shapes)
        inside = shapely.contains_xy(whole, self.x, self.y)
        if not blur_mm:
            return inside.astype(float)
        near = shapely.contains_xy(whole.boundary.buffer(4 * blur_mm), self.x, self.y)
        depth = np.full(self.x.shape, np.inf)
        depth[near] = shapely.distance(whole.boundary, shapely.points(self.x[near], self.y[near]))
        return ndtr(np.where(inside, depth, -depth) / blur_mm)

    def radius(self, shape):
        """0 at the middle of a disc, and 1 on its outline."""
        middle = shape.centroid
        return np.hypot(self.x - middle.x, self.y - middle.y) / np.sqrt(shape.area / np.pi)

    def noisy(self, level, sigma):
        return level + sigma * self.rng.normal(size=self.x.shape)

    def sized(self, shapes, rules, is_rejectable, profile=None):
        """Flaws of 15 to 60 sigmas, darker or brighter than a plate that tilts a little."""
        profile = self.filled(shapes) if profile is None else profile
        contrast = self.rng.choice([-1, 1]) * self.rng.uniform(15, 60)
        values = self.noisy(100 + self.rng.uniform(-0.03, 0.03) * self.x + contrast * profile, 1)
        return self.part(values, shapes, rules, is_rejectable)

    def part(self, values, shapes, rules, is_rejectable, **flaws):
        job = {"flaws": {"min_flaw_mm": MIN_FLAW_MM, **flaws}, "acceptance": rules}
        return Part(values, self.pitch_mm, job, shapes, bool(is_rejectable), self.nearness)

    def by_area(self, shape, turn=True):
        limit = self.rng.uniform(220, 320)
        factor = self.nearness * np.sqrt(limit / shape.area)
        flaw = self.placed(affinity.scale(shape, factor, factor, origin=(0, 0)), turn)
        return self.sized([flaw, self.bystander()], {"max_area_mm2": limit}, flaw.area > limit)

    def by_length(self, shape_of_length):
        limit = self.rng.uniform(20, 28)
        flaw = self.placed(shape_of_length(self.nearness * limit))
        return self.sized([flaw, self.bystander()], {"max_length_mm": limit}, length(flaw) > limit)


def length(shape):
    corners = shapely.get_coordinates(shape.convex_hull)
    return float(np.linalg.norm(corners[:, None] - corners, axis=2).max())


def _disc(diameter_mm, x_mm=0.0):
    return shapely.Point(x_mm, 0).buffer(diameter_mm / 2, quad_segs=24)


def ellipse(drawing):
    return drawing.by_area(affinity.scale(_disc(2), drawing.rng.uniform(1, 2), 1))


def slot(drawing):
    return drawing.by_length(lambda mm: shapely.union(*_pair(7, mm - 14)).convex_hull)


def soft_spot(drawing):
    limit = drawing.rng.uniform(100, 200)
    flaw = drawing.placed(_disc(2 * drawing.nearness * np.sqrt(limit / np.pi)))
    profile = 0.5 ** drawing.radius(flaw) ** 2
    return drawing.sized([flaw], {"max_area_mm2": limit}, flaw.area > limit, profile)


def rectangle(drawing):
    """Half of them lie along the grid, where all of a side rounds the same way."""
    half = drawing.rng.uniform(1, 2)
    return drawing.by_area(shapely.box(-half, -1, half, 1), turn=drawing.rng.random() < 0.5)


def lobes(drawing):
    angle = np.linspace(0, 2 * np.pi, 120, endpoint=False)
    waves = [drawing.rng.uniform(0, 0.14) * np.cos(n * angle + n**2) for n in (2, 3, 5, 7)]
    radius = 1 + np.sum(waves, axis=0)
    return drawing.by_area(shapely.Polygon(np.c_[radius * np.cos(angle), radius * np.sin(angle)]))


def arrowhead(drawing):
    """Its length is decided by sharp tips."""
    corners = np.array([(-0.5, -0.15), (0, 0.3), (0.5, -0.15), (0, -0.08)])
    return drawing.by_length(lambda mm: shapely.Polygon(corners * (mm, max(mm, 22))))


def _pair(diameter_mm, apart_mm):
    return [_disc(diameter_mm, side * (diameter_mm + apart_mm) / 2) for side in (-1, 1)]


def neighbours(drawing):
    """Each is acceptable alone, and they are not together."""
    within_mm = drawing.rng.uniform(10, 14)
    pair = drawing.placed(shapely.MultiPolygon(_pair(8, drawing.nearness * within_mm)))
    rules = {"max_area_mm2": 75, "merge_within_mm": within_mm}
    return drawing.sized(list(pair.geoms), rules, drawing.nearness <= 1)


def crowd(drawing):
    """Two flaws count, and a third may."""
    diameters_mm = (15, 15, 12 * drawing.nearness)
    places_mm = [(13, 15), (59, 15), (36, 32)]
    flaws = [
        drawing.placed(_disc(d), centre_mm=at)
        for d, at in zip(diameters_mm, places_mm, strict=True)
    ]
    rules = {"max_count": 2, "count_from_area_mm2": _disc(12).area, "count_window_mm": (60, 60)}
    return drawing.sized(flaws, rules, drawing.nearness >= 1)


def weld_zone(drawing):
    """The limit is stricter in a strip, which the flaw reaches."""
    flaw = drawing.placed(_disc(16 * drawing.nearness))
    strip = {"x_mm": (24, 28), "y_mm": (0, SIZE_MM[1]), "max_area_mm2": _disc(16).area}
    rules = {"max_area_mm2": 1000, "zones": [strip]}
    return drawing.sized([flaw, drawing.bystander()], rules, drawing.nearness > 1)


def pit(drawing):
    """A cone or a bowl, in a wall of 10 mm that is read to 0.03 mm."""
    flaw = drawing.placed(_disc(drawing.rng.uniform(12, 24)))
    least_mm = 6 * drawing.nearness
    profile = np.maximum(1 - drawing.radius(flaw) ** drawing.rng.choice([1, 2]), 0)
    values = drawing.noisy(10 - (10 - least_mm) * profile, 0.03)
    rules = {"least_thickness_mm": 6}
    return drawing.part(values, [], rules, least_mm < 6, nominal_thickness_mm=10)


def echo(drawing):
    flaw = drawing.placed(_disc(drawing.rng.uniform(6.5, 12)))
    peak = 80 * drawing.nearness
    values = drawing.noisy(8 + (peak - 8) * 0.5 ** drawing.radius(flaw) ** 2, 0.7)
    return drawing.part(values, [flaw], {"max_amplitude": 80}, peak > 80)


def shadow(drawing):
    flaws = [drawing.placed(_disc(drawing.rng.uniform(8, 16)))]
    loss_db = 9 * drawing.nearness
    values = drawing.noisy(80 - 80 * (1 - 10 ** (-loss_db / 20)) * drawing.filled(flaws), 0.4)
    return drawing.part(values, flaws, {"max_back_wall_loss_db": 9}, loss_db > 9)


def crescent(drawing):
    return drawing.by_area(_disc(2).difference(_disc(1.6, drawing.rng.uniform(0.8, 1.2))))


def tee(drawing):
    def of_length(mm):
        half = np.sqrt(mm**2 - 6.5**2) / 2
        return shapely.box(-half, -3.25, half, 3.25).union(shapely.box(-2, 0, 2, 7))

    return drawing.by_length(of_length)


KINDS = (
    *(ellipse, slot, soft_spot, rectangle, lobes, arrowhead),
    *(neighbours, crowd, weld_zone, pit, echo, shadow),
    *(crescent, tee),
)


def borderline_part(kind, seed):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    return kind(_Drawing(rng, rng.choice([0.25, 0.4]), rng.uniform(1 - SPREAD, 1 + SPREAD)))
