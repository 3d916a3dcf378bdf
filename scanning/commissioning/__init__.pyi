from .session import Finding, Session, Verdict
from .steps import run_steps

__all__ = ["Finding", "Session", "Verdict", "run_steps"]
