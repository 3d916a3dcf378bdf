from .hdf5 import read_hdf5
from .images import read_image
from .matlab import read_matlab_5
from .memory import read_classic_netcdf, read_memory
from .nde import PRIVATE, PRIVATE_POINTS, SETUP
from .numpy_files import load_npz, read_npy, read_npz
from .text import LARGEST_BYTES, delimiter_of, read_text_table, split_rows, text_lines
from .uff import EXACT_TIMES, EXACT_UNIT, TIME, TIME_RESPONSE, read_uff
from .xls import read_xls
from .xlsx import read_xlsx

__all__ = [
    "EXACT_TIMES",
    "EXACT_UNIT",
    "LARGEST_BYTES",
    "PRIVATE",
    "PRIVATE_POINTS",
    "SETUP",
    "TIME",
    "TIME_RESPONSE",
    "delimiter_of",
    "load_npz",
    "read_classic_netcdf",
    "read_hdf5",
    "read_image",
    "read_matlab_5",
    "read_memory",
    "read_npy",
    "read_npz",
    "read_text_table",
    "read_uff",
    "read_xls",
    "read_xlsx",
    "split_rows",
    "text_lines",
]
