"""What a focused volume shows: its reflectors, and the depths of the indications."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from flawscout.algorithms.arrays import Bools, Floats, Ints
from flawscout.algorithms.flaws.sizing import Indication
from flawscout.algorithms.focusing.reflectors import (
    Projections,
    Reflector,
    Support,
    find_reflectors,
    shows_a_wall,
)
from flawscout.algorithms.focusing.walls import Walls
from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.geometry.pairs import Span
from flawscout.algorithms.readings import Doubt, DoubtKind
from flawscout.algorithms.signals.gate_set import MAIN
from flawscout.analysis.reconstruct.sound_path import SoundPath
from flawscout.analysis.result import Result

_MOST_PROFILES = 1500
_MOST_PROFILE_ROWS = 24
# A profile that is fainter than this share of the bright ones lies off the part.
_OFF_THE_PART = 0.1


@dataclass(frozen=True)
class Focused:
    """A focused volume. Its grid need not be the one on which the scan is judged."""

    saft: Any
    """(ny, nx, nz), read by rows."""
    grid: Grid
    path: SoundPath
    focused_us: Span | None
    """The part of the record that was focused; None is all of it."""
    gate_us: Span | None
    """Where the scan's gate lay in a typical trace."""
    points_mm: Floats
    traces: Floats
    """As measured at `points_mm`."""

    @cached_property
    def walls(self) -> Walls:
        nodes, profiles = self.some_profiles
        return Walls(self.grid.positions(nodes), profiles, self.path.setup)

    @cached_property
    def some_profiles(self) -> tuple[Ints, Floats]:
        """Nodes from all over the part, and the (n, nz) amplitudes below them."""
        inside = self.grid.inside
        rows = _spread(np.flatnonzero(inside.any(axis=1)), _MOST_PROFILE_ROWS)
        chosen = [_spread(np.flatnonzero(inside[row]), _MOST_PROFILES // len(rows)) for row in rows]
        picks = list(zip(rows, chosen, strict=True))
        nodes = np.concatenate([row * inside.shape[1] + columns for row, columns in picks])
        profiles = np.concatenate([self.saft[row][columns] for row, columns in picks])
        if self.path.front_wall is None:
            return nodes, profiles
        brightest = profiles.max(axis=1)
        on_part = brightest >= _OFF_THE_PART * np.quantile(brightest, 0.95)
        return nodes[on_part], profiles[on_part]

    def looked_at(self, nodes: Ints) -> Bools:
        """(n, nz): where reflectors are sought."""
        return self.walls.clear_below(self.grid.positions(nodes)) & self.depths(self.focused_us)

    def depths(self, span_us: Span | None) -> Bools:
        setup = self.path.setup
        if span_us is None:
            return np.ones(len(setup.z_mm), dtype=bool)
        top, bottom = (setup.depth_mm(each * 1e-6) for each in span_us)
        return (setup.z_mm >= top) & (setup.z_mm <= bottom)


def read_volume(result: Result, volume: Focused) -> bool:
    """Add to the result what the volume shows. Returns whether its walls were told from flaws."""
    projections = Projections(volume.saft, volume.grid, volume.path.setup, volume.looked_at)
    reflectors = find_reflectors(projections, volume.path.setup)
    result.sections = projections
    result.summary["reflectors"] = [_described(each, volume) for each in reflectors]
    _allow_for_cut_off_wall(result, volume)
    own = any(map(_is_of_main_gate, result.indications))
    if volume.gate_us is None and volume.walls.found and own:
        result.notes.append(
            "With no gate the map holds the walls' echoes, so what was found by it may be "
            "a change in a wall and no flaw."
        )
    result.indications = [
        replace(flaw, echo={**flaw.echo, **_depth_of(flaw, volume)})
        if _is_of_main_gate(flaw)
        else flaw
        for flaw in result.indications
    ]
    _add_indications(result, volume, reflectors)
    nodes, profiles = volume.some_profiles
    looked_at = volume.looked_at(nodes) & volume.depths(volume.gate_us)
    return bool(looked_at.any()) and not shows_a_wall(profiles, looked_at, volume.path.setup)


def _is_of_main_gate(flaw: Indication) -> bool:
    """The volume is searched within the main gate. Another's echo keeps the depth of its time."""
    return flaw.gate in (MAIN, None)


def _allow_for_cut_off_wall(result: Result, volume: Focused) -> None:
    """Where the front wall leaves the record, an ungated map falls with no flaw to cause it."""
    grid = result.grid
    cut_off = volume.path.wall_is_cut_off(grid.positions(np.arange(grid.inside.size)))
    cut_off = cut_off.reshape(grid.shape) & grid.inside
    if not cut_off.any():
        return
    text = (
        f"The tilt takes the front wall out of the record at {cut_off.sum():,} nodes, so not all "
        "of the part was recorded there."
    )
    advice = "Lengthen the record, or level the part."
    result.doubts.append(Doubt(DoubtKind.WALLS, text, advice, np.flatnonzero(cut_off)))
    if volume.gate_us is None and not result.survey.gates:
        result.indications = [
            each for each in result.indications if cut_off.flat[each.nodes].mean() < 0.5
        ]
        result.flaws.probability[cut_off] = 0


def _described(reflector: Reflector, volume: Focused) -> dict[str, float]:
    x_mm, y_mm = volume.grid.position(reflector.node)
    depth = volume.path.locate((x_mm, y_mm), reflector.plane)
    return {
        "x_mm": x_mm,
        "y_mm": y_mm,
        **depth,
        "level_z_mm": float(volume.path.setup.z_mm[reflector.plane]),
        "amplitude": reflector.amplitude,
    }


def _depth_of(flaw: Indication, volume: Focused) -> dict[str, float]:
    """Of the brightest echo in an indication's bounding box, and within the gate that saw it."""
    grid = volume.grid
    centre_mm = flaw.x_mm, flaw.y_mm
    columns, rows = (
        np.flatnonzero(np.abs(axis_mm - middle_mm) <= max(size_mm, pitch_mm) / 2 + 1e-9)
        for axis_mm, middle_mm, size_mm, pitch_mm in zip(
            (grid.x_mm, grid.y_mm),
            centre_mm,
            (flaw.width_mm, flaw.height_mm),
            grid.pitch_mm,
            strict=True,
        )
    )
    profile = np.zeros(len(volume.path.setup.z_mm))
    for row in rows:
        section = volume.saft[row][columns] * volume.looked_at(row * grid.shape[1] + columns)
        profile = np.maximum(profile, section.max(axis=0, initial=0))
    profile *= volume.depths(volume.gate_us)
    return volume.path.locate(centre_mm, int(profile.argmax())) if profile.any() else {}


def _add_indications(result: Result, volume: Focused, reflectors: list[Reflector]) -> None:
    """The reflectors in the gate that its map does not show, and that measured traces confirm."""
    in_gate = volume.depths(volume.gate_us)
    path = volume.path
    delays_s = path.delays_s(volume.points_mm)
    support = Support(volume.points_mm, volume.traces, delays_s, path.setup, volume.walls)
    seen = result.flaws.mask.copy()
    # Without a gate the map is of a wall, and says nothing of the flaws under it.
    known = [flaw for flaw in result.indications if volume.gate_us or not _is_of_main_gate(flaw)]
    for each in reflectors:
        position_mm = volume.grid.position(each.node)
        nodes = _on_grid(each.extent, volume.grid, result.grid)
        is_new = (
            in_gate[each.plane]
            and len(nodes) > 0
            and not seen.flat[result.grid.nearest(np.array([position_mm]))[0]]
            and not any(_is_flank(each, flaw, volume) for flaw in known)
        )
        if is_new and support.confirms(position_mm, each.plane):
            result.add_indication(nodes, each.amplitude, path.locate(position_mm, each.plane))


def _is_flank(reflector: Reflector, flaw: Indication, volume: Focused) -> bool:
    """Whether it lies at an indication's depth, with no 6 dB dip between it and the indication."""
    setup = volume.path.setup
    depth = setup.locate(reflector.plane)
    apart_mm = abs(depth["depth_mm"] - flaw.echo.get("depth_mm", np.inf))
    if flaw.echo.get("layer") != depth["layer"] or apart_mm > setup.wavelengths_mm[reflector.plane]:
        return False
    offsets_mm = np.abs(volume.grid.positions(reflector.extent) - (flaw.x_mm, flaw.y_mm))
    reach_mm = np.array([flaw.width_mm, flaw.height_mm]) / 2 + volume.grid.pitch_mm
    return bool((offsets_mm <= reach_mm).all(axis=1).any())


def _on_grid(nodes: Ints, source: Grid, target: Grid) -> Ints:
    """The nodes of `target`'s region that cover the same area."""
    if source is not target:
        candidates = np.arange(target.inside.size)
        covered = candidates[np.isin(source.nearest(target.positions(candidates)), nodes)]
        nodes = np.union1d(covered, target.nearest(source.positions(nodes)))
    return np.asarray(nodes[target.inside.flat[nodes]])


def _spread(indices: Ints, most: int) -> Ints:
    return np.asarray(indices[np.unique(np.linspace(0, len(indices) - 1, most).astype(int))])
