from .arrays import assemble, assemble_one, check_nodes
from .declared import AXIS_WORDS, Declared
from .lacks import Lacks
from .names import (
    COUNT,
    HZ_PER_UNIT,
    MM_PER_UNIT,
    SECONDS_PER_UNIT,
    axes_among,
    complex_pairs,
    letter_of,
    meaning,
    plain_unit,
    seconds_unit,
    split_unit,
)
from .plane import in_plane
from .positions import Floats, in_mm, is_count, is_monotonic, mm_per, placed, unit_that_fits
from .spectra import SIX_DIGITS, nearest_line
from .stored import (
    CUT_SHORT,
    LARGEST_BYTES,
    Arrays,
    Stored,
    as_text,
    check_unpacked_size,
    leaf,
    with_fields,
)
from .timing import Timing, timing_of

__all__ = [
    "AXIS_WORDS",
    "COUNT",
    "CUT_SHORT",
    "HZ_PER_UNIT",
    "LARGEST_BYTES",
    "MM_PER_UNIT",
    "SECONDS_PER_UNIT",
    "SIX_DIGITS",
    "Arrays",
    "Declared",
    "Floats",
    "Lacks",
    "Stored",
    "Timing",
    "as_text",
    "assemble",
    "assemble_one",
    "axes_among",
    "check_nodes",
    "check_unpacked_size",
    "complex_pairs",
    "in_mm",
    "in_plane",
    "is_count",
    "is_monotonic",
    "leaf",
    "letter_of",
    "meaning",
    "mm_per",
    "nearest_line",
    "placed",
    "plain_unit",
    "seconds_unit",
    "split_unit",
    "timing_of",
    "unit_that_fits",
    "with_fields",
]
