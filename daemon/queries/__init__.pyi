from .readings import points_reply, readings_reply
from .replies import rig_reply, rig_status, settings_reply
from .requests import Reader
from .scan_files import within

__all__ = [
    "Reader",
    "points_reply",
    "readings_reply",
    "rig_reply",
    "rig_status",
    "settings_reply",
    "within",
]
