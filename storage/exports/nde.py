"""The NDE Open File Format, 4.3."""

import json
import zlib
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from flawscout.storage.exports.nde_inspection import InspectionSetup
from flawscout.storage.readers.formats import PRIVATE, PRIVATE_POINTS, SETUP
from flawscout.storage.scan_file import ScanFile, nearest_on_axis

_VERSION = "4.3.0"
_AMPLITUDE = "/Public/Groups/0/Datasets/0-AScanAmplitude"
_STATUS = "/Public/Groups/0/Datasets/1-AScanStatus"
_FULL_SCALE = 32767
_HAS_DATA, _SATURATED = 1, 2
_SLOWEST_SOLID_M_S = 1700
_ON_NODE_MM = 1e-3


def write_nde(
    path: Path,
    scan: ScanFile,
    axes_mm: tuple[NDArray[Any], NDArray[Any]],
    clipped: NDArray[np.bool_],
    inspection: InspectionSetup,
) -> list[str]:
    """Scattered traces, each in the nearest cell of these x and y axes. U is x, and V is y.

    The format has only a grid and per cent of full scale, so the exact positions, samples and
    unit go into its private part. Returns notes on what the public part could not be given.
    """
    columns = nearest_on_axis(scan.x_mm, axes_mm[0])
    rows = nearest_on_axis(scan.y_mm, axes_mm[1])
    full_scale = max(float(scan.samples.max()), -float(scan.samples.min())) or 1.0
    status = np.zeros((len(axes_mm[0]), len(axes_mm[1])), np.uint8)
    status[columns, rows] = _HAS_DATA | _SATURATED * clipped
    private = {"full_scale": full_scale, "unit": scan.unit, "medium": scan.medium}
    setup = _setup(scan, axes_mm)
    if processes := setup["groups"][0].get("processes"):
        inspection.add_to(processes, full_scale)
    with h5py.File(path, "w") as file:
        _write_json(file, "Properties", _properties())
        _write_json(file, SETUP, setup)
        _write_json(file, PRIVATE, private | inspection.private)
        for name, exact in (("x_mm", scan.x_mm), ("y_mm", scan.y_mm), ("traces", scan.samples)):
            file[f"{PRIVATE_POINTS}/{name}"] = exact
        file.create_dataset(_STATUS, data=status, compression="gzip")
        amplitude = _reserve_amplitude(file, (*status.shape, scan.samples.shape[1]))
        # HDF5 indexes chunks fastest in their own order.
        for point in np.lexsort((rows, columns)):
            counts = np.rint(scan.samples[point] * (_FULL_SCALE / full_scale)).astype("<i2")
            cell = columns[point], rows[point], 0
            amplitude.id.write_direct_chunk(cell, zlib.compress(counts.tobytes()))
    moves_mm = np.hypot(scan.x_mm - axes_mm[0][columns], scan.y_mm - axes_mm[1][rows])
    return _notes(scan, float(moves_mm.max()), len(rows) - int(np.count_nonzero(status)))


def _properties() -> dict[str, Any]:
    created = datetime.now(UTC).isoformat(timespec="seconds")
    return {
        "$schema": f"./Properties-Schema-{_VERSION}.json",
        "methods": ["UT"],
        "file": {"creationDate": created, "formatVersion": _VERSION},
    }


def _write_json(file: Any, name: str, content: dict[str, Any]) -> None:
    text = json.dumps(content).encode()
    file.create_dataset(name, data=np.array(text, h5py.string_dtype("utf-8", len(text))))


def _reserve_amplitude(file: Any, shape: tuple[int, ...]) -> Any:
    """A chunk for each cell, so that cells never measured take no room."""
    return file.create_dataset(
        _AMPLITUDE, shape, "<i2", chunks=(1, 1, shape[2]), compression="gzip"
    )


def _notes(scan: ScanFile, largest_move_mm: float, hidden: int) -> list[str]:
    notes = []
    if largest_move_mm > _ON_NODE_MM or hidden:
        notes.append(
            f".nde has one trace per cell of a grid: other programs will see points moved by up "
            f"to {largest_move_mm:.2g} mm, and {hidden} left out. "
            f"All are exact in /{PRIVATE_POINTS}"
        )
    if not _describes_the_probe(scan):
        notes.append(
            "the job's [part] lacks the layers or the probe, so the Setup describes neither, nor "
            f"the gates and the calibration; those are in /{PRIVATE}"
        )
    return notes


def _setup(scan: ScanFile, axes_mm: tuple[NDArray[Any], NDArray[Any]]) -> dict[str, Any]:
    surface = [
        {
            "axis": name,
            "offset": axis[0] / 1000,
            "quantity": len(axis),
            "resolution": (np.ptp(axis) / max(len(axis) - 1, 1) or 1) / 1000,
        }
        for name, axis in zip(("UCoordinate", "VCoordinate"), axes_mm, strict=True)
    ]
    time = {
        "axis": "Ultrasound",
        "offset": scan.t0_s,
        "quantity": scan.samples.shape[1],
        "resolution": 1 / scan.sample_rate_hz,
    }
    common = {"storageMode": "Paintbrush", "dataTransformations": [{"processId": 0}]}
    percent = {
        "min": -_FULL_SCALE,
        "max": _FULL_SCALE,
        "unitMin": -100,
        "unitMax": 100,
        "unit": "Percent",
    }
    flags = {"hasData": _HAS_DATA, "saturated": _SATURATED, "noSynchro": 4, "unit": "Bitfield"}
    datasets = [
        {
            "id": 0,
            "dataClass": "AScanAmplitude",
            "path": _AMPLITUDE,
            "dataValue": percent,
            "dimensions": [*surface, time],
            **common,
        },
        {
            "id": 1,
            "dataClass": "AScanStatus",
            "path": _STATUS,
            "dataValue": flags,
            "dimensions": surface,
            **common,
        },
    ]
    group: dict[str, Any] = {"id": 0, "datasets": datasets}
    setup = {
        "$schema": f"./Setup-Schema-{_VERSION}.json",
        "version": _VERSION,
        "scenario": "General Mapping",
        "groups": [group],
    }
    if not _describes_the_probe(scan):
        for dataset in datasets:
            del dataset["dataTransformations"]
        return setup
    process, equipment = _inspection(scan)
    outputs = [
        {"id": each["id"], "datasetId": each["id"], "dataClass": each["dataClass"]}
        for each in datasets
    ]
    group["processes"] = [
        {
            "id": 0,
            "implementation": "Hardware",
            "dataMappingId": 0,
            "inputs": [],
            "outputs": outputs,
            "ultrasonicConventional": process,
        }
    ]
    grid = {"scanPattern": "RasterScan", "uCoordinateOrientation": "Length", "dimensions": surface}
    return (
        setup
        | equipment
        | {"dataMappings": [{"id": 0, "specimenId": 0, "surfaceId": 0, "discreteGrid": grid}]}
    )


def _describes_the_probe(scan: ScanFile) -> bool:
    """Whether enough is known for the Setup to hold the probe and the part. Nothing is made up."""
    medium = scan.medium
    layers = len(medium.get("layer_velocity_m_s", ()))
    return 0 < layers <= len(medium.get("layer_thickness_mm", ())) and {
        "probe_frequency_hz",
        "probe_diameter_mm",
    } <= set(medium)


def _inspection(scan: ScanFile) -> tuple[dict[str, Any], dict[str, Any]]:
    """A first layer as slow as a liquid is the coupling path. The format takes one velocity."""
    velocities, thicknesses = scan.medium["layer_velocity_m_s"], scan.medium["layer_thickness_mm"]
    immersed = int(len(velocities) > 1 and velocities[0] < _SLOWEST_SOLID_M_S)
    path_m = thicknesses[0] / 1000 * immersed
    beam = {
        "id": 0,
        "refractedAngle": 0.0,
        "ascanStart": scan.t0_s,
        "ascanLength": scan.samples.shape[1] / scan.sample_rate_hz,
    }
    process = {
        "pulseEcho": {"probeId": 0},
        "waveMode": "Longitudinal",
        "velocity": velocities[immersed],
        "wedgeDelay": 2 * path_m / velocities[0],
        "rectification": "None",
        "digitizingFrequency": scan.sample_rate_hz,
        "beams": [beam],
    }
    element = {"id": 0, "acquisitionUnitId": 0, "connectorName": "T/R"}
    probe = {
        "centralFrequency": scan.medium["probe_frequency_hz"],
        "diameter": scan.medium["probe_diameter_mm"] / 1000,
        "elements": [element],
    }
    mounting = {
        "id": 0,
        "wedgeAngle": 0.0,
        "primaryOffset": 0.0,
        "secondaryOffset": 0.0,
        "tertiaryOffset": path_m,
    }
    wedge = {
        "id": 0,
        "model": "Liquid path" if immersed else "Contact",
        "fluidColumn": {
            "nominalHeight": path_m,
            "longitudinalVelocity": velocities[0],
            "mountingLocations": [mounting],
        },
        "positioning": {
            "specimenId": 0,
            "surfaceId": 0,
            "uCoordinateOffset": 0.0,
            "vCoordinateOffset": 0.0,
            "skewAngle": 90.0,
        },
    }
    plate = {
        "thickness": sum(thicknesses[immersed:]) / 1000,
        "surfaces": [{"id": 0, "name": "Top"}],
    }
    return process, {
        "acquisitionUnits": [
            {"id": 0, "platform": "flawscout", "model": "Point by point", "acquisitionRate": 1.0}
        ],
        "specimens": [{"id": 0, "plateGeometry": plate}],
        "probes": [
            {
                "id": 0,
                "wedgeAssociation": {"wedgeId": 0, "mountingLocationId": 0},
                "conventionalRound": probe,
            }
        ],
        "wedges": [wedge],
    }
