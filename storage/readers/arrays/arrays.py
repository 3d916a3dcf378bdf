"""From named arrays, which every reader produces, to a checked scan."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flawscout.storage.readers.arrays.axes import UnknownOrderError, axis_order
from flawscout.storage.readers.arrays.choosing import chosen_name, elsewhere, enclosing
from flawscout.storage.readers.arrays.coordinates import Coordinate, Coordinates, coordinates_of
from flawscout.storage.readers.arrays.decibels import with_floor
from flawscout.storage.readers.arrays.declared import Declared
from flawscout.storage.readers.arrays.gathering import gathered
from flawscout.storage.readers.arrays.lacks import Lacks
from flawscout.storage.readers.arrays.names import meaning, seconds_unit, split_unit
from flawscout.storage.readers.arrays.plane import upright
from flawscout.storage.readers.arrays.positions import (
    Floats,
    ascending,
    in_mm,
    pitch_notes,
    placed,
    unit_that_fits,
)
from flawscout.storage.readers.arrays.spectra import at_frequency
from flawscout.storage.readers.arrays.stored import Arrays, Stored, leaf
from flawscout.storage.readers.arrays.timing import Timing, settled, timing_of
from flawscout.storage.readers.tables import (
    NARROW,
    framing_axes,
    is_time,
    looks_like_points,
    which_columns,
)
from flawscout.storage.scan_file import MEDIUM_KEYS, MOST_NODES, Hints, ScanFile

_COMPLEX_PARTS: dict[str, Any] = {
    "magnitude": np.abs,
    "phase": lambda samples: np.angle(samples, deg=True),
    "real": np.real,
    "imaginary": np.imag,
}


def assemble(
    arrays: Mapping[str, Any],
    hints: Hints,
    notes: Iterable[str] = (),
    declared: Declared | None = None,
) -> ScanFile:
    """`arrays` are `Stored`, or anything that NumPy takes, by their paths in the file. The
    file's settings are among them, unless they are `declared`.

    Raises ValueError, which names the option that would settle whatever is unclear.
    """
    held = gathered({path: Stored.of(array) for path, array in arrays.items()})
    path = chosen_name(held, hints.variable)
    if hints.axes and "value" in hints.axes:
        columns = _as_columns(path, held[path], hints.axes.split(","))
        return assemble_one("value", columns, hints.model_copy(update={"axes": "n"}), list(notes))
    return _Assembly(held, path, hints, list(notes), declared).scan()


def assemble_one(
    name: str,
    arrays: Mapping[str, Any],
    hints: Hints,
    notes: list[str],
    declared: Declared | None = None,
) -> ScanFile:
    """For a reader that has already chosen the array of readings."""
    return assemble(arrays, hints.model_copy(update={"variable": name}), notes, declared)


def check_nodes(name: str, shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MOST_NODES:
        size = " × ".join(f"{length:,}" for length in shape)
        raise ValueError(f"{name} has {size} points, more than the limit of {MOST_NODES:,}")


def _as_columns(name: str, data: Stored, names: list[str]) -> dict[str, Any]:
    """Of one array that has a point in each row, or in each column."""
    if len(data.shape) != 2 or len(names) not in data.shape or not {"x", "y"} < set(names):
        raise ValueError(f"--axes must name each column of {name} {data.shape}, such as x,y,value")
    check_nodes(name, (data.size // len(names),))
    table = data.load(name)
    return dict(zip(names, table.T if data.shape[1] == len(names) else table, strict=True))


class _Assembly:
    def __init__(
        self, arrays: Arrays, path: str, hints: Hints, notes: list[str], declared: Declared | None
    ) -> None:
        near = enclosing(arrays, path)
        self._far = {key: each for key, each in elsewhere(arrays, path).items() if key not in near}
        self._name = leaf(path)
        self._data = arrays[path]
        self._others = near | {key: arrays[each] for key, each in self._far.items()}
        self._declared = declared or Declared(self._others)
        # A scale or a code in another group may be that of anything.
        self._of_readings = declared or Declared(near)
        self._is_bare = declared is None and not self._data.dimensions
        self._hints = hints
        self._notes = notes
        self._lacks = Lacks()

    def scan(self) -> ScanFile:
        found, order = self._layout()
        lengths = dict(zip(order, self._data.shape, strict=True))
        check_nodes(self._name, tuple(n for letter, n in lengths.items() if letter != "t"))
        found = self._of_dimensions(order) | found
        if len(order) == 2 and "n" not in order and not found and self._is_bare:
            self._data = replace(self._data, read=cache(self._data.read))
            found = self._times_in_the_table(order) if "t" in order else self._in_the_table(order)
        lengths = dict(zip(order, self._data.shape, strict=True))
        with self._lacks.noting():
            x_mm, y_mm = self._positions(found, lengths)
        with self._lacks.noting():
            timing = self._timing(found.get("t"), lengths.get("t", 1))
        self._lacks.raise_all()
        scan = self._with_samples(x_mm, y_mm, order)
        if timing:
            scan = replace(scan, t0_s=timing[0], sample_rate_hz=timing[1], medium=self._medium())
        else:
            scan = with_floor(scan, self._notes)
        scan = self._real_if_asked(placed(scan))
        if "measured_mask" in self._others and scan.gridded:
            scan = replace(scan, measured=self._masked(scan, x_mm, y_mm))
        return replace(scan, notes=(*self._notes, *pitch_notes(scan, self._hints.pitch_mm)))

    def _layout(self) -> tuple[Coordinates, str]:
        name, hints, notes = self._name, self._hints, self._notes
        is_timed = bool(hints.sample_rate_mhz or self._stated_timing().sample_rate_hz)
        has_rate = bool(self._declared.timing().sample_rate_hz)
        has_times = any(meaning(each)[0] == "t" for each in self._others)
        self._data = at_frequency(
            name, self._data, self._others, hints.frequency_hz, is_timed or has_times, notes
        )
        found = coordinates_of(self._data, self._others, hints, notes)
        if far := [self._far[each.name] for each in found.values() if each.name in self._far]:
            notes.append(f"The coordinates {', '.join(far)} were taken from another group.")
        # A map is often saved with the settings of its digitizer, so a rate does not make traces.
        is_timed |= (has_rate or name == "traces") and len(self._data.shape) > 2
        try:
            order = axis_order(name, self._data, found, hints, is_timed, notes)
        except UnknownOrderError as error:
            if len(self._data.shape) != 3:
                raise
            # Any order will do to find out what else the traces lack.
            self._lacks.add(error)
            times = found["t"].array.size if "t" in found else self._data.shape[-1]
            return found, "tyx" if times == self._data.shape[0] else "yxt"
        if has_rate and "t" not in order and not (hints.axes or {"x", "y"} <= set(found)):
            notes.append("The file has a sample rate; if it holds traces, give --axes tx or xt.")
        return found, order

    def _in_the_table(self, order: str) -> Coordinates:
        """Of a table with nothing beside it: the axes in its first row and column, if any."""
        if not self._hints.axes:
            self._require_matrix()
        table = self._data.load(self._name)
        axes = framing_axes(table)
        if axes:
            self._data = Stored.of(table[1:, 1:], self._data.unit)
            self._notes.append("The first row and column were read as axes, not as readings.")
        return {
            letter: Coordinate(letter, Stored.of(axis), None)
            for letter, axis in zip(order, axes, strict=False)
        }

    def _times_in_the_table(self, order: str) -> Coordinates:
        """Of traces with nothing beside them: a first one that only rises is their time axis."""
        across = 1 - order.index("t")
        times, traces = np.split(self._data.load(self._name), [1], axis=across)
        if not (traces.size and is_time(times.real.ravel().astype(float))):
            return {}
        self._data = Stored.of(traces, self._data.unit)
        self._notes.append("The first trace only rises, so it was read as the time axis.")
        return {"t": Coordinate("t", Stored.of(times.real.ravel()), None)}

    def _require_matrix(self) -> None:
        if min(self._data.shape) <= NARROW:
            table = self._data.load(self._name).real.astype(float)
            if looks_like_points(table if len(table) > len(table.T) else table.T):
                raise which_columns(f"{self._name} {self._data.shape}, with unnamed columns")

    def _of_dimensions(self, order: str) -> Coordinates:
        """A dimension's own coordinate belongs to it, whatever they are called."""
        return {
            letter: Coordinate.of(name, array)
            for letter, name in zip(order, self._data.dimensions, strict=False)
            if letter in "xyt" and (array := self._others.get(name)) and array.is_numeric
        }

    def _positions(self, found: Coordinates, lengths: dict[str, int]) -> tuple[Floats, Floats]:
        stated = {}
        for axis in "xy":
            if each := found.get(axis):
                unit = each.unit or self._declared.axis_unit(axis)
                stated[axis] = self._numbers(each.name, each.array), unit
            elif "n" not in lengths and (stepped := self._stepped(axis, lengths.get(axis, 1))):
                stated[axis] = stepped.read(), stepped.unit
        for name, z in self._others.items():
            is_alike = z.is_numeric and "x" in found and z.shape == found["x"].array.shape
            if meaning(name)[0] == "z" and is_alike and len(stated) == 2:
                heights = np.squeeze(z.load(name)).real.astype(np.float64)
                stated = upright(stated, heights, Coordinate.of(name, z).unit, self._notes)
        known = in_mm(stated, self._hints, self._notes)
        pitch_mm = self._hints.pitch_mm
        lacking = [axis for axis in "xy" if axis not in known]
        for axis in lacking:
            if "n" in lengths or (pitch_mm is None and lengths.get(axis, 1) > 1):
                advice = "" if "n" in lengths else ", or for a grid give --pitch-mm"
                raise ValueError(f"lacks {', '.join(f'{a}_mm' for a in lacking)}; add them{advice}")
            known[axis] = np.arange(lengths.get(axis, 1), dtype=np.float64) * (pitch_mm or 0)
        return known["x"], known["y"]

    def _stepped(self, axis: str, count: int) -> Stored | None:
        """From the file's step. One with no unit yields to a pitch that it does not fit."""
        step = self._declared.step(axis)
        stepped = self._declared.axis(axis, count)
        hints = self._hints
        if not (step and stepped) or stepped.unit or hints.length_unit:
            return stepped
        if count > 1 and (not hints.pitch_mm or unit_that_fits([abs(step.value)], hints.pitch_mm)):
            return stepped
        if count > 1:
            self._notes.append(
                f"The file's {step.name} of {step.value:g} has no unit, and was not used; "
                "--length-unit gives it one."
            )
        return None

    def _with_samples(self, x_mm: Floats, y_mm: Floats, order: str) -> ScanFile:
        samples = _transposed(self._data.load(self._name), order)
        if packing := self._data.packing:
            applied = ", ".join(f"{name} {value}" for name, value in packing.items())
            self._notes.append(f"The readings were unpacked as the file states: {applied}.")
        else:
            samples = self._of_readings.without_codes(samples, self._notes)
            samples = self._of_readings.scaled(samples, self._notes)
        if x_mm.ndim == 2 and samples.shape[:-1] == x_mm.shape == y_mm.shape:
            x_mm = x_mm.ravel()
            y_mm = y_mm.ravel()
            samples = samples.reshape(len(x_mm), -1)
        wanted = y_mm.shape + x_mm.shape if samples.ndim == 3 else x_mm.shape
        if samples.shape[:-1] != wanted or (samples.ndim == 2 and y_mm.shape != wanted):
            nx, ny = x_mm.size, y_mm.size
            raise ValueError(
                f"{self._name} has the shape {self._data.shape}, but with {nx} x_mm and {ny} y_mm "
                f"a grid must be ({ny}, {nx}{', nt' * ('t' in order)}); --axes gives another order"
            )
        return ScanFile(x_mm, y_mm, samples, unit=self._unit(of_traces=samples.shape[-1] > 1))

    def _unit(self, of_traces: bool) -> str:
        """A map may hold times of flight. Beside traces, a unit of time is that of their axis."""
        units = self._data.unit, self._declared.text("units?"), split_unit(self._name)[1]
        return next((each for each in units if each and not (of_traces and seconds_unit(each))), "")

    def _timing(self, times: Coordinate | None, samples: int) -> tuple[float, float] | None:
        """The time of the first sample, and the rate. None for a map of values."""
        if samples == 1:
            return None
        stated = self._stated_timing()
        if None in stated and times and times.array.size == samples:
            values = self._numbers(times.name, times.array)
            stated = stated.or_else(timing_of(values, times.unit, self._hints, self._notes))
        stated = stated.or_else(self._declared.timing())
        words = {meaning(each)[0] for each in self._data.dimensions}
        if (
            not (stated.sample_rate_hz or self._hints.sample_rate_mhz)
            and words
            and "t" not in words
        ):
            raise ValueError(
                f"{self._name} has the axes {', '.join(self._data.dimensions)}, and no sample "
                "rate; give --sample-rate-mhz and --t0-us if it holds traces, or else save one "
                "map of it"
            )
        return settled(stated, self._hints, self._notes)

    def _medium(self) -> dict[str, Any]:
        medium = {
            name: self._numbers(name).tolist() if name.startswith("layer") else self._scalar(name)
            for name in MEDIUM_KEYS
            if name in self._others
        }
        if "layer_velocity_m_s" not in medium and (speed := self._declared.sound_speed_m_s()):
            medium["layer_velocity_m_s"] = [speed]
            self._notes.append(f"The file gives a sound speed of {speed:g} m/s.")
        return medium

    def _stated_timing(self) -> Timing:
        def either(name: str, other: str, factor: float) -> float | None:
            value = self._scalar(other)
            return self._scalar(name) if name in self._others or value is None else value * factor

        return Timing(
            either("t0_s", "t0_us", 1e-6), either("sample_rate_hz", "sample_rate_mhz", 1e6)
        )

    def _real_if_asked(self, scan: ScanFile) -> ScanFile:
        """One complex reading per point is left to the gate, as in a scan."""
        if not np.iscomplexobj(scan.samples):
            return scan
        part = self._hints.complex_part
        if part is None:
            usual = "real part is used" if scan.has_traces else "magnitude is the default"
            self._notes.append(f"The readings are complex; their {usual}. See --complex-part.")
            if not scan.has_traces:
                return scan
        samples = _COMPLEX_PARTS[part or "real"](scan.samples)
        return replace(scan, samples=samples, unit="deg" if part == "phase" else scan.unit)

    def _masked(self, scan: ScanFile, x_mm: Floats, y_mm: Floats) -> ScanFile:
        """The nodes that the file marks as measured. `x_mm` and `y_mm` are in the file's order."""
        mask = self._others["measured_mask"].load("measured_mask").astype(bool)
        mask = ascending(mask.reshape(scan.samples.shape[:2]), x_mm, y_mm)
        if not mask.any():
            raise ValueError("every reading in it is missing")
        rows, columns = np.nonzero(mask)
        return replace(
            scan, x_mm=scan.x_mm[columns], y_mm=scan.y_mm[rows], samples=scan.samples[mask]
        )

    def _numbers(self, name: str, array: Stored | None = None) -> Floats:
        array = array or self._others[name]
        check_nodes(name, array.shape)
        values = np.atleast_1d(np.squeeze(array.load(name)))
        if values.ndim > 2 or np.iscomplexobj(values) or not np.isfinite(values).all():
            raise ValueError(f"{name} must be a list of finite numbers")
        along = [each for each in self._data.dimensions if each in array.dimensions]
        is_swapped = values.ndim == 2 and along == list(array.dimensions[::-1]) != []
        return (values.T if is_swapped else values).astype(np.float64)

    def _scalar(self, name: str) -> float | None:
        if name not in self._others:
            return None
        if self._others[name].size != 1:
            raise ValueError(f"{name} must be one number")
        return float(self._numbers(name)[0])


def _transposed(data: NDArray[Any], order: str) -> NDArray[Any]:
    """As (y, x, t) or (n, t)."""
    data = data.squeeze(tuple(index for index, letter in enumerate(order) if letter == "1"))
    order = order.replace("1", "")
    wanted = "nt" if "n" in order else "yxt"
    lacking = "".join(letter for letter in wanted if letter not in order)
    data = data.reshape(data.shape + (1,) * len(lacking))
    return data.transpose([(order + lacking).index(letter) for letter in wanted])
