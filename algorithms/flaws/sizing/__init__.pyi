from .drop_rule import NOISE_FLOOR, Sizing, peak_of
from .indications import Indications, believed_samples, thinnest_sample

__all__ = ["NOISE_FLOOR", "Indications", "Sizing", "believed_samples", "peak_of", "thinnest_sample"]
