"""A check that every reading is accounted for. It knows nothing of the model of the part."""

from lazy_loader import attach_stub

__getattr__, __dir__, __all__ = attach_stub(__name__, __file__)
