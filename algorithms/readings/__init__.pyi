from .codes import find_codes, is_among
from .knowledge import Knowledge, Sizing
from .reference import Reference
from .robust import BISQUARE_CUT, MAD_TO_SIGMA, RIDGE, least_sigma, reweighted_fit, weighted_median

__all__ = [
    "BISQUARE_CUT",
    "MAD_TO_SIGMA",
    "RIDGE",
    "Knowledge",
    "Reference",
    "Sizing",
    "find_codes",
    "is_among",
    "least_sigma",
    "reweighted_fit",
    "weighted_median",
]
