"""Reflectors that a map of amplitudes blurs together or drowns, and that their times tell apart.

A gate's peak is the highest of all the noise in it, and the beam widens each echo until it runs
into the next. At its own time, though, an echo has only the noise of that time to stand out from,
and it arrives at nearly the same time in neighbouring records.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from flawscout.algorithms.arrays import Bools, Floats, Ints
from flawscout.algorithms.flaws.model import Neighbours, connected_groups
from flawscout.algorithms.geometry.coverage import Coverage

# Noise, be it electrical or of grains, passes for an echo in this share of scans.
_FALSE_CALLS_PER_SCAN = 0.001
# A record joins a group if its echo is this many times the median envelope at that time.
_LEAST_OVER_MEDIAN = 2.5
# Fewer records may be spikes of interference.
_LEAST_RECORDS = 3
_PROFILE_RECORDS = 300
_SURROUNDING_RECORDS = 40
# They lie on a ring of this many times the radius of the group, clear of its flanks.
_RING_RADII = 1.5
# An echo that this share of the scan holds is a wall's.
_WALL_SHARE = 0.25
# With no noise, a weaker echo than this share of the strongest is only the envelope's ripple.
_RIPPLE_SHARE = 0.01


@dataclass(frozen=True)
class EchoGroup:
    samples: Ints
    """Neighbours that hear the same echo, the strongest first."""
    noise: float
    """The median envelope around them, at the time of that echo."""


@dataclass(frozen=True)
class GatedEchoes:
    """What a peak gate read at each sample of `coverage`."""

    coverage: Coverage
    nodes: Ints
    amplitudes: Floats
    times: Floats
    """Of each peak, in steps of `envelopes` from the start of the gate."""
    envelopes: Callable[[Ints], Floats]
    """From n samples to their (n, width) envelopes within the gate."""

    @cached_property
    def pulse_length(self) -> int:
        """Of the strongest echo at half its height, in the unit of `times`."""
        [envelope] = self.envelopes(np.array([self.amplitudes.argmax()]))
        runs, _ = ndimage.label(envelope >= envelope.max() / 2)
        return int((runs == runs[envelope.argmax()]).sum())

    def groups(self) -> list[EchoGroup]:
        """Those that stand out from the noise, the strongest first."""
        profile = self._noise_profile()
        steps = np.rint(self.times).astype(int).clip(0, len(profile) - 1)
        heights = self.amplitudes / profile[steps]
        # The envelope of noise follows Rayleigh's law: it passes k medians with a chance of 2^-k².
        chances = len(self.nodes) * max(len(profile) / self.pulse_length, 1)
        least = np.sqrt(np.log2(chances / _FALSE_CALLS_PER_SCAN))
        if not (heights >= least).any():
            return []
        found = []
        for samples in self._linked(heights >= _LEAST_OVER_MEDIAN):
            top = samples[0]
            if heights[top] >= least and self._is_reflector(samples):
                noise = self._noise_around(samples, steps[top])
                if self.amplitudes[top] >= least * noise:
                    found.append(EchoGroup(samples, noise))
        return sorted(found, key=lambda group: -self.amplitudes[group.samples[0]])

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.coverage.grid.positions(self.nodes))

    @cached_property
    def _graph(self) -> Neighbours:
        longest_mm = 2 * (self.coverage.radius_mm + max(self.coverage.grid.pitch_mm))
        return Neighbours.of(self._tree.data, longest_mm)

    def _noise_profile(self) -> Floats:
        """The median envelope at each time, over the area and not the points, which crowd."""
        owners = self.coverage.owner[self.coverage.grid.inside]
        some = np.random.default_rng(0).choice(owners, _PROFILE_RECORDS)
        samples, repeats = np.unique(some, return_counts=True)
        profile = np.median(np.repeat(self.envelopes(samples), repeats, axis=0), axis=0)
        profile = ndimage.maximum_filter1d(profile, self.pulse_length)
        return np.asarray(np.maximum(profile, _RIPPLE_SHARE * self.amplitudes.max() / 2))

    def _linked(self, members: Bools) -> list[Ints]:
        edges = self._graph.edges
        is_same_echo = np.abs(self.times[edges[0]] - self.times[edges[1]]) <= self.pulse_length
        labels = (1 + connected_groups(edges[:, is_same_echo], members)) * members
        groups = [own for (own,) in ndimage.value_indices(labels, ignore_value=0).values()]
        return [own[np.argsort(-self.amplitudes[own], kind="stable")] for own in groups]

    def _is_reflector(self, samples: Ints) -> bool:
        """And not a spike, a wall, or a piece of a stronger echo's flank."""
        areas = self.coverage.cell_areas_mm2
        top = samples[0]
        strong = samples[self.amplitudes[samples] >= self.amplitudes[top] / 2]
        beside = self._graph.others[self._graph.starts[top] : self._graph.starts[top + 1]]
        return bool(
            len(strong) >= _LEAST_RECORDS
            and areas[strong].sum() < _WALL_SHARE * areas.sum()
            and self.amplitudes[top] >= self.amplitudes[beside].max()
        )

    def _noise_around(self, samples: Ints, step: int) -> float:
        """The part may be noisier there than elsewhere."""
        centre_mm = self._tree.data[samples[0]]
        reach_mm = np.sqrt(self.coverage.cell_areas_mm2[samples].sum() / np.pi)
        radius_mm = _RING_RADII * reach_mm + self.coverage.radius_mm
        turns = np.exp(2j * np.pi * np.arange(_SURROUNDING_RECORDS) / _SURROUNDING_RECORDS)
        ring_mm = centre_mm + radius_mm * turns.view(float).reshape(-1, 2)
        around = np.setdiff1d(self._tree.query(ring_mm)[1], samples)
        if len(around) == 0:
            return np.inf
        half = self.pulse_length // 2
        heights = self.envelopes(around)[:, max(step - half, 0) : step + half + 1]
        return float(np.median(heights))
