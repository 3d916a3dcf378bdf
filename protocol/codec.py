"""Messages as frames: one msgpack map, then the bytes of each array that it refers to."""

from collections.abc import Sequence
from typing import Any

import msgpack
import numpy as np

DEEPEST_NESTING = 16
_ARRAY = "__array__"


class MalformedError(ValueError):
    pass


def encode(message: dict[str, Any]) -> list[bytes]:
    frames = [b""]

    def refer(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray):
            raise TypeError(f"cannot send a {type(value).__name__}")
        frames.append(value.tobytes())
        return {_ARRAY: len(frames) - 1, "dtype": value.dtype.str, "shape": value.shape}

    frames[0] = msgpack.packb(message, default=refer)
    return frames


def decode(frames: Sequence[bytes]) -> dict[str, Any]:
    """Raises MalformedError, and nothing else, whatever the bytes."""

    def resolve(table: dict[str, Any]) -> Any:
        if _ARRAY not in table:
            return table
        dtype = np.dtype(str(table["dtype"])[:4])
        index = table[_ARRAY]
        if dtype.kind not in "biufc" or index < 1:
            raise ValueError("an array must be numeric and refer to a later frame")
        return np.frombuffer(frames[index], dtype).reshape(table["shape"])

    try:
        message = msgpack.unpackb(frames[0], object_hook=resolve if len(frames) > 1 else None)
    except (ValueError, TypeError, LookupError, SyntaxError, msgpack.UnpackException) as error:
        raise MalformedError(f"not a valid message: {error!r:.200}") from error
    if not isinstance(message, dict):
        raise MalformedError("a message must be a msgpack map")
    return message


def check_nesting(message: dict[str, Any]) -> None:
    level: list[Any] = [message]
    for _ in range(DEEPEST_NESTING):
        level = [
            child
            for parent in level
            for child in (parent.values() if isinstance(parent, dict) else parent)
            if isinstance(child, dict | list)
        ]
    if level:
        raise MalformedError(f"nested more than {DEEPEST_NESTING} deep")
