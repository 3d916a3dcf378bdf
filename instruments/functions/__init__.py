"""`driver = "python"`: a rig that is moved and read by its user's own functions."""

from lazy_loader import attach_stub

__getattr__, __dir__, __all__ = attach_stub(__name__, __file__)
