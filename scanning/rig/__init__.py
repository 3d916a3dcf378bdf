"""A rig: its drivers, its guard on motion, and the simulation behind an emulated one."""

from lazy_loader import attach_stub

__getattr__, __dir__, __all__ = attach_stub(__name__, __file__)
