from .codes import are_dead, find_codes, is_among
from .doubt import Doubt, DoubtKind
from .knowledge import Allowed, Knowledge, Sizing
from .reference import Reference
from .robust import (
    BISQUARE_CUT,
    MAD_TO_SIGMA,
    RIDGE,
    resolution,
    reweighted_fit,
    robust_sigma,
    weighted_median,
)
from .rows import RowOffsets, row_offsets

__all__ = [
    "BISQUARE_CUT",
    "MAD_TO_SIGMA",
    "RIDGE",
    "Allowed",
    "Doubt",
    "DoubtKind",
    "Knowledge",
    "Reference",
    "RowOffsets",
    "Sizing",
    "are_dead",
    "find_codes",
    "is_among",
    "resolution",
    "reweighted_fit",
    "robust_sigma",
    "row_offsets",
    "weighted_median",
]
