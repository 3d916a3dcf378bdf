"""The model of a sound part: its zones, their backgrounds, and the readings that failed."""

from lazy_loader import attach_stub

__getattr__, __dir__, __all__ = attach_stub(__name__, __file__)
