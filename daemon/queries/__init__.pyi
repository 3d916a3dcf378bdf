from .readings import points_reply, readings_reply
from .replies import rig_reply, rig_status, settings_reply, within
from .requests import Reader

__all__ = [
    "Reader",
    "points_reply",
    "readings_reply",
    "rig_reply",
    "rig_status",
    "settings_reply",
    "within",
]
