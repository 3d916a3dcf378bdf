"""The NDE Open File Format, version 4: A-scans and C-scans over U and V, or over U and beams."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flawscout.storage.readers.arrays import (
    CUT_SHORT,
    MM_PER_UNIT,
    Arrays,
    Stored,
    as_text,
    assemble_one,
    check_nodes,
    check_unpacked_size,
    leaf,
    plain_unit,
)
from flawscout.storage.scan_file import Hints, ScanFile

SETUP = "Public/Setup"
PRIVATE = "Private/flawscout"
PRIVATE_POINTS = "Private/flawscout-points"
"""A group with `x_mm`, `y_mm` and `traces` exactly as they were measured."""

_LONGEST_SETUP = 16 * 2**20
_STATUS_OF = {
    "AScanAmplitude": "AScanStatus",
    "CScanPeak": "CScanStatus",
    "CScanTime": "CScanStatus",
}
_AXES = ("VCoordinate", "UCoordinate", "Beam", "Ultrasound")
"""Those that can be read, in the order to which arrays are turned."""
Json = Mapping[str, Any]


def from_nde(datasets: Arrays, hints: Hints) -> ScanFile:
    try:
        setup = _json(datasets[SETUP])
        group, described = _chosen(setup, hints.variable)
        notes = ["U was read as x, and V as y."]
        arrays = _arrays(datasets, group, described, notes)
        medium = _medium(setup, group, described, notes)
        if PRIVATE in datasets:
            ours = _json(datasets[PRIVATE])
            traces = arrays["traces"].read() * (ours["full_scale"] / 100)
            arrays["traces"] = Stored.of(traces, ours["unit"], arrays["traces"].dimensions)
            medium = ours["medium"]
            notes = notes[:1]
    except KeyError as error:
        raise ValueError(f"its Setup lacks {error}, which the format requires") from error
    except (IndexError, TypeError, AttributeError, ZeroDivisionError, RecursionError) as error:
        raise ValueError("its Setup does not follow the schema of .nde version 4") from error
    scan = assemble_one("traces", arrays | medium, hints, notes)
    if f"{PRIVATE_POINTS}/traces" not in datasets:
        return scan
    x_mm, y_mm, samples = (
        datasets[f"{PRIVATE_POINTS}/{name}"].load(name) for name in ("x_mm", "y_mm", "traces")
    )
    return replace(scan, measured=replace(scan, x_mm=x_mm, y_mm=y_mm, samples=samples))


def _json(text: Stored) -> Any:
    if text.size * text.dtype.itemsize > _LONGEST_SETUP:
        raise ValueError("its Setup is larger than the limit of 16 MiB")
    try:
        return json.loads(as_text(text.read()))
    except json.JSONDecodeError as error:
        raise ValueError(f"its Setup is not valid JSON: {error}") from error


def _chosen(setup: Json, variable: str | None) -> tuple[Json, Json]:
    """The group and the description of the dataset. A-scans come before C-scans."""
    held = [(group, each) for group in setup["groups"] for each in group.get("datasets", ())]
    readable = [(group, each) for group, each in held if each["dataClass"] in _STATUS_OF]
    if not readable:
        classes = ", ".join(sorted({each["dataClass"] for _, each in held})) or "no datasets"
        raise ValueError(f"holds {classes}, and only {', '.join(_STATUS_OF)} can be read")

    def names(each: Json) -> tuple[str, ...]:
        return each["path"].lstrip("/"), leaf(each["path"]), each["dataClass"], each.get("name", "")

    wanted = (variable or "AScanAmplitude").lstrip("/")
    found = [(group, each) for group, each in readable if wanted in names(each)]
    if not variable and not found:
        found = readable
    if len(found) != 1:
        listed = ", ".join(names(each)[0] for _, each in readable)
        raise ValueError(f"name its scan with --variable; there are {listed}")
    return found[0]


def _arrays(datasets: Arrays, group: Json, described: Json, notes: list[str]) -> dict[str, Any]:
    axes = {each["axis"]: each for each in described["dimensions"]}
    samples, unit = _readings(datasets, group, described)
    y_mm = _axis_mm(axes.get("VCoordinate"), samples.shape[0])
    x_mm = _axis_mm(axes.get("UCoordinate"), samples.shape[1])
    arrays: dict[str, Any] = {}
    if "Ultrasound" in axes:
        arrays["sample_rate_hz"] = 1 / axes["Ultrasound"]["resolution"]
        arrays["t0_s"] = axes["Ultrasound"].get("offset", 0)
    if "Beam" not in axes:
        traces = Stored.of(samples[:, :, 0], unit, ("y", "x", "t"))
        return arrays | {"x_mm": x_mm, "y_mm": y_mm, "traces": traces}
    beams = axes["Beam"]["beams"]
    u_mm, v_mm, delays_s = (
        np.array([beam.get(f"{key}Offset", 0) for beam in beams]) * factor
        for key, factor in (("uCoordinate", 1000), ("vCoordinate", 1000), ("ultrasound", 1))
    )
    if delays_s.any():
        arrays["t0_s"] += delays_s.min()
        samples = _delayed(samples, (delays_s - delays_s.min()) * arrays["sample_rate_hz"])
    notes.append("Each A-scan was placed at its beam's offset.")
    for name, place in (("x_mm", x_mm[:, None] + u_mm), ("y_mm", y_mm[:, None, None] + v_mm)):
        arrays[name] = Stored.of(np.broadcast_to(place, samples.shape[:3]).ravel(), "mm", ("n",))
    return arrays | {"traces": Stored.of(samples.reshape(-1, samples.shape[3]), unit, ("n", "t"))}


def _readings(datasets: Arrays, group: Json, described: Json) -> tuple[NDArray[Any], str]:
    """In their unit, and NaN in cells that have no data."""
    scale = described["dataValue"]
    gain = (scale["unitMax"] - scale["unitMin"]) / (scale["max"] - scale["min"])
    stored = _turned(datasets, described)
    samples = (stored.astype(np.float32) - scale["min"]) * gain + scale["unitMin"]
    statuses = [
        each
        for each in group["datasets"]
        if each["dataClass"] == _STATUS_OF[described["dataClass"]]
    ]
    source = described.get("dataTransformations")
    own = [each for each in statuses if each.get("dataTransformations") == source]
    for status in own or statuses:
        is_empty = _turned(datasets, status)[..., 0] & status["dataValue"]["hasData"] == 0
        samples[np.broadcast_to(is_empty, samples.shape[:3])] = np.nan
    return (samples * 1e6, "us") if scale.get("unit") == "Seconds" else (samples, "%")


def _turned(datasets: Arrays, described: Json) -> NDArray[Any]:
    """With all of `_AXES`, in that order. The shape must be the one that the Setup declares."""
    name = described["path"].lstrip("/")
    if name not in datasets:
        raise ValueError(f"{CUT_SHORT}: its Setup describes {name}, which it does not hold")
    shape = datasets[name].shape
    axes = [each["axis"] for each in described["dimensions"]]
    if not set(axes) <= set(_AXES):
        raise ValueError(f"{name} has the axes {', '.join(axes)}; only {', '.join(_AXES)} are read")
    declared = tuple(
        len(each["beams"]) if "beams" in each else each["quantity"]
        for each in described["dimensions"]
    )
    if shape != declared:
        problem = CUT_SHORT if np.prod(shape) < np.prod(declared) else "contradicts itself"
        raise ValueError(f"{problem}: {name} has the shape {shape}, and its Setup says {declared}")
    check_nodes(name, tuple(n for n, axis in zip(shape, axes, strict=True) if axis != "Ultrasound"))
    lacking = [axis for axis in _AXES if axis not in axes]
    array = replace(datasets[name], attributes={}).load(name).reshape(shape + (1,) * len(lacking))
    return array.transpose([(axes + lacking).index(axis) for axis in _AXES])


def _axis_mm(axis: Json | None, count: int) -> NDArray[np.float64]:
    if axis is None:
        return np.zeros(1)
    if plain_unit(axis.get("unit", "m")) not in MM_PER_UNIT:
        raise ValueError(f"its {axis['axis']} is in {axis['unit']}, and only lengths are read")
    return np.asarray(1000 * (axis.get("offset", 0) + axis["resolution"] * np.arange(count)))


def _delayed(samples: NDArray[Any], delays: NDArray[Any]) -> NDArray[Any]:
    """Each beam on one common time axis, to the nearest sample. `delays` are in samples."""
    starts = np.rint(delays).astype(int)
    count = samples.shape[3]
    shape = (*samples.shape[:3], count + int(starts.max()))
    check_unpacked_size(samples.nbytes // count * shape[3])
    common = np.zeros(shape, samples.dtype)
    for beam, start in enumerate(starts):
        common[:, :, beam, start : start + count] = samples[:, :, beam]
    return common


def _medium(setup: Json, group: Json, described: Json, notes: list[str]) -> dict[str, Any]:
    """The sound speed and the probe, where the Setup has one of each and the beams are normal."""
    methods = [
        process[key]
        for process in group.get("processes", ())
        for key in ("ultrasonicConventional", "ultrasonicPhasedArray")
        if key in process
    ]
    beams = [
        beam for each in (*described["dimensions"], *methods) for beam in each.get("beams", ())
    ]
    if any(beam.get("refractedAngle") for beam in beams):
        notes.append("The beams are angled: an echo is mapped where its beam enters the part.")
        return {}
    speeds = {each["velocity"] for each in (*methods, *beams) if each.get("velocity")}
    speeds = speeds or _nominal_speeds(setup)
    if len(speeds) != 1 or described["dataClass"] != "AScanAmplitude":
        return {}
    medium: dict[str, Any] = {"layer_velocity_m_s": list(speeds)}
    notes.append(f"The Setup gives a sound speed of {min(speeds):g} m/s.")
    if any(method.get("wedgeDelay") for method in methods):
        notes.append("Depths count from time zero; the Setup's wedge delay was not taken off.")
    probes = setup.get("probes", ())
    probe = probes[0].get("conventionalRound", {}) if len(probes) == 1 else {}
    if probe.get("centralFrequency") and probe.get("diameter"):
        medium["probe_frequency_hz"] = probe["centralFrequency"]
        medium["probe_diameter_mm"] = 1000 * probe["diameter"]
    return medium


def _nominal_speeds(setup: Json) -> set[float]:
    """Of longitudinal waves in the specimens' materials."""
    waves = (
        geometry.get("material", {}).get("longitudinalWave", {})
        for specimen in setup.get("specimens", ())
        for key, geometry in specimen.items()
        if key.endswith("Geometry")
    )
    return {wave["nominalVelocity"] for wave in waves if wave.get("nominalVelocity")}
