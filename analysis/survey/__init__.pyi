from .calibration import describe_calibration
from .echoes import clipping_doubts, rounding_noise, silence_doubts, silent_share
from .gates import time_variable, value_variable
from .placing import merge_repeats, resampled
from .survey import POINTS, Survey, restricted, stored_settings, survey_of_file, survey_of_journal

__all__ = [
    "POINTS",
    "Survey",
    "clipping_doubts",
    "describe_calibration",
    "merge_repeats",
    "resampled",
    "restricted",
    "rounding_noise",
    "silence_doubts",
    "silent_share",
    "stored_settings",
    "survey_of_file",
    "survey_of_journal",
    "time_variable",
    "value_variable",
]
