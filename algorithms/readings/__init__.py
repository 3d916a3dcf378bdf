"""What the model of the part and the cross-check both rest on. Neither is known here."""

from lazy_loader import attach_stub

__getattr__, __dir__, __all__ = attach_stub(__name__, __file__)
