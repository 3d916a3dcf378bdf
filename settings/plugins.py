"""Drivers, emulators and samplers are found by entry point, our own like anybody's."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from flawscout.instruments.table import nearest


@cache
def _registered(kind: str) -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=f"flawscout.{kind}s")}


def names(kind: str) -> list[str]:
    """`kind` is ``sampler``, ``emulator`` or an instrument role."""
    return sorted(_registered(kind))


def load(kind: str, name: object) -> Any:
    """The class registered under this name. Raises ValueError."""
    if name not in names(kind):
        raise ValueError(
            f"unknown {kind} {name!r:.100}; the nearest known is "
            f"{nearest(str(name), names(kind))!r}, of {', '.join(names(kind))}. "
            "To add your own, see docs/how-to/extending.md"
        )
    try:
        return _registered(kind)[str(name)].load()
    except (ImportError, AttributeError) as error:
        raise ValueError(
            f"the {kind} {name!r} is installed but cannot be loaded: {error}"
        ) from error
