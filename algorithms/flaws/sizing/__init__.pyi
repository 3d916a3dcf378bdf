from .drop_rule import NOISE_FLOOR, peak_of, within_drop
from .indications import Indication, Indications, believed_samples, thinnest_sample

__all__ = [
    "NOISE_FLOOR",
    "Indication",
    "Indications",
    "believed_samples",
    "peak_of",
    "thinnest_sample",
    "within_drop",
]
