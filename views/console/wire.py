"""What the page receives: JSON, which has neither arrays of NumPy's nor NaN."""

import json
import math
from collections.abc import Mapping
from datetime import date, time
from typing import Any

import numpy as np

Message = dict[str, Any]


def to_json(message: Mapping[str, Any]) -> str:
    return json.dumps(_plain(message), allow_nan=False, separators=(",", ":"))


def _plain(value: Any) -> Any:
    match value:
        case Mapping():
            return {key: _plain(each) for key, each in value.items()}
        case list() | tuple():
            return [_plain(each) for each in value]
        case np.ndarray():
            numbers = value.real.astype(object)
            numbers[~np.isfinite(value)] = None
            return numbers.tolist()
        case np.generic():
            return _plain(value.item())
        case float() if not math.isfinite(value):
            return None
        case date() | time():
            return value.isoformat()
        case bytes():
            return None
    return value
