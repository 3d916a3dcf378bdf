"""Work by hand between scans: jogging, homing and the live A-scan."""

from lazy_loader import attach_stub

__getattr__, __dir__, __all__ = attach_stub(__name__, __file__)
