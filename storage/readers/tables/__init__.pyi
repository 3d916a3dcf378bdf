from .cells import SPREADSHEET_ERRORS, Row, is_missing, is_number, numbers, tidied
from .edges import framing_axes, is_time
from .point_lists import NARROW, looks_like_points, which_columns
from .preamble import Preamble
from .table import read_rows

__all__ = [
    "NARROW",
    "SPREADSHEET_ERRORS",
    "Preamble",
    "Row",
    "framing_axes",
    "is_missing",
    "is_number",
    "is_time",
    "looks_like_points",
    "numbers",
    "read_rows",
    "tidied",
    "which_columns",
]
