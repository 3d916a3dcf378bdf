"""Why a part cannot be called clear."""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from flawscout.algorithms.arrays import Ints


class DoubtKind(StrEnum):
    """docs/how-to/judging.md says what settles each."""

    GAP = "gap"
    UNREACHABLE = "unreachable"
    LOST = "lost"
    LEVEL = "level"
    SPREAD = "spread"
    WILD = "wild"
    CLIPPED = "clipped"
    EDGE = "edge"
    LIMIT = "limit"
    THICK_WALL = "thick_wall"
    UNEVEN = "uneven"
    UNCHECKED = "unchecked"
    ZONES = "zones"
    OFF_THE_PART = "off_the_part"
    REFERENCE = "reference"
    THRESHOLD = "threshold"
    SIGNAL = "signal"
    NO_GATE = "no_gate"
    WALLS = "walls"
    CALIBRATION = "calibration"
    DRY_RUN = "dry_run"


@dataclass(frozen=True, eq=False)
class Doubt:
    kind: DoubtKind
    text: str
    """What was seen. It names no place and no option."""
    advice: str = ""
    """What settles it, for someone who runs the program."""
    nodes: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    """Where it lies; empty if it is about the whole scan."""
    gates: tuple[str, ...] = ()
    """Those that it holds for, unless it does for all."""
