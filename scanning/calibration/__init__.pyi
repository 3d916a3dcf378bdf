from .block import ReferenceBlock
from .checks import ReferenceChecks
from .rework import Rework, standing

__all__ = ["ReferenceBlock", "ReferenceChecks", "Rework", "standing"]
