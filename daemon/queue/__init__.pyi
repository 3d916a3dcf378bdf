from .editing import Editor
from .jobs import Jobs
from .progress import Progress, ended
from .worker import PROGRESS, REFUSED, RESULT, Worker

__all__ = ["PROGRESS", "REFUSED", "RESULT", "Editor", "Jobs", "Progress", "Worker", "ended"]
