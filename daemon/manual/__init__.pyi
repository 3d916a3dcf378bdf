from .runner import HandControl
from .work import work_for

__all__ = ["HandControl", "work_for"]
