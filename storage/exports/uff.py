"""Binary UFF-58: one time record per node, with the nodes (2411) in metres (164).

Written here because pyuff reads the whole file again after each record that it adds.
"""

import json
from pathlib import Path

from flawscout.storage.readers.formats import EXACT_TIMES, EXACT_UNIT, TIME, TIME_RESPONSE
from flawscout.storage.scan_file import ScanFile

_DELIMITER = "    -1\n"
_LINE = 80
_LABEL = 20
_UNKNOWN = 0
_PLUS_Z = 3
_REAL_DOUBLE = 4
_EVEN = 1
_ORDINATE_TYPES = {"m": 8, "m/s": 11, "m/s^2": 12}
"""Other programs take these types to be in the SI units of dataset 164, whatever their label."""
_IN_ASCII = str.maketrans(
    {"µ": "u", "μ": "u", "²": "^2", "³": "^3", "°": "deg", "Ω": "Ohm", "·": "*"}
)


def write_uff(path: Path, scan: ScanFile) -> list[str]:
    """Of scattered traces. Returns notes on what the file could not be given."""
    label = "".join(c if " " <= c <= "~" else "?" for c in scan.unit.translate(_IN_ASCII))
    before, after = _record_header(scan, label[:_LABEL])
    with path.open("wb") as file:
        file.write((_units() + _nodes(scan)).encode("ascii"))
        for node, trace in enumerate(scan.samples, start=1):
            file.write(f"{before}{node:10d}{after}".encode("ascii"))
            file.write(trace.astype("<f8").tobytes() + _DELIMITER.encode("ascii"))
    if label.count("?") > scan.unit.count("?") or len(label) > _LABEL:
        return [f"other programs will see the unit {scan.unit!r} as {label[:_LABEL]!r}"]
    return []


def _units() -> str:
    factors = f"{1:25.16e}" * 3 + f"\n{273.15:25.16e}\n"
    return f"{_DELIMITER}{164:6d}\n{1:10d}{'SI':20}{1:10d}\n{factors.replace('e', 'D')}{_DELIMITER}"


def _nodes(scan: ScanFile) -> str:
    lines = (
        f"{node:10d}{0:10d}{0:10d}{0:10d}\n{x / 1000:25.16e}{y / 1000:25.16e}{0:25.16e}\n"
        for node, (x, y) in enumerate(zip(scan.x_mm, scan.y_mm, strict=True), start=1)
    )
    return f"{_DELIMITER}{2411:6d}\n{''.join(lines)}{_DELIMITER}"


def _record_header(scan: ScanFile, label: str) -> tuple[str, str]:
    """All that comes before the node's number, and all between that and the samples."""
    count = scan.samples.shape[1]
    ordinate = _ORDINATE_TYPES.get(label, _UNKNOWN)
    exact = (
        EXACT_TIMES + json.dumps([float(scan.t0_s), float(scan.sample_rate_hz)]),
        EXACT_UNIT + json.dumps(scan.unit),
    )
    before = [
        # Little-endian IEEE numbers follow 11 lines of text.
        f"{58:6d}b{1:6d}{2:6d}{11:12d}{8 * count:12d}{0:6d}{0:6d}{0:12d}{0:12d}",
        *["NONE"] * 3,
        *(line if len(line) <= _LINE else "NONE" for line in exact),
    ]
    after = [
        f"{_REAL_DOUBLE:10d}{count:10d}{_EVEN:10d}"
        f"{scan.t0_s:13.5e}{1 / scan.sample_rate_hz:13.5e}{0:13.5e}",
        _axis(TIME, 0, "s"),
        _axis(ordinate, int(ordinate != _UNKNOWN), label or "NONE"),
        *[_axis(_UNKNOWN, 0, "NONE")] * 2,
    ]
    function = f"{TIME_RESPONSE:5d}{0:10d}{0:5d}{0:10d} {'NONE':10}"
    directions = f"{_PLUS_Z:4d} {'NONE':10}{0:10d}{0:4d}\n"
    return _DELIMITER + _padded(before) + function, directions + _padded(after)


def _axis(kind: int, length_exponent: int, unit: str) -> str:
    return f"{kind:10d}{length_exponent:5d}{0:5d}{0:5d} {'NONE':20} {unit:20}"


def _padded(lines: list[str]) -> str:
    return "".join(f"{line:{_LINE}}\n" for line in lines)
