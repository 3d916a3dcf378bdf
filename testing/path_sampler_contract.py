"""What every strategy that can fly must do. Subclass `PathSamplerContract`, and set `strategy`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pytest

from flawscout.algorithms.arrays import Floats
from flawscout.algorithms.geometry.coverage import Coverage
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.geometry.shapes import in_disc
from flawscout.algorithms.motion import Cornering, Flight, Path
from flawscout.algorithms.sampling.base import Goal
from flawscout.algorithms.sampling.flying import PathSampler
from flawscout.settings import plugins
from flawscout.settings.job import StrategySettings
from flawscout.testing.sampler_contract import example_grid, example_part, example_trace

_CURVES = Flight(Cornering())
_RIGS = {
    "curves": _CURVES,
    "lines": Flight(),
    "lines along y": Flight(line_axes="y"),
    "slow digitizer": Flight(Cornering(), most_records=20, interval_s=0.03, arm_s=0.2, read_s=0.02),
}
# In millimetres: a post within the example grid.
_POST_CENTRE, _POST_RADIUS = (30, 12), 4.0


def _tell(sampler: PathSampler, nodes: Any, values: Floats, traces: bool = False) -> None:
    readings = values.flat[nodes]
    told = list(map(example_trace, readings, nodes)) if traces else None
    sampler.tell_burst(nodes, readings, told)


def _run(
    sampler: PathSampler,
    values: Floats,
    between: Callable[[], object] = lambda: None,
    traces: bool = False,
) -> list[Path]:
    paths = []
    while (path := sampler.ask_path()) is not None:
        _check(path, sampler)
        between()
        _tell(sampler, path.measured_nodes, values, traces)
        paths.append(path)
    return paths


def _nodes(paths: list[Path]) -> list[int]:
    return [node for path in paths for node in path.measured_nodes.tolist()]


def _check(path: Path, sampler: PathSampler) -> None:
    flight = sampler.flight
    nodes = path.measured_nodes
    assert len(set(nodes)) == len(nodes) > 0, "a path has no node, or has one twice"
    assert sampler.open[nodes].all(), "it asked for a node twice, or for one outside the region"
    shots_mm = path.positions(path.shots_mm[np.isin(path.nodes, nodes)])
    assert np.allclose(shots_mm, sampler.grid.positions(nodes), atol=1e-3), "a shot is off its node"
    assert not flight.objection(path.points_mm), "a path leads where the probe must not go"
    if path.is_stop:
        return
    spacings_mm = np.diff([0, *path.shots_mm, path.along_mm[-1]])
    assert spacings_mm.min() > 0, "shots are out of order, or at an end of their path"
    assert len(path.nodes) <= flight.most_records
    assert 0 < path.speed_mm_s <= sampler.goal.travel.speed_mm_s
    assert (spacings_mm[1:-1] >= 0.999 * flight.interval_s * path.speed_mm_s).all()
    if not flight.cornering:
        moves = np.abs(np.diff(path.points_mm, axis=0))
        assert len(moves) == 1, "this bridge flies only straight lines"
        assert moves.min() < 1e-9, "this bridge flies only along its axes"
        assert "xy"[moves.argmax()] in flight.line_axes
        spacings_mm[[0, -1]] *= 2
        assert np.allclose(spacings_mm, spacings_mm[0]), "this bridge needs evenly spaced shots"


def _cramped(grid: Grid) -> Callable[[Floats], str | None]:
    """The travel ends at the grid's edges, and a post stands within it."""
    lowest, highest = grid.positions(np.array([0, grid.inside.size - 1]))

    def objection(points_mm: Floats) -> str | None:
        if (points_mm < lowest - 1e-9).any() or (points_mm > highest + 1e-9).any():
            return "beyond the limits"
        ends = (points_mm - _POST_CENTRE) @ np.array([1, 1j])
        moves = np.diff(ends, append=ends[-1]) + 1e-12
        nearest = ends + moves * np.clip(-(ends / moves).real, 0, 1)
        return "at the post" if np.abs(nearest).min() < 0.99 * _POST_RADIUS else None

    return objection


class PathSamplerContract:
    strategy: ClassVar[str]
    """The name of its entry point."""
    options: ClassVar[dict[str, Any]] = {}
    """Its own keys of a job's ``[strategy]`` table."""

    def new(self, grid: Grid, flight: Flight = _CURVES, **goal: Any) -> PathSampler:
        settings = StrategySettings.model_validate({"name": self.strategy, **self.options})
        flying: type[PathSampler] = plugins.load("sampler", self.strategy).flying
        aims = Goal(seed=3, flight=flight, **(goal or {"rig_seconds": 14}))
        return flying(grid, aims, settings.options())

    @pytest.mark.parametrize("rig", _RIGS)
    def test_it_leaves_no_gap_and_keeps_to_what_the_rig_can_fly(self, rig: str) -> None:
        grid = example_grid()
        post = in_disc(grid.x_mm, grid.y_mm, _POST_CENTRE, 2 * _POST_RADIUS)
        grid = replace(grid, inside=~post)
        flight = replace(_RIGS[rig], objection=_cramped(grid))
        nodes = _nodes(_run(self.new(grid, flight, min_flaw_mm=6), example_part(grid)))
        assert 2 * Coverage.of(grid, np.array(nodes)).radius_mm <= 6
        assert len(nodes) < grid.node_count / 2

    @pytest.mark.parametrize("rig", _RIGS)
    def test_it_spends_most_of_its_time_and_no_more(self, rig: str) -> None:
        grid = example_grid()
        sampler = self.new(grid, _RIGS[rig], rig_seconds=16)
        paths = _run(sampler, example_part(grid))
        starts_mm = [grid.position(0), *(path.end_mm for path in paths)]
        assert 12 < sum(map(sampler.seconds, paths, starts_mm)) <= 16
        assert sampler.stop_reason == "rig_seconds"

    def test_it_spends_most_of_its_points_and_no_more(self) -> None:
        grid = example_grid()
        sampler = self.new(grid, points=300)
        assert 220 < len(_nodes(_run(sampler, example_part(grid)))) <= 300
        assert sampler.stop_reason == "points"

    @pytest.mark.parametrize("shape", [(1, 1), (1, 2), (1, 70), (70, 1), (9, 11)])
    def test_it_ends_when_no_node_is_left(self, shape: tuple[int, int]) -> None:
        grid = example_grid(*shape)
        nodes = _nodes(_run(self.new(grid, rig_seconds=1e4), example_part(grid)))
        assert sorted(nodes) == list(range(grid.node_count))

    def test_asking_and_thinking_ahead_change_nothing(self) -> None:
        grid = example_grid()
        eager = self.new(grid)

        def fidget() -> None:
            eager.think_ahead()
            eager.ask_path()
            eager.think_ahead()

        nodes = _nodes(_run(eager, example_part(grid), fidget))
        assert nodes == _nodes(_run(self.new(grid), example_part(grid)))

    @pytest.mark.parametrize(("share", "bursts"), [(0.3, 1), (0.8, 1), (0.93, 40)])
    def test_telling_the_readings_so_far_resumes_it(self, share: float, bursts: int) -> None:
        """Also in the middle of a path, and however the readings are grouped."""
        grid = example_grid()
        values = example_part(grid)
        values[np.random.default_rng(2).random(grid.shape) < 0.05] = np.nan
        unbroken = _nodes(_run(self.new(grid), values, traces=True))
        told = unbroken[: int(share * len(unbroken))]
        resumed = self.new(grid)
        for burst in np.array_split(told, bursts):
            _tell(resumed, burst, values, traces=True)
        assert told + _nodes(_run(resumed, values, traces=True)) == unbroken

    def test_it_accepts_points_that_it_did_not_ask_for(self) -> None:
        grid = example_grid()
        values = example_part(grid)
        sampler = self.new(grid, min_flaw_mm=6)
        _tell(sampler, np.random.default_rng(1).integers(0, 1000, 120), values)  # With repeats.
        _run(sampler, values)
        assert 2 * Coverage.of(grid, sampler.readings()[0]).radius_mm <= 6

    @pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (-1, 1000)])
    def test_unit_offset_and_sign_do_not_matter(self, scale: float, offset: float) -> None:
        grid = example_grid()
        values = example_part(grid)
        changed = _nodes(_run(self.new(grid), scale * values + offset))
        assert changed == _nodes(_run(self.new(grid), values))

    @pytest.mark.parametrize("reading", [np.nan, 7.0])
    def test_it_carries_on_without_any_signal(self, reading: float) -> None:
        grid = example_grid()
        sampler = self.new(grid)
        _run(sampler, np.full(grid.shape, reading))
        assert sampler.planned_s > 10
