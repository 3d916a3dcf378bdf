from .block import ReferenceBlock
from .checks import ReferenceChecks, Rework, standing

__all__ = ["ReferenceBlock", "ReferenceChecks", "Rework", "standing"]
