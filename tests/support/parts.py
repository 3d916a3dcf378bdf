"""Parts with known flaws, and a bare loop that scans them."""

import time
from dataclasses import dataclass
from functools import wraps

import numpy as np
from scipy import ndimage

from flawscout.algorithms.flaws.detect.flaw_map import Readings, connected_parts, map_flaws
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.sampling.base import Goal
from flawscout.sim.specimens.benchmark import benchmark_image

from support import SCANS as DATA
from support.measures import f_measure


def needs_measured_scans(table):
    """Skip this table, and say so, where the measured scans are not there."""

    @wraps(table)
    def run():
        if DATA.exists():
            table()
        else:
            print(f"\nSkipped {table.__name__}: there are no measured scans in {DATA}")

    return run


@dataclass
class Part:
    grid: Grid
    values: np.ndarray
    truth: np.ndarray

    def readings(self, nodes):
        nodes = np.asarray(nodes)
        return Readings(self.grid, nodes, self.values.ravel()[nodes].astype(float))

    def mask(self, nodes, min_flaw_mm=None):
        return map_flaws(self.readings(nodes), min_flaw_mm=min_flaw_mm).mask

    def f(self, nodes, min_flaw_mm=None):
        return f_measure(self.mask(nodes, min_flaw_mm), self.truth)

    def touching_truth(self, mask):
        """The indications of a mask that touch the true flaws."""
        labels = connected_parts(mask)
        return mask & np.isin(labels, labels[self.truth])

    def travel_mm(self, nodes):
        return np.hypot(*np.diff(self.grid.positions(np.asarray(nodes)), axis=0).T).sum()

    def rig_seconds(self, nodes):
        travel = Goal().travel
        moving = travel.path_seconds(self.grid.positions(np.asarray(nodes))).sum()
        return moving + travel.dwell_s * len(nodes)


def flying_raster(part, every):
    """The nodes and rig seconds of a raster that flies every `every`-th row without stopping.

    About four readings per index are kept along a row. That costs no rig time, and of the
    spacings tried it gave our estimator the best F.
    """
    along = max(every // 4, 1)
    rows, columns = (
        np.arange((count - 1) % step // 2, count, step)
        for count, step in zip(part.grid.shape, (every, along), strict=True)
    )
    nodes = (rows[:, None] * part.grid.shape[1] + columns).ravel()
    return nodes, Goal().travel.flying_raster_seconds(part.grid, every)


def on_millimetre_grid(values, truth):
    return Part(Grid.from_axes(*(np.arange(n) for n in values.shape[::-1])), values, truth)


def akm2d_benchmark(seed):
    """At a pitch of 1 mm, so the paper's unit length is 201 mm."""
    return on_millimetre_grid(*benchmark_image(seed))


def oblong_plate(seed, flawed=True, dropouts=0.0):
    """300 × 120 mm with a sloping background; a ring, a bar and two discs of random sign."""
    rng = np.random.default_rng(seed)
    y, x = np.mgrid[:120, :300].astype(float)
    values = 2 + 0.3 * np.sin(x / 150 + rng.uniform(0, 6)) + 0.1 * y / 120
    truth = np.zeros(values.shape, dtype=bool)
    for slot, kind in enumerate(rng.permutation(["ring", "bar", "disc", "disc"]) if flawed else []):
        dx = x - 75 * slot - rng.uniform(30, 45)
        dy = y - rng.uniform(32, 88)
        radius = np.hypot(dx, dy)
        angle = rng.uniform(0, np.pi)
        along = dx * np.cos(angle) + dy * np.sin(angle)
        across = dy * np.cos(angle) - dx * np.sin(angle)
        outer = rng.uniform(20, 28)
        shape = {
            "ring": (radius < outer) & (radius > outer - rng.uniform(9, 12)),
            "bar": (abs(along) < outer) & (abs(across) < rng.uniform(4, 6)),
            "disc": radius < rng.uniform(8, 14),
        }[kind]
        values += shape * rng.choice([-1, 1]) * rng.uniform(0.3, 0.6)
        truth |= shape
    values += rng.normal(0, 0.05, values.shape)
    values[rng.random(values.shape) < dropouts] = 0
    return on_millimetre_grid(values, truth)


def large_plate(seed):
    """600 × 400 mm with five ellipses, 12 to 40 mm wide, of ten times the noise."""
    rng = np.random.default_rng(seed)
    y, x = np.mgrid[:401, :601].astype(float)
    truth = np.zeros(x.shape, dtype=bool)
    for slot in range(5):
        centre = 120 * slot + rng.uniform(35, 85) + 1j * rng.uniform(40, 360)
        turned = (x + 1j * y - centre) * np.exp(1j * rng.uniform(0, np.pi))
        truth |= np.hypot(turned.real / rng.uniform(1, 1.6), turned.imag) < rng.uniform(6, 20)
    values = 1 + 0.1 * np.sin(x / 200) + 0.4 * truth + rng.normal(0, 0.04, truth.shape)
    return on_millimetre_grid(values, truth)


def pitted_plate(pits, seed=0):
    """300 × 200 mm of a 10 mm wall. Pits are 1 to 4 mm deep, and 5 to 10 mm wide at half that."""
    rng = np.random.default_rng(seed)
    y, x = np.mgrid[:201, :301].astype(float)
    loss = np.zeros(x.shape)
    truth = np.zeros(x.shape, dtype=bool)
    for centre_x, centre_y, radius, depth in rng.uniform(
        (0, 0, 2.5, 1), (300, 200, 5, 4), (pits, 4)
    ):
        reach = np.hypot(x - centre_x, y - centre_y) / radius
        loss = np.maximum(loss, depth * 0.5 ** np.minimum(reach**4, 99))
        truth |= reach < 1
    return on_millimetre_grid(10 - loss + rng.normal(0, 0.03, x.shape), truth)


def noise_map(kind, seed, shape=(120, 160)):
    """A sound part: `white` noise, the same `smoothed` over 2 mm, or the `speckle` of its
    envelope, which is also skewed."""
    white = np.random.default_rng(seed).normal(size=(2, *shape))
    smoothed = ndimage.gaussian_filter(white, (0, 2, 2))
    values = {"white": white[0], "smoothed": smoothed[0], "speckle": np.hypot(*smoothed)}[kind]
    return on_millimetre_grid(values / values.std(), np.zeros(shape, dtype=bool))


def faint_flaw(kind, seed, peak):
    """A noise map with a Gaussian bump that is 12 mm across at 6 dB."""
    y, x = np.mgrid[:120, :160]
    part = noise_map(kind, seed)
    centre_x, centre_y = np.random.default_rng([seed, 1]).uniform(20, (140, 100))
    distance = np.hypot(x - centre_x, y - centre_y)
    part.values += peak * 0.5 ** ((distance / 6) ** 2)
    part.truth = distance < 6
    return part


def real_part(name, orientation=0):
    """A measured map, in one of its eight mirrored and transposed orientations."""
    scan = np.load(DATA / f"{name}.npz")
    values = scan["values"]
    truth = np.load(DATA / f"{name}.truth.npz")["mask"]
    values, truth = (
        np.rot90(a.T if orientation >= 4 else a, orientation).copy() for a in (values, truth)
    )
    pitch = scan["x_mm"][1] - scan["x_mm"][0]
    return Part(Grid.from_axes(*(np.arange(n) * pitch for n in values.shape[::-1])), values, truth)


def scan(strategy, part, **goal):
    """The nodes that a strategy visits, and its CPU seconds per point."""
    goal = Goal(**goal)
    values = part.values.ravel()
    began = time.process_time()
    sampler = strategy(part.grid, goal)
    while len(sampler.nodes) != goal.points:
        node = sampler.ask()
        if node is None:
            break
        sampler.tell(node, float(values[node]))
    return sampler.nodes, (time.process_time() - began) / len(sampler.nodes)
