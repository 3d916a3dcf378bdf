from .flying import Flown, Flyer, PathRefusedError
from .limits import MOST_ERROR_PITCHES, ask_flight, cannot_fly, in_words, why_cannot_fly
from .pulse_check import require_matching
from .record import FlightRecord

__all__ = [
    "MOST_ERROR_PITCHES",
    "FlightRecord",
    "Flown",
    "Flyer",
    "PathRefusedError",
    "ask_flight",
    "cannot_fly",
    "in_words",
    "require_matching",
    "why_cannot_fly",
]
